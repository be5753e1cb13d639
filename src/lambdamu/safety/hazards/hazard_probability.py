"""Where a hazardous event's hazard gets its probability: its own rate, a model, or fitted rates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.results import Condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.caveats import default_regression
from lambdamu.estimate.methods.regression.coefficients import predicted
from lambdamu.estimate.methods.regression.design import Design
from lambdamu.estimate.methods.result import CHANGES
from lambdamu.markov.two_state import markov_unavailability_at
from lambdamu.models.measures import Measure
from lambdamu.safety.hazards.table import HazardousEvent
from lambdamu.safety.study import Points, Study, unresolved_error


@dataclass(frozen=True)
class HazardProbability:
    """A probability `at` any points of the fits. `repair_per_s` is the least that is sure."""

    at: Callable[[Points], float]
    fits_used: Sequence[int] = ()
    repair_per_s: float = 0.0
    extrapolation: str | None = None


def hazard_probability(
    event: HazardousEvent,
    required_per_s: float,
    studies: Sequence[Study],
    fits: Sequence[Fit],
    time_s: float,
) -> HazardProbability:
    """The row's own rate; else the model's state; else the rates; else the required rate."""
    if event.rate_per_s is not None or not (studies or fits):
        rate_per_s = required_per_s if event.rate_per_s in (None, math.inf) else event.rate_per_s
        return HazardProbability(lambda _: min((rate_per_s or 0) * time_s, 1.0))
    if studies:
        study = studies[_matching(event, [s.condition for s in studies])]
        names = study.kind.state_names
        states = [n for n in names if n == event.hazard] or [
            n for n in names if n.endswith(f".{event.hazard}")
        ]
        if len(states) != 1:
            raise _no_rate(
                event, f"the model has no single state of that name, but {listed(names)}"
            )
        return _from_model(study, Measure("probability", states[0], time_s))
    # A formula answers unless the condition has a fit of its own.
    own = any(
        f.recommended and f.condition and f.condition.items() <= event.condition.items()
        for f in fits
    )
    for position, fit in enumerate(fits):
        if fit.design and fit.method == default_regression(fits) and event.condition and not own:
            return _from_formula(event, Design.of(fit), position, time_s)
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

    return HazardProbability(
        probability, [position], min((r for r in repairs if r is not None), default=0.0)
    )


def condition_columns(fits: Sequence[Fit]) -> list[str]:
    """The columns by which a table's rows are matched with `fits`."""
    by_fit = (Design.of(fit).variables if fit.design else fit.condition for fit in fits)
    return list(dict.fromkeys(name for names in by_fit for name in names))


def _from_formula(
    event: HazardousEvent, design: Design, position: int, time_s: float
) -> HazardProbability:
    condition = {name: value for name, value in event.condition.items() if name in design.variables}
    try:
        covariates = design.covariates(condition)
    except InputError as error:
        raise error.at(event.place) from None

    def probability(points: Points) -> float:
        failure, repair = (predicted(points[position], c.rate, covariates) for c in CHANGES)
        return float(markov_unavailability_at(failure, repair, time_s))

    return HazardProbability(probability, [position], extrapolation=design.outside(condition))


def _from_model(study: Study, measure: Measure) -> HazardProbability:
    # All states come from one solution, which the study then keeps for the other hazards.
    measures = [Measure("probability", name, measure.time_s) for name in study.kind.state_names]

    def probability(points: Points) -> float:
        own = {position: points[position] for position in study.fits_used}
        found = float(
            study.values(measures, points=own, known=study.remembered)[measures.index(measure)]
        )
        if math.isnan(found):
            raise unresolved_error(measure)
        return found

    return HazardProbability(probability, study.fits_used)


def _matching(event: HazardousEvent, conditions: Sequence[Condition]) -> int:
    for position, condition in enumerate(conditions):
        if condition.items() <= event.condition.items():
            return position
    known = "; ".join(map(show_condition, conditions[:12])) or "no failure rate"
    raise _no_rate(
        event,
        f"the row has {show_condition(event.condition) or 'no condition'}, and the rates have "
        f"{known}",
    )


def _no_rate(event: HazardousEvent, why: str) -> InputError:
    return InputError(
        f"The hazard {quoted(event.hazard)} has no rate: {why}.",
        "Give the table a column for each condition of the rates; or give the row a rate, such as "
        "1e-7/h or required, in a column rate.",
        event.place,
    )
