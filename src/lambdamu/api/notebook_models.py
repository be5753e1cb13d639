"""The public functions of `lambdamu.markov`: models built in Python from distributions and fits.

Each writes the dictionary that a model file would hold, and loads that.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

from lambdamu.api.arguments import checks_types
from lambdamu.api.models import Model, fitted_rates, load_model
from lambdamu.api.rates import Rates
from lambdamu.api.results import several
from lambdamu.core.errors import InputError, LambdamuError, choose_from, quoted
from lambdamu.core.results import Label
from lambdamu.models.fitted.sources import UNNAMED
from lambdamu.models.timings import as_timing

# The name or the number of a state.
State = str | int


@dataclass(frozen=True)
class FittedTime:
    """The time of a transition as an estimate gives it, with its uncertainty. See `fitted`."""

    rates: Rates = field(repr=False)
    event: str | None
    method: str | None
    condition: Mapping[str, Label]


@checks_types
def fitted(
    rates: Rates, event: str | None = None, *, method: str | None = None, **condition: Label
) -> FittedTime:
    """Take the time of a transition from an estimate, with its uncertainty.

    Parameters
    ----------
    rates : Rates
        The estimate.
    event : {"failure", "repair"}, optional
        The event that ends the time. It may be left out in `two_state_model`, and for durations,
        lives and counts, which have only one.
    method : str, optional
        The method whose fit to take, such as "weibull". Default: the recommended one.
    **condition
        The condition, as in `rain=75`. If it is left open, the model is solved for each condition
        in `rates`.

    Returns
    -------
    FittedTime
        A time for `two_state_model` or `semi_markov_model`.

    Examples
    --------
    >>> import lambdamu
    >>> from lambdamu.estimate import fit_durations
    >>> from lambdamu.markov import fitted, two_state_model
    >>> repairs = fit_durations([1.2, 0.4, 3.0, 2.2, 0.9, 5.0], unit="h")
    >>> model = two_state_model("1e-3/h", fitted(repairs, method="exponential"))
    >>> row = lambdamu.solve(model).row("unavailability")
    >>> print(f"{row.value:.4f}, and at most {row.high:.4f}")
    0.0021, and at most 0.0057
    """
    return FittedTime(rates, event, method, condition)


@checks_types
def two_state_model(failure: Any, repair: Any, *, unit: str | None = None) -> Model:
    """Build the model of a unit that starts `operational`, and is down while it is `failed`.

    Parameters
    ----------
    failure, repair
        The time until failure and the time until repair, in any form that `semi_markov_model`
        takes. A fitted time needs no event here.
    unit : str, optional
        The unit of the numbers in a distribution of `scipy.stats`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import lambdamu
    >>> from scipy import stats
    >>> from lambdamu.markov import two_state_model
    >>> pump = two_state_model(stats.weibull_min(2, scale=1000), "8 h", unit="h")
    >>> round(lambdamu.solve(pump).row("mttf").value)
    886
    """
    transitions = [
        ("operational", "failed", _with_default_event(failure, "failure")),
        ("failed", "operational", _with_default_event(repair, "repair")),
    ]
    return semi_markov_model(transitions, down="failed", unit=unit, name="Two states")


@checks_types
def semi_markov_model(
    transitions: Iterable[Any],
    *,
    down: State | Sequence[State] = (),
    loss: Mapping[State, float] | None = None,
    initial: State | None = None,
    unit: str | None = None,
    name: str = "Semi-Markov model",
) -> Model:
    """Build a semi-Markov model from its transitions.

    The transitions out of a state compete: their times all start when the state is entered, and the
    first to elapse is taken.

    Parameters
    ----------
    transitions : list of (from, to, time)
        A time is a rate such as "2/h", a delay such as "10 s", a frozen distribution of
        `scipy.stats`, a `fitted` time, or a dictionary with the keys of a transition in a model
        file. `Rates` alone stand for `fitted(rates)`.
    down : str or list of str
        The states in which the system is down.
    loss : mapping, optional
        The loss of each state that has one.
    initial : str, optional
        The state in which the model starts. Default: the first that is named.
    unit : str, optional
        The unit of the numbers in a distribution of `scipy.stats`.
    name : str
        The model's name.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If a time is not clear, or a state is in no transition.

    Examples
    --------
    >>> import lambdamu
    >>> from lambdamu.markov import semi_markov_model
    >>> fallback = semi_markov_model(
    ...     [("ok", "lost", "10/h"), ("lost", "ok", "2/s"), ("lost", "stopped", "3 s")],
    ...     down="stopped",
    ... )
    >>> round(lambdamu.solve(fallback).row("mttf").value, 1)
    40.4
    """
    triples = [_checked_triple(transition) for transition in transitions]
    state_names = [state for origin, target, _ in triples for state in (origin, target)]
    states = _state_entries(state_names, down, loss, initial)
    # An estimate that gives several times is listed once, so that they keep their joint limits.
    fitted_times = [time for _, _, time in triples if isinstance(time, FittedTime)]
    estimates = list({id(time.rates): time.rates for time in fitted_times}.values())
    entries = []
    timing: Mapping[str, Any]
    for origin, target, time in triples:
        try:
            if isinstance(time, FittedTime):
                timing = _fitted_timing(time, estimates)
            else:
                timing = as_timing(time, unit)
        except LambdamuError as error:
            raise error.at(f"{origin} → {target}") from None
        entries.append({"from": origin, "to": target, **timing})
    model = load_model({"name": name, "states": states, "transitions": entries})
    rates = fitted_rates({_name_of(rates, estimates): rates for rates in estimates})
    return replace(model, _definition=replace(model._definition, rates=rates))


def _checked_triple(transition: Any) -> tuple[Any, Any, Any]:
    """Return (from, to, time), with NumPy's integers as plain ones and `Rates` as a fitted time."""
    if not (isinstance(transition, tuple | list) and len(transition) == 3):
        remedy = 'Give a list like [("ok", "failed", "2/h"), ("failed", "ok", "10 s")].'
        raise InputError(f"{quoted(transition)} is not (from, to, time).", remedy)
    *ends, time = transition
    origin, target = (int(end) if isinstance(end, Integral) else end for end in ends)
    return origin, target, fitted(time) if isinstance(time, Rates) else time


def _state_entries(
    names: Sequence[State], down: Any, loss: Mapping[State, float] | None, initial: State | None
) -> dict[State, dict[str, Any]]:
    """Return the `states` of the model file."""
    states: dict[State, dict[str, Any]] = {name: {} for name in names}
    losses = {} if loss is None else dict(loss)
    marks = [
        *((state, "down", True) for state in several(down)),
        *((state, "loss", float(amount)) for state, amount in losses.items()),
        *((state, "initial", 1) for state in several(initial) or names[:1]),
    ]
    for state, key, value in marks:
        if state not in states:
            remedy = choose_from(str(state), map(str, states), "states")
            raise InputError(f"{quoted(state)} is in no transition.", remedy, key)
        states[state][key] = value
    return states


def _with_default_event(time: Any, event: str) -> Any:
    """Give `event` to a fitted time that needs one and has none."""
    if isinstance(time, Rates):
        time = fitted(time)
    if isinstance(time, FittedTime) and _lacks_event(time):
        return replace(time, event=event)
    return time


def _lacks_event(time: FittedTime) -> bool:
    """Whether the time names no event, although its estimate has more than one."""
    quantities = {row.quantity for row in time.rates.rows}
    return time.event is None and ("repair_rate" in quantities or "rate" in quantities)


def _fitted_timing(time: FittedTime, estimates: Sequence[Rates]) -> dict[str, Any]:
    """Return the keys that give a transition of the model file this fitted time."""
    if _lacks_event(time):
        raise InputError("needs its event.", 'Write fitted(rates, "failure"), or "repair".')
    # Durations, lives and counts have only one event, which is called a failure.
    keys = {"event": time.event or "failure", "method": time.method, "where": dict(time.condition)}
    name = _name_of(time.rates, estimates)
    return {"fitted": keys if name == UNNAMED else keys | {"rates": name}}


def _name_of(rates: Rates, estimates: Sequence[Rates]) -> str:
    """Return the name of one of the model's `estimates`: its number, if there are several."""
    return str(list(map(id, estimates)).index(id(rates)) + 1) if len(estimates) > 1 else UNNAMED
