"""Spans and step counts: all that is kept of a log's rows, and how such reductions merge.

A span is a stretch of one run with one state and one condition. A step leads from one inspection
to the next. Batches reduce without knowing of each other, so they can do so on any core or machine;
what joins them is settled in `timeline`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_rows, sums_by
from lambdamu.core.errors import InputError, listed
from lambdamu.core.results import Label
from lambdamu.ingest.columns.conditions import Bins
from lambdamu.ingest.columns.states import States

MOST_CONDITIONS = 20_000


@dataclass(frozen=True)
class Spans(Columns):
    """`count` inspections from `first_s` to `last_s`. `run` and `condition` index a `Reduction`."""

    run: Ints
    condition: Ints
    state: States
    first_s: Floats
    last_s: Floats
    count: Ints
    exact: Flags
    # Where it begins: the number of its log, and the line there or 0.
    file: Ints
    line: Ints


@dataclass(frozen=True)
class StepTally(Columns):
    """The steps within spans, by length. `span` stands for all of its run, condition and state."""

    span: Ints
    bin: Ints
    count: Floats
    total_s: Floats

    @property
    def mean_s(self) -> Floats:
        """The mean length of the steps in each bin."""
        return self.total_s / self.count


@dataclass(frozen=True)
class Reduction:
    """All that the estimates need of some rows. A run is its file's number and its name."""

    runs: list[tuple[int, str]]
    conditions: list[tuple[Label, ...]]
    spans: Spans
    tally: StepTally


@dataclass(frozen=True)
class ReductionRule:
    """Spans end where a column in `by` changes, and after a step longer than `split_above_s`."""

    by: tuple[str, ...]
    split_above_s: float | None = None
    # Debouncing changes the state of single spans, so each then needs a tally of its own.
    tally_each_span: bool = False
    # For each column in `by`, if there are any.
    bins: tuple[Bins | None, ...] = ()


def merge_reductions(parts: Sequence[Reduction], rule: ReductionRule) -> Reduction:
    """`parts` as one, in their order."""
    runs: dict[tuple[int, str], int] = {}
    conditions: dict[tuple[Label, ...], int] = {}
    spans, tallies, spans_before = [], [], 0
    for part in parts:
        run = np.array([runs.setdefault(r, len(runs)) for r in part.runs], np.int32)
        known = [conditions.setdefault(c, len(conditions)) for c in part.conditions]
        check_condition_count(len(conditions), rule.by)
        condition = np.array(known, np.int32)[part.spans.condition]
        spans.append(replace(part.spans, run=run[part.spans.run], condition=condition))
        tallies.append(replace(part.tally, span=part.tally.span + spans_before))
        spans_before += len(part.spans)
    joined = Spans.join(spans)
    tally = compact_tally(joined, StepTally.join(tallies), rule)
    return Reduction(list(runs), list(conditions), joined, tally)


def tally_groups(spans: Spans, which: Ints, rule: ReductionRule) -> tuple[Ints, Ints]:
    """Number the spans in `which` whose steps may be counted together; and one span of each."""
    if rule.tally_each_span:
        group, first = group_rows(which)
    else:
        group, first = group_rows(spans.run[which], spans.condition[which], spans.state[which])
    return group, which[first]


def compact_tally(spans: Spans, tally: StepTally, rule: ReductionRule) -> StepTally:
    """`tally` with one entry for each group of spans and bin."""
    group, stands_for = tally_groups(spans, tally.span, rule)
    entry, first = group_rows(group, tally.bin)
    return StepTally(
        span=stands_for[group[first]],
        bin=tally.bin[first],
        count=sums_by(entry, tally.count, len(first)),
        total_s=sums_by(entry, tally.total_s, len(first)),
    )


def check_condition_count(conditions: int, by: Sequence[str]) -> None:
    """Refuse a column of measurements that was given as a condition."""
    if conditions > MOST_CONDITIONS:
        raise InputError(
            f"The values of {listed(by)} make more than {MOST_CONDITIONS:,} conditions.",
            "Group by columns with few values. Give a measured one ranges: --bins speed=50,80.",
        )
