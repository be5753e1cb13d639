"""Profile-likelihood confidence limits of the rates between more than two states.

A limit of the rate q is where ℓ, at its best over all other rates, lies a `drop` below the maximum.
The search moves outwards from the estimate, and the other rates follow it from one trial to the
next. They may leave or reach 0. A limit that ℓ does not reach within 10,000 jumps a step is open.

Where steps are long, or a state was never watched, ℓ can have several ridges. A second search then
runs beside the first, in which each rate that was 0 starts from one jump a step. Unless q is
sharply determined, an unlimited q is tried first: also with its reverse as fast, and with all rates
faster by the same factor.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.estimate.fitting.confidence_limits import find_drop
from lambdamu.estimate.methods.multistate.likelihood import MatrixFit, MatrixLikelihood
from lambdamu.fits.names import StatePair

# So many jumps in a step stand for a rate without a limit, and so many in all for a rate of 0.
_ENDLESSLY_FAST, _NO_JUMPS = 1e4, 1e-8
# The range of asinh √(expected jumps) in which a search starts.
_FIRST_ROOT, _LARGEST_ROOT = 0.05, 20
_SHARP_MARGIN = 0.5
_WIDENING, _TOLERANCE = 1.6, 1e-4
_SEARCH_OPTIONS = {"ftol": 1e-13, "gtol": 1e-3, "maxiter": 60}

Rates = dict[StatePair, float]


class RateProfiles:
    """The profiles around `fitted`. The rates of `free` adapt, and all others stay at 0."""

    def __init__(self, fitted: MatrixFit, free: Sequence[StatePair], steps_are_long: bool) -> None:
        assert fitted.peak is not None
        self._fitted, self._peak, self._free = fitted, fitted.peak, free
        self._estimates = dict(zip(fitted.positive, np.exp(fitted.peak.at).tolist(), strict=True))
        steps = fitted.steps
        steps_per_s = steps.count.sum() / steps.time_s()
        self._fastest_per_s = _ENDLESSLY_FAST * steps_per_s
        self._slowest_per_s = _NO_JUMPS / steps.time_s()
        is_unwatched = not all(steps.time_s(origin) for origin, _ in free)
        self._has_ridges = steps_are_long or (is_unwatched and not steps.exact.all())
        self._starts = [self._estimates]
        if self._has_ridges and len(free) > len(self._estimates):
            self._starts.append(dict.fromkeys(free, steps_per_s) | self._estimates)

    def lower_limit(self, transition: StatePair, margin: float, drop: float) -> float:
        """The lower limit of one rate. `margin` is a guess of its distance, on the log scale."""
        return self._limit(transition, self._estimates[transition], -margin, drop)

    def upper_limit(
        self, transition: StatePair, inside_per_s: float, margin: float, drop: float
    ) -> float:
        """The upper limit of one rate, searched from `inside_per_s` and never below that."""
        is_vague = (
            len(self._starts) > 1 or transition not in self._estimates or margin > _SHARP_MARGIN
        )
        if self._has_ridges and is_vague and self._fits_when_endless(transition, drop):
            return math.inf
        return self._limit(transition, inside_per_s, margin, drop)

    def _limit(
        self, transition: StatePair, start_per_s: float, margin: float, drop: float
    ) -> float:
        profiles = self._profiles(transition, self._starts)

        # A second search at the same point could end elsewhere, and upset the bracket.
        @cache
        def drop_at(log_rate: float) -> float:
            return self._peak.value - max(profile.at(math.exp(log_rate)) for profile in profiles)

        def trials(log_rate: float, distance: float) -> Iterator[float]:
            while self._slowest_per_s < math.exp(log_rate) < self._fastest_per_s:
                log_rate += distance
                distance *= _WIDENING
                yield log_rate

        start = math.log(start_per_s)
        if drop_at(start) >= drop:
            return start_per_s
        first_distance = float(np.clip(margin, -1, 1))
        limit = find_drop(drop_at, drop, start, trials(start, first_distance), _TOLERANCE)
        if limit is not None:
            return math.exp(limit)
        return math.inf if margin > 0 else 0.0

    def _fits_when_endless(self, transition: StatePair, drop: float) -> bool:
        """Whether ℓ is still within `drop` of its maximum if the rate has no limit."""
        (origin, target), estimates = transition, self._estimates
        factor = self._fastest_per_s / estimates.get(transition, max(estimates.values()))
        all_faster = {t: rate * factor for t, rate in estimates.items()}
        reverse_as_fast = estimates | {(target, origin): self._fastest_per_s}
        profiles = self._profiles(transition, [*self._starts, reverse_as_fast, all_faster])
        return any(
            profile.at(self._fastest_per_s) > self._peak.value - drop for profile in profiles
        )

    def _profiles(self, transition: StatePair, starts: Sequence[Rates]) -> list["_Profile"]:
        return [_Profile(self._fitted, transition, self._free, start) for start in starts]


class _Profile:
    """ℓ at one rate, at its best over the others. Each search starts where the last one ended.

    The other rates are searched as asinh √(expected jumps). Near 0 that has an even curvature and
    can reach 0, and far from 0 it is a logarithm.
    """

    def __init__(
        self,
        fitted: MatrixFit,
        transition: StatePair,
        free: Sequence[StatePair],
        start_per_s: Rates,
    ) -> None:
        others, steps = [other for other in free if other != transition], fitted.steps
        self._likelihood = MatrixLikelihood(steps, [*others, transition], fitted.states)
        self._time_s = np.array([steps.time_s(origin) or steps.time_s() for origin, _ in others])
        jumps = np.array([start_per_s.get(other, 0) for other in others]) * self._time_s
        self._at = np.arcsinh(np.sqrt(jumps))
        # In these units the curvature is about 1 for every rate.
        self._scale = 2 * np.sqrt(1 + np.array([steps.moves(*other) for other in others]))

    def at(self, rate_per_s: float) -> float:
        def minus_log_likelihood(scaled: Floats) -> tuple[float, Floats]:
            x = scaled / self._scale
            value, slopes = self._likelihood.with_slopes(
                np.append(np.sinh(x) ** 2 / self._time_s, rate_per_s)
            )
            return -value, -slopes[:-1] * np.sinh(2 * x) / self._time_s / self._scale

        if not len(self._at):
            return -minus_log_likelihood(self._at)[0]
        # At exactly 0 the slope vanishes, and the search could not leave it.
        start = np.clip(self._at, _FIRST_ROOT, _LARGEST_ROOT) * self._scale
        bounds = scipy.optimize.Bounds(0, _LARGEST_ROOT * self._scale)
        best = scipy.optimize.minimize(
            minus_log_likelihood,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=_SEARCH_OPTIONS,
        )
        self._at = best.x / self._scale
        return -float(best.fun)
