"""A labelled transition system with instantaneous and delayed steps, and its minimisation.

The system says in which order things can happen, and nothing about how long they take.
Instantaneous steps go first (maximal progress), so time passes only in states that have none. These
are called timed states.

`minimise` merges the states that behave alike, which gives the quotient under branching
bisimulation. The states are divided into blocks. A step is inert if it is instantaneous, resets
nothing, and remains within its block. A state's signature is the set of (label, resets, block of
the target) of the other steps that it can take after inert ones. Blocks are split by signature
until none splits any more. Assumes that there is no loop of instantaneous steps.

Source: Blom and Orzan, Distributed Branching Bisimulation Reduction of State Spaces.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

# The label of an instantaneous step. Any other label is the number of a delay.
INSTANT = -1
# The number of the initial state.
INITIAL = 0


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


class Quotient(NamedTuple):
    """The minimal system, and the state of it that each original state became."""

    system: TransitionSystem
    block_of: list[int]


def minimise(system: TransitionSystem) -> Quotient:
    """Compute the quotient of `system`. At first only the critical state is set apart."""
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
    return Quotient(TransitionSystem(steps, refined[system.critical]), refined)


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
