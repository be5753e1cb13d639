"""What the units show of the probability S(t) of outliving an age, with no family of distributions.

The pointwise confidence limits are those of Fay, Brittain and Proschan, Pointwise Confidence
Intervals for a Survival Distribution with Small Samples or Heavy Censoring. With d failures among
Y units at risk,

    upper limit: a quantile of ∏ Beta(Y − d + 1, d), over the failures up to t;
    lower limit: a quantile of that product times Beta(Y(t), 1), as the next unit might fail at
    once.

Each product is taken as the beta distribution with its mean and variance. Without censoring these
are Clopper and Pearson's limits. Past the oldest unit the lower limit is 0, and the upper one
level.

A unit is at risk only after its entry age, so Y may rise. Y(t) then stands for the least Y up to t,
as the unseen failure might come where fewest were watched. From an age at which nobody was at risk
on, the lower limit is 0. Such lives do show the conditional survival S(t)/S(a), beyond an age a
from which on enough units were at risk.

A failure that was found at an inspection counts at the start of its interval for the lower limit,
and at its end for the upper one. That is no bound where the intervals hide the ages of survivors,
as when each unit is inspected once. From there on, the limits are those of `piecewise_hazard`.

Assumes that entries, inspections and removals do not depend on how soon a unit will fail.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.distributions import Distribution
from lambdamu.estimate.fitting.kaplan_meier import count_from, product_limit
from lambdamu.estimate.methods.lives.piecewise_hazard import PiecewiseHazard
from lambdamu.ingest.unrepaired.lives import Lives

# A step of a curve takes this share of its age, so that straight lines can stand for it.
_STEP = 1e-6
# The bias from hidden survivors that is tolerated, in standard errors of the cumulative hazard.
_MOST_BIAS = 1.0
# An age is hardly observed if under this share of the units of some later age were at risk.
LEAST_SHARE_AT_RISK = 0.1


class SurvivalLimits(NamedTuple):
    """The confidence limits of S at each `age` from 0 on, with straight lines in between."""

    age: Floats
    low: Floats
    high: Floats


def survival_limits(lives: Lives, confidence: float) -> SurvivalLimits:
    """The pointwise limits of S. Without any failure, the lower limit is one-sided."""
    seen = np.unique([lives.entry, lives.shortest, lives.last_age])
    seen = seen[seen > 0]
    ages = np.unique([seen * (1 - _STEP), seen, seen * (1 + _STEP)])
    ages, tail = np.append(_STEP * seen[0], ages), (1 - confidence) / (2 if lives.failures else 1)
    low, high = _lower_limit(lives, ages, tail), _upper_limit(lives, ages, tail)
    if (is_later := ages > _age_of_hidden_survivors(lives)).any():
        piecewise = PiecewiseHazard.of(lives)
        least, most = piecewise.cumulative_hazard_limits(tail)
        # Between two knots, S may fall at any moment.
        after, before = (
            np.searchsorted(piecewise.knots, ages[is_later], side) for side in ("left", "right")
        )
        low[is_later] = np.exp(-np.append(most, np.inf)[after])
        if lives.entry.any():
            # One hazard for a whole age bin would bridge the ages in it at which few were at risk.
            fewest = np.minimum.accumulate(_at_risk(lives, lives.last_age, ages))
            low = np.minimum(low, (fewest > 0) * tail ** (1 / np.maximum(fewest, 1)))
        high[is_later] = np.exp(-least[before - 1])
    low, high = np.minimum.accumulate(low), np.flip(np.maximum.accumulate(np.flip(high)))
    return SurvivalLimits(np.append(0, ages), np.append(1, low), np.append(1, high))


def survival_estimate(lives: Lives) -> tuple[Floats, Floats]:
    """Ages from 0 on, and S from each on: the Kaplan–Meier estimate, or else `PiecewiseHazard`.

    S is level over the ages at which nobody was at risk.
    """
    if _age_of_hidden_survivors(lives) < np.inf:
        piecewise = PiecewiseHazard.of(lives)
        return piecewise.knots, piecewise.survival()
    # With late entry, nobody need be at risk at an age without a failure.
    ages = np.unique(lives.last_age[lives.failed] if lives.entry.any() else lives.last_age)
    survival = product_limit(lives.entry, lives.last_age, lives.failed, lives.count, ages)
    return np.append(0, ages), np.append(1, survival)


def _at_risk(lives: Lives, ends: Floats, ages: Floats) -> Floats:
    """Y: the units that entered before each of `ages`, and whose end is there or later."""
    return count_from(ends, lives.count, ages) - count_from(lives.entry, lives.count, ages)


def _lower_limit(lives: Lives, ages: Floats, tail: float) -> Floats:
    is_exact = lives.shortest == lives.longest
    # Such a failure comes after the units that were removed at the start of its interval.
    ends = np.where(lives.failed & ~is_exact, np.nextafter(lives.shortest, np.inf), lives.shortest)
    log_mean, log_dispersion = _beta_product(lives, ends, ages)
    last_alive = np.where(lives.failed, np.nextafter(ends, 0), ends)
    fewest = np.minimum.accumulate(_at_risk(lives, last_alive, ages))
    with np.errstate(all="ignore"):
        of_next_mean, of_next_dispersion = _beta_logs(fewest, np.ones(1))
        a, b = _matching_beta(log_mean + of_next_mean, log_dispersion + of_next_dispersion)
        return np.where(fewest > 0, special.betaincinv(a, b, tail), 0)


def _upper_limit(lives: Lives, ages: Floats, tail: float) -> Floats:
    log_mean, log_dispersion = _beta_product(lives, lives.last_age, ages)
    with np.errstate(all="ignore"):
        a, b = _matching_beta(log_mean, log_dispersion)
        return np.where(log_mean < 0, special.betainccinv(a, b, tail), 1)


def _beta_product(lives: Lives, ends: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """The `_beta_logs` of ∏ Beta(Y − d + 1, d) at each of `ages`, if the lives end at `ends`."""
    failure_ages, position = np.unique(ends[lives.failed], return_inverse=True)
    failures = sums_by(position, lives.count[lives.failed])
    units = _at_risk(lives, ends, failure_ages)
    log_mean, log_dispersion = _beta_logs(units - failures + 1, failures)
    so_far = np.searchsorted(failure_ages, ages, side="right")
    return np.append(0, np.cumsum(log_mean))[so_far], np.append(0, np.cumsum(log_dispersion))[
        so_far
    ]


def _beta_logs(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """ln E[B] and ln(E[B²]/E[B]²) of B ~ Beta(a, b). Both add up in a product."""
    return -np.log1p(b / a), np.log1p(b / (a * (a + b + 1)))


def _matching_beta(log_mean: Floats, log_dispersion: Floats) -> tuple[Floats, Floats]:
    """Undo `_beta_logs`."""
    a_plus_b = np.expm1(-log_mean) / np.expm1(log_dispersion) - 1
    return a_plus_b * np.exp(log_mean), a_plus_b * -np.expm1(log_mean)


def _age_of_hidden_survivors(lives: Lives) -> float:
    """The age from which the failures' intervals hide so many survivors that it matters."""
    failed, survivors = lives.take(lives.failed), lives.take(~lives.failed)
    ends = np.where(lives.failed, lives.shortest, lives.shortest * (1 - _STEP))
    yet_to_enter = count_from(lives.entry, lives.count, np.nextafter(failed.shortest, np.inf))
    units = count_from(ends, lives.count, failed.shortest) - yet_to_enter
    after_start, from_end = (
        count_from(survivors.shortest, survivors.count, ages)
        for ages in (failed.shortest * (1 + _STEP), failed.longest * (1 - _STEP))
    )
    starts, position = np.unique(failed.shortest, return_inverse=True)
    # Survivors may also enter within an interval; those that fail in it are at risk all the same.
    failing = sums_by(position, failed.count)[position]
    units = np.maximum(units, failing)
    remaining = np.maximum(units - np.maximum(after_start - from_end, 0), failing)
    # How much more hazard each would bring if it came after the survivors that it hides.
    bias = np.cumsum(sums_by(position, failed.count * (1 / remaining - 1 / units)))
    standard_error = np.sqrt(np.cumsum(sums_by(position, failed.count / units**2)))
    return float(starts[bias > _MOST_BIAS * standard_error].min(initial=np.inf))


def hardly_observed_until(lives: Lives) -> float:
    """The last age that is hardly observed; 0 if there is none."""
    entries = np.unique(lives.entry[lives.entry > 0])
    # The number at risk has its troughs just before an entry, and its peaks just after one.
    before, after = (
        _at_risk(lives, lives.last_age, ages) for ages in (entries, np.nextafter(entries, np.inf))
    )
    most_later = np.flip(np.maximum.accumulate(np.flip(after)))
    return float(entries[before < LEAST_SHARE_AT_RISK * most_later].max(initial=0))


def given_survival_to(lives: Lives, age: float) -> Lives:
    """The lives seen beyond `age`, as if none could fail before it. Their S is S(t)/S(`age`).

    A failure whose interval holds `age` counts as having come after it.
    """
    later = lives.take(lives.last_age > age)
    entry = np.where(later.entry > age, later.entry, 0)
    return replace(later, shortest=np.maximum(later.shortest, age), entry=entry)


def log_survival_given(life: Distribution, age: float, later_ages: Floats) -> Floats:
    """ln(S(t)/S(`age`)) at each of `later_ages`; 0 for those before `age`."""
    return life.log_survival(np.maximum(later_ages, age)) - life.log_survival(np.array(age))
