"""Columns that a reading leaves unread, and that would change its answer."""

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
    numbers_units,
    unit_columns,
)
from lambdamu.ingest.columns.clock import ClockColumn, find_clock
from lambdamu.ingest.columns.clock_choice import time_columns
from lambdamu.ingest.columns.criteria import as_name, comparison
from lambdamu.ingest.columns.runs import NO_RUNS, run_codes
from lambdamu.ingest.columns.states import flag_value
from lambdamu.ingest.columns.wall_clock import first_pass
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts.intervals import ends_of, has_operational_word
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rhythm import last_digit_s, touching_share
from lambdamu.ingest.options import Choice, ReadingOptions, SeveralReadings
from lambdamu.ingest.readings.trial import Outcome, try_reading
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

# A column explains the overlaps if there are so many, and it parts this share of them.
_FEWEST_OVERLAPS, _PARTED_SHARE = 2, 0.8
_MOST_STATES = 30
_ALL_TOUCHING_SHARE, _FEWEST_TOUCHING_ROWS = 0.9, 10


def check_for_lives(table: Table, options: ReadingOptions) -> None:
    """Refuse to take units that failed or were suspended for the history of one system."""
    for column in () if options.layout else filter(names_a_state, table.own_columns):
        words = first_words(table.head, column)
        if (
            any(map(says_censored, words))
            and all(says_censored(word) or word_means_failed(word) for word in words)
            and (ages := [options.time] if options.time else time_columns(table))
        ):
            groups = list(filter(names_a_group, table.own_columns))
            lives = {"layout": "lives", "age": ages[0]} | ({"count": groups[0]} if groups else {})
            raise SeveralReadings.of(
                f"may be a table of lives: column {quoted(column)} has {listed(words, 5)}.",
                [
                    Choice("Each row is the life of other units", lives),
                    Choice("Each row is a look at one system", {"layout": "samples"}),
                ],
                table.source.name,
            )


def check_lengths(table: Table, reading: Reading) -> None:
    """Refuse starts and ends if a column of lengths agrees with most of them, and not with all."""
    if not reading.end or reading.end_is_duration:
        return
    for column in length_columns(table):
        try:
            clock = find_clock(table, column, ReadingOptions(time_unit=unit_in(column)))
            written = clock.read(table.examined([column]))
        except InputError:
            continue
        rows, _, start_s, end_s = _spans(table, reading)
        lengths_s, written = end_s - start_s, written[rows]
        if not (known := (written > 0) & (lengths_s > 0)).any():
            continue
        # The column need not say its unit, and both may be rounded.
        unit_s = np.median(lengths_s[known] / written[known])
        slack_s = last_digit_s(start_s) + unit_s * last_digit_s(written[known]) + 0.02 * lengths_s
        differs = np.abs(lengths_s - written * unit_s) > slack_s
        if 0 < differs.sum() <= (1 - _PARTED_SHARE) * known.sum() + 1 < known.sum() - 1:
            raise SeveralReadings.of(
                f"{quoted(column)} contradicts the start and the end, unlike in most rows.",
                [Choice(f"{quoted(c)} is right", {"end": c}) for c in (column, reading.end.column)],
                table.examined([]).place(int(rows[differs.argmax()])),
                "If summer time begins or ends in between, give --time-zone.",
            )


def check_for_a_state(table: Table, reading: Reading) -> None:
    """Refuse to take every row for an outage if some rows seem to be none."""
    if reading.state is not None:
        return
    assert reading.clock is not None
    unread = label_columns(table, [c for c in table.own_columns if c not in reading.uses(())])
    rows, (_, unit, start_s, end_s) = table.examined(unread), _spans(table, reading)
    touching, unended = touching_share(unit, start_s, end_s), unit[np.isnan(end_s)]
    words = {c: first_words(rows, c) for c in sorted(unread, key=lambda c: not names_a_state(c))}
    words = {column: own for column, own in words.items() if 1 < len(own) <= _MOST_STATES}
    suspects = [c for c, own in words.items() if _may_be_a_state(c, own, touching >= 0.5)]
    if suspects:
        evidence = f"column {quoted(suspects[0])} has {listed(words[suspects[0]], 8)}"
    elif touching > _ALL_TOUCHING_SHARE and rows.size >= (4 if words else _FEWEST_TOUCHING_ROWS):
        evidence, suspects = "each begins as the one before ends", list(words)
    elif len(unended) - len(np.unique(unended)) >= _FEWEST_OVERLAPS and (
        reading.run or not any(map(names_a_unit, unread))
    ):
        # Otherwise the first notice without an end would be an outage that lasts for ever.
        evidence, suspects = f"{len(unended):,} have no end", list(words)
    else:
        return
    every_row = {"failed_when": f"not empty({as_name(reading.clock.column)})"}
    choices = [choice for column in suspects[:2] for choice in _criteria(column, words[column])]
    raise SeveralReadings.of(
        f"not every row may be an outage: {evidence}.",
        [*choices, Choice("Every row is an outage", every_row)],
        table.source.name,
    )


def with_units(table: Table, reading: Reading, options: ReadingOptions) -> Reading:
    """Refuse to take all rows for one system's if a column seems to name several."""
    if reading.run or options.run or table.is_one_series:
        return reading
    read = [c for c in reading.uses(()) if not (reading.where and c in reading.where.uses)]
    unread, choices, agreeing = [c for c in unit_columns(table) if c not in read], [], []
    if not unread:
        return reading
    table.examined([*reading.uses(()), *unread])
    if reading.end and touching_share(*_spans(table, reading)[1:]) > _ALL_TOUCHING_SHARE:
        return reading  # one history, row after row
    # A population can only be of several units.
    may_be_one, options = (options.population or 1) == 1, options.adding({"population": None})
    try:
        as_one = try_reading(table, options, reading)
    except InputError:
        return reading  # reading it through will say what is wrong
    for column in unread:
        with suppress(InputError):
            apart = _as_units(table, reading, options, column, as_one)
            if apart and not apart.agrees_with(as_one):
                meaning = f"Each {quoted(column)} is a unit of its own: {apart}"
                choices.append(Choice(meaning, {"run": [column]}))
            elif apart and reading.layout == "durations":
                # The rates agree, but one unit's last stay does not lead into the next one's first.
                agreeing.append(replace(reading, run=(column,)))
    if choices:
        if may_be_one:
            choices.append(Choice(f"All rows are of one system: {as_one}", {"run": [NO_RUNS]}))
        raise SeveralReadings.of("may hold several units.", choices, table.source.name)
    return next(iter(agreeing), reading)


def _as_units(
    table: Table, reading: Reading, options: ReadingOptions, column: str, as_one: Outcome
) -> Outcome | None:
    """The outcome with `column` as the run, if its name, its values or the overlaps suggest it."""
    rows = table.examined([column])
    words, values = first_words(rows, column), len(rows.cells(column).distinct[1])
    is_named = names_a_unit(column) or numbers_units(words)
    # A ticket's link or a part's serial number differs in every row.
    is_named &= values < rows.size or as_one.merged > 0
    overlaps = 2 * values <= rows.size and as_one.merged >= _FEWEST_OVERLAPS
    if len(words) < 2 or not (is_named or overlaps):
        return None
    apart = try_reading(table, options, replace(reading, run=(column,)))
    return apart if is_named or apart.merged <= (1 - _PARTED_SHARE) * as_one.merged else None


def _may_be_a_state(column: str, words: list[str], rows_touch: bool) -> bool:
    if names_surroundings(column):
        return False
    if flag_means_failed(column) is not None and None not in map(flag_value, words):
        return True
    if has_operational_word(column, words) or (rows_touch and names_a_state(column)):
        return True
    return any(map(word_means_failed, words)) and (rows_touch or plain_name(column) == "state")


def _criteria(column: str, words: list[str]) -> list[Choice]:
    """The words that plainly mean a failure; all but those that plainly do not; or else each."""
    polarity = flag_means_failed(column)
    failed = [
        w
        for w in words
        if word_means_failed(w) or (polarity is not None and flag_value(w) == polarity)
    ]
    working = [word for word in words if word_means_failed(word) is False]
    tests = [(failed, True)] if failed else []
    if working and len(working) + len(failed) < len(words):
        tests.append((working, False))
    return [
        Choice(
            f"The outages are {'' if equal else 'all but '}the rows with {listed(own)}",
            {"failed_when": comparison(column, own, equal)},
        )
        for own, equal in tests or [([word], True) for word in words[:4]]
    ]


def _spans(table: Table, reading: Reading) -> tuple[Ints, Ints, Floats, Floats]:
    """The examined rows that have a start; and the unit, start and end of each."""
    assert reading.clock is not None and reading.end is not None
    chunk = table.examined(reading.uses(()))
    start_s = (first_pass if reading.clock.is_local else ClockColumn.read)(reading.clock, chunk)
    rows = np.flatnonzero(~np.isnan(start_s))
    end_s = ends_of(reading.clock, reading.end, reading.end_is_duration, chunk, start_s)
    return rows, run_codes(chunk, reading.run, rows)[0], start_s[rows], end_s[rows]
