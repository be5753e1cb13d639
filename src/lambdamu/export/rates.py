"""The recommended estimates of a rates file, as basic events of Open-PSA or as PRISM constants.

Open-PSA is the exchange format of fault trees. It has no confidence intervals, so an uncertain
number becomes a lognormal deviate whose mean is the estimate, and whose spread is

    σ = ln(high / low) / (2z),    error factor = exp(σ z₉₅).

Here `low` and `high` are the confidence limits, z is the normal quantile of their two-sided level,
and z₉₅ is the normal quantile of the one-sided 95% level at which the error factor is stated.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree as xml

from scipy import special

from lambdamu.core.errors import InputError, printable
from lambdamu.core.exposures import DEMANDS, EXPOSURE_RATES, parse_exposure_rate, unit_of_result
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import Results, Row, make_row, scaled_numbers, show_condition
from lambdamu.core.units import RATE, TIME, seconds_per
from lambdamu.export.text import Heading, Written, comments, file_prefix, identifiers, xml_text
from lambdamu.fits.names import BINOMIAL, FAILURE, REPAIR

# A quantity is exported if its name ends in one of these.
_EXPORTED = ("rate", "unavailability", "shape", "scale", "sigma", "median")
_ERROR_FACTOR_LEVEL = 0.95
# A lognormal probability must stay below 1, so a larger upper limit is written as a plain number.
_LARGEST_UNCERTAIN_PROBABILITY = 0.1
_ON_DEMAND = "on_demand"
_WEIBULL_PARAMETERS = ("failure_scale", "failure_shape")
_LOGNORMAL_SHAPE = "failure_sigma"
_NOT_LOGNORMAL = (
    "The lognormal fits clearly better than the Weibull, but Open-PSA has no such life. The "
    "Weibull puts early failures higher, and may put later ones lower."
)
_HOW_TO_READ = (
    "Rates are per hour. Each is lognormal with the estimate as its mean and the width of its "
    "interval, independent of the others. An event is being failed at the mission time."
)


class _Estimate(NamedTuple):
    """A value and its confidence limits. Each is None where it does not exist."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def is_complete(self) -> bool:
        """Whether the value and both limits exist and are above 0, as a lognormal needs."""
        return all(self)


def as_open_psa(rates: Results, heading: Heading) -> Written:
    """One basic event for each condition, with time in hours."""
    by_condition = _event_estimates(rates)
    z = normal_quantile(rates.settings.get("confidence") or 0.95)
    root = xml.Element("opsa-mef")
    label, model_data = xml.SubElement(root, "label"), xml.SubElement(root, "model-data")
    names = identifiers(file_prefix("failed", heading.name), by_condition)
    notes = []
    for name, (condition, estimates) in zip(names, by_condition.items(), strict=True):
        event = xml.SubElement(model_data, "define-basic-event", name=name)
        description = f"{heading.name} {condition or 'all conditions'}".strip()
        xml.SubElement(event, "label").text = printable(description)
        expression, approximation = _event_probability(estimates, z)
        event.append(expression)
        if approximation:
            notes.append(f"{condition or 'The event'}: {approximation}.")
    if any(row.recommended and row.quantity == _LOGNORMAL_SHAPE for row in rates.rows):
        notes.append(_NOT_LOGNORMAL)
    if any(FAILURE.rate in estimates for estimates in by_condition.values()):
        notes.append(_HOW_TO_READ)
    label.text = printable(" ".join([*heading.notes, *notes]))
    return Written(xml_text(root), notes)


def as_prism_constants(rates: Results, heading: Heading) -> Written:
    """A constant for each estimate, and one each for its confidence limits, `_low` and `_high`.

    A number that does not exist gets a comment in place of its constant.
    """
    descriptions, numbers = [], []
    for row, estimate in _recommended_estimates(rates, heading.unit):
        states = f"{row.from_state or ''} {row.to_state or ''}"
        over_time = (
            "" if row.time is None else f"over {row.time:g} {rates.settings.get('unit', 's')}"
        )
        unit = str(row.unit).replace("1/", "per ") if unit_of_result(row.unit).exposure else ""
        description = f"{row.quantity} {unit} {states} {over_time} {show_condition(row.condition)}"
        descriptions += [description, f"{description} low", f"{description} high"]
        # A rate of 0 is only a bound, and no estimate.
        numbers += [estimate.value or None, estimate.low, estimate.high]
    has_other_units = any(unit_of_result(row.unit).exposure for row in rates.rows)
    unless = ", unless a name has another unit" if has_other_units else ""
    lines = comments([f"Rates are per {heading.unit}, and times in it{unless}.", *heading.notes])
    names = identifiers(file_prefix("c", heading.name), descriptions)
    for name, number in zip(names, numbers, strict=True):
        absent = f"// {name} does not exist; see its limits."
        lines.append(absent if number is None else f"const double {name} = {number!r};")
    return Written("\n".join([*lines, ""]))


def convert_to_time(rates: Results, settings: Mapping[str, str | float]) -> Results:
    """Convert rates per distance or per demand to rates per time, and lives likewise.

    `settings` are those of --set, and may give a `speed` or a `demand_rate`. The converted rows
    replace any that were in units of time already.
    """
    rows = list(rates.rows)
    for exposure, exposure_rate in EXPOSURE_RATES.items():
        name, unit = exposure_rate.name, exposure_rate.unit.name
        if name not in settings:
            continue
        if not any(unit_of_result(row.unit).exposure == exposure for row in rows):
            raise InputError(
                f"gives a {name}, and no rate is per {unit}.", "Leave it out.", "--set"
            )
        unit_s = exposure_rate.time_unit_s / parse_exposure_rate(settings[name], exposure, "--set")
        rows = [
            _in_seconds(row, unit_s) if row.unit else row
            for row in rows
            if not row.unit or unit_of_result(row.unit).exposure == exposure
        ]
    return Results(rows=tuple(rows), settings=rates.settings)


def _in_seconds(row: Row, unit_s: float) -> Row:
    """A row per or in kilometres or demands, given that one of these takes `unit_s` seconds."""
    power = RATE if str(row.unit).startswith("1/") else TIME
    factor = (unit_of_result(row.unit).size * unit_s) ** power
    timed = make_row(row.quantity, scaled_numbers(row, factor), power)
    return replace(row, value=timed.value, low=timed.low, high=timed.high, unit=timed.unit)


def _recommended_estimates(rates: Results, unit: str) -> Iterator[tuple[Row, _Estimate]]:
    """The recommended rates, unavailabilities and parameters of lives, with time in `unit`."""
    for row in rates.rows:
        if row.recommended and row.quantity.endswith(_EXPORTED):
            yield row, _estimate_in(row, unit)


def _estimate_in(row: Row, unit: str) -> _Estimate:
    """A row's numbers with time in `unit`. Distances and demands keep the unit that they have."""
    row_unit, factor = unit_of_result(row.unit), 1.0
    if row.unit and row_unit.exposure is None:
        is_rate = row.unit.startswith("1/")
        factor = seconds_per(unit) / row_unit.size if is_rate else row_unit.size / seconds_per(unit)
    numbers = (row.value, row.low, row.high)
    return _Estimate(*(None if number is None else float(number) * factor for number in numbers))


def _event_estimates(rates: Results) -> dict[str, dict[str, _Estimate]]:
    """The estimates that a basic event can use, by condition and quantity, per hour or demand."""
    by_condition = defaultdict[str, dict[str, _Estimate]](dict)
    unconverted_exposures = set()
    for row, estimate in _recommended_estimates(rates, "h"):
        exposure = unit_of_result(row.unit).exposure
        if exposure is None and row.quantity.endswith(("rate", "unavailability")):
            by_condition[show_condition(row.condition)][row.quantity] = estimate
        elif exposure == DEMANDS and row.method == BINOMIAL:
            by_condition[show_condition(row.condition)][_ON_DEMAND] = estimate
        elif exposure:
            unconverted_exposures.add(exposure)
    if not unconverted_exposures:
        # Open-PSA has no lognormal life, so the Weibull stands in for any life with a shape.
        shapes = ("failure_shape", _LOGNORMAL_SHAPE)
        with_shape = [r.condition for r in rates.rows if r.recommended and r.quantity in shapes]
        for row in rates.rows:
            is_weibull = row.method == "weibull" and row.quantity in _WEIBULL_PARAMETERS
            if is_weibull and row.condition in with_shape:
                by_condition[show_condition(row.condition)][row.quantity] = _estimate_in(row, "h")
    elif not by_condition:
        needed = EXPOSURE_RATES[unconverted_exposures.pop()]
        raise InputError(
            f"The rates are per {needed.unit.name}, and a basic event needs a {needed.name} to "
            "turn them into time.",
            f'Add --set "{needed.name}={needed.example}", say.',
        )
    usable = {FAILURE.rate, _ON_DEMAND, *_WEIBULL_PARAMETERS}
    if not any(usable & estimates.keys() for estimates in by_condition.values()):
        cause = "A basic event needs a failure rate of two states."
        raise InputError(cause, "Estimate without --states.")
    return by_condition


def _event_probability(estimates: Mapping[str, _Estimate], z: float) -> tuple[xml.Element, str]:
    """The Open-PSA expression for the probability of a basic event, and what it approximates."""
    if _ON_DEMAND in estimates:
        on_demand, what = estimates[_ON_DEMAND], "the chance of failing on one demand"
        high = on_demand.high or 1.0
        if on_demand.is_complete and high < _LARGEST_UNCERTAIN_PROBABILITY:
            return _lognormal(on_demand, z), f"{what}, lognormal with the width of its interval"
        return _constant(high), f"the upper limit of {what}"
    if all(name in estimates for name in _WEIBULL_PARAMETERS):
        scale_h, shape = (_constant(estimates[name].value or 0.0) for name in _WEIBULL_PARAMETERS)
        time_shift = _constant(0.0)
        note = "never repaired, with the Weibull life in hours, at its estimates and no interval"
        return _at_mission_time("Weibull", scale_h, shape, time_shift), note
    failure = estimates.get(FAILURE.rate, _Estimate())
    repair = estimates.get(REPAIR.rate, _Estimate())
    if failure.is_complete and repair.is_complete:
        # GLM is a repairable unit. Its first argument is the probability that it starts failed.
        arguments = _constant(0), _lognormal(failure, z), _lognormal(repair, z)
        return _at_mission_time("GLM", *arguments), ""
    if failure.is_complete:
        return _at_mission_time("exponential", _lognormal(failure, z)), "never repaired"
    if failure.high:
        note = "never repaired, and failing at the upper bound of its rate"
        return _at_mission_time("exponential", _constant(failure.high)), note
    note = "the rates are only bounds, so the upper limit of the unavailability stands in"
    return _constant(estimates.get("unavailability", _Estimate()).high or 1.0), note


def _at_mission_time(law: str, *arguments: xml.Element) -> xml.Element:
    """One of Open-PSA's built-in laws of failure, evaluated at the mission time."""
    element = xml.Element(law)
    element.extend([*arguments, xml.Element("system-mission-time")])
    return element


def _lognormal(estimate: _Estimate, z: float) -> xml.Element:
    """The lognormal deviate of a complete estimate, by the formula at the top of this module."""
    mean, low, high = (number or 0.0 for number in estimate)
    if high <= low:
        return _constant(mean)
    sigma = math.log(high / low) / (2 * z)
    error_factor = math.exp(sigma * special.ndtri(_ERROR_FACTOR_LEVEL))
    deviate = xml.Element("lognormal-deviate")
    deviate.extend(map(_constant, (mean, error_factor, _ERROR_FACTOR_LEVEL)))
    return deviate


def _constant(value: float) -> xml.Element:
    return xml.Element("float", value=repr(value))
