"""The events layout: a row for each change of state, or for each start and end of an outage."""

from collections.abc import Iterator

import numpy as np

from lambdamu.core.arrays import group_sizes, group_starts
from lambdamu.core.errors import InputError, shell_line
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.ingest.columns.states import EMPTY, EXCLUDED, StateRule, has_event_words
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.outages import (
    OutageRows,
    Segments,
    as_inspections,
    is_last_of_unit,
    read_outage_rows,
)
from lambdamu.ingest.layouts.reading import ReadRequest
from lambdamu.ingest.layouts.rows import count_rows
from lambdamu.ingest.options import as_words


def read_events(request: ReadRequest) -> Iterator[Inspections]:
    """Each unit's changes of state, in one batch."""
    clock, rule = request.reading.clock, request.reading.state
    assert clock is not None and rule is not None
    rows = read_outage_rows(request)
    are_all_failures = (rows.state[rows.used] == FAILED).all()
    if are_all_failures and len(rows.used) > len(np.unique(rows.unit[rows.used])):
        as_moments = as_words({"start": clock.column, "end": clock.column})
        raise InputError(
            "lists failures and no repairs, though a unit that fails again was repaired.",
            f"If each failure is only a moment, give {shell_line(as_moments)} in place of --layout "
            "and --time. For repair times, add a row for each repair.",
            request.table.source.name,
        )
    if any(has_event_words(rows.chunk.table, column) for column in rule.uses):
        segments = _paired_events(rows, rule)
    else:
        segments = _states_until_the_next_row(rows)
    yield as_inspections(request, rows, segments, bool((segments.kind == OPERATIONAL).any()))


def _states_until_the_next_row(rows: OutageRows) -> Segments:
    """A segment for each row, whose state holds until the unit's next row, or for ever."""
    used = rows.used
    unit, time_s = rows.unit[used], rows.time_s[used]
    ends_s = np.where(is_last_of_unit(unit), np.inf, np.roll(time_s, -1))
    return Segments(unit, time_s, ends_s, rows.state[used], used, np.roll(used, -1))


def _paired_events(rows: OutageRows, rule: StateRule) -> Segments:
    """A segment for each start with its end, and an unobserved one after each row without a word.

    Outages may overlap, and only their union matters, so an end simply closes the latest start.
    The events that --where leaves out are paired among themselves, into EXCLUDED segments.
    """
    chunk, time_s = rows.chunk, rows.time_s
    # Unlike `rows.state`, this also has the rows that --where leaves out. FAILED marks a start.
    word = rule.judge(chunk.take(np.arange(chunk.size), rule.uses))
    is_empty = word[rows.used] == EMPTY
    events = rows.used[~is_empty]
    # Starts go first within a moment, so that an outage of no length is found in either order.
    events = events[np.lexsort((-word[events], time_s[events], rows.unit[events]))]
    # A damaged line may have held a start or an end, so pairing begins anew after it.
    section_of_row = np.searchsorted(np.sort(chunk.ledger.damaged_lines), chunk.line_numbers())

    # The fields of `Segments`, for each outage.
    outages: list[tuple[int, float, float, int, int, int]] = []
    # By unit, kind and section: the starts that have no end yet.
    open_starts: dict[tuple[int, int, int], list[int]] = {}
    # By unit and section: the time of the latest event.
    latest_s: dict[tuple[int, int], float] = {}
    is_unmatched = np.zeros(chunk.size, bool)
    for row in events.tolist():
        unit, section = int(rows.unit[row]), int(section_of_row[row])
        kind = EXCLUDED if rows.state[row] == EXCLUDED else FAILED
        key = unit, kind, section
        latest_s[unit, section] = time_s[row]
        if word[row] == FAILED:
            open_starts.setdefault(key, []).append(row)
        elif open_starts.get(key):
            start = open_starts[key].pop()
            outages.append((unit, time_s[start], time_s[row], kind, start, row))
        elif key in open_starts:
            is_unmatched[row] = kind == FAILED
        else:
            open_starts[key] = []
            if section == 0:
                outages.append((unit, -np.inf, time_s[row], kind, row, row))
                chunk.ledger.note(
                    "outage_without_start",
                    f"The first event of a unit is an end (first at {chunk.place(row)}), so the "
                    "unit counts as failed from the start of the window.",
                )
    count_rows(chunk, "unmatched_events", is_unmatched)
    for (unit, kind, section), starts in open_starts.items():
        # If a damaged line follows, the end may have been in it: the outage lasts into lost time.
        may_be_lost = section < len(chunk.ledger.damaged_lines)
        end_s = np.nextafter(latest_s[unit, section], np.inf) if may_be_lost else np.inf
        outages += [(unit, time_s[start], end_s, kind, start, start) for start in starts]

    columns = np.array(outages, np.float64).reshape(-1, 6).T
    types = (int, float, float, np.int8, int, int)
    paired = Segments(*(column.astype(dtype) for column, dtype in zip(columns, types, strict=True)))
    return Segments.join([paired, _empty_until_a_later_row(rows).take(is_empty)])


def _empty_until_a_later_row(rows: OutageRows) -> Segments:
    """An unobserved segment from each row to the next of its unit that has a later time."""
    used = rows.used
    unit, time_s = rows.unit[used], rows.time_s[used]
    starts = group_starts(unit, time_s)
    sizes = group_sizes(starts, len(used))
    later = np.repeat(starts + sizes, sizes)
    is_same_unit = np.append(unit, -1)[later] == unit
    ends_s = np.where(is_same_unit, np.append(time_s, np.inf)[later], np.inf)
    kind = np.full(len(used), EMPTY, np.int8)
    return Segments(unit, time_s, ends_s, kind, used, np.append(used, -1)[later])
