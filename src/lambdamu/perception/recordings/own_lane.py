"""Of all the lines in a frame, the edges of the camera's own lane. The ground is taken as flat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Caveat
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.verdict import (
    Judging,
    LaneEdge,
    edge_on_ground,
    line_error_m,
    sideways_m,
)

_USUAL_LANE_M, _USUAL_LANES_M, _WIDEST_LANE_M = 3.5, (2.7, 4.3), 5.5
# Without the other edge, a line further to the side than this is a neighbour's.
_FURTHEST_LONE_EDGE_M = 3.5
# A line is traced back to the camera from this much of it, as a curve if there is enough.
_TRACED_M, _CURVED_FROM_M, _CURVED_FROM_POINTS = 15.0, 6.0, 5
_COMPARED_M, _ASTRIDE_M = 5.0, 0.4
_NO_EDGE = LaneEdge(*np.empty((3, 0)))
_PITCH_WITHIN_DEGREES = 1.5


class _TrueLine(NamedTuple):
    """From near to far, in the image and on the ground; and its points that are judged."""

    pixels: Floats
    ahead_m: Floats
    right_m: Floats
    edge: LaneEdge


class Survey(NamedTuple):
    """The pitch at which two true edges are parallel, and their distance in camera heights."""

    pitch: float
    width_in_heights: float


def true_lanes(
    lines: Sequence[Floats], camera: Camera, judging: Judging
) -> tuple[list[list[LaneEdge]], Survey | None]:
    """The left and right edge of the own lane; of both lanes while the camera is astride a line."""
    on_ground = (_on_ground(line, camera, judging) for line in lines)
    in_range = [line for line in on_ground if line and line.edge.can_be_judged]
    placed = sorted(zip(_offsets_m(in_range, camera), in_range, strict=True), key=lambda x: x[0])

    def either_side_of(right_m: float) -> list[tuple[float, _TrueLine | None]]:
        padded = [(-math.inf, None), *placed, (math.inf, None)]
        last_left = sum(offset_m < right_m for offset_m, _ in placed)
        return padded[last_left : last_left + 2]

    own, *others = (_of_one_lane(*either_side_of(m)) for m in (0, -_ASTRIDE_M, _ASTRIDE_M))
    # A lane of which less is known would be easier to pass.
    fewest_edges = max(sum(map(bool, own)), 1)
    others = [lane for lane in others if sum(map(bool, lane)) >= fewest_edges]
    rivals = [lane for lane in others if lane[0] is not own[0]]
    lanes = [[line.edge if line else _NO_EDGE for line in lane] for lane in (own, *rivals)]
    (_, left), (_, right) = either_side_of(0)
    return lanes, _survey(left.pixels, right.pixels, camera) if left and right else None


def _on_ground(line: Floats, camera: Camera, judging: Judging) -> _TrueLine | None:
    line = line[np.unique(-line[:, 1], return_index=True)[1]]
    ahead_m, right_m = camera.pixels_to_ground(*line.T)
    if (below_horizon := np.isfinite(ahead_m)).sum() < 2:
        return None
    line, ahead_m, right_m = line[below_horizon], ahead_m[below_horizon], right_m[below_horizon]
    # It is judged as far as it is labelled, to within a row of pixels.
    rows = camera.ground_to_pixels(judging.distances_m, 0 * judging.distances_m)[1]
    judged_m = judging.distances_m[(rows >= line[-1, 1] - 1) & (rows <= line[0, 1] + 1)]
    edge = edge_on_ground(judged_m, np.interp(judged_m, ahead_m, right_m), camera)
    return _TrueLine(line, ahead_m, right_m, edge)


def _offsets_m(lines: Sequence[_TrueLine], camera: Camera) -> list[float]:
    """How far right of the camera each line passes.

    Only the one that begins nearest is traced back, and the others keep their distance from it. On
    its own, a short line far ahead could land anywhere.
    """
    if not lines:
        return []
    guide = min(lines, key=lambda line: math.hypot(line.ahead_m[0], line.right_m[0]))
    x, y = _beginning(guide, _TRACED_M)
    is_curved = len(x) >= _CURVED_FROM_POINTS and np.ptp(x) >= _CURVED_FROM_M
    # A pixel's error grows with the distance.
    course = np.polynomial.Polynomial.fit(x, y, 2 if is_curved else 1, w=1 / camera.depth_m(x))
    offsets_m = []
    for line in lines:
        x, y = _beginning(line, _COMPARED_M)
        apart_m = (y - course(x)) / np.hypot(1, course.deriv()(x))
        offsets_m.append(float(course(0) + apart_m.mean()))
    return offsets_m


def _beginning(line: _TrueLine, length_m: float) -> tuple[Floats, Floats]:
    points = max(int((line.ahead_m <= line.ahead_m[0] + length_m).sum()), 2)
    return line.ahead_m[:points], line.right_m[:points]


def _of_one_lane(*sides: tuple[float, _TrueLine | None]) -> list[_TrueLine | None]:
    """Where an edge is not labelled, the next line on that side is another lane's."""
    (left_m, left), (right_m, right) = sides
    if right_m - left_m <= _WIDEST_LANE_M:
        return [left, right]
    limit_m = min(abs(left_m), abs(right_m), _FURTHEST_LONE_EDGE_M)
    return [line if abs(offset_m) <= limit_m else None for offset_m, line in sides]


def predicted_lane(lines: Sequence[Floats], edges: Sequence[LaneEdge]) -> Lines:
    """On each side, the predicted line that is nearest to the middle of the true lane.

    So a line that is made up inside the lane is a failure, however good the others are.
    """
    left, right = edges
    width_m = line_error_m(left, np.column_stack([right.u, right.v]))
    middle_m = (width_m if width_m and width_m < math.inf else _USUAL_LANE_M) / 2
    chosen: Lines = []
    for edge, outwards in zip(edges, (-1, 1), strict=True):
        covering = [line for line in lines if line_error_m(edge, line) not in (None, math.inf)]
        outside_m = [outwards * sideways_m(edge, line).mean() for line in covering]
        on_this_side = [i for i, own_m in enumerate(outside_m) if own_m > -middle_m]
        innermost = min(on_this_side, key=outside_m.__getitem__, default=None)
        chosen.append(None if innermost is None else covering[innermost])
    return chosen


def _survey(left: Floats, right: Floats, camera: Camera) -> Survey | None:
    """In the image a lane's width falls linearly, to nothing at the horizon."""
    rows = left[(left[:, 1] <= right[0, 1]) & (left[:, 1] >= right[-1, 1]), 1]
    if len(rows) < 3:
        return None
    widths = np.interp(-rows, -right[:, 1], right[:, 0]) - np.interp(-rows, -left[:, 1], left[:, 0])
    slope, at_centre = np.polyfit(rows - camera.height / 2, widths, 1)
    if slope <= 0:
        return None
    pitch = math.atan(-at_centre / slope / camera.focal_px)
    return Survey(math.degrees(pitch), slope / math.cos(pitch))


def camera_check(surveys: Sequence[Survey], camera: Camera) -> tuple[str, list[Caveat]]:
    """Errors in metres rest on the camera's height and pitch: what the true lanes say of those."""
    if not surveys:
        return "No frame has both true edges, by which the camera could be checked.", []
    pitch, width_in_heights = np.median(surveys, axis=0)
    width_m, found = width_in_heights * camera.height_m, []
    if abs(pitch - camera.pitch) > _PITCH_WITHIN_DEGREES:
        message = (
            f"The true edges are parallel for a pitch of {pitch:z.1f}°, not {camera.pitch:g}°, so "
            "distances and errors in metres are off. Check --camera-pitch, and that the labels are "
            "for frames of this size."
        )
        found.append(Caveat("pitch_differs", message))
    if not _USUAL_LANES_M[0] <= width_m <= _USUAL_LANES_M[1]:
        message = (
            f"Seen from {camera.height_m:g} m, the true lanes are {width_m:.1f} m wide. If they "
            f"are {_USUAL_LANE_M} m, the camera is {_USUAL_LANE_M / width_in_heights:.2f} m high, "
            "and all errors are off by as much. Check --camera-height."
        )
        found.append(Caveat("lane_width_unusual", message))
    note = (
        f"The true lanes come out {width_m:.2f} m wide, and parallel for a pitch of {pitch:z.1f}°."
    )
    return note, found
