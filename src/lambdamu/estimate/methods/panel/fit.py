"""Estimates and limits from the panel likelihood of two states.

λ, μ and the unavailability u each get profile-likelihood limits, at the drops of `garwood_drops`
for the failures and repairs that were seen. If the likelihood at an infinite total rate s is within
that drop, the upper limits of the rates are open. Where runs differ, the drops are multiplied by
the inflation of the variance.

Assumes what `likelihood` does, and that a failure and a repair were both seen.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lambdamu.core.arrays import Floats
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Point, Spread
from lambdamu.estimate.fitting.maximum_likelihood import maximise
from lambdamu.estimate.fitting.overdispersion import variance_inflation
from lambdamu.estimate.fitting.profile_limits import (
    DOWNWARDS,
    UPWARDS,
    Drops,
    garwood_drops,
    profile_limit,
)
from lambdamu.estimate.methods.derived_quantities import rates_result
from lambdamu.estimate.methods.panel.likelihood import (
    PanelLikelihood,
    PanelPeak,
    log_share_of_total,
    step_log_likelihoods,
)
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR, Change

_SECTIONS = 13
# Where runs differ greatly the region is open below; e^-100 of the best total rate stands for 0.
_WIDEST_LOG_RANGE = 100


class RunInflation(NamedTuple):
    """The factor on the variance of each quantity; 1 unless the runs clearly differ."""

    failure_rate: float = 1.0
    repair_rate: float = 1.0
    unavailability: float = 1.0

    @property
    def largest(self) -> float:
        """The factor for the joint region."""
        return max(self.failure_rate, self.repair_rate, self.unavailability)


class _Region(NamedTuple):
    """Points around the joint confidence region of λ and μ, and its lowest log s."""

    edge: tuple[Point, ...]
    lowest_log_total_rate: float


def fit_panel(steps_by_run: Steps, confidence: float) -> tuple[MethodResult, RunInflation]:
    """The result, and how much its variances were inflated."""
    steps = steps_by_run.pooled()
    peak = PanelLikelihood(steps).peak()
    likelihood = PanelLikelihood(steps, near=peak)
    inflation = _run_inflation(steps_by_run, likelihood, peak, confidence)
    of_failures = garwood_drops(steps.moves(OPERATIONAL), confidence)
    of_repairs = garwood_drops(steps.moves(FAILED), confidence)

    failure = _rate(FAILURE, likelihood, peak, of_failures, inflation.failure_rate)
    repair = _rate(REPAIR, likelihood, peak, of_repairs, inflation.repair_rate)
    # u is low where λ is low or μ is high, and the other way round.
    of_odds = Drops(max(of_failures.low, of_repairs.high), max(of_failures.high, of_repairs.low))
    unavailability = _unavailability(likelihood, peak, of_odds, inflation.unavailability)

    level = peak.log_likelihood - inflation.largest * max(*of_failures, *of_repairs)
    region = _joint_region(likelihood, peak, level)
    # Without a finite estimate, any point within the region serves as the centre.
    log_total_rate = peak.log_total_rate if peak.finite else region.lowest_log_total_rate + 1
    spread = Spread(region.edge, bound=not peak.finite)
    fit = Fit("panel", _rates_at(peak.log_odds, log_total_rate), (spread,))
    return rates_result("panel", failure, repair, unavailability, fit), inflation


def _rate(
    change: Change, likelihood: PanelLikelihood, peak: PanelPeak, drops: Drops, inflation: float
) -> Interval:
    log_rate = peak.log_total_rate + float(log_share_of_total(change, peak.log_odds))
    profile = partial(likelihood.profile_in_rate, change)
    low_level, high_level = (peak.log_likelihood - inflation * drop for drop in drops)
    log_low = profile_limit(profile, log_rate, DOWNWARDS, low_level)
    is_open = likelihood.profile_in_total_rate(likelihood.log_infinite_rate) >= high_level
    log_high = math.inf if is_open else profile_limit(profile, log_rate, UPWARDS, high_level)
    value = math.exp(log_rate) if peak.finite else math.inf
    return Interval(value, math.exp(log_low), math.exp(log_high))


def _unavailability(
    likelihood: PanelLikelihood, peak: PanelPeak, drops: Drops, inflation: float
) -> Interval:
    low_level, high_level = (peak.log_likelihood - inflation * drop for drop in drops)
    low = profile_limit(likelihood.profile_in_odds, peak.log_odds, DOWNWARDS, low_level)
    high = profile_limit(likelihood.profile_in_odds, peak.log_odds, UPWARDS, high_level)
    return Interval(*expit([peak.log_odds, low, high]).tolist())


def _run_inflation(
    steps_by_run: Steps, likelihood: PanelLikelihood, peak: PanelPeak, confidence: float
) -> RunInflation:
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
    maximum = maximise(lambda at: float(likelihood(*at, *fixed)), np.array(free))
    if maximum is None:
        return RunInflation()

    def of_each_step(at: Floats) -> Floats:
        return step_log_likelihoods(steps_by_run, *np.append(at, fixed))

    rows = np.array(list(contrasts.values()), float)
    factors = variance_inflation(steps_by_run, of_each_step, maximum, rows, confidence)
    return RunInflation(**dict(zip(contrasts, factors.tolist(), strict=True)))


def _joint_region(likelihood: PanelLikelihood, peak: PanelPeak, level: float) -> _Region:
    """Where the likelihood is at `level`: the lowest and highest u at each of several s."""
    profile, best = likelihood.profile_in_total_rate, peak.log_total_rate
    lowest = max(profile_limit(profile, best, DOWNWARDS, level), best - _WIDEST_LOG_RANGE)
    # Shares from 0 to 1 that crowd at both ends, where the edge turns.
    shares = (1 - np.cos(np.linspace(0, np.pi, _SECTIONS))) / 2
    if profile(likelihood.log_infinite_rate) >= level:
        # The region reaches s = ∞, so the sections divide the range of 1/s.
        finite = lowest - np.log(1 - shares[:-1])
        sections, named = np.append(finite, likelihood.log_infinite_rate), [*finite, math.inf]
    else:
        sections = lowest + shares * (profile_limit(profile, best, UPWARDS, level) - lowest)
        named = list(sections)
    edge = tuple(
        _point(log_odds, log_total_rate)
        for side in likelihood.odds_at_level(sections, level)
        for log_odds, log_total_rate in zip(side, named, strict=True)
    )
    return _Region(edge, lowest)


def _point(log_odds: float, log_total_rate: float) -> Point:
    if math.isinf(log_total_rate):
        return {FAILURE.rate: None, REPAIR.rate: None, "unavailability": float(expit(log_odds))}
    return _rates_at(log_odds, log_total_rate)


def _rates_at(log_odds: float, log_total_rate: float) -> dict[str, float]:
    return {
        change.rate: float(np.exp(log_total_rate + log_share_of_total(change, log_odds)))
        for change in CHANGES
    }
