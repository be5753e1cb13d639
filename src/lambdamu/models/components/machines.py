"""What the kinds made of state machines share: flat machines, components and their levels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lambdamu.core.documents import Key
from lambdamu.core.errors import InputError
from lambdamu.core.expressions import Expression, joined, state_is
from lambdamu.markov.chains.phase_type import phase_notes
from lambdamu.markov.components.component import Component, qualified
from lambdamu.markov.components.product import NEVER_DOWN, Product
from lambdamu.models.components.sketching import machine_sketches
from lambdamu.models.components.subsystem import Subsystem
from lambdamu.models.kind import Exported, ModelKind, StateDiagram, not_simulated
from lambdamu.models.machine import Edge, Numbers
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_RISK,
    AVERAGE_UNAVAILABILITY,
    AVERAGES,
    Measure,
)
from lambdamu.models.sketches import Sketch


@dataclass(frozen=True)
class Machines:
    """The subsystems at the `top`. `down` and the loss add to the marks on their own states."""

    top: tuple[Subsystem, ...]
    down: Expression | None = None
    loss_terms: Sequence[Expression] = ()

    @property
    def at_all_levels(self) -> list[Subsystem]:
        """The subsystems at the top, each followed by its parts."""
        return [below for subsystem in self.top for below in subsystem.tree]


@dataclass(frozen=True, kw_only=True)
class MachineKind(ModelKind):
    """These kinds have the same measures, exports and sketches, and differ in their solvers."""

    machines: Machines

    def check(self, numbers: Numbers) -> None:
        self.solver(numbers)
        for whole in (subsystem for subsystem in self.machines.at_all_levels if subsystem.parts):
            whole.refinement([part.component(numbers, 1) for part in whole.parts], numbers.values)

    @property
    def edges(self) -> Sequence[Edge]:
        return [edge for own in self.machines.at_all_levels for edge in own.machine.edges]

    def rivals(self, edge: Edge) -> Sequence[Edge]:
        """The other ways out of its state, and the deadlines of components that watch its own,
        if only by way of others.
        """
        home = self._home_of(edge)
        found = [own for own in home.machine.edges if own.origin == edge.origin and own is not edge]
        watched = [home]
        # The list grows while it is walked.
        for seen in watched:
            for subsystem in self.machines.at_all_levels:
                if _watches(subsystem, seen) and not any(subsystem is own for own in watched):
                    watched.append(subsystem)
                    found += [own for own in subsystem.machine.edges if own.duration.has_memory]
        return found

    def switches(self, edge: Edge) -> Sequence[Edge]:
        names = edge.guard.names if edge.guard else ()
        read = [own for own in self.machines.at_all_levels if own.name in names]
        return [switch for own in read for switch in own.machine.edges]

    def machine_of(self, edge: Edge) -> Sequence[Edge]:
        return self._home_of(edge).machine.edges

    def _home_of(self, edge: Edge) -> Subsystem:
        subsystems = self.machines.at_all_levels
        return next(s for s in subsystems if any(own is edge for own in s.machine.edges))

    @property
    def rates_vary(self) -> bool:
        """Whether any rate depends on time, so that there is no long run."""
        return any(edge.varies for edge in self.edges)

    @property
    def state_names(self) -> tuple[str, ...]:
        columns = self.state_columns.items()
        return tuple(qualified(name, state) for name, states in columns for state in states)

    @property
    def has_down(self) -> bool:
        return bool(self.machines.down) or any(s.machine.down.any() for s in self.machines.top)

    def down_in(self, states: Collection[str]) -> ModelKind:
        top = []
        for subsystem in self.machines.top:
            names = [qualified(subsystem.name, own) for own in subsystem.machine.states]
            down = np.array([name in states for name in names])
            top.append(replace(subsystem, machine=replace(subsystem.machine, down=down)))
        return replace(self, machines=Machines(tuple(top)))

    @property
    def not_operating(self) -> tuple[str, ...]:
        top = self.machines.top
        return tuple(
            qualified(own.name, state) for own in top for state in own.machine.not_operating
        )

    def forgotten_states(self) -> list[str]:
        expressions = [*self.machines.loss_terms, self.machines.down]
        expressions += [edge.guard for edge in self.edges]
        read = {name for expression in expressions if expression for name in expression.names}
        forgotten = []
        for subsystem in self.machines.top:
            machine = subsystem.machine
            unreached = set(range(len(machine.states))) - machine.reached_from(machine.initial)
            harmful = {*np.flatnonzero(machine.down).tolist(), *machine.loss}
            if subsystem.name in read or harmful & machine.reached_from(unreached):
                forgotten += [
                    qualified(subsystem.name, machine.states[s]) for s in sorted(unreached)
                ]
        return forgotten

    @property
    def has_loss(self) -> bool:
        return bool(self.machines.loss_terms) or any(s.machine.loss for s in self.machines.top)

    def measures(self, time_s: float | None) -> list[Measure]:
        if time_s is None and self.rates_vary:
            return []
        measures = []
        if self.has_down:
            of_failing = ["failure_frequency", "mttf"] if time_s is None else ["unreliability"]
            of_failing += [AVERAGE_UNAVAILABILITY, AVERAGE_FAILURE_FREQUENCY] if time_s else []
            measures += [Measure(name, None, time_s) for name in ("unavailability", *of_failing)]
        if self.has_loss:
            measures += [Measure("risk", state, time_s) for state in (None, *self.state_names)]
            measures += [Measure(AVERAGE_RISK, None, time_s)] if time_s else []
        return measures + [Measure("probability", state, time_s) for state in self.state_names]

    def may_leave_out(self, measure: Measure) -> bool:
        """The first failure of components needs their joint states, which may be too many.

        An average that does not settle should not take the other results with it.
        """
        has_components = any(subsystem.name for subsystem in self.machines.top)
        is_first_failure = measure.quantity in ("mttf", "unreliability")
        return (has_components and is_first_failure) or measure.quantity in AVERAGES

    def check_can_simulate(self) -> None:
        if self.rates_vary:
            raise not_simulated()

    @property
    def state_columns(self) -> Mapping[str, Sequence[str]]:
        return {subsystem.name: subsystem.machine.states for subsystem in self.machines.top}

    def exported(self, numbers: Numbers, to: str) -> Exported:
        product, notes = self.product(numbers), []
        if any(subsystem.parts for subsystem in self.machines.top):
            notes.append("Only the top level of resolution is written.")
        if to == "graphviz":
            diagrams = [
                StateDiagram(subsystem.component(numbers, 1), subsystem.machine.down.tolist())
                for subsystem in self.machines.top
            ]
            return Exported("diagrams", diagrams, notes)
        if self.rates_vary:
            raise InputError("Rates that depend on time cannot be exported.", "Use constant rates.")
        times = {t.label: t.clock.time for own in product.components for t in own.timers}
        return Exported("ctmc", product, [*notes, *phase_notes(times, self.options.phases)])

    @classmethod
    def sketches(cls, data: Mapping[Key, Any]) -> list[Sketch]:
        return machine_sketches(data)

    def component(self, subsystem: Subsystem, numbers: Numbers) -> Component:
        """A subsystem with its numbers, under the options."""
        return subsystem.component(numbers, self.options.phases, self.options.step_s)

    def product(self, numbers: Numbers) -> Product:
        """The top level as components, which is how any such model becomes a Markov chain."""
        downs = [self.machines.down] if self.machines.down else []
        loss = [(1.0, term) for term in self.machines.loss_terms]
        for subsystem in self.machines.top:
            machine = subsystem.machine
            marks = zip(machine.states, machine.down, machine.losses(numbers.values), strict=True)
            for state, is_down, own_loss in marks:
                in_state = state_is(subsystem.name, state)
                if is_down:
                    downs.append(in_state)
                if own_loss:
                    loss.append((float(own_loss), in_state))
        components = [self.component(subsystem, numbers) for subsystem in self.machines.top]
        down = joined("or", downs) if downs else NEVER_DOWN
        return Product(components, down, loss, numbers.values, self.options.step_s)


def _watches(watcher: Subsystem, other: Subsystem) -> bool:
    return any(edge.guard and other.name in edge.guard.names for edge in watcher.machine.edges)
