"""A semi-Markov process at a time and on average until then, from the Markov renewal equations.

    Pᵢⱼ(t) = δᵢⱼ·Sᵢ(t) + ∑ₖ ∫ Pₖⱼ(t − u) dKᵢₖ(u),   over u from 0 to t.

Pᵢⱼ(t) is the probability of being in state j at the time t after an entry into state i. Sᵢ(t) is
the probability that this first sojourn outlasts t, and Kᵢₖ(u) the probability that it has ended by
the time u with a jump to state k. δᵢⱼ is 1 if i = j, and else 0.

Paths of fixed delays alone are followed exactly (`fixed_delays`), and all others on a grid
(`renewal_grid`). Only non-negative numbers are added, so small probabilities stay right in relative
terms, down to 1e-140. This module halves the grid's cell h again and again. It assumes that

    log(result on the grid) = log(true result) + a·h + b·h²

for some constants a and b, and removes both terms by Richardson's extrapolation, until the outcome
stops changing. A result that neither behaves so nor stays the same on three grids is left
unresolved, as NaN. So is one that leaps at the horizon. The error is an estimate, not a bound.

A grid that is too coarse would average away the oscillation of a nearly periodic cycle. So the
first grid must show the shortest period that lasts (`rhythms`, `lattices`), which can lead to a
refusal.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.core.numerics import TINY
from lambdamu.markov.extrapolation import richardson
from lambdamu.markov.semi_markov.fixed_delays import (
    NEGLIGIBLE,
    TIME_ROUNDING,
    follow_fixed_paths,
    probabilities_at_horizon,
    times_until_horizon_s,
)
from lambdamu.markov.semi_markov.lattices import lattice_period_s
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.renewal_grid import Grid, solve_on_grid
from lambdamu.markov.semi_markov.rhythms import lasting_period_s

# A quarter of the promised relative error of 1e-4, since the error is itself an estimate.
_TOLERANCE = 2.5e-5
_FEWEST_CELLS, _MOST_CELLS = 32, 20_000
# The work on a grid is the number of transitions times the square of the number of cells.
_MOST_WORK = 6e9
_GRIDS_COMPARED = 4
# In tolerances: the leap at the horizon that may remain, and the last extrapolation's correction.
_MOST_LEAP, _MOST_CORRECTION = 4, 40
# A probability that is this close to those that the grid drops counts as 0.
_AS_GOOD_AS_ZERO = 1e10 * NEGLIGIBLE
# The first grid has points on up to so many corners of each time, if that takes few enough cells.
_MOST_CORNERS, _MOST_ALIGNED_CELLS = 20, 256
_CELLS_IN_A_PERIOD = 4

# A function that forms the results that are wanted, as sums with non-negative weights. It is those
# sums that must converge, so a total can be resolved even if one of its small terms is not.
WeightedSums = Callable[[Floats], Floats]


class _Possible(NamedTuple):
    """The states that can be entered, and the transitions that can be taken, before the horizon."""

    states: Flags
    transitions: Flags


class Transient:
    """The solution of the renewal equations from the initial states up to `horizon_s`."""

    def __init__(self, process: Process, horizon_s: float) -> None:
        self._process, self._horizon_s = process, horizon_s
        self.fixed_paths = follow_fixed_paths(process, horizon_s)
        self._solution_on = cache(partial(solve_on_grid, process, self.fixed_paths))

    def probabilities(self, sums_of: WeightedSums) -> Floats:
        """The weighted sums of the state probabilities at the horizon; NaN where unresolved."""
        followed, unfollowed, _ = self.fixed_paths
        on_fixed = probabilities_at_horizon(self._process, followed, self._horizon_s)
        if self._horizon_s == 0:
            just_entered = sums_by(unfollowed.index, unfollowed.probability, len(on_fixed))
            return sums_of(on_fixed + just_entered)
        result = np.full(len(sums_of(on_fixed)), np.nan)
        by_grid = []
        for grid in self._grids():
            on_grid = self._solution_on(grid).probabilities
            is_possible = self._possible.states
            around_horizon = [grid.cells - 1, grid.cells, grid.cells + 1]
            by_grid.append([on_fixed + on_grid.at(n) * is_possible for n in around_horizon])
            if len(by_grid) < _GRIDS_COMPARED:
                continue
            sums = _limit_of_grids(by_grid, sums_of)
            # With a short sojourn time, an unresolved state may hold all that enters it around the
            # horizon. A sum counts only if that would not matter.
            is_unresolved = np.isnan(_limit_of_grids(by_grid, lambda by_state: by_state))
            entering = on_grid.entries[:, around_horizon].sum(axis=1) * is_possible
            most_unresolved = sums_of(np.minimum(entering, 1) * is_unresolved)
            is_new = np.isnan(result) & (most_unresolved <= _TOLERANCE * sums)
            result = np.where(is_new, sums, result)
            if not np.isnan(result).any():
                break
        return result

    def averages(self, sums_of: WeightedSums) -> Floats:
        """The weighted sums of the averages up to the horizon; NaN where unresolved.

        The averages are one array: the share of time in each state, followed by the jumps per
        second of each transition.
        """
        jumps = self.fixed_paths.jumps
        fixed_jumps = sums_by(jumps.index, jumps.probability, len(self._process.transitions))
        on_fixed = np.append(self._times_on_fixed_s, fixed_jumps)
        result = np.full(len(sums_of(on_fixed)), np.nan)
        by_grid = []
        for grid in self._grids():
            # Half of what lies on the horizon's point belongs before the horizon.
            before = (on_fixed + self._totals_through(grid, grid.cells - 1)) / self._horizon_s
            after = (on_fixed + self._totals_through(grid, grid.cells)) / self._horizon_s
            by_grid.append([before, (before + after) / 2, after])
            if len(by_grid) >= _GRIDS_COMPARED:
                result = np.where(np.isnan(result), _limit_of_grids(by_grid, sums_of), result)
                if not np.isnan(result).any():
                    break
        return result

    def by_cell(self, cells: int) -> tuple[Floats, Floats]:
        """The shares of time by state, and the jumps per second by transition, in each cell (rows).

        The values come from the one grid of `cells` cells, without extrapolation.
        """
        grid = self._grid(cells)
        shares, jumps, on_fixed, off_fixed = (sums.by_cell() for sums in self._solution_on(grid))
        # The grid tells when the fixed paths are in a state, and `fixed_delays` for how long.
        on_fixed *= self._times_on_fixed_s / np.maximum(on_fixed.sum(axis=0) * grid.cell_s, TINY)
        jumps = (jumps + off_fixed) * self._possible.transitions
        fixed_jumps = self.fixed_paths.jumps
        cell = np.maximum(np.ceil(fixed_jumps.fraction * cells).astype(int) - 1, 0)
        np.add.at(jumps, (cell, fixed_jumps.index), fixed_jumps.probability)
        return shares * self._possible.states + on_fixed, jumps / grid.cell_s

    @cached_property
    def first_cells(self) -> int:
        """The number of cells of the coarsest grid.

        That grid shows any lasting period, and has fixed delays on its points where possible.
        """
        horizon_s = self._horizon_s
        times = [clock.time for race in self._process.races for clock in race]
        corners_s = {corner_s for time in times for corner_s in time.corners_s[:_MOST_CORNERS]}
        cells = 1
        for corner_s in sorted((t for t in corners_s if t < horizon_s), reverse=True):
            fraction = Fraction(corner_s / horizon_s).limit_denominator(_MOST_ALIGNED_CELLS)
            aligned = math.lcm(cells, fraction.denominator)
            if math.isclose(fraction, corner_s / horizon_s) and aligned <= _MOST_ALIGNED_CELLS:
                cells = aligned
        has_unfollowed = bool(len(self.fixed_paths.unfollowed))
        of_lattice_s = lattice_period_s(self._process, horizon_s, has_unfollowed)
        period_s = min(lasting_period_s(self._process, horizon_s), of_lattice_s)
        for_period = _CELLS_IN_A_PERIOD * horizon_s / period_s
        while cells < max(_FEWEST_CELLS, for_period) and cells <= _MOST_CELLS:
            cells *= 2
        return cells

    def _grid(self, cells: int) -> Grid:
        # A time is short if it is within one cell on all the grids that are first compared.
        short_s = float(self._horizon_s / self.first_cells / 2 ** (_GRIDS_COMPARED - 1))
        return Grid(self._horizon_s, cells, short_s)

    def _grids(self) -> Iterator[Grid]:
        """Ever finer grids, for as long as their work is acceptable."""
        cells = self.first_cells
        transitions = max(len(self._process.transitions), 1)
        while cells <= _MOST_CELLS and transitions * cells**2 <= _MOST_WORK:
            yield self._grid(cells)
            cells *= 2

    def _totals_through(self, grid: Grid, point: int) -> Floats:
        """The grid's time in each state, then its jumps of each transition, up to `point`."""
        solution = self._solution_on(grid)
        times_s = solution.probabilities.sum_through(point) * grid.cell_s
        jumps = solution.jumps.sum_through(point) + solution.jumps_off_fixed.sum_through(point)
        return np.append(times_s * self._possible.states, jumps * self._possible.transitions)

    @cached_property
    def _times_on_fixed_s(self) -> Floats:
        return times_until_horizon_s(self._process, self.fixed_paths.followed, self._horizon_s)

    @cached_property
    def _possible(self) -> _Possible:
        """What can happen before the horizon, by the shortest paths from the initial states.

        A grid smears some probability into states that cannot have been reached yet. These flags
        take it out again.
        """
        races = self._process.races
        least_delays_s = np.full((len(races), len(races)), np.inf)
        for state, race in enumerate(races):
            for clock in race:
                least_s = clock.time.time_at(np.zeros(1)).item()
                np.minimum.at(least_delays_s[state], list(clock.targets), least_s)
        graph = csgraph.csgraph_from_dense(least_delays_s, null_value=np.inf)
        starts = np.flatnonzero(self._process.initial)
        first_entries_s = csgraph.dijkstra(graph, indices=starts, min_only=True)
        origins, targets = self._process.transition_ends
        first_jumps_s = first_entries_s[origins] + least_delays_s[origins, targets]
        latest_s = self._horizon_s * (1 - TIME_ROUNDING)
        return _Possible(first_entries_s < latest_s, first_jumps_s < latest_s)


def _limit_of_grids(by_grid: Sequence[Sequence[Floats]], sums_of: WeightedSums) -> Floats:
    """The weighted sums for a cell of length 0; NaN where they do not converge, or leap.

    `by_grid` has, for each grid so far, the values just before, at and just after the horizon.
    """
    sums = [[sums_of(values) for values in around] for around in by_grid[-_GRIDS_COMPARED:]]
    before, at, after = np.swapaxes(sums, 0, 1)
    # A change across the horizon that does not shrink with the cell is a leap. The grids would give
    # its midpoint, and that would look converged.
    changes = after - before
    leap = np.minimum(np.abs(changes[-1]), np.abs(richardson(changes, 1, 2)[-1]))
    is_smooth = leap <= _MOST_LEAP * _TOLERANCE * at[-1]
    limit = _extrapolate(at)
    return np.where(is_smooth | (limit == 0), limit, np.nan)


def _extrapolate(values: Floats) -> Floats:
    """The limit of `values` from four grids (rows) that each halve the cell; NaN if unclear."""
    *_, fine, finest = values
    with np.errstate(all="ignore"):
        logs = np.log(values)
        without_linear_term = richardson(logs, 1)
        previous, best = richardson(without_linear_term, 2)
        correction = np.abs(without_linear_term[-1] - best)
        has_converged = np.abs(best - previous) < _TOLERANCE
        has_converged &= correction < _MOST_CORRECTION * _TOLERANCE
        is_unchanged = (np.abs(np.diff(logs[1:], axis=0)) < _TOLERANCE / 2).all(axis=0)
        limit = np.where(has_converged, np.exp(best), np.where(is_unchanged, finest, np.nan))
    return np.where((fine < _AS_GOOD_AS_ZERO) & (finest < _AS_GOOD_AS_ZERO), 0.0, limit)
