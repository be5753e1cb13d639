"""Whether a detector's lines lie on the lane's true edges.

A side's error is the mean, over points of its edge, of the sideways distance in metres between the
point and the detector's line in the same row of the image.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from lambdamu.core.arrays import Floats
from lambdamu.core.documents import Schema
from lambdamu.perception.lanes.camera import Camera, Lines, Positive

_POINTS = 8
SHORTEST_RANGE_M = 2


class Judging(Schema):
    tolerance_m: Positive = 0.5
    near_m: Positive = 6
    far_m: Annotated[float, Field(gt=0, le=200)] = 20
    unmarked: Literal["unobserved", "judged"] = "unobserved"

    @property
    def distances_m(self) -> Floats:
        """How far ahead each edge is compared."""
        return np.linspace(self.near_m, self.far_m, _POINTS)


class LaneEdge(NamedTuple):
    """Points of one lane edge: pixel column, pixel row, and the metres that a pixel spans there."""

    u: Floats
    v: Floats
    m_per_pixel: Floats

    @property
    def can_be_judged(self) -> bool:
        return len(self.u) >= 2


def visible_edge(u: Floats, v: Floats, depth_m: Floats, camera: Camera) -> LaneEdge:
    """Those of an edge's points that lie in the image."""
    seen = camera.sees(u, v)
    return LaneEdge(u[seen], v[seen], depth_m[seen] / camera.focal_px)


def edge_on_ground(ahead_m: Floats, right_m: Floats, camera: Camera) -> LaneEdge:
    """The same for points of flat ground."""
    return visible_edge(*camera.ground_to_pixels(ahead_m, right_m), camera.depth_m(ahead_m), camera)


def line_error_m(edge: LaneEdge, line: Floats | None) -> float | None:
    """The mean sideways distance; infinite if the line covers under half of the edge.

    None if there is too little of an edge to judge by.
    """
    if not edge.can_be_judged:
        return None
    if line is None or len(line) < 2:
        return math.inf
    off_m = sideways_m(edge, line)
    return math.inf if 2 * len(off_m) < len(edge.u) else float(np.abs(off_m).mean())


def sideways_m(edge: LaneEdge, line: Floats) -> Floats:
    """How far right of the edge the line lies, at those of its points that the line covers."""
    u, v = line[np.argsort(line[:, 1])].T
    covered = (edge.v >= v[0] - 1) & (edge.v <= v[-1] + 1)
    return np.compress(covered, (np.interp(edge.v, v, u) - edge.u) * edge.m_per_pixel)


class Inspection(NamedTuple):
    """The columns that a verdict gives a row. `unobserved` says why there is no `state`."""

    state: str | None = None
    unobserved: str | None = None
    error_m: float | None = None
    left_error_m: float | None = None
    right_error_m: float | None = None

    def columns(self) -> dict[str, Any]:
        return self._asdict()

    def begins_failure(self, before: "Inspection") -> bool:
        return self.state == "failed" != before.state


def inspect(edges: Sequence[LaneEdge], lines: Lines, judging: Judging) -> Inspection:
    """Failed if either side is further off than the tolerance."""
    left_m, right_m = map(line_error_m, edges, lines)
    error_m = max((side_m for side_m in (left_m, right_m) if side_m is not None), default=None)
    if error_m is None:
        return Inspection(unobserved="unmarked")
    state = "failed" if error_m > judging.tolerance_m else "operational"
    return Inspection(state, None, error_m, left_m, right_m)
