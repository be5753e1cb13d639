"""The tables that show estimated rates."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lambdamu.core.results import Results, Row, show_label
from lambdamu.core.units import seconds_per, show_time
from lambdamu.estimate.fitting.families import shaped_families
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.estimate.methods.misjudged.rates import ERROR_CHANCES, HIDDEN_MARKOV
from lambdamu.fits.names import AGAINST, LONG_OUTAGE_RATE, LONG_OUTAGES, RENEWAL_REGRESSION
from lambdamu.report.sheets import ABSENT, Sheet, heading, number, value_or_bound, with_interval

# With more conditions than this, only the leading table is shown.
MOST_DETAILED = 40
NAMES = {"failure_rate": "λ", "repair_rate": "μ", "mttf": "MTTF", "mttr": "MTTR"}
_COUNTED = {
    "probability_per_time": "probability / time",
    "failed_inspections": "failed",
    "failure_sequences": "failed sequences",
    "b10_life": "B10 life",
}

RowsByQuantity = dict[str, Row]


def rates_sheets(rates: Results, recommendation: str, usual_tail: Sequence[Row]) -> list[Sheet]:
    """The recommended estimates first, then what was observed and the other methods."""
    level = level_of(rates)
    own = [r for r in rates.rows if "regression" not in str(r.method)]
    own = [row for row in own if row.method not in (ENVELOPE, AGAINST)]
    plain = [row for row in own if (row.time, row.term, row.from_state, row.state) == (None,) * 4]
    by = condition_heading(own)
    if between := [row for row in own if row.from_state]:
        return [
            *_transitions(by, between, level, recommendation),
            _one_method("Observed", by, plain, "observed"),
        ]
    best = [row for row in plain if row.recommended]
    sheets = [
        _leading(by, best, level, recommendation),
        _tail(by, [*own, *usual_tail], level),
        _misjudged(by, best),
    ]
    sheets += regression_sheets(
        [row for row in rates.rows if "regression" in str(row.method)], level
    )
    if len({label(row) for row in plain}) > MOST_DETAILED:
        note = "The other methods are in the files that -o and --json write."
        return [*(sheet for sheet in sheets if sheet.rows), Sheet("", [], [], note=note)]
    only_compared = set(shaped_families()) - {"weibull"}
    sheets += [
        _over_time(
            by,
            [r for r in own if r.time is not None and r.quantity == "unavailability"],
            rates.settings.get("unit"),
        ),
        _by_method(by, [row for row in plain if row.method not in only_compared], level),
        _one_method("Weibull fits", by, plain, "weibull"),
        _comparison(by, [row for row in own if row.method == "goodness_of_fit"]),
        _one_method("Observed", by, plain, "observed"),
        _one_method(
            "Failures counted per time, as Häring et al. define them", by, plain, "counting"
        ),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def level_of(rates: Results) -> str:
    """'95% intervals'."""
    return f"{100 * rates.settings.get('confidence', 0.95):g}% intervals"


def condition_heading(rows: Sequence[Row]) -> str:
    """The names in their condition."""
    return ", ".join(rows[0].condition if rows else ()) or "condition"


def label(row: Row) -> str:
    """The values of a row's condition."""
    return ", ".join(map(show_label, row.condition.values())) or "all"


def name_of(row: Row) -> str:
    """A quantity as a column's heading."""
    unit = None if row.quantity.endswith("demands") else row.unit
    name = (NAMES | _COUNTED).get(row.quantity, row.quantity.replace("_", " "))
    return heading(name if row.state is None else f"time in {row.state}", unit)


def grouped(rows: Sequence[Row]) -> Iterator[tuple[Row, RowsByQuantity]]:
    """The rows of each condition and method by quantity, with the first of them."""
    groups: dict[object, RowsByQuantity] = {}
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
            *((with_interval if "rate" in q else value_or_bound)(c.get(q)) for q in shown),
            with_interval(c.get("unavailability")),
        ]
        for row, c in grouped(rows)
    ]
    columns = [by, *(name_of(first[quantity]) for quantity in shown), "unavailability"]
    if len({row.method for row in rows}) > 1:
        columns.append("method")
        body = [
            [*line, str(row.method)] for line, (row, _) in zip(body, grouped(rows), strict=True)
        ]
    return Sheet(f"Recommended estimates, with {level}", columns, body, note=recommendation)


def _tail(by: str, rows: list[Row], level: str) -> Sheet:
    """A line for each condition and length."""
    longest = {label(row): row for row in rows if row.quantity == "longest_outage"}
    rates = [row for row in rows if row.quantity == LONG_OUTAGE_RATE]
    if not rates and all(row.value is None for row in longest.values()):
        return Sheet("", [], [])
    body, unit_s = [], seconds_per(str(next(iter(longest.values())).unit))

    def length(time: float | str | None) -> str:
        return ABSENT if time is None else show_time(float(time) * unit_s)

    seen = {(label(row), row.time): row.value for row in rows if row.quantity == LONG_OUTAGES}
    lines = defaultdict[str, list[list[str]]](list)
    for row in rates:
        count = [number(seen.get((label(row), row.time)))] if seen else []
        lines[label(row)].append([length(row.time), *count, with_interval(row)])
    for name, row in longest.items():
        first, *more = lines[name] or [[]]
        body += [[name, length(row.value), *first], *(["", "", *line] for line in more)]
    of_rates = ["longer than", *["seen"] * bool(seen), name_of(rates[0])] if rates else []
    columns = [by, "longest outage", *of_rates]
    title = f"Long outages per time of operation, with {level}" if rates else "Long outages"
    return Sheet(title, columns, body, leads=True)


def _misjudged(by: str, rows: list[Row]) -> Sheet:
    own = [row for row in rows if row.quantity in ERROR_CHANCES]
    return replace(_one_method("Wrong verdicts", by, own, HIDDEN_MARKOV), leads=True)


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


def _comparison(by: str, rows: list[Row]) -> Sheet:
    # Rates from a file have the families that were fitted when it was written.
    compared = (row.quantity.partition("_delta_aic_") for row in rows)
    families, body = list({family: None for _, _, family in compared if family}), []
    for row, cells in grouped(rows):
        for event in ("failure", "repair"):
            behind = [cells[f"{event}_delta_aic_{family}"].value for family in families]
            shown = [ABSENT if value is None else f"{value:.1f}" for value in behind]
            if (p := cells[f"{event}_exponential_p"].value) is not None:
                body.append([label(row), event, *shown, number(p, 2)])
    columns = [by, "time to", *families, "p of exponential"]
    return Sheet("Distributions compared: AIC above the best", columns, body, 2)


def _transitions(by: str, rows: list[Row], level: str, recommendation: str) -> list[Sheet]:
    sheets = []
    others = [row for row in rows if not row.recommended]
    for title, own, note in (
        (
            f"Recommended rates, with {level}",
            [row for row in rows if row.recommended],
            recommendation,
        ),
        ("Weibull times that race", [row for row in others if row.method == "weibull"], ""),
    ):
        groups = list(grouped(own))
        body = [
            [label(r), str(r.from_state), str(r.to_state), *map(with_interval, c.values())]
            for r, c in groups
        ]
        if groups:
            columns = [by, "from", "to", *map(name_of, groups[0][1].values())]
            sheets.append(Sheet(title, columns, body, 3, note))
    return sheets


def regression_sheets(rows: list[Row], level: str) -> list[Sheet]:
    """A formula's ratios and predictions."""
    sheets = []
    # Counts have no repairs.
    events = (
        ("failure", "repair") if any("repair" in row.quantity for row in rows) else ("failure",)
    )
    if any(row.method == RENEWAL_REGRESSION for row in rows):
        rows = [row for row in rows if row.method != "regression"]
    for method, part, symbols in (
        (RENEWAL_REGRESSION, "rate", "λμ"),
        ("regression", "rate", "λμ"),
        ("weibull_regression", "scale", ("failure scale", "repair scale")),
    ):
        own = [row for row in rows if row.method == method]
        quantities = [f"{event}_{part}_{what}" for event in events for what in ("ratio", "p")]
        body = [
            [
                str(r.term),
                *(
                    with_interval(c[q], 2 if q.endswith("p") else 4) if q in c else ""
                    for q in quantities
                ),
            ]
            for r, c in grouped([r for r in own if r.term])
        ]
        columns = [
            "term",
            *(name for symbol in symbols[: len(events)] for name in (f"{symbol} ratio", "p")),
        ]
        title = (
            f"{method.replace('_', ' ').capitalize()}: ratios for one unit, or against the first "
            f"level"
        )
        sheets.append(Sheet(title, columns, body))
        predictions = [row for row in own if not row.term]
        if predictions and part == "rate":
            first = {row.quantity: row for row in predictions}
            shown = [q for q in ("failure_rate", "repair_rate", "unavailability") if q in first]
            body = [
                [label(r), *(with_interval(c[q]) for q in shown)] for r, c in grouped(predictions)
            ]
            sheets.append(
                Sheet(
                    f"Predicted by the {method.replace('_', ' ')}, with {level}",
                    [", ".join(predictions[0].condition), *(name_of(first[q]) for q in shown)],
                    body,
                )
            )
    return [sheet for sheet in sheets if sheet.rows]
