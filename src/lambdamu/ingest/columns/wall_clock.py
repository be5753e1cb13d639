"""Clocks that start again: at midnight, and in the hour that comes twice when summer time ends.

Only the order of the rows tells which day, or which pass of that hour, a time belongs to. Where the
order leaves a doubt, the log gets a caveat or is refused.

Throughout, `written_s` has each row's time as it is written, and `run` each row's run. `by_run`
lists the rows that have a time, run after run, each from its oldest row to its newest.
"""

import datetime
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_sizes, group_starts, sum_before
from lambdamu.core.errors import InputError
from lambdamu.core.units import DAY_S, HOUR_S
from lambdamu.ingest.columns.clock import ClockColumn
from lambdamu.ingest.columns.dates import local_to_utc
from lambdamu.ingest.formats.table import Chunk

# One zone for each rule by which summer time ends.
_ZONES_WITH_SUMMER_TIME = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)
# Rows may be written this much out of order.
_JITTER_S = 60
# With this share of backward steps, the order of the rows says nothing.
_SHUFFLED_SHARE = 0.25
# A step across midnight is taken to be at most this long, where no date confirms it.
_LONGEST_NIGHT_STEP_S = 6 * HOUR_S


class NeedsAllRows(Exception):
    """The rows cannot be read batch by batch, as when some fall in the hour that comes twice."""


def unbroken_times(
    clock: ClockColumn, chunk: Chunk, written_s: Floats, run: Ints, is_one_day: bool = False
) -> Floats:
    """The times of all rows of a log, on a clock that never starts again.

    With `is_one_day`, the user has said that times of day do not pass midnight.
    """
    rows = np.flatnonzero(~np.isnan(written_s))
    if len(rows) == 0 or not (clock.wraps or clock.is_local or clock.lacks_a_zone):
        return written_s
    by_run = rows[np.argsort(run[rows], kind="stable")]
    steps_s = np.diff(written_s[by_run])[np.diff(run[by_run]) == 0]
    # A log has its newest row first if two thirds of its steps go back. A time of day that goes
    # back by over half a day has passed midnight, and does not count.
    longest_back_s = DAY_S / 2 if clock.wraps else np.inf
    steps_back = np.count_nonzero((steps_s < 0) & (steps_s > -longest_back_s))
    if steps_back > 1 and 3 * steps_back >= 2 * np.count_nonzero(steps_s):
        rows, by_run = rows[::-1], by_run[::-1]
    if clock.wraps:
        days = 0 if is_one_day else _midnights_passed(chunk, written_s, run, rows, by_run)
        return written_s + DAY_S * days
    if clock.date_columns:
        written_s = _with_night_shifts_continued(chunk, written_s, run, by_run)
    if clock.is_local:
        return _in_utc(clock, chunk, written_s, run, by_run)
    # No zone is named. In a log that is otherwise in order, a step back may be the end of summer
    # time. The log is in order if it has at most one such step for each run, or in twenty rows.
    back = np.flatnonzero((np.diff(written_s[by_run]) < -_JITTER_S) & (np.diff(run[by_run]) == 0))
    if len(back) <= max(len(np.unique(run[rows])), len(rows) // 20):
        for before, row in zip(by_run[back], by_run[back + 1], strict=True):
            refuse_repeated_hour(written_s[before], written_s[row], chunk.place(row))
    return written_s


def batch_times(clock: ClockColumn, chunk: Chunk) -> Floats:
    """The times of one batch of rows, with local ones in UTC.

    Raises NeedsAllRows if any is in the hour that comes twice, as one batch cannot tell its pass.
    """
    if not clock.is_local:
        return clock.read(chunk)
    first_s, second_s = _both_passes(clock, chunk, clock.read(chunk))
    if (second_s > first_s).any():
        raise NeedsAllRows
    return first_s


def first_pass_times(clock: ClockColumn, chunk: Chunk) -> Floats:
    """The times of `chunk`, with local ones in UTC as if none were of an hour's second pass."""
    written_s = clock.read(chunk)
    return _both_passes(clock, chunk, written_s)[0] if clock.is_local else written_s


def end_times(start: ClockColumn, end: ClockColumn, chunk: Chunk, starts_s: Floats) -> Floats:
    """The time in each row's `end` column, given its start on the unbroken clock."""
    written_s = end.read(chunk)
    lengths_s = written_s - start.read(chunk)
    if end.kind == "time_of_day" and end.date_columns == start.date_columns:
        # The end has no date but that of its start, so it may be on the next day.
        past_midnight = (lengths_s < -DAY_S / 2) | ((lengths_s < 0) & (written_s % DAY_S == 0))
        written_s = written_s + DAY_S * past_midnight
        if not start.is_local:
            ends_s: Floats = starts_s + lengths_s + DAY_S * past_midnight
            return ends_s
    if not end.is_local:
        return written_s
    first_s, second_s = _both_passes(end, chunk, written_s)
    _note_doubtful_pass(chunk, (second_s > first_s) & (first_s >= starts_s))
    return np.where(first_s < starts_s, second_s, first_s)


def is_step_past_midnight(step_s: Any) -> Any:
    """Whether a step back is really a short one forward, past a midnight that kept its date."""
    return (step_s > -DAY_S) & (step_s < _LONGEST_NIGHT_STEP_S - DAY_S)


def refuse_repeated_hour(before_s: float, after_s: float, place: str) -> None:
    """Refuse a clock without a zone if it goes back just when clocks are put back somewhere."""
    if not 0 <= before_s - after_s <= HOUR_S:
        return
    for zone in _ZONES_WITH_SUMMER_TIME:
        first_s, second_s = local_to_utc(np.array([before_s, after_s]), ZoneInfo(zone))
        if (second_s > first_s).all():
            hour = datetime.datetime.fromtimestamp(after_s, datetime.UTC)
            raise InputError(
                f"the time starts again in the hour from {hour:%Y-%m-%d %H}:00, which comes "
                "twice where summer time ends.",
                f"Name the log's zone, as in --time-zone {zone}. If its clock is never put back, "
                "give --time-zone UTC.",
                place,
            )


def refuse_doubled_hour(time_s: Floats, place: Callable[[int], str]) -> None:
    """Refuse a clock without a zone if the two passes of an hour seem sorted into each other.

    Such an hour has about twice the rows of the hour before it, and of the hour after it.
    """
    hour_of_row = (time_s // HOUR_S).astype(np.int64)
    starts = group_starts(hour_of_row)
    hours, rows = hour_of_row[starts], group_sizes(starts, len(time_s))
    is_doubled = np.ones(max(len(starts) - 2, 0), bool)
    for beside in (slice(None, -2), slice(2, None)):
        ratio = rows[1:-1] / rows[beside]
        is_doubled &= (np.abs(hours[1:-1] - hours[beside]) == 1) & (ratio > 1.7) & (ratio < 2.3)
    for row in starts[1:-1][is_doubled].tolist():
        refuse_repeated_hour(time_s[row], time_s[row], place(row))


def _midnights_passed(
    chunk: Chunk, written_s: Floats, run: Ints, rows: Ints, by_run: Ints
) -> Floats:
    """The number of midnights before each row's time of day.

    `rows` lists the rows that have a time, from the oldest to the newest.
    """
    days = np.zeros(chunk.size)
    if written_s[rows].max() > DAY_S:  # hours that count on, such as 36:10:00
        return days
    # Runs that take turns are one series, in the file's order. Otherwise each run is a series.
    take_turns = len(group_starts(run[rows])) > len(np.unique(run[rows]))
    order, series = (rows, np.zeros_like(rows)) if take_turns else (by_run, run[by_run])
    starts, time_s = group_starts(series), written_s[order]
    steps_s = np.diff(time_s, prepend=np.nan)
    steps_s[starts] = 0
    # +1 where a step passes midnight, and -1 where a row that was written late goes back before it.
    midnights = (steps_s < -DAY_S / 2).astype(float) - (steps_s > DAY_S - _JITTER_S)
    passed = sum_before(midnights, starts) + midnights
    first_s = np.repeat(time_s[starts], group_sizes(starts, len(order)))

    goes_back = (steps_s < -HOUR_S) & (steps_s >= -DAY_S / 2)
    if goes_back.any():
        # The order is not that of time, so no row is placed by the one before it.
        _assume_one_day(chunk, order, series, time_s, goes_back)
        first_s = time_s
    else:
        # Few rows that go round the clock may as well be one day's, listed in groups.
        leaps_a_night = (midnights > 0) & (steps_s > HOUR_S - DAY_S)
        if leaps_a_night.any() and (time_s + DAY_S * passed - first_s).max() > DAY_S:
            raise _unclear_days(chunk.place(int(order[leaps_a_night.argmax()])))
        days[order] = passed

    # The times that no earlier row places are put into the shortest period that holds them all, if
    # that period is a night. Those before the longest pause between them are then on the next day.
    unplaced_s = np.unique(first_s)
    pauses_s = np.diff(unplaced_s)
    file_passes_midnight = (np.diff(written_s[rows]) < -DAY_S / 2).any()
    least_pause_s = DAY_S / 2 if file_passes_midnight else DAY_S - _LONGEST_NIGHT_STEP_S
    if pauses_s.max(initial=0) > least_pause_s:
        days[order] += first_s <= unplaced_s[pauses_s.argmax()]
    if days.any():
        _note_midnight(chunk, int(rows[(days[rows] > 0).argmax()]))
    return days


def _assume_one_day(
    chunk: Chunk, order: Ints, series: Ints, time_s: Floats, goes_back: Flags
) -> None:
    """Note that times of day which go back are taken to be of one day; or refuse them.

    They are refused if they are in order but for a few returns, and sorting would interleave the
    rows between these, which may be of different days.
    """
    is_shuffled = np.mean(np.diff(time_s) < 0) >= _SHUFFLED_SHARE
    jumps_in_sorting = np.count_nonzero(np.diff(np.lexsort((time_s, series))) < 0)
    place = chunk.place(int(order[goes_back.argmax()]))
    if not is_shuffled and jumps_in_sorting > np.count_nonzero(goes_back):
        raise _unclear_days(place)
    chunk.ledger.note(
        "one_day_assumed",
        f"The times have no dates and go back, first at {place}. They are taken to lie within 24 "
        "hours; if they do not, add a column with the date.",
    )


def _unclear_days(place: str) -> InputError:
    return InputError(
        "the time of day goes back by hours: is this the next day, or are the rows unsorted?",
        "Add a column with the date. If all rows are of one day, sort them by time, or for outages "
        "give that day's --window.",
        place,
    )


def _with_night_shifts_continued(
    chunk: Chunk, written_s: Floats, run: Ints, by_run: Ints
) -> Floats:
    """`written_s`, with a day added where a night shift keeps its date after midnight.

    The day is added only if all rows are then in order.
    """
    time_s = written_s[by_run]
    shift_starts = group_starts(run[by_run], time_s // DAY_S)
    midnights = is_step_past_midnight(np.diff(time_s, prepend=np.nan)).astype(float)
    midnights[shift_starts] = 0
    time_s = time_s + DAY_S * (sum_before(midnights, shift_starts) + midnights)
    if not midnights.any() or (np.diff(time_s)[np.diff(run[by_run]) == 0] < -_JITTER_S).any():
        return written_s
    _note_midnight(chunk, int(by_run[midnights.argmax()]))
    continued_s = written_s.copy()
    continued_s[by_run] = time_s
    return continued_s


def _note_midnight(chunk: Chunk, row: int) -> None:
    chunk.ledger.note(
        "past_midnight",
        f"The times are taken to pass midnight before {chunk.place(row)}, though no date says so. "
        "No day is taken to be missing.",
    )


def _in_utc(clock: ClockColumn, chunk: Chunk, written_s: Floats, run: Ints, by_run: Ints) -> Floats:
    """Local times in UTC. Each run's rows in an hour that comes twice are placed by their order."""
    first_s, second_s = _both_passes(clock, chunk, written_s)
    time_s = first_s.copy()
    is_doubtful = np.zeros(chunk.size, bool)
    in_repeated_hour = np.flatnonzero((second_s > first_s)[by_run])
    if not len(in_repeated_hour):
        return time_s
    rows = by_run[in_repeated_hour]
    hour_starts = group_starts(run[rows], written_s[rows] // DAY_S)
    for positions in np.split(in_repeated_hour, hour_starts[1:]):
        rows = by_run[positions]
        steps_s = np.diff(written_s[rows])
        if steps_s.min(initial=0) < -_JITTER_S or steps_s.tolist() == [0]:
            # The rows after the clock's step back, or the later of two at one time, are of the
            # second pass.
            second_pass = rows[steps_s.argmin() + 1 :]
            is_doubtful[rows] = np.count_nonzero(steps_s < -_JITTER_S) > 1
        else:
            # All rows are of one pass: the one that lies nearer to the run's other rows.
            before, after = by_run[positions[0] - 1], by_run[(positions[-1] + 1) % len(by_run)]
            # The pause before the rows if they are of the first pass, and after them if of the
            # second. It is infinite where the run has no row on that side.
            pause_before_s = first_s[rows[0]] - first_s[before]
            pauses_s = np.array([pause_before_s, first_s[after] - second_s[rows[-1]]])
            pauses_s[(run[[before, after]] != run[rows[0]]) | (pauses_s < 0)] = np.inf
            if pauses_s.max() < HOUR_S / 4:
                _refuse_mixed_passes(chunk, written_s, by_run, positions)
            second_pass = rows if pauses_s[1] < pauses_s[0] else rows[:0]
            is_doubtful[rows] = np.isfinite(pauses_s).all() or HOUR_S < pauses_s.min() < np.inf
        time_s[second_pass] = second_s[second_pass]
    _note_doubtful_pass(chunk, is_doubtful)
    return time_s


def _refuse_mixed_passes(chunk: Chunk, written_s: Floats, by_run: Ints, positions: Ints) -> None:
    """Refuse the rows of a repeated hour if they are much denser than as many rows before them.

    The rows are at `positions` in `by_run`, and leave no pause on either side.
    """
    rows = by_run[positions]
    as_many_before = by_run[max(0, positions[0] - len(rows)) : positions[0]]
    if np.ptp(written_s[as_many_before]) > 1.5 * np.ptp(written_s[rows]) > 0:
        cause = "both passes of the hour that comes twice are sorted into each other."
        remedy = "Export the log in the order of writing, or in UTC."
        raise InputError(cause, remedy, chunk.place(int(rows[0])))


def _both_passes(clock: ClockColumn, chunk: Chunk, written_s: Floats) -> tuple[Floats, Floats]:
    """Each local time in UTC, on its first pass and on its second. Usually the two are equal."""
    first_s, second_s = local_to_utc(written_s, ZoneInfo(str(clock.zone)))
    if (is_skipped := second_s < first_s).any():
        raise InputError(
            f"there is no such time in {clock.zone}, where summer time begins in that hour.",
            "Check --time-zone. A clock that is never put forward has a zone such as Etc/GMT-1.",
            chunk.place(int(is_skipped.argmax())),
        )
    return first_s, second_s


def _note_doubtful_pass(chunk: Chunk, is_doubtful: Flags) -> None:
    if is_doubtful.any():
        chunk.ledger.note(
            "repeated_hour",
            f"The time at {chunk.place(int(is_doubtful.argmax()))} is in the hour that comes "
            "twice, and the rows do not show in which pass. It may be off by that hour; write it "
            "with its offset from UTC.",
        )
