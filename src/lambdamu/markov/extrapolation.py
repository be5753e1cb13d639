"""Richardson extrapolation, and integrals over a mission that are computed with it.

If a result x(h) on a grid with cells of width h has an error in proportion to hᵖ, then

    (2ᵖ · x(h/2) − x(h)) / (2ᵖ − 1)

is free of that error. This assumes that the cells are small enough for that term to dominate.

`integral` integrates a function of time that is known by its means over equal cells. It halves the
cells, and extrapolates the sums, until they stop changing. Early in a mission things change
fastest. So unless the cells are short enough to show those changes, only the later seven eighths
are accepted, and the first eighth is integrated again in the same way. The accuracy is an estimate,
and not a bound.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats

# The first 1/EARLY_PART of the horizon is integrated again, and this is repeated so often at most.
EARLY_PART, _MOST_PARTS = 8, 60
# Removing two orders of error from four grids leaves two results to compare.
_GRIDS_COMPARED = 4
_MOST_CELLS = 10_000


def richardson(values: Floats, *orders: int) -> Floats:
    """Extrapolate `values`, which have a row for each grid, each with half the cell of the last.

    Removes the error terms in hᵖ for each p in `orders`. Each order leaves one row fewer.
    """
    for order in orders:
        coarse, fine, gain = values[:-1], values[1:], 2**order
        values = (gain * fine - coarse) / (gain - 1)
    return values


class Accuracy(NamedTuple):
    """The powers p of the two leading error terms, and the relative change that is accepted."""

    orders: tuple[int, int]
    tolerance: float


SMOOTH, ROUGH = Accuracy((2, 4), 1e-8), Accuracy((1, 2), 2.5e-5)


class Integrand(NamedTuple):
    """One or more functions of time, to be integrated together.

    Attributes
    ----------
    means
        Takes a horizon and the number of cells of each of several grids. Returns the means,
        with a row for each function, and a column for each cell of each grid in turn.
    first_cells
        Gives the number of cells of the coarsest grid for a horizon: a multiple of EARLY_PART.
    shortest_s
        The shortest time over which any of the functions changes.
    """

    means: Callable[[float, Sequence[int]], Floats]
    first_cells: Callable[[float], int]
    shortest_s: float
    accuracy: Accuracy


def integral(integrand: Integrand, horizon_s: float) -> Floats:
    """Integrate each function from 0 to `horizon_s`. All results are NaN unless all converge."""
    orders, tolerance = integrand.accuracy
    # The integral over the times after the current `horizon_s`.
    accepted = np.zeros(1)
    for _ in range(_MOST_PARTS):
        cells = integrand.first_cells(horizon_s)
        grids = [cells * 2**k for k in range(_GRIDS_COMPARED)]
        sums: list[Floats] = []
        is_fine_enough = horizon_s / cells <= integrand.shortest_s
        while True:
            if grids[-1] > _MOST_CELLS:
                return np.full(accepted.shape, np.nan)
            sums += _whole_and_late(integrand, horizon_s, grids)
            previous, best = richardson(np.array(sums[-_GRIDS_COMPARED:]), *orders)
            whole, late = np.maximum(best, 0)
            allowed = tolerance * (accepted + sums[-1][0])
            whole_converged, late_converged = (np.abs(best - previous) <= allowed).all(axis=1)
            if np.isnan(best).any() or (whole_converged and is_fine_enough):
                return np.asarray(accepted + whole)
            if late_converged:
                break
            grids = [2 * grids[-1]]
        accepted, horizon_s = accepted + late, horizon_s / EARLY_PART
    return np.full(accepted.shape, np.nan)


def _whole_and_late(integrand: Integrand, horizon_s: float, grids: Sequence[int]) -> list[Floats]:
    """The integrals on each grid: over all cells, and over the cells after the early part."""
    by_grid = np.split(integrand.means(horizon_s, grids), np.cumsum(grids)[:-1], axis=1)
    return [
        np.array([means.sum(axis=1), means[:, cells // EARLY_PART :].sum(axis=1)])
        * (horizon_s / cells)
        for means, cells in zip(by_grid, grids, strict=True)
    ]
