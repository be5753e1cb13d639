"""A fit as a model file."""

import json
from collections.abc import Sequence

from lambdamu.core.distributions import Exponential
from lambdamu.core.errors import InputError
from lambdamu.core.results import show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import seconds_per
from lambdamu.estimate.sojourn_fits import FAMILIES
from lambdamu.ingest.vocabulary import word_means_failed

_KEYS = {"alpha": "shape", "beta": "scale"}
_NO_INTERVALS = (
    "The numbers of this model are estimates, written without their intervals. To carry those "
    "through, make its transitions fitted and give --rates."
)


def model_text(
    fit: Fit | None, rates: Fit, states: Sequence[str], unit: str, caveats: Sequence[str]
) -> str:
    """The model of `fit`. Where that has no time for a transition, `rates` gives a constant
    rate.
    """
    family = FAMILIES.get(fit.method, Exponential) if fit else Exponential
    bounded = {key for spread in rates.spreads if spread.bound for key in spread.points[0]}
    ends = {"failure": states, "repair": states[::-1]}
    lines, notes = [], [_NO_INTERVALS, *caveats]
    for key in rates.centre:
        event = key.removesuffix("_rate")
        own = (
            fit
            if fit and all(f"{event}_{name}" in fit.centre for name in family.PARAMETERS)
            else None
        )
        if key in bounded and (own is None or own is rates):
            if len(states) == 2:
                raise InputError(
                    f"The {event} "
                    f"rate{' for ' * bool(rates.condition)}{show_condition(rates.condition)} is "
                    f"only a bound, which a number in a model cannot hold.",
                    "Save the rates with -o, and use fitted transitions with --rates.",
                )
            continue
        if own is None:
            notes.append(f"{event} has a constant rate, as no other fit exists for it.")
        kind = family if own else Exponential
        numbers = {
            name: f"{(own or rates).centre[f'{event}_{name}'] / seconds_per(unit) ** power:.9g}"
            + {0: "", 1: f" {unit}", -1: f"/{unit}"}[power]
            for name, power in kind.PARAMETERS.items()
        }
        timing = ", ".join(f"{_KEYS.get(name, name)}: {number}" for name, number in numbers.items())
        timing = timing if kind is Exponential else f"{kind.__name__.lower()}: {{{timing}}}"
        origin, target = ends.get(event) or next(
            (a, b) for a in states for b in states if f"{a}:{b}" == event
        )
        lines.append(f"  - {{from: {_text(origin)}, to: {_text(target)}, {timing}}}")
    down = [state for state in states[1:] if word_means_failed(state)] or [states[-1]]
    name = f"Fitted by {(fit or rates).method} {show_condition(rates.condition)}".strip()
    return "\n".join(
        [
            "# Check which state is initial and which are down; both are guesses from the names.",
            f"format: 1\nname: {_text(name)}\ncaveats:",
            *(f"  - {_text(note)}" for note in notes),
            "states:",
            *(
                f"  {_text(s)}: {{{'initial: 1' * (s == states[0])}{'down: true' * (s in down)}}}"
                for s in states
            ),
            "transitions:" if lines else "transitions: []",
            *lines,
            "",
        ]
    )


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
