"""Receive the camera's images, and check that each one shows the tick that it claims to.

CARLA 0.9.15 can stamp an image with the number, time and pose of another frame (pull request 8935
of carla-simulator/carla). So all three are compared with the world's snapshot of that tick.
"""

import queue
from collections import deque
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats

# How far an image may differ from the snapshot: in time, in place, and in any entry of the matrix
# of its rotation.
_TIME_TOLERANCE_S, _PLACE_TOLERANCE_M, _ROTATION_TOLERANCE = 0.01, 0.02, 0.002
# More than a car moves between two frames, and less than a tile of a large map.
_OTHER_TILE_FROM_M = 50.0
# The origin of a tile is learnt from at least this many of the last so many images.
_FEWEST_IMAGES_FOR_ORIGIN, _IMAGES_REMEMBERED = 3, 25


class ImageQueue:
    """The images of one camera. `duplicated_frames` has the frames of which two images came."""

    def __init__(self) -> None:
        self._queue: queue.Queue[Any] = queue.Queue()
        self._last_frame = -1
        self._read_ahead: Any = None
        self._recent_offsets_m = deque[Floats](maxlen=_IMAGES_REMEMBERED)
        self.duplicated_frames: set[int] = set()

    def put(self, image: Any) -> None:
        """Add an image. This is the camera's callback."""
        self._queue.put(image)

    def take(self, frame: int, latest_frame: int, wait_s: float) -> Any:
        """The image of `frame`, when the world is at `latest_frame`. Older images are dropped.

        Images come in order, so one of a later frame shows that the wanted one is lost, and the
        result is then None. Raises queue.Empty if neither has come within `wait_s`.
        """
        image = self._read_ahead
        self._read_ahead = None
        while image is None or image.frame < frame:
            image = self._queue.get(timeout=wait_s)
            if image.frame == self._last_frame:
                self.duplicated_frames.add(image.frame)
            self._last_frame = image.frame
        if frame < image.frame <= latest_frame:
            self._read_ahead = image
            return None
        # An image from beyond the latest frame is misstamped, which `matches` will find.
        return image

    def matches(self, image: Any, frame: int, snapshot: Any, camera_pose: Any) -> bool:
        """Whether the image has the number, time and pose that the world had at `frame`."""
        difference = np.subtract(camera_pose.get_matrix(), image.transform.get_matrix())
        offset_m, rotation_difference = difference[:3, 3], difference[:3, :3]
        self._recent_offsets_m.append(offset_m)
        return bool(
            image.frame == frame == snapshot.frame
            and abs(image.timestamp - snapshot.timestamp.elapsed_seconds) < _TIME_TOLERANCE_S
            and np.abs(offset_m - self._tile_origin_m(offset_m)).max() < _PLACE_TOLERANCE_M
            and np.abs(rotation_difference).max() < _ROTATION_TOLERANCE
        )

    def _tile_origin_m(self, offset_m: Floats) -> Floats:
        """The point of the map from which the place of an image with this offset is measured.

        On a large map that is the origin of a tile, which changes as the car drives on. The client
        is not told which tile, so its origin is taken as the median offset of its recent images.
        """
        if np.abs(offset_m).max() < _OTHER_TILE_FROM_M:
            return np.zeros(3)
        recent_m = np.array(self._recent_offsets_m)
        on_same_tile_m = recent_m[np.abs(recent_m - offset_m).max(axis=1) < _OTHER_TILE_FROM_M]
        if len(on_same_tile_m) < _FEWEST_IMAGES_FOR_ORIGIN:
            return np.zeros(3)
        return np.asarray(np.median(on_same_tile_m, axis=0))


def as_rgb(image: Any) -> Any:
    """The pixels of a CARLA image in RGB, copied because a view would not keep the image alive."""
    bgra = np.frombuffer(image.raw_data, np.uint8).reshape(image.height, image.width, 4)
    return bgra[..., 2::-1].copy()
