"""The worst case of a log: what it would show if its doubtful time were failed.

Rows without a state count as failed. So do the gaps and unused rows that hide outages more often
than by chance (`censoring`), the recoveries that may be luck (`broken_outages`), and the step into
an outage that is then retried quickly (`retries`). Where runs end because of outages, these may
have lasted for any time.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Flags, Ints, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Caveat, Condition, for_condition
from lambdamu.core.units import show_time
from lambdamu.estimate.sequences.debouncing import debounce
from lambdamu.estimate.sequences.evidence import Evidence, split_by_condition
from lambdamu.estimate.sequences.observation.broken_outages import least_true_recovery_s
from lambdamu.estimate.sequences.observation.censoring import Break, CensoringTests, Informative
from lambdamu.estimate.sequences.observation.retries import Retries, find_retries
from lambdamu.estimate.sequences.sequence_table import find_sequences
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.states import EMPTY

# With more of a condition's rows empty, the user has to say what that means.
_MOST_EMPTY_SHARE = 0.01
_BREAKS = {
    Break.RUN_EDGE: "runs",
    Break.GAP: "gaps",
    Break.UNUSED_ROWS: "series of unused rows",
    Break.LONG_STEP: "long steps",
}


@dataclass(frozen=True)
class WorstCase:
    """One condition's `evidence` at its worst, or None if nothing is in doubt.

    `codes` are the findings that it allows for. If it `is_open`, some outages have no known end.
    """

    evidence: Evidence | None = None
    codes: tuple[str, ...] = ()
    is_open: bool = False


@dataclass(frozen=True)
class Scrutiny:
    """The `timeline` with the onsets that count as failures, its `worst` case, and the findings."""

    timeline: Timeline
    worst: Timeline | None
    is_open: bool
    caveats: Sequence[Caveat]
    codes: tuple[str, ...]

    def worst_cases(self, evidence: Sequence[Evidence], by: Sequence[str]) -> list[WorstCase]:
        """One for each of `evidence`, which is split `by` these columns."""
        if self.worst is None:
            return [WorstCase(codes=self.codes)] * len(evidence)
        at_worst = {tuple(e.condition.values()): e for e in split_by_condition(self.worst, by)}
        cases = []
        for observed in evidence:
            worst = at_worst[tuple(observed.condition.values())]
            is_cut = ~worst.outages.ended & self.is_open
            outages = replace(
                worst.outages,
                longest_s=np.where(is_cut, np.inf, worst.outages.longest_s),
                ended=worst.outages.ended | is_cut,
            )
            cases.append(WorstCase(replace(worst, outages=outages), self.codes, bool(is_cut.any())))
        return cases


def scrutinise(
    timeline: Timeline, by: Sequence[str], judged_files: Collection[int], tests_recoveries: bool
) -> Scrutiny:
    """Test how the log was observed, and find its worst case.

    In `judged_files` a row lacks its state for want of a ground truth, which says nothing against
    the detector. `tests_recoveries` is false if the user has said what ends an outage.
    """
    spans, sequences = timeline.spans, find_sequences(timeline)
    tests = CensoringTests(timeline, sequences)
    stops, starts = tests.stops(), tests.starts()
    is_empty = (spans.state == EMPTY) & ~spans.exact & ~np.isin(spans.file, list(judged_files))
    recovery_s = least_true_recovery_s(timeline, sequences) if tests_recoveries else None
    caveats = [*_on_breaks(stops, starts), *_on_empty_rows(timeline, by, is_empty)]
    if retries := find_retries(timeline, sequences):
        caveats += _on_retries(retries)
    if recovery_s:
        message = (
            f"Recoveries of under {show_time(recovery_s)} are more frequent than chance, as if a "
            "lost detector were right by luck. The limits include the case that they end no outage."
            " Say with --min-recovery how long a recovery must last; 0s lets one inspection do."
        )
        caveats.append(Caveat("outages_broken", message))

    onsets = np.zeros(len(spans), bool)
    onsets[_spans_of(starts, Break.RUN_EDGE, Break.UNUSED_ROWS)] = True
    timeline, worst = replace(timeline, onsets=onsets), None
    if stops or starts or recovery_s or retries or is_empty.any():
        worst = _with_doubtful_time_failed(timeline, stops, starts, is_empty, retries)
        worst = debounce(worst, None, recovery_s)
    codes = ("observation_stops", "observation_begins_failed", "outages_broken", "quick_retries")
    # With exact times, a row without a state cannot be told from the end of observation.
    of_rows = () if spans.exact.any() else ("empty_states", "bad_rows")
    is_open = any(own.kind is Break.RUN_EDGE for own in stops)
    return Scrutiny(timeline, worst, is_open, caveats, (*codes, *of_rows))


def _with_doubtful_time_failed(
    timeline: Timeline,
    stops: Sequence[Informative],
    starts: Sequence[Informative],
    is_empty: Flags,
    retries: Retries | None,
) -> Timeline:
    spans, step_s = timeline.spans, timeline.step_s.copy()
    was_observed = spans.state >= OPERATIONAL
    # Each span belongs to the last observed one up to it.
    last_observed = np.maximum.accumulate(np.where(was_observed, np.arange(len(spans)), -1))
    hides_outage = np.isin(last_observed, _spans_of(stops, Break.UNUSED_ROWS)) & ~was_observed
    state = np.where(hides_outage | is_empty, np.int8(FAILED), spans.state)

    # An outage that is found after a gap began with the first inspection that is missing.
    first_s, after_gap = spans.first_s.copy(), _spans_of(starts, Break.GAP, Break.LONG_STEP)
    usual_s = timeline.usual_step_s[spans.run[after_gap]]
    first_s[after_gap] -= step_s[after_gap] - usual_s
    step_s[after_gap] = usual_s
    if retries:
        unwatched_s = np.maximum(step_s[retries.onsets] - retries.step_s, 0)
        first_s[retries.onsets] -= unwatched_s
        step_s[retries.onsets] -= unwatched_s

    has_state = state >= OPERATIONAL
    is_near = spans.exact | (step_s <= timeline.gap_above_s[spans.run]) | timeline.linked
    is_near[_spans_of(stops, Break.GAP) + 1] = True
    is_near |= hides_outage | np.roll(hides_outage, 1)
    linked = has_state & np.roll(has_state, 1) & is_near & ~np.isnan(step_s)
    return replace(
        timeline,
        spans=replace(spans, state=state, first_s=first_s),
        step_s=step_s,
        linked=linked,
        onsets=timeline.onsets & ~linked,
    )


def _spans_of(breaks: Sequence[Informative], *kinds: Break) -> Ints:
    return np.concatenate([np.zeros(0, int), *(own.spans for own in breaks if own.kind in kinds)])


def _on_breaks(stops: Sequence[Informative], starts: Sequence[Informative]) -> Iterator[Caveat]:
    def seen(breaks: Sequence[Informative]) -> str:
        return " and ".join(
            f"{len(own.spans):,} of {own.total:,} {_BREAKS[own.kind]}" for own in breaks
        )

    if stops:
        worst = {
            Break.RUN_EDGE: "such outages may last for any time",
            Break.GAP: "such outages go on through the gap",
            Break.UNUSED_ROWS: "such outages go on through those rows",
        }
        yield Caveat(
            "observation_stops",
            f"Observation stops during an outage at {seen(stops)}, which is more than chance. The "
            f"limits include the case that {', and '.join(worst[own.kind] for own in stops)}.",
        )
    if starts:
        yield Caveat(
            "observation_begins_failed",
            f"Observation begins during an outage at {seen(starts)}, which is more than chance. "
            "Such outages count as failures; after a gap or a long step, the limits include the "
            "case that they began with it.",
        )


def _on_retries(retries: Retries) -> list[Caveat]:
    shorter = (
        f"The looks come quicker while the function is failed, every {show_time(retries.step_s)}, "
        "so outages seem shorter than they are. The limits include the case that each began just "
        "after the last good look."
    )
    unseen = (
        "Outages that are shorter than the step between good looks may pass unseen. A verdict "
        f"allows for {retries.unseen_factor:.3g} times as many as were found."
    )
    limits = {"failure_rate": Doubt("high", retries.unseen_factor)}
    on_unseen = [Caveat("unseen_between_looks", unseen, limits=limits)]
    return [Caveat("quick_retries", shorter), *on_unseen * (retries.unseen_factor > 1)]


def _on_empty_rows(timeline: Timeline, by: Sequence[str], is_empty: Flags) -> Iterator[Caveat]:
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
