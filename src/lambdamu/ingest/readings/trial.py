"""Following one reading through a table's first rows, to see what it comes to."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lambdamu.core.errors import InputError, counted
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.units import show_time
from lambdamu.ingest.columns.criteria import Criterion
from lambdamu.ingest.columns.runs import run_columns
from lambdamu.ingest.formats.table import Chunk, Load, Table, Use
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts import LAYOUTS
from lambdamu.ingest.layouts.layout import ReadRequest, in_order
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.options import ReadingOptions, flag

# Readings agree if their counts and times differ by this share at most.
_AGREEING_SHARE = 0.02


@dataclass(frozen=True)
class Outcome:
    """What a reading makes of the rows. `merged` outages overlapped an earlier one."""

    outages: int
    failed_s: float
    observed_s: float
    merged: int
    changes: int

    def agrees_with(self, other: "Outcome") -> bool:
        """Whether both lead to the same rates."""
        return all(
            math.isclose(getattr(self, name), getattr(other, name), rel_tol=_AGREEING_SHARE)
            for name in ("outages", "failed_s", "observed_s")
        )

    def __str__(self) -> str:
        share = self.failed_s / self.observed_s if self.observed_s else 0.0
        outages = counted(self.outages, "outage")
        return f"{outages}, {100 * share:.3g}% of {show_time(self.observed_s)}"


def settled(table: Table, options: ReadingOptions) -> Reading:
    """The reading in the layout that `options` name."""
    assert options.layout is not None
    for option in LAYOUTS[options.layout].options_not_for_it:
        if getattr(options, option):
            raise InputError(
                f"{flag(option)} does not apply to the layout {options.layout}.",
                "Leave it out, or name the layout with --layout. To cut samples to a stretch of "
                "time, use --where.",
                table.source.name,
            )
    where = Criterion.of(options.where, table, "--where") if options.where else None
    begun = Reading(options.layout, run_columns(table, options), where)
    return LAYOUTS[options.layout].settle(begun, table, options)


def try_reading(table: Table, options: ReadingOptions, reading: Reading | None = None) -> Outcome:
    """The outcome of `reading`, or of the one that `options` give, on the examined rows."""
    reading = reading or settled(table, options)
    request = ReadRequest(_Examined(table), reading, options, reading.uses(()))
    return in_order(_outcome, request)


class _Examined(Table):
    """The first rows of a table, as a table."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.source, table.own_columns, table.description)
        self._table, self.decimal, self.line_word = table, table.decimal, table.line_word
        self.is_spread = table.is_spread

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        rows = self._table.examined(uses)
        yield lambda: rows.take(np.arange(rows.size), uses)

    def _head(self) -> Chunk:
        return self._table.head


def _outcome(request: ReadRequest) -> Outcome:
    totals = sum(map(_totals, LAYOUTS[request.reading.layout].read(request)), np.zeros(4))
    outages, failed_s, observed_s, changes = totals.tolist()
    merged = request.ledger.rows["merged_outages"]
    return Outcome(int(outages), failed_s, observed_s, merged, int(changes))


def _totals(batch: Inspections) -> np.ndarray:
    if len(batch.time_s) == 0:
        return np.zeros(4)
    observed, failed = batch.state >= OPERATIONAL, batch.state > OPERATIONAL
    watched = batch.goes_on() & observed[:-1] & observed[1:]
    steps_s = np.diff(batch.time_s) * watched
    outages = np.count_nonzero(failed) - np.count_nonzero(watched & failed[:-1] & failed[1:])
    changes = np.count_nonzero(watched & (failed[:-1] != failed[1:]))
    return np.array([outages, steps_s @ failed[:-1], steps_s.sum(), changes])
