"""Which state each row reports."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.expressions import Expression, parse
from lambdamu.ingest.cells import is_empty, label_of, tidy
from lambdamu.ingest.tables import Chunk, Table
from lambdamu.ingest.tables.base import Use
from lambdamu.ingest.vocabulary import (
    FALSE_WORDS,
    TRUE_WORDS,
    event_opens,
    flag_means_failed,
    word_means_failed,
)

States = NDArray[np.int8]
EXCLUDED, EMPTY, OPERATIONAL, FAILED = -2, -1, 0, 1
TWO_STATES = ("operational", "failed")


@dataclass(frozen=True)
class Criterion:
    """An expression bound to a table's columns."""

    expression: Expression
    columns: dict[str, str]
    option: str

    @classmethod
    def of(cls, text: str, table: Table, option: str) -> "Criterion":
        """Parse `text` and find the columns that it names."""
        try:
            expression = parse(text)
        except InputError as error:
            raise error.at(option) from None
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
        try:
            values = self.expression.evaluate({n: chunk.cells(c) for n, c in self.columns.items()})
        except InputError as error:
            raise error.at(self.option) from None
        for name, word in self.expression.words():
            seen = word == "" or bool((chunk.cells(self.columns[name]).equals(word) == 1).any())
            chunk.ledger.saw_word(
                f"{self.option} compares {quoted(name)} with {quoted(word)}", seen
            )
        return np.where(np.isnan(values), np.nan, values != 0)


@dataclass(frozen=True)
class StateRule:
    """Either a column of state words or flags, or a criterion for failure."""

    column: str | None = None
    criterion: Criterion | None = None
    names: tuple[str, ...] = ()
    events: bool = False

    @property
    def uses(self) -> dict[str, Use]:
        """The columns that it reads."""
        return self.criterion.uses if self.criterion else {str(self.column): "label"}

    def describe(self, head: Chunk) -> str:
        """For the line that says how a log was read."""
        if self.criterion:
            return f"failed when {self.criterion.expression.text}"
        values = head.cells(str(self.column)).distinct[1]
        flags = not self.names and any(flag_value(value) is not None for value in values)
        meaning = "failed" if flag_means_failed(str(self.column)) else "operational"
        return f"state in {quoted(self.column)}" + (f" (true or 1 is {meaning})" if flags else "")

    def judge(self, chunk: Chunk) -> States:
        """Each row's state, or EMPTY."""
        if self.criterion:
            return np.nan_to_num(self.criterion.truth(chunk), nan=EMPTY).astype(np.int8)
        cells = chunk.cells(str(self.column))
        states = cells.converted(self._reader(cells.decimal))
        codes = cells.distinct[0]
        if states == list(range(len(states))):
            return codes.astype(np.int8)
        return np.array(states, np.int8).take(codes)

    def _reader(self, decimal: str) -> Callable[[Any], int]:
        named = {str(label_of(name)).casefold(): i for i, name in enumerate(self.names)}
        column = str(self.column)

        def named_state(value: Any) -> int:
            state = named.get(str(label_of(value, decimal)).casefold())
            if is_empty(value) and (state is None or value is None):
                return EMPTY
            if state is None:
                raise InputError(
                    f"{quoted(value)} in column {quoted(column)} is none of the states.",
                    f"Add it to --states, which has: {listed(self.names)}.",
                )
            return state

        return named_state if named else lambda value: two_state(value, column, self.events)


def two_state(value: Any, column: str, events: bool = False) -> int:
    """The state that a cell of `column` leaves no doubt about."""
    if is_empty(value):
        return EMPTY
    text, name = tidy(str(value)), as_name(column)
    flag, polarity = flag_value(value), flag_means_failed(column)
    if flag is not None and polarity is not None:
        return int(flag == polarity)
    if flag is not None:
        yes, no = ("1", "0") if text[0].isdigit() else ("true", "false")
        raise InputError(
            f"the name of column {quoted(column)} does not say whether {yes} is the failure.",
            f'Add --failed-when "{name} == {yes}" or --failed-when "{name} == {no}".',
        )
    failed = event_opens(text) if events else None
    failed = word_means_failed(text) if failed is None else failed
    if failed is None:
        raise InputError(
            f"{quoted(text)} in column {quoted(column)} is neither operational nor failed.",
            f'Say which rows are failures, as in --failed-when "{name} == '
            f"'{quoted(text)[1:-1]}'\", "
            "or name more than two states with --states.",
        )
    return int(failed)


def flag_value(value: Any) -> bool | None:
    """True or false, however it is spelt; None for anything else."""
    text = tidy(str(value)).lower()
    if text in TRUE_WORDS or text in FALSE_WORDS:
        return text in TRUE_WORDS
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    return bool(number) if number in (0, 1) else None


def as_name(column: str) -> str:
    """A column's name as an expression needs it."""
    plain = column.replace(".", "_").isidentifier() and column.lower() not in (
        "in",
        "is",
        "not",
        "or",
    )
    return column if plain else f"`{column}`"
