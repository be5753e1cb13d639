"""One log, read as a stream of inspections."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.parallel import in_threads
from lambdamu.ingest.durations import read_durations
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import Reading
from lambdamu.ingest.outages import read_outages
from lambdamu.ingest.plan import make_plan, named
from lambdamu.ingest.runs import OutOfOrder, RunTracker
from lambdamu.ingest.samples import newest_first, read_samples
from lambdamu.ingest.sources import Source
from lambdamu.ingest.tables import Table, open_table
from lambdamu.ingest.tables.base import Use
from lambdamu.ingest.vocabulary import DURATION_NAMES

Result = TypeVar("Result")


class Log:
    """A source with its plan. `ledger` is complete once `read` has returned."""

    def __init__(self, source: Source, reading: Reading, table: Table | None = None) -> None:
        self.source, self.reading = source, reading
        self.table = table or open_table(source, reading)
        self.plan = make_plan(self.table, reading)
        self.ledger = Ledger()
        self._conditions: Sequence[str] = ()
        self._spellings: dict[object, str] = {}
        # Columns that differ between the outages of one unit, and so are no condition.
        self.per_outage: list[str] = (self.table.stored or {}).get("per_outage", [])

    def describe(self) -> str:
        """How it is read."""
        if self.table.stored is None:
            return self.plan.describe(self.table)
        again = self.plan.state and self.plan.state.column != "state"
        parts = ["store"] + (
            [self.plan.state.describe(self.table.head)] if self.plan.state and again else []
        )
        return "; ".join(parts + ([f"where {self.reading.where}"] if self.reading.where else []))

    def read(
        self,
        consume: Callable[[Iterator[Inspections]], Result],
        conditions: Sequence[str] = (),
        every_column: bool = False,
    ) -> Result:
        """Hand the inspections to `consume`; a second time, sorted, if they prove to need it."""
        uses, self._conditions = self.plan.uses(conditions), conditions
        if self.table.stored is not None and self.table.stored["any_excluded"]:
            uses["excluded"] = "label"
        if every_column:
            uses = dict.fromkeys(self.table.own_columns, "text")
        try:
            result = consume(self._inspections(uses, sort=False))
        except OutOfOrder:
            result = consume(self._inspections(uses, sort=True))
            self.ledger.note(
                "rows_sorted",
                f"The rows of {self.source.name} were not in the order of time, and were sorted "
                "within each run. If a run's clock starts again, give those runs different names.",
            )
        for name in set(conditions) & set(self.per_outage):
            raise InputError(
                f"{quoted(name)} describes outages, so the time without one has no {quoted(name)}.",
                "Group by a column that is the same for all rows of a unit (of all units, with "
                "--population), or select outages with --where.",
                self.source.name,
            )
        self._note_assumptions()
        return result

    def _inspections(self, uses: dict[str, Use], sort: bool) -> Iterator[Inspections]:
        self.ledger = Ledger()
        if self.plan.layout != "samples" and self.table.stored is None:
            chunk = self.table.whole(uses)
            if self.plan.layout == "durations":
                batch = read_durations(chunk, self.plan)
            else:
                batch, self.per_outage = read_outages(chunk, self.plan, self.reading)
            self.ledger.add(chunk.ledger)
            yield from [batch] if len(batch.time_s) else []
            return
        head_times = self._head_times()
        if not sort and newest_first(head_times) and not self.plan.run:
            raise OutOfOrder
        tracker = RunTracker(self.plan, self.source.name, head_times, self.ledger)
        loads = iter([lambda: self.table.whole(uses)]) if sort else self.table.loads(uses)
        for batch in in_threads(lambda load: read_samples(load(), self.plan, sort), loads):
            self.ledger.add(batch.chunk.ledger)
            self._note_spellings(batch)
            if len(batch.time_s):
                yield tracker.follow(batch)
        tracker.finish()

    def _note_spellings(self, batch: Inspections) -> None:
        """1.1 and 1.10 are one number, and may be two versions."""
        for cells in map(batch.chunk.cells, self._conditions):
            if not pa.types.is_primitive(cells.array.type):
                for label, text in zip(cells.labels(), cells.distinct[1], strict=True):
                    first = (
                        self._spellings.setdefault((cells.name, label), str(text).strip())
                        if isinstance(label, float)
                        else None
                    )
                    if first not in (None, str(text).strip()):
                        message = (
                            f"In column {quoted(cells.name)}, {quoted(first)} and {quoted(text)} "
                            f"are one number and count as one condition."
                        )
                        self.ledger.note("spellings_merged", message)

    def _head_times(self) -> Floats:
        """The first times, run after run, as far as the plan has a use for them."""
        if self.plan.clock is None or (self.plan.run and not self.plan.interval_s):
            return np.zeros(0)
        head = self.table.head
        if not self.plan.run:
            return self.plan.clock.read(head)
        batch = read_samples(head.take(np.arange(head.size), head.arrays), self.plan, sort=True)
        return np.insert(batch.time_s, batch.run_starts[1:], np.nan)

    def _note_assumptions(self) -> None:
        for clock in (self.plan.clock, self.plan.end):
            if clock and clock.unit_assumed and not self.plan.interval_s:
                self.ledger.note(
                    "time_unit_assumed",
                    f"Column {quoted(clock.column)} is taken to be in seconds. Confirm or correct "
                    "that with --time-unit (d for a spreadsheet's date numbers).",
                )
        lengths = named(self.table, DURATION_NAMES) if self.plan.layout == "samples" else []
        if lengths and not self.reading.layout and self.table.stored is None:
            self.ledger.note(
                "durations_unused",
                f"Each row is taken as an inspection, and column {quoted(lengths[0])} is not used. "
                "If each row is a stay, give --layout durations.",
            )
        for code, message in (self.table.stored or {}).get("caveats", {}).items():
            self.ledger.note(code, message)
        if self.table.stored is not None and self.plan.layout != "samples":
            # These rows mark breaks in watching; the log's own were reported when it was stored.
            self.ledger.rows.pop("empty_states", None)
