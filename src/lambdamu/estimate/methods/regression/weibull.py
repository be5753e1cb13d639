"""Weibull regression: ln scale = xᵀβ for the covariates x of each condition, with a common shape.

This is the accelerated failure time model, fitted for the times to failure and to repair apart. The
likelihood and its assumptions are in `fitting/sojourn_likelihood`. Also assumes that runs are
alike: the limits are never widened.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.lifelines_adapter import lifelines_weibull_regression, midpoint_times
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, maximise
from lambdamu.estimate.fitting.sojourn_fit import NoFit, fit_sojourns
from lambdamu.estimate.fitting.sojourn_likelihood import (
    SojournLikelihood,
    without_instant_stays,
)
from lambdamu.estimate.fitting.wald_region import wald_spreads
from lambdamu.estimate.methods.regression.coefficients import VAGUEST_ERROR, effects
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.fits.design import Design, coefficient_name
from lambdamu.fits.names import CHANGES, Change


def weibull_regression(
    evidence: Sequence[Evidence], design: Design, confidence: float
) -> MethodResult:
    """The effect of each term on the scales."""
    covariates = np.array([design.covariates(own.condition) for own in evidence])
    estimates, centre, spreads, caveats = [], dict[str, float](), list[Spread](), {}
    for change in CHANGES:
        peak = _maximum(evidence, covariates, change)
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


def _maximum(evidence: Sequence[Evidence], covariates: Floats, change: Change) -> Maximum | None:
    """The log of the shape, and then β."""
    family = FAMILIES["weibull"]
    by_condition = [own.sojourns.in_state(change.origin).grouped() for own in evidence]
    stays = without_instant_stays(Sojourns.join(by_condition))
    of_stays = np.repeat(covariates, [len(own) for own in by_condition], axis=0)
    pooled = fit_sojourns(stays.grouped(), family)
    if isinstance(pooled, NoFit):
        return None
    ends_exactly = (stays.target != CENSORED) & (stays.tail_s == 0)

    def log_likelihood(at: Floats) -> float:
        log_shape, *beta = at
        log_scale = of_stays @ np.array(beta)
        # Measured in its own scale, every stay has the same distribution, of scale 1.
        scale_s = np.exp(log_scale)
        scaled = replace(
            stays,
            lead_s=stays.lead_s / scale_s,
            entry_s=stays.entry_s / scale_s,
            held_s=stays.held_s / scale_s,
            tail_s=stays.tail_s / scale_s,
        )
        clocks = family.clocks([change.target], np.array([log_shape, 0]))
        # A density per scale is one per second, times the scale.
        logs = SojournLikelihood(scaled)(clocks) - ends_exactly * log_scale
        return float(np.nan_to_num(stays.count @ logs, nan=-np.inf))

    without_intercept = of_stays[:, 1:]
    times = midpoint_times(stays, change.target)
    start = lifelines_weibull_regression(times, without_intercept, pooled.peak.at)
    peak = maximise(log_likelihood, start)
    return peak if peak and peak.covariance.max() < VAGUEST_ERROR**2 else None
