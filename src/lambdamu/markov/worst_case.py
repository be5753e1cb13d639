"""The highest and lowest probability that a CTMDP reaches its critical state by a given time.

A scheduler makes the open choices, and may see the clock. After uniformisation every state is left
at the same rate E, so the number of steps N in a time h is Poisson with the mean Eh, whatever is
chosen. Let u be the values of the nodes with h less time to go, and let B be one step backwards
with the best choices. Two simpler schedulers enclose the one that sees the clock:

    one that counts its steps achieves         w₀,  where wₖ = P(N = k)·u + B(wₖ₊₁);
    one that is told N in advance bounds it by ∑ₙ P(N = n)·Bⁿ(u).

The time is divided into ever more such intervals, called legs, until the two agree or the work
limit is reached. The longest mean time in the critical state is found in the same way, with a value
of the critical state that grows with the time left. That work grows with the number of steps, so
a small process over a long time goes to `stiff_schedulers` instead.

The phases of an Erlang delay are a device of the solver, so a choice that is copied for each phase
must be made alike in all copies. The blind scheduler does so: it sees the clock and the chart's
state, but no phases. In each leg, every choice takes the option o that maximises

    ∑ weight(copy) · value(o in that copy),

where the weight is how often that copy is reached if all choices are made at random. The values of
this scheduler are computed exactly, so they can be achieved. A scheduler that also infers the
phases from the history may do better.

Sources: Baier, Hermanns, Katoen and Haverkort, Efficient Computation of Time-Bounded Reachability
Probabilities in Uniform Continuous-Time Markov Decision Processes; Butkova, Hatefi, Hermanns and
Krčál, Optimal Continuous Time Markov Decisions.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lambdamu.core.arrays import Floats, Ints, group_sizes, group_starts
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.numerics import TINY, poisson_probabilities
from lambdamu.core.parallel import report_progress
from lambdamu.markov.chains.matrix_exponential import passage
from lambdamu.markov.ctmdp import DecisionProcess
from lambdamu.markov.stiff_schedulers import (
    Objective,
    Squarer,
    TooMuchWork,
    expected_work,
    exponential_work,
)

# The columns of all values: the highest and the lowest probability of the critical state, and the
# longest mean time in it. The lowest is computed as the highest of its negative.
HIGHEST, LOWEST, LONGEST = range(3)
_SIGNS = np.array([1.0, -1.0, 1.0])
_OBJECTIVES = (Objective(1, 0), Objective(-1, 0), Objective(0, 1))
# The limits on `_work_of` for a solution, and for narrowing the gap between the two schedulers.
MOST_WORK, _MOST_WORK_ON_THE_GAP = 1e11, 6e8
_OVERHEAD_TRANSITIONS = 20_000
# Squaring is tried from this work on, at which little would be left for narrowing the gap.
_SQUARING_FROM_WORK, _MOST_SQUARED_STATES = 5e7, 1500
# The probability of more steps than are followed. The next smaller one is tried unless the results
# are a factor _FAR_ABOVE larger.
_TAILS, _FAR_ABOVE = (1e-14, 1e-50, 1e-300), 1e9
# The legs are multiplied by _MORE_LEGS until the relative gap is within _CLOSE_ENOUGH.
_CLOSE_ENOUGH, _MORE_LEGS = 1e-4, 4
# From so many transitions on, the two schedulers are followed on two cores.
_THREADS_FROM = 50_000

# The blind scheduler gets the largest of these numbers of legs whose work is within the limit.
_BLIND_LEG_COUNTS, _MOST_BLIND_WORK = (256, 64, 16, 4, 1), 2e8
# The probability of more steps in a leg than are followed.
_BLIND_TAIL = 1e-40
# With squaring: the limit for one exponential in each leg, and how often its options are improved.
_MOST_BLIND_SQUARING_WORK, _BLIND_ROUNDS = 1e9, 3


class Enclosed(NamedTuple):
    """The values that a scheduler has `achieved` from each node, and a `bound` from the start.

    Both have the columns HIGHEST, LOWEST and LONGEST. No scheduler that sees the clock passes the
    bound.
    """

    achieved: Floats
    bound: Floats


class _Leg(NamedTuple):
    """An interval of the mission, with `remaining_s` still to go after it.

    `step_probabilities` has P(N = 0), P(N = 1), … for the number of steps N in it.
    """

    remaining_s: float
    length_s: float
    step_probabilities: Floats

    @property
    def at_least(self) -> Floats:
        """The probabilities of at least so many steps: P(N ≥ 0), P(N ≥ 1), …"""
        return np.cumsum(self.step_probabilities[::-1])[::-1]


def worst_cases(
    process: DecisionProcess, times_s: Sequence[float], most_work: float, is_blind: bool
) -> list[Enclosed]:
    """Enclose the extreme values of `process` for each of `times_s`, which must be ascending.

    If `is_blind`, the values that are achieved are those of the blind scheduler. Raises
    NoTrustworthyAnswer if no method is within `most_work`.
    """
    work = _work_of(process, process.uniform_rate_per_s * times_s[-1])
    affordable = min(max(work, _MOST_WORK_ON_THE_GAP), most_work)
    is_small = process.timed_states <= _MOST_SQUARED_STATES and expected_work(process) < affordable
    if is_small and work > _SQUARING_FROM_WORK:
        with suppress(TooMuchWork):
            return _by_squaring(process, times_s, affordable, is_blind)
    check_work(process, times_s[-1], most_work)
    results = _by_uniformisation(process, times_s)
    return [
        result._replace(achieved=_achieved_blindly(process, t)) if is_blind and t else result
        for t, result in zip(times_s, results, strict=True)
    ]


def check_work(process: DecisionProcess, time_s: float, most_work: float) -> None:
    """Raise NoTrustworthyAnswer if following every step until `time_s` exceeds `most_work`."""
    steps = process.uniform_rate_per_s * time_s
    if _work_of(process, steps) > most_work:
        raise NoTrustworthyAnswer(
            f"That time takes {steps:,.0f} steps of the fastest delays, too many for this chart.",
            "Ask for an earlier time, lower --phases, or make very short delays instantaneous.",
        )


def _by_squaring(
    process: DecisionProcess, times_s: Sequence[float], most_work: float, is_blind: bool
) -> list[Enclosed]:
    squarer = Squarer(process, most_work)
    by_objective = [squarer.enclose(objective, times_s) for objective in _OBJECTIVES]
    results = []
    for time_s, *columns in zip(times_s, *by_objective, strict=True):
        achieved, bound = (np.stack(part, axis=-1) for part in zip(*columns, strict=True))
        if is_blind and time_s:
            achieved = _blindly_by_squaring(process, time_s)
        results.append(Enclosed(achieved * _SIGNS + 0.0, bound * _SIGNS + 0.0))
    return results


def _by_uniformisation(process: DecisionProcess, times_s: Sequence[float]) -> list[Enclosed]:
    """Make the Poisson tail negligible, then refine the legs until the two schedulers agree."""
    stepper, legs_per_time = _Stepper(process), 1
    for tail in _TAILS:
        legs = _equal_legs(process, times_s, legs_per_time, tail)
        results = stepper.solve(legs, legs_per_time)
        extremes = np.array([result.achieved[process.start, :LONGEST] for result in results])
        # What is not reached in as many steps as there are states cannot be reached at all.
        is_unreachable = (extremes == 0) & (len(legs[0].step_probabilities) > process.timed_states)
        if ((extremes > _FAR_ABOVE * tail) | is_unreachable)[np.array(times_s) > 0].all():
            break
    while not all(
        np.allclose(achieved[process.start], bound, _CLOSE_ENOUGH, atol=0)
        for achieved, bound in results
    ):
        legs_per_time *= _MORE_LEGS
        legs = _equal_legs(process, times_s, legs_per_time, tail)
        steps = sum(len(leg.step_probabilities) for leg in legs)
        if _work_of(process, steps) > _MOST_WORK_ON_THE_GAP:
            break
        results = stepper.solve(legs, legs_per_time)
    return results


def _equal_legs(
    process: DecisionProcess, times_s: Sequence[float], legs_per_time: int, tail: float
) -> list[_Leg]:
    """Divide the interval up to each of `times_s` into equal legs, from the mission's end back.

    `tail` is the probability, within each interval, of more steps than are followed.
    """
    legs, leg_tail = [], tail / legs_per_time
    for first_s, last_s in pairwise([0, *times_s]):
        length_s, log_tail = (last_s - first_s) / legs_per_time, math.log(leg_tail)
        mean = process.uniform_rate_per_s * length_s
        # By Chernoff's bound, more steps than these have a probability below the tail.
        steps = np.arange(math.ceil(mean + math.sqrt(-2 * mean * log_tail) - log_tail) + 1)
        steps = steps[special.gammainc(np.maximum(steps - 1, 0), mean or TINY) > leg_tail]
        probabilities = poisson_probabilities(steps, mean)
        probabilities /= probabilities.sum()
        legs += [
            _Leg(first_s + k * length_s, length_s, probabilities) for k in range(legs_per_time)
        ]
    return legs


def _work_of(process: DecisionProcess, steps: float) -> float:
    """The cost of so many `steps`. Each costs the number of transitions, plus an overhead."""
    return float(steps * (process.rates_per_s.nnz + _OVERHEAD_TRANSITIONS))


class _Stepper:
    """Carries values backwards in time through the uniformised process.

    Values have a row for each node, and the columns HIGHEST, LOWEST and LONGEST, times _SIGNS.
    `step` is the matrix of the probabilities of one step.
    """

    def __init__(self, process: DecisionProcess) -> None:
        self._process, self._rate_per_s = process, process.uniform_rate_per_s or 1
        idling = np.maximum(1 - process.rates_per_s.sum(axis=1) / self._rate_per_s, 0)
        moving = process.rates_per_s / self._rate_per_s
        self.step = (moving + sparse.diags_array(idling, shape=moving.shape)).tocsr()
        self.step.resize((process.nodes, process.nodes))
        self._committed: Ints | None = None
        # For each number of options: the nodes of those choices, and a row for each option.
        self._choices = []
        for count in np.unique(process.option_counts):
            choices = np.flatnonzero(process.option_counts == count)
            options = process.options[process.first_option[choices] + np.arange(count)[:, None]]
            self._choices.append((process.start + choices, options))

    def final_values(self) -> Floats:
        """The values at the end of the mission, with no time left."""
        values = np.zeros((self._process.nodes, len(_SIGNS)))
        self.choose(values, np.array([1.0, -1.0, 0.0]))
        return values

    def committed_to(self, taken: Ints) -> "_Stepper":
        """Copy the stepper with fixed choices: `taken` has the node for each choice and column."""
        committed = copy(self)
        committed._committed = taken
        return committed

    def solve(self, legs: Sequence[_Leg], legs_per_time: int) -> list[Enclosed]:
        """Follow both schedulers back through `legs`, with a result after every `legs_per_time`."""

        def follow(cross: Callable[[Floats, _Leg], Floats]) -> list[Floats]:
            if not self._process.uniform_rate_per_s:
                cross = self._cross_without_delays
            values, results = self.final_values(), []
            for number, leg in enumerate(legs, 1):
                values = cross(values, leg)
                if number % legs_per_time == 0:
                    results.append(values * _SIGNS + 0.0)  # adding 0 turns −0 into 0
                report_progress("Solving", number / len(legs))
            return results

        if len(self._process.options) == 1:
            # Without a choice the two schedulers do the same.
            achieved = bounds = follow(self.cross_knowing_steps)
        elif self.step.nnz < _THREADS_FROM:
            achieved, bounds = follow(self._cross_counting_steps), follow(self.cross_knowing_steps)
        else:
            with ThreadPoolExecutor(1) as other_core:
                future = other_core.submit(follow, self.cross_knowing_steps)
                achieved, bounds = follow(self._cross_counting_steps), future.result()
        return [Enclosed(a, b[self._process.start]) for a, b in zip(achieved, bounds, strict=True)]

    def _cross_counting_steps(self, later: Floats, leg: _Leg) -> Floats:
        """The values one leg before `later`, for the scheduler that counts its steps."""
        at_least = leg.at_least
        # The mean time that is left in the leg after the k-th step.
        left_s = np.append(np.cumsum(at_least[:0:-1])[::-1], 0) / self._rate_per_s
        critical = np.column_stack([at_least, -at_least, at_least * leg.remaining_s + left_s])
        values = np.zeros(later.shape)
        for k in reversed(range(len(leg.step_probabilities))):
            values = self.step @ values
            values += leg.step_probabilities[k] * later
            self.choose(values, critical[k])
        return values

    def cross_knowing_steps(self, values: Floats, leg: _Leg) -> Floats:
        """The values one leg earlier, for the scheduler that is told the leg's number of steps."""
        total = leg.step_probabilities[0] * values
        for n in range(1, len(leg.step_probabilities)):
            values = self.step @ values
            self.choose(values, np.array([1, -1, leg.remaining_s + n / self._rate_per_s]))
            total += leg.step_probabilities[n] * values
        # The choice at the start of a leg is made before its number of steps is known.
        self.choose(total, total[self._process.critical])
        return np.asarray(total)

    def _cross_without_delays(self, values: Floats, leg: _Leg) -> Floats:
        """The values one leg earlier, in a process in which no delay ever runs."""
        self.choose(values, np.array([1, -1, leg.remaining_s + leg.length_s]))
        return values

    def choose(self, values: Floats, critical: Floats) -> None:
        """Set the value of the critical state in `values`, and then the value of each choice.

        A choice has the value of its best option, or of the one that it is committed to.
        """
        values[self._process.critical] = critical
        if self._committed is not None:
            values[self._process.start :] = np.take_along_axis(values, self._committed, axis=0)
            return
        for nodes, options in self._choices:
            values[nodes] = values.take(options, axis=0).max(axis=0)


def _achieved_blindly(process: DecisionProcess, time_s: float) -> Floats:
    """The values that the blind scheduler achieves from each node, as `Enclosed.achieved`."""
    for count in _BLIND_LEG_COUNTS:
        legs = _equal_legs(process, [time_s], count, _BLIND_TAIL)
        if _work_of(process, count * len(legs[0].step_probabilities)) <= _MOST_BLIND_WORK:
            break
    informed = _Stepper(process)
    values = informed.final_values()
    # Values go back from the end of the mission, and the weights forward from its start.
    weights_by_leg = _choice_weights(process, informed, legs)
    for leg, weights in zip(legs, reversed(weights_by_leg), strict=True):
        # The values at both ends of a leg stand for those within it.
        within = values + informed.cross_knowing_steps(values, leg)
        blind = informed.committed_to(_best_options(process, within, weights))
        blind.choose(values, values[process.critical])
        values = blind.cross_knowing_steps(values, leg)
    return np.asarray(values * _SIGNS + 0.0)


def _blindly_by_squaring(process: DecisionProcess, time_s: float) -> Floats:
    """The values of the blind scheduler, times _SIGNS, with each leg crossed by squaring."""
    affordable = _MOST_BLIND_SQUARING_WORK / exponential_work(process)
    legs = next((count for count in _BLIND_LEG_COUNTS if count <= affordable), 1)
    squarer = Squarer(process, math.inf)
    at_random = squarer.at_random()
    onward, spent_s = passage(squarer.rates_per_s(at_random), np.eye(process.start), time_s / legs)
    probabilities, weights_by_leg = at_random[[0]].toarray()[0], []
    for _ in range(legs):
        reached = (probabilities @ spent_s)[: process.timed_states] @ process.rates_per_s
        weights_by_leg.append(reached[process.start :] + TINY)
        probabilities = probabilities @ onward
    columns = []
    for objective in _OBJECTIVES:
        values, taken = squarer.final_values(objective)
        for weights in reversed(weights_by_leg):
            earlier = squarer.cross(values, taken, objective, time_s / legs)
            for _ in range(_BLIND_ROUNDS):
                before, within = taken, (values + earlier)[:, None]
                taken = _best_options(process, within, weights).ravel()
                if np.array_equal(taken, before):
                    break
                earlier = squarer.cross(values, taken, objective, time_s / legs)
            values = earlier
        columns.append(values)
    return np.column_stack(columns)


def _choice_weights(process: DecisionProcess, stepper: _Stepper, legs: list[_Leg]) -> list[Floats]:
    """How often each choice is reached in each leg, if all choices are made at random."""
    counts = process.option_counts
    choice_nodes = process.start + np.repeat(np.arange(len(counts)), counts)
    at_random = sparse.csr_array(
        (np.repeat(1 / counts, counts), (process.options, choice_nodes)),
        shape=(process.nodes, process.nodes),
    )
    forward = stepper.step.T.tocsr()
    at_leg_end = at_random[:, [process.start]].toarray().ravel()
    weights_by_leg = []
    for leg in legs:
        probabilities, at_least = at_leg_end, leg.at_least
        at_leg_end = leg.step_probabilities[0] * probabilities
        reached = np.zeros(len(counts))
        for steps in range(1, len(at_least)):
            probabilities = forward @ probabilities
            reached += at_least[steps] * probabilities[process.start :]
            probabilities += at_random @ probabilities
            at_leg_end += leg.step_probabilities[steps] * probabilities
        weights_by_leg.append(reached + TINY)
    return weights_by_leg


def _best_options(process: DecisionProcess, values: Floats, weights: Floats) -> Ints:
    """The node that each choice takes in each column: the same option in all of its copies."""
    counts = process.option_counts
    starts = group_starts(process.choice_in_chart)
    taken = np.empty((len(counts), values.shape[1]), process.options.dtype)
    for first, size in zip(starts, group_sizes(starts, len(counts)), strict=True):
        copies = slice(first, first + size)
        options = process.options[process.first_option[copies, None] + np.arange(counts[first])]
        shares = weights[copies] / weights[copies].sum()
        taken[copies] = options[:, np.tensordot(shares, values[options], 1).argmax(axis=0)]
    return taken
