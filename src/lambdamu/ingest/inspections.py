"""A batch of inspections: what every layout is read into."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.results import Label
from lambdamu.ingest.columns.conditions import Bins, condition_codes
from lambdamu.ingest.columns.states import States
from lambdamu.ingest.formats.arrow_arrays import as_floats
from lambdamu.ingest.formats.table import Chunk


class OutOfOrder(Exception):
    """The log has to be sorted: a named run goes back in time, or the newest row comes first."""


@dataclass(frozen=True)
class Origin:
    """The files that a log's lines are in, and how its times map to dates, if they do."""

    # Each file with the number of lines that come before it.
    files: Sequence[tuple[str, int]]
    # The moment of time 0 in seconds since 1970; None if the log has no dates.
    began_s: float | None = None
    # The time zone in which dates are shown; None for dates without a zone.
    zone: str | None = None


@dataclass
class Inspections:
    """Inspections grouped by run, each run in the order of time. A later batch may continue a run.

    An inspection is a look at the system's state at one time. In a batch that is `exact`, it is
    instead the moment from which its state holds.
    """

    # The name of each run, and the index of its first inspection.
    runs: list[str]
    run_starts: Ints
    time_s: Floats
    state: States
    # The rows that the inspections were read from.
    chunk: Chunk
    # The row of `chunk` behind each inspection; None if inspection i is row i.
    rows: Ints | None = None
    exact: bool = False
    # The time from each inspection to the next; meaningless where a run ends.
    step_s: Floats | None = None
    # Columns that differ between the outages of one unit, and so cannot be conditions.
    per_outage: Sequence[str] = ()
    # Each inspection's line in the file, or 0 for none. Set if `chunk` is not the file's rows.
    lines: Ints | None = None

    def continues_run(self) -> Flags:
        """Whether the next inspection is of the same run, for each one but the last."""
        goes_on = np.ones(len(self.time_s) - 1, bool)
        goes_on[self.run_starts[1:] - 1] = False
        return goes_on

    def begins_run(self, indices: Ints) -> Flags:
        """Whether each of the inspections at `indices` is the first of its run in this batch."""
        run = np.searchsorted(self.run_starts, indices, side="right") - 1
        return np.equal(self.run_starts[run], indices)

    def lines_of(self, indices: Ints) -> Ints:
        """The line of each inspection at `indices`, or 0 where that is not known.

        For a store, these are the lines in the log that was ingested.
        """
        if self.lines is not None:
            return self.lines[indices]
        chunk = self.chunk
        rows = indices if self.rows is None else self.rows[indices]
        if not chunk.table.stored:
            return rows + chunk.lines if isinstance(chunk.lines, int) else chunk.lines[rows]
        if row_column := chunk.table.stored["row_column"]:
            return np.nan_to_num(as_floats(chunk.arrays[row_column])[rows]).astype(np.int64)
        return np.zeros_like(rows)

    def place(self, index: int) -> str:
        """Where an inspection stands in its file, for a message."""
        return self.chunk.place(index if self.rows is None else int(self.rows[index]))

    def condition(self, name: str, bins: Bins | None = None) -> tuple[Ints, list[Label]]:
        """The codes and labels of column `name`: inspection i has `labels[codes[i]]`."""
        codes, labels = condition_codes(self.chunk.cells(name), bins)
        return codes if self.rows is None else codes.take(self.rows), labels
