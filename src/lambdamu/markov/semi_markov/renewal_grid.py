"""The Markov renewal equations on one grid of equal cells.

With the kernel Kᵢⱼ[k], the chance to leave i for j after k cells, the entries e and the state
probabilities p are

    eⱼ[n] = seedⱼ[n] + ∑ᵢ ∑ₖ eᵢ[n − k]·Kᵢⱼ[k],      pⱼ[n] = ∑ₖ eⱼ[n − k]·Sⱼ[k],

where Sⱼ[k] is the mean chance over cell k of still being in j. Each stay is shared between the two
nearest grid points so that its mean is kept, also if it is far shorter than a cell. The seeds are
the first jumps off the paths of `fixed_delays`, so those paths are not counted again here.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.distributions.base import Distribution
from lambdamu.markov.chains.elimination import expected_visits
from lambdamu.markov.semi_markov.fixed_delays import NEGLIGIBLE, FixedPaths
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atoms_of, panel_edges, race_masses

# A position this close to a grid point, in relative terms, is on it.
_ON_A_POINT = 1e-9


class GridValues(NamedTuple):
    """The state probabilities half a cell before and after the horizon, and what enters there."""

    before: Floats
    after: Floats
    entering: Floats


class _Kernel(NamedTuple):
    """One state on the grid: a row for each clock's wins by density and by fixed delay; and S."""

    by_density: Floats
    by_delay: Floats
    staying: Floats


def solve_on_grid(process: Process, fixed: FixedPaths, horizon_s: float, cells: int) -> GridValues:
    """The share of all paths that `fixed` has not followed."""
    size, cell_s, points = len(process.races), horizon_s / cells, cells + 1
    seeds, staying = np.zeros((size, points)), np.zeros((size, points))
    kernels: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(points))
    for state, race in enumerate(process.races):
        by_density, by_delay, staying[state] = _kernel(process.times_in(state), cell_s, cells)
        followed = fixed.followed.take((fixed.followed.state == state) & (fixed.followed.share < 1))
        on_fixed_paths = np.trim_zeros(
            _on_points(followed.share * cells, followed.chance, cells), "b"
        )
        left = fixed.left.take(fixed.left.state == state)
        seeds[state] += _on_points(left.share * cells, left.chance, cells)
        for clock, density, delay in zip(race, by_density, by_delay, strict=True):
            leaving = (
                np.convolve(on_fixed_paths, _flushed(density))[:points]
                if len(on_fixed_paths)
                else 0
            )
            for target, share in clock.outcomes():
                kernels[state, target] += share * (density + delay)
                seeds[target] += share * leaving
    # A stay of x < 1 cells goes to lag 0 with the share 1 − x, so later lags have the chance S[0].
    entries = _renewed(seeds, kernels, outlasting=staying[:, 0]) if kernels else seeds
    staying = _flushed(staying)
    # S[k] is a mean over the cell after point k, so p[n] belongs half a cell after point n.
    return GridValues(
        before=_convolved_at_end(entries[:, :-1], staying[:, :-1]),
        after=_convolved_at_end(entries, staying),
        entering=entries[:, -2:].sum(axis=1),
    )


def _kernel(times: tuple[Distribution, ...], cell_s: float, cells: int) -> _Kernel:
    points = cells + 1
    if not times:
        return _Kernel(np.zeros((0, points)), np.zeros((0, points)), np.ones(points))
    # The race's panels, cut at every grid point, so that each lies within one cell.
    panels_s, grid_s = panel_edges(times), cell_s * np.arange(1, points + 1)
    edges_s = np.union1d(panels_s[panels_s < grid_s[-1]], grid_s[grid_s <= panels_s[-1]])
    cell = np.searchsorted(grid_s, edges_s[:-1], side="right")
    masses = race_masses(times, edges_s)
    share_of_cell = np.clip(masses.at_s / cell_s - cell[:, None], 0, 1)
    to_earlier = (masses.wins * (1 - share_of_cell)).sum(axis=2)
    to_later = (masses.wins * share_of_cell).sum(axis=2)
    by_density = [
        (sums_by(cell, earlier, points + 1) + sums_by(cell + 1, later, points + 1))[:points]
        for earlier, later in zip(to_earlier, to_later, strict=True)
    ]
    atoms = (atoms_of(times, i) for i in range(len(times)))
    by_delay = [_on_points(own.at_s / cell_s, own.chances, cells) for own in atoms]
    staying = sums_by(cell, masses.waiting_s.sum(axis=1), points) / cell_s
    return _Kernel(np.array(by_density), np.array(by_delay), staying)


def _on_points(positions: Floats, masses: Floats, cells: int) -> Floats:
    """Masses at `positions` (in cells), each shared between its two grid points."""
    points = cells + 1
    positions, masses = positions[positions < points], masses[positions < points]
    nearest = np.round(positions)
    positions = np.where(np.abs(positions - nearest) < _ON_A_POINT * positions, nearest, positions)
    earlier = positions.astype(int)
    to_earlier = sums_by(earlier, masses * (earlier + 1 - positions), points)[:points]
    to_later = sums_by(earlier + 1, masses * (positions - earlier), points)[:points]
    return to_earlier + to_later


def _renewed(
    seeds: Floats, kernels: Mapping[tuple[int, int], Floats], outlasting: Floats
) -> Floats:
    """The entries e. `outlasting` is each state's chance not to be left at its entry's point."""
    size, points = seeds.shape
    origins, targets = np.array(list(kernels)).T
    # A row for each pair of states that has a transition, and a column for each lag k.
    kernel = _flushed(np.array(list(kernels.values())))
    at_lag_zero = sparse.coo_array((kernel[:, 0], (origins, targets)), (size, size)).toarray()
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


def _convolved_at_end(entries: Floats, staying: Floats) -> Floats:
    """∑ₖ e[n − k]·S[k] for each state, at the last point n."""
    return np.asarray(np.einsum("ij,ij->i", entries, staying[:, ::-1]))


def _flushed(values: Floats) -> Floats:
    return np.where(values < NEGLIGIBLE, 0.0, values)
