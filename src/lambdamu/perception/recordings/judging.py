"""A verdict on each recorded frame."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.children.pool import ONE_THREAD, ChildLost, in_children
from lambdamu.core.errors import InputError, counted
from lambdamu.core.files import PathLike
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.ledger import Ledger
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.detectors import Detector
from lambdamu.perception.lanes.overlay import save_overlay
from lambdamu.perception.lanes.verdict import Inspection, Judging, LaneEdge, inspect
from lambdamu.perception.recordings.child import Seen, look_at_frames
from lambdamu.perception.recordings.decoding import MOST_SENSOR_BITS, Decoding, read_frames
from lambdamu.perception.recordings.labels import Label
from lambdamu.perception.recordings.matching import Frame
from lambdamu.perception.recordings.own_lane import Survey, predicted_lane, true_lanes
from lambdamu.perception.recordings.recordings import Recording, whole_steps

_FEWEST_FRAMES_PER_PROCESS = 20
# Lines may end below the frame by these shares of its height: in a few frames, and in many.
_RARE_OVERSHOOT, _USUAL_OVERSHOOT = 0.25, 0.02


class Trial(NamedTuple):
    """What is judged, and how. There is either a `detector`, or its `predictions`."""

    recordings: Sequence[Recording]
    truth: Mapping[Frame, Label]
    detector: Detector | None
    predictions: Mapping[Frame, Label]
    camera: Camera
    judging: Judging
    decoding: Decoding


@dataclass
class Verdicts:
    """Each frame's verdict and hash, and what else was learnt on the way."""

    inspections: dict[Frame, Inspection] = field(default_factory=dict)
    image_hashes: dict[Frame, str | None] = field(default_factory=dict)
    failures: dict[Frame, tuple[list[LaneEdge], Lines]] = field(default_factory=dict)
    surveys: list[Survey] = field(default_factory=list)
    size: tuple[int, int] = (0, 0)

    def leave_out_unlabelled(self, truth: Collection[Frame], ledger: Ledger) -> None:
        """Those between labels at their usual distance. A longer stretch stays unobserved."""
        judged = len(self.inspections)
        for number, frames in groupby(sorted(truth), key=itemgetter(0)):
            labelled = [position for _, position in frames]
            steps = whole_steps(np.diff(labelled).astype(float))
            for (before, after), step in zip(pairwise(labelled), steps, strict=True):
                for position in range(before + 1, after) if step == 1 else ():
                    del self.inspections[number, position]
        if left_out := judged - len(self.inspections):
            message = f"{counted(left_out, 'frame')} between the labelled ones left out, as asked."
            ledger.note("unlabelled_left_out", message)


def judge_frames(
    trial: Trial, processes: int, is_memoryless: bool, keep_failures: bool
) -> Verdicts:
    """A detector that may remember earlier frames gets each recording whole and in order."""
    frames = [(n, i) for n, own in enumerate(trial.recordings) for i in range(len(own.times_s))]
    verdicts, bits_used = Verdicts(), dict[int, int]()
    # By the frame's height and whether they are the truth: the row and place where lines end.
    line_ends = defaultdict[tuple[int, bool], list[tuple[float, str]]](list)

    def lines_of(label: Label, truth: Label, height: int) -> list[Floats]:
        if lines := label.lines(truth):
            end = max(line[:, 1].max() for line in lines), label.place
            _check_image_size(*end, height, _RARE_OVERSHOOT)
            line_ends[height, label is truth].append(end)
        return lines

    def on_frame(seen: Seen) -> None:
        frame = seen.recording, seen.position
        verdicts.image_hashes[frame], verdicts.size = seen.image_hash, seen.size or verdicts.size
        if seen.bits_used is not None:
            bits_used[seen.recording] = max(seen.bits_used, bits_used.get(seen.recording, 0))
        inspection = Inspection(unobserved="no_truth" if seen.size else "unreadable")
        if seen.size and (truth := trial.truth.get(frame)):
            camera, predicted = trial.camera.of_size(*seen.size), trial.predictions.get(frame)
            lanes, survey = true_lanes(lines_of(truth, truth, camera.height), camera, trial.judging)
            verdicts.surveys += [survey] if survey else []
            candidates = lines_of(predicted, truth, camera.height) if predicted else []
            inspection, edges, lines = _best_lane(lanes, seen, candidates, trial.judging)
            if keep_failures and inspection.state == "failed":
                verdicts.failures[frame] = edges, lines
        verdicts.inspections[frame] = inspection
        report_progress("Judging", len(verdicts.inspections) / len(frames))

    if is_memoryless:
        # The frames go round as cards do. Those with truth go first, as they are the work.
        frames.sort(key=lambda frame: frame not in trial.truth)
        players = min(processes, math.ceil(len(frames) / _FEWEST_FRAMES_PER_PROCESS))
        hands = [sorted(frames[player::players]) for player in range(players)]
    else:
        hands = [list(hand) for _, hand in groupby(frames, key=itemgetter(0))]
    # The built-in detector's arrays are too small to gain from threads.
    is_built_in = not (trial.detector and trial.detector.function)
    environment = ONE_THREAD if is_memoryless and (len(hands) > 1 or is_built_in) else {}
    look = partial(look_at_frames, trial.detector, trial.camera, trial.judging, trial.decoding)
    works = [partial(look, list(_shares(trial, hand, is_memoryless))) for hand in hands]
    try:
        in_children(works, on_frame, at_once=processes, environment=environment)
    except ChildLost as error:
        raise ChildLost(
            f"Judging stopped after {len(verdicts.inspections):,} of {len(frames):,} frames, as "
            f"{error.cause}.",
            "Nothing was stored. Check the detector; if memory ran out, give --jobs 1.",
        ) from None
    for (height, _), ends in line_ends.items():
        _check_image_size(*sorted(ends)[3 * len(ends) // 4], height, _USUAL_OVERSHOOT)
    for number, bits in bits_used.items():
        _check_bit_depth(trial.recordings[number].path, bits, trial.decoding.bit_depth)
    return verdicts


def _shares(trial: Trial, frames: Sequence[Frame], is_memoryless: bool) -> Iterator[Any]:
    """For each recording, the positions that a child reads and whether the detector sees them."""
    for number, share in groupby(frames, key=itemgetter(0)):
        recording, positions = trial.recordings[number], [position for _, position in share]
        are_shown = [not is_memoryless or (number, i) in trial.truth for i in positions]
        yield number, recording.path, recording.files, positions, are_shown


def _best_lane(
    lanes: Sequence[list[LaneEdge]], seen: Seen, candidates: Sequence[Floats], judging: Judging
) -> tuple[Inspection, list[LaneEdge], Lines]:
    """Astride a line, either lane is a right answer."""
    answers = ((edges, seen.lines or predicted_lane(candidates, edges)) for edges in lanes)
    verdicts = [(inspect(edges, lines, judging), edges, lines) for edges, lines in answers]
    return min(verdicts, key=lambda verdict: (verdict[0].error_m is None, verdict[0].error_m or 0))


def _check_image_size(lowest_row: float, place: str, height: int, overshoot: float) -> None:
    """Refuse lines that were made for a larger image, or in shares of one."""
    if not 1 < lowest_row <= height * (1 + overshoot) + 1:
        cause = f"its lines end in row {lowest_row:g}, and the frame has {height} rows."
        raise InputError(cause, "Give them in the pixels of the frames.", place)


def _check_bit_depth(path: str, bits_used: int, bit_depth: int | None) -> None:
    """Dark 16-bit images cannot be told from bright ones of fewer bits."""
    if bits_used > bit_depth if bit_depth else bits_used <= MOST_SENSOR_BITS:
        raise InputError(
            f"has 16-bit images whose bright pixels use {bits_used} bits.",
            "Give the camera's --bit-depth, such as 10 or 12; or 16 if 65,535 is white.",
            path,
        )


def save_failures(trial: Trial, verdicts: Verdicts, runs: Sequence[str], folder: PathLike) -> int:
    """Save the frames at which failures begin, and return how many there are."""
    onsets, previous = defaultdict[int, list[int]](list), dict[int, Inspection]()
    for (number, position), inspection in sorted(verdicts.inspections.items()):
        if inspection.begins_failure(previous.get(number, Inspection())):
            onsets[number].append(position)
        previous[number] = inspection
    for number, positions in onsets.items():
        path, _, files, times_s = trial.recordings[number]
        pictures = read_frames(path, files, positions, trial.decoding)
        for position, picture in zip(positions, pictures, strict=True):
            image, failure = picture and picture.rgb, verdicts.failures[number, position]
            save_overlay(folder, runs[number], times_s[position], image, *failure)
    return sum(map(len, onsets.values()))
