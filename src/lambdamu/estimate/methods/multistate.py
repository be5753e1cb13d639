"""A constant rate for each transition between more than two states, with its confidence limits.

The log-likelihood ℓ and its assumptions are in `multistate_likelihood`. A limit of the rate q is
where ℓ, at its best over all other rates, lies below the maximum by the `garwood_drops` of the
direct jumps that were seen. Where runs differ, the drops are multiplied by the inflation of the
variance. A rate whose best value is 0 has at least the Poisson bound of its jumps. Models get the
same limits.

The search moves outwards from the estimate, and the other rates follow it from one trial to the
next. They may leave or reach 0. A limit that ℓ does not reach within 10,000 jumps a step is open.
Without --transitions, the transitions that were never seen are 0 at the maximum. Where steps are
long, they may take any value in the profiles of the others.

Where steps are long, or a state was never watched, ℓ can have several ridges. A second search then
runs beside the first, in which each rate that was 0 starts from one jump a step. Unless q is
sharply determined, an unlimited q is tried first: also with its reverse as fast, and with all rates
faster by the same factor.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import listed
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import NO_INFORMATION, UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, fit_of_independent
from lambdamu.core.units import RATE
from lambdamu.estimate.fitting.cluster_variance import runs_differ_caveat, variance_inflation
from lambdamu.estimate.fitting.confidence_limits import find_drop, garwood_drops
from lambdamu.estimate.fitting.maximum_likelihood import correlated_spreads
from lambdamu.estimate.methods.constant_rates import constant_method
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.multistate_likelihood import (
    MatrixFit,
    MatrixLikelihood,
    fit_rate_matrix,
)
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

# So many jumps in a step stand for a rate without a limit, and so many in all for a rate of 0.
_ENDLESSLY_FAST, _NO_JUMPS = 1e4, 1e-8
# The range of asinh √(expected jumps) in which a search starts.
_FIRST_ROOT, _LARGEST_ROOT = 0.05, 20
# Up to this Wald margin, on the log scale, a rate is sharply determined.
_SHARP_MARGIN = 0.5
# Each trial of a search moves so many times as far as the one before.
_WIDENING, _TOLERANCE = 1.6, 1e-4
_SEARCH_OPTIONS = {"ftol": 1e-13, "gtol": 1e-3, "maxiter": 60}

Rates = dict[StatePair, float]
Intervals = dict[StatePair, Interval]


def rate_matrix(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """A rate for each transition that the user allows, or for every pair of states."""
    names, method = questions.states, constant_method(evidence)
    steps, transitions = evidence.steps.pooled(), allowed_transitions(questions)
    estimable = _estimable_transitions(transitions, steps, questions)
    fitted = fit_rate_matrix(steps, estimable, len(names))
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
    profiles = _RateProfiles(fitted, free, steps_are_long)
    for transition, bound in rates.items():
        if bound.value == 0 and not steps.exact.all():
            drop = garwood_drops(0, confidence).high
            high = profiles.upper_limit(transition, bound.high, _FIRST_MARGIN_OF_A_BOUND, drop)
            rates[transition] = bound._replace(high=high)
    errors = np.sqrt(np.diag(fitted.peak.covariance) * inflation)
    for i, transition in enumerate(fitted.positive):
        drops = garwood_drops(max(steps.moves(*transition), 1), confidence).inflated(inflation[i])
        value, wald_margin = math.exp(fitted.peak.at[i]), normal_quantile(confidence) * errors[i]
        low = profiles.limit(transition, value, -wald_margin, drops.low)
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
    others = {parameters[t]: rate for t, rate in rates.items() if t not in limited}
    apart = fit_of_independent(method, others)
    if fitted.peak is None or not limited:
        return apart
    together = {parameters[t]: rates[t] for t in limited}
    covariance = fitted.peak.covariance[np.ix_(is_limited, is_limited)]
    centre = {**apart.centre, **{name: rate.value for name, rate in together.items()}}
    return Fit(method, centre, (*apart.spreads, *correlated_spreads(together, covariance)))


class _RateProfiles:
    """The profiles around `fitted`. The rates of `free` adapt, and all others stay at 0."""

    def __init__(self, fitted: MatrixFit, free: Sequence[StatePair], steps_are_long: bool) -> None:
        assert fitted.peak is not None
        self._fitted, self._peak, self._free = fitted, fitted.peak, free
        self._estimates = dict(zip(fitted.positive, np.exp(fitted.peak.at).tolist(), strict=True))
        steps = fitted.steps
        steps_per_s = steps.count.sum() / steps.time_s()
        self._fastest_per_s = _ENDLESSLY_FAST * steps_per_s
        self._slowest_per_s = _NO_JUMPS / steps.time_s()
        is_unwatched = not all(steps.time_s(origin) for origin, _ in free)
        self._has_ridges = steps_are_long or (is_unwatched and not steps.exact.all())
        self._starts = [self._estimates]
        if self._has_ridges and len(free) > len(self._estimates):
            self._starts.append(dict.fromkeys(free, steps_per_s) | self._estimates)

    def upper_limit(self, pair: StatePair, start_per_s: float, margin: float, drop: float) -> float:
        """The `limit` above `start_per_s`, unless another ridge lets the rate be unlimited."""
        is_vague = len(self._starts) > 1 or pair not in self._estimates or margin > _SHARP_MARGIN
        if self._has_ridges and is_vague and self._fits_when_endless(pair, drop):
            return math.inf
        return self.limit(pair, start_per_s, margin, drop)

    def limit(self, pair: StatePair, start_per_s: float, margin: float, drop: float) -> float:
        """The first rate of the transition `pair`, from `start_per_s` on, at which ℓ has the drop.

        `margin` is a guess of its distance on the log scale, and is negative for a lower limit.
        """
        profiles = self._profiles(pair, self._starts)

        # A second search at the same point could end elsewhere, and upset the bracket.
        @cache
        def drop_at(log_rate: float) -> float:
            return self._peak.value - max(profile.at(math.exp(log_rate)) for profile in profiles)

        def trials(log_rate: float, distance: float) -> Iterator[float]:
            while self._slowest_per_s < math.exp(log_rate) < self._fastest_per_s:
                log_rate += distance
                distance *= _WIDENING
                yield log_rate

        start = math.log(start_per_s)
        if drop_at(start) >= drop:
            return start_per_s
        first_distance = float(np.clip(margin, -1, 1))
        limit = find_drop(drop_at, drop, start, trials(start, first_distance), _TOLERANCE)
        if limit is not None:
            return math.exp(limit)
        return math.inf if margin > 0 else 0.0

    def _fits_when_endless(self, transition: StatePair, drop: float) -> bool:
        """Whether ℓ is still within `drop` of its maximum if the rate has no limit."""
        (origin, target), estimates = transition, self._estimates
        factor = self._fastest_per_s / estimates.get(transition, max(estimates.values()))
        all_faster = {t: rate * factor for t, rate in estimates.items()}
        reverse_as_fast = estimates | {(target, origin): self._fastest_per_s}
        profiles = self._profiles(transition, [*self._starts, reverse_as_fast, all_faster])
        level = self._peak.value - drop
        return any(profile.at(self._fastest_per_s) > level for profile in profiles)

    def _profiles(self, transition: StatePair, starts: Sequence[Rates]) -> list["_Profile"]:
        return [_Profile(self._fitted, transition, self._free, start) for start in starts]


class _Profile:
    """ℓ at one rate, at its best over the others. Each search starts where the last one ended.

    The other rates are searched as asinh √(expected jumps). Near 0 that has an even curvature and
    can reach 0, and far from 0 it is a logarithm.
    """

    def __init__(
        self,
        fitted: MatrixFit,
        transition: StatePair,
        free: Sequence[StatePair],
        start_per_s: Rates,
    ) -> None:
        others, steps = [other for other in free if other != transition], fitted.steps
        self._likelihood = MatrixLikelihood(steps, [*others, transition], fitted.states)
        self._time_s = np.array([steps.time_s(origin) or steps.time_s() for origin, _ in others])
        jumps = np.array([start_per_s.get(other, 0) for other in others]) * self._time_s
        self._at = np.arcsinh(np.sqrt(jumps))
        # In these units the curvature is about 1 for every rate.
        self._scale = 2 * np.sqrt(1 + np.array([steps.moves(*other) for other in others]))

    def at(self, rate_per_s: float) -> float:
        def minus_log_likelihood(scaled: Floats) -> tuple[float, Floats]:
            x = scaled / self._scale
            rates_per_s = np.append(np.sinh(x) ** 2 / self._time_s, rate_per_s)
            value, slopes = self._likelihood.with_slopes(rates_per_s)
            return -value, -slopes[:-1] * np.sinh(2 * x) / self._time_s / self._scale

        if not len(self._at):
            return -minus_log_likelihood(self._at)[0]
        # At exactly 0 the slope vanishes, and the search could not leave it.
        start = np.clip(self._at, _FIRST_ROOT, _LARGEST_ROOT) * self._scale
        bounds = scipy.optimize.Bounds(0, _LARGEST_ROOT * self._scale)
        search = {"method": "L-BFGS-B", "bounds": bounds, "options": _SEARCH_OPTIONS}
        best = scipy.optimize.minimize(minus_log_likelihood, start, jac=True, **search)
        self._at = best.x / self._scale
        return -float(best.fun)
