"""What was observed. A step counts for the state at its start, and gaps are left out."""

import math

import numpy as np

from lambdamu.core.labels import FAILED
from lambdamu.core.results import Interval
from lambdamu.core.units import TIME
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence, Pieces


def observed_in_two_states(evidence: Evidence, _: Questions) -> list[MethodResult]:
    """Runs, inspections and time, and how much of it was failed."""
    pieces, time_s = evidence.pieces, evidence.steps.time_s()
    estimates = [
        Estimate("runs", Interval(len(np.unique(pieces.run)))),
        Estimate("inspections", Interval(inspections_in(pieces))),
        Estimate("failed_inspections", Interval(inspections_in(pieces, FAILED))),
        Estimate("failure_sequences", Interval(pieces.in_state(FAILED).sequences())),
        Estimate("observed_time", Interval(time_s), TIME),
        Estimate("failed_fraction", Interval(per_time(evidence.steps.time_s(FAILED), time_s))),
    ]
    return [MethodResult("observed", estimates)]


def observed_in_many_states(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """Runs, inspections and time, and the time in each state."""
    estimates = [
        Estimate("runs", Interval(len(np.unique(evidence.pieces.run)))),
        Estimate("inspections", Interval(inspections_in(evidence.pieces))),
        Estimate("observed_time", Interval(evidence.steps.time_s()), TIME),
    ]
    estimates += [
        Estimate("observed_time", Interval(evidence.steps.time_s(state)), TIME, {"state": name})
        for state, name in enumerate(questions.states)
    ]
    return [MethodResult("observed", estimates)]


def inspections_in(pieces: Pieces, state: int | None = None) -> float:
    """The inspections that found `state`, or all. A log with exact times has none to count."""
    if pieces.exact.any():
        return math.nan
    return int((pieces if state is None else pieces.in_state(state)).inspections.sum())


def per_time(amount: float, time_s: float) -> float:
    """`amount` for each second; NaN without any time."""
    return amount / time_s if time_s else math.nan
