"""The likelihood region of a Weibull or lognormal fit, and profile limits of anything in it.

The profile limits of a function of the parameters are its extremes in the region where the
log-likelihood lies within a drop of its peak. For n failures, with Student's t of n − 1 degrees,

    drop = n/2 · ln(1 + t²/(n − 1)),

which is exact for the median of complete lognormal lives, and tends to half the chi-square
quantile. In the coordinates k and k·ln(scale), with k the shape or 1/σ, the log-likelihood is
concave, as the standardised log-age is linear in them and has a log-concave density. So the region
is convex there, and its edge is found along rays from the peak.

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
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.numerics import TINY, student_quantile
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Spread
from lambdamu.estimate.fitting.maximum_likelihood import jacobian
from lambdamu.estimate.fitting.sojourn_fit import FLATTEST_SHAPE, SHARPEST_SHAPE, SojournFit

_RAYS, _NEIGHBOURS, _TOLERANCE = 48, 3, 1e-7
# In standard errors; and in the logarithm of the scale, so that it stays finite.
_LONGEST_RAY, _FURTHEST_SCALE = 1e3, 200.0
_DEEPEST_DROP = 1e12
_SPAN = np.array([0.999, 1.001])


@dataclass(frozen=True)
class LikelihoodRegion:
    """`edge` has the logs of the parameters, in order around it. `is_open` where it was cut off."""

    fit: SojournFit
    edge: Floats
    is_open: Flags

    def interval(self, quantity: Callable[[Distribution], float]) -> Interval:
        """A positive quantity of the fitted distribution, with its profile limits."""
        with np.errstate(all="ignore"):
            points = (self.fit.peak.at, *self.edge)
            value, *on_edge = (quantity(self._time(logs)) for logs in points)
            logs = np.log(on_edge)
            return Interval(value, *np.exp([-self._largest(-logs), self._largest(logs)]).tolist())

    def spread(self, names: Sequence[str]) -> Spread:
        """Every other point of the edge, which is close enough for a model."""
        points = np.exp(self.edge[::2]).tolist()
        return Spread(tuple(dict(zip(names, point, strict=True)) for point in points))

    def _time(self, logs: Floats) -> Distribution:
        (time,) = self.fit.family.clocks(self.fit.targets, logs).values()
        return time

    def _largest(self, values: Floats) -> float:
        """Between the rays, by the polynomial through the largest and its neighbours."""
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
    """For one family of a shape, or σ, and a scale. Truncated times need an age as `pivot_s`."""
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
    """`ray` is one standard error, in the logs of the parameters."""
    sign = -1 if "sigma" in fit.family.powers else 1
    k, k_slope = math.exp(sign * fit.peak.at[0]), sign * ray[0]

    def logs_at(length: float) -> Floats:
        k_factor = 1 + length * k_slope
        log_scale = np.clip(length * ray[1] / k_factor, -_FURTHEST_SCALE, _FURTHEST_SCALE)
        logs = fit.peak.at + np.array([sign * math.log(k_factor), log_scale])
        return np.asarray(_at_hazard(fit, logs[0], length * ray, pivot_s) if pivot_s else logs)

    def beyond_the_edge(length: float) -> float:
        # The root of the drop is nearly linear, which the search gains from.
        own = min(max(fit.peak.value - fit.log_likelihood(logs_at(length)), 0), _DEEPEST_DROP)
        return math.sqrt(own) - math.sqrt(drop)

    last_k = SHARPEST_SHAPE if k_slope > 0 else FLATTEST_SHAPE
    longest = min((last_k / k - 1) / k_slope, _LONGEST_RAY) if k_slope else _LONGEST_RAY
    inside, outside = 0.0, min(1.2 * math.sqrt(2 * drop), longest)
    with np.errstate(all="ignore"):
        while beyond_the_edge(outside) < 0:
            if outside == longest:
                return logs_at(longest), True
            inside, outside = outside, min(2 * outside, longest)
        return logs_at(
            scipy.optimize.brentq(beyond_the_edge, inside, outside, xtol=_TOLERANCE)
        ), False


def _at_hazard(fit: SojournFit, log_shape: float, step: Floats, pivot_s: float) -> Floats:
    """The logs of the parameters at which ln h(pivot) has moved by its slope times `step`."""

    def log_hazard(logs: Floats) -> float:
        (time,) = fit.family.clocks(fit.targets, logs).values()
        # Gathered over a short span, as ln f − ln S loses all its digits far out in the tail.
        before, after = time.log_survival(pivot_s * _SPAN)
        return math.log(max(before - after, TINY)) if after > -math.inf else -math.log(TINY)

    wanted = log_hazard(fit.peak.at) + float(jacobian(log_hazard, fit.peak.at) @ step)

    def excess(log_scale: float) -> float:
        return log_hazard(np.array([log_shape, log_scale])) - wanted

    least, most = math.log(pivot_s) + np.array([-_FURTHEST_SCALE, _FURTHEST_SCALE])
    if excess(least) < 0 or excess(most) > 0:
        return np.array([log_shape, least if excess(least) < 0 else most])
    return np.array([log_shape, scipy.optimize.brentq(excess, least, most)])
