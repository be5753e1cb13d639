"""Outages: whole failed sequences, whatever the conditions did while they lasted.

With more states, the sequences of all but the first.
"""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints
from lambdamu.core.labels import OPERATIONAL
from lambdamu.estimate.sequences.sequence_table import CHANGE, find_sequences
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.states import States


@dataclass(frozen=True)
class Outages(Columns):
    """`length_s` gives each inspection its step. Unless it is cut, an outage lasted longer than
    `shortest_s` and less than `longest_s`; with exact times all three are equal.

    `piece` is the number of the piece that failed into it; or of its own first, if none did.
    """

    piece: Ints
    state: States
    length_s: Floats
    shortest_s: Floats
    longest_s: Floats
    # Whether it counts as having begun in the observed time, and whether its end was watched.
    begun: Flags
    ended: Flags


def find_outages(timeline: Timeline, piece_of_span: Ints) -> tuple[Outages, Ints]:
    """All outages, and for each the condition under which the function failed."""
    spans, sequences = timeline.spans, find_sequences(timeline)
    failed = sequences.take(sequences.state > OPERATIONAL)
    first_span = np.flatnonzero(timeline.begins_sequence() & (spans.state > OPERATIONAL))
    was_watched = failed.before == CHANGE
    lead_s = np.where(was_watched & ~failed.exact, timeline.step_s[first_span], 0)
    failing_span = first_span - was_watched
    outages = Outages(
        piece=piece_of_span[failing_span],
        state=failed.state,
        length_s=failed.duration_s,
        shortest_s=failed.last_s - failed.first_s,
        longest_s=failed.duration_s + lead_s,
        begun=was_watched | timeline.onsets[first_span],
        ended=failed.after == CHANGE,
    )
    return outages, spans.condition[failing_span]
