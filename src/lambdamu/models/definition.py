"""Opening a model file: checking it, and handing it to the model kind that claims it.

The editor also opens single parts of a file that is still half written. Files of format 1 may hold
formulas whose units disagree; `Format1Parameters` migrates those as the file is opened.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic import create_model

from lambdamu.core.distributions import Distribution
from lambdamu.core.documents import Document, Path, Schema, load_yaml
from lambdamu.core.errors import InputError, listed
from lambdamu.core.expressions.dimensions import DIMENSION_NAMES
from lambdamu.core.files import PathLike
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import TIME
from lambdamu.fits.stored import as_fits, stored_caveats
from lambdamu.models.components.kinds import ComponentModel, FlatModel, LevelsModel
from lambdamu.models.drn import load_drn, refuse_drn_names
from lambdamu.models.fitted.sources import FittedRates
from lambdamu.models.kind import ModelKind
from lambdamu.models.machine import TIME_VARIABLE, Numbers
from lambdamu.models.parameters import Formula, Parameter, Parameters, Powers
from lambdamu.models.schema import MODEL_FORMAT, ModelFile, OwnRates, Timing
from lambdamu.models.sketches import Sketch, as_mapping, timing_keys
from lambdamu.models.statecharts.model import StatechartModel
from lambdamu.models.timings import UNIT_RATE, read_timing

# The first kind that claims a file reads it. Flat machines claim every file, so they come last.
KINDS: list[type[ModelKind]] = [StatechartModel, LevelsModel, ComponentModel, FlatModel]
_COMMON_KEYS = ("format", "name", "description", "caveats", "parameters", "rates", "positions")


@dataclass(frozen=True)
class Definition:
    """A checked model file: what every file has, and the `kind` that holds the rest.

    `rates` are the fits that the file itself holds, for use when no rates file is given.
    """

    name: str
    caveats: tuple[str, ...]
    parameters: Parameters
    kind: ModelKind
    rates: FittedRates | None = None


def model_document(
    source: PathLike | Mapping[str, Any], reward: str | None = None, down_label: str | None = None
) -> Document:
    """Load a YAML or DRN file, or wrap a dictionary that has the keys of a model file."""
    if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".drn"):
        return load_drn(source, reward, down_label)
    refuse_drn_names(reward, down_label)
    return load_yaml(source) if isinstance(source, str | os.PathLike) else Document(source, "model")


def read_definition(document: Document) -> Definition:
    """Read and check a model file, as far as that is possible without a rates file."""
    version = document.data.get("format") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > MODEL_FORMAT:
        cause = f"is in format {version}; this release reads up to {MODEL_FORMAT}."
        raise InputError(cause, "Upgrade lambdamu.", document.place(["format"]))
    file = document.checked(file_schema())
    parameters = Format1Parameters(document)
    for name, amount in file.parameters.items():
        with document.at("parameters", name):
            parameters.define(name, amount)
    kind_class = next(kind for kind in KINDS if kind.claims(file))
    _refuse_keys_of_other_kinds(kind_class, file, document)
    kind = kind_class.read(file, parameters, document)
    placeholders = {edge.label: UNIT_RATE for edge in kind.edges if edge.duration.fitted}
    kind.check(Numbers(placeholders, parameters.values({})))
    rates = None
    if file.rates:
        caveats = stored_caveats(file.rates.caveats, file.rates.fits)
        rates = FittedRates(as_fits(file.rates.fits), caveats, (), file.rates.confidence)
    return Definition(file.name, tuple(file.caveats), parameters, kind, rates)


def _refuse_keys_of_other_kinds(kind: type[ModelKind], file: ModelFile, document: Document) -> None:
    """Refuse keys that would be ignored: a kind that adds keys to the file reads only those."""
    unread = [key for key, value in file if value and key not in (*_COMMON_KEYS, *kind.KEYS)]
    if unread and kind.KEYS:
        cause = f"{unread[0]} cannot stand beside a {listed(kind.KEYS)}."
        remedy = f"Move it into the {listed(kind.KEYS)}, or take it out."
        raise InputError(cause, remedy, document.place(unread[:1]))


def file_schema() -> type[ModelFile]:
    """The schema of a model file, with the keys of every kind. docs/model.schema.json shows it."""
    return _schema_with(tuple(key for kind in KINDS for key in kind.KEYS.items()))


@cache
def _schema_with(keys: tuple[tuple[str, type[Schema]], ...]) -> type[ModelFile]:
    optional: dict[str, Any] = {key: (schema | None, None) for key, schema in keys}
    return create_model("ModelFile", __base__=ModelFile, __doc__=ModelFile.__doc__, **optional)


# Parts of a file that may be half written, for the editor


def embedded_fits(document: Document) -> list[Fit]:
    """The fits under the key `rates`, even if the rest of the file is not valid."""
    return as_fits(Document(document.get(["rates"]), "").checked(OwnRates).fits)


def sketches_of(data: Any) -> list[Sketch]:
    """The diagrams that can be drawn of a model file that has not been checked."""
    return next(filter(None, (kind.sketches(as_mapping(data)) for kind in KINDS)))


def transition_time(document: Document, path: Path) -> Distribution | None:
    """The time distribution of the transition at `path`, even if other transitions are not valid.

    Returns None for a rate that varies with time, which has no single distribution.
    """
    parameters = Format1Parameters(document)
    for name, amount in as_mapping(document.get(["parameters"])).items():
        parameters.define(str(name), "" if amount is None else amount)
    written = document.get(path)
    timing = Document({key: written[key] for key in timing_keys(written)}, "").checked(Timing)
    variables = {} if TIME_VARIABLE in parameters.values({}) else {TIME_VARIABLE: TIME}
    duration = read_timing(timing, "", parameters, variables)
    if any(name in variables for formula in duration.formulas for name in formula.names):
        return None
    # Reading the timing has added its literal numbers to the parameters.
    return duration(parameters.values({}))


# Migration from format 1


class Format1Parameters(Parameters):
    """The parameters of a file of format 1, in whose formulas the units may disagree.

    The first release did not check each part of a formula. It found the unit of the whole by
    rescaling time, and so accepted `1e-5/h if t < 1000 else 1e-7/h`, with the 1000 in seconds. Such
    a formula keeps its value and gets that unit. Each part that disagrees gets the caveat
    `missing_unit`, which withholds a pass. If rescaling finds no unit, the formula is refused.
    """

    def power_of_formula(self, formula: Formula, text: str, variables: Powers, wanted: int) -> int:
        try:
            return super().power_of_formula(formula, text, variables, wanted)
        except InputError:
            self.note_mismatches(text, self.dimension(formula, variables).mismatches)
            power = _power_by_rescaling(formula, self.powers(formula, variables), self.values({}))
            if power is None:
                raise
            return power


# The unit of time is changed by this factor. A power of two causes no rounding.
_RESCALING = 4.0
# Arbitrary numbers, from which values for the parameters are made that are unlikely to cancel.
_TRIAL_VALUE, _TRIAL_STEP = 0.37, 0.11


def _power_by_rescaling(
    formula: Formula, powers: Powers, values: Mapping[str, float]
) -> int | None:
    """The power p for which `formula` grows by kᵖ when every time in it grows by the factor k.

    Returns None unless p is that of a number, a time or a rate. `powers` and `values` are those of
    the names in the formula.
    """

    def rescaled(trial: Mapping[str, float], factor: float) -> Any:
        constants = {
            text: Parameter(constant.value * factor**constant.power, constant.power)
            for text, constant in formula.constants.items()
        }
        scaled = {name: (trial.get(name) or _TRIAL_VALUE) * factor**p for name, p in powers.items()}
        return Formula(formula.source, constants)(scaled)

    # The parameters' actual values may cancel or be 0, so values of other sizes are tried too.
    arbitrary_values = (
        {name: _TRIAL_VALUE * size + _TRIAL_STEP * i for i, name in enumerate(powers)}
        for size in (1, 1e4, 1e8)
    )
    for trial in (values, *arbitrary_values):
        before, after = rescaled(trial, 1.0), rescaled(trial, _RESCALING)
        if all(math.isfinite(result) and result for result in (before, after)):
            for power in DIMENSION_NAMES:
                if math.isclose(after, before * _RESCALING**power, rel_tol=1e-12):
                    return power
            return None
    return None
