"""What both regressions report of their coefficients β, which have the covariance Σ.

Covariates are standardised, so the ratio for one unit of one is exp(β/scale), with Wald limits. A
term with the coefficients b is tested by Wald's bᵀΣ⁻¹b, taken as chi-square with as many degrees of
freedom as b has entries. Assumes that the estimates are normal.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import special

from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import Interval
from lambdamu.estimate.fitting.maximum_likelihood import Maximum
from lambdamu.estimate.methods.result import Estimate
from lambdamu.fits.design import Design, coefficient_name

# Beyond this standard error of a logarithm, the likelihood is a ridge rather than a peak.
VAGUEST_ERROR = 3.0


def effects(
    parameter: str, peak: Maximum, names: Sequence[str], design: Design, confidence: float
) -> list[Estimate]:
    """The ratios and p-values for `parameter`. `names` are those of the entries of `peak`."""
    quantile, estimates = normal_quantile(confidence), []
    positions_by_term = defaultdict[str, list[int]](list)
    for number, (covariate, scale) in enumerate(zip(design.names(), design.scales, strict=True), 1):
        at = names.index(coefficient_name(parameter, number))
        margins = np.array([0, -quantile, quantile]) * math.sqrt(peak.covariance[at, at])
        with np.errstate(over="ignore"):
            ratio = Interval(*np.exp((peak.at[at] + margins) / scale).tolist())
        estimates.append(Estimate(f"{parameter}_ratio", ratio, about={"term": covariate.name}))
        positions_by_term[covariate.term].append(at)
    for term, own in positions_by_term.items():
        wald = peak.at[own] @ np.linalg.solve(peak.covariance[np.ix_(own, own)], peak.at[own])
        p = float(special.chdtrc(len(own), wald))
        estimates.append(Estimate(f"{parameter}_p", Interval(p), about={"term": term}))
    return estimates
