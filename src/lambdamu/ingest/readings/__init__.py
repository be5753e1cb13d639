"""Establishing how a table is read: every reading that fits is held against the table's rows.

`choose` is the way in. Samples are too many to check beforehand, so `sample_checks` goes on with
them while they stream. Both use `try_reading`, below, to see what outages and times a reading would
give on a table's first rows.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lambdamu.core.errors import counted
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.units import show_percent, show_time
from lambdamu.ingest.formats.table import Chunk, Load, Table, Use
from lambdamu.ingest.layouts import LAYOUTS
from lambdamu.ingest.layouts.reading import Reading, ReadRequest, read_in_order
from lambdamu.ingest.options import ReadingOptions

# Two readings agree if their counts and times differ by at most this share.
_AGREEMENT_TOLERANCE = 0.02


@dataclass
class Outcome:
    """What a reading makes of the rows that it was tried on.

    Attributes
    ----------
    outages
        The number of failed sequences.
    failed_s, observed_s
        The time in the steps that begin failed, and in all steps that have a state at both ends.
    merged
        The number of outages that overlapped an earlier one, and were merged with it.
    changes
        The number of steps from operational to failed, or back.
    """

    outages: int = 0
    failed_s: float = 0.0
    observed_s: float = 0.0
    merged: int = 0
    changes: int = 0

    def agrees_with(self, other: "Outcome") -> bool:
        """Whether both outcomes lead to the same rates."""
        return all(
            math.isclose(getattr(self, name), getattr(other, name), rel_tol=_AGREEMENT_TOLERANCE)
            for name in ("outages", "failed_s", "observed_s")
        )

    def __str__(self) -> str:
        share = self.failed_s / self.observed_s if self.observed_s else 0.0
        outages = counted(self.outages, "outage")
        return f"{outages}, {show_percent(share, 3)} of {show_time(self.observed_s)}"


def try_reading(table: Table, options: ReadingOptions, reading: Reading) -> Outcome:
    """The outcome of `reading` on the examined rows of `table`."""
    return read_in_order(_outcome, ReadRequest(_FirstRows(table), reading, options, reading.uses()))


def _outcome(request: ReadRequest) -> Outcome:
    outcome = Outcome()
    for batch in LAYOUTS[request.reading.layout].read(request):
        if len(batch.time_s) == 0:
            continue
        is_observed, is_failed = batch.state >= OPERATIONAL, batch.state > OPERATIONAL
        is_watched = batch.continues_run() & is_observed[:-1] & is_observed[1:]
        steps_s = np.diff(batch.time_s) * is_watched
        remains_failed = is_watched & is_failed[:-1] & is_failed[1:]
        outcome.outages += int(np.count_nonzero(is_failed) - np.count_nonzero(remains_failed))
        outcome.changes += int(np.count_nonzero(is_watched & (is_failed[:-1] != is_failed[1:])))
        outcome.failed_s += float(steps_s @ is_failed[:-1])
        outcome.observed_s += float(steps_s.sum())
    outcome.merged = request.ledger.rows["merged_outages"]
    return outcome


class _FirstRows(Table):
    """The examined rows of a table, as a table that a layout can read."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.source, table.file_columns, table.description)
        self._table = table
        self.decimal = table.decimal
        self.line_word = table.line_word
        self.has_unordered_files = table.has_unordered_files

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        rows = self._table.examined(uses)
        yield lambda: rows.take(np.arange(rows.size), uses)

    def _head(self) -> Chunk:
        return self._table.head
