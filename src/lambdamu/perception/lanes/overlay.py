"""A picture of one inspection, for a person to check."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import written_whole
from lambdamu.perception.lanes.camera import Lines
from lambdamu.perception.lanes.verdict import LaneEdge

_BLUE_BGR, _ORANGE_BGR = (233, 180, 86), (0, 159, 230)


def save_overlay(
    folder: PathLike, run: str, time_s: float, image: Any, edges: Sequence[LaneEdge], lines: Lines
) -> None:
    """An RGB `image` with the true edges in blue, and the detector's lines in orange."""
    import cv2

    picture = np.ascontiguousarray(image[..., ::-1])
    true = [np.column_stack([edge.u, edge.v]) for edge in edges]
    for curves, colour in ((true, _BLUE_BGR), (lines, _ORANGE_BGR)):
        drawn = [curve for curve in curves if curve is not None and len(curve)]
        points = [np.clip(curve, -1e5, 1e5).astype(np.int32) for curve in drawn]
        cv2.polylines(picture, points, False, colour, 2)
    name = re.sub(r"[^\w=.-]", "_", f"{run[-200:]} {time_s:09.2f}s.png")
    with written_whole(Path(folder, name)) as scratch:
        scratch.write_bytes(cv2.imencode(".png", picture)[1].tobytes())
