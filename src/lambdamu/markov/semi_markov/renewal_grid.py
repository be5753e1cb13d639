"""The Markov renewal equations on one grid of equal cells.

With the kernel Kᵢⱼ[k], the chance to leave i for j after k cells, the entries e, the moves m and
the state probabilities p are

    mᵢⱼ[n] = ∑ₖ eᵢ[n − k]·Kᵢⱼ[k],   eⱼ[n] = seedⱼ[n] + ∑ᵢ mᵢⱼ[n],   pⱼ[n] = ∑ₖ eⱼ[n − k]·Sⱼ[k],

where Sⱼ is the chance of still being in j. K and S are spread over the grid points so that their
means are kept. A long time is shared between its two nearest points. A short one takes a Poisson
number of cells, which adds a variance in proportion to the cell and keeps its own; two points would
lose its own on every grid alike, so that no comparison of grids could show it.

The seeds are the first jumps off the paths of `fixed_delays`, so those paths are not counted again.
"""

import math
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints, sums_by
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.numerics import poisson_chances
from lambdamu.markov.chains.elimination import expected_visits
from lambdamu.markov.semi_markov.fixed_delays import NEGLIGIBLE, FixedPaths
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atoms_of, panel_edges, race_masses

# A position this close to a grid point, in relative terms, is on it.
_ON_A_POINT = 1e-9
# A Poisson number is followed so many standard deviations, and further cells, beyond its mean.
_MOST_DEVIATIONS, _MOST_FURTHER_CELLS = 8, 16


class Grid(NamedTuple):
    """`cells` up to the horizon, and one beyond it. Times below `short_s` are short."""

    horizon_s: float
    cells: int
    short_s: float

    @property
    def cell_s(self) -> float:
        """The length of a cell."""
        return self.horizon_s / self.cells

    @property
    def points(self) -> int:
        """The number of grid points."""
        return self.cells + 2


class Convolution(NamedTuple):
    """∑ₖ entries[n − k]·weights[k], for each row of the two."""

    entries: Floats
    weights: Floats

    def at(self, point: int) -> Floats:
        """For n = `point`."""
        weights = self.weights[:, point::-1]
        return np.asarray(np.einsum("ij,ij->i", self.entries[:, : point + 1], weights))

    def through(self, point: int) -> Floats:
        """Summed over all n up to `point`."""
        return Convolution(self.entries, np.cumsum(self.weights, axis=1)).at(point)

    def everywhere(self) -> Floats:
        """With a column for each n."""
        rows = (np.convolve(*pair)[: self.entries.shape[1]] for pair in zip(*self, strict=True))
        return np.array([*rows]).reshape(self.entries.shape)


class GridSolution(NamedTuple):
    """p by state and m by the process's `pairs`; and the same for the stays on fixed paths.

    The moves off a fixed path leave out those by a fixed delay, which are part of the path.
    """

    staying: Convolution
    moving: Convolution
    staying_on_fixed: Convolution
    moving_off_fixed: Convolution


class _Kernel(NamedTuple):
    """One state on the grid: a row for each clock's wins by density and by fixed delay; and S.

    `outlasting` is the chance that it is not left at the point of its entry.
    """

    by_density: Floats
    by_delay: Floats
    staying: Floats
    outlasting: float


def solve_on_grid(process: Process, fixed: FixedPaths, grid: Grid) -> GridSolution:
    """The share of all paths that `fixed` has not followed."""
    size, row_of = len(process.races), {pair: row for row, pair in enumerate(process.pairs)}
    origins, targets = np.array(process.pairs, int).reshape(-1, 2).T
    seeds, on_fixed, staying = np.zeros((3, size, grid.points))
    by_density, by_delay = np.zeros((2, len(row_of), grid.points))
    outlasting = np.empty(size)
    for state, race in enumerate(process.races):
        own = _kernel(process.times_in(state), grid)
        staying[state], outlasting[state] = own.staying, own.outlasting
        followed = fixed.followed.take((fixed.followed.state == state) & (fixed.followed.share < 1))
        on_fixed[state] = _shared(followed.share * grid.cells, followed.chance, grid.points)
        left = fixed.left.take(fixed.left.state == state)
        seeds[state] = _shared(left.share * grid.cells, left.chance, grid.points)
        for clock, density, delay in zip(race, own.by_density, own.by_delay, strict=True):
            for target, share in clock.outcomes():
                by_density[row_of[state, target]] += share * density
                by_delay[row_of[state, target]] += share * delay
    kernel, by_density, staying = map(_flushed, (by_density + by_delay, by_density, staying))
    for origin, target, density in zip(origins, targets, by_density, strict=True):
        if len(fixed_entries := np.trim_zeros(on_fixed[origin], "b")):
            seeds[target] += np.convolve(fixed_entries, density)[: grid.points]
    entries = _renewed(seeds, kernel, origins, targets, outlasting)
    return GridSolution(
        staying=Convolution(entries, staying),
        moving=Convolution(entries[origins], kernel),
        staying_on_fixed=Convolution(on_fixed, staying),
        moving_off_fixed=Convolution(on_fixed[origins], by_density),
    )


def _kernel(times: tuple[Distribution, ...], grid: Grid) -> _Kernel:
    if not times:
        no_clocks = np.zeros((0, grid.points))
        return _Kernel(no_clocks, no_clocks, np.append(0.5, np.ones(grid.points - 1)), 1.0)
    # The race's panels, cut at every grid point, so that each lies within one cell.
    panels_s, cuts_s = panel_edges(times), grid.cell_s * np.arange(1, grid.points + 1)
    end_s, cuts_s = cuts_s[-1], np.append(cuts_s, grid.short_s)
    edges_s = np.union1d(panels_s[panels_s < end_s], cuts_s[cuts_s <= panels_s[-1]])
    masses = race_masses(times, edges_s)
    at_s, wins = masses.at_s.ravel(), masses.wins.reshape(len(times), -1)
    spread = _spread(at_s, np.vstack([wins, masses.waiting_s.ravel() / grid.cell_s]), grid)
    outlasting = wins.sum(axis=0) @ _beyond_lag_zero(at_s, grid)
    outlasting += math.exp(sum(time.log_survival(np.array([end_s])).item() for time in times))
    by_delay = np.zeros((len(times), grid.points))
    for clock in (i for i, time in enumerate(times) if time.has_atoms):
        delays_s, chances = atoms_of(times, clock)
        by_delay[clock] = _spread(delays_s, chances[None], grid)
        outlasting += (chances * (delays_s <= end_s)) @ _beyond_lag_zero(delays_s, grid)
    return _Kernel(spread[:-1], by_delay, spread[-1], outlasting)


def _spread(times_s: Floats, masses: Floats, grid: Grid) -> Floats:
    """Each row of `masses`, which lie at `times_s`, on the grid points."""
    positions, is_short = times_s / grid.cell_s, times_s < grid.short_s
    spread = np.array([_shared(positions[~is_short], m[~is_short], grid.points) for m in masses])
    means, longest = positions[is_short, None], grid.short_s / grid.cell_s
    most_lags = longest + _MOST_DEVIATIONS * math.sqrt(longest) + _MOST_FURTHER_CELLS
    lags = np.arange(min(int(most_lags), grid.points))
    spread[:, : len(lags)] += masses[:, is_short] @ _flushed(poisson_chances(lags, means))
    return spread


def _beyond_lag_zero(times_s: Floats, grid: Grid) -> Floats:
    """The share of each of `times_s` that `_spread` puts on any point but the first."""
    positions = times_s / grid.cell_s
    return np.where(times_s < grid.short_s, -np.expm1(-positions), np.minimum(positions, 1))


def _shared(positions: Floats, masses: Floats, points: int) -> Floats:
    """Masses at `positions` (in cells), each shared between its two grid points."""
    positions, masses = positions[positions < points], masses[positions < points]
    nearest = np.round(positions)
    positions = np.where(np.abs(positions - nearest) < _ON_A_POINT * positions, nearest, positions)
    earlier = positions.astype(int)
    to_earlier = sums_by(earlier, masses * (earlier + 1 - positions), points)[:points]
    to_later = sums_by(earlier + 1, masses * (positions - earlier), points)[:points]
    return to_earlier + to_later


def _renewed(
    seeds: Floats, kernel: Floats, origins: Ints, targets: Ints, outlasting: Floats
) -> Floats:
    """The entries e. `kernel` has a row for each origin and target, and a column for each lag k."""
    size, points = seeds.shape
    if not len(kernel):
        return seeds
    at_lag_zero = np.zeros((size, size))
    at_lag_zero[origins, targets] = kernel[:, 0]
    # Jumps at lag 0 may chain up without limit, and are summed in closed form.
    chained = _flushed(expected_visits(at_lag_zero, outlasting, np.eye(size)))
    longest_lag = int(np.flatnonzero(kernel.any(axis=0)).max(initial=0))
    down_to_lag_one = np.ascontiguousarray(np.flip(kernel[:, 1:], axis=1))
    entries, at_origins = np.empty((size, points)), np.zeros((len(origins), points))
    for n in range(points):
        lags = min(n, longest_lag)
        earlier_entries, their_kernel = (
            at_origins[:, n - lags : n],
            down_to_lag_one[:, points - 1 - lags :],
        )
        arriving = np.vecdot(earlier_entries, their_kernel)
        now = (seeds[:, n] + np.bincount(targets, arriving, size)) @ chained
        now[now < NEGLIGIBLE] = 0
        entries[:, n], at_origins[:, n] = now, now[origins]
    return entries


def _flushed(values: Floats) -> Floats:
    return np.where(values < NEGLIGIBLE, 0.0, values)
