"""Where each value of a YAML document stands in its text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events

from lambdamu.core.documents import Key

_ANCHOR_AND_TAG = re.compile(r"(?:[&!][^\s,\[\]{}]*(?:\s|#.*)*)*")
_COLON = re.compile(r"[ \t]*:(?:[ \t]+[&!]\S+)*")


@dataclass
class Span:
    """A value, without its anchor. One that is left out begins and ends after its colon."""

    start: int
    end: int
    anchor: str | None = None
    # The anchor that it repeats, if it is an alias.
    repeats: str | None = None
    is_mapping: bool = False
    is_sequence: bool = False
    # Whether it has its entries on lines of their own, and not in brackets.
    is_block: bool = False
    scalar: str | None = None
    entries: list["Entry"] = field(default_factory=list)

    def entry(self, key: Key) -> "Entry | None":
        """That of a key, or of a position in a sequence."""
        return next((own for own in self.entries if own.name == str(key)), None)

    def below(self, path: tuple[Key, ...] = ()) -> Iterator[tuple[tuple[Key, ...], "Span"]]:
        """It and all that it holds, each with its path."""
        yield path, self
        for number, entry in enumerate(self.entries):
            yield from entry.value.below((*path, number if self.is_sequence else entry.name))


@dataclass
class Entry:
    """A key with its value, or an item. It begins at the key, or at the dash."""

    name: str
    start: int
    key: Span | None
    value: Span
    # Where the colon or dash, and any anchor, end. None if the key has no colon, as in {a, b}.
    head_end: int | None


def spans_in(text: str) -> Span | None:
    """The root of a valid document; None if it is empty."""
    stream = iter(YAML(typ="safe", pure=True).parse(text))
    first = next((event for event in stream if isinstance(event, events.NodeEvent)), None)
    return _span(first, stream, text) if first else None


def _span(event: Any, stream: Iterator[Any], text: str) -> Span:
    start, end = event.start_mark.index, event.end_mark.index
    if isinstance(event, events.AliasEvent):
        return Span(start, end, repeats=event.anchor)
    if prefix := _ANCHOR_AND_TAG.match(text, start):
        start = prefix.end()
    if isinstance(event, events.ScalarEvent):
        return Span(start, start + len(text[start:end].rstrip()), event.anchor, scalar=event.value)
    is_mapping = isinstance(event, events.MappingStartEvent)
    span = Span(start, end, event.anchor, None, is_mapping, not is_mapping, not event.flow_style)
    while not isinstance(event := next(stream), events.CollectionEndEvent):
        first, began = _span(event, stream, text), event.start_mark.index
        if is_mapping:
            span.entries.append(_pair(began, first, _span(next(stream), stream, text), text))
        else:
            dash = text.rfind("-", 0, began) if span.is_block else began
            span.entries.append(Entry(str(len(span.entries)), dash, None, first, first.start))
    span.end = span.entries[-1].value.end if span.is_block else event.end_mark.index
    return span


def _pair(began: int, key: Span, value: Span, text: str) -> Entry:
    colon = _COLON.match(text, key.end)
    if value.scalar == "" and value.start >= value.end:
        value.start = value.end = colon.end() if colon else key.end
    return Entry(str(key.scalar), began, key, value, colon.end() if colon else None)
