"""The lives layout: each row has the age at which a unit failed, or was last seen to work."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats
from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.ingest.columns.candidates import first_words
from lambdamu.ingest.columns.states import EMPTY, FAILED, StateRule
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
from lambdamu.ingest.unrepaired.outcomes import find_outcome, unread_notes
from lambdamu.ingest.vocabulary import tokens

_DATE_AS_A_NUMBER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_NOT_SECONDS = frozenset(
    ["m", "mo", "month", "months", "wk", "week", "weeks", "mileage", "odometer", "distance"]
)


@dataclass(frozen=True)
class Lives(Columns):
    """`count` units whose lives lie between two ages. `longest` is infinite for survivors."""

    shortest: Floats
    longest: Floats
    count: Floats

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
    age = _age_column(table, named_column(table, options, "age", "the ages"), options)
    ok_until, start = (_beside(age, table, options, option) for option in ("ok_until", "start"))
    group = table.column(options.count, "--count") if options.count else None
    _check_dates(age, start, table)
    of_ages = [column.name for column in (age, ok_until, start) if column]
    taken = [*of_ages, *filter(None, [group])]
    state = find_outcome(table, options, [*taken, *conditions])
    of_state = list(state.uses if state else ())
    amounts = {age.name: age.read} | {name: partial(_nan_if_empty, name) for name in of_state}
    chunk = kept_rows(table, options, amounts, conditions, taken)
    chunk.ledger.notes |= unread_notes(table, options, [*taken, *conditions, *of_state])

    born = start.read(chunk) if start else 0.0
    ages = age.read(chunk) - born
    ok_ages = ok_until.read(chunk) - born if ok_until else np.full(chunk.size, np.nan)
    failed = _failed(chunk, state, ages, ok_ages)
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
    rows = Lives(
        shortest=np.where(failed & ~np.isnan(ok_ages), ok_ages, ages),
        longest=np.where(failed, ages, np.inf),
        count=whole_numbers(chunk, group, "units") if group else np.ones(chunk.size),
    )
    if age.clock and age.clock.unit_assumed:
        chunk.ledger.note(
            "time_unit_assumed",
            f"Column {quoted(age.name)} is taken to be in seconds. Confirm or correct that with "
            "--time-unit, or with --exposure-unit for km, mi or demands.",
        )
    parts = [table.description, f"lives up to {age.describe()}"]
    parts += [f"new at {start.describe()}"] if start else []
    parts += [f"working until {ok_until.describe()}"] if ok_until else []
    parts += [f"units in {quoted(group)}"] if group else []
    parts += [state.describe(table.head)] if state else []
    return TableRead(rows, (age.unit,), chunk, "; ".join(parts))


def _age_column(table: Table, column: str, options: ReadingOptions) -> ExposureColumn:
    unit = find_unit(table, column, options)
    if unit is None and _NOT_SECONDS.intersection(tokens(column)):
        raise InputError(
            f"column {quoted(column)} is in no unit that is known.",
            "Name it with --exposure-unit: km, mi, m, demand, s, min, h, d or y. Give months and "
            "weeks as days.",
            table.header_place,
        )
    return exposure_column(table, column, unit, options)


def _beside(
    age: ExposureColumn, table: Table, options: ReadingOptions, option: str
) -> ExposureColumn | None:
    """The column of `option`, which is in the unit of the `age` unless its header has its own."""
    if not getattr(options, option):
        return None
    column = named_column(table, options, option, "")
    unit = find_unit(table, column, ReadingOptions()) or age.unit
    date_order = options.date_order or (age.clock.date_order if age.clock else None)
    found = exposure_column(table, column, unit, options.adding({"date_order": date_order}))
    if column == age.name or unit.exposure != age.unit.exposure or _differ(found, age, table):
        raise InputError(
            f"the columns {quoted(column)} and {quoted(age.name)} are one, or hold different kinds "
            "of values.",
            "Name two columns of times, of dates or of distances.",
            table.header_place,
        )
    return found


def _differ(column: ExposureColumn, age: ExposureColumn, table: Table) -> bool:
    return _has_dates(column) != _has_dates(age) and bool(first_words(table.head, column.name))


def _has_dates(column: ExposureColumn) -> bool:
    return column.clock is not None and column.clock.kind == "date"


def _check_dates(age: ExposureColumn, start: ExposureColumn | None, table: Table) -> None:
    words = first_words(table.head, start.name) if start else []
    if words and all(map(_DATE_AS_A_NUMBER.fullmatch, words)):
        raise InputError(
            f"{quoted(words[0])} looks like a date, and would be taken as a number.",
            "Write the dates like 2026-03-01.",
            table.header_place,
        )
    if _has_dates(age) and not start:
        raise InputError(
            f"column {quoted(age.name)} holds dates, and no ages.",
            "Name the column of the dates at which the units were new with --start.",
            table.header_place,
        )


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
