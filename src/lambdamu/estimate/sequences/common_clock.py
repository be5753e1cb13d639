"""Channels that are rows of one log, as with --by sensor: laying their runs over each other.

Two runs were recorded together if their names differ only in the channel, as "7/camera" and
"7/lidar" do, or "camera_7" and "lidar_7". If the names do not hold the channel, all runs are taken
to share one clock, provided that no two of one channel overlap on it. Two recordings of one length
that begin at different times may have clocks with an offset, and are also laid start to start.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_starts
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Label
from lambdamu.estimate.sequences.spans import Reduction, Spans, StepTally
from lambdamu.estimate.sequences.timeline import Timeline, build_timeline
from lambdamu.ingest.channels import MOST_CHANNELS
from lambdamu.ingest.columns.runs import parts_of_names
from lambdamu.ingest.columns.states import EMPTY


def pair_timelines(timeline: Timeline, column: int) -> Iterator[Timeline]:
    """For each two values in one `column` of the conditions, the time that their runs share.

    A state is that of the first plus twice that of the second. A condition has the positions of
    their two conditions in `timeline`. A span's `file` is 0 on one log's own clock, and else 1.
    """
    spans = timeline.spans
    values = list(dict.fromkeys(condition[column] for condition in timeline.conditions))
    if not 1 < len(values) <= MOST_CHANNELS:
        return
    channel = np.array([values.index(c[column]) for c in timeline.conditions])[spans.condition]
    starts = group_starts(spans.run)
    if len(group_starts(spans.run, channel)) > len(starts):
        # The value changes within a run, as the weather does.
        return
    names = [timeline.runs[run] for run in spans.run[starts]]
    drives = _drives_of(names, [str(values[i]) for i in channel[starts]])
    spans_of = defaultdict[tuple[int, tuple[str, ...]], list[Ints]](list)
    for drive, of_run in zip(drives, np.split(np.arange(len(spans)), starts[1:]), strict=True):
        spans_of[int(channel[of_run[0]]), drive].append(of_run)
    ends_s = _ends_s(timeline)
    for first, second in combinations(range(len(values)), 2):
        shared = [d for d in dict.fromkeys(drives) if {(first, d), (second, d)} <= spans_of.keys()]
        pairs = [[np.concatenate(spans_of[c, drive]) for c in (first, second)] for drive in shared]
        for clock in _clocks(timeline, ends_s, channel, pairs):
            by_drive = [_overlaid(*clock, *pair) for pair in pairs]
            if any(map(len, by_drive)):
                yield _timeline_of(by_drive, ["/".join(drive) for drive in shared])


def _clocks(
    timeline: Timeline, ends_s: Floats, channel: Ints, pairs: Sequence[Sequence[Ints]]
) -> Iterator[tuple[Spans, Floats]]:
    """The spans and their ends as logged; and without the offsets within `pairs`, if any."""
    spans, offset_s = timeline.spans, np.zeros(len(ends_s))
    yield spans, ends_s
    for of_first, of_second in pairs:
        offset_s[of_second] = _offset_s(timeline, of_first, of_second)
    if offset_s.any():
        first_s, last_s = spans.first_s - offset_s, spans.last_s - offset_s
        # On a guessed clock, the channels count as separate logs.
        yield replace(spans, first_s=first_s, last_s=last_s, file=channel), ends_s - offset_s


def _offset_s(timeline: Timeline, *of_channels: Ints) -> float:
    """How much later the second channel both begins and ends; 0 unless the two lags agree."""
    spans, (first, second) = timeline.spans, of_channels
    at_start_s = spans.first_s[second].min() - spans.first_s[first].min()
    at_end_s = spans.last_s[second].max() - spans.last_s[first].max()
    step_s = timeline.usual_step_s[spans.run[[first[0], second[0]]]].max()
    is_offset = abs(at_start_s) > step_s and abs(at_end_s - at_start_s) < abs(at_start_s) / 2
    return float(at_start_s) if is_offset else 0.0


def _drives_of(runs: Sequence[str], channels: Sequence[str]) -> list[tuple[str, ...]]:
    """Each run's name without the parts that stand for its channel; empty if it has none."""
    parts = parts_of_names(runs)
    kept = [
        i
        for i, column in enumerate(zip(*parts, strict=True))
        if not len(set(column)) == len(set(channels)) == len({*zip(column, channels, strict=True)})
    ]
    if len(kept) < len(parts[0]):
        return [tuple(name[i] for i in kept) for name in parts]
    pairs = [(run.casefold(), own.casefold()) for run, own in zip(runs, channels, strict=True)]
    are_named = all(channel in run for run, channel in pairs)
    return [tuple(run.split(channel, 1)) if are_named and channel else () for run, channel in pairs]


def _ends_s(timeline: Timeline) -> Floats:
    """Where each span ends. Where another follows, that is its very start, without rounding."""
    first_s, is_followed = timeline.spans.first_s, np.roll(timeline.step_is_watched, -1)
    return np.where(is_followed, np.roll(first_s, -1), first_s + timeline.extended_s())


def _overlaid(spans: Spans, ends_s: Floats, *of_channels: Ints) -> Spans:
    """The joint spans of two channels in one drive, whose `condition` has a column for each."""
    of_channels = tuple(own[np.argsort(spans.first_s[own], kind="stable")] for own in of_channels)
    both = np.concatenate(of_channels)
    edges_s = np.union1d(spans.first_s[both], ends_s[both])
    if any((spans.first_s[own][1:] < spans.last_s[own][:-1]).any() for own in of_channels):
        edges_s = edges_s[:0]
    start_s, end_s = edges_s[:-1], edges_s[1:]
    # For each channel, the span that began last before each joint span.
    at = np.array([o[np.searchsorted(spans.first_s[o], start_s, "right") - 1] for o in of_channels])
    is_current = (spans.first_s[at] <= start_s) & (start_s < ends_s[at])
    is_observed = (is_current & (spans.state[at] >= OPERATIONAL)).all(axis=0)
    first, second = spans.state[at]
    joint = replace(
        spans.take(at[0]),
        condition=spans.condition[at].T,
        state=np.where(is_observed, first + 2 * second, np.int8(EMPTY)),
        first_s=start_s,
        last_s=end_s,
        exact=np.ones(len(start_s), bool),
        file=(spans.file[at[0]] != spans.file[at[1]]).astype(int),
    )
    return joint.take(is_observed | (np.roll(is_observed, 1) & is_observed.any()))


def _timeline_of(by_drive: Sequence[Spans], names: Sequence[str]) -> Timeline:
    drives = [(name, spans) for name, spans in zip(names, by_drive, strict=True) if len(spans)]
    spans = Spans.join([replace(s, run=np.full(len(s), i)) for i, (_, s) in enumerate(drives)])
    pairs, condition = np.unique(spans.condition, axis=0, return_inverse=True)
    conditions: list[tuple[Label, ...]] = list(map(tuple, pairs.tolist()))
    no_steps = StepTally(*np.zeros((2, 0), int), *np.zeros((2, 0)))
    spans = replace(spans, condition=condition.ravel())
    reduction = Reduction([(0, name) for name, _ in drives], conditions, spans, no_steps)
    return build_timeline(reduction, set(), None, ())
