"""A statechart with its numbers: explore it, minimise it, weave in its delays, find the worst."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.errors import LambdamuError
from lambdamu.core.expressions import Expression
from lambdamu.core.results import Interval
from lambdamu.markov.chains.ageing import Ageing, phases_for
from lambdamu.markov.chains.phase_type import is_phase_type
from lambdamu.markov.decisions.bisimulation import minimise
from lambdamu.markov.decisions.blind import achieved_blindly
from lambdamu.markov.decisions.ctmdp import DecisionProcess
from lambdamu.markov.decisions.transition_system import INITIAL, TransitionSystem
from lambdamu.markov.decisions.weaving import MOST_TIMED_STATES, PhasedDelay, weave
from lambdamu.markov.decisions.worst_case import (
    HIGHEST,
    LONGEST,
    LOWEST,
    MOST_WORK,
    Enclosed,
    worst_cases,
)
from lambdamu.markov.system import NEVER_HARMFUL
from lambdamu.models.kind import Details, Solver
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_UNAVAILABILITY,
    AVERAGES,
    Measure,
)
from lambdamu.models.parameters import ParameterValues
from lambdamu.models.statecharts.chart import Chart
from lambdamu.models.statecharts.interpreter import Interpreter

MOST_CHOICES = 20
# A choice matters if its options differ by more than rounding.
_ROUNDING_FACTOR = 1 + 1e-9
# Limits that are as close as this are not given.
_SAME = 1e-7
_MOST_AGEING_STATES, _MOST_AGEING_WORK = 200_000, 1e9
_COLUMNS = {
    "reach_max": HIGHEST,
    "reach_min": LOWEST,
    AVERAGE_UNAVAILABILITY: LONGEST,
    AVERAGE_FAILURE_FREQUENCY: HIGHEST,
}


class Explored(NamedTuple):
    """The `whole` transition system, whose states are the interpreter's configurations."""

    interpreter: Interpreter
    whole: TransitionSystem
    minimal: TransitionSystem
    block_of: list[int]


@dataclass(frozen=True, eq=False)
class ChartSolver(Solver):
    """`times` are those of the delays, by name. `explored` keeps the last exploration.

    While it `lacks_phases` for some of the times, it gives no values.
    """

    chart: Chart
    times: Mapping[str, Distribution]
    parameters: ParameterValues
    most_phases: int
    place: str
    explored: dict[object, Explored]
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

    def with_phases(self, ageing: Ageing | None) -> "ChartSolver":
        """The same with `ageing` phases, or else fitted ones, for the times that need any."""
        if ageing:
            means_s = (time.mean_s for time in self.times.values())
            ageing = ageing._replace(shortest_s=min(ageing.shortest_s, *means_s))
        return replace(self, ageing=ageing, lacks_phases=False)

    def remarks(self) -> dict[str, str]:
        remarks, whole = dict[str, str](), self._explored.whole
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
        reached = {INITIAL, *(step.target for own in whole.steps for step in own)}
        if whole.critical not in reached:
            remarks["unreachable_states"] = (
                "No critical state can be reached at all. Check that this is meant."
            )
            remarks["down_unreachable"] = NEVER_HARMFUL
        return remarks

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        worst_choices = itertools.islice(self._worst_choices(max(times_s)), MOST_CHOICES)
        return {"sizes": self._sizes(), "worst_choices": list(worst_choices)}

    @cached_property
    def process(self) -> DecisionProcess:
        """The uniform CTMDP."""
        return weave(
            self._explored.minimal,
            self._delays,
            _MOST_AGEING_STATES if self.ageing else MOST_TIMED_STATES,
        )

    def _sizes(self) -> list[dict[str, Any]]:
        """The states and transitions after each step."""
        whole, minimal, process = self._explored.whole, self._explored.minimal, self.process
        dropped = [v for v in self.chart.file.variables if v not in self.chart.relevant_variables()]
        without = f", without {', '.join(dropped)}" if dropped else ""
        rates, timed = process.rates_per_s.nnz, process.timed_states
        sizes = (
            (f"reachable{without}", len(whole.steps), sum(map(len, whole.steps))),
            ("minimised", len(minimal.steps), sum(map(len, minimal.steps))),
            (
                "with the delays' phases and the choices",
                process.nodes,
                rates + len(process.options),
            ),
            ("uniform, where time passes", timed, rates + timed),
        )
        return [{"step": step, "states": n, "transitions": int(m)} for step, n, m in sizes]

    def _worst_choices(self, time_s: float) -> Iterator[dict[str, Any]]:
        """The open choices that matter, as they are best taken early in the mission."""
        interpreter, whole, _, block_of = self._explored
        self._solve([time_s])
        chances, names, seen = self._enclosed[time_s].achieved[:, HIGHEST], list(self.times), set()
        timed = filter(whole.is_timed, range(len(whole.steps)))
        elapsing = ((state, delay) for state in timed for delay in whole.running_delays(state))
        for state, delay in ((INITIAL, None), *elapsing):
            landings = whole.first_landings() if delay is None else whole.landings(state, delay)
            chance_from = {
                end: float(chances[self.process.node_of_state[block_of[end]]])
                for end, _ in landings
            }
            worst = max(chance_from, key=chance_from.__getitem__)
            matters = chance_from[worst] > min(chance_from.values()) * _ROUNDING_FACTOR
            if matters and (block_of[state], delay) not in seen:
                seen.add((block_of[state], delay))
                before, after = interpreter.configurations[state], interpreter.configurations[worst]
                yield {
                    "in": interpreter.describe(before),
                    "after": "the start" if delay is None else names[delay],
                    "choice": interpreter.describe(after, before),
                }

    @cached_property
    def _delays(self) -> list[PhasedDelay]:
        return [
            PhasedDelay.of(phases_for(time, self.most_phases, self.ageing))
            for time in self.times.values()
        ]

    @cached_property
    def _explored(self) -> Explored:
        ageing = sum(1 << bit for bit, delay in enumerate(self._delays) if delay.size > 1)
        parts = [part for a in self.chart.arrows for part in (a.guard, *a.assignments.values())]
        expressions = [e for e in (self.chart.critical, *parts) if isinstance(e, Expression)]
        key = (ageing, *(self.parameters.get(name) for e in expressions for name in e.names))
        if key not in self.explored:
            interpreter = Interpreter(self.chart, self.parameters, ageing)
            try:
                whole = interpreter.explore()
            except LambdamuError as error:
                raise error.at(self.place) from None
            self.explored.clear()
            self.explored[key] = Explored(interpreter, whole, *minimise(whole))
        return self.explored[key]

    def _solve(self, times_s: Sequence[float]) -> None:
        if missing_s := sorted(set(times_s) - set(self._enclosed)):
            most_work = _MOST_AGEING_WORK if self.ageing else MOST_WORK
            found = worst_cases(self.process, missing_s, most_work)
            for time_s, enclosed in zip(missing_s, found, strict=True):
                if self._must_hide_phases and time_s:
                    enclosed = enclosed._replace(achieved=achieved_blindly(self.process, time_s))
                self._enclosed[time_s] = enclosed

    @cached_property
    def _must_hide_phases(self) -> bool:
        """Phases that stand for an age may be seen, as a scheduler knows the age. Erlang's not."""
        times = zip(self.times.values(), self._delays, strict=True)
        has_erlang = any(is_phase_type(time) and delay.size > 1 for time, delay in times)
        return has_erlang and self.process.shows_phases

    def _interval(self, quantity: str, time_s: float) -> Interval:
        """Between what a scheduler achieves, and the bound on any that sees the clock."""
        column, per_s = _COLUMNS[quantity], time_s if quantity in AVERAGES else 1
        achieved, bound = self._enclosed[time_s]
        value, limit = achieved[self.process.start, column] / per_s, bound[column] / per_s
        low, high = (
            (value, value) if math.isclose(value, limit, rel_tol=_SAME) else sorted([value, limit])
        )
        if quantity in AVERAGES and self._explored.interpreter.may_leave_critical:
            low, high = (0, high) if column == LONGEST else (low, math.inf)
        return Interval(value, low, high)
