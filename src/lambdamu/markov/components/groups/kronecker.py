"""A large group held as an array with an axis for each component, and no list of transitions.

Its generator is the Kronecker sum Q = Q₁ ⊕ Q₂ ⊕ …, in which each Qₖ may depend on the phases of
components before it, its context. Multiplying by Q applies each Qₖ along its own axis; neighbouring
components are joined into blocks, so that there are fewer passes over the array.

Assumes constant rates, guards that read in one direction, and that every combination of phases can
be reached. This is the descriptor of a stochastic automata network: Plateau, On the Stochastic
Structure of Parallelism and Synchronization Models for Distributed Algorithms.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph

from lambdamu.core.arrays import Floats, Ints, outer_flat, sums_by
from lambdamu.markov.chains.elimination import stationary
from lambdamu.markov.chains.ends import Ends
from lambdamu.markov.chains.iteration import STIFFEST
from lambdamu.markov.chains.matrix_exponential import Passage
from lambdamu.markov.chains.steady_state import jacobi_steady_state, settling_rate_per_s
from lambdamu.markov.chains.uniformisation import uniformised
from lambdamu.markov.components.groups.group import ByClass, Group
from lambdamu.markov.components.product import ComponentStates, Product

_MOST_BLOCK_STATES, _MOST_CONTEXTS, _MOST_PHASES = 32, 64, 200
# Nothing corrects the slow components here, so they must stay this far clear of the stiffest.
_STIFFNESS_MARGIN = 20


class _Block(NamedTuple):
    """The rates of the axes up to `end`: a matrix for each context, in leading axes."""

    end: int
    rates_per_s: Floats


class KroneckerGroup(Group):
    """`rates_per_s` has each member's rates, as `_rates_by_context` gives them."""

    def __init__(
        self, product: Product, members: Sequence[int], rates_per_s: Sequence[Floats]
    ) -> None:
        self._components, self._rates_per_s = [product.components[c] for c in members], rates_per_s
        shape = tuple(component.size for component in self._components)
        super().__init__(product, members, _states_along_axes(product, members), shape)
        self._exits_per_s = self.flat(sum(_exits(own, k) for k, own in enumerate(rates_per_s)))
        self._blocks, self._passages = list(self._find_blocks()), dict[float, Passage]()

    def marginal(self, values: Floats, member: int) -> Floats:
        axis = self.members.index(member)
        component, before = self._components[axis], math.prod(self.shape[:axis])
        without_earlier_axes = np.ones(before) @ values.reshape(before, -1)
        by_phase = without_earlier_axes.reshape(component.size, -1).sum(axis=1)
        return sums_by(component.state_of_phase, by_phase, len(component.states))

    def _inflow(self, chances: Floats) -> Floats:
        return reduce(operator.iadd, (self._inflow_by(block, chances) for block in self._blocks))

    def _inflow_by(self, block: _Block, chances: Floats) -> Floats:
        # Only axes up to the last that a guard reads stay apart; the rest are one long batch.
        *contexts, size, _ = block.rates_per_s.shape
        apart = self.shape[: len(contexts)]
        if block.end == len(self.shape):
            # (contexts, batch, origin) times (contexts, origin, target).
            return np.ravel(chances.reshape(*apart, -1, size) @ block.rates_per_s)
        # (contexts, 1, target, origin) times (contexts, batch, origin, later axes).
        by_target = np.expand_dims(np.matrix_transpose(block.rates_per_s), len(contexts))
        batches = chances.reshape(*apart, -1, size, math.prod(self.shape[block.end :]))
        return np.ravel(by_target @ batches)

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        shares = self.at(None) if time_s is None else self._passage(time_s).times_s / time_s
        count = classes.max() + 1
        from_each = (self._inflow(shares * (classes == k)) for k in range(count))
        flows_per_s = np.array([sums_by(classes, inflow, count) for inflow in from_each])
        return ByClass(sums_by(classes, shares, count), flows_per_s)

    def ends(self) -> Ends:
        everywhere = np.ones(math.prod(self.shape), bool)
        return Ends(everywhere, [everywhere])

    def _passage(self, time_s: float) -> Passage:
        if time_s not in self._passages:
            start = outer_flat(component.initial_phases for component in self._components)
            self._passages[time_s] = uniformised(self._inflow, self._exits_per_s, start, time_s)
        return self._passages[time_s]

    def _solve(self, time_s: float | None) -> Floats:
        if time_s is not None:
            return self._passage(time_s).chances
        # The first guess: each component by itself, in its first context.
        alone = (stationary(_by_context(own)[0]) for own in self._rates_per_s)
        return jacobi_steady_state(self._inflow, self._exits_per_s, outer_flat(alone))

    def _find_blocks(self) -> Iterator[_Block]:
        end = len(self.shape)
        while end:
            first = end - 1
            while first and self._can_join(first - 1, end):
                first -= 1
            yield _Block(end, self._kronecker_sum(first, end))
            end = first

    def _can_join(self, first: int, end: int) -> bool:
        """Whether the axes from `first` to `end` are small together, and none reads another."""
        reads_within = any(
            size > 1 for own in self._rates_per_s[first:end] for size in _contexts(own)[first:]
        )
        return math.prod(self.shape[first:end]) <= _MOST_BLOCK_STATES and not reads_within

    def _kronecker_sum(self, first: int, end: int) -> Floats:
        total: Any = 0
        for k in range(first, end):
            before = np.eye(math.prod(self.shape[first:k]))
            after = np.eye(math.prod(self.shape[k + 1 : end]))
            own, size = self._rates_per_s[k], self.shape[k]
            own = own.reshape(*_contexts(own)[:first], size, size)
            total = total + np.kron(np.kron(before, own), after)
        contexts, size = _contexts(total), math.prod(self.shape[first:end])
        axes_read = max((axis + 1 for axis, n in enumerate(contexts) if n > 1), default=0)
        return np.asarray(total.reshape(*contexts[:axes_read], size, size))


def as_kronecker_group(product: Product, members: Sequence[int]) -> KroneckerGroup | None:
    """The group in this form, if it meets the assumptions and no member looks slow."""
    components = [product.components[c] for c in members]
    varies = any(component.rates_vary for component in components)
    if varies or product.step_s or max(c.size for c in components) > _MOST_PHASES:
        return None
    order = _read_before_readers(product, members)
    read = ([product.components[r] for r in product.read_by_guards(c)] for c in members)
    if (
        len(order) < len(members)
        or max(math.prod(r.size for r in own) for own in read) > _MOST_CONTEXTS
    ):
        return None
    rates_per_s = [_rates_by_context(product, order, c) for c in order]
    in_every_context = [_by_context(own).min(axis=0) for own in rates_per_s]
    if not all(map(_is_irreducible, in_every_context)):
        return None
    fastest_per_s = sum(own.sum(axis=-1).max() for own in rates_per_s)
    slowest_per_s = min(settling_rate_per_s(own.sum(axis=1)) for own in in_every_context)
    if slowest_per_s < _STIFFNESS_MARGIN * STIFFEST * fastest_per_s:
        return None
    return KroneckerGroup(product, order, rates_per_s)


def _read_before_readers(product: Product, members: Sequence[int]) -> list[int]:
    """Each member after those that it reads. Members that read in a circle are left out."""

    def is_read(component: int) -> bool:
        return any(component in product.read_by_guards(other) for other in members)

    order: list[int] = []
    while ready := [c for c in members if c not in order and product.read_by_guards(c) <= {*order}]:
        order += sorted(ready, key=lambda component: not is_read(component))
    return order


def _is_irreducible(rates_per_s: Floats) -> bool:
    classes, _ = csgraph.connected_components(rates_per_s > 0, connection="strong")
    return len(rates_per_s) > 1 and classes == 1


def _states_along_axes(product: Product, members: Sequence[int]) -> ComponentStates:
    along = np.ix_(*(product.components[c].state_of_phase for c in members))
    return dict(zip(members, along, strict=True))


def _rates_by_context(product: Product, order: Sequence[int], member: int) -> Floats:
    """A member's rates, behind one axis for each member, of length 1 unless a guard reads it."""
    states, component = _states_along_axes(product, order), product.components[member]
    total = np.zeros((*[1] * len(order), component.size, component.size))
    for timer, rates_per_s in component.moves:
        enabled = product.evaluate(timer.guard, states) != 0 if timer.guard else np.array(True)
        total = total + enabled[..., None, None] * rates_per_s.toarray()
    return total


def _contexts(rates_per_s: Floats) -> list[int]:
    """The lengths of the axes before the matrix."""
    *contexts, _, _ = rates_per_s.shape
    return contexts


def _by_context(rates_per_s: Floats) -> Floats:
    """The matrices in one row of contexts."""
    *_, size = rates_per_s.shape
    return rates_per_s.reshape(-1, size, size)


def _exits(rates_per_s: Floats, axis: int) -> Floats:
    """How fast a member's phases are left, with those phases along its own `axis`."""
    # No member is its own context, so that axis has length 1 and can make way for the phases.
    return np.asarray(np.swapaxes(rates_per_s.sum(axis=-1), axis, -1).squeeze(axis=-1))
