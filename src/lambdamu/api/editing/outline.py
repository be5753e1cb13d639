"""What the editor needs at once: a model's parts, their drawing, and the choices in its forms."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from lambdamu.api.rates import load_rates
from lambdamu.core.documents import Document, Path
from lambdamu.core.errors import InputError
from lambdamu.core.exposures import PACES
from lambdamu.core.files import PathLike
from lambdamu.core.findings.bearing import events_of
from lambdamu.core.results import Label, show_condition
from lambdamu.core.units import SECONDS_PER
from lambdamu.models.definition import own_rates, sketches_of
from lambdamu.models.machine import TIME_VARIABLE
from lambdamu.models.sketches import (
    Sketch,
    entries,
    items,
    position_key,
    positions_in,
    timing_key,
    timing_keys,
)
from lambdamu.models.time_forms import time_forms
from lambdamu.report.diagrams.layout import lay_out
from lambdamu.report.diagrams.markup import as_svg
from lambdamu.report.diagrams.shapes import Diagram, Point, why_too_large

__all__ = [
    "MEANINGFUL_NAMES",
    "Diagram",
    "FitChoices",
    "Point",
    "Sketch",
    "as_svg",
    "entries",
    "fit_choices",
    "items",
    "lay_out",
    "machines_in",
    "position_key",
    "positions_in",
    "sketches_of",
    "time_forms",
    "timing_key",
    "timing_keys",
    "why_too_large",
]

# A parameter with such a name acts without being named, or may be read as something else.
MEANINGFUL_NAMES = frozenset(
    {TIME_VARIABLE, "FIT", *SECONDS_PER, *(pace.name for pace in PACES.values())}
)


class FitChoices(NamedTuple):
    """What a fitted transition can name: `methods` by event, and an example for each pace."""

    conditions: dict[str, dict[str, Label]]
    methods: dict[str, list[str]]
    paces: dict[str, str]


def machines_in(data: Any) -> list[Path]:
    """The paths of all that may have states: the model itself, its components and their parts."""
    return [(), *_machines_below(entries(data).get("components"), ("components",))]


def fit_choices(rates: PathLike | None, document: Document) -> FitChoices:
    """From the rates file, or else from the model's own rates. Solving says if they are faulty."""
    try:
        found = load_rates(rates)._fits if rates else own_rates(document)
    except InputError:
        found = ()
    conditions = {show_condition(fit.condition): dict(fit.condition) for fit in found}
    paces = [PACES[fit.exposure] for fit in found if fit.exposure]
    methods: dict[str, dict[str, None]] = {}
    for fit in found:
        for event in events_of(fit):
            methods.setdefault(event, {})[fit.method] = None
    return FitChoices(
        conditions={name: where for name, where in conditions.items() if where},
        methods={event: list(own) for event, own in methods.items()},
        paces={pace.name: pace.example for pace in paces},
    )


def _machines_below(components: Any, path: Path) -> Iterator[Path]:
    for name, component in entries(components).items():
        yield (*path, name)
        yield from _machines_below(entries(component).get("parts"), (*path, name, "parts"))
