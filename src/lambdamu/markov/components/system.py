"""The answers for a model of components.

Probabilities come from each of the independent `groups`, and the unavailability, failure frequency
and risk from a `decision_diagram` over them. The MTTF and the unreliability are in `first_failure`.
What needs phases for its times is NaN, unless the system is one `with_phases`.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, listed
from lambdamu.core.expressions import Expression
from lambdamu.markov.chains.ageing import Ageing
from lambdamu.markov.chains.ends import Ends, Possible, hidden_by
from lambdamu.markov.components.component import Component
from lambdamu.markov.components.expectation import Expectation
from lambdamu.markov.components.first_failure import FirstFailure
from lambdamu.markov.components.groups.choosing import MOST_UP_STATES, Groups, Phasing
from lambdamu.markov.components.groups.group import Group
from lambdamu.markov.components.passing import passing_in
from lambdamu.markov.components.product import Product
from lambdamu.markov.system import NEVER_HARMFUL, Culprit, Failing, Hidden, Shares

_MOST_ENDS = 256


class ProductSystem:
    """A `System` whose states are those of each component."""

    def __init__(self, product: Product, phasing: Phasing | None = None) -> None:
        self._product, self.names = product, product.state_names
        self._groups = Groups(product, phasing)
        self._first_failure = FirstFailure(self._groups, apart=phasing is None)
        self._expectations: dict[tuple[int, ...], Expectation] = {}

    def with_phases(self, ageing: Ageing | None) -> "ProductSystem":
        """The same with `ageing` phases, or else fitted ones, where no exact method has served."""
        return ProductSystem(self._product, Phasing(self._groups, ageing))

    @property
    def blurred(self) -> list[Component]:
        """The components whose times ageing phases have stood in for so far."""
        return [self._product.components[member] for member in sorted(self._groups.blurred)]

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        groups, chances = self._jointly(time_s, bool(self._product.loss or set_aside.any()))
        kept = self._without(set_aside, groups, chances)
        # The states of any one group cover all cases, so each gives the whole risk.
        by_any_group, *_ = losses = self._risk_by_state_of_groups(groups, kept)
        loss = by_any_group.sum()
        if math.isnan(loss) and not set_aside.any():
            loss = sum(f * self._expectation(term).at(time_s) for f, term in self._product.loss)
        return Shares(
            states=self._probabilities(time_s),
            down=self._expectation(self._product.down).at(time_s),
            kept=math.prod(own.sum() for own in kept),
            loss=loss,
            loss_by_state=np.concatenate(_marginals(groups, losses))
            if self._product.loss
            else np.zeros(len(self.names)),
        )

    def failing(self, time_s: float | None) -> Failing:
        return Failing(*self._expectation(self._product.down).over(time_s))

    def average_loss(self, time_s: float) -> float:
        return sum(f * self._expectation(term).over(time_s).mean for f, term in self._product.loss)

    def failing_limits(self, time_s: float | None) -> tuple[Failing, Failing]:
        """Sure limits of `failing`, or NaN."""
        low, high = self._expectation(self._product.down).limits_over(time_s)
        return Failing(*low), Failing(*high)

    def loss_limits(self, time_s: float | None) -> Floats:
        """Sure limits of the average loss, or NaN."""
        by_term = [
            np.sort([factor * limit.mean for limit in self._expectation(term).limits_over(time_s)])
            for factor, term in self._product.loss
        ]
        return np.asarray(sum(by_term, np.zeros(2)))

    def first_failure_limits(self, time_s: float | None) -> tuple[float, float]:
        """Sure limits of the unreliability at a time, or else of the MTTF; or NaN."""
        return self._first_failure.limits(time_s)

    def unreliability(self, time_s: float) -> float:
        return self._first_failure.unreliability(time_s)

    def mttf_s(self) -> float:
        return self._first_failure.mttf_s

    def culprits(self) -> list[Culprit]:
        return self._first_failure.culprits()

    def hidden(self) -> Hidden:
        groups, ends = self._groups.all(), self._ends
        if all(len(own.each) == 1 and (own.lasting == own.reachable).all() for own in ends):
            return Hidden(False, False, False, np.zeros(len(self.names), bool))
        if math.prod(len(own.each) for own in ends) > _MOST_ENDS:
            possible = [Possible(down=False, up=False, largest_loss=0)]
        else:
            each = itertools.product(*(own.each for own in ends))
            possible = [self._possible(groups, own) for own in each]
        before = self._possible(groups, [own.reachable for own in ends])
        ever = np.concatenate(_marginals(groups, [own.reachable.astype(float) for own in ends])) > 0
        passing = passing_in(self._product, ever, self._lasting)
        return hidden_by(possible, before, ever & ~self._lasting, passing)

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
        return remarks | (self._first_failure_remarks() if self._product.has_down else {})

    def _first_failure_remarks(self) -> dict[str, str]:
        is_chain = self._groups.is_chain(self._product.deciding(self._product.down.names))
        if self._first_failure.is_too_large and math.isnan(self.mttf_s()):
            return {
                "no_first_failure": "The MTTF and the unreliability need all ways to the first "
                f"failure, which pass through over {MOST_UP_STATES:,} states, and have no value. "
                "simulate gives the unreliability."
            }
        if math.isnan(self.mttf_s()) and is_chain:
            return {"no_first_failure": "The MTTF cannot be computed to 1e-9, and is left out."}
        if math.isinf(self.mttf_s()) and self._product.down.names:
            is_never_down = not (self.failing(None).down or self.hidden().down)
            never = {"down_unreachable": NEVER_HARMFUL} if is_never_down else {}
            return {"no_mttf": "The model may never be down, so the MTTF is infinite.", **never}
        return {}

    @cached_property
    def _ends(self) -> list[Ends]:
        return [group.ends() for group in self._groups.all()]

    @cached_property
    def _lasting(self) -> Flags:
        """The components' states that are in some end."""
        by_group = [own.lasting.astype(float) for own in self._ends]
        return np.concatenate(_marginals(self._groups.all(), by_group)) > 0

    def _possible(self, groups: Sequence[Group], states: Sequence[Flags]) -> Possible:
        """While each of `groups` is in its `states`. Of the loss, each term counts by itself."""
        down = self._expectation(self._product.down, groups).possible_values(states) != 0
        terms = self._product.loss
        losses = (f * self._expectation(t, groups).possible_values(states).max() for f, t in terms)
        return Possible(bool(down.any()), not down.all(), max(losses, default=0))

    def _expectation(self, expression: Expression, groups: Sequence[Group] = ()) -> Expectation:
        """On `groups`, or else on those that decide it."""
        groups = groups or self._groups.deciding(expression.names)
        if (key := (id(expression), *map(id, groups))) not in self._expectations:
            self._expectations[key] = Expectation(expression, groups, self._groups)
        return self._expectations[key]

    def _jointly(
        self, time_s: float | None, multiplied: bool
    ) -> tuple[Sequence[Group], list[Floats]]:
        """Groups of all components with their chances, which are fit to be `multiplied`."""
        apart = self._groups.all()
        groups = self._groups.in_step(apart, time_s) if multiplied and time_s is None else apart
        if groups is None:
            return apart, [group.flat(math.nan) for group in apart]
        return groups, [group.at(time_s) for group in groups]

    def _probabilities(self, time_s: float | None) -> Floats:
        """Of each component's states. One in an unsolved group may be solvable without the rest."""
        groups = self._groups.all()
        by_component = _marginals(groups, [group.at(time_s) for group in groups])
        for member, component in enumerate(self._product.components):
            if np.isnan(by_component[member]).all():
                (group,) = self._groups.deciding([component.name])
                by_component[member] = group.marginal(group.at(time_s), member)
        return np.concatenate(by_component)

    def _risk_by_state_of_groups(
        self, groups: Sequence[Group], chances: Sequence[Floats]
    ) -> list[Floats]:
        """For each state of each group: its chance, times the whole model's mean loss in it."""
        risks = [np.zeros(len(own)) for own in chances]
        for factor, term in self._product.loss:
            diagram = self._expectation(term, groups).diagram
            for group, mean in enumerate(diagram.mean_given_class(diagram.by_class(chances))):
                risks[group] += factor * mean[diagram.classes[group]] * chances[group]
        if any((own < 0).any() for own in risks):
            raise InputError("The loss is negative in some states.", "Make it 0 or more.")
        return risks

    def _without(
        self, set_aside: Flags, groups: Sequence[Group], chances: Sequence[Floats]
    ) -> list[Floats]:
        """Each group's `chances`, with 0 wherever a member is in a state that is set aside."""
        sizes = [len(component.states) for component in self._product.components]
        by_component, kept = np.split(set_aside, np.cumsum(sizes)[:-1]), []
        for group, own in zip(groups, chances, strict=True):
            for member in (c for c in group.members if by_component[c].any()):
                own = own * group.flat(~by_component[member][group.states[member]])
            kept.append(own)
        return kept


def _marginals(groups: Sequence[Group], values: Sequence[Floats]) -> list[Floats]:
    """For each component in turn, the sums of its group's `values` by its states."""
    by_component = {
        member: group.marginal(own, member)
        for group, own in zip(groups, values, strict=True)
        for member in group.members
    }
    return [by_component[member] for member in sorted(by_component)]
