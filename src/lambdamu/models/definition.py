"""A whole model file, read and checked by the kind that claims it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic import create_model

from lambdamu.core.documents import Document, Schema, load_yaml
from lambdamu.core.errors import InputError, listed
from lambdamu.core.files import PathLike
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.stored import as_fits, stored_caveats
from lambdamu.models.components.levels import LevelsModel
from lambdamu.models.components.model import ComponentModel
from lambdamu.models.drn import load_drn, refuse_drn_names
from lambdamu.models.fitted.feeds import FittedRates
from lambdamu.models.flat import FlatModel
from lambdamu.models.kind import ModelKind
from lambdamu.models.machine import Numbers
from lambdamu.models.parameters import Parameters
from lambdamu.models.schema import MODEL_FORMAT, ModelFile, OwnRates
from lambdamu.models.sketches import Sketch, entries
from lambdamu.models.statecharts.model import StatechartModel
from lambdamu.models.timings import UNIT_RATE

# The first that claims a file reads it, so flat machines come last.
KINDS: list[type[ModelKind]] = [StatechartModel, LevelsModel, ComponentModel, FlatModel]
_COMMON_KEYS = ("format", "name", "description", "caveats", "parameters", "rates", "positions")


@dataclass(frozen=True)
class Definition:
    """What every model file has, and the `kind` that holds the rest."""

    name: str
    caveats: tuple[str, ...]
    parameters: Parameters
    kind: ModelKind
    rates: FittedRates | None = None


def model_document(
    source: PathLike | Mapping[str, Any], reward: str | None = None, down_label: str | None = None
) -> Document:
    """A YAML or DRN file, or a dictionary with the same keys."""
    if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".drn"):
        return load_drn(source, reward, down_label)
    refuse_drn_names(reward, down_label)
    return load_yaml(source) if isinstance(source, str | os.PathLike) else Document(source, "model")


def read_definition(document: Document) -> Definition:
    """Check a model file, as far as that is possible without its rates."""
    version = document.data.get("format") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > MODEL_FORMAT:
        cause = f"is in format {version}; this release reads up to {MODEL_FORMAT}."
        raise InputError(cause, "Upgrade lambdamu.", document.place(["format"]))
    file, parameters = document.checked(file_schema()), Parameters(document)
    for name, amount in file.parameters.items():
        with document.at("parameters", name):
            parameters.define(name, amount)
    claimant = next(kind for kind in KINDS if kind.claims(file))
    _refuse_keys_of_other_kinds(claimant, file, document)
    kind = claimant.read(file, parameters, document)
    any_rates = {edge.label: UNIT_RATE for edge in kind.edges if edge.duration.fitted}
    kind.check(Numbers(any_rates, parameters.values({})))
    rates = None
    if file.rates:
        caveats = stored_caveats(file.rates.caveats, file.rates.fits)
        rates = FittedRates(as_fits(file.rates.fits), caveats, (), file.rates.confidence)
    return Definition(file.name, tuple(file.caveats), parameters, kind, rates)


def own_rates(document: Document) -> list[Fit]:
    """The fits under `rates`, whatever the rest of the file lacks."""
    return as_fits(Document(document.get(["rates"]), "").checked(OwnRates).fits)


def sketches_of(data: Any) -> list[Sketch]:
    """What can be drawn of a model file that has not been checked, and may be half written."""
    return next(filter(None, (kind.sketches(entries(data)) for kind in KINDS)))


def _refuse_keys_of_other_kinds(kind: type[ModelKind], file: ModelFile, document: Document) -> None:
    """A kind with a key of its own reads no others, so they would be ignored."""
    others = [key for key, value in file if value and key not in (*_COMMON_KEYS, *kind.KEYS)]
    if others and kind.KEYS:
        raise InputError(
            f"{others[0]} cannot stand beside a {listed(kind.KEYS)}.",
            "Move it in, or take it out.",
            document.place(others[:1]),
        )


def file_schema() -> type[ModelFile]:
    """The schema of a model file, with the keys of every kind. docs/model.schema.json shows it."""
    return _schema_with(tuple(key for kind in KINDS for key in kind.KEYS.items()))


@cache
def _schema_with(keys: tuple[tuple[str, type[Schema]], ...]) -> type[ModelFile]:
    optional: dict[str, Any] = {key: (schema | None, None) for key, schema in keys}
    return create_model("ModelFile", __base__=ModelFile, __doc__=ModelFile.__doc__, **optional)
