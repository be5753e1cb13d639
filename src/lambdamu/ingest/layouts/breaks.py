"""Breaks in watching that no row shows, entered as inspections without a state."""

from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_sizes
from lambdamu.ingest.columns.states import EMPTY, States
from lambdamu.ingest.inspections import Inspections


class DamagedLines:
    """Takes a file's batches in order. A step of any run across a damaged line is unobserved."""

    def __init__(self) -> None:
        self._lines: list[int] = []
        # For each run: the line and time of its latest row.
        self._last: dict[str, tuple[float, float]] = {}

    def with_breaks(self, batch: Inspections) -> Inspections:
        """`batch` with an inspection that has no state within each such step."""
        self._lines += batch.chunk.ledger.damaged_lines
        size, starts = len(batch.time_s), batch.run_starts
        if size == 0:
            return batch
        earlier = [self._last.get(run, (np.nan, np.nan)) for run in batch.runs]
        ends = starts + group_sizes(starts, size) - 1
        latest = zip(batch.lines_of(ends), batch.time_s[ends], strict=True)
        self._last.update(zip(batch.runs, latest, strict=True))
        if not self._lines:
            return batch
        lines = batch.lines_of(np.arange(size)).astype(float)
        line_before, before_s = np.roll(lines, 1), np.roll(batch.time_s, 1)
        line_before[starts], before_s[starts] = np.array(earlier).T
        damaged = np.sort(self._lines)
        crosses = np.searchsorted(damaged, lines) != np.searchsorted(damaged, line_before)
        at = np.flatnonzero(crosses & ~np.isnan(line_before))
        # An exact state would hold until the break, so there the break follows its row at once.
        break_s = before_s[at] if batch.exact else (before_s[at] + batch.time_s[at]) / 2
        return inserted(batch, at, break_s, np.int8(EMPTY), at)


def inserted(
    batch: Inspections, at: Ints, time_s: Floats, state: States | np.int8, like: Ints
) -> Inspections:
    """`batch` with an inspection before each of `at`, with the conditions of those in `like`."""
    rows = np.arange(len(batch.time_s)) if batch.rows is None else batch.rows
    return replace(
        batch,
        run_starts=batch.run_starts + np.searchsorted(at, batch.run_starts),
        time_s=np.insert(batch.time_s, at, time_s),
        state=np.insert(batch.state, at, state),
        rows=np.insert(rows, at, rows[like]),
        step_s=None,
    )
