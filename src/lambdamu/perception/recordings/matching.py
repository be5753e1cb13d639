"""Match each label to the frame that it describes.

A label of an image names the end of the image's path, with any suffix. A label of a video names the
frame's number, and if there are several videos also the video, as in drive.mp4/17.jpg. A label that
could belong to two frames is refused, and an assumption about numbers or folders gives a caveat.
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
from lambdamu.perception.recordings.series import Recording, steps_from_first

# A frame is known by the index of its recording, and its position in that recording.
Frame = tuple[int, int]
# A path, split into its folders and its name.
_PathParts = tuple[str, ...]
# The text before a name's last number, and that number.
_NUMBERED_NAME = re.compile(r"(.*?)[-_ .]?(\d{1,18})\D*")


class Matcher:
    """Matches labels to the frames of some recordings.

    Match the truth before the predictions: where their numbers leave a doubt, predictions are taken
    to count a video's frames as the truth does.
    """

    def __init__(self, recordings: Sequence[Recording], ledger: Ledger) -> None:
        self._recordings = recordings
        self._ledger = ledger
        self._image_paths = {
            (index, position): _path_parts(os.path.abspath(file))
            for index, recording in enumerate(recordings)
            for position, file in enumerate(recording.files)
        }
        self._video_paths = {
            index: _path_parts(os.path.abspath(recording.path))
            for index, recording in enumerate(recordings)
            if not recording.files
        }
        # For each length of an ending that was looked up, the images by the ending of their path.
        self._images_by_ending: dict[int, dict[_PathParts, list[Frame]]] = {}
        # For each video, the position that each number meant in the first labels that it had.
        self._first_numbering: dict[int, dict[int, int]] = {}

    def match(self, label_sets: Sequence[LabelSet], noun: str) -> dict[Frame, Label]:
        """The label of each frame that has one. `noun` is what messages call a label."""
        matched: dict[Frame, Label] = {}
        used_ids = set()
        for label_set in label_sets:
            for frame, label in (*self._match_images(label_set), *self._match_videos(label_set)):
                used_ids.add(id(label))
                first = matched.setdefault(frame, label)
                if _coordinates(first) != _coordinates(label):
                    cause = f"{self._frame_name(frame)} has another {noun} at {first.place}."
                    raise InputError(cause, "Keep one of them.", label.place)
        labels = (label for label_set in label_sets for label in label_set.labels)
        unused = [label for label in labels if id(label) not in used_ids]
        if not matched:
            raise InputError(
                f"no {noun} is of a frame: this one names {quoted(unused[0].frame, 200)}, and the "
                f"first frame is {self._frame_name((0, 0))}.",
                f"A {noun} names the end of its image's path; for a video, the frame's number, "
                "in a folder of the video's name if there are several.",
                unused[0].place,
            )
        if unused:
            self._ledger.note(
                f"{noun}s_unused",
                f"{counted(len(unused), noun)} of no frame that was named, first "
                f"{quoted(unused[0].frame, 200)} at {unused[0].place}. They are not used.",
            )
        return matched

    def _frame_name(self, frame: Frame) -> str:
        index, position = frame
        return self._recordings[index].frame_name(position)

    def _match_images(self, label_set: LabelSet) -> Iterator[tuple[Frame, Label]]:
        names = [_path_parts(label.frame) for label in label_set.labels]
        # The images may have been moved since they were labelled. So the leading folders that all
        # names share are dropped one by one, until some name matches.
        shared_folders = _common_depth([name[:-1] for name in names])
        for dropped_folders in range(shared_folders + 1):
            candidates = [self._images_ending_in(name[dropped_folders:]) for name in names]
            if any(candidates):
                break
        else:
            return
        if dropped_folders:
            folder = "/".join(names[0][:shared_folders])
            self._ledger.note(
                "folder_differs",
                f"{label_set.origin.path} names a folder {quoted(folder)} that the frames are not "
                "in. They are taken to have been moved from there.",
            )
        # If the names fit several recordings, the labels belong to the one that they lie with.
        label_folder = _path_parts(os.path.abspath(label_set.folder))
        nearness = {
            frame: _common_depth([label_folder, self._image_paths[frame]])
            for frames in candidates
            for frame in frames
        }
        greatest_nearness = max(nearness.values())
        for label, frames in zip(label_set.labels, candidates, strict=True):
            nearest = [frame for frame in frames if nearness[frame] == greatest_nearness]
            if len(nearest) > 1:
                raise _ambiguous_label(label, *map(self._frame_name, nearest[:2]))
            if nearest:
                yield nearest[0], label

    def _images_ending_in(self, ending: _PathParts) -> list[Frame]:
        length = len(ending)
        if length not in self._images_by_ending:
            by_ending = self._images_by_ending[length] = defaultdict(list)
            for frame, path in self._image_paths.items():
                by_ending[path[-length:]].append(frame)
        return self._images_by_ending[length].get(ending, [])

    def _match_videos(self, label_set: LabelSet) -> Iterator[tuple[Frame, Label]]:
        if not self._video_paths:
            return
        # Labels whose names differ only in their number form a series, and are of one video.
        series = defaultdict[_PathParts, list[tuple[int, Label]]](list)
        for label in label_set.labels:
            *folders, stem = _path_parts(label.frame)
            if numbered := _NUMBERED_NAME.fullmatch(stem):
                series[*folders, numbered[1]].append((int(numbered[2]), label))
        has_no_choice = len(series) == 1 and len(self._recordings) == 1
        for series_name, numbered_labels in series.items():
            numbers, labels = zip(*numbered_labels, strict=True)
            video = 0 if has_no_choice else self._find_video(series_name, label_set, labels[0])
            if video is None:
                continue
            position_of = self._numbering(video, min(numbers), max(numbers), labels[0].place)
            for number, label in numbered_labels:
                if number in position_of:
                    yield (video, position_of[number]), label

    def _find_video(self, series_name: _PathParts, label_set: LabelSet, label: Label) -> int | None:
        """The index of the video that a series of labels describes, or None if there is none.

        The first of three rules that finds a video decides: the labels name it; their file is named
        after it; or they name no folder, and it lies in theirs. Of several videos, the one wins
        that has the most folders in common with the labels' names and file.
        """
        label_path = _path_parts(os.path.abspath(label_set.origin.path))
        label_folder = _path_parts(os.path.abspath(label_set.folder))
        videos = self._video_paths

        def videos_called(*names: str) -> list[int]:
            return [
                index
                for index, path in videos.items()
                if path[-1] in names or os.path.splitext(path[-1])[0] in names
            ]

        file_stem, _ = os.path.splitext(label_path[-1])
        candidates = videos_called(*series_name) or videos_called(file_stem)
        if not candidates and len(series_name) == 1:
            candidates = [index for index, path in videos.items() if path[:-1] == label_folder]
        if not candidates:
            return None
        mentioned = {*series_name, *label_path}
        in_common = {i: sum(folder in mentioned for folder in videos[i][:-1]) for i in candidates}
        most_in_common = max(in_common.values())
        best = [index for index in candidates if in_common[index] == most_in_common]
        if len(best) > 1:
            raise _ambiguous_label(label, *(self._recordings[index].path for index in best[:2]))
        return best[0]

    def _numbering(self, video: int, lowest: int, highest: int, place: str) -> dict[int, int]:
        """The position in a video that each number means, for labels from `lowest` to `highest`.

        Labels may count the frames that the video has, or go by its clock and so also count the
        frames that it lacks. If they span the whole video in one of these ways, that settles it.
        Otherwise they are taken to begin at 0 or at 1, with a caveat if there is a doubt.
        """
        path, _, _, times_s = self._recordings[video]
        by_count = list(range(len(times_s)))
        by_clock = [int(steps) for steps in steps_from_first(np.diff(times_s))]
        if highest - lowest == by_count[-1]:
            offsets, first_number = by_count, lowest
        elif highest - lowest == by_clock[-1]:
            offsets, first_number = by_clock, lowest
        elif video in self._first_numbering:
            return self._first_numbering[video]
        else:
            offsets = by_clock if highest > len(times_s) else by_count
            if lowest > 1 and highest > offsets[-1] + 1:
                raise InputError(
                    f"the numbers go from {lowest} to {highest}, and {path} has "
                    f"{counted(len(times_s), 'frame')}.",
                    "Number the frames as in the video, from 0.",
                    place,
                )
            counts_from_one = lowest == 1 or (lowest > 1 and highest == offsets[-1] + 1)
            first_number = 1 if counts_from_one else 0
            if lowest > 0 or by_count != by_clock or highest > offsets[-1]:
                which = "the frames" if offsets == by_count else "also the missing frames"
                self._ledger.note(
                    "numbering_assumed",
                    f"The labels are taken to count {which} of {path}, from {first_number}. To be "
                    "sure of that, label its first frame and its last.",
                )
        position_of = {first_number + offset: position for position, offset in enumerate(offsets)}
        self._first_numbering.setdefault(video, position_of)
        return position_of


def _path_parts(path: str) -> _PathParts:
    """A path's folders and its name, which loses its suffix if that is an image's."""
    stem, suffix = os.path.splitext(path)
    parts = re.split(r"[/\\]", stem if suffix.lower() in IMAGE_SUFFIXES else path)
    return tuple(part for part in parts if part not in ("", ".", "..")) or ("",)


def _common_depth(paths: Sequence[_PathParts]) -> int:
    """How many leading parts all the paths have in common."""
    return len(os.path.commonprefix(paths))  # noqa: RUF071 (of tuples, not of characters)


def _coordinates(label: Label) -> list[bytes]:
    """A label's numbers as bytes, so that two labels can be compared even where they have NaN."""
    return [array.tobytes() for array in (*label.lanes, label.h_samples) if array is not None]


def _ambiguous_label(label: Label, one: str, other: str) -> InputError:
    return InputError(
        f"{quoted(label.frame, 200)} could be of {one} or of {other}.",
        "Write the folder into the labels' names, or judge each recording by a separate command.",
        label.place,
    )
