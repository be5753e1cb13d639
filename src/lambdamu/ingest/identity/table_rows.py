"""The rule of identity for tables of counts and of lives, whose rows have no clock."""

from contextlib import suppress

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.ingest.columns.candidates import moment_columns
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import names_a_unit, plain_name


class SeenRows:
    """Takes one table after another, and knows the rows that an earlier one had."""

    def __init__(self, options: ReadingOptions) -> None:
        self._options = options
        self._keys: set[object] = set()
        self._rows: set[object] = set()

    def repeated(self, chunk: Chunk, conditions: Ints, amounts: Floats) -> Flags:
        """The rows that provably count already: those of the same unit, and for counts date."""
        table, name = chunk.table, chunk.table.source.name
        units = [c for c in table.columns if names_a_unit(c) or plain_name(c) in ("id", "sn")]
        is_counts = self._options.unrepaired_layout == "counts"
        dates = moment_columns(table, table.own_columns) if is_counts else []
        whole = table.whole([*units, *dates, table.own_columns[0]])
        own = whole.take(np.searchsorted(whole.line_numbers(), chunk.line_numbers()), whole.arrays)
        labels = [
            own.cells(unit).mapped(lambda cell: str(cell).casefold(), object) for unit in units
        ]
        for date in dates[:1]:
            labels.append(own.cells(date).mapped(str, object))
            with suppress(InputError):
                labels[-1] = np.nan_to_num(find_clock(table, date, self._options).read(own))
        in_path = tuple(table.source.constants.items())
        keys = [(in_path, *key) for key in zip(conditions, *labels, strict=True)]
        rows = list(zip(keys, map(tuple, np.nan_to_num(amounts).tolist()), strict=True))
        is_seen = np.array([row in self._rows for row in rows], bool)
        is_known = np.array([key in self._keys for key in keys], bool)
        # An id may only number the rows, and so may begin again in each table.
        is_proved = any(map(names_a_unit, units)) and bool(dates or not is_counts)
        if is_proved and (differs := is_known & ~is_seen).any():
            raise InputError(
                f"an earlier table has the same unit{' and date' * is_counts}, with other numbers.",
                "If one corrects the other, leave that one out. If both count, add --keep-copies.",
                chunk.place(int(differs.argmax())),
            )
        by_chance = 0 if dates else min(len(rows), len(self._rows)) / 2
        self._keys.update(keys)
        self._rows.update(rows)
        if is_proved or self._options.drop_copies:
            return np.asarray(is_seen & (is_proved or is_seen.sum() > by_chance))
        if is_seen.sum() > by_chance:
            message = f"{is_seen.sum():,} of the rows of {name} are in an earlier table too."
            chunk.ledger.note("alike_files", f"{message} They may be copies, and all count.")
        return np.zeros(len(rows), bool)
