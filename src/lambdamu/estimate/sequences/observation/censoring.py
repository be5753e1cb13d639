"""Tests of independent censoring: does observation stop, or begin, because of an outage?

If it does not, the k of n stops that fall into an outage are binomial, with the share of the time
that is failed. That share is taken within conditions and within runs, and the larger counts. A
takeover ends only outages that have lasted, so the test is repeated for the time beyond the ninth
decile of the outages' lengths. Starts are tested in the same way.

A silence can also be too short to be a gap. By chance, failures fall into the long steps as often
as these hold of the operational time.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, group_sizes, group_starts, sums_by
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.numerics import TINY
from lambdamu.estimate.sequences.sequence_table import CHANGE, Sequences
from lambdamu.estimate.sequences.steps import find_steps
from lambdamu.estimate.sequences.timeline import Timeline

# A false alarm at a run's end opens a limit. Elsewhere it only widens one a little.
_LEVEL_AT_RUN_ENDS, _LEVEL = 0.01, 0.05
_OLD_OUTAGE_QUANTILE = 0.9
# Runs with fewer inspections are snapshots, whose ends are part of their design.
_FEWEST_INSPECTIONS = 10
# A start-up or two show no rule. Nor do the ends of a few lists of stays, which may be any stay.
_FEWEST_HITS, _FEWEST_EXACT_STARTS = 3, 10
# Runs of a planned length that begin operational end failed up to twice as often as they are.
_DRIFT_WITHIN_A_RUN = 3.0
# In usual steps.
_LONG_STEP = 1.5


class Break(IntEnum):
    """What lies beyond a sequence where observation stops or begins."""

    RUN_EDGE = 0
    GAP = 1
    # Rows that --where leaves out, or that have no state.
    UNUSED_ROWS = 2
    # A step that is longer than usual, and no gap.
    LONG_STEP = 3


class Informative(NamedTuple):
    """Of `total` breaks of one kind, those at the `spans` are in outages: too many for chance."""

    kind: Break
    spans: Ints
    total: int


class CensoringTests:
    """The tests for all conditions of one timeline together."""

    def __init__(self, timeline: Timeline, sequences: Sequences) -> None:
        self._timeline, spans = timeline, timeline.spans
        self._sequences = sequences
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
        is_tested, drift = sequences.after != CHANGE, ends_run & self._has_a_planned_end()
        found = self._tested(
            is_tested, ends_run, beyond, self._last_span, _LEVEL_AT_RUN_ENDS, drift
        )
        is_exact = self._timeline.spans.exact
        return [x for x in found if len(x.spans) >= _FEWEST_HITS or not is_exact[x.spans].any()]

    def starts(self) -> list[Informative]:
        """The kinds of break after which observation begins in outages too often."""
        sequences = self._sequences
        # After a break within an outage, the outage that is found may be the same one.
        goes_on = np.roll(self._is_outage, 1) & self._is_outage & ~self._begins_run
        beyond = self._timeline.spans.state[self._first_span - 1]
        is_tested = (sequences.before != CHANGE) & ~goes_on
        found = self._tested(is_tested, self._begins_run, beyond, self._first_span, _LEVEL)
        fewest = _FEWEST_EXACT_STARTS if sequences.exact.any() else _FEWEST_HITS
        found = [own for own in found if own.kind is Break.GAP or len(own.spans) >= fewest]
        return [*found, *self._after_long_steps()]

    def _after_long_steps(self) -> list[Informative]:
        """The outages that are first seen after a long step, if these are too many."""
        timeline, spans = self._timeline, self._timeline.spans
        is_onset = timeline.found_failed()
        late = is_onset & (timeline.step_s > _LONG_STEP * timeline.usual_step_s[spans.run])
        if late.sum() < _FEWEST_HITS:
            return []
        steps, _ = find_steps(timeline)
        steps = steps.take((steps.origin == OPERATIONAL) & ~steps.exact)
        is_long = steps.length_s > _LONG_STEP * timeline.usual_step_s[steps.run]
        share = steps.take(is_long).time_s() / steps.time_s()
        if special.bdtrc(late.sum() - 1, is_onset.sum(), share) >= _LEVEL_AT_RUN_ENDS:
            return []
        return [Informative(Break.LONG_STEP, np.flatnonzero(late), int(steps.count @ is_long))]

    def _tested(
        self,
        is_tested: Flags,
        at_run_edge: Flags,
        beyond: Ints,
        spans: Ints,
        edge_level: float,
        may_drift: Flags | bool = False,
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
            if min(self._p(breaks, age_s, may_drift) for age_s in (0.0, old_s)) < level:
                found.append(Informative(kind, spans[breaks & self._is_outage], int(breaks.sum())))
        return found

    def _p(self, breaks: Flags, age_s: float, may_drift: Flags | bool) -> float:
        """The p-value of so many `breaks` in outages that have lasted for `age_s`."""
        sequences = self._sequences
        beyond_s = np.maximum(sequences.duration_s - age_s, 0) * self._is_outage
        is_old = self._is_outage & ((beyond_s > 0) | (age_s == 0))
        if not (hits := int((breaks & is_old).sum())):
            return 1.0
        drift = np.where(may_drift, _DRIFT_WITHIN_A_RUN, 1)
        share = max(
            float((drift * _shares(beyond_s, sequences.duration_s, stratum))[breaks].mean())
            for stratum in (sequences.condition, sequences.run)
        )
        return float(special.bdtrc(hits - 1, int(breaks.sum()), min(share, 1)))

    def _has_a_planned_end(self) -> Flags:
        """The sequences of the longest runs, if several have that length."""
        sequences = self._sequences
        first_s = sequences.first_s[self._begins_run]
        last_s = sequences.last_s[np.roll(self._begins_run, -1)]
        is_full = np.isclose(last_s - first_s, (last_s - first_s).max(), rtol=1e-6, atol=0)
        return np.asarray((is_full & (is_full.sum() > 1))[np.cumsum(self._begins_run) - 1])


def _shares(part_s: Floats, whole_s: Floats, stratum: Ints) -> Floats:
    """For each sequence, the share of its stratum's time that is in `part_s`."""
    return (sums_by(stratum, part_s) / np.maximum(sums_by(stratum, whole_s), TINY))[stratum]
