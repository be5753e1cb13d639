"""Every sequence of some logs, as a DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambdamu.core.arrays import Floats, rows_by
from lambdamu.core.results import free_name
from lambdamu.core.units import seconds_per
from lambdamu.estimate.sequences.sequence_table import (
    CHANGE,
    GAP,
    RUN_EDGE,
    Sequences,
    find_sequences,
)
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.ingest.inspections import Origin
from lambdamu.report.frames import DataFrame, label_column


def sequence_frame(
    timeline: Timeline,
    origins: Sequence[Origin],
    by: Sequence[str],
    states: Sequence[str],
    unit: str,
) -> DataFrame:
    """With what cut its start or end: nothing, the run's edge, or a gap."""
    import pandas as pd

    sequences = find_sequences(timeline)
    own = {
        "run": np.array(timeline.runs, object)[sequences.run],
        "state": np.array(states, object)[sequences.state],
        "start": sequences.first_s / seconds_per(unit),
        "end": sequences.last_s / seconds_per(unit),
        "duration": sequences.duration_s / seconds_per(unit),
        "unit": unit,
        "inspections": pd.arrays.IntegerArray(sequences.inspections, mask=sequences.exact),
        "start_cut_by": _cut_by("run_start")[sequences.before],
        "end_cut_by": _cut_by("run_end")[sequences.after],
    }
    conditions = {
        free_name(name, list(own), "condition"): label_column(values).to_numpy()[
            sequences.condition
        ]
        for name, values in zip(by, zip(*timeline.conditions, strict=True), strict=True)
    }
    columns = conditions | own
    for name, column in _places(sequences, origins).items():
        columns[free_name(name, list(columns), "log")] = column
    return pd.DataFrame(columns)


def _places(sequences: Sequences, origins: Sequence[Origin]) -> dict[str, Any]:
    """Where to go and look: the dates, if any log has them, and the file and row."""
    import pandas as pd

    start, end, file = (np.full(len(sequences), None) for _ in range(3))
    row = sequences.line.copy()
    for origin, own in zip(origins, rows_by(sequences.file, len(origins)), strict=True):
        names, lines_before = (np.array(column) for column in zip(*origin.files, strict=True))
        part = np.maximum(np.searchsorted(lines_before, row[own]) - 1, 0)
        file[own], row[own] = names.astype(object)[part], row[own] - lines_before[part]
        if origin.began_s is not None and len(own):
            start[own] = _dates(origin.began_s + sequences.first_s[own], origin.zone)
            end[own] = _dates(origin.began_s + sequences.last_s[own], origin.zone)
    has_dates = any(origin.began_s is not None for origin in origins)
    dates = {"start_date": start, "end_date": end} if has_dates else {}
    return dates | {"file": file, "row": pd.arrays.IntegerArray(row, mask=sequences.line == 0)}


def _dates(time_s: Floats, zone: str | None) -> NDArray[Any]:
    """As text, since logs with and without a zone may be read together."""
    import pandas as pd

    moments = pd.DatetimeIndex(np.round(time_s * 1e6).astype(np.int64).astype("datetime64[us]"))
    moments = moments.tz_localize("UTC").tz_convert(zone) if zone else moments
    return np.array([moment.isoformat(" ") for moment in moments], object)


def _cut_by(run_edge: str) -> NDArray[Any]:
    words = np.full(3, None)
    words[[CHANGE, RUN_EDGE, GAP]] = None, run_edge, "gap"
    return words
