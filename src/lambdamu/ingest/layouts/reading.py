"""A reading, which says what each of a table's columns means, and one pass over the table by it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from lambdamu.core.errors import listed, quoted
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import Description
from lambdamu.ingest.columns.candidates import columns_named, length_columns, time_columns
from lambdamu.ingest.columns.clock import ClockColumn, choose_clock
from lambdamu.ingest.columns.states import Criterion, StateRule, find_state_rule
from lambdamu.ingest.columns.wall_clock import NeedsAllRows
from lambdamu.ingest.formats.table import Table, Use
from lambdamu.ingest.inspections import OutOfOrder
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.vocabulary import DURATION_NAMES

Result = TypeVar("Result")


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
        for part in (self.state, self.where, self.clock, self.end):
            for name, use in (part.uses if part else {}).items():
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
            "lambdamu look shows candidates. For numbers of failures, there is --layout counts. "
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
