"""The camera's image of each tick, if it can be trusted to be that.

CARLA 0.9.15 can stamp an image with the number, time and pose of another frame (pull request 8935
of carla-simulator/carla), so all three are held against the world's snapshot.
"""

import queue
from collections import deque
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats

_SAME_TIME_S, _SAME_PLACE_M, _SAME_AXES = 0.01, 0.02, 0.002
# More than a car moves between two frames, and less than a tile of a large map.
_OTHER_TILE_M = 50.0
_FEWEST_FOR_AN_ORIGIN, _MOST_FOR_AN_ORIGIN = 3, 25


class Images:
    """What a camera sends. `doubled` has the frames of which a second image came."""

    def __init__(self) -> None:
        self._queue: queue.Queue[Any] = queue.Queue()
        self._last_frame = -1
        self._of_a_later_frame: Any = None
        self._offsets_m = deque[Floats](maxlen=_MOST_FOR_AN_ORIGIN)
        self.doubled: set[int] = set()

    def put(self, image: Any) -> None:
        """The camera's callback."""
        self._queue.put(image)

    def of(self, frame: int, latest_frame: int, wait_s: float) -> Any:
        """The image of `frame`, when the world is at `latest_frame`. Older ones are dropped.

        Images come in order, so one of a later frame shows that it is lost, which gives None.
        Raises queue.Empty if neither has come within `wait_s`.
        """
        image, self._of_a_later_frame = self._of_a_later_frame, None
        while image is None or image.frame < frame:
            image = self._queue.get(timeout=wait_s)
            if image.frame == self._last_frame:
                self.doubled.add(image.frame)
            self._last_frame = image.frame
        if frame < image.frame <= latest_frame:
            self._of_a_later_frame = image
            return None
        return image

    def agrees(self, image: Any, frame: int, snapshot: Any, camera_pose: Any) -> bool:
        """Whether the image and the world say the same of the tick `frame`."""
        gap = np.subtract(camera_pose.get_matrix(), image.transform.get_matrix())
        origin_m = self._origin_m(gap[:3, 3])
        return bool(
            image.frame == frame == snapshot.frame
            and abs(image.timestamp - snapshot.timestamp.elapsed_seconds) < _SAME_TIME_S
            and np.abs(gap[:3, 3] - origin_m).max() < _SAME_PLACE_M
            and np.abs(gap[:3, :3]).max() < _SAME_AXES
        )

    def _origin_m(self, offset_m: Floats) -> Floats:
        """The point of the map from which an image's place is measured.

        On a large map that is a tile, which changes as the car drives on.
        The client is not told which, so it is the median offset of the last images on this tile.
        """
        self._offsets_m.append(offset_m)
        if np.abs(offset_m).max() < _OTHER_TILE_M:
            return np.zeros(3)
        alike_m = [x for x in self._offsets_m if np.abs(x - offset_m).max() < _OTHER_TILE_M]
        if len(alike_m) < _FEWEST_FOR_AN_ORIGIN:
            return np.zeros(3)
        return np.asarray(np.median(alike_m, axis=0))


def as_rgb(image: Any) -> Any:
    """A copy, since the buffer does not keep the image alive."""
    bgra = np.frombuffer(image.raw_data, np.uint8).reshape(image.height, image.width, 4)
    return bgra[..., 2::-1].copy()
