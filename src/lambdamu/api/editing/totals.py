"""The totals of a solution as the editor lists them: in one table, and as subjects to analyse."""

from typing import NamedTuple

from lambdamu.api.analyses import Solution
from lambdamu.core.results import Row, Verdict, for_condition, show_condition
from lambdamu.report.sheets import Sheet, group_by, joined, with_interval
from lambdamu.report.solution import answering_rows, quantity_in_words, show_when
from lambdamu.report.solution_figures import subject_name
from lambdamu.report.verdicts import subject_of
from lambdamu.safety.requirements import show_subject


class Subject(NamedTuple):
    """What can be ranked or swept: a quantity, its time, and any requirement on it.

    `notes` are on the verdicts of the whole solution, which may be decided at another time.
    """

    quantity: str
    at: tuple[float, ...]
    require: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def _totals(solution: Solution) -> list[Row]:
    """The rows with a requirement on them, and then the other totals, the risk first."""
    required = [subject_of(verdict) for verdict in solution.requirements]
    rows = answering_rows(solution, solution.requirements)
    rows.sort(key=lambda row: ((row.quantity, row.state) not in required, row.quantity != "risk"))
    return rows


def _title_of(row: Row, solution: Solution) -> str:
    if row.quantity == "mttf":
        return quantity_in_words(row, solution.settings)
    return f"{subject_name(row, solution.settings)}, {show_when(row, solution)}"


def totals_sheet(solution: Solution) -> Sheet:
    """One table of the totals under all conditions, which is short enough to be seen at once."""
    body, has_times = [], bool(solution.settings["at"])
    deciding = [verdict.condition for verdict in solution.requirements if not verdict.met]
    for title, rows in group_by(_totals(solution), lambda row: _title_of(row, solution)).items():
        # Of many conditions only the first are in view, and these must not be the harmless ones.
        rows.sort(key=lambda row: row.condition not in deciding)
        for row in rows:
            condition = [show_condition(row.condition)] if row.condition else []
            name = title if has_times else title.removesuffix(", long run")
            body.append([name if row is rows[0] else "", *condition, with_interval(row, 4)])
    level = solution.settings.get("confidence")
    columns = [
        "quantity" if has_times else "in the long run",
        *(["condition"] if solution.rows[0].condition else []),
        f"value [{100 * level:g}% interval]" if level else "value",
    ]
    return Sheet(solution.settings["model"], columns, body, labels=len(columns) - 1)


def subjects_of(solution: Solution) -> dict[str, Subject]:
    """What can be ranked or swept, by its title: each requirement, and then the other totals.

    The requirements that are not met come first, each beginning with the time that decides it.
    """
    totals, subjects = _totals(solution), {}
    verdicts = sorted(solution.requirements, key=lambda verdict: verdict.met)
    for verdict in verdicts:
        unmet = [other for other in verdicts if not other.met and other is not verdict]
        notes = (" ".join(verdict_note(each, solution) for each in (verdict, *unmet)),)
        rows = [row for row in totals if (row.quantity, row.state) == subject_of(verdict)]
        for row in sorted(rows, key=lambda row: row.time != verdict.time):
            title = joined(
                verdict.requirement, "" if row.quantity == "mttf" else show_when(row, solution)
            )
            subjects[title] = _subject(row)._replace(require=(verdict.requirement,), notes=notes)
    required = [subject_of(verdict) for verdict in verdicts]
    others = (row for row in totals if (row.quantity, row.state) not in required)
    return subjects | {_title_of(row, solution): _subject(row) for row in others}


def _subject(row: Row) -> Subject:
    return Subject(show_subject(row.quantity, row.state), () if row.time is None else (row.time,))


def verdict_note(verdict: Verdict, solution: Solution) -> str:
    """A verdict in a sentence, with the condition and the time that decide it unless it is met."""
    if verdict.met:
        return f"{verdict.requirement} is met."
    row = Row(quantity=subject_of(verdict)[0], value=None, time=verdict.time)
    when = "" if verdict.time is None else f" {show_when(row, solution)}"
    where = for_condition(verdict.condition)
    return f"{verdict.requirement} is {verdict.verdict.upper()}{where}{when}."
