"""The way to the first failure of a model of components.

Only the components that `down` reads count, and those that they read in turn. They are solved as
one group that stops once it is down. The MTTF is the mean time until then, and the share of first
failures that come by a transition is how often that is taken.

Where no exact method solves them together, independent groups may still be solved apart. Each
stops wherever it makes the model down by itself. If the model can then never come up again, as
with groups in series or without repair, the unreliability is its unavailability U(t), and

    MTTF = ∫ (1 − U(t)) dt.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_rows, sums_by
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.expressions import negated
from lambdamu.markov.components.expectation import Expectation
from lambdamu.markov.components.groups.choosing import Groups
from lambdamu.markov.components.groups.group import Group, UntilStopped
from lambdamu.markov.components.joint_process import joint_process
from lambdamu.markov.components.product import ComponentStates, Product, Stop
from lambdamu.markov.components.state_space import TooLarge
from lambdamu.markov.quadrature import integral
from lambdamu.markov.semi_markov.system import FlatSystem
from lambdamu.markov.system import Culprit

MOST_CULPRITS = 5
# The MTTF is integrated until what may come later is this share of it.
_NEGLIGIBLE_TAIL, _LONGEST_LIFE_S = 1e-6, 1e40


class FirstFailure:
    """`apart` allows for solving groups apart. What cannot be computed is NaN."""

    def __init__(self, groups: Groups, apart: bool) -> None:
        self._groups, self._product, self._may_be_apart = groups, groups.product, apart
        self._members = sorted(self._product.deciding(self._product.down.names))

    @property
    def is_too_large(self) -> bool:
        """Whether the states before the first failure are too many to be listed."""
        return self._joint is None

    def unreliability(self, time_s: float) -> float:
        """The chance of having been down by `time_s`."""
        found = float(self._joint.at(time_s)[self._down].sum()) if self._joint else math.nan
        if math.isnan(found) and self._up and not self._up.can_turn_true():
            return Expectation(self._product.down, self._up.groups, self._groups).at(time_s)
        return found

    @cached_property
    def mttf_s(self) -> float:
        """Infinite if the model may never be down."""
        if math.isnan(self._until_down.mean_s) and self._up:
            return self._time_up_s(self._up)
        return self._until_down.mean_s

    def limits(self, time_s: float | None) -> tuple[float, float]:
        """Sure limits of the unreliability, or of the MTTF, from `joint_process`; or NaN."""
        with suppress(NoTrustworthyAnswer):
            if self._best_and_worst and time_s is None:
                return self._best_and_worst[1].mttf_s(), math.inf
            if self._best_and_worst and time_s is not None:
                best, worst = self._best_and_worst
                return best.unreliability(time_s), worst.unreliability(time_s)
        return math.nan, math.nan

    def culprits(self) -> list[Culprit]:
        """The down states, and the transitions, by which the first failure most often comes."""
        if self._product.rates_vary or (moves := self._until_down.moves) is None:
            return []
        fails = self._down[moves.col]
        origins, targets, shares = moves.row[fails], moves.col[fails], moves.data[fails]
        return self._by_state(targets, shares) + self._by_transition(origins, targets, shares)

    @cached_property
    def _joint(self) -> Group | None:
        try:
            return self._groups.joint(self._members, self._product.is_down)
        except TooLarge:
            return None

    @cached_property
    def _best_and_worst(self) -> list[FlatSystem]:
        """With losing track of an age as no failure, and as one."""
        joint = joint_process(self._product, self._members, self._product.is_down)
        if joint is None or joint.track_lost is None:
            return []
        down = self._product.is_down(dict(zip(self._members, joint.rows.T, strict=True)))
        no_loss = np.zeros(len(down) + 1)
        return [
            FlatSystem((), joint.process, np.append(down, is_down), no_loss)
            for is_down in (False, True)
        ]

    @cached_property
    def _states(self) -> ComponentStates:
        assert self._joint is not None
        return self._joint.states

    @cached_property
    def _down(self) -> Flags:
        return self._product.is_down(self._states)

    @cached_property
    def _until_down(self) -> UntilStopped:
        with suppress(NoTrustworthyAnswer):
            if self._joint:
                return self._joint.until_stopped(self._down)
        return UntilStopped(math.nan)

    @cached_property
    def _up(self) -> Expectation | None:
        """Being up, on groups that each stop where they alone make the model down."""
        if not self._may_be_apart or self._groups.is_chain(self._members):
            return None
        up, groups = negated(self._product.down), self._groups.deciding(self._product.down.names)
        if len(groups) == 1 or not all(group.is_usable for group in groups):
            return None
        diagram = Expectation(up, groups, self._groups).diagram
        any_classes = [np.full(own.max() + 1, 1 / (own.max() + 1)) for own in diagram.classes]
        by_group = zip(groups, diagram.classes, diagram.mean_given_class(any_classes), strict=True)
        stops = [
            _stop_in(self._product, g, chance[classes] == 0) for g, classes, chance in by_group
        ]
        with suppress(TooLarge):
            stopped = [
                self._groups.joint(sorted(g.members), s) for g, s in zip(groups, stops, strict=True)
            ]
            return Expectation(up, stopped, self._groups)
        return None

    def _time_up_s(self, up: Expectation) -> float:
        if not up.has_cells or self._product.rates_vary or up.can_turn_true():
            return math.nan
        if up.possible_values([group.ends().lasting for group in up.groups]).any():
            return math.inf
        integrand = up.integrand(with_turning=False)
        horizon_s = integrand.shortest_s if math.isfinite(integrand.shortest_s) else 1.0
        while horizon_s < _LONGEST_LIFE_S:
            (chances,) = integrand.means(horizon_s, [min(integrand.first_cells(horizon_s), 1024)])
            if chances[-1] <= _NEGLIGIBLE_TAIL * chances.mean():
                return float(integral(integrand, horizon_s).item())
            horizon_s *= 8
        return math.nan

    def _by_state(self, targets: Ints, shares: Floats) -> list[Culprit]:
        by_state = sums_by(targets, shares, len(self._down))
        # Several phases can belong to the same states.
        rows = np.flatnonzero(by_state)
        same, firsts = group_rows(*(self._states[c][rows] for c in self._members))
        totals = sums_by(same, by_state[rows], len(firsts))
        likeliest = np.lexsort((rows[firsts], -totals))[:MOST_CULPRITS]
        return [Culprit(totals[k], self._describe(rows[firsts[k]])) for k in likeliest]

    def _describe(self, state: int) -> str:
        """The components that are not where they began."""
        own = [(self._product.components[c], self._states[c][state]) for c in self._members]
        names = [component.name_of(s) for component, s in own if s != component.initial.argmax()]
        return ", ".join(names) or "the initial state"

    def _by_transition(self, origins: Ints, targets: Ints, shares: Floats) -> list[Culprit]:
        culprits = []
        for member in self._members:
            component, states = self._product.components[member], self._states[member]
            table = np.zeros((len(component.states), len(component.states)))
            np.add.at(table, (states[origins], states[targets]), shares)
            np.fill_diagonal(table, 0)
            culprits += [
                Culprit(table[a, b], None, component.name_of(a), component.name_of(b))
                for a, b in zip(*np.nonzero(table), strict=True)
            ]
        return sorted(culprits, key=lambda culprit: -culprit.share)[:MOST_CULPRITS]


def _stop_in(product: Product, group: Group, stopped: Flags) -> Stop:
    """For the components' states that are `stopped` in `group`."""
    table = np.zeros([len(product.components[c].states) for c in group.members], bool)
    table[tuple(group.flat(group.states[c])[stopped] for c in group.members)] = True
    return lambda states: table[tuple(states[c] for c in group.members)]
