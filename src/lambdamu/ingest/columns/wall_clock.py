"""Clocks that start again: at midnight, and in the hour that comes twice when summer time ends.

Only the order of the rows tells which day or which pass of the hour a time belongs to.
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
_LONGEST_NIGHT_STEP_S = 6 * HOUR_S


class NeedsAllRows(Exception):
    """Some times fall in the hour that comes twice, and one batch cannot tell in which pass."""


def batch_times(clock: ClockColumn, chunk: Chunk) -> Floats:
    """The times of some of a log's rows, with local ones in UTC."""
    if not clock.is_local:
        return clock.read(chunk)
    first_s, second_s = _passes(clock, chunk, clock.read(chunk))
    if (second_s > first_s).any():
        raise NeedsAllRows
    return first_s


def unbroken_times(
    clock: ClockColumn, chunk: Chunk, written_s: Floats, run: Ints, is_one_day: bool = False
) -> Floats:
    """The times of all rows, on a clock that never starts again."""
    rows = np.flatnonzero(~np.isnan(written_s))
    if len(rows) == 0 or not (clock.wraps or (clock.has_dates and not clock.is_absolute)):
        return written_s
    by_run = rows[np.argsort(run[rows], kind="stable")]
    steps_s = np.diff(written_s[by_run])[np.diff(run[by_run]) == 0]
    # Newest first, times of day step back, and leap forward only at midnight.
    longest_back_s = DAY_S / 2 if clock.wraps else np.inf
    steps_back = np.count_nonzero((steps_s < 0) & (steps_s > -longest_back_s))
    if steps_back > 1 and 3 * steps_back >= 2 * np.count_nonzero(steps_s):
        rows, by_run = rows[::-1], by_run[::-1]
    if clock.wraps:
        days = 0 if is_one_day else _days_passed(chunk, written_s, run, rows, by_run)
        return written_s + DAY_S * days
    if clock.date_columns:
        written_s = _past_the_date_of_a_shift(chunk, written_s, run, by_run)
    if clock.is_local:
        return _in_utc(clock, chunk, written_s, run, by_run)
    back = np.flatnonzero((np.diff(written_s[by_run]) < -_JITTER_S) & (np.diff(run[by_run]) == 0))
    if len(back) <= max(len(np.unique(run[rows])), len(rows) // 20):
        for before, row in zip(by_run[back], by_run[back + 1], strict=True):
            refuse_repeated_hour(written_s[before], written_s[row], chunk.place(row))
    return written_s


def end_times(start: ClockColumn, end: ClockColumn, chunk: Chunk, starts_s: Floats) -> Floats:
    """When each row ends, given when it starts on the unbroken clock."""
    written_s = end.read(chunk)
    lengths_s = written_s - start.read(chunk)
    if end.kind == "time_of_day" and end.date_columns == start.date_columns:
        past_midnight = (lengths_s < -DAY_S / 2) | ((lengths_s < 0) & (written_s % DAY_S == 0))
        written_s = written_s + DAY_S * past_midnight
        if not start.is_local:
            ends_s: Floats = starts_s + lengths_s + DAY_S * past_midnight
            return ends_s
    if not end.is_local:
        return written_s
    first_s, second_s = _passes(end, chunk, written_s)
    _note_doubtful(chunk, (second_s > first_s) & (first_s >= starts_s))
    return np.where(first_s < starts_s, second_s, first_s)


def first_pass(clock: ClockColumn, chunk: Chunk) -> Floats:
    """Local times in UTC, as if none were of the second pass of an hour."""
    return _passes(clock, chunk, clock.read(chunk))[0]


def goes_into_the_night(step_s: Any) -> Any:
    """Whether a step back is a short one forward, past a midnight at which the date stayed."""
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
    """Sorted by local time, the hour that comes twice has twice the rows of those around it."""
    hours = (time_s // HOUR_S).astype(np.int64)
    starts = group_starts(hours)
    rows = group_sizes(starts, len(hours))
    is_doubled = np.ones(max(len(starts) - 2, 0), bool)
    for beside in (slice(None, -2), slice(2, None)):
        ratio = rows[1:-1] / rows[beside]
        is_doubled &= (np.abs(hours[starts][1:-1] - hours[starts][beside]) == 1) & (ratio > 1.7)
        is_doubled &= ratio < 2.3
    for row in starts[1:-1][is_doubled].tolist():
        refuse_repeated_hour(time_s[row], time_s[row], place(row))


def _days_passed(chunk: Chunk, written_s: Floats, run: Ints, rows: Ints, by_run: Ints) -> Floats:
    """For each time of day, the midnights before it. `rows` and `by_run` go from old to new."""
    days = np.zeros(chunk.size)
    if written_s[rows].max() > DAY_S:  # hours that count on, such as 36:10:00
        return days
    # Runs that take turns share the file's order. Runs listed one by one each have their own.
    take_turns = len(group_starts(run[rows])) > len(np.unique(run[rows]))
    order, series = (rows, np.zeros_like(rows)) if take_turns else (by_run, run[by_run])
    starts, time_s = group_starts(series), written_s[order]
    steps_s = np.diff(time_s, prepend=np.nan)
    steps_s[starts] = 0
    midnights = (steps_s < -DAY_S / 2).astype(float) - (steps_s > DAY_S - _JITTER_S)
    passed = sum_before(midnights, starts) + midnights
    first_s = np.repeat(time_s[starts], group_sizes(starts, len(order)))
    goes_back = (steps_s < -HOUR_S) & (steps_s >= -DAY_S / 2)
    # Few rows that go round the clock may as well be one day's, listed in groups.
    leaps_a_night = (midnights > 0) & (steps_s > HOUR_S - DAY_S)
    longest_s = (time_s + DAY_S * passed - first_s).max()
    if leaps_a_night.any() and longest_s > DAY_S and not goes_back.any():
        raise _days_unclear(chunk.place(int(order[leaps_a_night.argmax()])))
    if goes_back.any():
        _check_one_day(chunk, order, series, time_s, goes_back)
        first_s = time_s
    else:
        days[order] = passed
    # What nothing else places lies in the shortest stretch that holds it all, if that is a night.
    unplaced_s = np.unique(first_s)
    gaps_s = np.diff(unplaced_s)
    is_in_file = (np.diff(written_s[rows]) < -DAY_S / 2).any()
    if gaps_s.max(initial=0) > (DAY_S / 2 if is_in_file else DAY_S - _LONGEST_NIGHT_STEP_S):
        days[order] += first_s <= unplaced_s[gaps_s.argmax()]
    if days.any():
        _note_midnight(chunk, int(rows[(days[rows] > 0).argmax()]))
    return days


def _check_one_day(
    chunk: Chunk, order: Ints, series: Ints, time_s: Floats, goes_back: Flags
) -> None:
    """Rows that are in order but for a few returns would be sorted into each other."""
    is_shuffled = np.mean(np.diff(time_s) < 0) >= _SHUFFLED_SHARE
    seams = np.count_nonzero(np.diff(np.lexsort((time_s, series))) < 0)
    place = chunk.place(int(order[goes_back.argmax()]))
    if not is_shuffled and seams > np.count_nonzero(goes_back):
        raise _days_unclear(place)
    chunk.ledger.note(
        "one_day_assumed",
        f"The times have no dates and go back, first at {place}. They are taken to lie within 24 "
        "hours; if they do not, add a column with the date.",
    )


def _days_unclear(place: str) -> InputError:
    return InputError(
        "the time of day goes back by hours: is this the next day, or are the rows unsorted?",
        "Add a column with the date. If all rows are of one day, sort them by time, or for outages "
        "give that day's --window.",
        place,
    )


def _past_the_date_of_a_shift(chunk: Chunk, written_s: Floats, run: Ints, by_run: Ints) -> Floats:
    """A night shift keeps its date after midnight. It shows if nothing else is out of order."""
    time_s = written_s[by_run]
    shifts = group_starts(run[by_run], time_s // DAY_S)
    midnights = goes_into_the_night(np.diff(time_s, prepend=np.nan)).astype(float)
    midnights[shifts] = 0
    time_s = time_s + DAY_S * (sum_before(midnights, shifts) + midnights)
    if not midnights.any() or (np.diff(time_s)[np.diff(run[by_run]) == 0] < -_JITTER_S).any():
        return written_s
    _note_midnight(chunk, int(by_run[midnights.argmax()]))
    moved_s = written_s.copy()
    moved_s[by_run] = time_s
    return moved_s


def _note_midnight(chunk: Chunk, row: int) -> None:
    chunk.ledger.note(
        "past_midnight",
        f"The times are taken to pass midnight before {chunk.place(row)}, though no date says so. "
        "No day is taken to be missing.",
    )


def _in_utc(clock: ClockColumn, chunk: Chunk, written_s: Floats, run: Ints, by_run: Ints) -> Floats:
    """In the hour that comes twice, the rows after the clock's step back are the second pass."""
    first_s, second_s = _passes(clock, chunk, written_s)
    time_s, doubtful = first_s.copy(), np.zeros(chunk.size, bool)
    twice = np.flatnonzero((second_s > first_s)[by_run])
    starts = group_starts(run[by_run[twice]], written_s[by_run[twice]] // DAY_S)
    for positions in np.split(twice, starts[1:]) if len(twice) else ():
        rows = by_run[positions]
        steps_s = np.diff(written_s[rows])
        if steps_s.min(initial=0) < -_JITTER_S or steps_s.tolist() == [0]:
            later = rows[steps_s.argmin() + 1 :]
            doubtful[rows] = np.count_nonzero(steps_s < -_JITTER_S) > 1
        else:
            # One pass only: the one that lies nearer to the run's other rows.
            before, after = by_run[positions[0] - 1], by_run[(positions[-1] + 1) % len(by_run)]
            pause_before_s = first_s[rows[0]] - first_s[before]
            pauses_s = np.array([pause_before_s, first_s[after] - second_s[rows[-1]]])
            pauses_s[(run[[before, after]] != run[rows[0]]) | (pauses_s < 0)] = np.inf
            hour_before = by_run[max(0, positions[0] - len(rows)) : positions[0]]
            has_no_pause, span_s = pauses_s.max() < HOUR_S / 4, np.ptp(written_s[rows])
            if has_no_pause and np.ptp(written_s[hour_before]) > 1.5 * span_s > 0:
                raise InputError(
                    "both passes of the hour that comes twice are sorted into each other.",
                    "Export the log in the order of writing, or in UTC.",
                    chunk.place(int(rows[0])),
                )
            later = rows if pauses_s[1] < pauses_s[0] else rows[:0]
            doubtful[rows] = np.isfinite(pauses_s).all() or HOUR_S < pauses_s.min() < np.inf
        time_s[later] = second_s[later]
    _note_doubtful(chunk, doubtful)
    return time_s


def _passes(clock: ClockColumn, chunk: Chunk, written_s: Floats) -> tuple[Floats, Floats]:
    """Each local time in UTC, on its first pass and on its second; mostly the two are one."""
    first_s, second_s = local_to_utc(written_s, ZoneInfo(str(clock.zone)))
    if (skipped := second_s < first_s).any():
        raise InputError(
            f"there is no such time in {clock.zone}, where summer time begins in that hour.",
            "Check --time-zone. A clock that is never put forward has a zone such as Etc/GMT-1.",
            chunk.place(int(skipped.argmax())),
        )
    return first_s, second_s


def _note_doubtful(chunk: Chunk, doubtful: Flags) -> None:
    if doubtful.any():
        chunk.ledger.note(
            "repeated_hour",
            f"The time at {chunk.place(int(doubtful.argmax()))} is in the hour that comes twice, "
            "and the rows do not show in which pass. It may be off by that hour; write it with "
            "its offset from UTC.",
        )
