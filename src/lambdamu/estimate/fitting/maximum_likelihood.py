"""The maximum of a log-likelihood ℓ(θ), its covariance Σ, and its Wald confidence region.

The maximum θ̂ is found by Newton's method, with derivatives by central differences. Σ is the inverse
of the observed information, (−∂²ℓ/∂θ²)⁻¹. The Wald region is the ellipsoid

    (θ − θ̂)ᵀ Σ⁻¹ (θ − θ̂) ≤ z²,

where z is the quantile for one parameter, since each result of a model is a single number.

Assumes that ℓ is smooth, and that the parameters θ are logarithms, so that one step size serves
them all. The region also assumes that θ̂ is normally distributed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Spread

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
# Stands for less information along an axis, which keeps Newton's step finite.
_FLAT_INFORMATION = 1e-9
# With this much information, the slope from the wide differences is good enough until the last
# steps.
_WELL_DETERMINED = 10

# For functions of one variable.
_PARABOLA_WIDTH, _MOST_PARABOLAS = 1e-3, 8
_LEAST_BEND, _PARABOLA_TOLERANCE = 1e-7, 1e-4
_SEARCH_TOLERANCE = 1e-7
# Stands for minus infinity, which the bounded search cannot compare.
_VERY_UNLIKELY = -1e100

_POINTS_ON_AN_ELLIPSE = 24
# Keeps the exponential of a parameter finite.
_LARGEST_LOG = 300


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
    """Find the maximum by Newton's method from `start`; None unless there clearly is one."""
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
    """The maximum at another optimiser's `answer`, or the true one if that stopped short."""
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
    """The gradient and the Hessian, both from the same wide differences."""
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
    """Poisson regression: the β that maximises ∑ events·xᵀβ − exposure·exp(xᵀβ).

    `covariates` has a row x for each entry of `events`, with the intercept's 1 first. Returns None
    without any event or exposure, or if there is no finite maximum.
    """
    if not events.any() or not exposure.any():
        return None

    def log_likelihood(coefficients: Floats) -> float:
        log_rates = covariates @ coefficients
        return float(events @ log_rates - exposure @ np.exp(log_rates))

    start = np.eye(covariates.shape[1])[0] * math.log(events.sum() / exposure.sum())
    return maximise(log_likelihood, start)


def wald_spreads(
    names: Sequence[str],
    peak: Maximum,
    quantile: float,
    transform: Callable[[Floats], Floats],
    is_linear: bool = False,
) -> tuple[Spread, ...]:
    """The Wald region as points on its edge, at which a model can be solved.

    The points are the ends of each principal axis, which is exact for results whose logarithm
    `is_linear` in the parameters. Otherwise two parameters get a whole ellipse. `transform` turns a
    point of θ into the parameters that are called `names`.
    """
    variances, directions = np.linalg.eigh(peak.covariance)
    half_axes = (directions * np.sqrt(np.maximum(variances, 0)) * quantile).T

    def spread(offsets: Floats) -> Spread:
        points = map(transform, np.clip(peak.at + offsets, -_LARGEST_LOG, _LARGEST_LOG))
        return Spread(tuple(dict(zip(names, point.tolist(), strict=True)) for point in points))

    if len(names) == 2 and not is_linear:
        angles = np.linspace(0, 2 * np.pi, _POINTS_ON_AN_ELLIPSE, endpoint=False)
        return (spread(np.column_stack([np.cos(angles), np.sin(angles)]) @ half_axes),)
    return tuple(spread(np.array([axis, -axis])) for axis in half_axes)


def correlated_spreads(
    parameters: Mapping[str, Interval], covariance: Floats
) -> tuple[Spread, ...]:
    """A region with the correlations of `covariance`, scaled to each parameter's confidence limits.

    A parameter's shares of the axes add to 1 in squares, so by itself it gets exactly its limits.
    """
    values, lows, highs = np.log(list(parameters.values())).T
    errors = np.sqrt(np.diag(covariance))
    standardised = Maximum(0 * values, np.nan, covariance / np.outer(errors, errors))

    def scaled_to_limits(shares: Floats) -> Floats:
        margins = np.where(shares > 0, highs - values, values - lows)
        return np.asarray(np.exp(values + shares * margins))

    return wald_spreads(list(parameters), standardised, 1, scaled_to_limits)
