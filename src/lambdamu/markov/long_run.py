"""Long-run shares of time and mean times to absorption, for any structure of states."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Flags, Floats, Ints, rows_by
from lambdamu.core.errors import InputError
from lambdamu.markov.elimination import expected_visits, stationary


class Structure(NamedTuple):
    """The states that can be reached: those left for good, and the classes never left."""

    reachable: Flags
    transient: Ints
    closed: list[Ints]


def find_structure(edges: Any, starts: Flags) -> Structure:
    """The structure of a graph, dense or sparse, as seen from `starts`."""
    graph = sparse.csr_array(edges)
    distance = csgraph.dijkstra(
        graph, indices=np.flatnonzero(starts), unweighted=True, min_only=True
    )
    reachable = np.isfinite(distance)
    count, group = csgraph.connected_components(graph, connection="strong")
    origins, targets = graph.nonzero()
    left = np.zeros(count, bool)
    left[group[origins[group[origins] != group[targets]]]] = True
    kept = np.flatnonzero(reachable & ~left[group])
    labels, label = np.unique(group[kept], return_inverse=True)
    closed: list[Ints] = [kept[rows] for rows in rows_by(label, len(labels))]
    return Structure(reachable, np.flatnonzero(reachable & left[group]), closed)


def structure_of(chances: Floats, initial: Floats) -> Structure:
    """As `find_structure`, remembered, since a sweep changes numbers and not the graph."""
    return _remembered(np.packbits(chances > 0).tobytes(), (initial > 0).tobytes())


@lru_cache(maxsize=16)
def _remembered(edges: bytes, starts: bytes) -> Structure:
    size = len(starts)
    graph = np.unpackbits(np.frombuffer(edges, np.uint8), count=size * size).reshape(size, size)
    return find_structure(graph, np.frombuffer(starts, bool))


def settle(chances: Floats, initial: Floats) -> tuple[Structure, Floats, Floats]:
    """The visits to each transient state, and the chance of entering a closed class at each
    state.
    """
    structure = structure_of(chances, initial)
    passing = structure.transient
    if not len(passing):
        return structure, np.zeros(0), initial
    onward = chances[passing]
    within = onward[:, passing]
    onward[:, passing] = 0
    visits = expected_visits(within, onward.sum(axis=1), initial[passing])
    arrivals = initial + visits @ onward
    arrivals[passing] = 0
    return structure, visits, arrivals


def long_run(chances: Floats, mean_s: Floats, initial: Floats) -> tuple[Floats, Floats]:
    """The share of time in each state, and how often per second it is left."""
    structure, _, arrivals = settle(chances, initial)
    shares, exits_per_s = np.zeros(len(initial)), np.zeros(len(initial))
    for states in structure.closed:
        weight = arrivals[states].sum()
        if len(states) == 1 and mean_s[states[0]] > 0:
            shares[states] = weight
            continue
        visits = stationary(chances[states][:, states])
        cycle_s = visits @ mean_s[states]
        if cycle_s < 1e-250:
            raise InputError(
                "The model can loop for ever without time passing.",
                "Give one transition of the loop a time above 0.",
            )
        exits_per_s[states] = weight * visits / cycle_s
        shares[states] = exits_per_s[states] * mean_s[states]
    return np.minimum(shares, 1), exits_per_s


def first_passage(
    chances: Floats, mean_s: Floats, initial: Floats, goal: Flags
) -> tuple[float, float]:
    """The chance of ever reaching `goal`, and the mean time to it (infinite unless that is
    sure).
    """
    structure, visits, arrivals = settle(chances * ~goal[:, None], initial)
    if all(goal[states[0]] for states in structure.closed):
        return 1.0, float(visits @ mean_s[structure.transient])
    return float(arrivals[goal].sum()), math.inf
