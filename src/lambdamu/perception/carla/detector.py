"""The built-in detector under the name that campaign files may give."""

from typing import Any

from lambdamu.perception.lanes.built_in import find_lane
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.verdict import Judging


def detect_lanes(image: Any) -> Lines:
    """For the default camera. Named as a detector, it is given the true camera instead."""
    return find_lane(image, Camera(), Judging().far_m)
