"""Give each recorded frame its verdict.

Child processes decode the frames and run the detector. This process compares the detector's lines,
or its saved predictions, with the true lane of each frame.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.children import ONE_THREAD, ChildLost, in_children
from lambdamu.core.errors import InputError, counted
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.ledger import Ledger
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.detectors import Detector
from lambdamu.perception.lanes.verdict import Criterion, Inspection, LaneEdge, inspect
from lambdamu.perception.recordings.decoding import (
    MOST_SENSOR_BITS,
    DecodedFrame,
    Decoding,
    FrameBatch,
    detect_in_frames,
)
from lambdamu.perception.recordings.ego_lane import CameraEstimate, predicted_lane, true_lanes
from lambdamu.perception.recordings.labels import Label
from lambdamu.perception.recordings.matching import Frame
from lambdamu.perception.recordings.series import Recording, whole_steps

_FEWEST_FRAMES_PER_PROCESS = 20
# Lines are refused as made for another image size if they end below the frame by more than this
# share of its height: in any one frame, or in a quarter of the frames.
_OVERSHOOT_IN_ANY_FRAME, _OVERSHOOT_IN_MANY_FRAMES = 0.25, 0.02


class Trial(NamedTuple):
    """What is judged, and how. There is either a `detector` to run, or its saved `predictions`."""

    recordings: Sequence[Recording]
    truth: Mapping[Frame, Label]
    detector: Detector | None
    predictions: Mapping[Frame, Label]
    camera: Camera
    criterion: Criterion
    decoding: Decoding


@dataclass
class Verdicts:
    """The verdict on each frame, and what else was learnt from the frames.

    Attributes
    ----------
    image_hashes
        The hash of each frame's pixels, or None if it is unreadable.
    failures
        The true edges and the detector's lines in each failed frame, if they were asked for.
    camera_estimates
        The camera's pitch and height according to each frame that has both true edges.
    image_size
        The (width, height) of the last frame that was read.
    """

    inspections: dict[Frame, Inspection] = field(default_factory=dict)
    image_hashes: dict[Frame, str | None] = field(default_factory=dict)
    failures: dict[Frame, tuple[list[LaneEdge], Lines]] = field(default_factory=dict)
    camera_estimates: list[CameraEstimate] = field(default_factory=list)
    image_size: tuple[int, int] = (0, 0)

    def leave_out_unlabelled(self, labelled: Collection[Frame], ledger: Ledger) -> None:
        """Drop the frames between labels that are their usual distance apart (--only-labelled).

        The frames of a longer gap are kept, so that it counts as unobserved time.
        """
        count_before = len(self.inspections)
        for index, positions in _positions_by_recording(sorted(labelled)).items():
            steps = whole_steps(np.diff(positions).astype(float))
            for (before, after), step in zip(pairwise(positions), steps, strict=True):
                if step == 1:
                    for position in range(before + 1, after):
                        del self.inspections[index, position]
        if left_out := count_before - len(self.inspections):
            message = f"{counted(left_out, 'frame')} between the labelled ones left out, as asked."
            ledger.note("unlabelled_left_out", message)


def judge_frames(
    trial: Trial, processes: int, is_memoryless: bool, keep_failures: bool
) -> Verdicts:
    """Judge all frames, with up to `processes` child processes at once."""
    frames = [
        (index, position)
        for index, recording in enumerate(trial.recordings)
        for position in range(len(recording.times_s))
    ]
    judge = _FrameJudge(trial, len(frames), keep_failures)
    shares = _share_out(trial, frames, processes, is_memoryless)
    far_m = trial.criterion.far_m
    detect = partial(detect_in_frames, trial.detector, trial.camera, far_m, trial.decoding)
    works = [partial(detect, _batches(trial, share, is_memoryless)) for share in shares]
    # Children that share the frames have a core each. The built-in detector's arrays are too small
    # to gain from threads in any case.
    runs_users_code = trial.detector is not None and trial.detector.function is not None
    needs_one_thread = is_memoryless and (len(shares) > 1 or not runs_users_code)
    environment = ONE_THREAD if needs_one_thread else {}
    try:
        in_children(works, judge.add_frame, at_once=processes, environment=environment)
    except ChildLost as error:
        raise ChildLost(
            f"Judging stopped after {len(judge.verdicts.inspections):,} of {len(frames):,} frames, "
            f"as {error.cause}.",
            "Nothing was stored. Check the detector; if memory ran out, give --jobs 1.",
        ) from None
    judge.check_all_frames()
    return judge.verdicts


class _FrameJudge:
    """Judges frames in whatever order the children report them, and collects the `verdicts`."""

    def __init__(self, trial: Trial, frame_count: int, keep_failures: bool) -> None:
        self.verdicts = Verdicts()
        self._trial = trial
        self._frame_count = frame_count
        self._keep_failures = keep_failures
        # For each recording of 16-bit images, the most bits that the bright pixels of a frame use.
        self._bits_used: dict[int, int] = {}
        # The lowest row of each label's lines, with the label's place. They are grouped by the
        # frame's height, and by whether the label is the truth.
        self._lowest_rows = defaultdict[tuple[int, bool], list[tuple[float, str]]](list)

    def add_frame(self, decoded: DecodedFrame) -> None:
        index, verdicts = decoded.recording, self.verdicts
        frame = index, decoded.position
        verdicts.image_hashes[frame] = decoded.image_hash
        verdicts.image_size = decoded.size or verdicts.image_size
        if decoded.bits_used is not None:
            self._bits_used[index] = max(decoded.bits_used, self._bits_used.get(index, 0))
        if decoded.size is None:
            inspection = Inspection(unobserved="unreadable")
        elif frame not in self._trial.truth:
            inspection = Inspection(unobserved="no_truth")
        else:
            camera = self._trial.camera.resized(*decoded.size)
            inspection = self._inspect(frame, camera, decoded.lines)
        verdicts.inspections[frame] = inspection
        report_progress("Judging", len(verdicts.inspections) / self._frame_count)

    def check_all_frames(self) -> None:
        """Refuse what only many frames show: labels for another size, or a wrong bit depth."""
        for (height, _), lowest_rows in self._lowest_rows.items():
            upper_quartile, place = sorted(lowest_rows)[3 * len(lowest_rows) // 4]
            _check_image_size(upper_quartile, place, height, _OVERSHOOT_IN_MANY_FRAMES)
        bit_depth = self._trial.decoding.bit_depth
        for index, bits_used in self._bits_used.items():
            # Without --bit-depth, dark 16-bit images cannot be told from bright ones of fewer bits.
            is_in_doubt = bit_depth is None and bits_used <= MOST_SENSOR_BITS
            if is_in_doubt or (bit_depth is not None and bits_used > bit_depth):
                raise InputError(
                    f"has 16-bit images whose bright pixels use {bits_used} bits.",
                    "Give the camera's --bit-depth, such as 10 or 12; or 16 if 65,535 is white.",
                    self._trial.recordings[index].path,
                )

    def _inspect(self, frame: Frame, camera: Camera, detected: Lines | None) -> Inspection:
        """The verdict on a labelled frame. Astride a line, the lane with less error counts."""
        truth, criterion = self._trial.truth[frame], self._trial.criterion
        lanes, estimate = true_lanes(self._checked_lines(truth, truth, camera), camera, criterion)
        if estimate:
            self.verdicts.camera_estimates.append(estimate)
        prediction = self._trial.predictions.get(frame)
        predicted = self._checked_lines(prediction, truth, camera) if prediction else []
        outcomes = []
        for edges in lanes:
            lines = detected or predicted_lane(predicted, edges)
            outcomes.append((inspect(edges, lines, criterion), edges, lines))
        judged = [outcome for outcome in outcomes if outcome[0].state] or outcomes
        inspection, edges, lines = min(judged, key=lambda outcome: outcome[0].error_m or 0)
        if self._keep_failures and inspection.state == "failed":
            self.verdicts.failures[frame] = edges, lines
        return inspection

    def _checked_lines(self, label: Label, truth: Label, camera: Camera) -> list[Floats]:
        """The lines of a true or predicted label, which must fit the frame's size."""
        if lines := label.lines(truth):
            lowest_row = max(line[:, 1].max() for line in lines)
            _check_image_size(lowest_row, label.place, camera.height, _OVERSHOOT_IN_ANY_FRAME)
            self._lowest_rows[camera.height, label is truth].append((lowest_row, label.place))
        return lines


def _share_out(
    trial: Trial, frames: list[Frame], processes: int, is_memoryless: bool
) -> list[list[Frame]]:
    """The frames for each child. A detector with memory gets each recording whole and in order."""
    if not is_memoryless:
        return [list(share) for _, share in groupby(frames, key=itemgetter(0))]
    # Frames are dealt out in turn. The labelled ones go first, as they are most of the work.
    labelled_first = sorted(frames, key=lambda frame: frame not in trial.truth)
    children = min(processes, math.ceil(len(frames) / _FEWEST_FRAMES_PER_PROCESS))
    return [sorted(labelled_first[child::children]) for child in range(children)]


def _batches(trial: Trial, frames: Sequence[Frame], is_memoryless: bool) -> list[FrameBatch]:
    """One child's frames by recording. A memoryless detector is shown only the labelled ones."""
    batches = []
    for index, positions in _positions_by_recording(frames).items():
        recording = trial.recordings[index]
        are_shown = [not is_memoryless or (index, i) in trial.truth for i in positions]
        batches.append(FrameBatch(index, recording.path, recording.files, positions, are_shown))
    return batches


def _positions_by_recording(sorted_frames: Sequence[Frame]) -> dict[int, list[int]]:
    groups = groupby(sorted_frames, key=itemgetter(0))
    return {index: [position for _, position in frames] for index, frames in groups}


def _check_image_size(lowest_row: float, place: str, height: int, overshoot: float) -> None:
    """Refuse lines that were made for a larger image, or are given in shares of the image."""
    if not 1 < lowest_row <= height * (1 + overshoot) + 1:
        cause = f"its lines end in row {lowest_row:g}, and the frame has {height} rows."
        raise InputError(cause, "Give them in the pixels of the frames.", place)
