"""The variance between drives: the cluster-robust (sandwich) variance, and limits from it.

The data are split into independent clusters: drives, time blocks of a log, or rows of a table of
counts. Cluster i moves the logarithm of an estimate by its influence zᵢ, and has the leverage hᵢ,
its share of the information. Then

    s² = ∑ zᵢ²/(1 − hᵢ),

which for K equal clusters is K/(K − 1) · ∑zᵢ². For a ratio R = ∑y/∑x, zᵢ = yᵢ/∑y − xᵢ/∑x.

With the normal and Student's quantiles z and t, a Poisson count of

    m = min(events, (z/(t·s))²)

is as precise as the estimate, which therefore gets Garwood's margins of m. One long outage or one
burst skews the influences, and then more like it may be missing from the data. The limit on that
side therefore moves out by a further 1.5 · γ·s·(2z² + 1)/6, where γ is the skewness of the
influences. That is the Cornish-Fisher term, and half as much again because samples understate
skewness. A count has γ = s by itself, which Garwood's limits already allow for.

Assumes that the clusters are independent, and typical of the long run. Sources: Liang and Zeger,
Longitudinal Data Analysis Using Generalized Linear Models; Bell and McCaffrey, Bias Reduction in
Standard Errors for Linear Regression with Multi-Stage Samples (in a scalar form); Johnson, Modified
t Tests and Confidence Intervals for Asymmetrical Populations.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.numerics import TINY, effective_number, normal_quantile, student_quantile
from lambdamu.estimate.fitting.confidence_limits import Margins, garwood_margins
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, jacobian, row_by_row
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.table import Drives, DriveSpread

# Limits are widened for a kind of cluster only if a test finds that these clusters differ. The
# level of the test depends on what is left if it misses a difference.
#
# In a log, a missed difference between runs still shows between the time blocks, which renewal's
# limits always allow for and which also test the constant rates. The level can therefore be strict,
# which keeps two or three runs that are alike from making the limits useless. The same holds for
# blocks of rows in a table of counts, behind which the single rows remain.
CLUSTERS_DIFFER_P = 0.025
# Behind the rows of such a table there are only Poisson limits, so a missed difference costs more
# than a false one. Few rows miss it most often.
ROWS_DIFFER_P, FEW_ROWS_DIFFER_P = 0.1, 0.15

_SKEWNESS_FACTOR = 1.5
# A smaller variance is rounding noise.
NO_VARIANCE = 1e-20
# A cluster that holds all the information has the leverage 1, and no variance can be told.
_HIGHEST_LEVERAGE = 1 - 1e-9
# Fewer effective runs than this are one run, with some scraps beside it.
_FEWEST_RUNS = 1.05
_FEWEST_DEGREES_OF_FREEDOM = 0.5


class ClusterVariance(NamedTuple):
    """s² and γ of the formula, for one estimate or for several side by side."""

    variance: Floats
    skewness: Floats

    def margins(self, freedom: float, events: Floats | float, confidence: float) -> Margins:
        """The margins of the formula, where t has so many degrees of `freedom`.

        They are never narrower than those of a Poisson count of `events`.
        """
        s = np.sqrt(np.maximum(self.variance, NO_VARIANCE))
        z, t = normal_quantile(confidence), student_quantile(confidence, freedom)
        down, up = garwood_margins(np.minimum(events, (z / (t * s)) ** 2), confidence)
        shift = _SKEWNESS_FACTOR * s * (2 * z**2 + 1) / 6
        skewed_down, skewed_up = np.maximum(-self.skewness, 0), np.maximum(self.skewness - s, 0)
        return Margins(down + shift * skewed_down, up + shift * skewed_up)


def cluster_variance(influence: Floats, leverage: Floats | float) -> ClusterVariance:
    """s² and γ. `influence` has a row for each cluster, and may have a column for each estimate."""
    adjusted = influence / np.sqrt(1 - np.minimum(leverage, _HIGHEST_LEVERAGE))
    squares = adjusted**2
    variance = squares.sum(axis=0)
    skewness = (squares * adjusted).sum(axis=0) / np.maximum(variance, NO_VARIANCE) ** 1.5
    return ClusterVariance(variance, skewness)


def ratio_influence(numerators: Floats, denominators: Floats) -> Floats:
    """zᵢ of a ratio of sums. `numerators` may have a column for each of several ratios."""
    shares = numerators / np.maximum(numerators.sum(axis=0), TINY)
    return np.asarray((shares.T - denominators / denominators.sum()).T)


class RunInfluence(NamedTuple):
    """Each run's influence on a quantity's logarithm, and the variance of Poisson counts alone.

    `time_s` is the threshold of a long-outage rate.
    """

    quantity: str
    time_s: float | None
    poisson_variance: float
    by_run: Floats


def summarise_drives(
    effective_runs: float, total_length: float, step_s: float, influences: Iterable[RunInfluence]
) -> Drives:
    """s² of each quantity with runs as the clusters, which a comparison of releases needs."""
    runs = effective_runs if effective_runs >= _FEWEST_RUNS else 1.0
    spreads = []
    for quantity, time_s, poisson_variance, by_run in influences:
        variance = float(cluster_variance(by_run, 1 / runs).variance) if runs > 1 else None
        spreads.append(DriveSpread(quantity, time_s, poisson_variance, variance))
    return Drives(runs, total_length / runs, step_s, spreads)


def variance_inflation(
    steps: Steps,
    step_log_likelihoods: Callable[[Floats], Floats],
    peak: Maximum,
    contrasts: Floats,
    confidence: float,
    condition: Ints | None = None,
) -> Floats:
    """The factor on the variance of each contrast c of a maximum-likelihood fit, for its runs.

    With the covariance Σ of `peak`, a run with the score u has the influence cᵀΣu. The ratio of s²
    to the model's variance cᵀΣc is tested as a chi-square with min(1/∑hᵢ², runs + 1 − p/2) − 1
    degrees of freedom, for p parameters. If the runs differ, the factor is that ratio, times (t/z)²
    for having few runs. Otherwise it is 1.

    `step_log_likelihoods` gives the log-likelihood of one of each of `steps`, and `condition` the
    number of each one's condition.
    """
    _, run = np.unique(steps.run, return_inverse=True)
    runs = int(run.max(initial=0)) + 1
    factors = np.ones(len(contrasts))
    if runs == 1:
        return factors
    # A run's leverage is what its time would tell on average; its own failures must not set that.
    # So the information in each condition and state is shared among the steps by their time.
    cell, _ = group_rows(steps.origin) if condition is None else group_rows(condition, steps.origin)
    time_s = steps.count * steps.length_s + TINY
    share_of_cell = time_s / sums_by(cell, time_s)[cell]
    # Each parameter of a rate uses up one run. With two states, half of all belong to either rate.
    parameters_of_a_rate = len(peak.at) / 2
    influences = contrasts @ peak.covariance @ jacobian(row_by_row(step_log_likelihoods), peak.at)
    for i, (contrast, influence) in enumerate(zip(contrasts, influences, strict=True)):
        information_of_cell = sums_by(cell, steps.count * influence**2)
        information = sums_by(run, share_of_cell * information_of_cell[cell], runs)
        leverage = information / information.sum()
        freedom = min(effective_number(leverage), runs + 1 - parameters_of_a_rate) - 1
        if freedom < _FEWEST_DEGREES_OF_FREEDOM:
            continue
        between_runs = cluster_variance(sums_by(run, steps.count * influence, runs), leverage)
        ratio = float(between_runs.variance / (contrast @ peak.covariance @ contrast))
        if special.chdtrc(freedom, ratio * freedom) < CLUSTERS_DIFFER_P:
            for_few_runs = student_quantile(confidence, freedom) / normal_quantile(confidence)
            factors[i] = ratio * for_few_runs**2
    return factors


def runs_differ_caveat(whose_intervals: str = "recommended") -> dict[str, str]:
    """The caveat for intervals that `variance_inflation` has widened."""
    return {
        "runs_differ": "The runs differ by more than one set of constant rates explains. "
        f"The {whose_intervals} intervals are widened to match, and are for the "
        "average over such runs. More runs narrow them sooner than longer ones."
    }
