"""Extents: pairs of columns that seem to say when each row starts and how long it lasts.

Such a pair may make the rows outages or sojourns. It may also be only a probe's latency, or the
length of a frame. Comparing each row's length with the step to the next row tells these apart.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import product

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, quoted
from lambdamu.ingest.columns.candidates import (
    columns_named,
    length_columns,
    moment_columns,
    moving_moment_columns,
    unit_columns,
)
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.columns.runs import run_columns, runs_of_rows
from lambdamu.ingest.columns.wall_clock import unbroken_times
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts.outages import clocks_of, ends_of
from lambdamu.ingest.layouts.rhythm import is_steady, resolution_s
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

# A length matches a step if they differ by at most this share of it, plus the clock's resolution.
_MATCH_TOLERANCE = 0.05
# If a larger share of the rows would end before they start, the pair is no extent.
_MOST_NEGATIVE_SHARE = 0.05
# A look at the system takes less than this, and at most this share of the time to the next.
_LONGEST_LOOK_S, _LONGEST_LOOK_SHARE = 60.0, 0.2
_MOST_COLUMNS_PAIRED = 6
# If more rows of a run than this share each start or end, the pair is not about single rows.
_MOST_ROWS_PER_TIME = 10
# The answers to the questions that a clock may leave open.
_ANSWERS = ({"date_order": "dmy"}, {"date_order": "mdy"}, {"time_unit": "min"})


class Lengths(Enum):
    """How the lengths of the rows relate to the steps between them."""

    # They match the steps, which vary: each row lasts until the next.
    SOJOURNS = auto()
    # They match the steps, which are steady, as those of frames are.
    STEPS = auto()
    # They are over long before the next row, like a probe's latency.
    BRIEF = auto()
    # They are none of these: separate intervals, with time between them.
    SEPARATE = auto()


@dataclass(frozen=True)
class Extent:
    """A pair of columns, and what the rows show about it.

    Attributes
    ----------
    start, end
        The names of the columns.
    is_length
        Whether `end` holds lengths, and not moments.
    lengths
        How the rows' lengths relate to the steps between their starts.
    is_steady
        Whether the starts keep to a timetable.
    counts_back
        Whether the lengths match the steps before their rows, and so end at their row's time.
    lacks_a_unit
        Whether `end` holds lengths whose unit is only assumed.
    overlaps
        Whether `end` holds lengths that mostly run past the next row. Like `lacks_a_unit`, this
        casts doubt on whether they are times spent in a state.
    median_s
        The median length.
    touching_share
        The share of the rows whose length matches the step to the next row.
    """

    start: str
    end: str
    is_length: bool
    lengths: Lengths = Lengths.SEPARATE
    is_steady: bool = False
    counts_back: bool = False
    lacks_a_unit: bool = False
    overlaps: bool = False
    median_s: float = 0.0
    touching_share: float = 0.0

    @property
    def has_named_end(self) -> bool:
        """Whether the header of the second column says that it is an end or a length."""
        is_usual = plain_name(self.end) in (*DURATION_NAMES, unit_in(self.end))
        return is_usual or names_an_end(self.end) or names_a_length(self.end)

    @property
    def is_named(self) -> bool:
        """Whether the headers say that the pair is a start with its end, or with a downtime."""
        return (names_a_start(self.start) and self.has_named_end) or names_a_downtime(self.end)


def find_extents(table: Table, options: ReadingOptions, clock: str | None) -> list[Extent]:
    """Every pair of columns whose values can be a start and an end, or a start and a length.

    `clock` is the column that the options or its header make the clock, if there is one.
    """
    extents = []
    for start, end in _candidate_pairs(table, clock):
        # A clock that leaves a question open is a clock all the same, under any answer to it.
        for answer in ({}, *_ANSWERS):
            with suppress(InputError):
                if extent := _examine_pair(table, options.adding(answer), start, end):
                    extents.append(extent)
                break
        else:
            if not (clock or options.layout) and end in length_columns(table):
                _refuse_unreadable_start(table, options, start)
    return extents


def _refuse_unreadable_start(table: Table, options: ReadingOptions, column: str) -> None:
    """Refuse moments that cannot be read, as nothing else shows whether the rows are sojourns."""
    try:
        if column in moving_moment_columns(table):
            clock = find_clock(table, column, options)
            clock.read(table.examined(clock.uses))
    except InputError as error:
        advice = (
            f"If each row begins as the one before ends, whatever {quoted(column)} says, give "
            "--layout durations."
        )
        raise InputError(error.cause, f"{error.remedy} {advice}", error.place) from None


def _candidate_pairs(table: Table, clock: str | None) -> Iterator[tuple[str, str]]:
    """The pairs worth examining. Usual names count over others, and a named end over a length."""
    lengths = length_columns(table)[:_MOST_COLUMNS_PAIRED]
    starts, ends = columns_named(table, START_NAMES), columns_named(table, END_NAMES)
    if starts and (ends or lengths):
        yield starts[0], (ends or lengths)[0]
        return
    moments = moment_columns(table, table.file_columns, or_numbers=True)
    moments = [column for column in moments if column != clock][:_MOST_COLUMNS_PAIRED]
    starts = list(filter(names_a_start, moments)) or ([clock] if clock else [])
    if ends := list(filter(names_an_end, moments)):
        yield from product(starts or [m for m in moments if m not in ends], ends)
    elif lengths:
        yield from product(starts or moments, lengths)
    else:
        # Nothing is named: any later moment may be an end, and any time with a unit a length.
        dated = moment_columns(table, moments)
        timed = [c for c in table.file_columns if unit_in(c) and c != clock and c not in dated]
        pairs = product(starts or dated, [*dated, *timed[:_MOST_COLUMNS_PAIRED]])
        yield from ((start, end) for start, end in pairs if start != end)


def _examine_pair(table: Table, options: ReadingOptions, start: str, end: str) -> Extent | None:
    """The extent that two columns make in the examined rows, or None if they make none."""
    start_clock, end_clock, is_length = clocks_of(table, options, start, end)
    is_another_clock = unit_in(end) and not (is_length or names_an_end(end) or end_clock.has_dates)
    if is_another_clock or start_clock.kind == "frames":
        return None
    runs = run_columns(table, options)
    possible_units = [] if runs else [c for c in unit_columns(table) if c not in (start, end)]
    possible_units = possible_units[:_MOST_COLUMNS_PAIRED]
    chunk = table.examined([*start_clock.uses, *end_clock.uses, *runs, *possible_units])
    start_s = start_clock.read(chunk)
    run, _ = runs_of_rows(chunk, runs, np.flatnonzero(~np.isnan(start_s)))
    with suppress(InputError):
        start_s = unbroken_times(start_clock, chunk, start_s, run)
    length_s = ends_of(start_clock, end_clock, is_length, chunk, start_s) - start_s
    rows = np.flatnonzero(~np.isnan(length_s))
    run, start_s, length_s = run[rows], start_s[rows], length_s[rows]

    lacks_a_unit = is_length and end_clock.unit_assumed and not names_a_downtime(end)
    extent = Extent(start, end, is_length, lacks_a_unit=lacks_a_unit)
    if len(rows) < 2:
        return extent if chunk.size <= 2 and extent.is_named else None
    if not _describes_single_rows(extent, run, start_s, length_s):
        return None
    as_one = _compared_with_steps(extent, run, start_s, length_s)
    if as_one.lengths in (Lengths.SOJOURNS, Lengths.STEPS):
        return as_one
    # The sojourns of several units match the steps only unit by unit.
    for column in possible_units:
        unit = chunk.cells(column).distinct[0][rows]
        if 2 * int(unit.max()) < len(rows):
            by_unit = _compared_with_steps(extent, unit, start_s, length_s)
            if by_unit.lengths in (Lengths.SOJOURNS, Lengths.STEPS):
                return by_unit
    return as_one


def _describes_single_rows(extent: Extent, run: Ints, start_s: Floats, length_s: Floats) -> bool:
    """Whether the pair is about each row.

    The start and end of a whole drive are not, nor is a date of expiry, or the same time in
    another zone.
    """
    starts, ends = len(np.unique(start_s)), len(np.unique(start_s + length_s))
    is_fixed_offset = not (extent.is_length or extent.has_named_end or np.ptp(length_s))
    rows_per_run = len(run) / len(np.unique(run))
    is_shared = starts == 1 or _MOST_ROWS_PER_TIME * min(starts, ends) < rows_per_run
    return not (is_fixed_offset or is_shared or np.mean(length_s < 0) > _MOST_NEGATIVE_SHARE)


def _compared_with_steps(extent: Extent, run: Ints, start_s: Floats, length_s: Floats) -> Extent:
    """`extent`, completed by comparing the rows' lengths with the steps between their starts."""
    order = np.lexsort((start_s, run))
    run, start_s, length_s = run[order], start_s[order], length_s[order]
    median_s = float(np.median(length_s))
    # The rows that a later one of their run follows.
    followed = np.flatnonzero((np.diff(run) == 0) & (np.diff(start_s) > 0))
    if len(followed) == 0:
        return replace(extent, median_s=median_s)
    steps_s = np.diff(start_s)[followed]
    tick_s = max(resolution_s(start_s), resolution_s(length_s))
    tolerance_s = _MATCH_TOLERANCE * steps_s + np.minimum(tick_s, steps_s / 4)
    forward_share = float(np.mean(np.abs(length_s[followed] - steps_s) <= tolerance_s))
    backward_share = float(np.mean(np.abs(length_s[followed + 1] - steps_s) <= tolerance_s))
    counts_back = extent.is_length and backward_share > max(forward_share, 0.5)
    has_steady_steps = is_steady(steps_s)
    if forward_share > 0.5 or counts_back:
        lengths = Lengths.STEPS if has_steady_steps else Lengths.SOJOURNS
    elif median_s < _LONGEST_LOOK_S and median_s <= _LONGEST_LOOK_SHARE * np.median(steps_s):
        lengths = Lengths.BRIEF
    else:
        lengths = Lengths.SEPARATE
    return replace(
        extent,
        lengths=lengths,
        is_steady=has_steady_steps,
        counts_back=counts_back,
        overlaps=extent.is_length and bool(np.mean(length_s[followed] > steps_s) > 0.5),
        median_s=median_s,
        touching_share=forward_share,
    )
