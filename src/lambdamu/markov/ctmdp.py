"""From a labelled transition system to a continuous-time Markov decision process (CTMDP).

The transition system says in which order things can happen, and nothing about how long they take.
Instantaneous steps go first (maximal progress), so time passes only in states that have none. These
are called timed states.

`minimise` merges the states that behave alike, which gives the quotient under branching
bisimulation. The states are divided into blocks. A step is inert if it is instantaneous, resets
nothing, and remains within its block. A state's signature is the set of (label, resets, block of
the target) of the other steps that it can take after inert ones. Blocks are split by signature
until none splits any more. Assumes that there is no loop of instantaneous steps.

`weave` gives each delay its exponential phases. Each state in which time passes becomes one node
for each combination of the phases of its running delays. A delay keeps its phase from state to
state, unless it is reset or elapses. Where its elapsing can lead to several states, that is an open
choice. Assumes that the delays are independent.

Sources: Blom and Orzan, Distributed Branching Bisimulation Reduction of State Spaces; Böde et al.,
Compositional Dependability Evaluation for STATEMATE.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, group_sizes
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.phases import Phases

# The label of an instantaneous step. Any other label is the number of a delay.
INSTANT = -1
# The number of the initial state.
INITIAL = 0

MOST_TIMED_STATES = 3_000_000


class Step(NamedTuple):
    """A step to the state `target`, taken when the delay `label` elapses, or at once if INSTANT.

    `resets` has a bit set for each delay that the step sends back to its first phase.
    """

    label: int
    resets: int
    target: int


class Landing(NamedTuple):
    """The timed or critical `state` at which a series of steps ends.

    `resets` has a bit set for each delay that any of those steps resets.
    """

    state: int
    resets: int

    def is_reset(self, delay: int) -> bool:
        """Whether `delay` starts again from its first phase in this landing."""
        return bool(self.resets >> delay & 1)


@dataclass(frozen=True)
class TransitionSystem:
    """The `steps` out of each state, and the number of the `critical` state, which has none.

    A state has either only INSTANT steps or only delayed ones. Several steps with the same label
    are an open choice.
    """

    steps: list[tuple[Step, ...]]
    critical: int

    @cached_property
    def order(self) -> list[int]:
        """The states, each after those that it reaches instantly. Raises CycleError for a loop."""
        onward = {
            state: [step.target for step in steps if step.label == INSTANT]
            for state, steps in enumerate(self.steps)
        }
        return list(TopologicalSorter(onward).static_order())

    def is_timed(self, state: int) -> bool:
        """Whether time passes in `state`."""
        return state != self.critical and not self._is_instant(state)

    def running_delays(self, state: int) -> list[int]:
        """The delays that run in a timed state."""
        return sorted({step.label for step in self.steps[state]})

    def first_landings(self) -> list[Landing]:
        """The possible landings from the initial state, before any time has passed."""
        return sorted(self._landings_from[INITIAL])

    def landings(self, state: int, delay: int) -> list[Landing]:
        """The possible landings after `delay` has elapsed in `state`."""
        steps = [step for step in self.steps[state] if step.label == delay]
        return sorted(self._landings_after(steps, self._landings_from))

    def _is_instant(self, state: int) -> bool:
        return any(step.label == INSTANT for step in self.steps[state])

    @cached_property
    def _landings_from(self) -> list[frozenset[Landing]]:
        """The landings that each state's instantaneous steps lead to, or else the state itself."""
        landings = [frozenset({Landing(state, 0)}) for state in range(len(self.steps))]
        for state in filter(self._is_instant, self.order):
            landings[state] = self._landings_after(self.steps[state], landings)
        return landings

    def _landings_after(
        self, steps: Sequence[Step], landings_from: Sequence[frozenset[Landing]]
    ) -> frozenset[Landing]:
        """The landings after any of `steps`, with the resets of the whole way collected."""
        # In the critical state no delay matters any more.
        return frozenset(
            Landing(end, 0 if end == self.critical else step.resets | later_resets)
            for step in steps
            for end, later_resets in landings_from[step.target]
        )


def minimise(system: TransitionSystem) -> tuple[TransitionSystem, list[int]]:
    """The minimal system, and the state of it that each state of `system` became."""
    # At first only the critical state is set apart.
    block_of = [int(state == system.critical) for state in range(len(system.steps))]
    blocks = 0
    while True:
        keys = zip(block_of, _signatures(system, block_of), strict=True)
        block_by_key: dict[tuple[int, frozenset[Step]], int] = {}
        refined = [block_by_key.setdefault(key, len(block_by_key)) for key in keys]
        if len(block_by_key) == blocks:
            break
        block_of, blocks = refined, len(block_by_key)
    # The last round split no block, but may have numbered them differently.
    renamed = dict(zip(block_of, refined, strict=True))
    steps = [
        tuple(sorted(step._replace(target=renamed[step.target]) for step in signature))
        for _, signature in block_by_key
    ]
    return TransitionSystem(steps, refined[system.critical]), refined


def _signatures(system: TransitionSystem, block_of: Sequence[int]) -> list[frozenset[Step]]:
    """The signature of each state. An inert step contributes the signature of its target."""
    signatures: list[frozenset[Step]] = [frozenset()] * len(system.steps)
    for state in system.order:
        signature: set[Step] = set()
        for label, resets, target in system.steps[state]:
            is_inert = label == INSTANT and not resets and block_of[target] == block_of[state]
            signature |= signatures[target] if is_inert else {Step(label, resets, block_of[target])}
        signatures[state] = frozenset(signature)
    return signatures


@dataclass(frozen=True)
class DecisionProcess:
    """A CTMDP with one critical state, which is never left.

    Its nodes are numbered in this order: the timed states, in which time passes; the critical
    state; and the open choices, which take no time. The first choice is the start.

    Attributes
    ----------
    rates_per_s
        The rates from each timed state to any node.
    options, first_option
        Choice c may go to any node in `options[first_option[c]:first_option[c + 1]]`.
    node_of_state
        For each timed state of the transition system, its node with all delays in their first
        phase.
    choice_in_chart
        For each choice, the chart's choice that it is a copy of. There is one copy for each
        combination of phases.
    """

    rates_per_s: sparse.csr_array
    options: Ints
    first_option: Ints
    node_of_state: Ints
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
        """The fastest rate E of leaving a state. Uniformisation adds idle steps to slower ones."""
        return float(self.rates_per_s.sum(axis=1).max(initial=0))

    @property
    def shows_phases(self) -> bool:
        """Whether the options of some choice depend on the phases of delays that keep running."""
        option_sums = np.add.reduceat(self.options, self.first_option)
        is_copy_of_previous = np.diff(self.choice_in_chart) == 0
        return bool((is_copy_of_previous & (np.diff(option_sums) != 0)).any())

    @cached_property
    def option_counts(self) -> Ints:
        """The number of options of each choice."""
        return group_sizes(self.first_option, len(self.options))

    def choices(self) -> list[Ints]:
        """The options of each choice, as nodes."""
        return [*np.split(self.options, self.first_option[1:])]


class PhasedDelay(NamedTuple):
    """A delay as a matrix of the rates between its phases, with a last column for elapsing.

    Unlike `Phases`, it always starts in phase 0, so that a reset leads to a single node.
    """

    rates_per_s: Floats

    @classmethod
    def of(cls, phases: Phases) -> "PhasedDelay":
        """Convert `phases`. If they can start in several phases, add a new first phase in front."""
        size, rate = len(phases.start), phases.rate_per_s
        rates = np.zeros((size, size + 1))
        rates[np.arange(size), np.arange(size) + 1] = rate * (1 - phases.elapsing)
        rates[:, size] = rate * phases.elapsing
        if np.count_nonzero(phases.start) == 1:
            return cls(rates)
        # The new phase has the highest rate R. That changes no distribution, since a phase of rate
        # r equals one of rate R that is followed, with probability 1 − r/R, by one of rate r.
        from_first = phases.start @ rates + np.append(phases.start * (rate.max() - rate), 0)
        into_first = np.zeros(size + 1)
        return cls(np.column_stack([into_first, np.vstack([from_first, rates])]))

    @property
    def size(self) -> int:
        """The number of phases, which is also the index of the column for elapsing."""
        return len(self.rates_per_s)


class _Block(NamedTuple):
    """The `size` nodes of one state, from `first` on: one for each combination of phases.

    `strides` says, for each running delay, how many nodes further on its next phase lies.
    """

    first: int
    size: int
    strides: dict[int, int]


class _Moves(NamedTuple):
    """The transitions that one delay makes from one block, with a row of `options` per choice."""

    origins: Ints
    targets: Ints
    rates_per_s: Floats
    options: Ints


def weave(
    system: TransitionSystem, delays: Sequence[PhasedDelay], most: int = MOST_TIMED_STATES
) -> DecisionProcess:
    """Build the decision process of `system`, whose step labels are positions in `delays`.

    Raises an InputError if it would have more than `most` timed states.
    """
    blocks = _lay_out(system, delays, most)
    timed_states = blocks[system.critical].first
    start = np.array([[blocks[end.state].first for end in system.first_landings()]])
    no_nodes = np.zeros(0, np.int32)
    moves = [_Moves(no_nodes, no_nodes, np.zeros(0), start)]
    # So far there are the timed states, the critical state, and the start as the first choice.
    nodes = timed_states + 2
    for state, block in blocks.items():
        offsets = np.arange(block.size)
        phase_of = {d: offsets // stride % delays[d].size for d, stride in block.strides.items()}
        for delay in block.strides:
            landings = [(blocks[end.state], end) for end in system.landings(state, delay)]
            moves.append(_moves_of(delay, delays, block, phase_of, landings, next_choice=nodes))
            nodes += len(moves[-1].options)
    # Each of the `tables` has the options of all copies of one of the chart's choices.
    *transitions, tables = zip(*moves, strict=True)
    origins, targets, rates_per_s = map(np.concatenate, transitions)
    option_counts = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
    node_of_state = np.full(len(system.steps), -1)
    node_of_state[list(blocks)] = [block.first for block in blocks.values()]
    return DecisionProcess(
        rates_per_s=sparse.csr_array((rates_per_s, (origins, targets)), (timed_states, nodes)),
        options=np.concatenate([table.ravel() for table in tables]),
        first_option=np.cumsum(option_counts) - option_counts,
        node_of_state=node_of_state,
        choice_in_chart=np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
    )


def _moves_of(
    delay: int,
    delays: Sequence[PhasedDelay],
    block: _Block,
    phase_of: Mapping[int, Ints],
    landings: Sequence[tuple[_Block, Landing]],
    next_choice: int,
) -> _Moves:
    """The transitions of `delay` from each node of `block`: to its next phase, or by elapsing.

    `phase_of` has each running delay's phase in each node. If there are several `landings`, each
    elapsing leads to a new choice, and these are numbered from `next_choice` on.
    """
    rates_per_s = delays[delay].rates_per_s[phase_of[delay]]
    offsets, next_phase = np.nonzero(rates_per_s)
    origins, elapses = block.first + offsets, next_phase == delays[delay].size
    # A delay of one phase has no age to keep.
    ageing = [d for d in phase_of if d != delay and delays[d].size > 1]
    phases_kept = {d: phase_of[d][offsets[elapses]] for d in ageing}
    count = int(elapses.sum())
    ends = np.column_stack([_nodes_landed_in(*end, phases_kept, count) for end in landings])
    is_choice = len(landings) > 1
    targets = np.empty(len(origins), np.int32)
    phases_onward = (next_phase - phase_of[delay][offsets])[~elapses]
    targets[~elapses] = origins[~elapses] + phases_onward * block.strides[delay]
    targets[elapses] = next_choice + np.arange(count) if is_choice else ends.ravel()
    options = ends if is_choice else np.zeros((0, 0), int)
    return _Moves(origins.astype(np.int32), targets, rates_per_s[offsets, next_phase], options)


def _lay_out(
    system: TransitionSystem, delays: Sequence[PhasedDelay], most: int
) -> dict[int, _Block]:
    """Assign a block of nodes to each timed state, and after them one to the critical state."""
    blocks, nodes = {}, 0
    for state in filter(system.is_timed, range(len(system.steps))):
        running = system.running_delays(state)
        sizes = [delays[delay].size for delay in running]
        strides = {delay: math.prod(sizes[i + 1 :]) for i, delay in enumerate(running)}
        blocks[state] = _Block(nodes, math.prod(sizes), strides)
        nodes += math.prod(sizes)
    if nodes > most:
        cause = f"With its phases the chart has {nodes:,} states, over {most:,}."
        raise InputError(cause, "Lower --phases.")
    return blocks | {system.critical: _Block(nodes, 1, {})}


def _nodes_landed_in(
    block: _Block, landing: Landing, phase_of: Mapping[int, Ints], count: int
) -> Ints:
    """The node of `block` that is entered from each of `count` combinations of phases.

    A delay that keeps running keeps its phase from `phase_of`. Any other starts in its first phase.
    """
    nodes = np.full(count, block.first)
    for delay, stride in block.strides.items():
        if delay in phase_of and not landing.is_reset(delay):
            nodes += phase_of[delay] * stride
    return nodes
