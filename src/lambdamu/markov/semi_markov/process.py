"""A semi-Markov process: in each state some clocks race, and the first to elapse decides."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.numerics import TINY
from lambdamu.markov.semi_markov.race import run_race


class Clock(NamedTuple):
    """When it elapses first, the next state is one of `targets`, drawn by `shares`."""

    time: Distribution
    targets: tuple[int, ...]
    shares: tuple[float, ...] = (1.0,)

    def outcomes(self) -> Iterator[tuple[int, float]]:
        """Each target with its share."""
        return zip(self.targets, self.shares, strict=True)


class EmbeddedChain(NamedTuple):
    """The chance of each next state, and the mean stay (infinite where nothing leads on)."""

    chances: Floats
    mean_s: Floats

    def rates_per_s(self) -> Floats:
        """The rates of the Markov chain with the same jumps and mean stays."""
        return self.chances / np.maximum(self.mean_s, TINY)[:, None]


@dataclass(frozen=True, eq=False)
class Process:
    """All clocks of a state start on entering it, also on entering it from itself."""

    races: tuple[tuple[Clock, ...], ...]
    initial: Floats

    @property
    def is_markov(self) -> bool:
        """Whether every time is exponential."""
        return all(isinstance(c.time, Exponential) for race in self.races for c in race)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Each origin and target between which there is a transition."""
        clocks = ((state, clock) for state, race in enumerate(self.races) for clock in race)
        return sorted({(state, target) for state, clock in clocks for target in clock.targets})

    def times_in(self, state: int) -> tuple[Distribution, ...]:
        """The times that race in `state`."""
        return tuple(clock.time for clock in self.races[state])

    def stopped_in(self, states: Flags) -> "Process":
        """The same process, never leaving `states`."""
        races = tuple(() if stop else race for race, stop in zip(self.races, states, strict=True))
        return replace(self, races=races)

    def embedded_chain(self) -> EmbeddedChain:
        """The outcome of every state's race."""
        size = len(self.races)
        chances, mean_s = np.zeros((size, size)), np.empty(size)
        for state, race in enumerate(self.races):
            outcome = run_race(self.times_in(state))
            mean_s[state] = outcome.mean_s
            for clock, wins in zip(race, outcome.wins, strict=True):
                for target, share in clock.outcomes():
                    chances[state, target] += wins * share
        return EmbeddedChain(chances, mean_s)
