"""The intervals layout: a row for each outage, with its start and its end or length.

If the rows have a state, the file may list the operational intervals as well.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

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
from lambdamu.ingest.columns.states import StateRule, find_state_rule, has_plain_states
from lambdamu.ingest.columns.wall_clock import end_times, first_pass_times
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.outages import Segments, as_inspections, read_outage_rows
from lambdamu.ingest.layouts.reading import Reading, ReadRequest
from lambdamu.ingest.layouts.rhythm import FLOAT_ERROR_S, resolution_s, touching_share
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import (
    END_NAMES,
    START_NAMES,
    STATE_NAMES,
    names_something_else,
    unit_in,
)


def read_intervals(request: ReadRequest) -> Iterator[Inspections]:
    """Each unit's changes of state, in one batch. A row without an end lasts for ever."""
    reading = request.reading
    assert reading.clock is not None and reading.end is not None
    rows = read_outage_rows(request)
    chunk, used, starts_s = rows.chunk, rows.used, rows.time_s
    ends_s = ends_of(reading.clock, reading.end, reading.end_is_duration, chunk, starts_s)
    if reading.clock.is_local:
        # Whatever its neighbours suggest, a start in the hour that comes twice precedes its end.
        starts_s = np.where(ends_s < starts_s, first_pass_times(reading.clock, chunk), starts_s)
    if (is_backwards := ends_s < starts_s).any():
        raise InputError(
            "the outage ends before it starts.",
            "Correct the row, or check --start and --end. Times of day need their dates if an "
            "outage lasts over half a day, and local dates --time-zone where summer time ends.",
            chunk.place(int(is_backwards.argmax())),
        )
    ends_s = np.where(np.isnan(ends_s), np.inf, ends_s)
    segments = Segments(rows.unit[used], starts_s[used], ends_s[used], rows.state[used], used, used)
    lists_all_time = False
    if (segments.kind == OPERATIONAL).any():
        segments = _with_seams_closed(segments)
        lists_all_time = _lists_all_time(segments, chunk, reading.state)
    yield as_inspections(request, rows, segments, lists_all_time)


def with_start_and_end(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    """Complete a reading of intervals with its start, its end and, if it has one, its state."""
    starts = columns_named(table, START_NAMES)
    ends = columns_named(table, END_NAMES) or length_columns(table)
    if options.start:
        starts = [table.column(options.start, "--start")]
    if options.end:
        ends = [table.column(options.end, "--end")]
    if not starts or not ends:
        raise table.header_error(
            "no two columns are plainly the start and end of each outage.",
            f"Name them with --start and --end. The columns are: {listed(table.columns, 30)}.",
        )
    clock, end, is_duration = clocks_of(table, options, starts[0], ends[0])
    # A ticket's "status" is not the system's state, so only plain state words count here.
    are_plain = (has_plain_states(table, c, False) for c in columns_named(table, STATE_NAMES))
    has_state = options.failed_when or options.state or any(are_plain)
    state = find_state_rule(table, options, events=False) if has_state else None
    return replace(reading, clock=clock, state=state, end=end, end_is_duration=is_duration)


def clocks_of(
    table: Table, options: ReadingOptions, start: str, end: str
) -> tuple[ClockColumn, ClockColumn, bool]:
    """The clocks of the columns `start` and `end`, and whether `end` holds lengths."""
    clock = find_clock(table, start, options)
    cells = first_cells(table, end)
    is_number = bool(cells) and all(map(readings_of, cells))
    is_elapsed = any(map(dates.is_elapsed, cells)) and bool(form_of_moments(table, start))
    is_dated = form_of_moments(table, end) in ("date", "date_and_time", "epoch")
    # A plain number can be no moment on a clock of dates, or of times of day.
    holds_lengths = is_elapsed or (is_number and (clock.has_dates or clock.wraps))
    is_duration = (holds_lengths or end in length_columns(table)) and not is_dated
    # A unit in the header of the end counts over --time-unit, which is about the start.
    end_unit = unit_in(end)
    if is_duration or clock.kind == "time_of_day":
        end_clock = find_clock(
            table, end, options.adding({"time_unit": end_unit} if end_unit else {})
        )
    else:
        end_clock = replace(clock, column=end, unit=end_unit or clock.unit)
    date_columns = [column for column in table.file_columns if "date" in tokens(column)]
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
    """The time at which each row ends, given when it starts; NaN if it has no end."""
    return starts_s + end.read(chunk) if is_duration else end_times(start, end, chunk, starts_s)


def has_operational_word(column: str, words: Sequence[str]) -> bool:
    """Whether one of a column's `words` says that all is well. A priority of "normal" does not."""
    return not names_something_else(column) and any(word_means_failed(w) is False for w in words)


def _with_seams_closed(sojourns: Segments) -> Segments:
    """`sojourns`, with each end moved to the next start if only rounding lies between them.

    Such a seam would be unobserved, and hide the change of state. Seams of up to one tick are
    closed if most are so small, and over a tenth are not exact. Otherwise only exact ones are.
    """
    followed = np.flatnonzero((np.diff(sojourns.unit) == 0) & np.isfinite(sojourns.end_s[:-1]))
    seams_s = np.abs(sojourns.start_s[followed + 1] - sojourns.end_s[followed])
    tick_s = resolution_s(sojourns.end_s[followed] - sojourns.start_s[followed])
    is_exact, is_within_a_tick = seams_s < FLOAT_ERROR_S, seams_s <= tick_s + FLOAT_ERROR_S
    are_rounded = len(followed) > 0 and is_exact.mean() < 0.9 and is_within_a_tick.mean() > 0.5
    closed = followed[is_within_a_tick if are_rounded else is_exact]
    end_s = sojourns.end_s.copy()
    end_s[closed] = sojourns.start_s[closed + 1]
    return replace(sojourns, end_s=end_s)


def _lists_all_time(segments: Segments, chunk: Chunk, rule: StateRule | None) -> bool:
    """Whether a file with operational rows lists all the time in which it watched.

    It need not: a criterion may pick some incidents from a list. The other incidents are then
    operational rows, but the time between the rows is operational too.
    """
    if rule is None or rule.criterion is None:
        return True
    if any(has_operational_word(column, first_words(chunk, column)) for column in rule.uses):
        return True
    return touching_share(segments.unit, segments.start_s, segments.end_s) >= 0.5
