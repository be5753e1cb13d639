"""The list of all sequences: unbroken stretches of one state, and what began and ended each."""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_sizes, sums_by
from lambdamu.core.labels import OPERATIONAL
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.states import States

# What lies beyond a sequence's first or last inspection.
CHANGE, RUN_EDGE, GAP = 0, 1, 2


@dataclass(frozen=True)
class Sequences(Columns):
    """`duration_s` gives each inspection its step, the last of a cut sequence the usual one."""

    run: Ints
    condition: Ints
    state: States
    first_s: Floats
    last_s: Floats
    duration_s: Floats
    inspections: Ints
    before: Ints
    after: Ints
    exact: Flags
    file: Ints
    line: Ints


def find_sequences(timeline: Timeline) -> Sequences:
    """Every observed sequence, under the condition at its first inspection."""
    spans, begins = timeline.spans, timeline.begins_sequence()
    starts, sequence_of_span = np.flatnonzero(begins), np.cumsum(begins) - 1
    ends = starts + group_sizes(starts, len(spans)) - 1
    cut_by = np.where(np.isnan(timeline.step_s[starts]), RUN_EDGE, GAP)
    before = np.where(timeline.linked[starts], CHANGE, cut_by).astype(np.int8)
    duration_s = sums_by(sequence_of_span, timeline.extended_s(), len(starts))
    exact = spans.exact[starts]
    sequences = Sequences(
        run=spans.run[starts],
        condition=spans.condition[starts],
        state=spans.state[starts],
        first_s=spans.first_s[starts],
        last_s=np.where(exact, spans.first_s[starts] + duration_s, spans.last_s[ends]),
        duration_s=duration_s,
        inspections=np.add.reduceat(spans.count, starts),
        before=before,
        after=np.roll(before, -1),
        exact=exact,
        file=spans.file[starts],
        line=spans.line[starts],
    )
    return sequences.take(sequences.state >= OPERATIONAL)
