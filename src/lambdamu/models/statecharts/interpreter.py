"""Exploring all that a statechart can do, which gives its transition system.

The rules, which docs/statecharts.md gives in full:

- Transitions without a delay take no time, and come before any delay.
- All enabled transitions that do not conflict are taken in one step, and assignments read the
  values from before it. Among those that conflict, the highest rank wins.
- A tie of ranks, the order of two assignments to one variable, and the value of an input are open
  choices. Each outcome becomes a separate step.
- A delay with start events runs from such an event until it elapses or a break event comes. Any
  other delay runs while a transition on it is enabled.

A set of delays is an integer, with one bit for each delay in the order of the file.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from graphlib import CycleError
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.errors import InputError, LambdamuError, listed
from lambdamu.core.expressions import Expression, StateColumn
from lambdamu.markov.ctmdp import INSTANT, Step, TransitionSystem
from lambdamu.models.statecharts.chart import ROOT, START_EVENT, Arrow, Chart, Value, ancestors

MOST_CONFIGURATIONS, MOST_BRANCHES = 200_000, 10_000
# After following so many critical configurations, assume that the chart can leave them.
_MOST_CRITICAL_FOLLOWED = 20_000

Inputs = Mapping[str, Value]


class Configuration(NamedTuple):
    """The whole state of a chart, apart from the ages of its delays.

    Attributes
    ----------
    active
        The paths of the active states.
    values
        The values of the relevant variables.
    started
        The set of delays that an event has started.
    waiting
        Whether the inputs were chosen so that no instantaneous transition is enabled.
    """

    active: frozenset[str]
    values: tuple[Value, ...]
    started: int
    waiting: bool = False


# Stands for all critical configurations.
_CRITICAL = Configuration(frozenset(), (), 0)


class Interpreter:
    """Runs a chart with given values of its parameters.

    It knows nothing of phases, except for the set `ageing` of the delays that have more than one.
    Only for those does it matter whether a step resets them.
    """

    def __init__(self, chart: Chart, parameters: Mapping[str, float], ageing: int) -> None:
        self._chart, self._parameters, self._ageing = chart, parameters, ageing
        self._position = {name: i for i, name in enumerate(chart.relevant_variables())}
        self._bit = {name: 1 << label for label, name in enumerate(chart.file.delays)}
        self._arrows_from: dict[str, list[Arrow]] = {}
        for arrow in chart.arrows:
            self._arrows_from.setdefault(arrow.origin, []).append(arrow)
        self._entered_cache: dict[tuple[str, str], frozenset[str]] = {}
        self._value_cache: dict[tuple[object, ...], Value | float] = {}
        # The configuration of each state of the transition system.
        self.configurations: list[Configuration] = []
        # The critical configurations seen so far, as an ordered set.
        self._critical_seen: dict[Configuration, None] = {}

    def explore(self) -> TransitionSystem:
        """Build the system of all reachable configurations, with all critical ones as one."""
        values = tuple(self._chart.file.variables[name].initial for name in self._position)
        started, _ = self._after_events(0, {START_EVENT})
        first = Configuration(self._entered(ROOT, ROOT), values, started)
        number = {self._merge_if_critical(first): 0}
        number.setdefault(_CRITICAL, 1)
        self.configurations = list(number)
        steps_by_state = []
        # The list grows while it is walked.
        for now in self.configurations:
            steps = set()
            for label, resets, reached in self._steps(now):
                if reached not in number:
                    reached = self._merge_if_critical(reached)
                if reached not in number:
                    number[reached] = len(number)
                    self.configurations.append(reached)
                steps.add(Step(label, resets, number[reached]))
            steps_by_state.append(tuple(sorted(steps)))
            if len(number) > MOST_CONFIGURATIONS:
                cause = f"The chart has over {MOST_CONFIGURATIONS:,} configurations."
                raise InputError(cause, "Use fewer regions, or narrower variables.")
        system = TransitionSystem(steps_by_state, number[_CRITICAL])
        try:
            _ = system.order
        except CycleError as error:
            _, states_in_loop = error.args
            raise self._loop_error(self.configurations[states_in_loop[0]]) from None
        return system

    @cached_property
    def may_leave_critical(self) -> bool:
        """Whether a run could go on from a critical configuration to one that is not.

        Call `explore` first. In case of doubt, the answer is yes.
        """
        if not self._chart.critical and not self._chart.can_exit_critical_state():
            return False
        followed = list(self._critical_seen)
        try:
            # The list grows while it is walked.
            for now in followed:
                for _, _, reached in self._steps(now):
                    if reached not in self._critical_seen:
                        followed.append(reached)
                    is_critical = self._merge_if_critical(reached) is _CRITICAL
                    if not is_critical or len(followed) > _MOST_CRITICAL_FOLLOWED:
                        return True
        except LambdamuError:
            return True
        return False

    def describe(self, now: Configuration, before: Configuration = _CRITICAL) -> str:
        """Describe `now` in the user's names: all of it, or what has changed since `before`."""
        if now is _CRITICAL:
            return "a critical state"
        entered = now.active - before.active
        words = [s for s, children in self._chart.children.items() if s in entered and not children]
        for name, value, old in itertools.zip_longest(self._position, now.values, before.values):
            if value != old:
                words.append(f"{name}={value}")
        return listed(words, 40) or "no change"

    def _steps(self, now: Configuration) -> Iterator[tuple[int, int, Configuration]]:
        """Yield each step from `now`: its label, the delays that it resets, and where it leads."""
        if now is _CRITICAL:
            return
        arrows = self._active_arrows(now)
        instant = [] if now.waiting else [arrow for arrow in arrows if not arrow.delay]
        may_move = may_wait = False
        for inputs in self._input_choices(instant):
            if enabled := [arrow for arrow in instant if self._is_enabled(arrow, now, inputs)]:
                may_move = True
                for resets, reached in self._fire(now, enabled, inputs, None):
                    yield INSTANT, resets, reached
            else:
                may_wait = True
        if may_move:
            # A state cannot have both kinds of step, so the delays run in a separate one.
            if may_wait:
                yield INSTANT, 0, now._replace(waiting=True)
            return
        running = self._running(now)
        for label, (delay, bit) in enumerate(self._bit.items()):
            if running & bit:
                enabled = [a for a in arrows if a.delay == delay and self._is_enabled(a, now, {})]
                for inputs in self._input_choices(enabled):
                    for resets, reached in self._fire(now, enabled, inputs, delay):
                        yield label, resets, reached

    def _fire(
        self, now: Configuration, enabled: Sequence[Arrow], inputs: Inputs, delay: str | None
    ) -> Iterator[tuple[int, Configuration]]:
        """Take as many of the `enabled` transitions at once as do not conflict, in every way.

        `delay` is the one that has elapsed, if any. Yields the delays that are reset, and the
        configuration that is reached.
        """
        elapsed = self._bit[delay] if delay else 0
        for chosen in _combinations(_winners_by_scope(enabled)):
            active = now.active
            for arrow in chosen:
                prefix = f"{arrow.scope}." if arrow.scope else ""
                outside_scope = frozenset(s for s in active if not s.startswith(prefix))
                active = outside_scope | self._entered(arrow.scope, arrow.target)
            # Two assignments to one variable in one step may land in either order.
            possible_values = []
            for name, old in zip(self._position, now.values, strict=True):
                assigning = (arrow for arrow in chosen if name in arrow.assignments)
                new = [self._assigned(arrow, name, now, inputs) for arrow in assigning]
                possible_values.append(new or [old])
            events = {delay, *(arrow.event for arrow in chosen)}
            started, restarted = self._after_events(now.started & ~elapsed, events)
            for values in _combinations(possible_values):
                reached, stopped = Configuration(active, values, started), 0
                if ageing := self._ageing:
                    stopped = self._running(now, ageing) & ~self._running(reached, ageing)
                yield (stopped | restarted) & ageing & ~elapsed, reached

    def _after_events(self, started: int, events: set[str | None]) -> tuple[int, int]:
        """The delays that are `started` after `events`, and those of them that begin again."""
        restarted = 0
        for name, delay in self._chart.file.delays.items():
            if delay.stop and events.intersection(delay.stop):
                started &= ~self._bit[name]
            if delay.start and events.intersection(delay.start):
                restarted |= self._bit[name]
        return started | restarted, restarted

    def _running(self, now: Configuration, among: int = -1) -> int:
        """The delays that run in `now`. Guards are only evaluated for the delays `among`."""
        running = now.started
        for state in now.active:
            for arrow in self._arrows_from.get(state, ()):
                if not arrow.delay or self._chart.file.delays[arrow.delay].start:
                    continue
                bit = self._bit[arrow.delay]
                if bit & among & ~running and self._is_enabled(arrow, now, {}):
                    running |= bit
        return running

    def _entered(self, scope: str, target: str) -> frozenset[str]:
        """`scope`, and all states below it that are active after entering `target`."""
        if (scope, target) not in self._entered_cache:
            path, active = ancestors(target), [scope]
            # The list grows while it is walked.
            for state in active:
                on_path = [child for child in self._chart.children[state] if child in path]
                follows_path = on_path and state not in self._chart.parallel
                active += on_path if follows_path else self._chart.defaults[state]
            self._entered_cache[scope, target] = frozenset(active)
        return self._entered_cache[scope, target]

    def _active_arrows(self, now: Configuration) -> list[Arrow]:
        """The transitions out of the active states."""
        return [arrow for state in sorted(now.active) for arrow in self._arrows_from.get(state, ())]

    def _input_choices(self, arrows: Sequence[Arrow]) -> list[Inputs]:
        """Every combination of values of the inputs that `arrows` read."""
        domains = self._chart.file.inputs
        if not domains:
            return [{}]
        names = sorted({name for arrow in arrows for name in arrow.names_read if name in domains})
        choices = _combinations([domains[name] for name in names])
        return [dict(zip(names, values, strict=True)) for values in choices]

    def _value(
        self, expression: Expression, now: Configuration, inputs: Inputs, place: str
    ) -> Value | float:
        """Evaluate `expression` in a configuration, through a cache. Errors get `place`."""
        values: dict[str, Value | float] = {}
        for name in expression.names:
            if name in self._chart.state_of:
                values[name] = self._chart.state_of[name] in now.active
            elif name in self._position:
                values[name] = now.values[self._position[name]]
            else:
                values[name] = inputs[name] if name in inputs else self._parameters[name]
        key = (id(expression), *values.values())
        if key not in self._value_cache:
            try:
                result = self._value_cache[key] = _evaluate(expression, values)
            except LambdamuError as error:
                raise error.at(place) from None
            if isinstance(result, float) and math.isnan(result):
                cause = f"{expression.text} has no value in {self.describe(now)}."
                raise InputError(cause, "Avoid dividing by 0.", place)
        return self._value_cache[key]

    def _is_enabled(self, arrow: Arrow, now: Configuration, inputs: Inputs) -> bool:
        return arrow.guard is None or bool(self._value(arrow.guard, now, inputs, arrow.place))

    def _assigned(self, arrow: Arrow, name: str, now: Configuration, inputs: Inputs) -> Value:
        """The value that `arrow` assigns to the variable `name`, which must be able to hold it."""
        value: Any = arrow.assignments[name]
        if isinstance(value, Expression):
            value = self._value(value, now, inputs, arrow.place)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        domain = self._chart.domains[name]
        if value not in domain:
            cause = f"{name} would be {value}, outside its values, after {self.describe(now)}."
            raise InputError(cause, "Guard the transition, or widen the variable.", arrow.place)
        # The domain's spelling of the value, such as True for 1.
        return domain[domain.index(value)]

    def _merge_if_critical(self, now: Configuration) -> Configuration:
        """Return `now`; or if it is critical, record it and return _CRITICAL."""
        condition = self._chart.critical
        in_critical_state = not self._chart.critical_states.isdisjoint(now.active)
        if in_critical_state or (condition and self._value(condition, now, {}, "critical")):
            self._critical_seen[now] = None
            return _CRITICAL
        return now

    def _loop_error(self, now: Configuration) -> InputError:
        """The error for a loop of instantaneous steps through `now`, placed at a transition."""
        enabled = [
            arrow
            for arrow in self._active_arrows(now)
            if not arrow.delay
            and any(self._is_enabled(arrow, now, inputs) for inputs in self._input_choices([arrow]))
        ]
        cause = f"Instantaneous transitions can loop for ever, from {self.describe(now)}."
        return InputError(cause, "Put one of them on a delay, or guard it.", enabled[0].place)


def _winners_by_scope(enabled: Sequence[Arrow]) -> list[list[Arrow]]:
    """Group the transitions by scope, without those that conflict with one of higher rank.

    Two transitions conflict if the scope of one is, or contains, the scope of the other.
    """
    by_scope: dict[str, list[Arrow]] = {}
    for arrow in sorted(enabled, key=lambda arrow: arrow.rank, reverse=True):
        competing = [
            winners[0]
            for scope, winners in by_scope.items()
            if scope in ancestors(arrow.scope) or arrow.scope in ancestors(scope)
        ]
        if all(other.rank == arrow.rank for other in competing):
            by_scope.setdefault(arrow.scope, []).append(arrow)
    return list(by_scope.values())


def _evaluate(expression: Expression, values: Mapping[str, Value | float]) -> Value | float:
    """Evaluate `expression` for single values. A bare name keeps its value, even a word."""
    if expression.text.strip() in values:
        return values[expression.text.strip()]
    columns = {
        name: StateColumn(name, np.array(0), [value]) if isinstance(value, str) else float(value)
        for name, value in values.items()
    }
    return float(expression.evaluate(columns))


def _combinations(options: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Every way to pick one item from each of `options`. Raises if there are too many."""
    combinations = list(itertools.islice(itertools.product(*options), MOST_BRANCHES + 1))
    if len(combinations) > MOST_BRANCHES:
        cause = f"One step has over {MOST_BRANCHES:,} open choices."
        raise InputError(cause, "Use fewer inputs at once.")
    return combinations
