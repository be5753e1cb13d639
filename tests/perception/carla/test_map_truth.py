"""The map's truth, with the real CARLA client and no server."""

import math

import numpy as np
import pytest
from perception.carla import road
from support import close

from lambdamu.perception.carla import map_truth
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.verdict import Criterion, line_error_m

carla = pytest.importorskip("carla", reason="needs the extra carla, on Python 3.11 or 3.12")


def test_projection_and_error_in_metres():
    camera = carla.Transform(carla.Location(z=1.6)).get_inverse_matrix()
    edge = map_truth.project_edge(
        np.array([[10, -1.75, 0], [10, 1.75, 0], [-5, 0, 0]]), camera, Camera()
    )
    assert [*edge.u, *edge.v] == close([330, 470, 364, 364], 1e-6)
    assert line_error_m(edge, np.array([[400.0, 300], [400, 600]])) == close(1.75)
    assert line_error_m(edge, np.array([[400.0, 500], [400, 600]])) == math.inf


def test_without_markings_there_is_nothing_to_judge_unless_asked():
    town = carla.Map("test", road.OPENDRIVE)
    assert map_truth.geometry_at(town.get_waypoint_xodr(1, -1, 60)) == (
        "curve",
        close(-1 / (road.RADIUS_M + road.LANE_M / 2), 1e-3),
    )
    waypoint = town.get_waypoint_xodr(1, -1, 180)
    pose = carla.Transform(
        waypoint.transform.location + carla.Location(z=1.6), waypoint.transform.rotation
    )
    for rule, expected in (("unobserved", None), ("judged", math.inf)):
        edges, _ = map_truth.lane_edges(
            [waypoint], pose.get_inverse_matrix(), Camera(), Criterion(unmarked=rule)
        )
        assert [line_error_m(edge, None) for edge in edges] == [expected] * 2


def test_distances_are_measured_along_the_lane_and_not_the_reference_line():
    """The lane is 1.75 m inside a reference line with a radius of 10 m."""
    start = carla.Map("test", road.WITH_JUNCTION).get_waypoint_xodr(11, -1, 0.5)
    radius_m = 10 - road.LANE_M / 2
    (there,) = map_truth.waypoints_ahead(start, 10)
    assert math.radians(there.transform.rotation.yaw - start.transform.rotation.yaw) == close(
        10 / radius_m, 3e-3
    )
    assert map_truth.geometry_at(start) == ("intersection", close(1 / radius_m, 3e-3))
    seen = start.transform.get_inverse_matrix(), Camera(fov=170)
    (left, _), _ = map_truth.lane_edges(
        [start], *seen, Criterion(near_m=4, far_m=10, unmarked="judged")
    )
    angles = np.linspace(4, 10, 8) / radius_m
    assert list(left.m_per_pixel * seen[1].focal_px) == close(list(10 * np.sin(angles)), 1e-2)


def poses_along(town, roads, aside_m):
    """A car that keeps `aside_m` right of its lane's middle, each half metre, with its waypoint."""
    for number in roads:
        for s_m in np.arange(0.25, 45, 0.5):
            if (waypoint := town.get_waypoint_xodr(number, -1, s_m)) is not None:
                middle, right = waypoint.transform, waypoint.transform.get_right_vector()
                aside = carla.Location(aside_m * right.x, aside_m * right.y, 1.6)
                yield waypoint, carla.Transform(middle.location + aside, middle.rotation)


@pytest.mark.parametrize(
    ("roads", "aside_m"),
    [
        ((1, 10, 2), -0.8),
        ((1, 10, 2), 0.6),
        ((1, 11, 3), -0.8),
        ((4, 12, 3), -0.8),
        ((4, 12, 3), 0.6),
    ],
)
def test_in_a_junction_the_lane_being_driven_is_judged_and_never_another(roads, aside_m):
    town, driven = carla.Map("test", road.WITH_JUNCTION), []
    judged_inside = nearest_is_another = 0
    for waypoint, pose in poses_along(town, roads, aside_m):
        driven = map_truth.track_lanes(town, driven, pose)
        assert {lane.road_id for lane in driven} & set(roads)
        nearest_is_another += town.get_waypoint(pose.location).road_id not in roads
        seen = pose.get_inverse_matrix(), Camera(), Criterion()
        edges, _ = map_truth.lane_edges(driven, *seen)
        if waypoint.is_junction and any(edge.can_be_judged for edge in edges):
            judged_inside += 1
            for edge, true in zip(edges, map_truth.lane_edges([waypoint], *seen)[0], strict=True):
                if true.can_be_judged:
                    assert line_error_m(edge, true.pixels) < 0.05
    assert judged_inside > 10 and nearest_is_another


def test_before_a_fork_and_against_the_lane_there_is_nothing_to_judge():
    town = carla.Map("test", road.WITH_JUNCTION)
    pose = carla.Transform(carla.Location(37, 1.75, 1.6))
    driven, anywhere = map_truth.track_lanes(town, [], pose), Criterion(unmarked="judged")
    edges, forks = map_truth.lane_edges(driven, pose.get_inverse_matrix(), Camera(), anywhere)
    assert forks and not any(edge.can_be_judged for edge in edges)
    assert (
        map_truth.track_lanes(town, driven, carla.Transform(pose.location, carla.Rotation(yaw=170)))
        == []
    )
