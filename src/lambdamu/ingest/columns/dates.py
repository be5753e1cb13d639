"""Dates and clock times in text, as seconds."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import is_empty, tidy
from lambdamu.core.units import DAY_S
from lambdamu.ingest.formats.cells import Cells, as_floats

# Zones change their offsets only at multiples of this.
_QUARTER_HOUR_S = 900
# 1e9 to 4e9 seconds since 1970 are the years 2001 to 2096.
EPOCH_UNITS = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "JST": 9}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
_MOMENT = (
    r"^[\s\[]*(?P<date>.*?)[\sT_,]*(?:(?P<hour>\d{1,6}):(?P<minute>\d\d(?:[.,]\d+)?)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?[\s\x{202f}]*(?P<half>[AaPp]\.?[Mm]\.?)?\s*"
    rf"(?P<zone>(?:UTC|GMT)?[+-]\d\d?:?(?:\d\d)?|{'|'.join(_ZONE_HOURS)})?)?[\s\]\x{{a0}}]*$"
)
COMPACT = r"^\s*((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[T_-]?([0-2]\d)([0-5]\d)([0-5]\d)?"
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-./] ?(\d\d?)[-./] ?(\d{1,4})\.?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ANY_DATE = re.compile(
    r"\[?(?:\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4}|\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d"
    rf"|(?:\w{{3,9}},? )?(?:\d\d?[ .-]+)?(?:{'|'.join(_MONTHS)})\w*[ .,-]+(?:\d\d?[ ,]+)?\d{{4}})"
    r"(?:$|[\sT_,])",
    re.I,
)
_TIME_OF_DAY = re.compile(r"\[?\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?]?", re.I)


def split_moments(cells: Cells) -> dict[str, Cells]:
    """The date, hour, minute, second, half of the day and zone that each cell has."""
    text = pc.replace_substring_regex(cells.array.cast(pa.string()), COMPACT, r"\1-\2-\3 \4:\5:\6")
    parts = pc.extract_regex(pc.replace_substring_regex(text, ":$", ""), _MOMENT)
    return {
        field.name: Cells(array, cells.name, ".", cells.place)
        for field, array in zip(parts.type, parts.flatten(), strict=True)
    }


def possible_orders(dates: Iterable[Any]) -> set[str]:
    """Which orders of day, month and year every one of `dates` allows."""
    orders = {"dmy", "mdy", "ymd"}
    for date in dates:
        match = _NUMERIC_DATE.fullmatch(tidy(date or ""))
        if match and len(match[1]) < 4:
            orders -= {"mdy"} if int(match[1]) > 12 else set()
            orders -= {"dmy", "ymd"} if int(match[2]) > 12 else set()
            orders -= {"ymd"} if not 0 < int(match[3]) <= 31 else set()
    return orders


def needs_order(date: Any) -> bool:
    """Whether a date is all numbers and does not begin with its year."""
    match = _NUMERIC_DATE.fullmatch(tidy(date or ""))
    return match is not None and len(match[1]) < 4


def date_s(text: Any, order: str | None) -> float:
    """The start of a day in seconds since 1970; NaN for no date."""
    if is_empty(text):
        return math.nan
    text = tidy(text)
    if elapsed := re.fullmatch(r"(\d+) days?", text):
        return int(elapsed[1]) * DAY_S
    numbers = [int(n) for n in re.findall(r"\d{1,9}", text)]
    words = re.findall("[a-z]+", text.lower())
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    try:
        if _NUMERIC_DATE.fullmatch(text):
            order = order if needs_order(text) else "ymd"
            if order is None:
                raise swapped(text)
            year, month, day = (numbers[order.index(part)] for part in "ymd")
        else:
            (month,), (day, year) = months, numbers[::-1] if numbers[0] > 31 else numbers
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days * DAY_S
    except (ValueError, IndexError, OverflowError):
        raise InputError(
            f"{quoted(text)} is not a date or time{f' in the order {order}' if order else ''}.",
            "Write it like the other rows, or as 2026-03-14 15:09:26. Name the clock with --time.",
        ) from None


def swapped(date: str) -> InputError:
    """The question that a date like 01/02/2026 raises."""
    return InputError(
        f"in {quoted(date)}, day, month or year could be swapped.",
        "Give their order with --date-order dmy, mdy or ymd.",
    )


def moments_s(cells: Cells, order: str | None, dated: bool, zoned: bool, short_s: float) -> Floats:
    """Each cell in seconds. `short_s` is what the last part of a time like 05:30 counts."""
    if dated and (quick := _iso_moments_s(cells, zoned)) is not None:
        return quick
    parts = split_moments(cells)
    days_s: Floats = parts["date"].mapped(lambda date: date_s(date, order), np.float64)
    hour, minute, second = (_numbers(parts[name]) for name in ("hour", "minute", "second"))
    timed = ~np.isnan(hour)
    half = parts["half"].mapped(lambda h: "_ap".index((h or "_")[0].lower()), np.int8)
    offset_s = parts["zone"].mapped(_zone_s, np.float64)
    has_other_date = timed & (np.isnan(days_s) == dated)
    has_other_zone = timed & (np.isnan(offset_s) == zoned)
    for wrong, cause in (
        ((minute >= 60) | (second >= 61) | (dated & (hour > 24)), "is not a time"),
        (has_other_date, f"has {'no' if dated else 'a'} date, unlike the rest"),
        (~timed & ~np.isnan(days_s) & (not dated), "is a date, unlike the rest"),
        (has_other_zone, f"has {'no' if zoned else 'a'} zone, unlike the rest"),
        (parts["date"].array.is_null().to_numpy(False) & ~cells.empty(), "is not a time"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            cell = quoted(cells.array[row].as_py())
            raise InputError(f"{cell} {cause}.", "Write all times in one form.", cells.place(row))
    hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    clock_s = (hour * 60 + minute) * np.where(np.isnan(second), short_s, 60) + np.nan_to_num(second)
    clock_s -= np.nan_to_num(offset_s)
    return days_s + np.nan_to_num(clock_s) if dated else clock_s


def local_to_utc(local_s: Floats, zone: datetime.tzinfo) -> tuple[Floats, Floats]:
    """Each time by the offsets before and after a change. If skipped, the second is earlier."""
    quarters, which = np.unique(np.nan_to_num(local_s) // _QUARTER_HOUR_S, return_inverse=True)
    origin = datetime.datetime(1970, 1, 1, tzinfo=zone)
    moments = [origin + datetime.timedelta(seconds=q * _QUARTER_HOUR_S) for q in quarters.tolist()]

    def in_utc(fold: int) -> Floats:
        offsets = (moment.replace(fold=fold).utcoffset() for moment in moments)
        offsets_s = np.array([offset.total_seconds() if offset else 0 for offset in offsets])
        utc_s: Floats = local_s - offsets_s[which]
        return utc_s

    return in_utc(0), in_utc(1)


def form_of(text: str) -> Literal["date", "time_of_day", "date_and_time"] | None:
    """What `text` is, if it looks like a moment."""
    if re.match(COMPACT + r"\b", text):
        return "date_and_time"
    has_time = re.search(r"(?<![\d:])\d\d?:\d\d", text) is not None
    if _ANY_DATE.match(text) and len(text) < 45:
        return "date_and_time" if has_time else "date"
    return "time_of_day" if _TIME_OF_DAY.fullmatch(text) else None


def is_elapsed(text: str) -> bool:
    """Whether `text` is a length of time as pandas or Python writes one: 0 days 00:20:00."""
    return re.match(r"\d+ days?,? \d+:\d\d", text) is not None


def typed_seconds(array: pa.Array) -> Floats:
    """An Arrow timestamp, date, time or duration column in seconds."""
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("s"))
    per_s = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[array.type.unit]
    ticks = array.view(pa.int32() if array.type.bit_width == 32 else pa.int64()).cast(pa.int64())
    # Whole seconds apart, as a double cannot count nanoseconds since 1970.
    whole = pc.divide(ticks, int(per_s))
    return as_floats(whole) + as_floats(pc.subtract(ticks, pc.multiply(whole, int(per_s)))) / per_s


def _iso_moments_s(cells: Cells, zoned: bool) -> Floats | None:
    try:
        return typed_seconds(cells.array.cast(pa.timestamp("ns", "UTC" if zoned else None)))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _numbers(part: Cells) -> Floats:
    text = pc.replace_substring(part.array, ",", ".")
    return as_floats(pc.if_else(pc.equal(text, ""), None, text))


def _zone_s(zone: str | None) -> float:
    if not zone:
        return math.nan
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if not match:
        return _ZONE_HOURS[zone] * 3600.0
    return int(match[1] + "1") * (int(match[2]) * 3600.0 + int(match[3] or 0) * 60)
