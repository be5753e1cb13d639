"""Maximising a likelihood, and the limits at which it has dropped far enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from lambdamu.core.arrays import Floats

# Parameters are logarithms, so one step size and one range serve them all.
_DIFFERENCE = 1e-4
_FURTHEST = 64.0


def drops(events: int, confidence: float) -> tuple[float, float]:
    """How far the log-likelihood falls at a rate's lower and upper limit.

    Chosen so that for `events` in a known time the limits are Garwood's exact Poisson limits, and
    one-sided for none. With many events both tend to the usual half chi-square quantile.
    """
    if events == 0:
        return 0.0, -math.log1p(-confidence)
    tail = (1 - confidence) / 2
    low, high = special.gammaincinv(events, tail), special.gammainccinv(events + 1, tail)
    below, above = (events * math.log(events / mean) - events + mean for mean in (low, high))
    return below, above


def limit(profile: Callable[[float], float], start: float, direction: int, level: float) -> float:
    """The first point from `start` on where `profile` falls to `level`; infinite if it never
    does.
    """
    inside, distance, top = start, 1 / 16, profile(start)

    def beyond(at: float) -> float:
        # The root of the drop is nearly linear, which the search gains from.
        return math.sqrt(min(max(top - profile(at), 0), 1e12)) - math.sqrt(max(top - level, 0))

    while distance <= _FURTHEST:
        outside = start + direction * distance
        if profile(outside) < level:
            return float(optimize.brentq(beyond, inside, outside, xtol=1e-9))
        inside, distance = outside, distance * 2
    return direction * math.inf


def highest(
    function: Callable[[Floats], Floats], grid: Floats, near: float | None = None
) -> tuple[float, float]:
    """Where a function of one variable peaks within `grid`, and its value there."""
    for _ in range(8):
        if near is None:
            break
        below, value, above = function(near + np.array([-1e-3, 0, 1e-3])).tolist()
        bend = below + above - 2 * value
        if not -math.inf < bend < -1e-7:
            break
        step = 1e-3 * (below - above) / (2 * bend)
        if abs(step) < 1e-4:
            return near + step, value - bend * (step / 1e-3) ** 2 / 2
        near += max(min(step, 1), -1)
    values = function(grid)
    best = int(values.argmax())
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(
        lambda x: -max(float(function(np.array([x]))[0]), -1e100),
        bounds=bounds,
        method="bounded",
        options={"xatol": 1e-7},
    )
    if -found.fun < values[best]:
        return float(grid[best]), float(values[best])
    return float(found.x), -float(found.fun)


@dataclass(frozen=True)
class Maximum:
    """The peak of a log-likelihood, and the covariance that its curvature implies."""

    at: Floats
    value: float
    covariance: Floats


def slope(function: Callable[[Floats], Floats | float], at: Floats) -> Floats:
    """The derivatives of `function` by central differences, one row for each parameter."""
    nudges = _DIFFERENCE * np.eye(len(at))
    rises = np.array([np.subtract(function(at + n), function(at - n)) for n in nudges])
    return np.asarray(rises / (2 * _DIFFERENCE))


def maximise(log_likelihood: Callable[[Floats], float], start: Floats) -> Maximum | None:
    """Newton's method from `start`. None unless it arrives at a peak that is clearly one."""
    at = np.array(start, float)
    with np.errstate(all="ignore"):
        value = log_likelihood(at)
        for _ in range(100):
            gradient, curvature = _derivatives(log_likelihood, at, value)
            if not np.isfinite(curvature).all():
                return None
            strengths, axes = np.linalg.eigh(-curvature)
            step = axes @ (axes.T @ gradient / np.maximum(np.abs(strengths), 1e-9))
            if np.abs(step).max() < 1e-6 or step @ gradient < 1e-15 * max(abs(value), 1):
                # A standard error of e^30 is a plateau, not a peak.
                if strengths.min() < 1e-3:
                    return None
                return Maximum(at + step, log_likelihood(at + step), axes / strengths @ axes.T)
            step /= max(np.abs(step).max() / 2, 1)
            for _ in range(40):
                if (reached := log_likelihood(at + step)) >= value - 1e-14 * abs(value):
                    break
                step /= 2
            else:
                return None
            at, value = at + step, reached
    return None


def _derivatives(
    function: Callable[[Floats], float], at: Floats, value: float
) -> tuple[Floats, Floats]:
    # Wider differences for the curvature, which rounding would swamp.
    width = 20 * _DIFFERENCE
    nudges = width * np.eye(len(at))
    own = [function(at + n) + function(at - n) - 2 * value for n in nudges]
    curvature = np.diag(own)
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        both = function(at + nudges[i] + nudges[j]) + function(at - nudges[i] - nudges[j])
        curvature[i, j] = curvature[j, i] = (both - 2 * value - own[i] - own[j]) / 2
    return slope(function, at), curvature / width**2
