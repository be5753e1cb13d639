"""The tables of a solved or simulated model."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from lambdamu.core.exposures import show_age
from lambdamu.core.results import Results, Row, Verdict, show_condition
from lambdamu.core.units import SECONDS_PER, show_time
from lambdamu.fits.names import LONG_OUTAGE_RATE
from lambdamu.models.measures import AVERAGES
from lambdamu.report.screen import (
    MOST_TABLE_LINES,
    least_favourable_first,
    sheets_that_fit,
    table_lines_in,
)
from lambdamu.report.sheets import (
    Sheet,
    group_by,
    heading,
    in_words,
    joined,
    non_empty,
    show_number,
    with_interval,
    with_unit,
)
from lambdamu.report.verdicts import required_quantities, subject_of

_MOST_STATES = 25
# A smaller share that the listed ones leave could be their numerical error.
_LEAST_REST = 5e-4
_COLUMNS = ["quantity", "time", "value"]
_NAMES = {
    "mttf": "MTTF",
    "reach_max": "critical state, at worst",
    "reach_min": "critical state, at best",
}


def solution_sheets(results: Results) -> list[Sheet]:
    """The totals, the values by state, and the shares of first failures, for each condition."""
    sheets = []
    for title, rows in titled_conditions(results):
        totals = [_value_line(row, results) for row in rows if _is_total(row)]
        sheets.append(Sheet(title, _COLUMNS, totals, labels=2, leads=True))
        sheets += _state_sheets(rows, results)
        sheets += _dominating_sheets(rows)
    return sheets


def mixture_sheets(results: Results, by_condition: Sequence[Row]) -> list[Sheet]:
    """The values of each condition in a mixture by itself, after a row with its share of time."""
    body = []
    for condition, (share, *rows) in group_by(
        by_condition, lambda r: show_condition(r.condition)
    ).items():
        for i, row in enumerate(rows):
            # Only the first line of a condition names it.
            names = ["", ""] if i else [condition, show_number(share.value, 6)]
            body.append([*names, *_value_line(row, results)])
    columns = ["condition", "share of time", *_COLUMNS]
    note = "Requirements are judged on the mixture. Without --mix, each condition has to meet them."
    if any(row.quantity == "probability" for row in by_condition):
        note += (
            " In a total per time of operation, a condition's weight is its share of time × the "
            "probability of the states that count."
        )
    return non_empty([Sheet("Each condition by itself", columns, body, 4, note, leads=True)])


def _dominating_sheets(rows: Sequence[Row]) -> list[Sheet]:
    """The shares of first failures by state, and again by transition. Each adds up by itself."""
    shares = [row for row in rows if row.quantity == "first_failure_share"]
    sheets = []
    for is_state, culprits in group_by(shares, lambda row: row.state is not None).items():
        kind = "down state" if is_state else "transition into a down state"
        body = [
            [row.state or f"{row.from_state} -> {row.to_state}", show_number(row.value)]
            for row in culprits
        ]
        if (rest := 1 - sum(float(row.value or 0) for row in culprits)) > _LEAST_REST:
            body.append(["all others", show_number(rest)])
        title = joined(f"What dominates, by {kind}", show_condition(culprits[0].condition))
        sheets.append(Sheet(title, [kind, "share of first failures"], body))
    return sheets


def brief_solution_sheets(results: Results, verdicts: Sequence[Verdict]) -> list[Sheet]:
    """The totals, and any state's value that is required, for the conditions that fit a screen.

    A single condition also has its values by state, if there is room or it has no totals.
    """
    rows = answering_rows(results, verdicts)
    if not rows:
        return solution_sheets(results)
    if len({show_condition(row.condition) for row in rows}) == 1:
        title = _title(results, show_condition(rows[0].condition), rows)
        totals = Sheet(title, _COLUMNS, [_value_line(row, results) for row in rows], labels=2)
        with_states = [totals, *_state_sheets(results.rows, results)]
        return with_states if table_lines_in(with_states) <= MOST_TABLE_LINES else [totals]
    by_condition = group_by(rows, lambda row: show_condition(row.condition))

    def sheets_of(conditions: Collection[str]) -> list[Sheet]:
        body = [
            ["" if i else condition or "all", *_value_line(row, results)]
            for condition, of_condition in by_condition.items()
            if condition in conditions
            for i, row in enumerate(of_condition)
        ]
        return [Sheet(_title(results, "", rows), ["condition", *_COLUMNS], body, labels=3)]

    quantities = [*required_quantities(verdicts), "risk", "unavailability", rows[0].quantity]
    ranked = least_favourable_first(rows, quantities)
    conditions = list(dict.fromkeys(show_condition(row.condition) for row in ranked))
    return sheets_that_fit(conditions, [show_condition(v.condition) for v in verdicts], sheets_of)


def answering_rows(results: Results, verdicts: Sequence[Verdict]) -> list[Row]:
    """The totals, and the values of any state that a requirement is on."""
    required = set(map(subject_of, verdicts))
    return [row for row in results.rows if _is_total(row) or (row.quantity, row.state) in required]


def _is_total(row: Row) -> bool:
    return row.state is None and not row.from_state


def _value_line(row: Row, results: Results) -> list[str]:
    name = joined(quantity_in_words(row, results.settings), row.state or "", separator=" of ")
    name = heading(name, row)
    return [name, "" if row.quantity == "mttf" else show_when(row, results), with_interval(row, 4)]


def detail_sheets(details: Mapping[str, Sequence[Mapping[str, Any]]], unit: str) -> list[Sheet]:
    """A sheet for each further table of a solution, such as the sizes of its state spaces."""
    sheets = []
    for name, entries in details.items():
        keys = [key for key in entries[0] if key not in ("condition", "subsystems", "total")]
        text_keys = [key for key in keys if isinstance(entries[0][key], str)]
        keys = text_keys + [key for key in keys if key not in text_keys]
        columns = list(map(in_words, keys))
        body = [[_detail(key, e[key], unit) for key in keys] for e in entries[:_MOST_STATES]]
        more = len(entries) - _MOST_STATES
        note = f"And {more} more; --json has all." if more > 0 else ""
        sheets.append(Sheet(in_words(name).capitalize(), columns, body, len(text_keys), note))
    return sheets


def _detail(key: str, value: Any, unit: str) -> str:
    is_time = "time" in key and isinstance(value, int | float)
    return show_time(value * SECONDS_PER[unit], 4, unit) if is_time else show_number(value, 4)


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
    by_condition = group_by(results.rows, lambda row: show_condition(row.condition))
    for condition, rows in by_condition.items():
        yield _title(results, condition, rows), rows


def _title(results: Results, condition: str, rows: Sequence[Row]) -> str:
    settings = results.settings
    title = joined(settings["model"], condition, "mixed conditions" if settings["mix"] else "")
    if settings.get("confidence") and any(row.low is not None for row in rows):
        intervals = f"with {100 * settings['confidence']:g}% intervals"
        return joined(title, "simulated" if "seed" in settings else "", intervals)
    return title


def quantity_name(row: Row, settings: Mapping[str, Any]) -> str:
    """A row's quantity in words, with the unit of its numbers."""
    return with_unit(quantity_in_words(row, settings), row.unit)


def quantity_in_words(row: Row, settings: Mapping[str, Any]) -> str:
    """A row's quantity without a unit. A conditional risk names its excluded states."""
    name = _NAMES.get(row.quantity, in_words(row.quantity))
    if row.quantity == "risk" and settings.get("given_not"):
        name += f" given not {' or '.join(settings['given_not'])}"
    return name


def show_when(row: Row, results: Results) -> str:
    """The time to which a row applies: 'at 2 h', 'over 2 h' for an average, or 'long run'.

    For a long-outage rate, it is the length of the outages, as in '> 1 s'.
    """
    unit = results.settings["unit"]
    if row.time is not None and row.quantity == LONG_OUTAGE_RATE:
        return f"> {show_time(row.time * SECONDS_PER[unit])}"
    if row.time is not None:
        word = "over" if row.quantity in AVERAGES else "at"
        return f"{word} {show_age(row.time, unit)}"
    duration = results.settings.get("duration")
    return f"over {show_age(duration, unit)}" if duration else "long run"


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
