"""Columns of counts and of exposures, and the rows that such a table is read from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.exposures import SECOND, UNITS, ExposureUnit, exposure_unit
from lambdamu.core.labels import tokens
from lambdamu.core.results import Description
from lambdamu.ingest.columns.clock import ClockColumn, find_clock
from lambdamu.ingest.columns.criteria import Criterion
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.layouts.rows import count_rows
from lambdamu.ingest.options import ReadingOptions, flag
from lambdamu.ingest.unrepaired.totals import labelled_as_summary, sums_of_neighbours
from lambdamu.ingest.vocabulary import names_a_multiple

Rows = TypeVar("Rows", covariant=True)
_LARGEST_AMOUNT = 1e30
# The word of a total stands in one of the first columns.
_COLUMNS_WITH_LABELS = 3


@dataclass(frozen=True)
class ExposureColumn:
    """A column of times, distances or demands. A `clock` reads times, in all their forms."""

    name: str
    unit: ExposureUnit
    clock: ClockColumn | None = None

    def read(self, chunk: Chunk) -> Floats:
        """In the package's own unit; NaN where the cell is empty."""
        if self.clock:
            return self.clock.read(chunk)
        return chunk.cells(self.name).numbers() * self.unit.size

    def describe(self) -> str:
        """For the line that says how a table was read."""
        return self.clock.describe() if self.clock else f"{quoted(self.name)} ({self.unit.name})"


@dataclass(frozen=True)
class TableRead(Generic[Rows]):
    """The `rows` that are in `chunk`, the `units` of their exposures or ages, and their reading."""

    rows: Rows
    units: tuple[ExposureUnit, ...]
    chunk: Chunk
    description: Description


def named_column(table: Table, options: ReadingOptions, option: str, meaning: str) -> str:
    """The column that `option` has to name."""
    if not (name := getattr(options, option)):
        raise table.header_error(
            f"nothing says which column has {meaning}.",
            f"Name it with {flag(option)}. The columns are: {listed(table.columns, 30)}.",
        )
    # A row of units below the header has become part of the name.
    with_unit = [column for column in table.columns if column.startswith(f"{name} (")]
    if len(with_unit) == 1 and not table.find(name):
        return with_unit[0]
    return table.column(name, flag(option))


def unit_in_header(column: str) -> ExposureUnit | None:
    """That of `distance_km`, `Miles driven` or `hours`. A lone letter may mean anything else."""
    words = tokens(column)
    if "per" in words:
        return None
    found = {UNITS[word] for word in words if word in UNITS and len(word) > 1}
    found = found or {UNITS[word] for word in words[1:][-1:] if word in ("s", "h", "d", "y")}
    return found.pop() if len(found) == 1 else None


def find_unit(table: Table, column: str, options: ReadingOptions) -> ExposureUnit | None:
    """The unit that the options give for `column`, or else its header. They have to agree."""
    if names_a_multiple(column):
        raise table.header_error(
            f"column {quoted(column)} is in a multiple of its unit, by its name.",
            "Multiply it out, and rename it.",
        )
    written, found = unit_in_header(column), []
    for option in ("exposure_unit", "time_unit"):
        with placed(flag(option)):
            found += [exposure_unit(name)] if (name := getattr(options, option)) else []
    if len(set(found)) > 1:
        raise InputError("--exposure-unit and --time-unit differ.", "Give only one.")
    # A day's tests or a cycle's hours are named after another unit than their own.
    if found and written and found[0] != written and found[0].exposure == written.exposure:
        raise table.header_error(
            f"column {quoted(column)} is in {written.name} by its name, not in {found[0].name}.",
            "Give the unit that the column is in, or rename it. --unit is for the results.",
        )
    return found[0] if found else written


def exposure_column(
    table: Table, column: str, unit: ExposureUnit | None, options: ReadingOptions
) -> ExposureColumn:
    """`column` in `unit`. Without one it holds times, whose cells may have their own."""
    if unit and unit.exposure:
        return ExposureColumn(column, unit)
    clock = find_clock(table, column, options.model_copy(update={"time_unit": unit and unit.name}))
    if clock.kind == "frames":
        raise table.header_error(
            f"column {quoted(column)} counts frames.",
            "Give --exposure-unit demand for results per frame.",
        )
    # A length such as 01:30:00 does not go with the date beside it.
    is_assumed = not unit and clock.kind == "number" and not clock.epoch
    clock = replace(clock, date_columns=(), unit_assumed=is_assumed)
    return ExposureColumn(column, unit or SECOND, clock)


def kept_rows(
    table: Table,
    options: ReadingOptions,
    amounts: Mapping[str, Callable[[Chunk], Floats]],
    conditions: Sequence[str],
    more: Iterable[str] = (),
) -> Chunk:
    """All rows, but for blank ones, totals and those that --where leaves out.

    `amounts` has the columns that a total would sum up, with how to read each.
    """
    where = Criterion.of(options.where, table, "--where") if options.where else None
    needed = [*amounts, *more]
    labelled = [c for c in table.own_columns[:_COLUMNS_WITH_LABELS] if c not in needed]
    names = dict.fromkeys([*needed, *conditions, *labelled, *(where.uses if where else ())])
    chunk = table.whole(name for name in names if name in table.own_columns)
    chunk.ledger.rows_read += chunk.size
    chunk = _without(chunk, np.all([chunk.cells(n).empty() for n in needed], axis=0), "blank_rows")
    if (is_labelled := labelled_as_summary(chunk, labelled)).any():
        sums = sums_of_neighbours(is_labelled, [read(chunk) for read in amounts.values()])
        chunk = _without(chunk, sums, "title_rows")
    return _without(chunk, where.truth(chunk) != 1, "excluded_rows") if where else chunk


def refuse_other_summaries(chunk: Chunk, conditions: Sequence[str]) -> None:
    """Those that `kept_rows` could not confirm. As a condition, such a row keeps to itself."""
    labelled = chunk.table.own_columns[:_COLUMNS_WITH_LABELS]
    refuse_rows(
        chunk,
        labelled_as_summary(chunk, set(labelled) - set(conditions)),
        "the row is labelled as a total or an average, and is not the sum of the rows beside it.",
        "If it sums up others, remove it or leave it out with --where. If not, rename it.",
    )


def _without(chunk: Chunk, left_out: Flags, reason: str) -> Chunk:
    count_rows(chunk, reason, left_out)
    return only(chunk, ~left_out)


def only(chunk: Chunk, kept: Flags) -> Chunk:
    """The `kept` rows, with the ledger of all."""
    return replace(chunk.take(np.flatnonzero(kept), chunk.arrays), ledger=chunk.ledger)


def whole_numbers(chunk: Chunk, column: str, what: str) -> Floats:
    """The counts of `what` in `column`."""
    numbers = chunk.cells(column).numbers()
    refuse_rows(
        chunk,
        np.isnan(numbers),
        f"the number of {what} in {quoted(column)} is missing.",
        "Write 0 if there were none, or leave the row out with --where.",
    )
    refuse_rows(
        chunk,
        ~((numbers >= 0) & (numbers < 2**53) & (numbers == np.round(numbers))),
        f"the number of {what} in {quoted(column)} is negative, or no whole number.",
        'Correct it. If a mark in it groups thousands, name the decimal mark: --decimal ",".',
    )
    return numbers


def is_absurd(amounts: Floats) -> Flags:
    """Which are negative, infinite or as good as that."""
    return (amounts < 0) | (amounts > _LARGEST_AMOUNT)


def refuse_rows(chunk: Chunk, wrong: Flags, cause: str, remedy: str) -> None:
    """Stop at the first row that is `wrong`, and say how many more there are."""
    if rows := int(np.count_nonzero(wrong)):
        more = f" So it is in {rows - 1:,} more." if rows > 1 else ""
        raise InputError(cause + more, remedy, chunk.place(int(wrong.argmax())))
