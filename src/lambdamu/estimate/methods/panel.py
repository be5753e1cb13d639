"""The method panel: the rates of a two-state Markov chain that is seen only at inspections.

With the unavailability u = λ/(λ + μ) and the total rate s = λ + μ, over a step of length Δ

    P(failed | operational) = u · (1 − exp(−sΔ)),
    P(operational | failed) = (1 − u) · (1 − exp(−sΔ)).

The likelihood is the product over all steps. A step with exact times gives exp(−λΔ) instead, times
λ if it ends in a failure; and likewise with μ. The parameters are the log odds of u and ln s,
because sparse inspections fix u well and leave s without an upper limit.

λ, μ and u each get profile-likelihood confidence limits, at the `garwood_drops` of the failures and
repairs that were seen. If the likelihood at an infinite s is within that drop, the upper limits of
the rates are open. Where runs differ, the drops are multiplied by the inflation of the variance.

Assumes constant rates, inspection times that do not depend on the state, and that a failure and a
repair were both seen. Source: Kalbfleisch and Lawless, The Analysis of Panel Data Under a Markov
Assumption.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import bisect
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Point, Spread
from lambdamu.estimate.fitting.cluster_variance import variance_inflation
from lambdamu.estimate.fitting.confidence_limits import (
    DOWNWARDS,
    UPWARDS,
    Drops,
    garwood_drops,
    profile_limit,
)
from lambdamu.estimate.fitting.maximum_likelihood import (
    Maximum,
    ScalarMaximum,
    maximise,
    maximise_scalar,
)
from lambdamu.estimate.methods.derived_quantities import rates_result
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR, Change

# Above this probability of a change, its complement has lost too many digits.
_NEARLY_SURE = 0.99
# The range of s: from this over the total time, to this over the shortest step. There every step
# has forgotten its start, so it stands for infinity.
_LEAST_S_TIMES_TIME, _MOST_S_TIMES_STEP = 1e-4, 1e3
_LARGEST_LOG_ODDS, _LOG_ODDS_GRID_STEP = 40.0, 2
_SLOPE_STEP = 1e-4
# Fewer halvings of the range of the log odds do for a point from which Newton's method starts.
_HALVINGS, _ROUGH_HALVINGS = 24, 12
# A finite s must beat an infinite one by more than rounding.
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-9, 1e-13
_NEWTON_MAY_LOSE = 1e-6
# With no variance above this, the profiles peak close to the maximum.
_SHARP_VARIANCE = 0.05
# A lead of this much in ℓ over an infinite s rules that out without a finer search.
_CLEAR_LEAD = 10
# The edge of the joint region is found at so many values of s.
_SECTIONS = 13
# Where runs differ greatly the region is open below; e^-100 of the best total rate stands for 0.
_WIDEST_LOG_RANGE = 100


def step_log_likelihoods(steps: Steps, log_odds: Floats, log_total_rate: Floats) -> Floats:
    """The log-probability of one step of each kind; the last axis is that of `steps`."""
    odds_of_other = np.where(steps.origin == OPERATIONAL, log_odds, -log_odds)
    other_share = expit(odds_of_other)
    s_delta, moved = np.exp(log_total_rate) * steps.length_s, steps.origin != steps.target
    p_change = other_share * -np.expm1(-s_delta)
    with np.errstate(divide="ignore"):
        logs: Floats = np.where(moved, np.log(p_change), np.log1p(-p_change))
        if p_change.max(initial=0) > _NEARLY_SURE:
            p_no_change = expit(-odds_of_other) + other_share * np.exp(-s_delta)
            logs = np.where(~moved & (p_change > 0.5), np.log(p_no_change), logs)
    if steps.exact.any():
        # The rate out of a state is s times the share of the other state.
        log_rate = np.log(other_share) + log_total_rate
        logs = np.where(steps.exact, moved * log_rate - other_share * s_delta, logs)
    return logs


class PanelPeak(NamedTuple):
    """The maximum of ℓ.

    Unless it is `finite`, ℓ rises for ever with s. A peak is sharp if both variances are small, and
    only then has a `standard_error`: the larger one of the two parameters.
    """

    log_odds: float
    log_total_rate: float
    log_likelihood: float
    finite: bool = True
    standard_error: float | None = None

    @classmethod
    def of(cls, maximum: Maximum) -> "PanelPeak":
        """The peak that Newton's method has found."""
        (log_odds, log_total_rate), variance = maximum.at.tolist(), maximum.covariance.max()
        error = math.sqrt(variance) if variance < _SHARP_VARIANCE else None
        return cls(log_odds, log_total_rate, maximum.value, standard_error=error)


class _Profile:
    """ℓ as a function of one parameter, at its highest over the other, which lies within `grid`.

    If the first search can begin `near` a sharp peak, each further one begins where the last ended.
    """

    def __init__(
        self, log_likelihood: Callable[[float, Floats], Floats], grid: Floats, near: float | None
    ) -> None:
        self._log_likelihood, self._grid, self._near = log_likelihood, grid, near

    def __call__(self, parameter: float) -> float:
        return self.best(parameter).value

    def best(self, parameter: float) -> ScalarMaximum:
        """The best value of the other parameter, and ℓ there."""
        best = maximise_scalar(partial(self._log_likelihood, parameter), self._grid, self._near)
        if self._near is not None:
            self._near = best.at
        return best


class PanelLikelihood:
    """ℓ of pooled steps, and its profiles. Searches begin `near` a sharp peak, if one is known."""

    def __init__(self, steps: Steps, near: PanelPeak | None = None) -> None:
        self._steps = steps
        self._near_odds = near.log_odds if near else None
        self._near_total = near.log_total_rate if near else None
        shortest_s = steps.length_s[steps.length_s > 0].min()
        self.log_infinite_rate = math.log(_MOST_S_TIMES_STEP / shortest_s)
        log_slowest = math.log(_LEAST_S_TIMES_TIME / steps.time_s())
        self._total_grid = np.arange(log_slowest, self.log_infinite_rate + 1)
        self._odds_grid = np.arange(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS + 1, _LOG_ODDS_GRID_STEP)

    def __call__(self, log_odds: Floats | float, log_total_rate: Floats | float) -> Floats:
        odds, total = np.asarray(log_odds)[..., None], np.asarray(log_total_rate)[..., None]
        return np.asarray(step_log_likelihoods(self._steps, odds, total) @ self._steps.count)

    def profile_in_total_rate(self) -> _Profile:
        """The highest ℓ at each s."""
        return _Profile(lambda total, odds: self(odds, total), self._odds_grid, self._near_odds)

    def profile_in_odds(self) -> _Profile:
        """The highest ℓ at each u."""
        return _Profile(self, self._total_grid, self._near_total)

    def profile_in_rate(self, change: Change) -> _Profile:
        """The highest ℓ at each λ, or at each μ."""

        def at_rate(log_rate: float, log_odds: Floats) -> Floats:
            return self(log_odds, log_rate - log_share_of_total(change, log_odds))

        return _Profile(at_rate, self._odds_grid, self._near_odds)

    @cached_property
    def at_infinity(self) -> ScalarMaximum:
        """The best log odds at an infinite s, and ℓ there."""
        return self.profile_in_total_rate().best(self.log_infinite_rate)

    def peak(self) -> PanelPeak:
        """Find the maximum: along s with the best u at each, and then by Newton's method."""
        if sharp_peak := self._sharp_peak():
            return sharp_peak
        profile, (log_odds, at_infinity) = self.profile_in_total_rate(), self.at_infinity
        best = maximise_scalar(lambda s: np.array(list(map(profile, s))), self._total_grid)
        if best.value <= at_infinity + _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * abs(at_infinity):
            return PanelPeak(log_odds, self.log_infinite_rate, at_infinity, finite=False)
        peak = PanelPeak(profile.best(best.at).at, best.at, best.value)
        polished = self._by_newton(peak.log_odds, peak.log_total_rate)
        if polished and polished.log_likelihood >= best.value - _NEWTON_MAY_LOSE:
            peak = polished
        return peak._replace(finite=peak.log_total_rate < self.log_infinite_rate)

    def _sharp_peak(self) -> PanelPeak | None:
        """The maximum by Newton's method from the best s of the grid; None unless it is sharp."""
        log_odds = self._odds_where_slope_turns(self._total_grid, _ROUGH_HALVINGS)
        values = self(log_odds, self._total_grid)
        if values[best := values.argmax()] < self.at_infinity.value + _CLEAR_LEAD:
            return None
        peak = self._by_newton(log_odds[best], self._total_grid[best])
        return peak if peak and peak.standard_error else None

    def _by_newton(self, log_odds: float, log_total_rate: float) -> PanelPeak | None:
        maximum = maximise(lambda points: self(*points.T), np.array([log_odds, log_total_rate]))
        return PanelPeak.of(maximum) if maximum else None

    def odds_at_level(self, log_total_rates: Floats, level: float) -> Floats:
        """For each s, the log odds at which ℓ has fallen to `level`: below the best, and above."""
        end = np.array([[-_LARGEST_LOG_ODDS], [_LARGEST_LOG_ODDS]])
        best = self._odds_where_slope_turns(log_total_rates, _HALVINGS)
        inside, _ = bisect(lambda odds: self(odds, log_total_rates) > level, best, end, _HALVINGS)
        return inside

    def _odds_where_slope_turns(self, log_total_rates: Floats, halvings: int) -> Floats:
        """The best log odds for each s at once, by bisection on the slope of ℓ."""
        nudges = np.array([[_SLOPE_STEP], [-_SLOPE_STEP]])

        def rises(log_odds: Floats) -> Flags:
            above, below = self(log_odds + nudges, log_total_rates)
            return np.asarray(above > below)

        highest = np.full(len(log_total_rates), _LARGEST_LOG_ODDS)
        still_rising, _ = bisect(rises, -highest, highest, halvings)
        return still_rising


def log_share_of_total(change: Change, log_odds: Floats | float) -> Floats:
    """ln(λ/s) = ln u for a failure, and ln(μ/s) = ln(1 − u) for a repair."""
    return np.asarray(log_expit(log_odds if change == FAILURE else -log_odds))


class RunInflation(NamedTuple):
    """The factor on the variance of each quantity; 1 unless the runs clearly differ."""

    failure_rate: float = 1.0
    repair_rate: float = 1.0
    unavailability: float = 1.0


def fit_panel(steps_by_run: Steps, confidence: float) -> tuple[MethodResult, RunInflation]:
    """The result of panel, and how much its variances were inflated for runs that differ."""
    steps = steps_by_run.pooled()
    likelihood = PanelLikelihood(steps)
    peak = likelihood.peak()
    inflation = _run_inflation(steps_by_run, likelihood, peak, confidence)
    if peak.standard_error and max(inflation) * peak.standard_error**2 < _SHARP_VARIANCE:
        # Only close to the maximum is a profile sure to have one peak, which a search can follow.
        likelihood = PanelLikelihood(steps, near=peak)
    of_failures = garwood_drops(steps.moves(OPERATIONAL), confidence)
    of_repairs = garwood_drops(steps.moves(FAILED), confidence)

    # u is low where λ is low or μ is high, and the other way round.
    of_odds = Drops(max(of_failures.low, of_repairs.high), max(of_failures.high, of_repairs.low))
    level = peak.log_likelihood - max(inflation) * max(*of_failures, *of_repairs)

    of_failures = of_failures.inflated(inflation.failure_rate)
    of_repairs = of_repairs.inflated(inflation.repair_rate)
    of_odds = of_odds.inflated(inflation.unavailability)
    failure = _rate_interval(FAILURE, likelihood, peak, of_failures)
    repair = _rate_interval(REPAIR, likelihood, peak, of_repairs)
    unavailability = _unavailability(likelihood, peak, of_odds)
    fit = _joint_fit(likelihood, peak, level)
    return rates_result("panel", failure, repair, unavailability, fit), inflation


def _rate_interval(
    change: Change, likelihood: PanelLikelihood, peak: PanelPeak, drops: Drops
) -> Interval:
    log_rate = peak.log_total_rate + float(log_share_of_total(change, peak.log_odds))
    limit = partial(profile_limit, likelihood.profile_in_rate(change), log_rate)
    low_level, high_level = (peak.log_likelihood - drop for drop in drops)
    log_low = limit(DOWNWARDS, low_level, peak.standard_error)
    is_open = likelihood.at_infinity.value >= high_level
    log_high = math.inf if is_open else limit(UPWARDS, high_level, peak.standard_error)
    value = math.exp(log_rate) if peak.finite else math.inf
    return Interval(value, math.exp(log_low), math.exp(log_high))


def _unavailability(likelihood: PanelLikelihood, peak: PanelPeak, drops: Drops) -> Interval:
    low_level, high_level = (peak.log_likelihood - drop for drop in drops)
    limit = partial(profile_limit, likelihood.profile_in_odds(), peak.log_odds)
    low = limit(DOWNWARDS, low_level, peak.standard_error)
    high = limit(UPWARDS, high_level, peak.standard_error)
    return Interval(*expit([peak.log_odds, low, high]).tolist())


def _run_inflation(
    steps_by_run: Steps, likelihood: PanelLikelihood, peak: PanelPeak, confidence: float
) -> RunInflation:
    """Test the runs against each other, for λ, μ and u."""
    if steps_by_run.run.min() == steps_by_run.run.max():
        return RunInflation()
    if peak.finite:
        free, fixed = [peak.log_odds, peak.log_total_rate], []
        # The derivatives of ln λ, ln μ and the log odds by the two parameters.
        u = float(expit(peak.log_odds))
        contrasts = {FAILURE.rate: [1 - u, 1], REPAIR.rate: [-u, 1], "unavailability": [1, 0]}
    else:
        # Without a finite total rate only u has a variance, and it stands for the rates too.
        free, fixed = [peak.log_odds], [peak.log_total_rate]
        contrasts = {quantity: [1] for quantity in RunInflation._fields}
    maximum = maximise(lambda points: likelihood(*points.T, *fixed), np.array(free))
    if maximum is None:
        return RunInflation()

    def of_each_step(at: Floats) -> Floats:
        return step_log_likelihoods(steps_by_run, *np.append(at, fixed))

    rows = np.array(list(contrasts.values()), float)
    factors = variance_inflation(steps_by_run, of_each_step, maximum, rows, confidence)
    return RunInflation(**dict(zip(contrasts, factors.tolist(), strict=True)))


def _joint_fit(likelihood: PanelLikelihood, peak: PanelPeak, level: float) -> Fit:
    """λ and μ within the contour of ℓ at `level`: the lowest and highest u at each of several s."""
    best, error = peak.log_total_rate, peak.standard_error
    limit = partial(profile_limit, likelihood.profile_in_total_rate(), best)
    lowest = max(limit(DOWNWARDS, level, error), best - _WIDEST_LOG_RANGE)
    # Shares from 0 to 1 that crowd at both ends, where the edge turns.
    shares = (1 - np.cos(np.linspace(0, np.pi, _SECTIONS))) / 2
    if likelihood.at_infinity.value >= level:
        # The region reaches s = ∞, so the sections divide the range of 1/s.
        finite = lowest - np.log(1 - shares[:-1])
        sections = np.append(finite, likelihood.log_infinite_rate)
        log_total_rates = [*finite, math.inf]
    else:
        sections = lowest + shares * (limit(UPWARDS, level, error) - lowest)
        log_total_rates = list(sections)
    edge = tuple(
        _edge_point(log_odds, log_total_rate)
        for side in likelihood.odds_at_level(sections, level)
        for log_odds, log_total_rate in zip(side, log_total_rates, strict=True)
    )
    # Without a finite estimate, any point within the region serves as the centre.
    centre = _rates_at(peak.log_odds, best if peak.finite else lowest + 1)
    return Fit("panel", centre, (Spread(edge, bound=not peak.finite),))


def _edge_point(log_odds: float, log_total_rate: float) -> Point:
    """The rates at one point of the contour. Infinite rates are None, and u keeps their ratio."""
    if math.isinf(log_total_rate):
        return {FAILURE.rate: None, REPAIR.rate: None, "unavailability": float(expit(log_odds))}
    return _rates_at(log_odds, log_total_rate)


def _rates_at(log_odds: float, log_total_rate: float) -> dict[str, float]:
    log_rates = {c.rate: log_total_rate + log_share_of_total(c, log_odds) for c in CHANGES}
    return {name: float(np.exp(log_rate)) for name, log_rate in log_rates.items()}
