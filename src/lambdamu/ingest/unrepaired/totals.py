"""Rows that sum up others. Counted again, they would keep a rate and narrow its limits."""

from collections.abc import Collection, Sequence

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.vocabulary import says_summary

# An exposure may be rounded in its total.
_ROUNDING = 5e-3
# With so many other rows, one that equals their sum is no coincidence.
_FEWEST_SUMMED = 3


def labelled_as_summary(chunk: Chunk, columns: Collection[str]) -> Flags:
    """The rows with a word such as Total or Average in one of `columns`."""
    labelled = np.zeros(chunk.size, bool)
    for name in columns:
        labelled |= chunk.cells(name).mapped(lambda v: isinstance(v, str) and says_summary(v), bool)
    return labelled


def sums_of_neighbours(labelled: Flags, amounts: Sequence[Floats]) -> Flags:
    """Those of the `labelled` rows that lack one of the `amounts`, or whose amounts are those of
    the other rows just before or just after them.
    """
    values = np.column_stack(amounts)
    is_sum = labelled & np.isnan(values).any(axis=1)
    others = np.nan_to_num(values) * ~labelled[:, None]
    before = np.vstack([np.zeros(len(amounts)), np.cumsum(others, axis=0)])
    for row in np.flatnonzero(labelled & ~is_sum):
        blocks = np.abs(before - before[row])
        is_sum[row] = np.isclose(blocks, values[row], _ROUNDING, 0).all(axis=1).any()
    return np.asarray(is_sum)


def unlabelled_total(failures: Floats, exposure: Floats) -> Flags:
    """The first or the last row, if it is the sum of all others."""
    is_sum = (2 * failures == failures.sum()) & (failures > 0)
    is_sum &= np.isclose(exposure, exposure.sum() - exposure, _ROUNDING, 0)
    is_sum[1:-1] = False
    return np.asarray(is_sum & (np.count_nonzero(exposure) > _FEWEST_SUMMED))
