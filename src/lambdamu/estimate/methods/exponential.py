"""A constant rate λ of leaving a state, from the changes that were seen.

With the time T spent without a change, n changes at exact times, and changes somewhere within
steps of length Δᵢ,

    ℓ(λ) = n·ln λ − λT + ∑ᵢ ln(1 − exp(−λΔᵢ)).

Assumes exponential sojourns, and at most one change in a step. Without memory a sojourn's age does
not matter, so every step counts, the first of a run too. The limits are from the profile
likelihood; with exact times alone they are Garwood's, unless inflated for runs that differ.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.estimate.fitting.profile_limits import (
    DOWNWARDS,
    UPWARDS,
    garwood_drops,
    profile_limit,
)
from lambdamu.estimate.sequences.steps import Steps

# At so many changes in the shortest step, the likelihood has reached its limit for λ → ∞.
_SATURATED = 50
_FIRST_BRACKET, _TOLERANCE = 1e-3, 1e-13


@dataclass(frozen=True)
class _Likelihood:
    """T, n, and the lengths Δᵢ with how often each occurs."""

    exposure_s: float
    exact_events: int
    lengths_s: Floats
    counts: Floats

    @property
    def events(self) -> int:
        return self.exact_events + round(float(self.counts.sum()))

    def __call__(self, log_rate: float) -> float:
        rate = math.exp(log_rate)
        within_steps = float(self.counts @ np.log(-np.expm1(-rate * self.lengths_s)))
        return within_steps + self.exact_events * log_rate - rate * self.exposure_s

    def score(self, log_rate: float) -> float:
        """dℓ / d ln λ."""
        x = math.exp(log_rate) * self.lengths_s
        within_steps = float(self.counts @ (x * np.exp(-x) / -np.expm1(-x)))
        return within_steps + self.exact_events - math.exp(log_rate) * self.exposure_s

    def root_of_score(self, near: float) -> float:
        width = _FIRST_BRACKET
        while self.score(near - width) < 0 or self.score(near + width) > 0:
            width *= 4
        return float(scipy.optimize.brentq(self.score, near - width, near + width, xtol=_TOLERANCE))


def poisson_rate(events: int, exposure_s: float, confidence: float) -> Interval:
    """`events` in `exposure_s`, with exact limits."""
    return constant_rate(exposure_s, events, np.zeros(0), np.zeros(0), confidence)


def constant_rate(
    exposure_s: float, exact_events: int, lengths_s: Floats, counts: Floats, confidence: float
) -> Interval:
    """From T, n, and the lengths Δᵢ with how often each occurs."""
    return _estimate(_Likelihood(exposure_s, exact_events, lengths_s, counts), confidence)


def exponential_rate(
    steps: Steps, state: int, confidence: float, inflation: float = 1.0
) -> Interval:
    """The rate out of `state`. `inflation` is a factor on its variance."""
    own = steps.take(steps.origin == state)
    moved = own.target != state
    within = own.take(moved & ~own.exact)
    likelihood = _Likelihood(
        exposure_s=own.take(~moved | own.exact).time_s(),
        exact_events=own.take(own.exact).moves(state),
        lengths_s=within.length_s,
        counts=within.count,
    )
    return _estimate(likelihood, confidence, inflation)


def _estimate(likelihood: _Likelihood, confidence: float, inflation: float = 1.0) -> Interval:
    events, exposure_s = likelihood.events, likelihood.exposure_s
    low_drop, high_drop = (inflation * drop for drop in garwood_drops(events, confidence))
    if events == 0:
        return Interval(0.0, 0.0, high_drop / exposure_s) if exposure_s else NO_INFORMATION
    if exposure_s == 0 and likelihood.exact_events:
        return Interval(math.inf, 0, math.inf)
    if exposure_s == 0:
        # Every step saw a change, so ℓ rises to 0 and there is only a lower limit.
        saturated = math.log(_SATURATED / likelihood.lengths_s.min())
        log_low = profile_limit(likelihood, saturated, DOWNWARDS, -low_drop)
        return Interval(math.inf, math.exp(log_low), math.inf)
    rate, log_rate = events / exposure_s, math.log(events / exposure_s)
    if len(likelihood.counts):
        log_rate = likelihood.root_of_score(near=log_rate)
        rate = math.exp(log_rate)
    peak = likelihood(log_rate)
    log_low = profile_limit(likelihood, log_rate, DOWNWARDS, peak - low_drop)
    log_high = profile_limit(likelihood, log_rate, UPWARDS, peak - high_drop)
    return Interval(rate, math.exp(log_low), math.exp(log_high))
