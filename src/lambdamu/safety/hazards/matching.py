"""Matching a row of a hazard table with a state of the model, or with a fit of the rates."""

from collections.abc import Sequence

from lambdamu.core.asil import HazardousEvent
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.exposures import EXPOSURE_RATES, Exposure, exposure_to_use, parse_exposure_rate
from lambdamu.core.results import Condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.design import Design
from lambdamu.fits.names import FAILURE
from lambdamu.models.fitted.choice import ChosenFit, candidate_fits, regression_at


def condition_columns(fits: Sequence[Fit]) -> list[str]:
    """The columns by which the rows of a hazard table are matched with `fits`."""
    by_fit = ([*(Design.of(fit).variables if fit.design else ()), *fit.condition] for fit in fits)
    return list(dict.fromkeys(name for names in by_fit for name in names))


def exposure_of(event: HazardousEvent, fits: Sequence[Fit]) -> tuple[Exposure, float]:
    """The exposure of the rates that a row takes, and how much of it passes in a second."""
    given = [kind for kind, needed in EXPOSURE_RATES.items() if needed.name in event.exposure_rates]
    exposure = exposure_to_use([fit.exposure for fit in fits], given)
    if exposure is None:
        return None, 1.0
    needed = EXPOSURE_RATES[exposure]
    if exposure in given:
        rate = parse_exposure_rate(event.exposure_rates[needed.name], exposure, event.place)
        return exposure, rate / needed.time_unit_s
    raise InputError(
        f"The rates are per {needed.unit.name}, and the row has no {needed.name} to go with them.",
        f"Give the table a column {needed.name}, with cells such as {needed.example}.",
        event.place,
    )


def fit_for(event: HazardousEvent, fits: Sequence[Fit], exposure: Exposure) -> ChosenFit:
    """The fit that gives a row its rates.

    In order of preference: the recommended fit of the row's whole condition; a regression on just
    the row's columns; the recommended fit of part of the condition; any other regression; the fit
    of all data.

    This differs from `fits_for_transition` in how conditions match. A transition may leave part of
    a fit's condition open, and is then solved for each value. A row must select a single fit, so it
    has to give the fit's whole condition, and may give more.
    """
    conditions = (fit.condition for fit in fits if fit.recommended and fit.condition)
    matching = [c for c in conditions if c.items() <= event.condition.items()]
    formulas = (set(Design.of(fit).variables) for fit in fits if fit.design)
    formula_has_all = any(columns == event.condition.keys() for columns in formulas)
    lacks_exact_fit = bool(event.condition) and event.condition not in matching
    if lacks_exact_fit and (formula_has_all or not matching):
        with placed(event.place):
            if regression := regression_at(event.condition, fits, exposure):
                return regression
    # The fits of logs with more than two states have no event "failure".
    with_failures = [
        chosen
        for chosen in candidate_fits(fits, exposure)
        if any(key.startswith(f"{FAILURE.name}_") and ":" not in key for key in chosen.fit.centre)
    ]
    return with_failures[first_matching(event, [chosen.fit.condition for chosen in with_failures])]


def first_matching(event: HazardousEvent, conditions: Sequence[Condition]) -> int:
    """The position of the first of the `conditions` that holds in the row."""
    for position, condition in enumerate(conditions):
        if condition.items() <= event.condition.items():
            return position
    given = show_condition(event.condition) or "no condition"
    known = "; ".join(map(show_condition, conditions[:12])) or "no failure rate"
    raise _no_rate_error(event, f"the row has {given}, and the rates have {known}")


def state_of(event: HazardousEvent, names: Sequence[str]) -> str:
    """The model's state that has the hazard's name, with or without a component's before it."""
    if not names:
        raise InputError("A statechart has no states to be hazards.", "Use solve.", "--model")
    exact = [name for name in names if name == event.hazard]
    states = exact or [name for name in names if name.endswith(f".{event.hazard}")]
    if len(states) != 1:
        reason = f"the model has no single state of that name, but {listed(names)}"
        raise _no_rate_error(event, reason)
    return states[0]


def _no_rate_error(event: HazardousEvent, reason: str) -> InputError:
    return InputError(
        f"The hazard {quoted(event.hazard)} has no rate: {reason}.",
        "Give the table a column for each condition of the rates; or give the row a rate, such as "
        "1e-7/h or required, in a column rate.",
        event.place,
    )
