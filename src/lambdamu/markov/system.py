"""What is asked of a model without open choices, and the forms in which the answers come.

Every solver of such models implements `System`, and every simulator gives `Paths`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lambdamu.core.arrays import Columns, Flags, Floats, Ints
from lambdamu.core.results import Interval

NEVER_HARMFUL = "The model can never be down, or have a loss, so no requirement on that is met."


class Shares(NamedTuple):
    """The probabilities and the expected loss at one time, or in the long run.

    Attributes
    ----------
    states, down
        The probability of each state, and of being down.
    kept
        The probability of the states that are not set aside, as by --given-not.
    loss, loss_by_state
        The expected loss, in all and by state, without the states that are set aside.
    """

    states: Floats
    down: float
    kept: float
    loss: float
    loss_by_state: Floats


class Hidden(NamedTuple):
    """Which long-run results omit harm that can occur before the model reaches an end.

    An end is a class of states that is never left. `down`, `failures` and `loss` are true if some
    end lacks the time down, the failures or the largest loss that can come before it, or if such
    harm can begin outside the ends. `states` marks the states that can be reached but are in no
    end.
    """

    down: bool
    failures: bool
    loss: bool
    states: Flags


class Failing(NamedTuple):
    """Averages over some time: the share of it spent down, and how often the model goes down."""

    down: float
    frequency_per_s: float


class Culprit(NamedTuple):
    """The share of first failures that end in a state, or that come by a transition."""

    share: float
    state: str | None
    from_state: str | None = None
    to_state: str | None = None


class System(Protocol):
    """A model with all its numbers. A result is NaN if it could not be computed accurately."""

    @property
    def names(self) -> Sequence[str]:
        """The states that results are given for."""

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        """The probabilities and the expected loss at `time_s`, or in the long run for None."""

    def failing(self, time_s: float | None) -> Failing:
        """The averages from 0 to `time_s`, or in the long run for None."""

    def average_loss(self, time_s: float) -> float:
        """The expected loss, averaged from 0 to `time_s`."""

    def hidden(self) -> Hidden:
        """Which long-run results omit harm that can occur earlier."""

    def unreliability(self, time_s: float) -> float:
        """The probability of having been down by `time_s`."""

    def long_outage_rate(self, longer_than_s: float) -> Interval:
        """How often the model goes down for longer than this, per second of being up.

        That is in the long run. The limits are the bounds of the numerical error.
        """

    def mttf_s(self) -> float:
        """The mean time until the model is first down."""

    def culprits(self) -> list[Culprit]:
        """The main causes of the first failure, where the results by state do not show them."""

    def remarks(self) -> dict[str, str]:
        """The messages of caveats on the model's structure and numerics, by code."""


@dataclass(frozen=True)
class Paths(Columns):
    """Simulated runs, with a row for each sojourn in order. `state` has a column per component."""

    run: Ints
    start_s: Floats
    state: Ints
    down: Flags
    loss: Floats
