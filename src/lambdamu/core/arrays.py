"""NumPy array types, tables of columns, and operations on groups of rows."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


class Columns:
    """Base of tables: dataclasses whose fields are arrays of equal length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Any) -> Self:
        """Select rows by an index array, a mask or a slice."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.shape == (len(self),):
            # NumPy would search the mask anew for each column, which is several times slower.
            (rows,) = rows.nonzero()
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate the rows of all `parts`."""
        table: Any = cls
        names = [field.name for field in fields(table)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


def group_starts(*keys: NDArray[Any]) -> Ints:
    """The first position of each run of consecutive rows that are equal in all `keys`."""
    changed = np.zeros(len(keys[0]), bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed.nonzero()[0]


def group_sizes(starts: Ints, total: int) -> Ints:
    """The lengths of consecutive groups that begin at `starts`, among `total` rows."""
    return np.concatenate((starts[1:], (total,)))[: len(starts)] - starts


def group_rows(*keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """Group the rows that are equal in all `keys`, and number the groups in sorted order.

    Returns the group number of each row, and the position of the first row of each group.
    """
    order = np.lexsort(keys[::-1])
    starts = group_starts(*(key[order] for key in keys))
    group = np.empty(len(order), np.intp)
    group[order] = np.repeat(np.arange(len(starts)), group_sizes(starts, len(order)))
    return group, order[starts]


def sums_by(group: Ints, values: NDArray[Any], groups: int = 0) -> Floats:
    """Sum `values` by their `group` number. The result has at least `groups` entries."""
    return np.bincount(group, weights=values, minlength=groups).astype(np.float64, copy=False)


def rows_by(group: Ints, groups: int) -> list[Ints]:
    """The positions of the rows of each group, in ascending order, for `groups` groups."""
    order = np.argsort(group, kind="stable")
    return [*np.split(order, np.cumsum(np.bincount(group, minlength=groups)))[:groups]]


def outer_flat(vectors: Iterable[Floats]) -> Floats:
    """The outer product of `vectors`, flattened so that the last vector varies fastest."""
    products: Floats = np.ones(1)
    for vector in vectors:
        products = np.outer(products, vector).ravel()
    return products


def sum_before(values: NDArray[Any], starts: Ints) -> NDArray[Any]:
    """Sum, at each position, the earlier `values` of its group. The groups begin at `starts`."""
    running = np.cumsum(values) - values
    before: NDArray[Any] = running - np.repeat(running[starts], group_sizes(starts, len(values)))
    return before
