"""Widening the limits of a result to those of the log's worst case, and of its observed share."""

import math
from collections.abc import Mapping
from dataclasses import replace

from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Spread, fit_of_independent
from lambdamu.estimate.methods.derived_quantities import corners_at_odds, independent_rates_result
from lambdamu.estimate.methods.renewal.rates import Counts, renewal
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.sequences.observation.worst_case import WorstCase
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR


def with_worst_case(
    result: MethodResult, counted: MethodResult, worst: WorstCase, questions: Questions
) -> MethodResult:
    """`result`, whose limits also reach those that renewal gives the `worst` case.

    `counted` is renewal's result for the log as it was observed.
    """
    if worst.evidence is None:
        return result
    # The worst case has as many stays between inspections as `result` allows for.
    rate, seen = (own.get(FAILURE.rate).value for own in (result, counted))
    factor = max(rate / seen, 1) if 0 < seen < math.inf and rate < math.inf else 1
    at_worst = renewal(Counts(worst.evidence.pieces, questions), {}, Interval(*[factor] * 3))
    if worst.is_open:
        repair = at_worst.get(REPAIR.rate)._replace(low=0.0)
        at_worst = independent_rates_result(at_worst.method, at_worst.get(FAILURE.rate), repair)
    widened = _reaching(result, {own.quantity: own.interval for own in at_worst.estimates})
    assert result.fit is not None and at_worst.fit is not None
    if len(result.fit.spreads) == len(at_worst.fit.spreads) == 1:
        return widened.with_fit(spreads=_joined(result.fit, at_worst.fit))
    apart = fit_of_independent(result.method, {c.rate: widened.get(c.rate) for c in CHANGES})
    return widened.with_fit(centre=apart.centre, spreads=apart.spreads)


def with_observed_share(result: MethodResult, counted: MethodResult) -> MethodResult:
    """`result`, whose unavailability also reaches the limits of the share of time failed."""
    share = counted.get("unavailability")
    assert result.fit is not None
    first, *others = result.fit.spreads
    odds = Interval(*(u / (1 - u) if u < 1 else math.inf for u in share))
    # Of independent rates the first spread is that of λ, and moves nothing else.
    corners = [
        {name: rate for name, rate in corner.items() if name in first.points[0]}
        for corner in corners_at_odds(result.fit.centre, odds)
    ]
    spreads = (replace(first, points=(*first.points, *corners)), *others)
    return _reaching(result, {"unavailability": share}).with_fit(spreads=spreads)


def _reaching(result: MethodResult, by_quantity: Mapping[str, Interval]) -> MethodResult:
    """`result`, whose estimates of these quantities also reach these limits."""
    estimates = [
        own._replace(interval=own.interval.reaching(by_quantity[own.quantity]))
        if own.quantity in by_quantity
        else own
        for own in result.estimates
    ]
    return replace(result, estimates=estimates)


def _joined(fit: Fit, other: Fit) -> tuple[Spread]:
    """One region of λ and μ that holds both."""
    (region,), (other_region,) = fit.spreads, other.spreads
    return (replace(region, points=(*region.points, *other_region.points)),)
