"""Poisson regression of counts: ln rate = xᵀβ for the covariates x of each condition.

The likelihood is ∑ y·xᵀβ − exposure·exp(xᵀβ). Demands count as an exposure, so that a ratio is one
of chances; their limits are then a little too wide, the more so the more demands fail. Where rows
differ by more than the formula explains (`fitting/count_spread`), the covariance is multiplied by
the least factor at which Wald's limits are as wide, for each coefficient and condition.

Assumes that the effects of the terms multiply.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats, Ints, sums_by
from lambdamu.core.exposures import Exposure
from lambdamu.core.numerics import normal_quantile, variances_of
from lambdamu.core.results import Condition, Interval
from lambdamu.estimate.fitting.count_spread import CountSpread
from lambdamu.estimate.fitting.maximum_likelihood import poisson_maximum
from lambdamu.estimate.fitting.stretches import garwood_margins
from lambdamu.estimate.methods.counts.rates import ROWS_DIFFER, counted_rate
from lambdamu.estimate.methods.regression.misfit import find_misfit, with_misfit
from lambdamu.estimate.methods.regression.rates import regression_result
from lambdamu.estimate.methods.regression.renewal import spaced_conditions
from lambdamu.estimate.methods.regression.usable import usable_conditions
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.fits.design import make_design
from lambdamu.fits.formula import Term
from lambdamu.fits.names import FAILURE

_LARGEST_VARIANCE = 1e2
# The spread of fewer is mostly chance, and would set the factor for all conditions.
_FEWEST_TELLING_EVENTS = 5
_NO_FIT = (
    "The formula has no finite best fit, as there are too few failures for its terms. Use --by, or "
    "fewer terms."
)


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
    """The effect of each term. Each row's `condition` is a position in `conditions`."""
    events, exposed = (sums_by(condition, own, len(conditions)) for own in (failures, amounts))
    usable, caveats = usable_conditions(conditions, exposed + events > 0, events[:, None], terms)
    design = make_design(terms, [conditions[number] for number in usable])
    covariates = np.array([design.covariates(conditions[number]) for number in usable])
    peak = poisson_maximum(events[usable], exposed[usable], covariates)
    if peak is None or peak.covariance.max() > _LARGEST_VARIANCE:
        return MethodResult("regression", [], caveats={**caveats, "no_regression": _NO_FIT})
    rows = np.isin(condition, usable)
    of_rows = covariates[np.searchsorted(usable, condition[rows])]
    expected = amounts[rows] * np.exp(of_rows @ peak.at)
    spread = CountSpread(failures[rows], expected, of_rows, condition[rows], run[rows])
    factor = _variance_factor(spread, spaced_conditions(covariates), confidence)
    peak = replace(peak, covariance=factor * spread.covariance)
    result = regression_result("regression", peak, design, confidence, [FAILURE])
    caveats |= {"formula_rows_differ": ROWS_DIFFER["rows_differ"]} if factor > 1 else {}
    totals = {FAILURE.name: float(events[usable].sum())}
    result = result.with_caveats(caveats).with_fit(exposure=exposure, longest_s={}, events=totals)

    def rate_of(members: Ints, confidence: float) -> Interval:
        own = np.isin(condition, np.take(usable, members))
        counted = counted_rate(failures[own], amounts[own], run[own], exposure, confidence)
        return counted.get(FAILURE.rate)

    fitted = [conditions[number] for number in usable]
    misfit = find_misfit(fitted, covariates, events[usable], exposed[usable], rate_of, confidence)
    return with_misfit(result, {FAILURE.rate: misfit})


def _variance_factor(spread: CountSpread, conditions: Floats, confidence: float) -> float:
    """1 unless the rows differ. The upper margins are matched, as those are the wider ones."""
    contrasts, factor = np.vstack([conditions, np.eye(conditions.shape[1])]), 1.0
    # A count of so many failures would be as precise.
    events = 1 / variances_of(contrasts, spread.covariance)
    tells = events >= min(_FEWEST_TELLING_EVENTS, events.max())
    for contrast, own in zip(contrasts[tells], events[tells].tolist(), strict=True):
        margins = spread.margins(contrast, own, confidence)
        if margins and not math.isclose(margins.up, garwood_margins(own, confidence).up):
            factor = max(factor, own * float(margins.up / normal_quantile(confidence)) ** 2)
    return factor
