"""What each condition's fits are made from: counts of steps and of sojourns, never single rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_sizes, rows_by, sum_before
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Condition
from lambdamu.estimate.sequences.conditions import label_order
from lambdamu.estimate.sequences.outages import Outages, find_outages
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.estimate.sequences.steps import Steps, find_steps
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.columns.runs import groups_of_runs
from lambdamu.ingest.columns.states import States


@dataclass(frozen=True)
class Pieces(Columns):
    """The part of a sequence under one condition; `earlier` inspections of it came before.

    Its state counts for `held_s`, up to the inspection that found `target`: the same state if only
    the condition changed, and CENSORED if watching ended.
    """

    # Pieces that follow each other in a log have numbers that do.
    number: Ints
    run: Ints
    run_rank: Ints
    # A column for each way in which the runs form groups.
    run_groups: Ints
    state: States
    target: States
    held_s: Floats
    usual_step_s: Floats
    inspections: Ints
    earlier: Ints
    extended_s: Floats
    exact: Flags
    # Whether it counts as a failure, though the step into it was not watched.
    onset: Flags
    # Whether its first row is no inspection, but the exact time of the entry into its state.
    dated: Flags

    def in_state(self, state: int) -> "Pieces":
        """The pieces in one state."""
        return self.take(self.state == state)

    @property
    def ended(self) -> Flags:
        """Which were seen to end in another state."""
        return np.asarray((self.target != CENSORED) & (self.target != self.state))

    @property
    def steps(self) -> Ints:
        """The watched steps that begin in each."""
        return np.asarray(self.inspections - (self.target == CENSORED))

    def sequences(self) -> int:
        """The number of sequences that begin in these pieces."""
        return int(np.count_nonzero(self.earlier == 0))


@dataclass(frozen=True)
class Evidence:
    """One condition's share of the logs."""

    condition: Condition
    steps: Steps
    sojourns: Sojourns
    # Sojourns that follow each other in a log have numbers that do.
    sojourn_numbers: Ints
    pieces: Pieces
    # Those that began under this condition.
    outages: Outages


class _PieceSpans(NamedTuple):
    """For each piece: its first and last span, and the first span of its whole sequence."""

    first: Ints
    last: Ints
    sequence_first: Ints


def split_by_condition(
    timeline: Timeline, by: Sequence[str], new_at_start: bool = False
) -> list[Evidence]:
    """The evidence for each condition that was observed, in the order of their values.

    With `new_at_start`, a run's first operational sequence has a known age.
    """
    conditions, piece_spans = len(timeline.conditions), _piece_spans(timeline)
    steps, step_condition = find_steps(timeline)
    pieces = _pieces(timeline, piece_spans)
    sojourns, usable = _sojourns(timeline, piece_spans, new_at_start)
    observed = pieces.state >= OPERATIONAL
    piece_condition = timeline.spans.condition[piece_spans.first][observed]
    pieces, sojourns, usable = pieces.take(observed), sojourns.take(observed), usable[observed]
    sojourns, sojourn_numbers = sojourns.take(usable), np.flatnonzero(usable)

    step_rows = rows_by(step_condition, conditions)
    sojourn_rows = rows_by(piece_condition[usable], conditions)
    piece_rows = rows_by(piece_condition, conditions)
    outages, outage_condition = find_outages(timeline, _piece_of_span(piece_spans))
    outage_rows = rows_by(outage_condition, conditions)
    evidence = [
        Evidence(
            condition=dict(zip(by, labels, strict=True)),
            steps=steps.take(step_rows[number]),
            sojourns=sojourns.take(sojourn_rows[number]),
            sojourn_numbers=sojourn_numbers[sojourn_rows[number]],
            pieces=pieces.take(piece_rows[number]),
            outages=outages.take(outage_rows[number]),
        )
        for number, labels in enumerate(timeline.conditions)
        if len(piece_rows[number])
    ]
    return sorted(evidence, key=lambda own: label_order(own.condition.values()))


def with_states(timeline: Timeline, pieces: Pieces) -> Timeline:
    """`timeline` with the states of `pieces`. Its tally, and so its steps, are then out of date."""
    piece_spans = _piece_spans(timeline)
    states = timeline.spans.state[piece_spans.first]
    states[pieces.number] = pieces.state
    spans = replace(timeline.spans, state=states[_piece_of_span(piece_spans)])
    return replace(timeline, spans=spans)


def _piece_spans(timeline: Timeline) -> _PieceSpans:
    spans, begins = timeline.spans, timeline.begins_sequence()
    first = np.flatnonzero(begins | (spans.condition != np.roll(spans.condition, 1)))
    last = first + group_sizes(first, len(spans)) - 1
    return _PieceSpans(first, last, np.flatnonzero(begins)[np.cumsum(begins[first]) - 1])


def _piece_of_span(piece_spans: _PieceSpans) -> Ints:
    sizes = piece_spans.last - piece_spans.first + 1
    return np.repeat(np.arange(len(sizes)), sizes)


def _pieces(timeline: Timeline, piece_spans: _PieceSpans) -> Pieces:
    spans, first = timeline.spans, piece_spans.first
    inspections = np.add.reduceat(spans.count, first)
    following = (piece_spans.last + 1) % len(spans)
    return Pieces(
        number=np.arange(len(first)),
        run=spans.run[first],
        run_rank=timeline.run_ranks()[spans.run[first]],
        run_groups=groups_of_runs(timeline.runs)[spans.run[first]],
        state=spans.state[first],
        target=np.where(timeline.linked[following], spans.state[following], np.int8(CENSORED)),
        held_s=np.add.reduceat(timeline.held_s(), first),
        usual_step_s=timeline.usual_step_s[spans.run[first]],
        inspections=inspections,
        earlier=sum_before(inspections, np.flatnonzero(first == piece_spans.sequence_first)),
        extended_s=np.add.reduceat(timeline.extended_s(), first),
        exact=spans.exact[first],
        onset=timeline.onsets[first],
        dated=timeline.dated()[first],
    )


def _sojourns(
    timeline: Timeline, piece_spans: _PieceSpans, new_at_start: bool
) -> tuple[Sojourns, Flags]:
    """Each piece as a sojourn; and whether it has a known age and says anything."""
    spans, (first, last, sequence_first) = timeline.spans, piece_spans
    following, exact = (last + 1) % len(spans), spans.exact[first]
    watched_on = timeline.linked[following]
    ended = watched_on & timeline.begins_sequence()[following]
    onward_s = np.where(watched_on, timeline.step_s[following], 0)
    # The step into the next piece holds the end of the stay, or else was spent in it.
    dated = timeline.dated()
    tail_s = np.where(ended & ~exact & ~dated[following], onward_s, 0)
    first_seen_s = spans.first_s[sequence_first]
    is_new = new_at_start & np.isnan(timeline.step_s[sequence_first])
    sojourns = Sojourns(
        state=spans.state[first],
        target=np.where(ended, spans.state[following], np.int8(CENSORED)),
        lead_s=np.where(exact | is_new | dated[sequence_first], 0, timeline.step_s[sequence_first]),
        entry_s=spans.first_s[first] - first_seen_s,
        held_s=spans.last_s[last] - first_seen_s + (onward_s - tail_s),
        tail_s=tail_s,
        count=np.ones(len(first)),
    )
    beginning_seen = timeline.linked[sequence_first] | is_new
    return sojourns, beginning_seen & (ended | (sojourns.held_s > sojourns.entry_s))
