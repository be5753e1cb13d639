"""Solving a statechart with its numbers.

1. The interpreter explores the chart, which gives a transition system.
2. That system is minimised.
3. The phases of the delays are woven in, which gives a Markov decision process (CTMDP).
4. The highest and lowest probability of the critical state by a time are enclosed.

If no choice is left after minimising, the solvers of flat models take over from step 4. If no delay
keeps its age through a step either, they take over from step 3, and no phases are needed.

A run ends in its first critical state. So over a mission of length t, the average failure frequency
is the highest probability divided by t, and the average unavailability is the longest mean time in
the critical state divided by t.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.documents import Place
from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.markov.chains.phases import LEAST_RESOLUTION, Ageing, is_phase_type, phases_for
from lambdamu.markov.ctmdp import (
    MOST_TIMED_STATES,
    DecisionProcess,
    PhasedDelay,
    weave,
)
from lambdamu.markov.semi_markov.system import SolvedProcess
from lambdamu.markov.system import NEVER_HARMFUL
from lambdamu.markov.transition_system import INITIAL, Landing, TransitionSystem, minimise
from lambdamu.markov.without_choice import (
    Reached,
    as_semi_markov,
    reached_by_phases,
    reached_by_renewals,
)
from lambdamu.markov.worst_case import (
    HIGHEST,
    LONGEST,
    LOWEST,
    MOST_WORK,
    Enclosed,
    check_work,
    worst_cases,
)
from lambdamu.models.kind import Details, Solver
from lambdamu.models.machine import MOST_MACHINE_STATES, check_race
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_UNAVAILABILITY,
    AVERAGES,
    Measure,
)
from lambdamu.models.parameters import ParameterValues
from lambdamu.models.statecharts.chart import Chart
from lambdamu.models.statecharts.interpreter import Interpreter

_MOST_CHOICES_LISTED = 20
# A choice matters if its options differ by more than rounding.
_ROUNDING_FACTOR = 1 + 1e-9
# An error bound within this relative distance of the value is not given.
_NEGLIGIBLE_GAP = 1e-7
# With ageing phases the chart is solved at many resolutions, so each solution has lower limits.
_MOST_AGEING_STATES, _MOST_AGEING_WORK = 200_000, 1e9
# Without a choice, a time that is so many times the shortest delay is blurred like the delays, by
# so many stages for each unit of resolution. The work then no longer grows with the time.
_BLURRED_FROM_RATIO, _STAGES_PER_RESOLUTION = 1000, 6
# The most states of such a chain: up to the resolution that error bounds need, and beyond it.
_MOST_BLURRED_STATES, _MOST_FINELY_BLURRED_STATES = 30_000, 15_000
# The column of `worst_cases` that gives each quantity.
_COLUMNS = {
    "reach_max": HIGHEST,
    "reach_min": LOWEST,
    AVERAGE_UNAVAILABILITY: LONGEST,
    AVERAGE_FAILURE_FREQUENCY: HIGHEST,
}


class Explored(NamedTuple):
    """The transition system of a chart, `whole` and `minimal`.

    The states of `whole` are the interpreter's configurations, and `block_of` has the state of
    `minimal` that each became.
    """

    interpreter: Interpreter
    whole: TransitionSystem
    minimal: TransitionSystem
    block_of: list[int]


@dataclass(frozen=True, eq=False)
class ChartSolver(Solver):
    """The solver of one chart with one set of numbers.

    Attributes
    ----------
    times
        The distribution of each delay, by name.
    explored
        A cache of the last exploration, which is shared with the model's other solvers.
    most_phases, ageing
        How times that are neither exponential nor Erlang become phases; see `phases_for`.
    has_true_times
        If true, a value that needs phases is NaN, which tells a `PhasedSolver` to call
        `with_phases`.
    """

    chart: Chart
    times: Mapping[str, Distribution]
    parameters: ParameterValues
    most_phases: int
    place: str
    explored: dict[object, Explored]
    ageing: Ageing | None = None
    has_true_times: bool = False
    _enclosed: dict[float, Enclosed] = field(default_factory=dict, init=False)
    _reached: dict[float, Reached] = field(default_factory=dict, init=False)

    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        return np.asarray(self.with_limits(measures, set_aside)[0])

    def with_limits(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        if self.has_true_times and not self._semi_markov:
            return np.full((3, len(measures)), np.nan)
        solve = self._enclose if self._explored.minimal.has_choice else self._follow
        solve([measure.time_s or 0 for measure in measures])
        return np.transpose([self._interval(m.quantity, m.time_s or 0) for m in measures])

    def with_phases(self, ageing: Ageing | None) -> "ChartSolver":
        """A copy that approximates times by `ageing` phases, or by fitted phases for None."""
        if ageing:
            means_s = (time.mean_s for time in self.times.values())
            ageing = ageing._replace(shortest_s=min(ageing.shortest_s, *means_s))
        return replace(self, ageing=ageing, has_true_times=False)

    def remarks(self) -> dict[str, str]:
        remarks = {}
        if self._explored.interpreter.may_leave_critical:
            remarks["critical_is_left"] = (
                "A run ends in its first critical state, though the chart may leave it again. So "
                "the average failure frequency has no upper limit, and the average unavailability "
                "no lower one."
            )
        if not self.has_true_times and self._must_hide_phases:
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
        worst_choices = (
            self._worst_choices(max(times_s)) if self._explored.minimal.has_choice else ()
        )
        listed = itertools.islice(worst_choices, _MOST_CHOICES_LISTED)
        return {"sizes": self._sizes(), "worst_choices": list(listed)}

    @cached_property
    def process(self) -> DecisionProcess:
        """The decision process of the minimal system, with the phases of the delays."""
        most_states = _MOST_AGEING_STATES if self.ageing else MOST_TIMED_STATES
        return weave(self._explored.minimal, self._delays, most_states)

    def _sizes(self) -> list[dict[str, Any]]:
        """The numbers of states and transitions after each step of the solution."""
        whole, minimal = self._explored.whole, self._explored.minimal
        dropped = [v for v in self.chart.file.variables if v not in self.chart.relevant_variables()]
        without = f", without {', '.join(dropped)}" if dropped else ""
        sizes = [
            (f"reachable{without}", len(whole.steps), sum(map(len, whole.steps))),
            ("minimised", len(minimal.steps), sum(map(len, minimal.steps))),
        ]
        if self.has_true_times and self._semi_markov:
            races = self._semi_markov.process.races
            sizes.append(("semi-Markov, with the true times", len(races), sum(map(len, races))))
        else:
            process = self.process
            rates, options, timed = (
                process.rates_per_s.nnz,
                len(process.options),
                process.timed_states,
            )
            sizes.append(
                ("with the delays' phases and the choices", process.nodes, rates + options)
            )
            sizes.append(("uniform, where time passes", timed, rates + timed))
        return [{"step": step, "states": n, "transitions": int(m)} for step, n, m in sizes]

    def _worst_choices(self, time_s: float) -> Iterator[dict[str, Any]]:
        """Yield the open choices that matter, each with its worst option early in the mission."""
        interpreter, whole, _, block_of = self._explored
        self._enclose([time_s])
        highest = self._enclosed[time_s].achieved[:, HIGHEST]
        node_of, seen = self.process.node_of_state, set()
        start: list[tuple[int, int | None, list[Landing]]] = [
            (INITIAL, None, whole.first_landings())
        ]
        later = (
            (s, delay, ends)
            for s in whole.timed_states
            for delay, ends in whole.landings(s).items()
        )
        for state, delay, landings in itertools.chain(start, later):
            probability_from = {end: highest[node_of[block_of[end]]] for end, _ in landings}
            worst = max(probability_from, key=probability_from.__getitem__)
            matters = probability_from[worst] > min(probability_from.values()) * _ROUNDING_FACTOR
            if matters and (block_of[state], delay) not in seen:
                seen.add((block_of[state], delay))
                before, after = interpreter.configurations[state], interpreter.configurations[worst]
                yield {
                    "in": interpreter.encoding.describe(before),
                    "after": "the start" if delay is None else list(self.times)[delay],
                    "choice": interpreter.encoding.describe(after, before),
                }

    @cached_property
    def _delays(self) -> list[PhasedDelay]:
        phases = (phases_for(time, self.most_phases, self.ageing) for time in self.times.values())
        return list(map(PhasedDelay.of, phases))

    @cached_property
    def _explored(self) -> Explored:
        """Explore and minimise the chart, unless the last exploration still applies.

        It depends only on which delays have a memory, and on the parameters that expressions read.
        """
        names = [name for arrow in self.chart.arrows for name in arrow.names_read]
        names += self.chart.critical.names if self.chart.critical else ()
        key = (self._ageing_delays, *map(self.parameters.get, names))
        if key not in self.explored:
            interpreter = Interpreter(self.chart, self.parameters, self._ageing_delays)
            try:
                whole = interpreter.explore()
            except LambdamuError as error:
                raise error.at(self.place) from None
            self.explored.clear()
            self.explored[key] = Explored(interpreter, whole, *minimise(whole, self._ageing_delays))
        return self.explored[key]

    @cached_property
    def _ageing_delays(self) -> int:
        """The set of the delays that have a memory, which are all but those of one exact phase."""
        is_exponential = (
            is_phase_type(time) and len(phases_for(time, 1).start) == 1
            for time in self.times.values()
        )
        return sum(1 << label for label, forgets in enumerate(is_exponential) if not forgets)

    @cached_property
    def _semi_markov(self) -> SolvedProcess | None:
        """The chart with its true times as a flat model, if it is one that could be written so."""
        minimal, times = self._explored.minimal, list(self.times.values())
        is_too_large = len(minimal.timed_states) >= MOST_MACHINE_STATES
        if is_too_large or minimal.has_choice or not all(time.mean_s for time in times):
            return None
        if process := as_semi_markov(minimal, times, self._ageing_delays):
            with suppress(InputError):
                for race in filter(None, set(map(process.times_in, range(len(process.races))))):
                    check_race([Place(self.place)] * len(race), race)
                return SolvedProcess(process)
        return None

    def _enclose(self, times_s: Sequence[float]) -> None:
        """Fill `_enclosed` for those of `times_s` that it lacks."""
        if missing_s := sorted(set(times_s) - set(self._enclosed)):
            most_work = _MOST_AGEING_WORK if self.ageing else MOST_WORK
            results = worst_cases(self.process, missing_s, most_work, self._must_hide_phases)
            self._enclosed.update(zip(missing_s, results, strict=True))

    def _follow(self, times_s: Sequence[float]) -> None:
        """Fill `_reached` for those of `times_s` that it lacks. The chart has no choice."""
        if not (missing_s := sorted(set(times_s) - set(self._reached))):
            return
        if self.has_true_times and self._semi_markov:
            results = [reached_by_renewals(self._semi_markov, time_s) for time_s in missing_s]
        elif self.ageing and missing_s[-1] > _BLURRED_FROM_RATIO * self.ageing.shortest_s:
            is_fine = self.ageing.resolution > LEAST_RESOLUTION
            most_states = _MOST_FINELY_BLURRED_STATES if is_fine else _MOST_BLURRED_STATES
            process = weave(self._explored.minimal, self._delays, most_states)
            stages = _STAGES_PER_RESOLUTION * self.ageing.resolution
            results = [next(reached_by_phases(process, [t], stages)) for t in missing_s]
        else:
            if self.ageing:
                check_work(self.process, missing_s[-1], _MOST_AGEING_WORK)
            try:
                results = list(reached_by_phases(self.process, missing_s))
            except NoTrustworthyAnswer:
                # The solver of decision processes is slower, but has the higher limit on its work.
                self._enclose(missing_s)
                return
        self._reached.update(zip(missing_s, results, strict=True))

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
        if reached := self._reached.get(time_s):
            value = limit = (reached.time_s if column == LONGEST else reached.probability) / divisor
        else:
            achieved, bound = self._enclosed[time_s]
            value, limit = achieved[self.process.start, column] / divisor, bound[column] / divisor
        if math.isnan(value):
            return UNKNOWN
        if math.isclose(value, limit, rel_tol=_NEGLIGIBLE_GAP):
            limit = value
        low, high = sorted([value, limit])
        if quantity in AVERAGES and self._explored.interpreter.may_leave_critical:
            # The true chart may then be critical for less time, and may fail more than once.
            low, high = (0, high) if column == LONGEST else (low, math.inf)
        return Interval(value, low, high)
