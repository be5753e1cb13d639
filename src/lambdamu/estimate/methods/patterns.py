"""Patterns in a log of two states that make its rates mean something else than they seem to."""

from lambdamu.core.labels import FAILED, TWO_STATES
from lambdamu.estimate.fitting.memorylessness import memoryless_p
from lambdamu.estimate.methods.comparison import SIGNIFICANT_P
from lambdamu.estimate.methods.result import FEW_EVENTS, MethodResult
from lambdamu.estimate.sequences.evidence import Evidence, Pieces
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR
from lambdamu.markov.two_state import markov_unavailability

# The shares of sequences that are one inspection long: from which they dominate, and from which
# they are too many for any constant rate that the inspections could tell.
_MOSTLY_FLIPS, _NEARLY_ALL_FLIPS = 0.5, 0.9
# A flip interrupts a state that otherwise lasts at least so many steps.
_FEWEST_STEPS_AROUND = 5
# Conditions change fast if this share of the stays in a failed state meets a change.
_MOST_CROSSING = 0.1


def single_frame_flips(pieces: Pieces) -> dict[str, str]:
    """The caveat for a log in which most changes are undone by the next inspection."""
    for change in CHANGES:
        own, around = pieces.in_state(change.target), pieces.in_state(change.origin)
        whole = own.take(own.ended & ~own.exact)
        if len(whole) < FEW_EVENTS or not len(around):
            continue
        if around.inspections.mean() < _FEWEST_STEPS_AROUND:
            continue
        share = ((whole.inspections + whole.earlier) == 1).mean()
        is_too_many = share > _NEARLY_ALL_FLIPS or memoryless_p(own) < SIGNIFICANT_P
        if share > _MOSTLY_FLIPS and is_too_many:
            return {
                "single_frame_flips": f"Most {TWO_STATES[change.target]} sequences are one "
                "inspection long, and the rates mostly count these. If they are wrong verdicts, "
                "use --misjudged estimate. If they are real but too short to matter, use "
                "--min-failure and --min-recovery, or --longer-than."
            }
    return {}


def conditions_change_fast(evidence: Evidence, best: MethodResult) -> dict[str, str]:
    """The caveat for outages that begin under one condition and end under another."""
    pieces, failed = evidence.pieces, evidence.pieces.in_state(FAILED)
    crossing = int(((failed.earlier > 0) | (failed.target == FAILED)).sum())
    if crossing < max(_MOST_CROSSING * len(failed), 2) or not pieces.held_s.any():
        return {}
    share = failed.held_s.sum() / pieces.held_s.sum()
    lasting = float(
        markov_unavailability(best.get(FAILURE.rate).value, best.get(REPAIR.rate).value)
    )
    settled = f", while λ/(λ+μ) is {lasting:.3g}" if lasting >= 0 else ""
    return {
        "conditions_change_fast": "The condition changes about as fast as outages end, so they "
        f"carry over from one into another. The observed share of time failed is {share:.3g}"
        f"{settled}; that ratio is the share if the condition lasted. The limits of the "
        "unavailability hold both. Group by slower conditions, or make the condition a component "
        "of the model."
    }
