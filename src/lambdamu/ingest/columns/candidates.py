"""Finding the columns that could play a role, by their headers and their first values.

A moment is a point in time, as opposed to a length of time. Each function here only proposes
columns; `readings` decides between them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa

from lambdamu.core.errors import InputError
from lambdamu.core.labels import readings_of, tokens
from lambdamu.ingest.columns import dates
from lambdamu.ingest.formats.cell_values import FIRST_CELLS
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.vocabulary import (
    DURATION_NAMES,
    FRAME_NAMES,
    TIME_NAMES,
    names_a_cause,
    names_a_length,
    names_a_start,
    names_a_state,
    names_a_time,
    names_a_unit,
    names_an_end,
    plain_name,
    unit_in,
)

# Up to so many different fractions are levels, such as the bands 2.4 and 5, and no measurements.
_MOST_LEVELS = 4
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(e[-+]?\d+)?", re.I)
# A column holds moments if this share of its first cells do, so that a bad cell does not hide it.
_LEAST_SHARE_OF_MOMENTS = 0.75
# A month, as a share of the time since 1970.
_MONTH_SHARE = 1.5e-3
# A clock's steps against its direction are at most this share of the others, unless it is unsorted.
_MOST_BACKWARD_SHARE = 0.25
_PANDAS_INDEX = "__index_level_0__"


def columns_named(table: Table, usual_names: Sequence[str]) -> list[str]:
    """The columns that have one of the `usual_names`, in the order of these names."""
    columns = [column for column in table.file_columns if plain_name(column) in usual_names]
    return sorted(columns, key=lambda column: usual_names.index(plain_name(column)))


def first_words(rows: Chunk, column: str) -> list[str]:
    """The first different values of `column` in `rows`, as text, without the empty ones."""
    return rows.cells(column).first_words


def first_cells(table: Table, column: str) -> list[str]:
    """The first few cells of `column` that are not empty."""
    return table.head.cells(column).first_texts or first_words(table.head, column)[:FIRST_CELLS]


def time_columns(table: Table) -> list[str]:
    """The columns whose headers say that they are the clock, best first."""
    columns = _columns_named_as_clocks(table)
    # A receiver that never sent a date leaves that column empty.
    filled = [c for c in columns if first_cells(table, c) or first_words(table.examined([c]), c)]
    if filled or moving_moment_columns(table):
        columns = filled
    # The time of an export, or of one of several runs, is not that of each row.
    per_row = [column for column in columns if column not in table.labelling_columns]
    if per_row or (columns and not _advances(table, columns[0])):
        columns = per_row
    # "t" may be a temperature.
    is_no_time = columns and plain_name(columns[0]) == "t" and not _advances(table, columns[0])
    if is_no_time and (columns[1:] or moving_moment_columns(table)):
        columns = columns[1:]

    if columns and form_of_moments(table, columns[0]) == "date":
        # Days that come again are the dates of a time of day, whatever its name.
        moments = moment_columns(table, table.file_columns)
        times = [c for c in moments if form_of_moments(table, c) == "time_of_day"]
        days_repeat = len(table.head.cells(columns[0]).distinct[1]) < table.head.size
        if len(times) == 1 and days_repeat and not _names_a_start_or_end(times[0]):
            return times + columns
    # In a file without a header, the clock is the first column if that begins with numbers.
    if not columns and table.file_columns[:1] == ["column_1"] and "no header" in table.description:
        words = first_words(table.head, "column_1")
        if len(words) > 2 and all(word[:1] in "[-0123456789" for word in words):
            return ["column_1"]
    return columns


def form_of_moments(table: Table, column: str) -> str | None:
    """What `column` holds: "date", "time_of_day", "date_and_time", "epoch" numbers, or None."""
    cells = first_cells(table, column)
    if not any(map(_form_of, cells[:3])):
        return None
    forms = Counter(map(_form_of, cells))
    if forms["date_and_time"]:
        forms["date_and_time"] += forms.pop("date", 0)
    form, count = forms.most_common(1)[0]
    if count < _LEAST_SHARE_OF_MOMENTS * len(cells):
        return None
    # Large numbers are times if the header says so, or if they rise by less than a month at a time.
    if form != "epoch" or names_a_time(column) or _names_a_start_or_end(column):
        return form
    numbers = np.array([cell for cell in cells if _form_of(cell) == form], float)
    rises = np.diff(numbers) / numbers[0]
    rise_slowly = len(rises) > 2 and 0 <= rises.min() <= rises.max() < _MONTH_SHARE
    return form if rise_slowly and "id" not in tokens(column) else None


def moment_columns(table: Table, among: Sequence[str], or_numbers: bool = False) -> list[str]:
    """The columns whose values are moments.

    With `or_numbers`, columns of plain numbers count too if their headers suggest moments.
    """
    lengths = length_columns(table)
    forms = {c: form_of_moments(table, c) for c in among if c not in lengths}
    has_clock = bool(columns_named(table, (*TIME_NAMES, *FRAME_NAMES)))
    # Beside times of day, dates belong to these and are no moments by themselves.
    has_times_of_day = "time_of_day" in forms.values()
    return [
        column
        for column, form in forms.items()
        if (form and not (form == "date" and has_times_of_day))
        or (or_numbers and not form and _holds_moments_as_numbers(table, column, has_clock))
    ]


def moving_moment_columns(table: Table) -> list[str]:
    """The columns of moments that move on from row to row, unlike the date of a build or export."""
    # A field such as header.stamp counts by its name, whatever it holds.
    nested = [c for c in table.file_columns if plain_name(c.rpartition(".")[2]) in TIME_NAMES]
    moments = moment_columns(table, table.file_columns)
    moments += [c for c in nested if "." in c and c not in moments]
    distinct = {column: len(table.head.cells(column).distinct[1]) for column in moments}
    return [c for c in moments if distinct[c] > max(1, max(distinct.values()) / 2)]


def length_columns(table: Table) -> list[str]:
    """The columns whose headers suggest a length of time, best first."""
    usual = columns_named(table, DURATION_NAMES)
    others = (c for c in table.file_columns if c not in usual and names_a_length(c))
    return usual + [c for c in others if not _names_a_start_or_end(c)]


def label_columns(table: Table, among: Sequence[str]) -> list[str]:
    """The columns that hold names or whole numbers, and no measurements or times."""

    def holds_labels(column: str) -> bool:
        cells = first_cells(table, column)
        if names_a_unit(column) or not cells:
            return True
        is_measured = len(set(cells)) > _MOST_LEVELS and any(map(_FRACTION.fullmatch, cells))
        is_a_time = dates.form_of(cells[0]) or dates.is_elapsed(cells[0]) or unit_in(column)
        return not is_measured and not is_a_time

    return list(filter(holds_labels, among))


def unit_columns(table: Table) -> list[str]:
    """The columns of labels that could name units, such as vehicles: all but causes and states."""
    others = [c for c in table.file_columns if not names_a_cause(c) and not names_a_state(c)]
    return label_columns(table, others)


def _columns_named_as_clocks(table: Table) -> list[str]:
    """Columns with a usual name of a time, a pandas index, units such as "ms", frame counters."""
    bare_units = [c for c in table.file_columns if len(tokens(c)) == 1 and unit_in(c)]
    if sum(len(column) > 2 for column in bare_units) > 1:
        bare_units = []  # the parts of a time, such as hour and minute
    # "ns" may count satellites.
    bare_units = [column for column in bare_units if _advances(table, column)]
    index = [
        column
        for column in table.file_columns
        if column == _PANDAS_INDEX and pa.types.is_temporal(table.head.cells(column).array.type)
    ]
    return columns_named(table, TIME_NAMES) + index + bare_units + columns_named(table, FRAME_NAMES)


def _advances(table: Table, column: str) -> bool:
    """Whether `column` moves on as a clock does. True if it holds anything but numbers.

    Its steps go mostly one way; or most of its values differ, and no other column moves on.
    """
    try:
        values = table.head.cells(column).numbers()
    except InputError:
        return True
    steps = np.diff(values[~np.isnan(values)])
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_ordered = min(forward, back) <= _MOST_BACKWARD_SHARE * max(forward, back)
    is_shuffled = len(np.unique(values)) > len(values) / 2 and not moving_moment_columns(table)
    return bool(len(steps) == 0 or (is_ordered and forward + back > 0) or is_shuffled)


@lru_cache(FIRST_CELLS**2)
def _form_of(cell: str) -> str | None:
    """The form of one cell, in the terms of `form_of_moments`."""
    if form := dates.form_of(cell):
        return form
    # A time since 1970 is never written with marks between the thousands.
    if any(mark in cell for mark in ", '") or cell.count(".") > 1:
        return None
    return "epoch" if dates.epoch_unit(readings_of(cell).get(".", 0)) else None


def _holds_moments_as_numbers(table: Table, column: str, has_clock: bool) -> bool:
    """Whether `column` holds plain numbers that are moments, by its header and their order."""
    cells, is_start_or_end = first_cells(table, column), _names_a_start_or_end(column)
    if not (cells and (is_start_or_end or names_a_time(column)) and all(map(readings_of, cells))):
        return False
    if set(cells) <= {"0", "1"} and not unit_in(column):
        return False  # a flag, such as "resolved"
    if is_start_or_end:
        return "time" in tokens(column) or bool(unit_in(column)) or not has_clock
    numbers = [next(iter(readings_of(cell).values())) for cell in cells]
    return numbers == sorted(numbers) and "day" not in tokens(column)


def _names_a_start_or_end(column: str) -> bool:
    return names_a_start(column) or names_an_end(column)
