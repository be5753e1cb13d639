"""Regression: rates and Weibull scales as log-linear functions of the conditions.

The two regressions by maximum likelihood are in `parametric`. A log that contradicts constant rates
also gets the method renewal_regression, which needs only counts and times. For the covariates x of
each condition it has ln λ = xᵀa, where a solves

    ∑ x·(failures − λ·operating time) = 0,   over the conditions,

and ln μ = xᵀb likewise. These are the equations of a Poisson regression, which hold for any
distribution of the sojourn times (Wedderburn's quasi-likelihood). The influence of a time block on
a contrast cᵀa is cᵀΣ times the block's part of that sum, where Σ is the Poisson covariance.
`fitting/time_blocks` turns such influences into confidence limits.

Σ of each rate is then multiplied by the least factor at which its Wald limits are as wide, for each
coefficient, and for the rates and the unavailability of each condition.

Assumes that the effects of the terms multiply.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from lambdamu.core.arrays import Floats, Ints, sums_by
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import normal_quantile, variances_of
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Point, Spread
from lambdamu.estimate.fitting.goodness_of_fit import memoryless_p
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, poisson_maximum
from lambdamu.estimate.fitting.time_blocks import TimeBlocks, runs_differ_beyond_their_parts
from lambdamu.estimate.methods.assumptions import DECISIVE_P, level_of_tests
from lambdamu.estimate.methods.regression.coefficients import (
    Misfit,
    find_misfit,
    regression_result,
    representative_rows,
    usable_conditions,
    with_misfit,
)
from lambdamu.estimate.methods.regression.parametric import rate_regression, weibull_regression
from lambdamu.estimate.methods.renewal import CountedRates
from lambdamu.estimate.methods.renewal.unseen import unseen_factor
from lambdamu.estimate.methods.result import MOST_MISSED, MethodResult, Questions
from lambdamu.estimate.methods.short_logs import failure_doubt, repair_doubt, with_doubts
from lambdamu.estimate.sequences.evidence import Episodes, Evidence, Outages
from lambdamu.fits.design import Design, coefficient_name, make_design
from lambdamu.fits.formula import Term
from lambdamu.fits.names import CHANGES, FAILURE, RENEWAL_REGRESSION, REPAIR, Change

_NOT_CONSTANT = (
    "The log speaks against constant rates. Use renewal_regression, which needs only counts and "
    "times; models take it by default."
)
REGRESSION_WIDENED = "regression_widened"
_WIDENED = "The limits of regression would not hold, and are widened to contain those of renewal."

_INTERCEPTS = [coefficient_name(change.rate) for change in CHANGES]


def regress(
    evidence: Sequence[Evidence], terms: Sequence[Term], confidence: float
) -> list[MethodResult]:
    """All regressions of the formula with these `terms`. `evidence` is split by its columns.

    The first is recommended: renewal_regression if the log contradicts constant rates, and
    otherwise regression.
    """
    usable, caveats = _usable_evidence(evidence, terms)
    design = make_design(terms, [e.condition for e in usable])
    of_rates = rate_regression(usable, design, confidence)
    results = [replace(of_rates, caveats={**caveats, **of_rates.caveats})]
    if of_rates.fit and (by_counts := _renewal_regression(usable, design, confidence)):
        results.insert(0, by_counts)
        if not any(runs_differ_beyond_their_parts(e.episodes) for e in usable):
            results[1] = results[1].without_caveats(["runs_differ"])
    misfits = {change.rate: _misfit(change, usable, design, confidence) for change in CHANGES}
    default, *others = (with_misfit(result, misfits) for result in results)
    refuted = [change.name for change in CHANGES if misfits[change.rate].worst]
    return [
        _as_recommended(default, usable, confidence),
        *(result.without_caveats(["formula_misfit"]) for result in others),
        weibull_regression(usable, design, confidence).with_fit(refuted=refuted),
    ]


def _misfit(
    change: Change, evidence: Sequence[Evidence], design: Design, confidence: float
) -> Misfit:
    """Test whether the formula misses the rate of `change` in any group of conditions."""

    def rate_of(members: Ints, confidence: float) -> Interval:
        episodes = Episodes.join([evidence[position].episodes for position in members])
        counts = CountedRates(episodes.take(np.argsort(episodes.number)), Questions(confidence))
        return counts.interval(change.pair)

    conditions = [e.condition for e in evidence]
    covariates = design.matrix(conditions)
    events = np.array([e.steps.moves(change.origin) for e in evidence], float)
    exposure_s = np.array([e.steps.time_s(change.origin) for e in evidence])
    return find_misfit(conditions, covariates, events, exposure_s, rate_of, confidence)


def _renewal_regression(
    evidence: Sequence[Evidence], design: Design, confidence: float
) -> MethodResult | None:
    """The result of renewal_regression; None if constant rates that follow the formula will do."""
    counted = _RenewalRegression(evidence, design.matrix([e.condition for e in evidence]))
    if not counted.has_both_rates:
        return None
    by_state = ([e.episodes.in_state(change.origin) for e in evidence] for change in CHANGES)
    p = min(counted.excess_p(), *(memoryless_p(*episodes) for episodes in by_state))
    if p >= level_of_tests(Episodes.join([e.episodes for e in evidence])):
        return None
    result = regression_result(RENEWAL_REGRESSION, counted.maximum(confidence), design, confidence)
    widened = {REGRESSION_WIDENED: _WIDENED} if p < DECISIVE_P else {}
    return result.with_caveats({"renewal_regression": _NOT_CONSTANT, **widened})


def _as_recommended(
    result: MethodResult, evidence: Sequence[Evidence], confidence: float
) -> MethodResult:
    """Add to `result` what a verdict must know of the log before it relies on the fit."""
    if result.fit is None:
        return result
    episodes = Episodes.join([e.episodes for e in evidence])
    failed, operating = episodes.in_state(FAILED), episodes.in_state(OPERATIONAL)
    events = {FAILURE.name: int(operating.ended.sum()), REPAIR.name: int(failed.ended.sum())}
    doubts = {
        FAILURE.rate: failure_doubt(events[FAILURE.name], operating.held_s.sum(), confidence),
        REPAIR.rate: repair_doubt(failed, Outages.join([e.outages for e in evidence])),
    }
    result = result.with_fit(longest_s={REPAIR.name: float(failed.held_s.max())}, events=events)
    if result.method == RENEWAL_REGRESSION:
        result = _with_unseen_sojourns(result, unseen_factor(failed, confidence, DECISIVE_P).low)
    return with_doubts(result, doubts)


def _usable_evidence(
    evidence: Sequence[Evidence], terms: Sequence[Term]
) -> tuple[list[Evidence], dict[str, str]]:
    """The evidence of the conditions that the formula can be fitted to, and caveats on the rest."""
    observed = np.array([len(e.steps) > 0 for e in evidence])
    events = np.array([[e.steps.moves(c.origin) for c in CHANGES] for e in evidence], float)
    conditions = [e.condition for e in evidence]
    usable, caveats = usable_conditions(conditions, observed, events, terms)
    return [evidence[position] for position in usable], caveats


def _with_unseen_sojourns(result: MethodResult, factor: float) -> MethodResult:
    """Multiply λ and μ by `factor` for the sojourns between inspections, if these are many.

    The lower limits go back by as much, since nothing need have gone unseen.
    """
    assert result.fit is not None
    if factor <= 1 / (1 - MOST_MISSED):
        return result
    as_counted = {name: result.fit.centre[name] for name in _INTERCEPTS}
    shifts = dict.fromkeys(_INTERCEPTS, math.log(factor))

    def raised(point: Point) -> dict[str, float]:
        return {name: float(x or 0) + shifts.get(name, 0) for name, x in point.items()}

    spreads = [Spread(tuple(map(raised, spread.points))) for spread in result.fit.spreads]
    centre = raised(result.fit.centre)
    return result.with_fit(centre=centre, spreads=(*spreads, Spread((as_counted,))))


@dataclass(frozen=True)
class _RateFit:
    """One rate's coefficients, and each cell's influence on them."""

    peak: Maximum
    influence: Floats

    def variance(self, contrasts: Floats) -> Floats:
        return variances_of(contrasts, self.peak.covariance)


class _RenewalRegression:
    """The fits of λ and μ. `covariates` has a row for the `evidence` of each condition."""

    def __init__(self, evidence: Sequence[Evidence], covariates: Floats) -> None:
        episodes = Episodes.join([e.episodes for e in evidence])
        condition = np.repeat(np.arange(len(evidence)), [len(e.episodes) for e in evidence])
        order = np.argsort(episodes.number)
        self._episodes, self._condition = episodes.take(order), condition[order]
        self._covariates, parameters = covariates, covariates.shape[1]
        self._blocks = TimeBlocks(self._episodes, parameters)
        self._conditions = representative_rows(covariates)
        self._contrasts = np.vstack([self._conditions, np.eye(parameters)])
        self._fits = [fit for change in CHANGES if (fit := self._fit(change))]
        self.has_both_rates = len(self._fits) == len(CHANGES)

    def excess_p(self) -> float:
        """The p-value of the counts in the time blocks being Poisson, with the formula's means."""
        mean = self._covariates.mean(axis=0)
        tests = [
            self._blocks.excess_variance_p(fit.influence @ mean, fit.variance(mean[None]).item())
            for fit in self._fits
        ]
        return min(tests) * len(tests)

    def maximum(self, confidence: float) -> Maximum:
        """The coefficients of λ and then of μ, with the widened covariance."""
        covariances = []
        for fit in self._fits:
            poisson = fit.variance(self._contrasts)
            influence = fit.influence @ self._contrasts.T
            needed = self._wald_variance(influence, 1 / poisson, confidence)
            covariances.append(max(float((needed / poisson).max()), 1) * fit.peak.covariance)
        # The log odds of the unavailability are ln λ − ln μ, and may need a further factor.
        failure, repair = self._fits
        odds_influence = (failure.influence - repair.influence) @ self._conditions.T
        needed = self._wald_variance(odds_influence, math.inf, confidence)
        so_far = variances_of(self._conditions, covariances[0] + covariances[1])
        covariance = max(float((needed / so_far).max()), 1) * scipy.linalg.block_diag(*covariances)
        return Maximum(np.append(failure.peak.at, repair.peak.at), math.nan, covariance)

    def _wald_variance(self, influence: Floats, events: Floats | float, level: float) -> Floats:
        """The variances whose Wald limits at a confidence `level` match the time blocks' limits."""
        margins = self._blocks.margins(influence, events, level)
        return np.asarray((np.mean(margins, axis=0) / normal_quantile(level)) ** 2)

    def _fit(self, change: Change) -> _RateFit | None:
        episodes, covariates, condition = self._episodes, self._covariates, self._condition
        is_in_origin = episodes.state == change.origin
        ends, time_s = (is_in_origin & episodes.ended).astype(float), is_in_origin * episodes.held_s
        events, exposure_s = (sums_by(condition, x, len(covariates)) for x in (ends, time_s))
        if (peak := poisson_maximum(events, exposure_s, covariates)) is None:
            return None
        expected = np.exp(covariates @ peak.at)[condition] * time_s
        scores = [
            self._blocks.sum_at_ends(x * ends) - self._blocks.sum_spread_evenly(x * expected)
            for x in covariates[condition].T
        ]
        return _RateFit(peak, np.transpose(scores) @ peak.covariance)
