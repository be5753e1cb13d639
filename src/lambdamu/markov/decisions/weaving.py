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
        rates[np.arange(size), np.arange(size) + 1] = rate * (1 - phases.elapsing)
        rates[:, size] = rate * phases.elapsing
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


class _Moves(NamedTuple):
    """One delay's transitions between nodes; and, a row each, the options of its open choices."""

    origins: Ints
    targets: Ints
    rates_per_s: Floats
    options: Ints


def weave(
    system: TransitionSystem, delays: Sequence[PhasedDelay], most: int = MOST_TIMED_STATES
) -> DecisionProcess:
    """The decision process of `system`, whose step labels are positions in `delays`."""
    blocks = _lay_out(system, delays, most)
    timed_states = blocks[system.critical].first
    start = np.array([[blocks[end.state].first for end in system.first_landings()]])
    nowhere = np.zeros(0, np.int32)
    # So far there are the timed states, the critical one, and the start as the first choice.
    moves, nodes = [_Moves(nowhere, nowhere, np.zeros(0), start)], timed_states + 2
    for state, block in blocks.items():
        places = np.arange(block.size)
        phase_of = {d: places // stride % delays[d].size for d, stride in block.strides.items()}
        for delay in block.strides:
            landings = [(blocks[end.state], end) for end in system.landings(state, delay)]
            moves.append(_moves_of(delay, delays, block, phase_of, landings, next_choice=nodes))
            nodes += len(moves[-1].options)
    origins = np.concatenate([own.origins for own in moves])
    targets = np.concatenate([own.targets for own in moves])
    rates_per_s = np.concatenate([own.rates_per_s for own in moves])
    widths = np.concatenate([np.full(len(own.options), own.options.shape[1]) for own in moves])
    node_of_state = np.full(len(system.steps), -1)
    node_of_state[list(blocks)] = [block.first for block in blocks.values()]
    return DecisionProcess(
        rates_per_s=sparse.csr_array((rates_per_s, (origins, targets)), (timed_states, nodes)),
        options=np.concatenate([own.options.ravel() for own in moves]),
        first_option=np.cumsum(widths) - widths,
        node_of_state=node_of_state,
        choice_in_chart=np.repeat(np.arange(len(moves)), [len(own.options) for own in moves]),
    )


def _moves_of(
    delay: int,
    delays: Sequence[PhasedDelay],
    block: _Block,
    phase_of: Mapping[int, Ints],
    landings: Sequence[tuple[_Block, Landing]],
    next_choice: int,
) -> _Moves:
    """From each node of `block`: to the delay's next phase, or on to where its elapsing lands."""
    rates_per_s = delays[delay].rates_per_s[phase_of[delay]]
    places, next_phase = np.nonzero(rates_per_s)
    origins, elapses = block.first + places, next_phase == delays[delay].size
    # A delay of one phase has no age to keep.
    others = {
        d: phase_of[d][places[elapses]] for d in phase_of if d != delay and delays[d].size > 1
    }
    count = int(elapses.sum())
    ends = np.column_stack([_nodes_landed_in(*landing, others, count) for landing in landings])
    is_choice = len(landings) > 1
    targets = np.empty(len(origins), np.int32)
    phases_onward = (next_phase - phase_of[delay][places])[~elapses]
    targets[~elapses] = origins[~elapses] + phases_onward * block.strides[delay]
    targets[elapses] = next_choice + np.arange(count) if is_choice else ends.ravel()
    options = ends if is_choice else np.zeros((0, 0), int)
    return _Moves(origins.astype(np.int32), targets, rates_per_s[places, next_phase], options)


def _lay_out(
    system: TransitionSystem, delays: Sequence[PhasedDelay], most: int
) -> dict[int, _Block]:
    """The block of each timed state, and after them that of the critical state."""
    blocks, nodes = {}, 0
    for state in filter(system.is_timed, range(len(system.steps))):
        running = system.running_delays(state)
        sizes = [delays[delay].size for delay in running]
        strides = {delay: math.prod(sizes[i + 1 :]) for i, delay in enumerate(running)}
        blocks[state] = _Block(nodes, math.prod(sizes), strides)
        nodes += math.prod(sizes)
    if nodes > most:
        raise InputError(
            f"With its phases the chart has {nodes:,} states, over {most:,}.",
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
