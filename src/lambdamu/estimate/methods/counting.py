"""Failures counted per time, in the six ways of Häring et al., Table 4.

A sequence of k failed inspections counts as k `observations`, 1 of the `sequences`, ⌈k/n⌉ for
`restart_after_n` and ⌊k/2⌋ `full_pairs`. `probability_per_time` counts the failed share of time.
Each count is divided by the observed time. Assumes that no failure falls between two inspections.

Source: Häring et al., Failure And Repair Rates For Lane Detection For Safety Assessment Of
Autonomous Driving From CARLA Simulation.
"""

import math
from collections.abc import Callable
from functools import partial

from lambdamu.core.arrays import Ints
from lambdamu.core.labels import FAILED
from lambdamu.core.results import Interval
from lambdamu.core.units import RATE
from lambdamu.estimate.methods.observed import inspections_in, per_time
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence


def counting(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """Each count over the observed time."""
    pieces, time_s = evidence.pieces, evidence.steps.time_s()
    failed = pieces.in_state(FAILED)
    # Where the condition changes within a sequence, each piece adds what it adds to the whole.
    k_before, k_after = failed.earlier, failed.earlier + failed.inspections

    def added(count_of: Callable[[Ints], Ints]) -> float:
        return (
            math.nan if pieces.exact.any() else int((count_of(k_after) - count_of(k_before)).sum())
        )

    counts = {
        "probability_per_time": per_time(evidence.steps.time_s(FAILED), time_s),
        "observations": inspections_in(pieces, FAILED),
        "sequences": failed.sequences(),
        **{f"restart_after_{n}": added(partial(_ceiling, n=n)) for n in questions.restart_after},
        "full_pairs": added(lambda k: k // 2),
    }
    estimates = [Estimate(name, Interval(per_time(n, time_s)), RATE) for name, n in counts.items()]
    return [MethodResult("counting", estimates)]


def _ceiling(k: Ints, n: int) -> Ints:
    """⌈k/n⌉ in whole numbers."""
    return -(-k // n)
