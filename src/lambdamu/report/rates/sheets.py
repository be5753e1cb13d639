"""The tables of an estimate.

The first part is for a log of inspections, the second for counts and lives, and the third compares
two releases. The last part has the labels and groupings that all tables of rates share.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from lambdamu.core.results import NOT_SHOWN, WORSE, Results, Row, show_label
from lambdamu.core.units import seconds_per, show_time
from lambdamu.estimate.fitting.families import shaped_families
from lambdamu.estimate.methods.hidden_markov import ERROR_PROBABILITIES, HIDDEN_MARKOV
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES
from lambdamu.fits.names import (
    AGAINST,
    LONG_OUTAGE_RATE,
    LONG_OUTAGES,
    RENEWAL_REGRESSION,
    UNRELIABILITY,
)
from lambdamu.fits.table import unit_of_ages
from lambdamu.report.sheets import (
    ABSENT,
    Sheet,
    Topic,
    by_quantity,
    group_by,
    in_words,
    non_empty,
    show_comparison_verdict,
    show_number,
    summary_of_verdicts,
    value_or_bound,
    with_interval,
    with_unit,
)

# With more conditions than this, the methods other than the recommended one are not shown.
_MOST_DETAILED_CONDITIONS = 40
_SYMBOLS = {"failure_rate": "λ", "repair_rate": "μ", "mttf": "MTTF", "mttr": "MTTR"}
_MAIN_QUANTITIES = (*_SYMBOLS, "unavailability")
_NAMES = _SYMBOLS | {
    "probability_per_time": "probability / time",
    "failed_inspections": "failed",
    "failure_sequences": "failed sequences",
    "b10_life": "B10 life",
}
# The methods that fit a formula, with the parameter that the formula describes.
_REGRESSIONS = {RENEWAL_REGRESSION: "rate", "regression": "rate", "weibull_regression": "scale"}
# With more ratios than this, the comparison of releases lists only those that show a change.
_MOST_RATIOS_LISTED = 120


def rates_sheets(rates: Results, recommendation: str, usual_tail: Sequence[Row]) -> list[Sheet]:
    """The recommended estimates, and then the other methods and what was observed.

    `recommendation` says why a method is recommended. `usual_tail` holds the rates of long outages
    that are shown although nobody asked for them.
    """
    intervals = _show_level(rates)
    rows = [row for row in rates.rows if row.method not in (*_REGRESSIONS, ENVELOPE, AGAINST)]
    # The totals are about no particular time, term of a formula, transition or state.
    totals = [row for row in rows if {row.time, row.term, row.from_state, row.state} == {None}]
    observed = replace(_method_sheet("Observed", totals, "observed"), topic=Topic.OBSERVED)
    if transitions := [row for row in rows if row.from_state]:
        best = [row for row in transitions if row.recommended]
        weibull = [row for row in transitions if row.method == "weibull" and not row.recommended]
        recommended = _transition_sheet(f"Recommended rates, with {intervals}", best)
        competing = _transition_sheet("Weibull times that race", weibull)
        return [*non_empty([replace(recommended, note=recommendation), competing]), observed]
    best = [row for row in totals if row.recommended]
    error_probabilities = [row for row in best if row.quantity in ERROR_PROBABILITIES]
    sheets = [
        _recommended_sheet(f"Recommended estimates, with {intervals}", best, recommendation),
        _long_outage_sheet([*rows, *usual_tail], intervals),
        replace(_method_sheet("Wrong verdicts", error_probabilities, HIDDEN_MARKOV), leads=True),
        *_regression_sheets(rates),
    ]
    if len(set(map(condition_label, totals))) > _MOST_DETAILED_CONDITIONS:
        note = "The other methods are in the files that -o and --json write."
        return [*non_empty(sheets), Sheet(note=note)]
    sheets += [
        _unavailability_over_time_sheet(rows, rates.settings.get("unit")),
        _all_methods_sheet(totals, intervals),
        _method_sheet("Weibull fits", totals, "weibull"),
        _goodness_of_fit_sheet(rows),
        observed,
        _counting_sheet(totals),
    ]
    return non_empty(sheets)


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


def _all_methods_sheet(rows: Sequence[Row], intervals: str) -> Sheet:
    """The main quantities by each method that has a value or a lower bound for any of them."""
    # These families appear only in the table of the goodness of fit.
    only_compared = set(shaped_families()) - {"weibull"}
    rows = [r for r in rows if r.quantity in _MAIN_QUANTITIES and r.method not in only_compared]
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
    title = f"All methods, with {intervals} (mean_times is that of Häring et al.)"
    columns = [condition_heading(rows), "method", *headings.values(), "unavail."]
    return Sheet(title, columns, body, labels=2)


def _rate_and_mean_headings(rows: Sequence[Row]) -> dict[str, str]:
    """The headings of λ, μ, MTTF and MTTR by quantity, as far as the rows have these."""
    present = by_quantity(rows)
    return {q: quantity_heading(present[q]) for q in _SYMBOLS if q in present}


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
    if not rates and all(row.value is None for row in longest.values()):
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
    return Sheet(title, columns, body, leads=True, topic=Topic.LONG_OUTAGES)


def _unavailability_over_time_sheet(rows: Sequence[Row], unit: str | None) -> Sheet:
    body = [
        [condition_label(row), str(row.method), show_number(row.time, 6), with_interval(row)]
        for row in rows
        if row.time is not None and row.quantity == "unavailability"
    ]
    columns = [condition_heading(rows), "method", with_unit("time", unit), "unavailability"]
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
                aics = [_show_delta_aic(cells[f"{event}_delta_aic_{name}"]) for name in families]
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


def _regression_sheets(rates: Results) -> list[Sheet]:
    """The ratios of a formula's terms, and the predicted rates, by each method that fits it."""
    by_method = group_by((r for r in rates.rows if r.method in _REGRESSIONS), lambda r: r.method)
    # A table of counts has no repairs.
    has_repairs = any("repair" in row.quantity for rows in by_method.values() for row in rows)
    events = ("failure", "repair") if has_repairs else ("failure",)
    if RENEWAL_REGRESSION in by_method:
        # The renewal regression exists where rates are not constant, and supersedes this one.
        by_method.pop("regression", None)
    sheets = []
    for method, parameter in _REGRESSIONS.items():
        rows = by_method.get(method, [])
        title = f"{in_words(method).capitalize()}: ratios for one unit, or against the first level"
        sheets.append(_ratio_sheet(title, rows, [f"{event}_{parameter}" for event in events]))
        if parameter == "rate":
            title = f"Predicted by the {in_words(method)}, with {_show_level(rates)}"
            sheets.append(_prediction_sheet(title, [row for row in rows if not row.term]))
    return non_empty(sheets)


def _ratio_sheet(title: str, rows: Sequence[Row], parameters: Sequence[str]) -> Sheet:
    """The factor by which each term of a formula changes each parameter, with its p-value."""
    columns = ["term"]
    digits: dict[str, int] = {}
    for parameter in parameters:
        columns += [f"{_SYMBOLS.get(parameter, in_words(parameter))} ratio", "p"]
        digits |= {f"{parameter}_ratio": 4, f"{parameter}_p": 2}
    body = []
    for first, cells in table_lines(row for row in rows if row.term):
        numbers = (with_interval(cells[q], digits[q]) if q in cells else "" for q in digits)
        body.append([str(first.term), *numbers])
    return Sheet(title, columns, body)


def _prediction_sheet(title: str, rows: Sequence[Row]) -> Sheet:
    present = by_quantity(rows)
    shown = [q for q in ("failure_rate", "repair_rate", "unavailability") if q in present]
    columns = [condition_heading(rows), *(quantity_heading(present[q]) for q in shown)]
    return Sheet(title, columns, _condition_lines(rows, shown))


# Counts of failures, and lives of units


def is_unrepaired(rates: Results) -> bool:
    """Whether the rates come from counts or from lives, and not from a log with repairs."""
    return any((row.method, row.quantity) == ("observed", "failures") for row in rates.rows)


def unrepaired_sheets(rates: Results, recommendation: str) -> list[Sheet]:
    """The tables of counts or of lives. The first has the recommended estimates."""
    has_lives = any(row.method == ENVELOPE for row in rates.rows)
    sheets_of = _life_sheets if has_lives else _count_sheets
    return non_empty(sheets_of(rates, recommendation))


def first_life_sheets(rates: Results) -> list[Sheet]:
    """The tables of the time to first failure, for a log with repairs whose units began new."""
    rows = [row for row in rates.rows if row.method == ENVELOPE]
    title = f"First failures, with {_show_level(rates)}"
    lives = side_by_side(title, [row for row in rows if row.time is None])
    return non_empty([lives, _unreliability_sheet(rows, _show_level(rates))])


def side_by_side(title: str, rows: Sequence[Row], note: str = "") -> Sheet:
    """A table with a line for each condition, and a column for each quantity and unit."""
    columns = list(dict.fromkeys(map(quantity_heading, rows)))
    body = []
    for line in group_by(rows, lambda row: tuple(row.condition.values())).values():
        cells = {quantity_heading(row): row for row in line}
        body.append([condition_label(line[0]), *(with_interval(cells.get(c)) for c in columns)])
    return Sheet(title, [condition_heading(rows), *columns], body, note=note)


def _count_sheets(rates: Results, recommendation: str) -> list[Sheet]:
    """The failures and their rates, the exposure, and the results of any formula."""
    rows = [row for row in rates.rows if row.method not in ("regression", AGAINST)]
    failures = [row for row in rows if row.quantity in ("failures", "failure_rate")]
    exposure = [row for row in rows if row.method == "observed" and row.quantity != "failures"]
    mttfs = [row for row in rows if row.quantity == "mttf"]
    # With an MTTF for each of two kinds of exposure, the table would be too wide.
    if len({row.unit for row in mttfs}) == 1:
        exposure += mttfs
    first = side_by_side(f"Failure rates, with {_show_level(rates)}", failures, recommendation)
    return [first, side_by_side("Exposure", exposure), *_regression_sheets(rates)]


def _life_sheets(rates: Results, recommendation: str) -> list[Sheet]:
    """The results that assume no family, the unreliability at each age, and the fitted families."""
    rows = [row for row in rates.rows if row.method != AGAINST]
    observed = [row for row in rows if row.method == "observed"]
    envelope = [row for row in rows if row.method == ENVELOPE and row.time is None]
    title = f"Lives, with {_show_level(rates)} that assume no family"
    first = side_by_side(title, observed + envelope, recommendation)
    sheets = [first, _unreliability_sheet(rows, _show_level(rates))]
    if len(set(map(condition_label, observed))) <= _MOST_DETAILED_CONDITIONS:
        mean_life, b10_life, *_ = map(quantity_heading, envelope)
        columns = [condition_heading(rows), "family", "parameters", b10_life, mean_life, "ΔAIC"]
        title = f"If a family is assumed, with {_show_level(rates)}"
        sheets.append(Sheet(title, columns, _family_lines(rows), labels=3))
    return sheets


def _family_lines(rows: Sequence[Row]) -> list[list[str]]:
    """A line for each condition and fitted family, and one more for its second parameter."""
    delta_aics = {
        (condition_label(row), row.quantity.rpartition("_")[2]): _show_delta_aic(row)
        for row in rows
        if row.method == "goodness_of_fit"
    }
    of_families = [row for row in rows if row.method in LIFE_FAMILIES and row.time is None]
    lines = []
    for first, cells in table_lines(of_families):
        if first.value is None and not first.low:
            continue
        *parameters, mean_life, b10_life = cells.values()
        first_parameter, *other_parameters = map(_show_parameter, parameters)
        label, family = condition_label(first), str(first.method)
        lives = [with_interval(b10_life), with_interval(mean_life)]
        lines.append([label, family, first_parameter, *lives, delta_aics[label, family]])
        lines += [["", "", parameter, "", "", ""] for parameter in other_parameters]
    return lines


def _show_parameter(row: Row) -> str:
    return f"{with_unit(row.quantity.removeprefix('failure_'), row.unit)} {with_interval(row)}"


def _unreliability_sheet(rows: Sequence[Row], intervals: str) -> Sheet:
    """The probability of having failed by each age that was asked for, by each method."""
    at_ages = [row for row in rows if row.quantity == UNRELIABILITY]
    methods = sorted({str(row.method) for row in at_ages}, key=(ENVELOPE, *LIFE_FAMILIES).index)
    lines = group_by(at_ages, lambda row: (condition_label(row), show_number(row.time, 6)))
    body = []
    for condition_and_age, line in lines.items():
        cells = {row.method: row for row in line}
        body.append([*condition_and_age, *(with_interval(cells.get(m)) for m in methods)])
    names = ["recommended" if method == ENVELOPE else method for method in methods]
    columns = [condition_heading(rows), with_unit("age", unit_of_ages(rows, "")), *names]
    return Sheet(f"Probability of having failed, with {intervals}", columns, body, leads=True)


# A new release against an old one, by ratios of new to old


def ratios_in(rates: Results) -> list[Row]:
    """The rows that hold a ratio of new to old. There are none without --against."""
    return [row for row in rates.rows if row.method == AGAINST]


def comparison_sheets(rates: Results) -> list[Sheet]:
    """The table of the ratios and their verdicts, if the rates have any."""
    if not (ratios := ratios_in(rates)):
        return []
    counts = Counter(str(row.verdict) for row in ratios)
    note = f"Of {len(ratios)}: {summary_of_verdicts(counts)}."
    if NOT_SHOWN in counts:
        note += " Not shown does not mean equal: the ratio may lie anywhere within its limits."
    listed = ratios
    if len(ratios) > _MOST_RATIOS_LISTED:
        listed = [row for row in ratios if row.verdict != NOT_SHOWN]
        note += " Those ratios are in the files that -o and --json write."
    title = f"Against the old release, with simultaneous {_show_level(rates)}"
    columns = [condition_heading(ratios), "quantity", "verdict", "new / old"]
    body = [_comparison_line(row, rates) for row in listed]
    return [Sheet(title, columns, body, labels=3, note=note, leads=True)]


def worse_ratio_sheets(rates: Results, most: int) -> list[Sheet]:
    """The table of `comparison_sheets` with only the ratios that are worse, up to `most`."""
    worse = [_comparison_line(row, rates) for row in ratios_in(rates) if row.verdict == WORSE]
    return [replace(sheet, rows=worse[:most]) for sheet in comparison_sheets(rates)]


def _comparison_line(ratio: Row, rates: Results) -> list[str]:
    verdict = show_comparison_verdict(str(ratio.verdict))
    return [condition_label(ratio), compared_quantity(ratio, rates), verdict, with_interval(ratio)]


def compared_quantity(ratio: Row, rates: Results) -> str:
    """The name of the quantity of which this is the ratio, such as 'λ' or 'outages > 1 s'."""
    if ratio.time is not None:
        return f"outages > {show_time(ratio.time * seconds_per(rates.settings['unit']))}"
    quantity = ratio.quantity.removesuffix("_ratio")
    return _SYMBOLS.get(quantity, quantity)


# Labels and groupings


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
    """The values of a row's condition, as in '25, 0'. A row without a condition has 'all'."""
    return ", ".join(map(show_label, row.condition.values())) or "all"


def quantity_heading(row: Row) -> str:
    """The heading of the column for a row's quantity, as in 'λ (1/s)'."""
    # A number of demands has its unit in its name.
    unit = None if row.quantity.endswith("demands") else row.unit
    name = _NAMES.get(row.quantity, in_words(row.quantity))
    return with_unit(name if row.state is None else f"time in {row.state}", unit)


def _show_level(rates: Results) -> str:
    """The confidence level for a title, as in '95% intervals'."""
    return f"{100 * rates.settings.get('confidence', 0.95):g}% intervals"


def _show_delta_aic(row: Row) -> str:
    """A difference in AIC, to one decimal place."""
    return ABSENT if row.value is None else f"{row.value:.1f}"
