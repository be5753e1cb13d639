"""The panel likelihood of a two-state Markov chain that is seen at inspections.

With the unavailability u = λ/(λ + μ) and the total rate s = λ + μ, over a step of length Δ

    P(failed | operational) = u · (1 − exp(−sΔ)),
    P(operational | failed) = (1 − u) · (1 − exp(−sΔ)).

The likelihood is the product over all steps. A step with exact times gives exp(−λΔ) instead, times
λ if it ends in a failure; and likewise with μ.

Assumes constant rates, and inspection times that do not depend on the state. Source: Kalbfleisch
and Lawless, The Analysis of Panel Data Under a Markov Assumption.

The parameters are the log odds of u and the log of s, because sparse inspections fix u well and
leave s without an upper limit.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.numerics import bisect
from lambdamu.estimate.fitting.maximum_likelihood import ScalarMaximum, maximise, maximise_scalar
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import FAILURE, Change

# Above this chance of a change, 1 minus that chance has lost too many digits.
_NEARLY_SURE = 0.99
# The range of s: from this over the total time, to this over the shortest step. There every step
# has forgotten its start, so it stands for infinity.
_LEAST_S_TIMES_TIME, _MOST_S_TIMES_STEP = 1e-4, 1e3
_LARGEST_LOG_ODDS, _LOG_ODDS_GRID_STEP = 40.0, 2
_SLOPE_STEP, _HALVINGS = 1e-4, 24
# A finite s must beat an infinite one by more than rounding.
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-9, 1e-13
_NEWTON_MAY_LOSE = 1e-6
# With no variance above this, the profiles peak close to the maximum.
_SHARP_VARIANCE = 0.05
_CLEAR_LEAD = 10


def step_log_likelihoods(steps: Steps, log_odds: Floats, log_total_rate: Floats) -> Floats:
    """The log-probability of one step of each kind; the last axis is that of `steps`."""
    failed_share, operational_share = expit(log_odds), expit(-log_odds)
    from_operational = steps.origin == OPERATIONAL
    other_share = np.where(from_operational, failed_share, operational_share)
    s_delta, moved = np.exp(log_total_rate) * steps.length_s, steps.origin != steps.target
    p_change = other_share * -np.expm1(-s_delta)
    with np.errstate(divide="ignore"):
        logs: Floats = np.where(moved, np.log(p_change), np.log1p(-p_change))
        if p_change.max(initial=0) > _NEARLY_SURE:
            own_share = np.where(from_operational, operational_share, failed_share)
            p_stay = own_share + other_share * np.exp(-s_delta)
            logs = np.where(~moved & (p_change > 0.5), np.log(p_stay), logs)
    if steps.exact.any():
        # The rate out of a state is s times the share of the other state.
        log_rate = np.log(other_share) + log_total_rate
        logs = np.where(steps.exact, moved * log_rate - other_share * s_delta, logs)
    return logs


class PanelPeak(NamedTuple):
    """The maximum. Unless `finite`, ℓ rises for ever with s. If `sharp`, it is well determined."""

    log_odds: float
    log_total_rate: float
    log_likelihood: float
    finite: bool = True
    sharp: bool = False


class PanelLikelihood:
    """ℓ of pooled steps, and its profiles. Searches begin `near` a sharp peak, if one is known."""

    def __init__(self, steps: Steps, near: PanelPeak | None = None) -> None:
        self._steps = steps
        self._near_odds = near.log_odds if near and near.sharp else None
        self._near_total = near.log_total_rate if near and near.sharp else None
        shortest_s = steps.length_s[steps.length_s > 0].min()
        self.log_infinite_rate = math.log(_MOST_S_TIMES_STEP / shortest_s)
        log_slowest = math.log(_LEAST_S_TIMES_TIME / steps.time_s())
        self._total_grid = np.arange(log_slowest, self.log_infinite_rate + 1)
        self._odds_grid = np.arange(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS + 1, _LOG_ODDS_GRID_STEP)

    def __call__(self, log_odds: Floats | float, log_total_rate: Floats | float) -> Floats:
        odds, total = np.asarray(log_odds)[..., None], np.asarray(log_total_rate)[..., None]
        return np.asarray(step_log_likelihoods(self._steps, odds, total) @ self._steps.count)

    def profile_in_total_rate(self, log_total_rate: float) -> float:
        """The highest ℓ at this s."""
        return self._best_odds(log_total_rate).value

    def profile_in_odds(self, log_odds: float) -> float:
        """The highest ℓ at this u."""
        at_this_odds = partial(self, log_odds)
        return maximise_scalar(at_this_odds, self._total_grid, self._near_total).value

    def profile_in_rate(self, change: Change, log_rate: float) -> float:
        """The highest ℓ at this λ or μ."""

        def at_this_rate(log_odds: Floats) -> Floats:
            return self(log_odds, log_rate - log_share_of_total(change, log_odds))

        return maximise_scalar(at_this_rate, self._odds_grid, self._near_odds).value

    def peak(self) -> PanelPeak:
        """Search along s with the best u at each, then finish by Newton's method."""
        at_infinity = self._best_odds(self.log_infinite_rate)
        if found := self._sharp_peak(at_infinity.value):
            return found
        best = maximise_scalar(lambda s: self(self._best_odds_at_each(s), s), self._total_grid)
        relative_rounding = _RELATIVE_ROUNDING * abs(at_infinity.value)
        if best.value <= at_infinity.value + _ABSOLUTE_ROUNDING + relative_rounding:
            return PanelPeak(
                at_infinity.at, self.log_infinite_rate, at_infinity.value, finite=False
            )
        peak = PanelPeak(self._best_odds(best.at).at, best.at, best.value)
        start = np.array([peak.log_odds, peak.log_total_rate])
        polished = maximise(lambda at: float(self(*at)), start)
        if polished and polished.value >= best.value - _NEWTON_MAY_LOSE:
            log_odds, log_total_rate = polished.at.tolist()
            sharp = bool(polished.covariance.max() < _SHARP_VARIANCE)
            peak = PanelPeak(log_odds, log_total_rate, polished.value, sharp=sharp)
        return peak._replace(finite=peak.log_total_rate < self.log_infinite_rate)

    def _sharp_peak(self, at_infinity: float) -> PanelPeak | None:
        """Newton's method from the best s of the grid, if that stands out and leads to one."""
        log_odds = self._odds_where_slope_turns(self._total_grid)
        values = self(log_odds, self._total_grid)
        if values[best := values.argmax()] < at_infinity + _CLEAR_LEAD:
            return None
        start = np.array([log_odds[best], self._total_grid[best]])
        peak = maximise(lambda at: float(self(*at)), start)
        if peak is None or peak.covariance.max() >= _SHARP_VARIANCE:
            return None
        return PanelPeak(peak.at[0].item(), peak.at[1].item(), peak.value, sharp=True)

    def odds_at_level(self, log_total_rates: Floats, level: float) -> Floats:
        """For each s, the log odds at which ℓ has fallen to `level`: below the best, and above."""
        end = np.array([[-_LARGEST_LOG_ODDS], [_LARGEST_LOG_ODDS]])
        best = self._odds_where_slope_turns(log_total_rates)
        inside, _ = bisect(lambda odds: self(odds, log_total_rates) > level, best, end, _HALVINGS)
        return inside

    def _best_odds(self, log_total_rate: float) -> ScalarMaximum:
        return maximise_scalar(lambda o: self(o, log_total_rate), self._odds_grid, self._near_odds)

    def _best_odds_at_each(self, log_total_rates: Floats) -> Floats:
        if len(log_total_rates) == 1:
            return np.array([self._best_odds(log_total_rates.item()).at])
        return self._odds_where_slope_turns(log_total_rates)

    def _odds_where_slope_turns(self, log_total_rates: Floats) -> Floats:
        def rises(log_odds: Floats) -> Flags:
            above = self(log_odds + _SLOPE_STEP, log_total_rates)
            return above > self(log_odds - _SLOPE_STEP, log_total_rates)

        highest = np.full(len(log_total_rates), _LARGEST_LOG_ODDS)
        still_rising, _ = bisect(rises, -highest, highest, _HALVINGS)
        return still_rising


def log_share_of_total(change: Change, log_odds: Floats | float) -> Floats:
    """ln(λ/s) = ln u for a failure, and ln(μ/s) = ln(1 − u) for a repair."""
    return np.asarray(log_expit(log_odds if change == FAILURE else -log_odds))
