"""Columns that a reading of outages or stays leaves unread, and that would change its answer."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.ingest.columns.candidates import (
    first_words,
    label_columns,
    numbers_units,
    unit_columns,
)
from lambdamu.ingest.columns.criteria import as_name, comparison
from lambdamu.ingest.columns.runs import NO_RUNS, run_codes
from lambdamu.ingest.columns.states import flag_value
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.layouts.intervals import ends_of, has_operational_word
from lambdamu.ingest.layouts.reading import Reading
from lambdamu.ingest.layouts.rhythm import touching_share
from lambdamu.ingest.options import Choice, ReadingOptions, SeveralReadings
from lambdamu.ingest.readings.trial import Outcome, try_reading
from lambdamu.ingest.vocabulary import (
    flag_means_failed,
    names_a_state,
    names_a_unit,
    names_surroundings,
    plain_name,
    word_means_failed,
)

# A column explains the overlaps if there are so many, and it parts this share of them.
_FEWEST_OVERLAPS, _PARTED_SHARE = 2, 0.8
_MOST_STATES = 30
_ALL_TOUCHING_SHARE, _FEWEST_TOUCHING_ROWS = 0.9, 10


def check_for_a_state(table: Table, reading: Reading) -> None:
    """Refuse to take every row for an outage if some rows seem to be none."""
    if reading.state is not None:
        return
    assert reading.clock is not None
    unread = label_columns(table, [c for c in table.own_columns if c not in reading.uses(())])
    rows, touching = table.examined([*unread, *reading.uses(())]), _touching_share(table, reading)
    words = {c: first_words(rows, c) for c in sorted(unread, key=lambda c: not names_a_state(c))}
    words = {column: own for column, own in words.items() if 1 < len(own) <= _MOST_STATES}
    suspects = [c for c, own in words.items() if _may_be_a_state(c, own, touching >= 0.5)]
    if suspects:
        evidence = f"column {quoted(suspects[0])} has {listed(words[suspects[0]], 8)}"
    elif touching > _ALL_TOUCHING_SHARE and rows.size >= (4 if words else _FEWEST_TOUCHING_ROWS):
        evidence, suspects = "each begins as the one before ends", list(words)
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
    if reading.end and _touching_share(table, reading) > _ALL_TOUCHING_SHARE:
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
        choices += [
            Choice(f"All rows are of one system: {as_one}", {"run": [NO_RUNS]})
        ] * may_be_one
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


def _touching_share(table: Table, reading: Reading) -> float:
    assert reading.clock is not None and reading.end is not None
    chunk = table.examined(reading.uses(()))
    start_s = reading.clock.read(chunk)
    rows = np.flatnonzero(~np.isnan(start_s))
    end_s = ends_of(reading.clock, reading.end, reading.end_is_duration, chunk, start_s)
    return touching_share(run_codes(chunk, reading.run, rows)[0], start_s[rows], end_s[rows])
