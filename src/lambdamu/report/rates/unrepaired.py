"""The tables of an estimate from counts of failures, or from the lives of units."""

from collections.abc import Sequence
from dataclasses import replace

from lambdamu.core.exposures import show_age
from lambdamu.core.results import Results, Row
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES
from lambdamu.fits.names import (
    AGAINST,
    UNRELIABILITY,
)
from lambdamu.fits.table import unit_of_ages
from lambdamu.report.rates.labels import (
    condition_heading,
    condition_label,
    quantity_heading,
    show_delta_aic,
    show_level,
    side_by_side,
    table_lines,
)
from lambdamu.report.rates.sheets import MOST_DETAILED_CONDITIONS, regression_sheets
from lambdamu.report.sheets import (
    Sheet,
    group_by,
    heading,
    non_empty,
    with_interval,
)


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
    title = f"First failures, with {show_level(rates)}"
    lives = side_by_side(title, [row for row in rows if row.time is None])
    return non_empty([replace(lives, leads=True), _unreliability_sheet(rows, show_level(rates))])


def _count_sheets(rates: Results, recommendation: str) -> list[Sheet]:
    """The failures and their rates, the exposure, and the results of any formula."""
    rows = [row for row in rates.rows if row.method not in ("regression", AGAINST)]
    failures = [row for row in rows if row.quantity in ("failures", "failure_rate")]
    exposure = [row for row in rows if row.method == "observed" and row.quantity != "failures"]
    mttfs = [row for row in rows if row.quantity == "mttf"]
    # With an MTTF for each of two kinds of exposure, the table would be too wide.
    if len({row.unit for row in mttfs}) == 1:
        exposure += mttfs
    first = side_by_side(f"Failure rates, with {show_level(rates)}", failures, recommendation)
    return [
        first,
        replace(side_by_side("Exposure", exposure), leads=True),
        *regression_sheets(rates),
    ]


def _life_sheets(rates: Results, recommendation: str) -> list[Sheet]:
    """The results that assume no family, the unreliability at each age, and the fitted families."""
    rows = [row for row in rates.rows if row.method != AGAINST]
    observed = [row for row in rows if row.method == "observed"]
    envelope = [row for row in rows if row.method == ENVELOPE and row.time is None]
    title = f"Lives, with {show_level(rates)} that assume no family"
    first = side_by_side(title, observed + envelope, recommendation)
    sheets = [first, _unreliability_sheet(rows, show_level(rates))]
    if len(set(map(condition_label, observed))) <= MOST_DETAILED_CONDITIONS:
        mean_life, b10_life, *_ = map(quantity_heading, envelope)
        columns = [condition_heading(rows), "family", "parameters", b10_life, mean_life, "ΔAIC"]
        title = f"If a family is assumed, with {show_level(rates)}"
        sheets.append(Sheet(title, columns, _family_lines(rows), labels=3))
    return sheets


def _family_lines(rows: Sequence[Row]) -> list[list[str]]:
    """A line for each condition and fitted family, and one more for its second parameter."""
    delta_aics = {
        (condition_label(row), row.quantity.rpartition("_")[2]): show_delta_aic(row)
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
    return f"{heading(row.quantity.removeprefix('failure_'), row)} {with_interval(row)}"


def _unreliability_sheet(rows: Sequence[Row], intervals: str) -> Sheet:
    """The probability of having failed by each age that was asked for, by each method."""
    at_ages = [row for row in rows if row.quantity == UNRELIABILITY]
    methods = sorted({str(row.method) for row in at_ages}, key=(ENVELOPE, *LIFE_FAMILIES).index)
    unit = unit_of_ages(rows, "")
    lines = group_by(at_ages, lambda row: (condition_label(row), show_age(row.time or 0, unit)))
    body = []
    for condition_and_age, line in lines.items():
        cells = {row.method: row for row in line}
        body.append([*condition_and_age, *(with_interval(cells.get(m)) for m in methods)])
    names = ["recommended" if method == ENVELOPE else method for method in methods]
    columns = [condition_heading(rows), "age", *names]
    return Sheet(f"Probability of having failed, with {intervals}", columns, body, leads=True)
