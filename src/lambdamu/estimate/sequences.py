"""Sequences: unbroken stretches of one state, and what began and ended each."""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_sizes, sums_by
from lambdamu.estimate.timeline import Timeline
from lambdamu.ingest.states import States

# What lies beyond a sequence's first or last inspection.
CHANGE, RUN_EDGE, GAP = 0, 1, 2


@dataclass
class Sequences(Columns):
    """`duration_s` gives each inspection its step, the last of a cut sequence the usual one."""

    run: Ints
    condition: Ints
    state: States
    first_s: Floats
    last_s: Floats
    duration_s: Floats
    inspections: Ints
    before: States
    after: States
    exact: Flags


def extended_s(timeline: Timeline) -> Floats:
    """`held_s`, with a usual step after each last inspection, as Häring et al. count time."""
    spans = timeline.spans
    cut = ~np.roll(timeline.linked, -1) & ~spans.exact
    return timeline.held_s() + cut * timeline.usual_step_s[spans.run]


def find_sequences(timeline: Timeline) -> Sequences:
    """Every observed sequence, under the condition at its first inspection."""
    spans, begins = timeline.spans, timeline.sequence_starts()
    starts, sequence = np.flatnonzero(begins), np.cumsum(begins) - 1
    ends = starts + group_sizes(starts, len(spans)) - 1
    edge = np.where(np.isnan(timeline.step_s[starts]), RUN_EDGE, GAP)
    before = np.where(timeline.linked[starts], CHANGE, edge).astype(np.int8)
    duration_s = sums_by(sequence, extended_s(timeline), len(starts))
    exact = spans.exact[starts]
    found = Sequences(
        spans.run[starts],
        spans.condition[starts],
        spans.state[starts],
        spans.first_s[starts],
        np.where(exact, spans.first_s[starts] + duration_s, spans.last_s[ends]),
        duration_s,
        np.add.reduceat(spans.count, starts),
        before,
        np.roll(before, -1),
        exact,
    )
    return found.take(found.state >= 0)
