"""A survey of a table's columns, and which of them could be the state."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.errors import InputError, printable, quoted
from lambdamu.core.labels import is_empty, readings_of, tidy, tokens, word_means_failed
from lambdamu.ingest.columns.candidates import columns_named, moment_columns
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.columns.clock_choice import time_columns
from lambdamu.ingest.columns.criteria import as_name, comparison
from lambdamu.ingest.columns.states import flag_value
from lambdamu.ingest.formats.cells import Cells
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.readings.proposals import usual_layout
from lambdamu.ingest.vocabulary import RUN_NAMES, names_a_state, names_a_unit, names_something_else

MOST_STATE_VALUES, _FEWEST_RUN_NAMES = 8, 4
_WEAK_WORDS = ("running", "normal", "good", "bad")


@dataclass(frozen=True)
class ColumnSurvey:
    """One column over the rows surveyed. `failed_when` is set if it could be the state."""

    name: str
    values: int
    empty: int
    changes: int
    examples: tuple[str, ...]
    failed_when: str | None
    has_state_word: bool


def survey_columns(table: Table) -> tuple[list[ColumnSurvey], int]:
    """Each column's values in the examined rows, and how many rows those are."""
    rows, clocks = table.examined(table.own_columns), time_columns(table)
    taken = {*clocks, *columns_named(table, RUN_NAMES), *moment_columns(table, table.own_columns)}
    taken.update(table.labelling_columns)
    return [_survey(rows.cells(name), name not in taken) for name in table.columns], rows.size


def plain_criterion(columns: Sequence[ColumnSurvey]) -> str | None:
    """That of the only column with a word for a state, if this word leaves one other."""
    worded = [column for column in state_candidates(columns) if column.has_state_word]
    if len(worded) != 1 or worded[0].values != 2:
        return None
    # What is not running may be idle, and what is not normal merely high.
    is_weak = any(word.lower() in _WEAK_WORDS for word in worded[0].examples)
    return None if is_weak else worded[0].failed_when


def state_candidates(columns: Sequence[ColumnSurvey]) -> list[ColumnSurvey]:
    """The columns that could be the state, likeliest first."""
    candidates = (column for column in columns if column.failed_when)
    return sorted(candidates, key=lambda column: (not column.has_state_word, -column.changes))


def needs_criterion(table: Table, options: ReadingOptions) -> bool:
    """Whether the table cannot be read until the user says which rows are failures."""
    if options.failed_when or table.stored:
        return False
    layout = usual_layout(table, options)
    if layout == "intervals":
        return False
    if layout == "samples":
        # With any interval, a missing clock does not hide the question about the state.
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
    """How a table is read, as far as its format and its clock go."""
    column = table.find(options.time) if options.time else next(iter(time_columns(table)), None)
    try:
        clock = f"time in {find_clock(table, column, options).describe()}" if column else "no clock"
    except InputError:
        clock = f"time in {quoted(column)}"
    return f"{table.description}; {clock}"


def _survey(cells: Cells, may_be_state: bool) -> ColumnSurvey:
    codes, values = cells.distinct
    counts = Counter[str]()
    rows_of_values = np.bincount(codes, minlength=len(values)).tolist()
    for value, count in zip(values, rows_of_values, strict=True):
        counts["" if is_empty(value) else tidy(str(value))] += count
    empty = counts.pop("", 0)
    common = [word for word, _ in (+counts).most_common()]
    failed_when = _criterion(cells.name, common, counts.total()) if may_be_state else None
    has_word = not names_something_else(cells.name) and any(
        word_means_failed(w) is not None for w in common[:20]
    )
    examples = tuple(printable(word)[:40] for word in common[:4])
    changes = int(np.count_nonzero(codes[1:] != codes[:-1]))
    if may_be_state and not has_word and not names_a_state(cells.name):
        # Values that never come back name runs, and a detector that finds nothing measures nothing.
        if len(common) >= _FEWEST_RUN_NAMES and changes < len(common):
            failed_when = None
        elif empty and len(common) > MOST_STATE_VALUES and all(map(readings_of, common[:20])):
            failed_when = f"empty({as_name(cells.name)})"
    return ColumnSurvey(cells.name, len(common), empty, changes, examples, failed_when, has_word)


def _criterion(name: str, common: list[str], rows: int) -> str | None:
    """One to check, unless the column numbers the rows, counts something or names a unit."""
    if not 2 <= len(common) <= MOST_STATE_VALUES or names_a_unit(name):
        return None
    for means_failed in (True, False):
        if known := [word for word in common if word_means_failed(word) is means_failed]:
            return comparison(name, known, equal=means_failed)
    are_numbers = all(map(readings_of, common)) and None in map(flag_value, common)
    are_amounts = are_numbers and not names_a_state(name) and "code" not in tokens(name)
    if len(common) > rows / 2 or "://" in common[0] or are_amounts:
        return None
    # Short of a word like "pass", the commonest value is the best guess at "operational".
    return comparison(name, common[:1], equal=False)
