"""Small numerical tools that several layers share."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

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


def find_root(
    function: Callable[[float], float], one_end: float, other_end: float, tolerance: float = 2e-12
) -> float:
    """A point within `tolerance` of a root of `function`, whose signs at the two ends differ.

    Brent's method: interpolate while that at least halves every second step, and else bisect
    (Algorithms for Minimization Without Derivatives, chapter 4). It takes the steps of SciPy's
    `brentq`, whose package takes longer to import than an estimate takes to fit.
    """
    # b is the best point, a the one before it, and the root lies between b and c.
    a, b = float(one_end), float(other_end)
    f_a, f_b = float(function(a)), float(function(b))
    if not (f_a <= 0 <= f_b or f_b <= 0 <= f_a):
        raise ValueError(f"The values {f_a} at {a} and {f_b} at {b} bracket no root.")
    c, f_c, step, earlier_step = a, f_a, b - a, b - a
    while not math.isnan(f_b):
        if f_a < 0 < f_b or f_b < 0 < f_a:
            c, f_c, step, earlier_step = a, f_a, b - a, b - a
        if abs(f_c) < abs(f_b):
            a, f_a, b, f_b, c, f_c = b, f_b, c, f_c, b, f_b
        shortest, to_middle = (tolerance + _FEW_FLOATS * abs(b)) / 2, (c - b) / 2
        if f_b == 0 or abs(to_middle) < shortest:
            return b
        is_converging = abs(earlier_step) > shortest and abs(f_b) < abs(f_a)
        trial = _step_to_root(a, b, c, f_a, f_b, f_c) if is_converging else math.inf
        if 2 * abs(trial) < min(abs(earlier_step), 3 * abs(to_middle) - shortest):
            earlier_step, step = step, trial
        else:
            earlier_step = step = to_middle
        a, f_a = b, f_b
        b += step if abs(step) > shortest else math.copysign(shortest, to_middle)
        f_b = float(function(b))
    raise ValueError(f"The function has no value at {b}.")


def _step_to_root(a: float, b: float, c: float, f_a: float, f_b: float, f_c: float) -> float:
    """The step from b by inverse quadratic interpolation, or along the secant if a is c."""
    if a == c:
        return -f_b * (b - a) / (f_b - f_a)
    slope_a, slope_c = (f_a - f_b) / (a - b), (f_c - f_b) / (c - b)
    divisor = slope_c * slope_a * (f_c - f_a)
    return -f_b * (f_c * slope_c - f_a * slope_a) / divisor if divisor else math.inf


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
