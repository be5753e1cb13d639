"""Failures and losses of components that pass: those in a state that is later left for good.

Each component counts by itself, with all others in any state that they can reach.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.expressions import Expression
from lambdamu.markov.chains.ends import Passing
from lambdamu.markov.components.component import Component
from lambdamu.markov.components.decision_diagram import DecisionDiagram
from lambdamu.markov.components.groups.group import by_class
from lambdamu.markov.components.product import ComponentStates, Product
from lambdamu.markov.components.state_space import TooLarge


class _Alone(NamedTuple):
    """One component as a layer of a decision diagram."""

    members: Sequence[int]
    states: ComponentStates

    def flat(self, values: Floats | float) -> Floats:
        (own,) = self.states.values()
        return np.broadcast_to(values, own.shape)


def passing_in(product: Product, reachable: Flags, lasting: Flags) -> Passing:
    """`reachable` and `lasting` are for the states of each component in turn."""
    ends = np.cumsum([len(component.states) for component in product.components])[:-1]
    ever, left_for_good = np.split(reachable, ends), np.split(reachable & ~lasting, ends)
    moves = list(map(_moves_into, product.components, left_for_good, ever))
    if not any(own.any() for own in moves):
        return Passing(failure=False, loss=False)
    equally = [own / own.sum() for own in ever]
    layers = [_Alone([c], {c: np.arange(len(own))}) for c, own in enumerate(ever)]

    def turns_true(expression: Expression) -> bool:
        try:
            diagram = DecisionDiagram(expression, product, layers)
        except TooLarge:
            return True
        any_state, flows = zip(
            *map(by_class, equally, map(sparse.coo_array, moves), diagram.classes), strict=True
        )
        return bool(diagram.rate_of_turning_true(any_state, flows))

    losses = (term for factor, term in product.loss if factor > 0)
    return Passing(failure=turns_true(product.down), loss=any(map(turns_true, losses)))


def _moves_into(component: Component, targets: Flags, origins: Flags) -> Flags:
    moves = np.zeros((len(targets), len(targets)), bool)
    for timer in component.timers_that_can_win:
        moves[timer.origin, list(timer.clock.targets)] = True
    return np.asarray(moves & origins[:, None] & targets)
