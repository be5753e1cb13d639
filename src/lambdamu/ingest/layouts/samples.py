"""The samples layout: each row is one look at the system."""

from collections.abc import Iterator

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.parallel import in_threads
from lambdamu.ingest.columns.clock import time_columns
from lambdamu.ingest.columns.conditions import Spellings
from lambdamu.ingest.columns.runs import grouping, run_codes
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.layout import Layout, ReadRequest, with_clock_and_state
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rows import row_states, timed_rows
from lambdamu.ingest.layouts.run_tracking import OutOfOrder, RunTracker
from lambdamu.ingest.options import ReadingOptions


def _settle(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    return with_clock_and_state(reading, table, options, time_columns(table))


def _read(request: ReadRequest) -> Iterator[Inspections]:
    """Batch after batch, decoded side by side. Raises OutOfOrder where sorting is needed."""
    table, reading, sort, ledger = request.table, request.reading, request.sort, request.ledger
    head_times = _head_times(table, reading)
    if not sort and _newest_first(head_times) and not reading.run:
        raise OutOfOrder
    tracker, spellings = RunTracker(reading, table.source.name, head_times, ledger), Spellings()
    loads = iter([lambda: table.whole(request.uses)]) if sort else table.loads(request.uses)
    for batch in in_threads(lambda load: _by_run(load(), reading, sort), loads):
        ledger.add(batch.chunk.ledger)
        for name in request.conditions:
            spellings.check(batch.chunk.cells(name), ledger)
        if len(batch.time_s):
            yield tracker.follow(batch)
    tracker.finish()


def _head_times(table: Table, reading: Reading) -> Floats:
    """The first times, run after run, as far as the reading has a use for them."""
    if reading.clock is None or (reading.run and not reading.interval_s):
        return np.zeros(0)
    head = table.head
    if not reading.run:
        return reading.clock.read(head)
    batch = _by_run(head.take(np.arange(head.size), head.arrays), reading, sort=True)
    return np.insert(batch.time_s, batch.run_starts[1:], np.nan)


def _by_run(chunk: Chunk, reading: Reading, sort: bool) -> Inspections:
    """The rows of `chunk` by run, with the clock as the file has it."""
    state = row_states(chunk, reading)
    times = reading.clock.read(chunk) if reading.clock else np.zeros(chunk.size)
    rows = timed_rows(chunk, times, state)
    if sort:
        rows = np.arange(chunk.size) if rows is None else rows
        # Newest first, rows that share a time are in reverse order too.
        rows = rows[::-1] if _newest_first(times[rows]) else rows
        rows = rows[np.argsort(times[rows], kind="stable")]
    codes, names = run_codes(chunk, reading.run, rows)
    order, starts, start_codes = grouping(codes, len(names))
    if order is not None:
        rows = order if rows is None else rows.take(order)
    if rows is not None:
        times, state = times.take(rows), state.take(rows)
    runs = [names[code] for code in start_codes.tolist()]
    return Inspections(runs, starts, times, state, chunk, rows, reading.layout != "samples")


def _newest_first(times: Floats) -> bool:
    """Whether the clock only ever runs backwards."""
    steps = np.diff(times[~np.isnan(times)])
    return bool(np.count_nonzero(steps < 0) > 1 and not (steps > 0).any())


SAMPLES_LAYOUT = Layout(("start", "end", "window", "population"), _settle, _read)
