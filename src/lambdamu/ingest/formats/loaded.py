"""The table for formats that must be read through before any row is used.

In JSON, workbooks, blocks of keys and values, and ROS bags, the last record may still bring a new
column. So all records are first written, column by column, to a compressed Arrow file. That file
is in memory while it is small, and otherwise temporary on disk.
"""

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
from lambdamu.ingest.formats.arrow_arrays import contiguous, text_array
from lambdamu.ingest.formats.silence import Silence
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    EXAMINED_ROWS,
    Chunk,
    Load,
    Table,
    Use,
    refuse_too_many_columns,
)
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.source import Source

# The Arrow file has one entry for each column of each page of this many records.
RECORDS_PER_PAGE = 10_000
_IN_MEMORY_BYTES = 32 << 20
_SCHEMA = pa.schema({"cells": pa.string()})

Record = dict[str, Any]


class LoadedTable(Table):
    """A table of `records`, each of which comes with its line or number in the file.

    The columns are `first_columns` and every field that any record has. All cells are text,
    whatever types the file has. The `ledger` may be filled while the records are produced.
    """

    def __init__(
        self,
        source: Source,
        description: str,
        records: Iterable[tuple[int, Record]],
        ledger: Ledger,
        first_columns: Sequence[str] = (),
        most_bytes: float = 768 << 20,
    ) -> None:
        # By column and page: the number of the entry in the Arrow file.
        self._entries = defaultdict[str, dict[int, int]](dict, {name: {} for name in first_columns})
        file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, file.close)
        compression = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with (
            refusing(no_temporary_space, OSError),
            pa.ipc.new_file(file, _SCHEMA, options=compression) as writer,
        ):
            self.lines = self._write(iter(records), writer, most_bytes, source.name)
        super().__init__(source, list(self._entries), description)
        self._file = pa.ipc.open_file(file)
        self._ledger = ledger
        # Each row is one record, until `set_times` adds silent rows.
        self._record_of_row = np.arange(len(self.lines))
        self._is_silent = np.zeros(len(self.lines), bool)
        self._times_s: Floats | None = None
        self._kept_in_silence: Collection[str] = ()

    def set_times(self, times_s: Floats, silence: Silence, labels: Collection[str]) -> None:
        """Fill the column `time`, and add a row for each sample that `silence` says is missing.

        Such a silent row repeats the columns `labels` of the record before it, and is otherwise
        empty.
        """
        positions = silence.after_row + 1
        self._times_s = np.insert(times_s, positions, silence.time_s)
        self._record_of_row = np.insert(self._record_of_row, positions, silence.after_row)
        self._is_silent = np.insert(self._is_silent, positions, True)
        self._kept_in_silence = labels

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.file_columns]
        for first_row in range(0, max(len(self._record_of_row), 1), BATCH_ROWS):
            yield partial(self._load, names, first_row)

    def _head(self) -> Chunk:
        return self._chunk(self.file_columns, slice(EXAMINED_ROWS))

    def _load(self, names: list[str], first_row: int) -> Chunk:
        chunk = self._chunk(names, slice(first_row, first_row + BATCH_ROWS))
        if first_row == 0:
            chunk.ledger.add(self._ledger)
        return chunk

    def _chunk(self, names: list[str], rows: slice) -> Chunk:
        lines = self.lines[self._record_of_row[rows]]
        return Chunk(self, {name: self._column(name, rows) for name in names}, len(lines), lines)

    def _column(self, name: str, rows: slice) -> pa.Array:
        if name == "time" and self._times_s is not None:
            return pa.array(self._times_s[rows], mask=np.isnan(self._times_s[rows]))
        records = self._record_of_row[rows]
        if not len(records):
            return text_array([])
        first_page, last_page = records[[0, -1]] // RECORDS_PER_PAGE
        pages = [self._page(name, page) for page in range(first_page, last_page + 1)]
        is_empty = None if name in self._kept_in_silence else self._is_silent[rows]
        indices = pa.array(records - first_page * RECORDS_PER_PAGE, mask=is_empty)
        return contiguous(pa.chunked_array(pages)).take(indices)

    def _page(self, name: str, page: int) -> pa.Array:
        """A column's cells in one page. They are null if none of its records has the column."""
        if page in self._entries[name]:
            return self._file.get_batch(self._entries[name][page])["cells"]
        return pa.nulls(RECORDS_PER_PAGE, pa.string())

    def _write(
        self, records: Iterator[tuple[int, Record]], writer: Any, most_bytes: float, file_name: str
    ) -> Ints:
        """Write the records to the Arrow file page by page, and return their lines."""
        lines = array("q")
        entry = size_bytes = 0
        while page := list(islice(records, RECORDS_PER_PAGE)):
            # Only the keys matter: the page's columns, in the order in which they first occur.
            columns: Record = {}
            for _, record in page:
                columns |= record
            refuse_too_many_columns(self._entries.keys() | columns, file_name)
            for name in columns:
                cells = text_array([record.get(name) for _, record in page])
                writer.write_batch(pa.record_batch([cells], _SCHEMA))
                self._entries[name][len(lines) // RECORDS_PER_PAGE] = entry
                entry += 1
                size_bytes += cells.nbytes
                if size_bytes > most_bytes:
                    raise InputError(
                        f"makes a table of over {most_bytes / 2**20:.0f} MiB.",
                        "Keep the fields that you need, or write it as CSV or Parquet.",
                        file_name,
                    )
            lines.extend(line for line, _ in page)
        return np.asarray(lines, np.int64)
