"""The samples layout: each row is one look at the system."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.parallel import in_threads
from lambdamu.ingest.columns.conditions import note_spellings
from lambdamu.ingest.columns.runs import grouping, run_codes, runs_of_rows
from lambdamu.ingest.columns.wall_clock import NeedsAllRows, batch_times, unbroken_times
from lambdamu.ingest.formats.table import Chunk, Load, Table
from lambdamu.ingest.inspections import Inspections, OutOfOrder
from lambdamu.ingest.layouts import sorting
from lambdamu.ingest.layouts.breaks import DamagedLines
from lambdamu.ingest.layouts.layout import Layout, ReadRequest, with_clock_and_state
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rows import count_filter_trips, row_states, timed_rows
from lambdamu.ingest.layouts.run_tracking import RunTracker
from lambdamu.ingest.layouts.sorting import Direction, sorted_on_disk
from lambdamu.ingest.vocabulary import names_a_release


def read_rows(request: ReadRequest, at_once: bool = False) -> Iterator[Inspections]:
    """Batch after batch, decoded side by side. Raises OutOfOrder where sorting is needed."""
    table, reading, sort, ledger = request.table, request.reading, request.sort, request.ledger
    head_times = _head_times(table, reading)
    if not sort and not reading.run and _newest_first(head_times):
        raise OutOfOrder
    tracker, damage = RunTracker(request, head_times), DamagedLines()
    # Compared as a number, release 1.10 is 1.1.
    filters = reading.where.uses if reading.where else {}
    releases = [name for name, use in filters.items() if use != "label" and names_a_release(name)]

    def decoded(numbered: tuple[int, Load]) -> Inspections:
        chunk = numbered[1]()
        chunk.number = numbered[0]
        return _by_run(chunk, reading, sort=False)

    if at_once:
        batches = iter([_by_run(table.whole(request.uses), reading, sort)])
    elif sort:
        batches = _sorted(request)
    else:
        batches = in_threads(decoded, enumerate(table.loads(request.uses)))
    for batch in batches:
        ledger.add(batch.chunk.ledger)
        for name in (*request.conditions, *releases):
            note_spellings(batch.chunk.cells(name), ledger)
        batch = tracker.follow(batch) if len(batch.time_s) else batch
        batch = damage.with_breaks(batch) if request.options.skip_bad_rows else batch
        if len(batch.time_s):
            yield batch
    tracker.finish()


def _sorted(request: ReadRequest) -> Iterator[Inspections]:
    """As one batch; or, if that is too large and the clock allows it, sorted on disk."""
    table, reading = request.table, request.reading
    whole: Chunk | None = table.whole(request.uses, sorting.MOST_ROWS_IN_MEMORY)
    if whole and whole.size > sorting.MOST_ROWS_IN_MEMORY:
        whole = None
        with suppress(NeedsAllRows):
            for chunk in sorted_on_disk(table, request.uses, reading):
                if not table.is_spread:
                    _note_sorted(chunk)
                yield _by_run(chunk, reading, sort=False)
            return
    yield _by_run(whole or table.whole(request.uses), reading, sort=True)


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
    """The rows of `chunk` by run. Unless they are sorted, times of day still start again."""
    state, clock = row_states(chunk, reading), reading.clock
    times = np.zeros(chunk.size)
    if clock:
        times = clock.read(chunk) if sort else batch_times(clock, chunk)
    rows = timed_rows(chunk, times, state)
    count_filter_trips(chunk, reading, times, state)
    if sort:
        rows = np.arange(chunk.size) if rows is None else rows
        if clock:
            times = unbroken_times(clock, chunk, times, runs_of_rows(chunk, reading.run, rows)[0])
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
    batch = Inspections(runs, starts, times, state, chunk, rows, reading.layout != "samples")
    may_be_sorted = sort and len(times) and not chunk.table.is_spread
    if may_be_sorted and (np.diff(np.asarray(rows))[batch.goes_on()] < 0).any():
        _note_sorted(chunk)
    return batch


def _note_sorted(chunk: Chunk) -> None:
    chunk.ledger.note(
        "rows_sorted",
        f"The rows of {chunk.table.source.name} were not in the order of time, and were sorted "
        "within each run. If a run's clock starts again, give those runs different names.",
    )


def _newest_first(times: Floats) -> bool:
    return Direction().after(times).is_newest_first


SAMPLES_LAYOUT = Layout(("start", "end", "window", "population"), with_clock_and_state, read_rows)
