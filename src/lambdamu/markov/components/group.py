"""A group: components that interact, solved together and apart from all others."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.markov.components.product import ComponentStates, Product
from lambdamu.markov.components.state_space import explore


class Group(ABC):
    """Values for each state of a group are flat arrays; `states` broadcast to its `shape`."""

    def __init__(self, members: Sequence[int], states: ComponentStates, shape: tuple[int, ...]):
        self.members, self.states, self.shape = members, states, shape

    def flat(self, values: Any) -> Any:
        """Values that broadcast against `states`, for each state of the group."""
        return np.broadcast_to(values, self.shape).ravel()

    @abstractmethod
    def marginal(self, values: Floats, member: int) -> Floats:
        """The sum of `values` for each state of one component."""

    @abstractmethod
    def inflow(self, chances: Floats) -> Floats:
        """What flows into each state per second."""

    @abstractmethod
    def at(self, time_s: float) -> Floats:
        """The probabilities at a time."""

    @cached_property
    def long_run(self) -> Floats:
        """The shares of time."""
        return self._solve_long_run()

    @abstractmethod
    def _solve_long_run(self) -> Floats: ...


class ListedGroup(Group):
    """A group whose reachable states and transitions are listed as one chain."""

    def __init__(self, product: Product, members: Sequence[int]) -> None:
        self._components, self._chain = product.components, explore(product, members)
        phases = self._chain.states
        super().__init__(members, product.states_in(phases, members), (len(phases),))

    def marginal(self, values: Floats, member: int) -> Floats:
        return sums_by(self.states[member], values, len(self._components[member].states))

    def inflow(self, chances: Floats) -> Floats:
        return self._chain.inflow(chances)

    def at(self, time_s: float) -> Floats:
        return self._chain.advance(self._chain.initial, 0, time_s)

    def _solve_long_run(self) -> Floats:
        return self._chain.long_run()
