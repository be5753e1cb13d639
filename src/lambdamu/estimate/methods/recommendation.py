"""Which method's estimates to use, and why.

Constant rates are recommended where the log supports them, or is so sparse that counts say little.
Otherwise renewal is, adjusted for the stays between inspections if these are many. A log can be too
short to tell; its limits are then put in doubt.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lambdamu.core.errors import listed
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Condition, Interval, show_condition
from lambdamu.estimate.methods.assumptions import (
    DECISIVE_P,
    Assumptions,
    misses_stays,
    runs_really_differ,
)
from lambdamu.estimate.methods.constant_rates import constant_method
from lambdamu.estimate.methods.multistate.transitions import event_name, transition_fields
from lambdamu.estimate.methods.renewal.rates import NONE_UNSEEN, RENEWAL_ADJUSTED, Counts, renewal
from lambdamu.estimate.methods.renewal.unseen import unseen_factor
from lambdamu.estimate.methods.result import MOST_MISSED, MethodResult, Questions
from lambdamu.estimate.methods.safeguards.refutation import with_refutations
from lambdamu.estimate.methods.safeguards.short_logs import FEWEST_STAYS, with_doubts
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.fits.names import CHANGES, StatePair

_SUPPORTED, _UNTESTED = "the log is consistent with", "the log has too few failures to contradict"
_ADVANTAGE = {
    "panel": "panel allows for failures and repairs that fall between inspections",
    "exponential": "its times are exact",
}
_TOO_SPARSE = (
    "the inspections are so sparse that only panel, which assumes constant rates, allows for the "
    "failures and repairs that fall between inspections"
)
_STRETCHES_DIFFER = "parts of the log differ by more than chance"
# Runs with fewer steps than this are snapshots rather than histories.
_FEWEST_STEPS_IN_A_RUN = 10
_NO_UPPER_LIMIT = (
    "The inspections are too sparse to bound the rates from above: the state may change any number "
    "of times between two of them. The unavailability stands. Inspect more often."
)
_COUNTS = "renewal needs no constant rates; it counts what the log shows"
_ADJUSTS = (
    f"over {MOST_MISSED:.0%} of the short sequences fall between inspections, which "
    "renewal_adjusted adds to what the log shows"
)
_MOST_CONDITIONS_NAMED = 4


def with_recommendation(
    results: Sequence[MethodResult], evidence: Evidence, questions: Questions
) -> list[MethodResult]:
    """`results` with that of renewal after the constant rates, and a reason on one of the two."""
    position = [result.method for result in results].index(constant_method(evidence))
    constant, counts = results[position], Counts(evidence.pieces, questions)
    assumptions = Assumptions(evidence, counts)
    rates = {t: _rate_of(constant, t, questions) for t in counts.rates}
    expects_unseen = assumptions.expects_unseen_stays()
    is_sparse = _is_sparse(counts, rates, expects_unseen)
    unseen = NONE_UNSEEN
    if len(questions.states) == 2 and not is_sparse:
        unseen = unseen_factor(assumptions.shortest_stays, questions.confidence, DECISIVE_P)
    is_adjusted = unseen.low > 1 / (1 - MOST_MISSED)
    panel = rates if is_sparse or expects_unseen else {}
    # The limits of panel hold the unseen stays; so do those of renewal_adjusted, if it is given.
    in_limits = NONE_UNSEEN if panel or is_adjusted else unseen._replace(value=1.0)
    counted = renewal(counts, panel, in_limits)
    if is_sparse:
        # Without finite rates counts lose nothing, and panel allows only for runs that differ.
        is_open = any(math.isinf(rate.high) for rate in rates.values())
        may_differ = (
            is_open and len(questions.states) == 2 and "runs_differ" not in constant.caveats
        )
        objection = _STRETCHES_DIFFER if may_differ and assumptions.stretches_differ() else ""
    else:
        # The other methods' caveats are raised too easily to give up the stays that panel finds.
        raised = [] if misses_stays(evidence.pieces) else [c for r in results for c in r.caveats]
        objection = _objection(assumptions, raised, questions)
        if evidence.pieces.onset.any():
            objection = "observation begins during outages more often than by chance"
    if objection:
        adjusted = is_adjusted and renewal(counts, panel, unseen, RENEWAL_ADJUSTED)
        best = replace(
            adjusted or counted,
            reason=f"{objection}, and {_ADJUSTS if adjusted else _COUNTS}",
            caveats=_caveats_of_renewal(constant, is_sparse),
        )
    else:
        support = _SUPPORTED if evidence.pieces.ended.sum() >= 2 * FEWEST_STAYS else _UNTESTED
        reason = f"{support} constant rates, and {_ADVANTAGE[constant.method]}"
        best = replace(constant, reason=_TOO_SPARSE if is_sparse else reason)
    # Sparse inspections are nearly independent draws, and have no tail to show.
    best = as_default(best, counts, {} if is_sparse else assumptions.doubts())
    before, after = results[:position], results[position + 1 :]
    if not objection:
        return with_refutations([*before, best, counted, *after], counts, assumptions)
    # These caveats rest on constant rates, which the log contradicts.
    dropped = ["inspections_too_sparse", *([] if is_adjusted else ["counting_too_low"])]
    if "runs_differ" in constant.caveats and not runs_really_differ(evidence.pieces):
        dropped.append("runs_differ")
    others = [result.without_caveats(dropped) for result in (*before, constant)]
    others += [counted] * is_adjusted
    return with_refutations([*others, best, *after], counts, assumptions)


def as_default(
    result: MethodResult, counts: Counts, doubts: Mapping[StatePair, Doubt]
) -> MethodResult:
    """`result`, with what a verdict must know of the log before it relies on the fit unasked."""
    names, pieces = counts.questions.states, counts.pieces
    longest_s = {
        event_name(names, (origin, target)): float(pieces.in_state(origin).held_s.max(initial=0))
        for origin, target in counts.rates
        if origin != OPERATIONAL
    }
    events = {
        event_name(names, transition): rate.events for transition, rate in counts.rates.items()
    }
    by_rate = {f"{event_name(names, t)}_rate": doubt for t, doubt in doubts.items()}
    return with_doubts(result.with_fit(longest_s=longest_s, events=events), by_rate)


def explain_recommendation(choices: Sequence[tuple[Condition, MethodResult]]) -> str:
    """A sentence for each reason, from the recommended result of each condition."""
    conditions = defaultdict[tuple[str, str], list[str]](list)
    for condition, result in choices:
        conditions[result.method, result.reason].append(f"({show_condition(condition)})")
    sentences = []
    for (method, reason), own in conditions.items():
        where = f" for {listed(own, _MOST_CONDITIONS_NAMED)}" if len(conditions) > 1 else ""
        sentences.append(f"Method{where}: {method}, as {reason}.")
    return " ".join(sentences)


def _rate_of(result: MethodResult, transition: StatePair, questions: Questions) -> Interval:
    if len(questions.states) > 2:
        return result.get("rate", **transition_fields(questions.states, transition))
    return result.get(next(change.rate for change in CHANGES if change.pair == transition))


def _is_sparse(counts: Counts, panel: Mapping[StatePair, Interval], expects_unseen: bool) -> bool:
    """Whether a rate that was seen has no upper limit, or counts cannot tell what happened."""
    pieces, seen = counts.pieces, [t for t, rate in counts.rates.items() if rate.is_positive]
    if pieces.exact.all():
        return False
    # Stays with a memory show that the inspections are no independent draws.
    if expects_unseen and not all(panel[t].high < math.inf for t in seen):
        return True
    jumps, changes = sum(rate.events for rate in counts.rates.values()), pieces.ended.sum()
    skips_states = jumps - pieces.onset.sum() > (1 + MOST_MISSED) * changes
    has_short_runs = pieces.steps.sum() < _FEWEST_STEPS_IN_A_RUN * len(set(pieces.run.tolist()))
    misses_some = any(counts.rates[t].per_s < (1 - MOST_MISSED) * panel[t].value for t in seen)
    return bool(skips_states or (has_short_runs and misses_some))


def _objection(assumptions: Assumptions, raised: Sequence[str], questions: Questions) -> str:
    """What speaks against constant rates, as a clause; empty if nothing does."""
    if states := assumptions.states_with_memory():
        names = " and the ".join(questions.states[state] for state in states)
        return f"the lengths of the {names} sequences are not exponential"
    if assumptions.sojourns_depend():
        return "the lengths of neighbouring sequences depend on each other"
    if "not_exponential" in raised:
        return "the lengths of the sequences are not exponential"
    return _STRETCHES_DIFFER if "runs_differ" in raised or assumptions.stretches_differ() else ""


def _caveats_of_renewal(constant: MethodResult, is_sparse: bool) -> dict[str, str]:
    """Those on a lack of data already stand with `constant`."""
    is_open = is_sparse and "inspections_too_sparse" in constant.caveats
    return {"inspections_too_sparse": _NO_UPPER_LIMIT} if is_open else {}
