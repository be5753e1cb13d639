"""Reducing inspections to spans and step counts, and merging such reductions.

A span is a stretch of one run with one state and one condition. Batches reduce without knowing of
each other, so they can do so on any core or machine; what joins them is settled in `timeline`.
"""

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
    sums_by,
)
from lambdamu.core.errors import InputError, listed
from lambdamu.core.results import Label
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.states import States

MOST_CONDITIONS = 20_000
# Steps are counted in bins a 128th of an octave wide, and enter the fits at each bin's mean.
BIN_BITS = 7
# Half the default gap, so that a batch's own usual step is nearly always a good enough guide.
SPLIT_FACTOR = 5
_EVEN = 1e-4


@dataclass
class Spans(Columns):
    """`run` and `condition` are positions in the lists of a `Reduced`."""

    run: Ints
    condition: Ints
    state: States
    first_s: Floats
    last_s: Floats
    count: Ints
    exact: Flags


@dataclass
class Tally(Columns):
    """The steps within spans. `span` stands for all spans of its run, condition and state."""

    span: Ints
    bin: Ints
    count: Floats
    total_s: Floats


@dataclass
class Reduced:
    """All that the estimates need of some rows. A run is its file's number and its name."""

    runs: list[tuple[int, str]]
    conditions: list[tuple[Label, ...]]
    spans: Spans
    tally: Tally


@dataclass(frozen=True)
class Reduction:
    """What to reduce by. With `each_span`, steps stay with their own span, so it can be
    relabelled.
    """

    by: tuple[str, ...]
    split_above_s: float | None = None
    each_span: bool = False


def bins_of(lengths_s: Floats, bits: int = BIN_BITS) -> Ints:
    """Logarithmic bins, centred on round numbers: a double's leading bits."""
    shift = 52 - bits
    bins = np.ascontiguousarray(lengths_s).view(np.int64) + (1 << (shift - 1))
    bins >>= shift
    return bins


def reduce_batch(batch: Inspections, how: Reduction, file_number: int) -> Reduced:
    """The spans of `batch`, and the steps within them."""
    times, size = batch.time_s, len(batch.time_s)
    steps = np.diff(times) if batch.step_s is None else batch.step_s
    conditions = [batch.condition(name) for name in how.by]
    begins = np.empty(size, bool)
    np.not_equal(batch.state[1:], batch.state[:-1], out=begins[1:])
    for codes, labels in conditions:
        if len(labels) > 1:
            begins[1:] |= codes[1:] != codes[:-1]
    begins[batch.run_starts] = True
    even = batch.exact or _split_at_odd_steps(steps, begins[1:], how.split_above_s)
    starts = np.flatnonzero(begins)
    count = group_sizes(starts, size)
    run = np.searchsorted(batch.run_starts, starts, side="right") - 1
    condition, first = group_rows(*(c[starts] for c, _ in conditions), np.zeros(len(starts), bool))
    _refuse_too_many(len(first), how.by)
    names = [tuple(labels[codes[row]] for codes, labels in conditions) for row in starts[first]]
    spans = Spans(
        run.astype(np.int32),
        condition.astype(np.int32),
        batch.state[starts],
        times[starts],
        times[starts + count - 1],
        count,
        np.full(len(starts), batch.exact),
    )
    tally = _tally_even(spans) if even else _tally_uneven(spans, steps, starts, how)
    reduced = Reduced([(file_number, name) for name in batch.runs], names, spans, tally)
    return reduced if not even else replace(reduced, tally=_compact(spans, tally, how))


def merge(parts: Sequence[Reduced], how: Reduction) -> Reduced:
    """`parts` as one, in their order."""
    runs: dict[tuple[int, str], int] = {}
    conditions: dict[tuple[Label, ...], int] = {}
    spans, tallies, before = [], [], 0
    for part in parts:
        run = np.array([runs.setdefault(r, len(runs)) for r in part.runs], np.int32)
        known = [conditions.setdefault(c, len(conditions)) for c in part.conditions]
        _refuse_too_many(len(conditions), how.by)
        condition = np.array(known, np.int32)[part.spans.condition]
        spans.append(replace(part.spans, run=run[part.spans.run], condition=condition))
        tallies.append(replace(part.tally, span=part.tally.span + before))
        before += len(part.spans)
    joined = Spans.join(spans)
    return Reduced(list(runs), list(conditions), joined, _compact(joined, Tally.join(tallies), how))


def _split_at_odd_steps(steps: Floats, begins: Flags, split_above_s: float | None) -> bool:
    """Begin a span after each long step, and say whether the steps left within spans are equal."""
    sample = steps[:: len(steps) // 1009 | 1]
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    usual_s = float(sample[(len(sample) - 1) // 2]) if len(sample) else 0.0
    longest_s = SPLIT_FACTOR * usual_s if split_above_s is None else split_above_s
    if np.count_nonzero(np.abs(sample - usual_s) > _EVEN * usual_s) * 100 <= len(sample):
        odd = steps > min(usual_s * (1 + _EVEN), longest_s)
        odd |= steps < usual_s * (1 - _EVEN)
        if np.count_nonzero(odd) * 50 <= len(steps):
            begins |= odd
            return True
    begins |= steps > longest_s
    return False


def _tally_even(spans: Spans) -> Tally:
    span = np.flatnonzero(spans.count > 1)
    count, total_s = spans.count[span].astype(float) - 1, spans.last_s[span] - spans.first_s[span]
    return Tally(span, bins_of(total_s / count), count, total_s)


def _tally_uneven(spans: Spans, steps: Floats, starts: Ints, how: Reduction) -> Tally:
    kind, first = _kinds(spans, np.arange(len(spans)), how)
    between = starts[1:] - 1
    key = bins_of(steps)
    key[between] = 0
    highest = int(key.max(initial=1))
    lowest = int(key.min(initial=highest, where=key > 0)) - 1
    # Slot 0 of each kind takes the steps of no length, and those between spans.
    np.maximum(key, lowest, out=key)
    width = highest - lowest + 1
    key += np.repeat(kind * width - lowest, spans.count)[:-1]
    used = None
    if len(first) * width > 4 * len(steps):
        used, key = np.unique(key, return_inverse=True)
    count, total_s = np.bincount(key), sums_by(key, steps, 0)
    slots = np.flatnonzero(count)
    kinds, offset = np.divmod(slots if used is None else used[slots], width)
    tally = Tally(first[kinds], offset + lowest, count[slots].astype(float), total_s[slots])
    return tally.take(offset > 0)


def _kinds(spans: Spans, which: Ints, how: Reduction) -> tuple[Ints, Ints]:
    """Number the spans in `which` whose steps may be counted together; and one of each number."""
    keys = (
        [which] if how.each_span else [c[which] for c in (spans.run, spans.condition, spans.state)]
    )
    kind, first = group_rows(*keys)
    return kind, which[first]


def _compact(spans: Spans, tally: Tally, how: Reduction) -> Tally:
    kind, stands_for = _kinds(spans, tally.span, how)
    group, first = group_rows(kind, tally.bin)
    count, total_s = (sums_by(group, column, len(first)) for column in (tally.count, tally.total_s))
    return Tally(stands_for[kind[first]], tally.bin[first], count, total_s)


def _refuse_too_many(conditions: int, by: Sequence[str]) -> None:
    if conditions > MOST_CONDITIONS:
        raise InputError(
            f"The values of {listed(by)} make more than {MOST_CONDITIONS:,} conditions.",
            "Group by columns with few values. Round a measured one first.",
        )
