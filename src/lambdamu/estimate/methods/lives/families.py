"""Exponential, Weibull and lognormal lives: their parameters, mean, B10 life and unreliability.

In the likelihood, a failure at a known age has the density f, a failure between two ages
S(a) − S(b), and a survivor S. Each is divided by S at the unit's entry age. Ages may be distances
or demands, though the fits call them seconds.

The exponential's confidence limits are those of `methods/exponential`. For the other two, the
limits of any function of the parameters are its extremes in the region where the log-likelihood
lies within a drop of its peak. For n failures, and Student's t of n − 1 degrees,

    drop = n/2 · ln(1 + t²/(n − 1)).

That is exact for the median of uncensored lognormal lives, and tends to half the chi-square
quantile. Let k be the Weibull shape or 1/σ. In the coordinates k and k·ln(scale) the log-likelihood
is concave, as the standardised log-age is linear in them and has a log-concave density. The region
is therefore convex there, and its edge is found along rays from the peak.

Left truncation bends the region in these coordinates, as the data then fix the hazard h at the ages
observed rather than the scale. So ln h at such an age takes the place of k·ln(scale). The Weibull
log-likelihood of exact ages is concave in k and ln h, and the lognormal's ridge is nearly straight.

Assumes independent units of one kind, and that entries, inspections and removals do not depend on
how soon a unit will fail.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Flags, Floats, group_rows, sums_by
from lambdamu.core.distributions import Distribution
from lambdamu.core.numerics import TINY, find_root, student_quantile
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, Spread, fit_of_independent
from lambdamu.core.units import TIME
from lambdamu.estimate.fitting.confidence_limits import find_drop
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.lifelines_adapter import lifelines_exponential, lifelines_lognormal
from lambdamu.estimate.fitting.maximum_likelihood import jacobian, row_by_row
from lambdamu.estimate.fitting.sojourn_fit import (
    FLATTEST_SHAPE,
    SHARPEST_SHAPE,
    NoFit,
    SojournFit,
    fit_sojourns,
)
from lambdamu.estimate.methods.derived_quantities import failure_estimates, mean_time
from lambdamu.estimate.methods.exponential import ExponentialLikelihood
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.estimate.sequences.spans import bins_of
from lambdamu.fits.names import B10_LIFE, FAILURE, UNRELIABILITY
from lambdamu.ingest.unrepaired.lives import Lives

# lifelines fits all three to lives. For logs, the exponential and the lognormal are only compared,
# and our own optimiser is quicker.
LIFE_FAMILIES = {
    "exponential": replace(FAMILIES["exponential"], by_lifelines=lifelines_exponential),
    "weibull": FAMILIES["weibull"],
    "lognormal": replace(FAMILIES["lognormal"], by_lifelines=lifelines_lognormal),
}
B10_SURVIVAL = 0.9
_MOST_DIFFERENT_LIVES = 10_000
# Ages that agree to so many binary digits are equal.
_FINEST_BITS = 40

# The edge is found along so many rays, and interpolated through so many on either side of one.
_RAYS, _NEIGHBOURS, _TOLERANCE = 48, 3, 1e-7
# A ray ends after so many standard errors. ln(scale) moves at most so far, to remain finite.
_LONGEST_RAY, _FURTHEST_SCALE = 1e3, 200.0
# The hazard at an age is taken between these multiples of it.
_SPAN = np.array([0.999, 1.001])


def grouped_lives(lives: Lives) -> Lives:
    """Merge equal lives into one with a count. Too many different ones are finely binned."""
    lives = lives.take(lives.count > 0)
    if len(lives) > _MOST_DIFFERENT_LIVES and lives.entry.any():
        lives = _with_entries_in_order(lives)
    is_exact = lives.shortest == lives.longest
    for bits in (_FINEST_BITS, *range(16, 0, -1)):
        bins = (bins_of(ages, bits) for ages in (lives.shortest, lives.last_age, lives.entry))
        group, first = group_rows(lives.failed, is_exact, *bins)
        if len(first) <= _MOST_DIFFERENT_LIVES:
            break
    count = sums_by(group, lives.count)

    def mean(ages: Floats) -> Floats:
        # Equal ages stay exactly as they are.
        offsets = lives.count * (ages - ages[first][group])
        return np.asarray(ages[first] + sums_by(group, offsets) / count)

    longest = np.where(lives.failed[first], mean(lives.last_age), np.inf)
    return Lives(mean(lives.shortest), longest, count, mean(lives.entry))


def _with_entries_in_order(lives: Lives) -> Lives:
    """Pair the k-th entry with the k-th exit, which needs far fewer bins.

    Neither the likelihood nor the number at risk depends on which entry goes with which exit.
    """
    leaving, entering = (lives.take(np.argsort(ages)) for ages in (lives.shortest, lives.entry))
    left, entered = np.cumsum(leaving.count), np.cumsum(entering.count)
    units = np.union1d(left, entered)
    return replace(
        leaving.take(np.searchsorted(left, units)),
        count=np.diff(units, prepend=0),
        entry=entering.entry[np.searchsorted(entered, units)],
    )


def fit_lives(lives: Lives) -> dict[str, SojournFit | NoFit]:
    """Each family's fit, or why there is none."""
    sojourns = as_sojourns(lives)
    return {name: fit_sojourns(sojourns, family) for name, family in LIFE_FAMILIES.items()}


def as_sojourns(lives: Lives) -> Sojourns:
    """The lives as operational sojourns whose beginnings are known."""
    return Sojourns(
        state=np.full(len(lives), FAILURE.origin, np.int8),
        target=np.where(lives.failed, FAILURE.target, CENSORED).astype(np.int8),
        lead_s=np.zeros(len(lives)),
        entry_s=lives.entry,
        held_s=lives.shortest,
        tail_s=lives.last_age - lives.shortest,
        count=lives.count,
    )


def exponential_life(
    lives: Lives, fit: SojournFit | NoFit, ages: Sequence[float], confidence: float
) -> MethodResult:
    """The result of a constant rate. It has limits even without a `fit`."""
    inspected = lives.take(lives.failed & (lives.shortest < lives.longest))
    rate = ExponentialLikelihood(
        exposure_s=float(lives.count @ (lives.shortest - lives.entry)),
        exact_events=lives.failures - inspected.failures,
        lengths_s=inspected.longest - inspected.shortest,
        counts=inspected.count,
    ).estimate(confidence)
    if len(inspected) and isinstance(fit, SojournFit):
        rate = rate._replace(value=fit.values[0])
    b10_life = Interval(*(-math.log(B10_SURVIVAL) * mean for mean in mean_time(rate)))
    estimates = [*failure_estimates(rate), Estimate(B10_LIFE, b10_life, TIME)]
    for age in ages:
        unreliability = Interval(*(-math.expm1(-x * age) if age else 0.0 for x in rate))
        estimates.append(Estimate(UNRELIABILITY, unreliability, about={"time": age}))
    fitted = fit_of_independent("exponential", {FAILURE.rate: rate})
    return MethodResult("exponential", estimates, fitted)


def shaped_life(
    family: str, lives: Lives, fit: SojournFit | NoFit, ages: Sequence[float], confidence: float
) -> MethodResult:
    """The result of a family with a shape. Without a `fit`, its rows are empty."""
    powers = FAMILIES[family].powers
    names = [f"{FAILURE.name}_{name}" for name in powers]
    region = None
    if isinstance(fit, SojournFit):
        region = _likelihood_region(fit, confidence, _pivot_age(lives))

    def interval(quantity: Callable[[Distribution], float]) -> Interval:
        return region.interval(quantity) if region else UNKNOWN

    estimates = [
        Estimate(name, interval(partial(_parameter, position)), power)
        for position, (name, power) in enumerate(zip(names, powers.values(), strict=True))
    ]
    estimates.append(Estimate(FAILURE.mean_time, interval(lambda life: life.mean_s), TIME))
    estimates.append(Estimate(B10_LIFE, interval(_b10_life), TIME))
    for age in ages:
        unreliability = (-math.expm1(-x) for x in interval(partial(_cumulative_hazard, age)))
        estimates.append(Estimate(UNRELIABILITY, Interval(*unreliability), about={"time": age}))
    if region is None:
        return MethodResult(family, estimates)
    centre = dict(zip(names, region.fit.values, strict=True))
    return MethodResult(family, estimates, Fit(family, centre, (region.spread(names),)))


def _pivot_age(lives: Lives) -> float | None:
    """The geometric mean age of the failures, where the hazard is best known, if entry is late."""
    if not lives.entry.any():
        return None
    failed = lives.take(lives.failed)
    middles = (failed.shortest + failed.longest) / 2
    return math.exp(np.average(np.log(middles), weights=failed.count))


def _parameter(position: int, life: Distribution) -> float:
    return float(astuple(life)[position])  # type: ignore[call-overload]


def _b10_life(life: Distribution) -> float:
    return float(life.time_at(np.array(-math.log(B10_SURVIVAL))))


def _cumulative_hazard(age: float, life: Distribution) -> float:
    # Adding 0.0 turns a negative zero into 0.
    return -float(life.log_survival(np.array(age))) + 0.0


@dataclass(frozen=True)
class _LikelihoodRegion:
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
            value, *on_edge = (quantity(_life_at(self.fit, logs)) for logs in points)
            logs = np.log(on_edge)
            return Interval(value, *np.exp([-self._largest(-logs), self._largest(logs)]).tolist())

    def spread(self, names: Sequence[str]) -> Spread:
        """The region for a model: every other point of the edge, which is close enough."""
        points = np.exp(self.edge[::2]).tolist()
        return Spread(tuple(dict(zip(names, point, strict=True)) for point in points))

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


def _likelihood_region(
    fit: SojournFit, confidence: float, pivot_s: float | None
) -> _LikelihoodRegion:
    """The region of a family with a shape, or σ, and a scale. Truncated times need a `pivot_s`."""
    failures = fit.events
    t = student_quantile(confidence, failures - 1)
    drop = failures / 2 * math.log1p(t**2 / (failures - 1))
    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rays = circle @ np.linalg.cholesky(fit.peak.covariance).T
    ends = [_end_of_ray(fit, ray, drop, pivot_s) for ray in rays]
    return _LikelihoodRegion(fit, *map(np.array, zip(*ends, strict=True)))


def _life_at(fit: SojournFit, logs: Floats) -> Distribution:
    """The distribution of the life, at these logarithms of the parameters."""
    return fit.clocks(logs)[FAILURE.target]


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
        return fit.peak.value - fit.log_likelihoods(logs_at(length)[None]).item()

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
        # Gathered over a short span, as ln f − ln S loses all its digits far out in the tail.
        before, after = _life_at(fit, logs).log_survival(pivot_s * _SPAN)
        return math.log(max(before - after, TINY)) if after > -math.inf else -math.log(TINY)

    wanted = log_hazard(fit.peak.at) + float(jacobian(row_by_row(log_hazard), fit.peak.at) @ step)

    def excess(log_scale: float) -> float:
        return log_hazard(np.array([log_shape, log_scale])) - wanted

    least, most = math.log(pivot_s) + np.array([-_FURTHEST_SCALE, _FURTHEST_SCALE])
    if excess(least) < 0 or excess(most) > 0:
        return np.array([log_shape, least if excess(least) < 0 else most])
    return np.array([log_shape, find_root(excess, least, most)])
