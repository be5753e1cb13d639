"""The panel likelihood of two states, which allows for changes that fall between inspections.

With u = λ/(λ + μ) and s = λ + μ, a step of length Δ leads from operational to failed with
probability u (1 - exp(-sΔ)), and back with (1 - u)(1 - exp(-sΔ)). The work is in logit u and log s,
because sparse inspections fix u well and leave s without an upper limit.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Point, Spread
from lambdamu.estimate.evidence import Steps
from lambdamu.estimate.findings import Findings, rate_findings
from lambdamu.estimate.likelihood import drops, highest, limit, maximise
from lambdamu.estimate.run_spread import widening
from lambdamu.ingest.states import FAILED, OPERATIONAL

_SECTIONS = 13


def step_log_likelihoods(steps: Steps, log_odds: Floats, log_speed: Floats) -> Floats:
    """The log-probability of one step of each kind; the last axis is that of `steps`."""
    up = steps.origin == OPERATIONAL
    share, rest = (
        np.where(up, expit(sign * log_odds), expit(-sign * log_odds)) for sign in (1, -1)
    )
    mixing, moved = np.exp(log_speed) * steps.length_s, steps.origin != steps.target
    changed = share * -np.expm1(-mixing)
    with np.errstate(divide="ignore"):
        each: Floats = np.where(moved, np.log(changed), np.log1p(-changed))
        if changed.max(initial=0) > 0.99:
            # 1 - changed, written out where it would cancel.
            each = np.where(~moved & (changed > 0.5), np.log(rest + share * np.exp(-mixing)), each)
    if steps.exact.any():
        each = np.where(steps.exact, moved * (np.log(share) + log_speed) - share * mixing, each)
    return each


class _Surface:
    """The log-likelihood of pooled steps, and its profiles."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        # At this speed every step has forgotten its start, so it stands for infinity.
        self.fastest = math.log(1e3 / steps.length_s[steps.length_s > 0].min())
        self._speeds = np.arange(math.log(1e-4 / steps.time_s()), self.fastest + 1)
        self._odds = np.arange(-40.0, 41, 2)
        # Where searches begin: the peak, once it is known to be a sharp one.
        self._near: list[float | None] = [None, None]

    def __call__(self, log_odds: Floats | float, log_speed: Floats | float) -> Floats:
        odds, speed = np.asarray(log_odds)[..., None], np.asarray(log_speed)[..., None]
        return np.asarray(step_log_likelihoods(self._steps, odds, speed) @ self._steps.count)

    def best_odds(self, log_speed: float) -> tuple[float, float]:
        return highest(lambda odds: self(odds, log_speed), self._odds, self._near[0])

    def at_speed(self, log_speed: float) -> float:
        return self.best_odds(log_speed)[1]

    def at_odds(self, log_odds: float) -> float:
        return highest(lambda speed: self(log_odds, speed), self._speeds, self._near[1])[1]

    def at_rate(self, sign: int) -> Callable[[float], float]:
        """The profile in log λ (sign 1) or log μ (sign -1)."""

        def profile(log_rate: float) -> float:
            return highest(
                lambda o: self(o, log_rate - log_expit(sign * o)), self._odds, self._near[0]
            )[1]

        return profile

    def peak(self) -> tuple[float, float, float]:
        """logit u, log s and the log-likelihood; log s is `fastest` if no finite one is best."""
        far_odds, far = self.best_odds(self.fastest)
        speed, value = highest(lambda s: self(self.sections(s)[0], s), self._speeds)
        if value <= far + 1e-9 + 1e-13 * abs(far):
            return far_odds, self.fastest, far
        odds = self.best_odds(speed)[0]
        polished = maximise(lambda x: float(self(x[0], x[1])), np.array([odds, speed]))
        if polished and polished.value >= value - 1e-6:
            if polished.covariance.max() < 0.05:
                self._near = polished.at.tolist()
            return polished.at[0], polished.at[1], polished.value
        return odds, speed, value

    def sections(self, log_speeds: Floats, level: float | None = None) -> list[Floats]:
        """The best logit u at each speed; and given a `level`, where either side falls to it."""
        if len(log_speeds) == 1 and level is None:
            return [np.array([self.best_odds(log_speeds[0])[0]])]
        ends = [np.full(len(log_speeds), end) for end in (-40.0, 40.0)]
        best = _bisect(lambda o: self(o + 1e-4, log_speeds) > self(o - 1e-4, log_speeds), *ends)
        if level is None:
            return [best]
        return [best, *(_bisect(lambda o: self(o, log_speeds) > level, best, end) for end in ends)]


def _bisect(holds: Callable[[Floats], Flags], inside: Floats, outside: Floats) -> Floats:
    for _ in range(24):
        middle = (inside + outside) / 2
        within = holds(middle)
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return inside


def fit_panel(by_run: Steps, confidence: float) -> tuple[Findings, Floats]:
    """Needs a failure and a repair. Also the factors on the variance of λ, μ and u."""
    surface = _Surface(steps := by_run.pooled())
    odds, speed, peak = surface.peak()
    finite = speed < surface.fastest
    widen = _widening(by_run, surface, odds, speed, confidence)
    (failure_low, failure_high), (repair_low, repair_high) = by_event = [
        drops(steps.moves(state), confidence) for state in (OPERATIONAL, FAILED)
    ]
    rates = []
    for sign, (low_drop, high_drop), factor in zip((1, -1), by_event, widen, strict=False):
        best, profile = speed + float(log_expit(sign * odds)), surface.at_rate(sign)
        low = limit(profile, best, -1, peak - factor * low_drop)
        open_ended = surface.at_speed(surface.fastest) >= peak - factor * high_drop
        high = math.inf if open_ended else limit(profile, best, 1, peak - factor * high_drop)
        rates.append(
            Interval(math.exp(best) if finite else math.inf, math.exp(low), math.exp(high))
        )
    low = limit(surface.at_odds, odds, -1, peak - widen[2] * max(failure_low, repair_high))
    high = limit(surface.at_odds, odds, 1, peak - widen[2] * max(failure_high, repair_low))
    level = peak - max(widen) * max(failure_low, failure_high, repair_low, repair_high)
    edge, slowest = _edge(surface, speed, level)
    centre = _point(odds, speed if finite else slowest + 1)
    fit = Fit(
        "panel", {name: float(v or 0) for name, v in centre.items()}, (Spread(edge, not finite),)
    )
    return rate_findings("panel", rates, Interval(*expit([odds, low, high]).tolist()), fit), widen


def _widening(
    by_run: Steps, surface: _Surface, odds: float, speed: float, confidence: float
) -> Floats:
    if by_run.run.min() == by_run.run.max():
        return np.ones(3)
    # Without a finite speed only u has a variance, and it stands for the rates too.
    size, failed = 2 if speed < surface.fastest else 1, float(expit(odds))
    contrasts = np.array([[1 - failed, 1], [-failed, 1], [1, 0]]) if size == 2 else np.ones((3, 1))

    def full(at: Floats) -> Floats:
        return np.append(at, speed)[:2]

    peak = maximise(lambda at: float(surface(*full(at))), np.array([odds, speed])[:size])
    if peak is None:
        return np.ones(3)
    return widening(
        by_run, lambda at: step_log_likelihoods(by_run, *full(at)), peak, contrasts, confidence
    )


def _edge(surface: _Surface, best_speed: float, level: float) -> tuple[tuple[Point, ...], float]:
    """Points around the joint confidence region, and its lowest log s."""
    # Where runs differ greatly the region is open below; so slow a speed stands for 0.
    slowest = max(limit(surface.at_speed, best_speed, -1, level), best_speed - 100)
    spread = (1 - np.cos(np.linspace(0, np.pi, _SECTIONS))) / 2
    if surface.at_speed(surface.fastest) >= level:
        speeds = np.append(slowest - np.log(1 - spread[:-1]), surface.fastest)
        named = [*speeds[:-1], math.inf]
    else:
        speeds = slowest + spread * (limit(surface.at_speed, best_speed, 1, level) - slowest)
        named = list(speeds)
    _, lower, upper = surface.sections(speeds, level)
    points = [_point(o, s) for side in (lower, upper) for o, s in zip(side, named, strict=True)]
    return tuple(points), slowest


def _point(log_odds: float, log_speed: float) -> Point:
    if math.isinf(log_speed):
        return {"failure_rate": None, "repair_rate": None, "unavailability": float(expit(log_odds))}
    failure, repair = np.exp(log_speed + log_expit([log_odds, -log_odds])).tolist()
    return {"failure_rate": failure, "repair_rate": repair}
