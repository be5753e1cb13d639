"""Sojourns: stays in one state, as censored and truncated lifetimes.

    previous state |  lead_s  |          held_s          |  tail_s  | next state
                   x ········ o ───── o ───── o ───────── o ········ x
                              first inspection            last inspection

The stay began somewhere in the lead and ended somewhere in the tail: it is interval-censored at
both ends. With exact times, lead and tail are 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

from lambdamu.core.arrays import Columns, Floats, group_rows, sums_by
from lambdamu.estimate.sequences.log_bins import STEP_BIN_BITS, bins_of
from lambdamu.ingest.columns.states import States

# The target of a stay that was still going on when watching, or its condition, ended.
CENSORED = -1
# Up to this many different sojourns are fitted as they are; more are grouped into the bins below.
MOST_SOJOURNS = 500


class _Binning(NamedTuple):
    """Bins for ages and for steps, as in `bins_of`, used for more than `needed_above` sojourns."""

    age_bits: int
    step_bits: int
    needed_above: int


_EQUAL_BUT_FOR_ROUNDING = _Binning(age_bits=30, step_bits=30, needed_above=-1)
_FINE_FOR_EXACT = _Binning(age_bits=STEP_BIN_BITS, step_bits=2, needed_above=MOST_SOJOURNS)
# Inspected stays take eight times the work of exact ones, and are blurred anyway.
_FINE_FOR_INSPECTED = _Binning(age_bits=5, step_bits=2, needed_above=MOST_SOJOURNS)
_COARSE = _Binning(age_bits=4, step_bits=0, needed_above=4 * MOST_SOJOURNS)


@dataclass(frozen=True)
class Sojourns(Columns):
    """Stays whose beginning was seen. Ages count from the first inspection that found the state.

    A stay began at most `lead_s` before that inspection, was watched under this condition from age
    `entry_s`, still held at age `held_s`, and gave way to `target` within `tail_s` more, unless
    CENSORED.
    """

    state: States
    target: States
    lead_s: Floats
    entry_s: Floats
    held_s: Floats
    tail_s: Floats
    count: Floats

    def in_state(self, state: int) -> "Sojourns":
        """The stays in one state."""
        return self.take(self.state == state)

    def grouped(self) -> "Sojourns":
        """Equal sojourns as one with a weight; in bins at their means if there are too many."""
        fine = _FINE_FOR_INSPECTED if self.lead_s.any() else _FINE_FOR_EXACT
        stays = self
        for binning in (_EQUAL_BUT_FOR_ROUNDING, fine, _COARSE):
            if len(stays) > binning.needed_above:
                stays = stays._binned(binning)
        return stays

    def _binned(self, binning: _Binning) -> "Sojourns":
        step_bins = [bins_of(times_s, binning.step_bits) for times_s in (self.lead_s, self.tail_s)]
        age_bins = [bins_of(times_s, binning.age_bits) for times_s in (self.entry_s, self.held_s)]
        group, first = group_rows(self.state, self.target, *step_bins, *age_bins)
        count = sums_by(group, self.count, len(first))

        def mean_s(times_s: Floats) -> Floats:
            return sums_by(group, times_s * self.count, len(first)) / count

        return Sojourns(
            state=self.state[first],
            target=self.target[first],
            lead_s=mean_s(self.lead_s),
            entry_s=mean_s(self.entry_s),
            held_s=mean_s(self.held_s),
            tail_s=mean_s(self.tail_s),
            count=count,
        )
