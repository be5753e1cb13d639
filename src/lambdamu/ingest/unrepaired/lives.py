"""The lives layout: each row has the age at which a unit failed, or was last seen to work.

An age may be a time, a distance or a number of demands. Further columns may give the date at which
the unit was new (--start), the last age at which it was found working (--ok-until), and the age
from which it was watched (--entry). A survivor that is taken for a failure, or left out, makes the
lives too short, so columns that may say either are asked about.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats
from lambdamu.core.errors import counted, listed, quoted
from lambdamu.core.labels import FAILED, tidy, tokens, word_means_failed, word_set
from lambdamu.core.results import Description
from lambdamu.ingest.columns.candidates import first_words
from lambdamu.ingest.columns.states import (
    EMPTY,
    Criterion,
    StateRule,
    as_name,
    comparison,
    find_state_rule,
    flag_value,
)
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.options import NeedsCriterion, ReadingOptions
from lambdamu.ingest.unrepaired.columns import (
    ExposureColumn,
    TableRead,
    exposure_column,
    find_unit,
    is_absurd,
    named_column,
    refuse_rows,
    used_rows,
    whole_numbers,
)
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

# The options that name further columns of ages, with their words in the account of the reading.
_FURTHER_AGES = {"start": "new at", "ok_until": "working until", "entry": "watched from"}
_DATE_AS_A_NUMBER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
# Words in a header which show that its ages are not seconds, and yet name no unit that is known.
_NOT_SECONDS = word_set("m mo month months wk week weeks mileage odometer distance")
# A column with up to so many different values may say which units failed.
_MOST_VALUES_OF_A_STATE = 3


@dataclass(frozen=True)
class Lives(Columns):
    """A table of lives, with ages in seconds, kilometres or demands.

    Attributes
    ----------
    shortest, longest
        The ages between which the life ended. They are equal for an exact failure. For a survivor,
        `longest` is infinite.
    count
        The number of units that the row stands for.
    entry
        The age from which these units were watched. They are known only because they outlived it
        (left truncation).
    """

    shortest: Floats
    longest: Floats
    count: Floats
    entry: Floats

    @property
    def failed(self) -> Flags:
        """Whether each row's units were seen to fail."""
        return np.isfinite(self.longest)

    @property
    def last_age(self) -> Floats:
        """The age at which each row's units were last seen, failed or not."""
        return np.where(self.failed, self.longest, self.shortest)

    @property
    def failures(self) -> int:
        """The number of units that failed."""
        return round(float(self.count[self.failed].sum()))


def read_lives(
    table: Table, options: ReadingOptions, conditions: Sequence[str]
) -> TableRead[Lives]:
    """Read the column of --age and those that go with it, and refuse any row that is not sound."""
    age = _age_column(table, options)
    further = {
        option: _further_age_column(age, table, options, option)
        for option in _FURTHER_AGES
        if getattr(options, option) and (option, options.entry) != ("entry", "none")
    }
    count = table.column(options.count, "--count") if options.count else None
    read = [age.name, *(column.name for column in further.values()), *filter(None, [count])]
    unread = [column for column in table.file_columns if column not in read]
    all_rows = table.whole(table.file_columns)
    _refuse_unread_survivors_or_entries(all_rows, options, unread)

    others = [column for column in unread if column not in conditions]
    state = _find_state_rule(all_rows, options, others, age.name)
    state_columns = list(state.uses if state else ())
    # The columns that name kinds of censoring, each with the kind that each of its words means.
    censoring = {c: censoring_in(c, first_words(all_rows, c), c in state_columns) for c in unread}
    censoring = {column: kinds for column, kinds in censoring.items() if kinds}
    amounts = {age.name: age.read} | {c: partial(_state_as_amount, c) for c in state_columns}
    chunk = used_rows(table, options, amounts, [*conditions, *censoring], read)
    if not count:
        unused = [column for column in others if column not in state_columns]
        chunk.ledger.notes |= _notes_on_units(all_rows, unused)

    new_at = further["start"].read(chunk) if "start" in further else 0.0
    ages = age.read(chunk) - new_at
    ok_until = further.get("ok_until")
    # The last age at which each unit was found working, or NaN.
    ok_ages = ok_until.read(chunk) - new_at if ok_until else np.full(chunk.size, np.nan)
    failed = _which_failed(chunk, state, ages, ok_ages)
    for column, kinds in censoring.items():
        ok_ages = _ok_ages_by_censoring(chunk, column, kinds, failed, ages, ok_ages)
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
    entry = _entry_ages(chunk, further.get("entry"), new_at, failed, ages)
    lives = Lives(
        shortest=np.where(failed & ~np.isnan(ok_ages), np.maximum(ok_ages, entry), ages),
        longest=np.where(failed, ages, np.inf),
        count=whole_numbers(chunk, count, "units") if count else np.ones(chunk.size),
        entry=entry,
    )
    if age.clock and age.clock.unit_assumed:
        chunk.ledger.note(
            "time_unit_assumed",
            f"Column {quoted(age.name)} is taken to be in seconds. Confirm or correct that with "
            "--time-unit, or with --exposure-unit for km, mi or demands.",
        )

    parts = [table.description, f"lives up to {age.describe()}"]
    parts += [f"{_FURTHER_AGES[option]} {column.describe()}" for option, column in further.items()]
    if count:
        parts.append(f"units in {quoted(count)}")
    parts += [f"censored as in {quoted(column)}" for column in censoring]
    criterion = state.describe(table.head) if state else ""
    return TableRead(lives, (age.unit,), chunk, Description("; ".join(parts), criterion))


def _age_column(table: Table, options: ReadingOptions) -> ExposureColumn:
    name = named_column(table, options, "age", "the ages")
    unit = find_unit(table, name, options)
    if unit is None and _NOT_SECONDS.intersection(tokens(name)):
        raise table.header_error(
            f"column {quoted(name)} is in no unit that is known.",
            "Name it with --exposure-unit: km, mi, m, demand, s, min, h, d or y. Give months and "
            "weeks as days.",
        )
    age = exposure_column(table, name, unit, options)
    if _has_dates(age) and not options.start:
        cause = f"column {quoted(name)} holds dates, and no ages."
        remedy = "Name the column of the dates at which the units were new with --start."
        raise table.header_error(cause, remedy)
    return age


def _further_age_column(
    age: ExposureColumn, table: Table, options: ReadingOptions, option: str
) -> ExposureColumn:
    """The column that `option` names. It is in the unit of `age`, unless its header has another."""
    name = named_column(table, options, option, "")
    unit = find_unit(table, name, ReadingOptions()) or age.unit
    date_order = options.date_order or (age.clock.date_order if age.clock else None)
    column = exposure_column(table, name, unit, options.adding({"date_order": date_order}))
    words = first_words(table.head, name)
    only_one_has_dates = words and _has_dates(column) != _has_dates(age)
    if name == age.name or unit.exposure != age.unit.exposure or only_one_has_dates:
        raise table.header_error(
            f"the columns {quoted(name)} and {quoted(age.name)} are one, or hold different kinds "
            "of values.",
            "Name two columns of times, of dates or of distances.",
        )
    if option == "start" and words and all(map(_DATE_AS_A_NUMBER.fullmatch, words)):
        cause = f"{quoted(words[0])} looks like a date, and would be taken as a number."
        remedy = "Write the dates like 2026-03-01."
        raise table.header_error(cause, remedy)
    return column


def _has_dates(column: ExposureColumn) -> bool:
    return column.clock is not None and column.clock.kind == "date"


def _state_as_amount(column: str, chunk: Chunk) -> Floats:
    """A column of states as amounts, by which `used_rows` tells totals from units.

    A total has no state, which gives NaN. A row with a state gets -1, the sum of no other rows.
    """
    return np.where(chunk.cells(column).empty(), np.nan, -1.0)


def _which_failed(chunk: Chunk, state: StateRule | None, ages: Floats, ok_ages: Floats) -> Flags:
    """Whether each row's unit failed.

    Without a `state`, a unit survived only if it has an age under --ok-until and none under --age.
    """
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


def _ok_ages_by_censoring(
    chunk: Chunk, column: str, kinds: dict[str, str], failed: Flags, ages: Floats, ok_ages: Floats
) -> Floats:
    """`ok_ages`, with 0 where `column` says left-censored, and the age itself where it says exact.

    `kinds` has "left", "right", "interval" or "exact" for each word in `column`. A row whose kind
    contradicts its state or its ages is refused.
    """
    kind = chunk.cells(column).mapped(lambda cell: kinds.get(tidy(str(cell)), ""), str)
    is_interval = ok_ages < ages
    # A survivor with two ages is refused, as the later may stand in for infinity, like 99999.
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


def _check_ok_ages(chunk: Chunk, column: str, ok_ages: Floats, ages: Floats, failed: Flags) -> None:
    """Refuse impossible ages under --ok-until, and add a caveat on failures that lack one."""
    cause = f"the age in {quoted(column)} is negative, or after the row's own age."
    remedy = "Give the age at the last inspection that found the unit working, or 0 if none did."
    refuse_rows(chunk, is_absurd(ok_ages) | (ok_ages > ages), cause, remedy)
    if (lacking := failed & np.isnan(ok_ages)).any():
        chunk.ledger.note(
            "exact_failures",
            f"{counted(int(lacking.sum()), 'failed row')} with nothing in {quoted(column)}, first "
            f"at {chunk.place(int(lacking.argmax()))}. Such a unit is taken to have failed exactly "
            "at its age. If it was found failed at its first inspection, write 0 there.",
        )


def _entry_ages(
    chunk: Chunk, column: ExposureColumn | None, new_at: Floats | float, failed: Flags, ages: Floats
) -> Floats:
    """The age from which each unit was watched: that in the `column` of --entry, or else 0."""
    if column is None:
        return np.zeros(chunk.size)
    entry = column.read(chunk) - new_at
    if _has_dates(column):
        # A unit that was new after the date when the records began is watched from new.
        entry = np.maximum(entry, 0)
    refuse_rows(
        chunk,
        ~((entry >= 0) & np.where(failed, entry < ages, entry <= ages)),
        f"the age in {quoted(column.name)} is negative, missing, or not before the row's own age.",
        "Give 0 for a unit that was watched from new. Leave out one that had failed before "
        "observation began, with --where.",
    )
    return entry


def _find_state_rule(
    rows: Chunk, options: ReadingOptions, others: Sequence[str], age: str
) -> StateRule | None:
    """The rule that says which units failed, from the options or from one of the `others` columns.

    Returns None if the table lists failures alone, because none of these columns could deny that.
    """
    table = rows.table
    if options.failed_when:
        return find_state_rule(table, options, events=False)
    columns = [table.column(options.state, "--state")] if options.state else others
    is_state = bool(options.state)
    criteria = {c: text for c in columns if (text := _plain_criterion(rows, c, is_state))}
    named = [column for column in columns if names_a_state(column)]
    # A status that cannot be read is still likelier to be meant than some other column's "ok".
    likely = [c for c in named if c in criteria] or list(dict.fromkeys([*named, *criteria]))
    if len(likely) == 1 and likely[0] in criteria:
        return StateRule(criterion=Criterion.of(criteria[likely[0]], table, "the state"))
    doubtful = likely or [c for c in columns if is_state or _may_say_who_failed(rows, c)]
    if not doubtful:
        return None
    values = listed(map(quoted, first_words(rows, doubtful[0])), 5)
    raise NeedsCriterion(
        f"no one column plainly says which units failed; {listed(doubtful)} may.",
        f'Write --failed-when "{as_name(doubtful[0])} == ..." with the value that means a failure, '
        f"a word in 'quotes'. It has {values or 'none'}. If all units failed, write --failed-when "
        f'"not empty({as_name(age)})".',
        table.header_place,
    )


def _plain_criterion(rows: Chunk, column: str, is_state: bool) -> str | None:
    """The criterion for a failure, if each value of `column` says that a unit failed or survived.

    `is_state` says whether --state names the column.
    """
    words, true_is_failed = first_words(rows, column), life_flag_means_failed(column)
    if words and true_is_failed is not None and None not in map(flag_value, words):
        return f"{as_name(column)} == {int(true_is_failed)}"
    is_failed = {word: life_word_means_failed(word) for word in words}
    is_failed |= {w: kind != "right" for w, kind in censoring_in(column, words, is_state).items()}
    # Single letters are the usual F and S only beside each other, or under the header of a state.
    is_plain = any(len(word) > 1 for word in words) or names_a_state(column) or len(words) > 1
    if not words or None in is_failed.values() or not is_plain or names_surroundings(column):
        return None
    failed = [word for word in words if is_failed[word]]
    return comparison(column, failed or words, equal=bool(failed))


def _may_say_who_failed(rows: Chunk, column: str) -> bool:
    """Whether `column` could tell failures from survivors, by its header, words or empty cells."""
    words = first_words(rows, column)
    return bool(
        len(words) <= min(_MOST_VALUES_OF_A_STATE, rows.size - 1)
        or rows.cells(column).empty().any()
        or names_a_state(column)
        or names_a_cause(column)
        or life_flag_means_failed(column) is not None
        or any(word_means_failed(word) is not None for word in words)
    )


def _refuse_unread_survivors_or_entries(
    rows: Chunk, options: ReadingOptions, unread: Sequence[str]
) -> None:
    """Refuse an `unread` column that seems to count survivors, or to hold entry ages."""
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


def _notes_on_units(rows: Chunk, unread: Sequence[str]) -> dict[str, str]:
    """Caveats, by code, on `unread` columns by which a row may be more or less than one unit."""
    notes = {}
    for column in unread:
        if names_a_group(column) and _has_counts(rows, column, above=1):
            notes["groups_unused"] = (
                f"Each row is taken as one unit, and column {quoted(column)} is not used. If it "
                f"has the number of units, give --count {quoted(column)}."
            )
        names_units = names_a_unit(column) or plain_name(column) in ("id", "sn", *RUN_NAMES)
        if names_units and 1 < len(rows.cells(column).distinct[1]) < rows.size:
            notes["units_repeat"] = (
                f"Each row is taken as a life of its own, and values of {quoted(column)} come "
                "again. If the rows are inspections of one unit, give each unit one row, or read "
                "the table as a log with --run and --new-at-start."
            )
    return notes


def _has_counts(rows: Chunk, column: str, above: int) -> bool:
    """Whether `column` holds whole numbers, some of which are greater than `above`."""
    words = first_words(rows, column)
    return all(map(str.isdecimal, words)) and any(int(word) > above for word in words)
