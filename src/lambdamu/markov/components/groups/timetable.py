"""Clock components, and the times at which they switch.

A clock component goes through its states by fixed delays alone, as that of a proof test does. The
states of all clock components together are a setting, and the time between two switches is a
segment. Each clock component repeats after some lead-in. So the settings repeat after the longest
lead-in, and their period is the least common multiple of the components' periods.

Times are exact fractions, so that switches which coincide still do so after any number of periods.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lambdamu.markov.components.product import Component, Product

# The state of each clock component.
Setting = tuple[int, ...]
_MOST_SEGMENTS_IN_A_PERIOD = 20_000


class Schedule(NamedTuple):
    """The `states` of one clock component in turn, and the delay for which each lasts.

    After the last state it goes on at the position `repeats_from`. A last state that is never left
    has no delay.
    """

    states: list[int]
    delays_s: list[Fraction]
    repeats_from: int

    @property
    def lead_in_s(self) -> Fraction:
        """The time before the component begins to repeat."""
        return sum(self.delays_s[: self.repeats_from], Fraction())

    @property
    def period_s(self) -> Fraction:
        """The period, which is 0 if the component comes to rest."""
        return sum(self.delays_s[self.repeats_from :], Fraction())

    @property
    def rhythms_s(self) -> set[float]:
        """The period, and its part that is nearest the longest delay: it may hold several tests."""
        if not self.period_s:
            return set()
        parts = round(self.period_s / max(self.delays_s[self.repeats_from :]))
        return {float(self.period_s), float(self.period_s / parts)}

    def state_after(self, state: int) -> int:
        """The next state, or the same one if it is never left."""
        return [*self.states, self.states[self.repeats_from]][self.states.index(state) + 1]

    def since_last_switch_s(self, time_s: Fraction) -> Fraction:
        """For how long the component has been in its state at a time."""
        if self.period_s and time_s > self.lead_in_s:
            time_s = self.lead_in_s + (time_s - self.lead_in_s) % self.period_s
        switches_s = itertools.accumulate(self.delays_s, initial=Fraction())
        return time_s - max(switch_s for switch_s in switches_s if switch_s <= time_s)

    def switches(self) -> Iterator[tuple[Fraction, int]]:
        """The time of each switch, and the state that it leads to."""
        position, time_s = 0, Fraction()
        while position < len(self.delays_s):
            time_s += self.delays_s[position]
            position = position + 1 if position + 1 < len(self.states) else self.repeats_from
            yield time_s, self.states[position]


class Segment(NamedTuple):
    """A span of time under one `setting`. The `following` setting holds from its very end."""

    setting: Setting
    start_s: float
    length_s: float
    following: Setting


class Timetable:
    """The settings of some clock components over time.

    They begin with the setting `first`, and repeat every `period_s` after `lead_in_s`. The period
    is None if it would have too many segments.
    """

    def __init__(self, schedules: Sequence[Schedule]) -> None:
        self._schedules = schedules
        self.first = tuple(schedule.states[0] for schedule in schedules)
        self.lead_in_s = max(schedule.lead_in_s for schedule in schedules)
        periods_s = [schedule.period_s for schedule in schedules if schedule.period_s]
        # Once all clock components are at rest, any time serves as a period.
        period_s = _least_common_multiple(periods_s) if periods_s else self.lead_in_s or Fraction(1)
        is_short = self.most_segments(self.lead_in_s + period_s) <= _MOST_SEGMENTS_IN_A_PERIOD
        self.period_s = period_s if is_short else None

    def segments(self, from_s: Fraction, to_s: Fraction) -> Iterator[Segment]:
        """The segments between two times. A switch exactly at `to_s` is still made."""
        switches = [schedule.switches() for schedule in self._schedules]
        next_switches = [next(of_clock, None) for of_clock in switches]
        setting, now_s = self.first, Fraction()
        while now_s < to_s:
            end_s = min([to_s, *(switch[0] for switch in next_switches if switch)])
            following = list(setting)
            for clock, switch in enumerate(next_switches):
                if switch and switch[0] == end_s:
                    following[clock] = switch[1]
                    next_switches[clock] = next(switches[clock], None)
            if end_s > (start_s := max(now_s, from_s)):
                yield Segment(setting, float(start_s), float(end_s - start_s), tuple(following))
            setting, now_s = tuple(following), end_s

    def most_segments(self, time_s: Fraction) -> int:
        """An upper bound of the number of segments up to a time."""
        total = 0
        for schedule in self._schedules:
            periods = time_s // schedule.period_s if schedule.period_s else 0
            total += len(schedule.states) * (1 + periods)
        return total

    @cached_property
    def settings(self) -> list[Setting]:
        """All settings that can occur. Without a period, any combination of states can."""
        if self.period_s is None:
            return list(itertools.product(*(schedule.states for schedule in self._schedules)))
        return list(self._successors_in_period)

    @property
    def setting_count(self) -> int:
        """The number of `settings`, without listing them if they may be many."""
        if self.period_s is None:
            return math.prod(len(schedule.states) for schedule in self._schedules)
        return len(self.settings)

    def successors(self, setting: Setting) -> set[Setting]:
        """The settings that may follow. Without a period, any one component may switch next."""
        if self.period_s is not None:
            return self._successors_in_period[setting]
        next_states = map(Schedule.state_after, self._schedules, setting)
        return {(*setting[:k], state, *setting[k + 1 :]) for k, state in enumerate(next_states)}

    @cached_property
    def _successors_in_period(self) -> dict[Setting, set[Setting]]:
        assert self.period_s is not None
        successors = defaultdict[Setting, set[Setting]](set)
        for segment in self.segments(Fraction(), self.lead_in_s + self.period_s):
            successors[segment.setting].add(segment.following)
        return successors


def schedule_of(component: Component) -> Schedule | None:
    """The schedule of a clock component; None for any other component.

    A clock component has one initial state and at most one way out of each state. That is a single
    fixed delay above 0, with one target and no guard.
    """
    timers = component.timers_that_can_win
    way_out = {timer.origin: timer.clock for timer in timers}
    states = np.flatnonzero(component.initial).tolist()
    if not timers or len(way_out) < len(timers) or len(states) > 1:
        return None
    for timer in timers:
        atoms_s, _ = timer.clock.time.atoms
        if timer.guard or len(timer.clock.targets) > 1 or len(atoms_s) != 1 or not atoms_s[0]:
            return None
    delays_s = []
    while clock := way_out.get(states[-1]):
        delays_s.append(as_fraction(clock.time.mean_s))
        (target,) = clock.targets
        if target in states:
            return Schedule(states, delays_s, states.index(target))
        states.append(target)
    return Schedule(states, delays_s, len(states) - 1)


def with_clocks_held(product: Product, clocks: Collection[int]) -> Product:
    """The product in which the clock components stand still, as they do during one segment."""
    numbered = enumerate(product.components)
    return replace(
        product, components=[replace(x, timers=()) if c in clocks else x for c, x in numbered]
    )


def as_fraction(time_s: float) -> Fraction:
    """A time to 12 digits, which removes the rounding from the conversion of its unit."""
    return Fraction(f"{time_s:.12g}")


def _least_common_multiple(times_s: Sequence[Fraction]) -> Fraction:
    numerators, denominators = zip(*(time_s.as_integer_ratio() for time_s in times_s), strict=True)
    return Fraction(math.lcm(*numerators), math.gcd(*denominators))
