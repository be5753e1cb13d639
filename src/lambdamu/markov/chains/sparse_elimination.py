"""`elimination` for a large chain with few transitions, such as one that counts ages in phases.

In each round, states that have no transition between each other are eliminated together; those
that add the fewest transitions go first. With the flows F and the pivots D of these states I,

    F′ = F_RR + F_RI · D⁻¹ · F_IR

holds for the rest R. Nothing is subtracted. What is left once it is small or dense goes to
`elimination`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.markov.chains.elimination import Factors
from lambdamu.markov.chains.iteration import beyond_reach

_FEW_STATES, _DENSE_SHARE = 200, 0.02
_MOST_DENSE_STATES, _MOST_FLOWS = 3000, 3_000_000


class _Round(NamedTuple):
    """The states `gone` and `kept`; and, transposed, D⁻¹·F_IR as `onward` and F_RI as `inward`."""

    gone: Ints
    kept: Ints
    pivots: Floats
    onward: sparse.csr_array
    inward: sparse.csr_array


class SparseFactors:
    """As `Factors`, for sparse `flows`."""

    def __init__(self, flows: sparse.csr_array, leaks: Floats) -> None:
        self._rounds, generator = list[_Round](), np.random.default_rng(0)
        flows = without_loops(flows)
        while len(leaks) > _FEW_STATES and flows.nnz < _DENSE_SHARE * len(leaks) ** 2:
            if flows.nnz > _MOST_FLOWS:
                raise beyond_reach("result")
            is_gone = _independent_states(flows, generator)
            gone, kept = np.flatnonzero(is_gone), np.flatnonzero(~is_gone)
            from_gone, from_kept = flows[gone][:, kept], flows[kept]
            pivots = from_gone.sum(axis=1) + leaks[gone]
            onward, inward = sparse.diags_array(1 / pivots) @ from_gone, from_kept[:, gone]
            flows = without_loops(from_kept[:, kept] + inward @ onward)
            leaks = leaks[kept] + inward @ (leaks[gone] / pivots)
            self._rounds.append(_Round(gone, kept, pivots, onward.T.tocsr(), inward.T.tocsr()))
        if len(leaks) > _MOST_DENSE_STATES:
            raise beyond_reach("result")
        self._rest = Factors(flows.toarray(), leaks)

    def visits(self, entering: Floats) -> Floats:
        """x for b = `entering`."""
        into_gone = []
        for own in self._rounds:
            into_gone.append(entering[own.gone])
            entering = entering[own.kept] + own.onward @ entering[own.gone]
        visits = self._rest.visits(entering)
        for own, entering_gone in zip(reversed(self._rounds), reversed(into_gone), strict=True):
            of_kept, visits = visits, np.empty(len(own.gone) + len(own.kept))
            visits[own.kept] = of_kept
            visits[own.gone] = (entering_gone + own.inward @ of_kept) / own.pivots
        return visits


def without_loops(flows: sparse.csr_array) -> sparse.csr_array:
    """`flows` with nothing on the diagonal."""
    return sparse.csr_array(flows - sparse.diags_array(flows.diagonal()))


def _independent_states(flows: sparse.csr_array, generator: np.random.Generator) -> Flags:
    """Those that would add fewer transitions than any neighbour; ties are drawn by lot."""
    moves, size = flows.tocoo(), flows.shape[0]
    added = np.bincount(moves.row, minlength=size) * np.bincount(moves.col, minlength=size)
    cost = added * generator.uniform(1, 1.5, size) + generator.random(size)
    is_chosen = np.ones(size, bool)
    is_chosen[np.where(cost[moves.row] > cost[moves.col], moves.row, moves.col)] = False
    return is_chosen
