"""Components that run side by side and read each other's state."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.core.expressions import Expression, StateColumn, parse
from lambdamu.markov.components.component import Component, qualified

# The states of some components, by their positions, in many situations at once.
ComponentStates = Mapping[int, Ints]
# Marks the states that nothing leaves.
Stop = Callable[[ComponentStates], Flags]

NEVER_DOWN = parse("0")


class Summary(NamedTuple):
    """A subsystem that is present only through its `parts`: `table` gives its state from theirs."""

    states: Sequence[str]
    parts: Sequence[str]
    table: Ints


@dataclass(frozen=True, eq=False)
class Product:
    """`loss` is a sum of terms, each with a factor. With `step_s`, time passes in steps."""

    components: Sequence[Component]
    down: Expression
    loss: Sequence[tuple[float, Expression]]
    values: Mapping[str, Any]
    step_s: float | None = None
    summaries: Mapping[str, Summary] = field(default_factory=dict)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each component's position."""
        return {component.name: i for i, component in enumerate(self.components)}

    @property
    def state_names(self) -> list[str]:
        """'camera.lost' for each state of each component."""
        return [qualified(c.name, state) for c in self.components for state in c.states]

    @property
    def has_down(self) -> bool:
        """Whether the model says when it is down."""
        return self.down is not NEVER_DOWN

    @property
    def rates_vary(self) -> bool:
        """Whether any rate depends on time."""
        return any(component.rates_vary for component in self.components)

    def deciding(self, names: Sequence[str]) -> set[int]:
        """The components that decide `names`, and those that they depend on in turn."""
        # If `names` read none, any component gives a chain its states.
        members = self.read_by(names) or {0}
        while (more := members.union(*map(self.read_by_guards, members))) != members:
            members = more
        return members

    def read_by(self, names: Sequence[str]) -> set[int]:
        """The components that decide `names`."""
        parts = (self.read_by(self.summaries[n].parts) for n in names if n in self.summaries)
        return {self.index[name] for name in names if name in self.index}.union(*parts)

    def read_by_guards(self, component: int) -> set[int]:
        """The components that a component's guards look at."""
        guards = (timer.guard for timer in self.components[component].timers if timer.guard)
        return self.read_by([name for guard in guards for name in guard.names])

    def keeping_time(self, members: Iterable[int], turns: float) -> list[int]:
        """Those with a rhythm of their own. A guard that holds at the start may be no hold-up."""

        def holds(guard: Expression) -> bool:
            return bool(self.evaluate(guard, self._likeliest_start).all())

        return [c for c in members if self.components[c].keeps_time(turns, holds)]

    @cached_property
    def _likeliest_start(self) -> ComponentStates:
        return {c: own.initial.argmax(0, keepdims=True) for c, own in enumerate(self.components)}

    def states_in(self, phases: Ints, members: Sequence[int]) -> ComponentStates:
        """From rows of the `members`' phases to their states."""
        return {c: self.components[c].state_of_phase[phases[:, k]] for k, c in enumerate(members)}

    def column(self, name: str, states: ComponentStates) -> StateColumn:
        """The state of a component or subsystem."""
        if name in self.index:
            position = self.index[name]
            return StateColumn(name, states[position], self.components[position].states)
        summary = self.summaries[name]
        of_parts = tuple(self.column(part, states).codes for part in summary.parts)
        return StateColumn(name, summary.table[of_parts], summary.states)

    def evaluate(self, expression: Expression, states: ComponentStates) -> Floats:
        """`expression` in `states`, which need only broadcast."""
        operands = {
            name: self.values[name] if name in self.values else self.column(name, states)
            for name in expression.names
        }
        values = expression.evaluate(operands)
        if not np.isfinite(values).all():
            raise without_value(expression.text)
        return values

    def is_down(self, states: ComponentStates) -> Flags:
        """Which of `states` are down."""
        return np.broadcast_to(self.evaluate(self.down, states) != 0, _shape_of(states))

    def losses(self, states: ComponentStates) -> Floats:
        """The loss in each of `states`."""
        terms = (factor * self.evaluate(term, states) for factor, term in self.loss)
        return sum(terms, np.zeros(_shape_of(states)))


def without_value(expression: str) -> InputError:
    """The refusal of an expression that is not finite everywhere."""
    return InputError(f"{expression} has no value in some states.", "Avoid dividing by 0.")


def _shape_of(states: ComponentStates) -> tuple[int, ...]:
    return next(iter(states.values())).shape
