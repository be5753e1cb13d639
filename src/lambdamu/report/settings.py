"""A result's settings in words, for the end of its page. The JSON results keep the plain values."""

from collections.abc import Mapping
from typing import Any

from lambdamu.core.exposures import show_age
from lambdamu.core.results import Results
from lambdamu.fits.table import unit_of_ages
from lambdamu.report.sheets import in_words, show_number

# Enough to give back any number that a person has typed.
_DIGITS = 10


def show_settings(results: Results) -> dict[str, str]:
    """The text of each setting that has a value, by its name. Times have their units."""
    unit = results.settings.get("unit", "s")
    units = {"at": unit_of_ages(results.rows, unit), "longer_than": unit, "duration": unit}
    shown = {"seed": "none; no random numbers are drawn"}
    for name, value in results.settings.items():
        if value not in (None, "", [], {}):
            shown[in_words(name)] = _show_value(value, units.get(name))
    return shown


def _show_value(value: Any, unit: str | None = None) -> str:
    """A value with any `unit` of its numbers. A list or mapping within another is in brackets."""

    def show_part(part: Any) -> str:
        text = _show_value(part, unit)
        return f"({text})" if isinstance(part, Mapping | list | tuple) else text

    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {show_part(part)}" for key, part in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(show_part, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return show_age(value, unit, _DIGITS) if unit else show_number(value, _DIGITS)
