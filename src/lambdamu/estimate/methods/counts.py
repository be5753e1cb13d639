"""The methods for a table of counts: poisson, binomial, and their regression.

A rate is the failures over the exposure. Its confidence limits are exact: Garwood's for a time or a
distance, and Clopper and Pearson's for demands. Without a failure the upper limit is one-sided.

The regression is Poisson's: ln rate = xᵀβ for the covariates x of each condition. Demands count as
an exposure there, so that a ratio is one of probabilities; their limits are then a little too wide,
the more so the more demands fail.

Assumes that failures are independent and equally likely everywhere, and that the effects of a
formula's terms multiply. Where the rows differ by more than that explains, the limits of a rate are
those of `fitting/count_dispersion`. A regression's covariance is then multiplied by the least
factor at which Wald's limits are as wide, for each coefficient and condition.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, sums_by
from lambdamu.core.exposures import DEMANDS, Exposure
from lambdamu.core.numerics import clopper_pearson, effective_number, normal_quantile, variances_of
from lambdamu.core.results import NO_INFORMATION, Condition, Interval
from lambdamu.core.uncertainty import fit_of_independent
from lambdamu.estimate.fitting.cluster_variance import (
    RunInfluence,
    ratio_influence,
    summarise_drives,
)
from lambdamu.estimate.fitting.confidence_limits import Margins, garwood_margins
from lambdamu.estimate.fitting.count_dispersion import CountDispersion
from lambdamu.estimate.fitting.maximum_likelihood import poisson_maximum
from lambdamu.estimate.methods.derived_quantities import failure_estimates
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.regression.coefficients import (
    LARGEST_VARIANCE,
    find_misfit,
    regression_result,
    representative_rows,
    usable_conditions,
    with_misfit,
)
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.fits.design import make_design
from lambdamu.fits.formula import Term
from lambdamu.fits.names import BINOMIAL, FAILURE, POISSON
from lambdamu.fits.table import Drives

_FEW_ROWS = 5
# Limits that are wider than the exact ones by less than this share are the exact ones.
_ROUNDING = 1e-6
# The dispersion of fewer events is mostly chance, and would set the factor for all conditions.
_FEWEST_TELLING_EVENTS = 5
_REASON = "its limits are exact, and are widened where the rows differ by more than chance"
_ROWS_DIFFER = (
    "The rows differ by more than chance: failures come in bursts, or some routes, "
    "vehicles or periods are worse. The limits are widened to match, and are for the average over "
    "such rows. More rows narrow them sooner than longer ones."
)
_NO_REGRESSION = (
    "The formula has no finite best fit, as there are too few failures for its terms. Use --by, or "
    "fewer terms."
)


def counted_rate(
    failures: Floats, amounts: Floats, run: Ints, exposure: Exposure, confidence: float
) -> MethodResult:
    """The rate of one condition, whose rows each have `failures` in an amount of the `exposure`.

    `run` has a column with each row's run, and one for each way in which the runs form groups.
    """
    events, total = float(failures.sum()), float(amounts.sum())
    if exposure == DEMANDS:
        method, rate = BINOMIAL, probability_per_demand(events, total, confidence)
        dispersed = _dispersed_probability(rate.value, failures, amounts, run, confidence)
    else:
        method, rate = POISSON, poisson_rate(round(events), total, confidence)
        dispersed = _dispersed_rate(rate.value, failures, amounts, run, confidence)
    caveats = _lack_of_data(failures, amounts)
    least, most = rate.low * (1 - _ROUNDING), rate.high * (1 + _ROUNDING)
    if dispersed and (dispersed.low < least or dispersed.high > most):
        rate, caveats = rate.reaching(dispersed), {"rows_differ": _ROWS_DIFFER}
    estimates = failure_estimates(rate)
    fit = fit_of_independent(method, {FAILURE.rate: rate})
    fit = replace(fit, exposure=exposure, longest_s={}, events={FAILURE.name: events})
    drives = _drives(failures, amounts, run[:, 0])
    return MethodResult(method, estimates, fit, caveats, _REASON, drives)


def probability_per_demand(failures: float, demands: float, confidence: float) -> Interval:
    """The share of the demands that fail, with its exact limits."""
    if not demands:
        return NO_INFORMATION._replace(high=1.0)
    if not failures:
        return Interval(0.0, 0.0, -math.expm1(math.log1p(-confidence) / demands))
    low, high = clopper_pearson(failures, demands, confidence)
    return Interval(failures / demands, float(low), float(high))


def _dispersed_rate(
    rate: float, failures: Floats, amounts: Floats, run: Ints, confidence: float
) -> Interval | None:
    """The rate with limits from how the rows differ; None unless they do."""
    if not 0 < rate < math.inf:
        return None
    margins = _dispersion_margins(failures, rate * amounts, run, 1.0, confidence)
    return margins.around(rate) if margins else None


def _dispersed_probability(
    probability: float, failures: Floats, demands: Floats, run: Ints, confidence: float
) -> Interval | None:
    """The probability per demand with limits from how the rows differ; None unless they do.

    The rarer outcome is counted, and its margins are taken on the scale of the log odds.
    """
    if not 0 < probability < 1:
        return None
    failures_are_rarer = probability <= 0.5
    rare = failures if failures_are_rarer else demands - failures
    p_rare = min(probability, 1 - probability)
    margins = _dispersion_margins(rare, p_rare * demands, run, 1 - p_rare, confidence)
    if margins is None:
        return None
    down, up = margins if failures_are_rarer else (margins.up, margins.down)
    log_odds = special.logit(probability) + np.array([-down, up]) / (1 - p_rare)
    return Interval(probability, *special.expit(log_odds).tolist())


def _dispersion_margins(
    events: Floats, expected: Floats, run: Ints, variance_share: float, confidence: float
) -> Margins | None:
    """The margins of a single rate, which is the log-linear model with only an intercept."""
    intercept, condition = np.ones((len(events), 1)), np.zeros(len(events), int)
    dispersion = CountDispersion(events, expected, intercept, condition, run, variance_share)
    return dispersion.margins(np.ones(1), float(events.sum()) / variance_share, confidence)


def _drives(failures: Floats, amounts: Floats, run: Ints) -> Drives:
    """How the drives differ. Without several runs, each row is a drive."""
    drive = run if len(np.unique(run)) > 1 else np.arange(len(run))
    failures, amounts = sums_by(drive, failures), sums_by(drive, amounts)
    events, total = float(failures.sum()), float(amounts.sum())
    influences = []
    if events and total:
        by_drive = ratio_influence(failures, amounts)
        influences.append(RunInfluence(FAILURE.rate, None, 1 / events, by_drive))
    return summarise_drives(effective_number(amounts), total, 0.0, influences)


def _lack_of_data(failures: Floats, amounts: Floats) -> dict[str, str]:
    if not amounts.any():
        return {"no_exposure": "There is no exposure, so the rate may be any."}
    if not failures.any():
        return {
            "no_failures": "No failure was counted. That does not show that the rate is 0: use its "
            "one-sided upper bound. If failures come in bursts, it bounds the rate of bursts."
        }
    if round(effective_number(amounts)) < _FEW_ROWS:
        return {
            "few_rows": f"Fewer than {_FEW_ROWS} rows hold the exposure. So few may not show that "
            "failures come in bursts, or that routes and vehicles differ, and the limits assume "
            "that they do not. A row for each drive, vehicle or week would show it."
        }
    return {}


def count_regression(
    failures: Floats,
    amounts: Floats,
    run: Ints,
    condition: Ints,
    conditions: Sequence[Condition],
    terms: Sequence[Term],
    exposure: Exposure,
    confidence: float,
) -> MethodResult:
    """The effect of each term on the rate. Each row's `condition` is a position in `conditions`."""
    events = sums_by(condition, failures, len(conditions))
    exposed = sums_by(condition, amounts, len(conditions))
    usable, caveats = usable_conditions(conditions, exposed + events > 0, events[:, None], terms)
    fitted = [conditions[number] for number in usable]
    design = make_design(terms, fitted)
    covariates = design.matrix(fitted)
    peak = poisson_maximum(events[usable], exposed[usable], covariates)
    if peak is None or peak.covariance.max() > LARGEST_VARIANCE:
        return MethodResult("regression", [], caveats={**caveats, "no_regression": _NO_REGRESSION})

    rows = np.isin(condition, usable)
    x = covariates[np.searchsorted(usable, condition[rows])]
    expected = amounts[rows] * np.exp(x @ peak.at)
    dispersion = CountDispersion(failures[rows], expected, x, condition[rows], run[rows])
    factor = _variance_factor(dispersion, representative_rows(covariates), confidence)
    if factor > 1:
        caveats["formula_rows_differ"] = _ROWS_DIFFER
    peak = replace(peak, covariance=factor * dispersion.covariance)
    result = regression_result("regression", peak, design, confidence, [FAILURE])
    totals = {FAILURE.name: float(events[usable].sum())}
    result = result.with_caveats(caveats).with_fit(exposure=exposure, longest_s={}, events=totals)

    def rate_of(members: Ints, confidence: float) -> Interval:
        rows = np.isin(condition, np.take(usable, members))
        counted = counted_rate(failures[rows], amounts[rows], run[rows], exposure, confidence)
        return counted.get(FAILURE.rate)

    misfit = find_misfit(fitted, covariates, events[usable], exposed[usable], rate_of, confidence)
    return with_misfit(result, {FAILURE.rate: misfit})


def _variance_factor(dispersion: CountDispersion, conditions: Floats, confidence: float) -> float:
    """The factor on Σ at which Wald's margins match the upper, wider margins of the rows."""
    contrasts = np.vstack([conditions, np.eye(conditions.shape[1])])
    # A Poisson count of so many failures would be as precise as each contrast.
    like_events = 1 / variances_of(contrasts, dispersion.covariance)
    is_telling = like_events >= min(_FEWEST_TELLING_EVENTS, like_events.max())
    factor = 1.0
    for contrast, events in zip(contrasts[is_telling], like_events[is_telling], strict=True):
        margins = dispersion.margins(contrast, events, confidence)
        if margins and not math.isclose(margins.up, garwood_margins(events, confidence).up):
            factor = max(factor, float(events * (margins.up / normal_quantile(confidence)) ** 2))
    return factor
