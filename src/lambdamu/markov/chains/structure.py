"""The classes of a chain's states, and the chances of being absorbed in each.

A closed class is a strongly connected set that nothing leaves; all other states are transient. With
the jump chances P, the visits to the transient states are x = p₀(I − P_TT)⁻¹, and the closed states
are first entered with the chances p₀ + x·P. Assumes nothing about the times between jumps.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Flags, Floats, Ints, rows_by
from lambdamu.markov.chains.elimination import expected_visits


class Structure(NamedTuple):
    """The states that can be reached: those left for good, and the classes never left."""

    reachable: Flags
    transient: Ints
    closed: list[Ints]

    def ends_in(self, goal: Flags) -> bool:
        """Whether every path ends in `goal`, a set of states that nothing leaves."""
        return all(goal[states].all() for states in self.closed)


class Absorption(NamedTuple):
    """The `visits` to each transient state, and the chance of `arrivals` at each closed one."""

    structure: Structure
    visits: Floats
    arrivals: Floats


def find_structure(edges: Any, starts: Flags) -> Structure:
    """The structure of a graph, dense or sparse, as seen from `starts`."""
    graph = sparse.csr_array(edges)
    jumps = csgraph.dijkstra(graph, indices=np.flatnonzero(starts), unweighted=True, min_only=True)
    reachable = np.isfinite(jumps)
    classes, class_of = csgraph.connected_components(graph, connection="strong")
    origins, targets = graph.nonzero()
    is_left = np.zeros(classes, bool)
    is_left[class_of[origins[class_of[origins] != class_of[targets]]]] = True
    recurrent = np.flatnonzero(reachable & ~is_left[class_of])
    closed_classes, number = np.unique(class_of[recurrent], return_inverse=True)
    closed: list[Ints] = [recurrent[rows] for rows in rows_by(number, len(closed_classes))]
    return Structure(reachable, np.flatnonzero(reachable & is_left[class_of]), closed)


def structure_of(chances: Floats, initial: Floats) -> Structure:
    """As `find_structure`, remembered, since a sweep changes numbers and not the graph."""
    return _remembered(np.packbits(chances > 0).tobytes(), (initial > 0).tobytes())


def absorption(chances: Floats, initial: Floats) -> Absorption:
    """Where a chain with these jump `chances` passes, and where it ends."""
    structure = structure_of(chances, initial)
    transient = structure.transient
    if not len(transient):
        return Absorption(structure, np.zeros(0), initial)
    onward = chances[transient]
    within = onward[:, transient]
    onward[:, transient] = 0
    visits = expected_visits(within, onward.sum(axis=1), initial[transient])
    arrivals = initial + visits @ onward
    arrivals[transient] = 0
    return Absorption(structure, visits, arrivals)


@lru_cache(maxsize=16)
def _remembered(edges: bytes, starts: bytes) -> Structure:
    size = len(starts)
    graph = np.unpackbits(np.frombuffer(edges, np.uint8), count=size * size).reshape(size, size)
    return find_structure(graph, np.frombuffer(starts, bool))
