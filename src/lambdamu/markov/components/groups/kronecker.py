"""A large group held as an array with an axis for each component, without a list of transitions.

The generator of the group's Markov chain is the Kronecker sum

    Q = Q₁ ⊕ Q₂ ⊕ …,

where Qₖ has the rates between the phases of component k. Qₖ may depend on its context: the phases
of the components that the guards of k read. The solvers need only the flow p·Q out of the
probabilities p, which comes from applying each Qₖ along axis k of the array.

Neighbouring axes are joined into blocks, so that there are fewer passes over the array. A block has
one small matrix for each context outside it. A context on the leading axes picks its matrix by
broadcasting. Any other context would break the product into tiny ones, so each of its different
matrices is applied to all states, and counts only in those where that context holds.

Assumes constant rates, and that every combination of phases can be reached. This is the descriptor
of a stochastic automata network: Plateau, On the Stochastic Structure of Parallelism and
Synchronization Models for Distributed Algorithms.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph

from lambdamu.core.arrays import Floats, Ints, outer_flat, sums_by
from lambdamu.markov.chains import STIFFEST
from lambdamu.markov.chains.elimination import stationary
from lambdamu.markov.chains.matrix_exponential import Passage, uniformised
from lambdamu.markov.chains.steady_state import jacobi_steady_state, settling_rate_per_s
from lambdamu.markov.chains.structure import Ends
from lambdamu.markov.components.groups.group import ByClass, Group
from lambdamu.markov.components.product import ComponentStates, Product

# The contexts and the phases of one component.
_MOST_CONTEXTS, _MOST_PHASES = 64, 200
# Nothing corrects slow components here, so they must be this much faster than a listed chain needs.
_STIFFNESS_MARGIN = 20
# A block of several components has at most so many states, and contexts off the leading axes.
_MOST_BLOCK_STATES, _MOST_OTHER_CONTEXTS = 32, 4
# The leading axes are the first ones, for as long as they have at most so many states together.
_MOST_LEADING_STATES = 256


def as_kronecker_group(product: Product, members: Sequence[int]) -> "KroneckerGroup | None":
    """The `members` as such a group; None if the assumptions fail, or a member looks slow."""
    if product.step_s:
        return None
    for c in members:
        component = product.components[c]
        read = product.read_by_guards(c)
        is_too_large = component.size > _MOST_PHASES or product.phase_count(read) > _MOST_CONTEXTS
        if is_too_large or component.rates_vary or c in read:
            return None
    order = _read_before_readers(product, members)
    rates_per_s = [_rates_by_context(product, order, c) for c in order]
    least_rates_per_s = [_matrices(rates).min(axis=0) for rates in rates_per_s]
    # All combinations can be reached if each member can reach all its phases in every context.
    if not all(map(_is_irreducible, least_rates_per_s)):
        return None
    fastest_per_s = sum(rates.sum(axis=-1).max() for rates in rates_per_s)
    slowest_per_s = min(settling_rate_per_s(rates.sum(axis=1)) for rates in least_rates_per_s)
    if slowest_per_s < _STIFFNESS_MARGIN * STIFFEST * fastest_per_s:
        return None
    return KroneckerGroup(product, order, rates_per_s)


class KroneckerGroup(Group):
    """A group whose generator is a Kronecker sum. `rates_per_s` is from `_rates_by_context`."""

    def __init__(
        self, product: Product, members: Sequence[int], rates_per_s: Sequence[Floats]
    ) -> None:
        super().__init__(product, _states_along_axes(product, members))
        self._components = [product.components[c] for c in members]
        self._rates_per_s = rates_per_s
        exits_per_s = (_exits_per_s(rates, axis) for axis, rates in enumerate(rates_per_s))
        self._exits_per_s = self.for_each_state(sum(exits_per_s))
        self._blocks = list(_blocks(self.shape, rates_per_s))
        self._scratch = np.empty(self.size)
        self._passages: dict[float, Passage] = {}

    def _solve(self, time_s: float | None) -> Floats:
        if time_s is not None:
            return self._passage_until(time_s)[0]
        # The first guess is the steady state of each component by itself, in its first context.
        alone = (stationary(_matrices(rates)[0]) for rates in self._rates_per_s)
        return jacobi_steady_state(self._inflow, self._exits_per_s, outer_flat(alone))

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        if time_s is None:
            shares = self.probabilities(None)
        else:
            shares = self._passage_until(time_s).times_s / time_s
        from_class = (self._inflow(shares * (classes == k)) for k in range(classes.max() + 1))
        flows_per_s = np.array([sums_by(classes, inflow) for inflow in from_class])
        return ByClass(sums_by(classes, shares), flows_per_s)

    def marginal(self, values: Floats, member: int) -> Floats:
        axis = self.members.index(member)
        component = self._components[axis]
        states_before = math.prod(self.shape[:axis])
        without_earlier_axes = np.ones(states_before) @ values.reshape(states_before, -1)
        by_phase = without_earlier_axes.reshape(component.size, -1).sum(axis=1)
        return sums_by(component.state_of_phase, by_phase, len(component.states))

    def ends(self) -> Ends:
        everywhere = np.ones(self.size, bool)
        return Ends(everywhere, [everywhere])

    def _passage_until(self, time_s: float) -> Passage:
        if time_s not in self._passages:
            start = outer_flat(component.initial_phases for component in self._components)
            self._passages[time_s] = uniformised(self._inflow, self._exits_per_s, start, time_s)
        return self._passages[time_s]

    def _inflow(self, probabilities: Floats) -> Floats:
        """The flow into each state per second: p·Q without the diagonal of Q."""
        first, *others = self._blocks
        total = first.inflow(probabilities, np.empty(self.size))
        for block in others:
            total += block.inflow(probabilities, self._scratch)
        return total


# The rates of one component.


def _rates_by_context(product: Product, order: Sequence[int], member: int) -> Floats:
    """The matrix Qₖ of one member in each context, without its diagonal.

    The array has an axis for each member in `order`, of length 1 unless a guard reads that member.
    Two more axes are the phase that is left and the phase that is entered.
    """
    states = _states_along_axes(product, order)
    component = product.components[member]
    total = np.zeros((1,) * len(order) + (component.size, component.size))
    for timer, rates_per_s in component.moves:
        is_enabled = product.evaluate(timer.guard, states) != 0 if timer.guard else np.array(True)
        total = total + is_enabled[..., None, None] * rates_per_s.toarray()
    return total


def _matrices(rates_per_s: Floats) -> Floats:
    """A member's matrices, with all its contexts on one axis."""
    return rates_per_s.reshape(-1, *rates_per_s.shape[-2:])


def _exits_per_s(rates_per_s: Floats, axis: int) -> Floats:
    """The rate of leaving each phase of a member, with those phases along the member's `axis`."""
    # No member is in its own context, so that axis has length 1 and can make way for the phases.
    return np.asarray(np.swapaxes(rates_per_s.sum(axis=-1), axis, -1).squeeze(axis=-1))


def _is_irreducible(rates_per_s: Floats) -> bool:
    classes, _ = csgraph.connected_components(rates_per_s > 0, connection="strong")
    return len(rates_per_s) > 1 and classes == 1


def _states_along_axes(product: Product, members: Sequence[int]) -> ComponentStates:
    along_axes = np.ix_(*(product.components[c].state_of_phase for c in members))
    return dict(zip(members, along_axes, strict=True))


def _read_before_readers(product: Product, members: Sequence[int]) -> list[int]:
    """The members in an order that puts each after those it reads, and so contexts on early axes.

    A circle of members that read each other is broken at its first member.
    """
    read_by_any = set().union(*map(product.read_by_guards, members))
    order: list[int] = []
    while waiting := [c for c in members if c not in order]:
        ready = [c for c in waiting if product.read_by_guards(c) <= {*order}] or waiting[:1]
        order += sorted(ready, key=lambda c: c not in read_by_any)
    return order


# Blocks of neighbouring axes. A block covers the axes from `first` up to, but not including, `end`.


class _Block(NamedTuple):
    """The rates within a block, with a matrix for each context on the leading axes.

    `shape` is how the block sees all states: the leading axes, then one axis for those up to the
    block, one for the block, and one for all later axes. `mask` broadcasts against that shape, and
    is 1 in the states in which these matrices hold and 0 in all others. It is None if they always
    hold.
    """

    shape: tuple[int, ...]
    rates_per_s: Floats
    mask: Floats | None

    def inflow(self, probabilities: Floats, out: Floats) -> Floats:
        """The flow into each state by the moves of this block, written to `out`."""
        p, inflow = probabilities.reshape(self.shape), out.reshape(self.shape)
        if self.shape[-1] == 1:
            # (contexts, batch, origin) times (contexts, origin, target).
            np.matmul(p[..., 0], self.rates_per_s, out=inflow[..., 0])
        else:
            # (contexts, 1, target, origin) times (contexts, batch, origin, later axes).
            np.matmul(np.matrix_transpose(self.rates_per_s)[..., None, :, :], p, out=inflow)
        if self.mask is not None:
            inflow *= self.mask
        return out


def _blocks(shape: tuple[int, ...], rates_per_s: Sequence[Floats]) -> Iterator[_Block]:
    """Blocks that cover all axes, each as long as is allowed, beginning at the last axis."""
    end = len(shape)
    while end:
        first = end - 1
        while first and _fits_in_a_block(shape, rates_per_s, first - 1, end):
            first -= 1
        matrices = _kronecker_sum(shape, rates_per_s, first, end)
        yield from _blocks_by_other_context(shape, matrices, first, end)
        end = first


def _fits_in_a_block(
    shape: tuple[int, ...], rates_per_s: Sequence[Floats], first: int, end: int
) -> bool:
    contexts = np.broadcast_shapes(*(rates.shape[:-2] for rates in rates_per_s[first:end]))
    other_contexts = math.prod(contexts[_leading_axes(shape, first) : first] + contexts[end:])
    is_small = math.prod(shape[first:end]) <= _MOST_BLOCK_STATES
    return is_small and other_contexts <= _MOST_OTHER_CONTEXTS


def _leading_axes(shape: tuple[int, ...], first: int) -> int:
    """The number of axes before a block that can count as leading."""
    return int(np.count_nonzero(np.cumprod(shape[:first]) <= _MOST_LEADING_STATES))


def _kronecker_sum(
    shape: tuple[int, ...], rates_per_s: Sequence[Floats], first: int, end: int
) -> Floats:
    """The sum of the Qₖ of a block's members, behind an axis for each member outside the block."""
    origin = np.arange(math.prod(shape[first:end]))[:, None]
    total: Any = 0
    for k in range(first, end):
        # No member is in its own context, so its axis can make way for the phase that it leaves.
        rates = np.swapaxes(rates_per_s[k], k, -2).squeeze(axis=-2)
        before = rates.shape[:first]
        after = rates.shape[end:-1]
        phases = shape[k]
        rates = np.broadcast_to(rates, (*before, *shape[first:end], *after, phases))
        # The axes become: the contexts, the block's state, and the phase that member k enters.
        by_origin = np.moveaxis(rates.reshape(*before, -1, *after, phases), first, -2)
        # The block's state has the phases as its digits, and a move replaces the digit of k.
        stride = math.prod(shape[k + 1 : end])
        target = origin + (np.arange(phases) - origin // stride % phases) * stride
        matrices = np.zeros((*before, *after, len(origin), len(origin)))
        matrices[..., origin, target] = by_origin
        total = total + matrices
    return np.asarray(total)


def _blocks_by_other_context(
    shape: tuple[int, ...], matrices: Floats, first: int, end: int
) -> Iterator[_Block]:
    """One `_Block` for each different set of matrices among the contexts off the leading axes."""
    *contexts, size, _ = matrices.shape
    read_early = (axis + 1 for axis in range(_leading_axes(shape, first)) if contexts[axis] > 1)
    leading = max(read_early, default=0)
    between, later = math.prod(shape[leading:first]), math.prod(shape[end:])
    by_other = np.moveaxis(matrices.reshape(*contexts[:leading], -1, size, size), leading, 0)
    different, number_by_context = np.unique(by_other, axis=0, return_inverse=True)
    other_axes = shape[leading:first] + shape[end:]
    number_by_state = np.broadcast_to(number_by_context.reshape(contexts[leading:]), other_axes)
    for number, rates_per_s in enumerate(different):
        mask = None
        if len(different) > 1:
            mask = (number_by_state == number).reshape(between, 1, later).astype(float)
        yield _Block((*shape[:leading], between, size, later), rates_per_s, mask)
