"""Landmarks: a few times at which a log's state changes. Logs that share rows share these."""

import math
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags, Floats

MOST_LANDMARKS = 16
_ODDS_AGAINST_CHANCE = 4000


def are_changes(rows: Any) -> Flags:
    """The stored rows in which a run's state differs from the one before."""
    run, state = rows["run"], rows["state"]
    differ = np.flatnonzero(np.asarray(pc.not_equal(state[1:], state[:-1]).fill_null(False))) + 1
    changes = np.zeros(len(state), bool)
    changes[differ] = np.asarray(pc.equal(run.take(differ), run.take(differ - 1)))
    return changes


def change_times_s(rows: Any) -> Floats:
    """The times of those rows."""
    times_s: Floats = rows["time"].to_numpy()[are_changes(rows)]
    return times_s


def is_past_chance(changes: int, rows: int) -> bool:
    """Whether two drives would hardly change their state in the same ones of so many rows."""
    return math.comb(rows, min(changes, MOST_LANDMARKS, rows // 2)) > _ODDS_AGAINST_CHANCE


def landmarks_s(times_s: Floats) -> list[float]:
    """The first two and the last two of the sorted `times_s`, and some in between."""
    spread = np.linspace(1, len(times_s) - 2, MOST_LANDMARKS - 2).astype(int)
    picked = np.unique([0, *spread, len(times_s) - 1])
    return list((times_s if len(times_s) <= MOST_LANDMARKS else times_s[picked]).tolist())
