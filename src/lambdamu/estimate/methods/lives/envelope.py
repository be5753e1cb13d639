"""The method envelope: the values of a family, with limits that do not rest on it.

Each limit is the further one of the family's and of what the units show by themselves
(`survival_limits`). So before the first failure and after the oldest unit there are only bounds.
A model is solved on the edge of the family's region, and with the whole curve at either limit.
"""

import math
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.numerics import corners_to_keep
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.methods.lives.families import B10_SURVIVAL
from lambdamu.estimate.methods.lives.survival_limits import SurvivalLimits, survival_limits
from lambdamu.estimate.methods.renewal.own_distribution import MOST_POINTS
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.fits.names import B10_LIFE, CURVE, FAILURE, HIGH, LOW, UNRELIABILITY, VALUE
from lambdamu.ingest.unrepaired.lives import Lives

ENVELOPE = "envelope"
# Ages are left out where a straight line misses a limit by less than this share of the interval.
_TOLERATED_SHARE = 0.04
# In the table for models, a step is spread up to this multiple of its age.
_RAMP, _BESIDE, _MOST_ANCHORS = 1.02, 1.003, 12


def envelope(family: MethodResult, lives: Lives, confidence: float) -> MethodResult:
    """Its rows are recommended, and models take its fit unless they name a method."""
    assert family.fit is not None
    limits, estimates = survival_limits(lives, confidence), []
    for estimate in family.estimates:
        if shown := _shown_by_the_units(estimate, limits):
            about = {**estimate.about, "recommended": True}
            estimates.append(
                estimate._replace(interval=estimate.interval.reaching(shown), about=about)
            )
    (region,), table = family.fit.spreads, _as_gentle_lines(limits, lives)
    fit = Fit(
        ENVELOPE,
        {**family.fit.centre, CURVE: VALUE},
        (replace(region, points=(*region.points, {CURVE: LOW}, {CURVE: HIGH})),),
        family=family.method,
        life_limits={name: curve.tolist() for name, curve in table._asdict().items()},
    )
    return MethodResult(ENVELOPE, estimates, fit)


def _as_gentle_lines(limits: SurvivalLimits, lives: Lives) -> SurvivalLimits:
    """A short table without sheer steps, at which a model's values over time would not settle."""
    first, last = limits.age[2], lives.last_age.max()
    lattice = first * _RAMP ** np.arange(-1.5, math.log(last / first, _RAMP) + 2)
    anchors = _anchors(lives)
    nearest = np.abs(np.log(lattice[:, None] / anchors)).min(axis=1)
    ages = np.union1d([*limits.age[:2], *anchors], lattice[nearest > math.log(_RAMP) / 2])
    ages = np.append(ages[ages <= last], last * _RAMP)
    # The lower limit ends its fall at a step, unless that comes after an anchor.
    next_anchor = np.append(anchors, np.inf)[np.searchsorted(anchors, ages)]
    low = np.interp(np.minimum(ages * _RAMP, next_anchor), limits.age, limits.low)
    high = np.interp(ages, limits.age, limits.high)
    tolerated = _TOLERATED_SHARE * np.maximum(high - low, np.finfo(float).eps)
    given = [0, 1, *np.searchsorted(ages, anchors).tolist(), len(ages) - 1]
    kept = corners_to_keep(ages, [(low, tolerated), (high, tolerated)], given, MOST_POINTS)
    # Anchors are round ages that models are asked for, and a corner just there settles slowly.
    is_anchor = np.isin(ages[kept], anchors)
    kept_twice = np.repeat(kept, 1 + is_anchor)
    factors = np.concatenate([[1 / _BESIDE, _BESIDE] if own else [1] for own in is_anchor])
    return SurvivalLimits(ages[kept_twice] * factors, low[kept_twice], high[kept_twice])


def _anchors(lives: Lives) -> Floats:
    """The oldest age, and those at which most units were seen; there the table is exact."""
    seen = lives.take(lives.shortest > 0)
    ages, position = np.unique(seen.shortest, return_inverse=True)
    units, anchors = sums_by(position, seen.count), [lives.last_age.max()]
    most_seen = np.argsort(-units, kind="stable")[:_MOST_ANCHORS]
    for age in ages[most_seen]:
        if np.abs(np.log(age / np.array(anchors))).min() > math.log(_RAMP):
            anchors.append(age)
    return np.sort(anchors)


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
