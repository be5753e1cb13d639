"""The tables of an estimate from a log of inspections."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from lambdamu.core.errors import counted
from lambdamu.core.exposures import show_age
from lambdamu.core.labels import CHANNEL, SYSTEM
from lambdamu.core.results import Results, Row
from lambdamu.core.units import seconds_per, show_time
from lambdamu.estimate.methods.hidden_markov import ERROR_PROBABILITIES, HIDDEN_MARKOV
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.fits.names import (
    AGAINST,
    DEPENDENCE,
    ENCOUNTERS,
    LONG_OUTAGE_RATE,
    LONG_OUTAGES,
    RENEWAL_REGRESSION,
)
from lambdamu.report.rates.channels import dependence_sheet
from lambdamu.report.rates.encounters import encounter_sheets
from lambdamu.report.rates.labels import (
    SYMBOLS,
    condition_heading,
    condition_label,
    quantity_heading,
    show_delta_aic,
    show_level,
    table_lines,
)
from lambdamu.report.sheets import (
    ABSENT,
    Sheet,
    Topic,
    by_quantity,
    group_by,
    in_words,
    joined,
    non_empty,
    show_number,
    value_or_bound,
    with_interval,
    with_unit,
)

# With more conditions than this, the methods other than the recommended one are not shown.
MOST_DETAILED_CONDITIONS = 40
_MAIN_QUANTITIES = (*SYMBOLS, "unavailability")
# The methods whose parameters have a table of their own.
_PARAMETER_TITLES = {
    "weibull": "Weibull fits",
    "lifelines_weibull": "Weibull fits by lifelines",
    "lognormal": "Lognormal fits",
    "pareto": "Pareto fits",
}
# The methods that fit a formula, with the parameter that the formula describes.
REGRESSIONS = {RENEWAL_REGRESSION: "rate", "regression": "rate", "weibull_regression": "scale"}


def rates_sheets(
    rates: Results,
    recommendation: str,
    usual_tail: Sequence[Row] = (),
    without_rates: Collection[str] = (),
) -> list[Sheet]:
    """The recommended estimates, and then the other methods and what was observed.

    `recommendation` says why a method is recommended. `usual_tail` holds the rates of long outages
    that are shown although nobody asked for them. The pairs of channels whose labels are in
    `without_rates` are only in the table of dependence.
    """
    intervals = show_level(rates)
    rows = [row for row in rates.rows if row.method not in (*REGRESSIONS, ENVELOPE, AGAINST)]
    dependence = dependence_sheet([row for row in rows if row.time is None], intervals)
    rows = [r for r in rows if r.method != DEPENDENCE and condition_label(r) not in without_rates]
    per_encounter = encounter_sheets(rows, intervals) if rates.settings.get("encounters") else []
    rows = [row for row in rows if row.method != ENCOUNTERS]
    # The totals are about no particular time, term of a formula, transition or state.
    totals = [row for row in rows if {row.time, row.term, row.from_state, row.state} == {None}]
    observed = replace(_method_sheet("Observed", totals, "observed"), topic=Topic.OBSERVED)
    if transitions := [row for row in rows if row.from_state]:
        best = [row for row in transitions if row.recommended]
        weibull = [row for row in transitions if row.method == "weibull" and not row.recommended]
        recommended = _transition_sheet(f"Recommended rates, with {intervals}", best)
        others = [row for row in transitions if row.quantity == "rate" and not row.recommended]
        sheets = [replace(recommended, note=recommendation)]
        for method, of_method in group_by(others, lambda row: row.method).items():
            sheets.append(_transition_sheet(f"Rates by the method {method}", of_method))
        return [
            *non_empty([*sheets, _transition_sheet("Competing Weibull times", weibull)]),
            observed,
        ]
    best = [row for row in totals if row.recommended]
    extent = _extent_of_data(totals, has_channels=CHANNEL in rates.settings)
    title = joined(f"Recommended estimates, with {intervals}", extent)
    error_probabilities = [row for row in best if row.quantity in ERROR_PROBABILITIES]
    sheets = [
        _recommended_sheet(title, best, recommendation),
        _long_outage_sheet([*rows, *usual_tail], intervals),
        *per_encounter,
        dependence,
        replace(_method_sheet("Wrong verdicts", error_probabilities, HIDDEN_MARKOV), leads=True),
        *regression_sheets(rates),
    ]
    if len(set(map(condition_label, totals))) > MOST_DETAILED_CONDITIONS:
        note = "The other methods are in the files that -o and --json write."
        return [*non_empty(sheets), Sheet(note=note)]
    sheets += [
        _unavailability_over_time_sheet(rows, rates.settings.get("unit", "s")),
        _other_methods_sheet([row for row in totals if not row.recommended], intervals),
        *(_method_sheet(title, totals, method) for method, title in _PARAMETER_TITLES.items()),
        _goodness_of_fit_sheet(rows),
        observed,
        _counting_sheet(totals),
    ]
    return non_empty(sheets)


def _extent_of_data(totals: Sequence[Row], has_channels: bool) -> str:
    """How much was observed in all conditions, as in 'from 345 outages in 2 h'."""
    if has_channels:
        totals = [row for row in totals if row.condition[CHANNEL] == SYSTEM]
    times = [row for row in totals if row.quantity == "observed_time"]
    if not times:
        return ""
    time_s = sum(float(row.value or 0) * seconds_per(str(row.unit)) for row in times)
    outages = sum(int(row.value or 0) for row in totals if row.quantity == "failure_sequences")
    seen = counted(outages, "system outage" if has_channels else "outage")
    return f"from {seen} in {show_time(time_s, 3, str(times[0].unit))}"


def _recommended_sheet(title: str, rows: Sequence[Row], recommendation: str) -> Sheet:
    """The main quantities of each condition. The method is named if it is not the same for all."""
    headings = _rate_and_mean_headings(rows)
    has_several_methods = len({row.method for row in rows}) > 1
    body = []
    for first, cells in table_lines(rows):
        line = [condition_label(first), *_rate_and_mean_cells(cells, headings)]
        line.append(with_interval(cells.get("unavailability")))
        body.append([*line, str(first.method)] if has_several_methods else line)
    columns = [condition_heading(rows), *headings.values(), "unavailability"]
    if has_several_methods:
        columns.append("method")
    return Sheet(title, columns, body, note=recommendation)


def _other_methods_sheet(rows: Sequence[Row], intervals: str) -> Sheet:
    """The main quantities by each method that has a value or a lower bound for any of them."""
    rows = [row for row in rows if row.quantity in _MAIN_QUANTITIES]
    headings = _rate_and_mean_headings(rows)
    body = []
    previous_label = None
    for first, cells in table_lines(rows):
        if any(cell.value is not None or cell.low for cell in cells.values()):
            label = condition_label(first)
            numbers = _rate_and_mean_cells(cells, headings)
            numbers.append(value_or_bound(cells.get("unavailability")))
            body.append(["" if label == previous_label else label, str(first.method), *numbers])
            previous_label = label
    title = f"Other methods, with {intervals}"
    if any(row.method == "mean_times" for row in rows):
        title += " (mean_times is that of Häring et al.)"
    columns = [condition_heading(rows), "method", *headings.values(), "unavail."]
    return Sheet(title, columns, body, labels=2)


def _rate_and_mean_headings(rows: Sequence[Row]) -> dict[str, str]:
    """The headings of λ, μ, MTTF and MTTR by quantity, as far as the rows have these."""
    present = by_quantity(rows)
    return {q: quantity_heading(present[q]) for q in SYMBOLS if q in present}


def _rate_and_mean_cells(cells: Mapping[str, Row], quantities: Iterable[str]) -> list[str]:
    """The rates with their confidence intervals, and the mean times without."""
    return [
        value_or_bound(cells.get(q)) if q in ("mttf", "mttr") else with_interval(cells.get(q))
        for q in quantities
    ]


def _long_outage_sheet(rows: Sequence[Row], intervals: str) -> Sheet:
    """Each condition's longest outage, and the rate of outages that outlast each threshold."""
    longest = {condition_label(row): row for row in rows if row.quantity == "longest_outage"}
    rates = [row for row in rows if row.quantity == LONG_OUTAGE_RATE]
    if not longest or (not rates and all(row.value is None for row in longest.values())):
        return Sheet()
    counts = {(condition_label(r), r.time): r.value for r in rows if r.quantity == LONG_OUTAGES}
    rates_by_condition = group_by(rates, condition_label)
    unit_s = seconds_per(str(next(iter(longest.values())).unit))

    def show_length(length: float | str | None) -> str:
        return ABSENT if length is None else show_time(float(length) * unit_s)

    body = []
    for label, outage in longest.items():
        start = [label, show_length(outage.value)]
        if label not in rates_by_condition:
            body.append(start)
        for rate in rates_by_condition.get(label, ()):
            count = [show_number(counts.get((label, rate.time)))] if counts else []
            body.append([*start, show_length(rate.time), *count, with_interval(rate)])
            # Only the first line of a condition names it.
            start = ["", ""]
    title, columns = "Long outages", [condition_heading(rows), "longest outage"]
    if rates:
        title += f" per time of operation, with {intervals}"
        columns += ["longer than", *(["seen"] if counts else []), quantity_heading(rates[0])]
    return Sheet(title, columns, body, leads=True)


def _unavailability_over_time_sheet(rows: Sequence[Row], unit: str) -> Sheet:
    body = [
        [condition_label(row), str(row.method), show_age(row.time, unit), with_interval(row)]
        for row in rows
        if row.time is not None and row.quantity == "unavailability"
    ]
    columns = [condition_heading(rows), "method", "time", "unavailability"]
    return Sheet("Unavailability after an operational start", columns, body, labels=2)


def _method_sheet(title: str, rows: Sequence[Row], method: str) -> Sheet:
    """The quantities of one method other than the main ones, as far as they have any value."""
    rows = [row for row in rows if row.method == method and row.quantity not in _MAIN_QUANTITIES]
    shown = by_quantity(row for row in rows if row.value is not None)
    columns = [condition_heading(rows), *map(quantity_heading, shown.values())]
    return Sheet(title, columns, _condition_lines(rows, shown) if shown else [])


def _condition_lines(rows: Sequence[Row], quantities: Collection[str]) -> list[list[str]]:
    """A line for each condition, with the `quantities` and their confidence intervals."""
    return [
        [condition_label(first), *(with_interval(cells.get(quantity)) for quantity in quantities)]
        for first, cells in table_lines(rows)
    ]


def _counting_sheet(rows: Sequence[Row]) -> Sheet:
    """The rates by the counting definitions. They share one unit, which the title gives."""
    unit = next((row.unit for row in rows if row.method == "counting"), None)
    title = with_unit("Failures counted per time, as Häring et al. define them", unit)
    return _method_sheet(title, [replace(row, unit=None) for row in rows], "counting")


def _goodness_of_fit_sheet(rows: Sequence[Row]) -> Sheet:
    """How far the AIC of each family is above the lowest, and the p-value of the exponential."""
    rows = [row for row in rows if row.method == "goodness_of_fit"]
    # The families are taken from the rows, as a rates file has those that were fitted back then.
    families = dict.fromkeys(filter(None, (r.quantity.partition("_delta_aic_")[2] for r in rows)))
    body = []
    for first, cells in table_lines(rows):
        for event in ("failure", "repair"):
            if (p_value := cells[f"{event}_exponential_p"].value) is not None:
                aics = [show_delta_aic(cells[f"{event}_delta_aic_{name}"]) for name in families]
                body.append([condition_label(first), event, *aics, show_number(p_value, 2)])
    columns = [condition_heading(rows), "time to", *families, "p of exponential"]
    return Sheet("Distributions compared: AIC above the best", columns, body, labels=2)


def _transition_sheet(title: str, rows: Sequence[Row]) -> Sheet:
    """A line for each condition and transition of a log with more than two states."""
    body = []
    for first, cells in table_lines(rows):
        labels = [condition_label(first), str(first.from_state), str(first.to_state)]
        body.append([*labels, *map(with_interval, cells.values())])
    headings = map(quantity_heading, by_quantity(rows).values())
    return Sheet(title, [condition_heading(rows), "from", "to", *headings], body, labels=3)


def regression_sheets(rates: Results) -> list[Sheet]:
    """The ratios of a formula's terms, and the predicted rates, by each method that fits it."""
    by_method = group_by((r for r in rates.rows if r.method in REGRESSIONS), lambda r: r.method)
    # A table of counts has no repairs.
    has_repairs = any("repair" in row.quantity for rows in by_method.values() for row in rows)
    events = ("failure", "repair") if has_repairs else ("failure",)
    if RENEWAL_REGRESSION in by_method:
        # The renewal regression exists where rates are not constant, and supersedes this one.
        by_method.pop("regression", None)
    sheets = []
    for method, parameter in REGRESSIONS.items():
        rows = by_method.get(method, [])
        title = f"{in_words(method).capitalize()}: ratios for one unit, or against the first level"
        sheets.append(_ratio_sheet(title, rows, [f"{event}_{parameter}" for event in events]))
        if parameter == "rate":
            title = f"Predicted by the {in_words(method)}, with {show_level(rates)}"
            sheets.append(_prediction_sheet(title, [row for row in rows if not row.term]))
    return [replace(sheet, leads=True) for sheet in non_empty(sheets)]


def _ratio_sheet(title: str, rows: Sequence[Row], parameters: Sequence[str]) -> Sheet:
    """The factor by which each term of a formula changes each parameter, with its p-value."""
    columns = ["term"]
    digits: dict[str, int] = {}
    for parameter in parameters:
        columns += [f"{SYMBOLS.get(parameter, in_words(parameter))} ratio", "p"]
        digits |= {f"{parameter}_ratio": 4, f"{parameter}_p": 2}
    body = []
    for first, cells in table_lines(row for row in rows if row.term):
        numbers = (with_interval(cells[q], digits[q]) if q in cells else "" for q in digits)
        channel = str(first.condition.get(CHANNEL, ""))
        body.append([joined(channel, str(first.term), separator=": "), *numbers])
    return Sheet(title, columns, body)


def _prediction_sheet(title: str, rows: Sequence[Row]) -> Sheet:
    present = by_quantity(rows)
    shown = [q for q in ("failure_rate", "repair_rate", "unavailability") if q in present]
    columns = [condition_heading(rows), *(quantity_heading(present[q]) for q in shown)]
    return Sheet(title, columns, _condition_lines(rows, shown))
