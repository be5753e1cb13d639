"""A statechart with its numbers: the chain from configurations to the worst case."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.errors import LambdamuError
from lambdamu.markov.decision_process import DecisionProcess, Delay, weave
from lambdamu.markov.phase_type import phase_remarks, phases_of
from lambdamu.markov.transition_system import TransitionSystem, minimise
from lambdamu.models.chart import Chart
from lambdamu.models.chart_steps import Interpreter

MOST_CHOICES = 20
Explored = tuple[Interpreter, TransitionSystem, TransitionSystem, list[int]]


class ChartSystem:
    """`explored` keeps the last exploration, which does not depend on the delays' rates."""

    def __init__(
        self,
        chart: Chart,
        times: Sequence[Distribution],
        values: Mapping[str, float],
        most_phases: int,
        place: str,
        explored: dict[object, Explored],
    ) -> None:
        self._chart, self._values, self._most_phases, self._place, self._kept = (
            chart,
            values,
            most_phases,
            place,
            explored,
        )
        self._times = dict(zip(chart.file.delays, times, strict=True))
        self._reached: dict[tuple[float, bool], Floats] = {}

    def reach(self, time_s: float, worst: bool) -> float:
        """The highest or lowest chance of a critical state by `time_s`."""
        return float(self._from_each(time_s, worst)[self.process.rates_per_s.shape[0] + 1])

    def remarks(self) -> dict[str, str]:
        """Caveats by code."""
        errors = {
            name: phases_of(time, self._most_phases).error for name, time in self._times.items()
        }
        found, system = phase_remarks(errors, self._most_phases), self._explored[1]
        if system.critical and all(
            step.target != system.critical for own in system.steps for step in own
        ):
            found["unreachable_states"] = (
                "No critical state can be reached at all. Check that this is meant."
            )
        return found

    def sizes(self) -> list[dict[str, Any]]:
        """The states and transitions after each step."""
        (_, whole, minimal, _), process = self._explored, self.process
        dropped = [
            name
            for name in self._chart.file.variables
            if name not in self._chart.relevant_variables()
        ]
        timed = process.rates_per_s.shape[0]
        found = {
            "reachable" + f", without {', '.join(dropped)}" * bool(dropped): (
                len(whole.steps),
                sum(map(len, whole.steps)),
            ),
            "minimised": (len(minimal.steps), sum(map(len, minimal.steps))),
            "with the delays' phases and the choices": (
                process.rates_per_s.shape[1],
                process.rates_per_s.nnz + len(process.options),
            ),
            "uniform, where time passes": (timed, process.rates_per_s.nnz + timed),
        }
        return [
            {"step": step, "states": n, "transitions": int(m)} for step, (n, m) in found.items()
        ]

    def worst_choices(self, time_s: float) -> list[dict[str, Any]]:
        """The first open choices that matter, as they are best taken early in the mission."""
        (interpreter, whole, _, block), chances = self._explored, self._from_each(time_s, True)
        known, delays, found, seen = (
            interpreter.configurations,
            list(self._times),
            list[dict[str, Any]](),
            set(),
        )
        points = (
            (s, d)
            for s, own in enumerate(whole.steps)
            if whole.is_timed(s)
            for d in sorted({x.label for x in own})
        )
        for state, delay in ((0, -1), *points):
            ends = sorted(whole.settles_in[0]) if delay < 0 else whole.outcomes(state, delay)
            by_end = {end: float(chances[self.process.offsets[block[end]]]) for end, _ in ends}
            worst = max(by_end, key=by_end.__getitem__)
            if (
                by_end[worst] > min(by_end.values()) * (1 + 1e-9)
                and (block[state], delay) not in seen
            ):
                seen.add((block[state], delay))
                after, choice = (
                    "the start" if delay < 0 else delays[delay],
                    interpreter.describe(known[worst], known[state]),
                )
                found.append(
                    {"in": interpreter.describe(known[state]), "after": after, "choice": choice}
                )
                if len(found) == MOST_CHOICES:
                    break
        return found

    @cached_property
    def process(self) -> DecisionProcess:
        """The uniform CTMDP."""
        return weave(self._explored[2], self._delays)

    @cached_property
    def _delays(self) -> list[Delay]:
        return [Delay.of(phases_of(time, self._most_phases)) for time in self._times.values()]

    @cached_property
    def _explored(self) -> Explored:
        ageing = sum(
            1 << bit for bit, delay in enumerate(self._delays) if len(delay.rates_per_s) > 1
        )
        parts = (
            self._chart.critical,
            *(e for a in self._chart.arrows for e in (a.guard, *a.assignments.values())),
        )
        key = (
            ageing,
            *(self._values.get(name) for part in parts for name in getattr(part, "names", ())),
        )
        if key not in self._kept:
            interpreter = Interpreter(self._chart, self._values, ageing)
            try:
                system = interpreter.explore()
            except LambdamuError as error:
                raise error.at(self._place) from None
            self._kept.clear()
            self._kept[key] = (interpreter, system, *minimise(system))
        return self._kept[key]

    def _from_each(self, time_s: float, worst: bool) -> Floats:
        # Without a choice the two cases are one.
        worst = worst or len(self.process.options) == 1
        if (time_s, worst) not in self._reached:
            self._reached[time_s, worst] = self.process.reach(time_s, worst)
        return self._reached[time_s, worst]
