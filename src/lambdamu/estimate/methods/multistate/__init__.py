"""A constant rate for each transition between more than two states, with its confidence limits.

The limits are from the profile likelihood, at the `garwood_drops` of the direct jumps that were
seen. Where runs differ, the drops are multiplied by the inflation of the variance. A rate whose
best value is 0 has at least the Poisson bound of its jumps. Models get the same limits.

Without --transitions, the transitions that were never seen are 0 at the maximum. Where steps are
long, they may take any value in the profiles of the others. The likelihood and its assumptions are
in `likelihood`.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import listed
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import NO_INFORMATION, UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, fit_of_independent
from lambdamu.core.units import RATE
from lambdamu.estimate.fitting.cluster_variance import runs_differ_caveat, variance_inflation
from lambdamu.estimate.fitting.confidence_limits import garwood_drops
from lambdamu.estimate.fitting.maximum_likelihood import correlated_spreads
from lambdamu.estimate.methods.constant_rates import constant_method
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.multistate.likelihood import (
    MatrixFit,
    MatrixLikelihood,
    fit_rate_matrix,
)
from lambdamu.estimate.methods.multistate.profile import RateProfiles
from lambdamu.estimate.methods.result import FEW_EVENTS, Estimate, MethodResult, Questions
from lambdamu.estimate.methods.transitions import (
    allowed_transitions,
    check_steps_possible,
    transition_fields,
    transition_name,
)
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import StatePair

# From so many jumps in a step on, what happens between inspections matters.
_LONG_STEPS = 0.2
_FIRST_MARGIN_OF_A_BOUND = 0.2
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

Intervals = dict[StatePair, Interval]


def rate_matrix(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """A rate for each transition that the user allows, or for every pair of states."""
    names, method = questions.states, constant_method(evidence)
    steps, transitions = evidence.steps.pooled(), allowed_transitions(questions)
    fitted = fit_rate_matrix(
        steps, _estimable_transitions(transitions, steps, questions), len(names)
    )
    inflation = np.ones(len(fitted.positive))
    if fitted.peak:
        by_run = MatrixLikelihood(evidence.steps, fitted.positive, len(names))
        each_rate = np.eye(len(fitted.positive))
        inflation = variance_inflation(
            evidence.steps, by_run.of_each_step, fitted.peak, each_rate, questions.confidence
        )
    rates = _rate_intervals(fitted, transitions, inflation, questions)

    caveats = {}
    if not_seen := [transition_name(names, t) for t, rate in rates.items() if rate.value == 0]:
        caveats["transitions_not_seen"] = (
            f"The data show no need for {listed(not_seen)}. That does not show that they cannot "
            "happen: use their upper bounds, or rule them out with --transitions."
        )
    if inflation.max(initial=1) > 1:
        caveats |= runs_differ_caveat()
    fit = None
    if fitted.positive and not fitted.peak:
        caveats["inspections_too_sparse"] = _NO_FINITE_FIT
    else:
        fit = _joint_fit(method, fitted, rates, names)
        if any(rate.value >= 0 and math.isinf(rate.high) for rate in rates.values()):
            caveats["inspections_too_sparse"] = _SOME_UNBOUNDED
    if any(0 < steps.moves(*transition) < FEW_EVENTS for transition in fitted.positive):
        caveats["few_failures"] = _FEW_JUMPS

    estimates = [
        Estimate("rate", rates.get(t, UNKNOWN), RATE, transition_fields(names, t))
        for t in transitions
    ]
    # With a density in it, the likelihood would depend on the unit of time.
    if fitted.peak and not (steps.exact | steps.dated).any():
        estimates.append(Estimate("minus_2_log_likelihood", Interval(-2 * fitted.peak.value)))
    return [MethodResult(method, estimates, fit, caveats)]


def _estimable_transitions(
    transitions: Sequence[StatePair], steps: Steps, questions: Questions
) -> list[StatePair]:
    """The transitions that were named or seen, and that leave a state with observed time."""
    wanted = [t for t in transitions if questions.transitions or steps.moves(*t)]
    check_steps_possible(steps, wanted, questions.states, "which this rules out")
    timed = [(origin, target) for origin, target in wanted if steps.time_s(origin)]
    why_not = "only through a state that no inspection found"
    check_steps_possible(steps, timed, questions.states, why_not)
    return timed


def _rate_intervals(
    fitted: MatrixFit, allowed: Sequence[StatePair], inflation: Floats, questions: Questions
) -> Intervals:
    """Every allowed rate with its limits. `inflation` has a factor for each positive rate."""
    steps, confidence = fitted.steps, questions.confidence
    rates = {t: _poisson_bound(steps, t, confidence) for t in allowed if t not in fitted.positive}
    if fitted.peak is None:
        # Rates without a finite fit leave room for any other.
        is_open = bool(fitted.positive)
        return {t: rate._replace(high=math.inf) if is_open else rate for t, rate in rates.items()}
    steps_are_long = fitted.jumps_per_step() > _LONG_STEPS
    free = allowed if questions.transitions or steps_are_long else fitted.positive
    profiles = RateProfiles(fitted, free, steps_are_long)
    for transition, bound in rates.items():
        if bound.value == 0 and not steps.exact.all():
            drop = garwood_drops(0, confidence).high
            high = profiles.upper_limit(transition, bound.high, _FIRST_MARGIN_OF_A_BOUND, drop)
            rates[transition] = bound._replace(high=high)
    errors = np.sqrt(np.diag(fitted.peak.covariance) * inflation)
    for transition, log_rate, error, factor in zip(
        fitted.positive, fitted.peak.at, errors, inflation, strict=True
    ):
        drops = garwood_drops(max(steps.moves(*transition), 1), confidence).inflated(factor)
        value, wald_margin = math.exp(log_rate), normal_quantile(confidence) * error
        low = profiles.lower_limit(transition, wald_margin, drops.low)
        high = profiles.upper_limit(transition, value, wald_margin, drops.high)
        rates[transition] = Interval(value, low, high)
    return rates


def _poisson_bound(steps: Steps, transition: StatePair, confidence: float) -> Interval:
    origin, target = transition
    if not (time_s := steps.time_s(origin)):
        return NO_INFORMATION
    return Interval(0.0, 0.0, poisson_rate(steps.moves(origin, target), time_s, confidence).high)


def _joint_fit(method: str, fitted: MatrixFit, rates: Intervals, names: Sequence[str]) -> Fit:
    """The fit for models. Rates with two limits keep their correlations, and no others do."""
    parameters = {t: f"{transition_name(names, t)}_rate" for t in rates}
    is_limited = [rates[t].low > 0 and rates[t].high < math.inf for t in fitted.positive]
    limited = list(itertools.compress(fitted.positive, is_limited))
    apart = fit_of_independent(
        method, {parameters[t]: x for t, x in rates.items() if t not in limited}
    )
    if fitted.peak is None or not limited:
        return apart
    together = {parameters[t]: rates[t] for t in limited}
    covariance = fitted.peak.covariance[np.ix_(is_limited, is_limited)]
    centre = {**apart.centre, **{name: rate.value for name, rate in together.items()}}
    return Fit(method, centre, (*apart.spreads, *correlated_spreads(together, covariance)))
