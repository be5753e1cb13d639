"""What one method found for one condition."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lambdamu.core.results import Caveat, Interval
from lambdamu.core.uncertainty import Fit, Spread, carry
from lambdamu.markov.two_state import markov_unavailability

EVENTS = ("failure", "repair")
MEAN_TIMES = ("mttf", "mttr")
_REGRESSIONS = ("regression", "weibull_regression")
_ONLY_FOR = {
    "fit_impossible": (),
    "no_regression": (),
    "level_without_failures": _REGRESSIONS,
    "empty_covariate": _REGRESSIONS,
    "missed_sequences": ("weibull", "lognormal", "pareto", "weibull_regression"),
    "counting_too_low": ("mean_times", "exponential"),
    "not_exponential": ("mean_times", "exponential", "panel", "regression"),
}


class Found(NamedTuple):
    """A quantity in seconds to the given `power`. `about` has further fields of its row."""

    quantity: str
    interval: Interval
    power: int = 0
    about: Mapping[str, object] = {}


@dataclass
class Findings:
    """`caveats` has messages by code."""

    method: str
    found: list[Found] = field(default_factory=list)
    fit: Fit | None = None
    caveats: dict[str, str] = field(default_factory=dict)
    recommended: bool = False

    def get(self, quantity: str) -> Interval:
        """The first interval of `quantity`."""
        return next(found.interval for found in self.found if found.quantity == quantity)


def concerns(caveat: Caveat, fit: Fit) -> bool:
    """Whether whoever uses `fit` should hear of `caveat`."""
    methods = _ONLY_FOR.get(caveat.code, (fit.method,))
    return fit.method in methods and caveat.condition.items() <= fit.condition.items()


def rate_findings(
    method: str, rates: list[Interval], unavailability: Interval, fit: Fit
) -> Findings:
    """The five quantities of a method with constant rates."""
    found = [Found(f"{event}_rate", rate, -1) for event, rate in zip(EVENTS, rates, strict=True)]
    for name, rate in zip(MEAN_TIMES, rates, strict=True):
        mean = rate.inverse()
        found.append(Found(name, mean._replace(value=mean.value or math.nan), 1))
    return Findings(method, [*found, Found("unavailability", unavailability)], fit)


def independent_rates(method: str, rates: list[Interval]) -> Findings:
    """The findings from a failure and a repair rate that were estimated apart."""
    fit = rates_fit(
        method, {f"{event}_rate": rate for event, rate in zip(EVENTS, rates, strict=True)}
    )
    _, low, high = carry(
        lambda p: markov_unavailability([p[0]["failure_rate"]], [p[0]["repair_rate"]]), [fit], True
    )
    failure, repair = (rate.value for rate in rates)
    value = float(markov_unavailability(failure, repair))
    if math.isnan(value) and 0 in (failure, repair) and failure != repair:
        value = float(repair == 0)
    low[0], high[0] = np.fmin(low[0], value), np.fmax(high[0], value)
    return rate_findings(method, rates, Interval(value, low[0], min(high[0], 1)), fit)


def rates_fit(method: str, rates: Mapping[str, Interval]) -> Fit:
    """Independent rates as a fit. One that is 0, infinite or unknown is a bound."""
    finite = [x for rate in rates.values() for x in rate if 0 < x < math.inf]
    centre, spreads = {}, []
    for name, rate in rates.items():
        centre[name] = next((x for x in (*rate, *finite) if 0 < x < math.inf), 1.0)
        points = ({name: rate.low}, {name: rate.high if rate.high < math.inf else None})
        spreads.append(Spread(points, bound=not 0 < rate.value < math.inf))
    return Fit(method, centre, tuple(spreads))
