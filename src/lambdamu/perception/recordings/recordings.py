"""From what the user named to recordings: series of frames, each with its time."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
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
from lambdamu.perception.recordings.decoding import IMAGE_SUFFIXES, VIDEO_SUFFIXES, survey_video

# A step of so many usual ones has skipped a frame.
_SKIPPING_FROM = 1.5
_SAME_RATE_WITHIN = 0.02
# CULane and copies of TuSimple keep a segmentation mask under each frame's name.
_MASK = re.compile(r"(^|[/\\])(lane)?seg_label\w*[/\\].*\.png$")
_DATE_AND_TIME = re.compile(r"(?<!\d)(20\d{6})[T_-]?(\d{6})(\d*)")


class Recording(NamedTuple):
    """The images of a folder, or a video, which has no `files`."""

    path: str
    conditions: Mapping[str, str]
    files: Sequence[str]
    times_s: Floats

    def place(self, position: int) -> str:
        """A frame, for a message."""
        return self.files[position] if self.files else f"{self.path} frame {position}"


def files_under(named: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each file that is named, matches a pattern or is in a folder; and that name or folder."""
    for name in map(os.path.expanduser, named):
        matches = [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True))
        if not matches:
            raise InputError("there is no such file or folder.", "Check the path.", name)
        for match in map(os.path.normpath, matches):
            yield from ((path, match) for path in _walk(match, frozenset()))


def _walk(path: str, above: frozenset[str]) -> Iterator[str]:
    if not os.path.isdir(path):
        yield path
    elif (real := os.path.realpath(path)) not in above:
        with reading(path):
            names = sorted(name for name in os.listdir(path) if not name.startswith((".", "__")))
        for name in names:
            yield from _walk(os.path.join(path, name), above | {real})


def find_recordings(
    named: Sequence[str], from_path: str | None, interval_s: float | None, ledger: Ledger
) -> list[Recording]:
    """Each video is one, and so are the images of a folder that have the same conditions."""
    paths = {os.path.abspath(path): path for path, _ in files_under(named)}.values()
    series = defaultdict[tuple[str, tuple[tuple[str, str], ...]], list[str]](list)
    for path in paths:
        if _MASK.search(path):
            ledger.note("masks_left_out", f"Segmentation masks are left out, first {path}.")
            continue
        is_image = path.lower().endswith(IMAGE_SUFFIXES)
        if is_image or path.lower().endswith(VIDEO_SUFFIXES):
            own = (os.path.dirname(path) or os.curdir) if is_image else path
            series[own, tuple(_conditions(path, from_path).items())] += [path] * is_image
    if not series:
        kinds = listed([*IMAGE_SUFFIXES, *VIDEO_SUFFIXES], 20)
        raise InputError("holds no image and no video.", f"These are read: {kinds}.", listed(named))
    recordings, number_steps = [], dict[float, str]()
    for (path, conditions), files in series.items():
        if files:
            files, times_s, number_step = _in_order(path, files, interval_s, ledger)
            number_steps.setdefault(number_step, path)
        else:
            times_s = _video_times_s(path, interval_s, ledger)
        recordings.append(Recording(path, dict(conditions), files, np.round(times_s, 9)))
        if (skipped := whole_steps(np.diff(times_s)) - 1).any():
            before_gap = recordings[-1].place(int(np.argmax(skipped > 0)))
            ledger.note(
                "frames_missing",
                f"{path} skips {counted(int(skipped.sum()), 'frame')}, first after {before_gap}. "
                "The others keep their times.",
            )
    _check_number_steps(number_steps, ledger)
    return recordings


def _check_number_steps(folders: Mapping[float, str], ledger: Ledger) -> None:
    """Compare the usual steps of the images' numbers, which are the keys of `folders`."""
    steps = sorted(step for step in folders if step)
    if steps and steps[-1] >= _SKIPPING_FROM * steps[0]:
        rises = (f"by {step:g} in {folders[step]}" for step in (steps[0], steps[-1]))
        cause = f"The images' numbers rise {' and '.join(rises)}, but there is one --interval."
        remedy = "Judge each kind into the same store by a command with its own --interval."
        # CULane's folders confirm that these are the frame numbers of one camera.
        if sum(f"_{step:g}frame" in os.path.abspath(folders[step]) for step in steps) > 1:
            raise InputError(cause, remedy)
        ledger.note("number_steps_differ", f"{cause} {remedy}")


def _conditions(path: str, template: str | None) -> dict[str, str]:
    """A pattern that does not end like a file's name is about the folder."""
    if template is None:
        return {}
    if re.search(r"[.*?][^/\\]*$", template):
        return conditions_in_path(path, template)
    return conditions_in_path(os.path.dirname(path) or os.curdir, template.rstrip("/\\"))


class _Name(NamedTuple):
    """Words and numbers by turns, which sort as people count. `form` has # for each number."""

    parts: tuple[Any, ...]
    path: str
    form: str


def _as_seconds(moment: re.Match[str]) -> str:
    """As a number, 12:00:59 would be 41 short of the next second."""
    day, clock, fraction = moment.groups()
    with suppress(ValueError):
        since = datetime.strptime(day + clock, "%Y%m%d%H%M%S") - datetime(1900, 1, 1)
        return f"{since.total_seconds():.0f}{'.' * bool(fraction)}{fraction}"
    return moment[0]


def _names(files: Sequence[str], number: str) -> list[_Name]:
    names = []
    for path in files:
        stem = _DATE_AND_TIME.sub(_as_seconds, os.path.splitext(os.path.basename(path))[0])
        parts: list[Any] = re.split(f"({number})", stem.casefold())
        parts[1::2] = map(Decimal, parts[1::2])
        names.append(_Name(tuple(parts), path, "#".join(parts[::2])))
    return sorted(names)


def _in_order(
    folder: str, files: Sequence[str], interval_s: float | None, ledger: Ledger
) -> tuple[list[str], Floats, float]:
    """The files, their times, and the usual step of their numbers. Time skips where those do."""
    if interval_s is None:
        raise InputError(
            "has images, which do not say when they were taken.",
            "Give the time from one to the next, as in --interval 0.05s.",
            folder,
        )
    names = _names(files, r"\d+(?:\.\d+)?")
    if len({name.parts for name in names}) < len(names):
        # With both 1.1 and 1.10, the dot is no decimal point.
        names = _names(files, r"\d+")
    for twin, other in pairwise(names):
        if twin.parts == other.parts:
            raise InputError(
                f"is the same frame as {twin.path}, by its name.",
                'Name one series with a pattern, such as "frames/*.png".',
                other.path,
            )
    if len(forms := Counter(name.form for name in names)) > 1 and max(forms.values()) > 1:
        ledger.note(
            "mixed_names",
            f"In {folder}, images named {listed(forms, 4)} are taken as one series. If they are "
            "several, name one with a pattern, or tell them apart with --from-path.",
        )
    rises = np.array([_rise(before, after) for before, after in pairwise(names)])
    return [name.path for name in names], interval_s * places_in_steps(rises), _usual_step(rises)


def _usual_step(rises: Floats) -> float:
    return float(np.quantile(rises[rises > 0], 0.25, method="lower")) if (rises > 0).any() else 0


def whole_steps(rises: Floats) -> Floats:
    """Each rise of a number or a clock in usual ones: 1, unless frames were skipped."""
    in_usual = rises / (_usual_step(rises) or np.inf)
    return np.where(in_usual >= _SKIPPING_FROM, np.round(in_usual), 1)


def places_in_steps(rises: Floats) -> Floats:
    """How many usual steps each frame lies after the first."""
    return np.append(0, np.cumsum(whole_steps(rises)))


def _rise(before: _Name, after: _Name) -> float:
    """By how much their one differing number rises; NaN if more differs."""
    if before.form != after.form:
        return np.nan
    rises = [b - a for a, b in zip(before.parts[1::2], after.parts[1::2], strict=True) if a != b]
    return float(rises[0]) if len(rises) == 1 else np.nan


def _video_times_s(path: str, interval_s: float | None, ledger: Ledger) -> Floats:
    times_s, usual_s, undecoded, frames_short, is_whole_avi = survey_video(path)
    steps_s = np.diff(times_s)
    in_steps = places_in_steps(steps_s)
    skips = in_steps[-1] >= len(times_s)
    # An AVI has no time stamps, so damage closes its gaps or moves them. So does a clock that
    # runs back. An AVI that is cut off has lost only its last frames.
    is_misplaced = is_whole_avi and (frames_short or (skips and undecoded > 0))
    if is_misplaced or (skips and (steps_s < 0).any()):
        raise InputError(
            "has lost frames, and does not say where. The others would meet the labels of their "
            "neighbours.",
            "Use a sound copy, or save its frames as images under their true numbers.",
            path,
        )
    if frames_short:
        ledger.note(
            "video_shorter",
            f"The pictures of {path} end {counted(frames_short, 'frame')} before the length in "
            "its header. Unless that is a sound track's, the rest is lost and unobserved.",
        )
    elif undecoded > 0 and times_s[0] >= usual_s > 0:
        ledger.note(
            "numbering_assumed",
            f"{path} begins with frames that cannot be decoded. The labels are taken to count "
            "from the first that can.",
        )
    if interval_s is not None:
        if usual_s and abs(usual_s / interval_s - 1) > _SAME_RATE_WITHIN:
            ledger.note(
                "interval_differs",
                f"{path} plays a frame every {usual_s:.3g} s. The {interval_s:g} s of --interval "
                "are taken as the real time between them.",
            )
        return interval_s * in_steps
    if (steps_s <= 0).any():
        raise InputError("has no clock that rises.", "Give --interval.", path)
    ledger.note(
        "interval_assumed",
        f"{path} is taken to play in real time, a frame every {usual_s:.3g} s. Confirm or correct "
        "that with --interval.",
    )
    return np.asarray(times_s - times_s[0])
