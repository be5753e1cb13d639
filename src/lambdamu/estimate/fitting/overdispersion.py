"""Overdispersion between runs: the cluster-robust (sandwich) variance, with runs as clusters.

For a contrast c of the p parameters, with covariance Σ and the score sᵣ of run r,

    robust variance = ∑ᵣ (cᵀ Σ sᵣ)² / (1 − hᵣ),

where the leverage hᵣ is the run's share of the information. Its ratio to the model's variance cᵀΣc
is tested against a chi-square with min(1/∑hᵣ², runs + 1 − p/2) − 1 degrees of freedom; with less
than half a degree, no test is made. Only if the runs clearly differ is the variance inflated: by
that ratio, and by (t/z)² for having few runs.

Assumes that runs are independent of each other. The estimator is that of Liang and Zeger,
Longitudinal Data Analysis Using Generalized Linear Models, with a scalar form of the correction for
leverage in Bell and McCaffrey, Bias Reduction in Standard Errors for Linear Regression with
Multi-Stage Samples.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.numerics import TINY, normal_quantile, student_quantile
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, jacobian
from lambdamu.estimate.sequences.steps import Steps

# Runs that are in truth alike show this much spread in one case of forty.
_TEST_LEVEL = 0.975
_FEWEST_DEGREES_OF_FREEDOM = 0.5


def runs_differ(whose_intervals: str = "recommended") -> dict[str, str]:
    """The caveat for intervals that were widened."""
    return {
        "runs_differ": "The runs differ by more than one set of constant rates explains. "
        f"The {whose_intervals} intervals are widened to match, and are for the "
        "average over such runs. More runs narrow them sooner than longer ones."
    }


def variance_inflation(
    steps: Steps,
    step_log_likelihoods: Callable[[Floats], Floats],
    peak: Maximum,
    contrasts: Floats,
    confidence: float,
    condition: Ints | None = None,
) -> Floats:
    """The factor on the variance of each row of `contrasts`; 1 unless the runs clearly differ.

    `step_log_likelihoods` gives that of one of each of `steps`, and `condition` their conditions.
    """
    _, run = np.unique(steps.run, return_inverse=True)
    runs, factors = int(run.max(initial=0)) + 1, np.ones(len(contrasts))
    if runs == 1:
        return factors
    # A run's leverage is what its time would tell on average; its own failures must not set that.
    # So the information in each condition and state is shared among the steps by their time.
    cell, _ = group_rows(steps.origin) if condition is None else group_rows(condition, steps.origin)
    time_s = steps.count * steps.length_s + TINY
    share_of_cell = time_s / sums_by(cell, time_s)[cell]
    # Each parameter of a rate uses up one run. With two states, half of all belong to either.
    parameters_of_a_rate = len(peak.at) / 2
    influences = contrasts @ peak.covariance @ jacobian(step_log_likelihoods, peak.at)
    for i, (contrast, influence) in enumerate(zip(contrasts, influences, strict=True)):
        information_of_cell = sums_by(cell, steps.count * influence**2)
        leverage = sums_by(run, share_of_cell * information_of_cell[cell], runs)
        leverage /= leverage.sum()
        effective_runs = 1 / float(leverage @ leverage)
        freedom = min(effective_runs, runs + 1 - parameters_of_a_rate) - 1
        if freedom < _FEWEST_DEGREES_OF_FREEDOM:
            continue
        robust_variance = (sums_by(run, steps.count * influence, runs) ** 2 / (1 - leverage)).sum()
        ratio = float(robust_variance / (contrast @ peak.covariance @ contrast))
        if ratio * freedom > special.chdtri(freedom, 1 - _TEST_LEVEL):
            for_few_runs = student_quantile(confidence, freedom) / normal_quantile(confidence)
            factors[i] = ratio * for_few_runs**2
    return factors


def inflated(peak: Maximum, factors: Floats) -> Maximum:
    """`peak` with each parameter's variance multiplied by its factor."""
    return replace(peak, covariance=peak.covariance * np.sqrt(np.outer(factors, factors)))
