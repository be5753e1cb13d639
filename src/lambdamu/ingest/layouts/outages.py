"""The two layouts that list outages. Each makes `Segments` of time from its rows.

In the intervals layout, a row is an outage with its start and its end or length. If the rows have a
state, the file may list the operational intervals as well. In the events layout, a row is a change
of state, or the start or the end of an outage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats, group_sizes, group_starts
from lambdamu.core.errors import InputError, listed, shell_line
from lambdamu.core.labels import FAILED, OPERATIONAL, readings_of, tokens, word_means_failed
from lambdamu.ingest.columns import dates
from lambdamu.ingest.columns.candidates import (
    columns_named,
    first_cells,
    first_words,
    form_of_moments,
    length_columns,
)
from lambdamu.ingest.columns.clock import ClockColumn, find_clock
from lambdamu.ingest.columns.states import (
    EMPTY,
    EXCLUDED,
    StateRule,
    find_state_rule,
    has_event_words,
    has_plain_states,
)
from lambdamu.ingest.columns.wall_clock import end_times, first_pass_times
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.reading import Reading, ReadRequest, count_rows
from lambdamu.ingest.layouts.rhythm import FLOAT_ERROR_S, resolution_s, touching_share
from lambdamu.ingest.layouts.segments import (
    OutageRows,
    Segments,
    as_inspections,
    is_last_of_unit,
    read_outage_rows,
)
from lambdamu.ingest.options import ReadingOptions, as_words
from lambdamu.ingest.vocabulary import (
    END_NAMES,
    START_NAMES,
    STATE_NAMES,
    names_something_else,
    unit_in,
)


def read_intervals(request: ReadRequest) -> Iterator[Inspections]:
    """Each unit's changes of state, in one batch. An interval without an end lasts for ever."""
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


def read_events(request: ReadRequest) -> Iterator[Inspections]:
    """Each unit's changes of state, in one batch."""
    clock, rule = request.reading.clock, request.reading.state
    assert clock is not None and rule is not None
    rows = read_outage_rows(request)
    are_all_failures = (rows.state[rows.used] == FAILED).all()
    if are_all_failures and len(rows.used) > len(np.unique(rows.unit[rows.used])):
        as_moments = as_words({"start": clock.column, "end": clock.column})
        raise InputError(
            "lists failures and no repairs, though a unit that fails again was repaired.",
            f"If each failure is only a moment, give {shell_line(as_moments)} in place of --layout "
            "and --time. For repair times, add a row for each repair.",
            request.table.source.name,
        )
    if any(has_event_words(rows.chunk.table, column) for column in rule.uses):
        segments = _paired_events(rows, rule)
    else:
        segments = _states_until_the_next_row(rows)
    yield as_inspections(request, rows, segments, bool((segments.kind == OPERATIONAL).any()))


def with_start_and_end(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    """Complete a reading of intervals with its start, its end and, if it has one, its state."""
    starts = columns_named(table, START_NAMES)
    ends = columns_named(table, END_NAMES) or length_columns(table)
    if options.start:
        starts = [table.column(options.start, "--start")]
    if options.end:
        ends = [table.column(options.end, "--end")]
    if not starts or not ends:
        cause = "no two columns are plainly the start and end of each outage."
        remedy = f"Name them with --start and --end. The columns are: {listed(table.columns, 30)}."
        raise table.header_error(cause, remedy)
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
        end_options = options.adding({"time_unit": end_unit}) if end_unit else options
        end_clock = find_clock(table, end, end_options)
    else:
        end_clock = replace(clock, column=end, unit=end_unit or clock.unit)
    date_columns = [column for column in table.file_columns if "date" in tokens(column)]
    dates_are_paired = clock.date_columns and (is_duration or end_clock.date_columns)
    if date_columns and clock.kind == "time_of_day" and not dates_are_paired:
        cause = f"it is not clear which of the columns {listed(date_columns)} goes with which time."
        remedy = "Call them start_date and end_date, or join dates and times."
        raise table.header_error(cause, remedy)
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


def _states_until_the_next_row(rows: OutageRows) -> Segments:
    """A segment for each row, whose state holds until the unit's next row, or for ever."""
    used = rows.used
    unit, time_s = rows.unit[used], rows.time_s[used]
    ends_s = np.where(is_last_of_unit(unit), np.inf, np.roll(time_s, -1))
    return Segments(unit, time_s, ends_s, rows.state[used], used, np.roll(used, -1))


def _paired_events(rows: OutageRows, rule: StateRule) -> Segments:
    """A segment for each start with its end, and an unobserved one after each row without a word.

    Outages may overlap, and only their union matters, so an end simply closes the latest start.
    The events that --where leaves out are paired among themselves, into EXCLUDED segments.
    """
    chunk, time_s = rows.chunk, rows.time_s
    # Unlike `rows.state`, this also has the rows that --where leaves out. FAILED marks a start.
    word = rule.judge(chunk.take(np.arange(chunk.size), rule.uses))
    is_empty = word[rows.used] == EMPTY
    events = rows.used[~is_empty]
    # Starts go first within a moment, so that an outage of no length is found in either order.
    events = events[np.lexsort((-word[events], time_s[events], rows.unit[events]))]
    # A damaged line may have held a start or an end, so pairing begins anew after it.
    section_of_row = np.searchsorted(np.sort(chunk.ledger.damaged_lines), chunk.line_numbers())

    # The fields of `Segments`, for each outage.
    outages: list[tuple[int, float, float, int, int, int]] = []
    # By unit, kind and section: the starts that have no end yet.
    open_starts: dict[tuple[int, int, int], list[int]] = {}
    # By unit and section: the time of the latest event.
    latest_s: dict[tuple[int, int], float] = {}
    is_unmatched = np.zeros(chunk.size, bool)
    for row in events.tolist():
        unit, section = int(rows.unit[row]), int(section_of_row[row])
        kind = EXCLUDED if rows.state[row] == EXCLUDED else FAILED
        key = unit, kind, section
        latest_s[unit, section] = time_s[row]
        if word[row] == FAILED:
            open_starts.setdefault(key, []).append(row)
        elif open_starts.get(key):
            start = open_starts[key].pop()
            outages.append((unit, time_s[start], time_s[row], kind, start, row))
        elif key in open_starts:  # an end after all earlier starts were closed
            is_unmatched[row] = kind == FAILED
        else:  # an end that is the first event of its unit, kind and section
            open_starts[key] = []
            if section == 0:
                outages.append((unit, -np.inf, time_s[row], kind, row, row))
                chunk.ledger.note(
                    "outage_without_start",
                    f"The first event of a unit is an end (first at {chunk.place(row)}), so the "
                    "unit counts as failed from the start of the window.",
                )
    count_rows(chunk, "unmatched_events", is_unmatched)
    for (unit, kind, section), starts in open_starts.items():
        # If a damaged line follows, the end may have been in it: the outage lasts into lost time.
        may_be_lost = section < len(chunk.ledger.damaged_lines)
        end_s = np.nextafter(latest_s[unit, section], np.inf) if may_be_lost else np.inf
        outages += [(unit, time_s[start], end_s, kind, start, start) for start in starts]

    columns = np.array(outages, np.float64).reshape(-1, 6).T
    types = (int, float, float, np.int8, int, int)
    paired = Segments(*(column.astype(dtype) for column, dtype in zip(columns, types, strict=True)))
    return Segments.join([paired, _empty_until_a_later_row(rows).take(is_empty)])


def _empty_until_a_later_row(rows: OutageRows) -> Segments:
    """An unobserved segment from each row to the next of its unit that has a later time."""
    used = rows.used
    unit, time_s = rows.unit[used], rows.time_s[used]
    starts = group_starts(unit, time_s)
    sizes = group_sizes(starts, len(used))
    later = np.repeat(starts + sizes, sizes)
    is_same_unit = np.append(unit, -1)[later] == unit
    ends_s = np.where(is_same_unit, np.append(time_s, np.inf)[later], np.inf)
    kind = np.full(len(used), EMPTY, np.int8)
    return Segments(unit, time_s, ends_s, kind, used, np.append(used, -1)[later])
