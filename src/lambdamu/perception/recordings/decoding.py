"""Images and videos to pixels."""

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
from lambdamu.core.documents import Schema
from lambdamu.core.errors import InputError
from lambdamu.core.extras import import_extra
from lambdamu.core.parallel import report_progress

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm")
# MPEG streams have no header that gives their length.
_STREAM_SUFFIXES = (".mpg", ".mpeg", ".ts", ".mts", ".m2ts")
VIDEO_SUFFIXES = (".mp4", ".avi", ".mkv", ".mov", ".m4v", ".webm", ".wmv", *_STREAM_SUFFIXES)
_JPEG_BEGINS, _JPEG_SCAN, _JPEG_ENDS = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"
_EXIF_ORIENTATION, _ORIENTATION_OF_DEGREES = 0x0112, {90: 6, 180: 3, 270: 8}
_FFMPEG_QUIET = "-8"
# Every so many pixels are enough to know a frame again.
_HASHED_EVERY, _HASH_DIGITS = 3, 16
# Sensors have up to 14 bits, so only brighter pixels show that all 16 are in use.
MOST_SENSOR_BITS = 14


class Decoding(Schema):
    """How many bits of a 16-bit image are in use, and whether an orientation tag is applied."""

    bit_depth: Annotated[int, Field(ge=8, le=16)] | None = None
    orientation: Literal["shown", "stored"] | None = None


class Picture(NamedTuple):
    """A frame in 8-bit RGB. `bits_used` is that of a 16-bit image's bright pixels."""

    rgb: Any
    image_hash: str
    bits_used: int | None


class VideoFrames(NamedTuple):
    """When each frame is shown, the usual step between two, and signs of damage."""

    times_s: Floats
    step_s: float
    undecoded_packets: int
    frames_short: int
    is_whole_avi: bool


def opencv() -> Any:
    """OpenCV, without the decoder's own messages: we name what cannot be read."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)
    return import_extra("cv2", "frames", "Judging frames")


def read_frames(
    path: str, files: Sequence[str], positions: list[int], decoding: Decoding
) -> Iterator[Picture | None]:
    """Some of the `files`, or else frames of the video at `path`. None is an unreadable one."""
    if files:
        return (_read_image(files[position], decoding) for position in positions)
    return _read_video(path, positions, decoding)


def _read_image(path: str, decoding: Decoding) -> Picture | None:
    cv2, exif, tag = opencv(), Exif(), 1
    try:
        data, flags = Path(path).read_bytes(), cv2.IMREAD_COLOR_RGB | cv2.IMREAD_ANYDEPTH
        rgb, kinds, blocks = cv2.imdecodeWithMetadata(np.frombuffer(data, np.uint8), flags)
    except (OSError, cv2.error):
        return None
    # Some decoders fill up a JPEG that is cut off with grey.
    is_cut_off = data.startswith(_JPEG_BEGINS) and data.rfind(_JPEG_ENDS) < data.rfind(_JPEG_SCAN)
    if rgb is None or is_cut_off:
        return None
    if rgb.dtype not in (np.uint8, np.uint16):
        raise InputError(f"has {rgb.dtype} pixels.", "Save it with 8 or 16 unsigned bits.", path)
    # A TIFF file is its own EXIF block. Pillow raises errors of many kinds where there is none.
    with suppress(Exception):
        exif.load(bytes(dict(zip(kinds, blocks, strict=True)).get(cv2.IMAGE_METADATA_EXIF, data)))
        tag = exif.get(_EXIF_ORIENTATION, 1)
    return _picture(rgb, tag, decoding, path)


def _read_video(path: str, positions: list[int], decoding: Decoding) -> Iterator[Picture | None]:
    """The frames at rising `positions`. Seeking could land beside a frame."""
    cv2, video, passed = opencv(), _opened(path), 0
    tag = _ORIENTATION_OF_DEGREES.get(video.get(cv2.CAP_PROP_ORIENTATION_META), 1)
    for position in positions:
        while passed <= position and video.grab():
            passed += 1
        bgr = video.retrieve()[1] if passed > position else None
        yield None if bgr is None else _picture(bgr[..., ::-1], tag, decoding, path)


def _picture(rgb: Any, tag: int, decoding: Decoding, path: str) -> Picture:
    """OpenCV has applied the EXIF orientation `tag` to `rgb`. No option changes the hash."""
    sample, bits_used = rgb[::_HASHED_EVERY, ::_HASHED_EVERY], None
    if rgb.dtype == np.uint16:
        # The percentile passes over hot pixels and a sensor's rows of embedded data.
        bits_used = int(np.percentile(sample, 99)).bit_length()
        sample = (sample >> 8).astype(np.uint8) if bits_used > MOST_SENSOR_BITS else sample
        rgb = np.minimum(rgb >> ((decoding.bit_depth or 16) - 8), 255)
    if tag in range(2, 9) and decoding.orientation is None:
        raise InputError(
            "has a tag (EXIF orientation or a video's rotation) that turns or mirrors it. Some "
            "labelling tools apply that, and others do not.",
            "Give --orientation shown if the lines are for the picture as a viewer shows it, or "
            "--orientation stored if they are for its pixels without the tag.",
            path,
        )
    if decoding.orientation == "stored":
        rgb = rgb[:: -1 if tag in (3, 4, 7, 8) else 1, :: -1 if tag in (2, 3, 6, 7) else 1]
        rgb = rgb.swapaxes(0, 1) if tag in (5, 6, 7, 8) else rgb
    # The letter keeps a store from reading the hash as a number.
    image_hash = f"x{hashlib.sha256(sample.tobytes()).hexdigest()[:_HASH_DIGITS]}"
    return Picture(np.ascontiguousarray(rgb, np.uint8), image_hash, bits_used)


def survey_video(path: str) -> VideoFrames:
    """Decode a video once, and compare the time that its packets span with its header's."""
    cv2, video = opencv(), _opened(path)
    # Counts do not compare: an AVI's header counts ticks, and a trimmed mp4 has hidden packets.
    packets_s = list(_clock_s(_opened(path, cv2.CAP_PROP_FORMAT, -1)))
    times_s = list[float]()
    for time_s in _clock_s(video):
        times_s.append(time_s)
        report_progress("Counting frames", len(times_s) / max(len(packets_s), 1))
    if not times_s:
        raise InputError("has no frame that can be read.", "Check that it plays.", path)
    rises_s = [rise_s for rise_s in np.diff(times_s) if rise_s > 0]
    step_s = float(np.median(rises_s)) if rises_s else 0.0
    # Frames without a time stamp have the time 0, such as the last ones of an AVI with B-frames.
    for position in range(1, len(times_s)):
        times_s[position] = times_s[position] or times_s[position - 1] + step_s
    undecoded, frames_short = len(packets_s) - len(times_s), 0
    if step_s and not path.lower().endswith(_STREAM_SUFFIXES):
        stops_at_damage = any(video.grab() for _ in range(undecoded))
        end_s = times_s[-1] - times_s[0] if stops_at_damage else float(np.ptp(packets_s or 0))
        declared_s = video.get(cv2.CAP_PROP_FRAME_COUNT) / video.get(cv2.CAP_PROP_FPS)
        frames_short = max(round((declared_s - end_s) / step_s) - 1, 0)
    with open(path, "rb") as file:
        kind, length = file.read(4), int.from_bytes(file.read(4), "little")
    is_whole_avi = kind == b"RIFF" and os.path.getsize(path) >= 8 + length
    return VideoFrames(np.array(times_s), step_s, undecoded, frames_short, is_whole_avi)


def _clock_s(video: Any) -> Iterator[float]:
    while video.grab():
        yield video.get(opencv().CAP_PROP_POS_MSEC) / 1000


def _opened(path: str, *properties: int) -> Any:
    video = opencv().VideoCapture(os.path.abspath(path), opencv().CAP_FFMPEG, properties)
    if not video.isOpened():
        remedy = "Check that it plays, or leave it out."
        raise InputError("cannot be opened as a video.", remedy, path)
    return video
