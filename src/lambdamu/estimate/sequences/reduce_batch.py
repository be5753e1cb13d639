"""Reducing one batch of inspections to spans and step counts. Every row of a log passes here."""

from itertools import zip_longest

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_rows, group_sizes, sums_by
from lambdamu.estimate.sequences.log_bins import bins_of
from lambdamu.estimate.sequences.spans import (
    Reduction,
    ReductionRule,
    Spans,
    StepTally,
    check_condition_count,
    compact_tally,
    tally_groups,
)
from lambdamu.ingest.inspections import Inspections

# Half the default gap, so that a batch's own usual step is nearly always a good enough guide.
SPLIT_FACTOR = 5
# Steps within this share of the usual one count as equal to it.
_EVEN_TOLERANCE = 1e-4
# Steps are even if at most one in so many is odd: in a sample of them, and then among all.
_ODD_IN_SAMPLE, _ODD_IN_ALL = 100, 50
_SAMPLED_STEPS = 1009
# With more slots than this for each step, only those in use are counted.
_MOST_SLOTS_PER_STEP = 4


def reduce_batch(batch: Inspections, rule: ReductionRule, file_number: int) -> Reduction:
    """The spans of `batch`, and the steps within them."""
    times_s, size = batch.time_s, len(batch.time_s)
    steps_s = np.diff(times_s) if batch.step_s is None else batch.step_s
    columns = [batch.condition(*column) for column in zip_longest(rule.by, rule.bins)]

    begins_span = np.empty(size, bool)
    np.not_equal(batch.state[1:], batch.state[:-1], out=begins_span[1:])
    for codes, labels in columns:
        if len(labels) > 1:
            begins_span[1:] |= codes[1:] != codes[:-1]
    begins_span[batch.run_starts] = True
    even = True
    if not batch.exact:
        splitting, even = _splitting_steps(steps_s, rule.split_above_s)
        begins_span[1:] |= splitting

    starts = np.flatnonzero(begins_span)
    count = group_sizes(starts, size)
    run = np.searchsorted(batch.run_starts, starts, side="right") - 1
    # Without any column, the constant key puts all spans into one condition.
    constant = np.zeros(len(starts), bool)
    condition, first = group_rows(*(codes[starts] for codes, _ in columns), constant)
    check_condition_count(len(first), rule.by)
    conditions = [tuple(labels[codes[row]] for codes, labels in columns) for row in starts[first]]
    spans = Spans(
        run=run.astype(np.int32),
        condition=condition.astype(np.int32),
        state=batch.state[starts],
        first_s=times_s[starts],
        last_s=times_s[starts + count - 1],
        count=count,
        exact=np.full(len(starts), batch.exact),
        file=np.full(len(starts), file_number, np.int32),
        line=batch.lines_of(starts).astype(np.int64),
    )
    tally = _tally_even(spans, rule) if even else _tally_uneven(spans, steps_s, starts, rule)
    return Reduction([(file_number, name) for name in batch.runs], conditions, spans, tally)


def _splitting_steps(steps_s: Floats, split_above_s: float | None) -> tuple[Flags, bool]:
    """The steps after which a new span begins, and whether all others are equally long."""
    # An odd stride does not fall in with a pattern that repeats every second row.
    sample_s = steps_s[:: len(steps_s) // _SAMPLED_STEPS | 1]
    sample_s = np.sort(sample_s[(sample_s > 0) & (sample_s < np.inf)])
    usual_s = float(sample_s[(len(sample_s) - 1) // 2]) if len(sample_s) else 0.0
    longest_s = SPLIT_FACTOR * usual_s if split_above_s is None else split_above_s
    odd_in_sample = np.count_nonzero(np.abs(sample_s - usual_s) > _EVEN_TOLERANCE * usual_s)
    if odd_in_sample * _ODD_IN_SAMPLE <= len(sample_s):
        odd = steps_s > min(usual_s * (1 + _EVEN_TOLERANCE), longest_s)
        odd |= steps_s < usual_s * (1 - _EVEN_TOLERANCE)
        if np.count_nonzero(odd) * _ODD_IN_ALL <= len(steps_s):
            return odd, True
    return steps_s > longest_s, False


def _tally_even(spans: Spans, rule: ReductionRule) -> StepTally:
    """Equal steps follow from each span's ends, without another look at the rows."""
    span = np.flatnonzero(spans.count > 1)
    count = spans.count[span].astype(float) - 1
    total_s = spans.last_s[span] - spans.first_s[span]
    return compact_tally(spans, StepTally(span, bins_of(total_s / count), count, total_s), rule)


def _tally_uneven(spans: Spans, steps_s: Floats, starts: Ints, rule: ReductionRule) -> StepTally:
    """Count the steps in a table with a row for each group of spans and a column for each bin."""
    group, stands_for = tally_groups(spans, np.arange(len(spans)), rule)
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
    in_use = None
    if len(stands_for) * width > _MOST_SLOTS_PER_STEP * len(steps_s):
        in_use, slot = np.unique(slot, return_inverse=True)
    count, total_s = np.bincount(slot), sums_by(slot, steps_s)
    filled = np.flatnonzero(count)
    row, column = np.divmod(filled if in_use is None else in_use[filled], width)
    tally = StepTally(
        stands_for[row], column + discard_bin, count[filled].astype(float), total_s[filled]
    )
    return tally.take(column > 0)
