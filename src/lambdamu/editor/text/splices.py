"""Which characters of a YAML text give way to which, to replace, add or remove one entry."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lambdamu.core.documents import Key
from lambdamu.editor.text.spans import Entry, Span
from lambdamu.editor.text.writing import after_a_colon, in_one_line

_COMMA_AFTER, _COMMA_BEFORE = re.compile(r"[ \t]*,[ \t]*"), re.compile(r",[ \t]*\Z")
_COMMENTS_ABOVE = re.compile(r"^(#.*\n)*\Z", re.M)
_COMMENT = re.compile(r"(?<=\s)#.*")


class Splice(NamedTuple):
    """`new` takes the place of the characters from `start` to before `end`."""

    start: int
    end: int
    new: str = ""


def spliced(text: str, splices: Sequence[Splice]) -> str:
    """The `splices` are in the order of the text."""
    for start, end, new in reversed(splices):
        text = text[:start] + new + text[end:]
    return text


def replacing(text: str, holder: Span, entry: Entry, value: Any) -> list[Splice]:
    """A comment on the line of the key stays there, and those inside the value go below it."""
    span, indent = entry.value, " " * _column(text, entry.start)
    if entry.head_end is None:
        return [Splice(span.end, span.end, f": {in_one_line(value)}")]
    written = " " + in_one_line(value)
    if holder.is_block and holder.is_mapping:
        written = after_a_colon(entry.name, value, indent)
    inline, lines = ("", written) if written.startswith("\n") else (written, "")
    head_line_end, last_line_end = _line_end(text, entry.head_end), _line_end(text, span.end)
    if span.start > head_line_end and holder.is_block:
        above = text[head_line_end : text.rfind("\n", 0, span.start)]
        below = _comment_lines(text, span, last_line_end, indent)
        head = Splice(entry.head_end, entry.head_end, inline)
        return [head, Splice(head_line_end, last_line_end, above + lines + below)]
    tail = Splice(
        last_line_end, last_line_end, lines + _comment_lines(text, span, span.end, indent)
    )
    if lines or span.start == span.end:
        return [Splice(entry.head_end, span.end, inline), tail]
    return [Splice(span.start, span.end, inline.lstrip()), tail]


def adding(text: str, holder: Span, more: Mapping[Key, Any]) -> Splice:
    """After its last entry."""
    added, indent = "", " " * _column(text, holder.entries[0].start)
    for key, value in more.items():
        if holder.is_block and holder.is_sequence:
            added += f"\n{indent}- {in_one_line(value)}"
        elif holder.is_block:
            added += f"\n{indent}{in_one_line(key)}:{after_a_colon(key, value, indent)}"
        else:
            added += ", " + f"{in_one_line(key)}: " * holder.is_mapping + in_one_line(value)
    end = holder.entries[-1].value.end
    at = _line_end(text, end) if holder.is_block else end
    return Splice(at, at, added)


def adding_above(text: str, entry: Entry, key: str) -> Splice:
    """A key without a value. Comments above `entry` stay with it, unless they head the file."""
    column = _column(text, entry.start)
    comments = _COMMENTS_ABOVE.search(text, 0, entry.start - column)
    assert comments is not None
    at = comments.start() or comments.end()
    return Splice(at, at, " " * column + f"{key}:\n")


def removing(text: str, holder: Span, entry: Entry) -> Splice:
    """One of several entries, with its comma or with its lines."""
    start, end = entry.start, entry.value.end
    if not holder.is_block:
        if comma := _COMMA_AFTER.match(text, end):
            return Splice(start, comma.end())
        comma = _COMMA_BEFORE.search(text, holder.start, start)
        return Splice(comma.start() if comma else start, end)
    line_start = start - _column(text, start)
    if text[line_start:start].strip():
        # It shares its line with a dash, which the next entry moves up to.
        return Splice(start, holder.entries[1].start)
    return Splice(line_start, _line_end(text, end) + 1)


def _comment_lines(text: str, span: Span, end: int, indent: str) -> str:
    """The comments from the start of `span` to `end`. A # within a key or a value is none."""
    inner = [own for _, own in span.below()]
    inner += [entry.key for own in inner for entry in own.entries if entry.key]
    rest = list(text[span.start : end])
    for own in (own for own in inner if own.scalar):
        # The first line of a block scalar has only its mark, and any comment.
        first = _line_end(text, own.start) if text[own.start] in "|>" else own.start
        rest[first - span.start : own.end - span.start] = "\n" * (own.end - first)
    return "".join(f"\n{indent}{comment}" for comment in _COMMENT.findall("".join(rest)))


def _column(text: str, index: int) -> int:
    return index - text.rfind("\n", 0, index) - 1


def _line_end(text: str, index: int) -> int:
    found = text.find("\n", index)
    return len(text) if found < 0 else found
