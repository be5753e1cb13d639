"""Fits as model files."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import InputError, listed
from lambdamu.core.files import PathLike
from lambdamu.core.results import Condition, for_condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import DIMENSIONLESS, RATE, TIME, seconds_per
from lambdamu.estimate.caveats import REGRESSIONS, caveats_on
from lambdamu.estimate.fitting.families import distribution_of
from lambdamu.estimate.methods.result import CHANGES
from lambdamu.estimate.rates import RateTable
from lambdamu.estimate.rates_file import parameter_name
from lambdamu.ingest.vocabulary import word_means_failed
from lambdamu.models.schema import distribution_keys

_LONGEST_SUFFIX = 100
_NO_INTERVALS = (
    "The numbers of this model are estimates, written without their intervals. To carry those "
    "through, make its transitions fitted and give --rates."
)


def model_files(
    rates: RateTable, method: str | None, path: PathLike, states: Sequence[str], unit: str
) -> dict[Path, str]:
    """The text of a model for each condition, by its file: the recommended fit, or `method`'s."""
    recommended = [fit for fit in rates.fits if fit.recommended]
    methods = {str(row.method) for row in rates.rows if parameter_name(row)} - set(REGRESSIONS)
    if not recommended or method not in (None, *methods):
        raise InputError(
            f"There is no {method or 'recommended'} fit to write.",
            f"The methods are: {listed(sorted(methods))}.",
        )
    texts: dict[Path, str] = {}
    for constant in recommended:
        wanted = (method or constant.method, constant.condition)
        fit = next((fit for fit in rates.fits if (fit.method, fit.condition) == wanted), None)
        notes = [caveat.message for caveat in caveats_on([fit or constant], rates.caveats)]
        target = _named_for(Path(path), constant.condition) if len(recommended) > 1 else Path(path)
        while target in texts:
            target = target.with_stem(target.stem + "_")
        texts[target] = _model_text(fit, constant, states, unit, notes)
    return texts


def _named_for(path: Path, condition: Condition) -> Path:
    suffix = re.sub(r"[^\w=.+-]+", "_", show_condition(condition))[:_LONGEST_SUFFIX]
    return path.with_name(f"{path.stem}.{suffix}{path.suffix}")


def _model_text(
    fit: Fit | None, constant: Fit, states: Sequence[str], unit: str, caveats: Sequence[str]
) -> str:
    """The model of `fit`. Where that has no time for a transition, `constant` gives a rate."""
    transitions, notes = [], [_NO_INTERVALS, *caveats]
    for rate in constant.centre:
        event = rate.removesuffix("_rate")
        own = fit if fit and _has_time_for(fit, event) else None
        if constant.only_bounds(rate) and (own is None or own is constant):
            if len(states) == 2:
                raise InputError(
                    f"The {event} rate{for_condition(constant.condition)} is only a bound, which a "
                    "number in a model cannot hold.",
                    "Save the rates with -o, and use fitted transitions with --rates.",
                )
            continue
        if own is None:
            notes.append(f"{event} has a constant rate, as no other fit exists for it.")
        origin, target = map(_text, _ends_of(event, states))
        timing = _timing(own or constant, event, unit)
        transitions.append(f"  - {{from: {origin}, to: {target}, {timing}}}")
    initial, *others = states
    down = [state for state in others if word_means_failed(state)] or [states[-1]]
    marks = dict.fromkeys(down, "down: true") | {initial: "initial: 1"}
    name = f"Fitted by {(fit or constant).method} {show_condition(constant.condition)}".strip()
    return "\n".join(
        [
            "# Check which state is initial and which are down; both are guesses from the names.",
            f"format: 1\nname: {_text(name)}\ncaveats:",
            *(f"  - {_text(note)}" for note in notes),
            "states:",
            *(f"  {_text(state)}: {{{marks.get(state, '')}}}" for state in states),
            "transitions:" if transitions else "transitions: []",
            *transitions,
            "",
        ]
    )


def _has_time_for(fit: Fit, event: str) -> bool:
    return all(f"{event}_{name}" in fit.centre for name in distribution_of(fit.method).PARAMETERS)


def _ends_of(event: str, states: Sequence[str]) -> tuple[str, str]:
    ends = {f"{a}:{b}": (a, b) for a in reversed(states) for b in states}
    ends |= {change.name: (states[change.origin], states[change.target]) for change in CHANGES}
    return ends[event]


def _timing(fit: Fit, event: str, unit: str) -> str:
    """'rate: 0.5/h' or 'weibull: {shape: 2, scale: 3 h}'."""
    distribution = distribution_of(fit.method)
    endings = {DIMENSIONLESS: "", TIME: f" {unit}", RATE: f"/{unit}"}
    numbers = [
        f"{fit.centre[f'{event}_{name}'] / seconds_per(unit) ** power:.9g}{endings[power]}"
        for name, power in distribution.PARAMETERS.items()
    ]
    if distribution is Exponential:
        return f"rate: {numbers[0]}"
    key, names = distribution_keys()[distribution]
    entries = ", ".join(f"{name}: {number}" for name, number in zip(names, numbers, strict=True))
    return f"{key}: {{{entries}}}"


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
