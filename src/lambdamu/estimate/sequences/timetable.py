"""Tests of whether the inspections keep to a timetable that is blind to the state.

Early entries. The longer a step that is blind to the state, the likelier it holds a change. So the
steps from one state into another are short no more often than those that remain in the first. A
row that is written at the moment of the change breaks this, because it ends its step early. A step
is short below 0.9 times a low quantile of the steps that remain. Fisher's exact test compares the
two shares of short steps, with Bonferroni's correction for the pairs of states and the quantiles.
The shares must also differ tenfold, as a timetable may be denser where changes are likelier.
Visits at wholly random times have no timetable, so the test shows nothing there.

Quick retries. A monitor may look slowly while all is well, and quickly while its target is down.
On average, an outage then begins half a slow step before it is found, and ends half a quick step
before its end is found. With equal steps these errors cancel; here they make every outage look
shorter. Also, an outage of a length L below the slow step s is found only with probability L/s. It
lasted at least the time r for which it was seen, so

    all outages / outages found <= mean of max(1, s/r) over the outages found.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Ints
from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import OPERATIONAL
from lambdamu.estimate.sequences.steps import Steps, find_steps
from lambdamu.estimate.sequences.timeline import Sequences, Timeline

USE_LAYOUT_CHANGES = "Give --layout changes, by which each state holds until the next row."

_LOW_QUANTILES = (0.0, 0.01, 0.05)
_SHORT_STEP_FACTOR = 0.9
_LEVEL = 1e-4
_LEAST_RATIO_OF_SHARES = 10
# An inspection that is made early now and then, on a suspicion, hardly moves a rate.
_LEAST_SHARE_OF_ENTRIES = 0.05
# Retries are quick if their mean step is at most this share of the mean step while operational.
_QUICK_STEP_FACTOR = 2 / 3
_FEWEST_QUICK_STEPS = 10


def refuse_entries_off_the_timetable(timeline: Timeline, names: Sequence[str]) -> None:
    """Raise an InputError if the rows into some state seem to have the exact time of the entry.

    `names` are the names of the states.
    """
    steps = find_steps(timeline)[0].pooled()
    steps = steps.take(~steps.exact)
    pairs = set(zip(steps.origin.tolist(), steps.target.tolist(), strict=True))
    changes = sorted((i, j) for i, j in pairs if i != j and (i, i) in pairs)
    states = []
    all_early = all_entries = 0
    for origin, target in changes:
        remaining = steps.take((steps.origin == origin) & (steps.target == origin))
        entering = steps.take((steps.origin == origin) & (steps.target == target))
        level = _LEVEL / len(changes) / len(_LOW_QUANTILES)
        if early := _count_early_entries(entering, remaining, level):
            all_early += early
            all_entries += round(entering.count.sum())
            states.append(names[target])
    if not states:
        return
    states = list(dict.fromkeys(states))
    remedy = USE_LAYOUT_CHANGES if len(names) == 2 else f"Give --exact-states {','.join(states)}."
    raise InputError(
        f"The rows into {listed(states)} seem to have the exact time of the change: {all_early:,} "
        f"of {all_entries:,} come before the next inspection is due.",
        f"{remedy} If they are ordinary inspections, give --exact-states none.",
    )


def _count_early_entries(entering: Steps, remaining: Steps, level: float) -> int:
    """The number of short steps among `entering`, if chance does not explain them; else 0.

    `entering` are the steps from one state into another, and `remaining` those that remain in the
    first.
    """
    entries, others = round(entering.count.sum()), round(remaining.count.sum())
    order = np.argsort(remaining.length_s)
    cumulative_share = np.cumsum(remaining.count[order]) / others
    quantiles_s = remaining.length_s[order][np.searchsorted(cumulative_share, _LOW_QUANTILES)]
    for short_below_s in _SHORT_STEP_FACTOR * quantiles_s[::-1]:
        early = round(entering.count @ (entering.length_s < short_below_s))
        short_others = round(remaining.count @ (remaining.length_s < short_below_s))
        least_share = max(_LEAST_RATIO_OF_SHARES * short_others / others, _LEAST_SHARE_OF_ENTRIES)
        if early / entries < least_share:
            continue
        from scipy import stats  # slow to import, and rarely needed

        all_short = early + short_others
        if stats.hypergeom.sf(early - 1, entries + others, all_short, entries) < level:
            return int(early)
    return 0


class Retries(NamedTuple):
    """The quick retries of a monitor.

    Attributes
    ----------
    detections
        The spans whose first inspection finds an outage.
    step_s
        The mean step while failed.
    unseen_factor
        The upper bound on the number of all outages over the number of those found.
    """

    detections: Ints
    step_s: float
    unseen_factor: float


def find_retries(timeline: Timeline, sequences: Sequences, steps: Steps) -> Retries | None:
    """The monitor's quick retries, or None if its steps are not shorter while failed.

    `steps` are the timeline's steps between inspections, without those between exact times.
    """
    detections = np.flatnonzero(timeline.begins_with_detection())
    steps = steps.take(np.isin(steps.run, timeline.spans.run[detections]))
    quick, slow = steps.take(steps.origin > OPERATIONAL), steps.take(steps.origin == OPERATIONAL)
    if quick.count.sum() < _FEWEST_QUICK_STEPS:
        return None
    # Runs may look at different rates, so each quick step is compared with its run's slow steps.
    slow_count = np.bincount(slow.run, slow.count, len(timeline.runs))
    slow_total_s = np.bincount(slow.run, slow.count * slow.length_s, len(timeline.runs))
    slow_step_s = slow_total_s[quick.run] / slow_count[quick.run]
    if quick.time_s() > _QUICK_STEP_FACTOR * quick.count @ slow_step_s:
        return None
    step_s = quick.time_s() / float(quick.count.sum())
    outages_s = sequences.duration_s[np.searchsorted(sequences.first_span, detections)]
    seen_s = np.maximum(outages_s, step_s)
    unseen_factor = float(np.maximum(timeline.step_s[detections] / seen_s, 1).mean())
    return Retries(detections, step_s, unseen_factor)
