"""The built-in lane detector: find paint on the ground, and the lane that explains it best.

The road may be tilted against the camera, by a hill, by braking or by a wrong pitch. Lines that are
parallel only under another tilt give that away, and the image is then read a second time.
"""

from typing import Any

import numpy as np

from lambdamu.perception.lanes.built_in.course import fit_course
from lambdamu.perception.lanes.built_in.paint import Paint, find_paint, shrunk
from lambdamu.perception.lanes.built_in.vote import likeliest_lane, unusualness
from lambdamu.perception.lanes.camera import Camera, Lines

_LEAST_REACH_M, _REACH_BEYOND_VERDICT = 30.0, 1.25
_NEAREST_M, _LINE_POINTS = 1.0, 40
_TILTS_DEGREES, _TILT_SPREAD_DEGREES = np.arange(-6.0, 7.0), 2.0


def find_lane(image: Any, camera: Camera, far_m: float) -> Lines:
    """The edges of the camera's lane in an RGB image, to somewhat beyond `far_m`."""
    reach_m = max(_LEAST_REACH_M, _REACH_BEYOND_VERDICT * far_m)
    height, width = image.shape[:2]
    image = shrunk(image, camera.of_size(width, height), reach_m)
    camera = camera.of_size(image.shape[1], image.shape[0])
    paint = find_paint(image, camera, reach_m)
    lane = likeliest_lane(paint)
    tilt, score = _likeliest_tilt(paint, camera, reach_m)
    if tilt and score > lane.score:
        camera = _tilted(camera, tilt)
        paint = find_paint(image, camera, reach_m)
        lane = likeliest_lane(paint)
    ahead_m = np.geomspace(_NEAREST_M, reach_m, _LINE_POINTS)
    lines: Lines = []
    for right_m in fit_course(paint, lane, ahead_m):
        exists = np.isfinite(right_m)
        pixels = camera.of_size(width, height).ground_to_pixels(ahead_m[exists], right_m[exists])
        lines.append(np.column_stack(pixels) if exists.any() else None)
    return lines


def _tilted(camera: Camera, degrees: float) -> Camera:
    return camera.model_copy(update={"pitch": camera.pitch + degrees})


def _likeliest_tilt(paint: Paint, camera: Camera, reach_m: float) -> tuple[float, float]:
    """In degrees, and the score of its lane. The marks keep their weights, so scores compare."""
    step_m = 0.01
    here = camera.ground_to_pixels(paint.ahead_m, paint.right_m)
    onward = camera.ground_to_pixels(paint.ahead_m + step_m, paint.right_m + step_m * paint.slope)
    scores = -unusualness(_TILTS_DEGREES / _TILT_SPREAD_DEGREES)
    for number, tilt in enumerate(_TILTS_DEGREES):
        tilted = _tilted(camera, tilt)
        (x, y), (next_x, next_y) = tilted.pixels_to_ground(*here), tilted.pixels_to_ground(*onward)
        marks = np.array([x, y, (next_y - y) / (next_x - x), paint.length_m])
        scores[number] += likeliest_lane(
            Paint(*marks[:, x < reach_m]), only_gentle_bends=True
        ).score
    return float(_TILTS_DEGREES[scores.argmax()]), float(scores.max())
