"""The built-in detector on simulated roads with faint paint, kerbs and shadows."""

import numpy as np
import pytest
from perception.lanes import scenes
from support import close

from lambdamu.perception.lanes.built_in import DECLARED_HASH, find_lane
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.detectors import find_detector

pytest.importorskip("cv2", reason="needs the extra frames")


# The columns in pixels that `pinned_output` gives. Never edit an entry: if the detector's output
# changes, declare a new hash and add its entry, so that stores keep the two detectors apart.
PINNED_COLUMNS = {
    "1e216860": [
        [142.64, 251.08, 368.53, 386.58, 326.32, 387.95],
        [386.06, 693.38, 844.86, 1332.68, 914.28, 897.17],
        [-12.72, 927.6, 1930.6, 1618.03, 1437.35, 2047.78],
        [-39.97, 295.04, 489.9, 517.44, 439.32, 597.7],
        [126.63, 327.45, 360.91, 705.37, 482.51, 405.48],
        [423.81, 982.85, 1442.57, 1247.04, 1273.88, 1508.11],
        [223.84, 617.19, 683.27, 1391.66, 934.64, 779.28],
        [-71.61, 85.43, -94.66, 871.39, 348.26, -66.57],
        [184.36, 259.69, 322.62],
        [346.06, 695.61, 725.16, 1290.68, 919.68, 780.4],
        [77.02, 346.91, 501.78, 696.53, 522.12, 578.42],
        [-8.33, 309.9, 378.41, 882.65, 508.28, 427.59],
        [186.18, 686.47, 924.16, 1281.62, 1006.19, 1031.07],
        [326.44, 756.66, 1051.55, 1344.09, 987.21, 1130.39],
        [25.74, 586.16, 709.16, 2087.81, 1197.16, 890.19],
        [299.58, 589.82, 237.96, 1319.05, 826.53, 342.67],
        [34.4, 192.04, 239.74, 407.97, 292.33, 268.65],
        [28.3, 233.52, 344.68, 564.26, 364.81, 380.14],
    ]
}


def detect_lanes(image):
    return find_lane(image, Camera(), 20)


def pinned_output():
    """For each seeded scene, the columns of a near, a middle and the farthest point of both lines.

    The scenes have bends, dashes, yellow paint, wrong pitches, two ranges, and images to shrink.
    """
    columns = []
    sizes = ((800, 600), (512, 512), (1600, 900))
    for number, (road, pose, size, fov, look) in enumerate(scenes.random_scenes(18, 11, sizes)):
        pitch_error, far_m = (0, 3, -3)[number % 3], (20, 40)[number % 2]
        camera = Camera(fov=fov, height_m=pose[2], pitch=round(pose[3]) + pitch_error)
        lines = find_lane(scenes.picture(road, pose, *size, fov, look), camera, far_m)
        columns.append([u for line in lines if line is not None for u in line[[10, 25, -1], 0]])
    return columns


def test_the_declared_hash_changes_whenever_the_output_does():
    assert find_detector(None).label == f"built-in@{DECLARED_HASH}"
    pinned = [pytest.approx(scene, abs=0.02) for scene in PINNED_COLUMNS[DECLARED_HASH]]
    assert pinned_output() == pinned


def error_m(road, pose, size, fov, lines):
    """The larger mean error of the two sides 6 to 20 m ahead, by the scene's own geometry."""
    errors = []
    for edge, line in zip(scenes.true_edges(road, pose, *size, fov), lines, strict=True):
        if line is None:
            return np.inf
        found = np.interp(edge[:, 1], line[::-1, 1], line[::-1, 0])
        true, detected = (
            np.array(scenes.rays(pose, *size, fov, u, edge[:, 1])) for u in (edge[:, 0], found)
        )
        distance_m = np.hypot(true[0] - pose[0], true[1] - pose[1])
        errors.append(np.hypot(*(detected - true))[(distance_m > 6) & (distance_m < 20)].mean())
    return max(errors)


@pytest.mark.slow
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


def test_with_the_default_camera_and_with_no_paint_or_no_picture():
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
