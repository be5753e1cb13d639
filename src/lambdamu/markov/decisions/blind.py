"""A scheduler that sees the clock and the chart's state, but not the phases of its delays.

The phases of an Erlang delay are a device of the solver, so a choice that is copied for each phase
must be made alike in all copies. The time is divided into legs. In each leg, every choice takes the
option o that maximises

    ∑ weight(copy) · value(o in that copy),

where the weight is how often that copy is reached if all choices are made at random. The values of
this scheduler are computed exactly, so they can be achieved. A scheduler that also infers the
phases from the history may do better.
"""

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, group_sizes, group_starts
from lambdamu.core.numerics import TINY
from lambdamu.markov.decisions.ctmdp import DecisionProcess
from lambdamu.markov.decisions.worst_case import SIGNS, Leg, Stepper, equal_legs, work_of

# The largest number of legs is used whose work is within the limit.
_NUMBERS_OF_LEGS, _MOST_WORK = (256, 64, 16, 4, 1), 2e8
# The probability of more steps in a leg than are followed.
_TAIL = 1e-40


def achieved_blindly(process: DecisionProcess, time_s: float) -> Floats:
    """The values that the blind scheduler achieves from each node, with `worst_case`'s columns."""
    for count in _NUMBERS_OF_LEGS:
        legs = equal_legs(process, [time_s], count, _TAIL)
        if work_of(process, count * len(legs[0].step_probabilities)) <= _MOST_WORK:
            break
    informed = Stepper(process)
    values = informed.final_values()
    # Values go back from the end of the mission, and the weights forward from its start.
    weights_by_leg = _choice_weights(process, informed, legs)
    for leg, weights in zip(legs, reversed(weights_by_leg), strict=True):
        # The values at both ends of a leg stand for those within it.
        within = values + informed.cross_knowing_steps(values, leg)
        blind = informed.committed_to(_best_options(process, within, weights))
        blind.choose(values, values[process.critical])
        values = blind.cross_knowing_steps(values, leg)
    return np.asarray(values * SIGNS + 0.0)


def _choice_weights(process: DecisionProcess, stepper: Stepper, legs: list[Leg]) -> list[Floats]:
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
    taken = np.empty((len(counts), len(SIGNS)), np.intp)
    for first, size in zip(starts, group_sizes(starts, len(counts)), strict=True):
        copies = slice(first, first + size)
        options = process.options[process.first_option[copies, None] + np.arange(counts[first])]
        shares = weights[copies] / weights[copies].sum()
        taken[copies] = options[:, np.tensordot(shares, values[options], 1).argmax(axis=0)]
    return taken
