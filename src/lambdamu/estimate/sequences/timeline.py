"""The timeline: all spans in the order of run and time, and which steps between them were watched.

A sequence is an unbroken stretch of one state. It has several spans where the condition changes,
or a batch or file ends.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts
from lambdamu.core.errors import InputError, choose_from, counted, quoted
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Caveat, Label
from lambdamu.estimate.sequences.gaps import find_usual_steps, gaps_caveat, is_too_long
from lambdamu.estimate.sequences.spans import Reduction, Spans, StepTally
from lambdamu.ingest.columns.runs import parts_of_names

# A bin whose mean is this close to the limit may hold a step above it.
_NEAR_THE_LIMIT = 0.98
_MOST_DIGITS = 20


@dataclass(frozen=True)
class Timeline:
    """Spans in the order of run and time, each with the step that leads into it."""

    runs: list[str]
    conditions: list[tuple[Label, ...]]
    spans: Spans
    tally: StepTally
    # NaN at a run's start.
    step_s: Floats
    # Whether that step was watched: both ends observed, and no gap.
    linked: Flags
    # For each run.
    usual_step_s: Floats
    gap_above_s: Floats
    caveats: tuple[Caveat, ...]
    # The spans that begin an outage which counts as a failure, though its start was not watched.
    onsets: Flags
    # Each entry into one of these has a row at its exact time, between the inspections.
    exact_states: tuple[int, ...] = ()

    def dated(self) -> Flags:
        """The spans whose first row is such an entry, at the end of a watched step."""
        is_entry = self.linked & self.begins_sequence() & ~self.spans.exact
        return is_entry & np.isin(self.spans.state, self.exact_states)

    def found_failed(self) -> Flags:
        """The spans in which an inspection finds an outage, after one that found none."""
        spans = self.spans
        is_failed = self.linked & (spans.state > OPERATIONAL) & ~spans.exact
        return np.asarray(is_failed & (np.roll(spans.state, 1) == OPERATIONAL))

    def hides_gaps(self) -> bool:
        """Whether a step within a span may be a gap, so that the logs need a finer reduction."""
        limit_s = self.gap_above_s[self.spans.run[self.tally.span]]
        is_long = self.tally.mean_s > _NEAR_THE_LIMIT * limit_s
        return bool((is_long & ~self.spans.exact[self.tally.span]).any())

    def by_columns(self, positions: Sequence[int]) -> "Timeline":
        """The same with only some of the conditions' columns."""
        kept: dict[tuple[Label, ...], int] = {}
        shortened = (tuple(condition[i] for i in positions) for condition in self.conditions)
        codes = np.array([kept.setdefault(c, len(kept)) for c in shortened], np.int32)
        spans = replace(self.spans, condition=codes[self.spans.condition])
        return replace(self, conditions=list(kept), spans=spans)

    def run_ranks(self) -> Ints:
        """Each run's place in time, or by name if runs overlap; not in the order of reading."""
        starts = group_starts(self.spans.run)
        run, first_s = self.spans.run[starts], self.spans.first_s[starts]
        last_s = np.maximum.reduceat(self.spans.last_s, starts)
        order = np.argsort(first_s, kind="stable")
        if (first_s[order][1:] < last_s[order][:-1]).any():
            # Sorted by the coarsest column first, in whichever order --run names them.
            parts = parts_of_names(self.runs)
            order = np.array(sorted(order, key=lambda i: list(map(_natural, parts[run[i]]))))
            if self.spans.exact.any():
                # A fleet's units have no order, and those that never failed are listed together.
                order = np.random.default_rng(0).permutation(order)
        ranks = np.zeros(len(self.runs), np.int32)
        ranks[run[order]] = np.arange(len(run))
        return ranks

    def begins_sequence(self) -> Flags:
        """Where a span does not carry on the state of the one before."""
        return ~self.linked | np.not_equal(self.spans.state, np.roll(self.spans.state, 1))

    def held_s(self) -> Floats:
        """How long each span's state counts: up to the next inspection, if that was watched."""
        onward_s = np.roll(np.where(self.linked, self.step_s, 0), -1)
        return self.spans.last_s - self.spans.first_s + onward_s

    def extended_s(self) -> Floats:
        """`held_s`, with a usual step after each last inspection, as Häring et al. count time."""
        is_cut = ~np.roll(self.linked, -1) & ~self.spans.exact
        return self.held_s() + is_cut * self.usual_step_s[self.spans.run]


class _JoinedRuns(NamedTuple):
    """For each file's piece of a run: the whole run's number, and the piece's place in time."""

    run: Ints
    rank: Ints
    names: list[str]
    caveats: list[Caveat]


def build_timeline(
    reduction: Reduction,
    files_with_named_runs: set[int],
    max_gap_s: float | None,
    exact_states: tuple[int, ...] = (),
) -> Timeline:
    """Put the spans in order, and find each run's usual step and its gaps."""
    joined = _join_runs(reduction, files_with_named_runs)
    order = np.argsort(joined.rank[reduction.spans.run], kind="stable")
    spans = reduction.spans.take(order)
    spans = replace(spans, run=joined.run[spans.run])
    new_position = np.empty(len(order), np.intp)
    new_position[order] = np.arange(len(order))
    tally = replace(reduction.tally, span=new_position[reduction.tally.span])

    step_s = spans.first_s - np.roll(spans.last_s, 1)
    step_s[group_starts(spans.run)] = np.nan
    usual_s, gap_above_s = find_usual_steps(spans, tally, step_s, len(joined.names), max_gap_s)
    if exact_states:
        # An entry cuts its step short, and would make the inspections look denser than they are.
        is_entry = np.isin(spans.state, exact_states) & (spans.state != np.roll(spans.state, 1))
        whole_s = np.where(is_entry, np.nan, step_s)
        of_whole = find_usual_steps(spans, tally, whole_s, len(joined.names), max_gap_s)
        usual_s, gap_above_s = np.maximum((usual_s, gap_above_s), of_whole)
    has_state = spans.state >= OPERATIONAL
    both_ends_seen = has_state & np.roll(has_state, 1) & ~np.isnan(step_s)
    is_gap = both_ends_seen & ~spans.exact & is_too_long(step_s, gap_above_s[spans.run])
    caveats = list(joined.caveats)
    if is_gap.any():
        run = spans.run[is_gap.argmax()]
        caveats.append(gaps_caveat(step_s[is_gap], joined.names[run], gap_above_s[run]))
    return Timeline(
        runs=joined.names,
        conditions=reduction.conditions,
        spans=spans,
        tally=tally,
        step_s=step_s,
        linked=both_ends_seen & ~is_gap,
        usual_step_s=usual_s,
        gap_above_s=gap_above_s,
        caveats=tuple(caveats),
        onsets=np.zeros(len(spans), bool),
        exact_states=exact_states,
    )


def state_number(name: str, names: Sequence[str], option: str) -> int:
    """The position among `names` of the state that `option` names, in any letter case."""
    folded = [own.casefold() for own in names]
    if name.casefold() not in folded:
        remedy = choose_from(name, names, "states")
        raise InputError(f"{quoted(name)} is not a state.", remedy, option)
    return folded.index(name.casefold())


def _natural(name: str) -> str:
    """Sorts drive9 before drive10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_MOST_DIGITS), name)


def _join_runs(reduction: Reduction, files_with_named_runs: set[int]) -> _JoinedRuns:
    """Join runs of one name from several files, where they follow each other in time."""
    spans, pieces = reduction.spans, len(reduction.runs)
    first_s, last_s = np.full(pieces, np.inf), np.full(pieces, -np.inf)
    np.minimum.at(first_s, spans.run, spans.first_s)
    np.maximum.at(last_s, spans.run, spans.last_s)
    exact = np.zeros(pieces, bool)
    exact[spans.run] = spans.exact
    pieces_by_name = defaultdict(list)
    for piece, (file_number, name) in enumerate(reduction.runs):
        may_go_on = file_number in files_with_named_runs and not exact[piece]
        pieces_by_name[name, None if may_go_on else file_number].append(piece)

    run, names, in_order, reused = np.zeros(pieces, np.int32), list[str](), [], []
    for (name, _), own in pieces_by_name.items():
        own.sort(key=lambda piece: first_s[piece])
        in_order += own
        if all(first_s[later] > last_s[earlier] for earlier, later in pairwise(own)):
            run[own] = len(names)
            names.append(name)
        else:
            run[own] = len(names) + np.arange(len(own))
            names += [f"{name} ({i + 1})" for i in range(len(own))]
            reused.append(name)
    caveats = []
    if reused:
        message = (
            f"{counted(len(reused), 'run name')}, such as {reused[0]}, in several files at "
            "overlapping times. They count as different runs; if they are copies, leave them out."
        )
        caveats.append(Caveat("run_names_reused", message))
    return _JoinedRuns(run, np.argsort(in_order), names, caveats)
