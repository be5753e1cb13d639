"""The events layout: a row for each change of state, or for each start and end of an outage."""

from functools import partial

import numpy as np

from lambdamu.core.arrays import group_sizes, group_starts
from lambdamu.core.command_line import shell_line
from lambdamu.core.errors import InputError
from lambdamu.core.labels import FAILED
from lambdamu.ingest.columns.states import EMPTY, EXCLUDED, StateRule, opens_and_closes
from lambdamu.ingest.layouts.layout import Layout, with_clock_and_state
from lambdamu.ingest.layouts.outages import read_outages
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rows import count_rows
from lambdamu.ingest.layouts.stretches import OutageRows, Stretches
from lambdamu.ingest.options import as_words


def _stretches(rows: OutageRows, reading: Reading) -> Stretches:
    assert reading.state is not None and reading.clock is not None
    failures = rows.unit[rows.used[rows.state[rows.used] == FAILED]]
    if len(failures) == len(rows.used) > len(np.unique(failures)):
        moments = as_words({"start": reading.clock.column, "end": reading.clock.column})
        raise InputError(
            "lists failures and no repairs, though a unit that fails again was repaired.",
            f"If each failure is only a moment, give {shell_line(moments)} in place of --layout "
            "and --time. For repair times, add a row for each repair.",
            rows.chunk.table.source.name,
        )
    if any(opens_and_closes(rows.chunk.table, column) for column in reading.state.uses):
        return _paired_events(rows, reading.state)
    return _changes_of_state(rows)


def _changes_of_state(rows: OutageRows) -> Stretches:
    """Each state holds until the unit's next row."""
    used = rows.used
    unit, time_s = rows.unit[used], rows.time_s[used]
    is_last = np.append(unit[1:] != unit[:-1], True)[: len(unit)]
    ends_s = np.where(is_last, np.inf, np.roll(time_s, -1))
    return Stretches(unit, time_s, ends_s, rows.state[used], used, np.roll(used, -1))


def _paired_events(rows: OutageRows, rule: StateRule) -> Stretches:
    """Each start with an end. Outages may overlap, and only their union matters."""
    chunk, unit, time_s, state, used = rows
    opens = rule.judge(chunk.take(np.arange(chunk.size), rule.uses))
    is_empty = opens[used] == EMPTY
    events = used[~is_empty]
    # A damaged line may have held a start or an end, so pairing begins anew after it.
    section = np.searchsorted(np.sort(chunk.ledger.damaged_lines), chunk.line_numbers())
    found: list[tuple[int, float, float, int, int, int]] = []
    waiting: dict[tuple[int, int, int], list[int]] = {}
    latest_s: dict[tuple[int, int], float] = {}
    unmatched = np.zeros(chunk.size, bool)
    # Starts go first within a moment, so that an outage of no length is found in either order.
    for row in events[np.lexsort((-opens[events], time_s[events], unit[events]))].tolist():
        own, kind = int(unit[row]), EXCLUDED if state[row] == EXCLUDED else FAILED
        key = own, kind, int(section[row])
        latest_s[own, key[2]] = time_s[row]
        if opens[row] == FAILED:
            waiting.setdefault(key, []).append(row)
        elif waiting.get(key):
            start = waiting[key].pop()
            found.append((own, time_s[start], time_s[row], kind, start, row))
        elif key in waiting:
            unmatched[row] = kind == FAILED
        else:
            waiting[key] = []
            if section[row] == 0:
                found.append((own, -np.inf, time_s[row], kind, row, row))
                chunk.ledger.note(
                    "outage_without_start",
                    f"The first event of a unit is an end (first at {chunk.place(row)}), so the "
                    "unit counts as failed from the start of the window.",
                )
    count_rows(chunk, "unmatched_events", unmatched)
    for (own, kind, begun_in), still_open in waiting.items():
        # Its end may have been in the damaged line: it lasts into the time that is lost.
        is_lost = begun_in < len(chunk.ledger.damaged_lines)
        end_s = np.nextafter(latest_s[own, begun_in], np.inf) if is_lost else np.inf
        found += [(own, time_s[start], end_s, kind, start, start) for start in still_open]
    units, starts_s, ends_s, kinds, *own_rows = np.array(found, np.float64).reshape(-1, 6).T
    first_and_last = (column.astype(int) for column in own_rows)
    outages = Stretches(units.astype(int), starts_s, ends_s, kinds.astype(np.int8), *first_and_last)
    return Stretches.join([outages, _until_a_later_row(rows).take(is_empty)])


def _until_a_later_row(rows: OutageRows) -> Stretches:
    """From each row to the next of its unit that has a later time, as unobserved."""
    used = rows.used
    unit, time_s = rows.unit[used], rows.time_s[used]
    starts = group_starts(unit, time_s)
    sizes = group_sizes(starts, len(used))
    later = np.repeat(starts + sizes, sizes)
    goes_on = np.append(unit, -1)[later] == unit
    ends_s = np.where(goes_on, np.append(time_s, np.inf)[later], np.inf)
    kind = np.full(len(used), EMPTY, np.int8)
    return Stretches(unit, time_s, ends_s, kind, used, np.append(used, -1)[later])


EVENTS_LAYOUT = Layout(
    ("start", "end", "interval", "max_gap", "states"),
    with_clock_and_state,
    partial(read_outages, stretches_in=_stretches),
)
