"""Limits of the ratio of two independent estimates, which hold for many ratios at once.

Each of m ratios gets the confidence 1 − α/m (Bonferroni). Its limits are the wider of two:

From each estimate's own limits. Their margins on the log scale grow to that confidence as Student's
t of the stretches does, and add in squares: the lower margin of the new estimate with the upper one
of the old, and the other way round. Zou and Donner call this recovering the variance estimates.

From how the drives differ. The logarithm of a release with n drives has the variance c + τ²/n,
where c is that of Poisson counts, and τ² is what drives differ by beyond that. τ² is the same for
both releases, and makes the variances that were seen as large as expected (Paule and Mandel's
estimate). The margin is Student's t of n + n' − 2 degrees times the root of both variances; with
equal counts this is the pooled t-test. So a single drive takes the τ² of the other release's
drives. A release whose own drives differ more keeps its own variance. The other conditions lend
their τ² if that is larger, and at most as many degrees again; to a condition with one drive of
each release, all.

Short drives hide τ² in the noise of their counts. So a release that borrows it for longer drives
moves towards its upper 95% limit, as far as they are longer and the degrees of freedom not its own.
Most drives lie below their mean, so a logarithm is too low by τ²/2n; the limits allow for that too.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from lambdamu.core.numerics import student_quantile
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.estimate.fitting.stretches import STRETCHES

_WIDEST_MARGIN = 300
_UPPER_LIMIT = 0.95


class Driven(NamedTuple):
    """A release's drives, and the variance of its logarithm: by chance, and by how they differ."""

    drives: float
    # The time or distance of one drive.
    length: float = 1.0
    by_chance: float = 0.0
    variance: float | None = None


class Excess(NamedTuple):
    """τ². Where that is 0, the variances seen are the `share` of those by chance.

    `highest` is its upper limit, and `length` that of the drives which showed it.
    """

    variance: float
    freedom: float
    share: float
    highest: float
    length: float

    def of(self, own: Driven) -> float:
        """τ²/n of one release."""
        borrowed = 1 - min((own.drives - 1) / self.freedom, 1)
        doubt = borrowed * (1 - min(self.length / own.length, 1))
        return (self.variance + doubt * max(self.highest - self.variance, 0)) / own.drives


def at_confidence(
    found: Interval, own: float, wanted: float, is_share: bool, drives: float
) -> Interval:
    """`found`, whose limits have their `own` confidence, at the `wanted` one."""
    if found.value == 0:
        # Without an event the limit is one-sided.
        high = found.high * math.log((1 - wanted) / 2) / math.log(1 - own)
        return Interval(0.0, 0.0, min(high, 1) if is_share else high)
    if not 0 < found.value < (1 if is_share else math.inf):
        return NO_INFORMATION._replace(value=found.value)
    # Where a single drive has slow changes, its limits come from stretches that were joined.
    freedom = (STRETCHES if drives > 1 else STRETCHES / 2) - 1
    factor = student_quantile(wanted, freedom) / student_quantile(own, freedom)
    there, back = (special.logit, special.expit) if is_share else (np.log, np.exp)
    with np.errstate(divide="ignore", over="ignore"):
        value, *limits = there(np.minimum(found, 1 if is_share else math.inf))
        return Interval(found.value, *back(value + factor * (np.array(limits) - value)).tolist())


def ratio_of(new: Interval, old: Interval) -> Interval:
    """Where either is 0 or unknown, the limits are the ratios of the limits."""
    with np.errstate(all="ignore"):
        value, low, high = (np.array(new) / [old.value, old.high, old.low]).tolist()
        if not 0 < value < math.inf:
            return Interval(
                value, np.nan_to_num(low, nan=0), math.inf if math.isnan(high) else high
            )
        down = np.hypot(np.log(new.low / new.value), np.log(old.high / old.value))
        up = np.hypot(np.log(new.high / new.value), np.log(old.low / old.value))
        return Interval(value, value * float(np.exp(-down)), value * float(np.exp(up)))


def excess_of(all_driven: Iterable[Driven]) -> Excess:
    """Without two drives of one release, it has no freedom."""
    several = [own for own in all_driven if own.variance is not None]
    if not several:
        return Excess(0.0, 0.0, 0.0, 0.0, math.inf)
    drives, length, by_chance, seen = np.array(several).T
    freedom = float((drives - 1).sum())

    def share(excess: float) -> float:
        return float((drives - 1) @ (seen / (by_chance + excess / drives))) / freedom

    def excess_for(wanted_share: float) -> float:
        if share(0) <= wanted_share:
            return 0.0
        most = (seen * drives).max() / wanted_share
        return float(scipy.optimize.brentq(lambda x: share(x) - wanted_share, 0, most))

    least_share = special.chdtri(max(freedom, 1), _UPPER_LIMIT) / max(freedom, 1)
    mean_length = float((drives - 1) @ length) / freedom
    return Excess(excess_for(1), freedom, min(share(0), 1), excess_for(least_share), mean_length)


def with_other_conditions(own: Excess, of_all: Excess) -> Excess:
    """`of_all` includes `own`."""
    freedom = min(2 * own.freedom, of_all.freedom) or of_all.freedom
    variance, share = max(own.variance, of_all.variance), max(own.share, of_all.share)
    shown_by = own if own.freedom else of_all
    return Excess(variance, freedom, share, shown_by.highest, shown_by.length)


def between_drives(
    ratio: Interval, releases: Sequence[Driven], excess: Excess, confidence: float
) -> Interval:
    """`ratio` of the two `releases`, with its limits as far out as their drives ask."""

    def factor(variances: Iterable[float]) -> float:
        margin = student_quantile(confidence, excess.freedom) * math.sqrt(sum(variances))
        return math.exp(min(margin, _WIDEST_MARGIN))

    if not 0 < ratio.value < math.inf:
        # Against none at all there is one limit, which already allows for the counts.
        wider = factor(excess.of(own) for own in releases)
        return Interval(ratio.value, ratio.low / wider, ratio.high * wider)
    wider = factor(
        max(excess.share * own.by_chance + excess.of(own), own.variance or 0) for own in releases
    )
    new, old = map(excess.of, releases)
    unbiased = ratio.value * math.exp(np.clip((new - old) / 2, -_WIDEST_MARGIN, _WIDEST_MARGIN))
    low, high = min(ratio.value, unbiased) / wider, max(ratio.value, unbiased) * wider
    return ratio.reaching(Interval(ratio.value, low, high))
