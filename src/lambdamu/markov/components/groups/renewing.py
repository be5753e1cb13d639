"""A group of components that is one semi-Markov process, solved with its true times.

In a semi-Markov process every jump starts all clocks anew. That is true to the components unless
one of them jumps while a time that is not exponential runs in another, whose age would be lost. In
the joint process, such jumps lead to an extra last state: the process has lost track.

If there are no such jumps, the process is exact. That is so for any component by itself, and for
two channels with any repair time until both are down. Otherwise it is exact until it loses track,
from which `first_failure` takes sure error bounds.

The formulas and their solvers are those of a flat model, in `markov/semi_markov`.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, outer_flat, sums_by
from lambdamu.core.distributions import Empirical, Exponential
from lambdamu.markov.chains.structure import Ends
from lambdamu.markov.components.groups.group import ByClass, Group, UntilStopped
from lambdamu.markov.components.product import ComponentStates, Product, StopCondition
from lambdamu.markov.extrapolation import EARLY_PART
from lambdamu.markov.semi_markov.process import Clock, Process
from lambdamu.markov.semi_markov.system import SolvedProcess

_MOST_JOINT_STATES = 300
# Stands for the state of lost track until its number is known.
_TRACK_LOST = -1
_AT_ONCE = Empirical((0.0,))
# A joint state: the state of each member.
_Row = tuple[int, ...]


class JointProcess(NamedTuple):
    """Some components as one `process`, and their `states` in each of its states.

    If the process `loses_track`, it has one more state, the last, which `states` leaves out.
    """

    process: Process
    states: ComponentStates
    loses_track: bool


class SemiMarkovGroup(Group):
    """A group whose joint process never loses track.

    Raises NoTrustworthyAnswer if one of the process's races cannot be integrated.
    """

    has_cells = True
    has_exact_cells = False

    def __init__(self, product: Product, joint: JointProcess) -> None:
        super().__init__(product, joint.states)
        self._solved = SolvedProcess(joint.process)
        self._embedded = joint.process.embedded_chain
        sojourns_s = self._embedded.sojourns_s
        self.shortest_s = float(sojourns_s[sojourns_s > 0].min(initial=math.inf))

    def _solve(self, time_s: float | None) -> Floats:
        return self._solved.probabilities(time_s, lambda by_state: by_state)

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        count = classes.max() + 1
        origins, targets = self._classes_of_transitions(classes)

        def sums_of(shares: Floats, jumps_per_s: Floats) -> Floats:
            # Jumps within a class are left out, so that they need not converge.
            flows = sums_by(origins * count + targets, jumps_per_s * (origins != targets), count**2)
            return np.append(sums_by(classes, shares), flows)

        sums = self._unusable_if_nan(self._solved.averages(time_s, sums_of))
        return ByClass(sums[:count], sums[count:].reshape(count, count))

    def long_outage_rate(self, longer_than_s: float) -> float:
        return self._solved.long_outage_rate(self._is_down(), longer_than_s)

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        count = classes.max() + 1
        by_grid = map(self._solved.transient(horizon_s).by_cell, grids)
        shares, jumps_per_s = map(np.vstack, zip(*by_grid, strict=True))
        flows_per_s = np.zeros((count, count, len(shares)))
        np.add.at(flows_per_s, tuple(self._classes_of_transitions(classes)), jumps_per_s.T)
        return ByClass((shares @ np.eye(count)[classes]).T, flows_per_s)

    def first_cells(self, horizon_s: float) -> int:
        # The early part of the horizon, which is integrated separately, must be whole cells.
        return math.lcm(self._solved.transient(horizon_s).first_cells, EARLY_PART)

    def fixed_move_times_s(self, time_s: float, classes: Ints) -> Floats:
        jumps = self._solved.transient(time_s).fixed_paths.jumps
        origins, targets = self._classes_of_transitions(classes)[:, jumps.index]
        return np.asarray(jumps.fraction[origins != targets] * time_s)

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        _, mean_s, visits = self._embedded.first_passage(stopped)
        if visits is None:
            return UntilStopped(mean_s)
        return UntilStopped(mean_s, sparse.coo_array(visits[:, None] * self._embedded.jumps))

    def possible_moves(self) -> sparse.sparray:
        return sparse.coo_array(self._embedded.jumps)

    def ends(self) -> Ends:
        return Ends.of(self._solved.structure)

    def _classes_of_transitions(self, classes: Ints) -> Ints:
        """Two rows, with the class of each transition's origin and that of its target."""
        return classes[self._solved.process.transition_ends]


def joint_process(
    product: Product, members: Sequence[int], stop: StopCondition | None
) -> JointProcess | None:
    """The components in `members` as one process, which never leaves a state where `stop` holds.

    None if the process would be too large, if rates depend on time, or if time passes in steps.
    """
    components = [product.components[c] for c in members]
    if product.step_s or any(component.rates_vary for component in components):
        return None
    most_states = max(_MOST_JOINT_STATES, *(len(component.states) for component in components))
    starts = [np.flatnonzero(component.initial).tolist() for component in components]
    if math.prod(map(len, starts)) > most_states:
        return None
    search = _Search(product, members, stop, list(itertools.product(*starts)))
    races: list[list[Clock]] = []
    # The list of rows grows as the races reach new ones.
    for row in search.rows:
        if len(search.rows) > most_states:
            return None
        races.append(search.race_in(row))
    loses_track = any(_TRACK_LOST in clock.targets for race in races for clock in race)
    if loses_track:
        races = [[_with_track_lost_at(len(races), clock) for clock in race] for race in races]
        races.append([])
    initial = outer_flat(component.initial[component.initial != 0] for component in components)
    process = Process(tuple(map(tuple, races)), np.pad(initial, (0, len(races) - len(initial))))
    return JointProcess(process, search.as_states(search.rows), loses_track)


@dataclass
class _Search:
    """Builds the race in each joint state, and numbers the states in `rows` as they are reached."""

    product: Product
    members: Sequence[int]
    stop: StopCondition | None
    rows: list[_Row]

    def __post_init__(self) -> None:
        self._numbers = {row: number for number, row in enumerate(self.rows)}

    def as_states(self, rows: Sequence[_Row]) -> ComponentStates:
        return dict(zip(self.members, np.array(rows).T, strict=True))

    def race_in(self, row: _Row) -> list[Clock]:
        """The clocks of all members that run in a joint state, with joint states as targets."""
        running = [] if self._stops_in(row) else self._running_clocks(row)
        if len({place for place, clock in running if clock.time.has_atoms}) > 1:
            # Fixed delays of two members may elapse at the same time, which one jump cannot show.
            return [Clock(_AT_ONCE, (_TRACK_LOST,))]
        # The members with a running clock whose age matters. A jump of another member loses it.
        ageing = {place for place, clock in running if not isinstance(clock.time, Exponential)}
        race = []
        for place, clock in running:
            shares = defaultdict[int, float](float)
            for state, share in clock.outcomes():
                after = (*row[:place], state, *row[place + 1 :])
                keeps_track = ageing <= {place} or self._stops_in(after)
                shares[self._number(after) if keeps_track else _TRACK_LOST] += share
            race.append(Clock(clock.time, tuple(shares), tuple(shares.values())))
        return race

    def _running_clocks(self, row: _Row) -> list[tuple[int, Clock]]:
        """Each clock that runs in a joint state, with the place of its component in the row."""
        return [
            (place, timer.clock)
            for place, member in enumerate(self.members)
            for timer in self.product.components[member].races[row[place]]
            if not timer.guard or self.product.evaluate(timer.guard, self.as_states([row])).all()
        ]

    def _stops_in(self, row: _Row) -> bool:
        return bool(self.stop and self.stop(self.as_states([row])).all())

    def _number(self, row: _Row) -> int:
        if row not in self._numbers:
            self._numbers[row] = len(self.rows)
            self.rows.append(row)
        return self._numbers[row]


def _with_track_lost_at(state: int, clock: Clock) -> Clock:
    targets = (state if target == _TRACK_LOST else target for target in clock.targets)
    return clock._replace(targets=tuple(targets))
