"""The built-in lane detector against a textbook Canny and Hough detector, on simulated roads."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.measuring import measure, show
from lambdamu.perception.lanes.built_in import find_lane
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.verdict import Criterion, inspect
from lambdamu.perception.recordings.ego_lane import true_lanes
from tests.perception.lanes import scenes

SCENES = 300
SIZE = (800, 600)
CRITERION = Criterion()


def textbook(image: Any, camera: Camera, far_m: float) -> Lines:
    """Fit a straight line on each side to the Hough segments of Canny edges in the road ahead."""
    ahead_m, right_m = np.array([3, far_m, far_m, 3.0]), np.array([-2.5, -2.5, 2.5, 2.5])
    corners = np.column_stack(camera.ground_to_pixels(ahead_m, right_m))
    mask = cv2.fillPoly(np.zeros(image.shape[:2], np.uint8), [corners.astype(np.int32)], 255)
    edges = cv2.Canny(cv2.GaussianBlur(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), (5, 5), 0), 15, 45)
    hough = cv2.HoughLinesP(edges & mask, 2, np.pi / 180, 20, minLineLength=20, maxLineGap=50)
    segments = np.empty((0, 2, 2)) if hough is None else hough.reshape(-1, 2, 2).astype(float)
    across, down = (segments[:, 1] - segments[:, 0]).T
    lines: Lines = []
    for sign in (-1, 1):
        u, v = (
            segments[(sign * across * down > 0) & (np.abs(down) > 0.3 * np.abs(across))]
            .reshape(-1, 2)
            .T
        )
        rows = np.array([corners[1, 1], camera.height])
        lines.append(
            np.column_stack([np.polyval(np.polyfit(v, u, 1), rows), rows]) if len(u) else None
        )
    return lines


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    passed, seconds, image = measure(_compare_detectors).result
    show("", "built-in", "Canny and Hough")
    show("operational", *(f"{count / SCENES:.0%}" for count in passed))
    show("frames in a second of one core", *(f"{SCENES / total_s:.0f}" for total_s in seconds))
    show("judge on 600 frames, as a whole process", *_time_judge(image))


def _compare_detectors() -> tuple[Any, Any, Any]:
    """For each detector the scenes passed and the processor time, and the last image."""
    cv2.setNumThreads(1)
    passed, seconds = np.zeros(2), np.zeros(2)
    for road, pose, size, fov, look in scenes.random_scenes(SCENES, seed=2026, sizes=(SIZE,)):
        camera = Camera(fov=fov, height_m=pose[2], pitch=round(pose[3]))
        image = scenes.picture(road, pose, *size, fov, look)
        edges = true_lanes(scenes.true_edges(road, pose, *size, fov), camera, CRITERION)[0][0]
        for number, detect in enumerate((find_lane, textbook)):
            began = time.process_time()
            lines = detect(image, camera, CRITERION.far_m)
            seconds[number] += time.process_time() - began
            passed[number] += inspect(edges, lines, CRITERION).state == "operational"
    return passed, seconds, image


def _time_judge(image: Any) -> list[str]:
    """The wall time of `lambdamu judge` on 600 copies of `image`, with one core and with all."""
    with tempfile.TemporaryDirectory() as folder:
        for frame in range(600):
            cv2.imwrite(f"{folder}/{frame}.jpg", image)
            Path(folder, f"{frame}.lines.txt").write_text("260 420 390 310\n540 420 410 310\n")
        command = [sys.executable, "-m", "lambdamu", "judge", folder, "--truth", folder]
        command += ["--interval", "0.05s", "--fov", "90", "--camera-height", "1.6"]
        took = []
        for name, jobs in (("one core", ["--jobs", "1"]), ("all", [])):
            began = time.perf_counter()
            subprocess.run(
                [*command, "-o", f"{folder}/store", *jobs], check=True, capture_output=True
            )
            took.append(f"{name}: {time.perf_counter() - began:.1f} s")
    return took
