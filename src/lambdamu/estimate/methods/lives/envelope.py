"""The method envelope: the values of a family, with limits that do not rest on it.

Each limit is the further one of the family's and of what the units show by themselves
(`survival_limits`). So before the first failure and after the oldest unit there are only bounds.
A model is solved on the edge of the family's region, and with the whole curve at either limit.
"""

import math
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import corners_to_keep
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.methods.lives.families import B10_LIFE, B10_SURVIVAL, UNRELIABILITY
from lambdamu.estimate.methods.lives.survival_limits import SurvivalLimits
from lambdamu.estimate.methods.renewal.own_distribution import HIGH, LOW, MOST_POINTS, VALUE
from lambdamu.estimate.methods.result import FAILURE, Estimate, MethodResult

ENVELOPE = "envelope"
# The parameter that picks the family (VALUE), or the curve at one of its limits.
CURVE = "curve"
# Ages are left out where a straight line misses a limit by less than this share of the interval.
_TOLERATED_SHARE = 0.04


def envelope(family: MethodResult, limits: SurvivalLimits) -> MethodResult:
    """Its rows are recommended, and models take its fit unless they name a method."""
    assert family.fit is not None
    limits, estimates = _thinned(limits), []
    for estimate in family.estimates:
        if shown := _shown_by_the_units(estimate, limits):
            about = {**estimate.about, "recommended": True}
            estimates.append(
                estimate._replace(interval=estimate.interval.reaching(shown), about=about)
            )
    (region,) = family.fit.spreads
    fit = Fit(
        ENVELOPE,
        {**family.fit.centre, CURVE: VALUE},
        (replace(region, points=(*region.points, {CURVE: LOW}, {CURVE: HIGH})),),
        family=family.method,
        life_limits={name: curve.tolist() for name, curve in limits._asdict().items()},
    )
    return MethodResult(ENVELOPE, estimates, fit)


def _thinned(limits: SurvivalLimits) -> SurvivalLimits:
    tolerated = _TOLERATED_SHARE * np.maximum(limits.high - limits.low, np.finfo(float).eps)
    # The first and the last step lead to the bounds, and are always kept.
    last_step = int(np.count_nonzero(limits.low))
    given = [0, 1, last_step - 1, last_step, len(limits.age) - 1]
    curves = [(limits.low, tolerated), (limits.high, tolerated)]
    kept = corners_to_keep(limits.age, curves, given, MOST_POINTS)
    return SurvivalLimits(*(curve[kept] for curve in limits))


def _shown_by_the_units(estimate: Estimate, limits: SurvivalLimits) -> Interval | None:
    """None for a parameter of the family."""
    if estimate.quantity == FAILURE.mean_time:
        # However many have failed, the next unit may last for ever.
        return Interval(math.nan, float(np.trapezoid(limits.low, limits.age)), math.inf)
    if estimate.quantity == B10_LIFE:
        return Interval(math.nan, *(_b10_life(limits.age, s) for s in (limits.low, limits.high)))
    if estimate.quantity == UNRELIABILITY:
        age = np.array(estimate.about["time"], float)
        chances = (1 - float(np.interp(age, limits.age, s)) for s in (limits.high, limits.low))
        return Interval(math.nan, *chances)
    return None


def _b10_life(ages: Floats, survival: Floats) -> float:
    if survival[-1] > B10_SURVIVAL:
        return math.inf
    return float(np.interp(-B10_SURVIVAL, -survival, ages)) if survival[1] > B10_SURVIVAL else 0.0
