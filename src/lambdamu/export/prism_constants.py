"""Recommended rates as PRISM constants."""

from lambdamu.core.exposures import unit_of_result
from lambdamu.core.results import Results, show_condition
from lambdamu.export.names import comments, identifiers, prefix_of
from lambdamu.export.recommended import recommended_rates
from lambdamu.export.written import Heading, Written


def as_prism_constants(rates: Results, heading: Heading) -> Written:
    """Each estimate with `_low` and `_high`. What does not exist, or is a bound, gets none."""
    constants = []
    for row, limits in recommended_rates(rates, heading.unit):
        states = f"{row.from_state or ''} {row.to_state or ''}"
        longer = "" if row.time is None else f"over {row.time:g} {rates.settings.get('unit', 's')}"
        own_unit = str(row.unit).replace("1/", "per ") if unit_of_result(row.unit).exposure else ""
        about = f"{row.quantity} {own_unit} {states} {longer} {show_condition(row.condition)}"
        # A rate of 0 is only a bound.
        constants.append((about, limits.value or None))
        constants += [(f"{about} low", limits.low), (f"{about} high", limits.high)]
    has_others = any(unit_of_result(row.unit).exposure for row in rates.rows)
    unless = ", unless a name has another unit" if has_others else ""
    lines = comments([f"Rates are per {heading.unit}, and times in it{unless}.", *heading.notes])
    names = identifiers(prefix_of(heading.name, "c"), [about for about, _ in constants])
    for name, (_, number) in zip(names, constants, strict=True):
        absent = f"// {name} does not exist; see its limits."
        lines.append(absent if number is None else f"const double {name} = {number!r};")
    return Written("\n".join([*lines, ""]))
