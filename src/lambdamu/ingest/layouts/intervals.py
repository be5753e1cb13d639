"""The intervals layout: a row for each outage, with its start and its end or length."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lambdamu.core.errors import InputError, listed
from lambdamu.ingest.columns.candidates import columns_named
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.columns.states import find_state_rule, plainly_states
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts.layout import Layout
from lambdamu.ingest.layouts.outages import OutageRows, Stretches, read_outages
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import (
    DURATION_NAMES,
    END_NAMES,
    START_NAMES,
    STATE_NAMES,
    tokens,
    unit_in,
)


def _settle(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    starts = _given_or_usual(table, options.start, "--start", START_NAMES)
    ends = _given_or_usual(table, options.end, "--end", END_NAMES)
    lengths = columns_named(table, DURATION_NAMES)
    if not starts or not (ends or lengths):
        raise InputError(
            "no two columns are plainly the start and end of each outage.",
            f"Name them with --start and --end. The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    clock, end_column = find_clock(table, starts[0], options), (ends or lengths)[0]
    is_duration = end_column in lengths
    # A unit in this column's own header counts over --time-unit, which is about the start.
    own_unit = unit_in(end_column)
    if is_duration or clock.kind == "time_of_day":
        own_options = options.model_copy(update={"time_unit": own_unit}) if own_unit else options
        end = find_clock(table, end_column, own_options)
    else:
        end = replace(clock, column=end_column, unit=own_unit or clock.unit)
    date_columns = [column for column in table.own_columns if "date" in tokens(column)]
    dates_are_paired = clock.date_column and (is_duration or end.date_column)
    if date_columns and clock.kind == "time_of_day" and not dates_are_paired:
        raise InputError(
            f"it is not clear which of the columns {listed(date_columns)} goes with which time.",
            "Call them start_date and end_date, or join dates and times.",
            table.header_place,
        )
    # A ticket's "status" is not the system's state, so only plain state words count here.
    has_state = (
        options.failed_when
        or options.state
        or any(plainly_states(table, c, events=False) for c in columns_named(table, STATE_NAMES))
    )
    state = find_state_rule(table, options, events=False) if has_state else None
    return replace(reading, clock=clock, state=state, end=end, end_is_duration=is_duration)


def _given_or_usual(
    table: Table, given: str | None, option: str, usual: Sequence[str]
) -> list[str]:
    return [table.column(given, option)] if given else columns_named(table, usual)


def _stretches(rows: OutageRows, reading: Reading) -> Stretches:
    assert reading.end is not None
    chunk, unit, starts_s, state, used = rows
    ends_s = reading.end.read(chunk) + (starts_s if reading.end_is_duration else 0)
    if (backwards := ends_s < starts_s).any():
        raise InputError(
            "the outage ends before it starts.",
            "Correct the row, or check --start and --end. Across midnight, times need their dates.",
            chunk.place(int(backwards.argmax())),
        )
    ends_s = np.where(np.isnan(ends_s), np.inf, ends_s)
    return Stretches(unit[used], starts_s[used], ends_s[used], state[used], used)


INTERVALS_LAYOUT = Layout(
    ("time", "interval", "max_gap", "states"),
    _settle,
    partial(read_outages, stretches_in=_stretches),
)
