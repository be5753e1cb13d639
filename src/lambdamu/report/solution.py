"""The tables of a solved or simulated model."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lambdamu.core.results import Results, Row, show_condition
from lambdamu.models.measures import AVERAGES
from lambdamu.report.sheets import (
    Sheet,
    group_by,
    in_words,
    joined,
    show_number,
    with_interval,
    with_unit,
)

_MOST_STATES = 25
_NAMES = {
    "mttf": "MTTF",
    "reach_max": "critical state, at worst",
    "reach_min": "critical state, at best",
}


def solution_sheets(results: Results) -> list[Sheet]:
    """The totals, the values by state, and the shares of first failures, for each condition."""
    sheets = []
    for title, rows in titled_conditions(results):
        totals = []
        for row in rows:
            if row.state is None and not row.from_state:
                time = "" if row.quantity == "mttf" else show_when(row, results)
                totals.append([quantity_name(row, results.settings), time, with_interval(row, 4)])
        sheets.append(Sheet(title, ["quantity", "time", "value"], totals, labels=2, leads=True))
        sheets += _state_sheets(rows, results)
        shares = [
            [row.state or f"{row.from_state} -> {row.to_state}", show_number(row.value)]
            for row in rows
            if row.quantity == "first_failure_share"
        ]
        if shares:
            columns = ["down state, or transition into one", "share of first failures"]
            sheets.append(Sheet("What dominates", columns, shares))
    return sheets


def detail_sheets(details: Mapping[str, Sequence[Mapping[str, Any]]], unit: str) -> list[Sheet]:
    """A sheet for each further table of a solution, such as the sizes of its state spaces."""
    sheets = []
    for name, entries in details.items():
        keys = [key for key in entries[0] if key not in ("condition", "subsystems", "total")]
        text_keys = [key for key in keys if isinstance(entries[0][key], str)]
        keys = text_keys + [key for key in keys if key not in text_keys]
        columns = [with_unit(in_words(key), unit if "time" in key else None) for key in keys]
        body = [[show_number(entry[key], 4) for key in keys] for entry in entries[:_MOST_STATES]]
        more = len(entries) - _MOST_STATES
        note = f"And {more} more; --json has all." if more > 0 else ""
        sheets.append(Sheet(in_words(name).capitalize(), columns, body, len(text_keys), note))
    return sheets


def simulated_beside_exact(simulated: Results, exact: Sequence[Row]) -> list[Sheet]:
    """The simulated values at one time, and the averages until then, beside the solved values."""

    def subject(row: Row) -> tuple[object, ...]:
        return row.quantity, row.state, row.time, show_condition(row.condition)

    solved = {subject(row): row for row in exact}
    sheets = []
    for title, rows in titled_conditions(simulated):
        totals = [row for row in rows if row.time and row.state is None]
        states = [row for row in rows if row.time and row.quantity == "probability"]
        body = []
        for row in totals + states[:_MOST_STATES]:
            name = f"P({row.state})" if row.state else quantity_name(row, simulated.settings)
            body.append([name, with_interval(solved.get(subject(row)), 4), with_interval(row)])
        note = "An average is taken over the time until then."
        if len(states) > _MOST_STATES:
            note += f" The first {_MOST_STATES} states are shown."
        at_the_time = next(row for row in totals + states if row.quantity not in AVERAGES)
        columns = [show_when(at_the_time, simulated), "exact", "simulated"]
        sheets.append(Sheet(title, columns, body, note=note))
    return sheets


def titled_conditions(results: Results) -> Iterator[tuple[str, list[Row]]]:
    """The rows of each condition, with a title that names the model and the confidence level."""
    settings = results.settings
    by_condition = group_by(results.rows, lambda row: show_condition(row.condition))
    for condition, rows in by_condition.items():
        title = joined(settings["model"], condition, "mixed conditions" if settings["mix"] else "")
        if settings.get("confidence") and any(row.low is not None for row in rows):
            intervals = f"with {100 * settings['confidence']:g}% intervals"
            title = joined(title, "simulated" if "seed" in settings else "", intervals)
        yield title, rows


def quantity_name(row: Row, settings: Mapping[str, Any]) -> str:
    """A row's quantity in words, with its unit. A conditional risk names its excluded states."""
    name = _NAMES.get(row.quantity, in_words(row.quantity))
    if row.quantity == "risk" and settings.get("given_not"):
        name += f" given not {' or '.join(settings['given_not'])}"
    return with_unit(name, row.unit)


def show_when(row: Row, results: Results) -> str:
    """The time to which a row applies: 'at 2 h', 'over 2 h' for an average, or 'long run'."""
    unit = results.settings["unit"]
    if row.time is not None:
        word = "over" if row.quantity in AVERAGES else "at"
        return f"{word} {show_number(row.time, 6)} {unit}"
    duration = results.settings.get("duration")
    return f"over {show_number(duration, 6)} {unit}" if duration else "long run"


def _state_sheets(rows: Sequence[Row], results: Results) -> list[Sheet]:
    """The probability of each state at each time, and its risk at the first of the times.

    Columns that do not fit side by side continue in further sheets.
    """
    by_state = [row for row in rows if row.state and row.quantity in ("probability", "risk")]
    if not by_state:
        return []
    cells = {(row.state, row.quantity, row.time): row for row in by_state}
    states = list(dict.fromkeys(str(row.state) for row in by_state))
    # The rows of the first state say which columns there are.
    of_first_state = [row for row in cells.values() if row.state == states[0]]
    columns = [row for row in of_first_state if row.quantity == "probability"]
    columns += [row for row in of_first_state if row.quantity == "risk"][:1]
    note = ""
    if len(states) > _MOST_STATES:
        last = columns[-1]
        states.sort(key=lambda s: cells[s, last.quantity, last.time].value or 0, reverse=True)
        note = f"The {_MOST_STATES} states with the most {last.quantity}; -o and --json have all."
    title = f"By state, {show_condition(rows[0].condition)}" if rows[0].condition else ""
    per_sheet = 3 if any(row.low is not None for row in columns) else 6
    sheets = []
    for start in range(0, len(columns), per_sheet):
        shown = columns[start : start + per_sheet]
        names = [
            f"{'risk' if c.quantity == 'risk' else 'P'} {show_when(c, results)}" for c in shown
        ]
        body = [
            [state, *(with_interval(cells.get((state, c.quantity, c.time))) for c in shown)]
            for state in states[:_MOST_STATES]
        ]
        sheets.append(Sheet(title, ["state", *names], body, note=note))
    return sheets
