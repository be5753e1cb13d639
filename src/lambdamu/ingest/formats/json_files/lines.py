"""JSON Lines: one record on each line."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from lambdamu.core.errors import InputError, listed
from lambdamu.ingest.formats.json_files.values import DECODER, flattened, not_json
from lambdamu.ingest.formats.loaded import Record, keys_of
from lambdamu.ingest.formats.table import Chunk, Load, Table, Use, text_array
from lambdamu.ingest.formats.text import LONGEST_LINE_BYTES, ZERO_BYTES, Block, TextFile
from lambdamu.ingest.ledger import Ledger


class _Records(NamedTuple):
    """The records of a block with their lines, and the account of its other lines."""

    records: list[Record]
    lines: list[int]
    ledger: Ledger
    damaged_lines: list[int]


class JsonLinesTable(Table):
    """Read in blocks. The columns are the fields that the first block has."""

    def __init__(self, text: TextFile) -> None:
        self._text, self.source = text, text.source
        self._first = self._records(next(text.blocks()))
        keys = keys_of(self._first.records, text.source.name)
        super().__init__(text.source, keys, "JSON Lines" + text.description)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        for block in self._text.blocks():
            yield partial(self._load, block, names)

    def _head(self) -> Chunk:
        return self._chunk(self._first, self.own_columns)

    def _load(self, block: Block, names: list[str]) -> Chunk:
        found = self._first if block.first_line == 1 else self._records(block)
        chunk = self._chunk(found, names)
        if late := set(keys_of(found.records, self.source.name)) - set(self.own_columns):
            chunk.ledger.note(
                "late_fields",
                f"{self.source.name} has fields that its first 4 MiB lack, and they are not read: "
                f"{listed(sorted(late))}. Put them in the first record, as null.",
            )
        chunk.share_done = block.share_done
        return chunk

    def _chunk(self, found: _Records, names: list[str]) -> Chunk:
        arrays = {name: text_array(r.get(name) for r in found.records) for name in names}
        lines = np.array(found.lines, np.int64)
        chunk = Chunk(self, arrays, len(lines), lines, damaged_lines=found.damaged_lines)
        chunk.ledger.add(found.ledger)
        return chunk

    def _records(self, block: Block) -> _Records:
        found = _Records([], [], Ledger(), [])
        rows = block.data.removesuffix(b"\n").split(b"\n")
        for line, row in enumerate(rows, block.first_line):
            if len(row) > LONGEST_LINE_BYTES:
                raise self._text.line_too_long(line)
            if not row.strip():
                found.ledger.skip("blank_rows", self.place(line))
                continue
            try:
                found.records.append(_record(row))
                found.lines.append(line)
            except InputError as error:
                if row is rows[-1] and not block.data.endswith(b"\n"):
                    found.ledger.skip("cut_off_rows", self.place(line))
                else:
                    self._text.skip_damaged(error, line, found.ledger)
                    found.damaged_lines.append(line)
        return found


def _record(line: bytes) -> Record:
    if b"\0" in line:
        raise ZERO_BYTES.at("")
    try:
        return flattened(DECODER.decode(line.decode()))
    except (ValueError, RecursionError) as error:
        raise not_json(error, "") from None
