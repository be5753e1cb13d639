"""A survey of a table's columns for `look`, and which of them could be the state.

A *criterion* is an expression for --failed-when.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.errors import InputError, printable, quoted
from lambdamu.core.labels import is_empty, readings_of, tidy, tokens, word_means_failed
from lambdamu.ingest.columns.candidates import columns_named, moment_columns, time_columns
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.columns.states import as_name, comparison, flag_value
from lambdamu.ingest.formats.cell_values import Cells
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions, SeveralReadings
from lambdamu.ingest.readings.choose import choose_reading, usual_layout
from lambdamu.ingest.vocabulary import RUN_NAMES, names_a_state, names_a_unit, names_something_else

_MOST_STATE_VALUES = 8
_FEWEST_RUN_NAMES = 4
# What is not running may be idle, and what is not normal may merely be high.
_WEAK_WORDS = ("running", "normal", "good", "bad")


@dataclass(frozen=True)
class ColumnSurvey:
    """What one column holds in the rows that were surveyed."""

    name: str
    # The numbers of distinct values, of empty cells, and of changes from one row to the next.
    values: int
    empty: int
    changes: int
    # The most common values.
    examples: tuple[str, ...]
    # A criterion to suggest, if the column could be the state.
    failed_when: str | None
    # Whether it has a word such as "ok" or "failed".
    has_state_word: bool


def survey_columns(table: Table) -> tuple[list[ColumnSurvey], int]:
    """The survey of each column, and the number of rows that it is based on."""
    rows = table.examined(table.file_columns)
    not_the_state = {
        *time_columns(table),
        *columns_named(table, RUN_NAMES),
        *moment_columns(table, table.file_columns),
        *table.labelling_columns,
    }
    surveys = [_survey(rows.cells(name), name not in not_the_state) for name in table.columns]
    return surveys, rows.size


def state_candidates(columns: Sequence[ColumnSurvey]) -> list[ColumnSurvey]:
    """The columns that could be the state, likeliest first."""
    candidates = (column for column in columns if column.failed_when)
    return sorted(candidates, key=lambda column: (not column.has_state_word, -column.changes))


def plain_criterion(columns: Sequence[ColumnSurvey]) -> str | None:
    """The criterion that leaves no doubt, if there is one.

    That takes exactly one column with a clear word for a state, and only one other value in it.
    """
    with_word = [column for column in state_candidates(columns) if column.has_state_word]
    if len(with_word) != 1 or with_word[0].values != 2:
        return None
    is_weak = any(word.lower() in _WEAK_WORDS for word in with_word[0].examples)
    return None if is_weak else with_word[0].failed_when


def needs_criterion(table: Table, options: ReadingOptions) -> bool:
    """Whether the table cannot be read until the user says which rows are failures."""
    if options.has_criterion or table.stored:
        return False
    layout = usual_layout(table, options)
    if layout == "intervals":
        return False
    try:
        choose_reading(table, options)
    except InputError as error:
        # A table without a state may be a list of outages, and the refusal then offers that.
        if isinstance(error, SeveralReadings) and any("start" in c.added for c in error.choices):
            return False
    if layout == "samples":
        # Any interval will do. It keeps a missing clock from hiding the question about the state.
        update = {"interval": options.interval or "1s", "layout": "samples"}
        options = options.model_copy(update=update)
    try:
        if state := choose_reading(table, options).state:
            state.judge(table.head)
    except InputError as error:
        return isinstance(error, NeedsCriterion)
    return False


def never_failing(table: Table, options: ReadingOptions) -> ReadingOptions:
    """`options` with a criterion that no row meets, under which the clock and runs can be read."""
    never = f"empty({as_name(table.columns[0])}) > 1"
    return options.model_copy(update={"failed_when": never, "state": None})


def describe_clock(table: Table, options: ReadingOptions) -> str:
    """A table's format and clock in words: 'CSV; time in "t" (s)'."""
    column = table.find(options.time) if options.time else next(iter(time_columns(table)), None)
    if not column:
        return f"{table.description}; no clock"
    try:
        clock = find_clock(table, column, options).describe()
    except InputError:
        clock = quoted(column)
    return f"{table.description}; time in {clock}"


def _survey(cells: Cells, may_be_state: bool) -> ColumnSurvey:
    name = cells.name
    codes, values = cells.distinct
    rows_by_text = Counter[str]()
    for value, rows in zip(values, np.bincount(codes, minlength=len(values)).tolist(), strict=True):
        rows_by_text["" if is_empty(value) else tidy(str(value))] += rows
    empty = rows_by_text.pop("", 0)
    texts = [text for text, rows in rows_by_text.most_common() if rows]
    changes = int(np.count_nonzero(codes[1:] != codes[:-1]))
    has_state_word = not names_something_else(name) and any(
        word_means_failed(text) is not None for text in texts[:20]
    )
    failed_when = _suggest_criterion(name, texts, rows_by_text.total()) if may_be_state else None
    if may_be_state and not has_state_word and not names_a_state(name):
        if len(texts) >= _FEWEST_RUN_NAMES and changes < len(texts):
            # Values that never come back are the names of runs.
            failed_when = None
        elif empty and len(texts) > _MOST_STATE_VALUES and all(map(readings_of, texts[:20])):
            # A detector that finds nothing leaves its measurement empty.
            failed_when = f"empty({as_name(name)})"
    examples = tuple(printable(text)[:40] for text in texts[:4])
    return ColumnSurvey(name, len(texts), empty, changes, examples, failed_when, has_state_word)


def _suggest_criterion(name: str, texts: list[str], rows: int) -> str | None:
    """A criterion for the user to check, from a column's distinct `texts`, the commonest first.

    There is none if the column numbers the rows, counts something, or names a unit or an address.
    """
    if not 2 <= len(texts) <= _MOST_STATE_VALUES or names_a_unit(name):
        return None
    for means_failed in (True, False):
        if words := [text for text in texts if word_means_failed(text) is means_failed]:
            return comparison(name, words, equal=means_failed)
    are_numbers = all(map(readings_of, texts)) and None in map(flag_value, texts)
    are_amounts = are_numbers and not names_a_state(name) and "code" not in tokens(name)
    if len(texts) > rows / 2 or "://" in texts[0] or are_amounts:
        return None
    # Without a word like "pass", the commonest value is the best guess at "operational".
    return comparison(name, texts[:1], equal=False)
