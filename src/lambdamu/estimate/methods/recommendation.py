"""Which method's estimates to use, and why."""

from collections.abc import Sequence

from lambdamu.estimate.sequences.evidence import Evidence

_REASONS = {
    "panel": "panel, as it allows for failures and repairs that fall between inspections",
    "exponential": "exponential, as the times are exact and nothing falls between inspections",
}


def recommended_method(evidence: Evidence) -> str:
    """With exact times nothing is missed, and the panel likelihood is the exponential one."""
    return "exponential" if evidence.pieces.exact.all() else "panel"


def explain_recommendation(evidence: Sequence[Evidence]) -> str:
    """A sentence on the methods that are recommended for any of the conditions."""
    methods = dict.fromkeys(map(recommended_method, evidence))
    return f"Method: {'; '.join(_REASONS[method] for method in methods)}."
