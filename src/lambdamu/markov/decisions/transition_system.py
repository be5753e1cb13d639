"""A labelled transition system with instantaneous and delayed steps.

It says in which order things can happen, and nothing of how long they take. Instantaneous steps go
first (maximal progress), so time passes only in states that have none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

INSTANT = -1
INITIAL = 0


class Step(NamedTuple):
    """Taken when the delay `label` elapses, or at once if that is INSTANT.

    `resets` has a bit for each delay that the step sends back to its first phase.
    """

    label: int
    resets: int
    target: int


class Landing(NamedTuple):
    """A `state` in which time can next pass, and the bits of all that is reset on the way."""

    state: int
    resets: int

    def is_reset(self, delay: int) -> bool:
        """Whether `delay` begins afresh there."""
        return bool(self.resets >> delay & 1)


@dataclass(frozen=True)
class TransitionSystem:
    """A state has only INSTANT steps or only delayed ones, and `critical` has none.

    Several steps with one label are an open choice.
    """

    steps: list[tuple[Step, ...]]
    critical: int

    @cached_property
    def order(self) -> list[int]:
        """Each state after those that it reaches in an instant. Raises CycleError for a loop."""
        onward = {
            state: [step.target for step in own if step.label == INSTANT]
            for state, own in enumerate(self.steps)
        }
        return list(TopologicalSorter(onward).static_order())

    def is_timed(self, state: int) -> bool:
        """Whether time passes in `state`."""
        return state != self.critical and not self._is_instant(state)

    def running_delays(self, state: int) -> list[int]:
        """The delays that run in a timed state."""
        return sorted({step.label for step in self.steps[state]})

    def first_landings(self) -> list[Landing]:
        """Where time can first pass."""
        return sorted(self._landings_from[INITIAL])

    def landings(self, state: int, delay: int) -> list[Landing]:
        """Where time can next pass after `delay` has elapsed in `state`."""
        own = [step for step in self.steps[state] if step.label == delay]
        return sorted(self._after(own, self._landings_from))

    def _is_instant(self, state: int) -> bool:
        return any(step.label == INSTANT for step in self.steps[state])

    @cached_property
    def _landings_from(self) -> list[frozenset[Landing]]:
        landings = [frozenset({Landing(state, 0)}) for state in range(len(self.steps))]
        for state in filter(self._is_instant, self.order):
            landings[state] = self._after(self.steps[state], landings)
        return landings

    def _after(
        self, steps: Sequence[Step], landings_from: Sequence[frozenset[Landing]]
    ) -> frozenset[Landing]:
        # In the critical state no delay matters any more.
        return frozenset(
            Landing(end, 0 if end == self.critical else step.resets | later_resets)
            for step in steps
            for end, later_resets in landings_from[step.target]
        )
