"""Which state each row reports."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.labels import (
    is_empty,
    label_of,
    tidy,
    word_means_failed,
)
from lambdamu.ingest.columns.candidates import (
    columns_named,
    each_first_word,
    first_cells,
    first_words,
)
from lambdamu.ingest.columns.criteria import Criterion, as_name
from lambdamu.ingest.formats.table import Chunk, Table, Use
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.vocabulary import (
    EVENT_NAMES,
    FALSE_WORDS,
    STATE_NAMES,
    TRUE_WORDS,
    event_opens,
    flag_means_failed,
    names_surroundings,
    plain_name,
)

States = NDArray[np.int8]
EXCLUDED, EMPTY = -2, -1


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
        raise NeedsCriterion(
            f"the name of column {quoted(column)} does not say whether {yes} is the failure.",
            f'Add --failed-when "{name} == {yes}" or --failed-when "{name} == {no}".',
        )
    failed = event_opens(text) if events else None
    failed = word_means_failed(text) if failed is None else failed
    if failed is None:
        criterion = f"{name} == '{quoted(text)[1:-1]}'"
        raise NeedsCriterion(
            f"{quoted(text)} in column {quoted(column)} is neither operational nor failed.",
            f'Say which rows are failures, as in --failed-when "{criterion}", or name more than '
            "two states with --states.",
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


def find_state_rule(table: Table, options: ReadingOptions, events: bool) -> StateRule | None:
    """The rule that the options give, or else the column that plainly holds the state."""
    if options.failed_when:
        return StateRule(criterion=Criterion.of(options.failed_when, table, "--failed-when"))
    if options.state:
        return StateRule(table.column(options.state, "--state"), None, options.states, events)
    usual = columns_named(table, EVENT_NAMES if events else STATE_NAMES)
    usual = [column for column in usual if column not in table.labelling_columns]
    found = [c for c in usual if plain_name(c) == "state" and not events]
    found += [f"{c}_2" for c in found if f"{c}_2" in table.columns]
    if found and len(first_words(table.head, found[0])) == 1:
        # A container's state stays "running", while the status of its service comes and goes.
        others = [c for c in usual if c not in found and plainly_states(table, c, events)]
        rows = table.examined([*found, *others]) if others else table.head
        if len(first_words(rows, found[0])) == 1:
            found += [column for column in others if len(first_words(rows, column)) > 1]
    own = (c for c in table.own_columns if c not in table.labelling_columns)
    own = (c for c in own if not names_surroundings(c))
    found = found or [c for c in own if plainly_states(table, c, events)] or usual[:1]
    if len(found) > 1:
        raise NeedsCriterion(
            f"several columns could be the state: {listed(found)}.",
            "Name one with --state, or combine them with --failed-when.",
            table.header_place,
        )
    return StateRule(found[0], None, options.states, events) if found else None


def plainly_states(table: Table, column: str, events: bool) -> bool:
    """Whether the first values of `column` can be read as states with no option."""
    if not first_cells(table, column):
        return flag_means_failed(column) is not None
    try:
        words = each_first_word(table.head, column)
        return all(two_state(word, column, events) >= 0 for word in words)
    except InputError:
        return False


def opens_and_closes(table: Table, column: str) -> bool:
    """Whether every word in `column` begins or ends an outage."""
    words = first_words(table.head, column)
    return bool(words) and all(event_opens(word) is not None for word in words)


def state_number(name: str, names: Sequence[str], option: str) -> int:
    """The position among `names` of the state that `option` names, in any letter case."""
    folded = [known.casefold() for known in names]
    if name.casefold() not in folded:
        remedy = choose_from(name, names, "states")
        raise InputError(f"{quoted(name)} is not a state.", remedy, option)
    return folded.index(name.casefold())
