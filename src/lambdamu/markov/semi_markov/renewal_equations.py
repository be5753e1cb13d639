"""A semi-Markov process at a time and on average until then, from the Markov renewal equations.

    Pᵢⱼ(t) = δᵢⱼ·Sᵢ(t) + ∑ₖ ∫ Pₖⱼ(t − u) dKᵢₖ(u)

Paths of fixed delays alone are followed exactly (`fixed_delays`), and all others on a grid
(`renewal_grid`). Only non-negative numbers are added, so small probabilities stay right in relative
terms, down to 1e-140. The cells are halved, and the logarithms of the results extrapolated after
Richardson, until they stop changing. Assumes an error that goes with the cell and its square; a
value that neither behaves so nor stays the same on three grids is left unresolved, as NaN. The
error is an estimate, not a bound.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.core.numerics import TINY
from lambdamu.markov.extrapolation import richardson
from lambdamu.markov.semi_markov.fixed_delays import (
    NEGLIGIBLE,
    TIME_ROUNDING,
    Entries,
    follow_fixed_paths,
    still_there,
    time_there_s,
)
from lambdamu.markov.semi_markov.periodicity import lasting_period_s
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.renewal_grid import Grid, GridSolution, solve_on_grid

# A quarter of what is promised, since the error is itself an estimate.
GRID_TOLERANCE = 2.5e-5
FEWEST_CELLS, MOST_CELLS = 32, 20_000
# Transitions times the square of the cells.
_MOST_WORK = 6e9
_GRIDS_COMPARED = 4
# In tolerances: the leap at the horizon that may remain, and the last extrapolation's correction.
_MOST_LEAP, _MOST_CORRECTION = 4, 40
# So close to what the grid drops, a probability counts as 0.
_AS_GOOD_AS_ZERO = 1e10 * NEGLIGIBLE
_MOST_ALIGNED_CELLS, _MOST_CORNERS = 256, 20
_CELLS_IN_A_PERIOD = 4

Measuring = Callable[[Floats], Floats]


class Transient:
    """The process up to `horizon_s`. A `measure` must give sums with non-negative weights."""

    def __init__(self, process: Process, horizon_s: float) -> None:
        self._process, self._horizon_s = process, horizon_s
        self._fixed, self._solved = (
            follow_fixed_paths(process, horizon_s),
            dict[Grid, GridSolution](),
        )

    def probabilities(self, measure: Measuring) -> Floats:
        """`measure` of the state probabilities at the horizon."""
        process, fixed = self._process, self._fixed
        by_fixed_paths = still_there(process, fixed.followed, self._horizon_s)
        if self._horizon_s == 0:
            left = sums_by(fixed.left.state, fixed.left.chance, len(process.races))
            return measure(by_fixed_paths + left)
        result, around = np.full(len(measure(by_fixed_paths)), np.nan), []
        for grid in self._grids:
            staying, points = self._on(grid).staying, range(grid.cells - 1, grid.points)
            around.append([by_fixed_paths + staying.at(n) * self._can_be_reached for n in points])
            if len(around) < _GRIDS_COMPARED:
                continue
            by_state, totals = _limit(around, lambda chances: chances), _limit(around, measure)
            # A short stay can fill an unresolved state with all that enters it around that time.
            entering = staying.entries[:, points].sum(axis=1) * self._can_be_reached
            most_in_unresolved = measure(np.minimum(entering, 1) * np.isnan(by_state))
            is_new = np.isnan(result) & (most_in_unresolved <= GRID_TOLERANCE * totals)
            result = np.where(is_new, totals, result)
            if not np.isnan(result).any():
                break
        return result

    def averages(self, measure: Measuring) -> Floats:
        """`measure` of each state's share of the time, then the moves per second of each pair."""
        moves = sums_by(self._fixed.moves.state, self._fixed.moves.chance, len(self._process.pairs))
        by_fixed_paths = np.append(self._time_on_fixed_s, moves)
        result, around = np.full(len(measure(by_fixed_paths)), np.nan), []
        for grid in self._grids:
            before, after = (
                (by_fixed_paths + self._through(grid, point)) / self._horizon_s
                for point in (grid.cells - 1, grid.cells)
            )
            around.append([before, (before + after) / 2, after])
            if len(around) >= _GRIDS_COMPARED:
                result = np.where(np.isnan(result), _limit(around, measure), result)
                if not np.isnan(result).any():
                    break
        return result

    def by_cell(self, cells: int) -> tuple[Floats, Floats]:
        """The same shares and moves in each of `cells` cells, from that grid alone."""
        grid, fixed_moves = Grid(self._horizon_s, cells, self._short_s), self._fixed.moves
        staying, moving, on_fixed, off_fixed = (
            _in_cells(own.everywhere()) for own in self._on(grid)
        )
        # The grid tells when the fixed paths are in a state, and `fixed_delays` for how long.
        on_fixed *= self._time_on_fixed_s / np.maximum(on_fixed.sum(axis=0) * grid.cell_s, TINY)
        moves = (moving + off_fixed) * self._can_be_taken
        cell = np.maximum(np.ceil(fixed_moves.share * cells).astype(int) - 1, 0)
        np.add.at(moves, (cell, fixed_moves.state), fixed_moves.chance)
        return staying * self._can_be_reached + on_fixed, moves / grid.cell_s

    def _through(self, grid: Grid, point: int) -> Floats:
        """The time in each state and the moves of each pair, up to `point`."""
        staying, moving, _, off_fixed = self._on(grid)
        times_s = staying.through(point) * grid.cell_s * self._can_be_reached
        moves = (moving.through(point) + off_fixed.through(point)) * self._can_be_taken
        return np.append(times_s, moves)

    def _on(self, grid: Grid) -> GridSolution:
        if grid not in self._solved:
            self._solved[grid] = solve_on_grid(self._process, self._fixed, grid)
        return self._solved[grid]

    @property
    def fixed_moves(self) -> Entries:
        """The jumps of the paths of fixed delays, as in `FixedPaths`."""
        return self._fixed.moves

    @cached_property
    def first_cells(self) -> int:
        """Those of the coarsest grid that suits the process."""
        return _first_cells(self._process, self._horizon_s)

    @property
    def _short_s(self) -> float:
        """Times are short if they are within a cell on all the grids that are first compared."""
        return float(self._horizon_s / self.first_cells / 2 ** (_GRIDS_COMPARED - 1))

    @property
    def _grids(self) -> Iterator[Grid]:
        cells, transitions = self.first_cells, max(len(self._process.pairs), 1)
        while cells <= MOST_CELLS and transitions * cells**2 <= _MOST_WORK:
            yield Grid(self._horizon_s, cells, self._short_s)
            cells *= 2

    @cached_property
    def _time_on_fixed_s(self) -> Floats:
        return time_there_s(self._process, self._fixed.followed, self._horizon_s)

    @cached_property
    def _can_be_reached(self) -> Flags:
        """The grid smears entries into states that cannot have been reached yet."""
        return self._earliest.entries_s < self._horizon_s * (1 - TIME_ROUNDING)

    @cached_property
    def _can_be_taken(self) -> Flags:
        return self._earliest.moves_s < self._horizon_s * (1 - TIME_ROUNDING)

    @cached_property
    def _earliest(self) -> "_Earliest":
        return _earliest(self._process)


def _in_cells(on_points: Floats) -> Floats:
    """A row for each cell, with half of what lies on its two points, and all of the first."""
    in_cells = (on_points[:, :-2] + on_points[:, 1:-1]) / 2
    in_cells[:, 0] += on_points[:, 0] / 2
    return np.asarray(in_cells.T)


def _limit(around: Sequence[Sequence[Floats]], measure: Measuring) -> Floats:
    """From the last grids, each with its values just before, at and just after the horizon."""
    measured = [[measure(values) for values in grid] for grid in around[-_GRIDS_COMPARED:]]
    before, at, after = np.swapaxes(measured, 0, 1)
    *_, finest = at
    *_, finest_leap = leaps = after - before
    # What does not shrink with the cell is a sudden change, whose midpoint would look settled.
    *_, leap_in_the_limit = np.abs(richardson(leaps, 1, 2))
    lasting_leap = np.minimum(np.abs(finest_leap), leap_in_the_limit)
    limit = _extrapolated(at)
    is_smooth = lasting_leap <= _MOST_LEAP * GRID_TOLERANCE * finest
    return np.where(is_smooth | (limit == 0), limit, np.nan)


def _extrapolated(values: Floats) -> Floats:
    """The limit for ever finer grids, from four that each halve the cell; NaN if unclear."""
    *_, fine, finest = values
    with np.errstate(all="ignore"):
        logs = np.log(values)
        *_, best_of_first_order = first_order = richardson(logs, 1)
        previous, best = richardson(first_order, 2)
        correction = np.abs(best_of_first_order - best)
        converged = np.abs(best - previous) < GRID_TOLERANCE
        converged &= correction < _MOST_CORRECTION * GRID_TOLERANCE
        _, *later_changes = np.abs(np.diff(logs, axis=0))
        unchanged = (np.array(later_changes) < GRID_TOLERANCE / 2).all(axis=0)
        limit = np.where(converged, np.exp(best), np.where(unchanged, finest, np.nan))
    return np.where((fine < _AS_GOOD_AS_ZERO) & (finest < _AS_GOOD_AS_ZERO), 0.0, limit)


def _first_cells(process: Process, time_s: float) -> int:
    """Enough cells to show any lasting period, with fixed delays on grid points where possible."""
    cells, times = 1, [clock.time for race in process.races for clock in race]
    corners_s = {corner_s for time in times for corner_s in time.corners_s[:_MOST_CORNERS]}
    for corner_s in sorted((t for t in corners_s if t < time_s), reverse=True):
        share = Fraction(corner_s / time_s).limit_denominator(_MOST_ALIGNED_CELLS)
        aligned = math.lcm(cells, share.denominator)
        if math.isclose(share, corner_s / time_s) and aligned <= _MOST_ALIGNED_CELLS:
            cells = aligned
    needed = max(FEWEST_CELLS, _CELLS_IN_A_PERIOD * time_s / lasting_period_s(process, time_s))
    while cells < needed and cells <= MOST_CELLS:
        cells *= 2
    return cells


class _Earliest(NamedTuple):
    """The first time at which each state can be entered, and each of the pairs be taken."""

    entries_s: Floats
    moves_s: Floats


def _earliest(process: Process) -> _Earliest:
    size = len(process.races)
    delays_s = np.full((size, size), np.inf)
    for state, race in enumerate(process.races):
        for clock in race:
            least_s = clock.time.time_at(np.zeros(1)).item()
            np.minimum.at(delays_s[state], list(clock.targets), least_s)
    graph = csgraph.csgraph_from_dense(delays_s, null_value=np.inf)
    starts = np.flatnonzero(process.initial)
    entries_s = csgraph.dijkstra(graph, indices=starts, min_only=True)
    return _Earliest(entries_s, np.array([entries_s[a] + delays_s[a, b] for a, b in process.pairs]))
