"""The part that a worker has in counting copies once; `copies` has the rest.

While it reduces a log, a worker notes the log's `Traits`. If some logs then prove to share rows,
all are read again `without_repeated` ones.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import group_sizes, group_starts
from lambdamu.core.labels import OPERATIONAL
from lambdamu.ingest.identity.traces import opening_marks
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.log import Log

# By the name of each run, the first and last time of each series of rows that another log has too.
RepeatedRanges = Mapping[str, list[tuple[float, float]]]
_MOST_OPENING_COLUMNS = 20


class Traits(NamedTuple):
    """What the rule of identity needs to know of a log, beside its changes of state.

    `record` has those entries of a store's record that tell logs apart. `opening_marks` are hashes
    of the first values in the log's measured columns.
    """

    record: Mapping[str, Any]
    columns: list[str]
    opening_marks: list[int]


def traits_of(log: Log) -> Traits:
    table, clock = log.table, log.reading.clock
    record = {
        "source": table.source.name,
        "layout": log.reading.layout,
        "named_runs": log.has_named_runs,
        "origin": {"began_s": log.origin().began_s},
        "reading": log.options.given_for_rows(),
        **log.stored,
        "constants": {**table.source.constants, **log.stored.get("constants", {})},
    }
    names = [name for name in table.file_columns if not (clock and name in clock.uses)]
    first_rows = {name: table.head.cells(name).array for name in names[:_MOST_OPENING_COLUMNS]}
    return Traits(record, table.columns, opening_marks(first_rows))


def without_repeated(
    batches: Iterable[Inspections], repeated_s: RepeatedRanges, ledger: Ledger
) -> Iterator[Inspections]:
    """`batches` without the inspections in the ranges `repeated_s`, which `ledger` counts."""
    for batch in batches:
        sizes = group_sizes(batch.run_starts, len(batch.time_s))
        is_repeated = np.zeros(len(batch.time_s), bool)
        for name, first, size in zip(batch.runs, batch.run_starts, sizes, strict=True):
            time_s = batch.time_s[first : first + size]
            for from_s, to_s in repeated_s.get(name, ()):
                is_repeated[first : first + size] |= (from_s <= time_s) & (time_s <= to_s)
        lines = batch.lines_of(np.flatnonzero(is_repeated & (batch.state >= OPERATIONAL)))
        if batch.exact:
            # An outage is two inspections from one line, and the edge of a window is from none.
            lines = np.unique(lines[lines > 0])
        ledger.count("repeated_rows", len(lines), batch.place(0))
        kept = np.flatnonzero(~is_repeated)
        if not len(kept):
            continue
        run = np.repeat(np.arange(len(sizes)), sizes)[kept]
        run_starts = group_starts(run)
        yield replace(
            batch,
            runs=[batch.runs[number] for number in run[run_starts]],
            run_starts=run_starts,
            time_s=batch.time_s[kept],
            state=batch.state[kept],
            rows=kept if batch.rows is None else batch.rows[kept],
            step_s=None,
            lines=None if batch.lines is None else batch.lines[kept],
        )
