"""Recommended rates as Open-PSA basic events and as PRISM constants."""

import math
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree as xml

from scipy import special

from lambdamu.core.errors import InputError, printable
from lambdamu.core.results import Results, Row, show_condition
from lambdamu.core.units import seconds_per
from lambdamu.export.names import comments, identifiers


def _recommended(rates: Results, unit: str) -> Iterator[tuple[Row, list[float | None]]]:
    """The recommended rates and unavailabilities, with value and limits per `unit`."""
    for row in rates.rows:
        if row.recommended and (row.quantity.endswith("rate") or row.quantity == "unavailability"):
            factor = seconds_per(unit) / seconds_per(row.unit[2:]) if row.unit else 1
            yield (
                row,
                [None if x is None else float(x) * factor for x in (row.value, row.low, row.high)],
            )


def as_prism_constants(rates: Results, unit: str, notes: Sequence[str]) -> str:
    """Each estimate with `_low` and `_high`. What does not exist, or is only a bound, has no
    constant.
    """
    found, lines = list(_recommended(rates, unit)), comments([f"Rates are per {unit}.", *notes])
    about = [
        f"{row.quantity} {row.from_state or ''} {row.to_state or ''} "
        f"{show_condition(row.condition)}"
        for row, _ in found
    ]
    names = iter(
        identifiers("c", [f"{text} {end}" for text in about for end in ("", "low", "high")])
    )
    for _, numbers in found:
        for i, (number, name) in enumerate(zip(numbers, names, strict=False)):
            absent = number is None or (i == 0 and number == 0)
            lines.append(
                f"// {name} does not exist; see its limits."
                if absent
                else f"const double {name} = {number!r};"
            )
    return "\n".join([*lines, ""])


def as_open_psa(rates: Results, notes: list[str]) -> str:
    """One basic event for each condition, per hour. `notes` gains what was approximated."""
    by_condition: dict[str, dict[str, list[float | None]]] = {}
    for row, numbers in _recommended(rates, "h"):
        by_condition.setdefault(show_condition(row.condition), {})[row.quantity] = numbers
    if not any("failure_rate" in own for own in by_condition.values()):
        raise InputError(
            "A basic event needs a failure rate of two states.", "Estimate without --states."
        )
    reach = float(special.ndtri((1 + (rates.settings.get("confidence") or 0.95)) / 2))
    root = xml.Element("opsa-mef")
    label, data = xml.SubElement(root, "label"), xml.SubElement(root, "model-data")
    for (condition, own), name in zip(
        by_condition.items(), identifiers("failed", by_condition), strict=True
    ):
        event = xml.SubElement(data, "define-basic-event", name=name)
        xml.SubElement(event, "label").text = condition or "all conditions"
        failure, repair = (own.get(f"{kind}_rate", [None] * 3) for kind in ("failure", "repair"))
        about = condition or "The event"
        if all(failure) and all(repair):
            law = xml.SubElement(event, "GLM")
            xml.SubElement(law, "float", value="0")
            law.extend([_uncertain(failure, reach), _uncertain(repair, reach)])
        elif failure[2]:
            law = xml.SubElement(event, "exponential")
            law.append(
                _uncertain(failure, reach)
                if all(failure)
                else xml.Element("float", value=repr(failure[2]))
            )
            notes.append(
                f"{about}: never "
                f"repaired{'' if all(failure) else ', and failing at the upper bound of its rate'}."
            )
        else:
            xml.SubElement(
                event, "float", value=repr(own.get("unavailability", [1.0] * 3)[2] or 1.0)
            )
            notes.append(
                f"{about}: the rates are only bounds, so the upper limit of the unavailability "
                f"stands in."
            )
            continue
        xml.SubElement(law, "system-mission-time")
    notes.append(
        "Rates are per hour. Each is lognormal with the estimate as its mean and the width of its "
        "interval, "
        "independent of the others. An event is being failed at the mission time."
    )
    label.text = printable(" ".join(notes))
    xml.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, "unicode")}\n'


def _uncertain(numbers: Sequence[float | None], reach: float) -> xml.Element:
    value, low, high = (number or 0.0 for number in numbers)
    if high <= low:
        return xml.Element("float", value=repr(value))
    # The error factor is at the one-sided level 0.95.
    error_factor = math.exp(math.log(high / low) / (2 * reach) * special.ndtri(0.95))
    deviate = xml.Element("lognormal-deviate")
    deviate.extend(xml.Element("float", value=repr(x)) for x in (value, error_factor, 0.95))
    return deviate
