"""Components as one semi-Markov process, for as long as no age is lost.

In such a process every jump starts all clocks anew. That is true to the components unless one jumps
while a time that is not exponential runs in another. Such jumps lead to a last state, `track_lost`.

If there are none, the process is exact: so it is for one component, and for two channels with any
repair time until both are down. Otherwise it is exact until then. Counting that as a failure, and
as none, gives sure limits for the first failure.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Ints
from lambdamu.core.distributions.empirical import Empirical
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.markov.components.product import ComponentStates, Product, Stop
from lambdamu.markov.semi_markov.process import Clock, Process

MOST_JOINT_STATES = 300
_TRACK_LOST, _AT_ONCE = -1, Empirical((0.0,))
# The state of each member.
Row = tuple[int, ...]


class JointProcess(NamedTuple):
    """`rows` has the members' states in each state of the `process`, except for `track_lost`."""

    process: Process
    rows: Ints
    track_lost: int | None


def joint_process(
    product: Product, members: Sequence[int], stop: Stop | None
) -> JointProcess | None:
    """None if it is too large, if rates depend on time, or if time passes in steps."""
    components = [product.components[c] for c in members]
    most = max(MOST_JOINT_STATES, *(len(component.states) for component in components))
    starts = [np.flatnonzero(component.initial).tolist() for component in components]
    if (
        product.step_s
        or any(c.rates_vary for c in components)
        or math.prod(map(len, starts)) > most
    ):
        return None
    walk = _Walk(product, members, stop)
    initial = {
        walk.number(row): math.prod(c.initial[s] for c, s in zip(components, row, strict=True))
        for row in itertools.product(*starts)
    }
    races: list[list[Clock]] = []
    while len(races) < len(walk.rows):
        if len(walk.rows) > most:
            return None
        races.append(walk.race_in(walk.rows[len(races)]))
    track_lost = None
    if any(_TRACK_LOST in clock.targets for race in races for clock in race):
        track_lost = len(races)
        races = [[_with_last(clock, track_lost) for clock in race] for race in [*races, []]]
    chances = np.array([initial.get(state, 0.0) for state in range(len(races))])
    return JointProcess(Process(tuple(map(tuple, races)), chances), np.array(walk.rows), track_lost)


class _Walk:
    """Numbers the rows as they are reached."""

    def __init__(
        self,
        product: Product,
        members: Sequence[int],
        stop: Stop | None,
    ) -> None:
        self._product, self._members, self._stop = product, members, stop
        self.rows, self._numbers = list[Row](), dict[Row, int]()

    def number(self, row: Row) -> int:
        if row not in self._numbers:
            self._numbers[row] = len(self.rows)
            self.rows.append(row)
        return self._numbers[row]

    def race_in(self, row: Row) -> list[Clock]:
        running = [] if self._stops_in(row) else self._running_in(row)
        if len({place for place, clock in running if clock.time.has_atoms}) > 1:
            # Both may elapse at the same moment, which one jump cannot show.
            return [Clock(_AT_ONCE, (_TRACK_LOST,))]
        ageing = {place for place, clock in running if not isinstance(clock.time, Exponential)}
        race = []
        for place, clock in running:
            shares = dict[int, float]()
            for state, share in clock.outcomes():
                after = (*row[:place], state, *row[place + 1 :])
                keeps_track = ageing <= {place} or self._stops_in(after)
                target = self.number(after) if keeps_track else _TRACK_LOST
                shares[target] = shares.get(target, 0) + share
            race.append(Clock(clock.time, tuple(shares), tuple(shares.values())))
        return race

    def _running_in(self, row: Row) -> list[tuple[int, Clock]]:
        """Each clock that runs, with the place of its component among the members."""
        return [
            (place, timer.clock)
            for place, member in enumerate(self._members)
            for timer in self._product.components[member].races[row[place]]
            if not timer.guard or self._product.evaluate(timer.guard, self._states(row)).all()
        ]

    def _stops_in(self, row: Row) -> bool:
        return bool(self._stop and self._stop(self._states(row)).all())

    def _states(self, row: Row) -> ComponentStates:
        return dict(zip(self._members, np.array(row)[:, None], strict=True))


def _with_last(clock: Clock, track_lost: int) -> Clock:
    targets = (track_lost if target == _TRACK_LOST else target for target in clock.targets)
    return clock._replace(targets=tuple(targets))
