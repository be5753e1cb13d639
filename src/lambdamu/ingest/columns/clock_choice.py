"""Which column is the clock."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.labels import tokens
from lambdamu.ingest.columns.candidates import (
    clock_columns,
    columns_named,
    first_cells,
    first_words,
    form_of_moments,
    moment_columns,
)
from lambdamu.ingest.columns.clock import ClockColumn, find_clock
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.options import NeedsInterval, ReadingOptions
from lambdamu.ingest.vocabulary import (
    FRAME_NAMES,
    TIME_NAMES,
    names_a_start,
    names_an_end,
    plain_name,
    unit_in,
)

# A clock goes back on fewer of its steps than this, unless the rows are unsorted.
_MOST_BACKWARD_SHARE = 0.25
_PANDAS_INDEX = "__index_level_0__"


def time_columns(table: Table) -> list[str]:
    """The columns that could be the clock, best first."""
    units = [c for c in table.own_columns if len(tokens(c)) == 1 and unit_in(c)]
    if sum(len(column) > 2 for column in units) > 1:
        units = []  # the parts of a time, such as hour and minute
    # "ns" may count satellites, and "t" be a temperature.
    units = [column for column in units if _advances(table, column)]
    index = [_PANDAS_INDEX] if _PANDAS_INDEX in table.own_columns else []
    index = [c for c in index if pa.types.is_temporal(table.head.cells(c).array.type)]
    found = columns_named(table, TIME_NAMES) + index + units + columns_named(table, FRAME_NAMES)
    # A receiver that never sent a date leaves that column empty.
    filled = [c for c in found if first_cells(table, c) or first_words(table.examined([c]), c)]
    found = filled if filled or clock_columns(table) else found
    # The time of an export, or of one of several runs, is not that of each row.
    own = [column for column in found if column not in table.labelling_columns]
    found = own if own or (found and not _advances(table, found[0])) else found
    if found and plain_name(found[0]) == "t" and not _advances(table, found[0]):
        found = found[1:] if found[1:] or clock_columns(table) else found
    if found and form_of_moments(table, found[0]) == "date":
        # Days that come again are the dates of a time of day, whatever its name.
        moments = moment_columns(table, table.own_columns)
        times = [c for c in moments if form_of_moments(table, c) == "time_of_day"]
        repeat = len(table.head.cells(found[0]).distinct[1]) < table.head.size
        if len(times) == 1 and repeat and not (names_a_start(times[0]) or names_an_end(times[0])):
            return times + found
    if not found and table.own_columns[:1] == ["column_1"] and "no header" in table.description:
        words = first_words(table.head, "column_1")
        if len(words) > 2 and all(word[:1] in "[-0123456789" for word in words):
            return ["column_1"]
    return found


def _advances(table: Table, column: str) -> bool:
    """Whether a column of numbers moves on as a clock does; any other is left to its reader."""
    try:
        values = table.head.cells(column).numbers()
    except InputError:
        return True
    steps = np.diff(values[~np.isnan(values)])
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_ordered = min(forward, back) <= _MOST_BACKWARD_SHARE * max(forward, back)
    is_shuffled = len(np.unique(values)) > len(values) / 2 and not clock_columns(table)
    return bool(len(steps) == 0 or (is_ordered and forward + back > 0) or is_shuffled)


def choose_clock(
    table: Table, options: ReadingOptions, candidates: Sequence[str]
) -> ClockColumn | None:
    """The clock in --time, or in the first of `candidates`. None if --interval stands in."""
    column = table.column(options.time, "--time") if options.time else next(iter(candidates), None)
    if column is None and not options.interval:
        raise NeedsInterval(
            "no column is plainly the time.",
            "Name it with --time, or give the spacing of the rows with --interval 0.1s. For "
            "failures per distance there is --layout counts, and for ages --layout lives. "
            f"The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    if not options.time and f"{column}_2" in table.columns:
        raise table.header_error(
            f"several columns could be the time: {listed([column, f'{column}_2'])}.",
            "Name one with --time.",
        )
    hours = columns_named(table, ["hour"]) if column and not options.interval else []
    if hours and column and form_of_moments(table, column) == "date":
        cause = f"the time of day seems to be in {quoted(hours[0])}, and {quoted(column)} lacks it."
        remedy = "Join them in one column, or give the spacing of the rows with --interval."
        raise NeedsInterval(cause, remedy, table.header_place)
    clock = find_clock(table, column, options) if column else None
    if clock and clock.kind == "frames" and not options.interval:
        raise NeedsInterval(
            f"column {quoted(column)} counts frames, and nothing says how long they take.",
            "Give the time from row to row with --interval 0.05s, or a unit with --time-unit.",
            table.header_place,
        )
    return clock
