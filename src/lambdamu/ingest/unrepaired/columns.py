"""What tables of counts and of lives share: columns of amounts, and the rows that are used.

An amount is a count, or an exposure or age, which may be a time, a distance or a number of demands.
A row that sums up others is not used. Counted again, it would keep a rate as it is, and narrow its
confidence limits.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.exposures import SECOND, UNITS, ExposureUnit, exposure_unit
from lambdamu.core.labels import tokens
from lambdamu.core.results import Description
from lambdamu.ingest.columns.clock import ClockColumn, find_clock
from lambdamu.ingest.columns.states import Criterion
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.layouts.reading import count_rows
from lambdamu.ingest.options import ReadingOptions, flag
from lambdamu.ingest.vocabulary import names_a_multiple, says_summary

Rows = TypeVar("Rows", covariant=True)
_LARGEST_AMOUNT = 1e30
# A word such as Total stands in one of the first columns.
_COLUMNS_WITH_LABELS = 3
# An exposure may be rounded in its total, by up to this share.
TOTAL_TOLERANCE = 5e-3


@dataclass(frozen=True)
class ExposureColumn:
    """A column of times, distances or demands. Times have a `clock` to read all their forms."""

    name: str
    unit: ExposureUnit
    clock: ClockColumn | None = None

    def read(self, chunk: Chunk) -> Floats:
        """Each row's amount in seconds, kilometres or demands; NaN where the cell is empty."""
        if self.clock:
            return self.clock.read(chunk)
        return chunk.cells(self.name).numbers() * self.unit.size

    def describe(self) -> str:
        """The column and its unit, for the line that says how a table was read."""
        return self.clock.describe() if self.clock else f"{quoted(self.name)} ({self.unit.name})"


@dataclass(frozen=True)
class TableRead(Generic[Rows]):
    """One table that has been read.

    `rows` are its counts or lives, one for each row of `chunk`. `units` are those in which the
    table wrote their exposures or ages.
    """

    rows: Rows
    units: tuple[ExposureUnit, ...]
    chunk: Chunk
    description: Description


def named_column(table: Table, options: ReadingOptions, option: str, meaning: str) -> str:
    """The column that `option` names. `meaning` says what it holds, in case it is not given."""
    if not (name := getattr(options, option)):
        cause = f"nothing says which column has {meaning}."
        remedy = f"Name it with {flag(option)}. The columns are: {listed(table.columns, 30)}."
        raise table.header_error(cause, remedy)
    # A row of units below the header has become part of the name.
    with_unit = [column for column in table.columns if column.startswith(f"{name} (")]
    if len(with_unit) == 1 and not table.find(name):
        return with_unit[0]
    return table.column(name, flag(option))


def find_unit(table: Table, column: str, options: ReadingOptions) -> ExposureUnit | None:
    """The unit that the options give for `column`, or else its header. The two have to agree."""
    if names_a_multiple(column):
        cause = f"column {quoted(column)} is in a multiple of its unit, by its name."
        remedy = "Multiply it out, and rename it."
        raise table.header_error(cause, remedy)
    given_units = []
    for option in ("exposure_unit", "time_unit"):
        if name := getattr(options, option):
            with placed(flag(option)):
                given_units.append(exposure_unit(name))
    if len(set(given_units)) > 1:
        raise InputError("--exposure-unit and --time-unit differ.", "Give only one.")
    written = _unit_in_header(column)
    if not given_units:
        return written
    given = given_units[0]
    # A header may name a unit of another kind, as with a day's tests or a cycle's hours.
    if written and given != written and given.exposure == written.exposure:
        cause = f"column {quoted(column)} is in {written.name} by its name, not in {given.name}."
        remedy = "Give the unit that the column is in, or rename it. --unit is for the results."
        raise table.header_error(cause, remedy)
    return given


def _unit_in_header(column: str) -> ExposureUnit | None:
    """The one unit that a header names, as `distance_km`, `Miles driven` and `hours` do."""
    words = tokens(column)
    if "per" in words:
        return None
    units = {UNITS[word] for word in words if word in UNITS and len(word) > 1}
    # A lone letter may mean anything, unless it is a unit of time and ends a longer header.
    if not units and len(words) > 1 and words[-1] in ("s", "h", "d", "y"):
        return UNITS[words[-1]]
    return units.pop() if len(units) == 1 else None


def exposure_column(
    table: Table, column: str, unit: ExposureUnit | None, options: ReadingOptions
) -> ExposureColumn:
    """How to read `column` in `unit`. Without a unit it holds times, which may name theirs."""
    if unit and unit.exposure:  # a distance or demands
        return ExposureColumn(column, unit)
    clock = find_clock(table, column, options.adding({"time_unit": unit and unit.name}))
    if clock.kind == "frames":
        cause = f"column {quoted(column)} counts frames."
        remedy = "Give --exposure-unit demand for results per frame."
        raise table.header_error(cause, remedy)
    is_assumed = not unit and clock.kind == "number" and not clock.epoch
    # A length such as 01:30:00 does not go with the date beside it.
    clock = replace(clock, date_columns=(), unit_assumed=is_assumed)
    return ExposureColumn(column, unit or SECOND, clock)


def used_rows(
    table: Table,
    options: ReadingOptions,
    amounts: Mapping[str, Callable[[Chunk], Floats]],
    labels: Sequence[str],
    others: Iterable[str] = (),
) -> Chunk:
    """All rows of `table`, but for blank ones, totals, and those that --where leaves out.

    Parameters
    ----------
    amounts
        The columns that a total would sum up, with the function that reads each.
    labels, others
        Further columns to decode. A row is blank if its `amounts` and `others` are all empty.
    """
    where = Criterion.of(options.where, table, "--where") if options.where else None
    needed = [*amounts, *others]
    first_columns = [c for c in table.file_columns[:_COLUMNS_WITH_LABELS] if c not in needed]
    names = dict.fromkeys([*needed, *labels, *first_columns, *(where.uses if where else ())])
    chunk = table.whole(name for name in names if name in table.file_columns)
    chunk.ledger.rows_read += chunk.size
    is_blank = np.all([chunk.cells(name).empty() for name in needed], axis=0)
    chunk = without_rows(chunk, is_blank, "blank_rows")
    if (is_labelled := _is_labelled_as_summary(chunk, first_columns)).any():
        is_total = _sums_its_neighbours(is_labelled, [read(chunk) for read in amounts.values()])
        chunk = without_rows(chunk, is_total, "title_rows")
    return without_rows(chunk, where.truth(chunk) != 1, "excluded_rows") if where else chunk


def refuse_other_summaries(chunk: Chunk, conditions: Sequence[str]) -> None:
    """Refuse a row that is labelled as a summary, and that `used_rows` could not confirm as one.

    A label in one of the `conditions` does no harm, as its row is then counted apart.
    """
    columns = set(chunk.table.file_columns[:_COLUMNS_WITH_LABELS]) - set(conditions)
    refuse_rows(
        chunk,
        _is_labelled_as_summary(chunk, columns),
        "the row is labelled as a total or an average, and is not the sum of the rows beside it.",
        "If it sums up others, remove it or leave it out with --where. If not, rename it.",
    )


def _is_labelled_as_summary(chunk: Chunk, columns: Collection[str]) -> Flags:
    """Whether each row has a word such as Total or Average in one of `columns`."""
    labelled = np.zeros(chunk.size, bool)
    for name in columns:
        labelled |= chunk.cells(name).mapped(lambda v: isinstance(v, str) and says_summary(v), bool)
    return labelled


def _sums_its_neighbours(is_labelled: Flags, amounts: Sequence[Floats]) -> Flags:
    """Whether each row is labelled as a summary, and its `amounts` bear that out.

    They do if one of them is missing, or if they are the sums over a block of the unlabelled rows
    just before the row, or just after it.
    """
    values = np.column_stack(amounts)
    is_sum = is_labelled & np.isnan(values).any(axis=1)
    unlabelled = np.nan_to_num(values) * ~is_labelled[:, None]
    sums_before = np.vstack([np.zeros(len(amounts)), np.cumsum(unlabelled, axis=0)])
    for row in np.flatnonzero(is_labelled & ~is_sum):
        block_sums = np.abs(sums_before - sums_before[row])
        is_sum[row] = np.isclose(block_sums, values[row], TOTAL_TOLERANCE, 0).all(axis=1).any()
    return np.asarray(is_sum)


def without_rows(chunk: Chunk, is_left_out: Flags, reason: str) -> Chunk:
    """`chunk` without some rows, which its ledger counts under `reason`."""
    count_rows(chunk, reason, is_left_out)
    return replace(chunk.take(np.flatnonzero(~is_left_out), chunk.arrays), ledger=chunk.ledger)


def whole_numbers(chunk: Chunk, column: str, what: str) -> Floats:
    """The numbers of `what` in `column`, all of which must be there, whole and not negative."""
    numbers = chunk.cells(column).numbers()
    cause = f"the number of {what} in {quoted(column)} is missing."
    remedy = "Write 0 if there were none, or leave the row out with --where."
    refuse_rows(chunk, np.isnan(numbers), cause, remedy)
    refuse_rows(
        chunk,
        ~((numbers >= 0) & (numbers < 2**53) & (numbers == np.round(numbers))),
        f"the number of {what} in {quoted(column)} is negative, or no whole number.",
        'Correct it. If a mark in it groups thousands, name the decimal mark: --decimal ",".',
    )
    return numbers


def is_absurd(amounts: Floats) -> Flags:
    """Whether each amount is negative, infinite, or as good as infinite."""
    return (amounts < 0) | (amounts > _LARGEST_AMOUNT)


def refuse_rows(chunk: Chunk, is_wrong: Flags, cause: str, remedy: str) -> None:
    """Raise an InputError at the first wrong row, if there is one, and say how many more are."""
    if rows := int(np.count_nonzero(is_wrong)):
        more = f" So it is in {rows - 1:,} more." if rows > 1 else ""
        raise InputError(cause + more, remedy, chunk.place(int(is_wrong.argmax())))
