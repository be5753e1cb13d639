"""Whether a camera and a verdict leave the detector any chance: a trial on perfect drawn lines."""

from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import listed
from lambdamu.core.results import Caveat
from lambdamu.perception.lanes.built_in import find_lane
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.detectors import Detector
from lambdamu.perception.lanes.verdict import Judging, LaneEdge, edge_on_ground, inspect

_EDGES_M, _PAINT_M, _DASH_M, _DASH_EVERY_M = (-1.75, 1.75), 0.125, 3.0, 9.0
_ASPHALT, _WHITE = 80, 240
_WIDEST_PX, _FEWEST_PAINT_PX, _STRAIGHT_M = 2048, 0.9, 1e6
# Each road's radius in metres, positive to the right, and whether its lines are dashed.
_ROADS = {
    "a straight": (_STRAIGHT_M, False),
    "a dashed straight": (_STRAIGHT_M, True),
    "a dashed bend of 200 m": (200, True),
    "a bend of 60 m": (-60, False),
}


class Rehearsal(NamedTuple):
    """`note` says how well it went, where there is no caveat."""

    note: str = ""
    caveats: tuple[Caveat, ...] = ()


def rehearse(detector: Detector | None, camera: Camera, judging: Judging) -> Rehearsal:
    """Drawn lines say nothing of a user's detector, so for that only the view is checked."""
    if not any(edge.can_be_judged for edge in _edges(_STRAIGHT_M, camera, judging)):
        return _warning(
            "cannot_pass",
            f"This camera does not see the lane's edges {judging.near_m:g} to {judging.far_m:g} m "
            "ahead, so inspections are unobserved. Change its pitch or view, or the range.",
        )
    if detector is None or detector.function:
        return Rehearsal()
    if find_spec("cv2") is None:
        return _warning("not_tried", "Trying the detector on this set-up needs the extra 'carla'.")
    shrink = min(1, _WIDEST_PX / max(camera.width, camera.height))
    camera = camera.of_size(round(camera.width * shrink), round(camera.height * shrink))
    errors_m = {}
    for name, (radius_m, is_dashed) in _ROADS.items():
        lines = find_lane(_picture(radius_m, is_dashed, camera), camera, judging.far_m)
        error_m = inspect(_edges(radius_m, camera, judging), lines, judging).error_m
        if error_m is not None:
            errors_m[name] = error_m
    if failed := [name for name, error_m in errors_m.items() if error_m > judging.tolerance_m]:
        return _warning(
            "cannot_pass",
            "With this camera and verdict the built-in detector fails even on perfect lines, on "
            f"{listed(failed)}. Its rates would be those of the set-up, not of the weather. Judge "
            "less far ahead or with a larger tolerance, or take more pixels or a narrower view.",
        )
    if (paint_px := _PAINT_M * camera.focal_px / shrink / judging.far_m) < _FEWEST_PAINT_PX:
        return _warning(
            "too_few_pixels",
            f"At {judging.far_m:g} m a line is only {paint_px:.2f} pixels wide. The built-in "
            "detector passes on perfect lines, but often fails on real paint in any weather. "
            "Judge less far ahead, or take more pixels or a narrower view.",
        )
    return Rehearsal(
        "On perfect drawn lines the built-in detector passes with this camera: its error is at "
        f"most {max(errors_m.values(), default=0):.2f} m, of {judging.tolerance_m:g} m allowed."
    )


def _warning(code: str, message: str) -> Rehearsal:
    return Rehearsal(caveats=(Caveat(code, message),))


def _edges(radius_m: float, camera: Camera, judging: Judging) -> list[LaneEdge]:
    angle = judging.distances_m / radius_m
    return [
        edge_on_ground(edge_m * np.sin(angle), radius_m - edge_m * np.cos(angle), camera)
        for edge_m in radius_m - np.array(_EDGES_M)
    ]


def _picture(radius_m: float, is_dashed: bool, camera: Camera) -> Any:
    u, v = np.arange(camera.width, dtype=float), np.arange(camera.height, dtype=float)[:, None]

    def across_m(u: Floats, v: Floats) -> Floats:
        ahead_m, right_m = camera.pixels_to_ground(u, v)
        return np.asarray(radius_m - np.sign(radius_m) * np.hypot(ahead_m, radius_m - right_m))

    here_m = across_m(u, v)
    pixel_m = np.hypot(across_m(u + 1, v) - here_m, across_m(u, v + 1) - here_m)
    from_edge_m = np.abs(np.abs(here_m) - _EDGES_M[1])
    painted = np.clip((_PAINT_M + pixel_m) / 2 - from_edge_m, 0, _PAINT_M) / pixel_m
    if is_dashed:
        painted *= camera.pixels_to_ground(u, v)[0] % _DASH_EVERY_M > _DASH_EVERY_M - _DASH_M
    grey = _ASPHALT + (_WHITE - _ASPHALT) * np.minimum(np.nan_to_num(painted), 1)
    return np.dstack([grey.astype(np.uint8)] * 3)
