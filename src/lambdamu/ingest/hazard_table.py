"""Reading a hazard analysis: one row for each hazardous event."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lambdamu.core.asil import ASILS, HIGHEST_CLASS, HazardousEvent
from lambdamu.core.errors import InputError, LambdamuError, listed, quoted
from lambdamu.core.exposures import PACES
from lambdamu.core.labels import is_empty, label_of, tidy, tokens
from lambdamu.core.results import Condition
from lambdamu.core.units import parse_rate, parse_time
from lambdamu.ingest.formats.table import Table
from lambdamu.ingest.ledger import Ledger

# The names that each column may have, best first.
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
_NEEDED = tuple(_HEADERS)[:5]


def read_events(table: Table, conditions: Sequence[str]) -> tuple[list[HazardousEvent], Ledger]:
    """The events, with their values of the columns `conditions`; and the account of the rows."""
    plain = {"_".join(tokens(name)): name for name in reversed(table.columns)}
    columns = {
        role: plain[n] for role, names in _HEADERS.items() for n in reversed(names) if n in plain
    }
    if missing := [role for role in _NEEDED if role not in columns]:
        raise InputError(
            f"has no column for {listed(missing)}.",
            f"The columns are: {listed(table.columns, 30)}.",
            table.header_place,
        )
    given = {name: found for name in conditions if (found := table.find(name))}
    chunk = table.whole([*columns.values(), *given.values()])
    cells = {
        name: chunk.cells(name).array.to_pylist() for name in {*columns.values(), *given.values()}
    }
    events: dict[tuple[str, str], HazardousEvent] = {}
    for row in range(chunk.size):
        own = {
            role: None if is_empty(v := cells[name][row]) else v for role, name in columns.items()
        }
        if all(value is None for value in own.values()):
            chunk.ledger.skip("blank_rows", chunk.place(row))
            continue
        try:
            condition = {
                name: label_of(cells[column][row], table.decimal) for name, column in given.items()
            }
            event = _event(
                own,
                {n: v for n, v in condition.items() if v is not None},
                table.decimal,
                chunk.place(row),
            )
            event = replace(event, paces=_paces(own, columns, table.decimal))
            if (first := events.setdefault((event.hazard, event.situation), event)) is not event:
                raise InputError(
                    f"{event.hazard} in {event.situation} is listed already, at {first.place}.",
                    "Keep one row for each hazardous event.",
                )
        except LambdamuError as error:
            raise error.at(chunk.place(row)) from None
        chunk.ledger.rows_read += 1
    if not events or chunk.ledger.rows["cut_off_rows"]:
        raise InputError(
            "has no hazardous event, or its last row is cut off.", "Complete it.", table.source.name
        )
    return list(events.values()), chunk.ledger


def _event(cells: dict[str, Any], condition: Condition, decimal: str, place: str) -> HazardousEvent:
    for role in (role for role in _NEEDED if cells[role] is None):
        raise InputError(
            f"the {role} is empty.",
            "Fill it in; merged cells hold their text only in the first row.",
        )
    text = {role: tidy(str(value)) for role, value in cells.items() if value is not None}
    classes = []
    for role, highest in HIGHEST_CLASS.items():
        letter = role[0].upper()
        match = re.fullmatch(rf"{letter}?\s*([0-{highest}])(?:[.,]0)?", text[role].upper())
        if not match:
            raise InputError(
                f"{quoted(text[role])} is no class of {role}.",
                f"Write {letter}0 to {letter}{highest}, or the digit.",
            )
        classes.append(int(match[1]))
    stated = re.sub(r"^ASIL[\s_-]*", "", text["asil"].upper()) if "asil" in text else None
    if stated not in (None, *ASILS):
        raise InputError(f"{quoted(text['asil'])} is no ASIL.", f"Write one of {listed(ASILS)}.")
    rate = text.get("rate", "").replace(",", "." if decimal == "," else ",")
    fatality = label_of(cells.get("fatality"), decimal)
    if isinstance(fatality, str) or not 0 <= (fatality or 0) <= 1:
        raise InputError(
            f"The fatality {quoted(fatality)} is no probability.", "Write a number from 0 to 1."
        )
    rate_per_s = (
        float("inf") if rate.lower() == "required" else parse_rate(rate, "") if rate else None
    )
    return HazardousEvent(
        text["hazard"],
        text["situation"],
        classes[0],
        classes[1],
        classes[2],
        stated,
        rate_per_s,
        fatality,
        condition,
        place,
        _tolerance_s(text.get("tolerance", "0").replace(decimal, ".")),
    )


def _paces(cells: dict[str, Any], columns: Mapping[str, str], decimal: str) -> dict[str, str]:
    """They are read only for rates that need them. A bare number takes its header's unit."""
    paces = {}
    for name in (pace.name for pace in PACES.values() if cells.get(pace.name) is not None):
        text = tidy(str(cells[name])).replace(decimal, ".")
        unit = "/".join(tokens(columns[name])[len(tokens(name)) :])
        paces[name] = f"{text} {unit}".strip() if text[-1].isdigit() else text
    return paces


def _tolerance_s(text: str) -> float | None:
    """A table may have a column of that name for something else, so nothing is refused."""
    try:
        return parse_time(text, "tolerance", bare_unit=None)
    except InputError:
        return None
