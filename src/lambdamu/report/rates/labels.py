"""The labels, headings and groupings that all tables of rates share."""

from collections.abc import Iterable, Sequence

from lambdamu.core.results import Condition, Results, Row, show_label
from lambdamu.report.sheets import (
    ABSENT,
    Sheet,
    by_quantity,
    group_by,
    heading,
    in_words,
    with_interval,
)

SYMBOLS = {"failure_rate": "λ", "repair_rate": "μ", "mttf": "MTTF", "mttr": "MTTR"}
_NAMES = SYMBOLS | {
    "probability_per_time": "probability / time",
    "failed_inspections": "failed",
    "failure_sequences": "failed sequences",
    "b10_life": "B10 life",
}


def table_lines(rows: Iterable[Row]) -> list[tuple[Row, dict[str, Row]]]:
    """Group the rows that differ only in their quantity, and so share one line of a table.

    Returns the first row of each group, and all rows of that group by quantity.
    """
    groups = group_by(
        rows, lambda r: (r.method, r.from_state, r.to_state, r.time, r.term, *r.condition.items())
    )
    return [(group[0], by_quantity(group)) for group in groups.values()]


def condition_heading(rows: Sequence[Row]) -> str:
    """The heading of the column of conditions: the names of their variables, as in 'rain, fog'."""
    return ", ".join(rows[0].condition if rows else ()) or "condition"


def condition_label(row: Row) -> str:
    """The label of a row's condition."""
    return label_of_condition(row.condition)


def label_of_condition(condition: Condition) -> str:
    """The values of a condition, as in '25, 0'; or 'all' if it has none."""
    return ", ".join(map(show_label, condition.values())) or "all"


def quantity_heading(row: Row) -> str:
    """The heading of the column for a row's quantity, as in 'λ (1/s)'."""
    name = _NAMES.get(row.quantity, in_words(row.quantity))
    if row.quantity.endswith("demands"):
        # The unit is in the name.
        return name
    return heading(name if row.state is None else f"time in {row.state}", row)


def show_level(rates: Results) -> str:
    """The confidence level for a title, as in '95% intervals'."""
    return f"{100 * rates.settings.get('confidence', 0.95):g}% intervals"


def show_delta_aic(row: Row) -> str:
    """A difference in AIC, to one decimal place."""
    return ABSENT if row.value is None else f"{row.value:.1f}"


def side_by_side(title: str, rows: Sequence[Row], note: str = "") -> Sheet:
    """A table with a line for each condition, and a column for each quantity and unit."""
    columns = list(dict.fromkeys(map(quantity_heading, rows)))
    body = []
    for line in group_by(rows, lambda row: tuple(row.condition.values())).values():
        cells = {quantity_heading(row): row for row in line}
        body.append([condition_label(line[0]), *(with_interval(cells.get(c)) for c in columns)])
    return Sheet(title, [condition_heading(rows), *columns], body, note=note)
