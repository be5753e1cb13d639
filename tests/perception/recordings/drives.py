"""Simulated recordings with their truth. Run as a module, this writes the example in data/."""

import json
import subprocess
from dataclasses import replace

import numpy as np
from perception.lanes import scenes
from support import DATA

SIZE, FOV, HEIGHT_M, RADIUS_M = (400, 240), 90, 1.6, 150
ROAD, ROWS = scenes.bend(RADIUS_M), list(range(132, 192, 4))
_LOOK = scenes.Look(contrast=20, grain=0, yellow_left=True, kerbs_m=(-4.1, 4.6))


def pose_at(frame):
    """A metre on in each frame, swaying in the lane."""
    angle, radius_m = frame / RADIUS_M, RADIUS_M + 1.75 + 0.2 * np.sin(frame / 7)
    east, south = radius_m * np.sin(angle), radius_m * np.cos(angle) - RADIUS_M
    return [east, south, HEIGHT_M, 0, -np.degrees(angle), 0]


def image_at(frame, is_painted=True):
    """In OpenCV's order of colours."""
    look = replace(_LOOK, contrast=_LOOK.contrast * is_painted)
    return scenes.picture(ROAD, pose_at(frame), *SIZE, FOV, look)[..., ::-1]


def columns_at(frame):
    """Of the left and the right edge, in `ROWS`."""
    edges = scenes.true_edges(ROAD, pose_at(frame), *SIZE, FOV)
    return [np.interp(ROWS, edge[:, 1], edge[:, 0]).round(1).tolist() for edge in edges]


def tusimple(labels):
    """From each frame's name to its lines' columns."""
    entries = ({"raw_file": name, "h_samples": ROWS, "lanes": own} for name, own in labels.items())
    return "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in entries)


def write_video(path, images, fps):
    import cv2

    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), fps, SIZE)
    for image in images:
        video.write(np.ascontiguousarray(image))
    video.release()


if __name__ == "__main__":
    unpainted = {*range(14, 18), 41, 42, *range(60, 67), 88, *range(101, 104)}
    # OpenCV's own encoders make files many times as large.
    encode = "ffmpeg -y -f rawvideo -pix_fmt bgr24 -s {}x{} -r 10 -i - -crf 28 -pix_fmt yuv420p"
    pixels = b"".join(image_at(i, i not in unpainted).tobytes() for i in range(120))
    subprocess.run([*encode.format(*SIZE).split(), DATA / "drive.mp4"], input=pixels, check=True)
    (DATA / "drive.json").write_text(tusimple({f"{i}.png": columns_at(i) for i in range(120)}))
