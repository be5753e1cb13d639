"""How long, and how often, to inspect."""

import math

import numpy as np
from scipy import optimize, special

# The recommended step needs this much more time than watching without a break.
EXTRA_TIME = 1.1


def demonstration_s(target_per_s: float, confidence: float, failures: int) -> float:
    """The operating time that puts the one-sided upper bound at the target, after `failures`."""
    return float(special.gammaincinv(failures + 1, confidence)) / target_per_s


def variance_time_s(failure_per_s: float, repair_per_s: float, step_s: float) -> float:
    """The larger variance of log λ and log μ under the panel likelihood, times the duration."""
    speed = failure_per_s + repair_per_s
    if speed * step_s > 300:
        return math.inf
    shares, mixed = np.array([failure_per_s, repair_per_s]) / speed, -math.expm1(-speed * step_s)
    # The shares of steps that fail and that recover are binomial; the rest is the delta method.
    variances = shares * mixed * (1 - shares * mixed) / shares[::-1] * step_s
    common = math.exp(speed * step_s) / (speed * step_s) - 1 / mixed
    return float(((np.diag(1 / (shares * mixed)) + common) ** 2 @ variances).max())


def longest_good_step_s(failure_per_s: float, repair_per_s: float) -> float:
    """The step at which inspecting costs `EXTRA_TIME`."""
    cycle_s, speed = 1 / failure_per_s + 1 / repair_per_s, failure_per_s + repair_per_s
    mixing = optimize.brentq(
        lambda x: variance_time_s(failure_per_s, repair_per_s, x / speed) / cycle_s - EXTRA_TIME,
        1e-4,
        5,
    )
    return float(mixing) / speed


def duration_s(
    failure_per_s: float, repair_per_s: float, step_s: float, precision: float, confidence: float
) -> float:
    """The time after which the limits of both rates lie within a factor 1 + `precision`."""
    error = math.log1p(precision) / float(special.ndtri((1 + confidence) / 2))
    return variance_time_s(failure_per_s, repair_per_s, step_s) / error**2
