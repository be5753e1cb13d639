"""The tables that show estimated rates."""

from collections.abc import Iterator, Sequence

from lambdamu.core.results import Results, Row, show_label
from lambdamu.report.sheets import Sheet, heading, number, value_or_bound, with_interval

# With more conditions than this, only the leading table is shown.
MOST_DETAILED = 40
NAMES = {"failure_rate": "λ", "repair_rate": "μ", "mttf": "MTTF", "mttr": "MTTR"}
_COUNTED = {
    "probability_per_time": "probability / time",
    "failed_inspections": "failed",
    "failure_sequences": "failed sequences",
}

Cells = dict[str, Row]


def rates_sheets(rates: Results, recommendation: str) -> list[Sheet]:
    """The recommended estimates first, then what was observed and the other methods."""
    level = f"{100 * rates.settings.get('confidence', 0.95):g}% intervals"
    plain = [
        row for row in rates.rows if row.time is None and row.term is None and not row.from_state
    ]
    by = ", ".join(next((row.condition for row in rates.rows if row.condition), {})) or "condition"
    sheets = [_leading(by, [row for row in plain if row.recommended], level, recommendation)]
    if len({label(row) for row in plain}) > MOST_DETAILED:
        note = "The other methods are in the files that -o and --json write."
        return [*sheets, Sheet("", [], [], note=note)]
    sheets += [
        _over_time(
            by, [row for row in rates.rows if row.time is not None], rates.settings.get("unit")
        ),
        _by_method(by, plain, level),
        _one_method("Weibull fits", by, plain, "weibull"),
        _one_method("Observed", by, plain, "observed"),
        _one_method(
            "Failures counted per time, as Häring et al. define them", by, plain, "counting"
        ),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def label(row: Row) -> str:
    """The values of a row's condition."""
    return ", ".join(map(show_label, row.condition.values())) or "all"


def name_of(row: Row) -> str:
    """A quantity as a column's heading."""
    return heading((NAMES | _COUNTED).get(row.quantity, row.quantity.replace("_", " ")), row.unit)


def grouped(rows: Sequence[Row]) -> Iterator[tuple[Row, Cells]]:
    """The rows of each condition and method by quantity, with the first of them."""
    groups: dict[object, Cells] = {}
    for row in rows:
        key = (row.method, row.from_state, row.to_state, row.time, row.term, *row.condition.items())
        groups.setdefault(key, {})[row.quantity] = row
    return ((next(iter(cells.values())), cells) for cells in groups.values())


def _leading(by: str, rows: list[Row], level: str, recommendation: str) -> Sheet:
    first = {row.quantity: row for row in rows}
    shown = [quantity for quantity in NAMES if quantity in first]
    body = [
        [
            label(row),
            *(value_or_bound(c.get(q)) for q in shown),
            with_interval(c.get("unavailability")),
        ]
        for row, c in grouped(rows)
    ]
    columns = [by, *(name_of(first[quantity]) for quantity in shown), "unavailability"]
    return Sheet(f"Recommended estimates, with {level}", columns, body, note=recommendation)


def _over_time(by: str, rows: list[Row], unit: str | None) -> Sheet:
    body = [[label(row), str(row.method), number(row.time, 6), with_interval(row)] for row in rows]
    columns = [by, "method", heading("time", unit), "unavailability"]
    return Sheet("Unavailability after an operational start", columns, body, 2)


def _by_method(by: str, rows: list[Row], level: str) -> Sheet:
    first = {row.quantity: row for row in rows}
    shown = [quantity for quantity in NAMES if quantity in first]
    body, last = [], None
    for row, cells in grouped([row for row in rows if row.quantity in (*NAMES, "unavailability")]):
        if any(cell.value is not None or cell.low for cell in cells.values()):
            numbers = [
                (with_interval if "rate" in q else value_or_bound)(cells.get(q)) for q in shown
            ]
            share = value_or_bound(cells.get("unavailability"))
            body.append(
                [label(row) if label(row) != last else "", str(row.method), *numbers, share]
            )
            last = label(row)
    columns = [by, "method", *(name_of(first[quantity]) for quantity in shown), "unavail."]
    return Sheet(
        f"All methods, with {level} (mean_times is that of Häring et al.)", columns, body, 2
    )


def _one_method(title: str, by: str, rows: list[Row], method: str) -> Sheet:
    own = [r for r in rows if r.method == method and r.quantity not in (*NAMES, "unavailability")]
    shown = {row.quantity: row for row in own if row.value is not None}
    body = [
        [label(row), *(with_interval(cells.get(q)) for q in shown)] for row, cells in grouped(own)
    ]
    columns = [name_of(row) for row in shown.values()]
    if method == "counting" and shown:
        unit = own[0].unit
        title, columns = heading(title, unit), [c.removesuffix(f" ({unit})") for c in columns]
    return Sheet(title, [by, *columns], body if shown else [])
