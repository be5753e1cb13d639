"""The durations layout: one row for each stay in a state, in the order they came."""

import numpy as np

from lambdamu.core.arrays import group_sizes, sum_before
from lambdamu.core.errors import InputError
from lambdamu.ingest.inspections import Inspections, grouping, run_codes
from lambdamu.ingest.plan import Plan
from lambdamu.ingest.samples import judged, timed_rows
from lambdamu.ingest.states import EMPTY
from lambdamu.ingest.tables import Chunk


def read_durations(chunk: Chunk, plan: Plan) -> Inspections:
    """Two exact rows for each stay: its beginning and its end."""
    assert plan.clock is not None
    state, lengths_s = judged(chunk, plan), plan.clock.read(chunk)
    if (wrong := (lengths_s < 0) | (np.isnan(lengths_s) & (state != EMPTY))).any():
        raise InputError(
            "the duration is missing or negative.",
            "Give each stay its length; for one that still lasts, its length so far.",
            chunk.place(int(wrong.argmax())),
        )
    rows = timed_rows(chunk, lengths_s, state)
    rows = np.arange(chunk.size) if rows is None else rows
    codes, names = run_codes(chunk, plan.run, rows)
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
