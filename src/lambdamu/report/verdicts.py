"""The table of verdicts on requirements, which all commands, pages and the editor show."""

from collections.abc import Sequence

from lambdamu.core.exposures import amount_in, unit_of_result
from lambdamu.core.results import MET, Verdict, for_condition, show_condition
from lambdamu.core.units import SECONDS_PER, show_time, unit_name
from lambdamu.report.sheets import ABSENT, Alarm, Sheet, joined, show_number
from lambdamu.safety.requirements import split_requirement

COLUMNS = ["requirement", "verdict", "decided by", "events", "least favourable value"]
_LABEL_COLUMNS = 3


def verdict_sheets(verdicts: Sequence[Verdict]) -> list[Sheet]:
    """The table of verdicts, and then notes: why a requirement is not met, and what is assumed.

    A column is left out if it is empty for every requirement.
    """
    if not verdicts:
        return []
    rows = [verdict_row(verdict) for verdict in verdicts]
    used = [i for i in range(len(COLUMNS)) if any(row[i] != ABSENT for row in rows)]
    columns, *body = ([row[i] for i in used] for row in (COLUMNS, *rows))
    table = Sheet("", columns, body, labels=sum(i < _LABEL_COLUMNS for i in used), leads=True)
    not_met = [verdict for verdict in verdicts if not verdict.met]
    notes = [f"{verdict.requirement}: {explanation(verdict)}" for verdict in not_met]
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
    """Why a requirement is not met, and what would show that it is."""
    where = for_condition(verdict.condition)
    return f"{verdict.verdict}{where}. {verdict.reason} {verdict.remedy}".strip()


def show_requirement_verdict(verdict: str) -> str:
    """The verdict on a requirement. Any but "met" is in capitals, to stand out."""
    return verdict if verdict == MET else Alarm(verdict.upper())


def _deciding_time(verdict: Verdict) -> str:
    """The time of the result that decided, or the age of a unit in kilometres or demands."""
    if verdict.time is None:
        return ""
    if verdict.time_unit in SECONDS_PER and verdict.time < 1:
        return show_time(verdict.time * SECONDS_PER[verdict.time_unit])
    return f"{show_number(verdict.time, 6)} {verdict.time_unit}"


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
    return f"{show_number(value, 4)} {unit}".strip()
