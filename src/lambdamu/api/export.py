"""`export_to`: writing a model, rates or a hazard analysis in the format of another tool."""

import os
from collections.abc import Mapping, Sequence

from lambdamu.api.arguments import checks_types
from lambdamu.api.hara import Assessment, hara
from lambdamu.api.models import ModelLike, load_model, set_up
from lambdamu.api.rates import NamedRatesLike, Rates, load_rates
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike, read_document, refuse_overwriting, write_text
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
from lambdamu.export.rates import convert_to_time
from lambdamu.export.text import Heading
from lambdamu.fits.rates_file import is_rates_text
from lambdamu.report.sheets import caveat_lines


@checks_types
def export_to(
    source: ModelLike | Rates | Assessment,
    to: str,
    path: PathLike,
    *,
    rates: NamedRatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    phases: int | None = None,
    unit: str = "h",
    name: str = "",
) -> tuple[Caveat, ...]:
    """Write a model, rates or a hazard analysis in the format of another tool.

    Parameters
    ----------
    source : path, mapping, Model, Rates or Assessment
        A model, rates, a hazard analysis or an accident network, or the file of one.
    to : str
        The format. For a model: "prism", "drn", "modelica" or "graphviz". For rates: "open-psa" or
        "prism". For a hazard analysis or an accident network: "bif" or "xdsl".
    path : path
        The file to write.
    rates : Rates, path, or a mapping of them, optional
        The estimate from which a model's fitted transitions, or the hazards, take their rates.
    parameters : mapping, optional
        New values for parameters of a model. For rates per distance or per demand, the `speed` or
        `demand_rate` that turns them into rates per time.
    phases : int, optional
        The most phases of a time that is approximated by a phase-type distribution. Default: 10.
    unit : {"s", "min", "h", "d"}
        The unit of time of the numbers in the file.
    name : str
        For rates only: a name that goes into their identifiers, so that several files can be used
        together.

    Returns
    -------
    tuple of Caveat
        The caveats of the source, and what had to be approximated. The file says so too.

    Raises
    ------
    InputError
        If the source is not valid, or the format cannot hold it.

    Examples
    --------
    >>> import lambdamu
    >>> caveats = lambdamu.export_to("data/models/lane_detector.yaml", "prism", "detector.prism")
    >>> from pathlib import Path
    >>> "ctmc" in Path("detector.prism").read_text()
    True
    """
    to = format_named(to)
    unit = check_result_unit(unit)
    caveats: Sequence[Caveat]
    if to in NETWORK_FORMATS:
        assessment = source if isinstance(source, Assessment) else hara(source, rates=rates)
        refuse_overwriting(path, [file.path for file in assessment.inputs])
        caveats = assessment.caveats
        written = NETWORK_FORMATS[to](assessment._network or {})
    elif isinstance(source := _rates_or_model(source, path), Rates):
        check_format(to, RATES_FORMATS)
        refuse_overwriting(path, [file.path for file in source._origin_files()])
        caveats = caveats_on([fit for fit in source._fits if fit.recommended], source.caveats)
        rates_per_time = convert_to_time(source, parameters or {})
        written = RATES_FORMATS[to](rates_per_time, Heading(name, unit, caveat_lines(caveats)))
    else:
        check_format(to, MODEL_FORMATS)
        model = load_model(source)
        setup = set_up(model, rates=rates, parameters=parameters, phases=phases, unit=unit)
        refuse_overwriting(path, [file.path for file in setup.inputs])
        caveats = setup.caveats
        heading = Heading(model._definition.name, unit, caveat_lines(caveats))
        written = write_model(setup.studies, to, heading)
    if name and not isinstance(source, Rates):
        raise InputError("is for rates, and this is no rates file.", "Leave it out.", "--name")
    write_text(path, written.text)
    return (*caveats, *(Caveat("approximated", note) for note in written.approximations))


def _rates_or_model(source: ModelLike | Rates | Assessment, output: PathLike) -> ModelLike | Rates:
    """Return `source`, loaded if it is a rates file. Any other file is taken for a model."""
    if isinstance(source, Assessment):
        cause = "An assessment of hazards can only be written as bif or xdsl."
        raise InputError(cause, "Choose one of these.", "--to")
    if not isinstance(source, str | os.PathLike):
        return source
    refuse_overwriting(output, [os.fspath(source)])
    text, _ = read_document(source)
    return load_rates(source) if is_rates_text(text) else source
