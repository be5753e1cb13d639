"""Debouncing: sequences too short to matter count as the state around them."""

from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import sums_by
from lambdamu.core.errors import counted
from lambdamu.core.labels import FAILED, OPERATIONAL, TWO_STATES
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat
from lambdamu.core.units import show_time
from lambdamu.estimate.sequences.timeline import Timeline


def debounce(
    timeline: Timeline, min_failure_s: float | None, min_recovery_s: float | None
) -> Timeline:
    """Relabel short recoveries, then short failures, so that flickering counts as failed."""
    if min_recovery_s is not None:
        timeline = _relabel_short(timeline, OPERATIONAL, FAILED, min_recovery_s, "--min-recovery")
    if min_failure_s is not None:
        timeline = _relabel_short(timeline, FAILED, OPERATIONAL, min_failure_s, "--min-failure")
    return timeline


def _relabel_short(
    timeline: Timeline, state: int, new_state: int, least_s: float, option: str
) -> Timeline:
    spans, begins = timeline.spans, timeline.begins_sequence()
    starts, sequence_of_span = np.flatnonzero(begins), np.cumsum(begins) - 1
    lengths_s = sums_by(sequence_of_span, timeline.held_s(), len(starts))
    # A sequence that is cut may have been longer, and stays.
    is_whole = timeline.linked[starts] & np.roll(timeline.linked[starts], -1)
    is_short = is_whole & (spans.state[starts] == state) & (lengths_s * ROUNDING_FACTOR < least_s)
    relabelled = np.where(is_short[sequence_of_span], np.int8(new_state), spans.state)
    caveat = Caveat(
        "debounced",
        f"{option}: {counted(int(is_short.sum()), 'sequence')} shorter than {show_time(least_s)} "
        f"({show_time(lengths_s[is_short].sum())} in all) counted as {TWO_STATES[new_state]}.",
    )
    return replace(
        timeline, spans=replace(spans, state=relabelled), caveats=(*timeline.caveats, caveat)
    )
