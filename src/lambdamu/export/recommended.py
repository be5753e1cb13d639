"""The estimates that are handed to other tools."""

from collections.abc import Iterator
from typing import NamedTuple

from lambdamu.core.exposures import unit_of_result
from lambdamu.core.results import Results, Row
from lambdamu.core.units import seconds_per

_HANDED_OVER = ("rate", "unavailability", "shape", "scale", "sigma", "median")


class Limits(NamedTuple):
    """A value and its limits; None for what does not exist."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def recommended_rates(rates: Results, unit: str) -> Iterator[tuple[Row, Limits]]:
    """The recommended rates, unavailabilities and parameters of lives, with time in `unit`."""
    for row in rates.rows:
        if row.recommended and row.quantity.endswith(_HANDED_OVER):
            yield row, in_unit(row, unit)


def in_unit(row: Row, unit: str) -> Limits:
    """Its numbers with time in `unit`. A distance or a demand stays in its own."""
    own, factor = unit_of_result(row.unit), 1.0
    if row.unit and own.exposure is None:
        is_a_rate = row.unit.startswith("1/")
        factor = seconds_per(unit) / own.size if is_a_rate else own.size / seconds_per(unit)
    return Limits(
        *(None if x is None else float(x) * factor for x in (row.value, row.low, row.high))
    )
