"""Judge a lane detector on recorded frames, and store the inspections."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from pydantic import ValidationError

from lambdamu.api.arguments import checks_types
from lambdamu.api.results import Answer, several
from lambdamu.core.documents import Schema
from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.core.files import PathLike, written_together
from lambdamu.core.parallel import cores
from lambdamu.core.units import parse_time
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.store.folder import refuse_other_folder
from lambdamu.ingest.store.journal import store_runs
from lambdamu.ingest.store.part import STORE_COLUMNS
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR, FILE, FRAME, IMAGE_HASH, PREDICTED
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.detectors import find_detector
from lambdamu.perception.lanes.rehearsal import rehearse
from lambdamu.perception.lanes.verdict import SHORTEST_RANGE_M, Criterion, Inspection
from lambdamu.perception.recordings import results
from lambdamu.perception.recordings.decoding import Decoding, opencv
from lambdamu.perception.recordings.ego_lane import check_camera
from lambdamu.perception.recordings.judging import Trial, judge_frames
from lambdamu.perception.recordings.labels import read_labels
from lambdamu.perception.recordings.matching import Matcher
from lambdamu.perception.recordings.series import Recording, find_recordings
from lambdamu.report.rates.campaign_sheets import judged_sheets
from lambdamu.report.sheets import Sheet

Paths = PathLike | Sequence[PathLike]
Checked = TypeVar("Checked", bound=Schema)
# Every other field is named like its option, apart from a unit at its end.
_OPTION_OF_FIELD = {"height_m": "camera-height", "pitch": "camera-pitch"}
# The columns that the store and `judge` write themselves.
_RESERVED_COLUMNS = {
    *(*STORE_COLUMNS.names, ROW_COLUMN, *Inspection._fields),
    *(FRAME, FILE, IMAGE_HASH, PREDICTED, CAMPAIGN, DETECTOR),
}
_SHORTEST_INTERVAL_S = 1e-6


@dataclass(frozen=True, kw_only=True, repr=False)
class Judged(Answer):
    """The numbers of operational, failed and unobserved frames in each run.

    A row's `method` says what the store did with the run, such as `added` or `replaced`.
    """

    _notes: tuple[str, ...] = ()

    _KEYS: ClassVar = ("method", "quantity", "value")

    def _sheets(self) -> list[Sheet]:
        return judged_sheets(self, self._notes)


@checks_types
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

    Parameters
    ----------
    recordings
        Videos, images, folders of them, or patterns that match those.
    store
        The store's folder. All recordings enter it, or none.
    truth
        Files or folders with the true lines, in TuSimple's or CULane's format.
    fov, camera_height, camera_pitch
        The camera's horizontal field of view in degrees, its height in metres, and its pitch in
        degrees. A negative pitch looks down.
    interval
        The time from one frame to the next. Without it, a video goes by its clock.
    bit_depth
        How many bits of 16-bit images are in use.
    orientation
        Whether the lines of frames with a rotation tag are for the picture as "shown" or "stored".
    detector
        The detector to run, as "module:function". By default the built-in one.
    predictions
        A detector's saved lines, in the formats of `truth`, in place of running a detector.
    detector_name
        The name of the detector that made `predictions`. By default they are known by their hash.
    from_path
        A template such as `"{weather}/*.jpg"` that takes conditions from the paths.
    tolerance, near, far
        In metres: the error above which a frame has failed, and the range ahead that is judged.
    only_labelled
        Take only the labelled frames as inspections, if for example every tenth is labelled.
    memoryless
        The detector remembers nothing, so it need not get each recording whole and in order.
    jobs
        The number of processes. By default one for each core.
    frames
        A folder for a picture of the frame at which each failure begins.
    replace, keep_copies
        Other verdicts on images that are in the store need `replace`, or `keep_copies` if the
        images are of another drive.

    Returns
    -------
    Judged
        For each recording, the numbers of operational, failed and unobserved frames.

    Raises
    ------
    InputError
        If an option, a file or the detector is faulty, or no frame can be judged.
    NoTrustworthyAnswer
        If a process that runs the detector dies. Nothing is stored.

    Examples
    --------
    >>> import lambdamu
    >>> judged = lambdamu.judge(
    ...     "data/drive.mp4", "judged", truth="data/drive.json", fov=90, camera_height=1.6
    ... )
    >>> judged.row("operational_frames").value, judged.row("failed_frames").value
    (101, 19)
    """
    recording_paths, prediction_paths = _paths(recordings), _paths(predictions)
    camera = _checked(Camera, fov=fov, height_m=camera_height, pitch=camera_pitch)
    decoding = _checked(Decoding, bit_depth=bit_depth, orientation=orientation)
    criterion = _checked_criterion(tolerance, near, far)
    interval_s = _checked_interval_s(interval)
    _check_detector(detector, prediction_paths, detector_name)
    if jobs is not None and jobs < 1:
        raise InputError("needs a number of processes.", "Give 1 or more.", "--jobs")
    refuse_other_folder(store)
    opencv()  # Refuses at once if the extra is missing.

    # Read the inputs, and match the labels to the frames.
    ledger = Ledger()
    truth_sets = read_labels(_paths(truth))
    prediction_sets = read_labels(prediction_paths, "predictions") if prediction_paths else []
    series = find_recordings(recording_paths, from_path, interval_s, ledger)
    _check_condition_names(series)
    if frames:
        _check_overlay_folder(os.fspath(frames), recording_paths, series)
    live_detector = None if prediction_paths else find_detector(detector)
    matcher = Matcher(series, ledger)
    true_labels = matcher.match(truth_sets, "label")
    predicted = matcher.match(prediction_sets, "prediction") if prediction_paths else {}
    trial = Trial(series, true_labels, live_detector, predicted, camera, criterion, decoding)

    # Judge the frames. Only a user's detector can have a memory.
    is_memoryless = memoryless or detector is None
    verdicts = judge_frames(trial, jobs or cores(), is_memoryless, keep_failures=bool(frames))
    if only_labelled:
        verdicts.leave_out_unlabelled(true_labels, ledger)
    camera_note, caveats = check_camera(verdicts.camera_estimates, camera)
    caveats += results.frame_caveats(trial, verdicts)
    results.refuse_if_unobserved(trial, verdicts, caveats)
    caveats += rehearse(live_detector, camera.resized(*verdicts.image_size), criterion).caveats

    # Store the runs. The campaign's label is a hash of these settings, in this order.
    settings = {
        "fov": camera.fov,
        "camera_height": camera.height_m,
        "camera_pitch": camera.pitch,
        "tolerance": criterion.tolerance_m,
        "near": criterion.near_m,
        "far": criterion.far_m,
    }
    if live_detector:
        label = live_detector.label
    else:
        label = results.predictions_label(prediction_sets, detector_name)
    origin = {CAMPAIGN: results.campaign_label(settings), DETECTOR: label}
    runs = results.recorded_runs(trial, verdicts, origin)
    notes = [camera_note, live_detector.describe_hash() if live_detector else ""]
    # The pictures appear only once the store has taken the verdicts.
    with written_together():
        if frames:
            saved = results.save_failures(trial, verdicts, runs, frames)
            notes.append(f"{counted(saved, 'picture')} of failures in {frames}.")
        record = results.run_record(trial, [*caveats, *ledger.caveats()])
        arrivals = store_runs(store, runs, record, replace, keep_copies)
    for arrival in arrivals:
        ledger.notes |= arrival.ledger.notes
    label_inputs = (label_set.origin for label_set in (*truth_sets, *prediction_sets))
    return Judged(
        rows=results.frame_count_rows(trial, verdicts, arrivals),
        caveats=(*caveats, *ledger.caveats()),
        inputs=(*map(results.recording_input, series), *label_inputs),
        settings={"store": os.fspath(store), **origin, "interval": interval_s, **settings}
        | decoding.model_dump(exclude_none=True),
        _notes=tuple(filter(None, notes)),
    )


def _paths(paths: Paths) -> list[str]:
    return [os.fspath(path) for path in several(paths)]


def _checked(schema: type[Checked], **fields: Any) -> Checked:
    """An instance of `schema` with these `fields`, or an error that names the option at fault."""
    try:
        return schema(**fields)
    except ValidationError as failure:
        error = failure.errors()[0]
        field = str(error["loc"][0])
        option = _OPTION_OF_FIELD.get(field, field.removesuffix("_m").replace("_", "-"))
        cause = f"{quoted(error['input'])} does not fit."
        raise InputError(cause, f"{error['msg']}.", f"--{option}") from None


def _checked_criterion(tolerance_m: float, near_m: float, far_m: float) -> Criterion:
    """The criterion of --tolerance, --near and --far, under the rules of a campaign file."""
    criterion = _checked(Criterion, tolerance_m=tolerance_m, near_m=near_m, far_m=far_m)
    if criterion.far_m < criterion.near_m + SHORTEST_RANGE_M:
        remedy = f"Keep them {SHORTEST_RANGE_M} m apart."
        raise InputError("is too close to --near.", remedy, "--far")
    return criterion


def _checked_interval_s(interval: str | float | None) -> float | None:
    """The time of --interval in seconds, which is also the unit of a bare number."""
    interval_s = None if interval is None else parse_time(interval, "--interval")
    if interval_s is not None and interval_s < _SHORTEST_INTERVAL_S:
        remedy = "Give the time between frames, as in 0.05s."
        raise InputError("is too short.", remedy, "--interval")
    return interval_s


def _check_detector(detector: Any, predictions: Sequence[str], detector_name: str | None) -> None:
    """Check that the lines to be judged have one source: a detector, or saved predictions."""
    if not isinstance(detector, str | None):
        raise InputError(
            "is not a name. A detector runs in a separate process, which must import it.",
            'Put it into a file, and give "module:function".',
            "--detector",
        )
    if detector is not None and predictions:
        raise InputError("--detector and --predictions are both given.", "Give one of them.")
    if detector_name is not None and not (predictions and detector_name.strip()):
        remedy = "Leave it out; a detector that is run is known by its code."
        raise InputError("needs a name, and --predictions.", remedy, "--detector-name")


def _check_condition_names(recordings: Sequence[Recording]) -> None:
    """Refuse a condition of --from-path that is named like a column that `judge` writes."""
    for name in recordings[0].conditions:
        if name.lower() in _RESERVED_COLUMNS:
            cause = f"judge writes the column {name} itself."
            raise InputError(cause, "Choose another name.", "--from-path")


def _check_overlay_folder(
    folder: str, named: Sequence[str], recordings: Sequence[Recording]
) -> None:
    """Refuse a folder for --frames whose pictures would be taken for frames the next time."""

    def resolved(path: str) -> str:
        return os.path.realpath(path) + os.sep

    remedy = "Give --frames a separate folder, for the pictures of failures."
    image_folders = [resolved(recording.path) for recording in recordings if recording.files]
    is_below_named = resolved(folder).startswith(tuple(map(resolved, named)))
    if is_below_named or resolved(folder) in image_folders:
        raise InputError("is among the frames to be judged.", remedy, folder)
    if os.path.isfile(folder):
        raise InputError("is a file.", remedy, folder)
