"""State probabilities under rates that depend on time: Kolmogorov's forward equations.

    dp/dt = p · Q(t),   Q(t) = Q₀ + ∑ₖ fₖ(t)·Qₖ

p is the row of state probabilities, each Q is a generator matrix, and each fₖ is a function of
time, which reports the segments on which it is smooth. Each segment is crossed in equal steps of
the Radau IIA collocation method, which suits stiff chains. The steps are halved until the results
no longer change. As the equations are linear, a step of length h is one linear system,

    A⁻¹·(Y − p) = h·Y·Q,

for the probabilities Y at the method's nodes, with its matrix A and with Q(t) at each node.

Source: Hairer and Wanner, Solving Ordinary Differential Equations II.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.markov.chains import too_large_and_stiff
from lambdamu.markov.chains.matrix_exponential import Passage

# The most states of a chain, and the most segments into which a function may divide the time.
_MOST_STATES, MOST_SEGMENTS = 5000, 400_000
# The solutions before and after halving the steps must agree within these tolerances.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 2e-7, 1e-30
# Rates are read at least this share of the time away from the ends of a segment.
_MARGIN = 1e-13
_STAGES, _MOST_HALVINGS = 5, 12
# Up to this many states, the steps are dense matrices, solved in batches of about so many entries.
_MOST_DENSE, _BATCH_ENTRIES = 30, 2_000_000
# The limit on the number of steps times the number of states.
_MOST_WORK = 2e7


def _radau_coefficients() -> tuple[Floats, Floats]:
    """The nodes c, and the matrix A that integrates a polynomial from its values there."""
    inner, _ = special.roots_jacobi(_STAGES - 1, 1, 0)
    nodes, powers = np.append((inner + 1) / 2, 1), np.arange(_STAGES)
    values, integrals = nodes[:, None] ** powers, nodes[:, None] ** (powers + 1) / (powers + 1)
    return nodes, integrals @ np.linalg.inv(values)


# The nodes c and the matrix A; the quadrature weights, which are A's last row; and A⁻¹.
_NODES, _INTEGRATING = _radau_coefficients()
_WEIGHTS, _DIFFERENTIATING = _INTEGRATING[-1], np.linalg.inv(_INTEGRATING)


class RateOverTime(Protocol):
    """A function of time fₖ that multiplies some rates."""

    def __call__(self, times_s: Floats) -> Floats: ...

    def edges_s(self, from_s: float, to_s: float) -> Floats:
        """The times between `from_s` and `to_s` that divide the function into smooth segments."""


def integrated(
    constant_per_s: sparse.csr_array,
    varying: Mapping[RateOverTime, sparse.csr_array],
    probabilities: Floats,
    cell_edges_s: Floats,
) -> Passage:
    """Solve the forward equations over the cells between `cell_edges_s`.

    `constant_per_s` has the rates of Q₀, and `varying` those of each Qₖ under its fₖ.
    `probabilities` are those at the first edge. The times of the result have, for each cell, the
    rows ∫p dt, ∫f₁·p dt, ∫f₂·p dt, …
    """
    if len(probabilities) > _MOST_STATES:
        raise too_large_and_stiff("result under rates that depend on time")
    from_s, to_s = cell_edges_s[0], cell_edges_s[-1]
    if from_s == to_s:
        return Passage(probabilities, np.zeros((1, 1 + len(varying), len(probabilities))))
    edges_s = np.unique(np.concatenate([cell_edges_s, *(f.edges_s(from_s, to_s) for f in varying)]))
    generators = [_transposed_generator(rates) for rates in (constant_per_s, *varying.values())]
    coarse = None
    for halvings in range(_MOST_HALVINGS + 1):
        steps = 2**halvings
        if steps * len(edges_s) * len(probabilities) > _MOST_WORK:
            break
        fine = _in_equal_steps(generators, varying, probabilities, edges_s, steps, cell_edges_s)
        if coarse and _agree(coarse, fine):
            return Passage(np.maximum(fine.probabilities, 0), np.maximum(fine.times_s, 0))
        coarse = fine
    raise NoTrustworthyAnswer(
        "The rates change too often or too abruptly to be followed to 1e-6.",
        "Smooth them, or ask for an earlier time.",
    )


def interior(starts_s: Floats, ends_s: Floats) -> tuple[Floats, Floats]:
    """Shrink each segment slightly to where its rates are read, as they may jump at its ends."""
    margins_s = np.minimum(_MARGIN * ends_s, (ends_s - starts_s) / 2)
    return starts_s + margins_s, ends_s - margins_s


def _agree(coarse: Passage, fine: Passage) -> bool:
    """Whether two solutions agree in their final probabilities and their running integrals."""
    before, after = (np.append(end, times_s.cumsum(axis=0)) for end, times_s in (coarse, fine))
    return np.allclose(before, after, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE)


def _transposed_generator(rates_per_s: sparse.csr_array) -> sparse.csr_array:
    """Qᵀ, where Q has `rates_per_s` off the diagonal and rows that sum to 0."""
    return (rates_per_s - sparse.diags_array(rates_per_s.sum(axis=1))).T.tocsr()


def _in_equal_steps(
    generators: Sequence[sparse.csr_array],
    factors: Collection[RateOverTime],
    probabilities: Floats,
    edges_s: Floats,
    steps: int,
    cell_edges_s: Floats,
) -> Passage:
    """Solve with `steps` equal steps in each of the segments between `edges_s`.

    `generators` has Q₀ᵀ, Q₁ᵀ, …, and `factors` has f₁, f₂, …
    """
    size, steps_s = len(probabilities), np.diff(edges_s) / steps
    solve = _dense_steps if size <= _MOST_DENSE else _sparse_steps
    total_steps = len(steps_s) * steps
    batch = max(_BATCH_ENTRIES // (_STAGES * size) ** 2, 1)
    integrals = np.zeros((len(cell_edges_s) - 1, len(generators), size))
    for first in range(0, total_steps, batch):
        segment, step = np.divmod(np.arange(first, min(first + batch, total_steps)), steps)
        starts_s, lengths_s = edges_s[segment, None], steps_s[segment, None]
        nodes_s = starts_s + lengths_s * (step[:, None] + _NODES)
        nodes_s = np.clip(nodes_s, *interior(starts_s, edges_s[segment + 1, None]))
        # h·fₖ, indexed by generator, step and node.
        scales_s = lengths_s * np.array([np.ones(nodes_s.shape), *(f(nodes_s) for f in factors)])
        at_nodes = np.array([*solve(generators, scales_s, probabilities)])
        cell = np.searchsorted(cell_edges_s, edges_s[segment], side="right") - 1
        np.add.at(integrals, cell, np.einsum("ksj,sjn->skn", scales_s * _WEIGHTS, at_nodes))
        probabilities = at_nodes[-1, -1]
    return Passage(probabilities, integrals)


def _dense_steps(
    generators: Sequence[sparse.csr_array], scales_s: Floats, probabilities: Floats
) -> Iterator[Floats]:
    """Yield the probabilities Y at the nodes of each step, solving all the systems at once."""
    size, identity = len(probabilities), np.eye(len(probabilities))
    by_node = np.einsum("ksj,kab->sjab", scales_s, [q.toarray() for q in generators])
    systems = np.tile(np.kron(_DIFFERENTIATING, identity), (len(by_node), 1, 1))
    for node in range(_STAGES):
        block = slice(node * size, (node + 1) * size)
        systems[:, block, block] -= by_node[:, node]
    from_start = np.kron(_DIFFERENTIATING.sum(axis=1)[:, None], identity)
    for matrix in np.linalg.solve(systems, from_start):
        at_nodes = (matrix @ probabilities).reshape(_STAGES, size)
        probabilities = at_nodes[-1]
        yield at_nodes


def _sparse_steps(
    generators: Sequence[sparse.csr_array], scales_s: Floats, probabilities: Floats
) -> Iterator[Floats]:
    """Yield the probabilities Y at the nodes of each step, with a sparse LU solve for each."""
    coupling = sparse.kron(_DIFFERENTIATING, sparse.eye_array(len(probabilities)))
    for scales_of_step_s in np.swapaxes(scales_s, 0, 1):
        terms = zip(scales_of_step_s, generators, strict=True)
        system = coupling - sum(sparse.kron(sparse.diags_array(s), q) for s, q in terms)
        from_start = np.kron(_DIFFERENTIATING.sum(axis=1), probabilities)
        at_nodes = splu(system.tocsc(), "MMD_AT_PLUS_A").solve(from_start).reshape(_STAGES, -1)
        probabilities = at_nodes[-1]
        yield at_nodes
