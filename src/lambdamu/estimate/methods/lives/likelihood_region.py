"""The likelihood region of a Weibull or lognormal fit, and confidence limits of anything in it.

The profile-likelihood limits of a function of the parameters are its extremes in the region where
the log-likelihood lies within a drop of its peak. For n failures, and Student's t of n − 1 degrees,

    drop = n/2 · ln(1 + t²/(n − 1)).

That is exact for the median of uncensored lognormal lives, and tends to half the chi-square
quantile. Let k be the Weibull shape or 1/σ. In the coordinates k and k·ln(scale) the log-likelihood
is concave, as the standardised log-age is linear in them and has a log-concave density. The region
is therefore convex there, and its edge is found along rays from the peak.

Left truncation bends the region in these coordinates, as the data then fix the hazard h at the ages
observed rather than the scale. So ln h at such an age takes the place of k·ln(scale). The Weibull
log-likelihood of exact ages is concave in k and ln h, and the lognormal's ridge is nearly straight.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.numerics import TINY, student_quantile
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Spread
from lambdamu.estimate.fitting.confidence_limits import find_drop
from lambdamu.estimate.fitting.maximum_likelihood import jacobian
from lambdamu.estimate.fitting.sojourn_fit import FLATTEST_SHAPE, SHARPEST_SHAPE, SojournFit

_RAYS, _NEIGHBOURS, _TOLERANCE = 48, 3, 1e-7
# A ray ends after so many standard errors. ln(scale) moves at most so far, to remain finite.
_LONGEST_RAY, _FURTHEST_SCALE = 1e3, 200.0
# The hazard at an age is taken between these multiples of it.
_SPAN = np.array([0.999, 1.001])


@dataclass(frozen=True)
class LikelihoodRegion:
    """The region around `fit`, by the parameters' logarithms at points in order along its `edge`.

    A point `is_open` if its ray ended before the log-likelihood had dropped far enough.
    """

    fit: SojournFit
    edge: Floats
    is_open: Flags

    def interval(self, quantity: Callable[[Distribution], float]) -> Interval:
        """A positive quantity of the fitted distribution, with its profile limits."""
        with np.errstate(all="ignore"):
            points = (self.fit.peak.at, *self.edge)
            value, *on_edge = (quantity(self._distribution(logs)) for logs in points)
            logs = np.log(on_edge)
            return Interval(value, *np.exp([-self._largest(-logs), self._largest(logs)]).tolist())

    def spread(self, names: Sequence[str]) -> Spread:
        """The region for a model: every other point of the edge, which is close enough."""
        points = np.exp(self.edge[::2]).tolist()
        return Spread(tuple(dict(zip(names, point, strict=True)) for point in points))

    def _distribution(self, logs: Floats) -> Distribution:
        (time,) = self.fit.family.clocks(self.fit.targets, logs).values()
        return time

    def _largest(self, values: Floats) -> float:
        """The maximum along the edge, by a polynomial through the points around the largest."""
        best, offsets = int(values.argmax()), np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        around = values.take(best + offsets, mode="wrap")
        if self.is_open[best]:
            return math.inf
        if not np.isfinite(around).all() or self.is_open.take(best + offsets, mode="wrap").any():
            return float(values[best])
        between = np.polyval(np.polyfit(offsets, around, 2 * _NEIGHBOURS), np.linspace(-1, 1, 201))
        return float(max(between.max(), values[best]))


def likelihood_region(
    fit: SojournFit, confidence: float, pivot_s: float | None = None
) -> LikelihoodRegion:
    """The region of a family with a shape, or σ, and a scale. Truncated times need a `pivot_s`."""
    failures = fit.events
    drop = (
        failures / 2 * math.log1p(student_quantile(confidence, failures - 1) ** 2 / (failures - 1))
    )
    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rays = circle @ np.linalg.cholesky(fit.peak.covariance).T
    ends = [_end_of_ray(fit, ray, drop, pivot_s) for ray in rays]
    return LikelihoodRegion(fit, *map(np.array, zip(*ends, strict=True)))


def _end_of_ray(
    fit: SojournFit, ray: Floats, drop: float, pivot_s: float | None
) -> tuple[Floats, bool]:
    """The point of the edge along `ray`, and whether the region is open there.

    `ray` is one standard error long, in the logarithms of the parameters.
    """
    sign = -1 if "sigma" in fit.family.powers else 1
    k, k_slope = math.exp(sign * fit.peak.at[0]), sign * ray[0]

    def logs_at(length: float) -> Floats:
        k_factor = 1 + length * k_slope
        log_scale = np.clip(length * ray[1] / k_factor, -_FURTHEST_SCALE, _FURTHEST_SCALE)
        logs = fit.peak.at + np.array([sign * math.log(k_factor), log_scale])
        return np.asarray(_at_hazard(fit, logs[0], length * ray, pivot_s) if pivot_s else logs)

    def drop_at(length: float) -> float:
        return fit.peak.value - fit.log_likelihood(logs_at(length))

    last_k = SHARPEST_SHAPE if k_slope > 0 else FLATTEST_SHAPE
    longest = min((last_k / k - 1) / k_slope, _LONGEST_RAY) if k_slope else _LONGEST_RAY
    # A parabola would have dropped far enough after √(2·drop) standard errors.
    trials = [min(1.2 * math.sqrt(2 * drop), longest)]
    while trials[-1] < longest:
        trials.append(min(2 * trials[-1], longest))
    with np.errstate(all="ignore"):
        length = find_drop(drop_at, drop, 0.0, trials, _TOLERANCE)
        return (logs_at(longest), True) if length is None else (logs_at(length), False)


def _at_hazard(fit: SojournFit, log_shape: float, step: Floats, pivot_s: float) -> Floats:
    """The logs of the parameters at which ln h(pivot) has moved by its slope times `step`."""

    def log_hazard(logs: Floats) -> float:
        (life,) = fit.family.clocks(fit.targets, logs).values()
        # Gathered over a short span, as ln f − ln S loses all its digits far out in the tail.
        before, after = life.log_survival(pivot_s * _SPAN)
        return math.log(max(before - after, TINY)) if after > -math.inf else -math.log(TINY)

    wanted = log_hazard(fit.peak.at) + float(jacobian(log_hazard, fit.peak.at) @ step)

    def excess(log_scale: float) -> float:
        return log_hazard(np.array([log_shape, log_scale])) - wanted

    least, most = math.log(pivot_s) + np.array([-_FURTHEST_SCALE, _FURTHEST_SCALE])
    if excess(least) < 0 or excess(most) > 0:
        return np.array([log_shape, least if excess(least) < 0 else most])
    return np.array([log_shape, scipy.optimize.brentq(excess, least, most)])
