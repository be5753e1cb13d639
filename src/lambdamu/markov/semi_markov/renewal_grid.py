"""The Markov renewal equations on one grid of equal cells.

At grid point n, let eⱼ[n] be the expected number of entries into state j, mᵢⱼ[n] that of jumps from
state i to state j, and pⱼ[n] the probability of being in state j. Then

    mᵢⱼ[n] = ∑ₖ eᵢ[n − k]·Kᵢⱼ[k],
    eⱼ[n] = seedⱼ[n] + ∑ᵢ mᵢⱼ[n],
    pⱼ[n] = ∑ₖ eⱼ[n − k]·Sⱼ[k].

The kernel Kᵢⱼ[k] is the probability of leaving i for j at a lag of k cells after the entry, and
Sⱼ[k] that of still being in j then. The seeds are the first jumps off the paths of `fixed_delays`,
and the entries that those paths did not follow. So the grid has all other paths, and none twice.

K and S are spread over the grid points so that their means are kept. A long time is shared between
its two nearest points. A short time takes a Poisson number of cells, which keeps the variance of
the time and adds one in proportion to the cell. Sharing it between two points would lose its
variance on every grid alike, so that no comparison of grids could show the error.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.distributions import Distribution
from lambdamu.core.numerics import poisson_probabilities
from lambdamu.markov.chains.elimination import expected_visits
from lambdamu.markov.semi_markov.fixed_delays import NEGLIGIBLE, Events, FixedPaths
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atom_wins, panel_edges, quadrature_terms

# A position that is this close to a grid point, in relative terms, is on the point.
_POSITION_ROUNDING = 1e-9
# A Poisson number is followed beyond its mean by so many standard deviations, plus so many cells.
_MOST_DEVIATIONS, _MOST_FURTHER_CELLS = 8, 16
# The races on grids of up to so many cells are kept for other processes.
_MOST_CELLS_KEPT = 1024


class Grid(NamedTuple):
    """A grid of `cells` cells up to the horizon, and one beyond it.

    Times below `short_s` count as short.
    """

    horizon_s: float
    cells: int
    short_s: float

    @property
    def cell_s(self) -> float:
        return self.horizon_s / self.cells

    @property
    def points(self) -> int:
        return self.cells + 2


class Convolution(NamedTuple):
    """The sums ∑ₖ entries[n − k]·weights[k], for each row of the two arrays."""

    entries: Floats
    weights: Floats

    def at(self, point: int) -> Floats:
        """The value of each row at n = `point`."""
        weights = self.weights[:, point::-1]
        return np.asarray(np.einsum("ij,ij->i", self.entries[:, : point + 1], weights))

    def sum_through(self, point: int) -> Floats:
        """The sum of each row's values over all n up to and including `point`."""
        return Convolution(self.entries, np.cumsum(self.weights, axis=1)).at(point)

    def by_cell(self) -> Floats:
        """The values in each cell up to the horizon, with a row for each cell.

        A cell gets half of the values at its two ends, and the first cell all of that at n = 0.
        """
        rows = (np.convolve(*row)[: self.entries.shape[1]] for row in zip(*self, strict=True))
        on_points = np.array([*rows]).reshape(self.entries.shape)
        in_cells = (on_points[:, :-2] + on_points[:, 1:-1]) / 2
        in_cells[:, 0] += on_points[:, 0] / 2
        return np.asarray(in_cells.T)


class GridSolution(NamedTuple):
    """The `probabilities` p by state, and the `jumps` m by transition.

    The other two fields are the same for the sojourns that begin on a path of fixed delays. Their
    jumps leave out those by a fixed delay, which are part of that path.
    """

    probabilities: Convolution
    jumps: Convolution
    probabilities_on_fixed: Convolution
    jumps_off_fixed: Convolution


class _GridRace(NamedTuple):
    """The race in one state, spread over the lags k.

    `by_density` and `by_delay` have a row for each clock, with its probability of winning at each
    lag by its density or by a fixed delay. `survival` is S. `beyond_lag_zero` is 1 − ∑ⱼ Kᵢⱼ[0],
    computed without subtraction.
    """

    by_density: Floats
    by_delay: Floats
    survival: Floats
    beyond_lag_zero: float


def solve_on_grid(process: Process, fixed: FixedPaths, grid: Grid) -> GridSolution:
    """Solve the equations for all paths that `fixed` has not followed."""
    origins, targets = process.transition_ends
    seeds, fixed_entries, survival = np.zeros((3, len(process.races), grid.points))
    by_density, by_delay = np.zeros((2, len(origins), grid.points))
    beyond_lag_zero = np.empty(len(process.races))
    # An entry exactly at the horizon can lead to nothing before it.
    followed = fixed.followed.take(fixed.followed.fraction < 1)
    on_grid = _kept_race_on_grid if grid.cells <= _MOST_CELLS_KEPT else _race_on_grid
    for state, clocks in enumerate(process.races):
        race = on_grid(process.times_in(state), grid)
        survival[state], beyond_lag_zero[state] = race.survival, race.beyond_lag_zero
        fixed_entries[state] = _entries_on_grid(followed, state, grid)
        seeds[state] = _entries_on_grid(fixed.unfollowed, state, grid)
        for i, clock in enumerate(clocks):
            for target, share in clock.outcomes():
                by_density[process.transitions[state, target]] += share * race.by_density[i]
                by_delay[process.transitions[state, target]] += share * race.by_delay[i]
    kernel = _without_negligible(by_density + by_delay)
    by_density, survival = _without_negligible(by_density), _without_negligible(survival)
    for origin, target, density in zip(origins, targets, by_density, strict=True):
        if len(into_origin := np.trim_zeros(fixed_entries[origin], "b")):
            seeds[target] += np.convolve(into_origin, density)[: grid.points]
    entries = _solve_entries(process, seeds, kernel, beyond_lag_zero)
    return GridSolution(
        probabilities=Convolution(entries, survival),
        jumps=Convolution(entries[origins], kernel),
        probabilities_on_fixed=Convolution(fixed_entries, survival),
        jumps_off_fixed=Convolution(fixed_entries[origins], by_density),
    )


def _solve_entries(
    process: Process, seeds: Floats, kernel: Floats, beyond_lag_zero: Floats
) -> Floats:
    """The entries e, point by point. `kernel` has a row for each transition of the process."""
    if not len(kernel):
        return seeds
    origins, targets = process.transition_ends
    size, points = seeds.shape
    at_lag_zero = np.zeros((size, size))
    at_lag_zero[origins, targets] = kernel[:, 0]
    # Any number of jumps may follow each other at lag 0. Their series sums to (I − K[0])⁻¹.
    lag_zero_sum = _without_negligible(expected_visits(at_lag_zero, beyond_lag_zero, np.eye(size)))
    longest_lag = int(np.flatnonzero(kernel.any(axis=0)).max(initial=0))
    # The lags in falling order, down to 1, line up with the earlier entries.
    reversed_kernel = np.ascontiguousarray(np.flip(kernel[:, 1:], axis=1))
    entries, into_origins = np.empty((size, points)), np.zeros((len(origins), points))
    for n in range(points):
        lags = min(n, longest_lag)
        jumps = np.vecdot(into_origins[:, n - lags : n], reversed_kernel[:, points - 1 - lags :])
        entering = (seeds[:, n] + np.bincount(targets, jumps, size)) @ lag_zero_sum
        entering[entering < NEGLIGIBLE] = 0
        entries[:, n], into_origins[:, n] = entering, entering[origins]
    return entries


def _race_on_grid(times: tuple[Distribution, ...], grid: Grid) -> _GridRace:
    by_delay = np.zeros((len(times), grid.points))
    if not times:
        # S is 1 at every age. Point 0 gets only the half of its weight that lies after the entry.
        return _GridRace(by_delay, by_delay, np.append(0.5, np.ones(grid.points - 1)), 1.0)
    # The race's panels are divided at every grid point, so that each lies within one cell.
    panels_s = panel_edges(times)
    points_s = grid.cell_s * np.arange(1, grid.points + 1)
    end_s = points_s[-1]
    divisions_s = np.append(points_s, grid.short_s)
    edges_s = np.union1d(panels_s[panels_s < end_s], divisions_s[divisions_s <= panels_s[-1]])
    terms = quadrature_terms(times, edges_s)
    at_s, wins = terms.at_s.ravel(), terms.wins.reshape(len(times), -1)
    spread = _spread(at_s, np.vstack([wins, terms.survival_s.ravel() / grid.cell_s]), grid)
    beyond_lag_zero = wins.sum(axis=0) @ _shares_beyond_lag_zero(at_s, grid)
    beyond_lag_zero += math.exp(sum(time.log_survival(np.array([end_s])).item() for time in times))
    for clock, time in enumerate(times):
        if time.has_atoms:
            at_s, wins = atom_wins(times, clock)
            by_delay[clock] = _spread(at_s, wins[None], grid)
            beyond_lag_zero += (wins * (at_s <= end_s)) @ _shares_beyond_lag_zero(at_s, grid)
    return _GridRace(spread[:-1], by_delay, spread[-1], beyond_lag_zero)


# Most races are the same at all points of a confidence region, and in all steps of a ranking.
_kept_race_on_grid = lru_cache(maxsize=1024)(_race_on_grid)


def _spread(times_s: Floats, masses: Floats, grid: Grid) -> Floats:
    """Spread each row of `masses`, which lie at `times_s`, over the grid points."""
    positions = times_s / grid.cell_s
    is_short = times_s < grid.short_s
    long_masses = masses[:, ~is_short]
    spread = np.array([_on_nearest_points(positions[~is_short], row, grid) for row in long_masses])
    longest_mean = grid.short_s / grid.cell_s
    most_lags = longest_mean + _MOST_DEVIATIONS * math.sqrt(longest_mean) + _MOST_FURTHER_CELLS
    lags = np.arange(min(int(most_lags), grid.points))
    poisson = _without_negligible(poisson_probabilities(lags, positions[is_short, None]))
    spread[:, : len(lags)] += masses[:, is_short] @ poisson
    return spread


def _shares_beyond_lag_zero(times_s: Floats, grid: Grid) -> Floats:
    """The share of a mass at each of `times_s` that `_spread` does not put on the first point."""
    positions = times_s / grid.cell_s
    return np.where(times_s < grid.short_s, -np.expm1(-positions), np.minimum(positions, 1))


def _entries_on_grid(entries: Events, state: int, grid: Grid) -> Floats:
    into_state = entries.take(entries.index == state)
    return _on_nearest_points(into_state.fraction * grid.cells, into_state.probability, grid)


def _on_nearest_points(positions: Floats, masses: Floats, grid: Grid) -> Floats:
    """Share each mass between the two grid points around its position, which is given in cells."""
    points = grid.points
    positions, masses = positions[positions < points], masses[positions < points]
    nearest = np.round(positions)
    is_on_point = np.abs(positions - nearest) < _POSITION_ROUNDING * positions
    positions = np.where(is_on_point, nearest, positions)
    earlier = positions.astype(int)
    to_earlier = sums_by(earlier, masses * (earlier + 1 - positions), points)[:points]
    to_later = sums_by(earlier + 1, masses * (positions - earlier), points)[:points]
    return to_earlier + to_later


def _without_negligible(values: Floats) -> Floats:
    return np.where(values < NEGLIGIBLE, 0.0, values)
