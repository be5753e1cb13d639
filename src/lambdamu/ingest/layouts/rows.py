"""What all layouts do with a row: judge its state, and account for it."""

from contextlib import suppress

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.ingest.columns.states import EMPTY, EXCLUDED, States
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.layouts.reading import Reading

LATEST_TIME_S = 1e30
_SERIES = 10


def row_states(chunk: Chunk, reading: Reading) -> States:
    """Each row's state, or why it has none."""
    kept = reading.where.truth(chunk) == 1 if reading.where else None
    if chunk.table.stored is not None and "excluded" in chunk.arrays:
        codes, values = chunk.cells("excluded").distinct
        if codes.any() or values[0]:
            kept = (chunk.cells("excluded").numbers() == 0) & (True if kept is None else kept)
    if reading.state is None:
        state = np.full(chunk.size, FAILED, np.int8)
    elif kept is None or kept.all():
        return reading.state.judge(chunk)
    else:
        # A row that --where leaves out may hold a word that is no state.
        state = np.empty(chunk.size, np.int8)
        part = chunk.take(np.flatnonzero(kept), reading.state.uses)
        state[kept] = reading.state.judge(part)
        chunk.ledger.add(part.ledger)
    return state if kept is None else np.where(kept, state, np.int8(EXCLUDED))


def count_filter_trips(chunk: Chunk, reading: Reading, times: Floats, state: States) -> None:
    """Enter where --where ends a series of operational rows, and whether a failure does so too."""
    if not (reading.where and reading.state):
        return
    trips = np.flatnonzero((state[1:] == EXCLUDED) & (state[:-1] == OPERATIONAL)) + 1
    trips = trips[(trips >= _SERIES) & (times[trips] > times[trips - 1])]
    # A filter on rows of several sources in turn ends no series.
    trips = trips[(state[trips[:, None] - np.arange(1, _SERIES + 1)] == OPERATIONAL).all(axis=1)]
    # A row that --where leaves out may hold a word that is no state.
    with suppress(InputError):
        if len(trips):
            failed = reading.state.judge(chunk.take(trips, reading.state.uses)) > OPERATIONAL
            chunk.ledger.filter_trips.update(failed.tolist())


def count_rows(chunk: Chunk, reason: str, which: Flags) -> None:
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
        is_blank = np.all([chunk.cells(name).empty() for name in chunk.arrays], axis=0)
        stateless, is_left_out = (state == EMPTY) | is_blank, state == EXCLUDED
        count_rows(chunk, "blank_rows", ~timed & stateless)
        count_rows(chunk, chunk.table.untimed_rows, ~timed & ~stateless & ~is_left_out)
        count_rows(chunk, "excluded_rows", ~timed & ~stateless & is_left_out)
    if state.min(initial=0) < 0:
        count_rows(chunk, "empty_states", timed & (state == EMPTY))
        count_rows(chunk, "excluded_rows", timed & (state == EXCLUDED))
    return None if timed is True else np.flatnonzero(timed)
