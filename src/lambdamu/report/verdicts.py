"""The verdicts on requirements, as every command, report and the editor show them."""

from collections.abc import Sequence

from lambdamu.core.exposures import amount_in, unit_of_result
from lambdamu.core.results import MET, Verdict, show_condition
from lambdamu.core.units import SECONDS_PER, show_time, unit_name
from lambdamu.report.sheets import ABSENT, Sheet, number
from lambdamu.safety.requirements import split_requirement

COLUMNS = ["requirement", "verdict", "decided by", "events", "least favourable value"]
_DIGITS = 4


def verdict_sheets(verdicts: Sequence[Verdict]) -> list[Sheet]:
    """A table of the verdicts; then why any is not met, and what the others assume."""
    if not verdicts:
        return []
    table = [COLUMNS, *map(verdict_row, verdicts)]
    used = [i for i in range(len(COLUMNS)) if any(row[i] != ABSENT for row in table[1:])]
    columns, *rows = ([row[i] for i in used] for row in table)
    notes = [f"{own.requirement}: {explanation(own)}" for own in verdicts if not own.met]
    if assumptions := dict.fromkeys(text for own in verdicts for text in own.assumptions):
        notes.append(f"A pass assumes what the data cannot test: {' '.join(assumptions)}")
    sheet = Sheet("", columns, rows, sum(i < COLUMNS.index("events") for i in used), leads=True)
    return [sheet, *(Sheet("", [], [], note=note, leads=True) for note in notes)]


def verdict_row(verdict: Verdict) -> list[str]:
    """The cells under `COLUMNS`."""
    return [
        verdict.requirement,
        show_requirement_verdict(verdict.verdict),
        ", ".join(filter(None, [show_condition(verdict.condition), _time(verdict)])) or ABSENT,
        number(verdict.events),
        _judged(verdict),
    ]


def explanation(verdict: Verdict) -> str:
    """Why a requirement is not met, and what would show it."""
    where = f" for {show_condition(verdict.condition)}" if verdict.condition else ""
    return f"{verdict.verdict}{where}. {verdict.reason} {verdict.remedy}".strip()


def show_requirement_verdict(verdict: str) -> str:
    """All but a pass stand out."""
    return verdict if verdict == MET else verdict.upper()


def _time(verdict: Verdict) -> str:
    """A time, or the age of a unit in kilometres or demands."""
    if verdict.time is None:
        return ""
    if verdict.time_unit in SECONDS_PER and verdict.time < 1:
        return show_time(verdict.time * SECONDS_PER[verdict.time_unit])
    return f"{number(verdict.time, 6)} {verdict.time_unit}"


def _judged(verdict: Verdict) -> str:
    """In the unit of the requirement's own limit, so that the two can be compared."""
    judged, unit = verdict.judged, verdict.unit or ""
    written = amount_in(split_requirement(verdict.requirement).limit)
    if written and unit and isinstance(judged, float):
        _, power, wanted = written
        judged *= (unit_of_result(unit).size / wanted.size) ** power
        unit = unit_name(power, wanted.name) or ""
    return "no limit" if judged is None else f"{number(judged, _DIGITS)} {unit}".strip()
