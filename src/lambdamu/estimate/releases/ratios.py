"""Confidence limits of the ratio of two independent estimates, which hold for many ratios at once.

Each of m ratios gets the confidence 1 − α/m (Bonferroni). Its limits are the wider of two pairs.

The first pair comes from each estimate's limits. Their margins on the log scale grow to that
confidence as Student's t of the time blocks does. They then add in squares: the lower margin of the
new estimate with the upper one of the old, and the other way round. This is Zou and Donner's method
of variance estimates recovery.

The second pair comes from how the drives differ. `fitting/cluster_variance` gives the variance
between the drives of one release; here these variances are pooled, because a release may have too
few drives for one of its own. The logarithm of an estimate from n drives has the variance

    c + τ²/n,

where c is the variance of Poisson counts, and τ² what drives differ by beyond that. τ² is the same
for both releases, and is such that the observed variances are as large as expected (Paule and
Mandel's estimate). The margin is Student's t of n + n' − 2 degrees times the root of the sum of
both variances; with equal counts this is the pooled t-test. A single drive thus takes the τ² of the
other release, while a release whose drives differ more keeps its observed variance. The other
conditions lend their τ² if that is larger, and at most double the degrees of freedom; a condition
with one drive of each release gets all their degrees.

Short drives hide τ² in the noise of their counts. A release that borrows τ² for longer drives
therefore moves towards the upper 95% limit of τ², as far as its drives are longer and its degrees
of freedom borrowed. Most drives lie below their mean, so a logarithm is too low by τ²/2n; the
limits allow for that too.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.numerics import find_root, student_quantile
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.estimate.fitting.confidence_limits import Margins
from lambdamu.estimate.fitting.time_blocks import BLOCKS

# Keeps the exponential of a margin finite.
_WIDEST_MARGIN = 300
# The confidence of the one-sided upper limit of τ².
_UPPER_LIMIT = 0.95


class DriveVariance(NamedTuple):
    """A release's effective number of `drives`, and the variance of an estimate's logarithm.

    `by_chance` is c, and `variance` the one observed between the drives; None for a single drive.
    """

    drives: float
    # The time or distance of one drive.
    length: float = 1.0
    by_chance: float = 0.0
    variance: float | None = None


class Heterogeneity(NamedTuple):
    """τ² as `variance`, with its degrees of `freedom` and its upper limit `highest`.

    Where τ² is 0, the observed variances are the `share` of c. `length` is the mean length of the
    drives that τ² was estimated from.
    """

    variance: float
    freedom: float
    share: float
    highest: float
    length: float

    def of(self, release: DriveVariance) -> float:
        """τ²/n of one release, raised as far as τ² is borrowed from shorter drives."""
        borrowed = 1 - min((release.drives - 1) / self.freedom, 1)
        doubt = borrowed * (1 - min(self.length / release.length, 1))
        return (self.variance + doubt * max(self.highest - self.variance, 0)) / release.drives


def at_confidence(
    interval: Interval, given: float, wanted: float, is_share: bool, drives: float
) -> Interval:
    """Widen `interval` from the `given` confidence to the `wanted` one. A share ends at 1."""
    if interval.value == 0:
        # Without an event the limit is one-sided.
        high = interval.high * math.log((1 - wanted) / 2) / math.log(1 - given)
        return Interval(0.0, 0.0, min(high, 1) if is_share else high)
    if not 0 < interval.value < (1 if is_share else math.inf):
        return NO_INFORMATION._replace(value=interval.value)
    # Where a single drive has slow changes, its limits come from time blocks that were joined.
    freedom = (BLOCKS if drives > 1 else BLOCKS / 2) - 1
    factor = student_quantile(wanted, freedom) / student_quantile(given, freedom)
    to_scale, from_scale = (special.logit, special.expit) if is_share else (np.log, np.exp)
    with np.errstate(divide="ignore", over="ignore"):
        value, *limits = to_scale(np.minimum(interval, 1 if is_share else math.inf))
        low, high = from_scale(value + factor * (np.array(limits) - value)).tolist()
    return Interval(interval.value, low, high)


def ratio_of(new: Interval, old: Interval) -> Interval:
    """`new` over `old`. Where either is 0 or unknown, the limits are the ratios of the limits."""
    with np.errstate(all="ignore"):
        value, low, high = (np.array(new) / [old.value, old.high, old.low]).tolist()
        if 0 < value < math.inf:
            return Margins.of(new).over(Margins.of(old)).around(value)
    return Interval(value, np.nan_to_num(low, nan=0), math.inf if math.isnan(high) else high)


def heterogeneity_of(releases: Iterable[DriveVariance]) -> Heterogeneity:
    """Paule and Mandel's τ². It has degrees of freedom only if a release has several drives."""
    several = [release for release in releases if release.variance is not None]
    if not several:
        return Heterogeneity(0.0, 0.0, 0.0, 0.0, math.inf)
    drives, length, by_chance, observed = np.array(several).T
    freedom = float((drives - 1).sum())

    def share(tau_squared: float) -> float:
        """The observed variances over the expected ones, on average."""
        return float((drives - 1) @ (observed / (by_chance + tau_squared / drives))) / freedom

    def tau_squared_for(wanted_share: float) -> float:
        if share(0) <= wanted_share:
            return 0.0
        most = (observed * drives).max() / wanted_share
        return find_root(lambda x: share(x) - wanted_share, 0, most)

    least_share = special.chdtri(max(freedom, 1), _UPPER_LIMIT) / max(freedom, 1)
    mean_length = float((drives - 1) @ length) / freedom
    estimate, highest = tau_squared_for(1), tau_squared_for(least_share)
    return Heterogeneity(estimate, freedom, min(share(0), 1), highest, mean_length)


def with_other_conditions(of_condition: Heterogeneity, of_all: Heterogeneity) -> Heterogeneity:
    """One condition's τ² with what all conditions together, itself included, lend it."""
    freedom = min(2 * of_condition.freedom, of_all.freedom) or of_all.freedom
    variance = max(of_condition.variance, of_all.variance)
    share = max(of_condition.share, of_all.share)
    shown_by = of_condition if of_condition.freedom else of_all
    return Heterogeneity(variance, freedom, share, shown_by.highest, shown_by.length)


def between_drives(
    ratio: Interval,
    releases: Sequence[DriveVariance],
    heterogeneity: Heterogeneity,
    confidence: float,
) -> Interval:
    """Widen the `ratio` of the two `releases` to the limits that their drives give it."""

    def factor(variances: Iterable[float]) -> float:
        margin = student_quantile(confidence, heterogeneity.freedom) * math.sqrt(sum(variances))
        return math.exp(min(margin, _WIDEST_MARGIN))

    if not 0 < ratio.value < math.inf:
        # If one release has no event, there is only one limit, which already allows for the counts.
        wider = factor(heterogeneity.of(release) for release in releases)
        return Interval(ratio.value, ratio.low / wider, ratio.high * wider)
    modelled = (heterogeneity.share * r.by_chance + heterogeneity.of(r) for r in releases)
    observed = (release.variance or 0 for release in releases)
    wider = factor(map(max, modelled, observed))
    new, old = map(heterogeneity.of, releases)
    unbiased = ratio.value * math.exp(np.clip((new - old) / 2, -_WIDEST_MARGIN, _WIDEST_MARGIN))
    low, high = min(ratio.value, unbiased) / wider, max(ratio.value, unbiased) * wider
    return ratio.reaching(Interval(ratio.value, low, high))
