"""Exponential, Weibull and lognormal lives: their parameters, mean, B10 life and unreliability.

In the likelihood, a failure at a known age has the density f, a failure between two ages
S(a) − S(b), and a survivor S. Each is divided by S at the unit's entry age. The exponential's
confidence limits are those of `methods/exponential`, and the others' from `likelihood_region`. Ages
may be distances or demands, though the fits call them seconds.

Assumes independent units of one kind, and that entries, inspections and removals do not depend on
how soon a unit will fail.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Floats, group_rows, sums_by
from lambdamu.core.distributions import Distribution
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, fit_of_independent
from lambdamu.core.units import RATE, TIME
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.lifelines_adapter import lifelines_exponential, lifelines_lognormal
from lambdamu.estimate.fitting.sojourn_fit import NoFit, SojournFit, fit_sojourns
from lambdamu.estimate.methods.derived_quantities import mean_time
from lambdamu.estimate.methods.exponential import ExponentialLikelihood
from lambdamu.estimate.methods.lives.likelihood_region import likelihood_region
from lambdamu.estimate.methods.result import Estimate, MethodResult
from lambdamu.estimate.sequences.log_bins import bins_of
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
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
_FINEST_BITS = 40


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
    return {
        name: fit_sojourns(as_sojourns(lives), family) for name, family in LIFE_FAMILIES.items()
    }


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
    mean = mean_time(rate)
    estimates = [
        Estimate(FAILURE.rate, rate, RATE),
        Estimate(FAILURE.mean_time, mean, TIME),
        Estimate(B10_LIFE, Interval(*(-math.log(B10_SURVIVAL) * x for x in mean)), TIME),
    ]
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
        region = likelihood_region(fit, confidence, _pivot_age(lives))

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
