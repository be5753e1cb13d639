"""Patterns in the times of rows: a steady step, a heartbeat, rounding, intervals that touch."""

import numpy as np

from lambdamu.core.arrays import Floats, Ints

# For comparison, the quartiles of the steps between random arrivals differ by a factor of 4.8.
_STEADY_QUARTILE_RATIO = 2.0
_FEWEST_HEARTBEATS = 10
_BEAT_QUARTILE_RATIO = 1.2
_MOST_MISSED_BEATS_SHARE = 0.15
# An end touches the next start if they differ by at most this share of the two rows' lengths.
_TOUCHING_TOLERANCE = 0.02
# The rounding error of a double that holds a time since 1970.
FLOAT_ERROR_S = 1e-6


def is_steady(steps_s: Floats, quartile_ratio: float = _STEADY_QUARTILE_RATIO) -> bool:
    """Whether rows keep a timetable: the quartiles of their steps differ by at most this ratio."""
    if len(steps_s) == 0:
        return False
    short_s, long_s = quantiles(steps_s, (0.25, 0.75))
    return bool(0 < long_s <= quartile_ratio * short_s)


def quantiles(values: Floats, levels: tuple[float, ...]) -> Floats:
    """What `np.quantile` gives, without its overhead, which counts in thousands of small logs."""
    positions = np.multiply(levels, len(values) - 1)
    return np.asarray(np.interp(positions, np.arange(len(values)), np.sort(values)))


def heartbeat_s(repeats_s: Floats, steps_s: Floats) -> float:
    """The period at which a log writes an unchanged state again; infinite if it has none.

    `steps_s` are all steps from rows in that state, and `repeats_s` those that end in it again.
    """
    if len(repeats_s) < max(_FEWEST_HEARTBEATS, len(steps_s) / 4):
        return np.inf
    # The steps from a change to the next beat are short, so only the longer half counts.
    longer_s = np.sort(repeats_s)[len(repeats_s) // 2 :]
    beat_s = float(np.median(longer_s))
    is_rarely_missed = np.mean(steps_s > 2 * beat_s) < _MOST_MISSED_BEATS_SHARE
    return beat_s if is_rarely_missed and is_steady(longer_s, _BEAT_QUARTILE_RATIO) else np.inf


def resolution_s(times_s: Floats) -> float:
    """The tick to which all `times_s` are rounded, from a minute down to a millisecond; else 0."""
    for tick_s in (60, 6, 1, 0.1, 0.01, 0.001):
        ticks = times_s / tick_s
        if (np.abs(ticks - np.round(ticks)) * tick_s < FLOAT_ERROR_S).all():
            return tick_s
    return 0.0


def touching_share(unit: Ints, start_s: Floats, end_s: Floats) -> float:
    """The share of rows that begin just as their unit's last one ends, as sojourns do."""
    order = np.lexsort((end_s, start_s, unit))
    unit, start_s, end_s = unit[order], start_s[order], end_s[order]
    lengths_s = np.where(np.isfinite(end_s), end_s - start_s, 0)
    tolerance_s = _TOUCHING_TOLERANCE * (lengths_s[1:] + lengths_s[:-1])
    touches = (np.abs(start_s[1:] - end_s[:-1]) <= tolerance_s)[unit[1:] == unit[:-1]]
    return float(touches.mean()) if len(touches) else 0.0
