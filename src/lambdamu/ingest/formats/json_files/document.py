"""Decoding one JSON document in little more memory than its text takes."""

import json
import re
from collections.abc import Iterator
from typing import Any

from lambdamu.core.errors import InputError
from lambdamu.core.files import LARGEST_DOCUMENT_BYTES
from lambdamu.ingest.formats.json_files.values import DECODER, LongList, LongObject, not_json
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
        pieces.append(_NOT_ASCII.sub(lambda found: json.dumps(found[0])[1:-1], piece.decode()))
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
                    return self._packed(self._entries("]")) if opening == "[" else self._object()
                self._window_start = self.position
                self._window = self.text[self.position : self.position + WINDOW_CHARACTERS]
            else:
                self.position = self._window_start + end
                return short

    def _object(self) -> dict[str, Any] | LongObject:
        members = self._packed(self._entries("}"))
        if len(members) > MOST_COLUMNS:
            return LongObject(members)
        hook: Any = DECODER.object_pairs_hook
        record: dict[str, Any] = hook(list(members))
        return record

    def _packed(self, entries: Iterator[Any]) -> LongList:
        packed, batch, batch_start = LongList(), [], self.position
        for entry in entries:
            batch.append(entry)
            if self.position - batch_start > WINDOW_CHARACTERS:
                packed.extend(batch)
                batch, batch_start = [], self.position
        packed.extend(batch)
        return packed

    def _entries(self, closing: str) -> Iterator[Any]:
        """The items of a list, or the keys and values of an object."""
        self.position += 1
        while (following := self.next_character()) != closing:
            if closing == "]":
                yield self.value()
            else:
                self._expect(following == '"', "property name enclosed in double quotes")
                key = self.value()
                self._expect(self.next_character() == ":", "':' delimiter")
                self.position += 1
                yield key, self.value()
            if (following := self.next_character()) != closing:
                self._expect(following == ",", "',' delimiter")
                self.position += 1
                self._expect(self.next_character() != closing, "value")
        self.position += 1

    def _expect(self, is_there: bool, what: str) -> None:
        if not is_there:
            raise json.JSONDecodeError(f"Expecting {what}", self.text, self.position)
