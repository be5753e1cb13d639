"""Whether a column splits samples into series that are written in turn, as of several targets.

Read as one, such rows flicker between the series' states. A column that only describes the state,
such as an error code, also has fewer changes within each of its values; but its values neither take
turns by a timetable nor each see both states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_starts
from lambdamu.core.labels import OPERATIONAL
from lambdamu.ingest.columns.states import States
from lambdamu.ingest.layouts.rhythm import is_steady

# In series that are written in turn, at least this share of the rows follow one of another series.
_LEAST_SWITCHING_SHARE = 0.1
_FEWEST_ROWS_IN_SERIES, _BUNCHED_RATIO = 3, 10
# Every fourth row of random arrivals is steady too, but not as much as this.
TURNS_QUARTILE_RATIO = 1.4
# The largest series show the pattern; there may be thousands.
_SERIES_LOOKED_AT = 8


class Split(NamedTuple):
    """The changes of state if the rows are one series, and if each value is its own."""

    changes_as_one: int
    changes_apart: int


def interleaved(
    run: Ints, value: Ints, time_s: Floats, state: States, are_names: bool, names_units: bool
) -> Split | None:
    """The split by `value`, if the rows suggest it. They are in the order of run and time."""
    in_run = run[1:] == run[:-1]
    order = np.lexsort((value, run))
    starts = group_starts(run[order], value[order])
    switches = np.count_nonzero(in_run & (value[1:] != value[:-1]))
    if switches < 2 * len(starts) or len(starts) * _FEWEST_ROWS_IN_SERIES > len(run):
        return None
    changes = np.diff(state[order]) != 0
    changes[starts[1:] - 1] = False
    split = Split(int(np.count_nonzero(in_run & (np.diff(state) != 0))), int(changes.sum()))
    # Each series may list only its changes, where together they repeat a state.
    steps_apart, repeats = len(run) - len(starts), int(in_run.sum()) - split.changes_as_one
    if steps_apart >= 10 and repeats >= 2 and steps_apart - split.changes_apart <= repeats // 10:
        return split
    series = np.split(order, starts[1:])
    # Units that are all asked at once leave the rows in bunches, whatever their states.
    are_bunched = names_units and not is_steady(np.diff(time_s)[in_run], _BUNCHED_RATIO)
    if are_bunched and take_turns(series, time_s):
        return split
    # One system fails in all series at once, which makes for more changes apart than together.
    if split.changes_as_one == 0 or split.changes_apart >= 1.5 * split.changes_as_one:
        return None
    is_calmer = split.changes_as_one >= 1.5 * split.changes_apart + 4
    if take_turns(series, time_s):
        return split if is_calmer or are_names or names_units else None
    if switches <= _LEAST_SWITCHING_SHARE * len(run):
        # Units may also be written in batches.
        is_steadier = split.changes_as_one >= 1.1 * split.changes_apart + 4
        firsts = [rows[np.diff(rows, prepend=-2) > 1] for rows in series]
        is_a_rota = is_calmer and _see_both_states(series, state) and take_turns(firsts, time_s)
        return split if (names_units and is_steadier) or is_a_rota else None
    return split if names_units or (is_calmer and _see_both_states(series, state)) else None


def take_turns(series: Sequence[Ints], time_s: Floats) -> bool:
    """Whether each series keeps a steady step, also where another's rows come in between."""
    with_turns = 0
    for rows in sorted(series, key=len)[-_SERIES_LOOKED_AT:]:
        steps_s, encloses = np.diff(time_s[rows]), np.diff(rows) > 1
        if np.count_nonzero(encloses) < 2:
            continue
        pauses_for_others = np.median(steps_s[encloses]) > 1.5 * np.median(steps_s)
        if pauses_for_others or not is_steady(steps_s, TURNS_QUARTILE_RATIO):
            return False
        with_turns += 1
    return with_turns > 1


def _see_both_states(series: Sequence[Ints], state: States) -> bool:
    """Whether most failed rows are in series that are operational for a good part of the time."""
    failed = [int(np.count_nonzero(state[rows] > OPERATIONAL)) for rows in series]
    mixed = (own for own, rows in zip(failed, series, strict=True) if own < 0.8 * len(rows))
    return 2 * sum(mixed) > sum(failed)
