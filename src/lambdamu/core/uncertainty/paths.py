"""Search the inside of a confidence region for the peak of a result that is not monotone.

A path is straight in the logarithms of the parameters. A position on it is the distance from its
start, in the logarithm of the parameter that changes most. The result is first computed at equal
steps. The steps beside the best position are halved until the result is nearly level there. Then
the vertex of the parabola through the best three positions is tried, until that gains nothing.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

# The step along a path, and the most steps from one corner to the next.
USUAL_STEP, _MOST_STEPS = 0.8, 6
# Vertices are rounded to this, so that results with nearly the same peak share their solutions.
_FINEST_STEP = USUAL_STEP / 512
# In the result's logarithm: the gain that is worth another solution, and the drop beside the best
# position up to which the result counts as nearly level.
_LEAST_LOG_GAIN, _MOST_DROP_OF_A_PARABOLA = 2e-5, 0.02


class Path:
    """Straight segments through `corners`, whose parameters are all above 0."""

    def __init__(self, corners: Sequence[Mapping[str, float]]) -> None:
        self._names = list(corners[0])
        self._logs = np.log([[corner[name] for name in self._names] for corner in corners])
        lengths = np.abs(np.diff(self._logs, axis=0)).max(axis=1)
        self._corners = np.append(0, np.cumsum(lengths))
        self.length = float(lengths.sum())
        steps = (
            np.linspace(first, last, min(math.ceil((last - first) / USUAL_STEP), _MOST_STEPS) + 1)
            for first, last in pairwise(self._corners)
        )
        self.steps: list[float] = np.unique(np.concatenate([*steps])).tolist()

    def point(self, position: float) -> dict[str, float]:
        """The parameters at `position`."""
        logs = (np.interp(position, self._corners, at_corners) for at_corners in self._logs.T)
        return {name: math.exp(log) for name, log in zip(self._names, logs, strict=True)}

    def peak(self, height: Callable[[float], float], to_beat: float) -> float:
        """The position where `height`, a logarithm, is largest, if that may exceed `to_beat`."""
        heights = {position: height(position) for position in self.steps}
        while (position := _next_to_try(heights, to_beat)) is not None:
            heights[position] = height(position)
        return max(heights, key=heights.__getitem__)


def _next_to_try(heights: Mapping[float, float], to_beat: float) -> float | None:
    """The position to compute next; None once no further one could gain anything."""
    positions = sorted(heights)
    best = max(positions, key=heights.__getitem__)
    if len(positions) < 2 or not math.isfinite(heights[best]):
        return None
    place = positions.index(best)
    if _ceiling(heights, positions, place) < max(to_beat, heights[best]) + _LEAST_LOG_GAIN:
        return None
    beside = [positions[k] for k in (place - 1, place + 1) if 0 <= k < len(positions)]
    drop = heights[best] - min(heights[x] for x in beside)
    furthest = max(beside, key=lambda x: abs(x - best))
    if abs(furthest - best) <= 2 * _FINEST_STEP:
        return None
    if len(beside) == 1:
        # Just inside an end, it shows whether the result still rises there.
        return best + math.copysign(_FINEST_STEP, furthest - best)
    if drop > _MOST_DROP_OF_A_PARABOLA:
        return (best + furthest) / 2
    vertex = _vertex(heights, beside[0], best, beside[1])
    return None if vertex in heights else vertex


def _ceiling(heights: Mapping[float, float], positions: Sequence[float], best: int) -> float:
    """An upper bound of a concave peak beside position `best`, from the lines that lead to it."""

    def continued(origin: int, through: int, to: int) -> float:
        """The height at `to` of the line from `origin` `through` a position, if that rises."""
        if not 0 <= origin < len(positions):
            return math.inf
        first, second, third = (positions[k] for k in (origin, through, to))
        rise = heights[second] - heights[first]
        if not math.isfinite(rise):
            return math.inf
        return heights[second] + max(rise, 0) * (third - second) / (second - first)

    def between(neighbour: int) -> float:
        side = neighbour - best
        from_best = continued(best - side, best, neighbour)
        return min(from_best, continued(neighbour + side, neighbour, best))

    return max(between(k) for k in (best - 1, best + 1) if 0 <= k < len(positions))


def _vertex(heights: Mapping[float, float], first: float, best: float, last: float) -> float:
    """The vertex of the parabola through three positions; `best` itself if that gains nothing."""
    slope = (heights[best] - heights[first]) / (best - first)
    curvature = ((heights[last] - heights[best]) / (last - best) - slope) / (last - first)
    if curvature >= 0:
        return best
    vertex = (first + best - slope / curvature) / 2
    if -curvature * (vertex - best) ** 2 < _LEAST_LOG_GAIN:
        return best
    return min(max(round(vertex / _FINEST_STEP) * _FINEST_STEP, first), last)
