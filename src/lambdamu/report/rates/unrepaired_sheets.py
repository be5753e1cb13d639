"""The tables that show counts and lives."""

from collections.abc import Sequence

from lambdamu.core.results import Results, Row
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES
from lambdamu.fits.names import AGAINST, UNRELIABILITY
from lambdamu.fits.table import unit_of_ages
from lambdamu.report.rates.sheets import (
    MOST_DETAILED,
    condition_heading,
    grouped,
    label,
    level_of,
    name_of,
    regression_sheets,
)
from lambdamu.report.sheets import ABSENT, Sheet, heading, number, with_interval


def is_unrepaired(rates: Results) -> bool:
    """Whether they are of counts or of lives."""
    return any((row.method, row.quantity) == ("observed", "failures") for row in rates.rows)


def unrepaired_sheets(rates: Results, recommendation: str) -> list[Sheet]:
    """The recommended estimates first."""
    own = [row for row in rates.rows if row.method not in ("regression", AGAINST)]
    level = level_of(rates)
    if any(row.method == ENVELOPE for row in own):
        sheets = _of_lives(own, level, recommendation)
    else:
        sheets = _of_counts(own, level, recommendation)
        sheets += regression_sheets(
            [row for row in rates.rows if row.method == "regression"], level
        )
    return [sheet for sheet in sheets if sheet.rows]


def first_life_sheets(rates: Results) -> list[Sheet]:
    """For a log with repairs whose units were new at the start."""
    own, level = [row for row in rates.rows if row.method == ENVELOPE], level_of(rates)
    lives = [row for row in own if row.time is None]
    sheets = [side_by_side(f"First failures, with {level}", lives), _over_time(own, level)]
    return [sheet for sheet in sheets if sheet.rows]


def _of_counts(rows: Sequence[Row], level: str, recommendation: str) -> list[Sheet]:
    rates = [row for row in rows if row.quantity in ("failures", "failure_rate")]
    means = [row for row in rows if row.method == "observed" and row.quantity != "failures"]
    mttfs = [row for row in rows if row.quantity == "mttf"]
    # With two exposures, the table would be too wide.
    means += mttfs if len({row.unit for row in mttfs}) == 1 else []
    return [
        side_by_side(f"Failure rates, with {level}", rates, recommendation),
        side_by_side("Exposure", means),
    ]


def _of_lives(rows: Sequence[Row], level: str, recommendation: str) -> list[Sheet]:
    observed = [row for row in rows if row.method == "observed"]
    best = [row for row in rows if row.method == ENVELOPE and row.time is None]
    title = f"Lives, with {level} that assume no family"
    sheets = [side_by_side(title, [*observed, *best], recommendation), _over_time(rows, level)]
    if len({label(row) for row in observed}) > MOST_DETAILED:
        return sheets
    compared = [row for row in rows if row.method == "goodness_of_fit"]
    behind = {(label(row), row.quantity.rpartition("_")[2]): row.value for row in compared}
    body = []
    for row, cells in grouped([r for r in rows if r.method in LIFE_FAMILIES and r.time is None]):
        *parameters, mean, b10_life = cells.values()
        if row.value is not None or row.low:
            named = (f"{_parameter_name(own)} {with_interval(own)}" for own in parameters)
            aic = behind[label(row), str(row.method)]
            shown = [
                with_interval(b10_life),
                with_interval(mean),
                ABSENT if aic is None else f"{aic:.1f}",
            ]
            body.append([label(row), str(row.method), next(named), *shown])
            body += [["", "", second, "", "", ""] for second in named]
    columns = [
        condition_heading(rows),
        "family",
        "parameters",
        name_of(best[1]),
        name_of(best[0]),
        "ΔAIC",
    ]
    return [*sheets, Sheet(f"If a family is assumed, with {level}", columns, body, 3)]


def _parameter_name(row: Row) -> str:
    return heading(row.quantity.removeprefix("failure_"), row.unit)


def _over_time(rows: Sequence[Row], level: str) -> Sheet:
    timed = [row for row in rows if row.quantity == UNRELIABILITY]
    methods = sorted({str(row.method) for row in timed}, key=(ENVELOPE, *LIFE_FAMILIES).index)
    lines: dict[tuple[str, str], dict[str | None, Row]] = {}
    for row in timed:
        lines.setdefault((label(row), number(row.time, 6)), {})[row.method] = row
    body = [[*key, *(with_interval(own.get(m)) for m in methods)] for key, own in lines.items()]
    names = ["recommended" if method == ENVELOPE else method for method in methods]
    columns = [condition_heading(rows), heading("age", unit_of_ages(rows, "")), *names]
    return Sheet(f"Chance of having failed, with {level}", columns, body, leads=True)


def side_by_side(title: str, rows: Sequence[Row], note: str = "") -> Sheet:
    """A line for each condition, and a column for each quantity and unit."""
    lines: dict[object, dict[str, Row]] = {}
    for row in rows:
        lines.setdefault(tuple(row.condition.values()), {})[name_of(row)] = row
    columns = list(dict.fromkeys(map(name_of, rows)))
    body = [
        [label(next(iter(own.values()))), *(with_interval(own.get(name)) for name in columns)]
        for own in lines.values()
    ]
    return Sheet(title, [condition_heading(rows), *columns], body, note=note)
