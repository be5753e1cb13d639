"""The two logs of a sequence: one of its true objects, and one of its false detections."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.results import free_name
from lambdamu.ingest.formats.arrow_arrays import from_numpy, from_texts
from lambdamu.perception.objects.boxes import Drive


def column_of(detector: str, quantity: str) -> str:
    """The name of a detector's column, such as lidar_found. A single detector may be unnamed."""
    return f"{detector}_{quantity}" if detector else quantity


def object_log(drive: Drive, classes: Sequence[str], found: Mapping[str, Flags]) -> pa.Table:
    """A row for each scored true box, object by object, with whether each detector found it."""
    labels, truth = dict(drive.labels), drive.boxes
    objects, (rows,) = labels.pop("object"), truth.is_scored.nonzero()
    rows = rows[np.lexsort((truth.frame[rows], objects[rows]))]
    columns = _frame_columns(drive, truth.frame[rows], object=_array(objects[rows]))
    for detector, is_found in found.items():
        columns[column_of(detector, "found")] = from_numpy(is_found[rows].view(np.int8))
    columns["class"] = from_texts(classes).take(from_numpy(truth.category[rows]))
    if not truth.are_centres:
        sizes = (truth.geometry[:, 2:] - truth.geometry[:, :2]).round(2)
        labels |= {"width_px": sizes[:, 0], "height_px": sizes[:, 1]}
    for name, values in labels.items():
        columns[free_name(name, list(columns), "true")] = _array(values[rows])
    return pa.table(columns)


def ghost_log(drive: Drive, frames: Ints, counts: Mapping[str, Floats]) -> pa.Table:
    """A row for each of the labelled `frames`, with each detector's number of false detections."""
    columns = {column_of(d, "false_detections"): _array(n[frames]) for d, n in counts.items()}
    return pa.table(_frame_columns(drive, frames) | columns)


def _frame_columns(drive: Drive, frame: Ints, **run: pa.Array) -> dict[str, pa.Array]:
    time_s, numbers = (from_numpy(np.asarray(of)[frame]) for of in (drive.times_s, drive.frames))
    name = from_texts([drive.name]).take(from_numpy(0 * frame))
    return {"sequence": name, **run, "time": time_s, "frame": numbers}


def _array(values: Any) -> pa.Array:
    """Texts or numbers as a column, in which NaN is an empty cell."""
    if values.dtype == object:
        return from_texts(values)
    column = from_numpy(values)
    return pc.if_else(pc.is_nan(column), pa.nulls(len(column), column.type), column)
