"""The Wald confidence region of a fit, as points on its edge that a model can be solved at.

The region is the ellipsoid (θ − θ̂)ᵀ Σ⁻¹ (θ − θ̂) ≤ z². Assumes that the estimate θ̂ is normal with
covariance Σ. z is the quantile for one parameter, since each result is a single number.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Spread
from lambdamu.estimate.fitting.maximum_likelihood import Maximum

_POINTS_ON_AN_ELLIPSE = 24
# Keeps the exponential of a parameter finite.
_LARGEST_LOG = 300


def wald_spreads(
    names: Sequence[str],
    peak: Maximum,
    quantile: float,
    transform: Callable[[Floats], Floats],
    is_linear: bool = False,
) -> tuple[Spread, ...]:
    """The ends of each principal axis, which are exact for results whose log `is_linear` in the
    parameters. Otherwise two parameters get an ellipse.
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
    """Principal axes with the correlations of `covariance`, stretched to each parameter's limits.

    A parameter's shares of the axes add to 1 in squares, so by itself it gets exactly its limits.
    """
    values, lows, highs = np.log(list(parameters.values())).T
    errors = np.sqrt(np.diag(covariance))
    standardised = Maximum(0 * values, np.nan, covariance / np.outer(errors, errors))

    def stretched(shares: Floats) -> Floats:
        return np.asarray(
            np.exp(values + shares * np.where(shares > 0, highs - values, values - lows))
        )

    return wald_spreads(list(parameters), standardised, 1, stretched)
