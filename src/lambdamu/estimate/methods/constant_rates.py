"""The two methods with constant rates, exponential and panel, and their caveats."""

import math

from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.estimate.fitting.cluster_variance import runs_differ_caveat
from lambdamu.estimate.methods.derived_quantities import independent_rates_result
from lambdamu.estimate.methods.exponential import exponential_rate
from lambdamu.estimate.methods.panel import RunInflation, fit_panel
from lambdamu.estimate.methods.result import FEW_EVENTS, MOST_MISSED, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import FAILURE, REPAIR


def constant_method(evidence: Evidence) -> str:
    """The better of the two methods. With exact times nothing is missed, and both are the same."""
    return "exponential" if evidence.episodes.exact.all() else "panel"


def constant_rates(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The result of exponential and, unless the times are exact, that of panel.

    Only the last, which is the better one, is widened where runs differ.
    """
    steps, confidence = evidence.steps.pooled(), questions.confidence
    panel, inflation = None, RunInflation()
    # Without both a failure and a repair, nothing shows that any were missed.
    if all(steps.moves(state) and steps.time_s(state) for state in (OPERATIONAL, FAILED)):
        panel, inflation = fit_panel(evidence.steps, confidence)

    if constant_method(evidence) == "exponential":
        failure = exponential_rate(steps, OPERATIONAL, confidence, inflation.failure_rate)
        repair = exponential_rate(steps, FAILED, confidence, inflation.repair_rate)
        exponential = independent_rates_result("exponential", failure, repair)
        is_widened = max(inflation.failure_rate, inflation.repair_rate) > 1
        return [_with_caveats(exponential, steps, is_widened)]

    failure = exponential_rate(steps, OPERATIONAL, confidence)
    repair = exponential_rate(steps, FAILED, confidence)
    exponential = independent_rates_result("exponential", failure, repair)
    panel = panel or independent_rates_result("panel", failure, repair)
    with_unseen, message = panel.get(FAILURE.rate), ""
    if failure.value < (1 - MOST_MISSED) * with_unseen.value < math.inf:
        message = (
            f"Over {MOST_MISSED:.0%} of failures and repairs fall between two inspections. The "
            "recommended limits allow for them; the values of methods that only count are too low."
        )
    elif failure.high < with_unseen.high == math.inf:
        message = "Methods that only count miss what falls between inspections, so λ is too low."
    if message:
        exponential = exponential.with_caveats({"counting_too_low": message})
    return [exponential, _with_caveats(panel, steps, is_widened=max(inflation) > 1)]


def _with_caveats(result: MethodResult, steps: Steps, is_widened: bool) -> MethodResult:
    result = result.with_caveats(_lack_of_data(result, steps))
    return result.with_caveats(runs_differ_caveat()) if is_widened else result


def _lack_of_data(result: MethodResult, steps: Steps) -> dict[str, str]:
    if not steps.time_s():
        return {
            "no_observed_time": "No two inspections follow each other, so no time was observed "
            "and nothing can be estimated. Record longer, or check --run, --where and --max-gap."
        }
    failures, repairs = steps.moves(OPERATIONAL), steps.moves(FAILED)
    failure, repair = result.get(FAILURE.rate), result.get(REPAIR.rate)
    caveats = {}
    if not failures and math.isnan(failure.value):
        caveats["never_operational"] = (
            "The system was never seen operational for a whole step, so λ is unknown. Check "
            "that the log's failures are not its successes."
        )
    elif not failures:
        unseen = "" if steps.exact.all() else " One shorter than a step could have gone unseen."
        caveats["no_failures"] = (
            "No failure was seen. That does not show that λ is 0: use its one-sided upper bound, "
            f"which more failure-free time lowers.{unseen} If failures come in bursts, it bounds "
            "the rate of bursts."
        )
    if not repairs and not math.isnan(repair.value):
        caveats["no_repairs"] = (
            "No repair was seen, so μ has only an upper bound, and the long-run unavailability "
            "may be 1. Record until failures end, or use --at for a mission time."
        )
    if 0 < failures < FEW_EVENTS or 0 < repairs < FEW_EVENTS:
        caveats["few_failures"] = (
            f"Fewer than {FEW_EVENTS} failures or repairs were seen, too few to show bursts, "
            "which would raise λ. Use the intervals and not the values, or record longer."
        )
    if (failures and math.isinf(failure.high)) or (repairs and math.isinf(repair.high)):
        caveats["inspections_too_sparse"] = (
            "The state may change many times between two inspections, so λ and μ have only lower "
            "bounds. Inspect more often."
        )
    return caveats
