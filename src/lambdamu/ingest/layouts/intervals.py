"""The intervals layout: a row for each outage, with its start and its end or length."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import OPERATIONAL, readings_of, tokens, word_means_failed
from lambdamu.ingest.columns import dates
from lambdamu.ingest.columns.candidates import (
    columns_named,
    first_cells,
    first_words,
    form_of_moments,
    length_columns,
)
from lambdamu.ingest.columns.clock import ClockColumn, find_clock
from lambdamu.ingest.columns.states import find_state_rule, plainly_states
from lambdamu.ingest.columns.wall_clock import end_times, first_pass
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.layouts.layout import Layout
from lambdamu.ingest.layouts.outages import read_outages
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rhythm import last_digit_s, touching_share
from lambdamu.ingest.layouts.stretches import OutageRows, Stretches
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import (
    END_NAMES,
    START_NAMES,
    STATE_NAMES,
    names_something_else,
    unit_in,
)

# Of a time since 1970.
_FLOAT_ERROR_S = 1e-6


def _settle(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    starts = columns_named(table, START_NAMES)
    ends = columns_named(table, END_NAMES) or length_columns(table)
    starts = [table.column(options.start, "--start")] if options.start else starts
    ends = [table.column(options.end, "--end")] if options.end else ends
    if not starts or not ends:
        raise table.header_error(
            "no two columns are plainly the start and end of each outage.",
            f"Name them with --start and --end. The columns are: {listed(table.columns, 30)}.",
        )
    clock, end, is_duration = clocks_of(table, options, starts[0], ends[0])
    # A ticket's "status" is not the system's state, so only plain state words count here.
    are_plain = (plainly_states(table, c, events=False) for c in columns_named(table, STATE_NAMES))
    has_state = options.failed_when or options.state or any(are_plain)
    state = find_state_rule(table, options, events=False) if has_state else None
    return replace(reading, clock=clock, state=state, end=end, end_is_duration=is_duration)


def clocks_of(
    table: Table, options: ReadingOptions, start: str, end: str
) -> tuple[ClockColumn, ClockColumn, bool]:
    """The clocks of both columns, and whether the second holds lengths."""
    clock = find_clock(table, start, options)
    # A plain number can be no moment on a clock of dates.
    cells = first_cells(table, end)
    is_number = bool(cells) and all(map(readings_of, cells))
    is_elapsed = any(map(dates.is_elapsed, cells)) and bool(form_of_moments(table, start))
    is_dated = form_of_moments(table, end) in ("date", "date_and_time", "epoch")
    is_length = is_elapsed or (is_number and (clock.has_dates or clock.wraps))
    is_duration = (is_length or end in length_columns(table)) and not is_dated
    # A unit in this column's own header counts over --time-unit, which is about the start.
    own_unit = unit_in(end)
    if is_duration or clock.kind == "time_of_day":
        own_options = options.model_copy(update={"time_unit": own_unit}) if own_unit else options
        end_clock = find_clock(table, end, own_options)
    else:
        end_clock = replace(clock, column=end, unit=own_unit or clock.unit)
    date_columns = [column for column in table.own_columns if "date" in tokens(column)]
    dates_are_paired = clock.date_columns and (is_duration or end_clock.date_columns)
    if date_columns and clock.kind == "time_of_day" and not dates_are_paired:
        raise table.header_error(
            f"it is not clear which of the columns {listed(date_columns)} goes with which time.",
            "Call them start_date and end_date, or join dates and times.",
        )
    return clock, end_clock, is_duration


def ends_of(
    start: ClockColumn, end: ClockColumn, is_duration: bool, chunk: Chunk, starts_s: Floats
) -> Floats:
    """When each row ends; NaN if it has not."""
    return starts_s + end.read(chunk) if is_duration else end_times(start, end, chunk, starts_s)


def has_operational_word(column: str, words: Sequence[str]) -> bool:
    """Whether a column says of some rows that all is well. A priority of "normal" does not."""
    return not names_something_else(column) and any(word_means_failed(w) is False for w in words)


def _stretches(rows: OutageRows, reading: Reading) -> Stretches:
    assert reading.clock is not None and reading.end is not None
    chunk, unit, starts_s, state, used = rows
    ends_s = ends_of(reading.clock, reading.end, reading.end_is_duration, chunk, starts_s)
    if reading.clock.is_local:
        # Whatever its neighbours suggest, a start in the hour that comes twice precedes its end.
        starts_s = np.where(ends_s < starts_s, first_pass(reading.clock, chunk), starts_s)
    if (backwards := ends_s < starts_s).any():
        raise InputError(
            "the outage ends before it starts.",
            "Correct the row, or check --start and --end. Times of day need their dates if an "
            "outage lasts over half a day, and local dates --time-zone where summer time ends.",
            chunk.place(int(backwards.argmax())),
        )
    ends_s = np.where(np.isnan(ends_s), np.inf, ends_s)
    found = Stretches(unit[used], starts_s[used], ends_s[used], state[used], used, used)
    return _with_seams_closed(found) if (found.kind == OPERATIONAL).any() else found


def _with_seams_closed(stays: Stretches) -> Stretches:
    """Stays may miss each other by a rounding, which would hide the change between them."""
    follows = np.flatnonzero((np.diff(stays.unit) == 0) & np.isfinite(stays.end_s[:-1]))
    seams_s = np.abs(stays.start_s[follows + 1] - stays.end_s[follows])
    tick_s = last_digit_s(stays.end_s[follows] - stays.start_s[follows])
    is_exact, is_rounded = seams_s < _FLOAT_ERROR_S, seams_s <= tick_s + _FLOAT_ERROR_S
    are_rounded = len(follows) > 0 and is_exact.mean() < 0.9 and is_rounded.mean() > 0.5
    closed = follows[is_rounded if are_rounded else is_exact]
    end_s = stays.end_s.copy()
    end_s[closed] = stays.start_s[closed + 1]
    return replace(stays, end_s=end_s)


def _lists_all_time(found: Stretches, rows: OutageRows, reading: Reading) -> bool:
    """A criterion may also pick some incidents from a list, and then the time between is fine."""
    if reading.state is None or reading.state.criterion is None:
        return True
    says_so = (has_operational_word(c, first_words(rows.chunk, c)) for c in reading.state.uses)
    return any(says_so) or touching_share(found.unit, found.start_s, found.end_s) >= 0.5


INTERVALS_LAYOUT = Layout(
    ("time", "interval", "max_gap", "states"),
    _settle,
    partial(read_outages, stretches_in=_stretches, lists_all_time=_lists_all_time),
)
