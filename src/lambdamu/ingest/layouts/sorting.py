"""Putting samples in the order of run and time, where they are too many to do that in memory.

The rows are written to a temporary Parquet file, with their run and time as keys. DuckDB sorts that
file, and the rows come back as chunks, which are then read like those of any sorted log.
"""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import refusing
from lambdamu.core.files import no_temporary_space
from lambdamu.core.parallel import cores, in_threads, report_progress
from lambdamu.ingest.columns.runs import run_codes
from lambdamu.ingest.columns.wall_clock import NeedsAllRows, batch_times, unbroken_times
from lambdamu.ingest.formats.arrow_arrays import as_numpy, from_numpy
from lambdamu.ingest.formats.table import BATCH_ROWS, Chunk, Table
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.ledger import Ledger

MOST_ROWS_IN_MEMORY = 3_000_000
# The limits on DuckDB's memory, which are tried in turn.
_SORTING_MEMORY = ("500MB", "2GB", "8GB")
# Each thread holds its share of the memory.
_SORTING_THREADS = 2
# The first columns of the temporary file. A position counts the rows of the whole table.
_KEYS = ("run", "time", "position", "line")


@dataclass
class Direction:
    """How often a clock steps back and forward from row to row, over one or more batches."""

    back: int = 0
    forward: int = 0
    _last_s: Floats = field(default_factory=lambda: np.zeros(0))

    def count_steps(self, times_s: Floats) -> "Direction":
        """Add the steps up to the last of `times_s`, and return this object."""
        times_s = np.append(self._last_s, times_s[~np.isnan(times_s)])
        steps_s = np.diff(times_s)
        self._last_s = times_s[-1:]
        self.back += int(np.count_nonzero(steps_s < 0))
        self.forward += int(np.count_nonzero(steps_s > 0))
        return self

    @property
    def is_newest_first(self) -> bool:
        """Whether the clock runs backwards throughout, but for one leap forward at most."""
        # Times of day leap forward at midnight, and local times when summer time ends.
        leaps_once = self.forward == 1 and self.back > 2
        return self.back > 1 and (self.forward == 0 or leaps_once)


def sorted_on_disk(table: Table, names: Iterable[str], reading: Reading) -> Iterator[Chunk]:
    """The columns `names` of `table` as chunks, in the order of run and time.

    Raises NeedsAllRows, before the first chunk, if the table can only be sorted in memory.
    """
    with tempfile.TemporaryDirectory(prefix="lambdamu-") as folder:
        unsorted = _UnsortedFile(table, reading, Path(folder, "rows.parquet"))
        loads = table.loads(dict.fromkeys(names, "text"))
        with refusing(no_temporary_space, OSError):
            unsorted.write(in_threads(lambda load: load(), loads))
        # Newest first, rows that share a time are in reverse order too.
        ties = "DESC" if unsorted.direction.is_newest_first else "ASC"
        yield from unsorted.as_chunks(_sorted_rows(unsorted.path, f"run, time, position {ties}"))


def _sorted_rows(path: Path, order: str) -> Iterator[pa.RecordBatch]:
    """The rows of the Parquet file at `path`, sorted by the SQL clause `order`.

    Wide or very many rows need more memory, so a sort that fails is tried again with more. No two
    rows tie in `order`, so the new attempt can go on where the last one ended.
    """
    import duckdb

    rows_yielded = 0
    for memory in _SORTING_MEMORY:
        settings: dict[str, Any] = {
            "memory_limit": memory,
            "temp_directory": str(path.parent),
            "threads": min(cores(), _SORTING_THREADS),
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=settings) as engine:
                engine.execute("SET enable_progress_bar = false")
                rows = engine.read_parquet(str(path)).order(order)
                rows_seen = 0
                for batch in rows.to_arrow_reader(BATCH_ROWS):
                    rows_seen += len(batch)
                    if rows_seen > rows_yielded:
                        yield batch.slice(len(batch) - (rows_seen - rows_yielded))
                        rows_yielded = rows_seen
            return
        # While it streams, all that DuckDB raises arrives as Arrow's OSError.
        except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
            if memory == _SORTING_MEMORY[-1]:
                raise no_temporary_space(error) from None


class _UnsortedFile:
    """The temporary file, and what has to be known of its rows when they come back."""

    def __init__(self, table: Table, reading: Reading, path: Path) -> None:
        self._table, self._reading, self.path = table, reading, path
        self.direction, self._ledger = Direction(), Ledger()
        self._types: dict[str, pa.DataType] = {}
        self._runs: dict[str, int] = {}
        # The time and line of each run's latest row, for clocks that may be put back.
        self._latest: dict[int, tuple[float, int]] = {}
        self._rows = 0

    def write(self, chunks: Iterable[Chunk]) -> None:
        """Write all `chunks` to the file, with their keys."""
        writer = None
        with ExitStack() as open_file:
            for chunk in chunks:
                if chunk.size:
                    report_progress("Sorting", chunk.share_done)
                    rows = self._with_keys(chunk)
                    if writer is None:
                        writer = pq.ParquetWriter(self.path, rows.schema, use_dictionary=False)
                        open_file.callback(writer.close)
                    writer.write_table(rows, row_group_size=BATCH_ROWS // 4)
                self._ledger.add(chunk.ledger)

    def as_chunks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Chunk]:
        """Turn the file's rows back into chunks. The first accounts for lines that gave no row."""
        rows_done = 0
        for batch in batches:
            stored = batch.columns[len(_KEYS) :]
            arrays = {
                name: pa.nulls(len(batch)) if pa.types.is_null(kind) else array.cast(kind)
                for (name, kind), array in zip(self._types.items(), stored, strict=True)
            }
            chunk = Chunk(self._table, arrays, len(batch), as_numpy(batch["line"]))
            if rows_done == 0:
                chunk.ledger = self._ledger
            rows_done += len(batch)
            chunk.positions = as_numpy(batch["position"])
            chunk.share_done = rows_done / self._rows
            yield chunk

    def _with_keys(self, chunk: Chunk) -> pa.Table:
        """The rows of `chunk` as the file holds them: the keys first, and then the columns."""
        clock = self._reading.clock
        # Which day a time of day is on can depend on the order of all rows.
        if clock is None or clock.wraps or clock.date_columns:
            raise NeedsAllRows
        times_s = batch_times(clock, chunk)
        timed = np.flatnonzero(~np.isnan(times_s))
        run = np.full(chunk.size, -1, np.int32)
        codes, names = run_codes(chunk, self._reading.run, timed)
        run[timed] = np.array([self._runs.setdefault(n, len(self._runs)) for n in names])[codes]
        lines = chunk.line_numbers()
        if clock.lacks_a_zone:
            self._refuse_repeated_hour(run[timed], times_s[timed], lines[timed])
        self.direction.count_steps(times_s)
        keys: list[Any] = [run, times_s, self._rows + np.arange(chunk.size), lines]
        self._rows += chunk.size
        columns = dict(zip(_KEYS, map(from_numpy, keys), strict=True))
        for number, (name, array) in enumerate(chunk.arrays.items()):
            array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
            kind = self._types.setdefault(name, array.type)
            columns[f"c{number}"] = array.cast(kind).cast(_lossless_type(kind))
        return pa.table(columns)

    def _refuse_repeated_hour(self, run: Ints, times_s: Floats, lines: Ints) -> None:
        """Refuse a clock that is put back, as `unbroken_times` would if it had all rows at once.

        Each run's latest row is put before these rows, so that the step from it is checked too.
        """
        if known_runs := [number for number in np.unique(run).tolist() if number in self._latest]:
            latest_s, latest_lines = zip(*(self._latest[n] for n in known_runs), strict=True)
            run = np.append(known_runs, run)
            times_s, lines = np.append(latest_s, times_s), np.append(latest_lines, lines)
        assert self._reading.clock
        unbroken_times(self._reading.clock, Chunk(self._table, {}, len(run), lines), times_s, run)
        last = len(run) - 1 - np.unique(run[::-1], return_index=True)[1]
        self._latest |= {int(run[i]): (times_s[i], lines[i]) for i in last}


def _lossless_type(kind: pa.DataType) -> pa.DataType:
    """The type in which a column of this `kind` comes back from DuckDB with every digit."""
    if pa.types.is_nested(kind):
        raise NeedsAllRows
    if pa.types.is_temporal(kind):
        return pa.int64() if kind.bit_width == 64 else pa.int32()
    return pa.int8() if pa.types.is_null(kind) else kind
