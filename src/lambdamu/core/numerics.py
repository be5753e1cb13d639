"""Small numerical tools that several layers share."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints

# Lengths that differ by less than this factor count as equal. A length of exactly a threshold is
# then neither above nor below it, however its times were rounded.
ROUNDING_FACTOR = 1 + 1e-5

# Stands in for 0 where a division or a logarithm follows.
TINY = 1e-300

# A bracket of this share of its ends holds only a few floats, and cannot be narrowed.
_FEW_FLOATS = 4 * sys.float_info.epsilon


def normal_quantile(confidence: float) -> float:
    """The standard errors on either side of a two-sided normal interval: 1.96 for 0.95."""
    return float(special.ndtri((1 + confidence) / 2))


def student_quantile(confidence: float, degrees_of_freedom: float) -> float:
    """The two-sided quantile of Student's t, with at least one degree of freedom."""
    return float(special.stdtrit(max(degrees_of_freedom, 1), (1 + confidence) / 2))


def poisson_probabilities(counts: Ints, mean: Floats | float) -> Floats:
    """The Poisson probability of each of `counts`, also for a mean of 0."""
    return np.asarray(np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)))


def effective_number(weights: Floats) -> float:
    """Kish's effective sample size, (∑w)²/∑w²; 0 if there is no weight."""
    return float(weights.sum() ** 2 / (weights @ weights or np.inf))


def add_in_squares(*errors: Floats | float) -> Floats:
    """√∑e², by which independent errors combine."""
    return np.asarray(reduce(np.hypot, errors, np.zeros(())))


def variances_of(contrasts: Floats, covariance: Floats) -> Floats:
    """The variance cᵀΣc of each row c of `contrasts`."""
    return np.asarray(np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts))


def corners_to_keep(
    x: Floats, curves: Sequence[tuple[Floats, Floats]], given: Iterable[int], most: int
) -> list[int]:
    """Thin out curves to at most `most` points, by the method of Douglas and Peucker.

    From the positions `given`, keep adding the one where straight lines miss most. Each of `curves`
    has its values at `x`, and the miss that is tolerated there.
    """
    ys, allowed = np.swapaxes(curves, 0, 1)
    is_kept = np.zeros(len(x), bool)
    is_kept[list(given)] = True
    for _ in range(most - is_kept.sum()):
        kept_x = x[is_kept]
        lines = np.array([np.interp(x, kept_x, y[is_kept]) for y in ys])
        miss = (np.abs(lines - ys) / allowed).max(axis=0)
        if miss[worst := miss.argmax()] < 1:
            break
        is_kept[worst] = True
    return list(np.flatnonzero(is_kept).tolist())


class _Point(NamedTuple):
    x: float
    y: float


def find_root(
    function: Callable[[float], float], one_end: float, other_end: float, tolerance: float = 2e-12
) -> float:
    """A point within `tolerance` of a root of `function`, whose signs at the two ends differ.

    This is the secant method, which bisects instead where a step would leave the bracket, or would
    not be under half of the step before last. `scipy.optimize` has the like, but takes longer to
    import than an estimate takes to fit.
    """

    def point_at(x: float) -> _Point:
        if math.isnan(y := float(function(x))):
            raise ValueError(f"The function has no value at {x}.")
        return _Point(float(x), y)

    # The root always lies between `latest` and `across`.
    latest, across = sorted(map(point_at, (one_end, other_end)), key=lambda point: abs(point.y))
    if latest.y and (latest.y > 0) == (across.y > 0):
        raise ValueError(f"{latest} and {across} bracket no root.")
    earlier, lengths = across, [math.inf, math.inf]
    while True:
        width, shortest = across.x - latest.x, (tolerance + _FEW_FLOATS * abs(latest.x)) / 2
        if latest.y == 0 or abs(width) <= 2 * shortest:
            return min(latest, across, key=lambda point: abs(point.y)).x
        fall = earlier.y - latest.y
        step = (latest.x - earlier.x) * (latest.y / fall) if 0 < abs(fall) < math.inf else width
        if not (0 <= step / width < 1 and max(abs(step), shortest) < lengths[-2] / 2):
            step = width / 2
        # Close to the root, the shortest step crosses it, and so closes the bracket.
        lengths.append(max(abs(step), shortest))
        earlier, latest = latest, point_at(latest.x + math.copysign(lengths[-1], width))
        if (latest.y > 0) != (earlier.y > 0):
            across = earlier


def bisect(
    holds: Callable[[Floats], Flags], inside: Floats, outside: Floats, halvings: int
) -> tuple[Floats, Floats]:
    """Narrow many brackets at once, in which `holds` is true at `inside` and false at `outside`."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        within = holds(middle)
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return inside, outside


def clopper_pearson(
    events: Floats | float, trials: Floats | float, confidence: float
) -> tuple[Floats, Floats]:
    """Clopper and Pearson's exact two-sided confidence limits of a binomial probability.

    The limits are quantiles of Beta(k, n − k + 1) and Beta(k + 1, n − k), for k `events` in n
    `trials`. The counts need not be whole numbers.
    """
    tail = (1 - confidence) / 2
    others = np.subtract(trials, events)
    low = np.where(np.greater(events, 0), special.betaincinv(events, others + 1, tail), 0.0)
    high = np.where(others > 0, special.betainccinv(events + 1, others, tail), 1.0)
    return low, high
