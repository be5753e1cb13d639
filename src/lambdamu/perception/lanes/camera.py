"""A pinhole camera without roll or distortion, above flat ground.

With the focal length f = width / (2 tan(fov / 2)), a point at (x forward, y right, z up) in the
camera's own axes is seen at u = width / 2 + f y / x and v = height / 2 - f z / x.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.documents import Schema

Positive = Annotated[float, Field(gt=0)]
# A line is an array of (u, v) pixels. Lines are the left and the right one, each None if not found.
Lines = list[Floats | None]


class Camera(Schema):
    """Angles are in degrees: `fov` is horizontal, and a negative `pitch` looks down."""

    width: Annotated[int, Field(ge=32, le=8192)] = 800
    height: Annotated[int, Field(ge=32, le=8192)] = 600
    fov: Annotated[float, Field(gt=0, lt=180)] = 90
    forward_m: float = 1.5
    height_m: Positive = 1.6
    pitch: Annotated[float, Field(gt=-90, lt=90)] = 0

    @property
    def focal_px(self) -> float:
        return self.width / (2 * math.tan(math.radians(self.fov) / 2))

    def of_size(self, width: int, height: int) -> "Camera":
        """The same camera with another number of pixels."""
        return self.model_copy(update={"width": width, "height": height})

    def pixels(self, x_m: Floats, y_m: Floats, z_m: Floats) -> tuple[Floats, Floats]:
        """The (u, v) of points in the camera's own axes."""
        return (
            self.width / 2 + self.focal_px * y_m / x_m,
            self.height / 2 - self.focal_px * z_m / x_m,
        )

    def sees(self, u: Floats, v: Floats) -> Flags:
        """Whether pixels lie in the image."""
        return (u >= 0) & (u < self.width) & (v >= 0) & (v < self.height)

    def depth_m(self, ahead_m: Floats) -> Floats:
        """How far along the optical axis the ground lies, `ahead_m` in front of the camera."""
        pitch = math.radians(self.pitch)
        return ahead_m * math.cos(pitch) - self.height_m * math.sin(pitch)

    def ground_to_pixels(self, ahead_m: Floats, right_m: Floats) -> tuple[Floats, Floats]:
        """The (u, v) of points on the ground."""
        pitch = math.radians(self.pitch)
        up_m = -ahead_m * math.sin(pitch) - self.height_m * math.cos(pitch)
        # What lies behind the lens lands far outside the image.
        return self.pixels(np.maximum(self.depth_m(ahead_m), 1e-3), right_m, up_m)

    def pixels_to_ground(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """The metres ahead and to the right that pixels show; NaN at and above the horizon."""
        pitch = math.radians(self.pitch)
        down = (v - self.height / 2) / self.focal_px
        descent = down * math.cos(pitch) - math.sin(pitch)
        depth_m = self.height_m / np.where(descent > 1e-9, descent, np.nan)
        return (
            depth_m * (math.cos(pitch) + down * math.sin(pitch)),
            depth_m * (u - self.width / 2) / self.focal_px,
        )
