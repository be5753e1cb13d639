"""Exposures, which are what failures are counted against: time, distance or demands.

Inside the package they are in seconds, kilometres and demands. An exposure rate turns distance or
demands into time: it is a speed in km/h, or a rate of demands per second.
"""

import math
import re
from collections.abc import Container, Sequence
from typing import Literal, NamedTuple

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.units import (
    NUMBER,
    QUANTITY,
    SECONDS_PER,
    parse_rate,
    parse_time,
    show_significant,
    show_time,
)

# None stands for time, which is the only exposure that solvers work with.
Exposure = Literal["distance", "demands"] | None
DISTANCE: Literal["distance"] = "distance"
DEMANDS: Literal["demands"] = "demands"


class ExposureUnit(NamedTuple):
    """A unit's `name` in results, the `exposure` it measures, and its size in s, km or demands."""

    name: str
    exposure: Exposure
    size: float


KM, DEMAND = ExposureUnit("km", DISTANCE, 1.0), ExposureUnit("demand", DEMANDS, 1.0)
SECOND = ExposureUnit("s", None, 1.0)
_SPELLINGS = {
    KM: "km kms kilometre kilometres kilometer kilometers",
    ExposureUnit("mi", DISTANCE, 1.609344): "mi mile miles",
    ExposureUnit("m", DISTANCE, 1e-3): "m metre metres meter meters",
    DEMAND: "demand demands cycle cycles",
}
_SHORTEST_NAME = {size: name for name, size in reversed(SECONDS_PER.items())}
UNITS = {name: ExposureUnit(_SHORTEST_NAME[size], None, size) for name, size in SECONDS_PER.items()}
UNITS |= {name: unit for unit, names in _SPELLINGS.items() for name in names.split()}


class ExposureRate(NamedTuple):
    """A kind of exposure rate: speed, or the rate of demands.

    It has its `name` in files, an `example` for messages, and the `unit` of its exposure.
    """

    name: str
    example: str
    unit: ExposureUnit
    # The seconds in the rate's unit of time: 3600 for a speed, which is in km/h.
    time_unit_s: float


EXPOSURE_RATES: dict[Exposure, ExposureRate] = {
    DISTANCE: ExposureRate("speed", "50 km/h", KM, 3600.0),
    DEMANDS: ExposureRate("demand_rate", "2/h", DEMAND, 1.0),
}
_SPEED = re.compile(rf"\s*({NUMBER})\s*(?:(km/h|kmh|kph)|(mph|mi/h)|(m/s))\s*", re.I)


def exposure_unit(name: str) -> ExposureUnit:
    """Look up a unit of time, distance or demands by any of its spellings."""
    if name.strip().lower() not in UNITS:
        raise InputError(
            f"{quoted(name)} is not a unit of exposure.",
            "Use km, mi, m, demand, or a unit of time: s, min, h, d or y.",
        )
    return UNITS[name.strip().lower()]


def unit_of_result(unit: str | None) -> ExposureUnit:
    """The unit of exposure in a result's unit, such as 'km' or '1/km'. A pure number gives s."""
    return UNITS.get((unit or "s").removeprefix("1/"), SECOND)


def show_exposure(exposure: Exposure) -> str:
    """The name of an exposure: 'time', 'distance' or 'demands'."""
    return exposure or "time"


def exposure_to_use(counted: Sequence[Exposure], with_rate: Container[Exposure]) -> Exposure:
    """Choose among the exposures that failures were `counted` against.

    `with_rate` are the exposures whose exposure rate is given. One of those is preferred, and then
    time. Failing both, the first is chosen, although its exposure rate is missing.
    """
    for exposure in EXPOSURE_RATES:
        if exposure in counted and exposure in with_rate:
            return exposure
    return counted[0] if counted and None not in counted else None


def amount_in(text: str) -> tuple[float, int, ExposureUnit] | None:
    """Read an amount like '500 km' or a rate like '1e-4/mi'. Returns None for any other text.

    Returns the value in seconds, kilometres or demands; the power of the unit, which is 1 for an
    amount and -1 for a rate; and the unit that was written.
    """
    match = QUANTITY.fullmatch(text)
    if not match or not math.isfinite(float(match[1])) or not (unit := UNITS.get(match[3].lower())):
        return None
    number, is_rate = float(match[1]), bool(match[2])
    return (number / unit.size, -1, unit) if is_rate else (number * unit.size, 1, unit)


def parse_age(text: str | float, option: str, unit: str) -> float:
    """Read an age in the exposure that `unit` measures. A bare number is in `unit`."""
    exposure = exposure_unit(unit).exposure
    if exposure is None:
        return parse_time(text, option, unit)
    if amount := amount_in(str(text)) or amount_in(f"{text} {unit}"):
        age, power, written_unit = amount
        if power == 1 and age >= 0 and written_unit.exposure == exposure:
            return age
    raise InputError(f"{quoted(text)} is no age in {unit}.", f"Write 500{unit}, say.", option)


def show_age(age: float, unit: str, digits: int = 6) -> str:
    """A time that was asked for, or an age in kilometres or demands, with its unit."""
    if unit in SECONDS_PER:
        return show_time(age * SECONDS_PER[unit], digits, unit)
    return f"{show_significant(age, digits)} {unit}"


def parse_exposure_rate(text: str | float, exposure: Exposure, place: str) -> float:
    """Read an exposure rate above 0: a speed in km/h, or a rate of demands per second."""
    if exposure == DEMANDS:
        return parse_rate(str(text), place)
    speed = speed_in(text)
    if speed is None or not 0 < speed < math.inf:
        remedy = "Write it like 50 km/h, 30 mph or 14 m/s."
        raise InputError(f"{quoted(text)} is not a speed above 0.", remedy, place)
    return speed


def speed_in(text: object) -> float | None:
    """Convert '50 km/h', '30 mph' or '14 m/s' to km/h. Returns None for any other text."""
    if not (match := _SPEED.fullmatch(str(text))):
        return None
    number, in_kmh, in_mph, _ = match.groups()
    return float(number) * (1.0 if in_kmh else UNITS["mi"].size if in_mph else 3.6)
