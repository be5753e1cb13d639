"""A labelled transition system with instantaneous and delayed steps, and its minimisation."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

INSTANT = -1


class Step(NamedTuple):
    """Taken when the delay `label` elapses, or at once. `resets` has a bit for each delay that it
    sends back to its first phase."""

    label: int
    resets: int
    target: int


@dataclass(frozen=True)
class TransitionSystem:
    """State 0 is initial. A state has only INSTANT steps or only delayed ones, and `critical` none.

    Several steps with one label are an open choice.
    """

    steps: list[tuple[Step, ...]]
    critical: int

    @cached_property
    def order(self) -> list[int]:
        """Each state after those that it reaches in an instant. Raises CycleError for a loop."""
        onward = {
            s: [t for label, _, t in own if label == INSTANT] for s, own in enumerate(self.steps)
        }
        return list(TopologicalSorter(onward).static_order())

    @cached_property
    def settles_in(self) -> list[frozenset[tuple[int, int]]]:
        """For each state, where time can next pass, and what is reset on the way."""
        found = [frozenset({(state, 0)}) for state in range(len(self.steps))]
        for state in self.order:
            if self.steps[state] and self.steps[state][0].label == INSTANT:
                found[state] = self._onward(self.steps[state], found)
        return found

    def is_timed(self, state: int) -> bool:
        """Whether time passes in `state`."""
        return state != self.critical and all(s.label != INSTANT for s in self.steps[state][:1])

    def outcomes(self, state: int, label: int) -> list[tuple[int, int]]:
        """Where time can next pass after the delay `label`, and what is reset on the way."""
        own = tuple(step for step in self.steps[state] if step.label == label)
        return sorted(self._onward(own, self.settles_in))

    def _onward(
        self, steps: tuple[Step, ...], known: list[frozenset[tuple[int, int]]]
    ) -> frozenset[tuple[int, int]]:
        return frozenset(
            (end, 0 if end == self.critical else resets | more)
            for _, resets, target in steps
            for end, more in known[target]
        )


def minimise(system: TransitionSystem) -> tuple[TransitionSystem, list[int]]:
    """The quotient under branching bisimulation, and each state's block.

    By signature refinement (Blom and Orzan): a state's signature is what it can do after any
    instantaneous steps that reset nothing and stay within its block.
    """
    size = len(system.steps)
    block, count = [int(state == system.critical) for state in range(size)], 0
    while True:
        signatures: list[frozenset[Step]] = [frozenset()] * size
        for state in system.order:
            own: set[Step] = set()
            for label, resets, target in system.steps[state]:
                inert = label == INSTANT and not resets and block[target] == block[state]
                own |= signatures[target] if inert else {Step(label, resets, block[target])}
            signatures[state] = frozenset(own)
        numbers: dict[tuple[int, frozenset[Step]], int] = {}
        refined = [
            numbers.setdefault(key, len(numbers)) for key in zip(block, signatures, strict=True)
        ]
        if len(numbers) == count:
            renamed = dict(zip(block, refined, strict=True))
            steps = [
                tuple(sorted(s._replace(target=renamed[s.target]) for s in own))
                for _, own in numbers
            ]
            return TransitionSystem(steps, refined[system.critical]), refined
        block, count = refined, len(numbers)
