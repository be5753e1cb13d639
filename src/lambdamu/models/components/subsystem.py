"""A component of a model file, and what it is made of at the next level of resolution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import InputError
from lambdamu.markov.components.component import Component, Timer
from lambdamu.markov.components.product import Summary
from lambdamu.markov.components.resolution import Refinement
from lambdamu.models.components.varying_rates import VaryingRate
from lambdamu.models.machine import Edge, Machine, Numbers, check_race, summing_to_one
from lambdamu.models.parameters import Formula, ParameterValues
from lambdamu.models.timings import UNIT_RATE


@dataclass(frozen=True)
class Subsystem:
    """A component, and what it is made of at the next level of resolution."""

    name: str
    machine: Machine
    parts: tuple["Subsystem", ...] = ()
    summary: Summary | None = None
    weights: Mapping[tuple[int, ...], Formula] = field(default_factory=dict)

    @property
    def tree(self) -> list["Subsystem"]:
        """Itself and everything below it."""
        return [self, *(below for part in self.parts for below in part.tree)]

    def component(
        self, numbers: Numbers, most_phases: int, step_s: float | None = None
    ) -> Component:
        """The component with its numbers."""
        edges = self.machine.edges
        timers = [_timer(edge, numbers) for edge in edges]
        for state in {t.origin for t in timers if not isinstance(t.clock.time, Exponential)}:
            unguarded = [
                (edge.place, timer.clock.time)
                for edge, timer in zip(edges, timers, strict=True)
                if timer.origin == state and not timer.guard
            ]
            if unguarded:
                check_race(unguarded)
        initial = self.machine.initial_shares(numbers.values)
        return Component(self.name, self.machine.states, initial, timers, most_phases, step_s)

    def refinement(self, parts: Sequence[Component], values: ParameterValues) -> Refinement:
        """How it is resolved, with its numbers."""
        assert self.summary is not None
        weights = np.zeros((len(self.machine.states), *self.summary.table.shape))
        for index, formula in self.weights.items():
            weights[index] = formula(values)
        for state, own in zip(self.machine.states, weights, strict=True):
            try:
                own[...] = np.reshape(
                    summing_to_one(own.ravel().tolist(), f"weights of {self.name}.{state}"),
                    own.shape,
                )
            except InputError as error:
                raise error.at(self.machine.place) from None
        return Refinement(self.summary, parts, weights)


def _timer(edge: Edge, numbers: Numbers) -> Timer:
    if not edge.varies:
        return Timer(edge.origin, edge.bound(numbers), edge.guard, None, edge.label)
    clock, factor = edge.clock(UNIT_RATE, numbers.values), VaryingRate(edge, numbers.values)
    return Timer(edge.origin, clock, edge.guard, factor, edge.label)
