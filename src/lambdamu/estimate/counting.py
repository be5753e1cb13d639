"""What was observed, and the estimates of Häring et al. that count it."""

import math
from collections.abc import Sequence

import numpy as np

from lambdamu.core.results import Interval
from lambdamu.estimate.evidence import Evidence, Pieces
from lambdamu.estimate.exponential import poisson_rate
from lambdamu.estimate.findings import Findings, Found, independent_rates
from lambdamu.ingest.states import FAILED, OPERATIONAL


def observed(evidence: Evidence, two_states: bool) -> Findings:
    """Plain counts and times. A log with exact times has no inspections to count."""
    pieces, time_s = evidence.pieces, evidence.steps.time_s()
    failed = pieces.take(pieces.state == FAILED)
    found = [
        Found("runs", Interval(len(np.unique(pieces.run)))),
        Found("inspections", Interval(_inspections(pieces, pieces))),
        Found("failed_inspections", Interval(_inspections(failed, pieces))),
        Found("failure_sequences", Interval(_sequences(failed))),
        Found("observed_time", Interval(time_s), 1),
        Found("failed_fraction", Interval(_per(evidence.steps.time_s(FAILED), time_s))),
    ]
    return Findings("observed", [f for f in found if two_states or "fail" not in f.quantity])


def counting_rates(evidence: Evidence, restart_after: Sequence[int]) -> Findings:
    """The six definitions of the paper's Table 4, each a count over the observed time."""
    pieces, time_s = evidence.pieces, evidence.steps.time_s()
    failed = pieces.take(pieces.state == FAILED)
    first, last = failed.earlier, failed.earlier + failed.inspections
    sampled = math.nan if pieces.exact.any() else 1
    counts = {
        "probability_per_time": _per(evidence.steps.time_s(FAILED), time_s),
        "observations": _inspections(failed, pieces),
        "sequences": _sequences(failed),
        **{
            f"restart_after_{n}": sampled * int((-first // n - -last // n).sum())
            for n in restart_after
        },
        "full_pairs": sampled * int((last // 2 - first // 2).sum()),
    }
    return Findings(
        "counting", [Found(n, Interval(_per(c, time_s)), -1) for n, c in counts.items()]
    )


def mean_times(evidence: Evidence, confidence: float) -> Findings:
    """Equations 6, 7 and 9: the mean length of all sequences, the cut ones too."""
    rates = []
    for state in (OPERATIONAL, FAILED):
        own = evidence.pieces.take(evidence.pieces.state == state)
        # A sequence that was never seen to end is no failure or repair, however it was cut.
        if evidence.steps.moves(state):
            ended = max(_sequences(own), 1)
            rates.append(poisson_rate(ended, float(own.extended_s.sum()), confidence))
        else:
            rates.append(poisson_rate(0, evidence.steps.time_s(state), confidence))
    return independent_rates("mean_times", rates)


def _inspections(which: Pieces, pieces: Pieces) -> float:
    return math.nan if pieces.exact.any() else int(which.inspections.sum())


def _sequences(pieces: Pieces) -> int:
    return int(np.count_nonzero(pieces.earlier == 0))


def _per(amount: float, time_s: float) -> float:
    return amount / time_s if time_s else math.nan
