"""The built-in lane detector, a classical baseline with no memory of earlier frames.

It finds marks of paint on the ground (`paint`), lets them vote for the lane that explains them
best, and refines that lane's edges by least squares (`lane_fit`).

The road may be tilted against the camera, by a hill, by braking or by a wrong pitch. Lines that are
parallel only under another tilt give that away, and the image is then read a second time.
"""

from typing import Any

import numpy as np

from lambdamu.perception.lanes.built_in.lane_fit import fit_edges, prior_cost, vote_for_lane
from lambdamu.perception.lanes.built_in.paint import Paint, downsampled, find_paint
from lambdamu.perception.lanes.camera import Camera, Lines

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


def find_lane(image: Any, camera: Camera, far_m: float) -> Lines:
    """The left and right edge of the camera's lane in an RGB image, to somewhat beyond `far_m`."""
    reach_m = max(_LEAST_REACH_M, _REACH_PER_JUDGED_M * far_m)
    height, width = image.shape[:2]
    image = downsampled(image, camera.resized(width, height), reach_m)
    camera = camera.resized(image.shape[1], image.shape[0])
    paint = find_paint(image, camera, reach_m)
    lane = vote_for_lane(paint)
    tilt_degrees, tilted_score = _likeliest_tilt(paint, camera, reach_m)
    if tilt_degrees and tilted_score > lane.score:
        camera = _tilted(camera, tilt_degrees)
        paint = find_paint(image, camera, reach_m)
        lane = vote_for_lane(paint)
    ahead_m = np.geomspace(_LINE_START_M, reach_m, _POINTS_PER_LINE)
    lines: Lines = []
    for right_m in fit_edges(paint, lane, ahead_m):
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
    step_m = 0.01
    pixels = camera.ground_to_pixels(paint.ahead_m, paint.right_m)
    onward = camera.ground_to_pixels(paint.ahead_m + step_m, paint.right_m + step_m * paint.slope)
    scores = -prior_cost(_TILTS_DEGREES / _TILT_SCALE_DEGREES)
    for index, tilt_degrees in enumerate(_TILTS_DEGREES):
        tilted = _tilted(camera, tilt_degrees)
        x, y = tilted.pixels_to_ground(*pixels)
        next_x, next_y = tilted.pixels_to_ground(*onward)
        marks = np.array([x, y, (next_y - y) / (next_x - x), paint.weight_m])
        within_reach = Paint(*marks[:, x < reach_m])
        scores[index] += vote_for_lane(within_reach, only_gentle_bends=True).score
    return float(_TILTS_DEGREES[scores.argmax()]), float(scores.max())
