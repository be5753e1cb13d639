"""The statechart as a kind of model: how it is read, solved, exported and sketched.

A statechart has nested and parallel states, delays, and choices that are left open. To solve it:

1. The interpreter explores the chart, which gives a transition system.
2. That system is minimised.
3. The phases of the delays are woven in, which gives a Markov decision process (CTMDP).
4. The highest and lowest probability of the critical state by a time are enclosed.

A run ends in its first critical state. So over a mission of length t, the average failure frequency
is the highest probability divided by t, and the average unavailability is the longest mean time in
the critical state divided by t.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.documents import Document, Key, Path
from lambdamu.core.errors import InputError, LambdamuError
from lambdamu.core.results import Interval
from lambdamu.markov.chains.phases import Ageing, is_phase_type, phase_notes, phases_for
from lambdamu.markov.ctmdp import (
    INITIAL,
    MOST_TIMED_STATES,
    DecisionProcess,
    PhasedDelay,
    TransitionSystem,
    minimise,
    weave,
)
from lambdamu.markov.system import NEVER_HARMFUL
from lambdamu.markov.worst_case import (
    HIGHEST,
    LONGEST,
    LOWEST,
    MOST_WORK,
    Enclosed,
    achieved_blindly,
    worst_cases,
)
from lambdamu.models.kind import Details, Exported, ModelKind, Solver, simulation_refusal
from lambdamu.models.machine import Edge, Numbers
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_UNAVAILABILITY,
    AVERAGES,
    Measure,
)
from lambdamu.models.parameters import Parameters, ParameterValues
from lambdamu.models.phased import PhasedSolver
from lambdamu.models.sketches import (
    Sketch,
    SketchedArrow,
    SketchedState,
    as_list,
    as_mapping,
    has_memory,
)
from lambdamu.models.statecharts.chart import Chart, Statechart, read_chart, states_called
from lambdamu.models.statecharts.interpreter import Interpreter
from lambdamu.models.timings import read_timing

_PATH = ("statechart",)
_MOST_CHOICES_LISTED = 20
# A choice matters if its options differ by more than rounding.
_ROUNDING_FACTOR = 1 + 1e-9
# An error bound within this relative distance of the value is not given.
_NEGLIGIBLE_GAP = 1e-7
# With ageing phases the chart is solved at many resolutions, so each solution has lower limits.
_MOST_AGEING_STATES, _MOST_AGEING_WORK = 200_000, 1e9
# The column of `worst_cases` that gives each quantity.
_COLUMNS = {
    "reach_max": HIGHEST,
    "reach_min": LOWEST,
    AVERAGE_UNAVAILABILITY: LONGEST,
    AVERAGE_FAILURE_FREQUENCY: HIGHEST,
}


class _Explored(NamedTuple):
    """The transition system of a chart, `whole` and `minimal`.

    The states of `whole` are the interpreter's configurations, and `block_of` has the state of
    `minimal` that each became.
    """

    interpreter: Interpreter
    whole: TransitionSystem
    minimal: TransitionSystem
    block_of: list[int]


@dataclass(frozen=True, kw_only=True)
class StatechartModel(ModelKind):
    """A model that gives the highest and lowest probability of a critical state by a time."""

    chart: Chart
    delays: tuple[Edge, ...]
    place: str
    # The last exploration of the chart, which can be used again with other times for the delays.
    explored: dict[object, _Explored] = field(default_factory=dict)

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
        """The delays that compete with `edge`: all deadlines, and those that share a state."""
        arrows = self.chart.arrows
        states = {arrow.origin for arrow in arrows if arrow.delay == edge.label}
        sharing = {arrow.delay for arrow in arrows if arrow.origin in states}
        others = (delay for delay in self.delays if delay is not edge)
        return [delay for delay in others if delay.label in sharing or delay.duration.has_memory]

    def restarts(self, edge: Edge) -> Sequence[str]:
        """The other transitions that leave a state that waits on `edge`, and so restart it.

        Transitions into a critical state do not count.
        """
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
            exact=replace(solver, lacks_phases=True),
            with_phases=solver.with_phases,
            times=lambda: times,
            close_enough=self.options.close_enough,
            has_rhythm=lambda _: True,
        )

    def _chart_solver(self, numbers: Numbers) -> "_ChartSolver":
        times = {delay.label: delay.bound(numbers).time for delay in self.delays}
        phases = self.options.phases
        return _ChartSolver(self.chart, times, numbers.values, phases, self.place, self.explored)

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


@dataclass(frozen=True, eq=False)
class _ChartSolver(Solver):
    """The solver of one chart with one set of numbers.

    Attributes
    ----------
    times
        The distribution of each delay, by name.
    explored
        A cache of the last exploration, which is shared with the model's other solvers.
    most_phases, ageing
        How times that are neither exponential nor Erlang become phases; see `phases_for`.
    lacks_phases
        If true, all values are NaN, which tells a `PhasedSolver` to call `with_phases`.
    """

    chart: Chart
    times: Mapping[str, Distribution]
    parameters: ParameterValues
    most_phases: int
    place: str
    explored: dict[object, _Explored]
    ageing: Ageing | None = None
    lacks_phases: bool = False
    _enclosed: dict[float, Enclosed] = field(default_factory=dict, init=False)

    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        return np.asarray(self.with_limits(measures, set_aside)[0])

    def with_limits(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        if self.lacks_phases:
            return np.full((3, len(measures)), np.nan)
        self._solve([measure.time_s or 0 for measure in measures])
        return np.transpose([self._interval(m.quantity, m.time_s or 0) for m in measures])

    def with_phases(self, ageing: Ageing | None) -> "_ChartSolver":
        """A copy that approximates times by `ageing` phases, or by fitted phases for None."""
        if ageing:
            means_s = (time.mean_s for time in self.times.values())
            ageing = ageing._replace(shortest_s=min(ageing.shortest_s, *means_s))
        return replace(self, ageing=ageing, lacks_phases=False)

    def remarks(self) -> dict[str, str]:
        remarks = {}
        if self._explored.interpreter.may_leave_critical:
            remarks["critical_is_left"] = (
                "A run ends in its first critical state, though the chart may leave it again. So "
                "the average failure frequency has no upper limit, and the average unavailability "
                "no lower one."
            )
        if not self.lacks_phases and self._must_hide_phases:
            remarks["phases_seen"] = (
                "A choice is made while an Erlang delay runs. The values are those of a scheduler "
                "that cannot see its phases; the outer limits are those of one that can."
            )
        whole = self._explored.whole
        reached = {INITIAL, *(step.target for steps in whole.steps for step in steps)}
        if whole.critical not in reached:
            remarks["unreachable_states"] = (
                "No critical state can be reached at all. Check that this is meant."
            )
            remarks["down_unreachable"] = NEVER_HARMFUL
        return remarks

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        worst_choices = itertools.islice(self._worst_choices(max(times_s)), _MOST_CHOICES_LISTED)
        return {"sizes": self._sizes(), "worst_choices": list(worst_choices)}

    @cached_property
    def process(self) -> DecisionProcess:
        """The decision process of the minimal system, with the phases of the delays."""
        most_states = _MOST_AGEING_STATES if self.ageing else MOST_TIMED_STATES
        return weave(self._explored.minimal, self._delays, most_states)

    def _sizes(self) -> list[dict[str, Any]]:
        """The numbers of states and transitions after each step of the solution."""
        whole, minimal, process = self._explored.whole, self._explored.minimal, self.process
        dropped = [v for v in self.chart.file.variables if v not in self.chart.relevant_variables()]
        without = f", without {', '.join(dropped)}" if dropped else ""
        rates, options, timed = process.rates_per_s.nnz, len(process.options), process.timed_states
        sizes = (
            (f"reachable{without}", len(whole.steps), sum(map(len, whole.steps))),
            ("minimised", len(minimal.steps), sum(map(len, minimal.steps))),
            ("with the delays' phases and the choices", process.nodes, rates + options),
            ("uniform, where time passes", timed, rates + timed),
        )
        return [{"step": step, "states": n, "transitions": int(m)} for step, n, m in sizes]

    def _worst_choices(self, time_s: float) -> Iterator[dict[str, Any]]:
        """Yield the open choices that matter, each with its worst option early in the mission."""
        interpreter, whole, _, block_of = self._explored
        self._solve([time_s])
        highest = self._enclosed[time_s].achieved[:, HIGHEST]
        node_of, seen = self.process.node_of_state, set()
        timed = filter(whole.is_timed, range(len(whole.steps)))
        occasions = ((state, delay) for state in timed for delay in whole.running_delays(state))
        for state, delay in ((INITIAL, None), *occasions):
            landings = whole.first_landings() if delay is None else whole.landings(state, delay)
            probability_from = {end: highest[node_of[block_of[end]]] for end, _ in landings}
            worst = max(probability_from, key=probability_from.__getitem__)
            matters = probability_from[worst] > min(probability_from.values()) * _ROUNDING_FACTOR
            if matters and (block_of[state], delay) not in seen:
                seen.add((block_of[state], delay))
                before, after = interpreter.configurations[state], interpreter.configurations[worst]
                yield {
                    "in": interpreter.describe(before),
                    "after": "the start" if delay is None else list(self.times)[delay],
                    "choice": interpreter.describe(after, before),
                }

    @cached_property
    def _delays(self) -> list[PhasedDelay]:
        phases = (phases_for(time, self.most_phases, self.ageing) for time in self.times.values())
        return list(map(PhasedDelay.of, phases))

    @cached_property
    def _explored(self) -> _Explored:
        """Explore and minimise the chart, unless the last exploration still applies.

        It depends only on which delays have several phases, and on the parameters that expressions
        read.
        """
        ageing = sum(1 << bit for bit, delay in enumerate(self._delays) if delay.size > 1)
        names = [name for arrow in self.chart.arrows for name in arrow.names_read]
        names += self.chart.critical.names if self.chart.critical else ()
        key = (ageing, *map(self.parameters.get, names))
        if key not in self.explored:
            interpreter = Interpreter(self.chart, self.parameters, ageing)
            try:
                whole = interpreter.explore()
            except LambdamuError as error:
                raise error.at(self.place) from None
            self.explored.clear()
            self.explored[key] = _Explored(interpreter, whole, *minimise(whole))
        return self.explored[key]

    def _solve(self, times_s: Sequence[float]) -> None:
        """Fill `_enclosed` for those of `times_s` that it lacks."""
        if missing_s := sorted(set(times_s) - set(self._enclosed)):
            most_work = _MOST_AGEING_WORK if self.ageing else MOST_WORK
            results = worst_cases(self.process, missing_s, most_work)
            for time_s, enclosed in zip(missing_s, results, strict=True):
                if self._must_hide_phases and time_s:
                    enclosed = enclosed._replace(achieved=achieved_blindly(self.process, time_s))
                self._enclosed[time_s] = enclosed

    @cached_property
    def _must_hide_phases(self) -> bool:
        """Whether a choice could exploit the phases of an Erlang delay, which it must not see.

        Phases that stand for an age may be seen, since a scheduler knows the age.
        """
        times = zip(self.times.values(), self._delays, strict=True)
        has_erlang = any(is_phase_type(time) and delay.size > 1 for time, delay in times)
        return has_erlang and self.process.shows_phases

    def _interval(self, quantity: str, time_s: float) -> Interval:
        """The value that one scheduler achieves. Its error bounds reach as far as any could get."""
        column = _COLUMNS[quantity]
        divisor = time_s if quantity in AVERAGES else 1
        achieved, bound = self._enclosed[time_s]
        value, limit = achieved[self.process.start, column] / divisor, bound[column] / divisor
        if math.isclose(value, limit, rel_tol=_NEGLIGIBLE_GAP):
            limit = value
        low, high = sorted([value, limit])
        if quantity in AVERAGES and self._explored.interpreter.may_leave_critical:
            # The true chart may then be critical for less time, and may fail more than once.
            low, high = (0, high) if column == LONGEST else (low, math.inf)
        return Interval(value, low, high)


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
