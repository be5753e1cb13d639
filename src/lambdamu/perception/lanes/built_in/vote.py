"""Which two lines, of all that the paint allows, are the edges of the camera's lane.

With x ahead and y to the right, parallel lines are the concentric circles

    y = offset + heading · x + bend · (x² + y²),

of which straight lines are the case bend = 0. For each heading and bend, the marks that run that
way vote for offsets, as in a Hough transform. A lane scores by the paint on its edges, less that
between them, and less a cost for each way in which it is unusual.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.perception.lanes.built_in.paint import Paint

_BIN_M, _FURTHEST_LINE_M = 0.125, 7.0
_OFFSETS_M = np.arange(-_FURTHEST_LINE_M + _BIN_M, _FURTHEST_LINE_M, _BIN_M)
# Shapes are so close that one of them keeps a line within two bins, on either side of the pivot.
_PIVOT_M, _SLOPE_STEP, _BEND_STEP_PER_M = 12.0, 0.016, 0.0014
_MOST_HEADING, _MOST_BEND_PER_M, _GENTLE_BEND_PER_M = 0.3, 0.034, 0.005
_SLOPE_WITHIN = 0.15
# What is usual for a car that keeps its lane, and the spread around it.
_LANE_WIDTH_M, _WIDTH_SPREAD_M, _WIDTHS_M = 3.5, 0.5, (2.4, 5.0)
_OFF_CENTRE_SPREAD_M, _HEADING_SPREAD, _BEND_SPREAD_PER_M = 0.5, 0.08, 0.008
# A few dashes show a line nearly as well as a kerb of any length does.
_AMPLE_PAINT_M, _LEAST_PAINT_M = 1.0, 0.5
_SCORE_OF_EDGES, _SCORE_OF_ALL_LINES, _SHARE_OF_INNER_LINES = 3.0, 1.5, 0.6
# Arrows and words lie in the middle of a lane, and double lines are this far apart.
_MIDDLE_M, _DOUBLE_LINE_M = 1.0, 0.375
_SHAPES_COMPARED = 60


class Lane(NamedTuple):
    """The offset of an edge is NaN if it has no paint. Neighbours are the road's other lines."""

    offsets_m: Floats
    neighbours_m: Floats
    heading: float
    bend_per_m: float
    score: float


def likeliest_lane(paint: Paint, only_gentle_bends: bool = False) -> Lane:
    """The lane with the highest score."""
    headings, bends = _shapes(_GENTLE_BEND_PER_M if only_gentle_bends else _MOST_BEND_PER_M)
    lengths_m = _votes_m(paint, headings, bends)
    shape_scores = (
        _SCORE_OF_ALL_LINES * np.log1p((lengths_m**2).sum(axis=1) / _AMPLE_PAINT_M**2)
        - unusualness(headings / _HEADING_SPREAD)
        - unusualness(bends / _BEND_SPREAD_PER_M)
    )
    left, right, lane_costs = _lanes()
    most_m = [lengths_m[:, side.min() : side.max() + 1].max(axis=1) for side in (left, right)]
    at_best = shape_scores + _edge_score(np.array(most_m)).sum(axis=0)
    shapes = np.argpartition(-at_best, _SHAPES_COMPARED)[:_SHAPES_COMPARED]
    edges = _edge_score(lengths_m[shapes])
    edges -= _SHARE_OF_INNER_LINES * _best_inside(edges)
    scores = edges[:, left] + edges[:, right] - lane_costs + shape_scores[shapes, None]
    rank, lane = np.unravel_index(scores.argmax(), scores.shape)
    shape, bins = shapes[rank], [left[lane], right[lane]]
    offsets_m = np.where(lengths_m[shape, bins] >= _LEAST_PAINT_M, _OFFSETS_M[bins], np.nan)
    neighbours_m = _neighbours_m(lengths_m[shape], _OFFSETS_M[bins])
    return Lane(offsets_m, neighbours_m, float(headings[shape]), float(bends[shape]), scores.max())


def unusualness(spreads: Floats) -> Floats:
    """Minus the log density of Student's t with 3 degrees of freedom: the unusual does happen."""
    return 2 * np.log1p(spreads**2 / 3)


def _edge_score(length_m: Floats) -> Floats:
    return _SCORE_OF_EDGES * np.log1p(length_m / _AMPLE_PAINT_M)


def _best_inside(edges: Floats) -> Floats:
    """For each offset, the best line between it and the middle of the lane."""
    inside, apart = np.zeros_like(edges), round(_DOUBLE_LINE_M / _BIN_M)
    to_the_left, to_the_right = (np.flatnonzero(s * _OFFSETS_M >= _MIDDLE_M) for s in (-1, 1))
    for outwards in (to_the_left[::-1], to_the_right):
        inside[:, outwards[apart:]] = np.maximum.accumulate(edges[:, outwards[:-apart]], axis=1)
    return inside


def _neighbours_m(lengths_m: Floats, edges_m: Floats) -> Floats:
    """The best line beyond each edge, if it is a clear one."""
    beyond = (edges_m[0] - _MIDDLE_M > _OFFSETS_M, edges_m[1] + _MIDDLE_M < _OFFSETS_M)
    best = np.array([(lengths_m * side).argmax() for side in beyond])
    return np.compress(lengths_m[best] > _AMPLE_PAINT_M, _OFFSETS_M[best])


def _votes_m(paint: Paint, headings: Floats, bends: Floats) -> Floats:
    """For each shape and offset, the length of paint within a bin of that line."""
    x, y, slope = paint.ahead_m, paint.right_m, paint.slope
    shapes = np.column_stack([np.ones_like(headings), headings, bends]).astype(np.float32)
    # The circle's equation, differentiated along the mark.
    astray = shapes @ np.array([slope, -np.ones_like(x), -2 * (x + y * slope)], np.float32)
    voting = np.flatnonzero(np.abs(astray) < _SLOPE_WITHIN)
    shape, mark = np.divmod(voting, max(len(x), 1))
    offset_m = (shapes @ np.array([y, -x, -(x**2 + y**2)], np.float32)).ravel()[voting]
    # The first and the last bin take what is out of range.
    bins = len(_OFFSETS_M) + 3
    slots = np.clip((offset_m + _FURTHEST_LINE_M) / _BIN_M + 1, 0, bins - 1).astype(np.intp)
    votes_m = np.bincount(slots + bins * shape, paint.length_m[mark], bins * len(shapes))
    by_shape: Floats = votes_m.reshape(-1, bins).astype(np.float32)
    return by_shape[:, 1:-2] + by_shape[:, 2:-1]


@cache
def _shapes(most_bend_per_m: float) -> tuple[Floats, Floats]:
    def steps(step: float, most: float) -> Floats:
        return step * np.arange(-(most // step), most // step + 1)

    most_slope = _MOST_HEADING + 2 * most_bend_per_m * _PIVOT_M
    slopes, bends = np.meshgrid(
        steps(_SLOPE_STEP, most_slope), steps(_BEND_STEP_PER_M, most_bend_per_m)
    )
    headings = slopes - 2 * bends * _PIVOT_M
    possible = np.abs(headings) < _MOST_HEADING
    return headings[possible], bends[possible]


@cache
def _lanes() -> tuple[Ints, Ints, Floats]:
    """Each pair of offsets that could be a lane around the camera, and its cost."""
    left_m, right_m = _OFFSETS_M[:, None], _OFFSETS_M
    width_m = right_m - left_m
    possible = (left_m < 0) & (right_m > 0) & (width_m > _WIDTHS_M[0]) & (width_m < _WIDTHS_M[1])
    costs = unusualness((width_m - _LANE_WIDTH_M) / _WIDTH_SPREAD_M)
    costs += unusualness((left_m + right_m) / 2 / _OFF_CENTRE_SPREAD_M)
    left, right = np.nonzero(possible)
    return left, right, costs[possible]
