"""Check that a camera and a criterion allow a detector to pass at all.

A set-up that cannot be passed would give failure rates that say nothing of the weather. So the
camera must see the lane's edges, and the built-in detector is tried on drawings of four roads with
perfect lines.
"""

from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import listed
from lambdamu.core.results import Caveat
from lambdamu.perception.lanes.built_in import find_lane
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.detectors import Detector
from lambdamu.perception.lanes.verdict import Criterion, LaneEdge, edge_on_ground, inspect

_HALF_LANE_M = 1.75
_LINE_WIDTH_M = 0.125
_DASH_LENGTH_M, _DASH_PERIOD_M = 3.0, 9.0
_ASPHALT_GREY, _PAINT_GREY = 80, 240
# A larger camera is tried at this size.
_LARGEST_DRAWING_PX = 2048
# With thinner lines the built-in detector often fails on real paint.
_THINNEST_LINE_PX = 0.9
_STRAIGHT_RADIUS_M = 1e6
# Each road's radius in metres, positive to the right, and whether its lines are dashed.
_ROADS = {
    "a straight": (_STRAIGHT_RADIUS_M, False),
    "a dashed straight": (_STRAIGHT_RADIUS_M, True),
    "a dashed bend of 200 m": (200, True),
    "a bend of 60 m": (-60, False),
}


class Rehearsal(NamedTuple):
    """The outcome of the check: a caveat, or else a `note` of how well the detector did."""

    note: str = ""
    caveats: tuple[Caveat, ...] = ()


def rehearse(detector: Detector | None, camera: Camera, criterion: Criterion) -> Rehearsal:
    """Check the camera's view, and try the built-in detector if that is the one being judged.

    Drawn lines say nothing of a user's detector, or of saved predictions (`detector` is None).
    """
    far_m, tolerance_m = criterion.far_m, criterion.tolerance_m
    if not any(edge.can_be_judged for edge in _true_edges(_STRAIGHT_RADIUS_M, camera, criterion)):
        return _with_caveat(
            "cannot_pass",
            f"This camera does not see the lane's edges {criterion.near_m:g} to {far_m:g} m "
            "ahead, so inspections are unobserved. Change its pitch or view, or the range.",
        )
    if detector is None or detector.function:
        return Rehearsal()
    if find_spec("cv2") is None:
        message = "Trying the detector on this set-up needs the extra 'carla'."
        return _with_caveat("not_tried", message)
    scale = min(1, _LARGEST_DRAWING_PX / max(camera.width, camera.height))
    camera = camera.resized(round(camera.width * scale), round(camera.height * scale))
    errors_m = {}
    for road, (radius_m, is_dashed) in _ROADS.items():
        lines = find_lane(_draw_road(radius_m, is_dashed, camera), camera, far_m)
        error_m = inspect(_true_edges(radius_m, camera, criterion), lines, criterion).error_m
        if error_m is not None:
            errors_m[road] = error_m
    if failed := [road for road, error_m in errors_m.items() if error_m > tolerance_m]:
        return _with_caveat(
            "cannot_pass",
            "With this camera and verdict the built-in detector fails even on perfect lines, on "
            f"{listed(failed)}. Its rates would be those of the set-up, not of the weather. Judge "
            "less far ahead or with a larger tolerance, or take more pixels or a narrower view.",
        )
    line_width_px = _LINE_WIDTH_M * camera.focal_px / scale / far_m
    if line_width_px < _THINNEST_LINE_PX:
        return _with_caveat(
            "too_few_pixels",
            f"At {far_m:g} m a line is only {line_width_px:.2f} pixels wide. The built-in "
            "detector passes on perfect lines, but often fails on real paint in any weather. "
            "Judge less far ahead, or take more pixels or a narrower view.",
        )
    return Rehearsal(
        "On perfect drawn lines the built-in detector passes with this camera: its error is at "
        f"most {max(errors_m.values(), default=0):.2f} m, of {tolerance_m:g} m allowed."
    )


def _with_caveat(code: str, message: str) -> Rehearsal:
    return Rehearsal(caveats=(Caveat(code, message),))


def _true_edges(radius_m: float, camera: Camera, criterion: Criterion) -> list[LaneEdge]:
    """The left and right edge of a circular lane, in whose middle the camera stands."""
    angle = criterion.distances_m / radius_m
    return [
        edge_on_ground(to_edge_m * np.sin(angle), radius_m - to_edge_m * np.cos(angle), camera)
        for to_edge_m in (radius_m + _HALF_LANE_M, radius_m - _HALF_LANE_M)
    ]


def _draw_road(radius_m: float, is_dashed: bool, camera: Camera) -> Any:
    """An RGB image of a circular lane. A pixel is as bright as the share of it that is painted."""

    def right_of_middle_m(u: Floats, v: Floats) -> Floats:
        ahead_m, right_m = camera.pixels_to_ground(u, v)
        return np.asarray(radius_m - np.sign(radius_m) * np.hypot(ahead_m, radius_m - right_m))

    u = np.arange(camera.width, dtype=float)
    v = np.arange(camera.height, dtype=float)[:, None]
    offset_m = right_of_middle_m(u, v)
    next_column_m, next_row_m = right_of_middle_m(u + 1, v), right_of_middle_m(u, v + 1)
    pixel_m = np.hypot(next_column_m - offset_m, next_row_m - offset_m)
    from_edge_m = np.abs(np.abs(offset_m) - _HALF_LANE_M)
    painted = np.clip((_LINE_WIDTH_M + pixel_m) / 2 - from_edge_m, 0, _LINE_WIDTH_M) / pixel_m
    if is_dashed:
        ahead_m, _ = camera.pixels_to_ground(u, v)
        is_dash = ahead_m % _DASH_PERIOD_M > _DASH_PERIOD_M - _DASH_LENGTH_M
        painted = np.where(is_dash, painted, 0)
    grey = _ASPHALT_GREY + (_PAINT_GREY - _ASPHALT_GREY) * np.minimum(np.nan_to_num(painted), 1)
    return np.dstack([grey.astype(np.uint8)] * 3)
