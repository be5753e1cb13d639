"""Tables that their format makes us read through before any row is used."""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Ints
from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.loaded.spool import Spool, SpooledColumn
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    EXAMINED_ROWS,
    MOST_COLUMNS,
    Chunk,
    Load,
    Table,
    Use,
    single,
    text_array,
)
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.source import Source

LARGEST_TABLE_BYTES = 768 << 20
RECORDS_AT_ONCE = 10_000
_EMPTY_CELL_BYTES = 4

Record = dict[str, Any]


class LoadedTable(Table):
    """Its cells are text, whatever the file's own types."""

    def __init__(
        self,
        source: Source,
        description: str,
        columns: Mapping[str, Any],
        lines: Any,
        ledger: Ledger,
    ) -> None:
        super().__init__(source, list(columns), description)
        self._columns = {
            name: cells
            if isinstance(cells, pa.ChunkedArray | SpooledColumn)
            else pa.chunked_array([text_array(cells)])
            for name, cells in columns.items()
        }
        self._lines, self._ledger = np.asarray(lines, np.int64), ledger
        self.damaged_lines: Sequence[int] = ()

    @classmethod
    def of_records(
        cls,
        source: Source,
        description: str,
        records: Iterable[tuple[int, Record]],
        ledger: Ledger,
        columns: Sequence[str] = (),
    ) -> Self:
        """From each record with its line or number."""
        cells, lines = spooled_columns(records, source.name, columns, LARGEST_TABLE_BYTES)
        return cls(source, description, cells, lines, ledger)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        for first in range(0, max(len(self._lines), 1), BATCH_ROWS):
            yield partial(self._load, names, first)

    def _head(self) -> Chunk:
        return self._chunk(self.own_columns, 0, EXAMINED_ROWS)

    def _load(self, names: list[str], first: int) -> Chunk:
        chunk = self._chunk(names, first, BATCH_ROWS)
        if first == 0:
            chunk.ledger.add(self._ledger)
            chunk.damaged_lines = self.damaged_lines
        return chunk

    def _chunk(self, names: list[str], first: int, most: int) -> Chunk:
        lines = self._lines[first : first + most]
        arrays = {name: single(self._columns[name].slice(first, most)) for name in names}
        return Chunk(self, arrays, len(lines), lines)


def spooled_columns(
    records: Iterable[tuple[int, Record]], name: str, known: Sequence[str], most_bytes: float
) -> tuple[dict[str, SpooledColumn], Ints]:
    """Each field, those `known` first, and the lines. Only a few records are held at a time."""
    records, spool, size_bytes = iter(records), Spool(), 0
    columns, lines = {key: SpooledColumn(spool) for key in known}, array("q")
    while batch := list(islice(records, RECORDS_AT_ONCE)):
        for key in keys_of([columns, *(record for _, record in batch)], name):
            if key not in columns:
                columns[key] = SpooledColumn(spool, len(lines))
                size_bytes += _EMPTY_CELL_BYTES * len(lines)
            columns[key].append(cells := text_array([record.get(key) for _, record in batch]))
            if (size_bytes := size_bytes + cells.nbytes) > most_bytes:
                raise InputError(
                    f"makes a table of over {most_bytes / 2**20:.0f} MiB.",
                    "Keep the fields that you need, or write it as CSV or Parquet.",
                    name,
                )
        lines.extend(line for line, _ in batch)
    return columns, np.asarray(lines, np.int64)


def keys_of(records: Iterable[Record], name: str) -> list[str]:
    """Every field that any record has."""
    keys: Record = {}
    for record in records:
        keys |= record
        if len(keys) > MOST_COLUMNS:
            raise InputError(f"has over {MOST_COLUMNS:,} fields.", "Keep those you need.", name)
    return list(keys)
