"""Recommended rates as basic events of Open-PSA, for fault trees."""

import math
from collections import defaultdict
from collections.abc import Mapping
from xml.etree import ElementTree as xml

from scipy import special

from lambdamu.core.errors import InputError, printable
from lambdamu.core.exposures import DEMANDS, PACES, unit_of_result
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import Results, show_condition
from lambdamu.export.names import identifiers, prefix_of
from lambdamu.export.recommended import Limits, in_unit, recommended_rates
from lambdamu.export.written import Heading, Written, xml_text
from lambdamu.fits.names import BINOMIAL, CHANGES, FAILURE

# An error factor is that of this one-sided level.
_ERROR_FACTOR_LEVEL = 0.95
_LARGEST_UNCERTAIN_CHANCE = 0.1
_ON_DEMAND = "on_demand"
_WEIBULL, _SHAPES = ("failure_scale", "failure_shape"), ("failure_shape", "failure_sigma")
_NOT_LOGNORMAL = (
    "The lognormal fits clearly better than the Weibull, but Open-PSA has no such life. The "
    "Weibull puts early failures higher, and may put later ones lower."
)
_HOW_TO_READ = (
    "Rates are per hour. Each is lognormal with the estimate as its mean and the width of its "
    "interval, independent of the others. An event is being failed at the mission time."
)


def as_open_psa(rates: Results, heading: Heading) -> Written:
    """One basic event for each condition, per hour."""
    by_condition = _estimates_by_condition(rates)
    quantile = normal_quantile(rates.settings.get("confidence") or 0.95)
    root, notes = xml.Element("opsa-mef"), []
    label, data = xml.SubElement(root, "label"), xml.SubElement(root, "model-data")
    names = identifiers(prefix_of(heading.name, "failed"), by_condition)
    for (condition, own), name in zip(by_condition.items(), names, strict=True):
        event = xml.SubElement(data, "define-basic-event", name=name)
        xml.SubElement(event, "label").text = printable(
            f"{heading.name} {condition or 'all conditions'}".strip()
        )
        law, approximation = _law(own, quantile)
        event.append(law)
        if approximation:
            notes.append(f"{condition or 'The event'}: {approximation}.")
    if any(row.recommended and row.quantity == "failure_sigma" for row in rates.rows):
        notes.append(_NOT_LOGNORMAL)
    notes += [_HOW_TO_READ] * any(FAILURE.rate in own for own in by_condition.values())
    label.text = printable(" ".join([*heading.notes, *notes]))
    return Written(xml_text(root), notes)


def _estimates_by_condition(rates: Results) -> dict[str, dict[str, Limits]]:
    """Per hour, or per demand. Open-PSA has no lognormal life, so a life is the Weibull."""
    by_condition = defaultdict[str, dict[str, Limits]](dict)
    unpaced = set()
    for row, limits in recommended_rates(rates, "h"):
        exposure = unit_of_result(row.unit).exposure
        if exposure is None and row.quantity.endswith(("rate", "unavailability")):
            by_condition[show_condition(row.condition)][row.quantity] = limits
        elif exposure == DEMANDS and row.method == BINOMIAL:
            by_condition[show_condition(row.condition)][_ON_DEMAND] = limits
        elif exposure:
            unpaced.add(exposure)
    shaped = [r.condition for r in rates.rows if r.recommended and r.quantity in _SHAPES]
    for row in () if unpaced else rates.rows:
        if row.method == "weibull" and row.quantity in _WEIBULL and row.condition in shaped:
            by_condition[show_condition(row.condition)][row.quantity] = in_unit(row, "h")
    if unpaced and not by_condition:
        pace = PACES[unpaced.pop()]
        raise InputError(
            f"The rates are per {pace.unit.name}, and a basic event needs a {pace.name} to turn "
            "them into time.",
            f'Add --set "{pace.name}={pace.example}", say.',
        )
    if not any({FAILURE.rate, _ON_DEMAND, *_WEIBULL} & own.keys() for own in by_condition.values()):
        raise InputError(
            "A basic event needs a failure rate of two states.", "Estimate without --states."
        )
    return by_condition


def _law(estimates: Mapping[str, Limits], quantile: float) -> tuple[xml.Element, str]:
    """The probability of an event, and what had to be approximated."""
    if chance := estimates.get(_ON_DEMAND):
        # A lognormal chance has to stay below 1.
        if all(chance) and (chance.high or 1) < _LARGEST_UNCERTAIN_CHANCE:
            return _uncertain(
                chance, quantile
            ), "the chance of failing on one demand, lognormal with the width of its interval"
        return _number(chance.high or 1.0), "the upper limit of the chance of failing on one demand"
    failure, repair = (estimates.get(change.rate, Limits()) for change in CHANGES)
    if all(name in estimates for name in _WEIBULL):
        law = xml.Element("Weibull")
        approximation = (
            "never repaired, with the Weibull life in hours, at its estimates and no interval"
        )
        # The third number is a shift in time.
        law.extend(map(_number, (*(estimates[name].value or 0.0 for name in _WEIBULL), 0.0)))
    elif all(failure) and all(repair):
        law, approximation = xml.Element("GLM"), ""
        failed_at_start = xml.Element("float", value="0")
        law.extend([failed_at_start, _uncertain(failure, quantile), _uncertain(repair, quantile)])
    elif all(failure):
        law, approximation = xml.Element("exponential"), "never repaired"
        law.append(_uncertain(failure, quantile))
    elif failure.high:
        law = xml.Element("exponential")
        approximation = "never repaired, and failing at the upper bound of its rate"
        law.append(_number(failure.high))
    else:
        return (
            _number(estimates.get("unavailability", Limits()).high or 1.0),
            "the rates are only bounds, so the upper limit of the unavailability stands in",
        )
    xml.SubElement(law, "system-mission-time")
    return law, approximation


def _uncertain(limits: Limits, quantile: float) -> xml.Element:
    value, low, high = (number or 0.0 for number in limits)
    if high <= low:
        return _number(value)
    sigma = math.log(high / low) / (2 * quantile)
    error_factor = math.exp(sigma * special.ndtri(_ERROR_FACTOR_LEVEL))
    deviate = xml.Element("lognormal-deviate")
    deviate.extend(map(_number, (value, error_factor, _ERROR_FACTOR_LEVEL)))
    return deviate


def _number(value: float) -> xml.Element:
    return xml.Element("float", value=repr(value))
