"""The unavailability U of a repairable unit with one operational and one failed state.

    in the long run:                        U = λ/(λ + μ) = MTTR/(MTTF + MTTR)
    at time t after an operational start:   U(t) = U · (1 − exp(−(λ + μ)t))

λ = 1/MTTF is the failure rate, and μ = 1/MTTR the repair rate. The first formula holds for any
alternating renewal process; the second assumes constant rates.

Source, for constant rates: Häring et al., Failure And Repair Rates For Lane Detection For Safety
Assessment Of Autonomous Driving From CARLA Simulation.
"""

import numpy as np
from numpy.typing import ArrayLike

from lambdamu.core.arrays import Floats


def markov_unavailability(failure_per_s: ArrayLike, repair_per_s: ArrayLike) -> Floats:
    """Long-run share of time failed, λ/(λ + μ); NaN where both are 0 or both infinite."""
    with np.errstate(all="ignore"):
        return np.asarray(1 / (1 + np.divide(repair_per_s, failure_per_s)))


def markov_unavailability_at(
    failure_per_s: ArrayLike, repair_per_s: ArrayLike, time_s: float
) -> Floats:
    """Probability of being failed at `time_s` after an operational start (Häring et al., eq. 8)."""
    with np.errstate(all="ignore"):
        # 1 - exp(-x) loses its digits when failures are rare.
        share_of_long_run = -np.expm1(-np.add(failure_per_s, repair_per_s) * time_s)
        probability = markov_unavailability(failure_per_s, repair_per_s) * share_of_long_run
    return np.where(np.equal(failure_per_s, 0) | (time_s == 0), 0.0, probability)
