"""Models, rates and accident networks in the formats of other tools."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.results import Results
from lambdamu.export.bif import as_bif
from lambdamu.export.drn import as_drn, as_markov_automaton
from lambdamu.export.graphviz import as_graphviz
from lambdamu.export.modelica import as_modelica
from lambdamu.export.open_psa import as_open_psa
from lambdamu.export.prism import as_prism
from lambdamu.export.prism_constants import as_prism_constants
from lambdamu.export.written import Heading, Written
from lambdamu.export.xdsl import as_xdsl
from lambdamu.safety.hazards.network import Network
from lambdamu.safety.study import Study

_SPELLINGS = {"dot": "graphviz", "openpsa": "open-psa", "opsa": "open-psa", "storm": "drn"}

# For each format, its writer for each form of model that it can hold.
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


def format_named(to: str) -> str:
    """The format that the user means by `to`."""
    return _SPELLINGS.get(to.lower(), to.lower())


def check_format(to: str, formats: Iterable[str]) -> None:
    """Refuse a format that is not among those for the file at hand."""
    if to not in formats:
        raise InputError(
            f"{quoted(to)} is no format for this file.", choose_from(to, formats, "formats"), "--to"
        )


def write_model(studies: Sequence[Study], to: str, heading: Heading) -> Written:
    """The model of the one study, at the estimates of its rates."""
    study, *others = studies
    if others:
        raise InputError(
            "The model leaves its condition open, and a file holds only one.",
            "Give its fitted transitions a where.",
        )
    study.refuse_bounds()
    exported = study.kind.exported(study.central_numbers(), to)
    at_estimates = "Fitted rates are written at their estimates, without their intervals."
    notes = [at_estimates, *exported.notes] if study.fits_used else list(exported.notes)
    if idle := study.kind.not_operating:
        notes.append(f"Results of this file count the time out of operation too: {listed(idle)}.")
    written = MODEL_FORMATS[to][exported.form](exported.model, heading.with_notes(notes))
    return Written(written.text, [*notes, *written.approximations])
