"""A semi-Markov process at times when it changes smoothly, by inverting its Laplace transforms.

A function f with the transform F (`laplace_transforms`) is the Fourier series

    f(t) ≈ (1/T)·Re ∑ₖ wₖ·F(sₖ)·exp(sₖ·t),   with sₖ = (a + iπk)/T, and half the term k = 0.

The weights wₖ fall smoothly from 1 to 0, so the series converges fast wherever f is smooth around
t, whatever it does elsewhere. T is the first power of two from t on. So one set of transforms
serves all times within a factor of two, and no result depends on which other times are asked for.

Unlike the grids of `renewal_equations`, this method subtracts. Its error is estimated as the sum of

- the change with a stronger damping a, which shows the aliased terms e⁻²ᵃ·f(t + 2T) + …;
- the change with weights that fall earlier, in modulus, so that a leap shows also at its middle;
- the rounding of the terms, which rules out a value that is far below earlier ones.

A series cannot notice what is much finer than its last term. So it is tried only if

- all fixed delays and other corners that can come by t, taken in a row, are over by 7t/8; and
- it resolves any oscillation that may last from then until t, by the strict rule of `rhythms`.

Results that fail these conditions, or whose error is too large, are NaN, and are left to the grids.

Source: Abate and Whitt, The Fourier-Series Method for Inverting Transforms of Probability
Distributions; the weights are from Boyd, The Erfc-Log Filter and the Asymptotics of the Euler and
Vandeven Sequence Accelerations, without the logarithm.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution, Exponential
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.markov.semi_markov.laplace_transforms import Complexes, Contours, transforms_of
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.renewal_equations import WeightedSums
from lambdamu.markov.semi_markov.rhythms import lasting_period_s

# A hundredth of the promised relative error of 1e-4.
_TOLERANCE = 1e-6
# The damping a of the result, and that of its check.
_DAMPINGS = (12.0, 14.0)
# The lengths of the series that are tried in turn.
_TERMS = (96, 384)
# As shares of that length: where the weights of the result and of its check are 1/2, the standard
# deviation of their fall, and up to which term an oscillation counts as resolved.
_MIDDLE, _EARLIER_MIDDLE, _FALL, _RESOLVED = 0.57, 0.45, 1 / 16, 1 / 4
_LATEST_CORNER = 7 / 8
_ROUNDING_OF_A_TERM = 1e-15
# Near the end of the range of floats, terms lose their digits unnoticed.
_SMALLEST_VALUE = 1e-140
_SHORTEST_S, _LONGEST_S = 1e-30, 1e30
# The elimination may fill in a flow between any two states, each with a value at every point.
_MOST_STATES = 100
# A time is nearly fixed if its 10% and 90% quantiles, at these cumulative hazards, are this close.
_DECILE_HAZARDS, _NEARLY_FIXED = -np.log([0.9, 0.1]), 1.01
# Such a time has corners where it begins and where it is over.
_HAZARDS_AT_CORNERS = np.array([1e-16, 40])


class _Estimate(NamedTuple):
    """The probability of each state, followed by the averages, each with its absolute error."""

    values: Floats
    errors: Floats
    is_all_resolved: bool


class _Series(NamedTuple):
    """The transforms of several functions, with the axes damping, function and term.

    `sizes` has the sum of the moduli of each function's terms.
    """

    transforms: Complexes
    sizes: Floats


class Inversion:
    """The results of one process at any times. It keeps the transforms, and each time's results."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._series: dict[Contours, _Series | None] = {}
        self._lasting_period_s = cache(partial(lasting_period_s, process, is_strict=True))
        self._estimates: dict[tuple[float, int], _Estimate | None] = {}

    def probabilities(self, time_s: float, sums_of: WeightedSums) -> Floats:
        """The weighted sums of the state probabilities at a time; NaN where unresolved."""
        size = len(self._process.races)
        return self._resolved(time_s, lambda values: sums_of(values[:size]))

    def averages(self, time_s: float, sums_of: WeightedSums) -> Floats:
        """The weighted sums of the averages up to a time; NaN where unresolved.

        The averages are one array: the share of time in each state, followed by the jumps per
        second of each transition.
        """
        size = len(self._process.races)
        return self._resolved(time_s, lambda values: sums_of(values[size:]))

    def _resolved(self, time_s: float, sums_of: WeightedSums) -> Floats:
        """Each sum from the shortest series that resolves it."""
        result = None
        for terms in _TERMS:
            if (time_s, terms) not in self._estimates:
                self._estimates[time_s, terms] = self._estimate(time_s, terms)
            if estimate := self._estimates[time_s, terms]:
                if result is None and estimate.is_all_resolved:
                    return sums_of(estimate.values)
                sums = sums_of(estimate.values)
                sums = np.where(sums_of(estimate.errors) <= _TOLERANCE * sums, sums, np.nan)
                result = sums if result is None else np.where(np.isnan(result), sums, result)
                if not np.isnan(result).any():
                    break
        if result is None:
            rows = 2 * len(self._process.races) + len(self._process.transitions)
            return np.full(len(sums_of(np.zeros(rows))), np.nan)
        return result

    def _estimate(self, time_s: float, terms: int) -> _Estimate | None:
        """All results at a time from a series of so many `terms`; None if it must not be tried."""
        process, size = self._process, len(self._process.races)
        if size > _MOST_STATES or not _SHORTEST_S < time_s < _LONGEST_S:
            return None
        contours = Contours(2.0 ** math.ceil(math.log2(time_s)), _DAMPINGS, terms)
        if not self._suits(contours, time_s):
            return None
        if contours not in self._series:
            self._series[contours] = _series_of(process, contours)
        if (series := self._series[contours]) is None:
            return None
        values, errors = _inverted(series, contours, time_s)
        values[size:] /= time_s
        errors[size:] /= time_s
        for state in process.initial.nonzero()[0].tolist():
            values[state] += process.initial[state] * _survival(process.times_in(state), time_s)
        is_negligible = np.abs(values) + errors < _SMALLEST_VALUE
        values[is_negligible] = errors[is_negligible] = 0
        return _Estimate(np.maximum(values, 0), errors, bool((errors <= _TOLERANCE * values).all()))

    def _suits(self, contours: Contours, time_s: float) -> bool:
        """Whether the module's two conditions hold for the series on `contours` at a time."""
        in_a_row_s = sum(of_race[bisect_right(of_race, time_s) - 1] for of_race in self._corners_s)
        if in_a_row_s > _LATEST_CORNER * time_s:
            return False
        # Rounded down to a power of two, the time for fading is shared by many times.
        fading_s = 2.0 ** math.floor(math.log2(time_s - in_a_row_s))
        shortest_resolved_s = 2 * contours.half_period_s / (_RESOLVED * contours.terms)
        # No period above half of that time is looked for.
        return min(self._lasting_period_s(fading_s), fading_s / 2) >= shortest_resolved_s

    @cached_property
    def _corners_s(self) -> list[list[float]]:
        states = range(len(self._process.races))
        return [_corners_of_race_s(self._process.times_in(state)) for state in states]


def _series_of(process: Process, contours: Contours) -> _Series | None:
    """The transforms of all that an `_Estimate` holds; None if any is not finite."""
    with np.errstate(all="ignore"):
        after_a_jump, *rates = transforms_of(process, contours)
        # Dividing a transform by s integrates its function from time 0.
        totals = np.vstack(rates) * (1 / contours.points_per_s)
    transforms = np.vstack([after_a_jump, totals]).swapaxes(0, 1)
    sizes = np.abs(transforms[0]).sum(axis=1)
    return _Series(transforms, sizes) if np.isfinite(sizes).all() else None


def _inverted(series: _Series, contours: Contours, time_s: float) -> tuple[Floats, Floats]:
    """The value of each function at a time, and its estimated error."""
    # Unlike a matrix product, vecdot never wakes other threads. It conjugates its first argument.
    factors = _conjugate_factors(contours, time_s)
    values, check = np.vecdot(factors[:2, None], series.transforms).real
    truncation = np.abs(np.vecdot(factors[2], series.transforms[0]))
    rounding = _ROUNDING_OF_A_TERM * 2 * abs(factors[0, 0]) * series.sizes
    return values.copy(), np.abs(check - values) + truncation + rounding


@lru_cache(maxsize=1024)
def _conjugate_factors(contours: Contours, time_s: float) -> Complexes:
    """The complex conjugates of the factors wₖ·exp(sₖ·t)/T of the terms.

    The rows are for the result, for the stronger damping, and for the change of the weights.
    """
    shares = np.arange(contours.terms) / contours.terms
    weights, earlier = special.ndtr(np.subtract.outer([_MIDDLE, _EARLIER_MIDDLE], shares) / _FALL)
    factors = np.exp(contours.points_per_s * time_s) / contours.half_period_s
    factors[:, 0] /= 2
    return np.vstack([factors * weights, factors[0] * (weights - earlier)]).conj()


def _survival(times: Sequence[Distribution], time_s: float) -> float:
    """The probability that none of `times` has elapsed by `time_s`."""
    return math.exp(sum(time.log_survival(np.array([time_s])).item() for time in times))


@lru_cache(maxsize=4096)
def _corners_of_race_s(times: tuple[Distribution, ...]) -> list[float]:
    """0, and the rising times at which a race that may still be going on changes abruptly."""
    corners_s = [0.0]
    for time in times:
        if not isinstance(time, Exponential):
            corners_s += time.corners_s
            early_s, late_s = time.time_at(_DECILE_HAZARDS)
            if late_s < _NEARLY_FIXED * early_s:
                corners_s += time.time_at(_HAZARDS_AT_CORNERS).tolist()
    over_s = min((time.span_s[1] for time in times), default=0)
    return sorted(corner_s for corner_s in corners_s if corner_s <= over_s * ROUNDING_FACTOR)
