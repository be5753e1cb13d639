"""What failures are counted against: time, distance or demands.

Inside the package these are in seconds, kilometres and demands, and a speed is in km/h.
"""

import math
import re
from collections.abc import Container, Sequence
from typing import Literal, NamedTuple

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.units import NUMBER, SECONDS_PER, parse_rate, parse_time

# None is time, which is all that solvers know.
Exposure = Literal["distance", "demands"] | None
DISTANCE: Literal["distance"] = "distance"
DEMANDS: Literal["demands"] = "demands"


class ExposureUnit(NamedTuple):
    """A unit as results name it, what it measures, and its size in the package's own unit."""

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


class Pace(NamedTuple):
    """What turns an exposure into time: its name, an example, and the exposure's own unit."""

    name: str
    example: str
    unit: ExposureUnit
    # The seconds in the pace's own unit of time.
    per_s: float


PACES: dict[Exposure, Pace] = {
    DISTANCE: Pace("speed", "50 km/h", KM, 3600.0),
    DEMANDS: Pace("demand_rate", "2/h", DEMAND, 1.0),
}
_SPEED = re.compile(rf"\s*({NUMBER})\s*(?:(km/h|kmh|kph)|(mph|mi/h)|(m/s))\s*", re.I)
_AMOUNT = re.compile(rf"\s*({NUMBER})\s*(/|1/|per\s)?\s*([^\W\d]+)\s*")


def exposure_unit(name: str) -> ExposureUnit:
    """The unit of time, distance or demands that is spelt so."""
    if name.strip().lower() not in UNITS:
        raise InputError(
            f"{quoted(name)} is not a unit of exposure.",
            "Use km, mi, m, demand, or a unit of time: s, min, h, d or y.",
        )
    return UNITS[name.strip().lower()]


def unit_of_result(unit: str | None) -> ExposureUnit:
    """That in a result's 'km' or '1/km'. A pure number counts as being of time."""
    return UNITS.get((unit or "s").removeprefix("1/"), SECOND)


def show_exposure(exposure: Exposure) -> str:
    """'time', 'distance' or 'demands'."""
    return exposure or "time"


def exposure_to_use(counted: Sequence[Exposure], paced: Container[Exposure]) -> Exposure:
    """One of the `counted` that has a pace; else time; else the first, which lacks its pace."""
    usable = (own for own in (*PACES, None) if own in counted and (own is None or own in paced))
    return next(usable, counted[0] if counted else None)


def amount_in(text: str) -> tuple[float, int, ExposureUnit] | None:
    """'1e-4/mi' or '500 km' in the package's unit, its power, and the unit written; else None."""
    match = _AMOUNT.fullmatch(text)
    if not match or not math.isfinite(float(match[1])) or not (unit := UNITS.get(match[3].lower())):
        return None
    power = -1 if match[2] else 1
    number = float(match[1])
    return number / unit.size if match[2] else number * unit.size, power, unit


def parse_age(text: str | float, option: str, unit: str) -> float:
    """An age of the exposure of `unit`, which a bare number is in."""
    own = exposure_unit(unit)
    if own.exposure is None:
        return parse_time(text, option, unit)
    age, power, written = amount_in(str(text)) or amount_in(f"{text} {unit}") or (-1, 0, own)
    if power != 1 or age < 0 or written.exposure != own.exposure:
        raise InputError(f"{quoted(text)} is no age in {unit}.", f"Write 500{unit}, say.", option)
    return age


def parse_pace(text: str | float, exposure: Exposure, place: str) -> float:
    """A speed in km/h or a rate of demands per second, above 0."""
    if exposure == DEMANDS:
        return parse_rate(str(text), place)
    speed = speed_in(text)
    if speed is None or not 0 < speed < math.inf:
        remedy = "Write it like 50 km/h, 30 mph or 14 m/s."
        raise InputError(f"{quoted(text)} is not a speed above 0.", remedy, place)
    return speed


def speed_in(text: object) -> float | None:
    """'50 km/h', '30 mph' or '14 m/s' in km/h; None for anything else."""
    if not (match := _SPEED.fullmatch(str(text))):
        return None
    return float(match[1]) * (1.0 if match[2] else UNITS["mi"].size if match[3] else 3.6)
