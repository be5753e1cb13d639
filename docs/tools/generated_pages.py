"""A Sphinx extension that writes the parts of the manual that the code already holds.

A page asks for a part with a comment such as `<!-- generated: commands -->`. The part replaces the
rest of the page, which is thus only for readers in a repository browser. `PARTS` has the function
that writes each part, as Markdown.
"""

import inspect
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, get_type_hints

from sphinx.application import Sphinx

import lambdamu
from lambdamu.api.options import COMMAND_GROUPS, COMMAND_OPTIONS, REQUIRED, Argument, Option
from lambdamu.api.results import Answer
from lambdamu.cli import commands
from lambdamu.core.findings import Effect, Finding
from lambdamu.core.findings.catalogue import CATALOGUE
from lambdamu.core.results import Caveat, Row, Verdict


def navigation(index: str) -> Iterator[str]:
    """The sidebar: a section for each heading of the index, with the pages that its table lists."""
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", section, re.MULTILINE)
        entries = "\n".join(f"{title} <{path}>" for title, path in pages)
        yield f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```"


def command_reference(_: str) -> Iterator[str]:
    """The commands and their options, in the same groups as in the help."""
    for title, names in COMMAND_GROUPS.items():
        yield f"## {title}"
        for name in names:
            yield from _command_section(name)


def _command_section(name: str) -> Iterator[str]:
    # In the help, a backspace marks the examples as text that is not to be wrapped.
    description, _, examples = inspect.getdoc(getattr(commands, name)).partition("\b\n")
    yield f"### {name}"
    yield _escaped(description)
    yield _code_block("sh", textwrap.dedent(examples.partition("\n")[2]))
    groups = defaultdict(list)
    for option in COMMAND_OPTIONS[name].values():
        groups[option.group].append(option)
    for group, options in groups.items():
        yield _table((group, "Meaning"), map(_option_row, options))


def _option_row(option: Option) -> tuple[str, str]:
    flag = "-o, --output" if option.key == "output" else option.flag
    usage = option.metavar if isinstance(option, Argument) else f"{flag} {option.metavar}".strip()
    meaning = _escaped(option.help)
    if option.default is REQUIRED:
        meaning += " Required."
    elif option.default is not None:
        words = option.default if isinstance(option.default, tuple) else [option.default]
        meaning += f" Default: `{' '.join(map(str, words))}`."
    return f"`{usage}`", meaning


def python_reference(_: str) -> Iterator[str]:
    """The public names of each package, and then the classes of the results that they return."""
    public = []
    for package in (lambdamu, lambdamu.estimate, lambdamu.markov):
        yield f"## {package.__name__}"
        members = {name: getattr(package, name) for name in package.__all__}
        for name in sorted(members, key=lambda name: inspect.isclass(members[name])):
            yield _autodoc(package.__name__, name, members[name])
        public += members.values()
    yield "## Results"
    yield "Functions return these classes, which you never import. `Answer` has what all share."
    returned = [get_type_hints(f).get("return") for f in public if inspect.isfunction(f)]
    results = [cls for cls in returned if inspect.isclass(cls) and issubclass(cls, Answer)]
    for cls in dict.fromkeys([Answer, *results, Row, Verdict, Caveat]):
        if cls not in public:
            yield _autodoc(cls.__module__, cls.__name__, cls)


def _autodoc(module: str, name: str, member: Any) -> str:
    if inspect.isfunction(member):
        directive = f".. autofunction:: {name}"
    elif issubclass(member, Exception):
        directive = f".. autoexception:: {name}"
    else:
        # Users create only a Recorder. The other constructors have private parameters.
        signature = "" if member is lambdamu.Recorder else "()"
        directive = f".. autoclass:: {name}{signature}\n   :members:"
        if issubclass(member, Answer):
            option = "inherited-members" if member is Answer else "show-inheritance"
            directive += f"\n   :{option}:"
    return _code_block("{eval-rst}", f".. currentmodule:: {module}\n\n{directive}")


def findings_reference(page: str) -> Iterator[str]:
    """The codes by their effect, in the order of the page's first table. The page has the notes."""
    for effect in sorted(Effect, key=lambda effect: page.index(f"| `{effect}` |")):
        findings = {code: f for code, f in sorted(CATALOGUE.items()) if f.effect is effect}
        if effect is not Effect.NOTE:
            yield f"## {effect.capitalize()}"
            rows = ((f"`{code}`", _explanation(finding)) for code, finding in findings.items())
            yield _table(("Code", "Meaning"), rows)


def _explanation(finding: Finding) -> str:
    labelled = {
        "": finding.reason,
        "**Remedy:** ": finding.remedy,
        "**If waived, a pass assumes:** " if finding.waived_by else "**A pass assumes:** ": (
            finding.assumption
        ),
    }
    sentences = [label + _escaped(text) for label, text in labelled.items() if text]
    if finding.either_way and finding.effect is Effect.WITHHELD:
        sentences.append("No violation is shown either.")
    return " ".join(sentences) or "The caveat's own message gives the details."


def _escaped(text: str) -> str:
    """Plain `text` as Markdown, with its --flags as code."""
    text = re.sub(r"[\\`*_<\[]", r"\\\g<0>", text)
    return re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", text)


def _table(header: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    lines = [header, ("---", "---"), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in line) for line in lines)


def _code_block(language: str, code: str) -> str:
    return f"```{language}\n{code}\n```"


PARTS = {
    "navigation": navigation,
    "commands": command_reference,
    "python": python_reference,
    "findings": findings_reference,
}


def _insert_part(_: Sphinx, name: str, source: list[str]) -> None:
    if marker := re.search(r"^<!-- generated: (\w+) -->$", source[0], re.MULTILINE):
        written = source[0][: marker.start()]
        source[0] = written + "\n\n".join(PARTS[marker[1]](written))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _insert_part)
    return {"parallel_read_safe": True}
