"""Checks for columns that a reading leaves unread, although they would change its answer.

Each check raises SeveralReadings, with the options that settle the question. The checks look only
at the examined rows.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.labels import word_means_failed
from lambdamu.ingest.columns.candidates import (
    first_words,
    label_columns,
    length_columns,
    time_columns,
    unit_columns,
)
from lambdamu.ingest.columns.clock import find_clock
from lambdamu.ingest.columns.runs import NO_RUNS, run_codes
from lambdamu.ingest.columns.states import as_name, comparison, flag_value
from lambdamu.ingest.columns.wall_clock import first_pass_times
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts.outages import ends_of, has_operational_word
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rhythm import resolution_s, touching_share
from lambdamu.ingest.options import Choice, ReadingOptions, SeveralReadings
from lambdamu.ingest.readings import Outcome, try_reading
from lambdamu.ingest.vocabulary import (
    flag_means_failed,
    names_a_group,
    names_a_state,
    names_a_unit,
    names_surroundings,
    plain_name,
    says_censored,
    unit_in,
)

# A column explains overlapping outages if there are at least so many, and this share of them no
# longer overlap once each of its values is a unit.
_FEWEST_OVERLAPS, _PARTED_SHARE = 2, 0.8
# A column of lengths is about the same outages as the ends if it agrees in about this share.
_AGREEING_SHARE = 0.8
_MOST_STATES = 30
# Rows are one history if over this share of them begin as the last one ends.
_ALL_TOUCHING_SHARE, _FEWEST_TOUCHING_ROWS = 0.9, 10


def refuse_table_of_lives(table: Table, options: ReadingOptions) -> None:
    """Refuse to take units that failed or were suspended for the history of one system."""
    if options.layout:
        return
    for column in filter(names_a_state, table.file_columns):
        words = first_words(table.head, column)
        if (
            any(map(says_censored, words))
            and all(says_censored(word) or word_means_failed(word) for word in words)
            and (ages := [options.time] if options.time else time_columns(table))
        ):
            as_lives = {"layout": "lives", "age": ages[0]}
            if groups := list(filter(names_a_group, table.file_columns)):
                as_lives["count"] = groups[0]
            choices = [
                Choice("Each row is the life of other units", as_lives),
                Choice("Each row is a look at one system", {"layout": "samples"}),
            ]
            cause = f"may be a table of lives: column {quoted(column)} has {listed(words, 5)}."
            raise SeveralReadings.of(cause, choices, table.source.name)


def refuse_contradicting_lengths(table: Table, reading: Reading) -> None:
    """Refuse starts and ends if a column of lengths agrees with most of them, but not with all."""
    if not reading.end or reading.end_is_duration:
        return
    for column in length_columns(table):
        try:
            clock = find_clock(table, column, ReadingOptions(time_unit=unit_in(column)))
            written = clock.read(table.examined([column]))
        except InputError:
            continue
        rows, _, start_s, end_s = _examined_intervals(table, reading)
        lengths_s, written = end_s - start_s, written[rows]
        has_both = (written > 0) & (lengths_s > 0)
        if not has_both.any():
            continue
        # The column need not say its unit, and both it and the times may be rounded.
        unit_s = np.median(lengths_s[has_both] / written[has_both])
        rounding_s = resolution_s(start_s) + unit_s * resolution_s(written[has_both])
        differs = np.abs(lengths_s - written * unit_s) > rounding_s + 0.02 * lengths_s
        most_differing = (1 - _AGREEING_SHARE) * has_both.sum() + 1
        if 0 < differs.sum() <= most_differing < has_both.sum() - 1:
            raise SeveralReadings.of(
                f"{quoted(column)} contradicts the start and the end, unlike in most rows.",
                [Choice(f"{quoted(c)} is right", {"end": c}) for c in (column, reading.end.column)],
                table.examined([]).place(int(rows[differs.argmax()])),
                "If summer time begins or ends in between, give --time-zone.",
            )


def refuse_unread_state(table: Table, reading: Reading) -> None:
    """Refuse to take every row for an outage, if some rows seem to be none."""
    if reading.state is not None:
        return
    assert reading.clock is not None
    unread = label_columns(table, [c for c in table.file_columns if c not in reading.uses()])
    rows = table.examined(unread)
    _, unit, start_s, end_s = _examined_intervals(table, reading)
    touching = touching_share(unit, start_s, end_s)
    # The words of each column that has few enough to be a state, the likeliest column first.
    words_of = {c: first_words(rows, c) for c in sorted(unread, key=lambda c: not names_a_state(c))}
    words_of = {c: words for c, words in words_of.items() if 1 < len(words) <= _MOST_STATES}
    suspects = [c for c, words in words_of.items() if _may_be_a_state(c, words, touching >= 0.5)]
    # If a unit has several rows without an end, the first would be an outage that lasts for ever.
    unended = unit[np.isnan(end_s)]
    units_are_known = reading.run or not any(map(names_a_unit, unread))
    if suspects:
        finding = f"column {quoted(suspects[0])} has {listed(words_of[suspects[0]], 8)}"
    elif touching > _ALL_TOUCHING_SHARE and rows.size >= (4 if words_of else _FEWEST_TOUCHING_ROWS):
        finding = "each begins as the one before ends"
    elif len(unended) - len(np.unique(unended)) >= _FEWEST_OVERLAPS and units_are_known:
        finding = f"{len(unended):,} have no end"
    else:
        return
    columns = (suspects or list(words_of))[:2]
    choices = [choice for c in columns for choice in _criterion_choices(c, words_of[c])]
    every_row = {"failed_when": f"not empty({as_name(reading.clock.column)})"}
    choices.append(Choice("Every row is an outage", every_row))
    cause = f"not every row may be an outage: {finding}."
    raise SeveralReadings.of(cause, choices, table.source.name)


def with_units_checked(table: Table, reading: Reading, options: ReadingOptions) -> Reading:
    """Refuse to take all rows for one system's if a column seems to name several units.

    Returns `reading`. If it is of durations, and such a column leads to the same rates, that column
    becomes its run.
    """
    if reading.run or options.run or table.is_one_series:
        return reading
    read = [c for c in reading.uses() if not (reading.where and c in reading.where.uses)]
    unread = [column for column in unit_columns(table) if column not in read]
    if not unread:
        return reading
    table.examined([*reading.uses(), *unread])  # decodes all these columns in one pass
    if reading.end:
        _, unit, start_s, end_s = _examined_intervals(table, reading)
        if touching_share(unit, start_s, end_s) > _ALL_TOUCHING_SHARE:
            return reading  # one history, row after row
    # With a population of several, the rows cannot be of one system.
    may_be_one = (options.population or 1) == 1
    options = options.adding({"population": None})
    try:
        as_one = try_reading(table, options, reading)
    except InputError:
        return reading  # reading it through will say what is wrong
    choices, agreeing = [], []
    for column in unread:
        with suppress(InputError):
            apart = _outcome_by_unit(table, reading, options, column, as_one)
            if apart and not apart.agrees_with(as_one):
                meaning = f"Each {quoted(column)} is a unit of its own: {apart}"
                choices.append(Choice(meaning, {"run": [column]}))
            elif apart:
                agreeing.append(column)
    if choices:
        if may_be_one:
            choices.append(Choice(f"All rows are of one system: {as_one}", {"run": [NO_RUNS]}))
        raise SeveralReadings.of("may hold several units.", choices, table.source.name)
    if agreeing and reading.layout == "durations":
        # The rates agree, but one unit's last sojourn does not lead into the next one's first.
        return replace(reading, run=(agreeing[0],))
    return reading


def _outcome_by_unit(
    table: Table, reading: Reading, options: ReadingOptions, column: str, as_one: Outcome
) -> Outcome | None:
    """The outcome with `column` as the run, if its header, its values or overlaps suggest it."""
    rows = table.examined([column])
    words, values = first_words(rows, column), len(rows.cells(column).distinct[1])
    # Values such as pump-1 and pump-2 name units too.
    stems = {re.sub(r"\d+", " ", word) for word in words}
    names_units = names_a_unit(column) or (len(stems) == 1 and names_a_unit(stems.pop()))
    # A ticket's link or a part's serial number differs in every row.
    names_units &= values < rows.size or as_one.merged > 0
    may_explain_overlaps = 2 * values <= rows.size and as_one.merged >= _FEWEST_OVERLAPS
    if len(words) < 2 or not (names_units or may_explain_overlaps):
        return None
    apart = try_reading(table, options, replace(reading, run=(column,)))
    return apart if names_units or apart.merged <= (1 - _PARTED_SHARE) * as_one.merged else None


def _may_be_a_state(column: str, words: list[str], rows_touch: bool) -> bool:
    """Whether a column with these `words` may say which rows of a list are outages."""
    if names_surroundings(column):
        return False
    if flag_means_failed(column) is not None and None not in map(flag_value, words):
        return True
    if has_operational_word(column, words) or (rows_touch and names_a_state(column)):
        return True
    return any(map(word_means_failed, words)) and (rows_touch or plain_name(column) == "state")


def _criterion_choices(column: str, words: list[str]) -> list[Choice]:
    """Choices of --failed-when for a column with these `words`.

    The outages may be the rows whose word plainly means a failure, or all but those whose word
    plainly does not. If neither applies, each of the first words is offered alone.
    """

    def choice(picked: list[str], equal: bool) -> Choice:
        meaning = f"The outages are {'' if equal else 'all but '}the rows with {listed(picked)}"
        return Choice(meaning, {"failed_when": comparison(column, picked, equal)})

    # The flag that means a failure in this column, if its header says so.
    failed_flags = {flag_means_failed(column)} - {None}
    failed = [word for word in words if word_means_failed(word) or flag_value(word) in failed_flags]
    working = [word for word in words if word_means_failed(word) is False]
    choices = [choice(failed, equal=True)] if failed else []
    if working and len(working) + len(failed) < len(words):
        choices.append(choice(working, equal=False))
    return choices or [choice([word], equal=True) for word in words[:4]]


def _examined_intervals(table: Table, reading: Reading) -> tuple[Ints, Ints, Floats, Floats]:
    """The examined rows that have a start; and the unit, the start and the end of each."""
    assert reading.clock is not None and reading.end is not None
    chunk = table.examined(reading.uses())
    start_s = first_pass_times(reading.clock, chunk)
    rows = np.flatnonzero(~np.isnan(start_s))
    end_s = ends_of(reading.clock, reading.end, reading.end_is_duration, chunk, start_s)
    return rows, run_codes(chunk, reading.run, rows)[0], start_s[rows], end_s[rows]
