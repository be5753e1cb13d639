"""The survival function of lives whose inspection intervals overlap, by a piecewise hazard.

The ages are cut into some forty bins. With the hazard hₖ ≥ 0 accumulated in bin k, the cumulative
hazard H(t) = −ln S(t) is linear in the hₖ. For units that entered at the age `entry` and failed
between the ages a and b, the log-likelihood

    ℓ(h) = ∑ count·(H(entry) − H(a) + ln(1 − exp(−(H(b) − H(a)))))

is concave. If there are few ages of inspection, each ends a bin, and the estimate is Turnbull's.
Each maximum is found by Newton's method, with non-negative least squares for its steps.

A confidence limit of H(t) is where the profile likelihood has dropped by −ln(tail), for the error
probability `tail`. For a binomial count that is Chernoff's bound, which holds however few units
have failed. The profile is followed by maximising ℓ + θ·H(t) as the multiplier θ moves away from 0.
That keeps each maximum free of constraints but hₖ ≥ 0, which `find_drop` with a fixed H(t) would
not.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.estimate.fitting.confidence_limits import DOWNWARDS, UPWARDS
from lambdamu.ingest.unrepaired.lives import Lives

# Knots lie at these shares of the units, beside the widest gaps, and where most units were seen.
_OUTER_SHARES = np.array([0, 1e-4, 1e-3, 3e-3, 0.01, 0.025])
_SHARES = np.r_[_OUTER_SHARES, np.arange(1, 20) / 20, 1 - _OUTER_SHARES]
_GAPS, _FULLEST_AGES = 4, 6
# An exact age is an interval of this share of itself.
_NARROW = 1e-6
# Stands for the survivors of a bin in which nobody was at risk, whose hazard may be any.
_NOBODY = 1e-6
_MOST_STEPS, _MOST_HALVINGS, _SMALL_GAIN, _DAMPING = 200, 40, 1e-6, 1e-5
_MOST_THETAS, _CLOSE = 30, 0.05


@dataclass(frozen=True)
class PiecewiseHazard:
    """The data of ℓ. The `knots` are the edges of the age bins.

    They rise from 0 to the oldest age at which a unit was seen working, which is above 0.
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
        low, high = (
            [0, *(self._limit(k, way, drop) for k in ends)] for way in (DOWNWARDS, UPWARDS)
        )
        return np.array(low), np.array(high)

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
