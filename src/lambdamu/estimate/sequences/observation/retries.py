"""A monitor that looks slowly while all is well, and retries quickly while its target is down.

An outage begins half a slow step before it is found, and ends half a quick one before that is
found. With equal steps these errors cancel; here they make every outage look shorter.

An outage of length L below the slow step s is found with the chance L/s. It lasted at least the
time r for which it was seen, so the mean of max(1, s/r) bounds all outages over those found.
"""

from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Ints
from lambdamu.core.labels import OPERATIONAL
from lambdamu.estimate.sequences.sequence_table import Sequences
from lambdamu.estimate.sequences.steps import find_steps
from lambdamu.estimate.sequences.timeline import Timeline

# The steps after a failed look are on average at most this share of those before one.
_QUICK_SHARE = 2 / 3
_FEWEST_QUICK_STEPS = 10


class Retries(NamedTuple):
    """The spans that begin outages, the mean quick step, and the bound on all over found."""

    onsets: Ints
    step_s: float
    unseen_factor: float


def find_retries(timeline: Timeline, sequences: Sequences) -> Retries | None:
    """None if the steps do not depend on the state."""
    spans, onsets = timeline.spans, np.flatnonzero(timeline.found_failed())
    if not len(onsets):
        return None
    steps, _ = find_steps(timeline)
    # Runs may each have their own rate of looking, so they are compared within themselves.
    steps = steps.take(~steps.exact & np.isin(steps.run, spans.run[onsets]))
    is_quick, runs = steps.origin > OPERATIONAL, len(timeline.runs)
    if (quick_steps := steps.count @ is_quick) < _FEWEST_QUICK_STEPS:
        return None
    slow_steps, slow_s = (
        np.bincount(steps.run, weights * ~is_quick, runs)
        for weights in (steps.count, steps.count * steps.length_s)
    )
    quick = steps.take(is_quick)
    if quick.time_s() > _QUICK_SHARE * quick.count @ (slow_s[quick.run] / slow_steps[quick.run]):
        return None
    step_s = quick.time_s() / float(quick_steps)
    starts = np.flatnonzero(timeline.begins_sequence() & (spans.state >= OPERATIONAL))
    seen_s = np.maximum(sequences.duration_s[np.searchsorted(starts, onsets)], step_s)
    return Retries(onsets, step_s, float(np.maximum(timeline.step_s[onsets] / seen_s, 1).mean()))
