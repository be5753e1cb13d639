"""Tests of independent censoring: does observation stop, or begin, because of an outage?

If observation stops n times, independently of the state, the number of stops within outages is

    k ~ Binomial(n, q),

where q is the share of the time that is failed. Each stop takes the share of its condition, or of
its run, and q is the larger of the two means. The test is one-sided. A driver's takeover ends only
outages that have lasted for a while, so the test is repeated with only the failed time beyond the
ninth decile of the outages' lengths. The starts of observation are tested in the same way. Where
runs are no longer than outages, their starts make up q itself, so a sign test is added: by chance,
as many runs go from operational to failed as from failed to operational.

A silence can also be too short to be a gap. If long steps are independent of the state, the number
of failures that are found after one is binomial too, with the long steps' share of the operational
time as its probability.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts, sums_by
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import TINY
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.estimate.sequences.timeline import CHANGE, LONG_STEP_FACTOR, Sequences, Timeline

# The stricter level is for the ends of runs, where a false alarm leaves a confidence limit open,
# and for long steps. Elsewhere a false alarm only widens a limit a little.
_STRICT_LEVEL, _LEVEL = 0.01, 0.05
_OLD_OUTAGE_QUANTILE = 0.9
# Runs with fewer inspections are snapshots, whose ends are part of their design. With two states,
# their starts are tested unless all are pairs: they may be objects that are found late.
_FEWEST_INSPECTIONS = 10
# One or two breaks in outages, as at start-ups, show no rule. Nor do the ends of a few lists of
# sojourns with exact times, as such a list may begin or end with any sojourn.
_FEWEST_IN_OUTAGES, _FEWEST_EXACT_STARTS = 3, 10
# Runs of a planned length that begin operational end failed up to twice as often as they are failed
# on average. For their ends, q is multiplied by this factor, which leaves a margin above that.
_DRIFT_WITHIN_A_RUN = 3.0


class Break(IntEnum):
    """What lies beyond a sequence where observation stops or begins."""

    RUN_EDGE = 0
    GAP = 1
    # Rows that --where leaves out, or that have no state.
    UNUSED_ROWS = 2
    # A step that is longer than usual, and no gap.
    LONG_STEP = 3


class InformativeBreaks(NamedTuple):
    """Breaks of one `kind` that fall into outages more often than chance explains.

    `spans` has the failed span next to each break that is in an outage. `total` counts all breaks
    of the kind that were tested.
    """

    kind: Break
    spans: Ints
    total: int


class CensoringTests:
    """The tests of the stops and the starts of observation, for all conditions together."""

    def __init__(self, timeline: Timeline, sequences: Sequences) -> None:
        self._spans = timeline.spans
        self._sequences = sequences
        # In a state that is never left, such as death, observation ends by nature.
        is_ever_left = np.isin(sequences.state, sequences.state[sequences.after == CHANGE])
        self._is_outage = (sequences.state > OPERATIONAL) & is_ever_left
        self._begins_run = np.zeros(len(sequences), bool)
        self._begins_run[group_starts(sequences.run)] = True
        self._ends_run = np.roll(self._begins_run, -1)
        inspections_in_run = sums_by(sequences.run, sequences.inspections)[sequences.run]
        self._is_snapshot = ~sequences.exact & (inspections_in_run < _FEWEST_INSPECTIONS)
        self._are_pairs = inspections_in_run.max(initial=0) <= 2

    def outside_snapshots(self, spans: Ints) -> Ints:
        """Those of the `spans` that begin a sequence in a run of enough inspections."""
        return np.setdiff1d(spans, self._sequences.first_span[self._is_snapshot])

    def stops(self) -> list[InformativeBreaks]:
        """The kinds of break at which observation stops in outages too often."""
        last_span = self._sequences.last_span
        kinds = self._kinds_of_break((last_span + 1) % len(self._spans), self._ends_run)
        is_stop = (self._sequences.after != CHANGE) & ~self._is_snapshot
        drift = np.where(self._ends_run & self._has_planned_length(), _DRIFT_WITHIN_A_RUN, 1)
        return [
            stops
            for stops in self._test(is_stop, kinds, last_span, _STRICT_LEVEL, drift)
            if len(stops.spans) >= _FEWEST_IN_OUTAGES or not self._spans.exact[stops.spans].any()
        ]

    def starts(self) -> list[InformativeBreaks]:
        """The kinds of break after which observation begins in outages too often."""
        first_span = self._sequences.first_span
        kinds = self._kinds_of_break(first_span - 1, self._begins_run)
        # After a break within an outage, the outage that is found may be the same one.
        may_continue = np.roll(self._is_outage, 1) & self._is_outage & ~self._begins_run
        is_start = (self._sequences.before != CHANGE) & ~may_continue
        if self._are_pairs or self._sequences.state.max(initial=0) > FAILED:
            is_start &= ~self._is_snapshot
        fewest = _FEWEST_EXACT_STARTS if self._sequences.exact.any() else _FEWEST_IN_OUTAGES
        found = self._test(is_start, kinds, first_span, _LEVEL, drift=1)
        of_runs = is_start & self._begins_run
        if all(s.kind is not Break.RUN_EDGE for s in found) and self._mostly_recover(of_runs):
            in_outages = first_span[of_runs & self._is_outage]
            found.insert(0, InformativeBreaks(Break.RUN_EDGE, in_outages, int(of_runs.sum())))
        return [s for s in found if s.kind is Break.GAP or len(s.spans) >= fewest]

    def _mostly_recover(self, is_tested: Flags) -> bool:
        """The sign test, of the runs whose first sequence `is_tested`."""
        change = self._is_outage[self._ends_run].astype(int) - self._is_outage[self._begins_run]
        change = change[is_tested[self._begins_run]]
        recover, fail = int((change < 0).sum()), int((change > 0).sum())
        return recover > 0 and special.bdtrc(recover - 1, recover + fail, 0.5) < _STRICT_LEVEL

    def _kinds_of_break(self, span_beyond: Ints, at_run_edge: Flags) -> Ints:
        """The kind that a break at one end of each sequence would be, given the span beyond it."""
        kinds = np.where(self._spans.state[span_beyond] < OPERATIONAL, Break.UNUSED_ROWS, Break.GAP)
        kinds[at_run_edge] = Break.RUN_EDGE
        return kinds

    def _test(
        self, has_break: Flags, kinds: Ints, span: Ints, run_edge_level: float, drift: Floats | int
    ) -> list[InformativeBreaks]:
        """Test each kind of break, and return those that fail.

        The arrays describe one end of each sequence: whether it has a break, of which kind, the
        span at that end, and the factor by which q may be higher there.
        """
        if not self._is_outage.any():
            return []
        sequences = self._sequences
        old_s = float(np.quantile(sequences.duration_s[self._is_outage], _OLD_OUTAGE_QUANTILE))
        informative = []
        for kind in (Break.RUN_EDGE, Break.GAP, Break.UNUSED_ROWS):
            is_tested = has_break & (kinds == kind)
            level = run_edge_level if kind is Break.RUN_EDGE else _LEVEL
            if min(self._p_value(is_tested, age_s, drift) for age_s in (0.0, old_s)) < level:
                in_outages = span[is_tested & self._is_outage]
                informative.append(InformativeBreaks(kind, in_outages, int(is_tested.sum())))
        return informative

    def _p_value(self, has_break: Flags, age_s: float, drift: Floats | int) -> float:
        """The binomial p-value of the number of breaks in outages that have outlasted `age_s`."""
        sequences = self._sequences
        beyond_age_s = np.maximum(sequences.duration_s - age_s, 0) * self._is_outage
        is_old = self._is_outage & ((beyond_age_s > 0) | (age_s == 0))
        in_outages = int((has_break & is_old).sum())
        if not in_outages:
            return 1.0
        share = max(
            float((drift * _shares(beyond_age_s, sequences.duration_s, stratum))[has_break].mean())
            for stratum in (sequences.condition, sequences.run)
        )
        return float(special.bdtrc(in_outages - 1, int(has_break.sum()), min(share, 1)))

    def _has_planned_length(self) -> Flags:
        """Whether each sequence is in one of the longest runs, if several runs have that length."""
        run_s = self._sequences.last_s[self._ends_run] - self._sequences.first_s[self._begins_run]
        is_longest = np.isclose(run_s, run_s.max(), rtol=1e-6, atol=0)
        return np.asarray((is_longest & (is_longest.sum() > 1))[np.cumsum(self._begins_run) - 1])


def failures_after_long_steps(timeline: Timeline, steps: Steps) -> list[InformativeBreaks]:
    """The outages that are first seen after a long step, if they are too many; else an empty list.

    `steps` are the timeline's steps between inspections, without those between exact times.
    """
    long_above_s = LONG_STEP_FACTOR * timeline.usual_step_s
    is_detection = timeline.begins_with_detection()
    is_late = is_detection & (timeline.step_s > long_above_s[timeline.spans.run])
    if is_late.sum() < _FEWEST_IN_OUTAGES:
        return []
    steps = steps.take(steps.origin == OPERATIONAL)
    is_long = steps.length_s > long_above_s[steps.run]
    share = steps.take(is_long).time_s() / steps.time_s()
    if special.bdtrc(is_late.sum() - 1, is_detection.sum(), share) >= _STRICT_LEVEL:
        return []
    return [InformativeBreaks(Break.LONG_STEP, np.flatnonzero(is_late), int(steps.count @ is_long))]


def _shares(part_s: Floats, whole_s: Floats, stratum: Ints) -> Floats:
    """The sum of `part_s` over the sum of `whole_s`, within the stratum of each sequence."""
    return (sums_by(stratum, part_s) / np.maximum(sums_by(stratum, whole_s), TINY))[stratum]
