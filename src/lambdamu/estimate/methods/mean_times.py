"""Rates as the inverses of the mean lengths of sequences (Häring et al., equations 6, 7 and 9).

    λ = operational sequences / their total length,   μ likewise for the failed ones.

Sequences that are cut count as whole ones, and each inspection as one step. Assumes that no
sequence falls between two inspections. The limits are those of a Poisson count.
"""

from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Interval
from lambdamu.estimate.methods.derived_quantities import (
    independent_rates_result,
)
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence


def mean_times(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The estimates of the paper, for comparing with it."""
    failure = _rate_out_of(OPERATIONAL, evidence, questions.confidence)
    repair = _rate_out_of(FAILED, evidence, questions.confidence)
    return [independent_rates_result("mean_times", failure, repair)]


def _rate_out_of(state: int, evidence: Evidence, confidence: float) -> Interval:
    # A sequence that was never seen to end is no failure or repair, however it was cut.
    if not evidence.steps.moves(state):
        return poisson_rate(0, evidence.steps.time_s(state), confidence)
    pieces = evidence.pieces.in_state(state)
    return poisson_rate(max(pieces.sequences(), 1), float(pieces.extended_s.sum()), confidence)
