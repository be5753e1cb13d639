"""Gaps: steps so much longer than their run's usual one that they count as unobserved time."""

from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts, sum_before, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat
from lambdamu.core.units import show_time
from lambdamu.estimate.sequences.spans import Spans, StepTally
from lambdamu.ingest.options import GAP_FACTOR

# A run with fewer steps cannot tell its own usual step from a gap.
FEW_STEPS = 10


class UsualSteps(NamedTuple):
    """For each run: its median step, and the length above which a step is a gap."""

    usual_s: Floats
    gap_above_s: Floats


def find_usual_steps(
    spans: Spans, tally: StepTally, step_s: Floats, runs: int, max_gap_s: float | None
) -> UsualSteps:
    """From the steps within spans (`tally`) and the step into each span (`step_s`)."""
    run = np.append(spans.run[tally.span], spans.run)
    lengths_s = np.append(tally.mean_s, step_s)
    counts = np.append(tally.count, np.ones(len(spans)))
    inspected = (lengths_s > 0) & ~np.append(spans.exact[tally.span], spans.exact)
    origin = np.append(spans.state[tally.span], np.roll(spans.state, 1))
    order = np.flatnonzero(inspected)[np.argsort(lengths_s[inspected])]
    run, lengths_s, counts, origin = run[order], lengths_s[order], counts[order], origin[order]
    usual_s = _weighted_medians(run, lengths_s, counts, runs)
    if max_gap_s is not None:
        return UsualSteps(usual_s, np.full(runs, max_gap_s))
    (overall_s,) = _weighted_medians(np.zeros_like(run), lengths_s, counts, 1)
    has_few_steps = sums_by(run, counts, runs) < FEW_STEPS
    reference_s = np.where(has_few_steps, np.maximum(usual_s, overall_s), usual_s)
    # A monitor that retries quickly while its target is down makes no gap of its usual beat.
    beats = counts * (origin == OPERATIONAL)
    beat_s = _weighted_medians(run, lengths_s, beats, runs)
    beat_s[sums_by(run, beats, runs) < FEW_STEPS] = 0
    return UsualSteps(usual_s, GAP_FACTOR * np.maximum(reference_s, beat_s))


def is_too_long(step_s: Floats, gap_above_s: Floats) -> Flags:
    """Which steps are above their limit by more than rounding."""
    return step_s > gap_above_s * ROUNDING_FACTOR


def gaps_caveat(gaps_s: Floats, first_run: str, its_limit_s: float) -> Caveat:
    """How much time went unobserved, and where to look."""
    return Caveat(
        "gaps",
        f"{counted(len(gaps_s), 'gap')} in the inspections, {show_time(gaps_s.sum())} in all, "
        f"counted as unobserved; the first in run {first_run}, where a step may be "
        f"{show_time(its_limit_s)}. --max-gap sets that limit.",
    )


def _weighted_medians(group: Ints, ascending: Floats, weights: Floats, groups: int) -> Floats:
    """The lower median in each group, 0 for one without values."""
    order = np.argsort(group, kind="stable")
    group, ascending, weights = group[order], ascending[order], weights[order]
    below = sum_before(weights, group_starts(group))
    half = sums_by(group, weights, groups)[group] / 2
    middle = (below < half) & (below + weights >= half)
    medians = np.zeros(groups)
    medians[group[middle]] = ascending[middle]
    return medians
