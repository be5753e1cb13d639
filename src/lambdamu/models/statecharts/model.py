"""The statechart kind: nested and parallel states, delays, and choices that are left open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.phase_type import is_phase_type, phase_notes
from lambdamu.models.kind import Exported, ModelKind, Solver, not_simulated
from lambdamu.models.machine import Edge, Numbers
from lambdamu.models.measures import AVERAGE_FAILURE_FREQUENCY, AVERAGE_UNAVAILABILITY, Measure
from lambdamu.models.parameters import Parameters
from lambdamu.models.phased import PhasedSolver
from lambdamu.models.sketches import Sketch, entries
from lambdamu.models.statecharts.chart import Chart, read_chart
from lambdamu.models.statecharts.schema import Statechart
from lambdamu.models.statecharts.sketching import chart_sketch
from lambdamu.models.statecharts.solver import ChartSolver, Explored
from lambdamu.models.timings import read_timing


@dataclass(frozen=True, kw_only=True)
class StatechartModel(ModelKind):
    """It answers with the highest and lowest chance of a critical state by a time."""

    chart: Chart
    delays: tuple[Edge, ...]
    place: str
    # The last exploration, which other rates of the delays can use again.
    explored: dict[object, Explored] = field(default_factory=dict)

    KEYS: ClassVar = {"statechart": Statechart}
    PLURAL: ClassVar = "statecharts"

    @classmethod
    def claims(cls, file: Any) -> bool:
        return file.statechart is not None

    @classmethod
    def read(cls, file: Any, parameters: Parameters, document: Document) -> ModelKind:
        chart, delays = read_chart(file.statechart, parameters, document), []
        for name, delay in chart.file.delays.items():
            path = ("statechart", "delays", name)
            with document.at(*path):
                duration = read_timing(delay, name, parameters)
            delays.append(Edge.without_states(duration, name, document.place(path)))
        return cls(chart=chart, delays=tuple(delays), place=document.place(["statechart"]))

    @property
    def edges(self) -> Sequence[Edge]:
        return self.delays

    def rivals(self, edge: Edge) -> Sequence[Edge]:
        """The delays that are waited on in the same state, and all deadlines."""
        arrows = self.chart.arrows
        states = {arrow.origin for arrow in arrows if arrow.delay == edge.label}
        beside = {arrow.delay for arrow in arrows if arrow.origin in states}
        others = (delay for delay in self.delays if delay is not edge)
        return [delay for delay in others if delay.label in beside or delay.duration.has_memory]

    def restarts(self, edge: Edge) -> Sequence[str]:
        """Whatever else leaves a state that waits on it, unless for a critical one."""
        waiting = {arrow.origin for arrow in self.chart.arrows if arrow.delay == edge.label}
        return [
            f"{arrow.origin}->{arrow.target}"
            for arrow in self.chart.arrows
            if arrow.delay != edge.label
            and arrow.target not in self.chart.critical_states
            and any(self.chart.can_exit(arrow, state) for state in waiting)
        ]

    @property
    def not_operating(self) -> tuple[str, ...]:
        return tuple(sorted(self.chart.not_operating))

    def forgotten_states(self) -> list[str]:
        left = {arrow.origin for arrow in self.chart.arrows}
        return [
            s for s in self.chart.states_never_entered() if s in self.chart.critical_states | left
        ]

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
            replace(solver, lacks_phases=True),
            solver.with_phases,
            times.copy,
            self.options.close_enough,
            has_rhythm=lambda _: True,
        )

    def _chart_solver(self, numbers: Numbers) -> ChartSolver:
        times = {delay.label: delay.bound(numbers).time for delay in self.delays}
        phases = self.options.phases
        return ChartSolver(self.chart, times, numbers.values, phases, self.place, self.explored)

    @classmethod
    def sketches(cls, data: Mapping[Key, Any]) -> list[Sketch]:
        return [chart_sketch(entries(data["statechart"]))] if data.get("statechart") else []

    def check_can_simulate(self) -> None:
        raise not_simulated()

    def exported(self, numbers: Numbers, to: str) -> Exported:
        solver = self._chart_solver(numbers)
        if to != "drn":
            raise InputError(f"{to} cannot hold a statechart's open choices.", "Export it to drn.")
        notes = phase_notes(solver.times, self.options.phases)
        notes += filter(None, [solver.remarks().get("unreachable_states")])
        return Exported("ctmdp", solver.process, notes)
