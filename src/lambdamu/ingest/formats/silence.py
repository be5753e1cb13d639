"""Silence: the ticks at which a source owed a sample and sent none, while recording went on.

A source is a ROS topic or diagnostic status, an MDF channel, or a Prometheus series. A node that
has died reports no error. So each missing sample becomes a row without a state, which is unobserved
time and counts as failed in a verdict's worst case.

A source's `Beat` gives its period T and the longest step L that is not a silence. A step of
length d > L lacks round(d / T) - 1 samples, and at least one. They are placed T, 2T, ... after the
sample that begins the step.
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
    """The missing samples: the row of its source that each one follows, and its time."""

    after_row: Ints = np.zeros(0, np.intp)
    time_s: Floats = np.zeros(0)


class Beat(NamedTuple):
    """A source's usual step from sample to sample, and the longest that is not a silence."""

    period_s: float
    longest_step_s: float


def find_silence(
    time_s: Floats,
    source: Ints,
    source_names: Sequence[str],
    end_s: float,
    beat_of: Callable[[Floats], Beat],
    ledger: Ledger,
) -> Silence:
    """The samples that each source missed up to `end_s`. Any silence is noted in the `ledger`.

    Row i is a sample of `source_names[source[i]]`. `beat_of` finds a beat from positive steps.
    """
    timed_rows = [rows[~np.isnan(time_s[rows])] for rows in rows_by(source, len(source_names))]
    first_samples_s = [time_s[rows[0]] for rows in timed_rows if len(rows)]

    @cache
    def steps_of_all_sources_s() -> Floats:
        return np.concatenate([[], *(np.diff(time_s[rows]) for rows in timed_rows)])

    silences, remarks = [Silence()], []
    for name, rows in zip(source_names, timed_rows, strict=True):
        steps_s = np.diff(time_s[rows], append=end_s)
        # A source that fell silent at once has shown no period, and takes that of the others.
        known_steps_s = steps_s[:-1] if len(rows) > 2 else steps_of_all_sources_s()
        if not (known_steps_s > 0).any():
            continue
        period_s, longest_step_s = beat_of(known_steps_s[known_steps_s > 0])
        # The last step leads to the first tick after the end of the recording.
        steps_s[-1:] = period_s * np.floor(steps_s[-1:] / period_s + 1.001)
        # A source whose label changes goes on under another name. So it has not fallen silent if
        # another one begins when its next sample is due.
        last_sample_s = time_s[rows[-1]] if len(rows) else 0.0
        due_s = last_sample_s + min(longest_step_s, 2 * period_s)
        if successors_s := [t_s for t_s in first_samples_s if last_sample_s < t_s <= due_s]:
            first_samples_s.remove(successors_s[0])
            steps_s[-1:] = 0
        late = np.flatnonzero(steps_s > longest_step_s)
        if len(late):
            silences.append(_missing_samples(time_s, rows[late], steps_s[late], period_s))
            silent_s = float((steps_s[late] - period_s).sum())
            is_to_the_end = late[-1] == len(rows) - 1
            when = "to the end" if is_to_the_end else f"in {counted(len(late), 'spell')}"
            remarks.append(f"{name} for {show_time(silent_s)}, {when}")
    if remarks:
        ledger.note(
            "silent",
            f"Silent while the recording went on: {listed(remarks, 5)}. Each sample that is "
            "missing counts as a row without a state.",
        )
    return Silence(*map(np.concatenate, zip(*silences, strict=True)))


def steady_beat(
    steps_s: Floats, max_gap_s: float | None, periods: int = GAP_FACTOR, is_promised: bool = False
) -> Beat:
    """The beat of a source that is silent after `max_gap_s`, or else after so many `periods`.

    A source is steady if it has at least `GAP_FACTOR` steps, whose upper quartile is less than
    twice the lower one. Its period is then the median step, and otherwise the upper quartile. An
    unsteady source may write only at changes, and so is never silent unless a beat `is_promised`.
    """
    lower_s, median_s, upper_s = np.quantile(steps_s, [0.25, 0.5, 0.75])
    if len(steps_s) >= GAP_FACTOR and upper_s < 2 * lower_s:
        return Beat(median_s, max_gap_s or periods * median_s)
    return Beat(upper_s, (max_gap_s or periods * upper_s) if is_promised else np.inf)


def _missing_samples(time_s: Floats, rows: Ints, steps_s: Floats, period_s: float) -> Silence:
    """The ticks within the overlong `steps_s` that begin at `rows`."""
    most_per_step = 1 + _MOST_TICKS // len(rows)
    missing = np.clip(np.round(steps_s / period_s) - 1, 1, most_per_step).astype(int)
    after_row = np.repeat(rows, missing)
    # 1, 2, 3, ... within each step.
    ticks = 1 + sum_before(np.ones(len(after_row)), np.cumsum(missing) - missing)
    return Silence(after_row, time_s[after_row] + period_s * ticks)
