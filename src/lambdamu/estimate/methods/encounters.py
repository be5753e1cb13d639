"""The method encounters: the share of the objects that are missed for long, late, or altogether.

Each encounter is a demand that fails or not, so a share has the confidence limits of the method
binomial (`counts`): Clopper and Pearson's, widened where the sequences that the objects are in
differ, or neighbouring objects do.

A few failures cannot show that they cluster, so they are taken to cluster at least as much as the
encounters with any miss do. With the share p of those, and yᵢ of nᵢ in each of K sequences,

    d = ∑ (yᵢ − p·nᵢ)² / (p·(1 − p)·nᵢ) / (K − 1)

is the design effect, and the limits are at least those of 1/d times the encounters and failures.

The upper limit of the share with a long outage counts each encounter that may have had one, given
the steps around its outages, any missing inspections, and the end of the recording. It leaves out
those that were too brief to have one. An object that is never found may have had one, and is late
at every time. A quantile of the time to first detection has the limits at which those of the share
that is late cross its level.

Assumes that the sequences are independent, and typical of service.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lambdamu.core.arrays import Flags, sums_by
from lambdamu.core.exposures import DEMANDS
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Interval
from lambdamu.estimate.methods.counts import counted_rate, probability_per_demand
from lambdamu.estimate.methods.renewal.long_outages import lengths_as_seen_s
from lambdamu.estimate.sequences.encounters import Encounters
from lambdamu.fits.names import FAILURE


@dataclass(frozen=True)
class EncounterShares:
    """The shares among one condition's `encounters`, with their confidence limits."""

    encounters: Encounters
    confidence: float

    def with_long_outage(self, longer_than_s: float) -> Interval:
        """The share that has an outage longer than this."""
        seen = self._share(self.have_long_outage(longer_than_s))
        may_have = self.encounters.possibly_s / ROUNDING_FACTOR > longer_than_s
        could_have = may_have | (self.encounters.in_view_s / ROUNDING_FACTOR > longer_than_s)
        return seen._replace(high=max(seen.high, self._share(may_have, could_have).high))

    def have_long_outage(self, longer_than_s: float) -> Flags:
        """Whether each encounter was seen to have an outage longer than this."""
        return lengths_as_seen_s(self.encounters.longest_s) > longer_than_s

    def never_found(self) -> Interval:
        """The share that has no operational inspection."""
        return self._share(~self.encounters.is_found)

    def later_than(self, time_s: float) -> Interval:
        """The share that is not found within this time, of those that begin in the condition."""
        delay_s = self.encounters.delay_s
        return self._share(lengths_as_seen_s(delay_s) > time_s, ~np.isnan(delay_s))

    @cached_property
    def delays_s(self) -> Sequence[float]:
        """The times at which the share that is late can fall, from 0 on."""
        delay_s = self.encounters.delay_s
        return list(np.union1d(0, delay_s[np.isfinite(delay_s)].round(6)).tolist())

    def time_to_find(self, level: float) -> Interval:
        """The time within which the share `level` is found; infinite if fewer are ever found."""
        late = cache(self.later_than)

        def first_time_s(share_of: Callable[[Interval], float]) -> float:
            def is_reached(time_s: float) -> bool:
                return share_of(late(time_s)) <= (1 - level) * ROUNDING_FACTOR

            return [*self.delays_s, math.inf][bisect_left(self.delays_s, True, key=is_reached)]

        value_s = first_time_s(lambda share: share.value)
        low_s = min(first_time_s(lambda share: share.low), value_s, self.delays_s[-1])
        return Interval(value_s, low_s, max(first_time_s(lambda share: share.high), value_s))

    def _share(self, fails: Flags, counts: Flags | slice = slice(None)) -> Interval:
        """The share that `fails`, of the encounters that are marked in `counts`."""
        failures = fails[counts].astype(float)
        runs = np.column_stack([np.arange(len(fails)), self.encounters.groups])[counts]
        counted = counted_rate(failures, np.ones(len(failures)), runs, DEMANDS, self.confidence)
        d = self._design_effect
        clustered = probability_per_demand(failures.sum() / d, len(failures) / d, self.confidence)
        return counted.get(FAILURE.rate).reaching(clustered)

    @cached_property
    def _design_effect(self) -> float:
        """d of the formula: the largest of any way to group the runs, and at least 1."""
        is_missed = self.encounters.longest_s > 0
        p, effects = is_missed.mean(), [1.0]
        for group in self.encounters.groups.T if 0 < p < 1 else ():
            _, group, sizes = np.unique(group, return_inverse=True, return_counts=True)
            squares = (sums_by(group, is_missed) - p * sizes) ** 2 / (p * (1 - p) * sizes)
            effects.append(float(squares.sum()) / max(len(sizes) - 1, 1))
        return max(effects)
