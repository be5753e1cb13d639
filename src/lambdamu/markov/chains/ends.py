"""What the long run of a model does not show, as it happens only before the run has ended.

An end is a class of states that is never left. A model that has crashed for good fails no more, and
one that is parked for good loses nothing. Their long-run values are then no evidence of safety. Nor
are they if the model can fail, or begin to lose, in a way that is gone at the end, whatever else
goes on failing there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.markov.chains.structure import Structure
from lambdamu.markov.system import Hidden


class Possible(NamedTuple):
    """What some states include."""

    down: bool
    up: bool
    largest_loss: float


class Passing(NamedTuple):
    """Whether a failure, and a loss, can begin by a move into a state that is left for good."""

    failure: bool
    loss: bool


class Ends(NamedTuple):
    """The states that can be reached, and the states of each end."""

    reachable: Flags
    each: Sequence[Flags]

    @classmethod
    def of(cls, structure: Structure) -> "Ends":
        """Those of a chain."""
        states = np.arange(len(structure.reachable))
        return cls(structure.reachable, [np.isin(states, own) for own in structure.closed])

    @property
    def lasting(self) -> Flags:
        """The states that are in some end."""
        return np.asarray(np.any(self.each, axis=0))

    def hidden(self, down: Flags, loss: Floats, origins: Ints, targets: Ints) -> Hidden:
        """For a model whose states are listed, with the moves between them."""
        before, *ends = (
            Possible(bool(down[own].any()), not down[own].all(), loss[own].max())
            for own in (self.reachable, *self.each)
        )
        left_for_good = self.reachable & ~self.lasting
        passes = self.reachable[origins] & left_for_good[targets]
        rises = [bool((passes & (own[targets] > own[origins])).any()) for own in (down, loss)]
        return hidden_by(ends, before, left_for_good, Passing(*rises))


def hidden_by(
    ends: Sequence[Possible], before: Possible, left_for_good: Flags, passing: Passing
) -> Hidden:
    """`before` has all that can be reached."""
    stops_failing = before.down and before.up and not all(end.down and end.up for end in ends)
    return Hidden(
        down=passing.failure or (before.down and not all(end.down for end in ends)),
        failures=passing.failure or stops_failing,
        loss=passing.loss or any(end.largest_loss < before.largest_loss for end in ends),
        states=left_for_good,
    )
