"""Which column of a table of lives says whether a unit failed, and which others may matter."""

from collections.abc import Sequence

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.ingest.columns.candidates import first_words
from lambdamu.ingest.columns.criteria import Criterion, as_name, comparison
from lambdamu.ingest.columns.states import StateRule, find_state_rule, flag_value
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.vocabulary import (
    RUN_NAMES,
    life_flag_means_failed,
    life_word_means_failed,
    names_a_cause,
    names_a_group,
    names_a_state,
    names_a_unit,
    names_surroundings,
    plain_name,
    word_means_failed,
)

# A column of so few different values may say which units failed.
_MOST_VALUES_OF_A_STATE = 3


def find_outcome(table: Table, options: ReadingOptions, taken: Sequence[str]) -> StateRule | None:
    """None if the table lists failures alone, as no column that is not `taken` could deny it."""
    others = [column for column in table.own_columns if column not in taken]
    _refuse_counts_of_survivors(table, others)
    if options.failed_when:
        return find_state_rule(table, options, events=False)
    named = [table.column(options.state, "--state")] if options.state else others
    found = {c: rule for c in named if (rule := _rule_in(table, c))}
    # A status that cannot be read is still likelier to be meant than some other column's "ok".
    usual = [column for column in named if names_a_state(column)]
    usual = [column for column in usual if column in found] or list(dict.fromkeys([*usual, *found]))
    if len(usual) == 1 and usual[0] in found:
        return found[usual[0]]
    doubtful = usual or (named if options.state else _doubtful(table, others))
    if not doubtful:
        return None
    values = listed(map(quoted, first_words(table.examined(doubtful), doubtful[0])), 5)
    raise NeedsCriterion(
        f"no one column plainly says which units failed; {listed(doubtful)} may.",
        f'Write --failed-when "{as_name(doubtful[0])} == ..." with the value that means a failure, '
        f"a word in 'quotes'. It has {values or 'none'}. If all units failed, write --failed-when "
        f'"not empty({as_name(taken[0])})".',
        table.header_place,
    )


def unread_notes(table: Table, options: ReadingOptions, taken: Sequence[str]) -> dict[str, str]:
    """Caveats on other columns, by which a row may be more or less than one unit."""
    others = [column for column in table.own_columns if column not in taken]
    rows, notes = table.examined(others), {}
    for column in () if options.count else others:
        words = first_words(rows, column)
        if names_a_group(column) and all(map(str.isdigit, words)) and set(words) - {"0", "1"}:
            notes["groups_unused"] = (
                f"Each row is taken as one unit, and column {quoted(column)} is not used. If it "
                f"has the number of units, give --count {quoted(column)}."
            )
        is_a_name = names_a_unit(column) or plain_name(column) in ("id", "sn", *RUN_NAMES)
        if is_a_name and 1 < len(rows.cells(column).distinct[1]) < rows.size:
            notes["units_repeat"] = (
                f"Each row is taken as a life of its own, and values of {quoted(column)} come "
                "again. If the rows are inspections of one unit, give each unit one row, or read "
                "the table as a log with --run and --new-at-start."
            )
    return notes


def _rule_in(table: Table, column: str) -> StateRule | None:
    """If every value of `column` says that a unit failed or that it survived."""
    if not _failed_words(column, first_words(table.head, column)):
        return None
    words = first_words(table.whole([column]), column)
    if (meanings := _failed_words(column, words)) is None:
        return None
    if any(flag_value(word) is not None for word in words):
        text = f"{as_name(column)} == {int(bool(life_flag_means_failed(column)))}"
    elif failed := [word for word in words if meanings[word]]:
        text = comparison(column, failed, equal=True)
    else:
        text = comparison(column, words, equal=False)
    return StateRule(criterion=Criterion.of(text, table, "the state"))


def _failed_words(column: str, words: Sequence[str]) -> dict[str, bool] | None:
    flags, polarity = [flag_value(word) for word in words], life_flag_means_failed(column)
    if None not in flags and polarity is not None:
        return {word: flag == polarity for word, flag in zip(words, flags, strict=True)}
    meanings = {word: life_word_means_failed(word) for word in words}
    # Letters alone are the usual F and S only beside each other, or under such a header.
    is_plain = any(len(word) > 1 for word in words) or names_a_state(column) or len(words) > 1
    if None in meanings.values() or not is_plain or names_surroundings(column):
        return None
    return {word: bool(meaning) for word, meaning in meanings.items()}


def _doubtful(table: Table, others: Sequence[str]) -> list[str]:
    rows = table.examined(others)
    return [
        column
        for column in others
        if len(first_words(rows, column)) <= min(_MOST_VALUES_OF_A_STATE, rows.size - 1)
        or rows.cells(column).empty().any()
        or names_a_state(column)
        or names_a_cause(column)
        or life_flag_means_failed(column) is not None
        or any(word_means_failed(word) is not None for word in first_words(rows, column))
    ]


def _refuse_counts_of_survivors(table: Table, others: Sequence[str]) -> None:
    for column in (column for column in others if life_flag_means_failed(column) is False):
        words = first_words(table.head, column)
        if all(map(str.isdigit, words)) and set(words) - {"0", "1", "2"}:
            raise InputError(
                f"column {quoted(column)} seems to count survivors, which would be left out.",
                "Give the failed units and the survivors of each age a row each, with a state and "
                "their number for --count. If it means something else, rename it.",
                table.header_place,
            )
