"""A batch of inspections: what every layout is read into."""

from collections.abc import Sequence
from dataclasses import dataclass

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.results import Label
from lambdamu.ingest.columns.states import States
from lambdamu.ingest.formats.table import Chunk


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

    def place(self, index: int) -> str:
        """Where an inspection stands in its file."""
        return self.chunk.place(index if self.rows is None else int(self.rows[index]))

    def condition(self, name: str) -> tuple[Ints, list[Label]]:
        """For each inspection, a position in a list of the values of column `name`."""
        cells = self.chunk.cells(name)
        codes = cells.distinct[0]
        return codes if self.rows is None else codes.take(self.rows), cells.labels()
