"""What each condition's fits are made from: counts of steps and of sojourns, never single rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import (
    Columns,
    Flags,
    Floats,
    Ints,
    group_rows,
    group_sizes,
    rows_by,
    sum_before,
    sums_by,
)
from lambdamu.core.results import Condition, Label
from lambdamu.estimate.sequences import extended_s
from lambdamu.estimate.spans import BIN_BITS, bins_of
from lambdamu.estimate.timeline import Timeline
from lambdamu.ingest.states import States

CENSORED = -1
FEW_EVENTS = 10
# Up to this many different sojourns are fitted as they are; more are grouped into narrow bins.
MOST_SOJOURNS = 500


@dataclass
class Steps(Columns):
    """`count` steps from one state to another. An `exact` step was spent wholly in `origin`."""

    run: Ints
    origin: States
    target: States
    length_s: Floats
    count: Floats
    exact: Flags

    def pooled(self) -> "Steps":
        """The same steps, not told apart by run."""
        return _grouped_steps(replace(self, run=np.zeros_like(self.run)))[0]

    def moves(self, origin: int, target: int | None = None) -> int:
        """The number of steps out of `origin`, or from it to `target`."""
        wanted = self.target != origin if target is None else self.target == target
        return round(float(self.count[(self.origin == origin) & wanted].sum()))

    def time_s(self, origin: int | None = None) -> float:
        """The time in steps that begin in `origin`, or in all."""
        picked = self if origin is None else self.take(self.origin == origin)
        return float(picked.count @ picked.length_s)


@dataclass
class Sojourns(Columns):
    """Stays whose beginning was seen. Ages count from the first inspection that found the state.

    A stay began at most `lead_s` before that inspection, was watched under this condition from age
    `entry_s`, still held at age `held_s`, and gave way to `target` within `tail_s` more, unless
    CENSORED. With exact times, `lead_s` and `tail_s` are 0.
    """

    state: States
    target: States
    lead_s: Floats
    entry_s: Floats
    held_s: Floats
    tail_s: Floats
    count: Floats

    def grouped(self) -> "Sojourns":
        """Equal sojourns as one with a weight; in bins at their means if there are too many."""
        found = self
        # Inspected stays take eight times the work of exact ones, and are blurred anyway.
        bits = 5 if self.lead_s.any() else BIN_BITS
        for age_bits, step_bits in ((30, 30), (bits, 2), (min(bits, 4), 0)):
            if age_bits < 30 and len(found) <= MOST_SOJOURNS * (1 if step_bits else 4):
                break
            keys = [bins_of(c, step_bits) for c in (found.lead_s, found.tail_s)]
            keys += [bins_of(c, age_bits) for c in (found.entry_s, found.held_s)]
            group, first = group_rows(found.state, found.target, *keys)
            count = sums_by(group, found.count, len(first))
            times = (found.lead_s, found.entry_s, found.held_s, found.tail_s)
            lead, entry, held, tail = (
                sums_by(group, c * found.count, len(first)) / count for c in times
            )
            found = Sojourns(
                found.state[first], found.target[first], lead, entry, held, tail, count
            )
        return found


@dataclass
class Pieces(Columns):
    """The part of a sequence under one condition; `earlier` inspections of it came before."""

    run: Ints
    state: States
    inspections: Ints
    earlier: Ints
    extended_s: Floats
    exact: Flags


@dataclass
class Evidence:
    """One condition's share of the logs. Sojourns that follow each other have places that do."""

    condition: Condition
    steps: Steps
    sojourns: Sojourns
    sojourn_places: Ints
    pieces: Pieces


def recommended_method(evidence: Evidence) -> str:
    """With exact times nothing is missed, and the panel likelihood is the exponential one."""
    return "exponential" if evidence.pieces.exact.all() else "panel"


def split_by_condition(timeline: Timeline, by: Sequence[str]) -> list[Evidence]:
    """The evidence for each condition that was observed, in the order of their values."""
    count = len(timeline.conditions)
    steps, step_condition = _steps(timeline)
    pieces, piece_condition, sojourns, known = _pieces(timeline)
    sojourn_rows = rows_by(piece_condition[known], count)
    sojourns, places = sojourns.take(known), np.flatnonzero(known)
    found = [
        Evidence(
            dict(zip(by, labels, strict=True)),
            steps.take(s),
            sojourns.take(j),
            places[j],
            pieces.take(p),
        )
        for labels, s, j, p in zip(
            timeline.conditions,
            rows_by(step_condition, count),
            sojourn_rows,
            rows_by(piece_condition, count),
            strict=True,
        )
        if len(p)
    ]
    return sorted(found, key=lambda e: [_sort_key(label) for label in e.condition.values()])


def _sort_key(label: Label) -> tuple[int, float, str]:
    if isinstance(label, str) or label is None:
        return 1 + (label is None), 0, str(label)
    return 0, label, ""


def _steps(timeline: Timeline) -> tuple[Steps, Ints]:
    spans, tally = timeline.spans, timeline.tally
    into = np.flatnonzero(timeline.linked)
    span = np.append(tally.span, into - 1)
    steps = Steps(
        spans.run[span],
        spans.state[span],
        spans.state[np.append(tally.span, into)],
        np.append(tally.total_s / tally.count, timeline.step_s[into]),
        np.append(tally.count, np.ones(len(into))),
        spans.exact[span],
    )
    real = (steps.origin >= 0) & ((steps.length_s > 0) | (steps.origin != steps.target))
    condition = spans.condition[span[real]]
    grouped, first = _grouped_steps(steps.take(real), condition)
    return grouped, condition[first]


def _grouped_steps(steps: Steps, *more_keys: Ints) -> tuple[Steps, Ints]:
    # Of exact steps only the sum matters.
    bins = np.where(steps.exact, -1, bins_of(steps.length_s))
    pair = steps.origin.astype(np.int16) * 128 + steps.target
    group, first = group_rows(*more_keys, steps.run, pair, bins)
    count = sums_by(group, steps.count, len(first))
    length_s = sums_by(group, steps.count * steps.length_s, len(first)) / count
    return replace(steps.take(first), length_s=length_s, count=count), first


def _pieces(timeline: Timeline) -> tuple[Pieces, Ints, Sojourns, Flags]:
    """The observed pieces, their conditions, the same as sojourns, and which of those count."""
    spans, begins = timeline.spans, timeline.sequence_starts()
    starts = np.flatnonzero(begins | (spans.condition != np.roll(spans.condition, 1)))
    ends = starts + group_sizes(starts, len(spans)) - 1
    inspections = np.add.reduceat(spans.count, starts)
    leading = np.flatnonzero(begins[starts])
    state, exact = spans.state[starts], spans.exact[starts]
    earlier = sum_before(inspections, leading)
    held = np.add.reduceat(extended_s(timeline), starts)
    pieces = Pieces(spans.run[starts], state, inspections, earlier, held, exact)

    origin = starts[leading][np.cumsum(begins[starts]) - 1]
    following = (ends + 1) % len(spans)
    watched = timeline.linked[following]
    ended = watched & begins[following]
    onward_s = np.where(watched, timeline.step_s[following], 0)
    tail_s = np.where(ended & ~exact, onward_s, 0)
    sojourns = Sojourns(
        state,
        np.where(ended, spans.state[following], np.int8(CENSORED)),
        np.where(exact, 0, timeline.step_s[origin]),
        spans.first_s[starts] - spans.first_s[origin],
        spans.last_s[ends] - spans.first_s[origin] + (onward_s - tail_s),
        tail_s,
        np.ones(len(starts)),
    )
    known = timeline.linked[origin] & (ended | (sojourns.held_s > sojourns.entry_s))
    seen = state >= 0
    return pieces.take(seen), spans.condition[starts][seen], sojourns.take(seen), known[seen]
