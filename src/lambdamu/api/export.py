"""Handing models and rates over to other tools."""

import os
from collections.abc import Mapping

from lambdamu.api.hara import Assessment, hara
from lambdamu.api.models import ModelLike, RatesLike, Setup, set_up
from lambdamu.api.rates import Rates, load_rates
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.files import PathLike, read_document, refuse_overwriting, write_text
from lambdamu.core.results import Caveat
from lambdamu.core.units import check_result_unit
from lambdamu.estimate.findings import concerns
from lambdamu.export.automaton import as_markov_automaton
from lambdamu.export.chains import as_drn, as_modelica
from lambdamu.export.graphviz import as_graphviz
from lambdamu.export.networks import network_text
from lambdamu.export.prism import as_prism
from lambdamu.export.rates import as_open_psa, as_prism_constants
from lambdamu.markov.product_system import ProductSystem
from lambdamu.models.chart_system import ChartSystem
from lambdamu.report.sheets import caveat_lines

_SPELLINGS = {"dot": "graphviz", "openpsa": "open-psa", "opsa": "open-psa", "storm": "drn"}


def export_to(
    source: ModelLike | Rates | Assessment,
    to: str,
    path: PathLike,
    *,
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    phases: int | None = None,
    unit: str = "h",
) -> tuple[Caveat, ...]:
    """Write a model as prism, drn, modelica or graphviz; rates as open-psa or prism; or a hazard
    analysis or accident network as bif or xdsl.

    Returns what was approximated, which the file says too.
    """
    to, unit = _SPELLINGS.get(to.lower(), to.lower()), check_result_unit(unit)
    if to in ("bif", "xdsl"):
        found = source if isinstance(source, Assessment) else hara(source, rates=rates)
        refuse_overwriting(path, [read.path for read in found.inputs])
        write_text(path, network_text(found._network or {}, to))
        note = "The format holds the probabilities, each without its interval, and not the losses."
        note += " Copies of parents make its tables read alike in any order." * (to == "xdsl")
        return (*found.caveats, Caveat("approximated", note))
    if isinstance(source, Assessment):
        raise InputError("An assessment goes to bif or xdsl.", "Choose one.", "--to")
    if isinstance(source, str | os.PathLike):
        refuse_overwriting(path, [os.fspath(source)])
        text = read_document(source)[0]
        source = (
            load_rates(source)
            if text.lstrip().startswith("{") and '"estimates"' in text
            else source
        )
    formats = (
        ("open-psa", "prism")
        if isinstance(source, Rates)
        else ("prism", "drn", "modelica", "graphviz")
    )
    if to not in formats:
        raise InputError(
            f"{quoted(to)} is no format for this file.", choose_from(to, formats, "formats"), "--to"
        )
    if isinstance(source, Rates):
        caveats = [
            c for c in source.caveats if any(f.recommended and concerns(c, f) for f in source._fits)
        ]
        notes = caveat_lines(caveats)
        text = (
            as_open_psa(source, notes)
            if to == "open-psa"
            else as_prism_constants(source, unit, notes)
        )
    else:
        setup = set_up(source, rates, parameters, None, (), (), unit, phases=phases)
        refuse_overwriting(path, [read.path for read in setup.inputs])
        notes = caveat_lines(caveats := setup.caveats)
        text = _model_text(setup, to, unit, notes)
    write_text(path, text)
    return (
        *caveats,
        *(Caveat("approximated", note) for note in notes[len(caveat_lines(caveats)) :]),
    )


def _model_text(setup: Setup, to: str, unit: str, notes: list[str]) -> str:
    study, *others = setup.studies
    definition, feed = study.definition, study.feeds[0][0]
    if others:
        raise InputError(
            "The model leaves its condition open, and a file holds only one.",
            "Give its fitted transitions a where.",
        )
    study.refuse_bounds()
    notes += ["Fitted rates are written at their estimates, without their intervals."] * bool(
        study.fits_used
    )
    notes += ["Only the top level of resolution is written."] * any(
        s.parts for s in definition.subsystems
    )
    if definition.chart:
        system = study.system(feed, study.centres)
        if to != "drn" or not isinstance(system, ChartSystem):
            raise InputError(f"{to} cannot hold a statechart's open choices.", "Export it to drn.")
        notes += system.remarks().values()
        return as_markov_automaton(system.process, unit, notes)
    product = definition.product(feed.durations, study.parameter_values(feed, study.centres))
    if to == "graphviz":
        return as_graphviz(
            product, [d for s in definition.subsystems for d in s.machine.down], unit, notes
        )
    if not definition.has_long_run:
        raise InputError("Rates that depend on time cannot be exported.", "Use constant rates.")
    notes += ProductSystem(product).remarks(solved=False).values()
    if to == "modelica":
        return as_modelica(product, definition.name, notes)
    return (as_prism if to == "prism" else as_drn)(product, unit, notes)
