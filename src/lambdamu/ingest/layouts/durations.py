"""The durations layout: one row for each stay in a state, in the order they came."""

from collections.abc import Iterator

import numpy as np

from lambdamu.core.arrays import group_sizes, sum_before
from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.runs import grouping, run_codes
from lambdamu.ingest.columns.states import EMPTY
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.breaks import DamagedLines
from lambdamu.ingest.layouts.layout import Layout, ReadRequest, with_clock_and_state
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rows import row_states, timed_rows


def _read(request: ReadRequest) -> Iterator[Inspections]:
    chunk = request.table.whole(request.uses)
    batch = _stays(chunk, request.reading)
    request.ledger.add(chunk.ledger)
    yield DamagedLines().with_breaks(batch)


def _stays(chunk: Chunk, reading: Reading) -> Inspections:
    """Two exact rows for each stay: its beginning and its end."""
    assert reading.clock is not None
    state, lengths_s = row_states(chunk, reading), reading.clock.read(chunk)
    if (wrong := (lengths_s < 0) | (np.isnan(lengths_s) & (state != EMPTY))).any():
        raise InputError(
            "the duration is missing or negative.",
            "Give each stay its length; for one that still lasts, its length so far.",
            chunk.place(int(wrong.argmax())),
        )
    rows = timed_rows(chunk, lengths_s, state)
    rows = np.arange(chunk.size) if rows is None else rows
    codes, names = run_codes(chunk, reading.run, rows)
    order, starts, start_codes = grouping(codes, len(names))
    rows = rows if order is None else rows[order]
    begins_s = sum_before(lengths_s[rows], starts) if len(rows) else np.zeros(0)
    ends_s = np.roll(begins_s, -1)
    last = starts + group_sizes(starts, len(rows)) - 1
    ends_s[last] = begins_s[last] + lengths_s[rows[last]]
    return Inspections(
        [names[code] or f"{chunk.table.source.name}#1" for code in start_codes.tolist()],
        2 * starts,
        np.column_stack([begins_s, ends_s]).ravel(),
        np.repeat(state[rows], 2),
        chunk,
        np.repeat(rows, 2),
        exact=True,
    )


DURATIONS_LAYOUT = Layout(
    ("start", "end", "window", "population", "interval", "max_gap"), with_clock_and_state, _read
)
