"""A configuration of a statechart as one integer, and the chart's expressions as functions of it.

A configuration is the whole state of a chart, apart from the ages of its delays. From the lowest
bit up, it has

    a bit for each delay, in the order of the file, which is set while an event has it started;
    the bit `waiting`, set if the inputs were chosen so that no instantaneous transition is enabled;
    a bit for each state, which is set while the state is active;
    a field for each relevant variable, with the position of its value among its values;
    such a field for each input, which is only filled while a step is being worked out.

So a set of delays is an integer too, and a mask selects all that an expression or a transition
reads.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from lambdamu.core.errors import InputError, LambdamuError, listed
from lambdamu.core.expressions import Expression
from lambdamu.core.expressions.scalars import Variable, scalar_function
from lambdamu.models.statecharts.chart import Arrow, Chart, Value

Configuration = int
# Stands for all critical configurations. No state is active in it, not even the root.
CRITICAL: Configuration = 0
_MOST_NAMES_DESCRIBED = 40


class Field(NamedTuple):
    """The bits `mask` of a configuration, from bit `shift` up, that select one of `values`."""

    shift: int
    mask: int
    values: Sequence[Value]

    def bits_of(self, value: Value | float) -> int:
        """The bits that stand for `value`. Raises a ValueError if it is not among the values."""
        return self.values.index(value) << self.shift

    def reader(self) -> Callable[[Configuration], Value]:
        """The function that gives the field's value in a configuration."""
        shift, mask, values = self
        return lambda now: values[(now & mask) >> shift]


class Encoding:
    """The meaning of the bits in the configurations of `chart`, under these `parameters`."""

    def __init__(self, chart: Chart, parameters: Mapping[str, float]) -> None:
        self._chart, self._parameters = chart, parameters
        self._variables = chart.relevant_variables()
        self.delay_bit = {name: 1 << label for label, name in enumerate(chart.file.delays)}
        shift = len(self.delay_bit)
        self.waiting = 1 << shift
        self._states = {}
        for state in chart.children:
            shift += 1
            self._states[state] = Field(shift, 1 << shift, (False, True))
        shift += 1
        self.fields = {}
        for name in (*self._variables, *chart.file.inputs):
            values = chart.domains[name]
            # A range can be too long for `len`.
            last = values[-1] - values[0] if isinstance(values, range) else len(values) - 1
            self.fields[name] = Field(shift, ((1 << last.bit_length()) - 1) << shift, values)
            shift += last.bit_length()

    def initial_values(self) -> int:
        """The bits of the variables' initial values."""
        declared = self._chart.file.variables
        return sum(self.fields[name].bits_of(declared[name].initial) for name in self._variables)

    def state_bits(self, states: Iterable[str]) -> int:
        """The bits of the `states`, which are given by their paths."""
        return union(self._states[state].mask for state in states)

    def bits_read(self, names: Iterable[str]) -> int:
        """The bits that the states, variables and inputs among an expression's `names` occupy."""
        return union(field.mask for name in names if (field := self._field_of(name)))

    def function_of(
        self, expression: Expression, place: str
    ) -> Callable[[Configuration], Value | float]:
        """The function that evaluates `expression` in a configuration. Errors get `place`.

        A bare name keeps its value, even a word.
        """
        if field := self._field_of(expression.text.strip()):
            return field.reader()
        names: dict[str, Variable | float] = {}
        for name in expression.names:
            field = self._field_of(name)
            names[name] = (
                Variable(field.reader(), field.values) if field else self._parameters[name]
            )
        evaluate = scalar_function(expression, names)

        def checked(now: Configuration) -> float:
            try:
                value = evaluate(now)
            except LambdamuError as error:
                raise error.at(place) from None
            if math.isnan(value):
                cause = f"{expression.text} has no value in {self.describe(now)}."
                raise InputError(cause, "Avoid dividing by 0.", place)
            return value

        return checked

    def assignment(self, arrow: Arrow, name: str) -> Callable[[Configuration], int]:
        """The function that gives the bits which `arrow` assigns to the variable `name`."""
        source, bits_of = arrow.assignments[name], self.fields[name].bits_of
        evaluate: Callable[[Configuration], Value | float] = (
            self.function_of(source, arrow.place)
            if isinstance(source, Expression)
            else lambda _: source
        )

        def assigned(now: Configuration) -> int:
            value = evaluate(now)
            if isinstance(value, float) and value.is_integer():
                value = int(value)
            try:
                return bits_of(value)
            except ValueError:
                cause = f"{name} would be {value}, outside its values, after {self.describe(now)}."
                remedy = "Guard the transition, or widen the variable."
                raise InputError(cause, remedy, arrow.place) from None

        return assigned

    def describe(self, now: Configuration, before: Configuration = CRITICAL) -> str:
        """Describe `now` in the user's names: all of it, or what has changed since `before`."""
        if now == CRITICAL:
            return "a critical state"
        leaves = (state for state, children in self._chart.children.items() if not children)
        words = [state for state in leaves if now & ~before & self._states[state].mask]
        for name in self._variables:
            field = self.fields[name]
            if before == CRITICAL or (now ^ before) & field.mask:
                words.append(f"{name}={field.reader()(now)}")
        return listed(words, _MOST_NAMES_DESCRIBED) or "no change"

    def _field_of(self, name: str) -> Field | None:
        """The field that `name` stands for in an expression; None for a parameter."""
        state = self._chart.state_of.get(name)
        return self.fields.get(name) if state is None else self._states[state]


def union(masks: Iterable[int]) -> int:
    """All bits that are set in any of the `masks`."""
    bits = 0
    for mask in masks:
        bits |= mask
    return bits
