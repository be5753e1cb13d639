"""The highest or lowest chance of reaching the critical state in time, in a uniform CTMDP.

Once every state is left at the same rate E, the number of steps N by time t is Poisson with the
mean Et, whatever is chosen. Backwards over the steps k, with the jump chances P,

    vₖ(timed state) = ∑ P · vₖ₊₁,     vₖ(critical) = P(N ≥ k),     vₖ(choice) = max or min of vₖ.

Assumes that choices may depend on the states and steps so far, idle ones included, but not on the
clock. So the result depends on E, and choices that see the clock can be worse still. Source: Baier,
Hermanns, Katoen and Haverkort, Efficient Computation of Time-Bounded Reachability Probabilities in
Uniform Continuous-Time Markov Decision Processes.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from lambdamu.core.arrays import Floats, Ints, group_sizes
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.parallel import report_progress

# Steps times the cost of one, which is its transitions and an overhead.
_MOST_WORK, _OVERHEAD_TRANSITIONS = 1e11, 20_000
# The chance of more steps than are followed. The next is tried unless the result is far above it.
_TAILS, _FAR_ABOVE = (1e-17, 1e-50, 1e-300), 1e10


@dataclass(frozen=True)
class DecisionProcess:
    """Its nodes are the states in which time passes, then the critical state, then open choices.

    `rates_per_s` leads from each timed state to any node. Choice c may take any of `options` from
    `first_option[c]` up to the next choice's. The first choice is the start.
    """

    rates_per_s: sparse.csr_array
    options: Ints
    first_option: Ints
    # For each state of the transition system in which time passes: its node with all delays fresh.
    node_of_state: Ints

    @property
    def timed_states(self) -> int:
        """The number of states in which time passes."""
        return int(self.rates_per_s.shape[0])

    @property
    def nodes(self) -> int:
        """The number of all nodes."""
        return int(self.rates_per_s.shape[1])

    @property
    def critical(self) -> int:
        """The node of the critical state."""
        return self.timed_states

    @property
    def start(self) -> int:
        """The node of the first choice."""
        return self.critical + 1

    @cached_property
    def uniform_rate_per_s(self) -> float:
        """E: the rate at which every state is left, once idle steps make up the difference."""
        return float(self.rates_per_s.sum(axis=1).max(initial=0))

    def choices(self) -> list[Ints]:
        """The options of each choice."""
        sizes = group_sizes(self.first_option, len(self.options))
        return [self.options[a : a + n] for a, n in zip(self.first_option, sizes, strict=True)]

    def reach(self, time_s: float, worst: bool) -> Floats:
        """From each node, the highest (`worst`) or lowest chance of the critical state in time."""
        mean_steps = self.uniform_rate_per_s * time_s
        for tail in _TAILS:
            # By Chernoff's bound, more steps than these have a chance below `tail`.
            log_tail = math.log(tail)
            steps = math.ceil(mean_steps + math.sqrt(-2 * mean_steps * log_tail) - log_tail)
            values = self._backwards(steps, mean_steps, worst)
            cannot_be_reached = not values[self.start] and steps > self.timed_states
            if values[self.start] > _FAR_ABOVE * tail or not mean_steps or cannot_be_reached:
                break
        return np.minimum(values, 1)

    def _backwards(self, steps: int, mean_steps: float, worst: bool) -> Floats:
        if steps * (self.rates_per_s.nnz + _OVERHEAD_TRANSITIONS) > _MOST_WORK:
            raise NoTrustworthyAnswer(
                f"That time takes {steps:,} steps of the fastest delays, too many for this chart.",
                "Ask for an earlier time, lower --phases, or make very short delays instantaneous.",
            )
        uniform_per_s, pick = self.uniform_rate_per_s or 1, np.maximum if worst else np.minimum
        moving = self.rates_per_s / uniform_per_s
        idling = np.maximum(1 - self.rates_per_s.sum(axis=1) / uniform_per_s, 0)
        timed, choices = slice(self.timed_states), slice(self.start, None)
        values = np.zeros(self.nodes)
        for k in range(steps, -1, -1):
            values[timed] = moving @ values + idling * values[timed]
            values[self.critical] = special.gammainc(k, mean_steps) if k else 1.0
            values[choices] = pick.reduceat(values[self.options], self.first_option)
            report_progress("Solving", 1 - k / steps)
        return values
