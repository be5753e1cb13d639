"""JSON and JSON Lines, with nested fields as dotted names."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.files import LARGEST_DOCUMENT_BYTES
from lambdamu.ingest.formats.table import (
    MOST_COLUMNS,
    Chunk,
    Load,
    LoadedTable,
    Table,
    Use,
    text_array,
)
from lambdamu.ingest.formats.text import BLOCK_BYTES, LONGEST_LINE_BYTES, Block, TextFile
from lambdamu.ingest.ledger import Ledger

DEEPEST_NESTING = 50

Record = dict[str, Any]


def looks_like_json(head: str) -> bool:
    """'[12:00:01] ok' does not."""
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', head) is not None


def json_table(text: TextFile) -> Table:
    """One record on each line, or one document that holds the records."""
    if re.match(r"\s*\{.*\}\s*\n\s*\{", text.head):
        return JsonLinesTable(text)
    name, data = text.source.name, bytearray()
    for piece, _ in text.pieces(BLOCK_BYTES):
        data += piece
        if len(data) > LARGEST_DOCUMENT_BYTES:
            raise InputError("is larger than 256 MiB.", "Write it as JSON Lines.", name)
    found = _records_in(_parse(data, name, 1), name)
    records = [flattened(r, f"{name} record {i}") for i, r in enumerate(found, 1)]
    columns = {key: [r.get(key) for r in records] for key in keys_of(records, name)}
    lines = range(1, len(records) + 1)
    table = LoadedTable(text.source, "JSON" + text.description, columns, lines, text.ledger)
    table.line_word = " record "
    return table


class JsonLinesTable(Table):
    """Read in blocks. The columns are the fields that the first block has."""

    def __init__(self, text: TextFile) -> None:
        self._text, self.source = text, text.source
        self._first = self._records(next(text.blocks()))
        keys = keys_of(self._first[0], text.source.name)
        super().__init__(text.source, keys, "JSON Lines" + text.description)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        for block in self._text.blocks():
            yield partial(self._load, block, names)

    def _head(self) -> Chunk:
        return self._chunk(*self._first, self.own_columns)

    def _load(self, block: Block, names: list[str]) -> Chunk:
        records, lines, ledger = self._records(block)
        if late := set(keys_of(records, self.source.name)) - set(self.own_columns):
            ledger.note(
                "late_fields",
                f"{self.source.name} has fields that its first 4 MiB lack, and they are not read: "
                f"{listed(sorted(late))}. Put them in the first record, as null.",
            )
        ledger.add(self._text.ledger)
        chunk = self._chunk(records, lines, ledger, names)
        chunk.share_done = block.share_done
        return chunk

    def _chunk(
        self, records: list[Record], lines: list[int], ledger: Ledger, names: list[str]
    ) -> Chunk:
        arrays = {name: text_array(r.get(name) for r in records) for name in names}
        return Chunk(self, arrays, len(records), np.array(lines, np.int64), ledger)

    def _records(self, block: Block) -> tuple[list[Record], list[int], Ledger]:
        records, lines, ledger = [], [], Ledger()
        rows = block.data.removesuffix(b"\n").split(b"\n")
        for line, row in enumerate(rows, block.first_line):
            if len(row) > LONGEST_LINE_BYTES:
                raise self._text.line_too_long(line)
            if not row.strip():
                ledger.skip("blank_rows", self.place(line))
                continue
            try:
                records.append(flattened(_parse(row, self.source.name, line), self.place(line)))
                lines.append(line)
            except InputError:
                if row is not rows[-1] or block.data.endswith(b"\n"):
                    raise
                ledger.skip("cut_off_rows", self.place(line))
        return records, lines, ledger


def flattened(record: Any, place: str, prefix: str = "", depth: int = 0) -> Record:
    """`record` with dotted names for nested fields, and lists as text."""
    if isinstance(record, list) and not prefix:
        record = {f"column_{i}": value for i, value in enumerate(record, 1)}
    if not isinstance(record, dict):
        raise InputError(f"{quoted(record)} is not a record.", 'Write {"time": 0, ...}.', place)
    if depth > DEEPEST_NESTING:
        raise _too_deep(place)
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, place, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return flat


def keys_of(records: Iterable[Record], name: str) -> list[str]:
    """Every field that any record has."""
    keys: Record = {}
    for record in records:
        keys |= record
        if len(keys) > MOST_COLUMNS:
            raise InputError(f"has over {MOST_COLUMNS:,} fields.", "Keep those you need.", name)
    return list(keys)


def _too_deep(place: str) -> InputError:
    return InputError(f"is nested more than {DEEPEST_NESTING} deep.", "Flatten it.", place)


def _parse(data: bytes | bytearray, name: str, first_line: int) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> Record:
        record = dict(pairs)
        if len(record) < len(pairs):
            raise ValueError("a record has the same field twice")
        return record

    try:
        return json.loads(data, object_pairs_hook=once_each)
    except RecursionError:
        raise _too_deep(f"{name}:{first_line}") from None
    except ValueError as error:
        raise InputError(
            f"is not valid JSON: {getattr(error, 'msg', error)}.",
            "Check the quotes, commas and brackets there.",
            f"{name}:{first_line + getattr(error, 'lineno', 1) - 1}",
        ) from None


def _records_in(document: Any, name: str) -> list[Any]:
    if isinstance(document, list):
        return document
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    if {"columns", "data"} <= set(lists):
        return [dict(zip(map(str, lists["columns"]), r, strict=False)) for r in lists["data"]]
    tables = [key for key, rows in lists.items() if rows and isinstance(rows[0], dict)]
    shared = {key: value for key, value in document.items() if key not in lists}
    if len(tables) == 1:
        return [shared | row if isinstance(row, dict) else row for row in lists[tables[0]]]
    if not tables and len({len(values) for values in lists.values()}) == 1:
        rows = zip(*lists.values(), strict=True)
        return [shared | dict(zip(lists, row, strict=True)) for row in rows]
    if lists:
        raise InputError(
            f"has several lists that could be the log: {listed(lists)}.", "Keep one.", name
        )
    # pandas writes {column: {row: value}} unless told otherwise.
    if document and all(isinstance(v, dict) and "0" in v for v in document.values()):
        first = next(iter(document.values()))
        return [{key: column.get(row) for key, column in document.items()} for row in first]
    return [document]
