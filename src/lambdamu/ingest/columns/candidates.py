"""Finding the columns that could play a role, by their names and first values."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from lambdamu.core.labels import is_empty, readings_of, tidy, tokens
from lambdamu.ingest.columns import dates
from lambdamu.ingest.formats.cells import FIRST_CELLS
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

_MOST_WORDS = 200
# So few fractions are levels, such as the bands 2.4 and 5.
_MOST_LEVELS = 4
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(e[-+]?\d+)?", re.I)


def columns_named(table: Table, usual: Sequence[str]) -> list[str]:
    """The columns that have one of the `usual` names, best first."""
    found = [column for column in table.own_columns if plain_name(column) in usual]
    return sorted(found, key=lambda column: usual.index(plain_name(column)))


def first_words(rows: Chunk, column: str) -> list[str]:
    """The first different values of `column` in `rows`."""
    return list(each_first_word(rows, column))


def each_first_word(rows: Chunk, column: str) -> Iterator[str]:
    """`first_words`, one at a time."""
    codes, values = rows.cells(column).distinct
    # A dictionary may hold values that no row has.
    present = (values[code] for code in np.unique(codes)[:_MOST_WORDS].tolist())
    return (tidy(str(value)) for value in present if not is_empty(value))


def first_cells(table: Table, column: str) -> list[str]:
    """The first few cells of `column` that hold something."""
    return table.head.cells(column).first or first_words(table.head, column)[:FIRST_CELLS]


def form_of_moments(table: Table, column: str) -> str | None:
    """Whether `column` holds a `date`, a `time_of_day`, a `date_and_time` or `epoch` numbers."""
    cells = first_cells(table, column)
    # One bad cell makes it no less of a clock.
    forms = Counter(map(_form_of, cells) if any(map(_form_of, cells[:3])) else [None])
    if forms["date_and_time"]:
        forms["date_and_time"] += forms.pop("date", 0)
    form, count = forms.most_common(1)[0]
    form = form if count >= 0.75 * len(cells) else None
    # Large numbers are times if the header says so, or if they rise by less than a month.
    if form != "epoch" or names_a_time(column) or names_a_start(column) or names_an_end(column):
        return form
    numbers = np.array([cell for cell in cells if _form_of(cell) == form], float)
    rises = np.diff(numbers) / numbers[0]
    rise_slowly = len(rises) > 2 and 0 <= rises.min() <= rises.max() < 1.5e-3
    return form if rise_slowly and "id" not in tokens(column) else None


def moment_columns(table: Table, among: Sequence[str], or_numbers: bool = False) -> list[str]:
    """The columns whose values are moments; `or_numbers` that their headers suggest to be."""
    lengths = length_columns(table)
    forms = {c: form_of_moments(table, c) for c in among if c not in lengths}
    has_clock = bool(columns_named(table, (*TIME_NAMES, *FRAME_NAMES)))
    # Days go with the times of day beside them.
    has_times = "time_of_day" in forms.values()
    return [
        column
        for column, form in forms.items()
        if (form and not (form == "date" and has_times))
        or (or_numbers and not form and _is_numbered_moment(table, column, has_clock))
    ]


def clock_columns(table: Table) -> list[str]:
    """The moments that move on from row to row, unlike the date of a build or of an export."""
    nested = [c for c in table.own_columns if plain_name(c.rpartition(".")[2]) in TIME_NAMES]
    moments = moment_columns(table, table.own_columns)
    moments += [c for c in nested if "." in c and c not in moments]
    values = {column: len(table.head.cells(column).distinct[1]) for column in moments}
    return [c for c in moments if values[c] > max(1, max(values.values()) / 2)]


def numbers_units(words: Sequence[str]) -> bool:
    """Whether `words` are one kind of unit with different numbers, such as pump-1 and pump-2."""
    stems = {re.sub(r"\d+", " ", word) for word in words}
    return len(stems) == 1 and names_a_unit(stems.pop())


def length_columns(table: Table) -> list[str]:
    """The columns whose headers suggest a length of time, best first."""
    usual = columns_named(table, DURATION_NAMES)
    others = (c for c in table.own_columns if c not in usual and names_a_length(c))
    return usual + [c for c in others if not names_a_start(c) and not names_an_end(c)]


def label_columns(table: Table, among: Sequence[str]) -> list[str]:
    """The columns that hold names or whole numbers, and no measurements or moments."""

    def holds_labels(column: str) -> bool:
        cells = first_cells(table, column)
        if names_a_unit(column) or not cells:
            return True
        is_measured = len(set(cells)) > _MOST_LEVELS and any(map(_FRACTION.fullmatch, cells))
        is_a_time = dates.form_of(cells[0]) or dates.is_elapsed(cells[0]) or unit_in(column)
        return not is_measured and not is_a_time

    return list(filter(holds_labels, among))


def unit_columns(table: Table) -> list[str]:
    """The columns of labels that could name units, as they name no cause and no state."""
    others = [c for c in table.own_columns if not names_a_cause(c) and not names_a_state(c)]
    return label_columns(table, others)


@lru_cache(FIRST_CELLS**2)
def _form_of(cell: str) -> str | None:
    if form := dates.form_of(cell):
        return form
    number = readings_of(cell).get(".", 0) if "," not in cell and " " not in cell else 0
    is_epoch = any(least <= number < 4 * least for least in dates.EPOCH_UNITS.values())
    return "epoch" if is_epoch and cell.count(".") < 2 and "'" not in cell else None


def _is_numbered_moment(table: Table, column: str, has_clock: bool) -> bool:
    cells, is_an_end = first_cells(table, column), names_a_start(column) or names_an_end(column)
    if not (cells and (is_an_end or names_a_time(column)) and all(map(readings_of, cells))):
        return False
    if set(cells) <= {"0", "1"} and not unit_in(column):
        return False  # a flag, such as "resolved"
    if is_an_end:
        return "time" in tokens(column) or bool(unit_in(column)) or not has_clock
    numbers = [next(iter(readings_of(cell).values())) for cell in cells]
    return numbers == sorted(numbers) and "day" not in tokens(column)
