"""What all layouts do with rows: judge their states, account for them, and mark damaged lines."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_sizes
from lambdamu.core.errors import InputError
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.ingest.columns.states import EMPTY, EXCLUDED, States
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.reading import Reading

_LARGEST_TIME_S = 1e30
# --where trips if it begins to leave out rows after at least so many operational ones.
_OPERATIONAL_BEFORE_A_TRIP = 10


def row_states(chunk: Chunk, reading: Reading) -> States:
    """Each row's state, or EMPTY, or EXCLUDED."""
    is_kept = reading.where.truth(chunk) == 1 if reading.where else None
    # A store marks the rows that --where left out when it was filled.
    if chunk.table.stored is not None and "excluded" in chunk.arrays:
        codes, values = chunk.cells("excluded").distinct
        if codes.any() or values[0]:
            was_kept = chunk.cells("excluded").numbers() == 0
            is_kept = was_kept if is_kept is None else is_kept & was_kept
    if reading.state is None:
        state = np.full(chunk.size, FAILED, np.int8)
    elif is_kept is None or is_kept.all():
        return reading.state.judge(chunk)
    else:
        # Only the kept rows are judged, as the others may hold a word that is no state.
        state = np.empty(chunk.size, np.int8)
        kept_rows = chunk.take(np.flatnonzero(is_kept), reading.state.uses)
        state[is_kept] = reading.state.judge(kept_rows)
        chunk.ledger.add(kept_rows.ledger)
    return state if is_kept is None else np.where(is_kept, state, np.int8(EXCLUDED))


def timed_rows(chunk: Chunk, times: Floats, state: States) -> Ints | None:
    """Account for every row in the ledger, and return those that have a time (None for all)."""
    chunk.ledger.rows_read += chunk.size
    has_time: Flags | bool = True
    # A single NaN fails this quick test too.
    if chunk.size and not -_LARGEST_TIME_S < times.min() <= times.max() < _LARGEST_TIME_S:
        if (is_absurd := np.abs(times) >= _LARGEST_TIME_S).any():
            place = chunk.place(int(is_absurd.argmax()))
            raise InputError("the time is infinite or absurdly large.", "Correct it.", place)
        has_time = ~np.isnan(times)
        is_blank = np.all([chunk.cells(name).empty() for name in chunk.arrays], axis=0)
        is_stateless, is_excluded = (state == EMPTY) | is_blank, state == EXCLUDED
        count_rows(chunk, "blank_rows", ~has_time & is_stateless)
        count_rows(chunk, chunk.table.untimed_rows, ~has_time & ~is_stateless & ~is_excluded)
        count_rows(chunk, "excluded_rows", ~has_time & ~is_stateless & is_excluded)
    if state.min(initial=0) < 0:
        count_rows(chunk, "empty_states", has_time & (state == EMPTY))
        count_rows(chunk, "excluded_rows", has_time & (state == EXCLUDED))
    return None if has_time is True else np.flatnonzero(has_time)


def count_rows(chunk: Chunk, reason: str, is_counted: Flags) -> None:
    """Enter the marked rows in the ledger of `chunk`, under `reason`."""
    if rows := int(np.count_nonzero(is_counted)):
        chunk.ledger.count(reason, rows, chunk.place(int(is_counted.argmax())))


def count_filter_trips(chunk: Chunk, reading: Reading, times: Floats, state: States) -> None:
    """Count where --where ends a series of operational rows, by whether the next row is failed.

    If it often is, the filter hides failures, and the ledger says so.
    """
    if not (reading.where and reading.state):
        return
    trips = np.flatnonzero((state[1:] == EXCLUDED) & (state[:-1] == OPERATIONAL)) + 1
    trips = trips[(trips >= _OPERATIONAL_BEFORE_A_TRIP) & (times[trips] > times[trips - 1])]
    # A filter that picks one of several sources, whose rows take turns, ends no series.
    rows_before = trips[:, None] - np.arange(1, _OPERATIONAL_BEFORE_A_TRIP + 1)
    trips = trips[(state[rows_before] == OPERATIONAL).all(axis=1)]
    # A row that --where leaves out may hold a word that is no state.
    with suppress(InputError):
        if len(trips):
            is_failed = reading.state.judge(chunk.take(trips, reading.state.uses)) > OPERATIONAL
            chunk.ledger.filter_trips.update(is_failed.tolist())


class DamagedLines:
    """Marks as unobserved every step, of any run, that crosses a damaged line of one file.

    The file's batches have to be passed to `with_breaks` in their order.
    """

    def __init__(self) -> None:
        self._damaged_lines: list[int] = []
        # The line and the time of each run's latest row.
        self._latest: dict[str, tuple[float, float]] = {}

    def with_breaks(self, batch: Inspections) -> Inspections:
        """`batch` with an inspection that has no state inserted into each such step."""
        self._damaged_lines += batch.chunk.ledger.damaged_lines
        size, starts = len(batch.time_s), batch.run_starts
        if size == 0:
            return batch
        before_batch = [self._latest.get(run, (np.nan, np.nan)) for run in batch.runs]
        ends = starts + group_sizes(starts, size) - 1
        latest = zip(batch.lines_of(ends), batch.time_s[ends], strict=True)
        self._latest.update(zip(batch.runs, latest, strict=True))
        if not self._damaged_lines:
            return batch
        lines = batch.lines_of(np.arange(size)).astype(float)
        line_before, before_s = np.roll(lines, 1), np.roll(batch.time_s, 1)
        line_before[starts], before_s[starts] = np.array(before_batch).T
        damaged = np.sort(self._damaged_lines)
        crosses = np.searchsorted(damaged, lines) != np.searchsorted(damaged, line_before)
        at = np.flatnonzero(crosses & ~np.isnan(line_before))
        # An exact state would hold until the break, so there the break follows its row at once.
        break_s = before_s[at] if batch.exact else (before_s[at] + batch.time_s[at]) / 2
        return with_inserted(batch, at, break_s, np.int8(EMPTY), like=at)


def with_inserted(
    batch: Inspections, at: Ints, time_s: Floats, state: States | np.int8, like: Ints
) -> Inspections:
    """`batch` with a new inspection before each position in `at`.

    The new inspections take their conditions and lines from those at the positions in `like`.
    """
    rows = np.arange(len(batch.time_s)) if batch.rows is None else batch.rows
    return replace(
        batch,
        run_starts=batch.run_starts + np.searchsorted(at, batch.run_starts),
        time_s=np.insert(batch.time_s, at, time_s),
        state=np.insert(batch.state, at, state),
        rows=np.insert(rows, at, rows[like]),
        step_s=None,
    )
