"""A continuous-time Markov decision process, with a critical state that is never left."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Ints, group_sizes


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
    # For each choice: the chart's choice that it is a copy of, for one combination of phases.
    choice_in_chart: Ints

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

    @property
    def shows_phases(self) -> bool:
        """Whether the options of some choice depend on the phases of delays that run on."""
        of_nodes = np.add.reduceat(self.options, self.first_option)
        return bool(((np.diff(self.choice_in_chart) == 0) & (np.diff(of_nodes) != 0)).any())

    def choices(self) -> list[Ints]:
        """The options of each choice."""
        sizes = group_sizes(self.first_option, len(self.options))
        return [self.options[a : a + n] for a, n in zip(self.first_option, sizes, strict=True)]
