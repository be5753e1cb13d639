"""Exploring all that a statechart can do, which gives its transition system.

The rules, which docs/reference/model-format.md gives in full:

- Transitions without a delay take no time, and come before any delay.
- All enabled transitions that do not conflict are taken in one step, and assignments read the
  values from before it. Among those that conflict, the highest rank wins.
- A tie of ranks, the order of two assignments to one variable, and the value of an input are open
  choices. Each outcome becomes a separate step.
- A delay with start events runs from such an event until it elapses or a break event comes. Any
  other delay runs while a transition on it is enabled.

Configurations and sets of delays are integers; see `configurations`. What a delay does on elapsing
depends on only some bits of a configuration, such as those of one region. So it is worked out once
for each pattern of those bits, however many configurations share the pattern.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from graphlib import CycleError
from typing import Any, NamedTuple

from lambdamu.core.errors import InputError, LambdamuError
from lambdamu.core.parallel import report_progress
from lambdamu.markov.transition_system import INSTANT, Step, TransitionSystem
from lambdamu.models.statecharts.chart import ROOT, START_EVENT, Arrow, Chart, Delay, ancestors
from lambdamu.models.statecharts.configurations import CRITICAL, Configuration, Encoding, union

MOST_CONFIGURATIONS, MOST_BRANCHES = 200_000, 10_000
# After following so many critical configurations, assume that the chart can leave them.
_MOST_CRITICAL_FOLLOWED = 20_000
# A trigger that reads a counter never meets a pattern twice, so it keeps only so many.
_MOST_PATTERNS_KEPT = 10_000
_CONFIGURATIONS_BETWEEN_REPORTS = 4096

# A step from some configuration: its label, the delays that it resets, and the bits that it flips.
_Change = tuple[int, int, int]
_Assignment = Callable[[Configuration], int]


@dataclass(frozen=True, eq=False)
class _Move:
    """A transition, in terms of the bits of a configuration.

    It is enabled where the bit `origin` is set and the `guard`, if any, holds. It clears the bits
    `exits` and sets the bits `enters`. `assignments` has only those to relevant variables.
    """

    arrow: Arrow
    origin: int
    guard: Callable[[Configuration], object] | None
    exits: int
    enters: int
    assignments: Mapping[str, _Assignment]


@dataclass(eq=False, slots=True)
class _Trigger:
    """The elapsing of the delay `name`, or with the label INSTANT the instantaneous transitions.

    Attributes
    ----------
    started
        The delay's bit if events start it, and else 0.
    needs
        The trigger does nothing unless one of these bits is set.
    runs_by
        The bits that decide whether the delay runs.
    may_stop
        The triggers of the ageing delays that a step of this trigger could stop.
    reads, changes
        The bits that its steps depend on, and the steps for each pattern of those bits.
    """

    label: int
    name: str | None
    moves: Sequence[_Move]
    started: int
    needs: int
    runs_by: int
    may_stop: Sequence["_Trigger"] = ()
    reads: int = 0
    changes: dict[int, list[_Change]] = field(default_factory=dict)

    def runs(self, now: Configuration) -> bool:
        return bool(now & self.started if self.started else _enabled(self.moves, now))


class _Effect(NamedTuple):
    """One way to take several transitions at once.

    The step `keeps` some bits, `sets` others and those of the `assignments`, and starts the delays
    `restarted` afresh.
    """

    keeps: int
    sets: int
    assignments: Sequence[_Assignment]
    restarted: int


class Interpreter:
    """Runs a chart with given values of its parameters.

    It knows nothing of times, except for the set `ageing` of the delays that have a memory. Only
    for those does it matter whether a step resets them.
    """

    def __init__(self, chart: Chart, parameters: Mapping[str, float], ageing: int) -> None:
        self._chart, self._ageing = chart, ageing
        self.encoding = encoding = Encoding(chart, parameters)
        self._critical_states = encoding.state_bits(chart.critical_states)
        self._critical_test = chart.critical and encoding.function_of(chart.critical, "critical")
        self._effects, self._input_choices = cache(self._effects_of), cache(self._inputs_read_by)
        self._below = cache(self._states_below)
        moves: dict[str | None, list[_Move]] = {name: [] for name in (None, *chart.file.delays)}
        for arrow in sorted(chart.arrows, key=lambda arrow: arrow.origin):
            moves[arrow.delay].append(self._move_of(arrow))
        triggers = [
            self._trigger_of(label, *named) for label, named in enumerate(moves.items(), -1)
        ]
        self._instant, *self._delays = triggers
        ageing_delays = [delay for delay in self._delays if ageing >> delay.label & 1]
        for trigger in triggers:
            self._find_dependencies(trigger, ageing_delays)
        # The configuration of each state of the transition system.
        self.configurations: list[Configuration] = []
        # The critical configurations seen so far, as an ordered set.
        self._critical_seen: dict[Configuration, None] = {}

    def explore(self) -> TransitionSystem:
        """Build the system of all reachable configurations, with all critical ones as one."""
        _, started = self._stopped_and_started({START_EVENT})
        first = self.encoding.state_bits(self._chart.entered(ROOT, ROOT))
        first |= self.encoding.initial_values() | started
        number = {CRITICAL if self._is_critical(first) else first: 0}
        critical = number.setdefault(CRITICAL, 1)
        found = self.configurations = list(number)
        changes_by_state = []
        # The list grows while it is walked.
        for state, now in enumerate(found):
            changes_by_state.append(changes := self._changes(now))
            for _, _, flipped in changes:
                if (reached := now ^ flipped) not in number and not self._is_critical(reached):
                    number[reached] = len(found)
                    found.append(reached)
            if len(found) > MOST_CONFIGURATIONS:
                cause = f"The chart has over {MOST_CONFIGURATIONS:,} configurations."
                raise InputError(cause, "Use fewer regions, or narrower variables.")
            if state and not state % _CONFIGURATIONS_BETWEEN_REPORTS:
                report_progress("Exploring", len(found) / MOST_CONFIGURATIONS)
        steps_by_state = []
        for now, changes in zip(found, changes_by_state, strict=True):
            steps = {
                Step(a, resets, number.get(now ^ bits, critical)) for a, resets, bits in changes
            }
            steps_by_state.append(tuple(sorted(steps)))
        system = TransitionSystem(steps_by_state, critical)
        try:
            _ = system.instant_states
        except CycleError as error:
            _, states_in_loop = error.args
            raise self._loop_error(found[states_in_loop[0]]) from None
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
                for _, _, flipped in self._changes(now):
                    if (reached := now ^ flipped) not in self._critical_seen:
                        followed.append(reached)
                    if not self._is_critical(reached) or len(followed) > _MOST_CRITICAL_FOLLOWED:
                        return True
        except LambdamuError:
            return True
        return False

    # Steps

    def _changes(self, now: Configuration) -> list[_Change]:
        """The steps from `now`: the instantaneous ones, or else those of the running delays."""
        changes: list[_Change] = []
        for triggers in ([] if now & self.encoding.waiting else [self._instant], self._delays):
            for trigger in triggers:
                if now & trigger.needs:
                    known = trigger.changes.get(now & trigger.reads)
                    changes += self._work_out(trigger, now) if known is None else known
            if changes:
                break
        return changes

    def _work_out(self, trigger: _Trigger, now: Configuration) -> list[_Change]:
        """The steps of `trigger` from `now`, which are then kept for that pattern of bits."""
        changes: list[_Change] = []
        if trigger is self._instant:
            may_wait = False
            for inputs in self._input_choices(tuple(m for m in trigger.moves if now & m.origin)):
                if enabled := _enabled(trigger.moves, now | inputs):
                    changes += self._fire(trigger, enabled, now, inputs)
                else:
                    may_wait = True
            # A state cannot have both kinds of step, so the delays run in a separate one.
            if changes and may_wait:
                changes.append((INSTANT, 0, self.encoding.waiting))
        elif (enabled := _enabled(trigger.moves, now)) or trigger.started:
            for inputs in self._input_choices(enabled):
                changes += self._fire(trigger, enabled, now, inputs)
        if len(trigger.changes) < _MOST_PATTERNS_KEPT:
            trigger.changes[now & trigger.reads] = changes
        return changes

    def _fire(
        self, trigger: _Trigger, enabled: tuple[_Move, ...], now: Configuration, inputs: int
    ) -> Iterator[_Change]:
        """Take as many of the `enabled` transitions at once as do not conflict, in every way."""
        for keeps, sets, assignments, resets in self._effects(trigger.name, enabled):
            reached = now & keeps | sets
            for assigned in assignments:
                reached |= assigned(now | inputs)
            for delay in trigger.may_stop:
                if delay.runs(now) and not delay.runs(reached):
                    resets |= 1 << delay.label
            yield trigger.label, resets, now ^ reached

    def _effects_of(self, delay: str | None, enabled: tuple[_Move, ...]) -> list[_Effect]:
        """The ways to take the `enabled` transitions, after `delay`, if any, has elapsed."""
        elapsed, effects = self.encoding.delay_bit[delay] if delay else 0, []
        for chosen in _combinations(_winners_by_scope(enabled)):
            stopped, started = self._stopped_and_started({delay, *(m.arrow.event for m in chosen)})
            cleared = self.encoding.waiting | elapsed | stopped | union(m.exits for m in chosen)
            sets = started | union(move.enters for move in chosen)
            # Two assignments to one variable in one step may land in either order.
            possible = []
            for name, variable in self.encoding.fields.items():
                if assigning := [m.assignments[name] for m in chosen if name in m.assignments]:
                    possible.append(assigning)
                    cleared |= variable.mask
            restarted = started & self._ageing & ~elapsed
            effects += [
                _Effect(~cleared, sets, last, restarted) for last in _combinations(possible)
            ]
        return effects

    def _stopped_and_started(self, events: Collection[str | None]) -> tuple[int, int]:
        """The delays that any of the `events` breaks, and those that any of them starts."""
        stopped = started = 0
        for name, delay in self._delays_with_events.items():
            stopped |= self.encoding.delay_bit[name] * any(e in events for e in delay.stop)
            started |= self.encoding.delay_bit[name] * any(e in events for e in delay.start)
        return stopped, started

    @cached_property
    def _delays_with_events(self) -> Mapping[str, Delay]:
        return {name: delay for name, delay in self._chart.file.delays.items() if delay.start}

    def _inputs_read_by(self, moves: tuple[_Move, ...]) -> list[int]:
        """The bits of every combination of values of the inputs that `moves` read."""
        names = {name for move in moves for name in move.arrow.names_read}
        inputs = [
            self.encoding.fields[name] for name in sorted(names & set(self._chart.file.inputs))
        ]
        return [*map(union, _combinations([[*map(i.bits_of, i.values)] for i in inputs]))]

    def _is_critical(self, now: Configuration) -> bool:
        """Whether `now` is critical. If it is, it is recorded."""
        is_critical = now in self._critical_seen or now & self._critical_states
        if is_critical or (self._critical_test and self._critical_test(now)):
            self._critical_seen[now] = None
            return True
        return False

    def _loop_error(self, now: Configuration) -> InputError:
        """The error for a loop of instantaneous steps through `now`, placed at a transition."""
        place = next(
            move.arrow.place
            for move in self._instant.moves
            if now & move.origin
            and any(_enabled([move], now | inputs) for inputs in self._input_choices((move,)))
        )
        cause = f"Instantaneous transitions can loop for ever, from {self.encoding.describe(now)}."
        return InputError(cause, "Put one of them on a delay, or guard it.", place)

    # The chart in terms of bits

    def _move_of(self, arrow: Arrow) -> _Move:
        encoding = self.encoding
        relevant = (name for name in arrow.assignments if name in encoding.fields)
        return _Move(
            arrow,
            origin=encoding.state_bits([arrow.origin]),
            guard=encoding.function_of(arrow.guard, arrow.place) if arrow.guard else None,
            exits=self._below(arrow.scope),
            enters=encoding.state_bits(self._chart.entered(arrow.scope, arrow.target)),
            assignments={name: encoding.assignment(arrow, name) for name in relevant},
        )

    def _trigger_of(self, label: int, name: str | None, moves: Sequence[_Move]) -> _Trigger:
        started = 1 << label if name in self._delays_with_events else 0
        origins = union(move.origin for move in moves)
        guards = (move.arrow.guard for move in moves if move.arrow.guard)
        tested = self.encoding.bits_read(name for guard in guards for name in guard.names)
        return _Trigger(
            label, name, moves, started, started or origins, started or origins | tested
        )

    def _find_dependencies(self, trigger: _Trigger, ageing_delays: Sequence[_Trigger]) -> None:
        """Fill in which delays `trigger` may stop, and all bits that its steps depend on.

        The bits that a step writes are among those, since it is kept as the bits that it flips.
        """
        moves, encoding = trigger.moves, self.encoding
        events = {trigger.name, *(move.arrow.event for move in moves)}
        written = encoding.waiting | trigger.started | union(self._stopped_and_started(events))
        written |= union(move.exits | encoding.bits_read(move.assignments) for move in moves)
        trigger.may_stop = [d for d in ageing_delays if d.runs_by & written and d is not trigger]
        trigger.reads = written | union(delay.runs_by for delay in trigger.may_stop)
        trigger.reads |= union(m.origin | encoding.bits_read(m.arrow.names_read) for m in moves)

    def _states_below(self, scope: str) -> int:
        """The bits of all states inside `scope`, at any depth."""
        children = self._chart.children[scope]
        return self.encoding.state_bits(children) | union(map(self._below, children))


def _enabled(moves: Sequence[_Move], now: Configuration) -> tuple[_Move, ...]:
    """Those of the `moves` whose origin is active in `now`, and whose guard holds."""
    return tuple([m for m in moves if now & m.origin and (not m.guard or m.guard(now))])


def _winners_by_scope(enabled: Sequence[_Move]) -> list[list[_Move]]:
    """Group the transitions by scope, without those that conflict with one of higher rank.

    Two transitions conflict if the scope of one is, or contains, the scope of the other.
    """
    by_scope: dict[str, list[_Move]] = {}
    for move in sorted(enabled, key=lambda move: move.arrow.rank, reverse=True):
        arrow = move.arrow
        competing = [
            winners[0].arrow
            for scope, winners in by_scope.items()
            if scope in ancestors(arrow.scope) or arrow.scope in ancestors(scope)
        ]
        if all(other.rank == arrow.rank for other in competing):
            by_scope.setdefault(arrow.scope, []).append(move)
    return list(by_scope.values())


def _combinations(options: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Every way to pick one item from each of `options`. Raises if there are too many."""
    combinations = list(itertools.islice(itertools.product(*options), MOST_BRANCHES + 1))
    if len(combinations) > MOST_BRANCHES:
        cause = f"One step has over {MOST_BRANCHES:,} open choices."
        raise InputError(cause, "Use fewer inputs at once.")
    return combinations
