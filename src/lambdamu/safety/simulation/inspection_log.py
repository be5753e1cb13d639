"""Simulated logs: regular inspections of simulated runs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import free_name
from lambdamu.markov.paths import Paths
from lambdamu.safety.study import Study

_INSPECTIONS_AT_ONCE = 1 << 20


def log_tables(
    study: Study, paths: Paths, earlier_runs: int, duration_s: float, interval_s: float
) -> Iterator[pa.Table]:
    """The rows of the log, some at a time. Runs are numbered on from `earlier_runs`."""
    machines, first = study.kind.state_columns, int(paths.run[0])
    state_names = pa.array([state for states in machines.values() for state in states])
    runs = pa.array([f"simulated-{earlier_runs + r + 1}" for r in range(first, paths.run[-1] + 1)])
    for times_s, rows in _inspect(paths, duration_s, interval_s):
        seen = paths.take(rows)
        columns: dict[str, Any] = {"run": runs.take(seen.run - first), "time": times_s}
        if study.kind.has_down:
            columns["state"] = pa.array(TWO_STATES).take(seen.down.astype(np.int8))
        for name, state in zip(machines, seen.state.T, strict=True):
            columns[free_name(name or "state", list(columns), "model")] = state_names.take(state)
        for name, value in study.condition.items():
            text = "" if value is None else str(value)
            columns[free_name(name, list(columns), "condition")] = pa.repeat(text, len(rows))
        yield pa.table(columns)


def _inspect(paths: Paths, duration_s: float, interval_s: float) -> Iterator[tuple[Floats, Ints]]:
    """The times of regular inspections of each run, and the row of `paths` that holds at each."""
    count = math.floor(duration_s / interval_s * (1 + 1e-12)) + 1
    # A stay is seen from the first inspection at or after its start.
    seen_from = paths.run.astype(np.int64) * count + np.minimum(
        np.ceil(paths.start_s / interval_s * (1 - 1e-14)), count
    ).astype(np.int64)
    end = (int(paths.run[-1]) + 1) * count
    for first in range(int(paths.run[0]) * count, end, _INSPECTIONS_AT_ONCE):
        numbers = np.arange(first, min(first + _INSPECTIONS_AT_ONCE, end))
        times_s = np.round(numbers % count * interval_s, 9 - math.floor(math.log10(interval_s)))
        yield times_s, np.searchsorted(seen_from, numbers, side="right") - 1
