"""The samples layout: each row is one look at the system."""

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.ingest.inspections import Inspections, grouping, run_codes
from lambdamu.ingest.plan import Plan
from lambdamu.ingest.states import EMPTY, EXCLUDED, FAILED, States
from lambdamu.ingest.tables import Chunk

LATEST_TIME_S = 1e30


def judged(chunk: Chunk, plan: Plan) -> States:
    """Each row's state, or why it has none."""
    kept = plan.where.truth(chunk) == 1 if plan.where else None
    if chunk.table.stored is not None and "excluded" in chunk.arrays:
        codes, values = chunk.cells("excluded").distinct
        if codes.any() or values[0]:
            kept = (chunk.cells("excluded").numbers() == 0) & (True if kept is None else kept)
    if plan.state is None:
        state = np.full(chunk.size, FAILED, np.int8)
    elif kept is None or kept.all():
        return plan.state.judge(chunk)
    else:
        # A row that --where leaves out may hold a word that is no state.
        state = np.empty(chunk.size, np.int8)
        part = chunk.take(np.flatnonzero(kept), plan.state.uses)
        state[kept] = plan.state.judge(part)
        chunk.ledger.add(part.ledger)
    return state if kept is None else np.where(kept, state, np.int8(EXCLUDED))


def enter(chunk: Chunk, reason: str, which: Flags) -> None:
    """Put the rows marked in `which` into the ledger."""
    if which.any():
        chunk.ledger.count(reason, int(np.count_nonzero(which)), chunk.place(int(which.argmax())))


def timed_rows(chunk: Chunk, times: Floats, state: States) -> Ints | None:
    """Account for every row, and return those that have a time (None for all)."""
    chunk.ledger.rows_read += chunk.size
    timed: Flags | bool = True
    if chunk.size and not -LATEST_TIME_S < times.min() <= times.max() < LATEST_TIME_S:
        if (endless := np.abs(times) >= LATEST_TIME_S).any():
            place = chunk.place(int(endless.argmax()))
            raise InputError("the time is infinite or absurdly large.", "Correct it.", place)
        timed = ~np.isnan(times)
        stateless = (state == EMPTY) | _all_empty(chunk)
        enter(chunk, "blank_rows", ~timed & stateless)
        enter(chunk, "empty_times", ~timed & ~stateless)
    if state.min(initial=0) < 0:
        enter(chunk, "empty_states", timed & (state == EMPTY))
        enter(chunk, "excluded_rows", timed & (state == EXCLUDED))
    return None if timed is True else np.flatnonzero(timed)


def read_samples(chunk: Chunk, plan: Plan, sort: bool) -> Inspections:
    """The rows of `chunk` by run, with the clock as the file has it."""
    state = judged(chunk, plan)
    times = plan.clock.read(chunk) if plan.clock else np.zeros(chunk.size)
    rows = timed_rows(chunk, times, state)
    if sort:
        rows = np.arange(chunk.size) if rows is None else rows
        # Newest first, rows that share a time are in reverse order too.
        rows = rows[::-1] if newest_first(times[rows]) else rows
        rows = rows[np.argsort(times[rows], kind="stable")]
    codes, names = run_codes(chunk, plan.run, rows)
    order, starts, start_codes = grouping(codes, len(names))
    if order is not None:
        rows = order if rows is None else rows.take(order)
    if rows is not None:
        times, state = times.take(rows), state.take(rows)
    runs = [names[code] for code in start_codes.tolist()]
    return Inspections(runs, starts, times, state, chunk, rows, plan.layout != "samples")


def newest_first(times: Floats) -> bool:
    """Whether the clock only ever runs backwards."""
    steps = np.diff(times[~np.isnan(times)])
    return bool(np.count_nonzero(steps < 0) > 1 and not (steps > 0).any())


def _all_empty(chunk: Chunk) -> Flags:
    empty = np.ones(chunk.size, bool)
    for name in chunk.arrays:
        empty &= chunk.cells(name).empty()
    return empty
