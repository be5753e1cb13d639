"""The statechart as a kind of model: how it is read, given its solver, exported and sketched."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, ClassVar

from lambdamu.core.documents import Document, Key, Path
from lambdamu.core.errors import InputError
from lambdamu.fits.names import KAPLAN_MEIER
from lambdamu.markov.chains.phases import is_phase_type, phase_notes
from lambdamu.models.fitted.ages import without_logged_exits
from lambdamu.models.kind import Exported, ModelKind, Solver, simulation_refusal
from lambdamu.models.machine import Edge, Numbers
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_UNAVAILABILITY,
    Measure,
)
from lambdamu.models.parameters import Formula, Parameters
from lambdamu.models.phased import PhasedSolver
from lambdamu.models.sketches import (
    Sketch,
    SketchedArrow,
    SketchedState,
    as_list,
    as_mapping,
    has_memory,
)
from lambdamu.models.statecharts.chart import (
    Arrow,
    Chart,
    Statechart,
    are_nested,
    read_chart,
    states_called,
)
from lambdamu.models.statecharts.solver import ChartSolver, Explored
from lambdamu.models.timings import read_timing

_PATH = ("statechart",)


@dataclass(frozen=True, kw_only=True)
class StatechartModel(ModelKind):
    """A model that gives the highest and lowest probability of a critical state by a time."""

    chart: Chart
    delays: tuple[Edge, ...]
    place: str
    # The last exploration of the chart, which can be used again with other times for the delays.
    explored: dict[object, Explored] = field(default_factory=dict)

    KEYS: ClassVar = {"statechart": Statechart}
    PLURAL: ClassVar = "statecharts"

    @classmethod
    def claims(cls, file: Any) -> bool:
        return file.statechart is not None

    @classmethod
    def read(cls, file: Any, parameters: Parameters, document: Document) -> ModelKind:
        chart = read_chart(file.statechart, parameters, document)
        delays = []
        for name, delay in chart.file.delays.items():
            path = (*_PATH, "delays", name)
            with document.at(*path):
                duration = read_timing(delay, name, parameters)
            delays.append(Edge.without_states(duration, name, document.place(path)))
        return cls(chart=chart, delays=tuple(delays), place=document.place(_PATH))

    @property
    def edges(self) -> Sequence[Edge]:
        return self.delays

    def competing_edges(self, edge: Edge) -> Sequence[Edge]:
        """The delays that compete with `edge`: all deadlines, and those that share a state.

        A state is also shared with the states inside it and around it.
        """
        arrows = self.chart.arrows
        states = {arrow.origin for arrow in self.chart.arrows_on(edge.label)}
        sharing = {a.delay for a in arrows if any(are_nested(a.origin, s) for s in states)}
        others = (delay for delay in self.delays if delay is not edge)
        return [delay for delay in others if delay.label in sharing or delay.duration.has_memory]

    def restarts(self, edge: Edge) -> Sequence[str]:
        """The other transitions that leave a state that waits on `edge`, and so restart it.

        Transitions into a critical state do not count.
        """
        waiting = {arrow.origin for arrow in self.chart.arrows_on(edge.label)}
        return [
            f"{arrow.origin}->{arrow.target}"
            for arrow in self.chart.arrows
            if arrow.delay != edge.label
            and arrow.target not in self.chart.critical_states
            and any(self.chart.can_exit(arrow, state) for state in waiting)
        ]

    def age_on_entry(self, edge: Edge) -> tuple[Formula, ...] | None:
        """No delays if `edge` surely starts with the logged sojourn that it ends, and else None.

        It must run in certain states, whatever else happens. Each way into those states must come
        from another of them, so that it keeps running, or else begin a sojourn. No two of them may
        be active at once, since the later sojourn would get only the rest of the earlier one.
        """
        chart, running = self.chart, self.chart.states_running(edge.label)
        others = {other.label: other for other in without_logged_exits(edge, self.delays)}
        in_sojourn = {a.origin for a in chart.arrows if a.delay and a.delay not in others}
        recovered = {
            s for a in chart.arrows_on(edge.label) for s in chart.entered(a.scope, a.target)[1:]
        }
        entries = [
            a for a in chart.arrows if running.intersection(chart.entered(a.scope, a.target)[1:])
        ]

        def is_way_back(arrow: Arrow) -> bool:
            """Whether `arrow` comes from where `edge` leads, whatever has happened before.

            A guard, an event or a priority could tell a paused sojourn from one that is over.
            """
            exits = (a for a in chart.arrows if chart.can_exit(a, arrow.origin))
            is_plain = all(a.delay and chart.states_running(a.delay) for a in exits)
            always_enters = all(a in entries for a in chart.arrows if a.delay == arrow.delay)
            return arrow.origin in recovered and is_plain and always_enters

        def begins_sojourn(arrow: Arrow) -> bool:
            """Whether `arrow` is a fitted failure, or a plain way back from where `edge` leads."""
            if arrow.delay not in others or any(chart.can_exit(arrow, s) for s in in_sojourn):
                return False
            return others[arrow.delay].duration.fitted is not None or is_way_back(arrow)

        is_new = all(arrow.origin in running or begins_sojourn(arrow) for arrow in entries)
        is_shared = any(chart.can_be_together(*pair) for pair in combinations(running, 2))
        return () if running and is_new and not is_shared and not self._loses_age(edge) else None

    def _loses_age(self, edge: Edge) -> bool:
        """Whether `edge` is left a constant rate, while the delays of other regions go on.

        Without a competitor it takes no Kaplan–Meier curve, and so in effect starts anew whenever
        such a delay elapses. Several of those in a row can act as a deadline.
        """
        chart, fitted = self.chart, edge.duration.fitted
        asks_for_curve = fitted is not None and fitted.method == KAPLAN_MEIER
        if asks_for_curve or without_logged_exits(edge, self.competing_edges(edge)):
            return False
        return any(
            chart.can_be_together(arrow.origin, state)
            for other in without_logged_exits(edge, self.delays)
            for arrow in chart.arrows_on(other.label)
            for state in chart.states_running(edge.label)
        )

    def machine_of(self, edge: Edge) -> Sequence[Edge]:
        """The delays that race `edge` as in a flat model: they run in its states, and end them."""
        chart, running = self.chart, self.chart.states_running(edge.label)
        return [
            delay
            for delay in self.delays
            if running
            and chart.states_running(delay.label) == running
            and all(
                running.isdisjoint(chart.entered(a.scope, a.target))
                for a in chart.arrows_on(delay.label)
            )
        ]

    @property
    def not_operating(self) -> tuple[str, ...]:
        return tuple(sorted(self.chart.not_operating))

    def forgotten_states(self) -> list[str]:
        """The states that are never entered, although they are critical or have a way out."""
        relevant = self.chart.critical_states | {arrow.origin for arrow in self.chart.arrows}
        return [state for state in self.chart.states_never_entered() if state in relevant]

    def measures(self, time_s: float | None) -> list[Measure]:
        quantities = () if time_s is None else ("reach_max", "reach_min")
        averages = (AVERAGE_UNAVAILABILITY, AVERAGE_FAILURE_FREQUENCY) if time_s else ()
        return [Measure(quantity, None, time_s) for quantity in (*quantities, *averages)]

    def solver(self, numbers: Numbers) -> Solver:
        solver = self._chart_solver(numbers)
        times = list(solver.times.values())
        if all(map(is_phase_type, times)):
            return solver
        return PhasedSolver(
            exact=replace(solver, has_true_times=True),
            with_phases=solver.with_phases,
            times=lambda: times,
            close_enough=self.options.close_enough,
            has_rhythm=lambda _: True,
        )

    def _chart_solver(self, numbers: Numbers) -> ChartSolver:
        times = {delay.label: delay.bound(numbers).time for delay in self.delays}
        phases = self.options.phases
        return ChartSolver(self.chart, times, numbers.values, phases, self.place, self.explored)

    @classmethod
    def sketches(cls, data: Mapping[Key, Any]) -> list[Sketch]:
        return [_chart_sketch(as_mapping(data["statechart"]))] if data.get("statechart") else []

    def check_can_simulate(self) -> None:
        raise simulation_refusal()

    def exported(self, numbers: Numbers, to: str) -> Exported:
        solver = self._chart_solver(numbers)
        if to != "drn":
            raise InputError(f"{to} cannot hold a statechart's open choices.", "Export it to drn.")
        notes = phase_notes(solver.times, self.options.phases)
        if unreachable := solver.remarks().get("unreachable_states"):
            notes.append(unreachable)
        return Exported("ctmdp", solver.process, notes)


def _chart_sketch(chart: Mapping[Key, Any]) -> Sketch:
    """Sketch the unchecked data of a chart. States go by their paths; critical ones are down."""
    states, arrows = list(_sketched_states(chart, None, _PATH)), []
    keys, delays = {state.key for state in states}, as_mapping(chart.get("delays"))
    for number, transition in enumerate(map(as_mapping, as_list(chart.get("transitions")))):
        match [states_called(str(transition.get(end)), keys) for end in ("from", "to")]:
            case [[origin], [target]]:
                delay = as_mapping(delays.get(str(transition.get("on"))))
                path = (*_PATH, "transitions", number)
                label = _label_lines(transition)
                arrows.append(SketchedArrow(origin, target, path, label, has_memory(delay)))
    return Sketch("", "The statechart", _PATH, states, arrows, is_one_machine=False)


def _sketched_states(
    state: Mapping[Key, Any], parent: str | None, path: Path
) -> Iterator[SketchedState]:
    """Yield all states inside `state`, at any depth. `path` leads to `state` in the document."""
    for nesting in ("states", "parallel"):
        for name, child in as_mapping(state.get(nesting)).items():
            key = f"{parent}.{name}" if parent else str(name)
            here = (*path, nesting, name)
            yield SketchedState(
                key,
                str(name),
                here,
                parent,
                is_initial=bool(as_mapping(child).get("initial")),
                is_down=as_mapping(child).get("critical") is True,
                is_region=nesting == "parallel",
            )
            yield from _sketched_states(as_mapping(child), key, here)


def _label_lines(transition: Mapping[Key, Any]) -> list[str]:
    """The lines of a transition's label: its delay, guard, event, priority and assignments."""
    keys = [key for key in ("on", "when", "event", "priority") if transition.get(key)]
    assignments = as_mapping(transition.get("do")).items()
    return [
        *(f"{key} {transition[key]}" for key in keys),
        *(f"do {name} := {value}" for name, value in assignments),
    ]
