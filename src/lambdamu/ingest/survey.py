"""A survey of a table's columns, and which of them could be the state."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.errors import InputError, printable, quoted
from lambdamu.ingest.choose_reading import choose_reading, find_layout
from lambdamu.ingest.columns.clock import find_clock, time_columns
from lambdamu.ingest.columns.criteria import as_name
from lambdamu.ingest.columns.states import flag_value
from lambdamu.ingest.formats.cells import Cells, is_empty, tidy
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.vocabulary import word_means_failed

SURVEYED_ROWS = 200_000
MOST_STATE_VALUES = 8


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
    """Each column's values in the first rows, and how many rows those are."""
    chunks, rows = list[Chunk](), 0
    for load in table.loads(dict.fromkeys(table.own_columns, "text")):
        try:
            chunk = load()
        except InputError:
            chunks = chunks or [table.head]
            break
        chunks.append(chunk.take(np.arange(min(chunk.size, SURVEYED_ROWS - rows)), chunk.arrays))
        rows += chunks[-1].size
        if rows >= SURVEYED_ROWS:
            break
    surveys = [_survey(name, [chunk.cells(name) for chunk in chunks]) for name in table.columns]
    return surveys, sum(chunk.size for chunk in chunks)


def state_candidates(columns: Sequence[ColumnSurvey]) -> list[ColumnSurvey]:
    """The columns that could be the state, likeliest first."""
    candidates = (column for column in columns if column.failed_when)
    return sorted(candidates, key=lambda column: (not column.has_state_word, -column.changes))


def needs_criterion(table: Table, options: ReadingOptions) -> bool:
    """Whether the table cannot be read until the user says which rows are failures."""
    if options.failed_when or table.stored:
        return False
    layout = find_layout(table, options)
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


def _survey(name: str, parts: list[Cells]) -> ColumnSurvey:
    counts, changes, last = Counter[str](), 0, None
    for cells in parts:
        codes, values = cells.distinct
        words = np.array(["" if is_empty(v) else tidy(str(v)) for v in values], object)
        for word, count in zip(
            words, np.bincount(codes, minlength=len(words)).tolist(), strict=True
        ):
            counts[word] += count
        if len(codes):
            changes += int(np.count_nonzero(codes[1:] != codes[:-1])) + (
                last not in (None, words[codes[0]])
            )
            last = words[codes[-1]]
    empty = counts.pop("", 0)
    common = [word for word, _ in (+counts).most_common()]
    failed_when, working = None, [w for w in common[:20] if word_means_failed(w) is False]
    if 2 <= len(common) <= MOST_STATE_VALUES:
        # Short of a word like "pass", the commonest value is the best guess at "operational".
        word = (working or common)[0]
        bare = flag_value(word) is not None or word.isdigit()
        failed_when = f"{as_name(name)} != " + (word.lower() if bare else repr(word))
    examples = tuple(printable(word)[:40] for word in common[:4])
    return ColumnSurvey(name, len(common), empty, changes, examples, failed_when, bool(working))
