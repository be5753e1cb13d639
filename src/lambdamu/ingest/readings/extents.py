"""Columns that seem to say how long each row lasts, and what the clock makes of that."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.candidates import (
    columns_named,
    label_columns,
    length_columns,
    moment_columns,
)
from lambdamu.ingest.columns.clock import ClockColumn
from lambdamu.ingest.columns.runs import run_columns, runs_of_rows
from lambdamu.ingest.columns.wall_clock import unbroken_times
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts.intervals import clocks_of, ends_of
from lambdamu.ingest.layouts.rhythm import is_steady, last_digit_s
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import (
    DURATION_NAMES,
    END_NAMES,
    START_NAMES,
    names_a_cause,
    names_a_length,
    names_a_start,
    names_a_state,
    names_an_end,
    plain_name,
    unit_in,
)

# A length matches a step if they differ by this share, or by the clock's last digit.
_MATCHING_SHARE = 0.05
# A look at the system takes less than this, and less than this share of the time to the next.
_LONGEST_LOOK_S, _LONGEST_LOOK_SHARE = 60.0, 0.2
_MOST_COLUMNS_PAIRED = 6


class Kind(Enum):
    """How the lengths of the rows relate to the steps between them."""

    STAYS = auto()  # they add up to the clock, and differ
    STEPS = auto()  # they add up to the clock, which has a steady beat
    BRIEF = auto()  # they are over long before the next row, like a probe's latency
    SPANS = auto()  # they are stretches of their own, with time between them


@dataclass(frozen=True)
class Extent:
    """`end` is a moment, or else a length. With `counts_back`, lengths end at their row's time."""

    start: str
    end: str
    is_length: bool
    kind: Kind
    is_steady: bool
    counts_back: bool
    # Lengths without a unit, or that mostly run past the next row, may be no time in a state.
    is_doubtful: bool
    usual_s: float
    touching_share: float

    @property
    def has_named_end(self) -> bool:
        """Whether the header says that the second column is an end or a length."""
        return (
            names_an_end(self.end)
            or names_a_length(self.end)
            or plain_name(self.end) in DURATION_NAMES
        )

    @property
    def is_named(self) -> bool:
        """Whether the headers say that this is a start with its end."""
        return names_a_start(self.start) and self.has_named_end


def find_extents(table: Table, options: ReadingOptions, clock: str | None) -> list[Extent]:
    """Every pair of columns whose values can be a start and an end, or a start and a length."""
    found = []
    for start, end in _pairs(table, clock):
        with suppress(InputError):
            if extent := _extent(table, options, start, end):
                found.append(extent)
    return found


def _pairs(table: Table, clock: str | None) -> Iterator[tuple[str, str]]:
    """Usual names count over others, and a named end over a length."""
    lengths = length_columns(table)[:_MOST_COLUMNS_PAIRED]
    starts, ends = columns_named(table, START_NAMES)[:1], columns_named(table, END_NAMES)[:1]
    if starts and (ends or lengths):
        yield starts[0], (ends or lengths)[0]
        return
    moments = moment_columns(table, table.own_columns, or_numbers=True)
    moments = [column for column in moments if column != clock][:_MOST_COLUMNS_PAIRED]
    starts = list(filter(names_a_start, moments)) or ([clock] if clock else [])
    if ends := list(filter(names_an_end, moments)):
        yield from product(starts or [m for m in moments if m not in ends], ends)
    elif lengths:
        yield from product(starts or moments, lengths)
    else:
        # Nothing is named: any later moment may be an end, and any time with a unit a length.
        dated = moment_columns(table, moments)
        timed = [c for c in table.own_columns if unit_in(c) and c != clock and c not in moments]
        pairs = product(starts or dated, [*dated, *timed[:_MOST_COLUMNS_PAIRED]])
        yield from ((start, end) for start, end in pairs if start != end)


def _extent(table: Table, options: ReadingOptions, start: str, end: str) -> Extent | None:
    start_clock, end_clock, is_length = clocks_of(table, options, start, end)
    if unit_in(end) and not (is_length or names_an_end(end) or end_clock.has_dates):
        return None
    runs = run_columns(table, options)
    others = [
        c
        for c in table.own_columns
        if c not in (start, end) and not names_a_cause(c) and not names_a_state(c)
    ]
    labels = [] if runs else label_columns(table, others)[:_MOST_COLUMNS_PAIRED]
    chunk = table.examined([*start_clock.uses, *end_clock.uses, *runs, *labels])
    written_s = start_clock.read(chunk)
    rows = np.flatnonzero(~np.isnan(written_s))
    run, _ = runs_of_rows(chunk, runs, rows)
    start_s = unbroken_times(start_clock, chunk, written_s, run)
    lengths_s = ends_of(start_clock, end_clock, is_length, chunk, start_s) - start_s
    rows = rows[~np.isnan(lengths_s[rows])]
    # The start and end of a whole drive stand in each of its rows.
    different = len(np.unique(np.column_stack([run, start_s, lengths_s])[rows], axis=0))
    if (
        len(rows) < 2
        or 10 * different < len(rows)
        or np.mean(lengths_s[rows] < 0) > _MATCHING_SHARE
    ):
        return None
    if start_clock.kind == "frames" or not np.ptp(start_s[rows]):
        return None
    # So does a date of expiry; and the same moment in another zone is always as far ahead.
    is_another_clock = not is_length and not names_an_end(end) and not np.ptp(lengths_s[rows])
    if is_another_clock or 10 * len(np.unique((start_s + lengths_s)[rows])) < len(rows):
        return None
    # The stays of several units add up only unit by unit.
    splits = (chunk.cells(column).distinct[0] for column in labels)
    found = []
    for unit in (run, *(codes for codes in splits if 2 * (int(codes.max()) + 1) <= len(rows))):
        own = rows[np.lexsort((start_s[rows], unit[rows]))]
        found.append(
            _compared(start_clock, end_clock, is_length, unit[own], start_s[own], lengths_s[own])
        )
        if found[-1].kind in (Kind.STAYS, Kind.STEPS):
            return found[-1]
    return found[0]


def _compared(
    start: ClockColumn,
    end: ClockColumn,
    is_length: bool,
    run: Ints,
    start_s: Floats,
    lengths_s: Floats,
) -> Extent:
    in_run = (run[1:] == run[:-1]) & (np.diff(start_s) > 0)
    steps_s = np.diff(start_s)[in_run]
    if len(steps_s) == 0:
        return Extent(
            start.column, end.column, is_length, Kind.SPANS, False, False, False, 0.0, 0.0
        )
    tick_s = max(last_digit_s(start_s), last_digit_s(lengths_s))
    slack_s = _MATCHING_SHARE * steps_s + np.minimum(tick_s, steps_s / 4)
    forward, backward = (
        np.mean(np.abs(own_s[in_run] - steps_s) <= slack_s)
        for own_s in (lengths_s[:-1], lengths_s[1:])
    )
    steady, usual_s = is_steady(steps_s), np.median(lengths_s)
    if max(forward, backward * is_length) > 0.5:
        kind = Kind.STEPS if steady else Kind.STAYS
    elif usual_s < _LONGEST_LOOK_S and usual_s <= _LONGEST_LOOK_SHARE * np.median(steps_s):
        kind = Kind.BRIEF
    else:
        kind = Kind.SPANS
    overlaps = np.mean(lengths_s[:-1][in_run] > steps_s) > 0.5
    is_doubtful = is_length and bool(end.unit_assumed or overlaps)
    counts_back = is_length and bool(backward > max(forward, 0.5))
    return Extent(
        start.column,
        end.column,
        is_length,
        kind,
        steady,
        counts_back,
        is_doubtful,
        float(usual_s),
        float(forward),
    )
