"""Expressions on a table's columns: --failed-when and --where."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, placed, quoted
from lambdamu.core.expressions import Expression, parse
from lambdamu.ingest.formats.table import Chunk, Table, Use


@dataclass(frozen=True)
class Criterion:
    """An expression bound to a table's columns."""

    expression: Expression
    columns: dict[str, str]
    option: str

    @classmethod
    def of(cls, text: str, table: Table, option: str) -> "Criterion":
        """Parse `text` and find the columns that it names."""
        with placed(option):
            expression = parse(text)
        if not expression.names:
            raise InputError(f"{quoted(text)} names no column.", "Compare a column.", option)
        wanted_by = f"{option} (a word to compare with goes in 'quotes')"
        columns = {}
        for name in expression.names:
            # In a store, `state` and `time` mean the log's own columns, as they did in the log.
            own = table.find(f"source_{name}") if table.stored is not None else None
            columns[name] = own or table.column(name, wanted_by)
        return cls(expression, columns, option)

    @property
    def uses(self) -> dict[str, Use]:
        """The columns that it reads."""
        worded = {name for name, _ in self.expression.words()}
        return {column: "label" if n in worded else "text" for n, column in self.columns.items()}

    def truth(self, chunk: Chunk) -> Floats:
        """1, 0, or NaN where an empty cell leaves it open."""
        with placed(self.option):
            values = self.expression.evaluate({n: chunk.cells(c) for n, c in self.columns.items()})
        for name, word in self.expression.words():
            seen = word == "" or bool((chunk.cells(self.columns[name]).equals(word) == 1).any())
            compares = f"{self.option} compares {quoted(name)} with {quoted(word)}"
            chunk.ledger.saw_word(compares, seen)
        return np.where(np.isnan(values), np.nan, values != 0)


def as_name(column: str) -> str:
    """A column's name as an expression needs it."""
    is_keyword = column.lower() in ("in", "is", "not", "or")
    return column if column.replace(".", "_").isidentifier() and not is_keyword else f"`{column}`"


def comparison(column: str, words: Sequence[str], equal: bool) -> str:
    """The expression that `column` is one of `words`, or none of them."""
    cells = [w.lower() if w.isdigit() or w.lower() in ("true", "false") else repr(w) for w in words]
    if len(cells) == 1:
        return f"{as_name(column)} {'==' if equal else '!='} {cells[0]}"
    return f"{as_name(column)} {'in' if equal else 'not in'} ({', '.join(cells)})"
