"""The first failure of a model of components: the unreliability, the MTTF, and how it comes about.

Only the components that `down` depends on count. They are solved as one group that stops once the
model is down. Then

    unreliability at t = the probability that the group is in a down state at the time t,
    MTTF = the mean time until the group stops,
    share of first failures by a transition = how often that transition enters a down state.

Where no exact method solves the components together, their independent groups may still be solved
apart. Each group then stops wherever it makes the model down by itself. If the model can never come
up again, as with groups in series or without repair, then with its unavailability U(t)

    unreliability at t = U(t),
    MTTF = ∫ (1 − U(t)) dt,   over t from 0 to infinity.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_rows, sums_by
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.expressions import negated
from lambdamu.markov.components.expectation import Expectation
from lambdamu.markov.components.groups.choosing import GroupFactory
from lambdamu.markov.components.groups.group import Group, UntilStopped
from lambdamu.markov.components.groups.renewing import JointProcess, joint_process
from lambdamu.markov.components.product import ComponentStates, StopCondition
from lambdamu.markov.components.state_space import TooLarge
from lambdamu.markov.extrapolation import integral
from lambdamu.markov.semi_markov.system import probability_of_reaching
from lambdamu.markov.system import Culprit

_MOST_CULPRITS = 5
# The MTTF is integrated up to a horizon at which 1 − U has fallen to this fraction of its average.
_NEGLIGIBLE_TAIL = 1e-6
# The search for that horizon looks at grids of up to so many cells, and ends at this time.
_MOST_CELLS_IN_SEARCH, _LONGEST_LIFE_S = 1024, 1e40


class FirstFailure:
    """The first failure of the product of `factory`. What cannot be computed is NaN."""

    def __init__(self, factory: GroupFactory) -> None:
        self._factory = factory
        self._product = factory.product
        self.members = sorted(self._product.dependencies(self._product.down.names))

    @cached_property
    def stopped_group(self) -> Group | None:
        """All `members` as one group that stops when down; None if its states are too many."""
        with suppress(TooLarge):
            return self._factory.group(self.members, self._product.is_down)
        return None

    def unreliability(self, time_s: float) -> float:
        """The probability of having been down by `time_s`."""
        probability = math.nan
        if self.stopped_group:
            probability = float(self.stopped_group.probabilities(time_s)[self._is_down].sum())
        if math.isnan(probability) and self._up_apart and not self._up_apart.can_turn_true():
            return Expectation(self._product.down, self._up_apart.groups, self._factory).at(time_s)
        return probability

    @cached_property
    def mttf_s(self) -> float:
        """The mean time to the first failure, which is infinite if the model may never be down."""
        if math.isnan(self._until_down.mean_s) and self._up_apart:
            return self._integrate_time_up_s(self._up_apart)
        return self._until_down.mean_s

    def bounds(self, time_s: float | None) -> tuple[float, float]:
        """Sure error bounds of the unreliability at a time, or of the MTTF for None; or NaN.

        The `joint_process` of the components is exact until it loses track of a clock's age. The
        best case is that the model never fails after that, and the worst that it fails at once.
        """
        with suppress(NoTrustworthyAnswer):
            if (joint := self._joint_process) and joint.loses_track:
                is_down = self._product.is_down(joint.states)
                best, worst = np.append(is_down, False), np.append(is_down, True)
                if time_s is None:
                    return joint.process.embedded_chain.first_passage(worst).mean_s, math.inf
                low = probability_of_reaching(joint.process, best, time_s)
                return low, probability_of_reaching(joint.process, worst, time_s)
        return math.nan, math.nan

    def culprits(self) -> list[Culprit]:
        """The down states, and the transitions, by which the first failure most often comes."""
        if self._product.rates_vary or (moves := self._until_down.moves) is None:
            return []
        assert self.stopped_group is not None
        states = self.stopped_group.states
        fails = self._is_down[moves.col]
        origins, targets, shares = moves.row[fails], moves.col[fails], moves.data[fails]
        by_transition = self._culprit_transitions(states, origins, targets, shares)
        return self._culprit_states(states, sums_by(targets, shares)) + by_transition

    @cached_property
    def _is_down(self) -> Flags:
        assert self.stopped_group is not None
        return self._product.is_down(self.stopped_group.states)

    @cached_property
    def _joint_process(self) -> JointProcess | None:
        return joint_process(self._product, self.members, self._product.is_down)

    @cached_property
    def _until_down(self) -> UntilStopped:
        with suppress(NoTrustworthyAnswer):
            if self.stopped_group:
                return self.stopped_group.until_stopped(self._is_down)
        return UntilStopped(math.nan)

    @cached_property
    def _up_apart(self) -> Expectation | None:
        """1 − U, on independent groups that each stop where they alone make the model down.

        None unless there are several groups, each with an exact method, that are not one chain.
        """
        if self._factory.phasing or self._product.is_phase_type(self.members):
            return None
        groups = self._factory.groups_for(self._product.down.names)
        if len(groups) == 1 or not all(group.is_usable for group in groups):
            return None
        up = negated(self._product.down)
        diagram = Expectation(up, groups, self._factory).diagram
        up_given_class = diagram.mean_given_class(diagram.uniform_probabilities())
        stopped_groups = []
        with suppress(TooLarge):
            for group, classes, p_up in zip(groups, diagram.classes, up_given_class, strict=True):
                stop = self._stop_condition(group, stops=p_up[classes] == 0)
                stopped_groups.append(self._factory.group(sorted(group.members), stop))
            return Expectation(up, stopped_groups, self._factory)
        return None

    def _stop_condition(self, group: Group, stops: Flags) -> StopCondition:
        """The condition that the group's components are as in one of its states marked `stops`."""
        members = group.members
        table = np.zeros([len(self._product.components[c].states) for c in members], bool)
        table[tuple(group.for_each_state(group.states[c])[stops] for c in members)] = True
        return lambda states: table[tuple(states[c] for c in members)]

    def _integrate_time_up_s(self, up: Expectation) -> float:
        """∫ (1 − U(t)) dt; NaN if that is not the MTTF, or cannot be computed."""
        if not up.has_cells or self._product.rates_vary or up.can_turn_true():
            return math.nan
        if up.possible_values([group.ends().lasting for group in up.groups]).any():
            return math.inf
        integrand = up.integrand(with_rate=False)
        horizon_s = integrand.shortest_s if math.isfinite(integrand.shortest_s) else 1.0
        while horizon_s < _LONGEST_LIFE_S:
            cells = min(integrand.first_cells(horizon_s), _MOST_CELLS_IN_SEARCH)
            (up_by_cell,) = integrand.means(horizon_s, [cells])
            if up_by_cell[-1] <= _NEGLIGIBLE_TAIL * up_by_cell.mean():
                return float(integral(integrand, horizon_s).item())
            horizon_s *= 8
        return math.nan

    def _culprit_states(self, states: ComponentStates, shares: Floats) -> list[Culprit]:
        """The likeliest down states, from the `shares` of first failures in each joint state."""
        rows = np.flatnonzero(shares)
        # Several combinations of phases can belong to the same states of the components.
        same_states, firsts = group_rows(*(states[c][rows] for c in self.members))
        totals = sums_by(same_states, shares[rows], len(firsts))
        likeliest = np.lexsort((rows[firsts], -totals))[:_MOST_CULPRITS]
        return [Culprit(totals[k], self._describe(states, rows[firsts[k]])) for k in likeliest]

    def _describe(self, states: ComponentStates, row: int) -> str:
        """A joint state in words: the components that are not in their likeliest initial state."""
        members = [(self._product.components[c], states[c][row]) for c in self.members]
        names = [member.name_of(s) for member, s in members if s != member.initial.argmax()]
        return ", ".join(names) or "the initial state"

    def _culprit_transitions(
        self, states: ComponentStates, origins: Ints, targets: Ints, shares: Floats
    ) -> list[Culprit]:
        """The components' likeliest transitions, from the `shares` of the moves that fail."""
        culprits = []
        for c in self.members:
            component = self._product.components[c]
            table = np.zeros((len(component.states), len(component.states)))
            np.add.at(table, (states[c][origins], states[c][targets]), shares)
            np.fill_diagonal(table, 0)
            for a, b in np.argwhere(table):
                names = component.name_of(a), component.name_of(b)
                culprits.append(Culprit(table[a, b], None, *names))
        return sorted(culprits, key=lambda culprit: -culprit.share)[:_MOST_CULPRITS]
