"""Landmarks: a few times at which a log's state changes. Logs that share rows share these."""

import math
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags, Floats

_MOST_LANDMARKS = 16
_ODDS_AGAINST_CHANCE = 4000


def are_changes(rows: Any) -> Flags:
    """The stored rows in which a run's state differs from the one before."""
    run, state = rows["run"], rows["state"]
    changes = pc.and_(pc.equal(run[1:], run[:-1]), pc.not_equal(state[1:], state[:-1]))
    return np.append(False, np.asarray(changes.fill_null(False)))


def change_times_s(rows: Any) -> Floats:
    """The times of those rows."""
    times_s: Floats = rows["time"].to_numpy()[are_changes(rows)]
    return times_s


def is_past_chance(changes: int, rows: int) -> bool:
    """Whether two drives would hardly change their state in the same ones of so many rows."""
    return math.comb(rows, min(changes, _MOST_LANDMARKS, rows // 2)) > _ODDS_AGAINST_CHANCE


def landmarks_s(times_s: Floats) -> list[float]:
    """The first two and the last two of the sorted `times_s`, and some in between."""
    spread = np.linspace(1, len(times_s) - 2, _MOST_LANDMARKS - 2).astype(int)
    picked = np.unique([0, *spread, len(times_s) - 1])
    return list((times_s if len(times_s) <= _MOST_LANDMARKS else times_s[picked]).tolist())
