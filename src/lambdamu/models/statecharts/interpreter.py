"""Running a statechart through all that it can do, which gives its transition system."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from graphlib import CycleError
from typing import Any, NamedTuple

from lambdamu.core.errors import InputError, LambdamuError, listed
from lambdamu.core.expressions import Expression
from lambdamu.markov.decisions.transition_system import INSTANT, Step, TransitionSystem
from lambdamu.models.statecharts.chart import START, Arrow, Chart, Value, ancestors, evaluate

MOST_CONFIGURATIONS, MOST_BRANCHES = 200_000, 10_000
# Critical configurations.
_MOST_FOLLOWED = 20_000


class Configuration(NamedTuple):
    """`started` has a bit for each delay that an event has set running.

    With `waiting`, the inputs were chosen so that no instantaneous transition is enabled.
    """

    active: frozenset[str]
    values: tuple[Value, ...]
    started: int
    waiting: bool = False


_CRITICAL = Configuration(frozenset(), (), 0)


class Interpreter:
    """Knows nothing of phases. `ageing` has a bit for each delay that has more than one."""

    def __init__(self, chart: Chart, parameters: Mapping[str, float], ageing: int) -> None:
        self._chart, self._parameters, self._ageing = chart, parameters, ageing
        self._position = {name: i for i, name in enumerate(chart.relevant_variables())}
        self._delays = list(chart.file.delays)
        self._from: dict[str, list[Arrow]] = {}
        for arrow in chart.arrows:
            self._from.setdefault(arrow.origin, []).append(arrow)
        self._known: dict[tuple[object, ...], Any] = {}
        self.configurations: list[Configuration] = []
        self._critical_ones: dict[Configuration, None] = {}

    def explore(self) -> TransitionSystem:
        """All reachable configurations, with the critical ones as one."""
        values = tuple(self._chart.file.variables[name].initial for name in self._position)
        first = Configuration(self._entered("", ""), values, self._after_events(0, {START})[0])
        number = {self._checked(first): 0}
        number.setdefault(_CRITICAL, 1)
        self.configurations, steps = list(number), []
        for now in self.configurations:
            own = set()
            for label, resets, reached in () if now is _CRITICAL else self._steps(now):
                if reached not in number and (reached := self._checked(reached)) not in number:
                    number[reached] = len(number)
                    self.configurations.append(reached)
                own.add(Step(label, resets, number[reached]))
            steps.append(tuple(sorted(own)))
            if len(number) > MOST_CONFIGURATIONS:
                raise InputError(
                    f"The chart has over {MOST_CONFIGURATIONS:,} configurations.",
                    "Use fewer regions, or narrower variables.",
                )
        system = TransitionSystem(steps, number[_CRITICAL])
        try:
            _ = system.order
        except CycleError as loop:
            now = self.configurations[loop.args[1][0]]
            arrows = [
                a for state in sorted(now.active) for a in self._from.get(state, ()) if not a.delay
            ]
            enabled = [
                a for a in arrows if any(self._holds(a, now, given) for given in self._inputs([a]))
            ]
            raise InputError(
                f"Instantaneous transitions can loop for ever, from {self.describe(now)}.",
                "Put one of them on a delay, or guard it.",
                enabled[0].place,
            ) from None
        return system

    @cached_property
    def may_leave_critical(self) -> bool:
        """After `explore`: whether a run could go on to a configuration that is not critical."""
        if not self._chart.critical and not self._chart.can_exit_critical_state():
            return False
        followed = list(self._critical_ones)
        try:
            # The list grows while it is walked.
            for now in followed:
                for _, _, reached in self._steps(now):
                    followed += [] if reached in self._critical_ones else [reached]
                    if self._checked(reached) is not _CRITICAL or len(followed) > _MOST_FOLLOWED:
                        return True
        except LambdamuError:
            return True
        return False

    def describe(self, now: Configuration, before: Configuration = _CRITICAL) -> str:
        """A configuration in the user's names, or what is new in it since `before`."""
        states = [
            s
            for s, inner in self._chart.children.items()
            if not inner and s in now.active - before.active
        ]
        changed = zip(
            self._position, now.values, before.values or [None] * len(now.values), strict=False
        )
        words = [*states, *(f"{name}={value}" for name, value, old in changed if value != old)]
        return "a critical state" if now is _CRITICAL else listed(words, 40) or "no change"

    def _steps(self, now: Configuration) -> Iterator[tuple[int, int, Configuration]]:
        arrows = [arrow for state in sorted(now.active) for arrow in self._from.get(state, ())]
        at_once, may_wait, moved = (
            [] if now.waiting else [a for a in arrows if not a.delay],
            False,
            False,
        )
        for given in self._inputs(at_once):
            enabled = [arrow for arrow in at_once if self._holds(arrow, now, given)]
            may_wait, moved = may_wait or not enabled, moved or bool(enabled)
            yield from (
                (INSTANT, *found) for found in self._fired(now, enabled, given, None) if enabled
            )
        if moved and may_wait:
            yield INSTANT, 0, now._replace(waiting=True)
        running = 0 if moved else self._running(now)
        for label, delay in enumerate(self._delays):
            if running >> label & 1:
                enabled = [
                    arrow
                    for arrow in arrows
                    if arrow.delay == delay and self._holds(arrow, now, {})
                ]
                for given in self._inputs(enabled):
                    yield from (
                        (label, *found) for found in self._fired(now, enabled, given, delay)
                    )

    def _fired(
        self,
        now: Configuration,
        enabled: Sequence[Arrow],
        given: Mapping[str, Value],
        delay: str | None,
    ) -> Iterator[tuple[int, Configuration]]:
        """Each way to take, at once, as many of the transitions as do not conflict."""
        by_scope: dict[str, list[Arrow]] = {}
        for arrow in sorted(enabled, key=lambda a: a.rank, reverse=True):
            rivals = [
                own[0]
                for scope, own in by_scope.items()
                if scope in ancestors(arrow.scope) or arrow.scope in ancestors(scope)
            ]
            if all(rival.rank == arrow.rank for rival in rivals):
                by_scope.setdefault(arrow.scope, []).append(arrow)
        for chosen in _combinations(list(by_scope.values())):
            active, written = now.active, [[value] for value in now.values]
            for arrow in chosen:
                inside = arrow.scope + "." if arrow.scope else ""
                active = frozenset(s for s in active if not s.startswith(inside)) | self._entered(
                    arrow.scope, arrow.target
                )
            for name, position in self._position.items():
                # Two assignments to one variable in one step may land in either order.
                written[position] = [
                    self._assigned(a, name, now, given) for a in chosen if name in a.assignments
                ] or written[position]
            elapsed = 1 << self._delays.index(delay) if delay else 0
            started, restarted = self._after_events(
                now.started & ~elapsed, {delay, *(a.event for a in chosen)}
            )
            for values in _combinations(written):
                reached = Configuration(active, values, started)
                stopped = (
                    self._running(now, self._ageing) & ~self._running(reached, self._ageing)
                    if self._ageing
                    else 0
                )
                yield (stopped | restarted) & self._ageing & ~elapsed, reached

    def _after_events(self, started: int, events: set[str | None]) -> tuple[int, int]:
        """The delays that events keep running, and those that `events` start afresh."""
        fresh = 0
        for bit, delay in enumerate(self._chart.file.delays.values()):
            started &= ~(bool(delay.stop and events.intersection(delay.stop)) << bit)
            fresh |= bool(delay.start and events.intersection(delay.start)) << bit
        return started | fresh, fresh

    def _running(self, now: Configuration, among: int = -1) -> int:
        """Without start events, a delay runs while a transition on it is enabled."""
        running = now.started
        for arrow in (a for state in now.active for a in self._from.get(state, ()) if a.delay):
            bit = 1 << self._delays.index(str(arrow.delay))
            if (
                bit & among & ~running
                and not self._chart.file.delays[str(arrow.delay)].start
                and self._holds(arrow, now, {})
            ):
                running |= bit
        return running

    def _entered(self, scope: str, target: str) -> frozenset[str]:
        """`scope` and all below it that is active on entering `target`."""
        if (scope, target) not in self._known:
            path, active = ancestors(target), [scope]
            for state in active:
                onward = [child for child in self._chart.children[state] if child in path]
                active += (
                    onward
                    if onward and state not in self._chart.parallel
                    else self._chart.defaults[state]
                )
            self._known[scope, target] = frozenset(active)
        entered: frozenset[str] = self._known[scope, target]
        return entered

    def _inputs(self, arrows: Sequence[Arrow]) -> list[dict[str, Value]]:
        """Every choice of the inputs that `arrows` read."""
        inputs = self._chart.file.inputs
        parts = (
            e
            for a in arrows
            for e in (a.guard, *a.assignments.values())
            if isinstance(e, Expression)
        )
        read = (
            sorted({name for part in parts for name in part.names if name in inputs})
            if inputs
            else []
        )
        return [
            dict(zip(read, values, strict=True))
            for values in _combinations([inputs[n] for n in read])
        ]

    def _value(
        self, expression: Expression, now: Configuration, given: Mapping[str, Value], place: str
    ) -> Any:
        states, position = self._chart.state_of, self._position
        values = [
            states[n] in now.active
            if n in states
            else now.values[position[n]]
            if n in position
            else given[n]
            if n in given
            else self._parameters[n]
            for n in expression.names
        ]
        if (key := (id(expression), *values)) not in self._known:
            try:
                self._known[key] = found = evaluate(
                    expression, dict(zip(expression.names, values, strict=True))
                )
                if found != found:
                    raise InputError(
                        f"{expression.text} has no value in {self.describe(now)}.",
                        "Avoid dividing by 0.",
                    )
            except LambdamuError as error:
                raise error.at(place) from None
        return self._known[key]

    def _holds(self, arrow: Arrow, now: Configuration, given: Mapping[str, Value]) -> bool:
        return arrow.guard is None or bool(self._value(arrow.guard, now, given, arrow.place))

    def _assigned(
        self, arrow: Arrow, name: str, now: Configuration, given: Mapping[str, Value]
    ) -> Value:
        source, domain = arrow.assignments[name], self._chart.domains[name]
        value = (
            self._value(source, now, given, arrow.place)
            if isinstance(source, Expression)
            else source
        )
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        if value not in domain:
            raise InputError(
                f"{name} would be {value}, outside its values, after {self.describe(now)}.",
                "Guard the transition, or widen the variable.",
                arrow.place,
            )
        return domain[domain.index(value)]

    def _checked(self, now: Configuration) -> Configuration:
        chart = self._chart
        critical = not chart.critical_states.isdisjoint(now.active) or (
            chart.critical and self._value(chart.critical, now, {}, "critical")
        )
        if critical:
            self._critical_ones[now] = None
        return _CRITICAL if critical else now


def _combinations(options: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
    found = list(itertools.islice(itertools.product(*options), MOST_BRANCHES + 1))
    if len(found) > MOST_BRANCHES:
        raise InputError(
            f"One step has over {MOST_BRANCHES:,} open choices.", "Use fewer inputs at once."
        )
    return found
