"""The method exponential: a constant rate λ of leaving a state, from the changes that were seen.

With the time T spent without a change, n changes at exact times, and further changes somewhere
within steps of length Δᵢ, the log-likelihood is

    ℓ(λ) = n·ln λ − λT + ∑ᵢ ln(1 − exp(−λΔᵢ)).

The confidence limits are from this likelihood, as in `fitting/confidence_limits`. With exact times
alone they are Garwood's, unless they are inflated for runs that differ.

Assumes exponential sojourn times, and at most one change in a step. Without memory a sojourn's age
does not matter, so every step counts, the first of a run too.
"""

import math
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import find_root
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.estimate.fitting.confidence_limits import (
    DOWNWARDS,
    UPWARDS,
    garwood_drops,
    garwood_margins,
    profile_limit,
)
from lambdamu.estimate.sequences.steps import Steps

# At so many changes in the shortest step, the likelihood has reached its limit for λ → ∞.
_SATURATED = 50
_FIRST_BRACKET, _TOLERANCE = 1e-3, 1e-13


@dataclass(frozen=True)
class ExponentialLikelihood:
    """ℓ as a function of ln λ. The fields are T, n, the lengths Δᵢ, and how often each occurs."""

    exposure_s: float
    exact_events: int
    lengths_s: Floats
    counts: Floats

    def __call__(self, log_rate: float) -> float:
        rate = math.exp(log_rate)
        within_steps = float(self.counts @ np.log(-np.expm1(-rate * self.lengths_s)))
        return within_steps + self.exact_events * log_rate - rate * self.exposure_s

    def estimate(self, confidence: float, inflation: float = 1.0) -> Interval:
        """λ with its confidence limits. `inflation` is a factor on its variance."""
        events = self.exact_events + round(float(self.counts.sum()))
        drops = garwood_drops(events, confidence).inflated(inflation)
        if events == 0 and self.exposure_s == 0:
            return NO_INFORMATION
        if events == 0:
            return Interval(0.0, 0.0, drops.high / self.exposure_s)
        if self.exposure_s == 0 and self.exact_events:
            return Interval(math.inf, 0, math.inf)
        if self.exposure_s == 0:
            # Every step saw a change, so ℓ rises to 0 and there is only a lower limit.
            saturated = math.log(_SATURATED / self.lengths_s.min())
            log_low = profile_limit(self, saturated, DOWNWARDS, -drops.low)
            return Interval(math.inf, math.exp(log_low), math.inf)
        rate = events / self.exposure_s
        if len(self.counts):
            rate = math.exp(self._root_of_score(near=math.log(rate)))
        elif inflation == 1:
            return garwood_margins(events, confidence).around(rate)
        log_rate, error = math.log(rate), 1 / math.sqrt(events)
        log_low = profile_limit(self, log_rate, DOWNWARDS, self(log_rate) - drops.low, error)
        log_high = profile_limit(self, log_rate, UPWARDS, self(log_rate) - drops.high, error)
        return Interval(rate, math.exp(log_low), math.exp(log_high))

    def _score(self, log_rate: float) -> float:
        """dℓ / d ln λ."""
        x = math.exp(log_rate) * self.lengths_s
        within_steps = float(self.counts @ (x * np.exp(-x) / -np.expm1(-x)))
        return within_steps + self.exact_events - math.exp(log_rate) * self.exposure_s

    def _root_of_score(self, near: float) -> float:
        width = _FIRST_BRACKET
        while self._score(near - width) < 0 or self._score(near + width) > 0:
            width *= 4
        return find_root(self._score, near - width, near + width, _TOLERANCE)


def poisson_rate(events: int, exposure_s: float, confidence: float) -> Interval:
    """The rate of `events` in `exposure_s`, with Garwood's exact limits."""
    return ExponentialLikelihood(exposure_s, events, np.zeros(0), np.zeros(0)).estimate(confidence)


def exponential_rate(
    steps: Steps, state: int, confidence: float, inflation: float = 1.0
) -> Interval:
    """The rate out of `state`. `inflation` is a factor on its variance."""
    from_state = steps.take(steps.origin == state)
    changed = from_state.target != state
    changed_within = from_state.take(changed & ~from_state.exact)
    likelihood = ExponentialLikelihood(
        exposure_s=from_state.take(~changed | from_state.exact).time_s(),
        exact_events=from_state.take(from_state.exact).moves(state),
        lengths_s=changed_within.length_s,
        counts=changed_within.count,
    )
    return likelihood.estimate(confidence, inflation)
