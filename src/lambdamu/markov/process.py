"""A semi-Markov process: in each state some clocks race, and the first to elapse decides."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution, Exponential
from lambdamu.markov.race import run_race


class Clock(NamedTuple):
    """When it elapses first, the next state is one of `targets`, drawn by `shares`."""

    time: Distribution
    targets: tuple[int, ...]
    shares: tuple[float, ...] = (1.0,)


@dataclass(frozen=True, eq=False)
class Process:
    """All clocks of a state start on entering it, also on entering it from itself."""

    races: tuple[tuple[Clock, ...], ...]
    initial: Floats

    @property
    def is_markov(self) -> bool:
        """Whether every time is exponential."""
        return all(isinstance(c.time, Exponential) for race in self.races for c in race)

    def stopped_in(self, states: Flags) -> "Process":
        """The same process, never leaving `states`."""
        races = tuple(() if stop else race for race, stop in zip(self.races, states, strict=True))
        return replace(self, races=races)

    def jumps(self) -> tuple[Floats, Floats]:
        """The chance of each next state, and the mean stay (infinite where nothing leads on)."""
        size = len(self.races)
        chances, mean_s = np.zeros((size, size)), np.empty(size)
        for state, race in enumerate(self.races):
            outcome = run_race(tuple(clock.time for clock in race))
            mean_s[state] = outcome.mean_s
            for clock, wins in zip(race, outcome.wins, strict=True):
                for target, share in zip(clock.targets, clock.shares, strict=True):
                    chances[state, target] += wins * share
        return chances, mean_s
