"""Reading the table of a hazard analysis, which has one row for each hazardous event."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from lambdamu.core.asil import ASILS, HIGHEST_CLASS, HazardousEvent
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.exposures import EXPOSURE_RATES
from lambdamu.core.labels import is_empty, label_of, tidy, tokens
from lambdamu.core.results import Condition
from lambdamu.core.units import parse_rate, parse_time
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.ledger import Ledger

# For each role, the names that its column may have, in order of preference.
_HEADERS = {
    "hazard": ("hazard_id", "hazard", "h"),
    "situation": ("situation_id", "situation", "operational_situation", "scenario", "o"),
    "severity": ("severity", "s", "severity_s", "severity_class"),
    "exposure": ("exposure", "e", "exposure_e", "exposure_class", "probability_of_exposure"),
    "controllability": ("controllability", "c", "controllability_c", "controllability_class"),
    "asil": ("asil",),
    "rate": ("rate", "hazard_rate"),
    "fatality": ("fatality",),
    "tolerance": ("tolerance",),
    "speed": ("speed_km_h", "speed_kmh", "speed_kph", "speed_mph", "speed_m_s", "speed"),
    "demand_rate": ("demand_rate",),
}
_REQUIRED_ROLES = ("hazard", "situation", "severity", "exposure", "controllability")


def read_events(table: Table, conditions: Sequence[str]) -> tuple[list[HazardousEvent], Ledger]:
    """The hazardous events, with their values in the columns `conditions`, and the ledger."""
    role_columns = _role_columns(table)
    condition_columns = {name: column for name in conditions if (column := table.find(name))}
    columns = [*role_columns.values(), *condition_columns.values()]
    chunk = table.whole(columns)
    values = {column: chunk.cells(column).array.to_pylist() for column in columns}
    events: dict[tuple[str, str], HazardousEvent] = {}
    for row in range(chunk.size):
        place = chunk.place(row)
        cells = {role: values[column][row] for role, column in role_columns.items()}
        cells = {role: cell for role, cell in cells.items() if not is_empty(cell)}
        if not cells:
            chunk.ledger.skip("blank_rows", place)
            continue
        with placed(place):
            condition = {
                name: label
                for name, column in condition_columns.items()
                if (label := label_of(values[column][row], table.decimal)) is not None
            }
            event = _event(cells, role_columns, condition, table.decimal, place)
        if (first := events.setdefault((event.hazard, event.situation), event)) is not event:
            raise InputError(
                f"{event.hazard} in {event.situation} is listed already, at {first.place}.",
                "Keep one row for each hazardous event.",
                place,
            )
        chunk.ledger.rows_read += 1
    if not events or chunk.ledger.rows["cut_off_rows"]:
        cause = "has no hazardous event, or its last row is cut off."
        raise InputError(cause, "Complete it.", table.source.name)
    return list(events.values()), chunk.ledger


def _role_columns(table: Table) -> dict[str, str]:
    """The table's column for each role that has one."""
    # Of columns whose names differ only in letter case or punctuation, the first is taken.
    by_plain_name = {"_".join(tokens(column)): column for column in reversed(table.columns)}
    columns = {}
    for role, names in _HEADERS.items():
        if present := [name for name in names if name in by_plain_name]:
            columns[role] = by_plain_name[present[0]]
    if missing := [role for role in _REQUIRED_ROLES if role not in columns]:
        raise table.header_error(
            f"has no column for {listed(missing)}.",
            f"The columns are: {listed(table.columns, 30)}.",
        )
    return columns


def _event(
    cells: Mapping[str, Any],
    role_columns: Mapping[str, str],
    condition: Condition,
    decimal: str,
    place: str,
) -> HazardousEvent:
    """The event in one row, from those of its `cells` that are not empty, by role."""
    if empty_roles := [role for role in _REQUIRED_ROLES if role not in cells]:
        raise InputError(
            f"the {empty_roles[0]} is empty.",
            "Fill it in; merged cells hold their text only in the first row.",
        )
    texts = {role: tidy(str(cell)) for role, cell in cells.items()}
    return HazardousEvent(
        hazard=texts["hazard"],
        situation=texts["situation"],
        severity=_class_of("severity", texts),
        exposure=_class_of("exposure", texts),
        controllability=_class_of("controllability", texts),
        stated_asil=_asil(texts["asil"]) if "asil" in texts else None,
        fatality=_fatality(cells.get("fatality"), decimal),
        rate_per_s=_rate_per_s(texts.get("rate", ""), decimal),
        condition=condition,
        place=place,
        tolerance_s=_tolerance_s(texts.get("tolerance", "0").replace(decimal, ".")),
        exposure_rates=_exposure_rates(texts, role_columns, decimal),
    )


def _class_of(role: str, texts: Mapping[str, str]) -> int:
    """The class of severity, exposure or controllability, which may be written S2, 2 or 2.0."""
    letter, highest = role[0].upper(), HIGHEST_CLASS[role]
    match = re.fullmatch(rf"{letter}?\s*([0-{highest}])(?:[.,]0)?", texts[role].upper())
    if not match:
        raise InputError(
            f"{quoted(texts[role])} is no class of {role}.",
            f"Write {letter}0 to {letter}{highest}, or the digit.",
        )
    return int(match[1])


def _asil(text: str) -> str:
    asil = re.sub(r"^ASIL[\s_-]*", "", text.upper())
    if asil not in ASILS:
        raise InputError(f"{quoted(text)} is not an ASIL.", f"Write one of {listed(ASILS)}.")
    return asil


def _fatality(cell: Any, decimal: str) -> float | None:
    probability = label_of(cell, decimal)
    if isinstance(probability, str) or not 0 <= (probability or 0) <= 1:
        cause = f"The fatality {quoted(probability)} is not a probability."
        raise InputError(cause, "Write a number from 0 to 1.")
    return probability


def _rate_per_s(text: str, decimal: str) -> float | None:
    """The rate of a hazard. The word "required" asks for the required rate, and gives infinity."""
    if not text:
        return None
    if text.lower() == "required":
        return math.inf
    return parse_rate(text.replace(",", ".") if decimal == "," else text, "")


def _tolerance_s(text: str) -> float | None:
    """The time in `text`, or None. A column of this name may be for something else."""
    try:
        return parse_time(text, "tolerance", bare_unit=None)
    except InputError:
        return None


def _exposure_rates(
    texts: Mapping[str, str], role_columns: Mapping[str, str], decimal: str
) -> dict[str, str]:
    """The speed and the demand rate as text, to be parsed only for a rate that needs them."""
    rates = {}
    for role in (exposure_rate.name for exposure_rate in EXPOSURE_RATES.values()):
        if role in texts:
            rates[role] = texts[role].replace(decimal, ".")
            if rates[role][-1].isdigit():
                # A bare number takes the unit in its column's name, as in speed_km_h.
                unit = "/".join(tokens(role_columns[role])[len(tokens(role)) :])
                rates[role] = f"{rates[role]} {unit}".strip()
    return rates
