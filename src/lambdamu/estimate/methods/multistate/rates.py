"""A constant rate for each transition between many states, with its limits.

A positive rate q has Wald limits q·exp(± z·SE(ln q)). One whose best value is 0 has the Poisson
bound of the direct jumps that were seen, which ignores hidden ones. Where steps are long, upper
limits are therefore doubled until the profile likelihood rules them out, or left open. For positive
rates only the rows get those limits: the fit that feeds models keeps the Wald region.

Assumes what `likelihood` does. Without --transitions, those never seen are fixed at 0.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lambdamu.core.errors import listed
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import NO_INFORMATION, UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import RATE
from lambdamu.estimate.fitting.maximum_likelihood import Maximum
from lambdamu.estimate.fitting.overdispersion import inflated, runs_differ, variance_inflation
from lambdamu.estimate.fitting.wald_region import wald_spreads
from lambdamu.estimate.methods.constant_rates import constant_method
from lambdamu.estimate.methods.derived_quantities import fit_of_independent
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.multistate.likelihood import (
    MatrixFit,
    MatrixLikelihood,
    fit_rate_matrix,
)
from lambdamu.estimate.methods.multistate.transitions import (
    check_steps_possible,
    transition_fields,
    transition_name,
)
from lambdamu.estimate.methods.result import (
    FEW_EVENTS,
    Estimate,
    MethodResult,
    Questions,
    StatePair,
)
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.steps import Steps

# From so many jumps in a step on, the upper limits of rates at 0, and then of all, are profiled.
_PROFILE_ZEROS_ABOVE, _PROFILE_ALL_ABOVE = 0.2, 1
# A limit further than e^20 from its estimate is open.
_WIDEST_MARGIN = 20

Intervals = dict[StatePair, Interval]


def rate_matrix(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """A rate for each transition that the user allows, or for every pair of states."""
    names, confidence, method = questions.states, questions.confidence, constant_method(evidence)
    steps = evidence.steps.pooled()
    transitions = questions.transitions or tuple(itertools.permutations(range(len(names)), 2))
    fitted = fit_rate_matrix(steps, _estimable(transitions, steps, questions), len(names))
    parameter = {t: f"{transition_name(names, t)}_rate" for t in transitions}

    bounds = {t: _bound(t, fitted, confidence) for t in transitions if t not in fitted.positive}
    at_zero = {t: bound for t, bound in bounds.items() if bound.value == 0}
    any_open = any(math.isinf(bound.high) for bound in at_zero.values())
    of_bounds = fit_of_independent(method, {parameter[t]: bound for t, bound in bounds.items()})
    caveats = _not_seen([transition_name(names, t) for t in at_zero])

    positive: Intervals = {}
    fit: Fit | None = None
    if fitted.peak:
        by_run = MatrixLikelihood(evidence.steps, fitted.positive, len(names))
        each_rate = np.eye(len(fitted.positive))
        inflation = variance_inflation(
            evidence.steps, by_run.of_each_step, fitted.peak, each_rate, confidence
        )
        peak = inflated(fitted.peak, inflation)
        positive = _positive_rates(fitted, peak, any_open, confidence)
        fit = _with_positive(of_bounds, [parameter[t] for t in positive], peak, confidence)
        caveats |= runs_differ() if inflation.max() > 1 else {}
        if any_open or any(math.isinf(rate.high) for rate in positive.values()):
            caveats["inspections_too_sparse"] = _SOME_UNBOUNDED
    elif fitted.positive:
        caveats["inspections_too_sparse"] = _NO_FINITE_FIT
    else:
        fit = of_bounds
    if any(0 < steps.moves(*transition) < FEW_EVENTS for transition in fitted.positive):
        caveats["few_failures"] = _FEW_JUMPS

    rates = bounds | positive
    estimates = [
        Estimate("rate", rates.get(t, UNKNOWN), RATE, transition_fields(names, t))
        for t in transitions
    ]
    if fitted.peak and not steps.exact.any():
        estimates.append(Estimate("minus_2_log_likelihood", Interval(-2 * fitted.peak.value)))
    return [MethodResult(method, estimates, fit, caveats)]


def _estimable(
    transitions: Sequence[StatePair], steps: Steps, questions: Questions
) -> list[StatePair]:
    """Those that were named or seen, and that leave a state in which time was observed."""
    wanted = [t for t in transitions if questions.transitions or steps.moves(*t)]
    check_steps_possible(steps, wanted, questions.states, "which this rules out")
    timed = [(origin, target) for origin, target in wanted if steps.time_s(origin)]
    why_not = "only through a state that no inspection found"
    check_steps_possible(steps, timed, questions.states, why_not)
    return timed


def _bound(transition: StatePair, fitted: MatrixFit, confidence: float) -> Interval:
    origin, target = transition
    time_s = fitted.steps.time_s(origin)
    if not time_s:
        return NO_INFORMATION
    high = poisson_rate(fitted.steps.moves(origin, target), time_s, confidence).high
    if fitted.jumps_per_step() > _PROFILE_ZEROS_ABOVE:
        high = fitted.profiled_upper_limit(transition, high, confidence)
    return Interval(0.0, 0.0, high)


def _positive_rates(
    fitted: MatrixFit, peak: Maximum, any_bound_open: bool, confidence: float
) -> Intervals:
    margins = normal_quantile(confidence) * np.sqrt(np.diag(peak.covariance))
    steps_are_long, rates = fitted.jumps_per_step() > _PROFILE_ALL_ABOVE, {}
    for transition, log_rate, margin in zip(fitted.positive, peak.at, margins, strict=True):
        high = math.exp(log_rate + margin) if margin < _WIDEST_MARGIN else math.inf
        if steps_are_long and any_bound_open:
            # This rate rests on an unbounded one being 0, so it has no limit either.
            high = math.inf
        elif steps_are_long and high < math.inf:
            high = fitted.profiled_upper_limit(transition, high, confidence)
        rates[transition] = Interval(math.exp(log_rate), math.exp(log_rate - margin), high)
    return rates


def _with_positive(bounds: Fit, names: Sequence[str], peak: Maximum, confidence: float) -> Fit:
    centre = {**bounds.centre, **dict(zip(names, np.exp(peak.at).tolist(), strict=True))}
    region = wald_spreads(names, peak, normal_quantile(confidence), np.exp)
    return Fit(bounds.method, centre, (*bounds.spreads, *region))


def _not_seen(transitions: Sequence[str]) -> dict[str, str]:
    message = (
        f"The data show no need for {listed(transitions)}. That does not show that they cannot "
        "happen: use their upper bounds, or rule them out with --transitions."
    )
    return {"transitions_not_seen": message} if transitions else {}


_SOME_UNBOUNDED = (
    "The inspections are too sparse to bound some rates, so all the rates, and what is computed "
    "from them, may be far off. Inspect more often, or name the direct transitions with "
    "--transitions."
)
_NO_FINITE_FIT = (
    "The rates have no finite best fit: the inspections are too sparse for how fast the states "
    "change. Inspect more often, or allow fewer transitions with --transitions."
)
_FEW_JUMPS = (
    f"Some transitions were seen fewer than {FEW_EVENTS} times, so their intervals are rough. "
    "Record longer."
)
