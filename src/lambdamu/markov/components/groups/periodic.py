"""A group of clocks and of components with exponential phases, solved exactly.

Between two switches of the clocks, the others are a Markov chain. With the transition matrices of
the pieces of a period, P = M₁·M₂·… leads from the start of one period to that of the next. So

    n periods lead from p to p·Pⁿ, and pass the same times and moves as one from p·∑ₖ<ₙ Pᵏ;
    the long run is the average over one period from the steady state of P;
    the time until it stops is that of one period from the expected visits of P.

Without a common period, or with rates that depend on time, the pieces are walked one by one.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, outer_flat, sums_by
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.ends import Ends
from lambdamu.markov.chains.matrix_exponential import in_steps
from lambdamu.markov.chains.structure import find_structure
from lambdamu.markov.components.groups.group import (
    ByClass,
    Group,
    UntilStopped,
    by_class,
    on_grids,
    unknown_by_class,
)
from lambdamu.markov.components.groups.timetable import (
    Piece,
    Round,
    Setting,
    Timetable,
    exactly,
)
from lambdamu.markov.components.product import Product, Stop
from lambdamu.markov.components.state_space import Start, every_row, explore
from lambdamu.markov.semi_markov.fixed_delays import MOST_EXACT_ENTRIES, NEGLIGIBLE

_MOST_WALKED_PIECES, _MOST_INTEGRATED_PIECES = 300_000, 20_000
_MOST_CELLS = 1024


class _Walk:
    """Sums over the pieces so far: the times by setting, and the chances at each kind of switch."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.times_s, self.switched = defaultdict[Any, Any](float), defaultdict[Any, Any](float)


class _Totals(NamedTuple):
    """For the states of the group: where it is at the end, for how long it was, and its moves."""

    chances: Floats
    times_s: Floats
    moves: sparse.coo_array


class PeriodicGroup(Group):
    """Its states are all phases of the others under each setting of the `clocks` in turn."""

    def __init__(
        self,
        product: Product,
        clocks: Mapping[int, Round],
        others: Sequence[int],
        stop: Stop | None,
    ) -> None:
        held = [
            replace(c, timers=()) if k in clocks else c for k, c in enumerate(product.components)
        ]
        self._held, self._stop = replace(product, components=held), stop
        self._timetable, members = Timetable(list(clocks.values())), [*clocks, *others]
        settings = self._timetable.settings
        phases = every_row([held[c].size for c in others])
        self._size, self._number_of = len(phases), {own: k for k, own in enumerate(settings)}
        self._rows = np.hstack(
            [np.repeat(settings, len(phases), 0), np.tile(phases, (len(settings), 1))]
        )
        super().__init__(
            product, members, self._held.states_in(self._rows, members), (len(self._rows),)
        )
        self._initial = outer_flat(held[c].initial_phases for c in others)
        self._moving = ~stop(self.states) if stop else np.ones(len(self._rows), bool)
        self._rates_vary = any(held[c].rates_vary for c in others)
        self._period_s = None if self._rates_vary else self._timetable.period_s
        self._chains, self._totals = dict[Setting, Chain](), dict[float | None, _Totals]()
        self.has_cells = self._period_s is not None

    def _solve(self, time_s: float | None) -> Floats:
        return self._until(time_s).chances

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        _, times_s, moves = self._until(time_s)
        length_s = time_s or float(self._period_s or 1)
        return by_class(self._noted(times_s / length_s), moves / length_s, classes)

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        if grids[-1] > _MOST_CELLS:
            return unknown_by_class(classes, sum(grids))
        edges_s = np.linspace(0, horizon_s, grids[-1] + 1)
        so_far = (by_class(*self._walked(exactly(edge_s))[1:], classes) for edge_s in edges_s)
        in_cells = (np.diff(np.stack(own, -1)) / edges_s[1] for own in zip(*so_far, strict=True))
        return on_grids(ByClass(*(np.maximum(own, 0) for own in in_cells)), grids)

    def rhythm_s(self, time_s: float | None) -> float:
        return float(self._period_s or math.inf)

    def fixed_moments_s(self, time_s: float, classes: Ints) -> Floats:
        by_setting = classes.reshape(-1, self._size)
        if (by_setting == by_setting[0]).all():
            return np.zeros(0)
        pieces = islice(self._timetable.pieces(Fraction(), exactly(time_s)), MOST_EXACT_ENTRIES)
        return np.array([p.start_s + p.length_s for p in pieces if p.following != p.setting])

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        if self._period_s is None:
            return UntilStopped(self._unknown().times_s.sum())
        visits = self._periods.time_before(np.arange(self._size + 1) == self._size)
        if visits is None:
            return UntilStopped(math.inf)
        walk, _ = self._through_the_lead_in()
        self._advance(walk, visits[:-1], self._period)
        _, times_s, moves = self._summed(walk, np.zeros(self._size))
        return UntilStopped(float(times_s[~stopped].sum()), moves)

    def possible_moves(self) -> sparse.sparray:
        walk, settings = _Walk(self._timetable.first), self._timetable.settings
        for setting in settings:
            walk.times_s[setting] = np.ones((len(self._chain(setting).terms), self._size))
            for following in self._timetable.successors(setting):
                walk.switched[setting, following] = 1.0 * self._moving[self._block(setting)]
        return self._summed(walk, self._initial).moves

    def ends(self) -> Ends:
        if self._period_s is None:
            # Without a common period, the clocks' settings come in any order.
            first = np.zeros(len(self._rows), bool)
            first[self._block(self._timetable.first)] = self._initial > 0
            return Ends.of(find_structure(self.possible_moves(), first))
        starts, (lead_in, _) = Ends.of(self._periods.structure), self._through_the_lead_in()
        ever, *each = (
            self._one_period(1.0 * own).times_s > 0 for own in (starts.reachable, *starts.each)
        )
        return Ends(ever | (self._summed(lead_in, self._initial).times_s > 0), each)

    def _until(self, time_s: float | None) -> _Totals:
        """In the long run, the totals are those of one period, and the chances their average."""
        if time_s not in self._totals:
            if time_s is not None:
                self._totals[time_s] = self._walked(exactly(time_s))
            elif self._period_s is None:
                self._totals[time_s] = self._unknown()
            else:
                totals = self._one_period(self._periods.long_run())
                self._totals[time_s] = totals._replace(
                    chances=totals.times_s / float(self._period_s)
                )
        return self._totals[time_s]

    def _walked(self, time_s: Fraction) -> _Totals:
        timetable, period_s = self._timetable, self._period_s
        if period_s is None or time_s < timetable.lead_in_s + period_s:
            most = _MOST_INTEGRATED_PIECES if self._rates_vary else _MOST_WALKED_PIECES
            if timetable.most_pieces(time_s) > most:
                return self._unknown()
            walk, chances = self._start()
            return self._summed(
                walk, self._advance(walk, chances, timetable.pieces(Fraction(), time_s))
            )
        periods, rest_s = divmod(time_s - timetable.lead_in_s, period_s)
        walk, _ = self._through_the_lead_in()
        chances, starts = in_steps(self._period_matrix, self._periods.initial, periods)
        self._advance(walk, starts[:-1], self._period)
        rest = timetable.pieces(timetable.lead_in_s, timetable.lead_in_s + rest_s)
        return self._summed(walk, self._advance(walk, chances[:-1], rest))

    def _one_period(self, starts: Floats) -> _Totals:
        """From the states of `_periods`."""
        walk = _Walk(self._period[0].setting)
        return self._summed(walk, self._advance(walk, starts[:-1], self._period))

    def _start(self) -> tuple[_Walk, Floats]:
        first = self._timetable.first
        return _Walk(first), self._initial * self._moving[self._block(first)]

    def _through_the_lead_in(self) -> tuple[_Walk, Floats]:
        walk, chances = self._start()
        lead_in = self._timetable.pieces(Fraction(), self._timetable.lead_in_s)
        return walk, self._advance(walk, chances, lead_in)

    def _advance(self, walk: _Walk, chances: Floats, pieces: Iterable[Piece]) -> Floats:
        """Enter `pieces` in `walk`. The chances that come out lack what has stopped."""
        for setting, start_s, length_s, following in pieces:
            chain = self._chain(setting)
            if chain.varying:
                chances, times_s = chain.passage(chances, start_s, start_s + length_s)
            else:
                chances, times_s = chain.passage(chances, 0, length_s)
            chances = chances * self._moving[self._block(setting)]
            walk.times_s[setting] += times_s
            if following != setting:
                walk.switched[setting, following] += chances
            chances, walk.setting = chances * self._moving[self._block(following)], following
        return chances

    def _summed(self, walk: _Walk, last_chances: Floats) -> _Totals:
        size, states = len(self._rows), np.arange(len(self._rows))
        chances, times_s = np.zeros((2, size))
        origins, targets, counts = [states[:0]], [states[:0]], [times_s[:0]]
        for setting, own_s in walk.times_s.items():
            block, within = states[self._block(setting)], self._chain(setting).moves(own_s).tocoo()
            times_s[block] = own_s[0]
            origins, targets = [*origins, block[within.row]], [*targets, block[within.col]]
            counts.append(within.data)
        for (before, after), own in walk.switched.items():
            origins.append(states[self._block(before)])
            targets.append(states[self._block(after)])
            counts.append(own)
        where = np.concatenate(origins), np.concatenate(targets)
        moves = sparse.coo_array((np.concatenate(counts), where), (size, size))
        # What has stopped stays under the setting in which it did.
        chances[self._block(self._timetable.first)] = self._initial
        chances = (chances + sums_by(moves.col, moves.data, size)) * ~self._moving
        chances[self._block(walk.setting)] += last_chances
        return _Totals(chances, times_s, moves)

    def _unknown(self) -> _Totals:
        size = len(self._rows)
        unknown = self._noted(np.full(size, np.nan))
        return _Totals(unknown, unknown, sparse.diags_array(unknown).tocoo())

    @cached_property
    def _period(self) -> list[Piece]:
        assert self._period_s is not None
        lead_in_s = self._timetable.lead_in_s
        return list(self._timetable.pieces(lead_in_s, lead_in_s + self._period_s))

    @cached_property
    def _period_matrix(self) -> Floats:
        """P, with a last state for all that has stopped."""
        matrix, stopped = np.eye(self._size), np.zeros(self._size)
        for setting, _, length_s, following in self._period:
            matrix = matrix @ self._chain(setting).matrices(length_s).chances
            goes_on = self._moving[self._block(setting)] & self._moving[self._block(following)]
            matrix, stopped = matrix * goes_on, stopped + matrix @ ~goes_on
        whole = np.eye(self._size + 1)
        whole[:-1] = np.column_stack([matrix, stopped])
        return np.where(whole < NEGLIGIBLE, 0, whole)

    @cached_property
    def _periods(self) -> Chain:
        """The chain with the rates P, which has the same steady state and visits as P."""
        (_, chances), states = self._through_the_lead_in(), np.arange(self._size + 1)
        rates = sparse.csr_array(self._period_matrix * (states[:, None] != states))
        stopped = max(1 - chances.sum(), 0) if self._stop else 0
        return Chain(states[:, None], np.append(chances, stopped), rates)

    def _block(self, setting: Setting) -> slice:
        first = self._number_of[setting] * self._size
        return slice(first, first + self._size)

    def _chain(self, setting: Setting) -> Chain:
        if setting not in self._chains:
            start = Start(self._rows[self._block(setting)], self._initial)
            self._chains[setting] = explore(self._held, self.members, self._stop, start)
        return self._chains[setting]
