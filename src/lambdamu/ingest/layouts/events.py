"""The events layout: a row for each change of state, or for each start and end of an outage."""

from functools import partial

import numpy as np

from lambdamu.ingest.columns.clock import time_columns
from lambdamu.ingest.columns.states import EMPTY, EXCLUDED, FAILED, StateRule, opens_and_closes
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts.layout import Layout, with_clock_and_state
from lambdamu.ingest.layouts.outages import OutageRows, Stretches, read_outages
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rows import count_rows
from lambdamu.ingest.options import ReadingOptions


def _settle(reading: Reading, table: Table, options: ReadingOptions) -> Reading:
    return with_clock_and_state(reading, table, options, time_columns(table), events=True)


def _stretches(rows: OutageRows, reading: Reading) -> Stretches:
    assert reading.state is not None
    if any(opens_and_closes(rows.chunk.table, column) for column in reading.state.uses):
        return _paired_events(rows, reading.state)
    return _changes_of_state(rows)


def _changes_of_state(rows: OutageRows) -> Stretches:
    """Each state holds until the unit's next row."""
    unit, time_s = rows.unit[rows.used], rows.time_s[rows.used]
    is_last = np.append(unit[1:] != unit[:-1], True)[: len(unit)]
    ends_s = np.where(is_last, np.inf, np.roll(time_s, -1))
    return Stretches(unit, time_s, ends_s, rows.state[rows.used], rows.used)


def _paired_events(rows: OutageRows, rule: StateRule) -> Stretches:
    """Each start with an end. Outages may overlap, and only their union matters."""
    chunk, unit, time_s, state, used = rows
    opens = rule.judge(chunk.take(np.arange(chunk.size), rule.uses))
    found: list[tuple[int, float, float, int, int]] = []
    waiting: dict[tuple[int, int], list[int]] = {}
    unmatched = np.zeros(chunk.size, bool)
    # Starts go first within a moment, so that an outage of no length is found in either order.
    for row in used[np.lexsort((-opens[used], time_s[used], unit[used]))].tolist():
        own, kind = int(unit[row]), EXCLUDED if state[row] == EXCLUDED else FAILED
        if opens[row] == FAILED:
            waiting.setdefault((own, kind), []).append(row)
        elif opens[row] == EMPTY:
            later_s = time_s[used[(unit[used] == own) & (time_s[used] > time_s[row])]]
            found.append((own, time_s[row], later_s.min(initial=np.inf), EMPTY, row))
        elif waiting.get((own, kind)):
            start = waiting[own, kind].pop()
            found.append((own, time_s[start], time_s[row], kind, start))
        elif (own, kind) not in waiting:
            waiting[own, kind] = []
            found.append((own, -np.inf, time_s[row], kind, row))
            chunk.ledger.note(
                "outage_without_start",
                f"The first event of a unit is an end (first at {chunk.place(row)}), so the unit "
                "counts as failed from the start of the window.",
            )
        else:
            unmatched[row] = kind == FAILED
    count_rows(chunk, "unmatched_events", unmatched)
    for (own, kind), still_open in waiting.items():
        found += [(own, time_s[start], np.inf, kind, start) for start in still_open]
    units, starts_s, ends_s, kinds, first_rows = np.array(found, np.float64).reshape(-1, 5).T
    return Stretches(
        units.astype(int), starts_s, ends_s, kinds.astype(np.int8), first_rows.astype(int)
    )


EVENTS_LAYOUT = Layout(
    ("start", "end", "interval", "max_gap", "states"),
    _settle,
    partial(read_outages, stretches_in=_stretches),
)
