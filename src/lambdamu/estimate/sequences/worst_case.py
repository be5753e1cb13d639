"""The worst case of a log: the timeline that it would have if all its doubtful time were failed.

The confidence limits of an estimate are widened to reach those of the worst case. In it, these
count as failed:

- rows without a state;
- the gaps, unused rows and long steps that meet outages more often than by chance (`censoring`);
- the short recoveries that may be luck within one long outage (`_least_true_recovery_s`);
- the slow step into an outage that is then retried quickly (`timetable`).

Where runs end because of outages, these outages may have lasted for any time.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.findings import Doubt
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat, Condition, for_condition
from lambdamu.core.units import show_time
from lambdamu.estimate.sequences.censoring import (
    Break,
    CensoringTests,
    InformativeBreaks,
    failures_after_long_steps,
)
from lambdamu.estimate.sequences.encounters import with_whole_encounters
from lambdamu.estimate.sequences.evidence import Evidence, split_by_condition
from lambdamu.estimate.sequences.steps import find_steps
from lambdamu.estimate.sequences.timeline import (
    CHANGE,
    Sequences,
    Timeline,
    debounce,
    find_sequences,
)
from lambdamu.estimate.sequences.timetable import Retries, find_retries
from lambdamu.ingest.columns.states import EMPTY

# If a larger share of a condition's rows has no state, the user has to say what that means.
_MOST_EMPTY_SHARE = 0.01
_NAME_OF_BREAKS = {
    Break.RUN_EDGE: "runs",
    Break.GAP: "gaps",
    Break.UNUSED_ROWS: "series of unused rows",
    Break.LONG_STEP: "long steps",
}
_WORST_CASE_OF_STOPS = {
    Break.RUN_EDGE: "such outages may last for any time",
    Break.GAP: "such outages go on through the gap",
    Break.UNUSED_ROWS: "such outages go on through those rows",
}
# In the test for lucky recoveries: the oldest age in steps that is tested, and the oldest of those
# above it that give the hazard to compare with.
_OLDEST_TESTED, _OLDEST_COMPARED = 8, 40
_LUCK_LEVEL = 0.005
# If so many of the shortest recoveries are within this factor of each other, they may be single
# verdicts that the logger repeats.
_SHORTEST_COUNT, _ALIKE_FACTOR = 3, 1.6
_SHORT_OUTAGE_QUANTILE, _LONG_OUTAGE_QUANTILE = 0.1, 0.9


@dataclass(frozen=True)
class WorstCase:
    """The worst case of one condition.

    Attributes
    ----------
    evidence
        The condition's evidence with its doubtful time failed, or None if nothing is in doubt.
    codes
        The codes of the caveats that the worst case allows for, whether they were raised or not.
    is_open
        Whether some of its outages may have lasted for any time. Their `longest_s` is infinite.
    """

    evidence: Evidence | None = None
    codes: tuple[str, ...] = ()
    is_open: bool = False


@dataclass(frozen=True)
class Scrutiny:
    """The outcome of testing how the logs were observed.

    Attributes
    ----------
    timeline
        The timeline as observed, with its `unwatched_onset` set.
    worst
        The timeline with its doubtful time failed, or None if nothing is in doubt.
    is_open
        Whether runs end because of outages, so that censored outages may have lasted for any time.
    caveats
        What the tests found.
    codes
        The codes of the caveats that the worst case allows for, whether they were raised or not.
    """

    timeline: Timeline
    worst: Timeline | None
    is_open: bool
    caveats: Sequence[Caveat]
    codes: tuple[str, ...]

    def worst_cases(self, evidence: Sequence[Evidence], by: Sequence[str]) -> list[WorstCase]:
        """The worst case of each condition in `evidence`, which is split `by` these columns."""
        if self.worst is None:
            return [WorstCase(codes=self.codes)] * len(evidence)
        at_worst = {tuple(e.condition.values()): e for e in split_by_condition(self.worst, by)}
        cases = []
        for observed in evidence:
            worst = at_worst[tuple(observed.condition.values())]
            is_endless = ~worst.outages.ended & self.is_open
            longest_s = np.where(is_endless, np.inf, worst.outages.longest_s)
            ended = worst.outages.ended | is_endless
            worst = replace(worst, outages=replace(worst.outages, longest_s=longest_s, ended=ended))
            cases.append(WorstCase(worst, self.codes, bool(is_endless.any())))
        return cases


def scrutinise(
    timeline: Timeline,
    by: Sequence[str],
    judged_files: Collection[int],
    tests_recoveries: bool,
    has_encounters: bool = False,
) -> Scrutiny:
    """Test how the logs were observed, and find their worst case.

    Parameters
    ----------
    timeline, by
        The timeline, and the names of the columns of its conditions.
    judged_files
        The numbers of the logs that were harvested or judged. There a row lacks its state for want
        of a ground truth, which says nothing against the detector.
    tests_recoveries
        Whether to test for lucky recoveries. False if the user has said what ends an outage.
    has_encounters
        Whether each run is one object's time in view, whose edges hide nothing.
    """
    spans, sequences = timeline.spans, find_sequences(timeline)
    censoring = CensoringTests(timeline, sequences)
    stops, starts = censoring.stops(), censoring.starts()
    if has_encounters:
        timeline = with_whole_encounters(timeline, sequences)
        stops, starts = (
            [b for b in both if b.kind is not Break.RUN_EDGE] for both in (stops, starts)
        )
    retries = None
    if timeline.begins_with_detection().any():
        steps, _ = find_steps(timeline)
        steps = steps.take(~steps.exact)
        starts += failures_after_long_steps(timeline, steps)
        retries = find_retries(timeline, sequences, steps)
    is_empty = (spans.state == EMPTY) & ~spans.exact & ~np.isin(spans.file, list(judged_files))
    recovery_s = _least_true_recovery_s(timeline, sequences) if tests_recoveries else None

    caveats = [*_break_caveats(stops, starts), *_empty_row_caveats(timeline, by, is_empty)]
    if retries:
        caveats += _retry_caveats(retries)
    if recovery_s:
        message = (
            f"Recoveries of under {show_time(recovery_s)} are more frequent than chance, as if a "
            "lost detector were right by luck. The limits include the case that they end no outage."
            " Say with --min-recovery how long a recovery must last; 0s lets one inspection do."
        )
        caveats.append(Caveat("outages_broken", message))

    # Snapshots may have been chosen by their state, so their starts fail only in the worst case.
    onsets, worst = _spans_at(starts, Break.RUN_EDGE, Break.UNUSED_ROWS), None
    timeline = timeline.with_onsets(censoring.outside_snapshots(onsets))
    if stops or starts or recovery_s or retries or is_empty.any():
        worst = timeline.with_onsets(onsets)
        worst = _with_doubtful_time_failed(worst, stops, starts, is_empty, retries)
        worst = debounce(worst, min_failure_s=None, min_recovery_s=recovery_s)
    codes = ["observation_stops", "observation_begins_failed", "outages_broken", "quick_retries"]
    # With exact times, a row without a state cannot be told from the end of observation.
    if not spans.exact.any():
        codes += ["empty_states", "partly_judged", "bad_rows"]
    is_open = any(breaks.kind is Break.RUN_EDGE for breaks in stops)
    return Scrutiny(timeline, worst, is_open, caveats, tuple(codes))


def _with_doubtful_time_failed(
    timeline: Timeline,
    stops: Sequence[InformativeBreaks],
    starts: Sequence[InformativeBreaks],
    is_empty: Flags,
    retries: Retries | None,
) -> Timeline:
    """The worst case of `timeline`, apart from its lucky recoveries."""
    spans = timeline.spans
    # An outage goes on through the unused rows that follow it.
    was_observed = spans.state >= OPERATIONAL
    last_observed = np.maximum.accumulate(np.where(was_observed, np.arange(len(spans)), -1))
    hides_outage = np.isin(last_observed, _spans_at(stops, Break.UNUSED_ROWS)) & ~was_observed
    state = np.where(hides_outage | is_empty, np.int8(FAILED), spans.state)

    # An outage that is found after a gap began with the first inspection that is missing.
    first_s, step_s = spans.first_s.copy(), timeline.step_s.copy()
    after_gap = _spans_at(starts, Break.GAP, Break.LONG_STEP)
    usual_s = timeline.usual_step_s[spans.run[after_gap]]
    first_s[after_gap] -= step_s[after_gap] - usual_s
    step_s[after_gap] = usual_s
    # An outage that is retried quickly began one quick step after the last good inspection.
    if retries:
        unwatched_s = np.maximum(step_s[retries.detections] - retries.step_s, 0)
        first_s[retries.detections] -= unwatched_s
        step_s[retries.detections] -= unwatched_s

    # The steps that an outage is now taken to go on through count as watched.
    is_no_gap = spans.exact | (step_s <= timeline.gap_above_s[spans.run]) | timeline.step_is_watched
    is_no_gap[_spans_at(stops, Break.GAP) + 1] = True
    is_no_gap |= hides_outage | np.roll(hides_outage, 1)
    has_state = state >= OPERATIONAL
    step_is_watched = has_state & np.roll(has_state, 1) & is_no_gap & ~np.isnan(step_s)
    spans = replace(spans, state=state, first_s=first_s)
    unwatched_onset = timeline.unwatched_onset & ~step_is_watched
    return replace(
        timeline,
        spans=spans,
        step_s=step_s,
        step_is_watched=step_is_watched,
        unwatched_onset=unwatched_onset,
    )


def _spans_at(informative: Sequence[InformativeBreaks], *kinds: Break) -> Ints:
    """The failed spans next to the informative breaks of these `kinds`."""
    spans = [breaks.spans for breaks in informative if breaks.kind in kinds]
    return np.concatenate([np.zeros(0, int), *spans])


def _break_caveats(
    stops: Sequence[InformativeBreaks], starts: Sequence[InformativeBreaks]
) -> Iterator[Caveat]:
    def counts(informative: Sequence[InformativeBreaks]) -> str:
        return " and ".join(
            f"{len(spans):,} of {total:,} {_NAME_OF_BREAKS[kind]}"
            for kind, spans, total in informative
        )

    if stops:
        worst_case = ", and ".join(_WORST_CASE_OF_STOPS[breaks.kind] for breaks in stops)
        yield Caveat(
            "observation_stops",
            f"Observation stops during an outage at {counts(stops)}, which is more than chance. "
            f"The limits include the case that {worst_case}.",
        )
    if starts:
        yield Caveat(
            "observation_begins_failed",
            f"Observation begins during an outage at {counts(starts)}, which is more than chance. "
            "Such outages count as failures, at least in the limits. After a gap or a long step, "
            "these include the case that they began with it.",
        )


def _retry_caveats(retries: Retries) -> Iterator[Caveat]:
    yield Caveat(
        "quick_retries",
        f"The looks come quicker while the function is failed, every {show_time(retries.step_s)}, "
        "so outages seem shorter than they are. The limits include the case that each began just "
        "after the last good look.",
    )
    if retries.unseen_factor > 1:
        yield Caveat(
            "unseen_between_looks",
            "Outages that are shorter than the step between good looks may pass unseen. A verdict "
            f"allows for {retries.unseen_factor:.3g} times as many as were found.",
            limits={"failure_rate": Doubt("high", retries.unseen_factor)},
        )


def _empty_row_caveats(timeline: Timeline, by: Sequence[str], is_empty: Flags) -> Iterator[Caveat]:
    """A caveat for each condition in which too large a share of the rows has no state."""
    spans, conditions = timeline.spans, len(timeline.conditions)
    empty = sums_by(spans.condition, spans.count * is_empty, conditions)
    judged = sums_by(spans.condition, spans.count * (spans.state >= OPERATIONAL), conditions)
    for number in np.flatnonzero(empty > _MOST_EMPTY_SHARE * (empty + judged)):
        condition: Condition = dict(zip(by, timeline.conditions[number], strict=True))
        rows = counted(int(empty[number]), "row")
        if judged[number]:
            share = empty[number] / (empty[number] + judged[number])
            yield Caveat("verdicts_missing", f"{rows} ({share:.1%}) without a state.", condition)
        else:
            # That condition has no results to stand beside, so all others carry the caveat.
            message = f"None of the {rows}{for_condition(condition)} has a state."
            yield Caveat("verdicts_missing", message)


def _least_true_recovery_s(timeline: Timeline, sequences: Sequences) -> float | None:
    """The length below which recoveries may be luck within an outage; None if none seem to be.

    A detector that has lost its target may be right by luck for a frame. Recoveries of one
    inspection are then far more frequent than the hazard of slightly longer recoveries predicts.

    Let d of the n recoveries that reach the age of k steps end at that age, and let all recoveries
    have D ends in N steps at risk at the ages from 9 to 40 steps. If the hazard is the same, then

        d ~ Binomial(d + D, n / (n + N)).

    This one-sided test is made for k = 1, 2, ..., 8, until an age shows no excess of ends. It is
    made among all recoveries, and among those that follow the longest tenth of the outages. A
    logger may repeat each verdict for several rows, so it is also made with the shortest recoveries
    as the step.
    """
    is_recovery = (sequences.state == OPERATIONAL) & (sequences.before == CHANGE)
    recoveries = sequences.take(is_recovery)
    lengths_s, ended = recoveries.duration_s, recoveries.after == CHANGE
    shortest_s = np.sort(lengths_s[ended & (lengths_s > 0)])[:_SHORTEST_COUNT]
    if not len(shortest_s):
        return None
    outages_s = sequences.duration_s[sequences.state == FAILED]
    long_outage_s = np.quantile(outages_s, _LONG_OUTAGE_QUANTILE) * ROUNDING_FACTOR
    follows_long = np.roll(sequences.duration_s, 1)[is_recovery] > long_outage_s

    # Exact times have no usual step, so there the shortest recovery stands for one frame.
    steps_s = {float(np.median(timeline.usual_step_s[recoveries.run])) or float(shortest_s[0])}
    are_alike = shortest_s[-1] < _ALIKE_FACTOR * shortest_s[0]
    # A logger that repeats good verdicts repeats failed ones too, so no outage is much shorter.
    outages_are_as_long = np.quantile(outages_s, _SHORT_OUTAGE_QUANTILE) > 0.75 * shortest_s[0]
    if len(shortest_s) == _SHORTEST_COUNT and are_alike and outages_are_as_long:
        steps_s.add(float(shortest_s[-1]))
    return max(_lucky_below_s(lengths_s, ended, follows_long, step_s) for step_s in steps_s) or None


def _lucky_below_s(lengths_s: Floats, ended: Flags, follows_long: Flags, step_s: float) -> float:
    """The length below which recoveries are too frequent, if a verdict lasts `step_s`; or 0.

    For each recovery, `ended` says whether its end was watched, and `follows_long` whether it
    follows a long outage.
    """
    steps = np.maximum(np.round(np.minimum(lengths_s / step_s, 1e9)), 1).astype(int)
    later_ends = int((ended & (steps > _OLDEST_TESTED) & (steps <= _OLDEST_COMPARED)).sum())
    later_at_risk = int((np.clip(steps, _OLDEST_TESTED, _OLDEST_COMPARED) - _OLDEST_TESTED).sum())
    if not later_at_risk:
        return 0.0

    def p_value(age: int, is_tested: Flags | bool) -> float:
        ends = int((is_tested & ended & (steps == age)).sum())
        if not ends:
            return 1.0
        at_risk = int((is_tested & (steps >= age)).sum())
        share = at_risk / (at_risk + later_at_risk)
        return float(special.bdtrc(ends - 1, ends + later_ends, share))

    lucky_steps = 0
    for age in range(1, _OLDEST_TESTED + 1):
        if min(p_value(age, True), p_value(age, follows_long)) >= _LUCK_LEVEL:
            break
        lucky_steps = age
    # Luck for one step more is too rare to show, and still breaks a long outage now and then.
    return (lucky_steps + 1.5) * step_s if lucky_steps else 0.0
