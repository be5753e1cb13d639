"""Landmarks: a few times at which a log's state changes. Logs that share rows share these."""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from lambdamu.core.arrays import Floats

_MOST_LANDMARKS = 16


def change_times_s(rows: Any) -> Floats:
    """The times in some stored rows at which a run's state differs from the one before."""
    run, state = rows["run"], rows["state"]
    changes = pc.and_(pc.equal(run[1:], run[:-1]), pc.not_equal(state[1:], state[:-1]))
    times_s: Floats = rows["time"][1:].filter(changes).to_numpy()
    return times_s


def landmarks_s(times_s: Floats) -> list[float]:
    """The first two and the last two of the sorted `times_s`, and some in between."""
    spread = np.linspace(1, len(times_s) - 2, _MOST_LANDMARKS - 2).astype(int)
    picked = np.unique([0, *spread, len(times_s) - 1])
    return list((times_s if len(times_s) <= _MOST_LANDMARKS else times_s[picked]).tolist())
