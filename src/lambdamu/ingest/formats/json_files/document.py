"""Decoding one JSON document in little more memory than its text takes."""

import json
import re
from collections.abc import Iterator
from typing import Any

from lambdamu.core.errors import InputError
from lambdamu.core.files import LARGEST_DOCUMENT_BYTES
from lambdamu.ingest.formats.json_files.values import (
    DECODER,
    LongList,
    LongObject,
    not_json,
    once_each,
)
from lambdamu.ingest.formats.table import MOST_COLUMNS
from lambdamu.ingest.formats.text import BLOCK_BYTES, TextFile

# A value of up to so many characters is decoded in one go.
WINDOW_CHARACTERS = 1 << 20
_SPACE = re.compile(r"[ \t\n\r]*")
_NOT_ASCII = re.compile(r"[^\0-\x7f]+")


def read_document(text: TextFile) -> Any:
    """The document, with long lists and objects as `LongList` and `LongObject`."""
    walk = _Walk(_ascii_text(text))
    try:
        document = walk.value()
        if walk.next_character():
            raise json.JSONDecodeError("Extra data", walk.text, walk.position)
    except (ValueError, RecursionError) as error:
        line = walk.text.count("\n", 0, getattr(error, "pos", walk.position)) + 1
        raise not_json(error, f"{text.source.name}:{line}") from None
    return document


def _ascii_text(text: TextFile) -> str:
    """With other characters escaped, as a single one would make Python widen all the rest."""
    pieces, size_bytes = [], 0
    for piece, _ in text.pieces(BLOCK_BYTES):
        size_bytes += len(piece)
        if size_bytes > LARGEST_DOCUMENT_BYTES:
            raise InputError("is larger than 256 MiB.", "Write it as JSON Lines.", text.source.name)
        own = piece.decode()
        pieces.append(
            own if own.isascii() else _NOT_ASCII.sub(lambda m: json.dumps(m[0])[1:-1], own)
        )
    return "".join(pieces)


class _Walk:
    """Goes into a list or object only if it is too long to be decoded at once."""

    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self._window, self._window_start = "", -1

    def next_character(self) -> str:
        """Move past any space; empty at the end."""
        space = _SPACE.match(self.text, self.position)
        assert space is not None
        self.position = space.end()
        return self.text[self.position : self.position + 1]

    def value(self) -> Any:
        """The value that begins here."""
        opening = self.next_character()
        if opening not in ("[", "{"):
            scalar, self.position = DECODER.raw_decode(self.text, self.position)
            return scalar
        while True:
            try:
                short, end = DECODER.raw_decode(self._window, self.position - self._window_start)
            except json.JSONDecodeError:
                if self._window_start == self.position:
                    return self._entries("[]") if opening == "[" else self._object()
                self._window_start = self.position
                self._window = self.text[self.position : self.position + WINDOW_CHARACTERS]
            else:
                self.position = self._window_start + end
                return short

    def _object(self) -> dict[str, Any] | LongObject:
        members = self._entries("{}")
        if len(members) > MOST_COLUMNS:
            return LongObject(members)
        return once_each(list(members))

    def _entries(self, brackets: str) -> LongList:
        """The items of a list, or the keys and values of an object."""
        packed, closing = LongList(), brackets[1]
        self.position += 1
        while self.next_character() != closing:
            packed.extend(self._at_once(brackets) or list(self._one_by_one(closing)))
        self.position += 1
        return packed

    def _at_once(self, brackets: str) -> list[Any]:
        """A window of entries, if its last likely comma proves to be one between them."""
        end = self.position + WINDOW_CHARACTERS
        commas = (
            self.text.rfind(mark, self.position, end) + len(mark) - 1 for mark in ("},", "],", ",")
        )
        for comma in (c for c in commas if c > self.position):
            try:
                entries = DECODER.decode(
                    brackets[0] + self.text[self.position : comma] + brackets[1]
                )
            except json.JSONDecodeError:
                continue
            self.position = comma
            self._pass_comma(brackets[1])
            return list(entries.items() if isinstance(entries, dict) else entries)
        return []

    def _one_by_one(self, closing: str) -> Iterator[Any]:
        end = self.position + WINDOW_CHARACTERS
        while self.position < end and self.next_character() != closing:
            if closing == "]":
                yield self.value()
            else:
                self._expect(
                    self.next_character() == '"', "property name enclosed in double quotes"
                )
                key = self.value()
                self._expect(self.next_character() == ":", "':' delimiter")
                self.position += 1
                yield key, self.value()
            if self.next_character() != closing:
                self._pass_comma(closing)

    def _pass_comma(self, closing: str) -> None:
        self._expect(self.next_character() == ",", "',' delimiter")
        self.position += 1
        self._expect(self.next_character() != closing, "value")

    def _expect(self, is_there: bool, what: str) -> None:
        if not is_there:
            raise json.JSONDecodeError(f"Expecting {what}", self.text, self.position)
