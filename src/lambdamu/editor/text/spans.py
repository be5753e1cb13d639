"""Find where each value of a YAML document stands in its text, as indices of characters.

YAML's terms are used here. A collection is a mapping or a sequence. In block style it has each
entry on a separate line, and in flow style it stands in brackets. An anchor (&name) names a value,
and an alias (*name) repeats that value.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events

from lambdamu.core.documents import Key, Path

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


def root_span(text: str) -> Span | None:
    """The span of a whole document, which must be valid YAML; None if it is empty."""
    stream = iter(YAML(typ="safe", pure=True).parse(text))
    first = next((event for event in stream if isinstance(event, events.NodeEvent)), None)
    return _read_span(first, stream, text) if first else None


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
