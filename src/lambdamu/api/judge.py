"""Judging a lane detector on recorded frames."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from lambdamu.api.results import Answer, several
from lambdamu.core.errors import InputError, counted
from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import written_together
from lambdamu.core.parallel import cores
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.store.folder import refuse_other_folder
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.detectors import find_detector
from lambdamu.perception.lanes.rehearsal import rehearse
from lambdamu.perception.recordings import request
from lambdamu.perception.recordings.account import (
    frame_caveats,
    frame_rows,
    recording_input,
    refuse_if_unobserved,
)
from lambdamu.perception.recordings.decoding import Decoding, opencv
from lambdamu.perception.recordings.judging import Trial, judge_frames, save_failures
from lambdamu.perception.recordings.labels import read_labels
from lambdamu.perception.recordings.matching import Matcher
from lambdamu.perception.recordings.own_lane import camera_check
from lambdamu.perception.recordings.recordings import find_recordings
from lambdamu.perception.recordings.storing import recorded_runs, store_verdicts
from lambdamu.report.rates.log_sheets import judged_sheets
from lambdamu.report.sheets import Sheet

Paths = PathLike | Sequence[PathLike]


@dataclass(frozen=True, kw_only=True, repr=False)
class Judged(Answer):
    """The frames of each run by their verdict. A row's `method` says what became of the run."""

    _notes: tuple[str, ...] = ()

    _KEYS: ClassVar = ("method", "quantity", "value")

    def _sheets(self) -> list[Sheet]:
        return judged_sheets(self, self._notes)


def judge(
    recordings: Paths,
    store: PathLike,
    *,
    truth: Paths,
    fov: float,
    camera_height: float,
    camera_pitch: float = 0,
    interval: str | float | None = None,
    bit_depth: int | None = None,
    orientation: str | None = None,
    detector: str | None = None,
    predictions: Paths = (),
    detector_name: str | None = None,
    from_path: str | None = None,
    tolerance: float = 0.5,
    near: float = 6,
    far: float = 20,
    only_labelled: bool = False,
    memoryless: bool = False,
    jobs: int | None = None,
    frames: PathLike | None = None,
    replace: bool = False,
    keep_copies: bool = False,
) -> Judged:
    """Judge a lane detector on folders of images or videos, and put the inspections into `store`.

    Angles are in degrees and lengths in metres. `truth` and `predictions` are in TuSimple's or
    CULane's format. A `detector` is "module:function"; it gets each recording in order, unless it
    is `memoryless`. Pictures of failures go to `frames`. `bit_depth` is how many bits of 16-bit
    images are in use. `orientation` says whether the lines of frames with a rotation tag are for
    the picture as "shown" or as "stored". Other verdicts on images that are in the store need
    `replace`, or `keep_copies` if they are of another drive.
    """
    named, predicted_in = _paths(recordings), _paths(predictions)
    camera = request.checked(Camera, fov=fov, height_m=camera_height, pitch=camera_pitch)
    decoding = request.checked(Decoding, bit_depth=bit_depth, orientation=orientation)
    judging, interval_s = (
        request.checked_judging(tolerance, near, far),
        request.checked_interval_s(interval),
    )
    request.check_detector(detector, predicted_in, detector_name)
    if jobs is not None and jobs < 1:
        raise InputError("needs a number of processes.", "Give 1 or more.", "--jobs")
    refuse_other_folder(store)
    opencv()

    ledger = Ledger()
    true_sets = read_labels(_paths(truth))
    predicted_sets = read_labels(predicted_in, "predictions") if predicted_in else []
    found = find_recordings(named, from_path, interval_s, ledger)
    request.check_conditions(found)
    if frames:
        request.check_overlay_folder(os.fspath(frames), named, found)
    matcher, own = Matcher(found, ledger), None if predicted_in else find_detector(detector)
    true_labels = matcher.match(true_sets, "label")
    predicted = matcher.match(predicted_sets, "prediction") if predicted_in else {}
    trial = Trial(found, true_labels, own, predicted, camera, judging, decoding)

    is_memoryless = memoryless or own is None or own.function is None
    verdicts = judge_frames(trial, jobs or cores(), is_memoryless, keep_failures=bool(frames))
    if only_labelled:
        verdicts.leave_out_unlabelled(true_labels, ledger)
    of_camera, caveats = camera_check(verdicts.surveys, camera)
    caveats += frame_caveats(trial, verdicts)
    refuse_if_unobserved(trial, verdicts, caveats)
    caveats += rehearse(own, camera.of_size(*verdicts.size), judging).caveats

    settings = {"fov": camera.fov, "camera_height": camera.height_m, "camera_pitch": camera.pitch}
    settings |= {"tolerance": judging.tolerance_m, "near": judging.near_m, "far": judging.far_m}
    makers = {
        CAMPAIGN: request.campaign_label(settings),
        DETECTOR: own.label if own else request.predictions_label(predicted_sets, detector_name),
    }
    recorded, notes = recorded_runs(trial, verdicts, makers), [of_camera, own and own.describe()]
    # The pictures wait until the store has taken the verdicts.
    with written_together():
        if frames:
            saved = save_failures(trial, verdicts, [run.name for run in recorded], frames)
            notes.append(f"{counted(saved, 'picture')} of failures in {frames}.")
        runs = store_verdicts(trial, recorded, store, ledger, caveats, replace, keep_copies)
    return Judged(
        rows=frame_rows(trial, verdicts, runs),
        caveats=(*caveats, *ledger.caveats()),
        inputs=(
            *map(recording_input, found),
            *(labels.origin for labels in (*true_sets, *predicted_sets)),
        ),
        settings={"store": os.fspath(store), **makers, "interval": interval_s, **settings}
        | decoding.model_dump(exclude_none=True),
        _notes=tuple(filter(None, notes)),
    )


def _paths(paths: Paths) -> list[str]:
    return [os.fspath(path) for path in several(paths)]
