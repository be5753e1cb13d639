"""Regression of the rates: ln λ = xᵀa and ln μ = xᵀb for the covariates x of each condition.

The likelihood is the panel likelihood, summed over the conditions. Assumes what that does, and that
the effects of the terms multiply.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import normal_quantile, variances_of
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, maximise
from lambdamu.estimate.fitting.overdispersion import inflated, runs_differ, variance_inflation
from lambdamu.estimate.fitting.profile_limits import chi_square_drop
from lambdamu.estimate.fitting.wald_region import wald_spreads
from lambdamu.estimate.methods.panel.likelihood import step_log_likelihoods
from lambdamu.estimate.methods.regression.coefficients import VAGUEST_ERROR, effects
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.design import Design, coefficient_name
from lambdamu.fits.names import CHANGES, Change

_LARGEST_VARIANCE = 1e2
# Rates e^8 times as high stand for rates without an upper limit.
_LOG_FAR_FASTER = 8


class _Likelihood:
    """ℓ of the coefficients (a, b), from the steps of each condition."""

    def __init__(self, steps: Sequence[Steps], covariates: Floats) -> None:
        self.steps, self._covariates = Steps.join(steps), covariates
        self.condition = np.repeat(np.arange(len(steps)), [len(own) for own in steps])

    def __call__(self, coefficients: Floats) -> float:
        return float(self.steps.count @ self.of_each_step(coefficients))

    def of_each_step(self, coefficients: Floats) -> Floats:
        log_failure, log_repair = coefficients.reshape(len(CHANGES), -1) @ self._covariates.T
        log_odds, log_total_rate = log_failure - log_repair, np.logaddexp(log_failure, log_repair)
        return step_log_likelihoods(
            self.steps, log_odds[self.condition], log_total_rate[self.condition]
        )


def rate_regression(
    evidence: Sequence[Evidence], design: Design, confidence: float
) -> MethodResult:
    """The effect of each term on λ and μ."""
    covariates = np.array([design.covariates(own.condition) for own in evidence])
    peak = _maximum(evidence, covariates, confidence)
    if peak is None:
        message = (
            "The formula has no finite best fit: the inspections are too sparse, or there are too "
            "few failures for its terms. Use --by, fewer terms, or more frequent inspections."
        )
        return MethodResult("regression", [], caveats={"no_regression": message})
    by_run = _Likelihood([own.steps for own in evidence], covariates)
    each_coefficient = np.eye(len(peak.at))
    inflation = variance_inflation(
        by_run.steps, by_run.of_each_step, peak, each_coefficient, confidence, by_run.condition
    )
    peak = inflated(peak, _one_factor_for_each_rate(inflation))
    caveats = runs_differ("regression's") if inflation.max() > 1 else {}
    return regression_result("regression", peak, design, confidence).with_caveats(caveats)


def regression_result(
    method: str,
    peak: Maximum,
    design: Design,
    confidence: float,
    changes: Sequence[Change] = CHANGES,
) -> MethodResult:
    """From the coefficients of each of `changes` in turn."""
    of_a_rate = range(len(peak.at) // len(changes))
    names = [coefficient_name(change.rate, i) for change in changes for i in of_a_rate]
    fit = Fit(
        method,
        dict(zip(names, peak.at.tolist(), strict=True)),
        wald_spreads(names, peak, normal_quantile(confidence), np.asarray, is_linear=True),
        design=asdict(design),
    )
    estimates = [e for c in changes for e in effects(c.rate, peak, names, design, confidence)]
    return MethodResult(method, estimates, fit)


def _maximum(evidence: Sequence[Evidence], covariates: Floats, confidence: float) -> Maximum | None:
    """The maximum; None if the data leave the rates, or a coefficient, all but open."""
    likelihood = _Likelihood([own.steps.pooled() for own in evidence], covariates)
    steps, states = likelihood.steps, [change.origin for change in CHANGES]
    if not all(steps.moves(state) and steps.time_s(state) for state in states):
        return None
    # A row for each rate, with its intercept first.
    start = np.zeros((len(states), covariates.shape[1]))
    start[:, 0] = [math.log(steps.moves(state) / steps.time_s(state)) for state in states]
    peak = maximise(likelihood, start.ravel())
    if peak is None:
        return None
    to_log_rates = scipy.linalg.block_diag(covariates, covariates)
    variances = variances_of(to_log_rates, peak.covariance)
    every_rate_is_vague = variances.min() > VAGUEST_ERROR**2
    if every_rate_is_vague or peak.covariance.max() > _LARGEST_VARIANCE:
        return None
    # If rates many times as high fit about as well, the upper limits mean nothing.
    is_intercept = np.arange(start.size) % covariates.shape[1] == 0
    far_faster = peak.at + _LOG_FAR_FASTER * is_intercept
    if not steps.exact.any() and likelihood(far_faster) > peak.value - chi_square_drop(confidence):
        return None
    return peak


def _one_factor_for_each_rate(inflation: Floats) -> Floats:
    """A rule of thumb: the larger of the intercept's factor and the mean over all coefficients."""
    factors = []
    for of_rate in inflation.reshape(len(CHANGES), -1):
        of_intercept, *_ = of_rate
        factors += [max(of_intercept, of_rate.mean())] * len(of_rate)
    return np.array(factors)
