"""Writing estimated rates as model files, for --model-out.

Each file has the states of the log, a `fitted:` transition for each event, and under `rates` the
fits with their uncertainty and caveats. So it can be solved without a rates file. Redundant
channels make one model of their joint states, as `channel_chain` describes.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from lambdamu.core.errors import InputError, listed
from lambdamu.core.exposures import EXPOSURE_RATES, exposure_unit
from lambdamu.core.files import PathLike
from lambdamu.core.findings.bearing import caveats_on, events_of
from lambdamu.core.labels import CHANNEL, SYSTEM, word_means_failed
from lambdamu.core.results import Caveat, Condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import DIMENSIONLESS, RATE, TIME
from lambdamu.fits.channels import SYSTEM_FAILED
from lambdamu.fits.names import CHANGES, LIFELINES_METHODS, distribution_of
from lambdamu.fits.rates_file import parameter_name
from lambdamu.fits.stored import fit_as_dict
from lambdamu.fits.table import RateTable
from lambdamu.models.channel_chain import ChannelChain, Jump

# The most characters that a condition adds to the name of a file.
_LONGEST_SUFFIX = 100
_COUNTED_SHARES = (
    "The limits are those of the system's outages and of the time in each state. They leave out "
    "the uncertainty of the single shares, which matters if you add a way out of a state in which "
    "the system is up."
)


def model_files(
    rates: RateTable,
    method: str | None,
    path: PathLike,
    states: Sequence[str],
    unit: str,
    confidence: float | None,
) -> dict[Path, str]:
    """The path and the text of a model file for each condition of the `rates`.

    The transitions take the fit of `method`, or the recommended fit if none is named. If there are
    several conditions, each is added to the name of its file. `unit` is only for the comments.
    """
    # A condition may have rates per distance and per time, of which the model can take either.
    recommended = {str(fit.condition): fit for fit in rates.fits if fit.recommended}
    methods = {str(row.method) for row in rates.rows if parameter_name(row)}
    methods -= {fit.method for fit in rates.fits if fit.design}
    if not recommended or method not in (None, *methods):
        cause = f"There is no {method or 'recommended'} fit to write."
        remedy = f"The methods are: {listed(sorted(methods))}."
        if method in LIFELINES_METHODS:
            remedy = f"Estimate from inspections with --show {method}, or --details."
        raise InputError(cause, remedy)
    texts: dict[Path, str] = {}
    models: list[tuple[Condition, Fit, ChannelChain | None]] = [
        (condition, fit, ChannelChain(joint_states, fit))
        for condition, joint_states in rates.joint_states
        for fit in recommended.values()
        if fit.condition == {**condition, CHANNEL: SYSTEM}
    ]
    models = models or [(fit.condition, fit, None) for fit in recommended.values()]
    for condition, fit, chain in models:
        target = _path_for(Path(path), condition) if len(models) > 1 else Path(path)
        while target in texts:
            target = target.with_stem(target.stem + "_")
        texts[target] = _model_text(rates, fit, chain, method, states, unit, confidence)
    return texts


def _path_for(path: Path, condition: Condition) -> Path:
    """A path with the condition in its name, such as model.rain=75.yaml."""
    suffix = re.sub(r"[^\w=.+-]+", "_", show_condition(condition))[:_LONGEST_SUFFIX]
    return path.with_name(f"{path.stem}.{suffix}{path.suffix}")


def _model_text(
    rates: RateTable,
    recommended: Fit,
    chain: ChannelChain | None,
    method: str | None,
    states: Sequence[str],
    unit: str,
    confidence: float | None,
) -> str:
    """The model file for the condition of the `recommended` fit, or for the `chain` that has it."""
    fits = [fit for fit in rates.fits if fit.condition == recommended.condition and not fit.design]
    named = next((fit for fit in fits if fit.method == method), None)
    # With more than two states, the transitions that were never seen are left out.
    default = recommended if len(states) == 2 else _without_bounds(recommended)
    default = chain.fit() if chain else default
    needed = (f for f in fits if f.survival or f.life_limits or f.recommended or f is named)
    embedded = [default, *(fit for fit in needed if fit is not recommended)]
    caveats = caveats_on(embedded, rates.caveats)
    if unseen := [event for event in events_of(recommended) if event not in events_of(default)]:
        message = f"The model leaves out {listed(unseen)}; the log gives only upper bounds of them."
        caveats.append(Caveat("transitions_left_out", message))

    transitions, notes = [], []
    if chain:
        caveats = list(map(chain.extended_caveat, caveats))
        states, down, jumps = [*chain.up_states, SYSTEM_FAILED], [SYSTEM_FAILED], chain.jumps()
        notes.append(_COUNTED_SHARES)
    else:
        down = [state for state in states[1:] if word_means_failed(state)] or [states[-1]]
        jumps = [_jump_of(event, states) for event in events_of(default)]
    for origin, targets, event in jumps:
        fit, fitted = default, f"event: {_quoted(event)}"
        if named and _has_time_for(named, event):
            fit, fitted = named, f"{fitted}, method: {named.method}"
        elif method:
            notes.append(f"{event} has a constant rate, as no other fit exists for it.")
        transitions.append(f"  # {_show_estimates(fit, event, unit)}")
        ends = f"from: {_quoted(origin)}, to: {_show_targets(targets)}"
        transitions.append(f"  - {{{ends}, fitted: {{{fitted}}}}}")

    name = f"Fitted by {(named or default).method} {show_condition(default.condition)}".strip()
    lines = [
        "# A state says which channels are failed. A share is a count of jumps in the log."
        if chain
        else "# Check which state is initial and which are down; both are guesses from the names.",
        f"format: 1\nname: {_quoted(name)}",
        "caveats:" if notes else "caveats: []",
        *(f"  - {_quoted(note)}" for note in notes),
    ]
    if needs := EXPOSURE_RATES.get(default.exposure):
        lines.append(f"# Add your own, as in parameters: {{{needs.name}: {needs.example}}}")
    lines += _rates_lines(embedded, caveats, confidence) + _states_lines(states, down)
    lines += ["transitions:" if transitions else "transitions: []", *transitions, ""]
    return "\n".join(lines)


def _without_bounds(fit: Fit) -> Fit:
    """A copy of `fit` without the parameters for which the data give only a bound."""
    centre = {name: value for name, value in fit.centre.items() if not fit.only_bounds(name)}
    return replace(fit, centre=centre, spreads=tuple(s for s in fit.spreads if not s.bound))


def _rates_lines(
    fits: Sequence[Fit], caveats: Sequence[Caveat], confidence: float | None
) -> list[str]:
    """The section `rates`, with one line of JSON for each fit and for each caveat."""
    return [
        "# The estimates and their uncertainty, in seconds or km, for the fitted transitions.",
        f"rates:\n  confidence: {json.dumps(confidence)}\n  fits:",
        *(f"    - {json.dumps(fit_as_dict(replace(fit, condition={})))}" for fit in fits),
        "  caveats:" if caveats else "  caveats: []",
        *(f"    - {json.dumps(replace(caveat, condition={}).to_dict())}" for caveat in caveats),
    ]


def _states_lines(states: Sequence[str], down: Sequence[str]) -> list[str]:
    """The section `states`, in which the first state is initial."""
    marks = dict.fromkeys(down, "down: true") | {states[0]: "initial: 1"}
    return ["states:", *(f"  {_quoted(state)}: {{{marks.get(state, '')}}}" for state in states)]


def _has_time_for(fit: Fit, event: str) -> bool:
    return all(f"{event}_{name}" in fit.centre for name in distribution_of(fit.method).PARAMETERS)


def _jump_of(event: str, states: Sequence[str]) -> Jump:
    """The transition of "failure", "repair" or an event such as "ok:lost"."""
    ends = {f"{a}:{b}": (a, b) for a in reversed(states) for b in states}
    ends |= {change.name: (states[change.origin], states[change.target]) for change in CHANGES}
    origin, target = ends[event]
    return origin, {target: 1}, event


def _show_targets(counts: Mapping[str, int]) -> str:
    """The value of `to`: a single state, or each with its share of the `counts`."""
    if len(counts) == 1:
        return _quoted(*counts)
    shares = (f"{_quoted(state)}: {n}/{sum(counts.values())}" for state, n in counts.items())
    return f"{{{', '.join(shares)}}}"


def _show_estimates(fit: Fit, event: str, unit: str) -> str:
    """The estimates of `event` for a comment, such as "rate 0.5/h" or "shape 2, scale 3 h"."""
    if fit.only_bounds(f"{event}_rate"):
        return "only a bound"
    unit = EXPOSURE_RATES[fit.exposure].unit.name if fit.exposure else unit
    endings = {DIMENSIONLESS: "", TIME: f" {unit}", RATE: f"/{unit}"}
    size = exposure_unit(unit).size
    return ", ".join(
        f"{name} {fit.centre[f'{event}_{name}'] / size**power:.6g}{endings[power]}"
        for name, power in distribution_of(fit.method).PARAMETERS.items()
    )


def _quoted(text: str) -> str:
    """A YAML string for `text`, with escapes if any character is not printable."""
    return json.dumps(text, ensure_ascii=not text.isprintable())
