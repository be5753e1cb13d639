"""Which state each row reports: by a column of words or flags, or by a criterion on its cells.

A state is a small integer. 0 is operational and 1 is failed, unless --states names more. A row
without a state has a negative number that says why. With --channel, a row has the joint state that
`ingest/channels.py` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, choose_from, listed, placed, quoted
from lambdamu.core.expressions import Expression, joined, parse
from lambdamu.core.labels import is_empty, label_of, tidy, word_means_failed
from lambdamu.ingest.channels import Channels, joint_state_of, without_any_verdict
from lambdamu.ingest.columns.candidates import (
    columns_named,
    first_cells,
    first_words,
)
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

States = NDArray[np.signedinteger[Any]]
# A row that --where leaves out, and one that does not say its state.
EXCLUDED, EMPTY = -2, -1


@dataclass(frozen=True)
class Criterion:
    """The expression of an `option`, such as --failed-when or --where, bound to a table.

    `columns` has the table's column for each name in the expression.
    """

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
            # A store keeps a log's columns `state` and `time` under other names. In an expression
            # they mean what they meant in the log.
            original = table.find(f"source_{name}") if table.stored is not None else None
            columns[name] = original or table.column(name, wanted_by)
        return cls(expression, columns, option)

    @property
    def uses(self) -> dict[str, Use]:
        """The columns that the criterion reads. One that is compared with words holds labels."""
        worded = {name for name, _ in self.expression.words()}
        return {column: "label" if n in worded else "text" for n, column in self.columns.items()}

    def truth(self, chunk: Chunk) -> Floats:
        """Each row's truth value: 1, 0, or NaN where an empty cell leaves it open."""
        values = self.values(chunk)
        return np.where(np.isnan(values), np.nan, values != 0)

    def values(self, chunk: Chunk) -> Floats:
        """The expression's value in each row, which is true unless it is 0 or NaN."""
        with placed(self.option):
            values = self.expression.evaluate({n: chunk.cells(c) for n, c in self.columns.items()})
        for name, word in self.expression.words():
            is_seen = word == "" or bool((chunk.cells(self.columns[name]).equals(word) == 1).any())
            compares = f"{self.option} compares {quoted(name)} with {quoted(word)}"
            chunk.ledger.saw_word(compares, is_seen)
        return values


@dataclass(frozen=True)
class StateRule:
    """How to tell each row's state: either from a `column`, or by a `criterion` for failure.

    `names` are the states of --states, which the column then holds. With `events`, the column may
    also hold words that begin or end an outage.
    """

    column: str | None = None
    criterion: Criterion | None = None
    names: tuple[str, ...] = ()
    events: bool = False

    @property
    def uses(self) -> dict[str, Use]:
        """The columns that the rule reads, and how each is decoded."""
        return self.criterion.uses if self.criterion else {str(self.column): "label"}

    def describe(self, head: Chunk) -> str:
        """The rule in words, for the line that says how a log was read."""
        if self.criterion:
            return f"failed when {self.criterion.expression.text}"
        values = head.cells(str(self.column)).distinct[1]
        if self.names or all(flag_value(value) is None for value in values):
            return f"state in {quoted(self.column)}"
        meaning = "failed" if flag_means_failed(str(self.column)) else "operational"
        return f"state in {quoted(self.column)} (true or 1 is {meaning})"

    def judge(self, chunk: Chunk) -> States:
        """Each row's state, or EMPTY."""
        if self.criterion:
            return np.nan_to_num(self.criterion.truth(chunk), nan=EMPTY).astype(np.int8)
        column = str(self.column)
        cells = chunk.cells(column)
        if self.names:
            numbers = {str(label_of(name)).casefold(): i for i, name in enumerate(self.names)}
            state_of_code = cells.converted(partial(self._named_state, numbers, cells.decimal))
        else:
            state_of_code = cells.converted(lambda cell: _plain_state(cell, column, self.events))
        codes = cells.distinct[0]
        if state_of_code == list(range(len(state_of_code))):  # the codes are the states already
            return codes.astype(np.int8)
        return np.array(state_of_code, np.int8).take(codes)

    def _named_state(self, numbers: dict[str, int], decimal: str, cell: Any) -> int:
        """The state in `cell`, given the `numbers` of the states by their names."""
        state = numbers.get(str(label_of(cell, decimal)).casefold())
        # A word for nothing, such as "none", may be the name of a state.
        if is_empty(cell) and (state is None or cell is None):
            return EMPTY
        if state is None:
            cause = f"{quoted(cell)} in column {quoted(self.column)} is none of the states."
            remedy = f"Add it to --states, which has: {listed(self.names)}."
            raise InputError(cause, remedy)
        return state


@dataclass(frozen=True, kw_only=True)
class ChannelRule(StateRule):
    """The rule of --channel, which gives joint states. `criterion` is that any channel fails."""

    channels: Channels
    of_channels: tuple[Criterion, ...]

    @classmethod
    def of(cls, channels: Channels, table: Table) -> "ChannelRule":
        """Find the columns that the criteria of `channels` name."""
        criteria = tuple(
            Criterion.of(text, table, f"--channel {name}")
            for name, text in channels.criteria.items()
        )
        columns = {name: column for c in criteria for name, column in c.columns.items()}
        any_fails = Criterion(joined("or", [c.expression for c in criteria]), columns, "--channel")
        return cls(criterion=any_fails, channels=channels, of_channels=criteria)

    def describe(self, head: Chunk) -> str:
        criteria = [f"{text} ({name})" for name, text in self.channels.criteria.items()]
        down_when = self.channels.system_criterion
        return f"failed when {', '.join(criteria)}; the system is down when {down_when}"

    def judge(self, chunk: Chunk) -> States:
        state = joint_state_of(criterion.values(chunk) for criterion in self.of_channels)
        return np.where(state == without_any_verdict(len(self.of_channels)), EMPTY, state)


def state_by_verdict(verdict: Floats, joint_state: States) -> States:
    """The states of one series from its `verdict`. An unobserved row keeps its reason."""
    state = np.where(joint_state < 0, joint_state, np.nan_to_num(verdict, nan=EMPTY))
    return state.astype(np.int8)


def find_state_rule(table: Table, options: ReadingOptions, events: bool) -> StateRule | None:
    """The rule that the options give, or else the one column that plainly holds the state.

    Returns None if no column does, and refuses the table if several do. With `events`, the rows are
    the starts and ends of outages.
    """
    if channels := options.channels:
        return ChannelRule.of(channels, table)
    if options.failed_when:
        return StateRule(criterion=Criterion.of(options.failed_when, table, "--failed-when"))
    if options.state:
        return StateRule(table.column(options.state, "--state"), None, options.states, events)
    columns = _state_columns(table, events)
    if len(columns) > 1:
        cause = f"several columns could be the state: {listed(columns)}."
        remedy = "Name one with --state, or combine them with --failed-when."
        raise NeedsCriterion(cause, remedy, table.header_place)
    return StateRule(columns[0], None, options.states, events) if columns else None


def _state_columns(table: Table, events: bool) -> list[str]:
    """The columns that could hold the state.

    These are the columns called "state"; or else all whose values are plain states; or else the one
    with the most usual header.
    """
    usual = columns_named(table, EVENT_NAMES if events else STATE_NAMES)
    usual = [column for column in usual if column not in table.labelling_columns]
    columns = [c for c in usual if plain_name(c) == "state" and not events]
    # A header that comes twice is called state and state_2.
    columns += [f"{c}_2" for c in columns if f"{c}_2" in table.columns]
    if columns and len(first_words(table.head, columns[0])) == 1:
        # A container's state remains "running", while the status of its service comes and goes.
        others = [c for c in usual if c not in columns and has_plain_states(table, c, events)]
        rows = table.examined([*columns, *others]) if others else table.head
        if len(first_words(rows, columns[0])) == 1:
            columns += [column for column in others if len(first_words(rows, column)) > 1]
    per_row = (c for c in table.file_columns if c not in table.labelling_columns)
    plain = (c for c in per_row if not names_surroundings(c) and has_plain_states(table, c, events))
    return columns or list(plain) or usual[:1]


def has_plain_states(table: Table, column: str, events: bool) -> bool:
    """Whether the first values of `column` can be read as states without any option."""
    if not (cells := first_cells(table, column)):
        return flag_means_failed(column) is not None
    try:
        # The first cell rules out most columns, and is far quicker to get than the distinct words.
        _plain_state(cells[0], column, events)
        words = first_words(table.head, column)
        return all(_plain_state(word, column, events) >= 0 for word in words)
    except InputError:
        return False


def has_event_words(table: Table, column: str) -> bool:
    """Whether each of the first words in `column` begins or ends an outage."""
    words = first_words(table.head, column)
    return bool(words) and all(event_opens(word) is not None for word in words)


def _plain_state(cell: Any, column: str, events: bool) -> int:
    """0, 1 or EMPTY for a cell of `column`. A cell that leaves any doubt is refused."""
    if is_empty(cell):
        return EMPTY
    text, name = tidy(str(cell)), as_name(column)
    flag, true_is_failed = flag_value(cell), flag_means_failed(column)
    if flag is not None and true_is_failed is not None:
        return int(flag == true_is_failed)
    if flag is not None:
        yes, no = ("1", "0") if text[0].isdigit() else ("true", "false")
        cause = f"the name of column {quoted(column)} does not say whether {yes} is the failure."
        remedy = f'Add --failed-when "{name} == {yes}" or --failed-when "{name} == {no}".'
        raise NeedsCriterion(cause, remedy)
    is_failed = event_opens(text) if events else None
    if is_failed is None:
        is_failed = word_means_failed(text)
    if is_failed is None:
        criterion = f"{name} == '{quoted(text)[1:-1]}'"
        raise NeedsCriterion(
            f"{quoted(text)} in column {quoted(column)} is neither operational nor failed.",
            f'Say which rows are failures, as in --failed-when "{criterion}", or name more than '
            "two states with --states.",
        )
    return int(is_failed)


def flag_value(cell: Any) -> bool | None:
    """True or False if `cell` is a flag, however it is spelt; None for anything else."""
    text = tidy(str(cell)).lower()
    if text in TRUE_WORDS or text in FALSE_WORDS:
        return text in TRUE_WORDS
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return bool(number) if number in (0, 1) else None


def state_number(name: str, names: Sequence[str], option: str) -> int:
    """The position among `names` of the state that `option` names, in any letter case."""
    folded = [known.casefold() for known in names]
    if name.casefold() not in folded:
        remedy = choose_from(name, names, "states")
        raise InputError(f"{quoted(name)} is not a state.", remedy, option)
    return folded.index(name.casefold())


def as_name(column: str) -> str:
    """The name of `column` as it is written in a criterion: in backticks, where that is needed."""
    is_keyword = column.lower() in ("and", "else", "if", "in", "is", "not", "or")
    return column if column.replace(".", "_").isidentifier() and not is_keyword else f"`{column}`"


def comparison(column: str, words: Sequence[str], equal: bool) -> str:
    """The criterion that `column` is one of `words` (if `equal`) or none of them, as text."""
    cells = list(map(_as_literal, words))
    if "`" in as_name(column) and not set("".join(words)) & set("'\"\\"):
        # A shell needs single quotes around backticks, so the words are easier to read without.
        cells = [cell.replace("'", '"') for cell in cells]
    if len(cells) == 1:
        return f"{as_name(column)} {'==' if equal else '!='} {cells[0]}"
    return f"{as_name(column)} {'in' if equal else 'not in'} ({', '.join(cells)})"


def _as_literal(word: str) -> str:
    """A cell as it is written in a criterion, where a number may not begin with a zero."""
    if word.isdecimal():
        return word.lstrip("0") or "0"
    return word.lower() if word.lower() in ("true", "false") else repr(word)
