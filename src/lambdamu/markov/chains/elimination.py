"""Linear equations of a Markov chain, by Gaussian elimination without subtraction (GTH).

    x (D − F) = b,

where F has the chances or rates between states, and the diagonal D all that leaves each state.
Each pivot is the sum of what leaves a state, not one minus what stays, so every result keeps its
relative accuracy however small it is. Assumes that F and b are not negative.

Source: Grassmann, Taksar and Heyman, Regenerative Analysis and Steady State Distributions for
Markov Chains.
"""

import numpy as np
from scipy.linalg.lapack import dtrtrs

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer

# States are eliminated in blocks, so that most of the work is one matrix product for each.
_BLOCK = 96


class Factors:
    """The equations for F = `flows`, whose diagonal is ignored.

    `leaks` lead out of the set, which every state must be able to reach.
    """

    def __init__(self, flows: Floats, leaks: Floats) -> None:
        with np.errstate(all="ignore"):
            self._transposed = _lu_factors(flows, leaks).T

    def visits(self, entering: Floats) -> Floats:
        """x for b = `entering`, which may have rows: visits for chances, and times for rates."""
        if len(self._transposed) == 0:
            return np.zeros(np.shape(entering))
        with np.errstate(all="ignore"):
            # Off the diagonal the factors are negative, so the substitutions only ever add.
            half_solved, _ = dtrtrs(self._transposed, entering.T, lower=1, unitdiag=1)
            visits, singular = dtrtrs(self._transposed, half_solved, lower=0)
        if singular or not np.isfinite(visits).all():
            raise NoTrustworthyAnswer(
                "The model's probabilities span more than 300 orders of magnitude.",
                "Leave out transitions that are too rare to matter.",
            )
        return np.asarray(visits.T)


def expected_visits(flows: Floats, leaks: Floats, entering: Floats) -> Floats:
    """x for one b."""
    return Factors(flows, leaks).visits(entering)


def stationary(flows: Floats) -> Floats:
    """The steady state of an irreducible chain: the visits between two returns to one state."""
    try:
        others = expected_visits(flows[1:, 1:], leaks=flows[1:, 0], entering=flows[0, 1:])
        weights = np.append(1, others)
    except NoTrustworthyAnswer:
        # Measured against the other end of the chain, the rare states merely underflow.
        others = expected_visits(flows[:-1, :-1], leaks=flows[:-1, -1], entering=flows[-1, :-1])
        weights = np.append(others, 1)
    return np.asarray(weights / weights.sum())


def _lu_factors(flows: Floats, leaks: Floats) -> Floats:
    """D − F = LU in one matrix, where U has a diagonal of ones."""
    size, work = len(leaks), np.column_stack([flows, leaks])
    pivots = np.empty(size)
    for first in range(0, size, _BLOCK):
        end = min(first + _BLOCK, size)
        for k in range(first, end):
            done, later = slice(first, k), slice(k + 1, None)
            if k > first:
                # The flows from and into state k gain the detours through the block's earlier ones.
                work[k, later] += work[k, done] @ work[done, later]
                work[later, k] += work[later, done] @ work[done, k]
            pivots[k] = work[k, later].sum()
            work[k, later] /= pivots[k]
        work[end:, end:] += work[end:, first:end] @ work[first:end, end:]
    factors = -work[:, :size]
    np.fill_diagonal(factors, pivots)
    return factors
