"""The dependability measures of a model of components.

The components fall into independent groups (`groups/choosing.py`), and each group gives the
probabilities of its joint states. With the mean E over all groups, from `expectation`,

    unavailability = E[down],
    failure frequency = how often per second `down` turns true,
    risk = ∑ factor·E[term] over the terms of the loss,
    risk of a component's state s = P(s)·E[loss | s].

The MTTF and the unreliability come from `first_failure`, and the long-outage rate from
`long_outages`. A result that no exact method gives is NaN, unless the system was made by
`with_phases`.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.errors import InputError, listed
from lambdamu.core.expressions import Expression
from lambdamu.core.results import Interval
from lambdamu.markov.chains.phases import Ageing, is_phase_type
from lambdamu.markov.chains.structure import Ends, PossibleHarm, TransientHarm, hidden_by
from lambdamu.markov.components.decision_diagram import DecisionDiagram
from lambdamu.markov.components.expectation import Expectation
from lambdamu.markov.components.first_failure import FirstFailure
from lambdamu.markov.components.groups.choosing import MOST_UP_STATES, GroupFactory, Phasing
from lambdamu.markov.components.groups.group import Group, flows_by_class
from lambdamu.markov.components.groups.timetable import schedule_of
from lambdamu.markov.components.long_outages import long_outage_rate
from lambdamu.markov.components.product import NEVER_DOWN, Component, Product
from lambdamu.markov.components.state_space import TooLarge
from lambdamu.markov.system import NEVER_HARMFUL, Culprit, Failing, Hidden, Shares

# With more combinations of closed classes, the long run is taken to hide all that can happen.
_MOST_COMBINED_ENDS = 256


class ProductSystem:
    """A `System` that gives its results for the states of each component in turn."""

    def __init__(self, product: Product, phasing: Phasing | None = None) -> None:
        self._product = product
        self.names = product.state_names
        self._factory = GroupFactory(product, phasing)
        self.first_failure = FirstFailure(self._factory)
        self._expectations: dict[tuple[int, ...], Expectation] = {}

    def with_phases(self, ageing: Ageing | None) -> "ProductSystem":
        """A system that approximates the groups for which this one has no exact method.

        The phases count the age of each time as `ageing` says, or are fitted if that is None.
        """
        return ProductSystem(self._product, Phasing(self._factory, ageing))

    @property
    def approximated(self) -> list[Component]:
        """The components whose times have so far been replaced by ageing phases."""
        return [self._product.components[c] for c in sorted(self._factory.approximated)]

    @property
    def approximated_under_clocks(self) -> list[tuple[Distribution, list[float]]]:
        """Each time so far replaced by ageing phases, but a clock's, with the clocks' periods."""
        schedules = filter(None, map(schedule_of, self._product.components))
        periods_s = [period_s for schedule in schedules for period_s in schedule.rhythms_s]
        times = (t for c in self.approximated if not schedule_of(c) for t in c.times)
        return [(time, periods_s) for time in times if periods_s and not is_phase_type(time)]

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        """The probabilities and risks at a time. The risks leave out the states `set_aside`."""
        loss = self._product.loss
        needs_products = bool(loss or set_aside.any())
        groups, probabilities = self._group_probabilities(time_s, needs_products)
        kept = self._without_set_aside(groups, probabilities, set_aside)
        risks = self._risks_by_group_state(groups, kept)
        # The states of any one group cover all cases, so each group gives the whole risk.
        risk = risks[0].sum()
        if math.isnan(risk) and not set_aside.any():
            # The loss may not depend on the groups that are unsolved.
            risk = sum(factor * self._expectation(term).at(time_s) for factor, term in loss)
        return Shares(
            states=self._state_probabilities(time_s),
            down=self._expectation(self._product.down).at(time_s),
            kept=math.prod(of_group.sum() for of_group in kept),
            loss=risk,
            loss_by_state=_marginals(groups, risks) if loss else np.zeros(len(self.names)),
        )

    def failing(self, time_s: float | None) -> Failing:
        return Failing(*self._expectation(self._product.down).average(time_s))

    def failing_bounds(self, time_s: float | None) -> list[Failing]:
        """Sure lower and upper error bounds of `failing`, or NaN."""
        bounds = self._expectation(self._product.down).average_bounds(time_s)
        return [Failing(*bound) for bound in bounds]

    def average_loss(self, time_s: float) -> float:
        loss = self._product.loss
        return sum(factor * self._expectation(term).average(time_s).mean for factor, term in loss)

    def loss_bounds(self, time_s: float | None) -> Floats:
        """Sure lower and upper error bounds of the average loss, or NaN."""
        bounds = np.zeros(2)
        for factor, term in self._product.loss:
            low, high = self._expectation(term).average_bounds(time_s)
            bounds += np.sort([factor * low.mean, factor * high.mean])
        return bounds

    def unreliability(self, time_s: float) -> float:
        return self.first_failure.unreliability(time_s)

    def long_outage_rate(self, longer_than_s: float) -> Interval:
        return long_outage_rate(self._factory, longer_than_s)

    def mttf_s(self) -> float:
        return self.first_failure.mttf_s

    def culprits(self) -> list[Culprit]:
        return self.first_failure.culprits()

    def hidden(self) -> Hidden:
        """What the long run does not show, because it happens only before the model has ended.

        The model ends in a combination of one closed class of each group.
        """
        by_group = self._ends
        has_one_end = all(len(ends.classes) == 1 for ends in by_group)
        if has_one_end and all((ends.lasting == ends.reachable).all() for ends in by_group):
            return Hidden(False, False, False, np.zeros(len(self.names), bool))
        if math.prod(len(ends.classes) for ends in by_group) > _MOST_COMBINED_ENDS:
            in_ends = [PossibleHarm(down=False, up=False, largest_loss=0)]
        else:
            combinations = itertools.product(*(ends.classes for ends in by_group))
            in_ends = [self._possible_in(combination) for combination in combinations]
        reachable_by_group = [ends.reachable for ends in by_group]
        reachable = self._component_states_in(reachable_by_group)
        transient = reachable & ~self._lasting
        ever = self._possible_in(reachable_by_group)
        return hidden_by(in_ends, ever, transient, self._transient_harm(reachable, transient))

    def remarks(self) -> dict[str, str]:
        if self._product.rates_vary:
            message = "Rates depend on time, so there are no long-run values and no MTTF."
            return {"rates_vary": message}
        remarks = {}
        if not self._lasting.all():
            remarks["absorbing_states"] = (
                "These states are never reached, or left for good: "
                f"{listed(np.array(self.names)[~self._lasting])}. The long-run values describe "
                "only what comes after; for a mission, use --at."
            )
        if self._product.down is NEVER_DOWN:
            return remarks
        if math.isnan(self.mttf_s()) and self.first_failure.stopped_group is None:
            remarks["no_first_failure"] = (
                "The MTTF and the unreliability have no value, because the ways to the first "
                f"failure pass through over {MOST_UP_STATES:,} states. Use simulate for the "
                "unreliability."
            )
        elif math.isnan(self.mttf_s()) and self._product.is_phase_type(self.first_failure.members):
            remarks["no_first_failure"] = "The MTTF cannot be computed to 1e-9, and is left out."
        elif math.isinf(self.mttf_s()) and self._product.down.names:
            remarks["no_mttf"] = "The model may never be down, so the MTTF is infinite."
            if not (self.failing(None).down or self.hidden().down):
                remarks["down_unreachable"] = NEVER_HARMFUL
        return remarks

    def _expectation(self, expression: Expression, groups: Sequence[Group] = ()) -> Expectation:
        """The expectation on `groups`, or by default on the groups that `expression` depends on."""
        groups = groups or self._factory.groups_for(expression.names)
        key = (id(expression), *map(id, groups))
        if key not in self._expectations:
            self._expectations[key] = Expectation(expression, groups, self._factory)
        return self._expectations[key]

    # Probabilities and risks by state.

    def _group_probabilities(
        self, time_s: float | None, needs_products: bool
    ) -> tuple[Sequence[Group], list[Floats]]:
        """Groups that hold all components, and the probabilities of each group's states.

        The long-run averages of groups that repeat in step must not be multiplied. If the caller
        `needs_products`, those groups are joined; if they are too large for that, all is NaN.
        """
        groups: Sequence[Group] = self._factory.all_groups()
        if needs_products and time_s is None:
            joined = self._factory.with_rhythms_joined(groups, time_s)
            if joined is None:
                return groups, [np.full(group.size, np.nan) for group in groups]
            groups = joined
        return groups, [group.probabilities(time_s) for group in groups]

    def _state_probabilities(self, time_s: float | None) -> Floats:
        """The probability of each state of each component."""
        groups, probabilities = self._group_probabilities(time_s, needs_products=False)
        by_component = self._split(_marginals(groups, probabilities))
        for c, component in enumerate(self._product.components):
            if np.isnan(by_component[c]).all():
                # A member of an unsolved group may be solvable without those that only read it.
                (group,) = self._factory.groups_for([component.name])
                by_component[c] = group.marginal(group.probabilities(time_s), c)
        return np.concatenate(by_component)

    def _without_set_aside(
        self, groups: Sequence[Group], probabilities: Sequence[Floats], set_aside: Flags
    ) -> list[Floats]:
        """Each group's `probabilities`, with 0 wherever a member's state is set aside."""
        is_set_aside = self._split(set_aside)
        kept = list(probabilities)
        for g, group in enumerate(groups):
            for c in group.members:
                if is_set_aside[c].any():
                    kept[g] = kept[g] * group.for_each_state(~is_set_aside[c][group.states[c]])
        return kept

    def _risks_by_group_state(
        self, groups: Sequence[Group], probabilities: Sequence[Floats]
    ) -> list[Floats]:
        """P(s)·E[loss | s] for each state s of each group."""
        risks = [np.zeros(group.size) for group in groups]
        for factor, term in self._product.loss:
            diagram = self._expectation(term, groups).diagram
            means = diagram.mean_given_class(diagram.sums_by_class(probabilities))
            for g, mean_by_class in enumerate(means):
                risks[g] += factor * mean_by_class[diagram.classes[g]] * probabilities[g]
        if any((of_group < 0).any() for of_group in risks):
            raise InputError("The loss is negative in some states.", "Make it 0 or more.")
        return risks

    def _split(self, by_state: NDArray[Any]) -> list[NDArray[Any]]:
        """Split an array over the states of all components into one array for each component."""
        return np.split(by_state, self._product.state_offsets[1:])

    # What is possible before and after the model has ended.

    @cached_property
    def _ends(self) -> list[Ends]:
        return [group.ends() for group in self._factory.all_groups()]

    @cached_property
    def _lasting(self) -> Flags:
        """The components' states that occur in some closed class, and so in the long run."""
        return self._component_states_in([ends.lasting for ends in self._ends])

    def _component_states_in(self, group_states: Sequence[Flags]) -> Flags:
        """The components' states that occur in the marked states of each group."""
        weights = [states.astype(float) for states in group_states]
        return _marginals(self._factory.all_groups(), weights) > 0

    def _possible_in(self, group_states: Sequence[Flags]) -> PossibleHarm:
        """What is possible while each group is in its marked states.

        The largest loss is that of a single term, not of the sum.
        """

        def values_of(expression: Expression) -> Floats:
            expectation = self._expectation(expression, self._factory.all_groups())
            return expectation.possible_values(group_states)

        is_down = values_of(self._product.down) != 0
        losses = (factor * values_of(term).max() for factor, term in self._product.loss)
        return PossibleHarm(bool(is_down.any()), not is_down.all(), max(losses, default=0))

    def _transient_harm(self, reachable: Flags, transient: Flags) -> TransientHarm:
        """Whether a failure, and a loss, can begin as a component enters a `transient` state.

        Each component counts by itself, with all others in any of their `reachable` states.
        """
        product = self._product
        origins = self._split(reachable)
        moves = list(map(_moves_between, product.components, origins, self._split(transient)))
        if not any(of_component.nnz for of_component in moves):
            return TransientHarm(failure=False, loss=False)
        anywhere = [states / states.sum() for states in origins]
        one_by_one = [{c: np.arange(len(states))} for c, states in enumerate(origins)]

        def turns_true(expression: Expression) -> bool:
            try:
                diagram = DecisionDiagram(expression, product, one_by_one)
            except TooLarge:
                return True
            flows = list(map(flows_by_class, moves, diagram.classes))
            return bool(diagram.rate_of_turning_true(diagram.sums_by_class(anywhere), flows))

        losses = (term for factor, term in product.loss if factor > 0)
        return TransientHarm(failure=turns_true(product.down), loss=any(map(turns_true, losses)))


def _marginals(groups: Sequence[Group], values: Sequence[Floats]) -> Floats:
    """The sums of each group's `values` by the states of each component in turn."""
    by_component = {
        member: group.marginal(of_group, member)
        for group, of_group in zip(groups, values, strict=True)
        for member in group.members
    }
    return np.concatenate([by_component[member] for member in sorted(by_component)])


def _moves_between(component: Component, origins: Flags, targets: Flags) -> sparse.coo_array:
    """A matrix that marks the component's transitions from `origins` into `targets`."""
    moves = np.zeros((len(targets), len(targets)), bool)
    for timer in component.timers_that_can_win:
        moves[timer.origin, list(timer.clock.targets)] = True
    return sparse.coo_array(moves & origins[:, None] & targets)
