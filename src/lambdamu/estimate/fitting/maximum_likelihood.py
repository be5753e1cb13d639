"""Finding the maximum of a log-likelihood ℓ(θ), and the covariance of the estimate.

Newton's method with derivatives by central differences. The covariance is the inverse of the
observed information, (−∂²ℓ/∂θ²)⁻¹. Assumes that ℓ is smooth, and that the parameters θ are
logarithms, so that one step size serves them all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from lambdamu.core.arrays import Floats

_SLOPE_STEP = 1e-4
# Wider differences for the curvature, which rounding would swamp.
_CURVATURE_STEP = 20 * _SLOPE_STEP
_MOST_NEWTON_STEPS, _MOST_HALVINGS = 100, 40
_LONGEST_NEWTON_STEP = 2
# Converged: the next step is this short, or would gain this share of the log-likelihood.
_SHORT_STEP, _SMALL_GAIN = 1e-6, 1e-15
# A step may lose this share of the log-likelihood to rounding.
_ROUNDING_LOSS = 1e-14
# With less information the standard error is a factor above e^30: a plateau, not a peak.
_LEAST_INFORMATION = 1e-3
_FLAT_INFORMATION = 1e-9
# With this much, the rough slope leads to the peak until that is close.
_WELL_DETERMINED = 10

_PARABOLA_WIDTH, _MOST_PARABOLAS = 1e-3, 8
_LEAST_BEND, _PARABOLA_TOLERANCE = 1e-7, 1e-4
_SEARCH_TOLERANCE = 1e-7
# Stands for minus infinity, which the bounded search cannot compare.
_VERY_UNLIKELY = -1e100


@dataclass(frozen=True)
class Maximum:
    """The peak of a log-likelihood, and the covariance that its curvature implies."""

    at: Floats
    value: float
    covariance: Floats


class ScalarMaximum(NamedTuple):
    """The peak of a function of one variable."""

    at: float
    value: float


def maximise(log_likelihood: Callable[[Floats], float], start: Floats) -> Maximum | None:
    """Newton's method from `start`. None unless it arrives at a peak that is clearly one."""
    at = np.array(start, float)
    with np.errstate(all="ignore"):
        value = log_likelihood(at)
        for _ in range(_MOST_NEWTON_STEPS):
            score, hessian = _rough_derivatives(log_likelihood, at, value)
            if not np.isfinite(hessian).all():
                return None
            information, axes = np.linalg.eigh(-hessian)
            # With absolute values the step leads uphill also where the surface curves upwards.
            inverse = axes / np.maximum(np.abs(information), _FLAT_INFORMATION) @ axes.T
            step = inverse @ score
            if np.abs(step).max() < _CURVATURE_STEP or information.min() < _WELL_DETERMINED:
                score = jacobian(log_likelihood, at)
                step = inverse @ score
            if np.abs(step).max() < _SHORT_STEP or step @ score < _SMALL_GAIN * max(abs(value), 1):
                if information.min() < _LEAST_INFORMATION:
                    return None
                return Maximum(at + step, log_likelihood(at + step), axes / information @ axes.T)
            step /= max(np.abs(step).max() / _LONGEST_NEWTON_STEP, 1)
            for _ in range(_MOST_HALVINGS):
                reached = log_likelihood(at + step)
                if reached >= value - _ROUNDING_LOSS * abs(value):
                    break
                step /= 2
            else:
                return None
            at, value = at + step, reached
    return None


def confirmed_or_refined(
    log_likelihood: Callable[[Floats], float], answer: Floats
) -> Maximum | None:
    """Another optimiser's `answer` as it is, unless the peak shows that it has stopped short."""
    peak = maximise(log_likelihood, answer)
    if peak is None or np.abs(peak.at - answer).max() > _SHORT_STEP:
        return peak
    return replace(peak, at=answer)


def maximise_scalar(
    function: Callable[[Floats], Floats], grid: Floats, near: float | None = None
) -> ScalarMaximum:
    """The peak of a function of one variable: close to `near` if it is there, else in `grid`."""
    if near is not None and (peak := _peak_by_parabolas(function, near)):
        return peak
    values = function(grid)
    best = int(values.argmax())
    refined = scipy.optimize.minimize_scalar(
        lambda x: -max(float(function(np.array([x]))[0]), _VERY_UNLIKELY),
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        method="bounded",
        options={"xatol": _SEARCH_TOLERANCE},
    )
    if -refined.fun < values[best]:
        return ScalarMaximum(float(grid[best]), float(values[best]))
    return ScalarMaximum(float(refined.x), -float(refined.fun))


def jacobian(function: Callable[[Floats], Floats | float], at: Floats) -> Floats:
    """The derivatives of `function` by central differences, one row for each parameter."""
    nudges = _SLOPE_STEP * np.eye(len(at))
    rises = np.array([np.subtract(function(at + n), function(at - n)) for n in nudges])
    return np.asarray(rises / (2 * _SLOPE_STEP))


def _rough_derivatives(
    function: Callable[[Floats], float], at: Floats, value: float
) -> tuple[Floats, Floats]:
    """The slope and the curvature, from the same wide differences."""
    nudges = _CURVATURE_STEP * np.eye(len(at))
    above, below = np.array([(function(at + n), function(at - n)) for n in nudges]).T
    along_axes = above + below - 2 * value
    differences = np.diag(along_axes)
    for i, j in combinations(range(len(at)), 2):
        both = function(at + nudges[i] + nudges[j]) + function(at - nudges[i] - nudges[j])
        mixed = (both - 2 * value - along_axes[i] - along_axes[j]) / 2
        differences[i, j] = differences[j, i] = mixed
    return (above - below) / (2 * _CURVATURE_STEP), differences / _CURVATURE_STEP**2


def _peak_by_parabolas(function: Callable[[Floats], Floats], at: float) -> ScalarMaximum | None:
    """Newton's method through three points at a time. None where the function is not concave."""
    for _ in range(_MOST_PARABOLAS):
        three_points = at + np.array([-_PARABOLA_WIDTH, 0, _PARABOLA_WIDTH])
        below, value, above = function(three_points).tolist()
        bend = below + above - 2 * value
        if not -math.inf < bend < -_LEAST_BEND:
            return None
        step = _PARABOLA_WIDTH * (below - above) / (2 * bend)
        if abs(step) < _PARABOLA_TOLERANCE:
            return ScalarMaximum(at + step, value - bend * (step / _PARABOLA_WIDTH) ** 2 / 2)
        at += max(min(step, 1), -1)
    return None


def poisson_maximum(events: Floats, exposure: Floats, covariates: Floats) -> Maximum | None:
    """The coefficients of a log-linear rate, from each condition's totals; None without any."""
    if not events.any() or not exposure.any():
        return None

    def log_likelihood(coefficients: Floats) -> float:
        log_rates = covariates @ coefficients
        return float(events @ log_rates - exposure @ np.exp(log_rates))

    start = np.eye(covariates.shape[1])[0] * math.log(events.sum() / exposure.sum())
    return maximise(log_likelihood, start)
