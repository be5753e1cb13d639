"""The highest and lowest chance of the critical state in time, for choices that see the clock.

Once every state is left at the same rate E, the number of steps N in a time h is Poisson with the
mean Eh, whatever is chosen. Let u be the values with h less time to go, and let B be one step with
the best choice. Two kinds of scheduler enclose the one that sees the clock:

    one that counts steps achieves      w₀,  where wₖ = P(N = k)·u + B(wₖ₊₁);
    one that is told N bounds it by     ∑ₙ P(N = n)·Bⁿ(u).

The time is cut into ever more such legs until the two agree, or the work is spent. The longest
mean time in the critical state follows alike, with a critical value that grows with the time left.

Sources: Baier, Hermanns, Katoen and Haverkort, Efficient Computation of Time-Bounded Reachability
Probabilities in Uniform Continuous-Time Markov Decision Processes; Butkova, Hatefi, Hermanns and
Krčál, Optimal Continuous Time Markov Decisions.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lambdamu.core.arrays import Floats, Ints, group_sizes
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.numerics import TINY, poisson_chances
from lambdamu.core.parallel import report_progress
from lambdamu.markov.decisions.ctmdp import DecisionProcess

# The columns of all values. The lowest chance is kept as the highest of its negative.
HIGHEST, LOWEST, LONGEST = range(3)
SIGNS = np.array([1.0, -1.0, 1.0])
# Steps times the cost of one, which is its transitions and an overhead.
MOST_WORK, _MOST_WORK_ON_THE_GAP, _OVERHEAD_TRANSITIONS = 1e11, 6e8, 20_000
# The chance of more steps than are followed. The next is tried unless the result is far above it.
_TAILS, _FAR_ABOVE = (1e-14, 1e-50, 1e-300), 1e9
_CLOSE_ENOUGH, _MORE_LEGS = 1e-4, 4
# From so many transitions on, the two schedulers are followed on two cores.
_THREADS_FROM = 50_000


class Enclosed(NamedTuple):
    """By column: what is `achieved` from each node, and the `bound` on that from the start."""

    achieved: Floats
    bound: Floats


class Leg(NamedTuple):
    """A time, with `before_s` to go after it; and the chance of each number of steps in it."""

    before_s: float
    length_s: float
    chances: Floats


def worst_cases(
    process: DecisionProcess, times_s: Sequence[float], most_work: float = MOST_WORK
) -> list[Enclosed]:
    """For each of `times_s`, which rise."""
    if work_of(process, steps := process.uniform_rate_per_s * times_s[-1]) > most_work:
        raise NoTrustworthyAnswer(
            f"That time takes {steps:,.0f} steps of the fastest delays, too many for this chart.",
            "Ask for an earlier time, lower --phases, or make very short delays instantaneous.",
        )
    stepper, cuts = Stepper(process), 1
    for tail in _TAILS:
        legs = equal_legs(process, times_s, cuts, tail)
        found = stepper.through(legs, cuts)
        chances = np.array([own.achieved[process.start, :LONGEST] for own in found])
        is_out_of_reach = (chances == 0) & (len(legs[0].chances) > process.timed_states)
        if ((chances > _FAR_ABOVE * tail) | is_out_of_reach)[np.array(times_s) > 0].all():
            break
    while not all(_is_close(own, process.start) for own in found):
        legs = equal_legs(process, times_s, cuts := cuts * _MORE_LEGS, tail)
        if work_of(process, sum(len(leg.chances) for leg in legs)) > _MOST_WORK_ON_THE_GAP:
            break
        found = stepper.through(legs, cuts)
    return found


def _is_close(found: Enclosed, start: int) -> bool:
    return np.allclose(found.achieved[start], found.bound, _CLOSE_ENOUGH, atol=0)


def equal_legs(
    process: DecisionProcess, times_s: Sequence[float], cuts: int, tail: float
) -> list[Leg]:
    """`cuts` equal ones from each time to the next."""
    legs = []
    for first_s, last_s in pairwise([0, *times_s]):
        length_s, log_tail = (last_s - first_s) / cuts, math.log(tail / cuts)
        mean = process.uniform_rate_per_s * length_s
        # By Chernoff's bound, more steps than these have a chance below the tail.
        steps = np.arange(math.ceil(mean + math.sqrt(-2 * mean * log_tail) - log_tail) + 1)
        steps = steps[special.gammainc(np.maximum(steps - 1, 0), mean or TINY) > tail / cuts]
        chances = poisson_chances(steps, mean)
        chances /= chances.sum()
        legs += [Leg(first_s + k * length_s, length_s, chances) for k in range(cuts)]
    return legs


def work_of(process: DecisionProcess, steps: float) -> float:
    """The cost of so many steps, in transitions."""
    return float(steps * (process.rates_per_s.nnz + _OVERHEAD_TRANSITIONS))


class Stepper:
    """Values have a row for each node, and the three columns."""

    def __init__(self, process: DecisionProcess) -> None:
        self._process, self._rate_per_s = process, process.uniform_rate_per_s or 1
        idling = np.maximum(1 - process.rates_per_s.sum(axis=1) / self._rate_per_s, 0)
        moving = process.rates_per_s / self._rate_per_s
        self.step = (moving + sparse.diags_array(idling, shape=moving.shape)).tocsr()
        self.step.resize((process.nodes, process.nodes))
        widths = group_sizes(process.first_option, len(process.options))
        by_width = ((np.flatnonzero(widths == width), width) for width in np.unique(widths))
        self._committed: Ints | None = None
        # For each number of options: the nodes of those choices, and a row for each option.
        self._choices = [
            (process.start + own, process.options[process.first_option[own] + np.c_[:width]])
            for own, width in by_width
        ]

    def committed_to(self, taken: Ints) -> "Stepper":
        """The same, where each choice takes in each column the node in `taken`."""
        committed = copy(self)
        committed._committed = taken
        return committed

    def through(self, legs: Sequence[Leg], cuts: int) -> list[Enclosed]:
        """After each `cuts` legs."""

        def follow(cross: Callable[[Floats, Leg], Floats]) -> list[Floats]:
            values, found = np.zeros((self._process.nodes, len(SIGNS))), []
            self.choose(values, np.array([1.0, -1.0, 0.0]))
            for number, leg in enumerate(legs, 1):
                values = (
                    cross(values, leg)
                    if self._process.uniform_rate_per_s
                    else self._wait(values, leg)
                )
                found += [] if number % cuts else [values * SIGNS + 0.0]
                report_progress("Solving", number / len(legs))
            return found

        if len(self._process.options) == 1:
            # Without a choice the two schedulers are one.
            achieved = bounds = follow(self.told_the_steps)
        elif self.step.nnz < _THREADS_FROM:
            achieved, bounds = follow(self._counting_steps), follow(self.told_the_steps)
        else:
            with ThreadPoolExecutor(1) as other_core:
                promised = other_core.submit(follow, self.told_the_steps)
                achieved, bounds = follow(self._counting_steps), promised.result()
        return [Enclosed(a, b[self._process.start]) for a, b in zip(achieved, bounds, strict=True)]

    def _counting_steps(self, later: Floats, leg: Leg) -> Floats:
        # P(N ≥ k), and the mean time that is left after the k-th step.
        at_least = np.cumsum(leg.chances[::-1])[::-1]
        left_s = np.append(np.cumsum(at_least[:0:-1])[::-1], 0) / self._rate_per_s
        critical = np.column_stack([at_least, -at_least, at_least * leg.before_s + left_s])
        values = np.zeros(later.shape)
        for k in reversed(range(len(leg.chances))):
            values = self.step @ values
            values += leg.chances[k] * later
            self.choose(values, critical[k])
        return values

    def told_the_steps(self, values: Floats, leg: Leg) -> Floats:
        """The `values` one leg earlier, for a scheduler that is told its number of steps."""
        total = leg.chances[0] * values
        for n in range(1, len(leg.chances)):
            values = self.step @ values
            self.choose(values, np.array([1, -1, leg.before_s + n / self._rate_per_s]))
            total += leg.chances[n] * values
        # The choice at the start of a leg is made before its steps are told.
        self.choose(total, total[self._process.critical])
        return np.asarray(total)

    def _wait(self, values: Floats, leg: Leg) -> Floats:
        """Where no delay runs at all."""
        self.choose(values, np.array([1, -1, leg.before_s + leg.length_s]))
        return values

    def choose(self, values: Floats, critical: Floats) -> None:
        """Enter the value of the critical state into `values`, and those of the choices."""
        values[self._process.critical] = critical
        if self._committed is not None:
            values[self._process.start :] = np.take_along_axis(values, self._committed, axis=0)
            return
        for nodes, options in self._choices:
            values[nodes] = values.take(options, axis=0).max(axis=0)
