"""Multiplying by a Kronecker sum, a few neighbouring axes at a time.

The components of a block move together, by one small matrix for each context: the phases of the
components outside it that their guards read. A context on the first axes picks its matrix by
broadcasting. Any other would cut the product into tiny ones, so each of its different matrices is
applied to all states, and counts only in those where it holds.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats

_MOST_BLOCK_STATES = 32
# The states on the axes that count as the first; and the other contexts of a block of several.
_MOST_LEADING_STATES, _MOST_OTHER_CONTEXTS = 256, 4


class Block(NamedTuple):
    """A matrix for each context on the leading axes, for the states in which it `holds`.

    `shape` is that of all states: the leading axes, those before the block as one, the block, and
    the later ones as one.
    """

    shape: tuple[int, ...]
    rates_per_s: Floats
    # 1 or 0, in a shape that broadcasts.
    holds: Floats | None

    def inflow(self, chances: Floats, out: Floats) -> Floats:
        """What flows into each state by the moves of this block."""
        chances, inflow = chances.reshape(self.shape), out.reshape(self.shape)
        if self.shape[-1] == 1:
            # (contexts, batch, origin) times (contexts, origin, target).
            np.matmul(chances[..., 0], self.rates_per_s, out=inflow[..., 0])
        else:
            # (contexts, 1, target, origin) times (contexts, batch, origin, later axes).
            np.matmul(np.matrix_transpose(self.rates_per_s)[..., None, :, :], chances, out=inflow)
        if self.holds is not None:
            inflow *= self.holds
        return out


def blocks_of(shape: tuple[int, ...], rates_per_s: Sequence[Floats]) -> Iterator[Block]:
    """Each member's rates lie behind an axis for each member, of length 1 unless it is read."""
    end = len(shape)
    while end:
        first = end - 1
        while first and _can_join(shape, rates_per_s, first - 1, end):
            first -= 1
        yield from _by_other_context(
            shape, _kronecker_sum(shape, rates_per_s, first, end), first, end
        )
        end = first


def _leading_axes(shape: tuple[int, ...], first: int) -> int:
    return int(np.count_nonzero(np.cumprod(shape[:first]) <= _MOST_LEADING_STATES))


def _can_join(shape: tuple[int, ...], rates_per_s: Sequence[Floats], first: int, end: int) -> bool:
    read = np.broadcast_shapes(*(own.shape[:-2] for own in rates_per_s[first:end]))
    others = math.prod(read[_leading_axes(shape, first) : first] + read[end:])
    return math.prod(shape[first:end]) <= _MOST_BLOCK_STATES and others <= _MOST_OTHER_CONTEXTS


def _kronecker_sum(
    shape: tuple[int, ...], rates_per_s: Sequence[Floats], first: int, end: int
) -> Floats:
    """The block's matrices, behind an axis for each member outside it."""
    origin = np.arange(math.prod(shape[first:end]))[:, None]
    total: Any = 0
    for k in range(first, end):
        # No member is its own context, so that axis can make way for the phase that it leaves.
        own = np.swapaxes(rates_per_s[k], k, -2).squeeze(axis=-2)
        before, after, phases = own.shape[:first], own.shape[end:-1], shape[k]
        own = np.broadcast_to(own, (*before, *shape[first:end], *after, phases))
        by_origin = np.moveaxis(own.reshape(*before, -1, *after, phases), first, -2)
        stride = math.prod(shape[k + 1 : end])
        target = origin + (np.arange(phases) - origin // stride % phases) * stride
        matrices = np.zeros((*before, *after, len(origin), len(origin)))
        matrices[..., origin, target] = by_origin
        total = total + matrices
    return np.asarray(total)


def _by_other_context(
    shape: tuple[int, ...], matrices: Floats, first: int, end: int
) -> Iterator[Block]:
    *read, size, _ = matrices.shape
    read_early = (axis + 1 for axis in range(_leading_axes(shape, first)) if read[axis] > 1)
    leading = max(read_early, default=0)
    seen_as = (*shape[:leading], math.prod(shape[leading:first]), size, math.prod(shape[end:]))
    by_other = np.moveaxis(matrices.reshape(*read[:leading], -1, size, size), leading, 0)
    different, which = np.unique(by_other, axis=0, return_inverse=True)
    between, later = read[leading:first], read[first:]
    which = np.broadcast_to(which.reshape(between + later), shape[leading:first] + shape[end:])
    which = which.reshape(seen_as[-3], 1, seen_as[-1])
    for number, own in enumerate(different):
        yield Block(seen_as, own, (which == number).astype(float) if len(different) > 1 else None)
