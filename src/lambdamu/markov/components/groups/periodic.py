"""A group of clock components and of other components with exponential phases, solved exactly.

During one segment of the clocks' `timetable`, the other components are a Markov chain. Let Mₖ be
its transition matrix over the kth segment of a period. Then P = M₁·M₂·… leads from the start of one
period to that of the next. The lead-in before the first period is walked segment by segment. With
the probabilities p after it:

- After n periods the probabilities are p·Pⁿ.
- The times and moves of those n periods are those of one period that starts from p·∑ₖ<ₙ Pᵏ.
- The long run is the average over one period that starts from the steady state of P.
- The mean time until the group stops is the time that it spends moving in the lead-in, and in one
  period that starts from p·∑ₖ Pᵏ, the expected visits to each state at the start of a period.

Without a common period, or with rates that depend on time, the segments are walked one by one, and
there is neither a long run nor a mean time.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, sums_by
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.matrix_exponential import in_steps
from lambdamu.markov.chains.structure import Ends, find_structure
from lambdamu.markov.components.groups.group import (
    ByClass,
    Group,
    UntilStopped,
    by_class,
    on_all_grids,
    unknown_by_class,
)
from lambdamu.markov.components.groups.timetable import (
    Schedule,
    Segment,
    Setting,
    Timetable,
    as_fraction,
    with_clocks_held,
)
from lambdamu.markov.components.product import Product, StopCondition
from lambdamu.markov.components.state_space import Start, all_combinations, explore
from lambdamu.markov.semi_markov.fixed_delays import MOST_EXACT_ENTRIES, NEGLIGIBLE

# The segments that are walked one by one: with constant rates, and with rates that depend on time.
_MOST_WALKED_SEGMENTS, _MOST_INTEGRATED_SEGMENTS = 300_000, 20_000
_MOST_CELLS = 1024


class _Tally:
    """Sums over the segments that have been walked, by the phases of the other components.

    `times_s` has the time under each setting, with a row for each term of that setting's chain.
    `switches` has the expected number of switches for each pair of settings. `setting` holds now.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.times_s = defaultdict[Setting, Any](float)
        self.switches = defaultdict[tuple[Setting, Setting], Any](float)


class _Totals(NamedTuple):
    """The result of a walk by the group's states: the final probabilities, the times, the moves."""

    probabilities: Floats
    times_s: Floats
    moves: sparse.coo_array


class PeriodicGroup(Group):
    """The `clocks`, each given by its position in the product, together with the `others`.

    The group's states come in blocks, one for each setting of the clocks. A block has all
    combinations of the other components' phases.
    """

    def __init__(
        self,
        product: Product,
        clocks: Mapping[int, Schedule],
        others: Sequence[int],
        stop: StopCondition | None,
    ) -> None:
        self._timetable = Timetable(list(clocks.values()))
        self._stop = stop
        self._with_clocks_held = with_clocks_held(product, clocks)
        phases, self._initial = all_combinations(product, others)
        settings = self._timetable.settings
        self._block_size = size = len(phases)
        self._block = {s: slice(k * size, (k + 1) * size) for k, s in enumerate(settings)}
        self._rows = np.hstack([np.repeat(settings, size, 0), np.tile(phases, (len(settings), 1))])
        super().__init__(product, self._with_clocks_held.states_in(self._rows, [*clocks, *others]))
        self._is_moving = ~stop(self.states) if stop else np.ones(self.size, bool)
        self._rates_vary = any(product.components[c].rates_vary for c in others)
        self._period_s = None if self._rates_vary else self._timetable.period_s
        self.has_cells = self._period_s is not None
        self._chains: dict[Setting, Chain] = {}
        self._totals: dict[float | None, _Totals] = {}

    def _solve(self, time_s: float | None) -> Floats:
        return self._totals_until(time_s).probabilities

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        _, times_s, moves = self._totals_until(time_s)
        length_s = time_s or float(self._period_s or 1)
        return by_class(self._unusable_if_nan(times_s / length_s), moves / length_s, classes)

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        if grids[-1] > _MOST_CELLS:
            return unknown_by_class(classes, sum(grids))
        edges_s = np.linspace(0, horizon_s, grids[-1] + 1)
        walks = (self._walk_until(as_fraction(edge_s)) for edge_s in edges_s)
        until_edges = [by_class(walk.times_s, walk.moves, classes) for walk in walks]
        # A cell's totals are the difference of those at its edges, which may round to below 0.
        shares, flows_per_s = (
            np.maximum(np.diff(np.stack(totals, -1)) / edges_s[1], 0)
            for totals in zip(*until_edges, strict=True)
        )
        return on_all_grids(shares, flows_per_s, grids)

    def period_s(self, time_s: float | None) -> float:
        return float(self._period_s or math.inf)

    def fixed_move_times_s(self, time_s: float, classes: Ints) -> Floats:
        by_setting = classes.reshape(-1, self._block_size)
        if (by_setting == by_setting[0]).all():
            return np.zeros(0)
        segments = self._timetable.segments(Fraction(), as_fraction(time_s))
        earliest = islice(segments, MOST_EXACT_ENTRIES)
        return np.array([s.start_s + s.length_s for s in earliest if s.following != s.setting])

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        if self._period_s is None:
            self.is_usable = False
            return UntilStopped(math.nan)
        is_last_state = np.arange(self._block_size + 1) == self._block_size
        visits = self._period_chain.time_before(is_last_state)
        if visits is None:
            return UntilStopped(math.inf)
        tally, _ = self._walk_from_start(self._timetable.lead_in_s)
        self._walk(tally, visits[:-1], self._period_segments)
        _, times_s, moves = self._as_totals(tally, np.zeros(self._block_size))
        return UntilStopped(float(times_s[~stopped].sum()), moves)

    def possible_moves(self) -> sparse.sparray:
        # The moves of a walk that spends a second in every state, and makes every switch once.
        tally = _Tally(self._timetable.first)
        for setting in self._timetable.settings:
            tally.times_s[setting] = np.ones((len(self._chain(setting).terms), self._block_size))
            for following in self._timetable.successors(setting):
                tally.switches[setting, following] = self._moving_under(setting).astype(float)
        return self._as_totals(tally, self._initial).moves

    def ends(self) -> Ends:
        if self._period_s is None:
            # Without a common period, the clocks' settings come in any order.
            is_initial = np.zeros(self.size, bool)
            is_initial[self._block[self._timetable.first]] = self._initial > 0
            return Ends.of(find_structure(self.possible_moves(), is_initial))

        def visited_from(starts: Flags) -> Flags:
            return self._walk_one_period(starts.astype(float)).times_s > 0

        reachable, closed_classes = Ends.of(self._period_chain.structure)
        lead_in, _ = self._walk_from_start(self._timetable.lead_in_s)
        in_lead_in = self._as_totals(lead_in, self._initial).times_s > 0
        return Ends(in_lead_in | visited_from(reachable), list(map(visited_from, closed_classes)))

    # Walking through the segments.

    def _totals_until(self, time_s: float | None) -> _Totals:
        if time_s not in self._totals:
            totals = self._long_run() if time_s is None else self._walk_until(as_fraction(time_s))
            self._totals[time_s] = totals
        return self._totals[time_s]

    def _long_run(self) -> _Totals:
        """The totals of one period in the steady state, with the average probabilities over it."""
        if self._period_s is None:
            return self._give_up()
        totals = self._walk_one_period(self._period_chain.long_run())
        return totals._replace(probabilities=totals.times_s / float(self._period_s))

    def _walk_until(self, time_s: Fraction) -> _Totals:
        """The totals from time 0 up to a time, with whole periods taken as powers of P."""
        lead_in_s = self._timetable.lead_in_s
        if self._period_s is None or time_s < lead_in_s + self._period_s:
            most = _MOST_INTEGRATED_SEGMENTS if self._rates_vary else _MOST_WALKED_SEGMENTS
            if self._timetable.most_segments(time_s) > most:
                return self._give_up()
            return self._as_totals(*self._walk_from_start(time_s))
        periods, rest_s = divmod(time_s - lead_in_s, self._period_s)
        tally, _ = self._walk_from_start(lead_in_s)
        after, sum_of_starts = in_steps(self._period_matrix, self._period_chain.initial, periods)
        self._walk(tally, sum_of_starts[:-1], self._period_segments)
        rest = self._timetable.segments(lead_in_s, lead_in_s + rest_s)
        return self._as_totals(tally, self._walk(tally, after[:-1], rest))

    def _walk_one_period(self, start: Floats) -> _Totals:
        """The totals of one period, from weights of the states of `_period_chain`."""
        tally = _Tally(self._period_segments[0].setting)
        return self._as_totals(tally, self._walk(tally, start[:-1], self._period_segments))

    def _walk_from_start(self, time_s: Fraction) -> tuple[_Tally, Floats]:
        """The tally of all segments from time 0 up to a time, and the probabilities after them."""
        tally = _Tally(self._timetable.first)
        initial = self._initial * self._moving_under(tally.setting)
        return tally, self._walk(tally, initial, self._timetable.segments(Fraction(), time_s))

    def _walk(self, tally: _Tally, probabilities: Floats, segments: Iterable[Segment]) -> Floats:
        """Add `segments` to `tally`. Returns the probabilities after them of not having stopped."""
        for setting, start_s, length_s, following in segments:
            chain = self._chain(setting)
            # With constant rates only the length matters, and equal lengths share their matrices.
            from_s = start_s if chain.varying else 0
            probabilities, times_s = chain.passage(probabilities, from_s, from_s + length_s)
            probabilities = probabilities * self._moving_under(setting)
            tally.times_s[setting] += times_s
            if following != setting:
                tally.switches[setting, following] += probabilities
            probabilities = probabilities * self._moving_under(following)
            tally.setting = following
        return probabilities

    def _as_totals(self, tally: _Tally, still_moving: Floats) -> _Totals:
        """Arrange a tally, and the probabilities at the end of its walk, by the group's states."""
        states = np.arange(self.size)
        probabilities, times_s = np.zeros((2, self.size))
        # The origins, targets and expected numbers of the moves. There may be none.
        batches = [(states[:0], states[:0], np.zeros(0))]
        for setting, by_term_s in tally.times_s.items():
            block = states[self._block[setting]]
            times_s[block] = by_term_s[0]
            within = self._chain(setting).moves(by_term_s).tocoo()
            batches.append((block[within.row], block[within.col], within.data))
        for (before, after), counts in tally.switches.items():
            batches.append((states[self._block[before]], states[self._block[after]], counts))
        origins, targets, counts = map(np.concatenate, zip(*batches, strict=True))
        moves = sparse.coo_array((counts, (origins, targets)), (self.size, self.size))
        # A stopped state keeps all that began in it or entered it, as the setting stops too.
        probabilities[self._block[self._timetable.first]] = self._initial
        probabilities = (probabilities + sums_by(targets, counts, self.size)) * ~self._is_moving
        probabilities[self._block[tally.setting]] += still_moving
        return _Totals(probabilities, times_s, moves)

    def _give_up(self) -> _Totals:
        self.is_usable = False
        unknown = np.full(self.size, np.nan)
        return _Totals(unknown, unknown, sparse.diags_array(unknown).tocoo())

    # One period, and one setting.

    @cached_property
    def _period_segments(self) -> list[Segment]:
        assert self._period_s is not None
        lead_in_s = self._timetable.lead_in_s
        return list(self._timetable.segments(lead_in_s, lead_in_s + self._period_s))

    @cached_property
    def _period_matrix(self) -> Floats:
        """P, with an extra last state for all that has stopped."""
        moving, stopped = np.eye(self._block_size), np.zeros(self._block_size)
        for setting, _, length_s, following in self._period_segments:
            segment_matrix, _ = self._chain(setting).matrices(length_s)
            moving = moving @ segment_matrix
            goes_on = self._moving_under(setting) & self._moving_under(following)
            stopped = stopped + moving @ ~goes_on
            moving = moving * goes_on
        matrix = np.eye(self._block_size + 1)
        matrix[:-1] = np.column_stack([moving, stopped])
        return np.where(matrix < NEGLIGIBLE, 0, matrix)

    @cached_property
    def _period_chain(self) -> Chain:
        """The Markov chain whose rates are the entries of P off the diagonal.

        It has the same steady state as P, and its mean times are the expected visits of P. It
        starts from the probabilities after the lead-in.
        """
        _, initial = self._walk_from_start(self._timetable.lead_in_s)
        stopped = max(1 - initial.sum(), 0) if self._stop else 0
        states = np.arange(self._block_size + 1)
        rates = sparse.csr_array(self._period_matrix * (states[:, None] != states))
        return Chain(states[:, None], np.append(initial, stopped), rates)

    def _moving_under(self, setting: Setting) -> Flags:
        """Which phases of the other components do not stop the group under a setting."""
        return self._is_moving[self._block[setting]]

    def _chain(self, setting: Setting) -> Chain:
        """The chain of the other components under a setting, over the states of its block."""
        if setting not in self._chains:
            start = Start(self._rows[self._block[setting]], self._initial)
            self._chains[setting] = explore(self._with_clocks_held, self.members, self._stop, start)
        return self._chains[setting]
