"""The method envelope: the values of a family, with confidence limits that do not rest on it.

Each limit is the further of two: the family's, and the one that the units show by themselves
(`survival_limits`). Before the first failure and after the oldest unit there are thus only bounds.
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
from lambdamu.estimate.methods.renewal.outage_curves import MOST_POINTS
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.fits.names import B10_LIFE, CURVE, FAILURE, HIGH, LOW, UNRELIABILITY, VALUE
from lambdamu.ingest.unrepaired.lives import Lives

ENVELOPE = "envelope"
# Ages are left out where a straight line misses a limit by less than this share of the interval.
_TOLERATED_SHARE = 0.04
# In the table for models, a step of the curve is spread up to this multiple of its age.
_RAMP = 1.02
# The table is exact at a few anchor ages, and level from this factor before each to as much after.
_MOST_ANCHORS, _BESIDE = 12, 1.003


def envelope(family: MethodResult, lives: Lives, confidence: float) -> MethodResult:
    """The envelope of `family`, which is recommended, and which models take by default."""
    assert family.fit is not None
    limits, estimates = survival_limits(lives, confidence), []
    for estimate in family.estimates:
        if free_limits := _distribution_free_limits(estimate, limits):
            about = {**estimate.about, "recommended": True}
            interval = estimate.interval.reaching(free_limits)
            estimates.append(estimate._replace(interval=interval, about=about))
    (region,) = family.fit.spreads
    region = replace(region, points=(*region.points, {CURVE: LOW}, {CURVE: HIGH}))
    centre, table = {**family.fit.centre, CURVE: VALUE}, _table_for_models(limits, lives)
    curves = {name: curve.tolist() for name, curve in table._asdict().items()}
    fit = Fit(ENVELOPE, centre, (region,), family=family.method, life_limits=curves)
    return MethodResult(ENVELOPE, estimates, fit)


def _table_for_models(limits: SurvivalLimits, lives: Lives) -> SurvivalLimits:
    """The limits as a short table without sheer steps, at which a solver would not converge."""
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
    # Anchors are round ages that models are asked for, and a corner just there converges slowly.
    is_anchor = np.isin(ages[kept], anchors)
    kept_twice = np.repeat(kept, 1 + is_anchor)
    factors = np.concatenate([[1 / _BESIDE, _BESIDE] if anchor else [1] for anchor in is_anchor])
    return SurvivalLimits(ages[kept_twice] * factors, low[kept_twice], high[kept_twice])


def _anchors(lives: Lives) -> Floats:
    """The ages at which the table is exact: the oldest, and those at which most units were seen."""
    seen = lives.take(lives.shortest > 0)
    ages, position = np.unique(seen.shortest, return_inverse=True)
    units, anchors = sums_by(position, seen.count), [lives.last_age.max()]
    most_seen = np.argsort(-units, kind="stable")[:_MOST_ANCHORS]
    for age in ages[most_seen]:
        if np.abs(np.log(age / np.array(anchors))).min() > math.log(_RAMP):
            anchors.append(age)
    return np.sort(anchors)


def _distribution_free_limits(estimate: Estimate, limits: SurvivalLimits) -> Interval | None:
    """The limits that those of S give an estimate; None for a parameter of the family."""
    if estimate.quantity == FAILURE.mean_time:
        # However many have failed, the next unit may last for ever.
        return Interval(math.nan, float(np.trapezoid(limits.low, limits.age)), math.inf)
    if estimate.quantity == B10_LIFE:
        return Interval(math.nan, *(_b10_life(limits.age, s) for s in (limits.low, limits.high)))
    if estimate.quantity == UNRELIABILITY:
        age = np.array(estimate.about["time"], float)
        low, high = (float(np.interp(age, limits.age, s)) for s in (limits.low, limits.high))
        return Interval(math.nan, 1 - high, 1 - low)
    return None


def _b10_life(ages: Floats, survival: Floats) -> float:
    """The age at which `survival` has fallen to 90%."""
    if survival[-1] > B10_SURVIVAL:
        return math.inf
    return float(np.interp(-B10_SURVIVAL, -survival, ages)) if survival[1] > B10_SURVIVAL else 0.0
