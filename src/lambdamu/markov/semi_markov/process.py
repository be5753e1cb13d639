"""A semi-Markov process, and the results that follow from its embedded chain alone.

In each state some clocks race, and the first to elapse decides the next state. The embedded chain
has the probability Pᵢⱼ that state j follows state i, and the mean sojourn time mᵢ in state i.

A closed class is a set of states that all lead to each other, and to no other state. With the
probability c of ending in a closed class, and the steady state ν = νP within it, in the long run

    exits from state i per second = c·νᵢ / ∑ⱼ νⱼ·mⱼ,
    share of time in state i = exits per second · mᵢ.

With the expected number xᵢ of visits to state i before a goal is first reached,

    mean time to the goal = ∑ᵢ xᵢ·mᵢ.

Assumes finite mean sojourn times, and nothing else about their distributions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.distributions import Distribution, Exponential
from lambdamu.core.errors import InputError
from lambdamu.core.numerics import TINY
from lambdamu.markov.chains.elimination import stationary
from lambdamu.markov.chains.structure import absorption
from lambdamu.markov.semi_markov.race import run_race

# A mean time between jumps that is shorter than this is 0 but for rounding.
_NO_TIME_S = 1e-250


class Clock(NamedTuple):
    """A timed way out of a state.

    If its `time` elapses first, the next state is drawn from `targets` with the probabilities in
    `shares`.
    """

    time: Distribution
    targets: tuple[int, ...]
    shares: tuple[float, ...] = (1.0,)

    def outcomes(self) -> Iterator[tuple[int, float]]:
        """Each target with its share."""
        return zip(self.targets, self.shares, strict=True)


@dataclass(frozen=True, eq=False)
class Process:
    """A semi-Markov process: the clocks that race in each state, and the initial probabilities.

    All clocks of a state start when it is entered, also if it is entered from itself.
    """

    races: tuple[tuple[Clock, ...], ...]
    initial: Floats

    @cached_property
    def is_markov(self) -> bool:
        """Whether every time is exponential."""
        return all(isinstance(clock.time, Exponential) for race in self.races for clock in race)

    @cached_property
    def transitions(self) -> dict[tuple[int, int], int]:
        """A number for each pair of an origin and a target that some clock connects."""
        clocks = ((origin, clock) for origin, race in enumerate(self.races) for clock in race)
        pairs = sorted({(origin, target) for origin, clock in clocks for target in clock.targets})
        return {pair: number for number, pair in enumerate(pairs)}

    @cached_property
    def transition_ends(self) -> Ints:
        """Two rows, with the origin and the target of each of the `transitions`."""
        return np.array(list(self.transitions), int).reshape(-1, 2).T

    def times_in(self, state: int) -> tuple[Distribution, ...]:
        return tuple(clock.time for clock in self.races[state])

    def stopped_in(self, states: Flags) -> "Process":
        """A copy of the process that never leaves `states`."""
        races = tuple(() if stop else race for race, stop in zip(self.races, states, strict=True))
        return replace(self, races=races)

    @cached_property
    def embedded_chain(self) -> "EmbeddedChain":
        size = len(self.races)
        jumps, sojourns_s = np.zeros((size, size)), np.empty(size)
        for state, race in enumerate(self.races):
            wins, sojourns_s[state] = run_race(self.times_in(state))
            for clock, win in zip(race, wins, strict=True):
                for target, share in clock.outcomes():
                    jumps[state, target] += win * share
        return EmbeddedChain(jumps, sojourns_s, self.initial)


class FirstPassage(NamedTuple):
    """The probability of ever reaching a goal, the mean time to it, and the visits x on the way.

    Unless the goal is sure to be reached, the mean time is infinite and there are no visits.
    """

    probability: float
    mean_s: float
    visits: Floats | None = None


class EmbeddedChain(NamedTuple):
    """The jump probabilities P, the mean sojourn times m, and the initial probabilities.

    The sojourn time is infinite in a state that no clock leaves.
    """

    jumps: Floats
    sojourns_s: Floats
    initial: Floats

    def rates_per_s(self) -> Floats:
        """The rates Pᵢⱼ/mᵢ of the Markov chain with the same jumps and mean sojourn times."""
        return self.jumps / np.maximum(self.sojourns_s, TINY)[:, None]

    def long_run(self) -> tuple[Floats, Floats]:
        """The long-run share of time in each state, and the exits from each state per second."""
        structure, _, arrivals = absorption(self.jumps, self.initial)
        shares, exits_per_s = np.zeros((2, len(self.initial)))
        for states in structure.closed:
            class_probability = arrivals[states].sum()
            sojourns_s = self.sojourns_s[states]
            if len(states) == 1 and sojourns_s.item() > 0:
                # Such a state is never left for another, so no exits are counted.
                shares[states] = class_probability
                continue
            steady_state = stationary(self.jumps[states][:, states])
            between_jumps_s = steady_state @ sojourns_s
            if between_jumps_s < _NO_TIME_S:
                raise InputError(
                    "The model can loop for ever without time passing.",
                    "Give one transition of the loop a time above 0.",
                )
            exits_per_s[states] = class_probability * steady_state / between_jumps_s
            shares[states] = exits_per_s[states] * sojourns_s
        return np.minimum(shares, 1), exits_per_s

    def first_passage(self, goal: Flags) -> FirstPassage:
        """The passage from the initial states into any state of `goal`."""
        structure, visits, arrivals = absorption(self.jumps * ~goal[:, None], self.initial)
        if not structure.ends_in(goal):
            return FirstPassage(float(arrivals[goal].sum()), math.inf)
        visits_by_state = np.zeros(len(goal))
        visits_by_state[structure.transient] = visits
        mean_s = float(visits @ self.sojourns_s[structure.transient])
        return FirstPassage(1.0, mean_s, visits_by_state)
