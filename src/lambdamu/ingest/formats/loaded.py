"""Tables that their format makes us read all at once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np
import pyarrow as pa

from lambdamu.core.errors import InputError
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
_RECORDS_AT_ONCE = 10_000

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
            if isinstance(cells, pa.ChunkedArray)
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
        """From each record with its line or number; only a few are held as records at a time."""
        records, size_bytes = iter(records), 0
        pieces: dict[str, list[pa.Array]] = {name: [] for name in columns}
        lines = [np.zeros(0, np.int64)]
        while batch := list(islice(records, _RECORDS_AT_ONCE)):
            for key in keys_of([pieces, *(record for _, record in batch)], source.name):
                if key not in pieces:
                    pieces[key] = [pa.nulls(len(earlier), pa.string()) for earlier in lines]
                    size_bytes += sum(piece.nbytes for piece in pieces[key])
                pieces[key].append(text_array([record.get(key) for _, record in batch]))
                size_bytes += pieces[key][-1].nbytes
                if size_bytes > LARGEST_TABLE_BYTES:
                    raise InputError(
                        f"makes a table of over {LARGEST_TABLE_BYTES >> 20} MiB.",
                        "Keep the fields that you need, or write it as CSV or Parquet.",
                        source.name,
                    )
            lines.append(np.array([line for line, _ in batch], np.int64))
        arrays = {key: pa.chunked_array(own, pa.string()) for key, own in pieces.items()}
        return cls(source, description, arrays, np.concatenate(lines), ledger)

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


def keys_of(records: Iterable[Record], name: str) -> list[str]:
    """Every field that any record has."""
    keys: Record = {}
    for record in records:
        keys |= record
        if len(keys) > MOST_COLUMNS:
            raise InputError(f"has over {MOST_COLUMNS:,} fields.", "Keep those you need.", name)
    return list(keys)
