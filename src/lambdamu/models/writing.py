"""Fits as model files, which hold them with their uncertainty."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import PACES, exposure_unit
from lambdamu.core.files import PathLike
from lambdamu.core.findings.bearing import caveats_on, events_of
from lambdamu.core.labels import word_means_failed
from lambdamu.core.results import Caveat, Condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import DIMENSIONLESS, RATE, TIME
from lambdamu.fits.names import CHANGES, distribution_of
from lambdamu.fits.rates_file import parameter_name
from lambdamu.fits.stored import fit_as_dict
from lambdamu.fits.table import RateTable

_LONGEST_SUFFIX = 100


def model_files(
    rates: RateTable,
    method: str | None,
    path: PathLike,
    states: Sequence[str],
    unit: str,
    confidence: float | None,
) -> dict[Path, str]:
    """The text of a model for each condition, by its file: the recommended fit, or `method`'s."""
    recommended = [fit for fit in rates.fits if fit.recommended]
    methods = {str(row.method) for row in rates.rows if parameter_name(row)}
    methods -= {fit.method for fit in rates.fits if fit.design}
    if not recommended or method not in (None, *methods):
        raise InputError(
            f"There is no {method or 'recommended'} fit to write.",
            f"The methods are: {listed(sorted(methods))}.",
        )
    texts: dict[Path, str] = {}
    # Of a condition with rates per distance and per time, the model can take either.
    recommended = list({str(fit.condition): fit for fit in recommended}.values())
    for best in recommended:
        own = [fit for fit in rates.fits if fit.condition == best.condition and not fit.design]
        named = next((fit for fit in own if fit.method == method), None)
        target = _named_for(Path(path), best.condition) if len(recommended) > 1 else Path(path)
        while target in texts:
            target = target.with_stem(target.stem + "_")
        # Of many transitions, those that were never seen are left out.
        kept = best if len(states) == 2 else _without_bounds(best)
        needed = (f for f in own if f.survival or f.life_limits or f.recommended or f is named)
        fits = [kept, *(fit for fit in needed if fit is not best)]
        head, transitions = _model_lines(kept, named, method, states, unit)
        caveats = caveats_on(fits, rates.caveats) + _on_left_out(best, kept)
        of_rates = _rates_lines(fits, caveats, confidence)
        texts[target] = "\n".join([*head, *of_rates, *transitions, ""])
    return texts


def _named_for(path: Path, condition: Condition) -> Path:
    suffix = re.sub(r"[^\w=.+-]+", "_", show_condition(condition))[:_LONGEST_SUFFIX]
    return path.with_name(f"{path.stem}.{suffix}{path.suffix}")


def _without_bounds(fit: Fit) -> Fit:
    unseen = {name for name in fit.centre if fit.only_bounds(name)}
    centre = {name: value for name, value in fit.centre.items() if name not in unseen}
    return replace(fit, centre=centre, spreads=tuple(s for s in fit.spreads if not s.bound))


def _on_left_out(whole: Fit, kept: Fit) -> list[Caveat]:
    left_out = [event for event in events_of(whole) if event not in events_of(kept)]
    message = f"The model leaves out {listed(left_out)}, of which the log gives only upper bounds."
    return [Caveat("transitions_left_out", message)] if left_out else []


def _model_lines(
    best: Fit,
    named: Fit | None,
    method: str | None,
    states: Sequence[str],
    unit: str,
) -> tuple[list[str], list[str]]:
    """The head and the transitions. Where `named` has no time for one, `best` gives it."""
    transitions, notes = [], []
    for event in events_of(best):
        own = named if named and _has_time_for(named, event) else None
        if method and own is None:
            notes.append(f"{event} has a constant rate, as no other fit exists for it.")
        origin, target = map(_text, _ends_of(event, states))
        fitted = f"event: {_text(event)}" + (f", method: {own.method}" if own else "")
        transitions.append(f"  # {_estimates(own or best, event, unit)}")
        transitions.append(f"  - {{from: {origin}, to: {target}, fitted: {{{fitted}}}}}")
    initial, *others = states
    down = [state for state in others if word_means_failed(state)] or [states[-1]]
    marks = dict.fromkeys(down, "down: true") | {initial: "initial: 1"}
    name = f"Fitted by {(named or best).method} {show_condition(best.condition)}".strip()
    head = [
        "# Check which state is initial and which are down; both are guesses from the names.",
        f"format: 1\nname: {_text(name)}\ncaveats:{'' if notes else ' []'}",
        *(f"  - {_text(note)}" for note in notes),
    ]
    if pace := PACES.get(best.exposure):
        head.append(f"# Add your own, as in parameters: {{{pace.name}: {pace.example}}}")
    return head, [
        "states:",
        *(f"  {_text(state)}: {{{marks.get(state, '')}}}" for state in states),
        "transitions:" if transitions else "transitions: []",
        *transitions,
    ]


def _rates_lines(
    fits: Sequence[Fit], caveats: Sequence[Caveat], confidence: float | None
) -> list[str]:
    """One line for each fit, in seconds, and for each caveat."""
    entries = (json.dumps(fit_as_dict(replace(fit, condition={}))) for fit in fits)
    return [
        "# The estimates and their uncertainty, in seconds or km, for the fitted transitions.",
        f"rates:\n  confidence: {json.dumps(confidence)}\n  fits:",
        *(f"    - {entry}" for entry in entries),
        "  caveats:" if caveats else "  caveats: []",
        *(f"    - {json.dumps(replace(caveat, condition={}).to_dict())}" for caveat in caveats),
    ]


def _has_time_for(fit: Fit, event: str) -> bool:
    return all(f"{event}_{name}" in fit.centre for name in distribution_of(fit.method).PARAMETERS)


def _ends_of(event: str, states: Sequence[str]) -> tuple[str, str]:
    ends = {f"{a}:{b}": (a, b) for a in reversed(states) for b in states}
    ends |= {change.name: (states[change.origin], states[change.target]) for change in CHANGES}
    return ends[event]


def _estimates(fit: Fit, event: str, unit: str) -> str:
    """'rate 0.5/h' or 'shape 2, scale 3 h', for the reader."""
    if fit.only_bounds(f"{event}_rate"):
        return "only a bound"
    unit = PACES[fit.exposure].unit.name if fit.exposure else unit
    endings = {DIMENSIONLESS: "", TIME: f" {unit}", RATE: f"/{unit}"}
    size = exposure_unit(unit).size
    return ", ".join(
        f"{name} {fit.centre[f'{event}_{name}'] / size**power:.6g}{endings[power]}"
        for name, power in distribution_of(fit.method).PARAMETERS.items()
    )


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
