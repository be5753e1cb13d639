"""Silence: the ticks at which a source owed a sample and sent none, while recording went on.

A node that has died reports no error. So each such tick becomes a row without a state, which is
unobserved time and counts as failed in a verdict's worst case.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints, rows_by, sum_before
from lambdamu.core.errors import counted, listed
from lambdamu.core.units import show_time
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import GAP_FACTOR

# A clock that leaps by years would otherwise fill the memory. The rest of such a silence is a gap.
_MOST_TICKS = 1_000_000


class Silence(NamedTuple):
    """The missing ticks, each with the row of its source that came last before it."""

    after_row: Ints = np.zeros(0, np.intp)
    time_s: Floats = np.zeros(0)


def steady_beat(
    steps_s: Floats, max_gap_s: float | None, steps: int = GAP_FACTOR, is_promised: bool = False
) -> tuple[float, float]:
    """A source's period, and the longest step that is no silence: so many `steps`.

    Unless a beat `is_promised`, an unsteady source may write only at changes, and owes nothing.
    """
    short_s, usual_s, long_s = np.quantile(steps_s, [0.25, 0.5, 0.75])
    if len(steps_s) >= GAP_FACTOR and long_s < 2 * short_s:
        return usual_s, max_gap_s or steps * usual_s
    return long_s, (max_gap_s or steps * long_s) if is_promised else np.inf


def find_silence(
    time_s: Floats,
    source: Ints,
    names: Sequence[str],
    end_s: float,
    beat_of: Callable[[Floats], tuple[float, float]],
    ledger: Ledger,
) -> Silence:
    """The silence of each `source` up to `end_s`, which is noted in the `ledger`.

    From a source's steps, `beat_of` gives its period and the longest step that is no silence.
    """
    found, remarks = [Silence()], []
    each = [rows[~np.isnan(time_s[rows])] for rows in rows_by(source, len(names))]
    all_steps_s = cache(lambda: np.concatenate([[], *(np.diff(time_s[rows]) for rows in each)]))
    begins_s = [time_s[rows[0]] for rows in each if len(rows)]
    for name, rows in zip(names, each, strict=True):
        steps_s = np.diff(time_s[rows], append=end_s)
        # A source that fell silent at once shows no period of its own.
        known_s = steps_s[:-1] if len(rows) > 2 else all_steps_s()
        if not (known_s > 0).any():
            continue
        period_s, longest_s = beat_of(known_s[known_s > 0])
        # The last step leads to the first tick beyond the end of the recording.
        steps_s[-1:] = period_s * np.floor(steps_s[-1:] / period_s + 1.001)
        # A source whose label changes goes on under another name.
        last_s = time_s[rows[-1:]].sum()
        due_s = last_s + min(longest_s, 2 * period_s)
        if successors_s := [begin_s for begin_s in begins_s if last_s < begin_s <= due_s]:
            begins_s.remove(successors_s[0])
            steps_s[-1:] = 0
        if not len(late := np.flatnonzero(steps_s > longest_s)):
            continue
        missing = np.clip(np.round(steps_s[late] / period_s) - 1, 1, 1 + _MOST_TICKS // len(late))
        after_row = np.repeat(rows[late], missing.astype(int))
        starts = (np.cumsum(missing) - missing).astype(int)
        ticks = 1 + sum_before(np.ones(len(after_row)), starts)
        found.append(Silence(after_row, time_s[after_row] + period_s * ticks))
        how = "to the end" if late[-1] == len(rows) - 1 else f"in {counted(len(late), 'spell')}"
        remarks.append(f"{name} for {show_time(float((steps_s[late] - period_s).sum()))}, {how}")
    if remarks:
        ledger.note(
            "silent",
            f"Silent while the recording went on: {listed(remarks, 5)}. Each sample that is "
            "missing counts as a row without a state.",
        )
    return Silence(*map(np.concatenate, zip(*found, strict=True)))
