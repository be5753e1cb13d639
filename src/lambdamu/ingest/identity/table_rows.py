"""The rule that says which rows of a table of counts or lives an earlier table has too.

This differs from the rule for logs in `rule.py`, which rests on times and changes of state. These
rows have neither, and so each is judged by its labels:

- In a table that names units, and for counts also dates, a row with the same labels and numbers as
  an earlier one is *proved* to be a copy. The same labels with other numbers are refused.
- Any other row with the same condition, units, dates and numbers as an earlier one is only *alike*.
  Such rows raise a doubt if they have a date, or else if they are most of a table. They then get a
  caveat, or count as copies with --drop-copies.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.candidates import form_of_moments, label_columns, moment_columns
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import (
    ROW_NUMBERS,
    life_flag_means_failed,
    names_a_state,
    names_a_unit,
    plain_name,
)

_PERIODS = ("day", "week", "month", "quarter", "year", "period")
# Two trips of a day may have the same distance, but no more than this share of a table's rows.
_MOST_DUPLICATES_SHARE = 0.25


class _KeyColumns(NamedTuple):
    """The columns that say what a row is about."""

    units: list[str]
    dates: list[str]
    labels: list[str]


class SeenRows:
    """The rows of the tables so far, against which each further table is checked."""

    def __init__(self, options: ReadingOptions) -> None:
        self._options = options
        self._is_counts = options.unrepaired_layout == "counts"
        self._numbers_by_labels = defaultdict[object, set[object]](set)
        # Each row as its condition, its units and dates, and its numbers.
        self._rows: set[object] = set()

    def repeated(self, chunk: Chunk, conditions: Ints, amounts: Floats) -> Flags:
        """Which rows of `chunk` are copies of earlier rows. All are remembered for later tables.

        For each row, `conditions` has the code of its condition and `amounts` has its numbers.
        """
        table = chunk.table
        units, dates, labels = self._key_columns(table)
        numbers = list(map(tuple, np.nan_to_num(amounts).tolist()))
        row_labels = self._cells(chunk, sorted({*labels, *dates}))
        labelled_numbers = list(zip(row_labels, numbers, strict=True))
        subjects = self._cells(chunk, [*units, *dates, *table.source.constants])
        rows = list(zip(conditions.tolist(), subjects, numbers, strict=True))

        is_copy = np.zeros(len(rows), bool)
        duplicates = 0  # within this table
        if units and (dates or not self._is_counts):
            is_copy = self._proved_copies(chunk, labelled_numbers)
            duplicates = len(rows) - len(set(labelled_numbers))
        is_alike = np.array([row in self._rows for row in rows], bool) & ~is_copy
        most_alike_by_chance = 0 if dates else min(len(rows), len(self._rows)) / 2
        is_doubtful = is_alike.sum() > most_alike_by_chance
        if is_doubtful and self._options.drop_copies:
            is_copy |= is_alike
            is_doubtful = False
        if is_doubtful or duplicates > _MOST_DUPLICATES_SHARE * len(rows):
            repeats = max(is_alike.sum(), duplicates)
            chunk.ledger.note(
                "alike_files",
                f"{repeats:,} of the rows of {table.source.name} come twice. They may be copies, "
                "and all count. If they are not copies, add --keep-copies.",
            )

        self._rows.update(rows)
        for its_labels, its_numbers in labelled_numbers:
            self._numbers_by_labels[its_labels].add(its_numbers)
        return is_copy

    def _proved_copies(
        self, chunk: Chunk, labelled_numbers: Sequence[tuple[object, object]]
    ) -> Flags:
        """Which rows have the labels of an earlier one. Their numbers must be the same too."""
        is_copy = np.zeros(len(labelled_numbers), bool)
        for row, (labels, numbers) in enumerate(labelled_numbers):
            is_copy[row] = labels in self._numbers_by_labels
            if is_copy[row] and numbers not in self._numbers_by_labels[labels]:
                raise InputError(
                    "an earlier table has a row with the same labels, and other numbers.",
                    "If one corrects the other, leave that one out. If both count, add "
                    "--keep-copies.",
                    chunk.place(row),
                )
        return is_copy

    def _key_columns(self, table: Table) -> _KeyColumns:
        options = self._options
        amounts = set(map(table.find, filter(None, (options.count, options.exposure, options.age))))
        # The date or number of an export differs between two exports of the same rows.
        others = [c for c in table.columns if c not in amounts and "export" not in c.lower()]
        moments = moment_columns(table, [c for c in others if c in table.file_columns])
        periods = [c for c in others if c in moments or plain_name(c) in _PERIODS]
        labels = [
            column
            for column in label_columns(table, others)
            if life_flag_means_failed(column) is None
            and not names_a_state(column)
            and plain_name(column) not in ROW_NUMBERS
        ]
        # The dates in a table of lives are those of its events, and name no period.
        dates = periods if self._is_counts else []
        return _KeyColumns(list(filter(names_a_unit, others)), dates, labels)

    def _cells(self, chunk: Chunk, columns: list[str]) -> list[tuple[object, ...]]:
        """Each row's cells in `columns`, in a form that is the same however they were written."""
        table = chunk.table
        whole = table.whole([table.file_columns[0], *columns])
        rows = whole.take(np.searchsorted(whole.line_numbers(), chunk.line_numbers()), whole.arrays)
        # The zeros give each row a tuple even if there are no columns.
        cells = [np.zeros(rows.size)]
        for column in columns:
            values = rows.cells(column).mapped(lambda cell: str(cell).casefold(), object)
            with suppress(InputError):
                if form_of_moments(table, column):
                    values = np.nan_to_num(find_clock(table, column, self._options).read(rows))
            cells.append(values)
        return list(zip(*cells, strict=True))
