"""Sets of components that interact. Each is solved by itself; others are never multiplied in."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Floats, outer_flat, rows_by, sums_by
from lambdamu.markov import iteration
from lambdamu.markov.chain import MOST_SQUARED
from lambdamu.markov.elimination import stationary
from lambdamu.markov.product import Product, Visible, too_large

MOST_STATES = 1 << 22
_BLOCK_STATES, _MOST_CONTEXTS = 32, 64


class Group:
    """Components whose reachable states are listed. Values for each state are flat arrays."""

    def __init__(self, product: Product, members: Sequence[int]) -> None:
        self.product, self.members = product, members
        self._chain = product.explore(members)
        self.visible: Visible = product.visible(self._chain.states, members)
        self.shape: tuple[int, ...] = (len(self._chain.states),)

    def flat(self, values: Any) -> Any:
        """Values that broadcast against `visible`, for each state."""
        return np.broadcast_to(values, self.shape).ravel()

    def marginal(self, values: Floats, member: int) -> Floats:
        """The sum of `values` for each state of one component."""
        return sums_by(self.visible[member], values, len(self.product.components[member].states))

    def inflow(self, chances: Floats) -> Floats:
        """What flows into each state per second."""
        return self._chain.inflow(chances)

    def at(self, time_s: float) -> Floats:
        """The probabilities at a time."""
        return self._chain.advance(self._chain.initial, 0, time_s)

    @cached_property
    def long_run(self) -> Floats:
        """The shares of time."""
        return self._chain.long_run()


class TensorGroup(Group):
    """A large group held as an array with an axis for each component, and no list of transitions.

    Neighbouring components form blocks, whose small generator is applied along their axes, once for
    each state of the components that their guards read.
    """

    def __init__(self, product: Product, members: Sequence[int], rates: dict[int, Floats]) -> None:
        self.product, self.members, self._rates = product, members, rates
        self.shape = tuple(len(product.components[c].visible) for c in members)
        self.visible = {
            c: _along(product.components[c].visible, k, len(members)) for k, c in enumerate(members)
        }
        self._exits_per_s = self.flat(sum(_exits(rates[c], k) for k, c in enumerate(members)))
        self._blocks: list[tuple[int, Floats]] = []
        end = len(members)
        while end:
            first = end - 1
            while (
                first
                and math.prod(self.shape[first - 1 : end]) <= _BLOCK_STATES
                and self._apart(first - 1, end)
            ):
                first -= 1
            self._blocks.append((end, self._block(first, end)))
            end = first

    def marginal(self, values: Floats, member: int) -> Floats:
        axis, component = self.members.index(member), self.product.components[member]
        leading = np.ones(math.prod(self.shape[:axis])) @ values.reshape(
            math.prod(self.shape[:axis]), -1
        )
        return sums_by(
            component.visible,
            leading.reshape(self.shape[axis], -1).sum(axis=1),
            len(component.states),
        )

    def inflow(self, chances: Floats) -> Floats:
        total = np.zeros(len(chances))
        for end, matrices in self._blocks:
            # Only axes up to the last that a guard reads stay apart; the rest are one long batch.
            lead, size = self.shape[: matrices.ndim - 2], matrices.shape[-1]
            if end == len(self.shape):
                total += (chances.reshape(*lead, -1, size) @ matrices).ravel()
            else:
                rest = chances.reshape(*lead, -1, size, math.prod(self.shape[end:]))
                total += (np.swapaxes(matrices, -1, -2)[..., None, :, :] @ rest).ravel()
        return total

    def at(self, time_s: float) -> Floats:
        own = (self.product.components[c] for c in self.members)
        start = outer_flat(c.initial @ c.entering for c in own)
        return iteration.uniformised(self.inflow, self._exits_per_s, start, time_s)

    @cached_property
    def long_run(self) -> Floats:
        usual = (
            self._rates[c].reshape(-1, size, size)[0]
            for c, size in zip(self.members, self.shape, strict=True)
        )
        return iteration.balance(self.inflow, self._exits_per_s, outer_flat(map(stationary, usual)))

    def _apart(self, first: int, end: int) -> bool:
        return all(
            max(self._rates[c].shape[first:-2], default=1) == 1 for c in self.members[first:end]
        )

    def _block(self, first: int, end: int) -> Floats:
        """The rates within a block, for each state of the axes before it that are read."""
        total: Any = 0
        for k in range(first, end):
            before, after = (
                np.eye(math.prod(self.shape[first:k])),
                np.eye(math.prod(self.shape[k + 1 : end])),
            )
            own = self._rates[self.members[k]]
            total = total + np.kron(
                np.kron(before, own.reshape(*own.shape[:first], *own.shape[-2:])), after
            )
        read = max((axis + 1 for axis, size in enumerate(total.shape[:-2]) if size > 1), default=0)
        return np.asarray(total.reshape(*total.shape[:read], *total.shape[-2:]))


def group_members(product: Product) -> list[list[int]]:
    """The components of each group, or a refusal if one would be too large."""
    count = len(product.components)
    pairs = [(c, other) for c in range(count) for other in (c, *product.reads(c))]
    # In steps only one component moves at a time, which ties all together.
    pairs += list(itertools.pairwise(range(count))) if product.step_s else []
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), (count, count))
    found = [
        rows.tolist()
        for rows in rows_by(*csgraph.connected_components(graph, directed=False)[::-1])
    ]
    if any(
        math.prod(len(product.components[c].visible) for c in members) > MOST_STATES
        for members in found
    ):
        raise too_large("states", MOST_STATES)
    return found


def make_group(product: Product, members: Sequence[int]) -> Group:
    """A tensor if the group is large and suits one: guards read one way, and nothing is stiff."""
    own = [product.components[c] for c in members]
    varying = any(timer.varying for component in own for timer in component.timers)
    if (
        math.prod(len(c.visible) for c in own) <= MOST_SQUARED
        or varying
        or product.step_s
        or max(len(c.visible) for c in own) > 200
    ):
        return Group(product, members)
    order: list[int] = []
    while ready := [c for c in members if c not in order and product.reads(c) <= set(order)]:
        order += sorted(
            ready, key=lambda c: not any(c in product.reads(other) for other in members)
        )
    contexts = (
        math.prod(len(product.components[r].visible) for r in product.reads(c)) for c in members
    )
    if len(order) < len(members) or max(contexts) > _MOST_CONTEXTS:
        return Group(product, members)
    rates = {c: _rates_by_context(product, order, c) for c in order}
    least = [r.reshape(-1, *r.shape[-2:]).min(axis=0) for r in rates.values()]
    connected = all(
        len(r) > 1 and csgraph.connected_components(r > 0, connection="strong")[0] == 1
        for r in least
    )
    fastest = sum(r.sum(axis=-1).max() for r in rates.values())
    if (
        not connected
        or min(np.sort(r.sum(axis=1))[1] for r in least) < 20 * iteration.STIFFEST * fastest
    ):
        return Group(product, members)
    return TensorGroup(product, order, rates)


def _along(values: Any, axis: int, axes: int) -> Any:
    return values.reshape([-1 if k == axis else 1 for k in range(axes)])


def _rates_by_context(product: Product, order: Sequence[int], c: int) -> Floats:
    """A component's rates, behind one axis for each member, of length 1 unless a guard reads it."""
    visible = {r: _along(product.components[r].visible, k, len(order)) for k, r in enumerate(order)}
    size = len(product.components[c].visible)
    total = np.zeros((*[1] * len(order), size, size))
    for timer, rates in product.components[c].moves:
        enabled = product.evaluate(timer.guard, visible) != 0 if timer.guard else np.array(True)
        total = total + enabled[..., None, None] * rates.toarray()
    return total


def _exits(rates: Floats, axis: int) -> Floats:
    return np.asarray(np.swapaxes(rates.sum(axis=-1), axis, -1)[..., 0])
