"""All that the editor asks of the rest of the package. None of it is public.

The parts of a model, their drawing and the choices in the forms are quick, and are called directly.
The results take a while, and are in `views`.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from lambdamu.api.editing.views import (
    RUNS,
    UNTIL,
    Question,
    SolutionView,
    over_time_view,
    ranking_view,
    simulation_view,
    solution_view,
    sweep_view,
    transition_time_view,
)
from lambdamu.api.editing.wording import in_the_editors_words
from lambdamu.api.rates import load_rates, named_sources
from lambdamu.core.documents import Document, Path
from lambdamu.core.errors import InputError
from lambdamu.core.exposures import EXPOSURE_RATES
from lambdamu.core.files import PathLike
from lambdamu.core.findings.bearing import events_of
from lambdamu.core.results import Label, show_condition
from lambdamu.core.units import SECONDS_PER
from lambdamu.models.definition import embedded_fits, sketches_of
from lambdamu.models.fitted.sources import UNNAMED
from lambdamu.models.machine import TIME_VARIABLE
from lambdamu.models.parameters import check_parameter_name
from lambdamu.models.sketches import (
    Sketch,
    as_list,
    as_mapping,
    position_key,
    positions_in,
    timing_key,
    timing_keys,
)
from lambdamu.models.timings import time_forms
from lambdamu.report.diagrams.layout import lay_out
from lambdamu.report.diagrams.rendering import as_svg
from lambdamu.report.diagrams.shapes import Diagram, Point, why_too_large
from lambdamu.safety.requirements import split_requirement

# The editor imports only from `api` and `core`, so it gets these names from here.
__all__ = [
    "RUNS",
    "UNNAMED",
    "UNTIL",
    "Diagram",
    "Point",
    "Question",
    "Sketch",
    "SolutionView",
    "as_list",
    "as_mapping",
    "as_svg",
    "check_parameter_name",
    "in_the_editors_words",
    "lay_out",
    "named_sources",
    "over_time_view",
    "position_key",
    "positions_in",
    "ranking_view",
    "simulation_view",
    "sketches_of",
    "solution_view",
    "sweep_view",
    "time_forms",
    "timing_key",
    "timing_keys",
    "transition_time_view",
    "why_too_large",
]

# A parameter with such a name takes effect without being referred to, or may be read as a unit.
RESERVED_NAMES = frozenset(
    {TIME_VARIABLE, "FIT", *SECONDS_PER, *(rate.name for rate in EXPOSURE_RATES.values())}
)


class FitChoices(NamedTuple):
    """What the form of a fitted transition offers.

    Attributes
    ----------
    conditions
        Each condition of the rates, by the text that shows it.
    methods
        For each event, the methods that have fitted it.
    exposure_rates
        The keys that the fits need, such as `speed`, each with an example value.
    """

    conditions: dict[str, dict[str, Label]]
    methods: dict[str, list[str]]
    exposure_rates: dict[str, str]


def machines_in(data: Any) -> list[Path]:
    """The paths of the machines, which have states: the model, its components and their parts."""
    return [(), *_component_paths(as_mapping(data).get("components"), ("components",))]


def with_states_renamed(requirement: str, new_names: Mapping[str, str]) -> str:
    """The text of a `requirement`, with the new name of its state if that has one."""
    try:
        state = split_requirement(requirement).state
    except InputError:
        return requirement
    quantity, bracket, rest = requirement.partition("(")
    if state is None or state not in new_names:
        return requirement
    return quantity + bracket + rest.replace(state, new_names[state], 1)


def fit_choices(rates: PathLike | None, document: Document) -> FitChoices:
    """The choices that the rates file offers, or without one the rates that the model holds.

    Faulty rates offer nothing here. Solving the model reports their fault.
    """
    try:
        fits = load_rates(rates)._fits if rates else embedded_fits(document)
    except InputError:
        fits = ()
    conditions = {show_condition(f.condition): dict(f.condition) for f in fits if f.condition}
    exposure_rates = [EXPOSURE_RATES[fit.exposure] for fit in fits if fit.exposure]
    methods: dict[str, list[str]] = {}
    for fit in fits:
        for event in events_of(fit):
            if fit.method not in methods.setdefault(event, []):
                methods[event].append(fit.method)
    return FitChoices(conditions, methods, {rate.name: rate.example for rate in exposure_rates})


def _component_paths(components: Any, path: Path) -> Iterator[Path]:
    """The path of each of the `components` at `path`, followed by those of its parts."""
    for name, component in as_mapping(components).items():
        yield (*path, name)
        yield from _component_paths(as_mapping(component).get("parts"), (*path, name, "parts"))
