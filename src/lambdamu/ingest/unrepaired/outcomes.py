"""Which column of a table of lives says whether a unit failed, and which others may matter."""

from collections.abc import Sequence

from lambdamu.core.errors import listed, quoted
from lambdamu.core.labels import word_means_failed
from lambdamu.ingest.columns.candidates import first_words
from lambdamu.ingest.columns.criteria import Criterion, as_name, comparison
from lambdamu.ingest.columns.states import StateRule, find_state_rule, flag_value
from lambdamu.ingest.formats.table import Chunk
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.vocabulary import (
    RUN_NAMES,
    censoring_in,
    life_flag_means_failed,
    life_word_means_failed,
    names_a_cause,
    names_a_group,
    names_a_state,
    names_a_unit,
    names_an_entry_age,
    names_surroundings,
    plain_name,
)

# A column of so few different values may say which units failed.
_MOST_VALUES_OF_A_STATE = 3


def find_outcome(
    rows: Chunk, options: ReadingOptions, others: Sequence[str], age: str
) -> StateRule | None:
    """None if the table lists failures alone, as none of the `others` could deny it."""
    table = rows.table
    if options.failed_when:
        return find_state_rule(table, options, events=False)
    named = [table.column(options.state, "--state")] if options.state else others
    found = {c: text for c in named if (text := _failed_when(rows, c, bool(options.state)))}
    # A status that cannot be read is still likelier to be meant than some other column's "ok".
    usual = [column for column in named if names_a_state(column)]
    usual = [column for column in usual if column in found] or list(dict.fromkeys([*usual, *found]))
    if len(usual) == 1 and usual[0] in found:
        return StateRule(criterion=Criterion.of(found[usual[0]], table, "the state"))
    if not (doubtful := usual or (named if options.state else _doubtful(rows, others))):
        return None
    values = listed(map(quoted, first_words(rows, doubtful[0])), 5)
    raise NeedsCriterion(
        f"no one column plainly says which units failed; {listed(doubtful)} may.",
        f'Write --failed-when "{as_name(doubtful[0])} == ..." with the value that means a failure, '
        f"a word in 'quotes'. It has {values or 'none'}. If all units failed, write --failed-when "
        f'"not empty({as_name(age)})".',
        table.header_place,
    )


def refuse_unread(rows: Chunk, options: ReadingOptions, unread: Sequence[str]) -> None:
    """Refuse columns that seem to count survivors, or to hold entry ages."""
    for column in unread:
        if life_flag_means_failed(column) is False and _has_counts(rows, column, above=2):
            raise rows.table.header_error(
                f"column {quoted(column)} seems to count survivors, which would be left out.",
                "Give the failed units and the survivors of each age a row each, with a state and "
                "their number for --count. If it means something else, rename it.",
            )
        if names_an_entry_age(column) and not options.entry:
            raise rows.table.header_error(
                f"column {quoted(column)} may hold the ages at which observation began. Units that "
                "failed before then would be missing, and the lives too long.",
                f"Give --entry {quoted(column)}, or --entry none if all were watched from new.",
            )


def unread_notes(rows: Chunk, unread: Sequence[str]) -> dict[str, str]:
    """Caveats on columns by which a row may be more or less than one unit."""
    notes = {}
    for column in unread:
        if names_a_group(column) and _has_counts(rows, column, above=1):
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


def _has_counts(rows: Chunk, column: str, above: int) -> bool:
    words = first_words(rows, column)
    return all(map(str.isdecimal, words)) and any(int(word) > above for word in words)


def _failed_when(rows: Chunk, column: str, is_state: bool) -> str | None:
    """The criterion, if every value of `column` says that a unit failed or that it survived."""
    words, polarity = first_words(rows, column), life_flag_means_failed(column)
    if words and polarity is not None and None not in map(flag_value, words):
        return f"{as_name(column)} == {int(polarity)}"
    is_failed = {word: life_word_means_failed(word) for word in words}
    is_failed |= {w: kind != "right" for w, kind in censoring_in(column, words, is_state).items()}
    # Letters alone are the usual F and S only beside each other, or under such a header.
    is_plain = any(len(word) > 1 for word in words) or names_a_state(column) or len(words) > 1
    if not words or None in is_failed.values() or not is_plain or names_surroundings(column):
        return None
    failed = [word for word in words if is_failed[word]]
    return comparison(column, failed or words, equal=bool(failed))


def _doubtful(rows: Chunk, others: Sequence[str]) -> list[str]:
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
