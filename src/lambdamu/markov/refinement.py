"""Error bounds for a result that is computed with ever finer ageing phases (see `chains.phases`).

The error of such a result is assumed to be in proportion to 1/resolution, and each resolution is
twice the one before. Let x be the logarithm of the result at the finest resolution, and let d₁ and
d₂ be the last two changes of that logarithm. Richardson extrapolation gives

    log value = x + d₂ + (2d₂ − d₁)/3,     margin = |d₂|/2 + 2·|2d₂ − d₁|,

and the bounds are value · exp(±margin). The margin's second term is twice the difference between
the last two first-order extrapolations, and grows as soon as the changes do not halve. Further:

- Until the changes have about halved twice in a row, the result may yet turn back, so the margin
  gains 1.5·max(|d₁|, |d₂|).
- If the changes do not shrink, but are small and erratic, the margin gains twice the largest one.
- If they do not shrink otherwise, there are no bounds. But a result that falls ever faster, as one
  does whose true value is 0, is bounded by its value at the last resolution but one.
- Where the true result may jump, the margin gains an estimate of the jump that the phases hide.

These bounds rest on the resolutions that were tried, and are not a proof.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval
from lambdamu.markov.extrapolation import richardson

RESOLUTIONS = (1, 2, 4, 8, 16, 32, 64, 128)
# The first resolutions are too coarse to bound anything by themselves.
_FEWEST_RESOLUTIONS = 4
LEAST_RESOLUTION = RESOLUTIONS[_FEWEST_RESOLUTIONS - 1]
# To probe for a jump in a result, one time is made longer by this share of itself.
NUDGE = 0.02

# Changes and margins are those of the logarithm of the result, and so relative.
_ONLY_ROUNDING, _SMALL_CHANGE = 1e-6, 0.15
_LEAST_MARGIN = 3e-3
# The ratios of successive changes that count as halving, and the largest that counts as shrinking.
_HALVING, _SLOWEST_SHRINKING = (0.4, 0.6), 0.8
# The safety factors for changes that have not halved, for erratic changes, and for a hidden jump.
_UNSETTLED_FACTOR, _ERRATIC_FACTOR, _JUMP_FACTOR = 1.5, 2, 1.5
# Phases blur a time by a standard deviation of about this share of it, over √resolution.
_BLUR = 0.7


def extrapolated_bounds(values: Sequence[float], *nudged: Sequence[float]) -> Interval:
    """Extrapolate a result, and bound its error. If it has no bounds, they are 0 and infinity.

    Parameters
    ----------
    values
        The result at the first few of the RESOLUTIONS.
    *nudged
        For each time at which the result may jump: the result at the last two of those
        resolutions, with that time made longer by NUDGE.
    """
    finest = values[-1] if values else math.nan
    unbounded, exact = Interval(finest, 0.0, math.inf), Interval(finest, finest, finest)
    if len(values) < _FEWEST_RESOLUTIONS:
        return unbounded
    last = values[-_FEWEST_RESOLUTIONS:]
    if not all(0 < value < math.inf for value in last):
        # What no path of the finest phases reaches, the true times do not reach either.
        return exact if len(set(last)) == 1 else unbounded
    logs = np.log(last)
    changes = np.diff(logs)
    _, d1, d2 = changes
    jump = max((_hidden_jump(values, nudged_values) for nudged_values in nudged), default=0)
    if max(*np.abs(changes), jump) < _ONLY_ROUNDING:
        # Such a result depends only on the means of the times, which the phases keep.
        return exact
    log_value = float(richardson(logs[1:], 1, 2).item())
    margin = max(abs(d2) / 2 + 2 * abs(2 * d2 - d1), _LEAST_MARGIN) + jump
    if not all(a != 0 and _HALVING[0] < b / a < _HALVING[1] for a, b in pairwise(changes)):
        margin += _UNSETTLED_FACTOR * max(abs(d1), abs(d2))
    if abs(d2) > _SLOWEST_SHRINKING * abs(d1):
        # Small changes may grow once, where two errors cancel, but not at every step.
        keeps_growing = (np.diff(changes * np.sign(d2)) > 0).all() and changes[0] * d2 > 0
        if keeps_growing or np.abs(changes).max() > _SMALL_CHANGE:
            return _diverging_bounds(changes, last)
        margin += _ERRATIC_FACTOR * np.abs(changes).max()
    with np.errstate(over="ignore"):
        return Interval(*np.exp([log_value, log_value - margin, log_value + margin]).tolist())


def widened(bounds: Interval, factor: float) -> Interval:
    """Move both bounds further out by `factor`. Infinity opens them."""
    if factor < math.inf:
        return Interval(bounds.value, bounds.low / factor, bounds.high * factor)
    return Interval(bounds.value, 0.0, math.inf)


def _hidden_jump(values: Sequence[float], nudged: Sequence[float]) -> float:
    """The margin, in the logarithm, for a jump of the true result that the phases blur.

    In the middle of a jump the result looks converged, but its slope grows with √resolution. A jump
    J that is blurred by σ has the slope J/(σ·√(2π)). So the growth of the slope between the last
    two resolutions gives J.
    """
    with np.errstate(all="ignore"):
        coarse_slope, fine_slope = np.log(np.divide(nudged, values[-2:])) / NUDGE
    blur = _BLUR / math.sqrt(RESOLUTIONS[len(values) - 1])
    jump = abs(fine_slope - coarse_slope) / (1 - math.sqrt(1 / 2)) * blur * math.sqrt(math.tau)
    # The true value is half the jump away, which is all of the value if the jump is from 0.
    error = jump / 2 * _JUMP_FACTOR
    return -math.log1p(-error) if error < 1 else math.inf


def _diverging_bounds(changes: Floats, values: Sequence[float]) -> Interval:
    """Bound on one side a result that more than halves, or more than doubles, at every step.

    Blurring makes rare outcomes likelier. With finer phases their probabilities therefore fall, and
    the times to them grow.
    """
    *_, last_but_one, finest = values
    if max(changes) < -math.log(2):
        return Interval(finest, 0.0, last_but_one)
    if min(changes) > math.log(2):
        return Interval(finest, last_but_one, math.inf)
    return Interval(finest, 0.0, math.inf)
