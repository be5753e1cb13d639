"""Rates per distance or per demand as rates per time, where the user gives the pace."""

from collections.abc import Mapping
from dataclasses import replace

from lambdamu.core.errors import InputError
from lambdamu.core.exposures import PACES, parse_pace, unit_of_result
from lambdamu.core.results import Results, Row, make_row, scaled_numbers
from lambdamu.core.units import RATE, TIME


def at_paces(rates: Results, settings: Mapping[str, str | float]) -> Results:
    """`settings` may give a `speed` or a `demand_rate`. Rates that were per time then give way."""
    rows = list(rates.rows)
    for exposure, pace in PACES.items():
        if pace.name not in settings:
            continue
        is_own = [unit_of_result(row.unit).exposure == exposure for row in rows]
        if not any(is_own):
            cause = f"gives a {pace.name}, and no rate is per {pace.unit.name}."
            raise InputError(cause, "Leave it out.", "--set")
        each_s = pace.per_s / parse_pace(settings[pace.name], exposure, "--set")
        rows = [
            _in_time(row, each_s) if own else row
            for row, own in zip(rows, is_own, strict=True)
            if own or not row.unit
        ]
    return Results(rows=tuple(rows), settings=rates.settings)


def _in_time(row: Row, each_s: float) -> Row:
    """`each_s` is the time of a kilometre, or from one demand to the next."""
    power = RATE if str(row.unit).startswith("1/") else TIME
    factor = (unit_of_result(row.unit).size * each_s) ** power
    timed = make_row(row.quantity, scaled_numbers(row, factor), power)
    return replace(row, value=timed.value, low=timed.low, high=timed.high, unit=timed.unit)
