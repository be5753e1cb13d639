"""Tables that are read through before any row is used. Large ones wait in a temporary file."""

import tempfile
import weakref
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, refusing
from lambdamu.core.files import no_temporary_space
from lambdamu.ingest.formats.silence import Silence
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    EXAMINED_ROWS,
    Chunk,
    Load,
    Table,
    Use,
    refuse_too_many,
    single,
    text_array,
)
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.source import Source

RECORDS_AT_ONCE = 10_000
_IN_MEMORY_BYTES = 32 << 20
_SCHEMA = pa.schema({"cells": pa.string()})

Record = dict[str, Any]


class LoadedTable(Table):
    """Records, each with its line or number. The cells are text, whatever the file's own types."""

    def __init__(
        self,
        source: Source,
        description: str,
        records: Iterable[tuple[int, Record]],
        ledger: Ledger,
        first_columns: Sequence[str] = (),
        most_bytes: float = 768 << 20,
    ) -> None:
        # For each field and each batch of records that has it: its place in the Arrow file.
        self._pieces = defaultdict[str, dict[int, int]](dict, {name: {} for name in first_columns})
        self._most_bytes = most_bytes
        file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, file.close)
        packing = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        new_file = partial(pa.ipc.new_file, file, _SCHEMA, options=packing)
        with refusing(no_temporary_space, OSError), new_file() as writer:
            self.lines = self._write(iter(records), writer, source.name)
        super().__init__(source, list(self._pieces), description)
        self._file, self._ledger = pa.ipc.open_file(file), ledger
        # The record behind each row. A silent row has only the labels of its record.
        self._records, self._is_silent = np.arange(len(self.lines)), np.zeros(len(self.lines), bool)
        self._times_s: Floats | None = None
        self._labels: Collection[str] = ()

    def set_times(self, times_s: Floats, silence: Silence, labels: Collection[str]) -> None:
        """Fill the column `time`, and add a row with only the `labels` for each silent tick."""
        at = silence.after_row + 1
        self._times_s, self._labels = np.insert(times_s, at, silence.time_s), labels
        self._records = np.insert(self._records, at, silence.after_row)
        self._is_silent = np.insert(self._is_silent, at, True)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        for first in range(0, max(len(self._records), 1), BATCH_ROWS):
            yield partial(self._load, names, first)

    def _head(self) -> Chunk:
        return self._chunk(self.own_columns, slice(EXAMINED_ROWS))

    def _load(self, names: list[str], first: int) -> Chunk:
        chunk = self._chunk(names, slice(first, first + BATCH_ROWS))
        if first == 0:
            chunk.ledger.add(self._ledger)
        return chunk

    def _chunk(self, names: list[str], rows: slice) -> Chunk:
        lines = self.lines[self._records[rows]]
        return Chunk(self, {name: self._cells(name, rows) for name in names}, len(lines), lines)

    def _cells(self, name: str, rows: slice) -> pa.Array:
        if name == "time" and self._times_s is not None:
            return pa.array(self._times_s[rows], mask=np.isnan(self._times_s[rows]))
        if not len(records := self._records[rows]):
            return text_array([])
        first, last = records[[0, -1]] // RECORDS_AT_ONCE
        pieces = [
            self._file.get_batch(self._pieces[name][batch])["cells"]
            if batch in self._pieces[name]
            else pa.nulls(RECORDS_AT_ONCE, pa.string())
            for batch in range(first, last + 1)
        ]
        is_empty = None if name in self._labels else self._is_silent[rows]
        wanted = pa.array(records - first * RECORDS_AT_ONCE, mask=is_empty)
        return single(pa.chunked_array(pieces)).take(wanted)

    def _write(self, records: Iterator[tuple[int, Record]], writer: Any, file_name: str) -> Ints:
        """Write each field of each batch of records, and return the records' lines."""
        lines, pieces, size_bytes = array("q"), 0, 0
        while batch := list(islice(records, RECORDS_AT_ONCE)):
            fields: Record = dict(self._pieces)
            for _, record in batch:
                fields |= record
            refuse_too_many(fields, file_name)
            for name in fields:
                cells = text_array([record.get(name) for _, record in batch])
                writer.write_batch(pa.record_batch([cells], _SCHEMA))
                self._pieces[name][len(lines) // RECORDS_AT_ONCE], pieces = pieces, pieces + 1
                if (size_bytes := size_bytes + cells.nbytes) > self._most_bytes:
                    raise InputError(
                        f"makes a table of over {self._most_bytes / 2**20:.0f} MiB.",
                        "Keep the fields that you need, or write it as CSV or Parquet.",
                        file_name,
                    )
            lines.extend(line for line, _ in batch)
        return np.asarray(lines, np.int64)
