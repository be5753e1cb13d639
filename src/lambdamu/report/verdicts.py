"""The table of verdicts on requirements, which all commands, pages and the editor show."""

from collections.abc import Sequence

from lambdamu.core.exposures import amount_in, show_age, unit_of_result
from lambdamu.core.results import MET, Verdict, for_condition, gravest_first, show_condition
from lambdamu.core.units import show_amount, unit_name
from lambdamu.report.sheets import ABSENT, Alarm, Sheet, joined, show_number
from lambdamu.safety.requirements import split_requirement

COLUMNS = ["requirement", "verdict", "decided by", "events", "least favourable value"]
_LABEL_COLUMNS = 3


def verdict_sheets(verdicts: Sequence[Verdict]) -> list[Sheet]:
    """The verdicts, the gravest first, and then notes: their reasons, and what a pass assumes.

    A column is left out if it is empty for every requirement.
    """
    if not verdicts:
        return []
    verdicts = gravest_first(verdicts)
    rows = [verdict_row(verdict) for verdict in verdicts]
    used = [i for i in range(len(COLUMNS)) if any(row[i] != ABSENT for row in rows)]
    columns, *body = ([row[i] for i in used] for row in (COLUMNS, *rows))
    table = Sheet("", columns, body, labels=sum(i < _LABEL_COLUMNS for i in used), leads=True)
    notes = [f"{verdict.requirement}: {explanation(verdict)}" for verdict in verdicts]
    if len(verdicts) == 1 and verdicts[0].met:
        notes = [f"It is {explanation(verdicts[0])}"]
    if assumptions := dict.fromkeys(text for verdict in verdicts for text in verdict.assumptions):
        notes.append(f"A pass assumes what the data cannot test: {' '.join(assumptions)}")
    return [table, *(Sheet(note=note, leads=True) for note in notes)]


def verdict_row(verdict: Verdict) -> list[str]:
    """The cells of one verdict, in the order of `COLUMNS`."""
    return [
        verdict.requirement,
        show_requirement_verdict(verdict.verdict),
        joined(show_condition(verdict.condition), _deciding_time(verdict)) or ABSENT,
        show_number(verdict.events),
        _least_favourable_value(verdict),
    ]


def explanation(verdict: Verdict) -> str:
    """The verdict with its reason, and what would show a requirement that is not shown."""
    if verdict.met:
        return (
            f"{MET}, as {_what_was_judged(verdict)}, {_least_favourable_value(verdict)}, keeps it."
        )
    where = for_condition(verdict.condition)
    return f"{verdict.verdict}{where}. {verdict.reason} {verdict.remedy}".strip()


def subject_of(verdict: Verdict) -> tuple[str, str | None]:
    """The quantity that a verdict is on, and its state unless it is a total."""
    requirement = split_requirement(verdict.requirement)
    return requirement.quantity, requirement.state


def required_quantities(verdicts: Sequence[Verdict]) -> list[str]:
    """The quantity of each requirement."""
    return [split_requirement(verdict.requirement).quantity for verdict in verdicts]


def show_requirement_verdict(verdict: str) -> str:
    """The verdict on a requirement. Any but "met" is in capitals, to stand out."""
    return verdict if verdict == MET else Alarm(verdict.upper())


def _what_was_judged(verdict: Verdict) -> str:
    margin = " with its margin" if verdict.margins else ""
    if verdict.events is None:
        return f"the least favourable value{margin}"
    is_upper = split_requirement(verdict.requirement).comparison.startswith("<")
    return f"even the {'upper' if is_upper else 'lower'} confidence limit{margin}"


def _deciding_time(verdict: Verdict) -> str:
    """The time of the result that decided, or the age of a unit in kilometres or demands."""
    return "" if verdict.time is None else show_age(verdict.time, str(verdict.time_unit))


def _least_favourable_value(verdict: Verdict) -> str:
    """The value that was judged, in the unit of the requirement, so that the two compare."""
    value, unit = verdict.judged, verdict.unit or ""
    if value is None:
        return "no limit"
    required = amount_in(split_requirement(verdict.requirement).limit)
    if required and unit and isinstance(value, float):
        _, power, required_unit = required
        value *= (unit_of_result(unit).size / required_unit.size) ** power
        unit = unit_name(power, required_unit.name) or ""
    return value if isinstance(value, str) else show_amount(value, unit)
