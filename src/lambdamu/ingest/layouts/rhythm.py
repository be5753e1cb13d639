"""What the times of a log's rows say about how they came to be written."""

import numpy as np

from lambdamu.core.arrays import Floats, Ints

# The quartiles of the steps between random arrivals differ by a factor of 4.8.
_STEADY_QUARTILE_RATIO = 2.0
_FEWEST_HEARTBEATS, _BEAT_QUARTILE_RATIO, _MOST_MISSED_BEATS_SHARE = 10, 1.2, 0.15
# An end is at the next start if they differ by this share of the two rows' lengths at most.
_TOUCHING_SHARE = 0.02


def is_steady(steps_s: Floats, quartile_ratio: float = _STEADY_QUARTILE_RATIO) -> bool:
    """Whether rows come by a timetable, be it a loose one."""
    if len(steps_s) == 0:
        return False
    short_s, long_s = np.quantile(steps_s, [0.25, 0.75])
    return bool(0 < long_s <= quartile_ratio * short_s)


def heartbeat_s(repeats_s: Floats, steps_s: Floats) -> float:
    """The step at which a state is written again, of all its steps; infinite if it is not."""
    if len(repeats_s) < max(_FEWEST_HEARTBEATS, len(steps_s) / 4):
        return np.inf
    # The steps from a change to the next beat are short, so only the longer half counts.
    longer_s = np.sort(repeats_s)[len(repeats_s) // 2 :]
    beat_s = float(np.median(longer_s))
    is_kept = np.mean(steps_s > 2 * beat_s) < _MOST_MISSED_BEATS_SHARE
    return beat_s if is_kept and is_steady(longer_s, _BEAT_QUARTILE_RATIO) else np.inf


def last_digit_s(times_s: Floats) -> float:
    """What the last digit of `times_s` counts, from a minute down to a millisecond; else 0."""
    ticks_s = (60, 6, 1, 0.1, 0.01, 0.001)
    is_whole = (np.abs(times_s / tick - np.round(times_s / tick)) * tick < 1e-6 for tick in ticks_s)
    return next((tick for tick, whole in zip(ticks_s, is_whole, strict=True) if whole.all()), 0.0)


def touching_share(unit: Ints, start_s: Floats, end_s: Floats) -> float:
    """The share of rows that begin just as the one before ends, as the stays of one history do."""
    order = np.lexsort((end_s, start_s, unit))
    unit, start_s, end_s = unit[order], start_s[order], end_s[order]
    lengths_s = np.where(np.isfinite(end_s), end_s - start_s, 0)
    touch = np.abs(start_s[1:] - end_s[:-1]) <= _TOUCHING_SHARE * (lengths_s[1:] + lengths_s[:-1])
    touch = touch[unit[1:] == unit[:-1]]
    return float(touch.mean()) if len(touch) else 0.0
