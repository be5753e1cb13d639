"""The reduction of inspections to spans and step counts, which are all that is kept of the rows.

A step leads from one inspection to the next. A span is a series of consecutive inspections of one
run, with one state and one condition, from one batch. The steps within spans are only counted, in
logarithmic bins of their length. Any step that may be a gap ends a span, so that it stays known
individually.

Batches are reduced without knowing of each other, so they can be reduced on any core or machine.
What lies between two spans is settled afterwards, in `timeline`. Every row of a log passes through
`reduce_batch`, which is why it works in place and has a fast path for evenly spaced rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_rows, group_sizes, sums_by
from lambdamu.core.errors import InputError, listed
from lambdamu.core.results import Label
from lambdamu.ingest.columns.conditions import Bins
from lambdamu.ingest.columns.states import States
from lambdamu.ingest.inspections import Inspections

MOST_CONDITIONS = 20_000
# A step of so many usual ones ends a span. This is half the default length of a gap, so that the
# usual step of a single batch is nearly always a good enough guide.
_SPLIT_FACTOR = 5
# A step is odd if it differs from the usual one by more than this share.
_EVEN_TOLERANCE = 1e-4
# Steps are even if at most one in so many is odd: first in a sample of them, and then among all.
_ODD_IN_SAMPLE, _ODD_IN_ALL = 100, 50
_SAMPLED_STEPS = 1009
# If the table of step counts has more slots than this for each step, only those in use are kept.
_MOST_SLOTS_PER_STEP = 4
# Steps are counted in bins a 128th of an octave wide, and enter the fits at each bin's mean.
STEP_BIN_BITS = 7
_MANTISSA_BITS = 52


@dataclass(frozen=True)
class Spans(Columns):
    """A table with one row for each span.

    Attributes
    ----------
    run, condition
        Positions in the `runs` and `conditions` of the `Reduction` or `Timeline`.
    state
        The state of all its inspections: 0 is operational, and a negative state is unobserved.
    first_s, last_s
        The times of its first and last inspection.
    count
        The number of its inspections.
    exact
        Whether its rows are the moments from which a state holds, and not looks at the system.
    file, line
        Where it begins: the number of its log, and the line there, or 0 if it has none.
    """

    run: Ints
    condition: Ints
    state: States
    first_s: Floats
    last_s: Floats
    count: Ints
    exact: Flags
    file: Ints
    line: Ints


@dataclass(frozen=True)
class StepTally(Columns):
    """The steps within spans, with one row for each group of spans and each bin of length.

    Attributes
    ----------
    span
        One span that stands for its group: all spans of the same run, condition and state, or
        this span alone if the `ReductionRule` tallies each span.
    bin
        The bin of the steps' lengths, as `bins_of` gives it.
    count, total_s
        The number of these steps, and the sum of their lengths.
    """

    span: Ints
    bin: Ints
    count: Floats
    total_s: Floats

    @property
    def mean_s(self) -> Floats:
        """The mean length of the steps in each row."""
        return self.total_s / self.count


@dataclass(frozen=True)
class Reduction:
    """All that the estimates need of some rows. A run is given by its log's number and its name."""

    runs: list[tuple[int, str]]
    conditions: list[tuple[Label, ...]]
    spans: Spans
    tally: StepTally


@dataclass(frozen=True)
class ReductionRule:
    """Where spans end, apart from changes of run and state, and how their steps are counted.

    Attributes
    ----------
    by
        The columns whose values make up a condition.
    split_above_s
        A longer step ends a span. If None, each batch derives the length from its usual step.
    tally_each_span
        Whether each span's steps are counted apart. Debouncing needs that, because it changes the
        state of single spans.
    bins
        The ranges into which each column of `by` is grouped, if it has any.
    """

    by: tuple[str, ...]
    split_above_s: float | None = None
    tally_each_span: bool = False
    bins: tuple[Bins | None, ...] = ()


def reduce_batch(batch: Inspections, rule: ReductionRule, file_of_run: Ints | int) -> Reduction:
    """The spans of `batch`, and the tally of the steps within them.

    `file_of_run` is the number of each run's log, or one number for all runs.
    """
    files = np.full(len(batch.runs), file_of_run, np.int32)
    times_s, size = batch.time_s, len(batch.time_s)
    steps_s = np.diff(times_s) if batch.step_s is None else batch.step_s
    columns = [batch.condition(name, bins) for name, bins in zip_longest(rule.by, rule.bins)]

    begins_span = np.empty(size, bool)
    np.not_equal(batch.state[1:], batch.state[:-1], out=begins_span[1:])
    for codes, labels in columns:
        if len(labels) > 1:
            begins_span[1:] |= codes[1:] != codes[:-1]
    begins_span[batch.run_starts] = True
    is_even = True
    if not batch.exact:
        ends_span, is_even = _steps_that_end_spans(steps_s, rule.split_above_s)
        begins_span[1:] |= ends_span

    starts = np.flatnonzero(begins_span)
    count = group_sizes(starts, size)
    run = np.searchsorted(batch.run_starts, starts, side="right") - 1
    # Without any column, the constant key puts all spans into one condition.
    constant = np.zeros(len(starts), bool)
    condition, first = group_rows(*(codes[starts] for codes, _ in columns), constant)
    _refuse_too_many_conditions(len(first), rule.by)
    conditions = [tuple(labels[codes[row]] for codes, labels in columns) for row in starts[first]]
    spans = Spans(
        run=run.astype(np.int32),
        condition=condition.astype(np.int32),
        state=batch.state[starts],
        first_s=times_s[starts],
        last_s=times_s[starts + count - 1],
        count=count,
        exact=np.full(len(starts), batch.exact),
        file=files[run],
        line=batch.lines_of(starts).astype(np.int64),
    )
    tally = _tally_even(spans, rule) if is_even else _tally_uneven(spans, steps_s, starts, rule)
    return Reduction(list(zip(files.tolist(), batch.runs, strict=True)), conditions, spans, tally)


def merge_reductions(parts: Sequence[Reduction], rule: ReductionRule) -> Reduction:
    """One reduction of all `parts`, in their order, with runs and conditions numbered anew."""
    runs: dict[tuple[int, str], int] = {}
    conditions: dict[tuple[Label, ...], int] = {}
    spans, tallies = [], []
    spans_before = 0
    for part in parts:
        new_run = np.array([runs.setdefault(r, len(runs)) for r in part.runs], np.int32)
        new_condition = [conditions.setdefault(c, len(conditions)) for c in part.conditions]
        _refuse_too_many_conditions(len(conditions), rule.by)
        condition = np.array(new_condition, np.int32)[part.spans.condition]
        spans.append(replace(part.spans, run=new_run[part.spans.run], condition=condition))
        tallies.append(replace(part.tally, span=part.tally.span + spans_before))
        spans_before += len(part.spans)
    all_spans = Spans.join(spans)
    tally = compacted(all_spans, StepTally.join(tallies), rule)
    return Reduction(list(runs), list(conditions), all_spans, tally)


def bins_of(lengths_s: Floats, bits: int = STEP_BIN_BITS) -> Ints:
    """The bin of each length, with 2^`bits` bins to an octave, centred on round numbers.

    The exponent and the leading bits of a positive double, read as one integer, rise with the
    double's logarithm. Rounding away the other bits therefore gives a bin without any arithmetic on
    floats, which is cheap enough for every row of a log.
    """
    dropped_bits = _MANTISSA_BITS - bits
    half_a_bin = 1 << (dropped_bits - 1)
    bins = np.ascontiguousarray(lengths_s).view(np.int64) + half_a_bin
    bins >>= dropped_bits
    return bins


def _steps_that_end_spans(steps_s: Floats, split_above_s: float | None) -> tuple[Flags, bool]:
    """The steps after which a new span begins, and whether all other steps are equally long.

    If nearly all steps are equal, every odd one ends a span, so that `_tally_even` can be used.
    Otherwise only the long steps do.
    """
    # An odd stride does not fall in with a pattern that repeats every second row.
    sample_s = steps_s[:: len(steps_s) // _SAMPLED_STEPS | 1]
    sample_s = np.sort(sample_s[(sample_s > 0) & (sample_s < np.inf)])
    usual_s = float(sample_s[(len(sample_s) - 1) // 2]) if len(sample_s) else 0.0
    longest_s = _SPLIT_FACTOR * usual_s if split_above_s is None else split_above_s
    odd_in_sample = np.count_nonzero(np.abs(sample_s - usual_s) > _EVEN_TOLERANCE * usual_s)
    if odd_in_sample * _ODD_IN_SAMPLE <= len(sample_s):
        is_odd = steps_s > min(usual_s * (1 + _EVEN_TOLERANCE), longest_s)
        is_odd |= steps_s < usual_s * (1 - _EVEN_TOLERANCE)
        if np.count_nonzero(is_odd) * _ODD_IN_ALL <= len(steps_s):
            return is_odd, True
    return steps_s > longest_s, False


def _tally_even(spans: Spans, rule: ReductionRule) -> StepTally:
    """The tally of equal steps, which follows from each span's ends without a look at the rows."""
    span = np.flatnonzero(spans.count > 1)
    count = spans.count[span].astype(float) - 1
    total_s = spans.last_s[span] - spans.first_s[span]
    return compacted(spans, StepTally(span, bins_of(total_s / count), count, total_s), rule)


def _tally_uneven(spans: Spans, steps_s: Floats, starts: Ints, rule: ReductionRule) -> StepTally:
    """The tally of unequal steps. `starts` has the row at which each span begins.

    The steps are counted in a table with a row for each group of spans and a column for each bin.
    A slot is a position in that table: row * width + column.
    """
    group, span_of_group = _tally_groups(spans, np.arange(len(spans)), rule)
    # This array has an entry for each row of the log, so it turns from bins into slots in place.
    slot = bins_of(steps_s)
    between_spans = starts[1:] - 1
    slot[between_spans] = 0
    highest_bin = int(slot.max(initial=1))
    # The first column takes the steps of no length and those between spans, and is dropped.
    discard_bin = int(slot.min(initial=highest_bin, where=slot > 0)) - 1
    np.maximum(slot, discard_bin, out=slot)
    width = highest_bin - discard_bin + 1
    slot += np.repeat(group * width - discard_bin, spans.count)[:-1]

    slots_in_use = None
    if len(span_of_group) * width > _MOST_SLOTS_PER_STEP * len(steps_s):
        slots_in_use, slot = np.unique(slot, return_inverse=True)
    count, total_s = np.bincount(slot), sums_by(slot, steps_s)
    filled = np.flatnonzero(count)
    row, column = np.divmod(filled if slots_in_use is None else slots_in_use[filled], width)
    tally = StepTally(
        span_of_group[row], column + discard_bin, count[filled].astype(float), total_s[filled]
    )
    return tally.take(column > 0)


def compacted(spans: Spans, tally: StepTally, rule: ReductionRule) -> StepTally:
    """`tally` with its rows added up, so that each group of spans has each bin once."""
    group, span_of_group = _tally_groups(spans, tally.span, rule)
    row, first = group_rows(group, tally.bin)
    return StepTally(
        span=span_of_group[group[first]],
        bin=tally.bin[first],
        count=sums_by(row, tally.count, len(first)),
        total_s=sums_by(row, tally.total_s, len(first)),
    )


def _tally_groups(spans: Spans, picked: Ints, rule: ReductionRule) -> tuple[Ints, Ints]:
    """The group in which each `picked` span's steps are counted, and one span of each group."""
    if rule.tally_each_span:
        group, first = group_rows(picked)
    else:
        group, first = group_rows(spans.run[picked], spans.condition[picked], spans.state[picked])
    return group, picked[first]


def _refuse_too_many_conditions(conditions: int, by: Sequence[str]) -> None:
    """Stop early if a column of measurements was given as a condition."""
    if conditions > MOST_CONDITIONS:
        cause = f"The values of {listed(by)} make more than {MOST_CONDITIONS:,} conditions."
        remedy = "Group by columns with few values. Give a measured one ranges: --bins speed=50,80."
        raise InputError(cause, remedy)
