"""What a layout is: a way in which the rows of a table stand for inspections."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from lambdamu.core.errors import listed
from lambdamu.ingest.columns.candidates import columns_named, length_columns
from lambdamu.ingest.columns.clock_choice import choose_clock, time_columns
from lambdamu.ingest.columns.states import find_state_rule
from lambdamu.ingest.columns.wall_clock import NeedsAllRows
from lambdamu.ingest.formats.table import Table, Use
from lambdamu.ingest.inspections import Inspections, OutOfOrder
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.vocabulary import DURATION_NAMES

Result = TypeVar("Result")


@dataclass(frozen=True)
class ReadRequest:
    """One pass over a table, which decodes the columns in `uses` and keeps the `ledger`."""

    table: Table
    reading: Reading
    options: ReadingOptions
    uses: Mapping[str, Use]
    conditions: Sequence[str] = ()
    sort: bool = False
    ledger: Ledger = field(default_factory=Ledger)


@dataclass(frozen=True)
class Layout:
    """`settle` completes a reading that has its layout, runs and filter. `read` follows it."""

    options_not_for_it: tuple[str, ...]
    settle: Callable[[Reading, Table, ReadingOptions], Reading]
    read: Callable[[ReadRequest], Iterator[Inspections]]


def in_order(read: Callable[[ReadRequest], Result], request: ReadRequest) -> Result:
    """`read` of the log as it stands; or, if that proves out of order, of the sorted log."""
    try:
        return read(request)
    except OutOfOrder:
        # The other parts of the file are then most likely out of order too, and with this one.
        if request.table.source.row_groups is not None:
            raise
    except NeedsAllRows:
        pass
    return read(replace(request, sort=True, ledger=Ledger()))


def with_clock_and_state(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    """Settle a layout whose rows each have one time, or one duration, and a state."""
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
