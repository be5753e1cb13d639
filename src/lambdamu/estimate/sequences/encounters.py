"""Encounters: runs that each are one object's whole time in view.

An object does not exist for the detector outside its run. So an outage at the start of a run is a
late first detection that began there, and one at its end is over when the object leaves. Only a
run that lasts until its recording ends may have been cut short.
"""

from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_rows, group_starts, sums_by
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.estimate.sequences.timeline import (
    CHANGE,
    LONG_STEP_FACTOR,
    Sequences,
    Timeline,
    failing_spans,
    find_sequences,
)
from lambdamu.ingest.columns.runs import groups_of_runs


@dataclass(frozen=True)
class Encounters(Columns):
    """A table with a row for each run, under each condition that it was observed in.

    Attributes
    ----------
    condition
        The position of the condition in the timeline.
    run, groups
        The run, and the groups that it is in, as in `Episodes.run_groups`.
    in_view_s
        The observed time of the whole run.
    longest_s
        The length of the longest outage that began under the condition; 0 if there is none.
    possibly_s
        The most that this length may be, given the steps around the outages and any censoring.
        An outage that carries over from another condition counts too, and so does a stretch of
        missing inspections. An object that is never found may have stayed so for any time.
    is_found
        Whether any inspection under the condition is operational.
    delay_s
        The time to the first operational inspection, which is infinite if there is none. NaN if
        the run began under another condition.
    """

    condition: Ints
    run: Ints
    groups: Ints
    in_view_s: Floats
    longest_s: Floats
    possibly_s: Floats
    is_found: Flags
    delay_s: Floats


def with_whole_encounters(timeline: Timeline, sequences: Sequences) -> Timeline:
    """`timeline` in which the outages at the edges of runs count as begun, and as ended."""
    starts = group_starts(sequences.run)
    first, last = sequences.take(starts), sequences.take(np.roll(starts, -1) - 1)
    ends_with_recording = np.zeros(len(last), bool)
    for recording in (last.file, *groups_of_runs(timeline.runs)[last.run].T):
        end_s = np.full(recording.max() + 1, -np.inf)
        np.maximum.at(end_s, recording, last.last_s)
        ends_with_recording |= last.last_s == end_s[recording]
    end = timeline.unwatched_end.copy()
    end[last.last_span[~ends_with_recording]] = True
    return replace(timeline, unwatched_end=end).with_onsets(first.first_span[first.state == FAILED])


def find_encounters(timeline: Timeline) -> Encounters:
    """The encounters of a timeline from `with_whole_encounters`, in the order of the runs."""
    spans, sequences = timeline.spans, find_sequences(timeline)
    observed = np.flatnonzero(spans.state >= OPERATIONAL)
    row_of_span = np.zeros(len(spans), int)
    rank = timeline.run_ranks()[spans.run[observed]]
    row_of_span[observed], first = group_rows(spans.condition[observed], rank)
    rows, run = len(first), spans.run[observed[first]]

    is_outage, starts = sequences.state == FAILED, group_starts(sequences.run)
    row_of_outage = row_of_span[failing_spans(sequences)][is_outage]
    longest_s, possibly_s = np.zeros((2, rows))
    np.maximum.at(longest_s, row_of_outage, sequences.duration_s[is_outage])
    at_most_s = _at_most_s(timeline, sequences)
    np.maximum.at(possibly_s, row_of_outage, at_most_s[is_outage])
    failed = observed[spans.state[observed] == FAILED]
    outage_of_span = np.searchsorted(sequences.first_span, failed, side="right") - 1
    np.maximum.at(possibly_s, row_of_span[failed], at_most_s[outage_of_span])
    np.maximum.at(possibly_s, row_of_span[observed], _unseen_s(timeline, observed))

    found_s, delay_s = np.where(is_outage, np.inf, sequences.first_s), np.full(rows, np.nan)
    delay_of_run_s = np.minimum.reduceat(found_s, starts) - sequences.first_s[starts]
    delay_s[row_of_span[sequences.first_span[starts]]] = delay_of_run_s
    possibly_s[np.isin(run, sequences.run[starts][np.isinf(delay_of_run_s)])] = np.inf
    return Encounters(
        condition=spans.condition[observed[first]],
        run=run,
        groups=groups_of_runs(timeline.runs)[run],
        in_view_s=sums_by(sequences.run, sequences.duration_s, len(timeline.runs))[run],
        longest_s=longest_s,
        possibly_s=possibly_s,
        is_found=sums_by(row_of_span, spans.state == OPERATIONAL, rows) > 0,
        delay_s=delay_s,
    )


def _at_most_s(timeline: Timeline, sequences: Sequences) -> Floats:
    """The most that each sequence may have lasted; infinite if a gap or unused rows cut it."""
    begins_run = np.zeros(len(timeline.spans), bool)
    begins_run[group_starts(timeline.spans.run)] = True
    is_left = timeline.unwatched_end & np.roll(begins_run, -1)
    follows_change = sequences.before == CHANGE
    has_start = follows_change | begins_run[sequences.first_span]
    has_end = (sequences.after == CHANGE) | is_left[sequences.last_span]
    lead_s = np.where(follows_change & ~sequences.exact, timeline.step_s[sequences.first_span], 0)
    return np.where(has_start & has_end, sequences.duration_s + lead_s, np.inf)


def _unseen_s(timeline: Timeline, observed: Ints) -> Floats:
    """The longest stretch of missing inspections in or after each of the `observed` spans."""
    spans, tally = timeline.spans, timeline.tally
    step_s, is_followed = np.zeros(len(spans)), np.diff(spans.run[observed]) == 0
    before, after = observed[:-1][is_followed], observed[1:][is_followed]
    step_s[before] = spans.first_s[after] - spans.last_s[before]
    np.maximum.at(step_s, tally.span, tally.mean_s * ~spans.exact[tally.span])
    usual_s = timeline.usual_step_s[spans.run]
    return np.where(step_s > LONG_STEP_FACTOR * usual_s, step_s - usual_s, 0)[observed]
