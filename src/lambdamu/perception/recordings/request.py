"""The options of `judge`, checked, and what they name."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import ValidationError

from lambdamu.core.documents import Schema
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.units import parse_time
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.store.catalogue import key_of
from lambdamu.ingest.store.part import OWN_COLUMNS
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR, FILE, FRAME, IMAGE_HASH, PREDICTED
from lambdamu.perception.lanes.verdict import SHORTEST_RANGE_M, Inspection, Judging
from lambdamu.perception.recordings.labels import LabelSet
from lambdamu.perception.recordings.recordings import Recording

Checked = TypeVar("Checked", bound=Schema)
# The other fields have their option's name, but for the unit.
_OPTION_OF_FIELD = {"height_m": "camera-height", "pitch": "camera-pitch"}
_OWN_COLUMNS = {
    *(*OWN_COLUMNS.names, ROW_COLUMN, *Inspection._fields),
    *(FRAME, FILE, IMAGE_HASH, PREDICTED, CAMPAIGN, DETECTOR),
}
_SHORTEST_INTERVAL_S = 1e-6


def checked_judging(tolerance_m: float, near_m: float, far_m: float) -> Judging:
    """As in a campaign file."""
    judging = checked(Judging, tolerance_m=tolerance_m, near_m=near_m, far_m=far_m)
    if judging.far_m < judging.near_m + SHORTEST_RANGE_M:
        remedy = f"Keep them {SHORTEST_RANGE_M} m apart."
        raise InputError("is too close to --near.", remedy, "--far")
    return judging


def checked(schema: type[Checked], **values: Any) -> Checked:
    """The `schema` with these values, or an error that names the option at fault."""
    try:
        return schema(**values)
    except ValidationError as failure:
        error = failure.errors()[0]
        name = str(error["loc"][0])
        option = _OPTION_OF_FIELD.get(name, name.removesuffix("_m").replace("_", "-"))
        cause = f"{quoted(error['input'])} does not fit."
        raise InputError(cause, f"{error['msg']}.", f"--{option}") from None


def checked_interval_s(interval: str | float | None) -> float | None:
    """A bare number is in seconds."""
    interval_s = None if interval is None else parse_time(interval, "--interval")
    if interval_s is not None and interval_s < _SHORTEST_INTERVAL_S:
        remedy = "Give the time between frames, as in 0.05s."
        raise InputError("is too short.", remedy, "--interval")
    return interval_s


def check_detector(detector: Any, predictions: Sequence[str], name: str | None) -> None:
    """There is one source of lines."""
    if not isinstance(detector, str | None):
        raise InputError(
            "is not a name. A detector runs in a process of its own.",
            'Put it into a file, and give "module:function".',
            "--detector",
        )
    if detector is not None and predictions:
        raise InputError("--detector and --predictions are both given.", "Give one of them.")
    if name is not None and not (predictions and name.strip()):
        remedy = "Leave it out; a detector that is run is known by its code."
        raise InputError("needs a name, and --predictions.", remedy, "--detector-name")


def check_conditions(recordings: Sequence[Recording]) -> None:
    """Those of --from-path become columns."""
    for name in (name for name in recordings[0].conditions if name.lower() in _OWN_COLUMNS):
        cause = f"The column {name} is judge's own."
        raise InputError(cause, "Choose another name.", "--from-path")


def check_overlay_folder(
    folder: str, named: Sequence[str], recordings: Sequence[Recording]
) -> None:
    """Its pictures must not be taken for frames the next time."""
    real = os.path.realpath(folder) + os.sep
    within = any(real.startswith(os.path.realpath(name) + os.sep) for name in named)
    beside = any(own.files and real == os.path.realpath(own.path) + os.sep for own in recordings)
    if within or beside or os.path.isfile(folder):
        cause = "is among the frames to be judged." if within or beside else "is a file."
        raise InputError(cause, "Give --frames a folder of its own, for the failures.", folder)


def predictions_label(sets: Sequence[LabelSet], name: str | None) -> str:
    """The detector behind saved output is known by the `name` given, or else by that output."""
    if name:
        # With the ending, 1.1 and 1.10 are not taken for one number.
        return f"{name}@predictions"
    return f"predictions@{key_of(*sorted(str(own.origin.sha256) for own in sets))[:8]}"


def campaign_label(settings: Mapping[str, Any]) -> str:
    """Recordings are of one campaign if they are judged alike."""
    return f"frames-{key_of(*(f'{name}={value!r}' for name, value in settings.items()))[:6]}"
