"""The classes of a chain's states: where it ends, with what probability, and what that hides.

A closed class, or "end", is a strongly connected set of states that is never left. All other states
are transient. Let P have the probabilities of the jumps, P_TT those among the transient states, and
p₀ the initial probabilities. Then

    x = p₀ (I − P_TT)⁻¹     is the mean number of visits to each transient state,
    p₀ + x·P                is the probability that an end is first entered in each of its states.

This assumes nothing about the times between jumps.

Long-run results show only what happens in the ends. A model that has crashed for good fails no
more, and one that is parked for good loses nothing, so their long-run values are no evidence of
safety. Nor are they if the model can fail, or begin to have a loss, in a way that no longer exists
in an end, even if other failures go on there. `Ends.hidden` detects these cases.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Flags, Floats, Ints, rows_by
from lambdamu.markov.chains.elimination import expected_visits
from lambdamu.markov.system import Hidden


class Structure(NamedTuple):
    """The `reachable` states, divided into the `transient` ones and the `closed` classes."""

    reachable: Flags
    transient: Ints
    closed: list[Ints]

    def ends_in(self, goal: Flags) -> bool:
        """Whether every path ends in `goal`, a set of states that nothing leaves."""
        return all(goal[states].all() for states in self.closed)


class Absorption(NamedTuple):
    """The mean `visits` to each transient state, and where a closed class is first entered.

    `arrivals` has that probability for every state, and 0 for the transient ones.
    """

    structure: Structure
    visits: Floats
    arrivals: Floats


def find_structure(edges: Any, starts: Flags) -> Structure:
    """Classify the states that can be reached from `starts`. `edges` is dense or sparse."""
    graph = sparse.csr_array(edges)
    jumps = csgraph.dijkstra(graph, indices=np.flatnonzero(starts), unweighted=True, min_only=True)
    reachable = np.isfinite(jumps)
    classes, class_of = csgraph.connected_components(graph, connection="strong")
    origins, targets = graph.nonzero()
    is_left = np.zeros(classes, bool)
    leaves_class = class_of[origins] != class_of[targets]
    is_left[class_of[origins[leaves_class]]] = True
    recurrent = np.flatnonzero(reachable & ~is_left[class_of])
    closed_classes, number = np.unique(class_of[recurrent], return_inverse=True)
    closed: list[Ints] = [recurrent[rows] for rows in rows_by(number, len(closed_classes))]
    return Structure(reachable, np.flatnonzero(reachable & is_left[class_of]), closed)


def structure_of(jump_probabilities: Floats, initial: Floats) -> Structure:
    """Call `find_structure` through a cache, since a sweep changes numbers and not the graph."""
    return _cached_structure(np.packbits(jump_probabilities > 0).tobytes(), (initial > 0).tobytes())


def absorption(jump_probabilities: Floats, initial: Floats) -> Absorption:
    """The mean visits to the transient states, and the probabilities of arriving in each end."""
    structure = structure_of(jump_probabilities, initial)
    transient = structure.transient
    if not len(transient):
        return Absorption(structure, np.zeros(0), initial)
    onward = jump_probabilities[transient]
    within = onward[:, transient]
    onward[:, transient] = 0
    visits = expected_visits(within, onward.sum(axis=1), initial[transient])
    arrivals = initial + visits @ onward
    arrivals[transient] = 0
    return Absorption(structure, visits, arrivals)


@lru_cache(maxsize=16)
def _cached_structure(edges: bytes, starts: bytes) -> Structure:
    """Unpack a graph from the bytes that are its key in the cache, and classify its states."""
    size = len(starts)
    graph = np.unpackbits(np.frombuffer(edges, np.uint8), count=size * size).reshape(size, size)
    return find_structure(graph, np.frombuffer(starts, bool))


class PossibleHarm(NamedTuple):
    """Whether a set of states has one that is down and one that is up, and its largest loss."""

    down: bool
    up: bool
    largest_loss: float


class TransientHarm(NamedTuple):
    """Whether a failure, and whether a loss, can begin with a move into a transient state."""

    failure: bool
    loss: bool


class Ends(NamedTuple):
    """A mask of the states that can be reached, and one of the states of each closed class."""

    reachable: Flags
    classes: Sequence[Flags]

    @classmethod
    def of(cls, structure: Structure) -> "Ends":
        """Convert the structure of a chain to masks."""
        states = np.arange(len(structure.reachable))
        return cls(structure.reachable, [np.isin(states, closed) for closed in structure.closed])

    @property
    def lasting(self) -> Flags:
        """The mask of the states that are in any closed class."""
        return np.asarray(np.any(self.classes, axis=0))

    def hidden(self, down: Flags, loss: Floats, origins: Ints, targets: Ints) -> Hidden:
        """Find what the long run hides, for a model whose states are listed.

        `down` and `loss` have an entry for each state, and `origins` and `targets` for each move.
        """
        anywhere, *ends = (
            PossibleHarm(bool(down[states].any()), not down[states].all(), loss[states].max())
            for states in (self.reachable, *self.classes)
        )
        transient = self.reachable & ~self.lasting
        into_transient = self.reachable[origins] & transient[targets]
        harm = TransientHarm(
            failure=bool((into_transient & (down[targets] > down[origins])).any()),
            loss=bool((into_transient & (loss[targets] > loss[origins])).any()),
        )
        return hidden_by(ends, anywhere, transient, harm)


def hidden_by(
    ends: Sequence[PossibleHarm], anywhere: PossibleHarm, transient: Flags, harm: TransientHarm
) -> Hidden:
    """Find what the long run hides, from what is possible in each of the `ends` and `anywhere`.

    `anywhere` covers all states that can be reached. `transient` marks those in no end, and `harm`
    says what can begin in them.
    """
    stops_failing = anywhere.down and anywhere.up and not all(end.down and end.up for end in ends)
    return Hidden(
        down=harm.failure or (anywhere.down and not all(end.down for end in ends)),
        failures=harm.failure or stops_failing,
        loss=harm.loss or any(end.largest_loss < anywhere.largest_loss for end in ends),
        states=transient,
    )
