"""Array types and the few grouping operations that every layer needs."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


class Columns:
    """Base of dataclasses whose fields are arrays of one length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Any) -> Self:
        """The rows picked by an index array, a mask or a slice."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.shape == (len(self),):
            # NumPy would search the mask anew for each column, which is several times slower.
            rows = np.flatnonzero(rows)
        table: Any = self
        picked: Self = replace(table, **{name: column[rows] for name, column in vars(self).items()})
        return picked

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all `parts`, one after the other."""
        table: Any = cls
        names = [field.name for field in fields(table)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


def group_starts(*keys: NDArray[Any]) -> Ints:
    """The positions at which any of `keys` differs from the position before, and 0."""
    changed = np.zeros(len(keys[0]), bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(changed)


def group_sizes(starts: Ints, total: int) -> Ints:
    """The lengths of the groups that begin at `starts`."""
    return np.diff(starts, append=total)


def group_rows(*keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number the distinct rows of `keys` in sorted order: each row's group, each group's first."""
    order = np.lexsort(keys[::-1])
    starts = group_starts(*(key[order] for key in keys))
    group = np.empty(len(order), np.intp)
    group[order] = np.repeat(np.arange(len(starts)), group_sizes(starts, len(order)))
    return group, order[starts]


def sums_by(group: Ints, values: NDArray[Any], groups: int = 0) -> Floats:
    """The sum of `values` in each group, of which there are at least `groups`."""
    return np.bincount(group, weights=values, minlength=groups).astype(np.float64, copy=False)


def rows_by(group: Ints, groups: int) -> list[Ints]:
    """The positions of each group's rows, in their order."""
    order = np.argsort(group, kind="stable")
    return [*np.split(order, np.cumsum(np.bincount(group, minlength=groups)))[:groups]]


def outer_flat(vectors: Iterable[Floats]) -> Floats:
    """The products of one entry from each vector, with the last vector varying fastest."""
    found: Floats = np.ones(1)
    for vector in vectors:
        found = np.outer(found, vector).ravel()
    return found


def sum_before(values: NDArray[Any], starts: Ints) -> NDArray[Any]:
    """For each position, the sum of the earlier `values` of its group."""
    running = np.cumsum(values) - values
    before: NDArray[Any] = running - np.repeat(running[starts], group_sizes(starts, len(values)))
    return before
