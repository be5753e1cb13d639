"""A reading, which says what each of a table's columns means, and applying it to the rows.

Every layout does the same with its rows at first: it judges their states, accounts for each in the
ledger, and marks the time around damaged lines as unobserved.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_sizes
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.labels import FAILED, OPERATIONAL, TWO_STATES
from lambdamu.core.results import Description
from lambdamu.ingest.channels import lacking_a_verdict
from lambdamu.ingest.columns.candidates import columns_named, length_columns, time_columns
from lambdamu.ingest.columns.clock import ClockColumn, choose_clock
from lambdamu.ingest.columns.states import (
    EMPTY,
    EXCLUDED,
    ChannelRule,
    Criterion,
    StateRule,
    States,
    find_state_rule,
)
from lambdamu.ingest.columns.wall_clock import NeedsAllRows
from lambdamu.ingest.formats.table import Chunk, Table, Use
from lambdamu.ingest.inspections import Inspections, OutOfOrder
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.vocabulary import DURATION_NAMES

Result = TypeVar("Result")
_LARGEST_TIME_S = 1e30
# A trip is where --where begins to leave out rows, after at least so many operational ones.
_OPERATIONAL_BEFORE_A_TRIP = 10


@dataclass(frozen=True)
class Reading:
    """What the columns of a table are taken to mean.

    Attributes
    ----------
    layout
        The name of the layout.
    run
        The columns that tell runs apart.
    where
        The criterion for the rows to use, if there is one.
    clock
        The column of the time; of the start, for intervals; or of the length, for durations. None
        if `interval_s` stands in for it.
    state
        How to tell each row's state. None if every row is an outage.
    interval_s
        The time from row to row, if --interval gives it.
    end, end_is_duration
        For intervals, the column of the end, and whether it holds lengths in place of moments.
    """

    layout: str
    run: tuple[str, ...]
    where: Criterion | None
    clock: ClockColumn | None = None
    state: StateRule | None = None
    interval_s: float | None = None
    end: ClockColumn | None = None
    end_is_duration: bool = False

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.state.names if self.state and self.state.names else TWO_STATES

    def uses(self, conditions: Sequence[str] = ()) -> dict[str, Use]:
        """The columns to decode, and how. A column with several different uses remains text."""
        uses: dict[str, Use] = dict.fromkeys((*self.run, *conditions), "label")
        for reader in (self.state, self.where, self.clock, self.end):
            for name, use in (reader.uses if reader else {}).items():
                uses[name] = use if uses.get(name, use) == use else "text"
        return uses

    def describe(self, table: Table) -> Description:
        """An account of how the log was read, and of what counted as a failure in which rows."""
        parts = [table.description]
        if self.layout != "samples":
            parts.append(self.layout)
        if self.clock:
            role = {"intervals": "from", "durations": "length in"}.get(self.layout, "time in")
            parts.append(f"{role} {self.clock.describe()}")
            if self.end:
                parts[-1] += f" {'for' if self.end_is_duration else 'to'} {self.end.describe()}"
        if self.interval_s:
            parts.append(f"rows {self.interval_s:g} s apart")
        if self.run:
            parts.append(f"runs in {listed(map(quoted, self.run))}")
        criteria = [self.state.describe(table.head)] if self.state else []
        if self.where:
            criteria.append(f"where {self.where.expression.text}")
        return Description("; ".join(parts), "; ".join(criteria))


def with_clock_and_state(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    """Complete a reading in a layout whose rows each have a state, and one time or one length."""
    candidates = time_columns(table)
    if reading.layout == "durations":
        candidates = columns_named(table, DURATION_NAMES) + candidates + length_columns(table)
    clock = choose_clock(table, options, candidates)
    state = find_state_rule(table, options, events=reading.layout == "events")
    if state is None:
        raise NeedsCriterion(
            "no column is plainly the state.",
            "Name it with --state, or say which rows are failures with --failed-when. "
            "lambdamu look shows candidates. For a list of outages, give --start and --end; for "
            "numbers of failures, --layout counts. "
            f"The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    return replace(reading, clock=clock, state=state, interval_s=options.seconds("interval"))


@dataclass(frozen=True)
class ReadRequest:
    """One pass over a table.

    The pass decodes the columns in `uses`, among which are those of the `conditions`, and accounts
    for every row in `ledger`. With `sort`, it puts the rows in the order of run and time first.
    """

    table: Table
    reading: Reading
    options: ReadingOptions
    uses: Mapping[str, Use]
    conditions: Sequence[str] = ()
    sort: bool = False
    ledger: Ledger = field(default_factory=Ledger)


def read_in_order(read: Callable[[ReadRequest], Result], request: ReadRequest) -> Result:
    """Apply `read` to the log as it stands; if that proves out of order, then to the sorted log."""
    try:
        return read(request)
    except OutOfOrder:
        # A part of a file is not sorted alone. The other parts are then most likely out of order
        # too, both in themselves and with this one.
        if request.table.source.row_groups is not None:
            raise
    except NeedsAllRows:
        pass
    return read(replace(request, sort=True, ledger=Ledger()))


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
        kept_rows = chunk.take(np.flatnonzero(is_kept), reading.state.uses)
        of_kept = reading.state.judge(kept_rows)
        state = np.empty(chunk.size, of_kept.dtype)
        state[is_kept] = of_kept
        chunk.ledger.add(kept_rows.ledger)
    return state if is_kept is None else np.where(is_kept, state, np.int8(EXCLUDED))


def account_for_rows(chunk: Chunk, times: Floats, state: States) -> bool:
    """Enter every row in the ledger, with the reason if it is unused. True if all have a time."""
    chunk.ledger.rows_read += chunk.size
    has_time: Flags | bool = True
    # A single NaN fails this quick test too.
    if chunk.size and not -_LARGEST_TIME_S < times.min() <= times.max() < _LARGEST_TIME_S:
        if (is_absurd := np.abs(times) >= _LARGEST_TIME_S).any():
            place = chunk.place(int(is_absurd.argmax()))
            raise InputError("the time is infinite or absurdly large.", "Correct it.", place)
        has_time = ~np.isnan(times)
        in_file = (name for name in chunk.arrays if name in chunk.table.file_columns)
        is_blank = np.all([chunk.cells(name).empty() for name in in_file], axis=0)
        is_stateless, is_excluded = (state == EMPTY) | is_blank, state == EXCLUDED
        count_rows(chunk, "blank_rows", ~has_time & is_stateless)
        count_rows(chunk, chunk.table.untimed_rows, ~has_time & ~is_stateless & ~is_excluded)
        count_rows(chunk, "excluded_rows", ~has_time & ~is_stateless & is_excluded)
    if state.min(initial=0) < 0:
        count_rows(chunk, "empty_states", has_time & (state == EMPTY))
        count_rows(chunk, "excluded_rows", has_time & (state == EXCLUDED))
    return has_time is True


def count_partly_judged(chunk: Chunk, reading: Reading, times: Floats, state: States) -> None:
    """Enter the rows in which some channels have a verdict, and others none."""
    if isinstance(reading.state, ChannelRule):
        partial_states = lacking_a_verdict(len(reading.state.of_channels))
        if state.max(initial=0) >= partial_states[0]:
            count_rows(chunk, "partly_judged", np.isin(state, partial_states) & ~np.isnan(times))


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
