"""From a log of several channels to an ordinary timeline for each channel, pair and the system.

The log is reduced once, to spans that end wherever any channel's verdict changes. Each series then
gives those spans its states, so that every method can treat it as a log by itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lambdamu.core.arrays import group_sizes
from lambdamu.core.labels import OPERATIONAL, SYSTEM
from lambdamu.core.results import Caveat
from lambdamu.estimate.sequences.spans import ReductionRule, Spans, StepTally, bins_of, compacted
from lambdamu.estimate.sequences.timeline import Timeline, debounce
from lambdamu.ingest.channels import Channels, Verdicts
from lambdamu.ingest.columns.states import States, state_by_verdict


@dataclass(frozen=True)
class ChannelLog:
    """A timeline of `joint` states, and each channel's `verdicts` on its spans.

    The verdicts are debounced, and `debouncing` has each channel's caveats on that.
    """

    channels: Channels
    joint: Timeline
    verdicts: Verdicts
    debouncing: Mapping[str, tuple[Caveat, ...]]

    @classmethod
    def of(
        cls,
        channels: Channels,
        joint: Timeline,
        min_failure_s: float | None,
        min_recovery_s: float | None,
    ) -> "ChannelLog":
        """Debounce each channel by itself. Pairs and the system follow from the results."""
        verdicts, debouncing = {}, {}
        for name, verdict in channels.verdicts(joint.spans.state).items():
            alone = relabelled(
                replace(joint, caveats=()), state_by_verdict(verdict, joint.spans.state)
            )
            alone = debounce(alone, min_failure_s, min_recovery_s)
            verdicts[name] = np.where(np.isnan(verdict), np.nan, alone.spans.state)
            debouncing[name] = alone.caveats
        return cls(channels, joint, verdicts, debouncing)

    @cached_property
    def states(self) -> dict[str, States]:
        """The states in the joint timeline's spans: of each channel, each pair and the system."""
        channels, joint_state = self.channels, self.joint.spans.state
        return {
            series: state_by_verdict(channels.verdict_of(series, self.verdicts), joint_state)
            for series in (*channels.criteria, *channels.pairs, SYSTEM)
        }

    def timeline_of(self, series: str) -> Timeline:
        """The timeline that one series would have as a log by itself."""
        return _with_spans_merged(relabelled(self.joint, self.states[series]))


def relabelled(timeline: Timeline, states: States) -> Timeline:
    """`timeline` with other `states` of its spans, of which more may be unobserved."""
    has_state = states >= OPERATIONAL
    step_is_watched = timeline.step_is_watched & has_state & np.roll(has_state, 1)
    spans = replace(timeline.spans, state=states)
    return replace(timeline, spans=spans, step_is_watched=step_is_watched)


def _with_spans_merged(timeline: Timeline) -> Timeline:
    """`timeline` without the ends of spans at which only another channel has changed."""
    spans, tally = timeline.spans, timeline.tally
    begins = timeline.begins_sequence()
    for column in (spans.condition, spans.file):
        begins |= column != np.roll(column, 1)
    first, merged_span = np.flatnonzero(begins), np.cumsum(begins) - 1
    last = first + group_sizes(first, len(spans)) - 1
    count = np.add.reduceat(spans.count, first)
    merged = replace(spans.take(first), last_s=spans.last_s[last], count=count)
    # The steps between the merged spans now lie within one.
    inner = np.flatnonzero(~begins & (timeline.step_s > 0))
    inner_s = timeline.step_s[inner]
    inner_steps = StepTally(inner, bins_of(inner_s), np.ones(len(inner)), inner_s)
    tally = StepTally.join([tally, inner_steps])
    return replace(
        timeline,
        spans=merged,
        tally=compacted(merged, replace(tally, span=merged_span[tally.span]), ReductionRule(())),
        step_s=timeline.step_s[first],
        step_is_watched=timeline.step_is_watched[first],
        unwatched_onset=timeline.unwatched_onset[first],
        unwatched_end=timeline.unwatched_end[last],
    )


def stacked(timelines: Mapping[str, Timeline]) -> Timeline:
    """One timeline with the runs of each series in turn, and the series last in each condition.

    The `timelines` are by the name of their series, and have the same runs and conditions.
    """
    parts = list(timelines.values())
    runs, conditions = parts[0].runs, parts[0].conditions
    spans: list[Spans] = []
    tallies = []
    for i, part in enumerate(parts):
        tallies.append(replace(part.tally, span=part.tally.span + sum(map(len, spans))))
        run, condition = part.spans.run + i * len(runs), part.spans.condition + i * len(conditions)
        spans.append(replace(part.spans, run=run, condition=condition))
    arrays = (
        "step_s",
        "step_is_watched",
        "usual_step_s",
        "gap_above_s",
        "unwatched_onset",
        "unwatched_end",
    )
    joined: dict[str, Any] = {a: np.concatenate([getattr(p, a) for p in parts]) for a in arrays}
    return replace(
        parts[0],
        runs=runs * len(parts),
        conditions=[(*condition, series) for series in timelines for condition in conditions],
        spans=Spans.join(spans),
        tally=StepTally.join(tallies),
        **joined,
    )


def series_in(timeline: Timeline) -> list[str]:
    """The names of the series whose runs a `stacked` timeline has, in their order."""
    return list(dict.fromkeys(str(condition[-1]) for condition in timeline.conditions))
