"""Columns that seem to say how long each row lasts, and what the clock makes of that."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, quoted
from lambdamu.ingest.columns.candidates import (
    clock_columns,
    columns_named,
    length_columns,
    moment_columns,
    unit_columns,
)
from lambdamu.ingest.columns.clock import find_clock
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
    names_a_downtime,
    names_a_length,
    names_a_start,
    names_an_end,
    plain_name,
    unit_in,
)

# A length matches a step if they differ by this share, or by the clock's last digit.
_MATCHING_SHARE = 0.05
# A look at the system takes less than this, and less than this share of the time to the next.
_LONGEST_LOOK_S, _LONGEST_LOOK_SHARE = 60.0, 0.2
_MOST_COLUMNS_PAIRED, _MOST_ROWS_OF_A_TIME = 6, 10
_ANSWERS: tuple[dict[str, str], ...] = (
    {},
    {"date_order": "dmy"},
    {"date_order": "mdy"},
    {"time_unit": "min"},
)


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
    kind: Kind = Kind.SPANS
    is_steady: bool = False
    counts_back: bool = False
    # Lengths without a unit, or that mostly run past the next row, may be no time in a state.
    lacks_a_unit: bool = False
    overlap: bool = False
    usual_s: float = 0.0
    touching_share: float = 0.0

    @property
    def has_named_end(self) -> bool:
        """Whether the header says that the second column is an end or a length."""
        is_usual = plain_name(self.end) in (*DURATION_NAMES, unit_in(self.end))
        return is_usual or names_an_end(self.end) or names_a_length(self.end)

    @property
    def is_named(self) -> bool:
        """Whether the headers say that this is a start with its end."""
        return (names_a_start(self.start) and self.has_named_end) or names_a_downtime(self.end)


def find_extents(table: Table, options: ReadingOptions, clock: str | None) -> list[Extent]:
    """Every pair of columns whose values can be a start and an end, or a start and a length."""
    found: list[Extent] = []
    for start, end in _pairs(table, clock):
        # A clock that leaves a question open is a clock all the same, under any answer to it.
        for answer in _ANSWERS:
            with suppress(InputError):
                found += filter(None, [_extent(table, options.adding(answer), start, end)])
                break
        else:
            if not (clock or options.layout) and end in length_columns(table):
                _refuse_a_bad_clock(table, options, start)
    return found


def _refuse_a_bad_clock(table: Table, options: ReadingOptions, column: str) -> None:
    """Nothing else could show whether the lengths are stays."""
    try:
        if column in clock_columns(table):
            clock = find_clock(table, column, options)
            clock.read(table.examined(clock.uses))
    except InputError as error:
        advice = f"If the rows are stays, whatever {quoted(column)} says, give --layout durations."
        raise InputError(error.cause, f"{error.remedy} {advice}", error.place) from None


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
        timed = [c for c in table.own_columns if unit_in(c) and c != clock and c not in dated]
        pairs = product(starts or dated, [*dated, *timed[:_MOST_COLUMNS_PAIRED]])
        yield from ((start, end) for start, end in pairs if start != end)


class _Rows(NamedTuple):
    """The rows that have both a start and an end."""

    run: Ints
    start_s: Floats
    length_s: Floats


def _extent(table: Table, options: ReadingOptions, start: str, end: str) -> Extent | None:
    start_clock, end_clock, is_length = clocks_of(table, options, start, end)
    is_another_clock = unit_in(end) and not (is_length or names_an_end(end) or end_clock.has_dates)
    if is_another_clock or start_clock.kind == "frames":
        return None
    runs = run_columns(table, options)
    labels = [] if runs else [c for c in unit_columns(table) if c not in (start, end)]
    labels = labels[:_MOST_COLUMNS_PAIRED]
    chunk = table.examined([*start_clock.uses, *end_clock.uses, *runs, *labels])
    start_s = start_clock.read(chunk)
    run, _ = runs_of_rows(chunk, runs, np.flatnonzero(~np.isnan(start_s)))
    with suppress(InputError):
        start_s = unbroken_times(start_clock, chunk, start_s, run)
    length_s = ends_of(start_clock, end_clock, is_length, chunk, start_s) - start_s
    whole = np.flatnonzero(~np.isnan(length_s))
    rows = _Rows(run[whole], start_s[whole], length_s[whole])
    lacks_a_unit = is_length and end_clock.unit_assumed and not names_a_downtime(end)
    extent = Extent(start, end, is_length, lacks_a_unit=lacks_a_unit)
    if len(whole) < 2:
        return extent if chunk.size <= 2 and extent.is_named else None
    if not _are_each_rows_own(rows, extent):
        return None
    # The stays of several units add up only unit by unit.
    splits = (chunk.cells(column).distinct[0][whole] for column in labels)
    by_unit = (rows._replace(run=unit) for unit in splits if 2 * int(unit.max()) < len(whole))
    as_one = _compared(extent, rows)
    compared = chain([as_one], (_compared(extent, own) for own in by_unit))
    return next((e for e in compared if e.kind in (Kind.STAYS, Kind.STEPS)), as_one)


def _are_each_rows_own(rows: _Rows, extent: Extent) -> bool:
    """Not so the start and end of a whole drive, a date of expiry, or a time in another zone."""
    starts, ends = (len(np.unique(s)) for s in (rows.start_s, rows.start_s + rows.length_s))
    is_offset = not (extent.is_length or extent.has_named_end or np.ptp(rows.length_s))
    rows_per_run = len(rows.run) / len(np.unique(rows.run))
    is_shared = starts == 1 or _MOST_ROWS_OF_A_TIME * min(starts, ends) < rows_per_run
    return not (is_offset or is_shared or np.mean(rows.length_s < 0) > _MATCHING_SHARE)


def _compared(extent: Extent, rows: _Rows) -> Extent:
    """`extent`, with what the steps between the starts make of the lengths."""
    order = np.lexsort((rows.start_s, rows.run))
    run, start_s, length_s = rows.run[order], rows.start_s[order], rows.length_s[order]
    follows = np.flatnonzero((np.diff(run) == 0) & (np.diff(start_s) > 0))
    steps_s, usual_s = np.diff(start_s)[follows], float(np.median(length_s))
    if len(follows) == 0:
        return replace(extent, usual_s=usual_s)
    tick_s = max(last_digit_s(start_s), last_digit_s(length_s))
    slack_s = _MATCHING_SHARE * steps_s + np.minimum(tick_s, steps_s / 4)
    forward, backward = (
        float(np.mean(np.abs(length_s[own] - steps_s) <= slack_s)) for own in (follows, follows + 1)
    )
    counts_back = extent.is_length and backward > max(forward, 0.5)
    has_steady_steps = is_steady(steps_s)
    if forward > 0.5 or counts_back:
        kind = Kind.STEPS if has_steady_steps else Kind.STAYS
    elif usual_s < _LONGEST_LOOK_S and usual_s <= _LONGEST_LOOK_SHARE * np.median(steps_s):
        kind = Kind.BRIEF
    else:
        kind = Kind.SPANS
    overlap = extent.is_length and bool(np.mean(length_s[follows] > steps_s) > 0.5)
    return replace(
        extent,
        kind=kind,
        is_steady=has_steady_steps,
        counts_back=counts_back,
        overlap=overlap,
        usual_s=usual_s,
        touching_share=forward,
    )
