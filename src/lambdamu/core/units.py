"""Reading and showing times and rates with units. Inside the package all time is in seconds."""

import math
import re

from lambdamu.core.errors import InputError, placed, quoted

_SPELLINGS = {
    1e-9: "ns nsec nanosec nanosecond nanoseconds nanos",
    1e-6: "us µs μs usec microsecond microseconds micros",
    1e-3: "ms msec millisecond milliseconds millis",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
    365.25 * 86400.0: "y yr year years",
}
SECONDS_PER = {name: seconds for seconds, names in _SPELLINGS.items() for name in names.split()}
HOUR_S, DAY_S = 3600.0, 86400.0
# A quantity's dimension is the power of time in it.
DIMENSIONLESS, TIME, RATE = 0, 1, -1
RESULT_UNITS = ("s", "min", "h", "d")
# One FIT is one failure in 1e9 hours.
_RATE_UNITS_PER_S = {"fit": 1e-9 / 3600, "hz": 1.0}
# The unit in which a time is said, from each length on. Long lives are counted in hours again.
_SPOKEN_FROM_S = (
    (100 * DAY_S, "h"),
    (2 * DAY_S, "d"),
    (2 * HOUR_S, "h"),
    (300.0, "min"),
    (0.01, "s"),
    (1e-5, "ms"),
    (1e-8, "µs"),
)
_MOST_DIGITS = 12

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The groups are the number, any "per", and the unit, which may be empty.
QUANTITY = re.compile(rf"\s*({NUMBER})\s*(/|1/|per\s)?\s*([^\W\d]*)\s*")


def seconds_per(unit: str) -> float:
    """The number of seconds in one `unit`."""
    if unit.strip().lower() not in SECONDS_PER:
        raise InputError(
            f"{quoted(unit)} is not a unit of time.", "Use ns, us, ms, s, min, h, d or y."
        )
    return SECONDS_PER[unit.strip().lower()]


def check_result_unit(unit: str) -> str:
    """Return `unit`, or refuse it if results cannot be given in it."""
    if unit not in RESULT_UNITS:
        raise InputError(f"Results cannot be given in {quoted(unit)}.", "Use s, min, h or d.")
    return unit


def check_confidence(confidence: float) -> float:
    """Return `confidence`, or refuse it if confidence limits cannot be given at that level."""
    if not 0.5 <= confidence <= 0.999999:
        raise InputError(
            f"{confidence} is no level from 0.5 to 0.999999.", "Write 0.95 for 95%.", "--confidence"
        )
    return float(confidence)


def parse_quantity(text: str | float) -> tuple[float, int]:
    """Read a number, a time or a rate.

    Returns its value, in seconds or per second, and its dimension: DIMENSIONLESS, TIME or RATE.
    """
    match = QUANTITY.fullmatch(str(text))
    if not match or (match[2] and not match[3]) or not math.isfinite(float(match[1])):
        raise InputError(
            f"{quoted(text)} is not a number, a time or a rate.",
            "Write a time like 10 s, and a rate like 0.7/h or 50 FIT, with a decimal point.",
        )
    number, per, unit = float(match[1]), match[2], match[3]
    if not unit:
        return number, DIMENSIONLESS
    if per:
        return number / seconds_per(unit), RATE
    if unit.lower() in _RATE_UNITS_PER_S:
        return number * _RATE_UNITS_PER_S[unit.lower()], RATE
    return number * seconds_per(unit), TIME


def parse_time(text: str | float, option: str, bare_unit: str | None = "s") -> float:
    """Read a time of zero or more, in seconds. Errors name `option` as their place.

    A number without a unit is in `bare_unit`. If that is None, only 0 may lack a unit.
    """
    with placed(option):
        value, dimension = parse_quantity(text)
    if dimension == DIMENSIONLESS and bare_unit is None and value != 0:
        raise InputError(f"{text} has no unit.", f"Write {text}s or {text}h, say.", option)
    if dimension == RATE or value < 0:
        raise InputError(f"{quoted(text)} is not a length of time.", "Write 0.1s, say.", option)
    return value if dimension == TIME else value * seconds_per(bare_unit or "s")


def parse_rate(text: str, option: str) -> float:
    """Read a rate above 0, per second. Errors name `option` as their place."""
    with placed(option):
        value, dimension = parse_quantity(text)
    if dimension != RATE or value <= 0:
        raise InputError(f"{quoted(text)} is not a rate above 0.", "Write it like 1e-4/h.", option)
    return value


def unit_name(power: int, unit: str) -> str | None:
    """The unit of a result with this `power` of time: 'h', '1/h', or None for a pure number."""
    return {TIME: unit, RATE: f"1/{unit}", DIMENSIONLESS: None}[power]


def show_significant(number: float, digits: int) -> str:
    """Format a number to `digits` significant digits.

    Large numbers below a million are written out in full and without an exponent. A number just
    below 1 gets more digits, so that a probability never reads as certain.
    """
    if 10**digits - 0.5 <= abs(number) < 1e6:
        return f"{number:,.0f}"
    while number < 1 and f"{number:.{digits}g}" == "1" and digits < _MOST_DIGITS:
        digits += 1
    return f"{number:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def show_amount(number: float, unit: str | None) -> str:
    """Format a number with the unit of a result, as in '71/h', '1,200 km' or '0.05'."""
    show = show_time_number if unit in SECONDS_PER else show_significant
    return show(number, 4) + (f" {unit}".replace(" 1/", "/") if unit else "")


def show_percent(share: float, digits: int = 2) -> str:
    """Format a share such as 0.034 as '3.4%'. A share below 1 never reads as 100%."""
    while share < 1 and show_significant(100 * share, digits) == "100" and digits < _MOST_DIGITS:
        digits += 1
    return f"{show_significant(100 * share, digits)}%"


def spoken_unit(time_s: float, preferred: str = "s") -> str:
    """The unit in which a person would say a time: 5 ms, 0.36 s, 1 min, 90 s, 3 d or 30,000 h.

    A `preferred` unit of an hour or more is kept, unless the time is less than one of it.
    """
    time_s = abs(time_s)
    if not time_s or HOUR_S <= SECONDS_PER[preferred] <= time_s:
        return preferred
    for unit in ("h", "min"):
        count = time_s / SECONDS_PER[unit]
        if 0.5 < count < 5 and math.isclose(count, round(count)):
            return unit
    return next((unit for from_s, unit in _SPOKEN_FROM_S if time_s >= from_s), "ns")


def show_time_number(number: float, digits: int) -> str:
    """Format the number of a time, which has no exponent up to a billion."""
    rounded = float(f"{number:.{digits}g}")
    if 1000 <= abs(rounded) < 1e9 and rounded.is_integer():
        return f"{number if abs(number) < 1e6 else rounded:,.0f}"
    return show_significant(number, digits)


def show_time(time_s: float, digits: int = 4, preferred_unit: str = "s") -> str:
    """Format a time in its `spoken_unit`."""
    unit = spoken_unit(float(f"{time_s:.{digits}g}"), preferred_unit)
    return f"{show_time_number(time_s / SECONDS_PER[unit], digits)} {unit}"
