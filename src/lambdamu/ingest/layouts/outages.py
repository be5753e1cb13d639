"""What the events and intervals layouts share: outages within a window of observation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import (
    Columns,
    Flags,
    Floats,
    Ints,
    group_rows,
    group_starts,
)
from lambdamu.core.errors import InputError, counted
from lambdamu.core.results import Label
from lambdamu.core.units import show_time
from lambdamu.ingest.columns.runs import run_codes
from lambdamu.ingest.columns.states import (
    EMPTY,
    EXCLUDED,
    FAILED,
    OPERATIONAL,
    States,
)
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.inspections import Inspections
from lambdamu.ingest.layouts.layout import ReadRequest
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rows import count_rows, row_states, timed_rows
from lambdamu.ingest.options import ReadingOptions


@dataclass
class Stretches(Columns):
    """Spans of time that are FAILED, unobserved (below 0) or watched (OPERATIONAL)."""

    unit: Ints
    start_s: Floats
    end_s: Floats
    kind: States
    row: Ints


class OutageRows(NamedTuple):
    """A whole table with each row's unit, time and state. `used` lists the rows that count."""

    chunk: Chunk
    unit: Ints
    time_s: Floats
    state: States
    used: Ints


def read_outages(
    request: ReadRequest, stretches_in: Callable[[OutageRows, Reading], Stretches]
) -> Iterator[Inspections]:
    """Each unit's changes of state, from the stretches that a layout finds in the rows."""
    reading, options, name = request.reading, request.options, request.table.source.name
    rows, units = _outage_rows(request.table.whole(request.uses), reading)
    chunk, unit, used = rows.chunk, rows.unit, rows.used
    seen = np.unique(unit[used])
    found = stretches_in(rows, reading)
    # A file that lists operational time too says itself when it watched.
    complete = bool((found.kind == OPERATIONAL).any()) and not options.window
    watched = _watched(chunk, reading, options, found, rows.time_s[used], complete)
    unseen = _unseen_units(chunk, reading, options, len(seen), complete)
    units = [own or f"{name}#1" for own in units]
    if not complete:
        every_unit = np.append(seen, len(units) + np.arange(unseen))
        watched = replace(watched.take(np.zeros(len(every_unit), int)), unit=every_unit)
        units += [f"{name}#no outage {i + 1}" for i in range(unseen)]
    stretches = Stretches.join([found.take(found.kind != OPERATIONAL), watched])
    changes = _sweep(stretches, ends_seen=not complete or reading.layout == "events")
    groups = unit if not unseen else np.zeros_like(unit)
    per_outage = [column for column in chunk.arrays if _varies(chunk, column, groups, used)]
    starts = group_starts(changes.unit)
    described = _described(chunk, changes, unit, used, per_outage, len(units))
    runs = [units[code] for code in changes.unit[starts].tolist()]
    request.ledger.add(chunk.ledger)
    yield Inspections(
        runs, starts, changes.start_s, changes.kind, described, exact=True, per_outage=per_outage
    )


def _outage_rows(chunk: Chunk, reading: Reading) -> tuple[OutageRows, list[str]]:
    """The rows, with those that count in the order of unit and time; and the units' names."""
    assert reading.clock is not None
    state, time_s = row_states(chunk, reading), reading.clock.read(chunk)
    used = timed_rows(chunk, time_s, state)
    used = np.arange(chunk.size) if used is None else used
    codes, units = run_codes(chunk, reading.run, used)
    unit = np.zeros(chunk.size, np.int64)
    unit[used] = codes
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
    known = np.append(times, found.end_s[np.isfinite(found.end_s)])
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
        return Stretches(found.unit, found.start_s, ends_s, np.zeros_like(found.kind), found.row)
    if options.window:
        first_s, last_s = (reading.clock.read_option(text, "--window") for text in options.window)
        outside = np.zeros(chunk.size, bool)
        outside[found.row] = (found.end_s < first_s) | (found.start_s > last_s)
        outside[found.row[found.kind < 0]] = False
        if last_s <= first_s:
            raise InputError("does not end after it starts.", "Give FROM, then TO.", "--window")
        count_rows(chunk, "outside_window", outside)
        if failed.any() and outside[found.row[failed]].all():
            chunk.ledger.note(
                "all_outside_window", f"Every outage in {name} lies outside --window."
            )
    elif not len(known):
        raise InputError(
            "lists no outage.", "Say how long you watched with --window FROM TO.", name
        )
    else:
        first_s, last_s = known.min(), known.max()
        chunk.ledger.note(
            "window_assumed",
            f"{name} does not say when watching began and ended, so the "
            f"{show_time(last_s - first_s)} from its first outage to its last are taken. Time "
            "without failures before and after is missing: give --window FROM TO.",
        )
    none = np.full(1, -1)
    return Stretches(none, np.array([first_s]), np.array([last_s]), np.zeros(1, np.int8), none)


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


def _sweep(stretches: Stretches, ends_seen: bool) -> Stretches:
    """Each unit's state wherever it changes, in `start_s` and `kind`.

    With `ends_seen`, an outage that ends just as watching does was seen to end.
    """
    # Each stretch twice: as its start, and as its end.
    edges = Stretches.join([stretches, replace(stretches, start_s=stretches.end_s)])
    is_end, is_watching = np.repeat([False, True], len(stretches)), edges.kind == OPERATIONAL
    # Within a moment starts come first, which joins outages that touch and keeps those of no
    # length. Among starts, watching comes last; among ends, it does if `ends_seen`.
    comes_later = np.where(is_end, is_watching == ends_seen, is_watching)
    order = np.lexsort((comes_later, is_end, edges.start_s, edges.unit))
    edges, opens = edges.take(order), np.where(is_end[order], -1, 1)

    def within(kind: int) -> Flags:
        return np.cumsum(opens * (edges.kind == kind)) > 0

    state = np.where(within(EXCLUDED), EXCLUDED, OPERATIONAL)
    state = np.where(within(EMPTY), EMPTY, state)
    state = np.where(within(FAILED), FAILED, state)
    state = np.where(within(OPERATIONAL), state, EMPTY).astype(np.int8)
    before = np.roll(state, 1)
    changed = np.flatnonzero(state != before)
    # Where watching stops, one row closes the state that held and the next marks the break.
    closed = changed[(state[changed] < OPERATIONAL) & (before[changed] >= OPERATIONAL)]
    at, kind = np.append(closed, changed), np.append(before[closed], state[changed])
    changes = replace(edges.take(at), kind=kind).take(np.argsort(at, kind="stable"))
    # A unit's last row would only mark the break after its last watch.
    is_last_of_unit = np.append(changes.unit[1:] != changes.unit[:-1], True)[: len(changes)]
    return changes.take(~is_last_of_unit)


def _varies(chunk: Chunk, name: str, unit: Ints, rows: Ints) -> bool:
    """Whether the column `name` has several values among the `rows` of some unit."""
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
