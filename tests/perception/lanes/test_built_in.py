"""The built-in detector on simulated roads with faint paint, kerbs and shadows."""

import numpy as np
import pytest
from perception.lanes import scenes
from support import close

from lambdamu.perception.carla.detector import detect_lanes
from lambdamu.perception.lanes.built_in import find_lane
from lambdamu.perception.lanes.camera import Camera

pytest.importorskip("cv2", reason="needs the extra frames")


def error_m(road, pose, size, fov, lines):
    """The larger mean error of the two sides 6 to 20 m ahead, by the scene's own geometry."""
    errors = []
    for edge, line in zip(scenes.true_edges(road, pose, *size, fov), lines, strict=True):
        if line is None:
            return np.inf
        found = np.interp(edge[:, 1], line[::-1, 1], line[::-1, 0])
        true, own = (
            np.array(scenes.rays(pose, *size, fov, u, edge[:, 1])) for u in (edge[:, 0], found)
        )
        distance_m = np.hypot(true[0] - pose[0], true[1] - pose[1])
        errors.append(np.hypot(*(own - true))[(distance_m > 6) & (distance_m < 20)].mean())
    return max(errors)


def test_it_finds_nine_in_ten_random_lanes():
    errors = []
    for road, pose, size, fov, look in scenes.random_scenes(40, seed=5):
        camera = Camera(fov=fov, height_m=pose[2], pitch=round(pose[3]))
        lines = find_lane(scenes.picture(road, pose, *size, fov, look), camera, 20)
        errors.append(error_m(road, pose, size, fov, lines))
    assert np.mean(np.array(errors) < 0.5) >= 0.9 and np.median(errors) < 0.05


@pytest.mark.parametrize(
    ("height_m", "pitch", "fov", "told"),
    [
        (0.7, 0, 90, {"height_m": 0.7}),
        (1.6, 0, 130, {"fov": 130}),
        (1.3, -5, 45, {"height_m": 1.3, "pitch": -5, "fov": 45}),
        (1.4, 5, 90, {}),
        (1.8, -3, 90, {}),
    ],
)
def test_other_cameras_also_if_it_is_told_a_wrong_pitch_and_height(height_m, pitch, fov, told):
    road, pose = scenes.bend(-300), [3, 1.9, height_m, pitch, 1, 0]
    image = scenes.picture(road, pose, 800, 600, fov)
    assert error_m(road, pose, (800, 600), fov, find_lane(image, Camera(**told), 20)) < 0.15


def test_by_its_released_name_and_with_no_paint_or_no_picture():
    road, pose = scenes.bend(100), [0, 1.75, 1.6, 0, 0, 0]
    assert (
        error_m(road, pose, (800, 600), 90, detect_lanes(scenes.picture(road, pose, 800, 600, 90)))
        < 0.1
    )
    unpainted = scenes.picture(road, pose, 800, 600, 90, scenes.Look(contrast=0))
    assert error_m(road, pose, (800, 600), 90, detect_lanes(unpainted)) > 0.5
    for size in ((600, 800), (1, 1), (2, 3000)):
        assert detect_lanes(np.zeros((*size, 3), np.uint8)) == [None, None]


@pytest.mark.parametrize("pitch", [-20, 0, 5])
def test_the_camera_agrees_with_traced_rays_both_ways(pitch):
    camera, u, v = Camera(fov=70, pitch=pitch), np.array([10.0, 500]), np.array([400.0, 590])
    ground = scenes.rays([0, 0, 1.6, pitch, 0, 0], 800, 600, 70, u, v)
    assert np.array(camera.pixels_to_ground(u, v)) == close(np.array(ground))
    assert np.array(camera.ground_to_pixels(*ground)) == close(np.array([u, v]))


def test_a_red_bonnet_is_not_taken_for_the_road():
    road, pose = scenes.bend(200), [0, 1.75, 1.6, 0, 0, 0]
    image = scenes.picture(road, pose, 800, 600, 90)
    image[405:] = (150, 20, 20)
    assert error_m(road, pose, (800, 600), 90, detect_lanes(image)) < 0.1
