"""The two regressions by maximum likelihood: of constant rates, and of Weibull scales.

For the covariates x of each condition, the method regression has

    ln λ = xᵀa,   ln μ = xᵀb.

Its likelihood is the panel likelihood, summed over the conditions. The method weibull_regression is
the accelerated failure time model

    ln scale = xᵀβ,   with one shape for all conditions,

which is fitted for the times to failure and to repair apart, on the likelihood of
`fitting/sojourn_fit`.

Both assume what their likelihood does, and that the effects of the terms multiply. The Weibull
regression also assumes that runs are alike: its confidence limits are never widened.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import normal_quantile, variances_of
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.fitting.cluster_variance import runs_differ_caveat, variance_inflation
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.lifelines_adapter import lifelines_weibull_regression, midpoint_times
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, maximise, row_by_row, wald_spreads
from lambdamu.estimate.fitting.sojourn_fit import (
    NoFit,
    SojournLikelihood,
    fit_sojourns,
    without_instant_sojourns,
)
from lambdamu.estimate.methods.panel import step_log_likelihoods
from lambdamu.estimate.methods.regression.coefficients import (
    LARGEST_VARIANCE,
    VAGUEST_ERROR,
    effects,
    regression_result,
)
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.design import Design, coefficient_name
from lambdamu.fits.names import CHANGES, Change

# Rates e^8 times as high stand for rates without an upper limit.
_LOG_FAR_FASTER = 8


class _RatesLikelihood:
    """ℓ of the coefficients (a, b), from the steps of each condition."""

    def __init__(self, steps: Sequence[Steps], covariates: Floats) -> None:
        self.steps, self._covariates = Steps.join(steps), covariates
        self.condition = np.repeat(np.arange(len(steps)), list(map(len, steps)))

    def __call__(self, coefficients: Floats) -> float:
        return float(self.steps.count @ self.of_each_step(coefficients))

    def of_each_step(self, coefficients: Floats) -> Floats:
        log_failure, log_repair = coefficients.reshape(len(CHANGES), -1) @ self._covariates.T
        log_odds = (log_failure - log_repair)[self.condition]
        log_total_rate = np.logaddexp(log_failure, log_repair)[self.condition]
        return step_log_likelihoods(self.steps, log_odds, log_total_rate)


def rate_regression(
    evidence: Sequence[Evidence], design: Design, confidence: float
) -> MethodResult:
    """The effect of each term on λ and μ, from the `evidence` of each condition."""
    covariates = design.matrix([e.condition for e in evidence])
    peak = _rates_maximum(evidence, covariates, confidence)
    if peak is None:
        message = (
            "The formula has no finite best fit: the inspections are too sparse, or there are too "
            "few failures for its terms. Use --by, fewer terms, or more frequent inspections."
        )
        return MethodResult("regression", [], caveats={"no_regression": message})
    by_run = _RatesLikelihood([e.steps for e in evidence], covariates)
    each_coefficient = np.eye(len(peak.at))
    inflation = variance_inflation(
        by_run.steps, by_run.of_each_step, peak, each_coefficient, confidence, by_run.condition
    )
    factors = _one_factor_for_each_rate(inflation)
    peak = replace(peak, covariance=peak.covariance * np.sqrt(np.outer(factors, factors)))
    caveats = runs_differ_caveat("regression's") if inflation.max() > 1 else {}
    return regression_result("regression", peak, design, confidence).with_caveats(caveats)


def _rates_maximum(
    evidence: Sequence[Evidence], covariates: Floats, confidence: float
) -> Maximum | None:
    """The best (a, b); None if the data leave the rates, or a coefficient, all but open."""
    likelihood = _RatesLikelihood([e.steps.pooled() for e in evidence], covariates)
    steps, states = likelihood.steps, [change.origin for change in CHANGES]
    if not all(steps.moves(state) and steps.time_s(state) for state in states):
        return None
    # A row for each rate, with its intercept first.
    start = np.zeros((len(states), covariates.shape[1]))
    start[:, 0] = [math.log(steps.moves(state) / steps.time_s(state)) for state in states]
    peak = maximise(row_by_row(likelihood), start.ravel())
    if peak is None:
        return None
    to_log_rates = scipy.linalg.block_diag(covariates, covariates)
    variances = variances_of(to_log_rates, peak.covariance)
    every_rate_is_vague = variances.min() > VAGUEST_ERROR**2
    if every_rate_is_vague or peak.covariance.max() > LARGEST_VARIANCE:
        return None
    # If rates many times as high fit about as well, the upper limits mean nothing.
    is_intercept = np.arange(start.size) % covariates.shape[1] == 0
    far_faster = peak.at + _LOG_FAR_FASTER * is_intercept
    usual_drop = normal_quantile(confidence) ** 2 / 2
    if not steps.exact.any() and likelihood(far_faster) > peak.value - usual_drop:
        return None
    return peak


def _one_factor_for_each_rate(inflation: Floats) -> Floats:
    """Give each rate one factor, by rule of thumb: the intercept's, or the mean if larger."""
    by_rate = inflation.reshape(len(CHANGES), -1)
    return np.repeat(np.maximum(by_rate[:, 0], by_rate.mean(axis=1)), by_rate.shape[1])


def weibull_regression(
    evidence: Sequence[Evidence], design: Design, confidence: float
) -> MethodResult:
    """The effect of each term on the Weibull scales, from the `evidence` of each condition."""
    covariates = design.matrix([e.condition for e in evidence])
    estimates, centre, spreads, caveats = [], dict[str, float](), list[Spread](), {}
    for change in CHANGES:
        peak = _weibull_maximum(evidence, covariates, change)
        if peak is None:
            caveats["fit_impossible"] = (
                "The Weibull regression has no finite best fit for both states."
            )
            continue
        scale = f"{change.name}_scale"
        names = [coefficient_name(f"{change.name}_shape")]
        names += [coefficient_name(scale, i) for i in range(covariates.shape[1])]
        centre |= dict(zip(names, peak.at.tolist(), strict=True))
        spreads += wald_spreads(names, peak, normal_quantile(confidence), np.asarray)
        estimates += effects(scale, peak, names, design, confidence)
    fit = Fit("weibull_regression", centre, tuple(spreads), design=asdict(design))
    return MethodResult(fit.method, estimates, fit if centre else None, caveats)


def _weibull_maximum(
    evidence: Sequence[Evidence], covariates: Floats, change: Change
) -> Maximum | None:
    """The best ln shape and β for the time to `change`; None if they are all but open."""
    family = FAMILIES["weibull"]
    by_condition = [e.sojourns.in_state(change.origin).grouped() for e in evidence]
    sojourns = without_instant_sojourns(Sojourns.join(by_condition))
    sojourn_covariates = np.repeat(covariates, list(map(len, by_condition)), axis=0)
    pooled = fit_sojourns(sojourns.grouped(), family)
    if isinstance(pooled, NoFit):
        return None
    ends_exactly = (sojourns.target != CENSORED) & (sojourns.tail_s == 0)

    def log_likelihood(at: Floats) -> float:
        log_shape, *beta = at
        log_scale = sojourn_covariates @ np.array(beta)
        # Measured in units of its scale, every sojourn has the same distribution, of scale 1.
        scale_s = np.exp(log_scale)
        lengths = ("lead_s", "entry_s", "held_s", "tail_s")
        scaled = replace(sojourns, **{name: getattr(sojourns, name) / scale_s for name in lengths})
        clocks = family.clocks([change.target], np.array([log_shape, 0]))
        # A density per scale is one per second, times the scale.
        logs = SojournLikelihood(scaled)(clocks) - ends_exactly * log_scale
        return float(np.nan_to_num(sojourns.count @ logs, nan=-np.inf))

    without_intercept = sojourn_covariates[:, 1:]
    times = midpoint_times(sojourns, change.target)
    start = lifelines_weibull_regression(times, without_intercept, pooled.peak.at)
    peak = maximise(row_by_row(log_likelihood), start)
    return peak if peak and peak.covariance.max() < VAGUEST_ERROR**2 else None
