"""A group: components that interact, and so are solved together, apart from all others.

`Group` says what every method must answer. `ListedGroup` is the plainest method, a Markov chain
whose states and transitions are all listed. With the probability pᵢ(t) of its state i, and its rate
qᵢⱼ from state i to state j, over a time T

    share of time in state i = (1/T)·∫ pᵢ(t) dt,
    moves per second from i to j = (1/T)·∫ pᵢ(t)·qᵢⱼ(t) dt.

These averages are summed by class, where the caller gives the class of each state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, sums_by
from lambdamu.core.errors import InputError, NoTrustworthyAnswer
from lambdamu.core.numerics import TINY
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.structure import Ends
from lambdamu.markov.components.product import ComponentStates, Product, joint_shape
from lambdamu.markov.extrapolation import EARLY_PART, ROUGH, SMOOTH

_FEWEST_CELLS = 16
# A rhythm counts for a mission, and for the long run, if it lasts for so many cycles.
CYCLES_OF_A_MISSION, _CYCLES_OF_THE_LONG_RUN = 100, 1e6


class ByClass(NamedTuple):
    """The share of time in each class of states, and the moves per second from each to each.

    Both may have a last axis for the cells of a grid.
    """

    shares: Floats
    flows_per_s: Floats


class UntilStopped(NamedTuple):
    """The mean time until a group stops, and how often it makes each move until then.

    The mean time is infinite unless the group is sure to stop.
    """

    mean_s: float
    moves: sparse.coo_array | None = None


class Group(ABC):
    """Components with all their joint `states`, and a method that solves them.

    The arrays in `states` broadcast to `shape`. All other values by state are flat arrays of
    `size` entries. A time of None is the long run. A number that the method cannot give is NaN.
    """

    # False once the method has failed to give a number.
    is_usable = True
    # Whether the group has `by_cell`, and whether the values from a single grid are exact.
    has_cells = False
    has_exact_cells = True
    # For integrating: how the values by cell converge, and the shortest time in which they change.
    accuracy = ROUGH
    shortest_s = math.inf

    def __init__(self, product: Product, states: ComponentStates) -> None:
        self._product = product
        self.states = states
        self.members = list(states)
        self.shape = joint_shape(states)
        self.size = math.prod(self.shape)
        self._probabilities: dict[float | None, Floats] = {}

    def for_each_state(self, values: Any) -> Any:
        """A flat array by state, from `values` that broadcast against `states`."""
        return np.broadcast_to(values, self.shape).ravel()

    def marginal(self, values: Floats, member: int) -> Floats:
        """The sums of `values` by the states of one component."""
        return sums_by(self.states[member], values, len(self._product.components[member].states))

    def probabilities(self, time_s: float | None) -> Floats:
        """The probability of each state at a time."""
        if time_s not in self._probabilities:
            self._probabilities[time_s] = self._unusable_if_nan(self._solve(time_s))
        return self._probabilities[time_s]

    @abstractmethod
    def _solve(self, time_s: float | None) -> Floats:
        """Compute the `probabilities` at a time."""

    @abstractmethod
    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        """The averages from time 0 up to a time. `classes` has the class of each state."""

    def long_outage_rate(self, longer_than_s: float) -> float:
        """As for a `System`, if the group holds all components that `down` depends on."""
        raise InputError(
            "cannot be computed for components under a periodic clock.",
            "Add a component that goes down after that time, and ask for its failure_frequency.",
            "--longer-than",
        )

    def _is_down(self) -> Flags:
        return np.asarray(self.for_each_state(self._product.is_down(self.states)))

    def ends(self) -> Ends:
        """The states that the group can reach, and the closed classes in which it can end.

        A group that exists only with ageing phases is not asked this.
        """
        raise NotImplementedError

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        """The averages over each cell of several grids, one grid after the other on the last axis.

        `grids` has their numbers of equal cells up to the horizon, each twice the one before.
        """
        raise NotImplementedError

    def first_cells(self, horizon_s: float) -> int:
        """The number of cells of the coarsest grid that suits the group."""
        return _FEWEST_CELLS

    def cells_for_varying_rates(self, horizon_s: float) -> int:
        """The number of cells that shows each smooth segment of the rates that depend on time.

        The early part of the horizon does not count, as it is integrated separately.
        """
        return 0

    def period_s(self, time_s: float | None) -> float:
        """The period with which the group may still repeat then: 0 if none, infinite if unknown."""
        cycles = CYCLES_OF_A_MISSION if time_s else _CYCLES_OF_THE_LONG_RUN
        return math.inf if self._product.self_timed(self.members, cycles) else 0.0

    def fixed_move_times_s(self, time_s: float, classes: Ints) -> Floats:
        """The single times up to `time_s` at which a change of class has a probability above 0."""
        return np.zeros(0)

    # Only groups that were made with a stop condition are asked the next two.

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        """The passage into the states `stopped`, which are those of the stop condition."""
        raise NotImplementedError

    def possible_moves(self) -> sparse.sparray:
        """A matrix with a number above 0 for each move that the group may make."""
        raise NotImplementedError

    def _unusable_if_nan(self, values: Floats) -> Floats:
        """Return `values`, and mark the group as not usable if any of them is NaN."""
        self.is_usable = self.is_usable and not np.isnan(values).any()
        return values


class ListedGroup(Group):
    """A group that is one Markov `chain`, whose states have a column of phases for each member."""

    _MOST_STATES_BY_CELL = 600

    def __init__(self, product: Product, members: Sequence[int], chain: Chain) -> None:
        super().__init__(product, product.states_in(chain.states, members))
        self._chain = chain
        self._passage_until = cache(partial(chain.passage, chain.initial, 0))
        self.has_cells = self.size <= self._MOST_STATES_BY_CELL
        self.accuracy = ROUGH if chain.varying else SMOOTH
        self.shortest_s = 1 / max(chain.constant_per_s.sum(axis=1).max(), TINY)

    def _solve(self, time_s: float | None) -> Floats:
        return self._chain.long_run() if time_s is None else self._passage_until(time_s)[0]

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        # The first row has the shares of time. Further rows are weighted by the varying rates.
        if time_s is None:
            by_term = self.probabilities(None)[None]
        else:
            by_term = self._passage_until(time_s).times_s / time_s
        return by_class(by_term[0], self._chain.moves(by_term), classes)

    def long_outage_rate(self, longer_than_s: float) -> float:
        chain, shares, down = self._chain, self.probabilities(None), self._is_down()
        share_up = float(shares[~down].sum())
        if not share_up > 0:
            return math.inf if share_up == 0 else math.nan
        entries_per_s = chain.inflow(shares * ~down) * down
        if not entries_per_s.any():
            return 0.0
        only_from_down = sparse.csr_array(sparse.diags_array(down * 1.0) @ chain.rates_per_s)
        at_onset = entries_per_s / entries_per_s.sum()
        stopped = replace(chain, constant_per_s=only_from_down, _times_asked_s=set(), _matrices={})
        lasts = stopped.passage(at_onset, 0, longer_than_s)[0][down].sum()
        return float(entries_per_s.sum() * lasts) / share_up

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        # The axes of `shares` are cell, term and state; of `into_class_per_s` term, state, class.
        shares = self._chain.by_cell(horizon_s, grids[-1]) * (grids[-1] / horizon_s)
        membership = np.eye(classes.max() + 1)[classes]
        into_class_per_s = np.array([rates_per_s @ membership for rates_per_s in self._chain.terms])
        flows_per_s = [
            np.tensordot(into_class_per_s[:, origins], shares[:, :, origins], ([0, 1], [1, 2]))
            for origins in membership.T > 0
        ]
        return on_all_grids(membership.T @ shares[:, 0].T, np.array(flows_per_s), grids)

    def cells_for_varying_rates(self, horizon_s: float) -> int:
        late_part_s = (horizon_s / EARLY_PART, horizon_s)
        shortest_s = horizon_s
        for rate in self._chain.varying:
            edges_s = np.unique(np.append(rate.edges_s(*late_part_s), late_part_s))
            # The first and the last segment are truncated by the ends, and so do not count.
            shortest_s = np.diff(edges_s)[1:-1].min(initial=shortest_s)
        return 1 << math.ceil(math.log2(horizon_s / shortest_s))

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        times_s = self._chain.time_before(stopped)
        if times_s is None:
            return UntilStopped(math.inf)
        return UntilStopped(float(times_s.sum()), self._chain.moves(times_s[None]).tocoo())

    def possible_moves(self) -> sparse.sparray:
        return self._chain.possible_moves

    def ends(self) -> Ends:
        return Ends.of(self._chain.structure)


class BestEffortGroup(ListedGroup):
    """A listed group that gives NaN where its chain refuses, and then does not try again.

    Ageing phases use it, so that a resolution that is out of reach does not end the calculation.
    """

    _MOST_STATES_BY_CELL = 0

    def _solve(self, time_s: float | None) -> Floats:
        if self.is_usable:
            with suppress(NoTrustworthyAnswer):
                return super()._solve(time_s)
        return np.full(self.size, np.nan)

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        is_solved = not np.isnan(self.probabilities(time_s)).any()
        return super().averages(time_s, classes) if is_solved else unknown_by_class(classes)


class UnsolvedGroup(BestEffortGroup):
    """A group that no method at hand solves. Its chain only says which state can follow which."""

    is_usable = False

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        return UntilStopped(math.nan)


def by_class(shares: Floats, moves_per_s: sparse.sparray, classes: Ints) -> ByClass:
    """Sum the shares of time and the moves, which are given by state, by class."""
    return ByClass(sums_by(classes, shares), flows_by_class(moves_per_s, classes))


def flows_by_class(moves: sparse.sparray, classes: Ints) -> Floats:
    """Sum a matrix of moves between states into one of moves between their classes."""
    count = int(classes.max()) + 1
    moves = moves.tocoo()
    class_pairs = classes[moves.row] * count + classes[moves.col]
    return sums_by(class_pairs, moves.data, count**2).reshape(count, count)


def unknown_by_class(classes: Ints, *cells: int) -> ByClass:
    """Averages that are all NaN; with a last axis of so many `cells`, if that is given."""
    count = classes.max() + 1
    return ByClass(np.full((count, *cells), np.nan), np.full((count, count, *cells), np.nan))


def on_all_grids(shares: Floats, flows_per_s: Floats, grids: Sequence[int]) -> ByClass:
    """The averages over the cells of all `grids`, from those over the cells of the finest."""

    def coarsened(finest: Floats) -> Floats:
        by_grid = [finest.reshape(*finest.shape[:-1], cells, -1).mean(axis=-1) for cells in grids]
        return np.concatenate(by_grid, axis=-1)

    return ByClass(coarsened(shares), coarsened(flows_per_s))
