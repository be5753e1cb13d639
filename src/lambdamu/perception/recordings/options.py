"""Check the options of `judge`, with errors that name the option at fault."""

import os
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import ValidationError

from lambdamu.core.documents import Schema
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.units import parse_time
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.store.part import STORE_COLUMNS
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR, FILE, FRAME, IMAGE_HASH, PREDICTED
from lambdamu.perception.lanes.verdict import SHORTEST_RANGE_M, Criterion, Inspection
from lambdamu.perception.recordings.series import Recording

Checked = TypeVar("Checked", bound=Schema)
# Every other field is named like its option, apart from a unit at its end.
_OPTION_OF_FIELD = {"height_m": "camera-height", "pitch": "camera-pitch"}
# The columns that the store and `judge` write themselves.
_RESERVED_COLUMNS = {
    *(*STORE_COLUMNS.names, ROW_COLUMN, *Inspection._fields),
    *(FRAME, FILE, IMAGE_HASH, PREDICTED, CAMPAIGN, DETECTOR),
}
_SHORTEST_INTERVAL_S = 1e-6


def checked(schema: type[Checked], **fields: Any) -> Checked:
    """An instance of `schema` whose fields are the values of options."""
    try:
        return schema(**fields)
    except ValidationError as failure:
        error = failure.errors()[0]
        field = str(error["loc"][0])
        option = _OPTION_OF_FIELD.get(field, field.removesuffix("_m").replace("_", "-"))
        cause = f"{quoted(error['input'])} does not fit."
        raise InputError(cause, f"{error['msg']}.", f"--{option}") from None


def checked_criterion(tolerance_m: float, near_m: float, far_m: float) -> Criterion:
    """The criterion of --tolerance, --near and --far, under the rules of a campaign file."""
    criterion = checked(Criterion, tolerance_m=tolerance_m, near_m=near_m, far_m=far_m)
    if criterion.far_m < criterion.near_m + SHORTEST_RANGE_M:
        remedy = f"Keep them {SHORTEST_RANGE_M} m apart."
        raise InputError("is too close to --near.", remedy, "--far")
    return criterion


def checked_interval_s(interval: str | float | None) -> float | None:
    """The time of --interval in seconds, which is also the unit of a bare number."""
    interval_s = None if interval is None else parse_time(interval, "--interval")
    if interval_s is not None and interval_s < _SHORTEST_INTERVAL_S:
        remedy = "Give the time between frames, as in 0.05s."
        raise InputError("is too short.", remedy, "--interval")
    return interval_s


def check_detector(detector: Any, predictions: Sequence[str], detector_name: str | None) -> None:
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


def check_condition_names(recordings: Sequence[Recording]) -> None:
    """Refuse a condition of --from-path that is named like a column that `judge` writes."""
    for name in recordings[0].conditions:
        if name.lower() in _RESERVED_COLUMNS:
            cause = f"judge writes the column {name} itself."
            raise InputError(cause, "Choose another name.", "--from-path")


def check_overlay_folder(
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
