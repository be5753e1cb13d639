"""What the units show of the chance S(t) to outlive an age, with no family of distributions.

The limits are those of Fay, Brittain and Proschan, Pointwise Confidence Intervals for a Survival
Distribution with Small Samples or Heavy Censoring. With d failures among Y units at risk,

    upper limit: a quantile of ∏ Beta(Y − d + 1, d), over the failures up to t;
    lower limit: one of the same times Beta(Y(t), 1), as the next unit might fail at once.

Each product is taken as the beta distribution with its mean and variance. Without censoring these
are Clopper and Pearson's limits. Past the oldest unit the lower one is 0, and the upper one stays.

A unit is at risk only after its entry age, so Y may rise. Y(t) then stands for the least Y up to t,
as the unseen failure might come where fewest were watched. From an age at which nobody
was at risk on, the lower limit is 0.

A failure that was found at an inspection counts at the start of its interval for the lower limit,
and at its end for the upper one. That is no bound where the intervals hide the ages of survivors,
as when each unit is inspected once. From there on, the limits are those of `own_hazards`.

Assumes that entries, inspections and removals do not depend on how soon a unit will fail.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.estimate.fitting.lifelines_adapter import lifelines_kaplan_meier
from lambdamu.estimate.methods.lives.own_hazards import OwnHazards
from lambdamu.ingest.unrepaired.lives import Lives

# A step takes this share of its age, so that straight lines can stand for it.
_STEP = 1e-6
# In standard errors of the cumulative hazard.
_MOST_BIAS = 1.0


class SurvivalLimits(NamedTuple):
    """From age 0 on, with straight lines in between."""

    age: Floats
    low: Floats
    high: Floats


def survival_limits(lives: Lives, confidence: float) -> SurvivalLimits:
    """They hold for each age by itself. Without a failure, the lower one is one-sided."""
    seen = np.unique([lives.entry, lives.shortest, lives.last_age])
    seen = seen[seen > 0]
    ages = np.unique([seen * (1 - _STEP), seen, seen * (1 + _STEP)])
    ages, tail = np.append(_STEP * seen[0], ages), (1 - confidence) / (2 if lives.failures else 1)
    low, high = _lower_limit(lives, ages, tail), _upper_limit(lives, ages, tail)
    if (is_later := ages > _hiding_from(lives)).any():
        own = OwnHazards.of(lives)
        least, most = own.cumulative_hazard_limits(tail)
        # Between two knots, S may fall at any moment.
        after, before = (
            np.searchsorted(own.knots, ages[is_later], side) for side in ("left", "right")
        )
        low[is_later] = np.exp(-np.append(most, np.inf)[after])
        if lives.entry.any():
            # One hazard for a whole stretch would bridge the ages in it at which few were at risk.
            fewest = np.minimum.accumulate(at_risk(lives, lives.last_age, ages))
            low = np.minimum(low, (fewest > 0) * tail ** (1 / np.maximum(fewest, 1)))
        high[is_later] = np.exp(-least[before - 1])
    low, high = np.minimum.accumulate(low), np.flip(np.maximum.accumulate(np.flip(high)))
    return SurvivalLimits(np.append(0, ages), np.append(1, low), np.append(1, high))


def survival_estimate(lives: Lives) -> tuple[Floats, Floats]:
    """Ages from 0 on, and S from each on: Kaplan and Meier's estimate, or else `OwnHazards`.

    S stays level over the ages at which nobody was at risk.
    """
    if _hiding_from(lives) < np.inf:
        own = OwnHazards.of(lives)
        return own.knots, own.survival()
    if lives.entry.any():
        # lifelines refuses late entry once all units at risk have failed.
        ages, failures, units = _failures_by_age(lives, lives.last_age)
        survival = np.cumprod(1 - failures / units)
    else:
        ages, survival = lifelines_kaplan_meier(lives.last_age, lives.failed, lives.count)
    return np.append(0, ages), np.append(1, survival)


def at_risk(lives: Lives, ends: Floats, ages: Floats) -> Floats:
    """Y: the units that entered before each of `ages`, and whose end is there or later."""
    return _at_or_after(ends, lives.count, ages) - _at_or_after(lives.entry, lives.count, ages)


def _lower_limit(lives: Lives, ages: Floats, tail: float) -> Floats:
    is_exact = lives.shortest == lives.longest
    # Such a failure comes after the units that were removed at the start of its interval.
    ends = np.where(lives.failed & ~is_exact, np.nextafter(lives.shortest, np.inf), lives.shortest)
    log_mean, log_spread = _beta_product(lives, ends, ages)
    last_alive = np.where(lives.failed, np.nextafter(ends, 0), ends)
    fewest = np.minimum.accumulate(at_risk(lives, last_alive, ages))
    with np.errstate(all="ignore"):
        of_next_mean, of_next_spread = _beta_logs(fewest, np.ones(1))
        a, b = _matching_beta(log_mean + of_next_mean, log_spread + of_next_spread)
        return np.where(fewest > 0, special.betaincinv(a, b, tail), 0)


def _upper_limit(lives: Lives, ages: Floats, tail: float) -> Floats:
    log_mean, log_spread = _beta_product(lives, lives.last_age, ages)
    with np.errstate(all="ignore"):
        a, b = _matching_beta(log_mean, log_spread)
        return np.where(log_mean < 0, special.betainccinv(a, b, tail), 1)


def _beta_product(lives: Lives, ends: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """The logs of `_beta_logs`, summed over the failures up to each of `ages`."""
    failure_ages, failures, units = _failures_by_age(lives, ends)
    log_mean, log_spread = _beta_logs(units - failures + 1, failures)
    so_far = np.searchsorted(failure_ages, ages, side="right")
    return np.append(0, np.cumsum(log_mean))[so_far], np.append(0, np.cumsum(log_spread))[so_far]


def _failures_by_age(lives: Lives, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """The ages of the failures, if they come at their `ends`; and d and Y at each."""
    ages, position = np.unique(ends[lives.failed], return_inverse=True)
    return ages, sums_by(position, lives.count[lives.failed]), at_risk(lives, ends, ages)


def _at_or_after(ends: Floats, count: Floats, ages: Floats) -> Floats:
    """The units whose end is at each of `ages`, or later."""
    order = np.argsort(ends)
    gone = np.append(0, np.cumsum(count[order]))
    return np.asarray(gone[-1] - gone[np.searchsorted(ends[order], ages)])


def _beta_logs(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The logs of E[B] and of E[B²]/E[B]², which both add up in a product."""
    return -np.log1p(b / a), np.log1p(b / (a * (a + b + 1)))


def _matching_beta(log_mean: Floats, log_spread: Floats) -> tuple[Floats, Floats]:
    """Undo `_beta_logs`."""
    a_plus_b = np.expm1(-log_mean) / np.expm1(log_spread) - 1
    return a_plus_b * np.exp(log_mean), a_plus_b * -np.expm1(log_mean)


def _hiding_from(lives: Lives) -> float:
    """The age from which the failures' intervals hide so many survivors that it matters."""
    own, survivors = lives.take(lives.failed), lives.take(~lives.failed)
    ends = np.where(lives.failed, lives.shortest, lives.shortest * (1 - _STEP))
    yet_to_enter = _at_or_after(lives.entry, lives.count, np.nextafter(own.shortest, np.inf))
    units = _at_or_after(ends, lives.count, own.shortest) - yet_to_enter
    after_start, from_end = (
        _at_or_after(survivors.shortest, survivors.count, ages)
        for ages in (own.shortest * (1 + _STEP), own.longest * (1 - _STEP))
    )
    starts, position = np.unique(own.shortest, return_inverse=True)
    # Survivors may also enter within an interval; those that fail in it are at risk all the same.
    failing = sums_by(position, own.count)[position]
    units = np.maximum(units, failing)
    remaining = np.maximum(units - np.maximum(after_start - from_end, 0), failing)
    # How much more hazard each would bring if it came after the survivors that it hides.
    bias = np.cumsum(sums_by(position, own.count * (1 / remaining - 1 / units)))
    standard_error = np.sqrt(np.cumsum(sums_by(position, own.count / units**2)))
    return float(starts[bias > _MOST_BIAS * standard_error].min(initial=np.inf))
