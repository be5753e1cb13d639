"""The process that decodes some frames, and shows them to the detector."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from lambdamu.core.children.inside import tell
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.detectors import Detector, load_detector
from lambdamu.perception.lanes.verdict import Judging
from lambdamu.perception.recordings.decoding import Decoding, read_frames


class Seen(NamedTuple):
    """What a child tells of one frame. Its `size` is (width, height), or None if unreadable."""

    recording: int
    position: int
    size: tuple[int, int] | None = None
    image_hash: str | None = None
    bits_used: int | None = None
    lines: Lines | None = None


def look_at_frames(
    detector: Detector | None,
    camera: Camera,
    judging: Judging,
    decoding: Decoding,
    shares: Sequence[Any],
) -> None:
    """Tell the parent what is `Seen` in each frame of `shares`."""
    detect = load_detector(detector, camera, judging) if detector else None
    for recording, path, files, positions, are_shown in shares:
        pictures = read_frames(path, files, positions, decoding)
        for position, is_shown, picture in zip(positions, are_shown, pictures, strict=True):
            seen = Seen(recording, position)
            if picture:
                rgb, image_hash, bits_used = picture
                lines = detect(rgb) if detect and is_shown else []
                seen = Seen(recording, position, rgb.shape[1::-1], image_hash, bits_used, lines)
            tell(seen)
