"""A batch of inspections: what every layout is read into."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.results import Label
from lambdamu.ingest.columns.conditions import Bins, condition_codes
from lambdamu.ingest.columns.states import States
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.formats.table import Chunk


class OutOfOrder(Exception):
    """The log has to be sorted: a named run goes back in time, or the newest row comes first."""


@dataclass(frozen=True)
class Origin:
    """Where a log's lines are, and how its times are written as dates, if they are any."""

    # Each file with the number of lines that come before it.
    files: Sequence[tuple[str, int]]
    # The moment of time 0 in seconds since 1970; None if the log has no dates.
    began_s: float | None = None
    # None for dates without a zone.
    zone: str | None = None


@dataclass
class Inspections:
    """Rows grouped by run, each run in the order of time. A later batch may continue a run.

    With `exact`, a row is not a look at the system but the moment from which its state holds.
    """

    runs: list[str]
    run_starts: Ints
    time_s: Floats
    state: States
    chunk: Chunk
    # The row of `chunk` behind each inspection; None if they are the same.
    rows: Ints | None = None
    exact: bool = False
    # From each inspection to the next; meaningless where a run ends.
    step_s: Floats | None = None
    # Columns that differ between the outages of one unit, and so are no condition.
    per_outage: Sequence[str] = ()
    # The line at which each inspection stands, or 0, where `chunk` is not the file's own rows.
    lines: Ints | None = None

    def goes_on(self) -> Flags:
        """For each inspection but the last, whether the next is of the same run."""
        goes_on = np.ones(len(self.time_s) - 1, bool)
        goes_on[self.run_starts[1:] - 1] = False
        return goes_on

    def begins_run(self, indices: Ints) -> Flags:
        """For some inspections, whether each is the first of its run here."""
        run = np.searchsorted(self.run_starts, indices, side="right") - 1
        return np.equal(self.run_starts[run], indices)

    def lines_of(self, indices: Ints) -> Ints:
        """The lines of some inspections; for a store, in the log that they came from."""
        if self.lines is not None:
            return self.lines[indices]
        chunk, rows = self.chunk, indices if self.rows is None else self.rows[indices]
        if chunk.table.stored is not None:
            if not chunk.table.stored.get("origin"):
                return np.zeros_like(rows)
            stored: Ints = chunk.arrays[ROW_COLUMN].take(rows).fill_null(0).to_numpy()
            return stored
        return rows + chunk.lines if isinstance(chunk.lines, int) else chunk.lines[rows]

    def place(self, index: int) -> str:
        """Where an inspection stands in its file."""
        return self.chunk.place(index if self.rows is None else int(self.rows[index]))

    def condition(self, name: str, bins: Bins | None = None) -> tuple[Ints, list[Label]]:
        """For each inspection, a position in a list of the values of column `name`."""
        codes, labels = condition_codes(self.chunk.cells(name), bins)
        return codes if self.rows is None else codes.take(self.rows), labels
