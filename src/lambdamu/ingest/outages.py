"""The events and intervals layouts: outages with exact times, within a window of observation."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Columns, Flags, Floats, Ints, group_sizes, group_starts, sum_before
from lambdamu.core.errors import InputError, counted
from lambdamu.core.units import show_time
from lambdamu.ingest.inspections import Inspections, run_codes
from lambdamu.ingest.options import Reading
from lambdamu.ingest.plan import Plan, opens_and_closes
from lambdamu.ingest.samples import enter, judged, timed_rows
from lambdamu.ingest.states import EMPTY, EXCLUDED, FAILED, OPERATIONAL, States
from lambdamu.ingest.tables import Chunk


@dataclass
class _Stretches(Columns):
    """Spans of time that are FAILED, unobserved (below 0) or watched (OPERATIONAL)."""

    unit: Ints
    start_s: Floats
    end_s: Floats
    kind: States
    row: Ints


def read_outages(chunk: Chunk, plan: Plan, reading: Reading) -> tuple[Inspections, list[str]]:
    """Each unit's changes of state, and the columns that describe outages rather than units."""
    assert plan.clock is not None
    state, times = judged(chunk, plan), plan.clock.read(chunk)
    rows = timed_rows(chunk, times, state)
    rows = np.arange(chunk.size) if rows is None else rows
    codes, units = run_codes(chunk, plan.run, rows)
    unit = np.zeros(chunk.size, np.int64)
    unit[rows] = codes
    if plan.where and not any(_varies(chunk, name, unit, rows) for name in plan.where.uses):
        rows = rows[state[rows] != EXCLUDED]
    seen = np.unique(unit[rows])
    rows = rows[np.lexsort((times[rows], unit[rows]))]
    paired = plan.state is not None and any(
        opens_and_closes(chunk.table, c) for c in plan.state.uses
    )
    if plan.layout == "intervals":
        found = _Stretches(
            unit[rows], times[rows], _ends_s(chunk, plan, times)[rows], state[rows], rows
        )
    elif paired:
        found = _paired_events(chunk, plan, unit, times, state, rows)
    else:
        found = _changes(unit[rows], times[rows], state[rows], rows)
    # A file that lists operational time too says itself when it watched.
    complete = bool((found.kind == OPERATIONAL).any()) and not reading.window
    watched = _watched(chunk, plan, reading, found, times[rows], complete)
    unseen = _unseen_units(chunk, plan, reading, len(seen), complete)
    units = [name or f"{chunk.table.source.name}#1" for name in units]
    if not complete:
        every = np.append(seen, len(units) + np.arange(unseen))
        watched = _Stretches(
            every, *(np.repeat(c, len(every)) for c in list(vars(watched).values())[1:])
        )
        units += [f"{chunk.table.source.name}#no outage {i + 1}" for i in range(unseen)]
    stretches = _Stretches.join([found.take(found.kind != OPERATIONAL), watched])
    changes = _sweep(stretches, ends_seen=not complete or plan.layout == "events")
    groups = unit if not unseen else np.zeros_like(unit)
    per_outage = [name for name in chunk.arrays if _varies(chunk, name, groups, rows)]
    starts = group_starts(changes.unit)
    described = _described(chunk, changes, unit, rows, per_outage, len(units))
    runs = [units[code] for code in changes.unit[starts].tolist()]
    return Inspections(
        runs, starts, changes.start_s, changes.kind, described, exact=True
    ), per_outage


def _ends_s(chunk: Chunk, plan: Plan, starts_s: Floats) -> Floats:
    assert plan.end is not None
    ends_s = plan.end.read(chunk) + (starts_s if plan.end_is_duration else 0)
    if (backwards := ends_s < starts_s).any():
        raise InputError(
            "the outage ends before it starts.",
            "Correct the row, or check --start and --end. Across midnight, times need their dates.",
            chunk.place(int(backwards.argmax())),
        )
    return np.where(np.isnan(ends_s), np.inf, ends_s)


def _changes(unit: Ints, times: Floats, state: States, rows: Ints) -> _Stretches:
    """Each state holds until the unit's next row."""
    last = np.append(unit[1:] != unit[:-1], True)[: len(unit)]
    return _Stretches(unit, times, np.where(last, np.inf, np.roll(times, -1)), state, rows)


def _paired_events(
    chunk: Chunk, plan: Plan, unit: Ints, times: Floats, state: States, rows: Ints
) -> _Stretches:
    """Each start with an end. Outages may overlap, and only their union matters."""
    assert plan.state is not None
    opens = plan.state.judge(chunk.take(np.arange(chunk.size), plan.state.uses))
    found: list[tuple[int, float, float, int, int]] = []
    waiting: dict[tuple[int, int], list[int]] = {}
    unmatched = np.zeros(chunk.size, bool)
    # Starts go first within a moment, so that an outage of no length is found in either order.
    for row in rows[np.lexsort((-opens[rows], times[rows], unit[rows]))].tolist():
        kind = EXCLUDED if state[row] == EXCLUDED else FAILED
        key = (int(unit[row]), kind)
        if opens[row] == FAILED:
            waiting.setdefault(key, []).append(row)
        elif opens[row] == EMPTY:
            later = times[rows[(unit[rows] == unit[row]) & (times[rows] > times[row])]]
            found.append((key[0], times[row], later.min(initial=np.inf), EMPTY, row))
        elif waiting.get(key):
            start = waiting[key].pop()
            found.append((key[0], times[start], times[row], kind, start))
        elif key not in waiting:
            waiting[key] = []
            found.append((key[0], -np.inf, times[row], kind, row))
            chunk.ledger.note(
                "outage_without_start",
                f"The first event of a unit is an end (first at {chunk.place(row)}), so the unit "
                "counts as failed from the start of the window.",
            )
        else:
            unmatched[row] = kind == FAILED
    enter(chunk, "unmatched_events", unmatched)
    found += [(u, times[r], np.inf, kind, r) for (u, kind), left in waiting.items() for r in left]
    table = np.array(found, np.float64).reshape(-1, 5).T
    return _Stretches(
        table[0].astype(int), table[1], table[2], table[3].astype(np.int8), table[4].astype(int)
    )


def _watched(
    chunk: Chunk, plan: Plan, reading: Reading, found: _Stretches, times: Floats, complete: bool
) -> _Stretches:
    """When units were watched: the file's own rows if it is `complete`, or else one window."""
    assert plan.clock is not None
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
        return _Stretches(found.unit, found.start_s, ends_s, np.zeros_like(found.kind), found.row)
    if reading.window:
        first_s, last_s = (plan.clock.read_option(text, "--window") for text in reading.window)
        outside = np.zeros(chunk.size, bool)
        outside[found.row] = (found.end_s < first_s) | (found.start_s > last_s)
        outside[found.row[found.kind < 0]] = False
        if last_s <= first_s:
            raise InputError("does not end after it starts.", "Give FROM, then TO.", "--window")
        enter(chunk, "outside_window", outside)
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
            f"{show_time(last_s - first_s)}"
            " from its first outage to its last are taken. Time without failures before and after "
            "is missing: give --window FROM TO.",
        )
    none = np.full(1, -1)
    return _Stretches(none, np.array([first_s]), np.array([last_s]), np.zeros(1, np.int8), none)


def _unseen_units(chunk: Chunk, plan: Plan, reading: Reading, seen: int, complete: bool) -> int:
    name = chunk.table.source.name
    if reading.population is None:
        if plan.run and not complete:
            chunk.ledger.note(
                "population_assumed",
                f"Only the {counted(seen, 'unit')} named in {name} count. Units that never failed "
                "are missing, which overstates the failure rate: give --population N.",
            )
        return int(seen == 0 and not chunk.size)
    if reading.population < seen:
        raise InputError(f"names {seen} units, more than --population.", "Correct it.", name)
    if reading.population > 1 and not plan.run and chunk.size:
        remedy = "Name the column of units with --run."
        raise InputError("does not say which unit each outage is of.", remedy, name)
    if complete and reading.population > seen:
        raise InputError("needs --window too.", "Say when all units were watched.", "--population")
    return reading.population - seen


def _sweep(stretches: _Stretches, ends_seen: bool) -> _Stretches:
    """Each unit's state wherever it changes, in `start_s` and `kind`."""
    both = _Stretches.join([stretches, stretches])
    sign = np.repeat([1, -1], len(stretches))
    times = np.append(stretches.start_s, stretches.end_s)
    watching = both.kind == OPERATIONAL
    # Within a moment starts come first, which joins outages that touch and keeps those of no
    # length.
    rank = np.where(sign > 0, watching, 2 + (watching == ends_seen))
    order = np.lexsort((rank, times, both.unit))
    both, sign, times = both.take(order), sign[order], times[order]

    def within(which: Flags) -> Flags:
        return np.cumsum(sign * which) > 0

    state = np.where(within(both.kind == EXCLUDED), EXCLUDED, OPERATIONAL)
    state = np.where(within(both.kind == EMPTY), EMPTY, state)
    state = np.where(within(both.kind == FAILED), FAILED, state)
    state = np.where(within(both.kind == OPERATIONAL), state, EMPTY).astype(np.int8)
    before = np.roll(state, 1)
    changed = np.flatnonzero(state != before)
    # Where watching stops, one row closes the state that held and another marks the break.
    closing = changed[(state[changed] < 0) & (before[changed] >= 0)]
    picked = np.sort(np.append(2 * closing, 2 * changed + 1))
    at = picked // 2
    kind = np.where(picked % 2, state[at], before[at])
    changes = _Stretches(both.unit[at], times[at], times[at], kind, both.row[at])
    starts = group_starts(changes.unit)
    left = np.repeat(group_sizes(starts, len(at)), group_sizes(starts, len(at)))
    return changes.take(sum_before(np.ones(len(at), int), starts) < left - 1)


def _varies(chunk: Chunk, name: str, unit: Ints, rows: Ints) -> bool:
    cells, seen = chunk.cells(name), dict[object, int]()
    codes = np.array([seen.setdefault(x, len(seen)) for x in cells.labels()], int)[
        cells.distinct[0][rows]
    ]
    return len(np.unique(unit[rows] * (chunk.size + 1) + codes)) > len(np.unique(unit[rows]))


def _described(
    chunk: Chunk, changes: _Stretches, unit: Ints, rows: Ints, per_outage: list[str], units: int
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
