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
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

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
# A grid is refined to so many points at a time, until they are this close, or their values differ
# by no more than rounding.
_FINER_GRID, _SEARCH_TOLERANCE = 9, 1e-7

_POINTS_ON_AN_ELLIPSE = 24
# Keeps the exponential of a parameter finite.
_LARGEST_LOG = 300

# ℓ at each row of a matrix of parameters. One call then serves all the points of a derivative.
LogLikelihoods = Callable[[Floats], Floats]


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


def row_by_row(function: Callable[[Floats], Floats | float]) -> Callable[[Floats], Floats]:
    """Turn a function of one point into one of a matrix, which has a point in each row."""
    return lambda points: np.array([function(point) for point in points])


def maximise(log_likelihoods: LogLikelihoods, start: Floats) -> Maximum | None:
    """Find the maximum by Newton's method from `start`; None unless there clearly is one."""
    at = np.array(start, float)
    with np.errstate(all="ignore"):
        value = log_likelihoods(at[None]).item()
        for _ in range(_MOST_NEWTON_STEPS):
            score, hessian = _rough_derivatives(log_likelihoods, at, value)
            if not np.isfinite(hessian).all():
                return None
            information, axes = np.linalg.eigh(-hessian)
            # With absolute values the step leads uphill also where the surface curves upwards.
            inverse = axes / np.maximum(np.abs(information), _FLAT_INFORMATION) @ axes.T
            step = inverse @ score
            if np.abs(step).max() < _CURVATURE_STEP or information.min() < _WELL_DETERMINED:
                score = jacobian(log_likelihoods, at)
                step = inverse @ score
            if np.abs(step).max() < _SHORT_STEP or step @ score < _SMALL_GAIN * max(abs(value), 1):
                if information.min() < _LEAST_INFORMATION:
                    return None
                # Over so short a step ℓ is a parabola.
                highest = value + float(step @ score) / 2
                return Maximum(at + step, highest, axes / information @ axes.T)
            step /= max(np.abs(step).max() / _LONGEST_NEWTON_STEP, 1)
            for _ in range(_MOST_HALVINGS):
                reached = log_likelihoods((at + step)[None]).item()
                if reached >= value - _ROUNDING_LOSS * abs(value):
                    break
                step /= 2
            else:
                return None
            at, value = at + step, reached
    return None


def confirmed_or_refined(log_likelihoods: LogLikelihoods, answer: Floats) -> Maximum | None:
    """The maximum at another optimiser's `answer`, or the true one if that stopped short."""
    peak = maximise(log_likelihoods, answer)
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
    around = slice(max(best - 1, 0), best + 2)
    peak = _peak_by_parabolas(function, float(grid[best]))
    if peak and grid[around][0] <= peak.at <= grid[around][-1] and peak.value >= values[best]:
        return peak
    # The peak is flat, or at an end of the grid. Look ever closer between the best's neighbours.
    while np.ptp(grid[around]) > _SEARCH_TOLERANCE:
        if values[around].min() >= values[best] - _ROUNDING_LOSS * abs(values[best]):
            break
        grid = np.linspace(grid[around][0], grid[around][-1], _FINER_GRID)
        values = function(grid)
        best = int(values.argmax())
        around = slice(max(best - 1, 0), best + 2)
    return ScalarMaximum(float(grid[best]), float(values[best]))


def jacobian(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    """The derivatives by central differences, one row for each parameter.

    `function` takes a matrix of points, and returns a value or a row of values for each.
    """
    nudges = _SLOPE_STEP * np.eye(len(at))
    values = function(at + np.concatenate([nudges, -nudges]))
    return np.asarray((values[: len(at)] - values[len(at) :]) / (2 * _SLOPE_STEP))


def _rough_derivatives(
    log_likelihoods: LogLikelihoods, at: Floats, value: float
) -> tuple[Floats, Floats]:
    """The gradient and the Hessian, both from the same wide differences."""
    parameters = len(at)
    above, below = log_likelihoods(at + _stencil(parameters)).reshape(2, -1)
    bends = above + below - 2 * value
    differences = np.diag(bends[:parameters])
    for along_both, (i, j) in zip(bends[parameters:], _pairs(parameters), strict=True):
        differences[i, j] = differences[j, i] = (along_both - bends[i] - bends[j]) / 2
    return (above - below)[:parameters] / (2 * _CURVATURE_STEP), differences / _CURVATURE_STEP**2


@cache
def _stencil(parameters: int) -> Floats:
    """The wide nudges along each axis and along each pair of axes, and then their opposites."""
    axes = _CURVATURE_STEP * np.eye(parameters)
    nudges = np.array([*axes, *(axes[i] + axes[j] for i, j in _pairs(parameters))])
    return np.concatenate([nudges, -nudges])


def _pairs(parameters: int) -> list[tuple[int, int]]:
    return list(combinations(range(parameters), 2))


def _peak_by_parabolas(function: Callable[[Floats], Floats], at: float) -> ScalarMaximum | None:
    """Newton's method through three points at a time. None where the function is not concave."""
    for _ in range(_MOST_PARABOLAS):
        three_points = np.array([at - _PARABOLA_WIDTH, at, at + _PARABOLA_WIDTH])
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
    return maximise(row_by_row(log_likelihood), start)


def wald_spreads(
    names: Sequence[str],
    peak: Maximum,
    quantile: float,
    transform: Callable[[Floats], Floats],
    is_linear: bool = False,
) -> tuple[Spread, ...]:
    """The Wald region as points on its edge, at which a model can be solved.

    The points are the ends of each principal axis, which is exact for results whose logarithm
    `is_linear` in the parameters. Otherwise two parameters get a whole ellipse. `transform` turns
    points of θ, one in each row, into the parameters that are called `names`.
    """
    variances, directions = np.linalg.eigh(peak.covariance)
    half_axes = (directions * np.sqrt(np.maximum(variances, 0)) * quantile).T

    def spread(offsets: Floats) -> Spread:
        points = transform(np.clip(peak.at + offsets, -_LARGEST_LOG, _LARGEST_LOG))
        return Spread(tuple(dict(zip(names, point, strict=True)) for point in points.tolist()))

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
