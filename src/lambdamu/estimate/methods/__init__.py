"""The methods of estimation. Each takes one condition's evidence, and returns its results."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lambdamu.estimate.methods.constant_rates import constant_rates
from lambdamu.estimate.methods.counting import counting
from lambdamu.estimate.methods.derived_quantities import with_unavailability_at
from lambdamu.estimate.methods.mean_times import mean_times
from lambdamu.estimate.methods.misjudged.rates import Corrected, hidden_markov
from lambdamu.estimate.methods.multistate.competing_risks import competing_weibulls
from lambdamu.estimate.methods.multistate.rates import rate_matrix
from lambdamu.estimate.methods.observed import observed_in_many_states, observed_in_two_states
from lambdamu.estimate.methods.patterns import conditions_change_fast, single_frame_flips
from lambdamu.estimate.methods.recommendation import with_recommendation
from lambdamu.estimate.methods.renewal.drives import drives_of
from lambdamu.estimate.methods.renewal.long_outages import OutageTail
from lambdamu.estimate.methods.renewal.rates import RENEWAL, Counts, renewal
from lambdamu.estimate.methods.renewal.tail_rows import (
    observed_long_outages,
    outage_tail,
    tails_of_states,
)
from lambdamu.estimate.methods.result import MethodResult, Questions, recommended_in
from lambdamu.estimate.methods.safeguards.bounds import with_observed_share, with_worst_case
from lambdamu.estimate.methods.weibull import sojourn_distributions
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.observation.worst_case import WorstCase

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


def apply_methods(
    evidence: Evidence,
    questions: Questions,
    corrected: Corrected | None = None,
    worst: WorstCase | None = None,
) -> list[MethodResult]:
    """The results of every method that suits the number of states. One is recommended.

    `corrected` is there if some verdicts are wrong, and `worst` once the log has been scrutinised.
    """
    has_two_states = len(questions.states) == 2
    methods = TWO_STATE_METHODS if has_two_states else MULTISTATE_METHODS
    results = [result for method in methods for result in method(evidence, questions)]
    if corrected:
        # Their caveats would only describe the wrong verdicts.
        results = [replace(result, caveats={}) for result in results]
        results, evidence = [*results, hidden_markov(corrected, questions)], corrected.decoded
    else:
        results = with_recommendation(results, evidence, questions)
    best = recommended_in(results)
    if has_two_states:
        flips = {} if corrected else single_frame_flips(evidence.pieces)
        changing, worst = conditions_change_fast(evidence, best), worst or WorstCase()
        results = _bounded(results, evidence, questions, worst, bool(changing))
        best = recommended_in(results)
        tail = OutageTail(evidence, questions.confidence, worst_case=worst.evidence)
        of_tail = outage_tail(tail, evidence, questions, best).with_caveats(flips | changing)
        of_tail = of_tail.with_fit(allows_for=best.fit and best.fit.allows_for)
        results.append(replace(of_tail, drives=drives_of(tail, evidence, questions)))
        results.append(observed_long_outages(tail, questions))
    else:
        results += tails_of_states(evidence, questions, best)
    return [with_unavailability_at(result, questions.at_s) for result in results]


def _bounded(
    results: Sequence[MethodResult],
    evidence: Evidence,
    questions: Questions,
    worst: WorstCase,
    conditions_change: bool,
) -> list[MethodResult]:
    """Widen the recommended result; and that of renewal, by which releases may be compared."""
    is_needed = worst.evidence or conditions_change
    counted = renewal(Counts(evidence.pieces, questions)) if is_needed else None
    bounded = []
    for result in results:
        if result.reason or result.method == RENEWAL:
            if counted:
                result = with_worst_case(result, counted, worst, questions)
                result = with_observed_share(result, counted) if conditions_change else result
            result = result.with_fit(allows_for=[*worst.codes, "conditions_change_fast"])
        bounded.append(result)
    return bounded
