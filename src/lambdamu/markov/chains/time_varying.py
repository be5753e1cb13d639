"""State probabilities under rates that depend on time: Kolmogorov's forward equations.

    dp/dt = p · Q(t),   Q(t) = Q₀ + ∑ₖ fₖ(t)·Qₖ

Each fₖ reports the stretches on which it is smooth. They are crossed in equal steps of the Radau
IIA collocation method, which suits stiff chains, and the steps are halved until the results stay
the same. As the equations are linear, a step is one linear system, and small ones are solved many
at a time. The method is in Hairer and Wanner, Solving Ordinary Differential Equations II.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.markov.chains.iteration import beyond_reach

MOST_INTEGRATED, MOST_STRETCHES = 5000, 400_000
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 2e-7, 1e-30
# Rates are read at least this share of the time away from the end of a stretch.
_MARGIN = 1e-13
_STAGES, _MOST_HALVINGS = 5, 12
# Up to this many states, steps are dense matrices, so many at a time as have _BATCH entries.
_MOST_DENSE, _BATCH = 30, 2_000_000
# Steps times states.
_MOST_WORK = 2e7


def _radau() -> tuple[Floats, Floats]:
    """The nodes c, and the matrix A that integrates a polynomial from its values there."""
    inner, _ = special.roots_jacobi(_STAGES - 1, 1, 0)
    nodes, powers = np.append((inner + 1) / 2, 1), np.arange(_STAGES)
    values, integrals = nodes[:, None] ** powers, nodes[:, None] ** (powers + 1) / (powers + 1)
    return nodes, integrals @ np.linalg.inv(values)


_NODES, _INTEGRATING = _radau()
_WEIGHTS, _DIFFERENTIATING = _INTEGRATING[-1], np.linalg.inv(_INTEGRATING)


class RateOverTime(Protocol):
    """A factor f on some rates."""

    def __call__(self, times_s: Floats) -> Floats: ...

    def edges_s(self, from_s: float, to_s: float) -> Floats:
        """The times in between that divide it into smooth stretches."""


class Integrated(NamedTuple):
    """The probabilities at the end; and for each cell ∫p dt, followed by each ∫fₖ·p dt."""

    chances: Floats
    integrals: Floats


def integrated(
    constant_per_s: sparse.csr_array,
    varying: Mapping[RateOverTime, sparse.csr_array],
    chances: Floats,
    cell_edges_s: Floats,
) -> Integrated:
    """From the probabilities at the first of `cell_edges_s` to the last."""
    if len(chances) > MOST_INTEGRATED:
        raise beyond_reach("course under rates that depend on time")
    from_s, to_s = cell_edges_s[0], cell_edges_s[-1]
    if from_s == to_s:
        return Integrated(chances, np.zeros((1, 1 + len(varying), len(chances))))
    edges_s = np.unique(np.concatenate([cell_edges_s, *(f.edges_s(from_s, to_s) for f in varying)]))
    generators = [_transposed_generator(rates) for rates in (constant_per_s, *varying.values())]
    coarse = None
    for steps in (1 << halvings for halvings in range(_MOST_HALVINGS + 1)):
        if steps * len(edges_s) * len(chances) > _MOST_WORK:
            break
        fine = _crossed(generators, list(varying), chances, edges_s, steps, cell_edges_s)
        if coarse and _agree(coarse, fine):
            return Integrated(np.maximum(fine.chances, 0), np.maximum(fine.integrals, 0))
        coarse = fine
    raise NoTrustworthyAnswer(
        "The rates change too often or too abruptly to be followed to 1e-6.",
        "Smooth them, or ask for an earlier time.",
    )


def inside(starts_s: Floats, ends_s: Floats) -> tuple[Floats, Floats]:
    """The part of each stretch in which its rates are read, as they may leap at its ends."""
    margins_s = np.minimum(_MARGIN * ends_s, (ends_s - starts_s) / 2)
    return starts_s + margins_s, ends_s - margins_s


def _agree(coarse: Integrated, fine: Integrated) -> bool:
    one, other = (np.append(own.chances, own.integrals.cumsum(axis=0)) for own in (coarse, fine))
    return np.allclose(one, other, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE)


def _transposed_generator(rates_per_s: sparse.csr_array) -> sparse.csr_array:
    return (rates_per_s - sparse.diags_array(rates_per_s.sum(axis=1))).T.tocsr()


def _crossed(
    generators: Sequence[sparse.csr_array],
    factors: Sequence[RateOverTime],
    chances: Floats,
    edges_s: Floats,
    steps: int,
    cell_edges_s: Floats,
) -> Integrated:
    """With `steps` steps in each stretch."""
    size, steps_s = len(chances), np.diff(edges_s) / steps
    is_dense, total_steps = size <= _MOST_DENSE, len(steps_s) * steps
    batch = max(_BATCH // (_STAGES * size) ** 2, 1)
    integrals = np.zeros((len(cell_edges_s) - 1, len(generators), size))
    for first in range(0, total_steps, batch):
        stretch, step = np.divmod(np.arange(first, min(first + batch, total_steps)), steps)
        starts_s, lengths_s = edges_s[stretch, None], steps_s[stretch, None]
        nodes_s = starts_s + lengths_s * (step[:, None] + _NODES)
        nodes_s = np.clip(nodes_s, *inside(starts_s, edges_s[stretch + 1, None]))
        # The length of the step times fₖ, by generator, step and node.
        scales_s = lengths_s * np.array([np.ones(nodes_s.shape), *(f(nodes_s) for f in factors)])
        solve = _dense_steps if is_dense else _sparse_steps
        at_nodes = np.array([*solve(generators, scales_s, chances)])
        cell = np.searchsorted(cell_edges_s, edges_s[stretch], side="right") - 1
        np.add.at(integrals, cell, np.einsum("ksj,sjn->skn", scales_s * _WEIGHTS, at_nodes))
        chances = at_nodes[-1, -1]
    return Integrated(chances, integrals)


def _dense_steps(
    generators: Sequence[sparse.csr_array], scales_s: Floats, chances: Floats
) -> Iterator[Floats]:
    """The probabilities Y at the nodes of each step, from A⁻¹(Y − p) = h·Y·Q."""
    size, identity = len(chances), np.eye(len(chances))
    by_node = np.einsum("ksj,kab->sjab", scales_s, [own.toarray() for own in generators])
    systems = np.tile(np.kron(_DIFFERENTIATING, identity), (len(by_node), 1, 1))
    for node in range(_STAGES):
        own = slice(node * size, (node + 1) * size)
        systems[:, own, own] -= by_node[:, node]
    from_start = np.kron(_DIFFERENTIATING.sum(axis=1)[:, None], identity)
    for matrix in np.linalg.solve(systems, from_start):
        at_nodes = (matrix @ chances).reshape(_STAGES, size)
        chances = at_nodes[-1]
        yield at_nodes


def _sparse_steps(
    generators: Sequence[sparse.csr_array], scales_s: Floats, chances: Floats
) -> Iterator[Floats]:
    """The same, one step at a time."""
    coupling = sparse.kron(_DIFFERENTIATING, sparse.eye_array(len(chances)))
    for scales_of_step_s in np.swapaxes(scales_s, 0, 1):
        terms = zip(scales_of_step_s, generators, strict=True)
        system = coupling - sum(sparse.kron(sparse.diags_array(s), own) for s, own in terms)
        from_start = np.kron(_DIFFERENTIATING.sum(axis=1), chances)
        at_nodes = splu(system.tocsc(), "MMD_AT_PLUS_A").solve(from_start).reshape(_STAGES, -1)
        chances = at_nodes[-1]
        yield at_nodes
