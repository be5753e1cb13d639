"""Take the truth from CARLA's map: which lane the car drives, and where its edges are in the image.

A lane is represented by a waypoint, which is CARLA's point in the middle of a lane with the lane's
direction, width and markings. An edge lies half a lane width to the side of the waypoints.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.verdict import Criterion, LaneEdge, visible_edge

# The road is a curve if its mean curvature over this distance ahead exceeds this value.
_CURVATURE_OVER_M, _CURVE_FROM_PER_M = 10.0, 0.003
# In lane widths from a lane's middle. The car may be in any lane within the first distance. It may
# cut a corner, so it has left the nearest lane only beyond the second.
_INSIDE_LANE_WIDTHS, _LEFT_LANE_WIDTHS = 0.5, 0.75
# A lane whose direction differs from the car's by more than this is not being driven.
_MOST_ASKEW_DEGREES = 60.0
# Lanes have forked where their middles are further apart than this.
_FORKED_FROM_M = 0.15
# A chord of the longest step is as good as its arc. A remainder below the shortest is ignored.
_SHORTEST_STEP_M, _LONGEST_STEP_M = 0.01, 1.0
# A lane is at most twice as long as the road's reference line, so a step of this share of the
# remaining distance never overshoots.
_SHARE_OF_REST = 0.5
# Points nearer than this along the optical axis, or behind the camera, are not projected.
_LEAST_DEPTH_M = 0.1


def track_lanes(road_map: Any, previous: Sequence[Any], pose: Any) -> list[Any]:
    """The lanes that a car at `pose` may be driving, nearest first, given those of the last tick.

    In a junction lanes overlap, so the nearest one is often not the car's. There, only the lanes
    count that lead on from where the car came in. After a fork all branches count, until the car
    has left them.
    """
    candidates = []
    for waypoint in previous:
        start = waypoint.transform
        driven_m = start.get_forward_vector().dot(pose.location - start.location)
        candidates += waypoints_ahead(waypoint, driven_m)
    if not any(lane.is_junction for lane in candidates):
        nearest = road_map.get_waypoint(pose.location)
        if not nearest.is_junction:
            candidates.append(nearest)
    distinct = {(lane.road_id, lane.section_id, lane.lane_id): lane for lane in candidates}
    by_distance = sorted(distinct.values(), key=lambda lane: _distance_in_widths(lane, pose))
    return [
        lane
        for rank, lane in enumerate(by_distance)
        if _distance_in_widths(lane, pose) < (_INSIDE_LANE_WIDTHS if rank else _LEFT_LANE_WIDTHS)
    ]


def lane_edges(
    lanes: Sequence[Any], world_to_camera: Any, camera: Camera, criterion: Criterion
) -> tuple[list[LaneEdge], bool]:
    """The marked points of the left and right edge ahead, and whether a fork cuts them short.

    Points count only up to where the lanes that the car may take part from each other.
    """
    left_m: list[Floats] = []
    right_m: list[Floats] = []
    judges_unmarked = criterion.unmarked == "judged"
    waypoints = list(lanes)
    forks = False
    for step_m in np.diff(criterion.distances_m, prepend=0):
        waypoints = [ahead for lane in waypoints for ahead in waypoints_ahead(lane, float(step_m))]
        if not waypoints:
            break
        pose = waypoints[0].transform
        apart_m = max(branch.transform.location.distance(pose.location) for branch in waypoints)
        forks = apart_m > _FORKED_FROM_M
        if forks:
            break
        middle_m = _as_array(pose.location)
        half_width_m = waypoints[0].lane_width / 2 * _as_array(pose.get_right_vector())
        if judges_unmarked or all(_is_painted(branch.left_lane_marking) for branch in waypoints):
            left_m.append(middle_m - half_width_m)
        if judges_unmarked or all(_is_painted(branch.right_lane_marking) for branch in waypoints):
            right_m.append(middle_m + half_width_m)
    sides_m = (np.reshape(left_m, (-1, 3)), np.reshape(right_m, (-1, 3)))
    return [project_edge(points_m, world_to_camera, camera) for points_m in sides_m], forks


def geometry_at(waypoint: Any) -> tuple[str, float | None]:
    """The kind of road ("straight", "curve" or "intersection"), and its curvature ahead per metre.

    At a fork the curvature is that of the straightest branch. It is None where the lane ends.
    """
    ahead = waypoints_ahead(waypoint, _CURVATURE_OVER_M)
    turns = [_turn_degrees(waypoint.transform, later.transform) for later in ahead]
    curvature_per_m = math.radians(min(turns, key=abs)) / _CURVATURE_OVER_M if turns else None
    if waypoint.is_junction:
        return "intersection", curvature_per_m
    is_curve = abs(curvature_per_m or 0) > _CURVE_FROM_PER_M
    return "curve" if is_curve else "straight", curvature_per_m


def waypoints_ahead(start: Any, distance_m: float) -> list[Any]:
    """The waypoint `distance_m` ahead on each branch, measured along the middle of the lane.

    `Waypoint.next` measures along the road's reference line, which in a bend is up to a third
    longer or shorter. So the distance is covered in short steps, each of which is measured.
    """
    reached = []
    under_way = [(start, distance_m)]
    while under_way:
        here, rest_m = under_way.pop()
        if rest_m <= _SHORTEST_STEP_M:
            reached.append(here)
            continue
        step_m = min(_LONGEST_STEP_M, _SHARE_OF_REST * rest_m)
        location = here.transform.location
        for there in reversed(here.next(step_m)):
            # The inside of a tight bend may have no length at all, but the loop must advance.
            covered_m = max(there.transform.location.distance(location), step_m / 10)
            under_way.append((there, rest_m - covered_m))
    return reached


def project_edge(points_m: Floats, world_to_camera: Any, camera: Camera) -> LaneEdge:
    """The visible part of an edge in world coordinates. CARLA's x is forward, y right and z up."""
    matrix = np.array(world_to_camera)
    from_camera_m = points_m @ matrix[:3, :3].T + matrix[:3, 3]
    x, y, z = from_camera_m[from_camera_m[:, 0] > _LEAST_DEPTH_M].T
    return visible_edge(*camera.project(x, y, z), x, camera)


def _distance_in_widths(lane: Any, pose: Any) -> float:
    """The distance of `pose` from the lane's middle, or infinity if the lane runs another way."""
    middle = lane.transform
    if abs(_turn_degrees(middle, pose)) > _MOST_ASKEW_DEGREES:
        return math.inf
    width_m = max(lane.lane_width, _SHORTEST_STEP_M)
    return float(middle.location.distance_2d(pose.location) / width_m)


def _turn_degrees(before: Any, after: Any) -> float:
    """The change of yaw from one pose to another, from -180 to 180."""
    return float((after.rotation.yaw - before.rotation.yaw + 180) % 360 - 180)


def _is_painted(marking: Any) -> bool:
    return marking is not None and str(marking.type) not in ("NONE", "Curb", "Grass")


def _as_array(vector: Any) -> Floats:
    return np.array([vector.x, vector.y, vector.z])
