"""Limits of the ratio of two independent estimates, which hold for many ratios at once.

Each of m ratios gets the confidence 1 − α/m (Bonferroni). Its limits are the wider of two:

From each estimate's own limits. Their margins on the log scale grow to that confidence as Student's
t of the stretches does, and add in squares: the lower margin of the new estimate with the upper one
of the old, and the other way round. Zou and Donner call this recovering the variance estimates.

From how the drives differ. With n and n' drives, whose logarithms have the pooled variance v, the
margin is Student's t of n + n' − 2 degrees times √(v/n + v/n'). So a single drive takes the
variance of the other release's drives. A release whose own drives differ more keeps its own. The
other conditions lend their variance if that is larger, and at most as many degrees again; to a
condition with one drive of each release they lend all.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.numerics import TINY, student_quantile
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.estimate.fitting.stretches import STRETCHES


class Driven(NamedTuple):
    """A release's drives; with several, the variance of its logarithm by how they differ."""

    drives: float
    variance: float = math.nan


class DriveVariance(NamedTuple):
    """That of one drive's logarithm."""

    variance: float
    freedom: float


def at_confidence(
    found: Interval, own: float, wanted: float, groups: float, is_share: bool
) -> Interval:
    """`found`, with limits of the `own` confidence from so many `groups`, at the `wanted` one."""
    if found.value == 0:
        # Without an event the limit is one-sided.
        high = found.high * math.log((1 - wanted) / 2) / math.log(1 - own)
        return Interval(0.0, 0.0, min(high, 1) if is_share else high)
    if not 0 < found.value < (1 if is_share else math.inf):
        return NO_INFORMATION._replace(value=found.value)
    freedom = min(groups, STRETCHES) - 1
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


def pooled_variance(all_driven: Iterable[Driven]) -> DriveVariance:
    """Without two drives of one release, it has no freedom."""
    several = [own for own in all_driven if not math.isnan(own.variance)]
    freedom = sum(own.drives - 1 for own in several)
    squares = sum(own.variance * own.drives * (own.drives - 1) for own in several)
    return DriveVariance(squares / max(freedom, TINY), freedom)


def with_other_conditions(own: DriveVariance, of_all: DriveVariance) -> DriveVariance:
    """`of_all` includes `own`."""
    freedom = min(2 * own.freedom, of_all.freedom) or of_all.freedom
    return DriveVariance(max(own.variance, of_all.variance), freedom)


def between_drives(
    ratio: Interval, releases: Sequence[Driven], pooled: DriveVariance, confidence: float
) -> Interval:
    """`ratio`, with its limits as far out as the differences between drives ask."""
    variance = sum(np.fmax(own.variance, pooled.variance / own.drives) for own in releases)
    margin = student_quantile(confidence, pooled.freedom) * math.sqrt(variance)
    with np.errstate(over="ignore"):
        factor = float(np.exp(margin))
    if 0 < ratio.value < math.inf:
        return ratio.reaching(Interval(ratio.value, ratio.value / factor, ratio.value * factor))
    # Against none at all there is only one limit, which is that of the other release's count.
    return Interval(ratio.value, ratio.low / factor, ratio.high * factor)
