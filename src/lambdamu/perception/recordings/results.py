"""Turn the verdicts on frames into the outputs of `judge`: stored runs, pictures, rows and caveats.

Each recording becomes one run of the store. Its rows carry the hash of each frame, by which the
store sees to it that no frame counts twice for one detector.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lambdamu.core.errors import InputError, counted, listed
from lambdamu.core.files import PathLike
from lambdamu.core.findings import Effect
from lambdamu.core.results import Caveat, Input, Row
from lambdamu.core.units import show_time
from lambdamu.ingest.store.journal import RecordedRun
from lambdamu.ingest.store.part import short_hash
from lambdamu.ingest.store.reconciling import Arrival
from lambdamu.ingest.vocabulary import DETECTOR, FILE, FRAME, IMAGE_HASH, PREDICTED
from lambdamu.perception.lanes.verdict import Inspection, save_overlay
from lambdamu.perception.recordings.decoding import read_frames
from lambdamu.perception.recordings.judging import Trial, Verdicts
from lambdamu.perception.recordings.labels import LabelSet
from lambdamu.perception.recordings.matching import Frame
from lambdamu.perception.recordings.series import Recording

# Each caveat's code, and the message that follows the number of frames. {} takes their names.
_FRAME_CAVEATS = {
    "unreadable": "unobserved, as they cannot be read: {}.",
    "no_truth": "unobserved, as they have no truth: {}.",
    "unmarked": "unobserved, as their truth has no edge of the camera's lane within the range: {}.",
    "no_prediction": "with no prediction counted as failed: {}. If the detector never saw them, "
    f"estimate with --where {PREDICTED}.",
    "one_sided": "judged on one side only, as the truth lacks the other edge within the range: {}.",
}


def recorded_runs(trial: Trial, verdicts: Verdicts, origin: Mapping[str, str]) -> list[RecordedRun]:
    """A run for each recording, named after its file or folder and a hash of its content.

    `origin` has the values of the columns `campaign` and `detector`.
    """
    runs: list[RecordedRun] = []
    for index, recording in enumerate(trial.recordings):
        hashes = (verdicts.image_hashes[index, i] for i in range(len(recording.times_s)))
        levels = recording.conditions.values()
        content = short_hash(*filter(None, hashes), *levels, origin[DETECTOR])
        name = f"{os.path.basename(os.path.abspath(recording.path))} {content[:8]}"
        if namesakes := sum(run.name.startswith(name) for run in runs):
            name += f" ({namesakes + 1})"
        rows = _stored_rows(trial, verdicts, index)
        runs.append(RecordedRun(name, rows, {**recording.conditions, **origin}))
    return runs


def run_record(trial: Trial, caveats: Sequence[Caveat]) -> dict[str, Any]:
    """What the store keeps with each run: the criterion, and the caveats that can affect a pass."""
    kept = [caveat for caveat in caveats if caveat.finding.effect is not Effect.NOTE]
    messages = {caveat.code: caveat.message for caveat in kept}
    return {"verdict": trial.criterion.model_dump(), "caveats": messages}


def campaign_label(settings: Mapping[str, Any]) -> str:
    """The value of the column `campaign`, which is equal for recordings that are judged alike."""
    return f"frames-{short_hash(*(f'{name}={value!r}' for name, value in settings.items()))[:6]}"


def predictions_label(label_sets: Sequence[LabelSet], detector_name: str | None) -> str:
    """The value of the column `detector` for saved predictions: their name, or else their hash."""
    if detector_name:
        # The ending keeps a store from reading the names 1.1 and 1.10 as one number.
        return f"{detector_name}@predictions"
    hashes = sorted(str(label_set.origin.sha256) for label_set in label_sets)
    return f"predictions@{short_hash(*hashes)[:8]}"


def save_failures(
    trial: Trial, verdicts: Verdicts, runs: Sequence[RecordedRun], folder: PathLike
) -> int:
    """Save a picture of each frame at which a failure begins, and return how many there are."""
    onsets = defaultdict[int, list[int]](list)
    previous: dict[int, Inspection] = {}
    for (index, position), inspection in sorted(verdicts.inspections.items()):
        if inspection.begins_failure(previous.get(index, Inspection())):
            onsets[index].append(position)
        previous[index] = inspection
    for index, positions in onsets.items():
        path, _, files, times_s = trial.recordings[index]
        pictures = read_frames(path, files, positions, trial.decoding)
        for position, picture in zip(positions, pictures, strict=True):
            edges, lines = verdicts.failures[index, position]
            image = picture.rgb if picture else None
            save_overlay(folder, runs[index].name, times_s[position], image, edges, lines)
    return sum(map(len, onsets.values()))


def frame_count_rows(
    trial: Trial, verdicts: Verdicts, arrivals: Sequence[Arrival]
) -> tuple[Row, ...]:
    """Result rows that say how many frames of each run were operational, failed and unobserved."""
    counts = Counter((index, verdict.state) for (index, _), verdict in verdicts.inspections.items())
    return tuple(
        Row(
            quantity=f"{state or 'unobserved'}_frames",
            value=counts[index, state],
            method=arrival.outcome,
            condition={"run": arrival.source.name, **trial.recordings[index].conditions},
        )
        for index, arrival in enumerate(arrivals)
        for state in ("operational", "failed", None)
    )


def recording_input(recording: Recording) -> Input:
    """A recording as an input of the result. It needs no hash, as the store has each frame's."""
    frames = counted(len(recording.times_s), "frame")
    description = f"{frames} to the run, in {show_time(recording.times_s[-1])}"
    if files := recording.files:
        description += f", from {os.path.basename(files[0])} to {os.path.basename(files[-1])}"
    return Input(recording.path, None, description)


def frame_caveats(trial: Trial, verdicts: Verdicts) -> list[Caveat]:
    """Caveats on frames that were not fully judged, and on a truth too sparse to give rates."""
    frames_by_code = defaultdict[str, list[Frame]](list)
    for frame, inspection in sorted(verdicts.inspections.items()):
        if inspection.unobserved:
            frames_by_code[inspection.unobserved].append(frame)
            continue
        if not trial.detector and frame not in trial.predictions:
            frames_by_code["no_prediction"].append(frame)
        if None in (inspection.left_error_m, inspection.right_error_m):
            frames_by_code["one_sided"].append(frame)
    messages = {}
    for code, template in _FRAME_CAVEATS.items():
        if frames := frames_by_code[code]:
            names = (trial.recordings[index].frame_name(position) for index, position in frames)
            shown_names = listed(names, 20 if code == "unreadable" else 3)
            messages[code] = f"{counted(len(frames), 'frame')} {template.format(shown_names)}"

    states = Counter(inspection.state for inspection in verdicts.inspections.values())
    failed = states["failed"]
    judged = failed + states["operational"]
    if judged and failed == judged:
        messages["all_failed"] = (
            "Every frame has failed. Look at one with --frames, and check that lines are (u, v) in "
            "the frames' pixels, the left one first."
        )

    labels_per_recording = Counter(index for index, _ in trial.truth)
    with_one_label = sum(count == 1 for count in labels_per_recording.values())
    consecutive_pairs = sum((index, position + 1) in trial.truth for index, position in trial.truth)
    half_of_labels = len(trial.truth) / 2
    if judged and with_one_label > half_of_labels:
        messages["single_frames"] = (
            f"Only one frame is labelled in {counted(with_one_label, 'recording')}, as in "
            f"TuSimple's clips. That gives a probability of failure per frame ({failed:,} of "
            f"{judged:,}) and no rate, as time counts only between two verdicts in a row."
        )
    elif frames_by_code["no_truth"] and consecutive_pairs < half_of_labels:
        messages["sparse_truth"] = (
            "Most labelled frames stand alone, and time counts only between two verdicts in a "
            "row. With --only-labelled, the labelled frames are the inspections."
        )
    return [Caveat(code, message) for code, message in messages.items()]


def refuse_if_unobserved(trial: Trial, verdicts: Verdicts, caveats: Sequence[Caveat]) -> None:
    """Refuse if no frame has a verdict. Such rows are of no use, and could replace better ones."""
    if not any(inspection.state for inspection in verdicts.inspections.values()):
        raise InputError(
            " ".join(["No frame could be judged.", *(caveat.message for caveat in caveats)]),
            "Check the frames, the truth, and --fov, --camera-height and --camera-pitch. Edges "
            f"count from {trial.criterion.near_m:g} to {trial.criterion.far_m:g} m ahead.",
        )


def _stored_rows(trial: Trial, verdicts: Verdicts, index: int) -> Iterator[dict[str, Any]]:
    """The row of each frame of one recording, except those that --only-labelled has left out."""
    recording = trial.recordings[index]
    for position, time_s in enumerate(recording.times_s):
        frame = index, position
        if inspection := verdicts.inspections.get(frame):
            file = recording.files[position] if recording.files else recording.path
            row = {
                "time": float(time_s),
                **inspection._asdict(),
                FRAME: position,
                FILE: os.path.basename(file),
                IMAGE_HASH: verdicts.image_hashes[frame],
            }
            if not trial.detector:
                row[PREDICTED] = frame in trial.predictions
            yield row
