"""The methods poisson and binomial: a rate is the failures over the exposure.

The limits are exact: Garwood's for a time or a distance, and Clopper and Pearson's for demands.
Without a failure the upper one is one-sided. They assume that failures are independent and equally
likely everywhere; where the rows contradict that, `fitting/count_spread` widens them.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, sums_by
from lambdamu.core.exposures import DEMANDS, Exposure
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.core.uncertainty import fit_of_independent
from lambdamu.core.units import RATE, TIME
from lambdamu.estimate.fitting.count_spread import CountSpread
from lambdamu.estimate.fitting.stretches import Margins, ratio_influence
from lambdamu.estimate.methods.derived_quantities import mean_time
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.result import FEWEST_RUNS, Estimate, MethodResult
from lambdamu.fits.names import BINOMIAL, FAILURE, POISSON
from lambdamu.fits.table import Drives, DriveSpread

ROWS_DIFFER = {
    "rows_differ": "The rows differ by more than chance: failures come in bursts, or some routes, "
    "vehicles or periods are worse. The limits are widened to match, and are for the average over "
    "such rows. More rows narrow them sooner than longer ones."
}
_FEW_ROWS = 5
_REASON = "its limits are exact, and are widened where the rows differ by more than chance"


def counted_rate(
    failures: Floats, amounts: Floats, run: Ints, exposure: Exposure, confidence: float
) -> MethodResult:
    """From one condition's rows: the `failures` in each one's amount of the `exposure`.

    `run` is as `CountSpread` takes it.
    """
    if exposure == DEMANDS:
        method, (exact, rate) = BINOMIAL, _per_demand(failures, amounts, run, confidence)
    else:
        method, (exact, rate) = POISSON, _per_amount(failures, amounts, run, confidence)
    estimates = [
        Estimate(FAILURE.rate, rate, RATE),
        Estimate(FAILURE.mean_time, mean_time(rate), TIME),
    ]
    fit = fit_of_independent(method, {FAILURE.rate: rate})
    fit = replace(
        fit, exposure=exposure, longest_s={}, events={FAILURE.name: failures.sum().item()}
    )
    caveats = ROWS_DIFFER if rate is not exact else _lack_of_data(failures, amounts)
    return MethodResult(
        method, estimates, fit, caveats, _REASON, _drives(failures, amounts, run[:, 0])
    )


def _drives(failures: Floats, amounts: Floats, run: Ints) -> Drives:
    """As `renewal/drives` has them. Without several runs, each row is a drive."""
    group = run if len(np.unique(run)) > 1 else np.arange(len(run))
    failures, amounts = sums_by(group, failures), sums_by(group, amounts)
    events, total = float(failures.sum()), float(amounts.sum())
    runs = total**2 / float(amounts @ amounts) if total else 1.0
    runs, spreads = runs if runs >= FEWEST_RUNS else 1.0, []
    if events and total:
        squares = float((ratio_influence(failures, amounts) ** 2).sum())
        variance = squares * runs / (runs - 1) if runs > 1 else None
        spreads.append(DriveSpread(FAILURE.rate, None, 1 / events, variance))
    return Drives(runs, total / runs, 0.0, spreads)


def binomial_chance(failures: float, demands: float, confidence: float) -> Interval:
    """`failures` in `demands`, with exact limits."""
    if not demands:
        return NO_INFORMATION._replace(high=1.0)
    if not failures:
        return Interval(0.0, 0.0, -math.expm1(math.log1p(-confidence) / demands))
    tail, successes = (1 - confidence) / 2, demands - failures
    low = special.betaincinv(failures, successes + 1, tail)
    high = special.betainccinv(failures + 1, successes, tail) if successes else 1.0
    return Interval(failures / demands, float(low), float(high))


def _per_amount(
    failures: Floats, amounts: Floats, run: Ints, confidence: float
) -> tuple[Interval, Interval]:
    """With the exact limits, and with those to use."""
    events = round(float(failures.sum()))
    exact = poisson_rate(events, float(amounts.sum()), confidence)
    if not 0 < exact.value < math.inf:
        return exact, exact
    margins = _margins(failures, exact.value * amounts, run, 1.0, confidence)
    return exact, _widest(exact, margins.around(exact.value)) if margins else exact


def _per_demand(
    failures: Floats, demands: Floats, run: Ints, confidence: float
) -> tuple[Interval, Interval]:
    """The same. The rarer outcome is counted, and its margins are taken on the log odds."""
    exact = binomial_chance(float(failures.sum()), float(demands.sum()), confidence)
    if not 0 < exact.value < 1:
        return exact, exact
    is_rare, chance = exact.value <= 0.5, min(exact.value, 1 - exact.value)
    rare = failures if is_rare else demands - failures
    if (margins := _margins(rare, chance * demands, run, 1 - chance, confidence)) is None:
        return exact, exact
    down, up = margins if is_rare else (margins.up, margins.down)
    log_odds = special.logit(exact.value) + np.array([-down, up]) / (1 - chance)
    return exact, _widest(exact, Interval(exact.value, *special.expit(log_odds).tolist()))


def _margins(
    failures: Floats, expected: Floats, run: Ints, variance_share: float, confidence: float
) -> Margins | None:
    rows = len(failures)
    spread = CountSpread(
        failures, expected, np.ones((rows, 1)), np.zeros(rows, int), run, variance_share
    )
    return spread.margins(np.ones(1), float(failures.sum()) / variance_share, confidence)


def _widest(exact: Interval, other: Interval) -> Interval:
    is_wider = other.low < exact.low * (1 - 1e-6) or other.high > exact.high * (1 + 1e-6)
    return exact.reaching(other) if is_wider else exact


def _lack_of_data(failures: Floats, amounts: Floats) -> dict[str, str]:
    if not amounts.any():
        return {"no_exposure": "There is no exposure, so the rate may be any."}
    if not failures.any():
        return {
            "no_failures": "No failure was counted. That does not show that the rate is 0: use its "
            "one-sided upper bound. If failures come in bursts, it bounds the rate of bursts."
        }
    shares = amounts / amounts.sum()
    if round(1 / (shares @ shares)) < _FEW_ROWS:
        return {
            "few_rows": f"Fewer than {_FEW_ROWS} rows hold the exposure. So few may not show that "
            "failures come in bursts, or that routes and vehicles differ, and the limits assume "
            "that they do not. A row for each drive, vehicle or week would show it."
        }
    return {}
