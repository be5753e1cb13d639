"""Handing models and rates over to other tools."""

import os
from collections.abc import Mapping, Sequence

from lambdamu.api.hara import Assessment, hara
from lambdamu.api.models import ModelLike, load_model, set_up
from lambdamu.api.rates import Rates, RatesLike, load_rates
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike, read_document
from lambdamu.core.files.outputs import refuse_overwriting, write_text
from lambdamu.core.findings.bearing import caveats_on
from lambdamu.core.results import Caveat
from lambdamu.core.units import check_result_unit
from lambdamu.export import (
    MODEL_FORMATS,
    NETWORK_FORMATS,
    RATES_FORMATS,
    check_format,
    format_named,
    write_model,
)
from lambdamu.export.paced import at_paces
from lambdamu.export.written import Heading
from lambdamu.fits.rates_file import is_rates_text
from lambdamu.report.sheets import caveat_lines


def export_to(
    source: ModelLike | Rates | Assessment,
    to: str,
    path: PathLike,
    *,
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    phases: int | None = None,
    unit: str = "h",
    name: str = "",
) -> tuple[Caveat, ...]:
    """Write a model as prism, drn, modelica or graphviz; rates as open-psa or prism; or a hazard
    analysis or accident network as bif or xdsl.

    `name` goes into the identifiers of rates, so that several files can be used together. For
    rates, `parameters` may give a `speed` or a `demand_rate`. Returns what was approximated, which
    the file says too.
    """
    to, unit = format_named(to), check_result_unit(unit)
    caveats: Sequence[Caveat]
    if to in NETWORK_FORMATS:
        assessment = source if isinstance(source, Assessment) else hara(source, rates=rates)
        refuse_overwriting(path, [read.path for read in assessment.inputs])
        caveats, written = assessment.caveats, NETWORK_FORMATS[to](assessment._network or {})
    elif isinstance(source := _rates_or_model(source, path), Rates):
        check_format(to, RATES_FORMATS)
        caveats = caveats_on([fit for fit in source._fits if fit.recommended], source.caveats)
        paced = at_paces(source, parameters or {})
        written = RATES_FORMATS[to](paced, Heading(name, unit, caveat_lines(caveats)))
    else:
        check_format(to, MODEL_FORMATS)
        model = load_model(source)
        setup = set_up(model, rates=rates, parameters=parameters, phases=phases, unit=unit)
        refuse_overwriting(path, [read.path for read in setup.inputs])
        caveats = setup.caveats
        heading = Heading(model._definition.name, unit, caveat_lines(caveats))
        written = write_model(setup.studies, to, heading)
    if name and not isinstance(source, Rates):
        raise InputError("is for rates, and this is no rates file.", "Leave it out.", "--name")
    write_text(path, written.text)
    return (*caveats, *(Caveat("approximated", note) for note in written.approximations))


def _rates_or_model(source: ModelLike | Rates | Assessment, output: PathLike) -> ModelLike | Rates:
    if isinstance(source, Assessment):
        raise InputError("An assessment goes to bif or xdsl.", "Choose one.", "--to")
    if not isinstance(source, str | os.PathLike):
        return source
    refuse_overwriting(output, [os.fspath(source)])
    text, _ = read_document(source)
    return load_rates(source) if is_rates_text(text) else source
