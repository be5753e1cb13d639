"""Loading models, and setting them up with rates and options."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lambdamu.api.rates import Rates, load_rates
from lambdamu.api.results import several
from lambdamu.core.documents import Document, load_yaml
from lambdamu.core.errors import InputError, LambdamuError
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input, show_condition
from lambdamu.core.units import check_result_unit, parse_time, seconds_per
from lambdamu.estimate.findings import concerns
from lambdamu.markov.phase_type import MOST_PHASES, USUAL_PHASES
from lambdamu.models.definition import Definition, read_definition
from lambdamu.models.drn import load_drn
from lambdamu.models.fitted import find_feeds
from lambdamu.safety.mixture import mixed
from lambdamu.safety.study import Study


@dataclass(frozen=True)
class Model:
    """A checked model. Pass it to `solve` and its peers."""

    name: str
    states: tuple[str, ...]
    _definition: Definition = field(repr=False)
    _input: Input = field(repr=False)


ModelLike = Model | PathLike | Mapping[str, Any]
RatesLike = Rates | PathLike | None
Time = str | float


def load_model(source: ModelLike) -> Model:
    """The model in a YAML or DRN file, or in a dictionary with the same keys."""
    if isinstance(source, Model):
        return source
    if isinstance(source, str | os.PathLike):
        document = (load_drn if os.fspath(source).lower().endswith(".drn") else load_yaml)(source)
    else:
        document = Document(source, "model")
    definition = read_definition(document)
    read = Input(document.name, document.sha256, "model")
    return Model(definition.name or document.name, definition.state_names, definition, read)


def loaded(rates: RatesLike) -> Rates | None:
    """`rates`, read from their file if they are given as a path."""
    return load_rates(rates) if isinstance(rates, str | os.PathLike) else rates


@dataclass
class Setup:
    """One study for each condition, and the record of how they came about."""

    studies: list[Study]
    times_s: tuple[float, ...]
    inputs: tuple[Input, ...]
    caveats: list[Caveat]
    settings: dict[str, Any]


def set_up(
    model: ModelLike,
    rates: RatesLike,
    parameters: Mapping[str, str | float] | None,
    mix: Mapping[str, float] | None,
    given_not: str | Sequence[str],
    at: Time | Sequence[Time],
    unit: str,
    phases: int | None = None,
    step: Time | None = None,
    refine: str | Sequence[str] = (),
) -> Setup:
    """What `solve` and its peers have in common."""
    model, unit = load_model(model), check_result_unit(unit)
    rates = loaded(rates)
    phases, step_s = (
        USUAL_PHASES if phases is None else phases,
        None if step is None else parse_time(step, "--step", unit),
    )
    if not 1 <= phases <= MOST_PHASES or step_s == 0:
        raise InputError(f"--phases must be 1 to {MOST_PHASES}, and --step above 0.", "Correct it.")
    definition = replace(model._definition, phases=phases, step_s=step_s, refine=several(refine))
    fits = rates._fits if rates else ()
    try:
        changes = {n: definition.parameters.setting(n, v) for n, v in (parameters or {}).items()}
    except LambdamuError as error:
        raise error.at("--set") from None
    given_not = several(given_not)
    if given_not and not definition.has_loss:
        raise InputError(
            "applies to the risk, and no state has a loss.", "Leave it out.", "--given-not"
        )
    feeds = find_feeds(definition.edges, fits if rates else None)
    groups = [(mixed(feeds, mix), {})] if mix else [([(f, 1.0)], f.condition) for f in feeds]
    studies = [Study(definition, group, fits, changes, given_not, own) for group, own in groups]
    times_s = tuple(sorted({parse_time(time, "--at", unit) for time in several(at)}))
    settings: dict[str, Any] = {
        "model": model.name,
        "unit": unit,
        "at": [time_s / seconds_per(unit) for time_s in times_s],
        "parameters": {name: str(value) for name, value in (parameters or {}).items()},
        "given_not": list(given_not),
        "mix": dict(mix or {}),
        "phases": phases,
        "step": step,
        "refine": list(definition.refine),
    }
    inputs, caveats = [model._input], [Caveat("from_the_model", c) for c in definition.caveats]
    if rates:
        inputs += rates._origin
        settings["confidence"] = rates.settings.get("confidence")
        caveats += [caveat for study in studies for caveat in _inherited(study, rates)]
    if mix:
        message = (
            "The mixture weighs each condition's results by its share of time, and its MTTF by "
            "their failure rates. That holds if conditions last much longer than the model takes "
            "to settle."
        )
        caveats.append(Caveat("mixture", message))
    return Setup(studies, times_s, tuple(inputs), caveats, settings)


def _inherited(study: Study, rates: Rates) -> list[Caveat]:
    """The caveats of the fits that a study uses."""
    used = [study.fits[position] for position in study.fits_used]
    if not used:
        return [
            Caveat(
                "rates_unused", "No transition of the model is fitted, so the rates are not used."
            )
        ]
    found = []
    for caveat in rates.caveats:
        if any(concerns(caveat, fit) for fit in used):
            named = caveat.condition and not caveat.condition.items() <= study.condition.items()
            about = f" for {show_condition(caveat.condition)}" if named else ""
            found.append(
                Caveat(caveat.code, f"In the rates{about}: {caveat.message}", study.condition)
            )
    found += [
        Caveat("extrapolation", text, study.condition)
        for feed, _ in study.feeds
        for text in dict.fromkeys(feed.extrapolated)
    ]
    if any(spread.bound for fit in used for spread in fit.spreads):
        message = (
            "A fitted rate is only a bound, so the results that depend on it have limits and no "
            "value."
        )
        found.append(Caveat("only_a_bound", message, study.condition))
    return found
