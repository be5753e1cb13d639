"""Where the map puts the lane's edges in the image, and how far a detector's lines are off."""

import math
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.ingest.carla.campaign import Camera, Judging

CURVE_FROM_PER_M = 0.003
_POINTS, _CURVATURE_OVER_M = 8, 10.0


class LaneEdge(NamedTuple):
    """Points of one lane edge: pixel column, pixel row, and the metres that a pixel spans there."""

    u: Floats
    v: Floats
    m_per_pixel: Floats


def project(points_m: Floats, world_to_camera: Any, camera: Camera) -> LaneEdge:
    """The world points that the camera sees. CARLA's x is forward, y right and z up."""
    matrix = np.array(world_to_camera)
    ahead = points_m @ matrix[:3, :3].T + matrix[:3, 3]
    x, y, z = ahead[ahead[:, 0] > 0.1].T
    focal = camera.width / (2 * math.tan(math.radians(camera.fov) / 2))
    u, v = camera.width / 2 + focal * y / x, camera.height / 2 - focal * z / x
    seen = (u >= 0) & (u < camera.width) & (v >= 0) & (v < camera.height)
    return LaneEdge(u[seen], v[seen], x[seen] / focal)


def lane_edges(
    waypoint: Any, world_to_camera: Any, camera: Camera, judging: Judging
) -> list[LaneEdge]:
    """The left and right edge ahead, as far as they are marked and the lane does not fork."""
    sides: tuple[list[Floats], list[Floats]] = ([], [])
    for distance_m in np.linspace(judging.near_m, judging.far_m, _POINTS):
        ahead = waypoint.next(float(distance_m))
        if len(ahead) != 1:
            break
        pose = ahead[0].transform
        centre, right = (
            np.array([p.x, p.y, p.z]) for p in (pose.location, pose.get_right_vector())
        )
        markings = (ahead[0].left_lane_marking, ahead[0].right_lane_marking)
        for points, sign, marking in zip(sides, (-1, 1), markings, strict=True):
            painted = marking is not None and str(marking.type) not in ("NONE", "Curb", "Grass")
            if painted or judging.unmarked == "judged":
                points.append(centre + sign * ahead[0].lane_width / 2 * right)
    return [project(np.reshape(points, (-1, 3)), world_to_camera, camera) for points in sides]


def line_error_m(edge: LaneEdge, line: Floats | None) -> float | None:
    """The mean sideways distance; infinite if the line covers under half of the edge.

    None if there is too little of an edge to judge by.
    """
    if len(edge.u) < 2:
        return None
    if line is None or len(line) < 2:
        return math.inf
    u, v = line[np.argsort(line[:, 1])].T
    covered = (edge.v >= v[0] - 1) & (edge.v <= v[-1] + 1)
    if 2 * covered.sum() < len(covered):
        return math.inf
    return float((np.abs(np.interp(edge.v, v, u) - edge.u) * edge.m_per_pixel)[covered].mean())


def geometry_at(waypoint: Any) -> tuple[str, float | None]:
    """'straight', 'curve' or 'intersection', and the curvature ahead per metre."""
    yaw = waypoint.transform.rotation.yaw
    turns = [
        (w.transform.rotation.yaw - yaw + 180) % 360 - 180 for w in waypoint.next(_CURVATURE_OVER_M)
    ]
    curvature = math.radians(min(turns, key=abs)) / _CURVATURE_OVER_M if turns else None
    if waypoint.is_junction:
        return "intersection", curvature
    return "curve" if abs(curvature or 0) > CURVE_FROM_PER_M else "straight", curvature
