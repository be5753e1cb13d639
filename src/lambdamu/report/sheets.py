"""Sheets, which are tables of plain text, and how numbers and caveats are written in them.

A sheet does not know where it is shown. `terminal` prints it, and `page` turns it into HTML.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

from lambdamu.core.results import VERDICTS, WORSE, Caveat, Row, show_condition
from lambdamu.core.units import (
    SECONDS_PER,
    show_significant,
    show_time_number,
    spoken_unit,
)
from lambdamu.report.drawing import Figure

ABSENT = "–"
_MOST_CONDITIONS_NAMED = 6

Item = TypeVar("Item")
Key = TypeVar("Key")


class Topic(Enum):
    """What a sheet is about. Code that picks sheets goes by the topic, and never by the title."""

    OTHER = auto()
    OBSERVED = auto()
    SWEEP = auto()


class Alarm(str):
    """The text of a cell that a page highlights, such as a verdict other than "met"."""


@dataclass(frozen=True)
class Sheet:
    """A table with a title above it and a note below it. Each of the three may be empty.

    Attributes
    ----------
    labels
        How many columns, from the left, hold text. The others hold numbers, and are aligned right.
    leads
        Whether the sheet is part of the answer, which a page puts before the caveats. The first
        sheet of a result always is.
    """

    title: str = ""
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    labels: int = 1
    note: str = ""
    leads: bool = False
    topic: Topic = Topic.OTHER


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The parts of a page, from top to bottom.

    Attributes
    ----------
    basis
        What an estimate rests on: the failure criterion and the exposure.
    answer
        The leading sheets. The caveats follow them.
    key
        A sentence on how to read the `figures`.
    left_out
        A sentence on each figure that is not drawn.
    details
        The sheets that are not part of the answer.
    record, model_text
        The inputs of a model with their sources, and the text of its file.
    """

    basis: Sequence[Sheet] = ()
    answer: Sequence[Sheet]
    figures: Sequence[Figure]
    key: str = ""
    left_out: Sequence[str] = ()
    details: Sequence[Sheet]
    record: Sequence[Sheet] = ()
    model_text: str = ""


def non_empty(sheets: Iterable[Sheet]) -> list[Sheet]:
    """The sheets that have at least one row."""
    return [sheet for sheet in sheets if sheet.rows]


def group_by(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items by their key. Groups, and the items in each, keep their order of appearance."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def by_quantity(rows: Iterable[Row]) -> dict[str, Row]:
    """The rows by their quantity. Where several have the same quantity, the last is kept."""
    return {row.quantity: row for row in rows}


def show_number(value: float | str | None, digits: int = 3) -> str:
    """A number to `digits` significant digits, or an integer in full. Text is left unchanged."""
    if value is None or isinstance(value, str):
        return value or ABSENT
    return f"{value:,}" if isinstance(value, int) else show_significant(value, digits)


def value_or_bound(row: Row | None, digits: int = 3) -> str:
    """A row's value, or its confidence limits where it has no value.

    A value that is limited on one side only is followed by that limit, as in '0 (< 0.01)'.
    """
    if row is None:
        return ABSENT
    value, low, high, unit = _shown_numbers(row, digits)
    if row.value is None:
        if row.low:
            return f"> {low}{unit}" if row.high is None else f"{low} to {high}{unit}"
        return ABSENT if row.high is None else f"< {high}{unit}"
    if row.value == 0 and row.high:
        return f"0{unit} (< {high})"
    if row.value == row.low == 0 and row.high is None:
        return f"0{unit} (no upper limit)"
    if row.value and row.low and row.high is None:
        return f"{value}{unit} (> {low})"
    if row.value and row.high and row.low == 0:
        return f"{value}{unit} (< {high})"
    return value + unit


def with_interval(row: Row | None, digits: int = 3) -> str:
    """A row's value and its confidence interval, as in '0.05 [0.04, 0.06]' or '3 s [2, 4]'."""
    if row is None or not row.value or (row.low is None and row.high is None):
        return value_or_bound(row, digits)
    value, low, high, unit = _shown_numbers(row, digits)
    return f"{value}{unit} [{low if row.low else 0}, {'∞' if row.high is None else high}]"


def _shown_numbers(row: Row, digits: int) -> tuple[str, str, str, str]:
    """A row's value and limits as text, and the unit that follows them if they are times.

    Each time has the unit that suits its size, so the heading of its column has none.
    """
    numbers = (row.value, row.low, row.high)
    if row.unit not in SECONDS_PER:
        value, low, high = (show_number(number, digits) for number in numbers)
        return value, low, high, ""
    times_s = [None if time is None else float(time) * SECONDS_PER[row.unit] for time in numbers]
    unit = spoken_unit(next(filter(None, times_s), 0), row.unit)
    value, low, high = (
        ABSENT if time_s is None else show_time_number(time_s / SECONDS_PER[unit], digits)
        for time_s in times_s
    )
    return value, low, high, f" {unit}"


def heading(name: str, row: Row) -> str:
    """The heading over cells of `with_interval` or `value_or_bound`: 'λ (1/h)', but 'MTTF'."""
    return with_unit(name, None if row.unit in SECONDS_PER else row.unit)


def with_unit(name: str, unit: str | None) -> str:
    """The heading of a column or an axis, as in 'λ (1/s)'."""
    return f"{name} ({unit})" if unit else name


def in_words(key: str) -> str:
    """The name of a quantity or a method, with spaces for its underscores."""
    return key.replace("_", " ")


def joined(*parts: str, separator: str = ", ") -> str:
    """The parts that are not empty, with the `separator` between them."""
    return separator.join(filter(None, parts))


def show_comparison_verdict(verdict: str) -> str:
    """The verdict on a ratio of two releases. "worse" is in capitals, to stand out."""
    return Alarm(verdict.upper()) if verdict == WORSE else verdict


def summary_of_verdicts(counts: Mapping[str, int]) -> str:
    """How many ratios of two releases have each verdict, as in 'WORSE in 2, not shown in 22'."""
    summary = ", ".join(
        f"{show_comparison_verdict(verdict)} in {counts[verdict]}"
        for verdict in VERDICTS
        if verdict in counts
    )
    return Alarm(summary) if WORSE in counts else summary


def distinct_caveats(caveats: Iterable[Caveat]) -> list[tuple[str, str]]:
    """Each distinct caveat once, as a heading and a message.

    The heading is the caveat's code, followed by its conditions unless it applies to all.
    """
    distinct = []
    for (code, message), alike in group_by(caveats, lambda c: (c.code, c.message)).items():
        conditions = list(dict.fromkeys(show_condition(caveat.condition) for caveat in alike))
        named = "; ".join(conditions[:_MOST_CONDITIONS_NAMED])
        if len(conditions) > _MOST_CONDITIONS_NAMED:
            named += f" and {len(conditions) - _MOST_CONDITIONS_NAMED} more"
        applies_to_all = any(not caveat.condition for caveat in alike)
        distinct.append((code if applies_to_all else f"{code} ({named})", message))
    return distinct


def caveat_lines(caveats: Iterable[Caveat]) -> list[str]:
    """Each distinct caveat as one line of text."""
    return [f"{heading}: {message}" for heading, message in distinct_caveats(caveats)]
