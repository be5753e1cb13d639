"""The sequences of some logs, which are their unbroken runs of one state, as a DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambdamu.core.arrays import Floats, Ints, rows_by
from lambdamu.core.results import free_name
from lambdamu.core.units import seconds_per
from lambdamu.estimate.sequences.timeline import GAP, RUN_EDGE, Sequences, Timeline, find_sequences
from lambdamu.ingest.inspections import Origin
from lambdamu.report.frames import DataFrame, label_column


def sequence_frame(
    timeline: Timeline,
    origins: Sequence[Origin],
    by: Sequence[str],
    states: Sequence[str],
    unit: str,
) -> DataFrame:
    """A row for each sequence, with its condition, its times in `unit`, and its place in the logs.

    The columns `start_cut_by` and `end_cut_by` say what censored the sequence: the start or end of
    its run, or a gap. They are empty where a change of state was seen.
    """
    import pandas as pd

    sequences = find_sequences(timeline)
    fields = {
        "run": np.array(timeline.runs, object)[sequences.run],
        "state": np.array(states, object)[sequences.state],
        "start": sequences.first_s / seconds_per(unit),
        "end": sequences.last_s / seconds_per(unit),
        "duration": sequences.duration_s / seconds_per(unit),
        "unit": unit,
        "inspections": pd.arrays.IntegerArray(sequences.inspections, mask=sequences.exact),
        **censoring_columns(sequences),
    }
    columns = condition_columns(sequences, timeline, by, list(fields)) | fields
    for name, column in place_columns(sequences, origins).items():
        columns[free_name(name, list(columns), "log")] = column
    return pd.DataFrame(columns)


def condition_columns(
    sequences: Sequences, timeline: Timeline, by: Sequence[str], taken: Sequence[str]
) -> dict[str, Any]:
    """The value of each variable of the condition, under a name that is not `taken`."""
    return {
        free_name(name, taken, "condition"): label_column(values).to_numpy()[sequences.condition]
        for name, values in zip(by, zip(*timeline.conditions, strict=True), strict=True)
    }


def censoring_columns(sequences: Sequences) -> dict[str, Any]:
    """What censored the start and the end of each sequence."""
    return {
        "start_cut_by": _censored_by(sequences.before, "run_start"),
        "end_cut_by": _censored_by(sequences.after, "run_end"),
    }


def _censored_by(boundaries: Ints, run_edge: str) -> NDArray[Any]:
    """The name of each boundary of a sequence: `run_edge`, 'gap', or None for a change of state."""
    names = np.full(3, None)
    names[RUN_EDGE], names[GAP] = run_edge, "gap"
    return names[boundaries]


def place_columns(sequences: Sequences, origins: Sequence[Origin]) -> dict[str, Any]:
    """Where each sequence is in the logs: its dates, if any log has them, and its file and row."""
    import pandas as pd

    start, end, file = (np.full(len(sequences), None) for _ in range(3))
    row = sequences.line.copy()
    for origin, in_log in zip(origins, rows_by(sequences.file, len(origins)), strict=True):
        # A log may consist of several files, whose lines are numbered through.
        names, lines_before = (np.array(column) for column in zip(*origin.files, strict=True))
        file_index = np.maximum(np.searchsorted(lines_before, row[in_log]) - 1, 0)
        file[in_log] = names.astype(object)[file_index]
        row[in_log] -= lines_before[file_index]
        if origin.began_s is not None and len(in_log):
            start[in_log] = _iso_dates(origin.began_s + sequences.first_s[in_log], origin.zone)
            end[in_log] = _iso_dates(origin.began_s + sequences.last_s[in_log], origin.zone)
    has_dates = any(origin.began_s is not None for origin in origins)
    dates = {"start_date": start, "end_date": end} if has_dates else {}
    return dates | {"file": file, "row": pd.arrays.IntegerArray(row, mask=sequences.line == 0)}


def _iso_dates(epoch_s: Floats, zone: str | None) -> NDArray[Any]:
    """Seconds since 1970 as text, which lets logs with and without a time zone share a column."""
    import pandas as pd

    moments = pd.DatetimeIndex(np.round(epoch_s * 1e6).astype(np.int64).astype("datetime64[us]"))
    if zone:
        moments = moments.tz_localize("UTC").tz_convert(zone)
    return np.array([moment.isoformat(" ") for moment in moments], object)
