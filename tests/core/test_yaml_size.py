import pytest
from support import MODELS

from lambdamu import InputError
from lambdamu.core import documents
from lambdamu.core.yaml_size import has_more_nodes

MANY = "- a: [b, c]\n"


@pytest.mark.parametrize(
    "text",
    [
        "a:\n" + "- x\n" * 9,
        "a:\r\n  - b: 'c' # d: e\r\n    f: &k [g, {h: i}]\r\n  - *k\r\n",
        '{"a":[1,2,"3, 4"], "b": {c d: e:f}}',
        f"- a: |\n{'    ' + MANY}{'    ' + MANY}\n  b: c, d - e\n",
        f"a:\n    >\n  {MANY}  {MANY}b: c\n",
        f'a: "{" " + MANY}{" " + MANY} "\n# {MANY}',
        "a: b\n  - c, d\n  - [e]\nf: g\n",
        "a: b\u00a0- c\nd\u00a0- e: [f\u00a0#, g]\n",
        *(path.read_text() for path in sorted(MODELS.glob("*.yaml"))[:3]),
    ],
    ids=lambda text: text[:12],
)
def test_the_count_is_that_of_the_parser_without_the_root_and_aliases(text):
    def nodes(node, seen):
        if id(node) in seen or isinstance(node.value, str):
            return 1
        seen.add(id(node))
        items = (x for item in node.value for x in (item if isinstance(item, tuple) else [item]))
        return 1 + sum(nodes(item, seen) for item in items)

    count = nodes(documents.parse_yaml(text, "").root, set()) - 1
    assert has_more_nodes(text, count - 1) and not has_more_nodes(text, count)


def test_a_text_past_the_limit_is_not_parsed(monkeypatch):
    monkeypatch.setattr(documents, "MOST_NODES", 100)
    monkeypatch.delattr(documents, "YAML")
    with pytest.raises(InputError, match="more than 100 entries"):
        documents.parse_yaml("caveats:\n" + "- x\n" * 120, "m.yaml")
