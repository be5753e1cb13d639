"""What the events and intervals layouts share: outages within a window of observation."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats, Ints, group_rows, group_starts
from lambdamu.core.errors import InputError, counted
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Label
from lambdamu.core.units import DAY_S, show_time
from lambdamu.ingest.columns.runs import runs_of_rows
from lambdamu.ingest.columns.states import EXCLUDED
from lambdamu.ingest.columns.wall_clock import unbroken_times
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.layout import ReadRequest
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rows import count_rows, row_states, timed_rows
from lambdamu.ingest.layouts.stretches import (
    OutageRows,
    Stretches,
    lost_stretches,
    merged_outages,
    sweep,
)
from lambdamu.ingest.options import ReadingOptions

_FIRST_ROWS = 50


def read_outages(
    request: ReadRequest,
    stretches_in: Callable[[OutageRows, Reading], Stretches],
    lists_all_time: Callable[[Stretches, OutageRows, Reading], bool] = lambda *_: True,
) -> Iterator[Inspections]:
    """Each unit's changes of state, from the stretches that a layout finds in the rows."""
    reading, options, name = request.reading, request.options, request.table.source.name
    rows, units = _outage_rows(request.table.whole(request.uses), reading, options)
    chunk, unit, used = rows.chunk, rows.unit, rows.used
    seen = np.unique(unit[used])
    found = stretches_in(rows, reading)
    # A file that lists operational time too says itself when it watched.
    has_operation = bool((found.kind == OPERATIONAL).any()) and lists_all_time(found, rows, reading)
    complete = has_operation and not options.window
    merged = merged_outages(found, chunk.size, touching=not has_operation)
    count_rows(chunk, "merged_outages", merged)
    watched = _watched(chunk, reading, options, found, rows.time_s[used], complete)
    unseen = _unseen_units(chunk, reading, options, len(seen), complete)
    units = [own or f"{name}#1" for own in units]
    if not complete:
        every_unit = np.append(seen, len(units) + np.arange(unseen))
        watched = replace(watched.take(np.zeros(len(every_unit), int)), unit=every_unit)
        units += [f"{name}#no outage {i + 1}" for i in range(unseen)]
    lost = lost_stretches(rows, np.unique(watched.unit), reading.layout == "events")
    stretches = Stretches.join([found.take(found.kind != OPERATIONAL), watched, lost])
    changes = sweep(stretches, ends_seen=not complete or reading.layout == "events")
    groups = unit if not unseen else np.zeros_like(unit)
    per_outage = [column for column in chunk.arrays if _varies(chunk, column, groups, used)]
    starts = group_starts(changes.unit)
    described = _described(chunk, changes, unit, used, per_outage, len(units))
    runs = [units[code] for code in changes.unit[starts].tolist()]
    request.ledger.add(chunk.ledger)
    lines = np.append(chunk.line_numbers(), 0)[changes.row]
    yield Inspections(
        runs,
        starts,
        changes.start_s,
        changes.kind,
        described,
        exact=True,
        per_outage=per_outage,
        lines=lines,
    )


def _outage_rows(
    chunk: Chunk, reading: Reading, options: ReadingOptions
) -> tuple[OutageRows, list[str]]:
    """The rows, with those that count in the order of unit and time; and the units' names."""
    assert reading.clock is not None
    state, time_s = row_states(chunk, reading), reading.clock.read(chunk)
    used = timed_rows(chunk, time_s, state)
    used = np.arange(chunk.size) if used is None else used
    unit, units = runs_of_rows(chunk, reading.run, used)
    window_s = [reading.clock.read_option(text, "--window") for text in options.window or ()]
    is_one_day = bool(window_s) and window_s[0] < window_s[1] <= DAY_S
    time_s = unbroken_times(reading.clock, chunk, time_s, unit, is_one_day)
    # A filter on a unit's own columns leaves out whole units.
    if reading.where and not any(_varies(chunk, name, unit, used) for name in reading.where.uses):
        used = used[state[used] != EXCLUDED]
    used = used[np.lexsort((time_s[used], unit[used]))]
    return OutageRows(chunk, unit, time_s, state, used), units


def _watched(
    chunk: Chunk,
    reading: Reading,
    options: ReadingOptions,
    found: Stretches,
    times: Floats,
    complete: bool,
) -> Stretches:
    """When units were watched: the file's own rows if it is `complete`, or else one window."""
    assert reading.clock is not None
    name, failed = chunk.table.source.name, found.kind == FAILED
    known = np.concatenate([times, found.start_s, found.end_s])
    known = known[np.isfinite(known)]
    if len(still_open := found.row[failed & np.isinf(found.end_s)]) and not complete:
        chunk.ledger.note(
            "outage_still_open",
            f"{counted(len(still_open), 'outage')} without an end, first at "
            f"{chunk.place(int(still_open.min()))}, taken to last to the end of the window.",
        )
    if complete:
        ends_s = np.where(np.isinf(found.end_s), found.start_s, found.end_s)
        chunk.ledger.note(
            "window_assumed",
            f"Each unit in {name} counts as watched only as far as its own rows go. If it was "
            "watched for longer, give --window FROM TO.",
        )
        return replace(found, end_s=ends_s, kind=np.zeros_like(found.kind))
    if options.window:
        first_s, last_s = (reading.clock.read_option(text, "--window") for text in options.window)
        if reading.clock.wraps:
            first_s, last_s = _window_of_the_day(first_s, last_s, known)
        outside = np.zeros(chunk.size, bool)
        outside[found.row] = (found.end_s < first_s) | (found.start_s > last_s)
        outside[found.row[found.kind < 0]] = False
        if last_s <= first_s:
            raise InputError("does not end after it starts.", "Give FROM, then TO.", "--window")
        count_rows(chunk, "outside_window", outside)
        if failed.any() and outside[found.row[failed]].all():
            message = f"Every outage in {name} lies outside --window."
            chunk.ledger.note("all_outside_window", message)
    elif not len(known):
        remedy = "Say how long you watched with --window FROM TO."
        raise InputError("lists no outage.", remedy, name)
    else:
        first_s, last_s = known.min(), known.max()
        chunk.ledger.note(
            "window_assumed",
            f"{name} does not say when watching began and ended, so the "
            f"{show_time(last_s - first_s)} from its first outage to its last are taken. Time "
            "without failures before and after is missing: give --window FROM TO.",
        )
    none, kind = np.full(1, -1), np.full(1, OPERATIONAL, np.int8)
    return Stretches(none, np.array([first_s]), np.array([last_s]), kind, none, none)


def _window_of_the_day(first_s: float, last_s: float, known_s: Floats) -> tuple[float, float]:
    """Times of day that may pass midnight, on whichever day they hold the most rows."""
    last_s += DAY_S * (last_s < first_s)
    shift_s = max(
        (0, -DAY_S, DAY_S),
        key=lambda by_s: np.count_nonzero((known_s >= first_s + by_s) & (known_s <= last_s + by_s)),
    )
    return first_s + shift_s, last_s + shift_s


def _unseen_units(
    chunk: Chunk, reading: Reading, options: ReadingOptions, seen: int, complete: bool
) -> int:
    name = chunk.table.source.name
    if options.population is None:
        if reading.run and not complete:
            chunk.ledger.note(
                "population_assumed",
                f"Only the {counted(seen, 'unit')} named in {name} count. Units that never failed "
                "are missing, which overstates the failure rate: give --population N.",
            )
        return int(seen == 0 and not chunk.size)
    if options.population < seen:
        raise InputError(f"names {seen} units, more than --population.", "Correct it.", name)
    if options.population > 1 and not reading.run and chunk.size:
        remedy = "Name the column of units with --run."
        raise InputError("does not say which unit each outage is of.", remedy, name)
    if complete and options.population > seen:
        raise InputError("needs --window too.", "Say when all units were watched.", "--population")
    return options.population - seen


def _varies(chunk: Chunk, name: str, unit: Ints, rows: Ints) -> bool:
    """Whether the column `name` has several values among the `rows` of some unit."""
    # Mostly the first rows settle it, and spare the labels of all the rest.
    first = rows[:_FIRST_ROWS]
    if len(rows) > len(first):
        first_rows = chunk.take(first, [name])
        if _varies(first_rows, name, unit[first], np.arange(len(first))):
            return True
    cells, numbers = chunk.cells(name), dict[Label, int]()
    of_labels = np.array([numbers.setdefault(label, len(numbers)) for label in cells.labels()], int)
    codes, _ = cells.distinct
    _, pairs = group_rows(unit[rows], of_labels[codes[rows]])
    return len(pairs) > len(np.unique(unit[rows]))


def _described(
    chunk: Chunk, changes: Stretches, unit: Ints, rows: Ints, per_outage: list[str], units: int
) -> Chunk:
    """The file's columns for each change: the unit's own, and the outage's where one begins."""
    unit_row = np.full(units, rows[0] if len(rows) else -1)
    unit_row[unit[rows]] = rows
    of_unit = unit_row[changes.unit]
    of_outage = np.where(changes.kind == FAILED, changes.row, -1)
    arrays = {}
    for name, array in chunk.arrays.items():
        source = of_outage if name in per_outage else of_unit
        arrays[name] = array.take(pa.array(source, mask=source < 0))
    lines = np.append(chunk.line_numbers(), 1)[of_unit]
    return Chunk(chunk.table, arrays, len(changes), lines, chunk.ledger)
