"""From a labelled transition system to a continuous-time Markov decision process (CTMDP).

`weave` gives each delay its exponential phases. Each state in which time passes becomes one node
for each combination of the phases of its running delays. A delay keeps its phase from state to
state, unless it is reset or elapses. Where its elapsing can lead to several states, that is an open
choice. Assumes that the delays are independent.

Source: Böde et al., Compositional Dependability Evaluation for STATEMATE.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, group_sizes
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.phases import Phases
from lambdamu.markov.transition_system import TransitionSystem

MOST_TIMED_STATES = 3_000_000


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


class _Layout(NamedTuple):
    """The `size` nodes of one state: one for each combination of phases.

    `strides` says, for each running delay with several phases, how many nodes further on its next
    phase lies.
    """

    size: int
    strides: dict[int, int]


class _Pattern(NamedTuple):
    """All that the transitions of one `delay` out of one state depend on, but the nodes' numbers.

    `ageing` is the set of the delays with several phases that run in the state. `landings` has that
    set, and the set of the delays that are reset, for each state that the elapsing can lead to.
    """

    delay: int
    ageing: int
    landings: tuple[tuple[int, int], ...]


class _Moves(NamedTuple):
    """The transitions of one pattern. `options` is by state, by copy of the choice, by option."""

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
    layout_of = cache(lambda ageing: _layout(ageing, delays))
    all_ageing = sum(1 << label for label, delay in enumerate(delays) if delay.size > 1)
    ageing_in, first_node = [0] * len(system.steps), [-1] * len(system.steps)
    timed_states = 0
    for state in system.timed_states:
        ageing_in[state], first_node[state] = (
            system.running_delays(state) & all_ageing,
            timed_states,
        )
        timed_states += layout_of(ageing_in[state]).size
    if timed_states > most:
        cause = f"With its phases the chart has {timed_states:,} states, over {most:,}."
        raise InputError(cause, "Lower --phases.")
    first_node[system.critical] = timed_states
    # For each pattern: the first node of each state that has it, each followed by its landings'.
    firsts_by_pattern = defaultdict[tuple[int, int, tuple[tuple[int, int], ...]], list[int]](list)
    for state in system.timed_states:
        for delay, ends in system.landings(state).items():
            landings = tuple([(ageing_in[end], resets) for end, resets in ends])
            firsts = [first_node[state], *[first_node[end] for end, _ in ends]]
            firsts_by_pattern[delay, ageing_in[state], landings] += firsts
    start = np.array([[[first_node[end.state] for end in system.first_landings()]]])
    no_nodes = np.zeros(0, np.int32)
    moves = [_Moves(no_nodes, no_nodes, np.zeros(0), start)]
    # So far there are the timed states, the critical state, and the start as the first choice.
    nodes = timed_states + 2
    for key, firsts in firsts_by_pattern.items():
        pattern = _Pattern(*key)
        table = np.array(firsts, np.int32).reshape(-1, 1 + len(pattern.landings))
        moves.append(_moves_of(pattern, table, delays, layout_of, next_choice=nodes))
        nodes += math.prod(moves[-1].options.shape[:2])
    *transitions, tables = zip(*moves, strict=True)
    origins, targets, rates_per_s = map(np.concatenate, transitions)
    choices, copies, options = np.transpose([table.shape for table in tables])
    option_counts = np.repeat(options, choices * copies)
    return DecisionProcess(
        rates_per_s=sparse.csr_array((rates_per_s, (origins, targets)), (timed_states, nodes)),
        options=np.concatenate([table.ravel() for table in tables]),
        first_option=np.cumsum(option_counts) - option_counts,
        node_of_state=np.array(first_node),
        choice_in_chart=np.repeat(np.arange(choices.sum()), np.repeat(copies, choices)),
    )


def _layout(ageing: int, delays: Sequence[PhasedDelay]) -> _Layout:
    """The layout of a state in which the set `ageing` of delays with several phases runs."""
    running = [delay for delay in range(ageing.bit_length()) if ageing >> delay & 1]
    sizes = [delays[delay].size for delay in running]
    return _Layout(math.prod(sizes), {d: math.prod(sizes[i + 1 :]) for i, d in enumerate(running)})


def _moves_of(
    pattern: _Pattern,
    firsts: Ints,
    delays: Sequence[PhasedDelay],
    layout_of: Callable[[int], _Layout],
    next_choice: int,
) -> _Moves:
    """The transitions of a delay from each node of some states: to its next phase, or by elapsing.

    `firsts` has a row for each state with the `pattern`: its first node, and those of its landings.
    If there are several landings, each elapsing leads to a new choice, and these are numbered from
    `next_choice` on.
    """
    delay, (size, strides) = pattern.delay, layout_of(pattern.ageing)
    phase_of = {d: np.arange(size) // stride % delays[d].size for d, stride in strides.items()}
    phase = phase_of.pop(delay, np.zeros(size, int))
    rates_per_s = delays[delay].rates_per_s[phase]
    offsets, next_phase = np.nonzero(rates_per_s)
    elapses = next_phase == delays[delay].size
    phases_kept = {d: phases[offsets[elapses]] for d, phases in phase_of.items()}
    count = int(elapses.sum())
    landed = [_offsets_landed_at(layout_of(a), r, phases_kept, count) for a, r in pattern.landings]
    ends = firsts[:, None, 1:] + np.column_stack(landed)
    origins = firsts[:, :1] + offsets.astype(np.int32)
    targets = origins + ((next_phase - phase[offsets]) * strides.get(delay, 0)).astype(np.int32)
    if len(pattern.landings) > 1:
        targets[:, elapses] = next_choice + np.arange(len(ends) * count).reshape(len(ends), count)
    else:
        targets[:, elapses], ends = ends[:, :, 0], ends[:0]
    rates_per_s = np.tile(rates_per_s[offsets, next_phase], len(firsts))
    return _Moves(origins.ravel(), targets.ravel(), rates_per_s, ends)


def _offsets_landed_at(
    layout: _Layout, resets: int, phase_of: Mapping[int, Ints], count: int
) -> Ints:
    """Which node of a state is entered from each of `count` combinations of phases.

    A delay that keeps running keeps its phase from `phase_of`. Any other starts in its first phase.
    """
    offsets = np.zeros(count, int)
    for delay, stride in layout.strides.items():
        if delay in phase_of and not resets >> delay & 1:
            offsets += phase_of[delay] * stride
    return offsets
