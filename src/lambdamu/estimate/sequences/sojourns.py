"""Sojourns: the times spent in one state, as censored and left-truncated lifetimes.

    previous state |  lead_s  |          held_s          |  tail_s  | next state
                   x ········ o ───── o ───── o ───────── o ········ x
                              first inspection            last inspection

A sojourn began somewhere in the lead and ended somewhere in the tail, so it is interval-censored
at both ends. With exact times, lead and tail are 0.
"""

from dataclasses import dataclass

from lambdamu.core.arrays import Columns, Floats, group_rows, sums_by
from lambdamu.estimate.sequences.spans import STEP_BIN_BITS, bins_of
from lambdamu.ingest.columns.states import States

# The target of a sojourn that was still going on when observation, or its condition, ended.
CENSORED = -1
# Up to this many different sojourns are fitted as they are; more are grouped into bins.
_MOST_SOJOURNS = 500


@dataclass(frozen=True)
class Sojourns(Columns):
    """A table of the sojourns whose age is known, each as far as it had one condition.

    Ages count from the first inspection that found the state. An age is known if the step into that
    inspection was watched, or if the unit was new there (--new-at-start).

    Attributes
    ----------
    state
        The state in which the time was spent.
    target
        The state that followed, or CENSORED if observation or the condition ended first.
    lead_s
        The sojourn began at most this long before age 0. It is 0 if the beginning is known exactly.
    entry_s
        The age from which the sojourn was observed under this condition (left truncation).
    held_s
        The last age at which the state is known to have held.
    tail_s
        The sojourn ended at most this long after the age `held_s`. It is 0 if the end is known
        exactly, or censored.
    count
        The number of sojourns that the row stands for.
    """

    state: States
    target: States
    lead_s: Floats
    entry_s: Floats
    held_s: Floats
    tail_s: Floats
    count: Floats

    def in_state(self, state: int) -> "Sojourns":
        return self.take(self.state == state)

    def grouped(self) -> "Sojourns":
        """Merge equal sojourns into one row; if too many rows are left, merge similar ones too."""
        # These bins are so narrow that they merge only times that are equal but for rounding.
        sojourns = self._binned(age_bits=30, step_bits=30)
        if len(sojourns) > _MOST_SOJOURNS:
            # Inspected sojourns take eight times the work of exact ones, and are blurred anyway.
            age_bits = 5 if self.lead_s.any() else STEP_BIN_BITS
            sojourns = sojourns._binned(age_bits, step_bits=2)
        if len(sojourns) > 4 * _MOST_SOJOURNS:
            sojourns = sojourns._binned(age_bits=4, step_bits=0)
        return sojourns

    def _binned(self, age_bits: int, step_bits: int) -> "Sojourns":
        """Merge the rows that have the same states and bins into one, at their mean times.

        An octave has 2^`age_bits` bins for ages, and 2^`step_bits` bins for leads and tails.
        """
        step_bins = [bins_of(times_s, step_bits) for times_s in (self.lead_s, self.tail_s)]
        age_bins = [bins_of(times_s, age_bits) for times_s in (self.entry_s, self.held_s)]
        group, first = group_rows(self.state, self.target, *step_bins, *age_bins)
        count = sums_by(group, self.count, len(first))
        means_s = {
            name: sums_by(group, getattr(self, name) * self.count, len(first)) / count
            for name in ("lead_s", "entry_s", "held_s", "tail_s")
        }
        return Sojourns(self.state[first], self.target[first], **means_s, count=count)
