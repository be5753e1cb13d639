"""Which method's estimates to use, and why.

Constant rates are recommended where the log supports them, or is so sparse that counts say little.
Otherwise renewal is, adjusted for the sojourns between inspections if these are many. A log can be
too short to tell; its confidence limits are then put in doubt (`short_logs`).
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.errors import listed
from lambdamu.core.findings import Doubt
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Condition, Interval, show_condition
from lambdamu.estimate.fitting.time_blocks import runs_differ_beyond_their_parts
from lambdamu.estimate.methods.assumptions import DECISIVE_P, Assumptions, misses_sojourns
from lambdamu.estimate.methods.constant_rates import constant_method
from lambdamu.estimate.methods.renewal import RENEWAL_ADJUSTED, CountedRates, renewal
from lambdamu.estimate.methods.renewal.unseen import NONE_UNSEEN, unseen_factor
from lambdamu.estimate.methods.result import MOST_MISSED, MethodResult, Questions
from lambdamu.estimate.methods.short_logs import FEWEST_OUTAGES, with_doubts
from lambdamu.estimate.methods.transitions import event_name, transition_fields
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.fits.names import StatePair

# Runs with fewer steps than this are snapshots rather than histories.
_FEWEST_STEPS_IN_A_RUN = 10
_MOST_CONDITIONS_NAMED = 4
# The reasons complete the sentence "Method: …, as …".
_ADVANTAGE = {
    "panel": "panel allows for failures and repairs that fall between inspections",
    "exponential": "its times are exact",
}
_TOO_SPARSE = "the inspections are so sparse that only constant rates can tell what lies between"
_BLOCKS_DIFFER = "parts of the log differ by more than chance"
_RENEWAL_COUNTS = "renewal needs no constant rates; it counts what the log shows"
_RENEWAL_ADJUSTS = (
    f"over {MOST_MISSED:.0%} of the short sequences fall between inspections, which "
    "renewal_adjusted adds to what the log shows"
)
_NO_UPPER_LIMIT = (
    "The inspections are too sparse to bound the rates from above: the state may change any number "
    "of times between two of them. The unavailability stands. Inspect more often."
)


def with_recommendation(
    results: Sequence[MethodResult], evidence: Evidence, questions: Questions
) -> list[MethodResult]:
    """Add renewal's result after the constant rates, and give one of the two a `reason`."""
    position = [result.method for result in results].index(constant_method(evidence))
    before, constant, after = results[:position], results[position], results[position + 1 :]
    counts = CountedRates(evidence.episodes, questions)
    assumptions = Assumptions(evidence, counts)
    constant_rates = {t: _rate_of(constant, t, questions) for t in counts.rates}
    expects_unseen = assumptions.expects_unseen_sojourns()
    is_sparse = _is_sparse(counts, constant_rates, expects_unseen)

    # Renewal's limits allow for the sojourns between inspections in one of three ways: they reach
    # those of panel, renewal_adjusted is given too, or the factor `unseen` is in their upper limit.
    unseen, has_two_states = NONE_UNSEEN, len(questions.states) == 2
    if has_two_states and not is_sparse:
        unseen = unseen_factor(assumptions.briefest_episodes, questions.confidence, DECISIVE_P)
    is_adjusted = unseen.low > 1 / (1 - MOST_MISSED)
    panel = constant_rates if is_sparse or expects_unseen else {}
    in_upper_limit = NONE_UNSEEN if panel or is_adjusted else unseen._replace(value=1.0)
    counted = renewal(counts, panel, in_upper_limit)

    if is_sparse:
        # Without finite rates counts lose nothing, and panel allows only for runs that differ.
        is_open = any(math.isinf(rate.high) for rate in constant_rates.values())
        may_differ = is_open and has_two_states and "runs_differ" not in constant.caveats
        objection = _BLOCKS_DIFFER if may_differ and assumptions.blocks_differ() else None
    else:
        objection = _objection_to_constant_rates(assumptions, results, evidence, questions.states)
    objection = _objection_at_run_edges(evidence, questions) or objection
    # Sparse inspections are nearly independent draws, and have no tail to show.
    doubts = {} if is_sparse else assumptions.doubts()

    if not objection:
        reason = _TOO_SPARSE if is_sparse else _reason_for_constant_rates(constant, evidence)
        recommended = as_recommended(replace(constant, reason=reason), counts, doubts)
        return assumptions.mark_refuted([*before, recommended, counted, *after])

    # These caveats rest on constant rates, which the log contradicts.
    dropped = ["inspections_too_sparse"]
    if "runs_differ" in constant.caveats and not runs_differ_beyond_their_parts(evidence.episodes):
        dropped.append("runs_differ")
    if is_adjusted:
        recommended = renewal(counts, panel, unseen, RENEWAL_ADJUSTED)
        reason, beside = _RENEWAL_ADJUSTS, [counted]
    else:
        recommended, reason, beside = counted, _RENEWAL_COUNTS, []
        dropped += [] if is_sparse else ["counting_too_low"]
    if is_sparse and "inspections_too_sparse" in constant.caveats:
        recommended = recommended.with_caveats({"inspections_too_sparse": _NO_UPPER_LIMIT})
    recommended = replace(recommended, reason=f"{objection}, and {reason}")
    others = [result.without_caveats(dropped) for result in (*before, constant)]
    recommended = as_recommended(recommended, counts, doubts)
    return assumptions.mark_refuted([*others, *beside, recommended, *after])


def as_recommended(
    result: MethodResult, counts: CountedRates, doubts: Mapping[StatePair, Doubt]
) -> MethodResult:
    """Add to `result` what a verdict must know of the log before it relies on the fit."""
    names, episodes = counts.questions.states, counts.episodes
    longest_s = {
        event_name(names, (origin, target)): float(
            episodes.held_s[episodes.state == origin].max(initial=0)
        )
        for origin, target in counts.rates
        if origin != OPERATIONAL
    }
    events = {event_name(names, t): rate.events for t, rate in counts.rates.items()}
    doubts_by_rate = {f"{event_name(names, t)}_rate": doubt for t, doubt in doubts.items()}
    return with_doubts(result.with_fit(longest_s=longest_s, events=events), doubts_by_rate)


def explain_recommendation(choices: Sequence[tuple[Condition, MethodResult]]) -> str:
    """One sentence for each method and reason, from the recommended result of each condition."""
    conditions = defaultdict[tuple[str, str], list[str]](list)
    for condition, result in choices:
        conditions[result.method, result.reason].append(f"({show_condition(condition)})")
    sentences = []
    for (method, reason), labels in conditions.items():
        where = f" for {listed(labels, _MOST_CONDITIONS_NAMED)}" if len(conditions) > 1 else ""
        sentences.append(f"Method{where}: {method}, as {reason}.")
    return " ".join(sentences)


def _rate_of(result: MethodResult, transition: StatePair, questions: Questions) -> Interval:
    if len(questions.states) > 2:
        return result.get("rate", **transition_fields(questions.states, transition))
    return result.get(f"{event_name(questions.states, transition)}_rate")


def _is_sparse(
    counts: CountedRates, panel: Mapping[StatePair, Interval], expects_unseen: bool
) -> bool:
    """Whether a rate that was seen has no upper limit, or counts cannot tell what happened."""
    episodes = counts.episodes
    if episodes.exact.all():
        return False
    seen = [transition for transition, rate in counts.rates.items() if rate.is_positive]
    # Sojourns with a memory show that the inspections are no independent draws.
    if expects_unseen and not all(panel[t].high < math.inf for t in seen):
        return True
    jumps = sum(rate.events for rate in counts.rates.values())
    skips_states = jumps - episodes.onset.sum() > (1 + MOST_MISSED) * episodes.ended.sum()
    has_short_runs = episodes.steps.sum() < _FEWEST_STEPS_IN_A_RUN * len(np.unique(episodes.run))
    misses_some = any(counts.rates[t].per_s < (1 - MOST_MISSED) * panel[t].value for t in seen)
    return bool(skips_states or (has_short_runs and misses_some))


def _objection_at_run_edges(evidence: Evidence, questions: Questions) -> str | None:
    """Why a fit of the steps would miss failures, however sparse they are; or None."""
    if questions.encounters:
        return "an object may be missed as it comes into view"
    if evidence.episodes.onset.any():
        return "observation begins during outages more often than by chance"
    return None


def _objection_to_constant_rates(
    assumptions: Assumptions,
    results: Sequence[MethodResult],
    evidence: Evidence,
    states: Sequence[str],
) -> str | None:
    """What speaks against constant rates, as a clause; None if nothing does."""
    if with_memory := assumptions.states_with_memory():
        names = " and the ".join(states[state] for state in with_memory)
        return f"the lengths of the {names} sequences are not exponential"
    if assumptions.sojourns_depend():
        return "the lengths of neighbouring sequences depend on each other"
    # The other methods raise their caveats too easily to give up the sojourns that panel finds.
    raised = [] if misses_sojourns(evidence.episodes) else [c for r in results for c in r.caveats]
    if "not_exponential" in raised:
        return "the lengths of the sequences are not exponential"
    return _BLOCKS_DIFFER if "runs_differ" in raised or assumptions.blocks_differ() else None


def _reason_for_constant_rates(constant: MethodResult, evidence: Evidence) -> str:
    is_tested = evidence.episodes.ended.sum() >= 2 * FEWEST_OUTAGES
    support = "is consistent with" if is_tested else "has too few failures to contradict"
    return f"the log {support} constant rates, and {_ADVANTAGE[constant.method]}"
