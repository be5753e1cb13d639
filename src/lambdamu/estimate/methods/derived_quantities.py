"""From a failure rate λ and a repair rate μ to all that a method with constant rates reports.

    MTTF = 1/λ,   MTTR = 1/μ,   unavailability = λ/(λ + μ),
    unavailability at t after an operational start = λ/(λ + μ) · (1 − exp(−(λ + μ)t)).

The confidence limits of a mean time are the inverses of its rate's. Those of an unavailability are
propagated from the rates' (`core/uncertainty`), unless the method estimates them directly.

Assumes a two-state Markov chain. Source: Häring et al., equations 6 to 9.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Point, Spread, Values, fit_of_independent, propagate
from lambdamu.core.units import RATE, TIME
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.fits.names import FAILURE, REPAIR
from lambdamu.markov.two_state import markov_unavailability, markov_unavailability_at

_ROUNDING = 1e-9
# An outage that is censored at the end of a log makes λ/μ differ a little from the observed odds.
_SAME_ODDS = 0.05
# A limit of 0 stands at this share of its estimate, so that λ/μ exists at every corner.
_NEARLY_NONE = 1e-30


def rates_result(
    method: str, failure: Interval, repair: Interval, unavailability: Interval, fit: Fit
) -> MethodResult:
    """The result of a method with constant rates: λ, μ, MTTF, MTTR and the unavailability."""
    estimates = [
        Estimate(FAILURE.rate, failure, RATE),
        Estimate(REPAIR.rate, repair, RATE),
        Estimate(FAILURE.mean_time, mean_time(failure), TIME),
        Estimate(REPAIR.mean_time, mean_time(repair), TIME),
        Estimate("unavailability", unavailability),
    ]
    return MethodResult(method, estimates, fit)


def independent_rates_result(method: str, failure: Interval, repair: Interval) -> MethodResult:
    """The result for two rates that were estimated independently."""
    fit = fit_of_independent(method, {FAILURE.rate: failure, REPAIR.rate: repair})

    def long_run(points: list[Values]) -> Floats:
        (rates,) = points
        return markov_unavailability([rates[FAILURE.rate]], [rates[REPAIR.rate]])

    _, (low,), (high,) = propagate(long_run, [fit], probability=True)
    value = float(markov_unavailability(failure.value, repair.value))
    if math.isnan(value) and 0 in (failure.value, repair.value) and failure.value != repair.value:
        # Only one state was ever seen, and never left.
        value = float(repair.value == 0)
    unavailability = Interval(value, np.fmin(low, value), min(np.fmax(high, value), 1))
    return rates_result(method, failure, repair, unavailability, fit)


def joint_rates_result(
    method: str, failure: Interval, repair: Interval, odds: Interval
) -> MethodResult:
    """The result for two positive rates, and the `odds` of the unavailability with their limits."""
    fit = _fit_within_limits(method, failure, repair, odds)
    return rates_result(method, failure, repair, probability_from_odds(odds), fit)


def probability_from_odds(odds: Interval) -> Interval:
    """odds/(1 + odds), for the value and both limits."""
    with np.errstate(divide="ignore"):
        return Interval(*expit(np.log(odds)).tolist())


def _fit_within_limits(method: str, failure: Interval, repair: Interval, odds: Interval) -> Fit:
    """The region within the limits of λ, μ and λ/μ at once, by its corners: at most six.

    The margins of `odds` count as factors on λ/μ. Where the odds differ from λ/μ, because outages
    come in from other conditions, the region also reaches the limits of the odds themselves.
    """
    failure, repair, odds = (
        x._replace(low=x.low or _NEARLY_NONE * x.value) for x in (failure, repair, odds)
    )
    centre = {FAILURE.rate: failure.value, REPAIR.rate: repair.value}
    ratios = [failure.value / repair.value * limit / odds.value for limit in (odds.low, odds.high)]
    failure_limits, repair_limits = (failure.low, failure.high), (repair.low, repair.high)
    crossings = [
        *itertools.product(failure_limits, repair_limits),
        *((rate, rate / ratio) for rate in failure_limits for ratio in ratios),
        *((rate * ratio, rate) for rate in repair_limits for ratio in ratios),
    ]

    def is_within(value: float, ends: Sequence[float]) -> bool:
        least, most = min(ends) * (1 - _ROUNDING), max(ends) * (1 + _ROUNDING)
        return least <= value <= most and value < math.inf

    corners: list[Point] = [
        {FAILURE.rate: failure_per_s, REPAIR.rate: repair_per_s}
        for failure_per_s, repair_per_s in crossings
        if is_within(failure_per_s, failure_limits)
        and is_within(repair_per_s, repair_limits)
        and is_within(failure_per_s / repair_per_s, ratios)
    ]
    if not math.isclose(failure.value / repair.value, odds.value, rel_tol=_SAME_ODDS):
        corners += corners_at_odds(centre, odds)
    if math.isinf(failure.high) and math.isinf(repair.high):
        unlimited = dict.fromkeys(centre)
        corners += [unlimited | {"unavailability": ratio / (1 + ratio)} for ratio in ratios]
    return Fit(method, centre, (Spread(tuple(corners)),))


def corners_at_odds(centre: Mapping[str, float], odds: Interval) -> list[Point]:
    """Rates whose ratio λ/μ is at either limit of `odds`, by a change of λ alone."""
    repair_per_s = centre[REPAIR.rate]
    return [
        {FAILURE.rate: limit * repair_per_s, REPAIR.rate: repair_per_s}
        for limit in (odds.low, odds.high)
        if 0 < limit < math.inf
    ]


def with_unavailability_at(result: MethodResult, times_s: Sequence[float]) -> MethodResult:
    """Add the unavailability at each of `times_s` to `result`, if that has constant rates."""
    if not times_s or result.fit is None or FAILURE.rate not in result.fit.centre:
        return result

    def over_time(points: list[Values]) -> Floats:
        (rates,) = points
        failure, repair = rates[FAILURE.rate], rates[REPAIR.rate]
        return np.array([markov_unavailability_at(failure, repair, t) for t in times_s])

    values, lows, highs = propagate(over_time, [result.fit], probability=True)
    failure, repair = result.get(FAILURE.rate).value, result.get(REPAIR.rate).value
    if failure < math.inf and (repair < math.inf or failure == 0):
        # `propagate` takes a rate of 0 as a mere bound, but here it gives a value too.
        values = over_time([{FAILURE.rate: failure, REPAIR.rate: repair}])
    timed = [
        Estimate("unavailability", Interval(value, low, min(high, 1)), about={"time": time_s})
        for time_s, value, low, high in zip(times_s, values, lows, highs, strict=True)
    ]
    return replace(result, estimates=[*result.estimates, *timed])


def failure_estimates(rate: Interval) -> list[Estimate]:
    """λ and the MTTF, for units that are not repaired."""
    return [Estimate(FAILURE.rate, rate, RATE), Estimate(FAILURE.mean_time, mean_time(rate), TIME)]


def mean_time(rate: Interval) -> Interval:
    """The inverse of `rate`. An infinite rate is only a bound, so its mean time is NaN."""
    mean = rate.inverse()
    return mean._replace(value=mean.value or math.nan)
