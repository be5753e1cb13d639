"""The map's truth: which lane the car is driving, and where its edges lie in the image."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.verdict import Judging, LaneEdge, visible_edge

CURVE_FROM_PER_M = 0.003
_CURVATURE_OVER_M = 10.0
# In lane widths from a lane's middle: the car may be in it; the car has left it even if it cuts a
# corner.
_WITHIN_LANE, _LEFT_LANE = 0.5, 0.75
_MOST_ASKEW_DEGREES = 60.0
_SAME_POINT_M, _LEAST_STEP_M = 0.15, 0.01
# A chord this long is as good as its arc. A lane is at most twice as long as its reference line.
_LONGEST_STEP_M, _SHARE_OF_THE_REST = 1.0, 0.5


def along(lane: Any, distance_m: float) -> list[Any]:
    """The waypoints `distance_m` ahead, measured along the middle of the lane and of each branch.

    `Waypoint.next` measures along the road's reference line, which in a bend is up to a third
    longer or shorter. So the way is gone in steps, each of which is measured.
    """
    reached, going = [], [(lane, distance_m)]
    while going:
        here, rest_m = going.pop()
        if rest_m <= _LEAST_STEP_M:
            reached.append(here)
            continue
        step_m, place = min(_LONGEST_STEP_M, _SHARE_OF_THE_REST * rest_m), here.transform.location
        for there in reversed(here.next(step_m)):
            # The inside of a tight bend may have no length at all.
            gone_m = max(there.transform.location.distance(place), step_m / 10)
            going.append((there, rest_m - gone_m))
    return reached


def follow(road_map: Any, lanes: Sequence[Any], pose: Any) -> list[Any]:
    """The lanes that a car at `pose` may be driving, the likeliest first, after `lanes` before.

    In a junction lanes overlap, so the nearest one is often another. There, only those count that
    lead on from where the car came in; and after a fork all do, until it has left them.
    """
    onward = [ahead for lane in lanes for ahead in _abreast(lane, pose)]
    if not any(lane.is_junction for lane in onward):
        nearest = road_map.get_waypoint(pose.location)
        onward += [] if nearest.is_junction else [nearest]
    distinct = {(lane.road_id, lane.section_id, lane.lane_id): lane for lane in onward}.values()
    by_distance = sorted(((_widths_off(lane, pose), lane) for lane in distinct), key=lambda x: x[0])
    return [
        lane
        for rank, (widths, lane) in enumerate(by_distance)
        if widths < (_WITHIN_LANE if rank else _LEFT_LANE)
    ]


def _abreast(lane: Any, pose: Any) -> list[Any]:
    """The waypoints level with `pose` to which `lane` leads."""
    own = lane.transform
    ahead_m = own.get_forward_vector().dot(pose.location - own.location)
    return along(lane, ahead_m)


def _widths_off(lane: Any, pose: Any) -> float:
    """Infinite if the lane runs another way."""
    own = lane.transform
    if abs(_turn_degrees(own, pose)) > _MOST_ASKEW_DEGREES:
        return math.inf
    return float(own.location.distance_2d(pose.location) / max(lane.lane_width, _LEAST_STEP_M))


def _turn_degrees(before: Any, after: Any) -> float:
    return float((after.rotation.yaw - before.rotation.yaw + 180) % 360 - 180)


def project(points_m: Floats, world_to_camera: Any, camera: Camera) -> LaneEdge:
    """The world points that the camera sees. CARLA's x is forward, y right and z up."""
    matrix = np.array(world_to_camera)
    ahead = points_m @ matrix[:3, :3].T + matrix[:3, 3]
    x, y, z = ahead[ahead[:, 0] > 0.1].T
    return visible_edge(*camera.pixels(x, y, z), x, camera)


def lane_edges(
    lanes: Sequence[Any], world_to_camera: Any, camera: Camera, judging: Judging
) -> tuple[list[LaneEdge], bool]:
    """The marked left and right edge ahead, up to where `lanes` part; and whether they do."""
    sides: tuple[list[Floats], list[Floats]] = ([], [])
    ahead, forks = list(lanes), False
    for further_m in np.diff(judging.distances_m, prepend=0):
        ahead = [waypoint for lane in ahead for waypoint in along(lane, float(further_m))]
        if not ahead:
            break
        pose = ahead[0].transform
        forks = any(w.transform.location.distance(pose.location) > _SAME_POINT_M for w in ahead)
        if forks:
            break
        vectors = pose.location, pose.get_right_vector()
        centre, right = np.array([[vector.x, vector.y, vector.z] for vector in vectors])
        markings = zip(*((w.left_lane_marking, w.right_lane_marking) for w in ahead), strict=True)
        for points, sign, own in zip(sides, (-1, 1), markings, strict=True):
            if all(map(_is_painted, own)) or judging.unmarked == "judged":
                points.append(centre + sign * ahead[0].lane_width / 2 * right)
    edges = [project(np.reshape(points, (-1, 3)), world_to_camera, camera) for points in sides]
    return edges, forks


def _is_painted(marking: Any) -> bool:
    return marking is not None and str(marking.type) not in ("NONE", "Curb", "Grass")


def geometry_at(waypoint: Any) -> tuple[str, float | None]:
    """'straight', 'curve' or 'intersection', and the curvature ahead per metre."""
    ahead = along(waypoint, _CURVATURE_OVER_M)
    turns = [_turn_degrees(waypoint.transform, later.transform) for later in ahead]
    curvature = math.radians(min(turns, key=abs)) / _CURVATURE_OVER_M if turns else None
    if waypoint.is_junction:
        return "intersection", curvature
    return "curve" if abs(curvature or 0) > CURVE_FROM_PER_M else "straight", curvature
