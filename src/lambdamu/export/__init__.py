"""Writing models, rates and accident networks in the formats of other tools."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.results import Results
from lambdamu.export.chains import as_drn, as_markov_automaton, as_modelica
from lambdamu.export.graphviz import as_graphviz
from lambdamu.export.networks import as_bif, as_xdsl
from lambdamu.export.prism import as_prism
from lambdamu.export.rates import as_open_psa, as_prism_constants
from lambdamu.export.text import Heading, Written
from lambdamu.safety.hazards.network import Network
from lambdamu.safety.study import Study

_ALIASES = {"dot": "graphviz", "openpsa": "open-psa", "opsa": "open-psa", "storm": "drn"}
_AT_ESTIMATES = "Fitted rates are written at their estimates, without their intervals."

# For each format, the writer of each form of model that the format can hold.
MODEL_FORMATS: dict[str, dict[str, Callable[[Any, Heading], Written]]] = {
    "prism": {"ctmc": as_prism},
    "drn": {"ctmc": as_drn, "ctmdp": as_markov_automaton},
    "modelica": {"ctmc": as_modelica},
    "graphviz": {"diagrams": as_graphviz},
}
RATES_FORMATS: dict[str, Callable[[Results, Heading], Written]] = {
    "open-psa": as_open_psa,
    "prism": as_prism_constants,
}
NETWORK_FORMATS: dict[str, Callable[[Network], Written]] = {"bif": as_bif, "xdsl": as_xdsl}


def write_model(studies: Sequence[Study], to: str, heading: Heading) -> Written:
    """Write a model in the format `to`, with its fitted rates at their estimates.

    There must be only one study, since a file holds the rates of only one condition.
    """
    if len(studies) > 1:
        cause = f"The model's rates have {len(studies)} conditions, and a file holds only one."
        remedy = "Choose one with a where in each fitted transition."
        raise InputError(cause, remedy)
    (study,) = studies
    study.refuse_bounds()
    exported = study.kind.exported(study.central_numbers(), to)
    notes = [_AT_ESTIMATES, *exported.notes] if study.fits_used else list(exported.notes)
    if idle := study.kind.not_operating:
        notes.append(f"Results of this file count the time out of operation too: {listed(idle)}.")
    written = MODEL_FORMATS[to][exported.form](exported.model, heading.with_notes(notes))
    return Written(written.text, [*notes, *written.approximations])


def format_named(to: str) -> str:
    """The standard name of a format, which the user may give in capitals or by an alias."""
    return _ALIASES.get(to.lower(), to.lower())


def check_format(to: str, formats: Iterable[str]) -> None:
    """Refuse a format that is not among the `formats` that suit the file to be exported."""
    if to not in formats:
        cause = f"{quoted(to)} is no format for this file."
        raise InputError(cause, choose_from(to, formats, "formats"), "--to")
