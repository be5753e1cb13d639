"""Changes to the text are held against the same changes to plain data."""

import io
import json
import random
import re

import pytest
from ruamel.yaml import YAML
from support import MODELS

from lambdamu.core.errors import InputError
from lambdamu.editor.text.splices import Typed
from lambdamu.editor.text.yaml_text import YamlText

PLAIN = YAML(typ="safe", pure=True).load((MODELS / "pedestrian.yaml").read_text())
VALUES = ["2/h", "a: b", "x, y", "# no", "null", "1e3", "'", '"', " ", "é😀", "a\nb", "\x85", "*x"]
VALUES += [
    3,
    1e-9,
    True,
    None,
    {},
    [],
    {"shape": 2, "scale": None},
    ["1 s", "2 s"],
    "- a",
    "[",
    "?",
]


def in_blocks(**indents):
    yaml, written = YAML(), io.StringIO()
    yaml.indent(**indents)
    yaml.dump(PLAIN, written)
    return written.getvalue()


STYLES = {
    "shipped": (MODELS / "pedestrian.yaml").read_text(),
    "dashes at the margin": in_blocks(),
    "wide, with an end mark": "---\n" + in_blocks(mapping=4, sequence=6, offset=3) + "...\n",
    "comments": "".join(
        f"{line}  # {i}\n# below\n" for i, line in enumerate(in_blocks().split("\n"))
    ),
    "json": json.dumps(PLAIN, indent=1),
    "no last line end": in_blocks().rstrip(),
}


def paths_in(data, path=()):
    keys = data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()
    for key in keys:
        yield (*path, key), data
        yield from paths_in(data[key], (*path, key))


@pytest.mark.parametrize("style", STYLES)
def test_random_changes_do_to_the_text_what_they_do_to_the_data(style):
    rng, text = random.Random(style), YamlText(STYLES[style], "m")
    for step in range(20):
        data = json.loads(json.dumps(text.document.data))
        path, holder = rng.choice(list(paths_in(data)))
        key, value, what = path[-1], rng.choice(VALUES), rng.choice("prna")
        if what == "p":
            holder[key], text = value, text.put(path, value)
        elif what == "r":
            del holder[key]
            text = text.remove(path)
        elif isinstance(holder, list):
            text = text.put((*path[:-1], len(holder)), value)
            holder.append(value)
        elif what == "a":
            holder[f"new {step}"], text = value, text.put((*path[:-1], f"new {step}"), value)
        else:
            name, pairs = f"{value} {step}", list(holder.items())
            holder.clear()
            holder.update((name if old == key else old, x) for old, x in pairs)
            text = text.rename(path, name)
        # As JSON, the order counts too.
        assert json.dumps(YAML(typ="safe", pure=True).load(text.text)) == json.dumps(data)


@pytest.mark.parametrize("style", STYLES)
def test_a_new_value_changes_its_own_characters_and_no_others(style):
    text = YamlText(STYLES[style], "m").put(("transitions", 11, "rate"), "31/h")
    assert text.text == re.sub('"?30/h"?', "31/h", STYLES[style])


@pytest.mark.parametrize(
    ("before", "path", "value", "after"),
    [
        ("", ("states", "a"), {}, "states:\n  a: {}\n"),
        ("# mine\n", ("name",), "x", "# mine\nname: x\n"),
        ("states: {}  # soon\nb: 1\n", ("states", "a"), {}, "states:  # soon\n  a: {}\nb: 1\n"),
        (
            "transitions:\nb: 1\n",
            ("transitions", 0),
            {"to": 1},
            "transitions:\n  - {to: 1}\nb: 1\n",
        ),
        ("s: {ok, lost}\n", ("s", "ok", "down"), True, "s: {ok: {down: true}, lost}\n"),
        ("s:\n  1:  # one\n", ("s", 1, "loss"), Typed("1e-9"), "s:\n  1: {loss: 1e-9}  # one\n"),
        ("a: >-\n  x\n  y\n\n# b\nb: 1\n", ("a",), "z", "a: z\n\n# b\nb: 1\n"),
        ("a: >-  # SG-1\n  x # y\nb: 1\n", ("a",), "z", "a: z\n# SG-1\nb: 1\n"),
        ("a:\n- 1  # x\n- 'b # c'  # y\n", ("a",), [2], "a: [2]\n# x\n# y\n"),
        ("a: &c {x: 1}\nb: {<<: *c}\n", ("a", "x"), 2, "a: &c {x: 2}\nb: {<<: *c}\n"),
        ("a: &r 1/h\nb: *r\n", ("a",), "2/h", "a: &r 2/h\nb: *r\n"),
        ("a: &r 1/h\nb: *r\n", ("b",), "2/h", "a: &r 1/h\nb: 2/h\n"),
        ("a: &c {x: 1}\nb: *c  # b\n", ("b", "x"), 2, "a: &c {x: 1}\nb: {x: 2}  # b\n"),
        ("a: &c {x: 1}\nb: {<<: *c}\n", ("b", "x"), 2, "a: &c {x: 1}\nb: {<<: *c, x: 2}\n"),
    ],
)
def test_put(before, path, value, after):
    assert YamlText(before, "m").put(path, value).text == after


@pytest.mark.parametrize(
    ("before", "path", "after"),
    [
        ("# a\na: 1  # own\n# b\nb: 2\n", ("a",), "# a\n# b\nb: 2\n"),
        ("t:  # all\n# first\n- x\nb: 2\n", ("t", 0), "t: []  # all\n# first\nb: 2\n"),
        ("t:\n- a: 1\n  b: 2\n", ("t", 0, "a"), "t:\n- b: 2\n"),
        ("t: [a,  # x\n  b]\n", ("t", 1), "t: [a,  # x\n  ]\n"),
        ("a: &c {x: 1}\nb: *c\n", ("a",), "b: {x: 1}\n"),
        ("a: &c {x: 1}\nb: {<<: *c, y: 2}\n", ("a",), "b: {x: 1, y: 2}\n"),
        ("a: 1\n", ("b", "c"), "a: 1\n"),
    ],
)
def test_remove(before, path, after):
    assert YamlText(before, "m").remove(path).text == after


def test_what_shares_its_text_says_so():
    text = YamlText("a: {s: &s [1], t: &t [2]}\nb: {s: [1], t: *t}\nc: {s: *s, t: [2]}\n", "m")
    assert text.alias_warning(("a", "t", 0)).endswith("line 2.")
    assert text.alias_warning(("a",)).endswith("line 2, 3.")
    assert "repeats" in text.alias_warning(("b", "t", 0)) and not text.alias_warning(("c", "t"))


def test_a_change_that_would_not_read_back_is_refused():
    # The merge would bring the key back.
    with pytest.raises(InputError, match="Nothing was changed"):
        YamlText("a: &c {x: 1}\nb: {<<: *c, x: 2}\n", "m").remove(("b", "x"))
