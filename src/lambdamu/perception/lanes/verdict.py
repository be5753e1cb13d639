"""Decide whether a detector's lines lie on the lane's true edges, and draw that comparison.

Each true edge is sampled at eight distances from `near_m` to `far_m`. Let point i of an edge be
seen in the pixel (u_i, v_i) at the depth x_i, and let the detector's line cross the row v_i in the
column û_i. With the camera's focal length f in pixels, the error of that side in metres is

    error = mean over i of |û_i - u_i| · x_i / f.

The mean is over the points whose rows the line covers. If it covers fewer than half of them, the
error is infinite. An inspection has failed if either side's error exceeds the tolerance.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from lambdamu.core.arrays import Floats
from lambdamu.core.documents import Schema
from lambdamu.core.files import PathLike, written_whole
from lambdamu.perception.lanes.camera import Camera, Lines, Positive

# The least that `far_m` must exceed `near_m` by.
SHORTEST_RANGE_M = 2
_POINTS_PER_EDGE = 8
_BLUE_BGR = (233, 180, 86)
_ORANGE_BGR = (0, 159, 230)


class Criterion(Schema):
    """When an inspection counts as failed: the key `verdict` of a campaign file.

    `unmarked` says whether an edge that has no paint in CARLA's map is judged all the same.
    """

    tolerance_m: Positive = 0.5
    near_m: Positive = 6
    far_m: Annotated[float, Field(gt=0, le=200)] = 20
    unmarked: Literal["unobserved", "judged"] = "unobserved"

    @property
    def distances_m(self) -> Floats:
        """The distances ahead at which each edge is compared."""
        return np.linspace(self.near_m, self.far_m, _POINTS_PER_EDGE)


class LaneEdge(NamedTuple):
    """The points of one true edge: pixel column, pixel row, and the metres that a pixel spans."""

    u: Floats
    v: Floats
    m_per_pixel: Floats

    @property
    def can_be_judged(self) -> bool:
        return len(self.u) >= 2

    @property
    def pixels(self) -> Floats:
        """The points as rows of (u, v), the form of a detector's line."""
        return np.column_stack([self.u, self.v])


class Inspection(NamedTuple):
    """The verdict on one frame, as columns of its row. `unobserved` says why `state` is None."""

    state: str | None = None
    unobserved: str | None = None
    error_m: float | None = None
    left_error_m: float | None = None
    right_error_m: float | None = None

    def begins_failure(self, previous: "Inspection") -> bool:
        return self.state == "failed" and previous.state != "failed"


def inspect(edges: Sequence[LaneEdge], lines: Lines, criterion: Criterion) -> Inspection:
    """Compare the left and right line with the true edges. Unobserved if neither can be judged."""
    left_m, right_m = map(line_error_m, edges, lines)
    error_m = max((side_m for side_m in (left_m, right_m) if side_m is not None), default=None)
    if error_m is None:
        return Inspection(unobserved="unmarked")
    state = "failed" if error_m > criterion.tolerance_m else "operational"
    return Inspection(state, None, error_m, left_m, right_m)


def line_error_m(edge: LaneEdge, line: Floats | None) -> float | None:
    """The error of one side, or None if too little of the true edge is known to judge by."""
    if not edge.can_be_judged:
        return None
    if line is None or len(line) < 2:
        return math.inf
    offsets_m = sideways_offsets_m(edge, line)
    if 2 * len(offsets_m) < len(edge.u):
        return math.inf
    return float(np.abs(offsets_m).mean())


def sideways_offsets_m(edge: LaneEdge, line: Floats) -> Floats:
    """How far right of the edge the line lies, at each point that it covers to within one row."""
    u, v = line[np.argsort(line[:, 1])].T
    is_covered = (edge.v >= v[0] - 1) & (edge.v <= v[-1] + 1)
    return np.compress(is_covered, (np.interp(edge.v, v, u) - edge.u) * edge.m_per_pixel)


def visible_edge(u: Floats, v: Floats, depth_m: Floats, camera: Camera) -> LaneEdge:
    """The edge made of those of the given points that lie inside the image."""
    is_seen = camera.sees(u, v)
    return LaneEdge(u[is_seen], v[is_seen], depth_m[is_seen] / camera.focal_px)


def edge_on_ground(ahead_m: Floats, right_m: Floats, camera: Camera) -> LaneEdge:
    """The visible part of an edge whose points are given in metres on flat ground."""
    return visible_edge(*camera.ground_to_pixels(ahead_m, right_m), camera.depth_m(ahead_m), camera)


def save_overlay(
    folder: PathLike, run: str, time_s: float, image: Any, edges: Sequence[LaneEdge], lines: Lines
) -> None:
    """Save an RGB `image` with the true edges in blue and the detector's lines in orange."""
    import cv2

    picture_bgr = np.ascontiguousarray(image[..., ::-1])
    for curves, colour in (([edge.pixels for edge in edges], _BLUE_BGR), (lines, _ORANGE_BGR)):
        drawn = [curve for curve in curves if curve is not None and len(curve)]
        points = [np.clip(curve, -1e5, 1e5).astype(np.int32) for curve in drawn]
        cv2.polylines(picture_bgr, points, isClosed=False, color=colour, thickness=2)
    name = re.sub(r"[^\w=.-]", "_", f"{run[-200:]} {time_s:09.2f}s.png")
    with written_whole(Path(folder, name)) as scratch:
        scratch.write_bytes(cv2.imencode(".png", picture_bgr)[1].tobytes())
