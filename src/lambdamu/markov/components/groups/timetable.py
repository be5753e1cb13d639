"""Components that are clocks, and the times at which they switch.

A clock goes through its states by fixed delays alone, as that of a proof test does. The states of
all clocks together are a setting. Times are exact fractions, so that switches which coincide do so
after any number of periods.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lambdamu.markov.components.component import Component

Setting = tuple[int, ...]
MOST_PIECES_IN_A_PERIOD = 20_000


class Round(NamedTuple):
    """A clock's `states` in turn. After the last it goes on at the position `repeats_from`.

    A last state that is never left has no delay.
    """

    states: list[int]
    delays_s: list[Fraction]
    repeats_from: int

    @property
    def lead_in_s(self) -> Fraction:
        """The time before it begins to repeat."""
        return sum(self.delays_s[: self.repeats_from], Fraction())

    @property
    def period_s(self) -> Fraction:
        """0 if it comes to rest."""
        return sum(self.delays_s[self.repeats_from :], Fraction())

    def after(self, state: int) -> int:
        """The state that follows; itself if it is never left."""
        return [*self.states, self.states[self.repeats_from]][self.states.index(state) + 1]

    def switches(self) -> Iterator[tuple[Fraction, int]]:
        """The time of each switch, and the state that follows."""
        position, time_s = 0, Fraction()
        while position < len(self.delays_s):
            time_s += self.delays_s[position]
            position = position + 1 if position + 1 < len(self.states) else self.repeats_from
            yield time_s, self.states[position]


class Piece(NamedTuple):
    """A time under one `setting`. The `following` one holds from its very end."""

    setting: Setting
    start_s: float
    length_s: float
    following: Setting


def exactly(time_s: float) -> Fraction:
    """A time without the rounding of its unit."""
    return Fraction(f"{time_s:.12g}")


def round_of(component: Component) -> Round | None:
    """None unless the component is a clock."""
    timers = component.timers_that_can_win
    leaving = {timer.origin: timer.clock for timer in timers}
    starts = np.flatnonzero(component.initial).tolist()
    if not timers or len(leaving) < len(timers) or len(starts) > 1:
        return None
    for _, clock, guard, *_ in timers:
        delays_s, _ = clock.time.atoms
        if guard or len(clock.targets) > 1 or len(delays_s) != 1 or not delays_s[0]:
            return None
    states, delays = starts, list[Fraction]()
    while clock_now := leaving.get(states[-1]):
        delays.append(exactly(clock_now.time.mean_s))
        if (target := clock_now.targets[0]) in states:
            return Round(states, delays, states.index(target))
        states.append(target)
    return Round(states, delays, len(states) - 1)


class Timetable:
    """After `lead_in_s` the settings repeat every `period_s`; that is None if it is too long."""

    def __init__(self, rounds: Sequence[Round]) -> None:
        self._rounds, self.first = rounds, tuple(own.states[0] for own in rounds)
        self.lead_in_s = max(own.lead_in_s for own in rounds)
        periods_s = [own.period_s for own in rounds if own.period_s]
        # Once all clocks are at rest, any time serves as a period.
        period_s = _least_common_multiple(periods_s) if periods_s else self.lead_in_s or Fraction(1)
        is_short = self.most_pieces(self.lead_in_s + period_s) <= MOST_PIECES_IN_A_PERIOD
        self.period_s = period_s if is_short else None

    def most_pieces(self, time_s: Fraction) -> int:
        """A bound on the number of pieces until then."""
        turns = ((own, time_s // own.period_s if own.period_s else 0) for own in self._rounds)
        return sum(len(own.states) * (1 + count) for own, count in turns)

    @property
    def most_settings(self) -> int:
        """The number of `settings`, without listing them if they may be many."""
        if self.period_s is None:
            return math.prod(len(own.states) for own in self._rounds)
        return len(self.settings)

    @cached_property
    def settings(self) -> list[Setting]:
        """All that can occur."""
        if self.period_s is None:
            return list(itertools.product(*(own.states for own in self._rounds)))
        return list(self._successors)

    def successors(self, setting: Setting) -> set[Setting]:
        """The settings that may follow."""
        if self.period_s is not None:
            return self._successors[setting]
        onward = (own.after(state) for own, state in zip(self._rounds, setting, strict=True))
        return {(*setting[:k], state, *setting[k + 1 :]) for k, state in enumerate(onward)}

    @cached_property
    def _successors(self) -> dict[Setting, set[Setting]]:
        assert self.period_s is not None
        found = defaultdict[Setting, set[Setting]](set)
        for piece in self.pieces(Fraction(), self.lead_in_s + self.period_s):
            found[piece.setting].add(piece.following)
        return found

    def pieces(self, from_s: Fraction, to_s: Fraction) -> Iterator[Piece]:
        """Those between two times. A switch at the second is still made."""
        coming = [own.switches() for own in self._rounds]
        due, setting, now_s = [next(own, None) for own in coming], self.first, Fraction()
        while now_s < to_s:
            then_s = min([to_s, *(switch[0] for switch in due if switch)])
            following = list(setting)
            for clock, switch in enumerate(due):
                if switch and switch[0] == then_s:
                    following[clock], due[clock] = switch[1], next(coming[clock], None)
            if then_s > (start_s := max(now_s, from_s)):
                yield Piece(setting, float(start_s), float(then_s - start_s), tuple(following))
            setting, now_s = tuple(following), then_s


def _least_common_multiple(times_s: Sequence[Fraction]) -> Fraction:
    numerators, denominators = zip(*(time_s.as_integer_ratio() for time_s in times_s), strict=True)
    return Fraction(math.lcm(*numerators), math.gcd(*denominators))
