"""What any solver of a model without open choices is asked."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lambdamu.core.arrays import Flags, Floats

NEVER_HARMFUL = "The model can never be down, or have a loss, so no requirement on that is met."


class Shares(NamedTuple):
    """Probabilities at one time. `kept` and the losses leave out the states that are set aside."""

    states: Floats
    down: float
    kept: float
    loss: float
    loss_by_state: Floats

    def flat(self) -> Floats:
        """All numbers in a row, for solvers that refine them together."""
        return np.concatenate([self.states, [self.down, self.kept, self.loss], self.loss_by_state])

    @classmethod
    def from_flat(cls, values: Floats, states: int) -> "Shares":
        """Undo `flat`."""
        by_state, totals, loss_by_state = np.split(values, [states, len(values) - states])
        down, kept, loss = totals.tolist()
        return cls(by_state, down, kept, loss, loss_by_state)


class Hidden(NamedTuple):
    """Whether some end lacks the time down, the failures or the largest loss that can come before.

    `states` marks those that can be reached, and are in no end.
    """

    down: bool
    failures: bool
    loss: bool
    states: Flags


class Failing(NamedTuple):
    """Over some time: the share of it that is spent down, and how often the model goes down."""

    down: float
    frequency_per_s: float


class Culprit(NamedTuple):
    """The share of first failures that end in a state, or that come by a transition."""

    share: float
    state: str | None
    from_state: str | None = None
    to_state: str | None = None


class System(Protocol):
    """A model with all its numbers. A NaN is a number that could not be resolved."""

    @property
    def names(self) -> Sequence[str]:
        """The states that results are given for."""

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        """At `time_s`, or in the long run."""

    def failing(self, time_s: float | None) -> Failing:
        """On average until `time_s`, or in the long run."""

    def average_loss(self, time_s: float) -> float:
        """On average until `time_s`."""

    def hidden(self) -> Hidden:
        """What the long run does not show."""

    def unreliability(self, time_s: float) -> float:
        """The chance of having been down by `time_s`."""

    def mttf_s(self) -> float:
        """The mean time until it is first down."""

    def culprits(self) -> list[Culprit]:
        """What dominates, where the results by state do not show it."""

    def remarks(self) -> dict[str, str]:
        """Caveats on its structure and numerics, by code."""
