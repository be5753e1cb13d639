"""The tables that show a test plan."""

from lambdamu.core.results import Results
from lambdamu.report.rates.sheets import grouped, label, name_of
from lambdamu.report.sheets import Sheet, number


def plan_sheets(plan: Results) -> list[Sheet]:
    """The time that shows a target; and the campaign that reaches a precision."""
    settings, sheets = plan.settings, []
    level = f"{100 * settings['confidence']:g}%"
    times = [row for row in plan.rows if row.quantity.startswith(("failure_free_", "operating_"))]
    for row in times:
        title = f"To show a rate below {settings['target']} with {level} confidence, one-sided"
        body = [[str(settings["failures"]), number(row.value, 4)]]
        sheets.append(Sheet(title, ["failures allowed", name_of(row)], body))
    if groups := list(grouped([row for row in plan.rows if row not in times])):
        title = f"For {level} limits of λ and μ within {100 * settings['precision']:g}%"
        first, first_cells = groups[0]
        columns = [", ".join(first.condition) or "condition", *map(name_of, first_cells.values())]
        body = [[label(row), *(number(c.value) for c in cells.values())] for row, cells in groups]
        sheets.append(Sheet(title, columns, body))
    return sheets
