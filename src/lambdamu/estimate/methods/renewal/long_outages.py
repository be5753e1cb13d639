"""The rate of outages that last longer than t, per time of operation.

    rate(t) = n·S(t) / operating time

for the n outages that began in that time. S is Kaplan and Meier's estimate, so an
outage that is cut short counts by its chance of having lasted. That is the count k(t) of those seen
to last longer, each with the weight w(t) = n·S(t)/k(t).

The limits are those of the count (`fitting/stretches`) times w. The upper one counts every outage
that may have been longer, given the steps around it, and the lower one those that surely were. With
none, it is the one-sided Poisson bound. The upper limit is at most that of all cut outages being
long, and at least that of the long ones which were already going on when watching began. A few
long outages cannot show that they cluster, so they are taken to do so at least as all outages do.

A recovery between two inspections joins two outages. If the share p of operational steps fails,
exponential times would make f = −ln(1 − p)/p outages of each one seen. So the upper limit is times
f, and the lower one times S(t)^(f − 1). If most operational stays are one inspection long, f cannot
be told. The upper limit is then that of all the failed time being cut into outages of length t.

Assumes that watching does not end because of how long an outage is going to last. Where the log
shows that it does, the limits also reach those of its worst case (`sequences/observation`).
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.core.labels import FAILED
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.estimate.fitting.kaplan_meier import product_limit
from lambdamu.estimate.fitting.stretches import Stretches, garwood_margins, ratio_influence
from lambdamu.estimate.sequences.evidence import Evidence

# Lengths that agree to about six digits are equal.
_LENGTH_BITS = 19
# The values of p below which under 1% of outages are joined, and above which f cannot be told.
_HARDLY_JOINED, _UNRESOLVED = 0.02, 0.5


class LongCounts(NamedTuple):
    """For each threshold: the outages expected to last longer in the operating time, and limits."""

    value: Floats
    low: Floats
    high: Floats


class OutageTail:
    """One condition's outages into `state`. Thresholds are given in ascending order."""

    def __init__(
        self,
        evidence: Evidence,
        confidence: float,
        state: int = FAILED,
        worst_case: Evidence | None = None,
    ) -> None:
        pieces, self._confidence = evidence.pieces, confidence
        self.worst_case = OutageTail(worst_case, confidence) if worst_case else None
        outages = evidence.outages.take(evidence.outages.state == state)
        self.outages = begun = outages.take(outages.begun)
        self._going_on_s = np.sort(outages.length_s[~outages.begun])
        self._stretches = Stretches(pieces)
        self._cell = self._stretches.cell_of_end[np.searchsorted(pieces.number, begun.piece)]
        self._operating_s = self._stretches.spread(pieces.held_s * (pieces.state != state))
        self.operating_s = float(self._operating_s.sum())
        self._failed_s = self._stretches.spread(pieces.held_s * (pieces.state == state))
        inspected = pieces.take((pieces.state != state) & ~pieces.exact)
        self._failing = int((inspected.target == state).sum()) / max(int(inspected.steps.sum()), 1)
        # An outage counts for the thresholds below these: as it was seen, surely, and possibly.
        self._seen_s = _without_rounding_noise(begun.length_s) / ROUNDING_FACTOR
        self._surely_s = np.minimum(self._seen_s, begun.shortest_s * ROUNDING_FACTOR)
        self._possibly_s = np.maximum(self._seen_s, begun.longest_s / ROUNDING_FACTOR)
        self._lengths_s, self._weights = _weights(self._seen_s, begun.ended)

    def seen(self, thresholds_s: Floats) -> list[Floats]:
        """How many were surely longer, were seen to be longer, and were possibly longer."""
        each = (self._surely_s, self._seen_s, self._possibly_s)
        return [_count_above(np.sort(lengths_s), thresholds_s) for lengths_s in each]

    def expected(self, thresholds_s: Floats) -> Floats:
        """n·S(t)."""
        # Past a longest outage that was cut, S stays where it was just before.
        is_open = np.isinf(self._weight_at(thresholds_s))
        at_s = np.where(is_open, np.nextafter(self._seen_s.max(initial=0), -1), thresholds_s)
        return self._weight_at(at_s) * _count_above(np.sort(self._seen_s), at_s)

    def counts(self, thresholds_s: Floats) -> LongCounts:
        """n·S(t) with its limits. There must be some operating time."""
        value, low, high = self._with_joined_outages(thresholds_s)
        if (worst := self.worst_case) and worst.operating_s:
            of_worst = np.multiply(worst.counts(thresholds_s), self.operating_s / worst.operating_s)
            low, high = np.minimum(low, of_worst[1]), np.maximum(high, of_worst[2])
        return LongCounts(value, low, high)

    def _with_joined_outages(self, thresholds_s: Floats) -> LongCounts:
        value, low, high = self.as_inspected(thresholds_s)
        if self._failing < _HARDLY_JOINED or not len(self.outages):
            return LongCounts(value, low, high)
        may_be_longer = (value > 0) | (self.seen(thresholds_s)[-1] > 0)
        if self._failing > _UNRESOLVED:
            low, if_joined = np.zeros(len(low)), self._most_failed_s() / thresholds_s
        else:
            joined = -math.log1p(-self._failing) / self._failing
            low, if_joined = low * (value / len(self.outages)) ** (joined - 1), high * joined
        return LongCounts(value, low, np.where(may_be_longer, np.maximum(high, if_joined), high))

    def as_inspected(self, thresholds_s: Floats) -> LongCounts:
        """The same, if no recovery fell between two inspections."""
        value, weight = self.expected(thresholds_s), self._weight_at(thresholds_s)
        low = self._limits(self._surely_s, thresholds_s).low * np.where(np.isinf(weight), 0, weight)
        weighted = self._limits(self._possibly_s, thresholds_s).high * weight
        if_cut_were_long = np.where(self.outages.ended, self._possibly_s, math.inf)
        high = np.minimum(weighted, self._limits(if_cut_were_long, thresholds_s).high)
        going_on = _count_above(self._going_on_s / ROUNDING_FACTOR, thresholds_s)
        at_least = going_on * np.exp(garwood_margins(going_on, self._confidence).up)
        return LongCounts(value, np.minimum(low, value), np.maximum.reduce([high, at_least, value]))

    def longer_by_cell(self, threshold_s: float) -> Floats:
        """How many were seen to be longer, in each cell of the stretches."""
        return sums_by(self._cell, self._seen_s > threshold_s, self._stretches.cells)

    @cached_property
    def _clustering(self) -> float:
        """The upper margin of all outages less Poisson's, in squares."""
        if not (count := len(self.outages)):
            return 0.0
        by_cell = sums_by(self._cell, np.ones(count), self._stretches.cells)
        influence = ratio_influence(by_cell, self._operating_s)
        up = self._stretches.margins(influence, count, self._confidence).up
        by_chance = garwood_margins(count, self._confidence).up
        return math.sqrt(max(float(up**2 - by_chance**2), 0))

    def _most_failed_s(self) -> float:
        """The upper limit of the failed time that goes with this operating time."""
        influence = ratio_influence(self._failed_s, self._operating_s)
        margins = self._stretches.margins(influence, len(self.outages), self._confidence)
        return margins.around(float(self._failed_s.sum())).high

    def _weight_at(self, thresholds_s: Floats) -> Floats:
        return self._weights[np.searchsorted(self._lengths_s, thresholds_s, side="right")]

    def _limits(self, lengths_s: Floats, thresholds_s: Floats) -> LongCounts:
        """The plain count of `lengths_s` above each threshold."""
        columns, cells = len(thresholds_s) + 1, self._stretches.cells
        slot = self._cell * columns + np.searchsorted(thresholds_s, lengths_s)
        between = sums_by(slot, np.ones(len(slot)), cells * columns).reshape(cells, columns)
        by_cell = np.flip(np.cumsum(np.flip(between[:, 1:], axis=1), axis=1), axis=1)
        count, influence = by_cell.sum(axis=0), ratio_influence(by_cell, self._operating_s)
        down, up = self._stretches.margins(influence, count, self._confidence)
        up = np.maximum(up, np.hypot(garwood_margins(count, self._confidence).up, self._clustering))
        high = np.where(count > 0, count * np.exp(up), -math.log1p(-self._confidence))
        return LongCounts(count, count * np.exp(-down), high)


def _weights(lengths_s: Floats, ended: Flags) -> tuple[Floats, Floats]:
    """w before the first length, and from each length on; infinite past a longest that was cut."""
    if ended.all():
        return np.zeros(0), np.ones(1)
    times_s = np.unique(lengths_s)
    survival = product_limit(lengths_s, ended, np.zeros(len(ended)), times_s)
    longer = _count_above(np.sort(lengths_s), times_s[:-1])
    weights = np.append(1, len(lengths_s) * survival[:-1] / longer)
    return times_s, np.append(weights, math.inf if survival[-1] else weights[-1])


def _count_above(ascending: Floats, thresholds: Floats) -> Floats:
    return (len(ascending) - np.searchsorted(ascending, thresholds, side="right")).astype(float)


def _without_rounding_noise(lengths_s: Floats) -> Floats:
    fraction, exponent = np.frexp(lengths_s)
    digits = np.round(np.ldexp(fraction, _LENGTH_BITS))
    return np.asarray(np.ldexp(digits, exponent - _LENGTH_BITS))
