"""From hazardous events and their probabilities to the expected loss, and back."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.results import Condition, show_condition
from lambdamu.core.uncertainty import Fit, Values, carry
from lambdamu.estimate.findings import EVENTS
from lambdamu.estimate.formula import Design, predicted
from lambdamu.markov.two_state import markov_unavailability_at
from lambdamu.safety.asil import Assumptions, asil_of
from lambdamu.safety.hazard_table import Event
from lambdamu.safety.study import Key, Study, unresolved_error

Points = Mapping[int, Values]


@dataclass(frozen=True)
class Source:
    """Where an event's hazard gets its probability. `repair_per_s` is the least that is sure."""

    probability: Callable[[Points], float]
    fits_used: Sequence[int] = ()
    repair_per_s: float = 0.0
    extrapolation: str | None = None


def chain_of(
    event: Event, assumptions: Assumptions, by_accident: bool
) -> tuple[float, float, float]:
    """The chances of the situation, of harm following the hazardous event, and of that being
    fatal.
    """
    exposure = assumptions.chance("exposure", f"E{event.exposure}")
    if not by_accident:
        uncontrolled = assumptions.chance("controllability", f"C{event.controllability}")
        return exposure, uncontrolled, assumptions.chance("severity", f"S{event.severity}")
    if event.fatality is None:
        remedy = "Give the probability that its worst accident is fatal, in a column fatality."
        raise InputError("The event has no fatality.", remedy, event.place)
    return (
        exposure,
        assumptions.chance("accident", asil_of(event.severity, 4, event.controllability)),
        event.fatality,
    )


def find_source(
    event: Event,
    required_per_s: float,
    studies: Sequence[Study],
    fits: Sequence[Fit],
    time_s: float,
) -> Source:
    """The row's own rate; else the model's state; else the rates; else the required rate."""
    if event.rate_per_s is not None or not (studies or fits):
        rate_per_s = required_per_s if event.rate_per_s in (None, math.inf) else event.rate_per_s
        return Source(lambda _: min((rate_per_s or 0) * time_s, 1.0))
    if studies:
        study = studies[_matching(event, [s.condition for s in studies])]
        names = study.definition.state_names
        states = [n for n in names if n == event.hazard] or [
            n for n in names if n.endswith(f".{event.hazard}")
        ]
        if len(states) != 1:
            raise _no_rate(
                event, f"the model has no single state of that name, but {listed(names)}"
            )
        return _from_model(study, Key("probability", states[0], time_s))
    # A formula answers unless the condition has a fit of its own.
    own = any(
        f.recommended and f.condition and f.condition.items() <= event.condition.items()
        for f in fits
    )
    for position, fit in enumerate(fits):
        if fit.design and fit.method == "regression" and event.condition and not own:
            return _from_formula(event, Design(**fit.design), position, time_s)
    usable = [p for p, fit in enumerate(fits) if fit.recommended and "failure_rate" in fit.centre]
    position = usable[_matching(event, [fits[p].condition for p in usable])]
    repairs = [
        point.get("repair_rate") for spread in fits[position].spreads for point in spread.points
    ]

    def probability(points: Points) -> float:
        return float(
            markov_unavailability_at(
                points[position]["failure_rate"], points[position]["repair_rate"], time_s
            )
        )

    return Source(probability, [position], min((r for r in repairs if r is not None), default=0.0))


def losses(sources: Sequence[Source], sums: Floats, fits: Sequence[Fit]) -> Floats:
    """Value and limits of each row of `sums` times the events' probabilities."""
    used = sorted({position for source in sources for position in source.fits_used})

    def evaluate(points: list[Values]) -> Floats:
        by_position = dict(zip(used, points, strict=True))
        return sums @ [source.probability(by_position) for source in sources]

    if not used:
        return np.column_stack([evaluate([]), np.full((len(sums), 2), np.nan)])
    table = np.transpose(carry(evaluate, [fits[position] for position in used], False))
    return np.asarray(np.minimum(table, sums.sum(axis=1)[:, None]))


def _from_formula(event: Event, design: Design, position: int, time_s: float) -> Source:
    condition = {name: value for name, value in event.condition.items() if name in design.variables}
    try:
        covariates = design.covariates(condition)
    except InputError as error:
        raise error.at(event.place) from None

    def probability(points: Points) -> float:
        failure, repair = (predicted(points[position], f"{e}_rate", covariates) for e in EVENTS)
        return float(markov_unavailability_at(failure, repair, time_s))

    return Source(probability, [position], extrapolation=design.outside(condition))


def _from_model(study: Study, key: Key) -> Source:
    # All states come from one solution, which the study then keeps for the other hazards.
    keys = [Key("probability", name, key.time_s) for name in study.definition.state_names]

    def probability(points: Points) -> float:
        own = {position: points[position] for position in study.fits_used}
        found = float(study.values(keys, points=own, known=study.remembered)[keys.index(key)])
        if math.isnan(found):
            raise unresolved_error(key)
        return found

    return Source(probability, study.fits_used)


def _matching(event: Event, conditions: Sequence[Condition]) -> int:
    for position, condition in enumerate(conditions):
        if condition.items() <= event.condition.items():
            return position
    known = "; ".join(map(show_condition, conditions[:12])) or "no failure rate"
    raise _no_rate(
        event,
        f"the row has {show_condition(event.condition) or 'no condition'}, and the rates have "
        f"{known}",
    )


def _no_rate(event: Event, why: str) -> InputError:
    return InputError(
        f"The hazard {quoted(event.hazard)} has no rate: {why}.",
        "Give the table a column for each condition of the rates; or give the row a rate, such as "
        "1e-7/h or required, in a column rate.",
        event.place,
    )
