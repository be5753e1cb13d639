"""Loading models, and setting them up with rates and options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lambdamu.api.rates import Rates, RatesLike, loaded
from lambdamu.api.results import several
from lambdamu.core.documents import Document
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input
from lambdamu.core.units import check_result_unit, parse_time, seconds_per
from lambdamu.models.definition import Definition, model_document, read_definition
from lambdamu.models.drn import refuse_drn_names
from lambdamu.models.fitted.feeds import FittedRates
from lambdamu.models.kind import solver_options
from lambdamu.safety.setup import make_studies
from lambdamu.safety.study import Study


@dataclass(frozen=True)
class Model:
    """A checked model. Pass it to `solve` and its peers."""

    name: str
    states: tuple[str, ...]
    _definition: Definition = field(repr=False)
    _input: Input = field(repr=False)


ModelLike = Model | PathLike | Mapping[str, Any]
Time = str | float


def load_model(
    source: ModelLike, *, reward: str | None = None, down_label: str | None = None
) -> Model:
    """The model in a YAML or DRN file, or in a dictionary with the same keys.

    In a DRN file, `reward` names the loss and `down_label` the down states.
    """
    if isinstance(source, Model):
        refuse_drn_names(reward, down_label)
        return source
    return model_in(model_document(source, reward, down_label))


def model_in(document: Document) -> Model:
    """The same for a document that has been read."""
    definition, read = read_definition(document), Input(document.name, document.sha256, "model")
    return Model(definition.name or document.name, definition.kind.state_names, definition, read)


def fitted_rates(rates: RatesLike) -> FittedRates | None:
    """What a model takes from `rates`. A result then names their file, or else their logs."""
    if not (rates := loaded(rates)):
        return None
    inputs = (rates._file,) if rates._file else rates.inputs
    return FittedRates(rates._fits, rates.caveats, inputs, rates.settings.get("confidence"))


@dataclass(frozen=True)
class Setup:
    """One study for each condition, and the record of how they came about."""

    studies: Sequence[Study]
    times_s: tuple[float, ...]
    inputs: tuple[Input, ...]
    caveats: tuple[Caveat, ...]
    settings: Mapping[str, Any]
    # Those that were given beside the model.
    rates: Rates | None

    def unsolved(self) -> "Setup":
        """For a result to keep, with no more than its report needs."""
        return replace(self, studies=[study.unsolved() for study in self.studies])


def set_up(
    model: ModelLike,
    *,
    unit: str,
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    mix: Mapping[str, float] | None = None,
    given_not: str | Sequence[str] = (),
    at: Time | Sequence[Time] = (),
    phases: int | None = None,
    step: Time | None = None,
    refine: str | Sequence[str] = (),
) -> Setup:
    """The arguments that `solve` and its peers have in common."""
    model, unit, rates = load_model(model), check_result_unit(unit), loaded(rates)
    fitted = fitted_rates(rates) or model._definition.rates
    parameters, mix, given_not = parameters or {}, mix or {}, several(given_not)
    step_s = None if step is None else parse_time(step, "--step", unit)
    options = solver_options(phases, step_s, several(refine))
    studies, caveats = make_studies(model._definition, fitted, options, parameters, mix, given_not)
    times_s = tuple(sorted({parse_time(time, "--at", unit) for time in several(at)}))
    settings = {
        "model": model.name,
        "unit": unit,
        "at": [time_s / seconds_per(unit) for time_s in times_s],
        "parameters": {name: str(value) for name, value in parameters.items()},
        "given_not": list(given_not),
        "mix": dict(mix),
        "phases": options.phases,
        "step": step,
        "refine": list(options.refine),
        **({"confidence": fitted.confidence} if fitted else {}),
    }
    inputs = (model._input, *(fitted.inputs if fitted else ()))
    return Setup(studies, times_s, inputs, tuple(caveats), settings, rates)
