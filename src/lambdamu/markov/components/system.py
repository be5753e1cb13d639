"""The answers for a model of components.

Probabilities come from each of the independent `groups`, and the unavailability, failure frequency
and risk from a `decision_diagram` over them. The MTTF and the unreliability need the joint up
states, in `first_failure`. Times that are not exponential are replaced by phases.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.core.errors import InputError, listed
from lambdamu.markov.components.decision_diagram import DecisionDiagram
from lambdamu.markov.components.first_failure import MOST_UP_STATES, FirstFailure
from lambdamu.markov.components.group import Group
from lambdamu.markov.components.independence import independent_groups
from lambdamu.markov.components.product import Product
from lambdamu.markov.components.state_space import TooLarge
from lambdamu.markov.system import Culprit, Shares


class ProductSystem:
    """A `System` whose states are those of each component."""

    def __init__(self, product: Product) -> None:
        self._product, self.names = product, product.state_names

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        chances = [group.long_run if time_s is None else group.at(time_s) for group in self._groups]
        kept = self._without(set_aside, chances)
        # The states of any one group cover all cases, so each gives the whole risk.
        by_any_group, *_ = losses = self._risk_by_state_of_groups(kept)
        return Shares(
            states=self._marginals(chances),
            down=self._down.mean(self._down.by_class(chances)),
            kept=math.prod(own.sum() for own in kept),
            loss=by_any_group.sum(),
            loss_by_state=self._marginals(losses)
            if self._loss_terms
            else np.zeros(len(self.names)),
        )

    def failure_frequency_per_s(self) -> float:
        chances, flows = self._down.by_class([group.long_run for group in self._groups]), []
        for group, classes, own in zip(self._groups, self._down.classes, chances, strict=True):
            from_each = (group.inflow(group.long_run * (classes == k)) for k in range(len(own)))
            flows.append(np.array([sums_by(classes, inflow, len(own)) for inflow in from_each]))
        return self._down.rate_of_turning_true(chances, flows)

    def unreliability(self, time_s: float) -> float:
        return self._first_failure.unreliability(time_s) if self._first_failure else math.nan

    def mttf_s(self) -> float:
        return self._first_failure.mttf_s() if self._first_failure else math.nan

    def culprits(self) -> list[Culprit]:
        return self._first_failure.culprits() if self._first_failure else []

    def remarks(self) -> dict[str, str]:
        remarks = self._product.phase_remarks()
        if self._product.rates_vary:
            message = "Rates depend on time, so there are no long-run values and no MTTF."
            return remarks | {"rates_vary": message}
        chances = self._marginals([group.long_run for group in self._groups])
        if not chances.all():
            remarks["absorbing_states"] = (
                "These states are never reached, or left for good: "
                f"{listed(np.array(self.names)[chances == 0])}. The long-run values describe only "
                "what comes after; for a mission, use --at."
            )
        return remarks | (self._first_failure_remarks() if self._product.has_down else {})

    def _first_failure_remarks(self) -> dict[str, str]:
        if self._first_failure is None:
            return {
                "no_first_failure": "The MTTF and the unreliability need all ways to the first "
                f"failure, which pass through over {MOST_UP_STATES:,} states, and are left out. "
                "simulate gives the unreliability."
            }
        if math.isnan(self.mttf_s()):
            return {"no_first_failure": "The MTTF cannot be computed to 1e-9, and is left out."}
        if math.isinf(self.mttf_s()) and self._product.down.names:
            return {"no_mttf": "The model may never be down, so the MTTF is infinite."}
        return {}

    @cached_property
    def _groups(self) -> list[Group]:
        return independent_groups(self._product)

    @cached_property
    def _down(self) -> DecisionDiagram:
        return DecisionDiagram(self._product.down, self._product, self._groups)

    @cached_property
    def _loss_terms(self) -> list[tuple[float, DecisionDiagram]]:
        terms = self._product.loss
        return [(f, DecisionDiagram(term, self._product, self._groups)) for f, term in terms]

    @cached_property
    def _first_failure(self) -> FirstFailure | None:
        try:
            return FirstFailure(self._product)
        except TooLarge:
            return None

    def _risk_by_state_of_groups(self, chances: Sequence[Floats]) -> list[Floats]:
        """For each state of each group: its chance, times the whole model's mean loss in it."""
        risks = [np.zeros(len(own)) for own in chances]
        for factor, term in self._loss_terms:
            for group, mean in enumerate(term.mean_given_class(term.by_class(chances))):
                risks[group] += factor * mean[term.classes[group]] * chances[group]
        if min(own.min() for own in risks) < 0:
            raise InputError("The loss is negative in some states.", "Make it 0 or more.")
        return risks

    def _without(self, set_aside: Flags, chances: Sequence[Floats]) -> list[Floats]:
        """Each group's `chances`, with 0 wherever a member is in a state that is set aside."""
        sizes = [len(component.states) for component in self._product.components]
        by_component, kept = np.split(set_aside, np.cumsum(sizes)[:-1]), []
        for group, own in zip(self._groups, chances, strict=True):
            for member in (c for c in group.members if by_component[c].any()):
                own = own * group.flat(~by_component[member][group.states[member]])
            kept.append(own)
        return kept

    def _marginals(self, values: Sequence[Floats]) -> Floats:
        by_component = {
            member: group.marginal(own, member)
            for group, own in zip(self._groups, values, strict=True)
            for member in group.members
        }
        return np.concatenate([by_component[member] for member in sorted(by_component)])
