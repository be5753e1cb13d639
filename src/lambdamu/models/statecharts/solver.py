"""A statechart with its numbers: explore it, minimise it, weave in its delays, find the worst."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.errors import LambdamuError
from lambdamu.core.expressions import Expression
from lambdamu.markov.chains.phase_type import phase_remarks, phases_of
from lambdamu.markov.decisions.bisimulation import minimise
from lambdamu.markov.decisions.ctmdp import DecisionProcess
from lambdamu.markov.decisions.transition_system import INITIAL, TransitionSystem
from lambdamu.markov.decisions.weaving import PhasedDelay, weave
from lambdamu.models.kind import Details, Solver
from lambdamu.models.measures import Measure
from lambdamu.models.parameters import ParameterValues
from lambdamu.models.statecharts.chart import Chart
from lambdamu.models.statecharts.interpreter import Interpreter

MOST_CHOICES = 20
# A choice matters if its options differ by more than rounding.
_ROUNDING_FACTOR = 1 + 1e-9


class Explored(NamedTuple):
    """The `whole` transition system, whose states are the interpreter's configurations."""

    interpreter: Interpreter
    whole: TransitionSystem
    minimal: TransitionSystem
    block_of: list[int]


@dataclass(frozen=True, eq=False)
class ChartSolver(Solver):
    """`times` are those of the delays, by name. `explored` keeps the last exploration."""

    chart: Chart
    times: Mapping[str, Distribution]
    parameters: ParameterValues
    most_phases: int
    place: str
    explored: dict[object, Explored]
    _reached: dict[tuple[float, bool], Floats] = field(default_factory=dict)

    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        from_each = (self._reach(m.time_s or 0, worst=m.quantity == "reach_max") for m in measures)
        return np.array([chances[self.process.start] for chances in from_each])

    def remarks(self) -> dict[str, str]:
        errors = {
            name: phases_of(time, self.most_phases).error for name, time in self.times.items()
        }
        remarks, whole = phase_remarks(errors, self.most_phases), self._explored.whole
        reached = {INITIAL, *(step.target for own in whole.steps for step in own)}
        if whole.critical not in reached:
            remarks["unreachable_states"] = (
                "No critical state can be reached at all. Check that this is meant."
            )
        return remarks

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        worst_choices = itertools.islice(self._worst_choices(max(times_s)), MOST_CHOICES)
        return {"sizes": self._sizes(), "worst_choices": list(worst_choices)}

    @cached_property
    def process(self) -> DecisionProcess:
        """The uniform CTMDP."""
        return weave(self._explored.minimal, self._delays)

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
        chances, names, seen = self._reach(time_s, worst=True), list(self.times), set()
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
        return [PhasedDelay.of(phases_of(time, self.most_phases)) for time in self.times.values()]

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

    def _reach(self, time_s: float, worst: bool) -> Floats:
        # Without a choice the two cases are one.
        worst = worst or len(self.process.options) == 1
        if (time_s, worst) not in self._reached:
            self._reached[time_s, worst] = self.process.reach(time_s, worst)
        return self._reached[time_s, worst]
