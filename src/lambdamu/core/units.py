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


def show_time(seconds: float, digits: int = 4) -> str:
    """Format a time: in minutes from 5 min on, in hours from 2 h on, and in days from 2 d on."""
    for unit, from_s in (("d", 172800.0), ("h", 7200.0), ("min", 300.0)):
        if abs(seconds) >= from_s:
            return f"{seconds / SECONDS_PER[unit]:.{digits}g} {unit}"
    return f"{seconds:.{digits}g} s"
