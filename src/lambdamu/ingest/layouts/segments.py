"""Turning a list of outages into each unit's changes of state, by way of segments of time.

The events and intervals layouts make segments from their rows. To these are added the segments in
which each unit was watched, and those that damaged lines may have been about. Segments may overlap,
and one sweep through their starts and ends gives each unit's state at every moment.

A list of outages does not say when watching began and ended, nor how many units never failed.
--window and --population supply that; without them it is assumed, with a caveat.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_rows, group_starts
from lambdamu.core.errors import InputError, counted
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Label
from lambdamu.core.units import DAY_S, show_time
from lambdamu.ingest.columns.runs import runs_of_rows
from lambdamu.ingest.columns.states import EMPTY, EXCLUDED, States
from lambdamu.ingest.columns.wall_clock import unbroken_times
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.reading import ReadRequest, account_for_rows, count_rows, row_states

# The kind of a segment that is unobserved, whatever any other segment says.
_LOST = -3
_FIRST_ROWS = 50


@dataclass
class Segments(Columns):
    """A table of segments of time, each of one `unit`.

    Attributes
    ----------
    start_s, end_s
        The times at which the segment starts and ends, which may be infinite.
    kind
        FAILED for an outage, OPERATIONAL for time that was watched, or a negative state for time
        that is unobserved.
    row, end_row
        The rows at which it starts and ends, or -1 for none.
    """

    unit: Ints
    start_s: Floats
    end_s: Floats
    kind: States
    row: Ints
    end_row: Ints


class OutageRows(NamedTuple):
    """A whole table, with each row's unit, time and state.

    `unit` holds positions in `unit_names`. `used` lists the rows that count, in the order of unit
    and time.
    """

    chunk: Chunk
    unit: Ints
    time_s: Floats
    state: States
    used: Ints
    unit_names: list[str]


def read_outage_rows(request: ReadRequest) -> OutageRows:
    """Read the whole table, and account for its rows."""
    chunk, reading = request.table.whole(request.uses), request.reading
    assert reading.clock is not None
    state, time_s = row_states(chunk, reading), reading.clock.read(chunk)
    account_for_rows(chunk, time_s, state)
    used: Ints = np.flatnonzero(~np.isnan(time_s))
    unit, unit_names = runs_of_rows(chunk, reading.run, used)
    window_s = _window_s(request)
    is_one_day = bool(window_s) and window_s[0] < window_s[1] <= DAY_S
    time_s = unbroken_times(reading.clock, chunk, time_s, unit, is_one_day)
    # A filter on columns that are constant within each unit leaves out whole units.
    if reading.where and not any(_varies(chunk, name, unit, used) for name in reading.where.uses):
        used = used[state[used] != EXCLUDED]
    used = used[np.lexsort((time_s[used], unit[used]))]
    return OutageRows(chunk, unit, time_s, state, used, unit_names)


def as_inspections(
    request: ReadRequest, rows: OutageRows, segments: Segments, lists_all_time: bool
) -> Inspections:
    """Each unit's changes of state, with exact times, from the `segments` that its `rows` make.

    A file that `lists_all_time` has operational segments too, and so says itself when it watched.
    """
    chunk, file_name = rows.chunk, request.table.source.name
    are_events = request.reading.layout == "events"
    overlapping = _overlapping_outages(segments, chunk.size, or_touching=not lists_all_time)
    count_rows(chunk, "merged_outages", overlapping)

    has_window = bool(request.options.window) or not lists_all_time
    watched = _window(request, rows, segments) if has_window else _as_watched(rows, segments)
    listed_units = np.unique(rows.unit[rows.used])
    unlisted = _count_unlisted_units(request, chunk, len(listed_units), has_window)
    names = [name or f"{file_name}#1" for name in rows.unit_names]
    if has_window:
        every_unit = np.append(listed_units, len(names) + np.arange(unlisted))
        watched = replace(watched.take(np.zeros(len(every_unit), int)), unit=every_unit)
        names += [f"{file_name}#no outage {i + 1}" for i in range(unlisted)]
    lost = _lost_segments(rows, np.unique(watched.unit), are_events)
    all_segments = Segments.join([segments.take(segments.kind != OPERATIONAL), watched, lost])
    changes = _sweep(all_segments, sees_last_end=has_window or are_events)

    # Units without a row have no cells, so a column is a condition only if all rows agree in it.
    groups = np.zeros_like(rows.unit) if unlisted else rows.unit
    per_outage = [column for column in chunk.arrays if _varies(chunk, column, groups, rows.used)]
    starts = group_starts(changes.unit)
    request.ledger.add(chunk.ledger)
    return Inspections(
        runs=[names[code] for code in changes.unit[starts].tolist()],
        run_starts=starts,
        time_s=changes.start_s,
        state=changes.kind,
        chunk=_cells_of_changes(rows, changes, per_outage, len(names)),
        exact=True,
        per_outage=per_outage,
        lines=np.append(chunk.line_numbers(), 0)[changes.row],
    )


def _sweep(segments: Segments, sees_last_end: bool) -> Segments:
    """Each unit's changes of state: their times in `start_s`, and the new states in `kind`.

    A moment is EMPTY if it is not watched, or is lost. Otherwise the first of FAILED, EMPTY and
    EXCLUDED that has a segment there is its state, and else it is OPERATIONAL. With
    `sees_last_end`, an outage that ends just as watching does was seen to end.
    """
    # Each segment gives two edges, its start and its end. The time of both is in `start_s`.
    ends = replace(segments, start_s=segments.end_s, row=segments.end_row)
    edges = Segments.join([segments, ends])
    is_end, is_watching = np.repeat([False, True], len(segments)), edges.kind == OPERATIONAL
    # Within a moment starts come first, which joins outages that touch and keeps those of no
    # length. Among starts, watching comes last; among ends, it does if `sees_last_end`.
    comes_later = np.where(is_end, is_watching == sees_last_end, is_watching)
    # A lost segment begins and ends after all else in its moment. The row at its start was seen,
    # and the change of state at its end was not.
    order = np.lexsort((comes_later, is_end, edges.kind == _LOST, edges.start_s, edges.unit))
    edges, is_end = edges.take(order), is_end[order]
    opened = np.where(is_end, -1, 1)

    def is_within(kind: int) -> Flags:
        return np.cumsum(opened * (edges.kind == kind)) > 0

    state = np.full(len(edges), OPERATIONAL, np.int8)
    for kind in (EXCLUDED, EMPTY, FAILED):
        state[is_within(kind)] = kind
    state[~is_within(OPERATIONAL) | is_within(_LOST)] = EMPTY
    # A change into FAILED takes the row of the latest outage to start, which may be from before
    # watching began.
    begins_outage = (edges.kind == FAILED) & ~is_end
    latest_outage = np.maximum.accumulate(np.arange(len(edges)) * begins_outage)
    edges = replace(edges, row=np.where(state == FAILED, edges.row[latest_outage], edges.row))

    before = np.roll(state, 1)
    changed = np.flatnonzero(state != before)
    # Where watching stops, one inspection closes the state that held and the next marks the break.
    closed = changed[(state[changed] < OPERATIONAL) & (before[changed] >= OPERATIONAL)]
    at, new_state = np.append(closed, changed), np.append(before[closed], state[changed])
    changes = replace(edges.take(at), kind=new_state).take(np.argsort(at, kind="stable"))
    # A unit's last change would only mark the break after it was last watched.
    return changes.take(~is_last_of_unit(changes.unit))


def is_last_of_unit(unit: Ints) -> Flags:
    """Whether each entry of `unit`, which is grouped by unit, is the last of its group."""
    return np.append(unit[1:] != unit[:-1], True)[: len(unit)]


def _overlapping_outages(segments: Segments, rows: int, or_touching: bool) -> Flags:
    """Whether each row's outage begins within another of its unit or, if asked, just as it ends."""
    outages = segments.take(segments.kind == FAILED)
    is_end = np.repeat([False, True], len(outages))
    time_s, unit = np.append(outages.start_s, outages.end_s), np.tile(outages.unit, 2)
    order = np.lexsort((is_end == or_touching, time_s, unit))
    open_outages = np.cumsum(np.where(is_end[order], -1, 1))
    overlaps = np.zeros(rows, bool)
    overlaps[np.tile(outages.row, 2)[order][~is_end[order] & (open_outages > 1)]] = True
    return overlaps


def _as_watched(rows: OutageRows, segments: Segments) -> Segments:
    """The watched time of a file that lists all time: all its segments.

    Of a segment that has no end, only the moment of its start was watched.
    """
    rows.chunk.ledger.note(
        "window_assumed",
        f"Each unit in {rows.chunk.table.source.name} counts as watched only as far as its own "
        "rows go. If it was watched for longer, give --window FROM TO.",
    )
    ends_s = np.where(np.isinf(segments.end_s), segments.start_s, segments.end_s)
    return replace(segments, end_s=ends_s, kind=np.full_like(segments.kind, OPERATIONAL))


def _window(request: ReadRequest, rows: OutageRows, segments: Segments) -> Segments:
    """The one segment in which all units were watched: --window, or else what the rows cover."""
    chunk, clock, file_name = rows.chunk, request.reading.clock, request.table.source.name
    is_outage = segments.kind == FAILED
    known_s = np.concatenate([rows.time_s[rows.used], segments.start_s, segments.end_s])
    known_s = known_s[np.isfinite(known_s)]
    if len(still_open := segments.row[is_outage & np.isinf(segments.end_s)]):
        chunk.ledger.note(
            "outage_still_open",
            f"{counted(len(still_open), 'outage')} without an end, first at "
            f"{chunk.place(int(still_open.min()))}, taken to last to the end of the window.",
        )
    if request.options.window:
        first_s, last_s = _window_s(request)
        if clock and clock.wraps:
            first_s, last_s = _window_on_best_day(first_s, last_s, known_s)
        if last_s <= first_s:
            raise InputError("does not end after it starts.", "Give FROM, then TO.", "--window")
        is_outside = np.zeros(chunk.size, bool)
        is_outside[segments.row] = (segments.end_s < first_s) | (segments.start_s > last_s)
        # The ledger has counted the unobserved rows already.
        is_outside[segments.row[segments.kind < 0]] = False
        count_rows(chunk, "outside_window", is_outside)
        if is_outage.any() and is_outside[segments.row[is_outage]].all():
            message = f"Every outage in {file_name} lies outside --window."
            chunk.ledger.note("all_outside_window", message)
    elif not len(known_s):
        remedy = "Say how long you watched with --window FROM TO."
        raise InputError("lists no outage.", remedy, file_name)
    else:
        first_s, last_s = known_s.min(), known_s.max()
        chunk.ledger.note(
            "window_assumed",
            f"{file_name} does not say when watching began and ended, so the "
            f"{show_time(last_s - first_s)} from its first outage to its last are taken. Time "
            "without failures before and after is missing: give --window FROM TO.",
        )
    unset, kind = np.full(1, -1), np.full(1, OPERATIONAL, np.int8)
    return Segments(unset, np.array([first_s]), np.array([last_s]), kind, unset, unset)


def _window_s(request: ReadRequest) -> list[float]:
    """The two times of --window on the log's clock; an empty list if it is not given."""
    clock = request.reading.clock
    assert clock is not None
    return [clock.read_option(text, "--window") for text in request.options.window or ()]


def _window_on_best_day(first_s: float, last_s: float, known_s: Floats) -> tuple[float, float]:
    """A window in times of day, which may pass midnight, on the day with most of `known_s`."""
    if last_s < first_s:
        last_s += DAY_S
    shift_s = max(
        (0, -DAY_S, DAY_S),
        key=lambda by_s: np.count_nonzero((known_s >= first_s + by_s) & (known_s <= last_s + by_s)),
    )
    return first_s + shift_s, last_s + shift_s


def _count_unlisted_units(request: ReadRequest, chunk: Chunk, listed: int, has_window: bool) -> int:
    """The number of units that were watched and have no row, beside the `listed` ones."""
    population, file_name = request.options.population, request.table.source.name
    if population is None:
        if request.reading.run and has_window:
            chunk.ledger.note(
                "population_assumed",
                f"Only the {counted(listed, 'unit')} named in {file_name} count. Units that never "
                "failed are missing, which overstates the failure rate: give --population N.",
            )
        # A file without rows stands for one unit that never failed.
        return 0 if chunk.size else 1
    if population < listed:
        raise InputError(f"names {listed} units, more than --population.", "Correct it.", file_name)
    if population > 1 and not request.reading.run and chunk.size:
        remedy = "Name the column of units with --run."
        raise InputError("does not say which unit each outage is of.", remedy, file_name)
    if population > listed and not has_window:
        raise InputError("needs --window too.", "Say when all units were watched.", "--population")
    return population - listed


def _lost_segments(rows: OutageRows, units: Ints, are_events: bool) -> Segments:
    """The time that each damaged line may have been about, for each of `units`.

    For a unit, that is from its row before the line to its row after it, because a lost event
    leaves the state unknown until the next one. If the rows are whole outages, and the file is in
    the order of time, it is only between the two rows next to the line.
    """
    chunk, damaged_lines = rows.chunk, rows.chunk.ledger.damaged_lines
    lines, in_file = chunk.line_numbers(), np.sort(rows.used)
    file_is_in_order = not (np.diff(rows.time_s[in_file]) < 0).any()
    in_unit = np.diff(rows.unit[rows.used]) == 0
    if damaged_lines and (np.diff(lines[rows.used])[in_unit] < 0).any():
        cause = "the rows are not in the order of time, so the damaged line could be of any time."
        remedy = "Mend or remove the line."
        raise InputError(cause, remedy, chunk.table.place(damaged_lines[0]))
    # These two matrices have a row for each damaged line, and a column for each unit.
    shape = len(damaged_lines), int(max(units.max(initial=0), rows.unit.max(initial=0))) + 1
    from_s, until_s = np.full(shape, -np.inf), np.full(shape, np.inf)
    for number, line in enumerate(damaged_lines):
        before, after = in_file[lines[in_file] < line], in_file[lines[in_file] > line]
        np.maximum.at(from_s[number], rows.unit[before], rows.time_s[before])
        np.minimum.at(until_s[number], rows.unit[after], rows.time_s[after])
        if file_is_in_order and not are_events:
            from_s[number], until_s[number] = from_s[number].max(), until_s[number].min()
    unit = np.tile(units, len(damaged_lines))
    kind, no_row = np.full(len(unit), _LOST, np.int8), np.full(len(unit), -1)
    return Segments(unit, from_s[:, units].ravel(), until_s[:, units].ravel(), kind, no_row, no_row)


def _varies(chunk: Chunk, column: str, unit: Ints, rows: Ints) -> bool:
    """Whether `column` has several values among the `rows` of some unit."""
    # Usually the first rows settle it, which spares making the labels of all the rest.
    if len(rows) > _FIRST_ROWS:
        first = rows[:_FIRST_ROWS]
        if _varies(chunk.take(first, [column]), column, unit[first], np.arange(_FIRST_ROWS)):
            return True
    cells = chunk.cells(column)
    # Cells that are spelt differently, such as 25 and 25.0, may be one label.
    numbers: dict[Label, int] = {}
    label_of_code = np.array([numbers.setdefault(v, len(numbers)) for v in cells.labels()], int)
    _, pairs = group_rows(unit[rows], label_of_code[cells.distinct[0][rows]])
    return len(pairs) > len(np.unique(unit[rows]))


def _cells_of_changes(
    rows: OutageRows, changes: Segments, per_outage: list[str], units: int
) -> Chunk:
    """The file's columns with a row for each of the `changes`.

    The columns `per_outage` are filled only where an outage begins. The others describe the unit.
    """
    chunk, used = rows.chunk, rows.used
    row_of_unit = np.full(units, used[0] if len(used) else -1)
    row_of_unit[rows.unit[used]] = used
    unit_row = row_of_unit[changes.unit]
    outage_row = np.where(changes.kind == FAILED, changes.row, -1)
    arrays = {}
    for name, array in chunk.arrays.items():
        row = outage_row if name in per_outage else unit_row
        arrays[name] = array.take(pa.array(row, mask=row < 0))
    lines = np.append(chunk.line_numbers(), 1)[unit_row]
    return Chunk(chunk.table, arrays, len(changes), lines, chunk.ledger)
