"""Long-run shares of time and the mean time to a goal, for any structure of states.

With the steady state ν of the embedded chain and the mean stays m, within each closed class

    share of state i = νᵢmᵢ / ∑ⱼ νⱼmⱼ,

weighted by the chance of ending in that class. The mean time to a goal is ∑ᵢ xᵢmᵢ, with the
expected visits x before it. Assumes finite mean stays, and nothing else of their distributions.
"""

import math
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.elimination import stationary
from lambdamu.markov.chains.structure import absorption
from lambdamu.markov.semi_markov.process import EmbeddedChain

# A shorter mean time between jumps is 0 but for rounding.
_NO_TIME_S = 1e-250


class LongRun(NamedTuple):
    """The share of time in each state, and how often per second it is left."""

    shares: Floats
    exits_per_s: Floats


class FirstPassage(NamedTuple):
    """The chance of ever reaching a goal, and the mean time to it; infinite unless that is sure."""

    chance: float
    mean_s: float


def long_run(chain: EmbeddedChain, initial: Floats) -> LongRun:
    """From the `initial` states."""
    ends, mean_s = absorption(chain.chances, initial), chain.mean_s
    shares, exits_per_s = np.zeros(len(initial)), np.zeros(len(initial))
    for states in ends.structure.closed:
        chance_of_class = ends.arrivals[states].sum()
        if len(states) == 1 and mean_s[states].item() > 0:
            shares[states] = chance_of_class
            continue
        visits = stationary(chain.chances[states][:, states])
        between_jumps_s = visits @ mean_s[states]
        if between_jumps_s < _NO_TIME_S:
            raise InputError(
                "The model can loop for ever without time passing.",
                "Give one transition of the loop a time above 0.",
            )
        exits_per_s[states] = chance_of_class * visits / between_jumps_s
        shares[states] = exits_per_s[states] * mean_s[states]
    return LongRun(np.minimum(shares, 1), exits_per_s)


def first_passage(chain: EmbeddedChain, initial: Floats, goal: Flags) -> FirstPassage:
    """From the `initial` states into any state of `goal`."""
    structure, visits, arrivals = absorption(chain.chances * ~goal[:, None], initial)
    if structure.ends_in(goal):
        return FirstPassage(1.0, float(visits @ chain.mean_s[structure.transient]))
    return FirstPassage(float(arrivals[goal].sum()), math.inf)
