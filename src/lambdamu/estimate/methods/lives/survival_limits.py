"""What the units show of the probability S(t) of outliving an age, with no family of distributions.

The pointwise confidence limits are those of Fay, Brittain and Proschan, Pointwise Confidence
Intervals for a Survival Distribution with Small Samples or Heavy Censoring. With d failures among
Y units at risk,

    upper limit: a quantile of ∏ Beta(Y − d + 1, d), over the failures up to t;
    lower limit: a quantile of that product times Beta(Y(t), 1), as the next might fail at once.

Each product is taken as the beta distribution with its mean and variance. Without censoring these
are Clopper and Pearson's limits. Past the oldest unit the lower limit is 0, and the upper one
level.

A unit is at risk only after its entry age, so Y may rise. Y(t) then stands for the least Y up to t,
as the unseen failure might come where fewest were watched. From an age at which nobody was at risk
on, the lower limit is 0. Such lives do show the conditional survival S(t)/S(a), beyond an age a
from which on enough units were at risk.

A failure that was found at an inspection counts at the start of its interval for the lower limit,
and at its end for the upper one. That is no bound where the intervals hide the ages of survivors,
as when each unit is inspected once. From there on, the limits are those of `PiecewiseHazard`.

Assumes that entries, inspections and removals do not depend on how soon a unit will fail.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.distributions import Distribution
from lambdamu.estimate.fitting.confidence_limits import DOWNWARDS, UPWARDS
from lambdamu.estimate.fitting.kaplan_meier import count_from, product_limit
from lambdamu.ingest.unrepaired.lives import Lives

# A step of a curve takes this share of its age, so that straight lines can stand for it.
_STEP = 1e-6
# The bias from hidden survivors that is tolerated, in standard errors of the cumulative hazard.
_MOST_BIAS = 1.0
# An age is hardly observed if under this share of the units of some later age were at risk.
LEAST_SHARE_AT_RISK = 0.1

# The knots of a piecewise hazard lie at these shares of the units, beside the widest gaps between
# ages, and at the ages at which most units were seen.
_OUTER_SHARES = np.array([0, 1e-4, 1e-3, 3e-3, 0.01, 0.025])
_SHARES = np.r_[_OUTER_SHARES, np.arange(1, 20) / 20, 1 - _OUTER_SHARES]
_GAPS, _FULLEST_AGES = 4, 6
# An exact age is an interval of this share of itself.
_NARROW = 1e-6
# Stands for the survivors of a bin in which nobody was at risk, whose hazard may be any.
_NOBODY = 1e-6
# Newton's method for the hazards.
_MOST_STEPS, _MOST_HALVINGS, _SMALL_GAIN, _DAMPING = 200, 40, 1e-6, 1e-5
# The search for θ ends once the drop, or the bracket of θ, is within this share.
_MOST_THETAS, _CLOSE = 30, 0.05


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
        after = np.searchsorted(piecewise.knots, ages[is_later], "left")
        before = np.searchsorted(piecewise.knots, ages[is_later], "right") - 1
        low[is_later] = np.exp(-np.append(most, np.inf)[after])
        if lives.entry.any():
            # One hazard for a whole age bin would bridge the ages in it at which few were at risk.
            fewest = np.minimum.accumulate(_at_risk(lives, lives.last_age, ages))
            low = np.minimum(low, (fewest > 0) * tail ** (1 / np.maximum(fewest, 1)))
        high[is_later] = np.exp(-least[before])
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
    mean_sums, dispersion_sums = (np.append(0, np.cumsum(x)) for x in (log_mean, log_dispersion))
    return mean_sums[so_far], dispersion_sums[so_far]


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
    after_start = count_from(survivors.shortest, survivors.count, failed.shortest * (1 + _STEP))
    from_end = count_from(survivors.shortest, survivors.count, failed.longest * (1 - _STEP))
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
    before = _at_risk(lives, lives.last_age, entries)
    after = _at_risk(lives, lives.last_age, np.nextafter(entries, np.inf))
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


@dataclass(frozen=True)
class PiecewiseHazard:
    """The survival function of lives whose inspection intervals overlap.

    The ages are cut into some forty bins. Their edges are the `knots`, which rise from 0 to the
    oldest age at which a unit was seen working, which is above 0. With the hazard hₖ ≥ 0
    accumulated in bin k, the cumulative hazard H(t) = −ln S(t) is linear in the hₖ. For units that
    entered at the age `entry` and failed between the ages a and b, the log-likelihood

        ℓ(h) = ∑ count·(H(entry) − H(a) + ln(1 − exp(−(H(b) − H(a)))))

    is concave. If there are few ages of inspection, each ends a bin, and the estimate is
    Turnbull's. Each maximum is found by Newton's method, with non-negative least squares for its
    steps.

    A confidence limit of H(t) is where the profile likelihood has dropped by −ln(tail), for the
    error probability `tail`. For a binomial count that is Chernoff's bound, which holds however few
    units have failed. The profile is followed by maximising ℓ + θ·H(t) as the multiplier θ moves
    away from 0. Each maximum then has no constraint but hₖ ≥ 0, whereas `find_drop` would have to
    hold H(t) fixed.
    """

    knots: Floats
    # A row for each failure, with the share of each bin that its interval covers.
    within: Floats
    failures: Floats
    # The units that survived each bin, in shares of it.
    survived: Floats

    @classmethod
    def of(cls, lives: Lives) -> "PiecewiseHazard":
        """Bin `lives`. A failure after the last knot tells only where its interval starts."""
        knots = _knots(lives)
        shortest = np.minimum(lives.shortest, lives.longest * (1 - _NARROW))

        def shares_before(ages: Floats) -> Floats:
            return np.asarray(np.clip((ages[:, None] - knots[:-1]) / np.diff(knots), 0, 1))

        before, ends = shares_before(shortest), lives.longest <= knots[-1]
        within = shares_before(lives.longest[ends]) - before[ends]
        survived = lives.count @ (before - shares_before(lives.entry))
        return cls(knots, within, lives.count[ends], np.maximum(survived, _NOBODY))

    @cached_property
    def best(self) -> Floats:
        """The estimate of each hₖ."""
        start = (self.failures @ self.within + 1) / (self.failures.sum() + self.survived)
        return self._maximum(self.survived, start)

    def survival(self) -> Floats:
        """The estimate of S at the knots."""
        return np.asarray(np.exp(-np.append(0, np.cumsum(self.best))))

    def cumulative_hazard_limits(self, tail: float) -> tuple[Floats, Floats]:
        """The lower and upper limit of H at the knots, each with the error probability `tail`."""
        drop, ends = -math.log(tail), range(1, len(self.knots))
        low = np.append(0, [self._limit(bins, DOWNWARDS, drop) for bins in ends])
        high = np.append(0, [self._limit(bins, UPWARDS, drop) for bins in ends])
        return low, high

    def _limit(self, bins: int, direction: int, drop: float) -> float:
        """One limit of the sum of the hazards in the first so many `bins`. It errs outwards."""
        is_summed = np.arange(len(self.survived)) < bins
        # At this θ, the hazard of the bin with the fewest survivors is free to grow without end.
        endless = self.survived[:bins].min()
        peak, hazards = self._log_likelihood(self.best, self.survived), self.best
        inside, outside, theta = 0.0, math.inf, math.sqrt(self.survived[bins - 1])
        limit = 0.0 if direction == DOWNWARDS else math.inf
        for _ in range(_MOST_THETAS):
            theta = min(theta, (inside + endless) / 2) if direction == UPWARDS else theta
            hazards = self._maximum(self.survived - direction * theta * is_summed, hazards)
            dropped = peak - self._log_likelihood(hazards, self.survived)
            # The profile is concave with the slope θ here, so it lies below this tangent.
            by_tangent = float(hazards @ is_summed) + direction * (drop - dropped) / theta
            limit = min(limit, by_tangent) if direction == UPWARDS else max(limit, by_tangent)
            inside, outside = (theta, outside) if dropped < drop else (inside, theta)
            is_at_zero = direction == DOWNWARDS and dropped < drop and not hazards @ is_summed
            if is_at_zero or abs(dropped / drop - 1) < _CLOSE or inside > (1 - _CLOSE) * outside:
                break
            guess = theta * min(math.sqrt(drop / max(dropped, _SMALL_GAIN)), 10)
            theta = guess if inside < guess < outside else (inside + outside) / 2
        return limit

    def _log_likelihood(self, hazards: Floats, survived: Floats) -> float:
        with np.errstate(divide="ignore"):
            ending = np.log(-np.expm1(-self.within @ hazards))
        return float(self.failures @ ending - survived @ hazards)

    def _maximum(self, survived: Floats, hazards: Floats) -> Floats:
        value = self._log_likelihood(hazards, survived)
        for _ in range(_MOST_STEPS):
            step = self._newton_point(survived, hazards) - hazards
            for _ in range(_MOST_HALVINGS):
                if (reached := self._log_likelihood(hazards + step, survived)) >= value:
                    break
                step /= 2
            else:
                break
            hazards, gain, value = hazards + step, reached - value, reached
            if gain < _SMALL_GAIN:
                break
        return hazards

    def _newton_point(self, survived: Floats, hazards: Floats) -> Floats:
        """The top of the parabola of ℓ among hazards of 0 or more."""
        odds = 1 / np.expm1(np.minimum(self.within @ hazards, 700))
        slope = (self.failures * odds) @ self.within - survived
        information = self.within.T * (self.failures * odds * (1 + odds)) @ self.within
        # Bins that no failure tells apart would leave the top open.
        scale = np.sqrt(np.diag(information) + survived)
        scaled = information / np.outer(scale, scale) + _DAMPING * np.eye(len(scale))
        root = np.linalg.cholesky(scaled)
        target = root.T @ (hazards * scale) + np.linalg.solve(root, slope / scale)
        return np.asarray(scipy.optimize.nnls(root.T, target, maxiter=100 * len(scale))[0] / scale)


def _knots(lives: Lives) -> Floats:
    """The edges of the bins: 0, and some of the ages at which units were seen."""
    ages, position = np.unique([lives.entry, lives.shortest, lives.last_age], return_inverse=True)
    units = np.bincount(position.ravel(), np.tile(lives.count, 3))
    is_usable = (ages > 0) & (ages <= lives.shortest.max())
    ages, units = ages[is_usable], units[is_usable]
    if len(ages) <= len(_SHARES) + 2 * _GAPS + _FULLEST_AGES:
        return np.append(0, ages)
    # One age with most of the units would take up most of the shares.
    so_far = np.cumsum(np.minimum(units, np.sort(units)[-_FULLEST_AGES]))
    by_share = np.searchsorted(so_far / so_far[-1], _SHARES)
    gaps = np.argsort(np.diff(np.log(ages)))[-_GAPS:]
    kept = np.unique(np.r_[by_share, gaps, gaps + 1, np.argsort(units)[-_FULLEST_AGES:]])
    return np.append(0, ages[kept])
