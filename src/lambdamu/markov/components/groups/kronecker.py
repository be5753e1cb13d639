"""A large group held as an array with an axis for each component, and no list of transitions.

Its generator is the Kronecker sum Q = Q₁ ⊕ Q₂ ⊕ …, in which each Qₖ may depend on the phases of
other components, its context. Multiplying by Q applies each Qₖ along its own axis; neighbouring
components are joined into blocks, so that there are fewer passes over the array.

Assumes constant rates, and that every combination of phases can be reached. This is the descriptor
of a stochastic automata network: Plateau, On the Stochastic Structure of Parallelism and
Synchronization Models for Distributed Algorithms.
"""

import math
from collections.abc import Sequence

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
from lambdamu.markov.components.groups.kronecker_blocks import blocks_of
from lambdamu.markov.components.product import ComponentStates, Product

_MOST_CONTEXTS, _MOST_PHASES = 64, 200
# Nothing corrects the slow components here, so they must stay this far clear of the stiffest.
_STIFFNESS_MARGIN = 20


class KroneckerGroup(Group):
    """`rates_per_s` has each member's rates, as `_rates_by_context` gives them."""

    def __init__(
        self, product: Product, members: Sequence[int], rates_per_s: Sequence[Floats]
    ) -> None:
        self._components, self._rates_per_s = [product.components[c] for c in members], rates_per_s
        shape = tuple(component.size for component in self._components)
        super().__init__(product, members, _states_along_axes(product, members), shape)
        self._exits_per_s = self.flat(sum(_exits(own, k) for k, own in enumerate(rates_per_s)))
        self._blocks, self._passages = list(blocks_of(shape, rates_per_s)), dict[float, Passage]()
        self._scratch = np.empty(math.prod(shape))

    def marginal(self, values: Floats, member: int) -> Floats:
        axis = self.members.index(member)
        component, before = self._components[axis], math.prod(self.shape[:axis])
        without_earlier_axes = np.ones(before) @ values.reshape(before, -1)
        by_phase = without_earlier_axes.reshape(component.size, -1).sum(axis=1)
        return sums_by(component.state_of_phase, by_phase, len(component.states))

    def _inflow(self, chances: Floats) -> Floats:
        first, *others = self._blocks
        total = first.inflow(chances, np.empty(len(chances)))
        for block in others:
            total += block.inflow(chances, self._scratch)
        return total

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


def as_kronecker_group(product: Product, members: Sequence[int]) -> KroneckerGroup | None:
    """The group in this form, if it meets the assumptions and no member looks slow."""
    components = [product.components[c] for c in members]
    varies = any(component.rates_vary for component in components)
    if varies or product.step_s or max(c.size for c in components) > _MOST_PHASES:
        return None
    order = _read_before_readers(product, members)
    read = ([product.components[r] for r in product.read_by_guards(c)] for c in members)
    if (
        any(c in product.read_by_guards(c) for c in members)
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
    """Each member after those that it reads. A circle is cut at its first member."""

    def is_read(component: int) -> bool:
        return any(component in product.read_by_guards(other) for other in members)

    order: list[int] = []
    while left := [c for c in members if c not in order]:
        ready = [c for c in left if product.read_by_guards(c) <= {*order}] or left[:1]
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


def _by_context(rates_per_s: Floats) -> Floats:
    """The matrices in one row of contexts."""
    *_, size = rates_per_s.shape
    return rates_per_s.reshape(-1, size, size)


def _exits(rates_per_s: Floats, axis: int) -> Floats:
    """How fast a member's phases are left, with those phases along its own `axis`."""
    # No member is its own context, so that axis has length 1 and can make way for the phases.
    return np.asarray(np.swapaxes(rates_per_s.sum(axis=-1), axis, -1).squeeze(axis=-1))
