"""The layouts in which one row follows another: samples, changes and durations.

Samples can be very many, so they stream in batches that are decoded side by side. Changes and
durations are read at once, and give inspections with exact times.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_sizes, sum_before
from lambdamu.core.errors import InputError, counted
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.parallel import in_threads
from lambdamu.core.units import show_time
from lambdamu.ingest.columns.conditions import note_spellings
from lambdamu.ingest.columns.runs import group_by_run, run_codes, runs_of_rows
from lambdamu.ingest.columns.states import EMPTY
from lambdamu.ingest.columns.wall_clock import NeedsAllRows, batch_times, unbroken_times
from lambdamu.ingest.formats.table import Chunk, Load, Table
from lambdamu.ingest.inspections import Inspections, OutOfOrder
from lambdamu.ingest.layouts import sorting
from lambdamu.ingest.layouts.reading import (
    DamagedLines,
    Reading,
    ReadRequest,
    account_for_rows,
    count_filter_trips,
    count_partly_judged,
    row_states,
    with_inserted,
)
from lambdamu.ingest.layouts.rhythm import heartbeat_s
from lambdamu.ingest.layouts.run_tracking import RunTracker
from lambdamu.ingest.layouts.sorting import Direction, sorted_on_disk
from lambdamu.ingest.options import GAP_FACTOR
from lambdamu.ingest.vocabulary import names_a_release


def read_samples(request: ReadRequest, at_once: bool = False) -> Iterator[Inspections]:
    """One inspection for each row, batch after batch or, with `at_once`, in a single batch.

    Raises OutOfOrder or NeedsAllRows if the rows need sorting, and `request` does not ask for it.
    """
    table, reading, ledger = request.table, request.reading, request.ledger
    head_times = _head_times(table, reading)
    if not request.sort and not reading.run and _is_newest_first(head_times):
        raise OutOfOrder
    tracker, damaged_lines = RunTracker(request, head_times), DamagedLines()
    # A filter that compares releases as numbers takes 1.10 for 1.1, so their spellings are noted.
    filtered = reading.where.uses if reading.where else {}
    releases = [name for name, use in filtered.items() if use != "label" and names_a_release(name)]

    def decode(numbered_load: tuple[int, Load]) -> Inspections:
        number, load = numbered_load
        chunk = load()
        chunk.number = number
        return _inspections_by_run(chunk, reading, sort=False)

    batches: Iterable[Inspections]
    if at_once:
        batches = [_inspections_by_run(table.whole(request.uses), reading, request.sort)]
    elif request.sort:
        batches = _sorted_batches(request)
    else:
        batches = in_threads(decode, enumerate(table.loads(request.uses)))
    for batch in batches:
        ledger.add(batch.chunk.ledger)
        for name in (*request.conditions, *releases):
            note_spellings(batch.chunk.cells(name), ledger)
        if len(batch.time_s):
            batch = tracker.follow(batch)
        if request.options.skip_bad_rows:
            batch = damaged_lines.with_breaks(batch)
        if len(batch.time_s):
            yield batch
    tracker.check_interval()


def read_changes(request: ReadRequest) -> Iterator[Inspections]:
    """Rows that are written at each change of state. A state holds until its run's next row."""
    for batch in read_samples(request, at_once=True):
        batch = _with_missed_heartbeats_as_gaps(batch, request)
        # The state also holds up to a row that has none, or is left out. An inspection is added
        # there, so that the step has a state at both ends.
        is_observed = batch.state >= OPERATIONAL
        last = np.flatnonzero(batch.continues_run() & is_observed[:-1] & ~is_observed[1:])
        yield with_inserted(batch, last + 1, batch.time_s[last + 1], batch.state[last], like=last)


def read_durations(request: ReadRequest) -> Iterator[Inspections]:
    """Rows that are sojourns, in the order in which they came. Each run begins at time 0.

    A sojourn gives two inspections with exact times: its beginning and its end.
    """
    chunk, reading = request.table.whole(request.uses), request.reading
    assert reading.clock is not None
    state, lengths_s = row_states(chunk, reading), reading.clock.read(chunk)
    if (is_wrong := (lengths_s < 0) | (np.isnan(lengths_s) & (state != EMPTY))).any():
        cause = "the duration is missing or negative."
        remedy = "Give each row its length; for a state that still lasts, its length so far."
        raise InputError(cause, remedy, chunk.place(int(is_wrong.argmax())))
    account_for_rows(chunk, lengths_s, state)
    count_partly_judged(chunk, reading, lengths_s, state)
    rows = np.flatnonzero(~np.isnan(lengths_s))
    codes, names = run_codes(chunk, reading.run, rows)
    order, starts, start_codes = group_by_run(codes, len(names))
    if order is not None:
        rows = rows[order]
    begins_s = sum_before(lengths_s[rows], starts) if len(rows) else np.zeros(0)
    ends_s = np.roll(begins_s, -1)
    last = starts + group_sizes(starts, len(rows)) - 1
    ends_s[last] = begins_s[last] + lengths_s[rows[last]]
    batch = Inspections(
        runs=[names[code] or f"{chunk.table.source.name}#1" for code in start_codes.tolist()],
        run_starts=2 * starts,
        time_s=np.column_stack([begins_s, ends_s]).ravel(),
        state=np.repeat(state[rows], 2),
        chunk=chunk,
        rows=np.repeat(rows, 2),
        exact=True,
    )
    request.ledger.add(chunk.ledger)
    yield DamagedLines().with_breaks(batch)


def _inspections_by_run(chunk: Chunk, reading: Reading, sort: bool) -> Inspections:
    """The rows of `chunk` that have a time, grouped by run and, with `sort`, in the order of time.

    Without `sort`, times of day still start again at midnight; `RunTracker` adds the days.
    """
    state, clock = row_states(chunk, reading), reading.clock
    times = np.zeros(chunk.size)
    if clock:
        times = clock.read(chunk) if sort else batch_times(clock, chunk)
    all_have_a_time = account_for_rows(chunk, times, state)
    count_partly_judged(chunk, reading, times, state)
    count_filter_trips(chunk, reading, times, state)
    # None stands for all rows in their order, which spares the usual log a copy.
    rows: Ints | None = None
    if sort:
        rows = np.flatnonzero(~np.isnan(times))
        if clock:
            times = unbroken_times(clock, chunk, times, runs_of_rows(chunk, reading.run, rows)[0])
        # Newest first, rows that share a time are in reverse order too.
        if _is_newest_first(times[rows]):
            rows = rows[::-1]
        rows = rows[np.argsort(times[rows], kind="stable")]
    elif not all_have_a_time:
        rows = np.flatnonzero(~np.isnan(times))
    codes, names = run_codes(chunk, reading.run, rows)
    order, starts, start_codes = group_by_run(codes, len(names))
    if order is not None:
        rows = order if rows is None else rows.take(order)
    if rows is not None:
        times, state = times.take(rows), state.take(rows)
    runs = [names[code] for code in start_codes.tolist()]
    batch = Inspections(runs, starts, times, state, chunk, rows, exact=reading.layout != "samples")
    if sort and len(times) and (np.diff(np.asarray(rows))[batch.continues_run()] < 0).any():
        _note_sorted(chunk)
    return batch


def _sorted_batches(request: ReadRequest) -> Iterator[Inspections]:
    """The log sorted in memory or, if it is too large for that and its clock allows, on disk."""
    table, reading = request.table, request.reading
    whole: Chunk | None = table.whole(request.uses, sorting.MOST_ROWS_IN_MEMORY)
    if whole and whole.size > sorting.MOST_ROWS_IN_MEMORY:
        whole = None  # frees its memory
        with suppress(NeedsAllRows):
            for chunk in sorted_on_disk(table, request.uses, reading):
                _note_sorted(chunk)
                yield _inspections_by_run(chunk, reading, sort=False)
            return
    yield _inspections_by_run(whole or table.whole(request.uses), reading, sort=True)


def _note_sorted(chunk: Chunk) -> None:
    """Say that the rows were sorted, unless they lie in several files in no order anyway."""
    if not chunk.table.has_unordered_files:
        chunk.ledger.note(
            "rows_sorted",
            f"The rows of {chunk.table.source.name} were not in the order of time, and were sorted "
            "within each run. If a run's clock starts again, give those runs different names.",
        )


def _head_times(table: Table, reading: Reading) -> Floats:
    """The times of the first rows; if runs are named, run after run with NaN between the runs.

    They show the clock's direction if no runs are named, and its tick if --interval is given.
    Otherwise they are not needed, and none are returned.
    """
    if reading.clock is None or (reading.run and not reading.interval_s):
        return np.zeros(0)
    head = table.head
    if not reading.run:
        return reading.clock.read(head)
    # The copy has a separate ledger, so that these rows are not counted twice.
    batch = _inspections_by_run(head.take(np.arange(head.size), head.arrays), reading, sort=True)
    return np.insert(batch.time_s, batch.run_starts[1:], np.nan)


def _is_newest_first(times: Floats) -> bool:
    return Direction().count_steps(times).is_newest_first


def _with_missed_heartbeats_as_gaps(batch: Inspections, request: ReadRequest) -> Inspections:
    """A batch of changes in which the time is unobserved wherever the heartbeat stops.

    A logger that missed its heartbeat would not have written a change either.
    """
    steps_s, in_run = np.diff(batch.time_s), batch.continues_run()
    origin = batch.state[:-1]
    repeats = in_run & (batch.state[1:] == origin)
    gap_above_s = np.full(len(steps_s), np.inf)
    # A log may repeat one state and not the other, as with a reminder while it is down.
    for state in np.unique(origin[origin >= OPERATIONAL]):
        in_state = origin == state
        beat_s = heartbeat_s(steps_s[repeats & in_state], steps_s[in_run & in_state])
        gap_above_s[in_state] = request.options.seconds("max_gap") or GAP_FACTOR * beat_s
    gaps = np.flatnonzero(in_run & (steps_s > gap_above_s))
    if len(gaps):
        request.ledger.note(
            "gaps",
            f"{counted(len(gaps), 'gap')} of over {show_time(gap_above_s[gaps].min())} without "
            f"a row, {show_time(steps_s[gaps].sum())} in all, counted as unobserved; the first "
            f"after {batch.place(int(gaps[0]))}. --max-gap sets that limit.",
        )
    return with_inserted(batch, gaps + 1, batch.time_s[gaps], np.int8(EMPTY), like=gaps)
