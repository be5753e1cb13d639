"""Every method for one condition with two states, and which of them to use."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Values, carry
from lambdamu.estimate.counting import counting_rates, mean_times, observed
from lambdamu.estimate.evidence import FEW_EVENTS, Evidence, Steps, recommended_method
from lambdamu.estimate.exponential import exponential_rate
from lambdamu.estimate.findings import Findings, Found, independent_rates
from lambdamu.estimate.goodness import compare, fit_families
from lambdamu.estimate.multistate import Pair, competing_weibulls, panel_matrix
from lambdamu.estimate.panel import fit_panel
from lambdamu.estimate.run_spread import RUNS_DIFFER
from lambdamu.estimate.semi_markov import MOST_MISSED, semi_markov_findings
from lambdamu.ingest.states import FAILED, OPERATIONAL, TWO_STATES
from lambdamu.markov.two_state import markov_unavailability_at


@dataclass(frozen=True)
class Questions:
    """What to estimate."""

    confidence: float = 0.95
    restart_after: tuple[int, ...] = (3, 2)
    at_s: tuple[float, ...] = ()
    states: tuple[str, ...] = TWO_STATES
    transitions: tuple[Pair, ...] = ()


def estimate_condition(evidence: Evidence, questions: Questions) -> list[Findings]:
    """The findings of each method, in the order in which they are shown."""
    if len(questions.states) == 2:
        found = _two_states(evidence, questions)
    else:
        about = (evidence, questions.states, questions.transitions, questions.confidence)
        found = [observed(evidence, False), panel_matrix(*about), competing_weibulls(*about)]
        found[0].found += [
            Found("observed_time", Interval(evidence.steps.time_s(i)), 1, {"state": name})
            for i, name in enumerate(questions.states)
        ]
    for findings in found:
        findings.recommended = findings.method == recommended_method(evidence)
        if findings.fit:
            findings.fit = replace(
                findings.fit, condition=evidence.condition, recommended=findings.recommended
            )
    return found


def constant_rates(evidence: Evidence, confidence: float) -> list[Findings]:
    """The exponential fit and, unless the times are exact, the panel fit. The last is the best."""
    steps, exact = evidence.steps.pooled(), recommended_method(evidence) != "panel"
    # Without both a failure and a repair, nothing shows that any were missed.
    both = all(steps.moves(state) and steps.time_s(state) for state in (OPERATIONAL, FAILED))
    panel, widen = fit_panel(evidence.steps, confidence) if both else (None, np.ones(3))
    rates = [
        exponential_rate(steps, s, confidence, widen[s] if exact else 1)
        for s in (OPERATIONAL, FAILED)
    ]
    found = [independent_rates("exponential", rates)]
    found += [] if exact else [panel or independent_rates("panel", rates)]
    found[-1].caveats |= _caveats(found[-1], steps)
    if widen[: 2 if exact else 3].max() > 1:
        found[-1].caveats["runs_differ"] = RUNS_DIFFER
    if rates[0].value < (1 - MOST_MISSED) * found[-1].get("failure_rate").value < math.inf:
        found[0].caveats["counting_too_low"] = (
            f"Over {MOST_MISSED:.0%} of failures and repairs fall between two inspections. Only "
            "panel allows for them; the rates of the other methods are too low."
        )
    return found


def _two_states(evidence: Evidence, questions: Questions) -> list[Findings]:
    confidence, sojourns, steps = questions.confidence, evidence.sojourns, evidence.steps.pooled()
    constant = [mean_times(evidence, confidence), *constant_rates(evidence, confidence)]
    for findings in constant:
        findings.found += _over_time(findings, questions.at_s)
    fits = [
        fit_families(sojourns.take(sojourns.state == s).grouped()) for s in (OPERATIONAL, FAILED)
    ]
    shaped = [
        semi_markov_findings(family, [own[family] for own in fits], steps, confidence)
        for family in ("weibull", "lognormal", "pareto")
    ]
    for findings in shaped[1:]:
        # What stands in the way of the Weibull fit stands in theirs, and is said once.
        findings.caveats.clear()
    counted = [observed(evidence, True), counting_rates(evidence, questions.restart_after)]
    return [*counted, *constant, *shaped, compare(fits, evidence)]


def _over_time(findings: Findings, times_s: tuple[float, ...]) -> list[Found]:
    if not times_s or findings.fit is None:
        return []

    def unavailability(points: list[Values]) -> Floats:
        failure, repair = points[0]["failure_rate"], points[0]["repair_rate"]
        return np.array([markov_unavailability_at(failure, repair, t) for t in times_s])

    values, lows, highs = carry(unavailability, [findings.fit], True)
    failure, repair = (findings.get(name).value for name in ("failure_rate", "repair_rate"))
    if failure < math.inf and (repair < math.inf or failure == 0):
        values = unavailability([{"failure_rate": failure, "repair_rate": repair}])
    return [
        Found("unavailability", Interval(value, low, min(high, 1)), 0, {"time": time_s})
        for time_s, value, low, high in zip(times_s, values, lows, highs, strict=True)
    ]


def _caveats(findings: Findings, steps: Steps) -> dict[str, str]:
    failures, repairs = steps.moves(OPERATIONAL), steps.moves(FAILED)
    failure, repair = findings.get("failure_rate"), findings.get("repair_rate")
    if not steps.time_s():
        return {
            "no_observed_time": "No two inspections follow each other, so no time was observed "
            "and nothing can be estimated. Record longer, or check --run, --where and --max-gap."
        }
    found = {}
    unseen = "" if steps.exact.all() else " One shorter than a step could have gone unseen."
    if not failures and math.isnan(failure.value):
        found["never_operational"] = (
            "The system was never seen operational for a whole step, so λ is unknown. Check "
            "that the log's failures are not its successes."
        )
    elif not failures:
        found["no_failures"] = (
            "No failure was seen. That does not show that λ is 0: use its one-sided upper bound, "
            f"which more failure-free time lowers.{unseen}"
        )
    if not repairs and not math.isnan(repair.value):
        found["no_repairs"] = (
            "No repair was seen, so μ has only an upper bound, and the long-run unavailability "
            "may be 1. Record until failures end, or use --at for a mission time."
        )
    if 0 < failures < FEW_EVENTS or 0 < repairs < FEW_EVENTS:
        found["few_failures"] = (
            f"Fewer than {FEW_EVENTS} failures or repairs were seen. Use the intervals rather "
            "than the values, or record longer."
        )
    if any(n and math.isinf(r.high) for n, r in ((failures, failure), (repairs, repair))):
        found["inspections_too_sparse"] = (
            "The inspections are too sparse to fix the rates: the state may change any number of "
            "times between two of them. λ and μ may be any amount above their lower bounds, and "
            "the other methods' rates are too low; the unavailability stands. Inspect several "
            "times within the shortest typical sequence."
        )
    return found
