"""Weaving phase-type delays into a transition system, which makes it a CTMDP.

Each state in which time passes becomes one state for each combination of the phases of its running
delays. A delay keeps its phase from state to state unless it is reset or elapses. Where its
elapsing can land in several states, that is an open choice. Assumes independent delays.

Source: Böde et al., Compositional Dependability Evaluation for STATEMATE.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.phase_type import Phases
from lambdamu.markov.decisions.ctmdp import DecisionProcess
from lambdamu.markov.decisions.transition_system import Landing, TransitionSystem

MOST_TIMED_STATES = 3_000_000


class PhasedDelay(NamedTuple):
    """The rates between phases, and in a last column those of elapsing. It begins in phase 0."""

    rates_per_s: Floats

    @classmethod
    def of(cls, phases: Phases) -> "PhasedDelay":
        """`phases`, with one first phase in front if there are several to begin in."""
        size, rate = len(phases.start), phases.rate_per_s
        rates = np.zeros((size, size + 1))
        rates[np.arange(size), np.where(phases.last, size, np.arange(size) + 1)] = rate
        if np.count_nonzero(phases.start) == 1:
            return cls(rates)
        # A stage of rate r is one of a higher rate R, and with chance 1 - r/R another of rate r.
        from_first = phases.start @ rates + np.append(phases.start * (rate.max() - rate), 0)
        into_first = np.zeros(size + 1)
        return cls(np.column_stack([into_first, np.vstack([from_first, rates])]))

    @property
    def size(self) -> int:
        """The number of its phases, which is also the column of elapsing."""
        return len(self.rates_per_s)


class _Block(NamedTuple):
    """The nodes of one state: `size` of them from `first` on, counting through its delays' phases.

    `strides` has, for each running delay, how many nodes further its next phase lies.
    """

    first: int
    size: int
    strides: dict[int, int]


def weave(system: TransitionSystem, delays: Sequence[PhasedDelay]) -> DecisionProcess:
    """The decision process of `system`, whose step labels are positions in `delays`."""
    blocks = _lay_out(system, delays)
    timed_states = blocks[system.critical].first
    first_choice = timed_states + 1
    # Each table of options has a row for each choice. The first choice is the start.
    options = [np.array([[blocks[end.state].first for end in system.first_landings()]])]
    choices = 1
    origins, targets, rates_per_s = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0)]
    for state, block in blocks.items():
        phase_of = {
            d: np.arange(block.size) // s % delays[d].size for d, s in block.strides.items()
        }
        for delay, stride in block.strides.items():
            rates = delays[delay].rates_per_s[phase_of[delay]]
            nodes, next_phase = np.nonzero(rates)
            reached = block.first + nodes + (next_phase - phase_of[delay][nodes]) * stride
            elapses = next_phase == delays[delay].size
            others = {d: phases[nodes[elapses]] for d, phases in phase_of.items() if d != delay}
            ends = [
                _nodes_landed_in(blocks[end.state], end, others, int(elapses.sum()))
                for end in system.landings(state, delay)
            ]
            if len(ends) == 1:
                (reached[elapses],) = ends
            else:
                options.append(np.column_stack(ends))
                reached[elapses] = first_choice + choices + np.arange(elapses.sum())
                choices += int(elapses.sum())
            origins.append((block.first + nodes).astype(np.int32))
            targets.append(reached.astype(np.int32))
            rates_per_s.append(rates[nodes, next_phase])
    where = (np.concatenate(origins), np.concatenate(targets))
    widths = np.concatenate([np.full(*table.shape) for table in options])
    node_of_state = np.full(len(system.steps), -1)
    node_of_state[list(blocks)] = [block.first for block in blocks.values()]
    return DecisionProcess(
        sparse.csr_array(
            (np.concatenate(rates_per_s), where), (timed_states, first_choice + choices)
        ),
        options=np.concatenate([table.ravel() for table in options]),
        first_option=np.cumsum(widths) - widths,
        node_of_state=node_of_state,
    )


def _lay_out(system: TransitionSystem, delays: Sequence[PhasedDelay]) -> dict[int, _Block]:
    """The block of each timed state, and after them that of the critical state."""
    blocks, nodes = {}, 0
    for state in filter(system.is_timed, range(len(system.steps))):
        running = system.running_delays(state)
        sizes = [delays[delay].size for delay in running]
        strides = {delay: math.prod(sizes[i + 1 :]) for i, delay in enumerate(running)}
        blocks[state] = _Block(nodes, math.prod(sizes), strides)
        nodes += math.prod(sizes)
    if nodes > MOST_TIMED_STATES:
        raise InputError(
            f"With its phases the chart has {nodes:,} states, over {MOST_TIMED_STATES:,}.",
            "Lower --phases.",
        )
    return blocks | {system.critical: _Block(nodes, 1, {})}


def _nodes_landed_in(
    block: _Block, landing: Landing, phase_of: Mapping[int, Ints], count: int
) -> Ints:
    """For `count` combinations of the other delays' phases: those that run on keep theirs."""
    nodes = np.full(count, block.first)
    for delay, stride in block.strides.items():
        if delay in phase_of and not landing.is_reset(delay):
            nodes += phase_of[delay] * stride
    return nodes
