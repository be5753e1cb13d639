"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman).

Each pivot is the sum of what leaves a state, not one minus what stays, so every result keeps its
relative accuracy however small it is.
"""

import numpy as np
from scipy.linalg.lapack import dtrtrs

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer

_BLOCK = 96


def expected_visits(flows: Floats, leaks: Floats, entering: Floats) -> Floats:
    """Solve x (D - flows) = entering, where D holds all that leaves each state.

    `flows` are chances or rates between the states (the diagonal is ignored), and `leaks` those out
    of the set, which every state must be able to reach. `entering` may have several rows.
    """
    size = len(leaks)
    if size == 0:
        return np.zeros(np.shape(entering))
    work = np.column_stack([flows, leaks])
    pivots = np.empty(size)
    with np.errstate(all="ignore"):
        for first in range(0, size, _BLOCK):
            last = min(first + _BLOCK, size)
            for k in range(first, last):
                if k > first:
                    work[k, k + 1 :] += work[k, first:k] @ work[first:k, k + 1 :]
                    work[k + 1 :, k] += work[k + 1 :, first:k] @ work[first:k, k]
                pivots[k] = work[k, k + 1 :].sum()
                work[k, k + 1 :] /= pivots[k]
            work[last:, last:] += work[last:, first:last] @ work[first:last, last:]
        # The factors' off-diagonal signs are negative, so the substitutions only ever add.
        factors = -work[:, :size]
        np.fill_diagonal(factors, pivots)
        passed, _ = dtrtrs(factors.T, entering.T, lower=1, unitdiag=1)
        visits, singular = dtrtrs(factors.T, passed, lower=0)
    if singular or not np.isfinite(visits).all():
        raise NoTrustworthyAnswer(
            "The model's probabilities span more than 300 orders of magnitude.",
            "Leave out transitions that are too rare to matter.",
        )
    return np.asarray(visits.T)


def stationary(flows: Floats) -> Floats:
    """The balance of an irreducible chain, summing to 1."""
    try:
        weights = np.append(1, expected_visits(flows[1:, 1:], flows[1:, 0], flows[0, 1:]))
    except NoTrustworthyAnswer:
        # Measured against the other end of the chain, the rare states merely underflow.
        weights = np.append(expected_visits(flows[:-1, :-1], flows[:-1, -1], flows[-1, :-1]), 1)
    return np.asarray(weights / weights.sum())
