"""Convert between pixels and metres for a pinhole camera above flat ground.

The focal length in pixels is f = width / (2 tan(fov / 2)), where fov is the horizontal field of
view. A point at (x forward, y right, z up) in the camera's axes is seen in the pixel column u and
the pixel row v:

    u = width / 2 + f y / x,        v = height / 2 - f z / x.

If the camera is h above the ground and pitched up by the angle θ, a point on the ground at the
distance a ahead has x = a cos θ - h sin θ and z = -a sin θ - h cos θ.

The camera is assumed to have no roll, and its lens no distortion.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.documents import Schema

Positive = Annotated[float, Field(gt=0)]
# A detector's answer: the left and the right line, each an array of (u, v) pixels or None if it
# was not found.
Lines = list[Floats | None]


class Camera(Schema):
    """A camera's image size in pixels, its field of view, and its place on the car.

    Angles are in degrees: `fov` is horizontal, and a negative `pitch` looks down.
    """

    width: Annotated[int, Field(ge=32, le=8192)] = 800
    height: Annotated[int, Field(ge=32, le=8192)] = 600
    fov: Annotated[float, Field(gt=0, lt=180)] = 90
    forward_m: float = 1.5
    height_m: Positive = 1.6
    pitch: Annotated[float, Field(gt=-90, lt=90)] = 0

    @property
    def focal_px(self) -> float:
        return self.width / (2 * math.tan(math.radians(self.fov) / 2))

    def resized(self, width: int, height: int) -> "Camera":
        """A copy of the camera with another image size and the same field of view."""
        return self.model_copy(update={"width": width, "height": height})

    def project(self, x_m: Floats, y_m: Floats, z_m: Floats) -> tuple[Floats, Floats]:
        """The pixels (u, v) of points that are given in the camera's axes."""
        u = self.width / 2 + self.focal_px * y_m / x_m
        v = self.height / 2 - self.focal_px * z_m / x_m
        return u, v

    def sees(self, u: Floats, v: Floats) -> Flags:
        """Whether each pixel lies inside the image."""
        return (u >= 0) & (u < self.width) & (v >= 0) & (v < self.height)

    def depth_m(self, ahead_m: Floats) -> Floats:
        """The distance x along the optical axis of ground that lies `ahead_m` in front."""
        pitch = math.radians(self.pitch)
        return ahead_m * math.cos(pitch) - self.height_m * math.sin(pitch)

    def ground_to_pixels(self, ahead_m: Floats, right_m: Floats) -> tuple[Floats, Floats]:
        """The pixels (u, v) of points on the ground."""
        pitch = math.radians(self.pitch)
        up_m = -ahead_m * math.sin(pitch) - self.height_m * math.cos(pitch)
        # A tiny positive depth puts points behind the lens far outside the image.
        return self.project(np.maximum(self.depth_m(ahead_m), 1e-3), right_m, up_m)

    def pixels_to_ground(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """The metres ahead and to the right that pixels show; NaN at and above the horizon."""
        pitch = math.radians(self.pitch)
        below_axis = (v - self.height / 2) / self.focal_px
        drop_per_depth = below_axis * math.cos(pitch) - math.sin(pitch)
        depth_m = self.height_m / np.where(drop_per_depth > 1e-9, drop_per_depth, np.nan)
        ahead_m = depth_m * (math.cos(pitch) + below_axis * math.sin(pitch))
        return ahead_m, depth_m * (u - self.width / 2) / self.focal_px
