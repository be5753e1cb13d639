"""Whether a log contradicts the family of distributions that a method fits to it.

A user may name such a method for a verdict. That waives what the log cannot test, but not these
tests. All families assume independent sojourns. Constant rates also need stays without a memory,
and parts of the log that are alike. A family with a shape needs an AIC near the best, a mean time
whose limits hold the observed one, and a fair chance of the longest stay.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.findings.effects import Assumes, assumed_by
from lambdamu.estimate.methods.assumptions import Assumptions
from lambdamu.estimate.methods.comparison import DECISIVE_AIC, SIGNIFICANT_P
from lambdamu.estimate.methods.multistate.transitions import event_name
from lambdamu.estimate.methods.renewal.rates import Counts
from lambdamu.estimate.methods.result import FEW_EVENTS, MethodResult
from lambdamu.fits.names import CHANGES, Change, distribution_of


def with_refutations(
    results: Sequence[MethodResult], counts: Counts, assumptions: Assumptions
) -> list[MethodResult]:
    """`results`, in whose fits the events are marked for which the log refutes them."""
    events = {t: event_name(counts.questions.states, t) for t in counts.rates}
    dependent = list(events.values()) if assumptions.sojourns_depend() else []
    not_constant = [events[t] for t in assumptions.rates_not_constant(SIGNIFICANT_P)]
    values = {e.quantity: e.interval.value for r in results if not r.fit for e in r.estimates}

    def marked(result: MethodResult) -> MethodResult:
        if result.fit is None or not assumed_by(result.fit) & Assumes.FAMILY:
            return result
        if result.reason:
            return result.with_fit(refuted=[])
        refuted = not_constant
        if Assumes.SHAPE in assumed_by(result.fit):
            refuted = [
                change.name
                for change in CHANGES
                if len(events) == len(CHANGES)
                and any(_misfits(result, change, counts, values.get(_delta_aic(result, change), 0)))
            ]
        return result.with_fit(refuted=list(dict.fromkeys([*dependent, *refuted])))

    return list(map(marked, results))


def _delta_aic(result: MethodResult, change: Change) -> str:
    return f"{change.name}_delta_aic_{result.method}"


def _misfits(
    result: MethodResult, change: Change, counts: Counts, delta_aic: float
) -> Iterator[bool]:
    """The outcome of each test of a family with a shape, for the time to one change."""
    assert result.fit is not None
    family, rate = distribution_of(result.method), counts.rates[change.pair]
    names = [f"{change.name}_{parameter}" for parameter in family.PARAMETERS]
    if rate.events < FEW_EVENTS or not set(names) <= set(result.fit.centre):
        return
    yield delta_aic > DECISIVE_AIC
    mean_s = result.get(change.mean_time)
    yield 1 / rate.per_s < mean_s.low or 1 / rate.per_s > mean_s.high
    make: Callable[..., Distribution] = family
    time = make(*(result.fit.centre[name] for name in names))
    stays = counts.pieces.in_state(change.origin)
    surely_s = (stays.held_s - stays.usual_step_s).max(initial=0)
    # The parameters are uncertain too, so the chance has to be well below the usual level.
    log_chance = math.log(rate.events) + float(time.log_survival(np.array([surely_s]))[0])
    yield log_chance < math.log(SIGNIFICANT_P / 10)
