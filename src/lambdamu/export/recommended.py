"""The estimates that are handed to other tools."""

from collections.abc import Iterator
from typing import NamedTuple

from lambdamu.core.results import Results, Row
from lambdamu.core.units import seconds_per


class Limits(NamedTuple):
    """A value and its limits; None for what does not exist."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def recommended_rates(rates: Results, unit: str) -> Iterator[tuple[Row, Limits]]:
    """The recommended rates and unavailabilities, with their numbers per `unit`."""
    for row in rates.rows:
        if row.recommended and (row.quantity.endswith("rate") or row.quantity == "unavailability"):
            factor = seconds_per(unit) / seconds_per(row.unit.removeprefix("1/")) if row.unit else 1
            numbers = (row.value, row.low, row.high)
            yield row, Limits(*(None if x is None else float(x) * factor for x in numbers))
