"""Reading many small logs of samples as one batch of inspections.

A batch of a few thousand rows costs mostly its fixed number of calls, and a campaign has thousands
of such logs. So the rows of *like* logs, which have equal readings, are joined before they are
judged, timed and grouped into runs. Each log still has its reading established, and its samples
checked, by itself.

Whatever is out of the ordinary raises `NeedsReadingAlone`. Only `Log.read` sorts a log, begins new
runs where a clock starts again, or refuses a row, so joining logs never changes the outcome.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Ints
from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.wall_clock import NeedsAllRows, refuse_doubled_hour
from lambdamu.ingest.formats.arrow_arrays import from_numpy, from_texts
from lambdamu.ingest.formats.table import BATCH_ROWS, Chunk, Load, Table, Use
from lambdamu.ingest.inspections import Inspections, OutOfOrder
from lambdamu.ingest.layouts.reading import ReadRequest
from lambdamu.ingest.layouts.samples import read_samples
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import Log
from lambdamu.ingest.readings.sample_checks import check_whole_log

# The column of the joined rows that has the position of each row's log. No header has a zero byte.
_LOG = "\0log"
_POSITION_DIGITS = 6
# Small files may unpack to more rows than should be in memory at once.
_MOST_ROWS = 4 * BATCH_ROWS


class NeedsReadingAlone(Exception):
    """Some log among like ones has to be read by itself."""


class JoinedLogs(NamedTuple):
    """The inspections of like logs, the position of each run's log among them, and their ledger."""

    batch: Inspections
    log_of_run: Ints
    ledger: Ledger


def likeness(log: Log) -> tuple[object, ...] | None:
    """A value that is equal for logs that can be joined, or None for a log that cannot be."""
    table, reading = log.table, log.reading
    # With --interval, a clock's tick is taken from each log's first rows.
    has_a_tick = reading.clock and reading.interval_s
    are_plain_samples = reading.layout == "samples" and not log.options.skip_bad_rows
    if has_a_tick or not (table.is_joinable and are_plain_samples):
        return None
    form = type(table), table.columns, table.decimal
    return reading, form, type(log), log.uses(()), bool(log.campaign_and_detector())


def read_joined(logs: Sequence[Log], conditions: Sequence[str]) -> JoinedLogs:
    """The inspections of `logs`, which have one `likeness`, with the columns of `conditions`."""
    try:
        return _read_joined(logs, conditions)
    except (InputError, OutOfOrder, NeedsAllRows, pa.ArrowException):
        raise NeedsReadingAlone from None


def _read_joined(logs: Sequence[Log], conditions: Sequence[str]) -> JoinedLogs:
    reading, options = logs[0].reading, logs[0].options
    uses = logs[0].uses(conditions)
    chunks: list[Chunk] = []
    rows = 0
    for log in logs:
        of_log = []
        # As text, the chunks have one type in whichever way each is decoded.
        for load in log.table.loads(dict.fromkeys(uses, "text")):
            of_log.append(load())
            rows += of_log[-1].size
            if rows > _MOST_ROWS:
                raise NeedsReadingAlone
        chunks.append(log.table.joined(of_log))
    table = _JoinedTable(chunks)
    by_log = replace(reading, run=(_LOG, *reading.run))
    request = ReadRequest(table, by_log, options, uses, conditions)
    batches = list(read_samples(request))
    if not batches:
        raise NeedsReadingAlone
    (batch,) = batches

    log_of_run = np.array([int(run[:_POSITION_DIGITS]) for run in batch.runs], np.int32)
    runs = [
        run[_POSITION_DIGITS + 1 :] or f"{logs[position].table.source.name}#1"
        for run, position in zip(batch.runs, log_of_run.tolist(), strict=True)
    ]
    batch = replace(batch, runs=runs)
    lines = []
    for log, inspections in zip(logs, _split(batch, log_of_run, table), strict=True):
        lines.append(inspections.lines_of(np.arange(len(inspections.time_s))))
        if reading.clock and reading.clock.lacks_a_zone:
            refuse_doubled_hour(inspections.time_s, inspections.place)
        if not log.stored:
            check_whole_log(inspections, ReadRequest(log.table, reading, options, uses))
        log.complete_ledger(request.ledger)
    return JoinedLogs(replace(batch, lines=np.concatenate(lines)), log_of_run, request.ledger)


def _split(batch: Inspections, log_of_run: Ints, table: "_JoinedTable") -> Iterator[Inspections]:
    """The inspections of each log in `batch`, as that log alone would have given them."""
    first_runs = np.searchsorted(log_of_run, np.arange(len(table.chunks) + 1)).tolist()
    run_starts = np.append(batch.run_starts, len(batch.time_s))
    for position, (first_run, end_run) in enumerate(pairwise(first_runs)):
        if first_run == end_run:  # no row has a time
            raise NeedsReadingAlone
        own = slice(run_starts[first_run], run_starts[end_run])
        yield Inspections(
            runs=batch.runs[first_run:end_run],
            run_starts=run_starts[first_run:end_run] - own.start,
            time_s=batch.time_s[own],
            state=batch.state[own],
            chunk=table.chunks[position],
            rows=None if batch.rows is None else batch.rows[own] - table.rows_before[position],
        )


class _JoinedTable(Table):
    """The rows of several tables, given as one chunk of each. A row's line is its position."""

    def __init__(self, chunks: Sequence[Chunk]) -> None:
        first = chunks[0].table
        super().__init__(first.source, first.file_columns, first.description)
        self.decimal, self.stored = first.decimal, first.stored
        self.chunks = chunks
        self.rows_before = [0, *accumulate(chunk.size for chunk in chunks)]

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        yield lambda: self._rows(uses)

    def place(self, line: int) -> str:
        position = int(np.searchsorted(self.rows_before, line, side="right")) - 1
        return self.chunks[position].place(line - self.rows_before[position])

    def _rows(self, uses: Mapping[str, Use]) -> Chunk:
        chunks, rows = self.chunks, self.joined(self.chunks)
        arrays = dict(rows.arrays)
        arrays[_LOG] = self._by_log([f"{i:0{_POSITION_DIGITS}}" for i in range(len(chunks))])
        # A condition that is in no column and no path is empty, as `Chunk.cells` has it.
        for name in (uses.keys() - arrays.keys()) & self.source.constants.keys():
            arrays[name] = self._by_log([chunk.table.source.constants[name] for chunk in chunks])
        return Chunk(self, arrays, rows.size, 0, rows.ledger)

    def _by_log(self, texts: Sequence[str]) -> pa.Array:
        """A column that has, in each row, the text for that row's log."""
        distinct, codes = np.unique(texts, return_inverse=True)
        indices = from_numpy(np.repeat(codes.astype(np.int16), np.diff(self.rows_before)))
        return pa.DictionaryArray.from_arrays(indices, from_texts(distinct.tolist()))
