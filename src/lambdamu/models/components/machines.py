"""What the kinds of model that are made of state machines share: all but their solvers.

A flat model is held as a single subsystem without a name. So it has the same measures, exports and
sketches as a model of components, and can become one where it needs their solvers.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

import numpy as np

from lambdamu.core.documents import Key
from lambdamu.core.errors import InputError, placed
from lambdamu.core.expressions import Expression, joined, state_is
from lambdamu.markov.chains.phases import phase_notes
from lambdamu.markov.components.product import (
    NEVER_DOWN,
    Aggregation,
    Component,
    Product,
    Timer,
    qualified,
)
from lambdamu.markov.components.resolution import Refinement
from lambdamu.models.components.varying_rates import VaryingRate
from lambdamu.models.kind import (
    Exported,
    ModelKind,
    SolverOptions,
    StateDiagram,
    simulation_refusal,
)
from lambdamu.models.machine import Edge, Machine, Numbers, check_races, normalised_shares
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_RISK,
    AVERAGE_UNAVAILABILITY,
    AVERAGES,
    Measure,
)
from lambdamu.models.parameters import Formula, ParameterValues
from lambdamu.models.sketches import Sketch, machine_sketches


@dataclass(frozen=True)
class Subsystem:
    """A component of a model file, and the `parts` that make it up at the next level of resolution.

    `aggregation` gives its state from those of its parts. `weights` shares each of its states among
    those of its parts: a key has its state, followed by the state of each part.
    """

    name: str
    machine: Machine
    parts: tuple["Subsystem", ...] = ()
    aggregation: Aggregation | None = None
    weights: Mapping[tuple[int, ...], Formula] = field(default_factory=dict)

    @property
    def state_names(self) -> list[str]:
        """The full names of the states, such as 'camera.lost'."""
        return [qualified(self.name, state) for state in self.machine.states]

    def reads(self, other: "Subsystem") -> bool:
        """Whether any guard of this subsystem reads the state of the `other`."""
        return any(edge.guard and other.name in edge.guard.names for edge in self.machine.edges)

    def component(self, numbers: Numbers, options: SolverOptions) -> Component:
        """The subsystem's state machine with its numbers."""
        clocks = self.machine.clocks(numbers)
        check_races(clocks)
        timers = []
        for edge, clock in clocks:
            varying = VaryingRate(edge, numbers.values) if edge.varies else None
            timers.append(Timer(edge.origin, clock, edge.guard, varying, edge.label))
        states = self.machine.states
        initial = self.machine.initial_shares(numbers.values)
        return Component(self.name, states, initial, timers, options.phases, options.step_s)

    def refinement(self, parts: Sequence[Component], values: ParameterValues) -> Refinement:
        """How the subsystem is refined into `parts`, with the numbers of its weights."""
        assert self.aggregation is not None
        weights = np.zeros((len(self.machine.states), *self.aggregation.table.shape))
        for index, formula in self.weights.items():
            weights[index] = formula(values)
        with placed(self.machine.place):
            for name, of_state in zip(self.state_names, weights, strict=True):
                of_state.flat = normalised_shares(of_state.ravel().tolist(), f"weights of {name}")
        return Refinement(self.aggregation, parts, weights)


def at_all_levels(subsystems: Sequence[Subsystem]) -> list[Subsystem]:
    """The `subsystems`, each followed by its parts, and those by theirs."""
    return [below for whole in subsystems for below in (whole, *at_all_levels(whole.parts))]


def _names_in(expressions: Iterable[Expression | None]) -> set[str]:
    return {name for expression in expressions if expression for name in expression.names}


@dataclass(frozen=True, kw_only=True)
class MachineKind(ModelKind):
    """A model made of the subsystems at the `top`, which may have parts.

    `down` and the `loss_terms` are the file's expressions. They add to what the states themselves
    are marked with.
    """

    top: tuple[Subsystem, ...]
    down: Expression | None = None
    loss_terms: Sequence[Expression] = ()

    def product(self, numbers: Numbers) -> Product:
        """The top level with its numbers, as components. So any such model can become a chain."""
        down_conditions = [self.down] if self.down else []
        loss = [(1.0, term) for term in self.loss_terms]
        for subsystem in self.top:
            machine = subsystem.machine
            marks = zip(machine.states, machine.down, machine.losses(numbers.values), strict=True)
            for state, is_down, state_loss in marks:
                in_state = state_is(subsystem.name, state)
                if is_down:
                    down_conditions.append(in_state)
                if state_loss:
                    loss.append((float(state_loss), in_state))
        components = [subsystem.component(numbers, self.options) for subsystem in self.top]
        down = joined("or", down_conditions) if down_conditions else NEVER_DOWN
        return Product(components, down, loss, numbers.values, self.options.step_s)

    def refinements(self, numbers: Numbers) -> dict[str, Refinement]:
        """The refinement of each subsystem that has parts, at any level, by its name."""
        refinements = {}
        for whole in at_all_levels(self.top):
            if parts := [part.component(numbers, self.options) for part in whole.parts]:
                refinements[whole.name] = whole.refinement(parts, numbers.values)
        return refinements

    def check(self, numbers: Numbers) -> None:
        """Refuse invalid numbers, also in parts that the solver would not look at."""
        self.solver(numbers)
        self.refinements(numbers)

    # Transitions

    @property
    def edges(self) -> Sequence[Edge]:
        return [edge for subsystem in at_all_levels(self.top) for edge in subsystem.machine.edges]

    @property
    def rates_vary(self) -> bool:
        """Whether any rate depends on time, so that there is no long run."""
        return any(edge.varies for edge in self.edges)

    def competing_edges(self, edge: Edge) -> Sequence[Edge]:
        """The other ways out of the edge's state, and the deadlines of the subsystems that watch.

        Deadlines are the transitions whose times have a memory.
        """
        exits = [e for e in self.machine_of(edge) if e.origin == edge.origin and e is not edge]
        watching = (e for watcher in self._watchers_of(edge) for e in watcher.machine.edges)
        return exits + [e for e in watching if e.duration.has_memory]

    def watching_stages(self, edge: Edge) -> Sequence[Edge]:
        """The pairs of transitions in a row, in a subsystem that watches, that make a deadline.

        The second leads further and not back, from a state where a guard can still tell the end of
        the watched sojourn.
        """
        stages: list[Edge] = []
        for watcher in self._watchers_of(edge):
            edges = watcher.machine.edges
            guarded_states = {e.origin for e in edges if e.guard}
            for first, second in permutations(edges, 2):
                goes_on = second.origin in first.targets and set(second.targets) != {first.origin}
                if goes_on and {first.origin, second.origin} <= guarded_states:
                    stages += [e for e in (first, second) if not any(e is s for s in stages)]
        return stages

    def watcher_count(self, edge: Edge) -> int:
        return len(self._watchers_of(edge))

    def _watchers_of(self, edge: Edge) -> list[Subsystem]:
        """The subsystems that read the edge's subsystem, directly or by way of others."""
        subsystems = at_all_levels(self.top)
        involved = [self._subsystem_of(edge)]
        # The list grows while it is walked.
        for watched in involved:
            for subsystem in subsystems:
                if subsystem.reads(watched) and not any(subsystem is s for s in involved):
                    involved.append(subsystem)
        return involved[1:]

    def switches(self, edge: Edge) -> Sequence[Edge]:
        names = edge.guard.names if edge.guard else ()
        read = [subsystem for subsystem in at_all_levels(self.top) if subsystem.name in names]
        return [switch for subsystem in read for switch in subsystem.machine.edges]

    def stands_in_for(self, joint: Edge, first: Edge, second: Edge) -> bool:
        common, *both = (self._subsystem_of(edge) for edge in (joint, first, second))
        if any(common is s for s in both) or all(s.reads(common) for s in both):
            return True
        subsystems = at_all_levels(self.top)
        down = _names_in([self.down]) | {s.name for s in subsystems if s.machine.down.any()}
        loss = _names_in(self.loss_terms) | {s.name for s in subsystems if s.machine.loss}
        readers = [down, loss]
        if common.name not in down | loss:
            readers += [_names_in(edge.guard for edge in s.machine.edges) for s in subsystems]
            readers += [{part.name for part in s.parts} for s in subsystems]
        of_both = [names for names in readers if names >= {s.name for s in both}]
        is_read = any(common.name in names for names in readers)
        return is_read and all(common.name in names for names in of_both)

    def machine_of(self, edge: Edge) -> Sequence[Edge]:
        return self._subsystem_of(edge).machine.edges

    def _subsystem_of(self, edge: Edge) -> Subsystem:
        return next(s for s in at_all_levels(self.top) if any(e is edge for e in s.machine.edges))

    # States

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(name for subsystem in self.top for name in subsystem.state_names)

    @property
    def state_columns(self) -> Mapping[str, Sequence[str]]:
        return {subsystem.name: subsystem.machine.states for subsystem in self.top}

    @property
    def has_down(self) -> bool:
        return bool(self.down) or any(subsystem.machine.down.any() for subsystem in self.top)

    @property
    def has_loss(self) -> bool:
        return bool(self.loss_terms) or any(subsystem.machine.loss for subsystem in self.top)

    def down_in(self, states: Collection[str]) -> ModelKind:
        top = []
        for subsystem in self.top:
            down = np.array([name in states for name in subsystem.state_names])
            top.append(replace(subsystem, machine=replace(subsystem.machine, down=down)))
        return replace(self, top=tuple(top), down=None, loss_terms=())

    @property
    def not_operating(self) -> tuple[str, ...]:
        return tuple(qualified(s.name, name) for s in self.top for name in s.machine.not_operating)

    def forgotten_states(self) -> list[str]:
        read = _names_in([*self.loss_terms, self.down, *(edge.guard for edge in self.edges)])
        forgotten = []
        for subsystem in self.top:
            machine = subsystem.machine
            names = subsystem.state_names
            unreached = set(range(len(names))) - machine.reached_from(machine.initial)
            harmful = {*np.flatnonzero(machine.down).tolist(), *machine.loss}
            if subsystem.name in read or harmful & machine.reached_from(unreached):
                forgotten += [names[state] for state in sorted(unreached)]
        return forgotten

    # Answering, exporting and drawing

    def measures(self, time_s: float | None) -> list[Measure]:
        if time_s is None and self.rates_vary:
            return []
        measures = []
        if self.has_down:
            totals = ["failure_frequency", "mttf"] if time_s is None else ["unreliability"]
            totals += [AVERAGE_UNAVAILABILITY, AVERAGE_FAILURE_FREQUENCY] if time_s else []
            measures += [Measure(name, None, time_s) for name in ("unavailability", *totals)]
        if self.has_loss:
            measures += [Measure("risk", state, time_s) for state in (None, *self.state_names)]
            measures += [Measure(AVERAGE_RISK, None, time_s)] if time_s else []
        return measures + [Measure("probability", state, time_s) for state in self.state_names]

    @property
    def has_long_outages(self) -> bool:
        return self.has_down and not self.rates_vary

    def may_leave_out(self, measure: Measure) -> bool:
        """Whether `measure` is the first failure of components, or an average over a mission.

        The first failure needs the components' joint states, which may be too many. An average that
        does not converge should not take the other results with it.
        """
        has_components = any(subsystem.name for subsystem in self.top)
        is_first_failure = measure.quantity in ("mttf", "unreliability")
        return (has_components and is_first_failure) or measure.quantity in AVERAGES

    def check_can_simulate(self) -> None:
        if self.rates_vary:
            raise simulation_refusal()

    def exported(self, numbers: Numbers, to: str) -> Exported:
        product = self.product(numbers)
        notes = []
        if any(subsystem.parts for subsystem in self.top):
            notes.append("Only the top level of resolution is written.")
        if to == "graphviz":
            down = [subsystem.machine.down.tolist() for subsystem in self.top]
            return Exported("diagrams", list(map(StateDiagram, product.components, down)), notes)
        if self.rates_vary:
            raise InputError("Rates that depend on time cannot be exported.", "Use constant rates.")
        times = {timer.label: timer.clock.time for c in product.components for timer in c.timers}
        return Exported("ctmc", product, [*notes, *phase_notes(times, self.options.phases)])

    @classmethod
    def sketches(cls, data: Mapping[Key, Any]) -> list[Sketch]:
        return machine_sketches(data)
