"""A constant rate of leaving a state, from the changes that the inspections saw."""

import math

import numpy as np
from scipy import optimize

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval
from lambdamu.estimate.evidence import Steps
from lambdamu.estimate.lifetimes import lifelines_fit
from lambdamu.estimate.likelihood import drops, limit


def poisson_rate(events: int, exposure_s: float, confidence: float) -> Interval:
    """`events` in `exposure_s`, with exact limits."""
    return _rate(exposure_s, events, np.zeros(0), np.zeros(0), confidence, 1.0, None)


def exponential_rate(steps: Steps, state: int, confidence: float, widen: float = 1.0) -> Interval:
    """The rate out of `state`. A change counts as somewhere within its step.

    Without memory a sojourn's age does not matter, so every step counts, the first of a run too.
    """
    own = steps.take(steps.origin == state)
    moved = own.target != state
    within = own.take(moved & ~own.exact)
    exposure_s = own.take(~moved | own.exact).time_s()
    exact_events = own.take(own.exact).moves(state)
    start = None
    if exposure_s > 0 and len(within) and not exact_events:
        scale_s = (exposure_s + within.time_s() / 2) / within.count.sum()
        # The time without a change goes in as many short censored times, which lifelines can hold.
        shortest_s = np.append(np.zeros(len(within)), scale_s)
        longest_s = np.append(within.length_s, np.inf)
        count = np.append(within.count, exposure_s / scale_s)
        start = -lifelines_fit("exponential", shortest_s, longest_s, 0 * count, count, scale_s)[0]
    return _rate(exposure_s, exact_events, within.length_s, within.count, confidence, widen, start)


def _rate(
    exposure_s: float,
    exact_events: int,
    lengths_s: Floats,
    counts: Floats,
    confidence: float,
    widen: float,
    log_start: float | None,
) -> Interval:
    events = exact_events + round(float(counts.sum()))
    low_drop, high_drop = (widen * drop for drop in drops(events, confidence))
    if events == 0:
        return (
            Interval(0.0, 0.0, high_drop / exposure_s)
            if exposure_s
            else Interval(math.nan, 0, math.inf)
        )

    def log_likelihood(log_rate: float) -> float:
        rate = math.exp(log_rate)
        within = float(counts @ np.log(-np.expm1(-rate * lengths_s)))
        return within + exact_events * log_rate - rate * exposure_s

    def score(log_rate: float) -> float:
        x = math.exp(log_rate) * lengths_s
        within = float(counts @ (x * np.exp(-x) / -np.expm1(-x)))
        return within + exact_events - math.exp(log_rate) * exposure_s

    if exposure_s == 0 and exact_events:
        return Interval(math.inf, 0, math.inf)
    if exposure_s == 0:
        low = limit(log_likelihood, math.log(50 / lengths_s.min()), -1, -low_drop)
        return Interval(math.inf, math.exp(low), math.inf)
    best = math.log(events / exposure_s) if log_start is None else log_start
    if len(counts):
        width = 1e-3
        while score(best - width) < 0 or score(best + width) > 0:
            width *= 4
        best = optimize.brentq(score, best - width, best + width, xtol=1e-13)
    peak = log_likelihood(best)
    low, high = (
        limit(log_likelihood, best, d, peak - drop) for d, drop in ((-1, low_drop), (1, high_drop))
    )
    return Interval(
        math.exp(best) if len(counts) else events / exposure_s, math.exp(low), math.exp(high)
    )
