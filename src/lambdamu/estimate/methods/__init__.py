"""Apply every method of estimation to one condition's evidence, and widen the recommended one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import fit_of_independent
from lambdamu.estimate.methods.assumptions import conditions_change_fast, single_frame_flips
from lambdamu.estimate.methods.constant_rates import constant_rates
from lambdamu.estimate.methods.counting import (
    counting,
    mean_times,
    observed_in_many_states,
    observed_in_two_states,
)
from lambdamu.estimate.methods.derived_quantities import (
    corners_at_odds,
    independent_rates_result,
    with_unavailability_at,
)
from lambdamu.estimate.methods.hidden_markov import CorrectedLog, hidden_markov
from lambdamu.estimate.methods.lifelines_fits import lifelines_fits
from lambdamu.estimate.methods.multistate import rate_matrix
from lambdamu.estimate.methods.recommendation import with_recommendation
from lambdamu.estimate.methods.renewal import RENEWAL, CountedRates, renewal
from lambdamu.estimate.methods.renewal.long_outages import OutageTail
from lambdamu.estimate.methods.renewal.outage_curves import (
    observed_long_outages,
    outage_result,
    sojourn_curves,
)
from lambdamu.estimate.methods.result import MethodResult, Questions, recommended_in
from lambdamu.estimate.methods.sojourn_distributions import (
    competing_weibulls,
    sojourn_distributions,
)
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.worst_case import WorstCase
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR

Method = Callable[[Evidence, Questions], Sequence[MethodResult]]

# In the order in which results are shown.
TWO_STATE_METHODS: list[Method] = [
    observed_in_two_states,
    counting,
    mean_times,
    constant_rates,
    sojourn_distributions,
    lifelines_fits,
]
MULTISTATE_METHODS: list[Method] = [observed_in_many_states, rate_matrix, competing_weibulls]


def apply_methods(
    evidence: Evidence,
    questions: Questions,
    corrected: CorrectedLog | None = None,
    worst: WorstCase | None = None,
) -> list[MethodResult]:
    """The results of every method that suits the number of states. One of them is recommended.

    `corrected` is given if some of the log's verdicts are wrong, and `worst` if the way in which
    it was observed has been tested.
    """
    has_two_states = len(questions.states) == 2
    methods = TWO_STATE_METHODS if has_two_states else MULTISTATE_METHODS
    results = [result for method in methods for result in method(evidence, questions)]
    if corrected:
        # The caveats of the other methods would only describe the wrong verdicts.
        results = [replace(result, caveats={}) for result in results]
        results.append(hidden_markov(corrected, questions))
        evidence = corrected.decoded
    else:
        results = with_recommendation(results, evidence, questions)

    if has_two_states:
        worst = worst or WorstCase()
        flips = {} if corrected else single_frame_flips(evidence.episodes)
        fast_changes = conditions_change_fast(evidence, recommended_in(results))
        results = _widened(results, evidence, questions, worst, bool(fast_changes))
        tail = OutageTail(evidence, questions.confidence, worst_case=worst.evidence)
        outages = outage_result(tail, evidence, questions, recommended_in(results))
        results.append(outages.with_caveats(flips | fast_changes))
        results.append(observed_long_outages(tail, questions))
    else:
        results += sojourn_curves(evidence, questions, recommended_in(results))
    return [with_unavailability_at(result, questions.at_s) for result in results]


def _widened(
    results: Sequence[MethodResult],
    evidence: Evidence,
    questions: Questions,
    worst: WorstCase,
    conditions_change: bool,
) -> list[MethodResult]:
    """Widen the recommended result, and that of renewal, by which releases may be compared."""
    is_needed = worst.evidence or conditions_change
    counted = renewal(CountedRates(evidence.episodes, questions)) if is_needed else None
    widened = []
    for result in results:
        if result.reason or result.method == RENEWAL:
            if counted:
                result = _with_worst_case(result, counted, worst, questions)
            if counted and conditions_change:
                result = _with_observed_share(result, counted)
            result = result.with_fit(allows_for=[*worst.codes, "conditions_change_fast"])
        widened.append(result)
    return widened


def _with_worst_case(
    result: MethodResult, counted: MethodResult, worst: WorstCase, questions: Questions
) -> MethodResult:
    """Widen the confidence limits of `result` to those that renewal gives the log's worst case.

    `counted` is renewal's result for the log as it was observed.
    """
    if worst.evidence is None:
        return result
    # The worst case has as many sojourns between inspections as `result` allows for.
    estimated_per_s, seen_per_s = result.get(FAILURE.rate).value, counted.get(FAILURE.rate).value
    factor = 1.0
    if 0 < seen_per_s < estimated_per_s < math.inf:
        factor = estimated_per_s / seen_per_s
    worst_counts = CountedRates(worst.evidence.episodes, questions)
    at_worst = renewal(worst_counts, unseen=Interval(factor, factor, factor))
    if worst.is_open:
        repair = at_worst.get(REPAIR.rate)._replace(low=0.0)
        at_worst = independent_rates_result(at_worst.method, at_worst.get(FAILURE.rate), repair)
    widened = result.reaching({e.quantity: e.interval for e in at_worst.estimates})
    assert result.fit is not None and at_worst.fit is not None
    if len(result.fit.spreads) == len(at_worst.fit.spreads) == 1:
        # Each has one joint region of λ and μ, and the new region holds both.
        (region,), (worst_region,) = result.fit.spreads, at_worst.fit.spreads
        both = replace(region, points=(*region.points, *worst_region.points))
        return widened.with_fit(spreads=(both,))
    apart = fit_of_independent(result.method, {c.rate: widened.get(c.rate) for c in CHANGES})
    return widened.with_fit(centre=apart.centre, spreads=apart.spreads)


def _with_observed_share(result: MethodResult, counted: MethodResult) -> MethodResult:
    """Widen the unavailability of `result` to the limits of the observed share of failed time."""
    assert result.fit is not None
    share = counted.get("unavailability")
    odds = Interval(*(u / (1 - u) if u < 1 else math.inf for u in share))
    # With independent rates, the first spread is that of λ, and must move nothing else.
    first, *others = result.fit.spreads
    corners = [
        {name: rate for name, rate in corner.items() if name in first.points[0]}
        for corner in corners_at_odds(result.fit.centre, odds)
    ]
    spreads = (replace(first, points=(*first.points, *corners)), *others)
    return result.reaching({"unavailability": share}).with_fit(spreads=spreads)
