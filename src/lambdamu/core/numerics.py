"""Small numerical tools that several layers share."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints

# Stands in for 0 where a division or a logarithm follows.
TINY = 1e-300


def normal_quantile(confidence: float) -> float:
    """The standard errors on either side of a two-sided normal interval: 1.96 for 0.95."""
    return float(special.ndtri((1 + confidence) / 2))


def student_quantile(confidence: float, degrees_of_freedom: float) -> float:
    """As `normal_quantile`, for Student's t with at least one degree of freedom."""
    return float(special.stdtrit(max(degrees_of_freedom, 1), (1 + confidence) / 2))


def poisson_chances(counts: Ints, mean: Floats | float) -> Floats:
    """The chance of each of `counts`, also for a mean of 0."""
    return np.asarray(np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)))


def bisect(
    holds: Callable[[Floats], Flags], inside: Floats, outside: Floats, halvings: int
) -> tuple[Floats, Floats]:
    """Narrow many brackets at once, in which `holds` is true at `inside` and false at `outside`."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        within = holds(middle)
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return inside, outside
