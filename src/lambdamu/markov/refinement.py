"""Limits for a result from ever finer `ageing` phases, whose error goes with 1/resolution.

With the logarithms x of the result at the last three resolutions, each twice the one before, and
their changes d₁ and d₂, Richardson's extrapolation gives

    value = x + d₂ + (2d₂ − d₁)/3,     margin = |d₂|/2 + 2·|2d₂ − d₁|.

The second term is twice the difference between the last two extrapolations of first order, and
grows as soon as the changes do not halve. Until they have about halved twice in a row, the result
may yet turn back, and the margin also has 1.5·max(|d₁|, |d₂|). Unless they shrink, or are small and
erratic, there are no limits; but a result that falls ever faster, as one does that is 0 in truth,
is bounded by its value at the last resolution but one. This rests on the resolutions tried, and is
no proof.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval
from lambdamu.markov.extrapolation import richardson

RESOLUTIONS = (1, 2, 4, 8, 16, 32, 64, 128)
# The first resolutions are too coarse to vouch for anything by themselves.
_FEWEST_RESOLUTIONS = 4
LEAST_RESOLUTION = RESOLUTIONS[_FEWEST_RESOLUTIONS - 1]
_SLOWEST_SHRINKING, _ONLY_ROUNDING, _LEAST_MARGIN = 0.8, 1e-6, 3e-3
_HALVING, _UNSETTLED_MARGIN = (0.4, 0.6), 1.5
_SMALL_CHANGE, _ERRATIC_MARGIN = 0.15, 2
# As shares of the time.
A_LITTLE_LONGER, _BLUR = 0.02, 0.7
_LEAP_MARGIN = 1.5


def limits_from(values: Sequence[float], *nudged: Sequence[float]) -> Interval:
    """From a result at the first of the RESOLUTIONS. Without limits, they are 0 and infinity.

    Each of `nudged` has it at the last two, with one time at which it may leap A_LITTLE_LONGER.
    """
    finest = values[-1] if values else math.nan
    unbounded = Interval(finest, 0.0, math.inf)
    if len(values) < _FEWEST_RESOLUTIONS:
        return unbounded
    last = values[-_FEWEST_RESOLUTIONS:]
    if not all(0 < value < math.inf for value in last):
        # What no path of the finest phases reaches, the true times do not reach either.
        return Interval(finest, finest, finest) if len(set(last)) == 1 else unbounded
    logs = np.log(last)
    _, earlier, later = changes = np.diff(logs)
    leap = max((_hidden_leap(values, own) for own in nudged), default=0)
    if max(*np.abs(changes), leap) < _ONLY_ROUNDING:
        # Such a result depends on the means alone, which the phases keep.
        return Interval(finest, finest, finest)
    best = float(richardson(logs[1:], 1, 2).item())
    margin = max(abs(later) / 2 + 2 * abs(2 * later - earlier), _LEAST_MARGIN) + leap
    if not all(_HALVING[0] < b / a < _HALVING[1] if a else False for a, b in pairwise(changes)):
        margin += _UNSETTLED_MARGIN * max(abs(earlier), abs(later))
    if abs(later) > _SLOWEST_SHRINKING * abs(earlier):
        # Small changes may grow as two errors cancel, but not all the way.
        keeps_growing = (np.diff(changes * np.sign(later)) > 0).all() and changes[0] * later > 0
        if keeps_growing or np.abs(changes).max() > _SMALL_CHANGE:
            return _of_a_runaway(changes, last)
        margin += _ERRATIC_MARGIN * np.abs(changes).max()
    with np.errstate(over="ignore"):
        return Interval(*np.exp([best, best - margin, best + margin]).tolist())


def widened(found: Interval, factor: float) -> Interval:
    """With both limits further out by `factor`."""
    high = found.high * factor if factor < math.inf else factor
    return Interval(found.value, found.low / factor if factor < math.inf else 0.0, high)


def _hidden_leap(values: Sequence[float], nudged: Sequence[float]) -> float:
    """In the logarithm. The middle of a leap looks settled, but its slope grows with √resolution.

    A leap J that is blurred by σ has the slope J/(σ√2π), with σ about 0.7/√resolution of the time.
    """
    with np.errstate(all="ignore"):
        coarse, fine = np.log(np.divide(nudged, values[-2:])) / A_LITTLE_LONGER
    blur = _BLUR / math.sqrt(RESOLUTIONS[len(values) - 1])
    leap = abs(fine - coarse) / (1 - math.sqrt(1 / 2)) * blur * math.sqrt(math.tau)
    # The truth is half the leap away, or all of the value if the leap is from 0.
    return -math.log1p(-leap / 2 * _LEAP_MARGIN) if leap / 2 * _LEAP_MARGIN < 1 else math.inf


def _of_a_runaway(changes: Floats, values: Sequence[float]) -> Interval:
    """Blurring makes rare outcomes likelier, and so these fall, and the times to them grow."""
    *_, last_but_one, finest = values
    if max(changes) < -math.log(2):
        return Interval(finest, 0.0, last_but_one)
    if min(changes) > math.log(2):
        return Interval(finest, last_but_one, math.inf)
    return Interval(finest, 0.0, math.inf)
