"""A scheduler that sees the clock and the chart's state, but not the phases of its delays.

The phases of an Erlang delay are a device of the solver. A choice that is copied for each phase
must therefore be made alike in all copies. The time is cut into legs, and in each leg every choice
takes the option with the best value on average over its copies, weighed by how often they are
reached under random choices. The values of that scheduler are exact, so they can be achieved. One
that also infers the phases from the history may do better.
"""

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, group_sizes, group_starts
from lambdamu.core.numerics import TINY
from lambdamu.markov.decisions.ctmdp import DecisionProcess
from lambdamu.markov.decisions.worst_case import SIGNS, Leg, Stepper, equal_legs, work_of

_NUMBERS_OF_LEGS, _MOST_WORK = (256, 64, 16, 4, 1), 2e8
# The chance of more steps in a leg than are followed.
_TAIL = 1e-40


def achieved_blindly(process: DecisionProcess, time_s: float) -> Floats:
    """The columns of `worst_case` from each node, if no choice can see the phases."""
    for count in _NUMBERS_OF_LEGS:
        legs = equal_legs(process, [time_s], count, _TAIL)
        if work_of(process, count * len(legs[0].chances)) <= _MOST_WORK:
            break
    informed = Stepper(process)
    values = np.zeros((process.nodes, len(SIGNS)))
    informed.choose(values, np.array([1.0, -1.0, 0.0]))
    # Values go back from the end of the mission, and the weights forward from its start.
    for leg, weights in zip(legs, reversed(_reached(process, informed, legs)), strict=True):
        # The values at both ends of a leg stand for those within it.
        within = values + informed.told_the_steps(values, leg)
        blind = informed.committed_to(_best_options(process, within, weights))
        blind.choose(values, values[process.critical])
        values = blind.told_the_steps(values, leg)
    return np.asarray(values * SIGNS + 0.0)


def _reached(process: DecisionProcess, stepper: Stepper, legs: list[Leg]) -> list[Floats]:
    """For each leg, how often each choice is reached in it if all are made at random."""
    widths = group_sizes(process.first_option, len(process.options))
    choice = process.start + np.repeat(np.arange(len(widths)), widths)
    at_random = sparse.csr_array(
        (np.repeat(1 / widths, widths), (process.options, choice)), (process.nodes, process.nodes)
    )
    onward, chances = stepper.step.T.tocsr(), at_random[:, [process.start]].toarray().ravel()
    by_leg = []
    for leg in legs:
        at_its_end, reached = leg.chances[0] * chances, np.zeros(len(widths))
        at_least = np.cumsum(leg.chances[::-1])[::-1]
        for steps in range(1, len(leg.chances)):
            chances = onward @ chances
            reached += at_least[steps] * chances[process.start :]
            chances += at_random @ chances
            at_its_end += leg.chances[steps] * chances
        chances = at_its_end
        by_leg.append(reached + TINY)
    return by_leg


def _best_options(process: DecisionProcess, values: Floats, weights: Floats) -> Ints:
    """For each choice and column, the node that it takes; the same option in all of its copies."""
    widths = group_sizes(process.first_option, len(process.options))
    starts = group_starts(process.choice_in_chart)
    taken = np.empty((len(widths), len(SIGNS)), np.intp)
    for first, size in zip(starts, group_sizes(starts, len(widths)), strict=True):
        copies = slice(first, first + size)
        options = process.options[process.first_option[copies, None] + np.arange(widths[first])]
        shares = weights[copies] / weights[copies].sum()
        taken[copies] = options[:, np.tensordot(shares, values[options], 1).argmax(axis=0)]
    return taken
