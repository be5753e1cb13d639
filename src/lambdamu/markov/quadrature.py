"""The integral over a mission of something that is known by its means over equal cells.

The cells are halved, and the sums extrapolated after Richardson, until they stop changing. Early in
a mission things change fastest. So unless the cells are short enough to show that, only the later
part counts, and the first eighth is integrated anew in the same way. The error is an estimate.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.markov.extrapolation import richardson

EARLY_PART, _MOST_PARTS = 8, 60
_GRIDS_COMPARED, _MOST_CELLS = 4, 10_000


class Accuracy(NamedTuple):
    """The powers of the cell that the error goes with, and the relative change that is accepted."""

    orders: tuple[int, int]
    tolerance: float


SMOOTH, ROUGH = Accuracy((2, 4), 1e-8), Accuracy((1, 2), 2.5e-5)


class Integrand(NamedTuple):
    """`means` takes a horizon and numbers of cells, and gives a column for each cell of each grid.

    `first_cells` is a multiple of 8 for any horizon. Nothing changes faster than in `shortest_s`.
    """

    means: Callable[[float, Sequence[int]], Floats]
    first_cells: Callable[[float], int]
    shortest_s: float
    accuracy: Accuracy


def integral(integrand: Integrand, horizon_s: float) -> Floats:
    """Of each row, from time 0. All are NaN unless all settle."""
    (orders, tolerance), later = integrand.accuracy, np.zeros(1)
    for _ in range(_MOST_PARTS):
        first = integrand.first_cells(horizon_s)
        grids, sums = [first << k for k in range(_GRIDS_COMPARED)], list[Floats]()
        is_fine_enough = horizon_s / first <= integrand.shortest_s
        while True:
            if grids[-1] > _MOST_CELLS:
                return np.full(later.shape, np.nan)
            sums += _whole_and_late(integrand, horizon_s, grids)
            previous, best = richardson(np.array(sums[-_GRIDS_COMPARED:]), *orders)
            (whole, late), allowed = np.maximum(best, 0), tolerance * (later + sums[-1][0])
            whole_settled, late_settled = (np.abs(best - previous) <= allowed).all(axis=1)
            if np.isnan(best).any() or (whole_settled and is_fine_enough):
                return np.asarray(later + whole)
            if late_settled:
                break
            grids = [2 * grids[-1]]
        later, horizon_s = later + late, horizon_s / EARLY_PART
    return np.full(later.shape, np.nan)


def _whole_and_late(integrand: Integrand, horizon_s: float, grids: Sequence[int]) -> list[Floats]:
    """On each grid: the sums over all cells, and over those after the early part."""
    by_grid = np.split(integrand.means(horizon_s, grids), np.cumsum(grids)[:-1], axis=1)
    return [
        np.array([means.sum(axis=1), means[:, cells // EARLY_PART :].sum(axis=1)])
        * (horizon_s / cells)
        for means, cells in zip(by_grid, grids, strict=True)
    ]
