"""Parsing dates and times of day into seconds.

A date becomes the seconds since 1970, and a time of day the seconds since midnight. A cell that
says its zone is converted to UTC. Any other is left in local time, for `local_to_utc`.
"""

import datetime
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import is_empty, tidy
from lambdamu.core.units import DAY_S
from lambdamu.ingest.formats.arrow_arrays import as_floats, as_numpy
from lambdamu.ingest.formats.cell_values import Cells

# Zones change their offsets only at multiples of this.
_QUARTER_HOUR_S = 900
# 1e9 seconds in each unit. From 1e9 to 4e9 seconds since 1970 are the years 2001 to 2096.
_EARLIEST_EPOCH = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "JST": 9}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
# An optional date in any form, and then an optional time with AM or PM ("half") and a zone.
_MOMENT = (
    r"^[\s\[]*(?P<date>.*?)[\sT_,]*(?:(?P<hour>\d{1,6}):(?P<minute>\d\d(?:[.,]\d+)?)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?[\s\x{202f}]*(?P<half>[AaPp]\.?[Mm]\.?)?\s*"
    rf"(?P<zone>(?:UTC|GMT)?[+-]\d\d?:?(?:\d\d)?|{'|'.join(_ZONE_HOURS)})?)?[\s\]\x{{a0}}]*$"
)
# A date and time without separators, such as 20260314T150926.
_COMPACT = r"^\s*((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[T_-]?([0-2]\d)([0-5]\d)([0-5]\d)?"
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+(?P<zone>Z|[+-]\d\d:?\d\d)?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-./] ?(\d\d?)[-./] ?(\d{1,4})\.?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# The beginning of a cell that is a date, in numbers or with the name of a month.
_ANY_DATE = re.compile(
    r"\[?(?:\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4}|\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d"
    rf"|(?:\w{{3,9}},? )?(?:\d\d?[ .-]+)?(?:{'|'.join(_MONTHS)})\w*[ .,-]+(?:\d\d?[ ,]+)?\d{{4}})"
    r"(?:$|[\sT_,])",
    re.I,
)
_TIME_OF_DAY = re.compile(r"\[?\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?]?", re.I)


def moments_s(
    cells: Cells, order: str | None, dated: bool, zoned: bool, last_part_s: float
) -> Floats:
    """Each of `cells` in seconds; NaN for an empty one. All must be in the same form.

    Parameters
    ----------
    cells
        Dates, dates with times, or times of day, as text.
    order
        The order of day, month and year, such as "dmy", for the dates that need one.
    dated, zoned
        Whether the cells have dates, and whether their times have zones.
    last_part_s
        What the last part of a time like 05:30 counts: 60 for minutes, or 1 for seconds.
    """
    if dated:
        # Arrow reads ISO 8601 far quicker than the general parser below.
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return typed_seconds(cells.array.cast(pa.timestamp("ns", "UTC" if zoned else None)))
    parts = split_moments(cells)
    days_s: Floats = parts["date"].mapped(lambda date: _date_s(date, order), np.float64)
    hour, minute, second = (_numbers(parts[name]) for name in ("hour", "minute", "second"))
    half = parts["half"].mapped(lambda text: (text or "")[:1].lower(), str)
    offset_s = parts["zone"].mapped(_zone_offset_s, np.float64)

    has_time, has_date, has_zone = ~np.isnan(hour), ~np.isnan(days_s), ~np.isnan(offset_s)
    for is_wrong, cause in (
        ((minute >= 60) | (second >= 61) | (dated & (hour > 24)), "is not a time"),
        (has_time & (has_date != dated), f"has {'no' if dated else 'a'} date, unlike the rest"),
        (~has_time & has_date & (not dated), "is a date, unlike the rest"),
        (has_time & (has_zone != zoned), f"has {'no' if zoned else 'a'} zone, unlike the rest"),
        (parts["date"].array.is_null().to_numpy(False) & ~cells.empty(), "is not a time"),
    ):
        if is_wrong.any():
            row = int(is_wrong.argmax())
            cell = quoted(cells.array[row].as_py())
            raise InputError(f"{cell} {cause}.", "Write all times in one form.", cells.place(row))

    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    minute_s = np.where(np.isnan(second), last_part_s, 60)
    time_s = (hour * 60 + minute) * minute_s + np.nan_to_num(second)
    time_s -= np.nan_to_num(offset_s)
    return days_s + np.nan_to_num(time_s) if dated else time_s


def iso_has_zone(first_text: str, cells: Cells) -> bool | None:
    """Whether dates with times in ISO 8601 say their zone. None unless all `cells` are such."""
    if iso := _ISO_MOMENT.fullmatch(first_text):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            cells.array.cast(pa.timestamp("ns", "UTC" if iso["zone"] else None))
            return bool(iso["zone"])
    return None


def typed_seconds(array: pa.Array) -> Floats:
    """An Arrow column of timestamps, dates, times or durations, in seconds."""
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("s"))
    per_s = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[array.type.unit]
    ticks = array.view(pa.int32() if array.type.bit_width == 32 else pa.int64()).cast(pa.int64())
    # Whole seconds are split off first, as a double cannot count nanoseconds since 1970.
    counts = as_numpy(ticks)
    rest = np.fmod(counts, per_s)
    seconds: Floats = (counts - rest) // per_s + rest / per_s
    return np.where(as_numpy(ticks.is_null()), np.nan, seconds) if ticks.null_count else seconds


def local_to_utc(local_s: Floats, zone: datetime.tzinfo) -> tuple[Floats, Floats]:
    """Local times in UTC, by the zone's offset before and by its offset after a nearby change.

    Usually the two are equal. In the hour that comes twice when summer time ends, they are its
    first and second pass. In the hour that is skipped when it begins, the second is the earlier.
    """
    quarters, quarter = np.unique(np.nan_to_num(local_s) // _QUARTER_HOUR_S, return_inverse=True)
    origin = datetime.datetime(1970, 1, 1, tzinfo=zone)
    moments = [origin + datetime.timedelta(seconds=q * _QUARTER_HOUR_S) for q in quarters.tolist()]

    def offsets_s(fold: int) -> Floats:
        offsets = (moment.replace(fold=fold).utcoffset() for moment in moments)
        return np.array([offset.total_seconds() if offset else 0 for offset in offsets])[quarter]

    return local_s - offsets_s(0), local_s - offsets_s(1)


def split_moments(cells: Cells) -> dict[str, Cells]:
    """The parts of each cell, as text: "date", "hour", "minute", "second", "half" and "zone"."""
    text = pc.replace_substring_regex(cells.array.cast(pa.string()), _COMPACT, r"\1-\2-\3 \4:\5:\6")
    # A compact time without seconds now ends in a colon.
    parts = pc.extract_regex(pc.replace_substring_regex(text, ":$", ""), _MOMENT)
    return {
        field.name: Cells(array, cells.name, ".", cells.place)
        for field, array in zip(parts.type, parts.flatten(), strict=True)
    }


def form_of(text: str) -> Literal["date", "time_of_day", "date_and_time"] | None:
    """Which kind of moment `text` looks like, if any."""
    if is_compact(text):
        return "date_and_time"
    # The pattern matches only the beginning, so the length keeps out other text after the date.
    if _ANY_DATE.match(text) and len(text) < 45:
        return "date_and_time" if re.search(r"(?<![\d:])\d\d?:\d\d", text) else "date"
    return "time_of_day" if _TIME_OF_DAY.fullmatch(text) else None


def is_compact(text: str) -> bool:
    """Whether `text` is a date and time without separators, such as 20260314150926."""
    return re.match(_COMPACT + r"\b", text) is not None


def is_elapsed(text: str) -> bool:
    """Whether `text` is a length of time as pandas or Python writes one: 0 days 00:20:00."""
    return re.match(r"\d+ days?,? \d+:\d\d", text) is not None


def epoch_unit(number: float) -> str | None:
    """The unit in which `number` is a plausible time since 1970, if there is one."""
    return next((unit for unit, low in _EARLIEST_EPOCH.items() if low <= number < 4 * low), None)


def needs_order(date: Any) -> bool:
    """Whether `date` is all numbers and does not begin with a whole year, like 01/02/2026."""
    match = _NUMERIC_DATE.fullmatch(tidy(date or ""))
    return match is not None and len(match[1]) < 4


def possible_orders(dates: Iterable[Any]) -> set[str]:
    """The orders of day, month and year that every one of `dates` allows."""
    orders = {"dmy", "mdy", "ymd"}
    for date in filter(needs_order, dates):
        first, second, third = map(int, re.findall(r"\d+", tidy(date)))
        if first > 12:
            orders -= {"mdy"}
        if second > 12:
            orders -= {"dmy", "ymd"}
        if not 0 < third <= 31:
            orders -= {"ymd"}
    return orders


def unclear_order(date: str) -> InputError:
    """The refusal of a date like 01/02/2026, when nothing settles the order of its parts."""
    cause = f"in {quoted(date)}, day, month or year could be swapped."
    remedy = "Give their order with --date-order dmy, mdy or ymd."
    return InputError(cause, remedy)


def _date_s(text: Any, order: str | None) -> float:
    """The start of a day in seconds since 1970, or the length of "3 days"; NaN if empty."""
    if is_empty(text):
        return math.nan
    text = tidy(text)
    if elapsed := re.fullmatch(r"(\d+) days?", text):
        return int(elapsed[1]) * DAY_S
    numbers = [int(n) for n in re.findall(r"\d{1,9}", text)]
    words = re.findall("[a-z]+", text.lower())
    try:
        if _NUMERIC_DATE.fullmatch(text):
            order = order if needs_order(text) else "ymd"
            if order is None:
                raise unclear_order(text)
            year, month, day = (numbers[order.index(part)] for part in "ymd")
        else:
            (month,) = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
            day, year = numbers[::-1] if numbers[0] > 31 else numbers
        if year <= 99:
            year += 2000 if year < 70 else 1900
        return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days * DAY_S
    except (ValueError, IndexError, OverflowError):
        raise InputError(
            f"{quoted(text)} is not a date or time{f' in the order {order}' if order else ''}.",
            "Write it like the other rows, or as 2026-03-14 15:09:26. Name the clock with --time.",
        ) from None


def _numbers(part: Cells) -> Floats:
    """The hours, minutes or seconds of `split_moments` as numbers; NaN where there are none."""
    text = pc.replace_substring(part.array, ",", ".")
    return as_floats(pc.if_else(pc.equal(text, ""), None, text))


def _zone_offset_s(zone: str | None) -> float:
    """How far a zone such as +01:00 or CET is ahead of UTC; NaN for no zone."""
    if not zone:
        return math.nan
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if not match:
        return _ZONE_HOURS[zone] * 3600.0
    offset_s = int(match[2]) * 3600.0 + int(match[3] or 0) * 60
    return -offset_s if match[1] == "-" else offset_s
