"""The built-in lane detector, a classical baseline with no memory of earlier frames.

It finds marks of paint on the ground (see `paint`), lets them vote for the lane that explains them
best, and refines that lane's edges by least squares.

With x ahead and y to the right, the parallel lines of a road are the concentric circles

    y = offset + heading · x + bend · (x² + y²),

of which straight lines are the case bend = 0. A heading with a bend is called a shape. For each
shape, the marks that run that way vote for offsets, as in a Hough transform. A lane scores by the
paint on its edges, less the paint between them, and less a cost for each way in which it is
unusual.

Bayesian least squares on the marks near the winning lines then adds what real roads do. Line i is

    y = offset_i · (1 + taper · x) + heading · x + bend · (x² + y²) + Σ change_k · max(x - x_k, 0)²,

where `taper` takes up what is left of a tilt, and each `change_k` lets a curve begin or end at the
knot x_k. The priors are normal: around the vote's result, and around 0 for taper and changes.

The road may be tilted against the camera, by a hill, by braking or by a wrong pitch. Lines that are
parallel only under another tilt give that away, and the image is then read a second time.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.paint import Paint, downsampled, find_paint

# Stored runs name this detector "built-in@" and this constant. Campaigns resume, and runs pool,
# only where it is the same. So it must change whenever the detector's output does, and at no other
# time; tests/perception/lanes/test_built_in.py pins that output. The value is the one in the
# stores of earlier releases, which computed it from the source files.
DECLARED_HASH = "1e216860"

# Lines are found to the larger of this distance, and this multiple of the distance that is judged.
_LEAST_REACH_M, _REACH_PER_JUDGED_M = 30.0, 1.25
# A returned line begins this far ahead, and has this many points.
_LINE_START_M, _POINTS_PER_LINE = 1.0, 40
# The tilts that are tried, and the scale of their prior distribution.
_TILTS_DEGREES, _TILT_SCALE_DEGREES = np.arange(-6.0, 7.0), 2.0

# The vote: the offsets that can be voted for.
_BIN_M, _FURTHEST_LINE_M = 0.125, 7.0
_OFFSETS_M = np.arange(-_FURTHEST_LINE_M + _BIN_M, _FURTHEST_LINE_M, _BIN_M)
# Shapes are spaced evenly in their bend and in their slope at the pivot. The steps are so small
# that one shape keeps any line within two bins, on either side of the pivot.
_PIVOT_M, _SLOPE_STEP, _BEND_STEP_PER_M = 12.0, 0.016, 0.0014
_MOST_HEADING, _MOST_BEND_PER_M, _GENTLE_BEND_PER_M = 0.3, 0.034, 0.005
# A mark votes for a shape if their slopes differ by less than this.
_VOTING_SLOPE_TOLERANCE = 0.15
# What is usual for a car that keeps its lane, and the scales of the deviations from that.
_USUAL_WIDTH_M, _WIDTH_SCALE_M = 3.5, 0.5
_OFF_CENTRE_SCALE_M, _HEADING_SCALE, _BEND_SCALE_PER_M = 0.5, 0.08, 0.008
_NARROWEST_LANE_M, _WIDEST_LANE_M = 2.4, 5.0
# Beyond an ample length, a line's score grows only with the logarithm of its paint, as a few dashes
# show a line nearly as well as a kerb of any length does. Below the least, an edge is not found.
_AMPLE_PAINT_M, _LEAST_PAINT_M = 1.0, 0.5
_WEIGHT_OF_EDGES, _WEIGHT_OF_ALL_LINES, _PENALTY_OF_INNER_LINES = 3.0, 1.5, 0.6
# Arrows and words lie within this distance of a lane's middle, and do not count as lines.
_MIDDLE_M = 1.0
# The two parts of a double line are this far apart.
_DOUBLE_LINE_M = 0.375
# All pairs of edges are compared only for this many of the most promising shapes.
_SHAPES_COMPARED = 60

# Least squares: the standard deviations of the coefficients' priors.
_OFFSET_SD_M, _HEADING_SD, _BEND_SD_PER_M = 0.2, 0.04, 0.003
_TAPER_SD_PER_M, _CHANGE_SD_PER_M = 0.008, 0.003
_KNOT_SPACING_M = 5.0
# The scatter of one metre of paint about its line. Neighbouring lines need not be quite parallel.
_EDGE_SCATTER_M, _NEIGHBOUR_SCATTER_M = 0.04, 0.1
# A mark belongs to a line if it lies within a gate of so many standard errors of the line, kept
# between these two distances, and if their slopes differ by less than the tolerance.
_GATE_STANDARD_ERRORS, _GATE_RANGE_M, _FIT_SLOPE_TOLERANCE = 4.0, (0.3, 1.0), 0.35
_REWEIGHTING_ROUNDS = 8
# The step of the finite difference that gives a line's slope.
_DIFFERENCE_STEP_M = 0.01


class Lane(NamedTuple):
    """The winner of the vote.

    `offsets_m` are those of the left and right edge, NaN for an edge without paint.
    `neighbours_m` are the offsets of the road's other lines.
    """

    offsets_m: Floats
    neighbours_m: Floats
    heading: float
    bend_per_m: float
    score: float


def find_lane(image: Any, camera: Camera, far_m: float) -> Lines:
    """The left and right edge of the camera's lane in an RGB image, to somewhat beyond `far_m`."""
    reach_m = max(_LEAST_REACH_M, _REACH_PER_JUDGED_M * far_m)
    height, width = image.shape[:2]
    image = downsampled(image, camera.resized(width, height), reach_m)
    camera = camera.resized(image.shape[1], image.shape[0])
    paint = find_paint(image, camera, reach_m)
    lane = _vote_for_lane(paint)
    tilt_degrees, tilted_score = _likeliest_tilt(paint, camera, reach_m)
    if tilt_degrees and tilted_score > lane.score:
        camera = _tilted(camera, tilt_degrees)
        paint = find_paint(image, camera, reach_m)
        lane = _vote_for_lane(paint)
    ahead_m = np.geomspace(_LINE_START_M, reach_m, _POINTS_PER_LINE)
    lines: Lines = []
    for right_m in _fit_edges(paint, lane, ahead_m):
        exists = np.isfinite(right_m)
        pixels = camera.resized(width, height).ground_to_pixels(ahead_m[exists], right_m[exists])
        lines.append(np.column_stack(pixels) if exists.any() else None)
    return lines


def _tilted(camera: Camera, degrees: float) -> Camera:
    return camera.model_copy(update={"pitch": camera.pitch + degrees})


def _likeliest_tilt(paint: Paint, camera: Camera, reach_m: float) -> tuple[float, float]:
    """The tilt in degrees under which the marks give the best lane, and the score of that lane.

    The marks are moved to where they would lie under each tilt. They keep their weights, so that
    the scores of different tilts can be compared.
    """
    # A second point, a small step along each mark, gives the mark's slope after the move.
    step_m = _DIFFERENCE_STEP_M
    pixels = camera.ground_to_pixels(paint.ahead_m, paint.right_m)
    onward = camera.ground_to_pixels(paint.ahead_m + step_m, paint.right_m + step_m * paint.slope)
    scores = -_prior_cost(_TILTS_DEGREES / _TILT_SCALE_DEGREES)
    for index, tilt_degrees in enumerate(_TILTS_DEGREES):
        tilted = _tilted(camera, tilt_degrees)
        x, y = tilted.pixels_to_ground(*pixels)
        next_x, next_y = tilted.pixels_to_ground(*onward)
        marks = np.array([x, y, (next_y - y) / (next_x - x), paint.weight_m])
        within_reach = Paint(*marks[:, x < reach_m])
        scores[index] += _vote_for_lane(within_reach, only_gentle_bends=True).score
    return float(_TILTS_DEGREES[scores.argmax()]), float(scores.max())


def _vote_for_lane(paint: Paint, only_gentle_bends: bool = False) -> Lane:
    """The shape and the pair of offsets with the highest score."""
    headings, bends = _shapes(_GENTLE_BEND_PER_M if only_gentle_bends else _MOST_BEND_PER_M)
    votes_m = _count_votes_m(paint, headings, bends)
    # The sum of squares is largest for the shape that gathers the paint into a few sharp lines.
    shape_scores = (
        _WEIGHT_OF_ALL_LINES * np.log1p((votes_m**2).sum(axis=1) / _AMPLE_PAINT_M**2)
        - _prior_cost(headings / _HEADING_SCALE)
        - _prior_cost(bends / _BEND_SCALE_PER_M)
    )

    # No lane of a shape can score more than the strongest line on each side gives.
    left, right, pair_costs = _edge_pairs()
    strongest_m = [votes_m[:, side.min() : side.max() + 1].max(axis=1) for side in (left, right)]
    upper_bounds = shape_scores + _edge_score(np.array(strongest_m)).sum(axis=0)
    promising = np.argpartition(-upper_bounds, _SHAPES_COMPARED)[:_SHAPES_COMPARED]

    edge_scores = _edge_score(votes_m[promising])
    edge_scores -= _PENALTY_OF_INNER_LINES * _best_inner_line(edge_scores)
    pair_scores = edge_scores[:, left] + edge_scores[:, right] - pair_costs
    scores = pair_scores + shape_scores[promising, None]
    best_row, best_pair = np.unravel_index(scores.argmax(), scores.shape)
    shape = promising[best_row]
    bins = [left[best_pair], right[best_pair]]
    offsets_m = np.where(votes_m[shape, bins] >= _LEAST_PAINT_M, _OFFSETS_M[bins], np.nan)
    neighbours_m = _neighbour_offsets_m(votes_m[shape], _OFFSETS_M[bins])
    return Lane(offsets_m, neighbours_m, float(headings[shape]), float(bends[shape]), scores.max())


def _fit_edges(paint: Paint, lane: Lane, ahead_m: Floats) -> list[Floats]:
    """How far to the right the left and the right edge lie, at the distances `ahead_m`.

    The fit is iteratively reweighted, so that marks far from a line lose their weight in it. An
    edge is NaN if it has no paint, and at distances that its circle does not reach.
    """
    edges_m = [np.full(len(ahead_m), np.nan), np.full(len(ahead_m), np.nan)]
    painted_sides = np.flatnonzero(np.isfinite(lane.offsets_m))
    if not len(painted_sides):
        return edges_m
    offsets_m = np.array([*lane.offsets_m[painted_sides], *lane.neighbours_m])
    lines = range(len(offsets_m))
    knots_m = np.arange(_KNOT_SPACING_M, ahead_m[-1], _KNOT_SPACING_M)

    def regressors(line: int, x: Floats, y: Floats) -> Floats:
        """The factors of the bend, the heading, the taper, each offset and each change."""
        is_this_line = np.tile(np.arange(len(offsets_m)) == line, (len(x), 1))
        past_knot_m = np.maximum(x[:, None] - knots_m, 0)
        return np.column_stack([x**2 + y**2, x, offsets_m[line] * x, is_this_line, past_knot_m**2])

    priors = [
        (lane.bend_per_m, _BEND_SD_PER_M),
        (lane.heading, _HEADING_SD),
        (0, _TAPER_SD_PER_M),
        *((offset_m, _OFFSET_SD_M) for offset_m in offsets_m),
        *((0, _CHANGE_SD_PER_M) for _ in knots_m),
    ]
    prior_mean, prior_sd = np.array(priors).T

    # Each mark has one row for each line that it might belong to.
    x, y, slope, weight_m = paint
    step_m = _DIFFERENCE_STEP_M
    design = np.vstack([regressors(line, x, y) for line in lines])
    onward = np.vstack([regressors(line, x + step_m, y + step_m * slope) for line in lines])
    scatters_m = np.full(len(lines), _NEIGHBOUR_SCATTER_M)
    scatters_m[: len(painted_sides)] = _EDGE_SCATTER_M
    precision = np.concatenate([weight_m / scatter_m**2 for scatter_m in scatters_m])
    y, slope = np.tile(y, len(lines)), np.tile(slope, len(lines))

    coefficients = prior_mean
    standard_error_m = np.zeros(len(design))
    for _ in range(_REWEIGHTING_ROUNDS):
        gate_m = np.clip(_GATE_STANDARD_ERRORS * standard_error_m, *_GATE_RANGE_M)
        fitted_slope = (onward - design) @ coefficients / step_m
        membership = _biweight((y - design @ coefficients) / gate_m)
        membership *= _biweight((slope - fitted_slope) / _FIT_SLOPE_TOLERANCE)
        weighted = design.T * (membership * precision)
        covariance = np.linalg.inv(weighted @ design + np.diag(prior_sd**-2))
        coefficients = covariance @ (weighted @ y + prior_mean / prior_sd**2)
        standard_error_m = np.sqrt(((design @ covariance) * design).sum(axis=1))

    bend_per_m = coefficients[0]
    for line, side in enumerate(painted_sides):
        # The edge is the nearer root of  y = rest + bend · y²,  where rest has the terms without y.
        rest_m = regressors(line, ahead_m, np.zeros_like(ahead_m)) @ coefficients
        discriminant = 1 - 4 * bend_per_m * rest_m
        edges_m[side] = 2 * rest_m / (1 + np.sqrt(np.where(discriminant > 0, discriminant, np.nan)))
    return edges_m


def _prior_cost(deviation: Floats) -> Floats:
    """Minus the log density of Student's t with 3 degrees of freedom, up to a constant.

    `deviation` is in units of its scale. The heavy tails allow for roads that are unusual.
    """
    return 2 * np.log1p(deviation**2 / 3)


def _edge_score(votes_m: Floats) -> Floats:
    return _WEIGHT_OF_EDGES * np.log1p(votes_m / _AMPLE_PAINT_M)


def _best_inner_line(edge_scores: Floats) -> Floats:
    """The best score of a line between each offset and the lane's middle, for each shape.

    The other half of a double line does not count, nor does paint in the middle of the lane.
    """
    inner_scores = np.zeros_like(edge_scores)
    gap = round(_DOUBLE_LINE_M / _BIN_M)
    leftwards = np.flatnonzero(_OFFSETS_M <= -_MIDDLE_M)[::-1]
    rightwards = np.flatnonzero(_OFFSETS_M >= _MIDDLE_M)
    for bins in (leftwards, rightwards):
        inner_scores[:, bins[gap:]] = np.maximum.accumulate(edge_scores[:, bins[:-gap]], axis=1)
    return inner_scores


def _neighbour_offsets_m(votes_m: Floats, edges_m: Floats) -> Floats:
    """The offset of the strongest line beyond each edge, if that line has ample paint."""
    beyond = (edges_m[0] - _MIDDLE_M > _OFFSETS_M, edges_m[1] + _MIDDLE_M < _OFFSETS_M)
    strongest = np.array([np.where(is_beyond, votes_m, 0).argmax() for is_beyond in beyond])
    return np.compress(votes_m[strongest] > _AMPLE_PAINT_M, _OFFSETS_M[strongest])


def _count_votes_m(paint: Paint, headings: Floats, bends: Floats) -> Floats:
    """The weight of the marks within a bin of each line, by shape (row) and offset (column)."""
    x, y, slope, weight_m = paint
    shapes = np.column_stack([np.ones_like(headings), headings, bends]).astype(np.float32)
    # The circle's equation, differentiated along the mark: slope = heading + 2 bend (x + y slope).
    slope_misfit = shapes @ np.array([slope, -np.ones_like(x), -2 * (x + y * slope)], np.float32)
    voting = np.flatnonzero(np.abs(slope_misfit) < _VOTING_SLOPE_TOLERANCE)
    shape, mark = np.divmod(voting, max(len(x), 1))
    offset_m = (shapes @ np.array([y, -x, -(x**2 + y**2)], np.float32)).ravel()[voting]
    # Each offset is the border between two bins. The first and last bin take what is out of range.
    bin_count = len(_OFFSETS_M) + 3
    bins = np.clip((offset_m + _FURTHEST_LINE_M) / _BIN_M + 1, 0, bin_count - 1).astype(np.intp)
    votes_m = np.bincount(bins + bin_count * shape, weight_m[mark], bin_count * len(shapes))
    by_shape: Floats = votes_m.reshape(-1, bin_count).astype(np.float32)
    return by_shape[:, 1:-2] + by_shape[:, 2:-1]


@cache
def _shapes(most_bend_per_m: float) -> tuple[Floats, Floats]:
    """The heading and the bend of each shape that can be voted for."""

    def symmetric_steps(step: float, most: float) -> Floats:
        return step * np.arange(-(most // step), most // step + 1)

    most_slope = _MOST_HEADING + 2 * most_bend_per_m * _PIVOT_M
    bend_steps = symmetric_steps(_BEND_STEP_PER_M, most_bend_per_m)
    slopes_at_pivot, bends = np.meshgrid(symmetric_steps(_SLOPE_STEP, most_slope), bend_steps)
    headings = slopes_at_pivot - 2 * bends * _PIVOT_M
    is_possible = np.abs(headings) < _MOST_HEADING
    return headings[is_possible], bends[is_possible]


@cache
def _edge_pairs() -> tuple[Ints, Ints, Floats]:
    """The left and right offset (as indices) and the prior cost of each lane around the camera."""
    left_m, right_m = _OFFSETS_M[:, None], _OFFSETS_M
    width_m = right_m - left_m
    is_around_camera = (left_m < 0) & (right_m > 0)
    is_possible = is_around_camera & (width_m > _NARROWEST_LANE_M) & (width_m < _WIDEST_LANE_M)
    costs = _prior_cost((width_m - _USUAL_WIDTH_M) / _WIDTH_SCALE_M)
    costs += _prior_cost((left_m + right_m) / 2 / _OFF_CENTRE_SCALE_M)
    left, right = np.nonzero(is_possible)
    return left, right, costs[is_possible]


def _biweight(ratio: Floats) -> Floats:
    """Tukey's biweight, which falls from 1 at a `ratio` of 0 to 0 at ±1."""
    return np.maximum(1 - ratio**2, 0) ** 2
