"""Whether runs differ by more than one set of rates explains, and what that does to a variance."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, sums_by
from lambdamu.estimate.evidence import Steps
from lambdamu.estimate.likelihood import Maximum, slope

# Runs that are in truth alike show this much spread in one case of forty.
_LEVEL = 0.975
RUNS_DIFFER = (
    "The runs differ by more than one set of rates explains (route, traffic or seed, say). The "
    "recommended intervals are widened to match, and are for the average over such runs. More runs "
    "narrow them sooner than longer ones."
)


def widening(
    steps: Steps,
    each: Callable[[Floats], Floats],
    peak: Maximum,
    contrasts: Floats,
    confidence: float,
    condition: Ints | int = 0,
) -> Floats:
    """The factor on the variance of each row of `contrasts`; 1 unless the runs clearly differ.

    `each` gives the log-likelihood of one of each of `steps`. The variance is the cluster-robust
    one, with each run's pull corrected for its own weight, and Student's t for few runs.
    """
    _, run = np.unique(steps.run, return_inverse=True)
    runs = int(run.max(initial=0)) + 1
    factors = np.ones(len(contrasts))
    # A run weighs what its time would tell on average; its own failures must not set that.
    _, cell = np.unique(condition * 128 + steps.origin.astype(np.int64), return_inverse=True)
    time_s = steps.count * steps.length_s + 1e-300
    share = time_s / sums_by(cell, time_s, 0)[cell]
    for i, pull in enumerate(
        contrasts @ peak.covariance @ slope(each, peak.at) if runs > 1 else ()
    ):
        variance = contrasts[i] @ peak.covariance @ contrasts[i]
        weight = sums_by(run, share * sums_by(cell, steps.count * pull**2, 0)[cell], runs)
        weight /= weight.sum()
        freedom = min(1 / float(weight @ weight), runs + 1 - len(peak.at) / 2) - 1
        if freedom < 0.5:
            continue
        ratio = float((sums_by(run, steps.count * pull, runs) ** 2 / (1 - weight)).sum() / variance)
        if ratio * freedom > special.chdtri(freedom, 1 - _LEVEL):
            tail = (1 + confidence) / 2
            factors[i] = ratio * (special.stdtrit(max(freedom, 1), tail) / special.ndtri(tail)) ** 2
    return factors


def widened(peak: Maximum, factors: Floats) -> Maximum:
    """`peak` with each parameter's variance multiplied by its factor."""
    return Maximum(peak.at, peak.value, peak.covariance * np.sqrt(np.outer(factors, factors)))
