"""Find the recordings among the files that the user named, and give each frame its time.

A recording is a video, or a series of images in one folder. Images are ordered by the numbers in
their names. Where those numbers, or a video's clock, rise by several usual steps at once, frames
are missing, and the time skips with them.
"""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, counted, listed
from lambdamu.core.files import reading
from lambdamu.ingest.discovery import conditions_in_path
from lambdamu.ingest.ledger import Ledger
from lambdamu.perception.recordings.decoding import (
    IMAGE_SUFFIXES,
    VIDEO_SUFFIXES,
    read_video_timing,
)

# A rise of at least this many usual steps has skipped a frame.
_SKIPPING_FROM_STEPS = 1.5
# A video's step may differ from --interval by this share without a caveat.
_INTERVAL_TOLERANCE = 0.02
# CULane and copies of TuSimple keep a segmentation mask under each frame's name.
_MASK_PATH = re.compile(r"(^|[/\\])(lane)?seg_label\w*[/\\].*\.png$")
# As in 20240101_120059, perhaps followed by the digits of a fraction of a second.
_DATE_AND_TIME = re.compile(r"(?<!\d)(20\d{6})[T_-]?(\d{6})(\d*)")


class Recording(NamedTuple):
    """The images `files` in the folder `path`, or the video `path`, which has no `files`."""

    path: str
    conditions: Mapping[str, str]
    files: Sequence[str]
    times_s: Floats

    def frame_name(self, position: int) -> str:
        """How a message names one of the recording's frames."""
        return self.files[position] if self.files else f"{self.path} frame {position}"


class _ImageName(NamedTuple):
    """A file's name, split for natural sorting.

    `parts` are text and numbers by turns, and `pattern` is the name with # for each number.
    """

    parts: tuple[Any, ...]
    path: str
    pattern: str


def find_recordings(
    named: Sequence[str], from_path: str | None, interval_s: float | None, ledger: Ledger
) -> list[Recording]:
    """A recording for each video, and for the images of each folder that have equal conditions."""
    paths = {os.path.abspath(path): path for path, _ in files_under(named)}.values()
    # The images by their folder and conditions. A video has an entry without images.
    series: dict[tuple[str, tuple[tuple[str, str], ...]], list[str]] = defaultdict(list)
    for path in paths:
        if _MASK_PATH.search(path):
            ledger.note("masks_left_out", f"Segmentation masks are left out, first {path}.")
        elif path.lower().endswith(IMAGE_SUFFIXES):
            series[os.path.dirname(path) or os.curdir, _conditions(path, from_path)].append(path)
        elif path.lower().endswith(VIDEO_SUFFIXES):
            series[path, _conditions(path, from_path)] = []
    if not series:
        kinds = listed([*IMAGE_SUFFIXES, *VIDEO_SUFFIXES], 20)
        raise InputError("holds no image and no video.", f"These are read: {kinds}.", listed(named))

    recordings = []
    folder_of_step: dict[float, str] = {}
    for (path, conditions), files in series.items():
        if files:
            files, times_s, number_step = _order_images(path, files, interval_s, ledger)
            folder_of_step.setdefault(number_step, path)
        else:
            times_s = _video_times_s(path, interval_s, ledger)
        recording = Recording(path, dict(conditions), files, np.round(times_s, 9))
        recordings.append(recording)
        skipped = whole_steps(np.diff(times_s)) - 1
        if skipped.any():
            before_gap = recording.frame_name(int(np.argmax(skipped > 0)))
            ledger.note(
                "frames_missing",
                f"{path} skips {counted(int(skipped.sum()), 'frame')}, first after {before_gap}. "
                "The others keep their times.",
            )
    _check_equal_number_steps(folder_of_step, ledger)
    return recordings


def files_under(named: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each file that is named, matches a pattern, or lies anywhere below a folder that does.

    Each comes with the file or folder that was named or matched.
    """
    for name in map(os.path.expanduser, named):
        matches = [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True))
        if not matches:
            raise InputError("there is no such file or folder.", "Check the path.", name)
        for match in map(os.path.normpath, matches):
            yield from ((path, match) for path in _walk(match, frozenset()))


def whole_steps(rises: Floats) -> Floats:
    """Each rise of a frame number or a clock in usual steps: 1, unless frames were skipped."""
    in_steps = rises / (_usual_step(rises) or np.inf)
    return np.where(in_steps >= _SKIPPING_FROM_STEPS, np.round(in_steps), 1)


def steps_from_first(rises: Floats) -> Floats:
    """How many usual steps each frame lies after the first, given the rises between frames."""
    return np.append(0, np.cumsum(whole_steps(rises)))


def _usual_step(rises: Floats) -> float:
    """The lower quartile of the positive rises, or 0 if there are none."""
    positive = rises[rises > 0]
    return float(np.quantile(positive, 0.25, method="lower")) if len(positive) else 0


def _walk(path: str, ancestors: frozenset[str]) -> Iterator[str]:
    """The files at or below `path`, except hidden ones. A link to an ancestor is not followed."""
    if not os.path.isdir(path):
        yield path
    elif (real_path := os.path.realpath(path)) not in ancestors:
        with reading(path):
            names = sorted(name for name in os.listdir(path) if not name.startswith((".", "__")))
        for name in names:
            yield from _walk(os.path.join(path, name), ancestors | {real_path})


def _conditions(path: str, template: str | None) -> tuple[tuple[str, str], ...]:
    """The (name, value) pairs that the template of --from-path finds in a file's path.

    A template that does not end like a file's name is matched against the file's folder.
    """
    if template is None:
        return ()
    if not re.search(r"[.*?][^/\\]*$", template):
        path, template = os.path.dirname(path) or os.curdir, template.rstrip("/\\")
    return tuple(conditions_in_path(path, template).items())


def _check_equal_number_steps(folder_of_step: Mapping[float, str], ledger: Ledger) -> None:
    """Warn or refuse if image numbers rise faster in one folder, as all have one --interval."""
    steps = sorted(step for step in folder_of_step if step)
    if not steps or steps[-1] < _SKIPPING_FROM_STEPS * steps[0]:
        return
    rises = (f"by {step:g} in {folder_of_step[step]}" for step in (steps[0], steps[-1]))
    cause = f"The images' numbers rise {' and '.join(rises)}, but there is one --interval."
    remedy = "Judge each kind into the same store by a command with its own --interval."
    # CULane's folder names, such as driver_23_30frame, confirm that the numbers count the frames
    # of one camera.
    if sum(f"_{step:g}frame" in os.path.abspath(folder_of_step[step]) for step in steps) > 1:
        raise InputError(cause, remedy)
    ledger.note("number_steps_differ", f"{cause} {remedy}")


def _order_images(
    folder: str, files: Sequence[str], interval_s: float | None, ledger: Ledger
) -> tuple[list[str], Floats, float]:
    """The images in natural order, their times, and the usual step of their numbers."""
    if interval_s is None:
        raise InputError(
            "has images, which do not say when they were taken.",
            "Give the time from one to the next, as in --interval 0.05s.",
            folder,
        )
    names = _sorted_names(files, number_pattern=r"\d+(?:\.\d+)?")
    if len({name.parts for name in names}) < len(names):
        # If there are both 1.1 and 1.10, the dot is no decimal point.
        names = _sorted_names(files, number_pattern=r"\d+")
    for before, after in pairwise(names):
        if before.parts == after.parts:
            raise InputError(
                f"is the same frame as {before.path}, by its name.",
                'Name one series with a pattern, such as "frames/*.png".',
                after.path,
            )
    patterns = Counter(name.pattern for name in names)
    if len(patterns) > 1 and max(patterns.values()) > 1:
        ledger.note(
            "mixed_names",
            f"In {folder}, images named {listed(patterns, 4)} are taken as one series. If they are "
            "several, name one with a pattern, or tell them apart with --from-path.",
        )
    rises = np.array([_number_rise(before, after) for before, after in pairwise(names)])
    return [name.path for name in names], interval_s * steps_from_first(rises), _usual_step(rises)


def _sorted_names(files: Sequence[str], number_pattern: str) -> list[_ImageName]:
    names = []
    for path in files:
        stem = _DATE_AND_TIME.sub(_date_as_seconds, os.path.splitext(os.path.basename(path))[0])
        parts: list[Any] = re.split(f"({number_pattern})", stem.casefold())
        parts[1::2] = map(Decimal, parts[1::2])
        names.append(_ImageName(tuple(parts), path, "#".join(parts[::2])))
    return sorted(names)


def _date_as_seconds(match: re.Match[str]) -> str:
    """A date and time as a count of seconds. As plain numbers, 120059 and 120100 are 41 apart."""
    day, clock, fraction = match.groups()
    try:
        elapsed = datetime.strptime(day + clock, "%Y%m%d%H%M%S") - datetime(1900, 1, 1)
    except ValueError:
        return match[0]
    seconds = f"{elapsed.total_seconds():.0f}"
    return f"{seconds}.{fraction}" if fraction else seconds


def _number_rise(before: _ImageName, after: _ImageName) -> float:
    """The rise of the one number that differs between two names; NaN if more than that differs."""
    if before.pattern != after.pattern:
        return np.nan
    rises = [b - a for a, b in zip(before.parts[1::2], after.parts[1::2], strict=True) if a != b]
    return float(rises[0]) if len(rises) == 1 else np.nan


def _video_times_s(path: str, interval_s: float | None, ledger: Ledger) -> Floats:
    """The times of a video's frames: in steps of `interval_s`, or else by the video's clock."""
    times_s, step_s, undecoded_packets, frames_short, is_complete_avi = read_video_timing(path)
    rises_s = np.diff(times_s)
    steps = steps_from_first(rises_s)
    skips_frames = steps[-1] >= len(times_s)
    # An AVI has no time stamps, so damage closes its gaps or moves them. A truncated AVI is
    # harmless, as it has lost only its last frames. A clock that runs back also moves the gaps.
    is_damaged_avi = is_complete_avi and (frames_short or (skips_frames and undecoded_packets > 0))
    if is_damaged_avi or (skips_frames and (rises_s < 0).any()):
        raise InputError(
            "has lost frames, and does not say where. The others would be judged by the labels of "
            "their neighbours.",
            "Use a sound copy, or save its frames as images under their true numbers.",
            path,
        )
    if frames_short:
        ledger.note(
            "video_shorter",
            f"The pictures of {path} end {counted(frames_short, 'frame')} before the length in "
            "its header. Unless that length is a sound track's, the rest is lost and unobserved.",
        )
    elif undecoded_packets > 0 and times_s[0] >= step_s > 0:
        ledger.note(
            "numbering_assumed",
            f"{path} begins with frames that cannot be decoded. The labels are taken to count "
            "from the first that can.",
        )
    if interval_s is not None:
        if step_s and abs(step_s / interval_s - 1) > _INTERVAL_TOLERANCE:
            ledger.note(
                "interval_differs",
                f"{path} plays a frame every {step_s:.3g} s. The {interval_s:g} s of --interval "
                "are taken as the real time between them.",
            )
        return interval_s * steps
    if (rises_s <= 0).any():
        raise InputError("has time stamps that do not always rise.", "Give --interval.", path)
    ledger.note(
        "interval_assumed",
        f"{path} is taken to play in real time, a frame every {step_s:.3g} s. Confirm or correct "
        "that with --interval.",
    )
    return np.asarray(times_s - times_s[0])
