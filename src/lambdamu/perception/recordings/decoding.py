"""Decode images and videos to 8-bit RGB pixels, and show those to the detector.

Frames are decoded in child processes, which run `detect_in_frames`. This module therefore imports
little, so that they start quickly.
"""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from PIL.Image import Exif
from pydantic import Field

from lambdamu.core.arrays import Floats
from lambdamu.core.children import tell
from lambdamu.core.documents import Schema
from lambdamu.core.errors import InputError
from lambdamu.core.extras import import_extra
from lambdamu.core.parallel import report_progress
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.detectors import Detector, load_detector

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm")
# MPEG streams have no header that gives their length.
_STREAM_SUFFIXES = (".mpg", ".mpeg", ".ts", ".mts", ".m2ts")
VIDEO_SUFFIXES = (".mp4", ".avi", ".mkv", ".mov", ".m4v", ".webm", ".wmv", *_STREAM_SUFFIXES)
# Sensors have up to 14 bits, so only brighter pixels show that all 16 bits are in use.
MOST_SENSOR_BITS = 14
# JPEG's markers for the start of the image, the start of a scan, and the end of the image.
_JPEG_START, _JPEG_SCAN, _JPEG_END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"
# The EXIF tag of the orientation. Its value 1 is upright, and 2 to 8 turn or mirror the picture.
_EXIF_ORIENTATION, _UPRIGHT = 0x0112, 1
_ORIENTATION_OF_ROTATION_DEGREES = {90: 6, 180: 3, 270: 8}
_FFMPEG_QUIET = "-8"
# Every third pixel of every third row is enough to recognise a frame.
_HASH_STRIDE = 3
_HASH_DIGITS = 16


class Decoding(Schema):
    """How many bits of a 16-bit image are in use, and whether an orientation tag is applied."""

    bit_depth: Annotated[int, Field(ge=8, le=16)] | None = None
    orientation: Literal["shown", "stored"] | None = None


class Picture(NamedTuple):
    """A frame in 8-bit RGB. For a 16-bit image, `bits_used` is how many its bright pixels need."""

    rgb: Any
    image_hash: str
    bits_used: int | None


class FrameBatch(NamedTuple):
    """The frames of one recording that one child decodes, and which of them the detector sees."""

    recording: int
    path: str
    files: Sequence[str]
    positions: list[int]
    are_shown: list[bool]


class DecodedFrame(NamedTuple):
    """What a child reports of one frame. `size` is (width, height), or None if it is unreadable.

    `lines` is the detector's answer, or None if no detector saw the frame.
    """

    recording: int
    position: int
    size: tuple[int, int] | None = None
    image_hash: str | None = None
    bits_used: int | None = None
    lines: Lines | None = None


class VideoTiming(NamedTuple):
    """When each frame of a video is shown, and the signs of damage.

    Attributes
    ----------
    step_s
        The median time from one frame to the next; 0 if the clock never rises.
    undecoded_packets
        How many more packets the video has than frames that can be decoded.
    frames_short
        By how many frames the video ends before the length that its header declares.
    is_complete_avi
        Whether the video is an AVI file that has as many bytes as its header declares.
    """

    times_s: Floats
    step_s: float
    undecoded_packets: int
    frames_short: int
    is_complete_avi: bool


def detect_in_frames(
    detector: Detector | None,
    camera: Camera,
    far_m: float,
    decoding: Decoding,
    batches: Sequence[FrameBatch],
) -> None:
    """Decode frames in a child process, and send the parent a `DecodedFrame` for each."""
    detect = load_detector(detector, camera, far_m) if detector else None
    for recording, path, files, positions, are_shown in batches:
        pictures = read_frames(path, files, positions, decoding)
        for position, is_shown, picture in zip(positions, are_shown, pictures, strict=True):
            if picture is None:
                tell(DecodedFrame(recording, position))
                continue
            rgb, image_hash, bits_used = picture
            lines = detect(rgb) if detect and is_shown else None
            height, width, _ = rgb.shape
            tell(DecodedFrame(recording, position, (width, height), image_hash, bits_used, lines))


def read_frames(
    path: str, files: Sequence[str], positions: list[int], decoding: Decoding
) -> Iterator[Picture | None]:
    """The frames at rising `positions` among `files`, or without files in the video at `path`.

    A frame that cannot be read is None.
    """
    if files:
        return (_read_image(files[position], decoding) for position in positions)
    return _read_video(path, positions, decoding)


def read_video_timing(path: str) -> VideoTiming:
    """Decode a whole video for its frames' times, and compare its length with its header's."""
    cv2 = opencv()
    video = _open_video(path)
    # With the format -1, OpenCV steps through the packets without decoding them.
    packet_times_s = list(_time_stamps_s(_open_video(path, cv2.CAP_PROP_FORMAT, -1)))
    times_s: list[float] = []
    for time_s in _time_stamps_s(video):
        times_s.append(time_s)
        report_progress("Counting frames", len(times_s) / max(len(packet_times_s), 1))
    if not times_s:
        raise InputError("has no frame that can be read.", "Check that it plays.", path)
    rises_s = [rise_s for rise_s in np.diff(times_s) if rise_s > 0]
    step_s = float(np.median(rises_s)) if rises_s else 0.0
    # Frames without a time stamp have the time 0, such as the last ones of an AVI with B-frames.
    for position in range(1, len(times_s)):
        if times_s[position] == 0:
            times_s[position] = times_s[position - 1] + step_s
    undecoded_packets = len(packet_times_s) - len(times_s)

    # Lengths are compared in time, because counts of frames differ in sound videos too: an AVI's
    # header counts ticks, and a trimmed mp4 has hidden packets.
    frames_short = 0
    if step_s and not path.lower().endswith(_STREAM_SUFFIXES):
        # If more frames follow the first one that failed, decoding has stopped at some damage.
        if any(video.grab() for _ in range(undecoded_packets)):
            span_s = times_s[-1] - times_s[0]
        else:
            span_s = float(np.ptp(packet_times_s or 0))
        declared_s = video.get(cv2.CAP_PROP_FRAME_COUNT) / video.get(cv2.CAP_PROP_FPS)
        frames_short = max(round((declared_s - span_s) / step_s) - 1, 0)
    is_complete_avi = _is_complete_avi(path)
    return VideoTiming(np.array(times_s), step_s, undecoded_packets, frames_short, is_complete_avi)


def opencv() -> Any:
    """Import OpenCV with FFmpeg's messages turned off, as our caveats name what cannot be read."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)
    return import_extra("cv2", "frames", "Judging frames")


def _read_image(path: str, decoding: Decoding) -> Picture | None:
    cv2 = opencv()
    flags = cv2.IMREAD_COLOR_RGB | cv2.IMREAD_ANYDEPTH
    try:
        data = Path(path).read_bytes()
        rgb, block_kinds, blocks = cv2.imdecodeWithMetadata(np.frombuffer(data, np.uint8), flags)
    except (OSError, cv2.error):
        return None
    # Some decoders fill up a truncated JPEG with grey, so its end marker is looked for.
    is_truncated = data.startswith(_JPEG_START) and data.rfind(_JPEG_END) < data.rfind(_JPEG_SCAN)
    if rgb is None or is_truncated:
        return None
    if rgb.dtype not in (np.uint8, np.uint16):
        raise InputError(f"has {rgb.dtype} pixels.", "Save it with 8 or 16 unsigned bits.", path)
    exif_orientation = _UPRIGHT
    # Pillow raises errors of many kinds if there is no EXIF block.
    with suppress(Exception):
        metadata = dict(zip(block_kinds, blocks, strict=True))
        exif = Exif()
        # A TIFF file has no separate block: the whole file is in the format of EXIF.
        exif.load(bytes(metadata.get(cv2.IMAGE_METADATA_EXIF, data)))
        exif_orientation = exif.get(_EXIF_ORIENTATION, _UPRIGHT)
    return _as_picture(rgb, exif_orientation, decoding, path)


def _read_video(path: str, positions: list[int], decoding: Decoding) -> Iterator[Picture | None]:
    """The frames at rising `positions`. All others are decoded too, as seeking can miss a frame."""
    video = _open_video(path)
    rotation_degrees = video.get(opencv().CAP_PROP_ORIENTATION_META)
    exif_orientation = _ORIENTATION_OF_ROTATION_DEGREES.get(rotation_degrees, _UPRIGHT)
    frames_grabbed = 0
    for position in positions:
        while frames_grabbed <= position and video.grab():
            frames_grabbed += 1
        bgr = video.retrieve()[1] if frames_grabbed > position else None
        yield None if bgr is None else _as_picture(bgr[..., ::-1], exif_orientation, decoding, path)


def _as_picture(rgb: Any, exif_orientation: int, decoding: Decoding, path: str) -> Picture:
    """Hash decoded pixels, and bring them to 8 bits and to the orientation that was asked for.

    OpenCV has applied `exif_orientation` to `rgb` already. The hash does not depend on `decoding`,
    so that a store recognises a frame under any options.
    """
    sample = rgb[::_HASH_STRIDE, ::_HASH_STRIDE]
    bits_used = None
    if rgb.dtype == np.uint16:
        # The percentile ignores hot pixels and a sensor's rows of embedded data.
        bits_used = int(np.percentile(sample, 99)).bit_length()
        if bits_used > MOST_SENSOR_BITS:
            sample = (sample >> 8).astype(np.uint8)
        rgb = np.minimum(rgb >> ((decoding.bit_depth or 16) - 8), 255)
    if exif_orientation in range(2, 9) and decoding.orientation is None:
        raise InputError(
            "has a tag (EXIF orientation or a video's rotation) that turns or mirrors it. Some "
            "labelling tools apply that, and others do not.",
            "Give --orientation shown if the lines are for the picture as a viewer shows it, or "
            "--orientation stored if they are for its pixels without the tag.",
            path,
        )
    if decoding.orientation == "stored":
        rgb = _undo_orientation(rgb, exif_orientation)
    # The letter keeps a store from reading the hash as a number.
    image_hash = f"x{hashlib.sha256(sample.tobytes()).hexdigest()[:_HASH_DIGITS]}"
    return Picture(np.ascontiguousarray(rgb, np.uint8), image_hash, bits_used)


def _undo_orientation(rgb: Any, exif_orientation: int) -> Any:
    """The pixels as they are stored, given the pixels as a viewer shows them."""
    if exif_orientation in (3, 4, 7, 8):
        rgb = np.flipud(rgb)
    if exif_orientation in (2, 3, 6, 7):
        rgb = np.fliplr(rgb)
    return rgb.swapaxes(0, 1) if exif_orientation in (5, 6, 7, 8) else rgb


def _is_complete_avi(path: str) -> bool:
    """Whether a file begins with "RIFF" and a count of the bytes that follow, and has them all."""
    with open(path, "rb") as file:
        signature, byte_count = file.read(4), int.from_bytes(file.read(4), "little")
    return signature == b"RIFF" and os.path.getsize(path) >= 8 + byte_count


def _time_stamps_s(video: Any) -> Iterator[float]:
    while video.grab():
        yield video.get(opencv().CAP_PROP_POS_MSEC) / 1000


def _open_video(path: str, *properties: int) -> Any:
    video = opencv().VideoCapture(os.path.abspath(path), opencv().CAP_FFMPEG, properties)
    if not video.isOpened():
        remedy = "Check that it plays, or leave it out."
        raise InputError("cannot be opened as a video.", remedy, path)
    return video
