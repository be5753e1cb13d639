"""Linear equations of a Markov chain, by Gaussian elimination without subtraction (GTH).

    x (D − F) = b

F has the probabilities or rates of the transitions within a set of states. The diagonal matrix D
has all that leaves each state, including its "leak" out of the set. If b is the probability of
entering the set in each state, x is the mean number of visits to each state, or for rates the mean
time in it.

Each pivot is the sum of what leaves a state, not one minus what remains, so every result keeps its
relative accuracy however small it is. Assumes that F and b are not negative.

Source: Grassmann, Taksar and Heyman, Regenerative Analysis and Steady State Distributions for
Markov Chains.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm, dtrsv

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.markov.chains import too_large_and_stiff

# States are eliminated in blocks, so that most of the work is one matrix product for each.
_BLOCK = 96

# Sparse elimination hands over to dense at so few states, or once this share of F is filled.
_FEW_STATES, _DENSE_SHARE = 200, 0.02
# Sparse elimination gives up if more states are left by then, or if it makes more transitions.
_MOST_DENSE_STATES, _MOST_FLOWS = 3000, 3_000_000


class Factors:
    """The LU factors of D − F, for solving with several right-hand sides b.

    `flows` is F, whose diagonal is ignored. `leaks` are the flows out of the set. It must be
    possible to leave the set from every state.
    """

    def __init__(self, flows: Floats, leaks: Floats) -> None:
        with np.errstate(all="ignore"):
            self._transposed = _lu_factors(flows, leaks).T

    def visits(self, entering: Floats) -> Floats:
        """Solve for x with b = `entering`, which may have several rows."""
        if len(self._transposed) == 0:
            return np.zeros(np.shape(entering))
        # LAPACK's dtrtrs would wake all threads even for a tiny matrix, which takes far longer.
        substitute = dtrsv if np.ndim(entering) == 1 else partial(dtrsm, 1.0)
        # Off the diagonal the factors are negative, so the substitutions only ever add.
        half_solved = substitute(self._transposed, entering.T, lower=1, diag=1)
        visits = substitute(self._transposed, half_solved, lower=0)
        if not self._transposed.diagonal().all() or not np.isfinite(visits).all():
            raise NoTrustworthyAnswer(
                "The model's probabilities span more than 300 orders of magnitude.",
                "Leave out transitions that are too rare to matter.",
            )
        return np.asarray(visits.T)


def expected_visits(flows: Floats, leaks: Floats, entering: Floats) -> Floats:
    """Solve x (D − F) = b once, for F = `flows` and b = `entering`."""
    return Factors(flows, leaks).visits(entering)


def stationary(flows: Floats) -> Floats:
    """The steady state of an irreducible chain, from the visits between two returns to a state."""
    try:
        others = expected_visits(flows[1:, 1:], leaks=flows[1:, 0], entering=flows[0, 1:])
        weights = np.append(1, others)
    except NoTrustworthyAnswer:
        # The first state is too rare to measure against. Against the last, rare states merely
        # underflow.
        others = expected_visits(flows[:-1, :-1], leaks=flows[:-1, -1], entering=flows[-1, :-1])
        weights = np.append(others, 1)
    return np.asarray(weights / weights.sum())


def _lu_factors(flows: Floats, leaks: Floats) -> Floats:
    """The factors of D − F = LU in one matrix. U has a diagonal of ones, which is not stored."""
    size, work = len(leaks), np.column_stack([flows, leaks])
    pivots = np.empty(size)
    for first in range(0, size, _BLOCK):
        end = min(first + _BLOCK, size)
        for k in range(first, end):
            earlier, later = slice(first, k), slice(k + 1, None)
            if k > first:
                # The flows from and into state k gain the detours through the block's earlier ones.
                work[k, later] += work[k, earlier] @ work[earlier, later]
                work[later, k] += work[later, earlier] @ work[earlier, k]
            pivots[k] = work[k, later].sum()
            work[k, later] /= pivots[k]
        work[end:, end:] += work[end:, first:end] @ work[first:end, end:]
    factors = -work[:, :size]
    np.fill_diagonal(factors, pivots)
    return factors


class _Round(NamedTuple):
    """The states I that one round eliminated, the states R that it kept, and the pivots D of I.

    `onward` is D⁻¹·F_IR and `inward` is F_RI, both transposed.
    """

    eliminated: Ints
    kept: Ints
    pivots: Floats
    onward: sparse.csr_array
    inward: sparse.csr_array


class SparseFactors:
    """The counterpart of `Factors` for a large chain with few transitions, such as one of phases.

    Each round eliminates a set I of states that have no transitions between each other; states that
    add the fewest new transitions go first. For the remaining states R, the flows become

        F′ = F_RR + F_RI · D⁻¹ · F_IR,

    where D has the pivots of I. Nothing is subtracted. Once the remainder is small or dense, it
    goes to `Factors`.
    """

    def __init__(self, flows: sparse.csr_array, leaks: Floats) -> None:
        self._rounds: list[_Round] = []
        generator = np.random.default_rng(0)
        flows = without_loops(flows)
        while len(leaks) > _FEW_STATES and flows.nnz < _DENSE_SHARE * len(leaks) ** 2:
            if flows.nnz > _MOST_FLOWS:
                raise too_large_and_stiff("result")
            is_eliminated = _independent_states(flows, generator)
            eliminated, kept = np.flatnonzero(is_eliminated), np.flatnonzero(~is_eliminated)
            from_eliminated, from_kept = flows[eliminated][:, kept], flows[kept]
            pivots = from_eliminated.sum(axis=1) + leaks[eliminated]
            onward = sparse.diags_array(1 / pivots) @ from_eliminated
            inward = from_kept[:, eliminated]
            flows = without_loops(from_kept[:, kept] + inward @ onward)
            leaks = leaks[kept] + inward @ (leaks[eliminated] / pivots)
            onward, inward = onward.T.tocsr(), inward.T.tocsr()
            self._rounds.append(_Round(eliminated, kept, pivots, onward, inward))
        if len(leaks) > _MOST_DENSE_STATES:
            raise too_large_and_stiff("result")
        self._rest = Factors(flows.toarray(), leaks)

    def visits(self, entering: Floats) -> Floats:
        """Solve for x with b = `entering`."""
        # Forwards, pass what enters the eliminated states on to those that are kept.
        entering_by_round = []
        for eliminated, kept, _, onward, _ in self._rounds:
            entering_by_round.append(entering[eliminated])
            entering = entering[kept] + onward @ entering[eliminated]
        visits = self._rest.visits(entering)
        # Backwards, the visits to the kept states give those to the eliminated ones.
        for eliminated, kept, pivots, _, inward in reversed(self._rounds):
            all_visits = np.empty(len(eliminated) + len(kept))
            all_visits[eliminated] = (entering_by_round.pop() + inward @ visits) / pivots
            all_visits[kept] = visits
            visits = all_visits
        return visits


def without_loops(flows: sparse.csr_array) -> sparse.csr_array:
    """Remove the transitions from a state to itself, which are on the diagonal."""
    return sparse.csr_array(flows - sparse.diags_array(flows.diagonal()))


def _independent_states(flows: sparse.csr_array, generator: np.random.Generator) -> Flags:
    """Mark the states whose elimination adds fewer transitions than that of any neighbour.

    Ties and near ties are broken at random. No two marked states are neighbours.
    """
    moves, size = flows.tocoo(), flows.shape[0]
    added = np.bincount(moves.row, minlength=size) * np.bincount(moves.col, minlength=size)
    cost = added * generator.uniform(1, 1.5, size) + generator.random(size)
    is_chosen = np.ones(size, bool)
    is_chosen[np.where(cost[moves.row] > cost[moves.col], moves.row, moves.col)] = False
    return is_chosen
