"""The tables of the steps before an estimate: plan, harvest, judge, look and ingest."""

from collections.abc import Sequence

from lambdamu.core.errors import counted
from lambdamu.core.results import Results, show_label
from lambdamu.ingest.survey import ColumnSurvey, state_candidates
from lambdamu.report.rates.labels import (
    condition_heading,
    condition_label,
    quantity_heading,
    table_lines,
)
from lambdamu.report.sheets import (
    Sheet,
    by_quantity,
    group_by,
    heading,
    in_words,
    non_empty,
    show_number,
    value_or_bound,
)

_MOST_LISTED = 30
_EXAMPLES_WIDTH = 48


def plan_sheets(plan: Results) -> list[Sheet]:
    """The exposure that demonstrates a target rate, and the campaign that reaches a precision."""
    settings = plan.settings
    level = f"{100 * settings['confidence']:g}%"
    exposures = [r for r in plan.rows if r.quantity.startswith(("failure_free_", "operating_"))]
    sheets = []
    for row in exposures:
        title = f"To show a rate below {settings['target']} with {level} confidence, one-sided"
        body = [[str(settings["failures"]), value_or_bound(row, 4)]]
        sheets.append(Sheet(title, ["failures allowed", quantity_heading(row)], body))
    if campaign := [row for row in plan.rows if row not in exposures]:
        title = f"For {level} limits of λ and μ within {100 * settings['precision']:g}%"
        headings = map(quantity_heading, by_quantity(campaign).values())
        body = [
            [condition_label(first), *map(value_or_bound, cells.values())]
            for first, cells in table_lines(campaign)
        ]
        sheets.append(Sheet(title, [condition_heading(campaign), *headings], body))
    return sheets


def harvested_sheets(harvested: Results, note: str) -> list[Sheet]:
    """The outcome of each simulated run, and its number of inspections."""
    body, settings = _outcome_lines(harvested, "run"), harvested.settings
    title = f"{settings['town']}: {counted(len(body), 'run')} of {settings['duration']}"
    return [Sheet(title, ["run", "", "inspections"], body, labels=2, note=note)]


def judged_sheets(judged: Results, remarks: Sequence[str]) -> list[Sheet]:
    """The numbers of operational, failed and unobserved frames in each recorded run."""
    body = []
    for counts in group_by(judged.rows, lambda row: row.condition["run"]).values():
        labels = [*map(show_label, counts[0].condition.values()), str(counts[0].method)]
        body.append([*labels, *(show_number(row.value) for row in counts)])
    more = [f"And {len(body) - _MOST_LISTED:,} more runs."] if len(body) > _MOST_LISTED else []
    label_columns = [*judged.rows[0].condition, ""]
    columns = [*label_columns, "operational", "failed", "unobserved"]
    title = f"Frames, by the verdict on {judged.settings['detector']}"
    note = " ".join([*more, *remarks])
    return [Sheet(title, columns, body[:_MOST_LISTED], len(label_columns), note)]


def look_sheets(look: Results, columns: Sequence[ColumnSurvey], title: str) -> list[Sheet]:
    """A first look at logs: their columns, their clock and runs, and what could be the state."""
    surveyed = []
    for column in columns:
        counts = map(show_number, (column.values, column.empty, column.changes))
        surveyed.append([column.name, ", ".join(column.examples)[:_EXAMPLES_WIDTH], *counts])
    facts = [[heading(in_words(r.quantity), r), value_or_bound(r, 4)] for r in look.rows]
    candidates = [
        [column.name, str(column.failed_when), show_number(column.changes)]
        for column in state_candidates(columns)
    ]
    candidate_headings = ["column", "a --failed-when to check", "changes"]
    sheets = [
        Sheet(title, ["column", "commonest values", "values", "empty", "changes"], surveyed, 2),
        Sheet("Clock and runs", ["", "all logs"], facts),
        Sheet("Columns that could be the state", candidate_headings, candidates, labels=2),
    ]
    return non_empty(sheets)


def ingested_sheets(ingested: Results) -> list[Sheet]:
    """The outcome of adding each log to a store, and its number of rows."""
    body = _outcome_lines(ingested, "log")
    title = f"Store {ingested.settings['store']}"
    note = f"And {len(body) - _MOST_LISTED:,} more logs." if len(body) > _MOST_LISTED else ""
    return [Sheet(title, ["log", "", "rows"], body[:_MOST_LISTED], labels=2, note=note)]


def _outcome_lines(results: Results, key: str) -> list[list[str]]:
    """The name, outcome and count of each log or run. These rows have the outcome as `method`."""
    return [
        [str(row.condition[key]), in_words(str(row.method)), show_number(row.value)]
        for row in results.rows
    ]
