"""A group whose reachable states and transitions are listed as one chain."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.numerics import TINY
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.ends import Ends
from lambdamu.markov.chains.matrix_exponential import Passage
from lambdamu.markov.components.groups.group import (
    ByClass,
    Group,
    UntilStopped,
    by_class,
    on_grids,
    unknown_by_class,
)
from lambdamu.markov.components.product import Product
from lambdamu.markov.quadrature import EARLY_PART, ROUGH, SMOOTH

_MOST_STATES_BY_CELL = 600


class ListedGroup(Group):
    """`chain` has a column of phases for each of the `members`."""

    def __init__(self, product: Product, members: Sequence[int], chain: Chain) -> None:
        size = len(chain.initial)
        super().__init__(product, members, product.states_in(chain.states, members), (size,))
        self._chain, self._passages = chain, dict[float, Passage]()
        self.has_cells = size <= _MOST_STATES_BY_CELL
        self.accuracy = ROUGH if chain.varying else SMOOTH
        self.shortest_s = 1 / max(chain.constant_per_s.sum(axis=1).max(), TINY)

    def _solve(self, time_s: float | None) -> Floats:
        return self._chain.long_run() if time_s is None else self._passage(time_s).chances

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        by_term = self.at(None)[None] if time_s is None else self._passage(time_s).times_s / time_s
        return by_class(by_term[0], self._chain.moves(by_term), classes)

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        by_term = self._chain.by_cell(horizon_s, grids[-1]) * (grids[-1] / horizon_s)
        is_in = np.eye(classes.max() + 1)[classes]
        into_class_per_s = np.array([rates_per_s @ is_in for rates_per_s in self._chain.terms])
        flows_per_s = [
            np.tensordot(into_class_per_s[:, own], by_term[:, :, own], ([0, 1], [1, 2]))
            for own in is_in.T > 0
        ]
        return on_grids(ByClass(is_in.T @ by_term[:, 0].T, np.array(flows_per_s)), grids)

    def cells_for_its_rates(self, horizon_s: float) -> int:
        late_s = horizon_s / EARLY_PART, horizon_s
        by_rate = (
            np.unique(np.append(rate.edges_s(*late_s), late_s)) for rate in self._chain.varying
        )
        # The first and the last stretch are cut short by the ends.
        shortest_s = min(
            (np.diff(own)[1:-1].min(initial=horizon_s) for own in by_rate), default=horizon_s
        )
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

    def _passage(self, time_s: float) -> Passage:
        if time_s not in self._passages:
            self._passages[time_s] = self._chain.passage(self._chain.initial, 0, time_s)
        return self._passages[time_s]


class BlurredGroup(ListedGroup):
    """A group of ageing phases. What is beyond its chain is NaN, and is not tried again."""

    def __init__(self, product: Product, members: Sequence[int], chain: Chain) -> None:
        super().__init__(product, members, chain)
        self.has_cells = False

    def _solve(self, time_s: float | None) -> Floats:
        with suppress(NoTrustworthyAnswer):
            if self.is_usable:
                return super()._solve(time_s)
        return np.full(self.shape, np.nan)

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        is_solved = not np.isnan(self.at(time_s)).any()
        return super().averages(time_s, classes) if is_solved else unknown_by_class(classes)


class UnsolvedGroup(ListedGroup):
    """A group that no method at hand solves. Its `chain` only says what can follow what."""

    def __init__(self, product: Product, members: Sequence[int], chain: Chain) -> None:
        super().__init__(product, members, chain)
        self.is_usable = self.has_cells = False

    def _solve(self, time_s: float | None) -> Floats:
        return np.full(self.shape, np.nan)

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        return unknown_by_class(classes)

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        return UntilStopped(math.nan)
