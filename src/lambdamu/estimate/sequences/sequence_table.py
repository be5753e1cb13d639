"""Whole sequences: the table of all that were observed, and debouncing those that are too short.

A sequence is an unbroken series of watched steps in one state, whatever the conditions do.
"""

from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_sizes, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.labels import FAILED, OPERATIONAL, TWO_STATES
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat
from lambdamu.core.units import show_time
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.states import States

# What lies beyond an end of a sequence: a watched change of state, the start or end of the run, or
# unobserved time within the run.
CHANGE, RUN_EDGE, GAP = 0, 1, 2


@dataclass(frozen=True)
class Sequences(Columns):
    """A table with one row for each observed sequence, in the order of the timeline.

    Attributes
    ----------
    run, state
        The run that the sequence is in, and its state.
    condition
        The condition at its first inspection.
    first_s, last_s
        The times of its first and last inspection. With exact times, its start and its end.
    duration_s
        Its length, if each inspection counts for the step that follows it. Where observation ends,
        the last inspection counts for the run's usual step.
    inspections
        The number of its rows.
    before, after
        What lies beyond its start and its end: CHANGE, RUN_EDGE or GAP.
    exact
        Whether its log has the exact times of changes.
    file, line
        Where it begins: the number of its log, and the line there, or 0 if it has none.
    first_span, last_span
        The positions of its first and last span in the timeline.
    """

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
    first_span: Ints
    last_span: Ints


def find_sequences(timeline: Timeline) -> Sequences:
    """Every observed sequence of `timeline`."""
    spans, begins = timeline.spans, timeline.begins_sequence()
    first = np.flatnonzero(begins)
    last = first + group_sizes(first, len(spans)) - 1
    if_unwatched = np.where(np.isnan(timeline.step_s[first]), RUN_EDGE, GAP)
    before = np.where(timeline.linked[first], CHANGE, if_unwatched).astype(np.int8)
    duration_s = sums_by(np.cumsum(begins) - 1, timeline.extended_s(), len(first))
    exact = spans.exact[first]
    sequences = Sequences(
        run=spans.run[first],
        condition=spans.condition[first],
        state=spans.state[first],
        first_s=spans.first_s[first],
        last_s=np.where(exact, spans.first_s[first] + duration_s, spans.last_s[last]),
        duration_s=duration_s,
        inspections=np.add.reduceat(spans.count, first),
        before=before,
        after=np.roll(before, -1),
        exact=exact,
        file=spans.file[first],
        line=spans.line[first],
        first_span=first,
        last_span=last,
    )
    return sequences.take(sequences.state >= OPERATIONAL)


def debounce(
    timeline: Timeline, min_failure_s: float | None, min_recovery_s: float | None
) -> Timeline:
    """A two-state `timeline` in which sequences below these lengths have the state around them.

    Short recoveries are relabelled before short failures, so that flickering counts as failed.
    """
    if min_recovery_s is not None:
        timeline = _relabel_short(timeline, OPERATIONAL, FAILED, min_recovery_s, "--min-recovery")
    if min_failure_s is not None:
        timeline = _relabel_short(timeline, FAILED, OPERATIONAL, min_failure_s, "--min-failure")
    return timeline


def _relabel_short(
    timeline: Timeline, state: int, new_state: int, least_s: float, option: str
) -> Timeline:
    """Give `new_state` to the sequences in `state` that are shorter than `least_s`."""
    spans, begins = timeline.spans, timeline.begins_sequence()
    first, sequence_of_span = np.flatnonzero(begins), np.cumsum(begins) - 1
    lengths_s = sums_by(sequence_of_span, timeline.held_s(), len(first))
    # A censored sequence may have been longer than it seems, so it keeps its state.
    is_whole = timeline.linked[first] & np.roll(timeline.linked[first], -1)
    is_short = is_whole & (spans.state[first] == state) & (lengths_s * ROUNDING_FACTOR < least_s)
    relabelled = np.where(is_short[sequence_of_span], np.int8(new_state), spans.state)
    caveat = Caveat(
        "debounced",
        f"{option}: {counted(int(is_short.sum()), 'sequence')} shorter than {show_time(least_s)} "
        f"({show_time(lengths_s[is_short].sum())} in all) counted as {TWO_STATES[new_state]}.",
    )
    return replace(
        timeline, spans=replace(spans, state=relabelled), caveats=(*timeline.caveats, caveat)
    )
