"""Every sequence of some logs, as a DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambdamu.core.results import free_name
from lambdamu.core.units import seconds_per
from lambdamu.estimate.sequences.sequence_table import CHANGE, GAP, RUN_EDGE, find_sequences
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.report.frames import DataFrame, label_column


def sequence_frame(
    timeline: Timeline, by: Sequence[str], states: Sequence[str], unit: str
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
    return pd.DataFrame(conditions | own)


def _cut_by(run_edge: str) -> NDArray[Any]:
    words = np.full(3, None)
    words[[CHANGE, RUN_EDGE, GAP]] = None, run_edge, "gap"
    return words
