"""A group: components that interact, solved together and apart from all others."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, sums_by
from lambdamu.markov.chains.ends import Ends
from lambdamu.markov.components.product import ComponentStates, Product
from lambdamu.markov.quadrature import ROUGH

FEWEST_CELLS = 16
# A rhythm counts if it lasts for so many turns.
TURNS_OF_A_MISSION, _TURNS_OF_THE_LONG_RUN = 100, 1e6


class ByClass(NamedTuple):
    """The share of time in each class of states, and the moves per second from each to each.

    Both may have a last axis for the cells of a grid.
    """

    shares: Floats
    flows_per_s: Floats


class UntilStopped(NamedTuple):
    """The mean time, infinite unless stopping is sure; and how often each move is made by then."""

    mean_s: float
    moves: sparse.coo_array | None = None


class Group(ABC):
    """Values for each state of a group are flat arrays; `states` broadcast to its `shape`.

    A time of None is the long run. A NaN is a number that its method cannot give, after which the
    group is no longer `is_usable`.
    """

    # Whether it has `by_cell`, how that behaves in `quadrature`, and whether one grid is enough.
    has_cells, accuracy, shortest_s = False, ROUGH, math.inf
    has_exact_cells = is_usable = True

    def __init__(
        self,
        product: Product,
        members: Sequence[int],
        states: ComponentStates,
        shape: tuple[int, ...],
    ) -> None:
        self.members, self.states, self.shape, self._product = members, states, shape, product
        self._chances = dict[float | None, Floats]()

    def flat(self, values: Any) -> Any:
        """Values that broadcast against `states`, for each state of the group."""
        return np.broadcast_to(values, self.shape).ravel()

    def marginal(self, values: Floats, member: int) -> Floats:
        """The sum of `values` for each state of one component."""
        return sums_by(self.states[member], values, len(self._product.components[member].states))

    def at(self, time_s: float | None) -> Floats:
        """The probabilities at a time."""
        if time_s not in self._chances:
            self._chances[time_s] = self._noted(self._solve(time_s))
        return self._chances[time_s]

    @abstractmethod
    def _solve(self, time_s: float | None) -> Floats: ...

    @abstractmethod
    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        """Over the time until then, for these `classes` of its states."""

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        """The same over each cell of `grids` of so many equal cells, each twice the one before."""
        raise NotImplementedError

    def first_cells(self, horizon_s: float) -> int:
        """Those of the coarsest grid that suits it."""
        return FEWEST_CELLS

    def cells_for_its_rates(self, horizon_s: float) -> int:
        """So many cells show each stretch of the rates that depend on time, but the earliest."""
        return 0

    def rhythm_s(self, time_s: float | None) -> float:
        """The period with which it may still repeat then: 0 for none, and infinite if unknown."""
        turns = TURNS_OF_A_MISSION if time_s else _TURNS_OF_THE_LONG_RUN
        return math.inf if self._product.keeping_time(self.members, turns) else 0.0

    def fixed_moments_s(self, time_s: float, classes: Ints) -> Floats:
        """The times until then that each have a chance above 0 of a move to another class."""
        return np.zeros(0)

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        """For a group that was made to stop in the states `stopped`."""
        raise NotImplementedError

    def possible_moves(self) -> sparse.sparray:
        """For a group that was made to stop: a number above 0 for each move that it may make."""
        raise NotImplementedError

    @abstractmethod
    def ends(self) -> Ends:
        """Where it can get to, and where it can end."""

    def _noted(self, values: Floats) -> Floats:
        self.is_usable = self.is_usable and not np.isnan(values).any()
        return values


def by_class(shares: Floats, moves_per_s: sparse.sparray, classes: Ints) -> ByClass:
    """From the same by state."""
    count, moves = int(classes.max()) + 1, moves_per_s.tocoo()
    pairs = classes[moves.row] * count + classes[moves.col]
    flows_per_s = sums_by(pairs, moves.data, count**2).reshape(count, count)
    return ByClass(sums_by(classes, shares, count), flows_per_s)


def unknown_by_class(classes: Ints, *cells: int) -> ByClass:
    """All NaN."""
    count = classes.max() + 1
    return ByClass(np.full((count, *cells), np.nan), np.full((count, count, *cells), np.nan))


def on_grids(finest: ByClass, grids: Sequence[int]) -> ByClass:
    """From the means over the cells of the finest of `grids` to those of all."""

    def coarsened(means: Floats) -> Floats:
        by_grid = [means.reshape(*means.shape[:-1], cells, -1).mean(axis=-1) for cells in grids]
        return np.concatenate(by_grid, axis=-1)

    return ByClass(*map(coarsened, finest))
