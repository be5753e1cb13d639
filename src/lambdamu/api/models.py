"""Loading a model, and setting it up with the rates and options of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from lambdamu.api.arguments import checks_types
from lambdamu.api.rates import NamedRatesLike, Rates, as_named_rates
from lambdamu.api.results import several
from lambdamu.core.documents import Document
from lambdamu.core.errors import listed
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input
from lambdamu.core.units import check_result_unit, parse_time, seconds_per
from lambdamu.models.definition import Definition, model_document, read_definition
from lambdamu.models.drn import refuse_drn_names
from lambdamu.models.fitted.sources import UNNAMED, FittedRates, joined_rates
from lambdamu.models.kind import solver_options
from lambdamu.report.model_record import record_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.safety.setup import make_studies
from lambdamu.safety.study import Study


@dataclass(frozen=True)
class Model:
    """A checked model, which `solve`, `sensitivity`, `simulate`, `hara` and `export_to` take.

    Attributes
    ----------
    name : str
        The model's name, or else that of its file.
    states : tuple of str
        The names of its states.
    """

    name: str
    states: tuple[str, ...]
    _definition: Definition = field(repr=False)
    _input: Input = field(repr=False)


ModelLike = Model | PathLike | Mapping[str, Any]
# A time with its unit, such as "10 h", or a number in the unit of the results.
Time = str | float


@checks_types
def load_model(
    source: ModelLike, *, reward: str | None = None, down_label: str | None = None
) -> Model:
    """Read and check a model.

    Parameters
    ----------
    source : path, mapping or Model
        A YAML or DRN file, or a dictionary with the keys of a YAML file.
    reward : str, optional
        In a DRN file, the reward that is the loss.
    down_label : str, optional
        In a DRN file, the label of the down states.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the model is not valid. The error names the line.

    Examples
    --------
    >>> import lambdamu
    >>> lambdamu.load_model("data/models/lane_detector.yaml").states
    ('detecting', 'lost')
    """
    if isinstance(source, Model):
        refuse_drn_names(reward, down_label)
        return source
    return model_in(model_document(source, reward, down_label))


def model_in(document: Document) -> Model:
    """Check the model in a document that has been read."""
    definition = read_definition(document)
    source = Input(document.name, document.sha256, "model")
    return Model(definition.name or document.name, definition.kind.state_names, definition, source)


def fitted_rates(
    by_name: Mapping[str, Rates], own: FittedRates | None = None
) -> FittedRates | None:
    """Return the part of the estimates that a model takes.

    `own` are the fits in the model file, which serve unless rates without a name are given.
    """
    estimates = {UNNAMED: own} if own else {}
    for name, rates in by_name.items():
        logs = (log.sha256 for log in rates.inputs if log.sha256 and not log.is_of_old_release)
        estimates[name] = FittedRates(
            fits=rates._fits,
            caveats=rates.caveats,
            inputs=rates._origin_files(),
            confidence=rates.settings.get("confidence"),
            dependences=rates._source_table.dependences,
            logs={UNNAMED: frozenset(logs)},
        )
    return joined_rates(estimates)


@dataclass(frozen=True)
class Setup:
    """A model that is ready to be analysed, and the record of how it was set up.

    There is one study for each condition of the rates, or one for their mixture. `times_s` are the
    times asked for, in rising order. `rates` are those given beside the model, by name.
    """

    studies: Sequence[Study]
    times_s: tuple[float, ...]
    inputs: tuple[Input, ...]
    caveats: tuple[Caveat, ...]
    settings: Mapping[str, Any]
    rates: Mapping[str, Rates]
    # For each time of --longer-than, the studies in which it is a deadline against the repairs.
    for_long_outages: Mapping[float, Sequence[Study]]

    def unsolved(self) -> "Setup":
        """Return a copy for a result to keep, which holds no more than the report needs."""
        return replace(self, studies=[study.unsolved() for study in self.studies])

    def record(self) -> list[Sheet]:
        """Return the tables of what went in: the model's numbers, and the basis of its rates."""
        study = self.studies[0]
        document = study.parameters.document
        # The first input is the model. Without others, any fits are in the model file itself.
        rates_files = [source.path for source in self.inputs[1:]]
        fits_from = listed(rates_files) if rates_files else document.place(["rates"])
        sketches = study.kind.sketches(document.data)
        record = record_sheets(self.studies, sketches, self.settings, fits_from)
        return record + (basis_of_rates(self.rates) if study.fits_used else [])


def basis_of_rates(by_name: Mapping[str, Rates]) -> list[Sheet]:
    """Return the failure criterion and the exposure of each estimate, for a report."""
    return [
        replace(sheet, title=f"{sheet.title} of the rates {name}".removesuffix(f" {UNNAMED}"))
        for name, rates in by_name.items()
        for sheet in rates._basis()
    ]


def set_up(
    model: ModelLike,
    unit: str,
    rates: NamedRatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    mix: Mapping[str, float] | None = None,
    given_not: str | Sequence[str] = (),
    at: Time | Sequence[Time] = (),
    phases: int | None = None,
    step: Time | None = None,
    refine: str | Sequence[str] = (),
    longer_than: Time | Sequence[Time] = (),
) -> Setup:
    """Check and apply the arguments that the analyses of a model share. `solve` describes them."""
    model = load_model(model)
    unit = check_result_unit(unit)
    rates = as_named_rates(rates)
    takes_own = any(
        e.duration.fitted and not e.duration.fitted.rates for e in model._definition.kind.edges
    )
    fitted = fitted_rates(rates, model._definition.rates if takes_own or not rates else None)
    parameters = parameters or {}
    mix = mix or {}
    given_not = several(given_not)
    step_s = None if step is None else parse_time(step, "--step", unit)
    options = solver_options(phases, step_s, several(refine))
    make = partial(make_studies, model._definition, fitted, options, parameters, mix, given_not)
    studies, caveats = make()
    for_long_outages = {}
    for length_s in sorted({parse_time(t, "--longer-than", unit) for t in several(longer_than)}):
        for_long_outages[length_s], more_caveats = make(length_s)
        caveats += more_caveats
    times_s = tuple(sorted({parse_time(time, "--at", unit) for time in several(at)}))
    settings: dict[str, Any] = {
        "model": model.name,
        "unit": unit,
        "at": [time_s / seconds_per(unit) for time_s in times_s],
        "parameters": {name: str(value) for name, value in parameters.items()},
        "given_not": list(given_not),
        "mix": dict(mix),
        "phases": options.phases,
        "step": step,
        "refine": list(options.refine),
    }
    if for_long_outages:
        settings["longer_than"] = [length_s / seconds_per(unit) for length_s in for_long_outages]
    inputs: tuple[Input, ...] = (model._input,)
    if fitted:
        settings["confidence"] = fitted.confidence
        inputs += tuple(fitted.inputs)
    return Setup(studies, times_s, inputs, tuple(caveats), settings, rates, for_long_outages)
