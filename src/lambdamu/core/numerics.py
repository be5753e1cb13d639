"""Small numerical tools that several layers share."""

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
    kept = sorted(set(given))
    while len(kept) < most:
        misses = [np.abs(np.interp(x, x[kept], y[kept]) - y) / allowed for y, allowed in curves]
        miss = np.max(misses, axis=0)
        if miss.max() < 1:
            break
        kept = sorted([*kept, int(miss.argmax())])
    return kept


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
