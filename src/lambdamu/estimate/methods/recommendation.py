"""Which method's estimates to use, and why.

Constant rates are recommended where the log supports them, or is so sparse that counts say little.
Otherwise renewal is. A log can be too short to tell; its limits are then marked as unproven.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lambdamu.core.errors import listed
from lambdamu.core.results import Condition, Interval, show_condition
from lambdamu.estimate.methods.assumptions import FEWEST_STAYS, Assumptions, misses_stays
from lambdamu.estimate.methods.constant_rates import constant_method
from lambdamu.estimate.methods.multistate.transitions import event_name, transition_fields
from lambdamu.estimate.methods.renewal.rates import Counts, renewal
from lambdamu.estimate.methods.result import (
    CHANGES,
    MOST_MISSED,
    MethodResult,
    Questions,
    StatePair,
)
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.ingest.columns.states import OPERATIONAL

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
_TOO_SHORT = {
    "low": f"The log is too short to show how long outages can last: it has fewer than "
    f"{FEWEST_STAYS}, a few of them hold most of the failed time, or its runs end before they do. "
    "The limits of μ, the MTTR and the unavailability may be too favourable, and meet no "
    "requirement.",
    "high": "The failures come in too few bursts to show how frequent they can be. The limits of λ "
    "and of what follows from it may be too favourable, and meet no requirement.",
}
_NAME_THE_ASSUMPTION = "Record longer, or name the method whose assumption you accept."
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
    counted = renewal(counts, rates if is_sparse or expects_unseen else {})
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

    if objection:
        reason = f"{objection}, and renewal needs no constant rates; it counts what the log shows"
        best = replace(counted, reason=reason, caveats=_caveats_of_renewal(constant, is_sparse))
    else:
        support = _SUPPORTED if evidence.pieces.ended.sum() >= 2 * FEWEST_STAYS else _UNTESTED
        reason = f"{support} constant rates, and {_ADVANTAGE[constant.method]}"
        best = replace(constant, reason=_TOO_SPARSE if is_sparse else reason)
    # Sparse inspections are nearly independent draws, and have no tail to show.
    best = as_default(best, counts, {} if is_sparse else assumptions.unproven_limits())
    before, after = results[:position], results[position + 1 :]
    if objection:
        others = [_without_sparse_caveats(result) for result in (*before, constant)]
        return [*others, best, *after]
    return [*before, best, counted, *after]


def as_default(
    result: MethodResult, counts: Counts, unproven: Mapping[StatePair, str]
) -> MethodResult:
    """`result`, with what a model must know of the log before it relies on the fit unasked."""
    if result.fit is None:
        return result
    names, pieces = counts.questions.states, counts.pieces
    longest_s = {
        event_name(names, (origin, target)): float(pieces.in_state(origin).held_s.max(initial=0))
        for origin, target in counts.rates
        if origin != OPERATIONAL
    }
    limits = {f"{event_name(names, t)}_rate": side for t, side in unproven.items()}
    result = replace(result, fit=replace(result.fit, longest_s=longest_s, unproven=limits or None))
    messages = [message for side, message in _TOO_SHORT.items() if side in limits.values()]
    caveat = {"too_short_for_tail": " ".join([*messages, _NAME_THE_ASSUMPTION])}
    return result.with_caveats(caveat) if messages else result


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
    skips_states = jumps > (1 + MOST_MISSED) * changes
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


def _without_sparse_caveats(result: MethodResult) -> MethodResult:
    """They rest on constant rates, which the log contradicts."""
    dropped = ("counting_too_low", "inspections_too_sparse")
    return replace(result, caveats={c: m for c, m in result.caveats.items() if c not in dropped})
