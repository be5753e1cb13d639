"""The panel likelihood of a Markov chain with any number of states.

With the generator Q, a step of length Δ from state i to state j has the probability exp(QΔ)ᵢⱼ. One
with exact times gives exp(qᵢᵢΔ), times qᵢⱼ if it ends in a jump. The likelihood is their product.

Assumes constant rates, and inspection times that do not depend on the state. Source: Kalbfleisch
and Lawless, The Analysis of Panel Data Under a Markov Assumption; R msm fits the same.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import TINY
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, maximise
from lambdamu.estimate.fitting.profile_limits import chi_square_drop, garwood_drops
from lambdamu.estimate.methods.multistate.transitions import as_matrix
from lambdamu.estimate.methods.result import StatePair
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.markov.chains.matrix_exponential import transition_matrix

# A rate that would show this seldom in all the time observed is at the edge, 0.
_NEXT_TO_NO_JUMPS = 0.02
_LEAST_ROOT = 1e-3
_SEARCH_OPTIONS = {"ftol": 1e-13, "eps": 1e-6}
# Keeps a rate finite while a search runs off.
_LARGEST_LOG_RATE = 100
_MOST_DOUBLINGS = 14


class MatrixLikelihood:
    """ℓ of `steps`, as a function of the logs of the rates of `transitions`."""

    def __init__(self, steps: Steps, transitions: Sequence[StatePair], states: int) -> None:
        self._steps, self._transitions, self._states = steps, transitions, states
        self._lengths_s, self._length_of_step = np.unique(steps.unwatched_s(), return_inverse=True)

    def __call__(self, log_rates: Floats) -> float:
        return float(self._steps.count @ self.of_each_step(log_rates))

    def of_each_step(self, log_rates: Floats) -> Floats:
        """The log-probability of one step of each kind."""
        steps, values = self._steps, np.exp(np.minimum(log_rates, _LARGEST_LOG_RATE))
        rates = as_matrix(self._transitions, values, self._states)
        by_length = transition_matrix(rates, self._lengths_s)
        inspected = by_length[self._length_of_step, steps.origin, steps.target]
        jump = np.where(steps.origin == steps.target, 1, rates[steps.origin, steps.target])
        logs = np.log(np.maximum(np.where(steps.exact, jump, inspected), TINY))
        return np.asarray(logs - steps.exact * rates.sum(axis=1)[steps.origin] * steps.length_s)


@dataclass(frozen=True)
class MatrixFit:
    """The `positive` transitions are those above 0 at the maximum; `peak` has their log rates.

    `peak` is None if there are none, or if they have no finite best fit.
    """

    steps: Steps
    states: int
    positive: Sequence[StatePair]
    peak: Maximum | None

    def jumps_per_step(self) -> float:
        """How many times the shortest-lived state's mean stay fits into the mean step."""
        if self.peak is None:
            return math.inf if self.positive else 0.0
        exits_per_s = as_matrix(self.positive, np.exp(self.peak.at), self.states).sum(axis=1)
        mean_step_s = np.average(self.steps.unwatched_s(), weights=self.steps.count)
        return float(exits_per_s.max() * mean_step_s)

    def profiled_upper_limit(
        self, transition: StatePair, least_per_s: float, confidence: float
    ) -> float:
        """The first doubling of `least_per_s` that the profile likelihood rules out."""
        if self.peak is None:
            return math.inf
        is_other = [own != transition for own in self.positive]
        others = list(itertools.compress(self.positive, is_other))
        likelihood = MatrixLikelihood(self.steps, [*others, transition], self.states)

        def misfit(log_others: Floats, log_own: float) -> float:
            return -likelihood(np.append(log_others, log_own))

        at_zero = transition not in self.positive
        drop = garwood_drops(0, confidence).high if at_zero else chi_square_drop(confidence)
        log_others = self.peak.at[is_other]
        for rate_per_s in least_per_s * 2.0 ** np.arange(_MOST_DOUBLINGS):
            log_own = math.log(rate_per_s)
            if others:
                log_others = optimize.minimize(misfit, log_others, (log_own,), "L-BFGS-B").x
            if misfit(log_others, log_own) > drop - self.peak.value:
                return float(rate_per_s)
        return math.inf


def fit_rate_matrix(steps: Steps, transitions: Sequence[StatePair], states: int) -> MatrixFit:
    """Find which rates are 0 by a bounded search, then the others by Newton's method."""
    if not transitions:
        return MatrixFit(steps, states, [], None)
    time_s = np.array([steps.time_s(origin) for origin, _ in transitions])
    likelihood = MatrixLikelihood(steps, transitions, states)
    # In the root of the expected count, every rate has about the same curvature and can reach 0.
    roots = optimize.minimize(
        lambda roots: -likelihood(np.log(roots**2 / time_s)),
        np.sqrt([steps.moves(*transition) + 0.5 for transition in transitions]),
        method="L-BFGS-B",
        bounds=[(_LEAST_ROOT, None)] * len(transitions),
        options=_SEARCH_OPTIONS,
    ).x
    is_positive = roots**2 > _NEXT_TO_NO_JUMPS
    positive = list(itertools.compress(transitions, is_positive))
    start = np.log(roots**2 / time_s)[is_positive]
    peak = maximise(MatrixLikelihood(steps, positive, states), start) if positive else None
    return MatrixFit(steps, states, positive, peak)
