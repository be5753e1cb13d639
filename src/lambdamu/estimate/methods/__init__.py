"""The methods of estimation. Each takes one condition's evidence, and returns its results."""

from collections.abc import Callable, Sequence

from lambdamu.estimate.methods.constant_rates import constant_rates
from lambdamu.estimate.methods.counting import counting
from lambdamu.estimate.methods.derived_quantities import with_unavailability_at
from lambdamu.estimate.methods.mean_times import mean_times
from lambdamu.estimate.methods.multistate.competing_risks import competing_weibulls
from lambdamu.estimate.methods.multistate.rates import rate_matrix
from lambdamu.estimate.methods.observed import observed_in_many_states, observed_in_two_states
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.methods.weibull import sojourn_distributions
from lambdamu.estimate.sequences.evidence import Evidence

Method = Callable[[Evidence, Questions], Sequence[MethodResult]]

# In the order in which results are shown.
TWO_STATE_METHODS: list[Method] = [
    observed_in_two_states,
    counting,
    mean_times,
    constant_rates,
    sojourn_distributions,
]
MULTISTATE_METHODS: list[Method] = [observed_in_many_states, rate_matrix, competing_weibulls]


def apply_methods(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The results of every method that suits the number of states."""
    methods = TWO_STATE_METHODS if len(questions.states) == 2 else MULTISTATE_METHODS
    results = (result for method in methods for result in method(evidence, questions))
    return [with_unavailability_at(result, questions.at_s) for result in results]
