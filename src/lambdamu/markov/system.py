"""What can be asked of any model; and the answers for one flat process."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import listed
from lambdamu.markov import renewal
from lambdamu.markov.long_run import first_passage, long_run, structure_of
from lambdamu.markov.paths import Paths, sample_paths
from lambdamu.markov.process import Process
from lambdamu.markov.squaring import transition_matrix


class Shares(NamedTuple):
    """Probabilities at one time. `kept` and the losses leave out the states that are set aside."""

    states: Floats
    down: float
    kept: float
    loss: float
    loss_by_state: Floats

    def flat(self) -> Floats:
        """All numbers in a row."""
        return np.concatenate([self.states, self[1:4], self.loss_by_state])

    @classmethod
    def from_flat(cls, values: Floats, states: int) -> "Shares":
        """Undo `flat`."""
        down, kept, loss = values[states : states + 3].tolist()
        return cls(values[:states], down, kept, loss, values[states + 3 :])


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

    def failure_frequency_per_s(self) -> float:
        """How often it goes down in the long run."""

    def unreliability(self, time_s: float) -> float:
        """The chance of having been down by `time_s`."""

    def mttf_s(self) -> float:
        """The mean time until it is first down."""

    def culprits(self) -> list[Culprit]:
        """What dominates, where the results by state do not show it."""

    def remarks(self) -> dict[str, str]:
        """Caveats on its structure and numerics, by code."""

    def paths(
        self, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        """Simulated runs, some at a time."""


@dataclass(frozen=True, eq=False)
class FlatSystem:
    """One semi-Markov process."""

    names: Sequence[str]
    process: Process
    down: Flags
    loss: Floats

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        def measure(chances: Floats) -> Floats:
            losses = chances * self.loss * ~set_aside
            return Shares(
                chances, chances[self.down].sum(), chances[~set_aside].sum(), losses.sum(), losses
            ).flat()

        if time_s is None:
            found = measure(self._long_run[0])
        elif self.process.is_markov:
            found = measure(self.process.initial @ transition_matrix(self.rates_per_s(), time_s))
        else:
            found = renewal.probabilities_at(self.process, time_s, measure)
        return Shares.from_flat(found, len(self.names))

    def failure_frequency_per_s(self) -> float:
        return float((self._long_run[1] * ~self.down) @ self._jumps[0] @ self.down)

    def unreliability(self, time_s: float) -> float:
        stopped = self.process.stopped_in(self.down)
        if stopped.is_markov:
            rates_per_s = self.rates_per_s() * ~self.down[:, None]
            return float(stopped.initial @ transition_matrix(rates_per_s, time_s) @ self.down)
        return float(
            renewal.probabilities_at(stopped, time_s, lambda p: np.array([p @ self.down]))[0]
        )

    def mttf_s(self) -> float:
        return first_passage(*self._jumps, self.process.initial, self.down)[1]

    def culprits(self) -> list[Culprit]:
        return []

    def remarks(self) -> dict[str, str]:
        structure, found = structure_of(self._jumps[0], self.process.initial), {}
        names = np.array(self.names, object)
        if not structure.reachable.all():
            found["unreachable_states"] = (
                f"Nothing leads from the initial states to {listed(names[~structure.reachable])}. "
                "Check for a missing transition."
            )
        ends = [
            " + ".join(names[states][:4]) + " + …" * (len(states) > 4)
            for states in structure.closed
        ]
        if len(ends) > 1 or (len(structure.transient) and len(structure.closed[0]) == 1):
            found["absorbing_states"] = (
                f"Every run ends for good in "
                f"{' or in '.join(ends[:6])}{' or elsewhere' * (len(ends) > 6)}, so "
                "the long-run values describe only that end, as reached from the initial states. "
                "For a mission, use the MTTF and the values at a time (--at)."
            )
        ever, mttf_s = first_passage(*self._jumps, self.process.initial, self.down)
        if self.down.any() and np.isinf(mttf_s):
            found["no_mttf"] = (
                f"The chance of ever being down is {ever:.6g}, so the MTTF is infinite."
            )
        return found

    def paths(
        self, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        for run, start_s, state in sample_paths(self.process, runs, duration_s, generator):
            yield Paths(run, start_s, state[:, None], self.down[state], self.loss[state])

    def rates_per_s(self) -> Floats:
        """The rates of the Markov chain with the same jumps and mean stays."""
        chances, mean_s = self._jumps
        return chances / np.maximum(mean_s, 1e-300)[:, None]

    @cached_property
    def _jumps(self) -> tuple[Floats, Floats]:
        return self.process.jumps()

    @cached_property
    def _long_run(self) -> tuple[Floats, Floats]:
        return long_run(*self._jumps, self.process.initial)
