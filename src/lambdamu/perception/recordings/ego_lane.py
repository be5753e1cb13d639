"""Pick the edges of the ego lane, in which the camera is, from all the lines of a frame.

The true lines are projected onto flat ground and traced back to the camera. The nearest one on each
side is an edge of the ego lane.

The true edges also check the camera's stated height and pitch, on which all errors in metres rest.
For a camera at the height h with the pitch θ and the focal length f in pixels, a lane of the width
W is, in the pixel row r below the middle of the image,

    w(r) = (W / h) · (r cos θ - f sin θ)

pixels wide. So a straight line w = a r + b through the measured widths gives tan θ = -b / (a f)
and W / h = a / cos θ.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Caveat
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.verdict import (
    Criterion,
    LaneEdge,
    edge_on_ground,
    line_error_m,
    sideways_offsets_m,
)

_USUAL_LANE_M = 3.5
# True lanes that come out narrower or wider than this, or parallel only at a pitch that differs by
# more than this, give a caveat.
_PLAUSIBLE_LANE_M, _PITCH_TOLERANCE_DEGREES = (2.7, 4.3), 1.5
# Two lines that are further apart than this are not the edges of one lane.
_WIDEST_LANE_M = 5.5
# Without the other edge, a line further to the side than this belongs to a neighbouring lane.
_FURTHEST_LONE_EDGE_M = 3.5
# A line is traced back to the camera from this length of its near end: as a parabola if that part
# has this length and this many points, and otherwise as a straight line.
_TRACED_LENGTH_M, _PARABOLA_FROM_M, _PARABOLA_FROM_POINTS = 15.0, 6.0, 5
# A line's distance from the traced one is averaged over this length of its near end.
_COMPARED_LENGTH_M = 5.0
# Within this distance of a line, the camera is astride it.
_ASTRIDE_WITHIN_M = 0.4
_NO_EDGE = LaneEdge(*np.empty((3, 0)))


class CameraEstimate(NamedTuple):
    """The pitch θ in degrees at which two true edges are parallel, and the ratio W / h."""

    pitch: float
    lane_width_per_height: float


class _TrueLine(NamedTuple):
    """A labelled line from near to far, in pixels and on the ground. `edge` is the judged part."""

    pixels: Floats
    ahead_m: Floats
    right_m: Floats
    edge: LaneEdge


class _Side(NamedTuple):
    """The nearest line on one side, and how far right of the camera it passes; infinite if none."""

    offset_m: float
    line: _TrueLine | None = None


def true_lanes(
    lines: Sequence[Floats], camera: Camera, criterion: Criterion
) -> tuple[list[list[LaneEdge]], CameraEstimate | None]:
    """The lanes that are a right answer, each as its left and right edge, and a camera estimate.

    The first is the ego lane. While the camera is astride a line, the lane beyond it follows.
    """
    on_ground = (_project_to_ground(line, camera, criterion) for line in lines)
    in_range = [line for line in on_ground if line and line.edge.can_be_judged]
    sides = sorted(map(_Side, _offsets_m(in_range, camera), in_range), key=lambda s: s.offset_m)

    def lines_around(right_m: float) -> list[_Side]:
        lines_to_left = sum(side.offset_m < right_m for side in sides)
        return [_Side(-math.inf), *sides, _Side(math.inf)][lines_to_left : lines_to_left + 2]

    left, right = lines_around(0)
    ego_lane = _edges_of_one_lane(left, right)
    lanes = [ego_lane]
    for shift_m in (-_ASTRIDE_WITHIN_M, _ASTRIDE_WITHIN_M):
        lane = _edges_of_one_lane(*lines_around(shift_m))
        is_another_lane = lane[0] is not ego_lane[0]
        # A lane with fewer known edges would be easier to pass.
        if is_another_lane and _known_edges(lane) >= max(_known_edges(ego_lane), 1):
            lanes.append(lane)
    if left.line and right.line:
        return lanes, _estimate_camera(left.line.pixels, right.line.pixels, camera)
    return lanes, None


def predicted_lane(lines: Sequence[Floats], edges: Sequence[LaneEdge]) -> Lines:
    """On each side, the predicted line that is nearest to the middle of the true lane.

    So a line that the detector makes up inside the lane is a failure, however good the others are.
    """
    left, right = edges
    width_m = line_error_m(left, right.pixels)
    if not width_m or width_m == math.inf:
        width_m = _USUAL_LANE_M
    chosen: Lines = []
    for edge, outwards in zip(edges, (-1, 1), strict=True):
        covering = [line for line in lines if line_error_m(edge, line) not in (None, math.inf)]
        beyond_edge_m = [outwards * sideways_offsets_m(edge, line).mean() for line in covering]
        on_this_side = [i for i, beyond_m in enumerate(beyond_edge_m) if beyond_m > -width_m / 2]
        innermost = min(on_this_side, key=beyond_edge_m.__getitem__, default=None)
        chosen.append(None if innermost is None else covering[innermost])
    return chosen


def check_camera(estimates: Sequence[CameraEstimate], camera: Camera) -> tuple[str, list[Caveat]]:
    """A sentence with the frames' median estimate, and caveats if it contradicts the camera."""
    if not estimates:
        return "No frame has both true edges, by which the camera could be checked.", []
    pitch, width_per_height = np.median(estimates, axis=0)
    width_m = width_per_height * camera.height_m
    caveats = []
    if abs(pitch - camera.pitch) > _PITCH_TOLERANCE_DEGREES:
        message = (
            f"The true edges are parallel for a pitch of {pitch:z.1f}°, not {camera.pitch:g}°, so "
            "distances and errors in metres are off. Check --camera-pitch, and that the labels are "
            "for frames of this size."
        )
        caveats.append(Caveat("pitch_differs", message))
    if not _PLAUSIBLE_LANE_M[0] <= width_m <= _PLAUSIBLE_LANE_M[1]:
        message = (
            f"Seen from {camera.height_m:g} m, the true lanes are {width_m:.1f} m wide. If they "
            f"are {_USUAL_LANE_M} m, the camera is {_USUAL_LANE_M / width_per_height:.2f} m high, "
            "and all errors are off by as much. Check --camera-height."
        )
        caveats.append(Caveat("lane_width_unusual", message))
    note = (
        f"The true lanes come out {width_m:.2f} m wide, and parallel for a pitch of {pitch:z.1f}°."
    )
    return note, caveats


def _project_to_ground(line: Floats, camera: Camera, criterion: Criterion) -> _TrueLine | None:
    """A line of (u, v) pixels on flat ground; None if under two points lie below the horizon."""
    # Keep one point in each row, from the bottom of the image upwards.
    _, near_to_far = np.unique(-line[:, 1], return_index=True)
    line = line[near_to_far]
    ahead_m, right_m = camera.pixels_to_ground(*line.T)
    below_horizon = np.isfinite(ahead_m)
    if below_horizon.sum() < 2:
        return None
    line, ahead_m, right_m = line[below_horizon], ahead_m[below_horizon], right_m[below_horizon]
    # The line is judged as far as it is labelled, to within one row of pixels.
    distances_m = criterion.distances_m
    _, rows = camera.ground_to_pixels(distances_m, np.zeros_like(distances_m))
    judged_m = distances_m[(rows >= line[-1, 1] - 1) & (rows <= line[0, 1] + 1)]
    edge = edge_on_ground(judged_m, np.interp(judged_m, ahead_m, right_m), camera)
    return _TrueLine(line, ahead_m, right_m, edge)


def _offsets_m(lines: Sequence[_TrueLine], camera: Camera) -> list[float]:
    """How far right of the camera each line passes.

    Only the line that begins nearest is traced back to the camera, and the others are taken to keep
    their distance from it. Traced by itself, a short line far ahead could land anywhere.
    """
    if not lines:
        return []
    nearest = min(lines, key=lambda line: math.hypot(line.ahead_m[0], line.right_m[0]))
    x, y = _near_end(nearest, _TRACED_LENGTH_M)
    degree = 2 if len(x) >= _PARABOLA_FROM_POINTS and np.ptp(x) >= _PARABOLA_FROM_M else 1
    # Far points weigh less, as the error of one pixel grows with the depth.
    traced = np.polynomial.Polynomial.fit(x, y, degree, w=1 / camera.depth_m(x))
    offsets_m = []
    for line in lines:
        x, y = _near_end(line, _COMPARED_LENGTH_M)
        perpendicular_m = (y - traced(x)) / np.hypot(1, traced.deriv()(x))
        offsets_m.append(float(traced(0) + perpendicular_m.mean()))
    return offsets_m


def _near_end(line: _TrueLine, length_m: float) -> tuple[Floats, Floats]:
    """The metres ahead and to the right of a line's first `length_m`, with at least two points."""
    points = max(int((line.ahead_m <= line.ahead_m[0] + length_m).sum()), 2)
    return line.ahead_m[:points], line.right_m[:points]


def _edges_of_one_lane(left: _Side, right: _Side) -> list[LaneEdge]:
    """The left and right edge that two neighbouring lines give.

    If the lines are too far apart for one lane, an edge between them is not labelled. Then only the
    nearer line counts, and only if it is near enough.
    """
    furthest_m = math.inf
    if right.offset_m - left.offset_m > _WIDEST_LANE_M:
        furthest_m = min(abs(left.offset_m), abs(right.offset_m), _FURTHEST_LONE_EDGE_M)
    return [
        side.line.edge if side.line and abs(side.offset_m) <= furthest_m else _NO_EDGE
        for side in (left, right)
    ]


def _known_edges(lane: Sequence[LaneEdge]) -> int:
    return sum(edge.can_be_judged for edge in lane)


def _estimate_camera(left: Floats, right: Floats, camera: Camera) -> CameraEstimate | None:
    """The pitch and W / h from the pixels of two edges, by the formula at the top of this module.

    None if the edges share fewer than three rows, or do not converge towards the horizon.
    """
    rows = left[(left[:, 1] <= right[0, 1]) & (left[:, 1] >= right[-1, 1]), 1]
    if len(rows) < 3:
        return None
    # The rows fall from near to far, and np.interp needs them to rise.
    left_u, right_u = (np.interp(-rows, -edge[:, 1], edge[:, 0]) for edge in (left, right))
    slope, intercept = np.polyfit(rows - camera.height / 2, right_u - left_u, 1)
    if slope <= 0:
        return None
    pitch = math.atan(-intercept / slope / camera.focal_px)
    return CameraEstimate(math.degrees(pitch), slope / math.cos(pitch))
