"""From spans to whole runs: which steps are gaps, and what debouncing changes."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts, sum_before, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.results import Caveat, Label
from lambdamu.core.units import show_time
from lambdamu.estimate.spans import Reduced, Spans, Tally
from lambdamu.ingest.states import FAILED, OPERATIONAL

GAP_FACTOR = 10
# A run with fewer steps cannot tell its own usual step from a gap.
FEW_STEPS = 10
# A step of exactly the limit is no gap, however its times were rounded.
_ROUNDING = 1 + 1e-5


@dataclass
class Timeline:
    """Spans in the order of run and time, each with the step that leads into it."""

    runs: list[str]
    conditions: list[tuple[Label, ...]]
    spans: Spans
    tally: Tally
    # NaN at a run's start.
    step_s: Floats
    # Whether that step was watched: both ends observed, and no gap.
    linked: Flags
    usual_step_s: Floats
    gap_above_s: Floats
    caveats: list[Caveat]

    def hides_gaps(self) -> bool:
        """Whether a step within a span may be a gap, so that the logs need a finer reduction."""
        limit_s = self.gap_above_s[self.spans.run[self.tally.span]]
        long = self.tally.total_s / self.tally.count > 0.98 * limit_s
        return bool((long & ~self.spans.exact[self.tally.span]).any())

    def by_columns(self, positions: Sequence[int]) -> "Timeline":
        """The same with only some of the conditions' columns."""
        kept: dict[tuple[Label, ...], int] = {}
        codes = [
            kept.setdefault(tuple(c[i] for i in positions), len(kept)) for c in self.conditions
        ]
        spans = replace(self.spans, condition=np.array(codes, np.int32)[self.spans.condition])
        return replace(self, conditions=list(kept), spans=spans)

    def sequence_starts(self) -> Flags:
        """Where a span does not carry on the state of the one before."""
        return ~self.linked | np.not_equal(self.spans.state, np.roll(self.spans.state, 1))

    def held_s(self) -> Floats:
        """How long each span's state counts: up to the next inspection, if that was watched."""
        onward_s = np.roll(np.where(self.linked, self.step_s, 0), -1)
        return self.spans.last_s - self.spans.first_s + onward_s


def build_timeline(reduced: Reduced, named_runs: set[int], max_gap_s: float | None) -> Timeline:
    """Put the spans in order, and find each run's usual step and its gaps."""
    run, rank, names, caveats = _chain_runs(reduced, named_runs)
    order = np.argsort(rank[reduced.spans.run], kind="stable")
    spans = reduced.spans.take(order)
    spans.run = run[spans.run]
    position = np.empty(len(order), np.intp)
    position[order] = np.arange(len(order))
    tally = replace(reduced.tally, span=position[reduced.tally.span])
    step_s = spans.first_s - np.roll(spans.last_s, 1)
    step_s[group_starts(spans.run)] = np.nan
    usual_s, typical_s = _usual_steps(spans, tally, step_s, len(names))
    gap_above_s = GAP_FACTOR * typical_s if max_gap_s is None else np.full(len(names), max_gap_s)
    observed = (spans.state >= 0) & (np.roll(spans.state, 1) >= 0) & ~np.isnan(step_s)
    gaps = observed & ~spans.exact & (step_s > gap_above_s[spans.run] * _ROUNDING)
    if gaps.any():
        first = int(gaps.argmax())
        caveats.append(
            Caveat(
                "gaps",
                f"{counted(int(gaps.sum()), 'gap')} in the inspections, "
                f"{show_time(step_s[gaps].sum())}"
                f" in all, counted as unobserved; the first in run {names[spans.run[first]]}, "
                f"where "
                f"a step may be {show_time(gap_above_s[spans.run[first]])}. --max-gap sets that "
                f"limit.",
            )
        )
    linked = observed & ~gaps
    return Timeline(
        names, reduced.conditions, spans, tally, step_s, linked, usual_s, gap_above_s, caveats
    )


def debounce(timeline: Timeline, min_failure_s: float | None, min_recovery_s: float | None) -> None:
    """Relabel short recoveries, then short failures, so that flickering counts as failed."""
    for state, least_s, noun, other in (
        (OPERATIONAL, min_recovery_s, "recovery", "failed"),
        (FAILED, min_failure_s, "failure", "operational"),
    ):
        if least_s is None:
            continue
        begins = timeline.sequence_starts()
        starts, sequence = np.flatnonzero(begins), np.cumsum(begins) - 1
        lengths_s = sums_by(sequence, timeline.held_s(), len(starts))
        # A sequence that is cut may have been longer, and stays.
        whole = timeline.linked[starts] & np.roll(timeline.linked[starts], -1)
        short = whole & (timeline.spans.state[starts] == state) & (lengths_s * _ROUNDING < least_s)
        timeline.spans.state[short[sequence]] = 1 - state
        timeline.caveats.append(
            Caveat(
                "debounced",
                f"--min-{noun}: {counted(int(short.sum()), 'sequence')} shorter than "
                f"{show_time(least_s)} ({show_time(lengths_s[short].sum())} in all) counted as "
                f"{other}.",
            )
        )


def _chain_runs(
    reduced: Reduced, named_runs: set[int]
) -> tuple[Ints, Ints, list[str], list[Caveat]]:
    """Join runs of one name from several files, where they follow each other in time."""
    spans, count = reduced.spans, len(reduced.runs)
    first_s, last_s, exact = np.full(count, np.inf), np.full(count, -np.inf), np.zeros(count, bool)
    np.minimum.at(first_s, spans.run, spans.first_s)
    np.maximum.at(last_s, spans.run, spans.last_s)
    exact[spans.run] = spans.exact
    pieces = defaultdict(list)
    for piece, (file_number, name) in enumerate(reduced.runs):
        pieces[name, -1 if file_number in named_runs and not exact[piece] else file_number].append(
            piece
        )
    run, names, order, apart = np.zeros(count, np.int32), list[str](), [], []
    for (name, _), found in pieces.items():
        found.sort(key=lambda piece: first_s[piece])
        follow = all(first_s[b] > last_s[a] for a, b in itertools.pairwise(found))
        for i, piece in enumerate(found):
            if i == 0 or not follow:
                names.append(name if follow else f"{name} ({i + 1})")
            run[piece] = len(names) - 1
        order += found
        apart += [] if follow else [name]
    caveats = [
        Caveat(
            "run_names_reused",
            f"{counted(len(apart), 'run name')}, such as {name}, in several files at overlapping "
            "times. They count as different runs; if they are copies, leave them out.",
        )
        for name in apart[:1]
    ]
    return run, np.argsort(order), names, caveats


def _usual_steps(spans: Spans, tally: Tally, step_s: Floats, runs: int) -> tuple[Floats, Floats]:
    """Each run's median step; and the step that its gaps are measured against."""
    run = np.append(spans.run[tally.span], spans.run)
    lengths_s = np.append(tally.total_s / tally.count, step_s)
    weights = np.append(tally.count, np.ones(len(spans)))
    real = (lengths_s > 0) & ~np.append(spans.exact[tally.span], spans.exact)
    run, lengths_s, weights = run[real], lengths_s[real], weights[real]
    order = np.argsort(lengths_s)
    run, lengths_s, weights = run[order], lengths_s[order], weights[order]
    overall_s = _medians(np.zeros_like(run), lengths_s, weights, 1)[0]
    usual_s = _medians(run, lengths_s, weights, runs)
    few = sums_by(run, weights, runs) < FEW_STEPS
    return usual_s, np.where(few, np.maximum(usual_s, overall_s), usual_s)


def _medians(group: Ints, ascending: Floats, weights: Floats, groups: int) -> Floats:
    """The lower median in each group, 0 for one without values."""
    order = np.argsort(group, kind="stable")
    group, ascending, weights = group[order], ascending[order], weights[order]
    below = sum_before(weights, group_starts(group))
    half = sums_by(group, weights, groups)[group] / 2
    middle = (below < half) & (below + weights >= half)
    medians = np.zeros(groups)
    medians[group[middle]] = ascending[middle]
    return medians
