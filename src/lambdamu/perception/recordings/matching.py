"""Which label belongs to which frame.

A label names the end of an image's path, with any suffix. Of a video it names the frame's number.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.ingest.ledger import Ledger
from lambdamu.perception.recordings.decoding import IMAGE_SUFFIXES
from lambdamu.perception.recordings.labels import Label, LabelSet
from lambdamu.perception.recordings.recordings import Recording, places_in_steps

# The number of a recording, and a position in it.
Frame = tuple[int, int]
_Parts = tuple[str, ...]


class Matcher:
    """Matches the truth first: in doubt, predictions count a video's frames as that does."""

    def __init__(self, recordings: Sequence[Recording], ledger: Ledger) -> None:
        self._recordings, self._ledger = recordings, ledger
        self._images = {
            (number, position): _parts(os.path.abspath(file))
            for number, recording in enumerate(recordings)
            for position, file in enumerate(recording.files)
        }
        self._by_ending: dict[int, dict[_Parts, list[Frame]]] = {}
        self._videos = {
            number: _parts(os.path.abspath(recording.path))
            for number, recording in enumerate(recordings)
            if not recording.files
        }
        self._numbering: dict[int, dict[int, int]] = {}

    def match(self, sets: Sequence[LabelSet], kind: str) -> dict[Frame, Label]:
        """The label of each frame that has one. `kind` is what messages call a label."""
        found: dict[Frame, Label] = {}
        used = set()
        for own in sets:
            for frame, label in (*self._of_images(own), *self._of_videos(own)):
                used.add(id(label))
                if _numbers(first := found.setdefault(frame, label)) != _numbers(label):
                    raise InputError(
                        f"{self._place(frame)} has another {kind} at {first.place}.",
                        "Keep one of them.",
                        label.place,
                    )
        unused = [label for own in sets for label in own.labels if id(label) not in used]
        if not found:
            raise InputError(
                f"no {kind} is of a frame: this one names {quoted(unused[0].frame, 200)}, and the "
                f"first frame is {self._place((0, 0))}.",
                f"A {kind} names the end of its image's path; for a video, the frame's number, "
                "in a folder of the video's name if there are several.",
                unused[0].place,
            )
        if unused:
            self._ledger.note(
                f"{kind}s_unused",
                f"{counted(len(unused), kind)} of no frame that was named, first "
                f"{quoted(unused[0].frame, 200)} at {unused[0].place}. They are not used.",
            )
        return found

    def _place(self, frame: Frame) -> str:
        return self._recordings[frame[0]].place(frame[1])

    def _ending_in(self, parts: _Parts) -> list[Frame]:
        if len(parts) not in self._by_ending:
            index = self._by_ending[len(parts)] = defaultdict(list)
            for frame, path in self._images.items():
                index[path[-len(parts) :]].append(frame)
        return self._by_ending[len(parts)].get(parts, [])

    def _of_images(self, own: LabelSet) -> Iterator[tuple[Frame, Label]]:
        names = [_parts(label.frame) for label in own.labels]
        # The images may have been moved since they were labelled.
        shared_folders = _shared([name[:-1] for name in names])
        for dropped in range(shared_folders + 1):
            if any(candidates := [self._ending_in(name[dropped:]) for name in names]):
                break
        else:
            return
        if dropped:
            self._ledger.note(
                "folder_differs",
                f"{own.origin.path} names a folder {quoted('/'.join(names[0][:shared_folders]))} "
                "that the frames are not in. They are taken to have been moved from there.",
            )
        # Labels that lie with one of several recordings are of that one.
        home = _parts(os.path.abspath(own.folder))
        nearness = {f: _shared([home, self._images[f]]) for frames in candidates for f in frames}
        nearest = max(nearness.values())
        for label, frames in zip(own.labels, candidates, strict=True):
            frames = [frame for frame in frames if nearness[frame] == nearest]
            if len(frames) > 1:
                raise _ambiguous(label, *map(self._place, frames[:2]))
            yield from ((frame, label) for frame in frames)

    def _of_videos(self, own: LabelSet) -> Iterator[tuple[Frame, Label]]:
        series = defaultdict[_Parts, list[tuple[int, Label]]](list)
        for label in own.labels if self._videos else ():
            *folders, stem = _parts(label.frame)
            if numbered := re.fullmatch(r"(.*?)[-_ .]?(\d{1,18})\D*", stem):
                series[*folders, numbered[1]].append((int(numbered[2]), label))
        for name, labels in series.items():
            is_only = len(series) == 1 == len(self._recordings)
            video = 0 if is_only else self._video_called(name, own, labels[0][1])
            if video is None:
                continue
            positions = self._positions(video, labels)
            yield from (((video, positions[n]), label) for n, label in labels if n in positions)

    def _video_called(self, name: _Parts, own: LabelSet, label: Label) -> int | None:
        """The one whose name is in the label's, or else in its file's; and whose folders are."""
        path = _parts(os.path.abspath(own.origin.path))
        whole, home = {*name, *path}, _parts(os.path.abspath(own.folder))
        for words in (name, (os.path.splitext(path[-1])[0],), None):
            fits = {
                number: sum(folder in whole for folder in video[:-1])
                for number, video in self._videos.items()
                if (
                    {video[-1], os.path.splitext(video[-1])[0]} & set(words)
                    if words
                    else video[:-1] == home and len(name) == 1
                )
            }
            most = max(fits.values(), default=0)
            best = [number for number, fit in fits.items() if fit == most]
            if len(best) > 1:
                raise _ambiguous(label, *(self._recordings[number].path for number in best[:2]))
            if best:
                return best[0]
        return None

    def _positions(self, video: int, labels: Sequence[tuple[int, Label]]) -> dict[int, int]:
        """From the labels' numbers to the frames. They may count those that the video lacks."""
        path, times_s = self._recordings[video].path, self._recordings[video].times_s
        lowest, highest = min(n for n, _ in labels), max(n for n, _ in labels)
        by_count = list(range(len(times_s)))
        by_clock = [int(place) for place in places_in_steps(np.diff(times_s))]
        fitting = [own for own in (by_count, by_clock) if own[-1] == highest - lowest]
        if fitting:
            numbers, first = fitting[0], lowest
        elif video in self._numbering:
            return self._numbering[video]
        else:
            numbers = by_clock if highest > len(times_s) else by_count
            if lowest > 1 and highest > numbers[-1] + 1:
                raise InputError(
                    f"the numbers go from {lowest} to {highest}, and {path} has "
                    f"{counted(len(times_s), 'frame')}.",
                    "Number the frames as in the video, from 0.",
                    labels[0][1].place,
                )
            first = int(lowest == 1 or (lowest > 1 and highest == numbers[-1] + 1))
            if lowest > 0 or by_count != by_clock or highest > numbers[-1]:
                which = "the frames" if numbers == by_count else "also the missing frames"
                self._ledger.note(
                    "numbering_assumed",
                    f"The labels are taken to count {which} of {path}, from {first}. To be sure "
                    "of that, label its first frame and its last.",
                )
        positions = {first + number: position for position, number in enumerate(numbers)}
        self._numbering.setdefault(video, positions)
        return positions


def _parts(path: str) -> _Parts:
    """Its folders, and its name without an image's suffix."""
    stem, suffix = os.path.splitext(path)
    parts = re.split(r"[/\\]", stem if suffix.lower() in IMAGE_SUFFIXES else path)
    return tuple(part for part in parts if part not in ("", ".", "..")) or ("",)


def _shared(paths: Sequence[_Parts]) -> int:
    """How many first parts they all have in common."""
    return len(os.path.commonprefix(paths))  # noqa: RUF071 (of tuples, not of characters)


def _numbers(label: Label) -> list[bytes]:
    return [array.tobytes() for array in (*label.lanes, label.h_samples) if array is not None]


def _ambiguous(label: Label, one: str, other: str) -> InputError:
    return InputError(
        f"{quoted(label.frame, 200)} could be of {one} or of {other}.",
        "Write the folder into the labels' names, or judge each recording by its own command.",
        label.place,
    )
