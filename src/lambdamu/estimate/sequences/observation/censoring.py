"""Tests of independent censoring: does observation stop, or begin, because of an outage?

If it does not, the k of n stops that fall into an outage are binomial, with the share of the time
that is failed. That share is taken within conditions and within runs, and the larger counts. A
takeover ends only outages that have lasted, so the test is repeated for the time beyond the ninth
decile of the outages' lengths. Starts are tested in the same way.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, group_sizes, group_starts, sums_by
from lambdamu.core.numerics import TINY
from lambdamu.estimate.sequences.sequence_table import CHANGE, find_sequences
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.states import OPERATIONAL

# A false alarm at a run's end opens a limit. Elsewhere it only widens one a little.
_LEVEL_AT_RUN_ENDS, _LEVEL = 0.01, 0.05
_OLD_OUTAGE_QUANTILE = 0.9
# Runs with fewer inspections are snapshots, whose ends are part of their design.
_FEWEST_INSPECTIONS = 10
# A start-up or two do not show that runs begin in outages.
_FEWEST_STARTS = 3
# A list of stays ends with one of them, which is failed half the time.
_SHARE_AT_A_CHANGE = 0.5


class Break(IntEnum):
    """What lies beyond a sequence where observation stops or begins."""

    RUN_EDGE = 0
    GAP = 1
    # Rows that --where leaves out, or that have no state.
    UNUSED_ROWS = 2


class Informative(NamedTuple):
    """Of `total` breaks of one kind, those at the `spans` are in outages: too many for chance."""

    kind: Break
    spans: Ints
    total: int


class CensoringTests:
    """The tests for all conditions of one timeline together."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, spans = timeline, timeline.spans
        self._sequences = sequences = find_sequences(timeline)
        starts = np.flatnonzero(timeline.begins_sequence())
        is_observed = spans.state[starts] >= OPERATIONAL
        self._first_span = starts[is_observed]
        self._last_span = (starts + group_sizes(starts, len(spans)) - 1)[is_observed]
        # In a state that is never left, such as death, observation ends by nature.
        is_left = np.isin(sequences.state, sequences.state[sequences.after == CHANGE])
        self._is_outage = (sequences.state > OPERATIONAL) & is_left
        self._begins_run = np.zeros(len(sequences), bool)
        self._begins_run[group_starts(sequences.run)] = True

    def stops(self) -> list[Informative]:
        """The kinds of break at which observation stops in outages too often."""
        sequences, states = self._sequences, self._timeline.spans.state
        ends_run = np.roll(self._begins_run, -1)
        beyond = states[(self._last_span + 1) % len(states)]
        is_tested = (sequences.after != CHANGE) & ~(ends_run & self._has_a_planned_end())
        return self._tested(is_tested, ends_run, beyond, self._last_span, _LEVEL_AT_RUN_ENDS)

    def starts(self) -> list[Informative]:
        """The kinds of break after which observation begins in outages too often."""
        sequences = self._sequences
        # After a break within an outage, the outage that is found may be the same one.
        goes_on = np.roll(self._is_outage, 1) & self._is_outage & ~self._begins_run
        beyond = self._timeline.spans.state[self._first_span - 1]
        is_tested = (sequences.before != CHANGE) & ~goes_on
        found = self._tested(is_tested, self._begins_run, beyond, self._first_span, _LEVEL)
        return [own for own in found if own.kind is Break.GAP or len(own.spans) >= _FEWEST_STARTS]

    def _tested(
        self, is_tested: Flags, at_run_edge: Flags, beyond: Ints, spans: Ints, edge_level: float
    ) -> list[Informative]:
        sequences, found = self._sequences, []
        if not self._is_outage.any():
            return []
        inspections = sums_by(sequences.run, sequences.inspections)[sequences.run]
        is_snapshot = ~sequences.exact & (inspections < _FEWEST_INSPECTIONS)
        kinds = np.where(beyond < OPERATIONAL, Break.UNUSED_ROWS, Break.GAP)
        kinds[at_run_edge] = Break.RUN_EDGE
        old_s = float(np.quantile(sequences.duration_s[self._is_outage], _OLD_OUTAGE_QUANTILE))
        for kind in Break:
            breaks = is_tested & (kinds == kind) & ~is_snapshot
            level = edge_level if kind is Break.RUN_EDGE else _LEVEL
            if min(self._p(breaks, age_s) for age_s in (0.0, old_s)) < level:
                found.append(Informative(kind, spans[breaks & self._is_outage], int(breaks.sum())))
        return found

    def _p(self, breaks: Flags, age_s: float) -> float:
        """The p-value of so many `breaks` in outages that have lasted for `age_s`."""
        sequences = self._sequences
        beyond_s = np.maximum(sequences.duration_s - age_s, 0) * self._is_outage
        is_old = self._is_outage & ((beyond_s > 0) | (age_s == 0))
        if not (hits := int((breaks & is_old).sum())):
            return 1.0
        share = max(
            float(_shares(beyond_s, sequences.duration_s, stratum)[breaks].mean())
            for stratum in (sequences.condition, sequences.run)
        )
        if sequences.exact[breaks].any():
            share = max(share, _SHARE_AT_A_CHANGE)
        return float(special.bdtrc(hits - 1, int(breaks.sum()), min(share, 1)))

    def _has_a_planned_end(self) -> Flags:
        """The sequences of the longest runs, if several have that length: no outage ended them."""
        sequences = self._sequences
        first_s = sequences.first_s[self._begins_run]
        last_s = sequences.last_s[np.roll(self._begins_run, -1)]
        is_full = np.isclose(last_s - first_s, (last_s - first_s).max(), rtol=1e-6, atol=0)
        return np.asarray((is_full & (is_full.sum() > 1))[np.cumsum(self._begins_run) - 1])


def _shares(part_s: Floats, whole_s: Floats, stratum: Ints) -> Floats:
    """For each sequence, the share of its stratum's time that is in `part_s`."""
    return (sums_by(stratum, part_s) / np.maximum(sums_by(stratum, whole_s), TINY))[stratum]
