"""The lives layout: each row has the age at which a unit failed, or was last seen to work."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats
from lambdamu.core.errors import counted, quoted
from lambdamu.core.labels import FAILED, tidy, tokens
from lambdamu.core.results import Description
from lambdamu.ingest.columns.candidates import first_words
from lambdamu.ingest.columns.states import EMPTY, StateRule
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.unrepaired.columns import (
    ExposureColumn,
    TableRead,
    exposure_column,
    find_unit,
    is_absurd,
    kept_rows,
    named_column,
    refuse_rows,
    whole_numbers,
)
from lambdamu.ingest.unrepaired.outcomes import find_outcome, refuse_unread, unread_notes
from lambdamu.ingest.vocabulary import censoring_in

# The options that name further columns of ages, with their words in the account of the reading.
_BESIDE = {"start": "new at", "ok_until": "working until", "entry": "watched from"}
_DATE_AS_A_NUMBER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_NOT_SECONDS = frozenset(
    ["m", "mo", "month", "months", "wk", "week", "weeks", "mileage", "odometer", "distance"]
)


@dataclass(frozen=True)
class Lives(Columns):
    """`count` units whose lives lie between two ages. `longest` is infinite for survivors.

    A unit is known only because it outlived its `entry` age (left truncation).
    """

    shortest: Floats
    longest: Floats
    count: Floats
    entry: Floats

    @property
    def failed(self) -> Flags:
        """Which were seen to fail."""
        return np.isfinite(self.longest)

    @property
    def last_age(self) -> Floats:
        """The age at which each was last seen, failed or not."""
        return np.where(self.failed, self.longest, self.shortest)

    @property
    def failures(self) -> int:
        """The units that failed."""
        return round(float(self.count[self.failed].sum()))


def read_lives(
    table: Table, options: ReadingOptions, conditions: Sequence[str]
) -> TableRead[Lives]:
    """Each row, once its ages are known to be sound."""
    age = _age_column(table, options)
    beside = {option: own for option in _BESIDE if (own := _beside(age, table, options, option))}
    group = table.column(options.count, "--count") if options.count else None
    taken = [age.name, *(column.name for column in beside.values()), *filter(None, [group])]
    rows = table.whole(table.own_columns)
    unread = [column for column in table.own_columns if column not in taken]
    refuse_unread(rows, options, unread)
    others = [column for column in unread if column not in conditions]
    state = find_outcome(rows, options, others, age.name)
    of_state = list(state.uses if state else ())
    amounts = {age.name: age.read} | {name: partial(_nan_if_empty, name) for name in of_state}
    marks = {c: censoring_in(c, first_words(rows, c), c in of_state) for c in unread}
    marks = {column: kinds for column, kinds in marks.items() if kinds}
    chunk = kept_rows(table, options, amounts, [*conditions, *marks], taken)
    if not group:
        chunk.ledger.notes |= unread_notes(rows, [c for c in others if c not in of_state])

    born = beside["start"].read(chunk) if "start" in beside else 0.0
    ages, ok_ages = age.read(chunk) - born, np.full(chunk.size, np.nan)
    if ok_until := beside.get("ok_until"):
        ok_ages = ok_until.read(chunk) - born
    failed = _failed(chunk, state, ages, ok_ages)
    for column, kinds in marks.items():
        ok_ages = _as_marked(chunk, column, kinds, failed, ages, ok_ages)
    if ok_until:
        _check_ok_ages(chunk, ok_until.name, ok_ages, ages, failed)
        # A survivor may have only the age at which it last worked.
        ages = np.where(~failed & ~np.isfinite(ages), ok_ages, ages)
    refuse_rows(
        chunk,
        ~(ages > 0) | is_absurd(ages),
        f"the age in {quoted(age.name)} is zero, negative or missing.",
        "Give a survivor its age so far. If a unit was found failed at once, give that moment a "
        "small age, and 0 under --ok-until. --where leaves rows out.",
    )
    entry = _entry_ages(chunk, beside.get("entry"), born, failed, ages)
    lives = Lives(
        shortest=np.where(failed & ~np.isnan(ok_ages), np.maximum(ok_ages, entry), ages),
        longest=np.where(failed, ages, np.inf),
        count=whole_numbers(chunk, group, "units") if group else np.ones(chunk.size),
        entry=entry,
    )
    if age.clock and age.clock.unit_assumed:
        chunk.ledger.note(
            "time_unit_assumed",
            f"Column {quoted(age.name)} is taken to be in seconds. Confirm or correct that with "
            "--time-unit, or with --exposure-unit for km, mi or demands.",
        )
    parts = [table.description, f"lives up to {age.describe()}"]
    parts += [f"{_BESIDE[option]} {column.describe()}" for option, column in beside.items()]
    parts += [f"units in {quoted(group)}"] if group else []
    parts += [f"censored as in {quoted(column)}" for column in marks]
    criterion = state.describe(table.head) if state else ""
    return TableRead(lives, (age.unit,), chunk, Description("; ".join(parts), criterion))


def _age_column(table: Table, options: ReadingOptions) -> ExposureColumn:
    column = named_column(table, options, "age", "the ages")
    unit = find_unit(table, column, options)
    if unit is None and _NOT_SECONDS.intersection(tokens(column)):
        raise table.header_error(
            f"column {quoted(column)} is in no unit that is known.",
            "Name it with --exposure-unit: km, mi, m, demand, s, min, h, d or y. Give months and "
            "weeks as days.",
        )
    if _has_dates(age := exposure_column(table, column, unit, options)) and not options.start:
        raise table.header_error(
            f"column {quoted(column)} holds dates, and no ages.",
            "Name the column of the dates at which the units were new with --start.",
        )
    return age


def _beside(
    age: ExposureColumn, table: Table, options: ReadingOptions, option: str
) -> ExposureColumn | None:
    """The column of `option`, which is in the unit of the `age` unless its header has its own."""
    if not getattr(options, option) or (option, options.entry) == ("entry", "none"):
        return None
    column = named_column(table, options, option, "")
    unit = find_unit(table, column, ReadingOptions()) or age.unit
    date_order = options.date_order or (age.clock.date_order if age.clock else None)
    found = exposure_column(table, column, unit, options.adding({"date_order": date_order}))
    words = first_words(table.head, column)
    only_one_has_dates = words and _has_dates(found) != _has_dates(age)
    if column == age.name or unit.exposure != age.unit.exposure or only_one_has_dates:
        raise table.header_error(
            f"the columns {quoted(column)} and {quoted(age.name)} are one, or hold different kinds "
            "of values.",
            "Name two columns of times, of dates or of distances.",
        )
    if option == "start" and words and all(map(_DATE_AS_A_NUMBER.fullmatch, words)):
        raise table.header_error(
            f"{quoted(words[0])} looks like a date, and would be taken as a number.",
            "Write the dates like 2026-03-01.",
        )
    return found


def _has_dates(column: ExposureColumn) -> bool:
    return column.clock is not None and column.clock.kind == "date"


def _nan_if_empty(column: str, chunk: Chunk) -> Floats:
    """For `kept_rows`: a total has no state, and a row that has one is the sum of no others."""
    return np.where(chunk.cells(column).empty(), np.nan, -1.0)


def _failed(chunk: Chunk, state: StateRule | None, ages: Floats, ok_ages: Floats) -> Flags:
    if state is None:
        failed = np.isfinite(ages) | np.isnan(ok_ages)
        if failed.all():
            chunk.ledger.note(
                "all_failed",
                "The table has no state, so every unit is taken to have failed. If others "
                "survived, add them: without them the lives are too short.",
            )
        return np.asarray(failed)
    states = state.judge(chunk)
    refuse_rows(
        chunk,
        states == EMPTY,
        "the row does not say whether the unit failed.",
        "Fill it in. If an empty cell means that it survived, write --failed-when "
        '"not empty(COLUMN) and ...".',
    )
    return np.asarray(states == FAILED)


def _as_marked(
    chunk: Chunk, column: str, kinds: dict[str, str], failed: Flags, ages: Floats, ok_ages: Floats
) -> Floats:
    """`ok_ages`, with 0 for a left censored life and its own age for an exact one."""
    kind = chunk.cells(column).mapped(lambda value: kinds.get(tidy(str(value)), ""), str)
    is_interval = ok_ages < ages
    # A survivor's later age may be a stand-in for infinity, such as 99999.
    is_wrong = (kind == "right") & (failed | (is_interval & (ok_ages > 0) & np.isfinite(ages)))
    is_wrong |= np.isin(kind, ("left", "interval", "exact")) & ~failed
    refuse_rows(
        chunk,
        is_wrong | ((kind == "interval") & ~is_interval),
        f"the censoring in {quoted(column)} does not go with the row's state or ages.",
        "Right is for a survivor with one age, and Left, Interval and Exact are for a failure. "
        "Interval needs its lower end under --ok-until, and its upper end under --age.",
    )
    ok_ages = np.where((kind == "exact") & np.isnan(ok_ages), ages, ok_ages)
    return np.where((kind == "left") & ~is_interval, 0, ok_ages)


def _entry_ages(
    chunk: Chunk, column: ExposureColumn | None, born: Floats | float, failed: Flags, ages: Floats
) -> Floats:
    if column is None:
        return np.zeros(chunk.size)
    # A unit that was new after the date when the records began is watched from new.
    entry = np.maximum(column.read(chunk) - born, 0 if _has_dates(column) else -np.inf)
    refuse_rows(
        chunk,
        ~((entry >= 0) & np.where(failed, entry < ages, entry <= ages)),
        f"the age in {quoted(column.name)} is negative, missing, or not before the row's own age.",
        "Give 0 for a unit that was watched from new. Leave out one that had failed before "
        "observation began, with --where.",
    )
    return entry


def _check_ok_ages(chunk: Chunk, column: str, ok_ages: Floats, ages: Floats, failed: Flags) -> None:
    refuse_rows(
        chunk,
        is_absurd(ok_ages) | (ok_ages > ages),
        f"the age in {quoted(column)} is negative, or after the row's own age.",
        "Give the age at the last inspection that found the unit working, or 0 if none did.",
    )
    if (lacking := failed & np.isnan(ok_ages)).any():
        chunk.ledger.note(
            "exact_failures",
            f"{counted(int(lacking.sum()), 'failed row')} with nothing in {quoted(column)}, first "
            f"at {chunk.place(int(lacking.argmax()))}. Such a unit is taken to have failed exactly "
            "at its age. If it was found failed at its first inspection, write 0 there.",
        )
