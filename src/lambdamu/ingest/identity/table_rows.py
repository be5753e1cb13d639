"""The rule of identity for tables of counts and of lives, whose rows have no clock."""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.candidates import form_of_moments, label_columns, moment_columns
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import (
    ROW_NUMBERS,
    life_flag_means_failed,
    names_a_state,
    names_a_unit,
    plain_name,
)

_PERIODS = ("day", "week", "month", "quarter", "year", "period")
# Two trips of a day may have the same distance, but not so many of them.
_MOST_TWINS_SHARE = 0.25


class SeenRows:
    """Takes one table after another, and knows the rows that an earlier one had."""

    def __init__(self, options: ReadingOptions) -> None:
        self._options, self._is_counts = options, options.unrepaired_layout == "counts"
        # Each row's labels with their numbers; and its unit and date with their numbers.
        self._numbers_of = defaultdict[object, set[object]](set)
        self._rows: set[object] = set()

    def repeated(self, chunk: Chunk, conditions: Ints, amounts: Floats) -> Flags:
        """The rows that provably count already: with the same unit, date and other labels."""
        table, options = chunk.table, self._options
        used = {*map(table.find, filter(None, (options.count, options.exposure, options.age)))}
        others = [c for c in table.columns if c not in used and "export" not in c.lower()]
        moments = moment_columns(table, [c for c in others if c in table.own_columns])
        # The dates in a table of lives are those of its events, and name no period.
        periods = [c for c in others if c in moments or plain_name(c) in _PERIODS]
        dates = periods if self._is_counts else []
        units = list(filter(names_a_unit, others))
        labels = [c for c in label_columns(table, others) if life_flag_means_failed(c) is None]
        labels = [c for c in labels if not names_a_state(c) and plain_name(c) not in ROW_NUMBERS]
        numbers = list(map(tuple, np.nan_to_num(amounts).tolist()))
        keys = self._cells(chunk, sorted({*labels, *dates}))
        subjects = self._cells(chunk, [*units, *dates, *table.source.constants])
        rows = list(zip(conditions.tolist(), subjects, numbers, strict=True))
        is_known = np.array([key in self._numbers_of for key in keys], bool)
        labelled = list(zip(keys, numbers, strict=True))
        is_seen = np.array([n in self._numbers_of.get(key, ()) for key, n in labelled], bool)
        is_proved = bool(units and (dates or not self._is_counts))
        if is_proved and (differs := is_known & ~is_seen).any():
            raise InputError(
                "an earlier table has a row with the same labels, and other numbers.",
                "If one corrects the other, leave that one out. If both count, add --keep-copies.",
                chunk.place(int(differs.argmax())),
            )
        is_alike = np.array([row in self._rows for row in rows], bool) & ~(is_seen & is_proved)
        is_doubtful = is_alike.sum() > (0 if dates else min(len(rows), len(self._rows)) / 2)
        twins = len(rows) - len(set(labelled)) if is_proved else 0
        if (is_doubtful and not options.drop_copies) or twins > _MOST_TWINS_SHARE * len(rows):
            repeats = max(is_alike.sum(), twins)
            message = f"{repeats:,} of the rows of {table.source.name} come twice."
            chunk.ledger.note("alike_files", f"{message} They may be copies, and all count.")
        self._rows.update(rows)
        for key, its_numbers in labelled:
            self._numbers_of[key].add(its_numbers)
        return np.asarray((is_seen & is_proved) | (is_alike & is_doubtful & options.drop_copies))

    def _cells(self, chunk: Chunk, columns: list[str]) -> list[tuple[object, ...]]:
        """For each row its cells in `columns`, however an export spells words and dates."""
        table = chunk.table
        whole = table.whole([table.own_columns[0], *columns])
        rows = whole.take(np.searchsorted(whole.line_numbers(), chunk.line_numbers()), whole.arrays)
        cells = [np.zeros(rows.size)]
        for column in columns:
            cells.append(rows.cells(column).mapped(lambda cell: str(cell).casefold(), object))
            with suppress(InputError):
                if form_of_moments(table, column):
                    cells[-1] = np.nan_to_num(find_clock(table, column, self._options).read(rows))
        return list(zip(*cells, strict=True))
