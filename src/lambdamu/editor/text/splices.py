"""Find where each value of a YAML text stands, and which characters must change to edit it.

YAML's terms are used here. A collection is a mapping or a sequence. In block style it has each
entry on a separate line, and in flow style it stands in brackets. An anchor (&name) names a value,
and an alias (*name) repeats that value. Places in the text are indices of characters.

New values are written in the style of the example models: tables such as `states` have a line for
each entry, and all else stands in brackets.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events

from lambdamu.core.documents import Key, Path, parse_yaml
from lambdamu.core.errors import InputError

_INDENT = "  "
# The keys whose values are written in block style.
_TABLES = frozenset({"parameters", "states", "transitions", "components", "parts", "positions"})
_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# Control characters, and those that YAML takes for line breaks or does not allow.
_TO_ESCAPE = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")
_COMMA_AFTER, _COMMA_BEFORE = re.compile(r"[ \t]*,[ \t]*"), re.compile(r",[ \t]*\Z")
_COMMENT = re.compile(r"(?<=\s)#.*")
_LAST_COMMENT_LINES = re.compile(r"^( *#.*\n)*\Z", re.M)
# The anchor and the tag before a value, with the spaces and comments that follow them.
_ANCHOR_AND_TAG = re.compile(r"(?:[&!][^\s,\[\]{}]*(?:\s|#.*)*)*")
# The colon after a key, with any anchor and tag on the same line.
_COLON = re.compile(r"[ \t]*:(?:[ \t]+[&!]\S+)*")


@dataclass
class Span:
    """The characters of one value, without its anchor.

    A value that is left out begins and ends after its colon.

    Attributes
    ----------
    anchor
        The name of the value's anchor, if it has one.
    alias_of
        The name of the anchor that the value repeats, if it is an alias.
    scalar
        The text of a scalar without its quotes; None for a collection or an alias.
    """

    start: int
    end: int
    anchor: str | None = None
    alias_of: str | None = None
    scalar: str | None = None
    is_mapping: bool = False
    is_sequence: bool = False
    is_block: bool = False
    entries: list["Entry"] = field(default_factory=list)

    def entry(self, key: Key) -> "Entry | None":
        """The entry with this key, or at this position of a sequence."""
        return next((entry for entry in self.entries if entry.name == str(key)), None)

    def walk(self, path: Path = ()) -> Iterator[tuple[Path, "Span"]]:
        """This span and all spans within it, each with its path."""
        yield path, self
        for position, entry in enumerate(self.entries):
            yield from entry.value.walk((*path, position if self.is_sequence else entry.name))

    def with_descendants(self) -> list["Span"]:
        return [span for _, span in self.walk()]


@dataclass
class Entry:
    """A key with its value, or an item of a sequence.

    Attributes
    ----------
    name
        The key as text, or the item's position.
    start
        Where the key, or the item's dash, begins.
    head_end
        Where the colon or dash, and any anchor, end. None if the key has no colon, as in {a, b}.
    """

    name: str
    start: int
    key: Span | None
    value: Span
    head_end: int | None


class Typed(str):
    """What the user typed for an amount. If that is a number, it is written without quotes."""


class Splice(NamedTuple):
    """One change of a text: `new` takes the place of text[start:end]."""

    start: int
    end: int
    new: str = ""


def root_span(text: str) -> Span | None:
    """The span of a whole document, which must be valid YAML; None if it is empty."""
    stream = iter(YAML(typ="safe", pure=True).parse(text))
    first = next((event for event in stream if isinstance(event, events.NodeEvent)), None)
    return _read_span(first, stream, text) if first else None


def apply_splices(text: str, splices: Sequence[Splice]) -> str:
    """The text after the `splices`, which must be in the order of the text."""
    for start, end, new in reversed(splices):
        text = text[:start] + new + text[end:]
    return text


def replace_value(text: str, parent: Span, entry: Entry, value: Any) -> list[Splice]:
    """The splices that give an entry of the collection `parent` a new value.

    A comment on the line of the key stays there, and those inside the old value go below the new.
    """
    old = entry.value
    if entry.head_end is None:
        return [Splice(old.end, old.end, f": {inline_yaml(value)}")]
    indent = " " * _column(text, entry.start)
    if parent.is_block and parent.is_mapping:
        written = _after_colon(entry.name, value, indent)
    else:
        written = " " + inline_yaml(value)
    # The new value stands either on the line of the key, or in the lines below.
    on_key_line, below_key = ("", written) if written.startswith("\n") else (written, "")
    key_line_end, last_line_end = _line_end(text, entry.head_end), _line_end(text, old.end)
    if old.start > key_line_end and parent.is_block:
        # The old value begins below the key. Its lines go, and those above it stay.
        lines_above = text[key_line_end : text.rfind("\n", 0, old.start)]
        comments = _comments_as_lines(text, old, last_line_end, indent)
        return [
            Splice(entry.head_end, entry.head_end, on_key_line),
            Splice(key_line_end, last_line_end, lines_above + below_key + comments),
        ]
    comments = _comments_as_lines(text, old, old.end, indent)
    new_lines = Splice(last_line_end, last_line_end, below_key + comments)
    if below_key or old.start == old.end:
        return [Splice(entry.head_end, old.end, on_key_line), new_lines]
    return [Splice(old.start, old.end, on_key_line.lstrip()), new_lines]


def change_within_scalar(text: str, span: Span, change: Splice) -> Splice:
    """The splice that makes `change` to the value of a scalar, and leaves its other lines alone.

    The value's characters are looked for in the text in turn, which passes over indentation and
    quotes. That can go wrong, as with escapes, so the caller must read the result back.
    """
    is_block_scalar = text[span.start] in "|>"
    index = _line_end(text, span.start) + 1 if is_block_scalar else span.start
    indices = []
    for character in (span.scalar or "").rstrip("\n"):
        # A space in the value may be a line break in the text.
        written_as = (" ", "\n") if character == " " else (character,)
        while index < span.end and text[index] not in written_as:
            index += 1
        indices.append(index)
        index += 1
    indices.append(index)
    last_line = text[text.rfind("\n", 0, span.end) + 1 : span.end]
    indent = last_line[: len(last_line) - len(last_line.lstrip())]
    # Except after |, a single line break reads as a space, and an empty line as a line break.
    line_break = ("\n" if text[span.start] == "|" else "\n\n") + indent
    return Splice(indices[change.start], indices[change.end], change.new.replace("\n", line_break))


def insert_items(text: str, parent: Span, position: int, values: Sequence[Any]) -> Splice:
    """The splice that puts `values` into the sequence `parent`, so that they begin at `position`.

    In block style they follow the line of the item before, so that no comment changes its item.
    """
    if position == len(parent.entries) or (position and parent.is_block):
        earlier_items = replace(parent, entries=parent.entries[:position])
        return append_entries(text, earlier_items, dict(enumerate(values)))
    at = parent.entries[position].start
    if not parent.is_block:
        return Splice(at, at, "".join(f"{inline_yaml(value)}, " for value in values))
    indent = " " * _column(text, at)
    line_start = _start_of_comments_above(text, at - len(indent))
    return Splice(line_start, line_start, "".join(f"{indent}- {inline_yaml(v)}\n" for v in values))


def append_entries(text: str, parent: Span, new_entries: Mapping[Key, Any]) -> Splice:
    """The splice that adds entries after the last one of `parent`. A sequence ignores the keys."""
    indent = " " * _column(text, parent.entries[0].start)
    added = ""
    for key, value in new_entries.items():
        if parent.is_block and parent.is_mapping:
            added += "\n" + block_entry(key, value, indent)
        elif parent.is_block:
            added += f"\n{indent}- {inline_yaml(value)}"
        elif parent.is_mapping:
            added += f", {inline_yaml(key)}: {inline_yaml(value)}"
        else:
            added += f", {inline_yaml(value)}"
    last_end = parent.entries[-1].value.end
    at = _line_end(text, last_end) if parent.is_block else last_end
    return Splice(at, at, added)


def insert_key_above(text: str, entry: Entry, key: str) -> Splice:
    """The splice that puts a key without a value above `entry`.

    The comments above `entry` stay with it, unless they head the file.
    """
    column = _column(text, entry.start)
    line_start = entry.start - column
    at = _start_of_comments_above(text, line_start) or line_start
    return Splice(at, at, " " * column + f"{key}:\n")


def remove_entry(text: str, parent: Span, entry: Entry) -> Splice:
    """The splice that removes one of several entries of `parent`, with its comma or its lines."""
    start, end = entry.start, entry.value.end
    if not parent.is_block:
        if comma := _COMMA_AFTER.match(text, end):
            return Splice(start, comma.end())
        comma = _COMMA_BEFORE.search(text, parent.start, start)
        return Splice(comma.start() if comma else start, end)
    line_start = start - _column(text, start)
    if text[line_start:start].strip():
        # The entry shares its line with a dash, so the next entry moves up to that dash.
        return Splice(start, parent.entries[1].start)
    return Splice(line_start, _line_end(text, end) + 1)


def inline_yaml(value: Any) -> str:
    """A value as one line of YAML that may stand anywhere, also between brackets."""
    if isinstance(value, Mapping):
        pairs = (f"{inline_yaml(key)}: {inline_yaml(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline_yaml, value)) + "]"
    if isinstance(value, Typed) and _NUMBER.fullmatch(value):
        return str(value)
    if isinstance(value, str) and _needs_no_quotes(str(value)):
        return str(value)
    as_json = json.dumps(value, ensure_ascii=False, default=str)
    return _TO_ESCAPE.sub(lambda match: f"\\u{ord(match[0]):04x}", as_json)


def block_entry(key: Any, value: Any, indent: str) -> str:
    """`key: value` as an entry of a mapping in block style, without a line end after it."""
    return f"{indent}{inline_yaml(key)}:{_after_colon(key, value, indent)}"


def _read_span(event: Any, stream: Iterator[Any], text: str) -> Span:
    """The span of the value that `event` begins. Its further events are taken from `stream`."""
    start, end = event.start_mark.index, event.end_mark.index
    if isinstance(event, events.AliasEvent):
        return Span(start, end, alias_of=event.anchor)
    if prefix := _ANCHOR_AND_TAG.match(text, start):
        start = prefix.end()
    if isinstance(event, events.ScalarEvent):
        return Span(start, start + len(text[start:end].rstrip()), event.anchor, scalar=event.value)
    span = Span(start, end, event.anchor, is_block=not event.flow_style)
    span.is_mapping = isinstance(event, events.MappingStartEvent)
    span.is_sequence = not span.is_mapping
    while not isinstance(event := next(stream), events.CollectionEndEvent):
        entry_start = event.start_mark.index
        if span.is_mapping:
            key = _read_span(event, stream, text)
            value = _read_span(next(stream), stream, text)
            span.entries.append(_mapping_entry(entry_start, key, value, text))
        else:
            item = _read_span(event, stream, text)
            dash = text.rfind("-", 0, entry_start) if span.is_block else entry_start
            span.entries.append(Entry(str(len(span.entries)), dash, None, item, item.start))
    span.end = span.entries[-1].value.end if span.is_block else event.end_mark.index
    return span


def _mapping_entry(start: int, key: Span, value: Span, text: str) -> Entry:
    colon = _COLON.match(text, key.end)
    is_left_out = value.scalar == "" and value.start >= value.end
    if is_left_out:
        value.start = value.end = colon.end() if colon else key.end
    return Entry(str(key.scalar), start, key, value, colon.end() if colon else None)


def _after_colon(key: Any, value: Any, indent: str) -> str:
    """What follows `key:` in a block whose keys have this `indent`.

    A table, and a mapping that holds one, begin on a new line.
    """
    inner = indent + _INDENT
    if value and isinstance(value, Mapping) and not _TABLES.isdisjoint([key, *value]):
        return "".join("\n" + block_entry(name, item, inner) for name, item in value.items())
    if value and isinstance(value, list) and key in _TABLES:
        return "".join(f"\n{inner}- {inline_yaml(item)}" for item in value)
    return " " + inline_yaml(value)


@lru_cache(maxsize=4096)
def _needs_no_quotes(text: str) -> bool:
    """Whether YAML reads `text` back as itself: as a key, and as a key and a value in brackets."""
    if not text.isprintable() or re.search(r"""['":]""", text):
        return False
    try:
        return bool(parse_yaml(f"{text}: {{{text}: {text}}}", "").data == {text: {text: text}})
    except InputError:
        return False


def _comments_as_lines(text: str, span: Span, end: int, indent: str) -> str:
    """The comments from the start of `span` to `end`, each on a new line."""
    values = span.with_descendants()
    keys = [entry.key for value in values for entry in value.entries if entry.key]
    # Keys and values are blanked out first, as a # within them begins no comment.
    characters = list(text[span.start : end])
    for node in values + keys:
        if node.scalar:
            # The first line of a block scalar has only its indicator, and perhaps a comment.
            first = _line_end(text, node.start) if text[node.start] in "|>" else node.start
            characters[first - span.start : node.end - span.start] = "\n" * (node.end - first)
    return "".join(f"\n{indent}{comment}" for comment in _COMMENT.findall("".join(characters)))


def _start_of_comments_above(text: str, line_start: int) -> int:
    """Where the lines of comments directly above a line begin; without any, `line_start`."""
    comments = _LAST_COMMENT_LINES.search(text, 0, line_start)
    return comments.start() if comments else line_start


def _column(text: str, index: int) -> int:
    return index - text.rfind("\n", 0, index) - 1


def _line_end(text: str, index: int) -> int:
    """The index of the next line feed, or of the end of the text."""
    line_feed = text.find("\n", index)
    return len(text) if line_feed < 0 else line_feed
