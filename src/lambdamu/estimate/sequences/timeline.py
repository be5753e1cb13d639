"""The timeline: all spans in the order of run and time, and the sequences that they form.

A step is watched if both of its inspections have a state and it is no gap. A gap counts as
unobserved time. It is a step longer than --max-gap or, by default, than `GAP_FACTOR` times the
run's usual step, which is the median of its steps. `_usual_steps` allows longer steps in a very
short run, and in one whose operational steps are the slower ones. A log with the exact times of its
changes has no gaps of this kind.

A sequence is an unbroken series of watched steps in one state. It has several spans where the
condition changes, or where a batch or a file ends. Debouncing gives a sequence that is too short
the state around it, if both of its ends were watched.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import (
    Columns,
    Flags,
    Floats,
    Ints,
    group_sizes,
    group_starts,
    sum_before,
    sums_by,
)
from lambdamu.core.errors import counted
from lambdamu.core.labels import FAILED, OPERATIONAL, TWO_STATES
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat, Label
from lambdamu.core.units import show_time
from lambdamu.estimate.sequences.spans import Reduction, Spans, StepTally
from lambdamu.ingest.columns.runs import parts_of_names
from lambdamu.ingest.columns.states import States
from lambdamu.ingest.options import GAP_FACTOR

# In a run with fewer steps than this, the median step may itself be a gap.
_FEWEST_STEPS = 10
# A bin of steps whose mean is above this share of a gap's length may hold a gap.
_NEARLY_A_GAP = 0.98
_MOST_DIGITS = 20
# What lies beyond an end of a sequence: a watched change of state, the start or end of the run, or
# unobserved time within the run.
CHANGE, RUN_EDGE, GAP = 0, 1, 2
# A step is long above so many usual steps.
LONG_STEP_FACTOR = 1.5


@dataclass(frozen=True)
class Timeline:
    """The spans of all logs in the order of run and time, each with the step that leads into it.

    Attributes
    ----------
    runs
        The name of each run. `spans.run` holds positions in this list.
    conditions
        The values that make up each condition. `spans.condition` holds positions in this list.
    spans
        All spans, also the unobserved ones, whose state is negative.
    tally
        The counts of the steps within spans.
    step_s
        For each span, the time from the last inspection before it to its first. NaN at the start
        of a run.
    step_is_watched
        For each span, whether that step was watched.
    usual_step_s
        For each run, its median step, leaving out steps that an entry into one of `exact_states`
        cuts short. 0 if it has exact times, or no step.
    gap_above_s
        For each run, the length above which a step is a gap.
    caveats
        What was noticed in building the timeline.
    unwatched_onset
        For each span, whether it begins an outage that counts as a failure although the step into
        it was not watched. All are false until `worst_case.scrutinise` sets them.
    unwatched_end
        For each span, whether it ends an encounter, and so any outage, without a step out of it.
    exact_states
        The states of --exact-states: each entry into one has a row at its exact time, between the
        inspections.
    """

    runs: list[str]
    conditions: list[tuple[Label, ...]]
    spans: Spans
    tally: StepTally
    step_s: Floats
    step_is_watched: Flags
    usual_step_s: Floats
    gap_above_s: Floats
    caveats: tuple[Caveat, ...]
    unwatched_onset: Flags
    unwatched_end: Flags
    exact_states: tuple[int, ...] = ()

    def begins_sequence(self) -> Flags:
        """Whether each span follows an unwatched step, or a span in another state."""
        return ~self.step_is_watched | np.not_equal(self.spans.state, np.roll(self.spans.state, 1))

    def with_onsets(self, spans: Ints) -> "Timeline":
        """A copy in which the outages that begin with these `spans` count as failures too."""
        unwatched_onset = self.unwatched_onset.copy()
        unwatched_onset[spans] = True
        return replace(self, unwatched_onset=unwatched_onset)

    def begins_with_dated_entry(self) -> Flags:
        """Whether each span begins at a watched entry into one of `exact_states`."""
        is_entry = self.step_is_watched & self.begins_sequence() & ~self.spans.exact
        return is_entry & np.isin(self.spans.state, self.exact_states)

    def begins_with_detection(self) -> Flags:
        """Whether each span begins with a failed inspection that follows an operational one."""
        spans = self.spans
        is_failed = self.step_is_watched & (spans.state > OPERATIONAL) & ~spans.exact
        return np.asarray(is_failed & (np.roll(spans.state, 1) == OPERATIONAL))

    def held_s(self) -> Floats:
        """Each span's time from its first to its last inspection, plus the next step if watched."""
        onward_s = np.roll(np.where(self.step_is_watched, self.step_s, 0), -1)
        return self.spans.last_s - self.spans.first_s + onward_s

    def extended_s(self) -> Floats:
        """`held_s`, plus a usual step wherever observation ends at an inspection.

        Every inspection then counts for one step, which is how Häring et al. count time.
        """
        is_censored = ~np.roll(self.step_is_watched, -1) & ~self.spans.exact
        return self.held_s() + is_censored * self.usual_step_s[self.spans.run]

    def may_hide_gaps(self) -> bool:
        """Whether a step within a span may be a gap, so that the logs need a finer reduction."""
        gap_above_s = self.gap_above_s[self.spans.run[self.tally.span]]
        is_long = self.tally.mean_s > _NEARLY_A_GAP * gap_above_s
        return bool((is_long & ~self.spans.exact[self.tally.span]).any())

    def by_columns(self, positions: Sequence[int]) -> "Timeline":
        """The timeline whose conditions have only the columns at these `positions`."""
        shortened = (tuple(condition[i] for i in positions) for condition in self.conditions)
        new_number, conditions = number_conditions(shortened)
        spans = replace(self.spans, condition=new_number[self.spans.condition])
        return replace(self, conditions=conditions, spans=spans)

    def run_ranks(self) -> Ints:
        """Each run's rank by its start, or by its name if any runs overlap in time.

        If runs overlap and any has exact times, all are shuffled instead, always in the same way.
        The rank does not depend on the order in which the logs were read.
        """
        starts = group_starts(self.spans.run)
        run, first_s = self.spans.run[starts], self.spans.first_s[starts]
        last_s = np.maximum.reduceat(self.spans.last_s, starts)
        order = np.argsort(first_s, kind="stable")
        later_s = first_s[order][1:]
        if ((later_s < last_s[order][:-1]) | (later_s == first_s[order][:-1])).any():
            # Names are sorted by the coarsest column first, in whichever order --run gives them.
            parts = parts_of_names(self.runs)
            order = np.array(sorted(order, key=lambda i: list(map(_natural_key, parts[run[i]]))))
            if self.spans.exact.any():
                # A fleet's units have no order, and those that never failed are listed together.
                order = np.random.default_rng(0).permutation(order)
        ranks = np.zeros(len(self.runs), np.int32)
        ranks[run[order]] = np.arange(len(run))
        return ranks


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


def build_timeline(
    reduction: Reduction,
    files_with_named_runs: set[int],
    max_gap_s: float | None,
    exact_states: tuple[int, ...],
) -> Timeline:
    """Put the spans of `reduction` in order, and find each run's usual step and its gaps."""
    joined = _join_runs(reduction, files_with_named_runs)
    order = np.argsort(joined.rank[reduction.spans.run], kind="stable")
    spans = reduction.spans.take(order)
    spans = replace(spans, run=joined.run[spans.run])
    new_position = np.empty(len(order), np.intp)
    new_position[order] = np.arange(len(order))
    tally = replace(reduction.tally, span=new_position[reduction.tally.span])

    step_s = spans.first_s - np.roll(spans.last_s, 1)
    step_s[group_starts(spans.run)] = np.nan
    usual_s, gap_above_s = _usual_steps(spans, tally, step_s, len(joined.names), max_gap_s)
    if exact_states:
        # An entry ends its step early, and would make the inspections look denser than they are.
        is_entry = np.isin(spans.state, exact_states) & (spans.state != np.roll(spans.state, 1))
        whole_step_s = np.where(is_entry, np.nan, step_s)
        without_entries = _usual_steps(spans, tally, whole_step_s, len(joined.names), max_gap_s)
        usual_s, gap_above_s = np.maximum((usual_s, gap_above_s), without_entries)

    has_state = spans.state >= OPERATIONAL
    both_ends_seen = has_state & np.roll(has_state, 1) & ~np.isnan(step_s)
    is_gap = both_ends_seen & ~spans.exact & is_too_long(step_s, gap_above_s[spans.run])
    caveats = list(joined.caveats)
    if is_gap.any():
        gaps_s, run = step_s[is_gap], spans.run[is_gap.argmax()]
        message = (
            f"{counted(len(gaps_s), 'gap')} in the inspections, {show_time(gaps_s.sum())} in all, "
            f"counted as unobserved. The first is in run {joined.names[run]}, where a step over "
            f"{show_time(gap_above_s[run])} is a gap. --max-gap sets that limit."
        )
        caveats.append(Caveat("gaps", message))
    return Timeline(
        runs=joined.names,
        conditions=reduction.conditions,
        spans=spans,
        tally=tally,
        step_s=step_s,
        step_is_watched=both_ends_seen & ~is_gap,
        usual_step_s=usual_s,
        gap_above_s=gap_above_s,
        caveats=tuple(caveats),
        unwatched_onset=np.zeros(len(spans), bool),
        unwatched_end=np.zeros(len(spans), bool),
        exact_states=exact_states,
    )


def find_sequences(timeline: Timeline) -> Sequences:
    """Every observed sequence of `timeline`."""
    spans, begins = timeline.spans, timeline.begins_sequence()
    first = np.flatnonzero(begins)
    last = first + group_sizes(first, len(spans)) - 1
    if_unwatched = np.where(np.isnan(timeline.step_s[first]), RUN_EDGE, GAP)
    before = np.where(timeline.step_is_watched[first], CHANGE, if_unwatched).astype(np.int8)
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


def failing_spans(outages: Sequences) -> Ints:
    """The span that failed into each outage; or the outage's first, if that was not watched."""
    return np.where(outages.before == CHANGE, outages.first_span - 1, outages.first_span)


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


def is_too_long(step_s: Floats, gap_above_s: Floats) -> Flags:
    """Whether each step exceeds `gap_above_s` by more than rounding."""
    return step_s > gap_above_s * ROUNDING_FACTOR


def number_conditions(
    conditions: Iterable[tuple[Label, ...]],
) -> tuple[Ints, list[tuple[Label, ...]]]:
    """The position of each of `conditions` in a list of the distinct ones, and that list."""
    distinct: dict[tuple[Label, ...], int] = {}
    positions = [distinct.setdefault(condition, len(distinct)) for condition in conditions]
    return np.array(positions, np.int32), list(distinct)


class _JoinedRuns(NamedTuple):
    """The whole runs, of which each file holds a part. The runs of a `Reduction` are such parts.

    For each part, `run` is the position of its whole run in `names`, and `rank` is its place in
    the timeline.
    """

    run: Ints
    rank: Ints
    names: list[str]
    caveats: list[Caveat]


def _join_runs(reduction: Reduction, files_with_named_runs: set[int]) -> _JoinedRuns:
    """Join the runs of one name from several files, if they follow each other in time."""
    spans, part_count = reduction.spans, len(reduction.runs)
    first_s, last_s = np.full(part_count, np.inf), np.full(part_count, -np.inf)
    np.minimum.at(first_s, spans.run, spans.first_s)
    np.maximum.at(last_s, spans.run, spans.last_s)
    is_exact = np.zeros(part_count, bool)
    is_exact[spans.run] = spans.exact
    parts_by_name = defaultdict(list)
    for part, (file_number, name) in enumerate(reduction.runs):
        may_continue = file_number in files_with_named_runs and not is_exact[part]
        parts_by_name[name, None if may_continue else file_number].append(part)

    run = np.zeros(part_count, np.int32)
    names: list[str] = []
    parts_in_order, reused_names = [], []
    for (name, _), parts in parts_by_name.items():
        parts.sort(key=lambda part: first_s[part])
        parts_in_order += parts
        if all(first_s[later] > last_s[earlier] for earlier, later in pairwise(parts)):
            run[parts] = len(names)
            names.append(name)
        else:
            run[parts] = len(names) + np.arange(len(parts))
            names += [f"{name} ({i + 1})" for i in range(len(parts))]
            reused_names.append(name)
    caveats = []
    if reused_names:
        message = (
            f"{counted(len(reused_names), 'run name')}, such as {reused_names[0]}, in several "
            "files at overlapping times. They count as different runs; if they are copies, leave "
            "them out."
        )
        caveats.append(Caveat("run_names_reused", message))
    return _JoinedRuns(run, np.argsort(parts_in_order), names, caveats)


def _usual_steps(
    spans: Spans, tally: StepTally, step_s: Floats, runs: int, max_gap_s: float | None
) -> tuple[Floats, Floats]:
    """Each run's median step, and the length above which a step is a gap.

    The steps are those within spans (`tally`) and the one into each span (`step_s`), but for those
    of no length and those between exact times.
    """
    run = np.append(spans.run[tally.span], spans.run)
    lengths_s = np.append(tally.mean_s, step_s)
    counts = np.append(tally.count, np.ones(len(spans)))
    origin = np.append(spans.state[tally.span], np.roll(spans.state, 1))
    is_inspected = (lengths_s > 0) & ~np.append(spans.exact[tally.span], spans.exact)
    order = np.flatnonzero(is_inspected)[np.argsort(lengths_s[is_inspected])]
    run, lengths_s, counts, origin = run[order], lengths_s[order], counts[order], origin[order]
    usual_s = _weighted_medians(run, lengths_s, counts, runs)
    if max_gap_s is not None:
        return usual_s, np.full(runs, max_gap_s)

    (median_of_all_s,) = _weighted_medians(np.zeros_like(run), lengths_s, counts, 1)
    has_few_steps = sums_by(run, counts, runs) < _FEWEST_STEPS
    reference_s = np.where(has_few_steps, np.maximum(usual_s, median_of_all_s), usual_s)
    # A monitor may retry quickly while its target is down. Its slower steps while the target is
    # operational are then no gaps.
    operational_counts = counts * (origin == OPERATIONAL)
    operational_step_s = _weighted_medians(run, lengths_s, operational_counts, runs)
    operational_step_s[sums_by(run, operational_counts, runs) < _FEWEST_STEPS] = 0
    return usual_s, GAP_FACTOR * np.maximum(reference_s, operational_step_s)


def _weighted_medians(group: Ints, ascending: Floats, weights: Floats, groups: int) -> Floats:
    """The lower weighted median of the `ascending` values in each group; 0 for an empty group."""
    order = np.argsort(group, kind="stable")
    group, ascending, weights = group[order], ascending[order], weights[order]
    weight_below = sum_before(weights, group_starts(group))
    half_weight = sums_by(group, weights, groups)[group] / 2
    is_median = (weight_below < half_weight) & (weight_below + weights >= half_weight)
    medians = np.zeros(groups)
    medians[group[is_median]] = ascending[is_median]
    return medians


def _natural_key(name: str) -> str:
    """A sort key that puts drive9 before drive10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_MOST_DIGITS), name)


def _relabel_short(
    timeline: Timeline, state: int, new_state: int, least_s: float, option: str
) -> Timeline:
    """Give `new_state` to the sequences in `state` that are shorter than `least_s`."""
    spans, begins = timeline.spans, timeline.begins_sequence()
    first, sequence_of_span = np.flatnonzero(begins), np.cumsum(begins) - 1
    lengths_s = sums_by(sequence_of_span, timeline.held_s(), len(first))
    # A censored sequence may have been longer than it seems, so it keeps its state.
    is_whole = timeline.step_is_watched[first] & np.roll(timeline.step_is_watched[first], -1)
    is_short = is_whole & (spans.state[first] == state) & (lengths_s * ROUNDING_FACTOR < least_s)
    relabelled = np.where(is_short[sequence_of_span], np.int8(new_state), spans.state)
    message = (
        f"{option}: {counted(int(is_short.sum()), 'sequence')} shorter than {show_time(least_s)} "
        f"({show_time(lengths_s[is_short].sum())} in all) counted as {TWO_STATES[new_state]}."
    )
    caveats = (*timeline.caveats, Caveat("debounced", message))
    return replace(timeline, spans=replace(spans, state=relabelled), caveats=caveats)
