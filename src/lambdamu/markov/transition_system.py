"""A labelled transition system, and its quotient under branching bisimulation.

The system says in which order things can happen, and nothing about how long they take.
Instantaneous steps go first (maximal progress), so time passes only in states that have none. These
are called timed states.

`minimise` merges the states that behave alike. The states are divided into blocks. A step is inert
if it is instantaneous, resets nothing, and remains within its block. A state's signature is the set
of (label, resets, block of the target) of the other steps that it can take after inert ones. Blocks
are split by signature until none splits any more. Assumes that there is no loop of instantaneous
steps.

A signature leaves out an exponential delay that resets nothing and can only lead back into the
block. Its elapsing changes nothing, as a rate within a class does not in the lumping of a Markov
chain. So a region that nothing depends on drops out.

The largest part of a block keeps the block's number, so of n states each changes its block at most
log₂ n times. Only the signatures that such a change can reach are computed again. A counter, which
takes a round for each of its values, is thus minimised in linear time.

Sources: Blom and Orzan, Distributed Branching Bisimulation Reduction of State Spaces; for keeping
the largest part, Hopcroft, An n log n Algorithm for Minimizing States in a Finite Automaton.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

# The label of an instantaneous step. Any other label is the number of a delay.
INSTANT = -1
# The number of the initial state.
INITIAL = 0

_Signature = frozenset[tuple[int, int, int]]


class Step(NamedTuple):
    """A step to the state `target`, taken when the delay `label` elapses, or at once if INSTANT.

    `resets` has a bit set for each delay that loses its age in the step.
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


@dataclass(frozen=True)
class TransitionSystem:
    """The sorted `steps` out of each state, and the number of the `critical` state, which has none.

    A state has either only INSTANT steps or only delayed ones. Several steps with the same label
    are an open choice.
    """

    steps: list[tuple[Step, ...]]
    critical: int

    @cached_property
    def instant_states(self) -> list[int]:
        """The states with instantaneous steps, each after those that it leads to.

        Raises a CycleError if such steps form a loop.
        """
        onward = {
            state: [step.target for step in steps]
            for state, steps in enumerate(self.steps)
            if steps and steps[0].label == INSTANT
        }
        return [state for state in TopologicalSorter(onward).static_order() if state in onward]

    @cached_property
    def timed_states(self) -> list[int]:
        """The states in which time passes, in ascending order."""
        return sorted(set(range(len(self.steps))) - {self.critical, *self.instant_states})

    @cached_property
    def has_choice(self) -> bool:
        """Whether the start, or the elapsing of some delay, has more than one landing."""
        by_delay = (ends for state in self.timed_states for ends in self.landings(state).values())
        return len(self.first_landings()) > 1 or any(len(ends) > 1 for ends in by_delay)

    def running_delays(self, state: int) -> int:
        """The delays that run in a timed state, with a bit for each."""
        return sum({1 << step.label for step in self.steps[state]})

    def first_landings(self) -> list[Landing]:
        """The possible landings from the initial state, before any time has passed."""
        return self._landings_from.get(INITIAL, [Landing(INITIAL, 0)])

    def landings(self, state: int) -> dict[int, list[Landing]]:
        """For each delay that runs in a timed state, the possible landings after it has elapsed."""
        return self._landings_by_label(state, self._landings_from)

    @cached_property
    def _landings_from(self) -> dict[int, list[Landing]]:
        """The landings that each of the `instant_states` leads to."""
        landings: dict[int, list[Landing]] = {}
        for state in self.instant_states:
            landings[state] = self._landings_by_label(state, landings)[INSTANT]
        return landings

    def _landings_by_label(
        self, state: int, landings_from: Mapping[int, list[Landing]]
    ) -> dict[int, list[Landing]]:
        """The landings after the steps from `state`, with the resets of the whole way collected."""
        by_label: dict[int, list[Landing]] = {}
        for label, resets, target in self.steps[state]:
            ends = by_label.setdefault(label, [])
            for end, later_resets in landings_from.get(target) or [Landing(target, 0)]:
                # In the critical state no delay matters any more.
                ends.append(Landing(end, 0 if end == self.critical else resets | later_resets))
        return {label: sorted(set(ends)) if ends[1:] else ends for label, ends in by_label.items()}


def minimise(system: TransitionSystem, ageing: int) -> tuple[TransitionSystem, list[int]]:
    """The minimal system, and the state of it that each state of `system` became.

    `ageing` is the set of the delays that are not exponential.
    """
    partition = _Partition(system, ageing)
    stale: Collection[int] = range(len(system.steps))
    while stale:
        stale = partition.affected_by(partition.split(stale))
    # The blocks are numbered in the order of their first states, so the initial state stays first.
    number = {block: i for i, block in enumerate(dict.fromkeys(partition.block_of))}
    block_of = [number[block] for block in partition.block_of]
    # All states of a block have one signature. The first in order has no inert step, so it needs
    # no other state's.
    first_states = {block_of[s]: s for s in reversed(partition.in_order(range(len(block_of))))}
    steps = [
        tuple(sorted(Step(a, resets, number[to]) for a, resets, to in partition.signature(state)))
        for _, state in sorted(first_states.items())
    ]
    return TransitionSystem(steps, block_of[system.critical]), block_of


class _Partition:
    """The blocks of a system's states. At first only the critical state is set apart."""

    def __init__(self, system: TransitionSystem, ageing: int) -> None:
        self._ageing = ageing
        self._steps, states = system.steps, range(len(system.steps))
        self.block_of = [int(state == system.critical) for state in states]
        self._members = [set(states) - {system.critical}, {system.critical}]
        self._signatures: list[_Signature] = [frozenset()] * len(states)
        self._rank = [0] * len(states)
        for rank, state in enumerate(system.instant_states, 1):
            self._rank[state] = rank
        self._predecessors: list[list[int]] = [[] for _ in states]
        for state, steps in enumerate(system.steps):
            for step in steps:
                self._predecessors[step.target].append(state)

    def in_order(self, states: Iterable[int]) -> list[int]:
        """The `states`, each after those that it reaches instantly."""
        return sorted(states, key=self._rank.__getitem__)

    def split(self, stale: Iterable[int]) -> list[int]:
        """Renew the signatures of the `stale` states, and split their blocks by signature.

        Returns the states that are now in another block.
        """
        changed: dict[int, dict[_Signature, set[int]]] = {}
        # A block of one state cannot split, and no other signature includes that of its state.
        for state in self.in_order(s for s in stale if len(self._members[self.block_of[s]]) > 1):
            if (signature := self.signature(state)) != self._signatures[state]:
                self._signatures[state] = signature
                changed.setdefault(self.block_of[state], {}).setdefault(signature, set()).add(state)
        moved: list[int] = []
        for block, by_signature in changed.items():
            unchanged = self._members[block]
            for part in by_signature.values():
                unchanged -= part
            *smaller, self._members[block] = sorted([*by_signature.values(), unchanged], key=len)
            for part in filter(None, smaller):
                for state in part:
                    self.block_of[state] = len(self._members)
                self._members.append(part)
                moved += part
        return moved

    def affected_by(self, moved: Collection[int]) -> set[int]:
        """The states whose signatures may have changed, now that the `moved` have new blocks."""
        affected = set(moved).union(*(self._predecessors[state] for state in moved))
        pending = list(affected)
        # The list grows while it is walked, by the states that may have an inert step into it.
        for state in pending:
            for earlier in self._predecessors[state]:
                may_be_inert = (
                    self._rank[earlier] and self.block_of[earlier] == self.block_of[state]
                )
                if may_be_inert and earlier not in affected:
                    affected.add(earlier)
                    pending.append(earlier)
        return affected

    def signature(self, state: int) -> _Signature:
        """The signature of `state`. An inert step contributes the signature of its target."""
        block_of, signature = self.block_of, set[tuple[int, int, int]]()
        block, idle = block_of[state], []
        for label, resets, target in self._steps[state]:
            if resets or block_of[target] != block:
                signature.add((label, resets, block_of[target]))
            elif label == INSTANT:
                signature |= self._signatures[target]
            else:
                idle.append(label)
        if idle:
            # A step that changes nothing still counts if it is one option of a choice.
            acting = {label for label, _, _ in signature}
            signature.update((a, 0, block) for a in idle if a in acting or self._ageing >> a & 1)
        return frozenset(signature)
