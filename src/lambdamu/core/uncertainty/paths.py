"""Paths through the inside of a confidence region, along which a result may have a peak.

A path is straight in the logarithms of the parameters. A position on it is the distance from its
start, in the logarithm of the parameter that changes most. A peak is looked for at equal steps, and
then at the vertex of the parabola through the best three positions, until that gains nothing.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

LONGEST_STEP = 0.8
# Vertices are rounded to this, so that results with nearly the same peak share their solutions.
_FINEST_STEP = LONGEST_STEP / 128
_LEAST_LOG_GAIN, _MOST_VERTICES = 1e-5, 10


class Path:
    """Through `corners`, whose parameters are all above 0."""

    def __init__(self, corners: Sequence[Mapping[str, float]]) -> None:
        self._names = list(corners[0])
        self._logs = np.log([[corner[name] for name in self._names] for corner in corners])
        lengths = np.abs(np.diff(self._logs, axis=0)).max(axis=1)
        self._corners = np.append(0, np.cumsum(lengths))
        self.length = float(lengths.sum())
        steps = (
            np.linspace(first, last, math.ceil((last - first) / LONGEST_STEP) + 1)
            for first, last in pairwise(self._corners)
        )
        self.steps: list[float] = np.unique(np.concatenate([*steps])).tolist()

    def point(self, position: float) -> dict[str, float]:
        """The parameters there."""
        logs = (np.interp(position, self._corners, own) for own in self._logs.T)
        return {name: math.exp(log) for name, log in zip(self._names, logs, strict=True)}

    def peak(self, height: Callable[[float], float]) -> float:
        """The position at which `height`, a logarithm, is largest."""
        heights = {position: height(position) for position in self.steps}
        for _ in range(_MOST_VERTICES):
            vertex = _vertex(heights)
            if vertex is None or vertex in heights:
                break
            heights[vertex] = height(vertex)
        return max(heights, key=heights.__getitem__)


def _vertex(heights: Mapping[float, float]) -> float | None:
    """Of the parabola through the highest position and its neighbours, if it is higher still."""
    positions = sorted(heights)
    best = max(positions, key=heights.__getitem__)
    middle = min(max(positions.index(best), 1), len(positions) - 2)
    three = positions[middle - 1 : middle + 2]
    if len(positions) < 3 or not all(math.isfinite(heights[x]) for x in three):
        return None
    first, second, third = three
    slope = (heights[second] - heights[first]) / (second - first)
    curvature = ((heights[third] - heights[second]) / (third - second) - slope) / (third - first)
    if curvature >= 0:
        return None
    vertex = (first + second - slope / curvature) / 2
    if not first < vertex < third or -curvature * (vertex - best) ** 2 < _LEAST_LOG_GAIN:
        return None
    return min(max(round(vertex / _FINEST_STEP) * _FINEST_STEP, first), third)
