"""Models that are built in Python from distributions and fits."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

from lambdamu.api.models import Model, fitted_rates, load_model
from lambdamu.api.rates import Rates
from lambdamu.api.results import several
from lambdamu.core.errors import InputError, LambdamuError, choose_from, quoted
from lambdamu.core.results import Label
from lambdamu.models.fitted.feeds import FittedRates
from lambdamu.models.from_python import as_timing

# The condition that tells the fits of several estimates apart.
_SOURCE = "fit number"


@dataclass(frozen=True)
class FittedTime:
    """A time that an estimate gives, with its uncertainty."""

    rates: Rates = field(repr=False)
    event: str | None
    method: str | None
    condition: Mapping[str, Label]


def fitted(
    rates: Rates, event: str | None = None, *, method: str | None = None, **condition: Label
) -> FittedTime:
    """The time until `event`, failure or repair, by the recommended fit or that of `method`.

    Without a `condition`, the model is solved for each one in `rates`.
    """
    if not isinstance(rates, Rates):
        raise InputError("needs estimated rates.", "Use estimate_rates or load_rates.", "fitted")
    return FittedTime(rates, event, method, condition)


def two_state_model(failure: Any, repair: Any, *, unit: str | None = None) -> Model:
    """A unit that starts `operational`, and is down while `failed`.

    Both times are given as for `semi_markov_model`, and need no event.
    """
    times = [_with_event(failure, "failure"), _with_event(repair, "repair")]
    transitions = [("operational", "failed", times[0]), ("failed", "operational", times[1])]
    return semi_markov_model(transitions, down="failed", unit=unit, name="Two states")


def semi_markov_model(
    transitions: Iterable[tuple[str, str, Any]],
    *,
    down: str | Sequence[str] = (),
    loss: Mapping[str, float] | None = None,
    initial: str | None = None,
    unit: str | None = None,
    name: str = "Semi-Markov model",
) -> Model:
    """The model of these (from, to, time). Those out of one state race, from when it is entered.

    A time is a rate like "2/h", a delay like "10 s", a frozen distribution of `scipy.stats` whose
    numbers are in `unit`, a `fitted` time, or a dictionary as in a model file. It starts in
    `initial`, or else in the first state named.
    """
    if hasattr(down, "items"):
        raise InputError("takes the names of states.", 'Write down=["lost"], say.', "down")
    triples = [_as_triple(own) for own in transitions]
    states: dict[str, dict[str, Any]] = {state: {} for *ends, _ in triples for state in ends}
    marks = [
        *((state, "down", True) for state in several(down)),
        *((state, "loss", float(own)) for state, own in dict({} if loss is None else loss).items()),
        *((state, "initial", 1) for state in several(initial) or list(states)[:1]),
    ]
    for state, key, value in marks:
        if state not in states:
            remedy = choose_from(str(state), map(str, states), "states")
            raise InputError(f"{quoted(state)} is in no transition.", remedy, key)
        states[state][key] = value
    # An estimate that gives several times is there once, so that they keep their joint limits.
    sources = list(
        {id(t.rates): t.rates for *_, t in triples if isinstance(t, FittedTime)}.values()
    )
    written = []
    for origin, target, time in triples:
        try:
            timing = (
                _fitted(time, sources) if isinstance(time, FittedTime) else as_timing(time, unit)
            )
        except LambdamuError as error:
            raise error.at(f"{origin} → {target}") from None
        written.append({"from": origin, "to": target, **timing})
    model = load_model({"name": name, "states": states, "transitions": written})
    return replace(model, _definition=replace(model._definition, rates=_joined(sources)))


def _as_triple(transition: Any) -> tuple[Any, Any, Any]:
    if not (isinstance(transition, tuple | list) and len(transition) == 3):
        remedy = 'Give a list like [("ok", "failed", "2/h"), ("failed", "ok", "10 s")].'
        raise InputError(f"{quoted(transition)} is not (from, to, time).", remedy)
    *ends, time = transition
    origin, target = (int(end) if isinstance(end, Integral) else end for end in ends)
    return origin, target, fitted(time) if isinstance(time, Rates) else time


def _with_event(time: Any, event: str) -> Any:
    time = fitted(time) if isinstance(time, Rates) else time
    if isinstance(time, FittedTime) and time.event is None and _has_repairs(time.rates):
        return replace(time, event=event)
    return time


def _has_repairs(rates: Rates) -> bool:
    return any(row.quantity in ("repair_rate", "rate") for row in rates.rows)


def _fitted(time: FittedTime, sources: Sequence[Rates]) -> dict[str, Any]:
    """Durations, lives and counts have one event, which is called a failure."""
    if time.event is None and _has_repairs(time.rates):
        raise InputError("needs its event.", 'Write fitted(rates, "failure"), or "repair".')
    number = [own is time.rates for own in sources].index(True) + 1
    where = {**time.condition, **({_SOURCE: number} if len(sources) > 1 else {})}
    return {"fitted": {"event": time.event or "failure", "method": time.method, "where": where}}


def _joined(sources: Sequence[Rates]) -> FittedRates | None:
    each = [own for rates in sources if (own := fitted_rates(rates))]
    if len(each) < 2:
        return next(iter(each), None)
    if len({own.confidence for own in each}) > 1:
        raise InputError("The fits differ in their confidence.", "Estimate all with the same.")
    if len({fit.exposure for own in each for fit in own.fits}) > 1 or any(
        fit.design for own in each for fit in own.fits
    ):
        cause = "Fits of a formula, or per distance, cannot stand beside those of other estimates."
        raise InputError(cause, "Use one estimate for this model.")

    def numbered(number: int, owners: Sequence[Any]) -> list[Any]:
        return [replace(own, condition={**own.condition, _SOURCE: number}) for own in owners]

    return FittedRates(
        [fit for n, own in enumerate(each, 1) for fit in numbered(n, own.fits)],
        [caveat for n, own in enumerate(each, 1) for caveat in numbered(n, own.caveats)],
        [source for own in each for source in own.inputs],
        each[0].confidence,
    )
