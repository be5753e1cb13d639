"""The rate of outages that last longer than t, per time of operation.

    rate(t) = n·S(t) / operating time,

for the n outages that began in that time. S is the Kaplan–Meier estimate, so a censored outage
counts by its probability of having lasted. n·S(t) is the count k(t) of the outages that were seen
to last longer, each with the weight w(t) = n·S(t)/k(t).

The confidence limits are those of the count (`fitting/time_blocks`) times w. The upper limit counts
every outage that may have been longer, given the steps around it, and the lower limit those that
surely were. With none, the upper limit is the one-sided Poisson bound. It is at most the limit with
all censored outages taken as long, and at least that of the long outages which were already going
on when watching began. A few long outages cannot show that they cluster, so they are taken to
cluster at least as much as all outages do.

A recovery between two inspections joins two outages. If the share p of operational steps fails,
exponential times would make f = −ln(1 − p)/p outages of each one seen. The upper limit is
therefore multiplied by f, and the lower one by S(t)^(f − 1). If most operational sojourns are one
inspection long, f cannot be told. The upper limit then takes all the failed time as outages of
length t.

Assumes that watching does not end because of how long an outage is going to last. Where the log
shows that it does, the limits also reach those of its worst case (`WorstCase`).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.core.labels import FAILED
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.estimate.fitting.cluster_variance import ratio_influence
from lambdamu.estimate.fitting.confidence_limits import Margins, garwood_margins
from lambdamu.estimate.fitting.kaplan_meier import product_limit
from lambdamu.estimate.fitting.time_blocks import TimeBlocks
from lambdamu.estimate.sequences.evidence import Evidence

# Lengths that agree to about six digits are equal.
_LENGTH_BITS = 19
# The values of p below which under 1% of outages are joined, and above which f cannot be told.
_HARDLY_JOINED, _UNRESOLVED = 0.02, 0.5


class LongCounts(NamedTuple):
    """n·S(t) at each threshold t, with its confidence limits."""

    value: Floats
    low: Floats
    high: Floats


class OutageTail:
    """The lengths of one condition's outages into `state`. Thresholds are in ascending order."""

    def __init__(
        self,
        evidence: Evidence,
        confidence: float,
        state: int = FAILED,
        worst_case: Evidence | None = None,
    ) -> None:
        episodes, self._confidence = evidence.episodes, confidence
        self.worst_case = OutageTail(worst_case, confidence) if worst_case else None
        outages = evidence.outages.take(evidence.outages.state == state)
        self.outages = begun = outages.take(outages.begun)
        self._going_on_s = np.sort(outages.length_s[~outages.begun])
        self._blocks = TimeBlocks(episodes)
        self._cell = self._blocks.cell_of_end[np.searchsorted(episodes.number, begun.episode)]
        is_failed = episodes.state == state
        self._operating_s = self._blocks.sum_spread_evenly(episodes.held_s * ~is_failed)
        self._failed_s = self._blocks.sum_spread_evenly(episodes.held_s * is_failed)
        self.operating_s = float(self._operating_s.sum())
        is_inspected = ~is_failed & ~episodes.exact
        failures = int((is_inspected & (episodes.target == state)).sum())
        self._failing_share = failures / max(int((episodes.steps * is_inspected).sum()), 1)
        # An outage counts for the thresholds below these: as it was seen, surely, and possibly.
        self._seen_s = lengths_as_seen_s(begun.length_s)
        self._surely_s = np.minimum(self._seen_s, begun.shortest_s * ROUNDING_FACTOR)
        self._possibly_s = np.maximum(self._seen_s, begun.longest_s / ROUNDING_FACTOR)
        self._lengths_s, self._weights = _censoring_weights(self._seen_s, begun.ended)

    def seen(self, thresholds_s: Floats) -> list[Floats]:
        """The numbers of outages that were surely, as seen, and possibly above each threshold."""
        lengths = (self._surely_s, self._seen_s, self._possibly_s)
        return [_count_above(np.sort(lengths_s), thresholds_s) for lengths_s in lengths]

    def expected(self, thresholds_s: Floats) -> Floats:
        """n·S(t), the number of outages that are estimated to last longer than each threshold."""
        # Past a longest outage that was censored, S stays where it was just before.
        is_open = np.isinf(self._weight_at(thresholds_s))
        at_s = np.where(is_open, np.nextafter(self._seen_s.max(initial=0), -1), thresholds_s)
        return self._weight_at(at_s) * _count_above(np.sort(self._seen_s), at_s)

    def counts(self, thresholds_s: Floats) -> LongCounts:
        """n·S(t) with the limits that the module describes. There must be operating time."""
        value, low, high = self._with_joined_outages(thresholds_s)
        if (worst := self.worst_case) and worst.operating_s:
            at_worst, scale = worst.counts(thresholds_s), self.operating_s / worst.operating_s
            low = np.minimum(low, scale * at_worst.low)
            high = np.maximum(high, scale * at_worst.high)
        return LongCounts(value, low, high)

    def _with_joined_outages(self, thresholds_s: Floats) -> LongCounts:
        """n·S(t) with limits that allow for recoveries between two inspections."""
        value, low, high = self.as_inspected(thresholds_s)
        if self._failing_share < _HARDLY_JOINED or not len(self.outages):
            return LongCounts(value, low, high)
        may_be_longer = (value > 0) | (self.seen(thresholds_s)[-1] > 0)
        if self._failing_share > _UNRESOLVED:
            low, if_joined = np.zeros(len(low)), self._most_failed_s() / thresholds_s
        else:
            f = -math.log1p(-self._failing_share) / self._failing_share
            low, if_joined = low * (value / len(self.outages)) ** (f - 1), high * f
        return LongCounts(value, low, np.where(may_be_longer, np.maximum(high, if_joined), high))

    def as_inspected(self, thresholds_s: Floats) -> LongCounts:
        """n·S(t) with the limits that hold if no recovery fell between two inspections."""
        value, weight = self.expected(thresholds_s), self._weight_at(thresholds_s)
        finite_weight = np.where(np.isinf(weight), 0, weight)
        if_censored_were_long = np.where(self.outages.ended, self._possibly_s, math.inf)
        lengths = [self._surely_s, self._possibly_s, if_censored_were_long]
        surely, possibly, at_most = self._plain_counts(lengths, thresholds_s)
        low, high = surely.low * finite_weight, np.minimum(possibly.high * weight, at_most.high)
        going_on = _count_above(self._going_on_s / ROUNDING_FACTOR, thresholds_s)
        at_least = going_on * np.exp(garwood_margins(going_on, self._confidence).up)
        return LongCounts(value, np.minimum(low, value), np.maximum.reduce([high, at_least, value]))

    def longer_by_cell(self, threshold_s: float) -> Floats:
        """The number of outages that were seen to be longer, in each cell of the time blocks."""
        return sums_by(self._cell, self._seen_s > threshold_s, self._blocks.cells)

    @cached_property
    def _clustering_margins(self) -> Margins:
        """The margins that the count of all outages has beyond those of a Poisson count."""
        if not (count := len(self.outages)):
            return Margins(np.zeros(()), np.zeros(()))
        by_cell = sums_by(self._cell, np.ones(count), self._blocks.cells)
        influence = ratio_influence(by_cell, self._operating_s)
        margins = self._blocks.margins(influence, count, self._confidence)
        return margins.without(garwood_margins(count, self._confidence))

    def _most_failed_s(self) -> float:
        """The upper limit of the failed time that goes with this operating time."""
        influence = ratio_influence(self._failed_s, self._operating_s)
        margins = self._blocks.margins(influence, len(self.outages), self._confidence)
        return margins.around(float(self._failed_s.sum())).high

    def _weight_at(self, thresholds_s: Floats) -> Floats:
        return self._weights[np.searchsorted(self._lengths_s, thresholds_s, side="right")]

    def _by_cell(self, lengths_s: Floats, thresholds_s: Floats) -> Floats:
        """The number of `lengths_s` in each cell (row) that are above each threshold (column)."""
        # Count each cell's outages between neighbouring thresholds, and sum from the longest down.
        columns, cells = len(thresholds_s) + 1, self._blocks.cells
        slot = self._cell * columns + np.searchsorted(thresholds_s, lengths_s)
        between = sums_by(slot, np.ones(len(slot)), cells * columns).reshape(cells, columns)
        return np.cumsum(between[:, :0:-1], axis=1)[:, ::-1]

    def _plain_counts(self, lengths: Sequence[Floats], thresholds_s: Floats) -> list[LongCounts]:
        """For each array of `lengths`, the unweighted count above each threshold, with limits."""
        by_cell = np.hstack([self._by_cell(lengths_s, thresholds_s) for lengths_s in lengths])
        count, influence = by_cell.sum(axis=0), ratio_influence(by_cell, self._operating_s)
        down, up = self._blocks.margins(influence, count, self._confidence)
        clustered = garwood_margins(count, self._confidence).times(self._clustering_margins)
        up = np.maximum(up, clustered.up)
        high = np.where(count > 0, count * np.exp(up), -math.log1p(-self._confidence))
        side_by_side = np.array([count, count * np.exp(-down), high])
        return [LongCounts(*part) for part in np.hsplit(side_by_side, len(lengths))]


def _censoring_weights(lengths_s: Floats, ended: Flags) -> tuple[Floats, Floats]:
    """The distinct lengths, and w: before the first of them, and from each one on.

    w is infinite past a longest outage that was censored.
    """
    if ended.all():
        return np.zeros(0), np.ones(1)
    times_s = np.unique(lengths_s)
    entries_s = np.full(len(ended), -np.inf)
    survival = product_limit(entries_s, lengths_s, ended, np.ones(len(ended)), times_s)
    longer = _count_above(np.sort(lengths_s), times_s[:-1])
    weights = np.append(1, len(lengths_s) * survival[:-1] / longer)
    return times_s, np.append(weights, math.inf if survival[-1] else weights[-1])


def _count_above(ascending: Floats, thresholds: Floats) -> Floats:
    return (len(ascending) - np.searchsorted(ascending, thresholds, side="right")).astype(float)


def lengths_as_seen_s(lengths_s: Floats) -> Floats:
    """The lengths without rounding noise, so that none exceeds a threshold which it only equals."""
    fraction, exponent = np.frexp(lengths_s)
    digits = np.round(np.ldexp(fraction, _LENGTH_BITS))
    return np.asarray(np.ldexp(digits, exponent - _LENGTH_BITS) / ROUNDING_FACTOR)
