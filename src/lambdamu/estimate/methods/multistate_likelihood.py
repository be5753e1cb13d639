"""The panel likelihood of a Markov chain with any number of states.

With the generator Q, a step of length Δ from state i to state j has the probability exp(QΔ)ᵢⱼ. One
with exact times gives exp(qᵢᵢΔ), times qᵢⱼ if it ends in a jump. The likelihood is their product.

Where each entry into j is dated exactly, a step that ends with one has the density
∑ₖ exp(QΔ)ᵢₖ·qₖⱼ, over the states k that may have come just before. No entry into j goes unseen, so
in the Q of all these exponentials the rates into j count on the diagonal alone. If j is never left,
this is the deathexact of R msm. Steps that begin in j keep the rates into j, as the row of a new
entry cannot be told there from an inspection that found j.

Assumes constant rates, and inspection times that do not depend on the state. Source: Kalbfleisch
and Lawless, The Analysis of Panel Data Under a Markov Assumption; R msm fits the same.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import TINY
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, maximise, row_by_row
from lambdamu.estimate.methods.transitions import as_matrix
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import StatePair
from lambdamu.markov.chains.matrix_exponential import exponential_derivative, transition_matrix

# A rate that would give fewer jumps than this in all the observed time is taken as 0.
_NEXT_TO_NO_JUMPS = 0.02
# The least root of an expected number of jumps that the search tries.
_LEAST_ROOT = 1e-3
_SEARCH_OPTIONS = {"ftol": 1e-13, "eps": 1e-6}
# Keeps a rate finite while a search runs off.
_LARGEST_LOG_RATE = 100
# Keep the slopes finite where a step that was seen is all but impossible.
_LEAST_LOG, _SLOWEST = -100, 1e-100


class MatrixLikelihood:
    """ℓ of `steps`, as a function of the logs of the rates of `transitions`."""

    def __init__(self, steps: Steps, transitions: Sequence[StatePair], states: int) -> None:
        self._steps, self._transitions, self._states = steps, transitions, states
        self._lengths_s, self._length_of_step = np.unique(steps.unwatched_s(), return_inverse=True)
        self._is_dated = steps.dated_states(states)
        # Sets of origins, each with the states that a step from there cannot enter unseen.
        is_left = self._is_dated & np.array([steps.moves(state) > 0 for state in range(states)])
        self._barred = [(~is_left, self._is_dated)]
        for state in np.eye(states, dtype=bool)[is_left]:
            self._barred.append((state, self._is_dated & ~state))

    def __call__(self, log_rates: Floats) -> float:
        return float(self._steps.count @ self.of_each_step(log_rates))

    def of_each_step(self, log_rates: Floats) -> Floats:
        """The log-probability of one step of each kind."""
        values = np.exp(np.minimum(log_rates, _LARGEST_LOG_RATE))
        rates = as_matrix(self._transitions, values, self._states)
        return self._step_logs(rates, self._transition_matrices(rates))

    def with_slopes(self, rates_per_s: Floats) -> tuple[float, Floats]:
        """ℓ at these rates, which may be 0, and its derivative by each of them.

        With Wᵢⱼ = count/exp(QΔ)ᵢⱼ, the derivative of the inspected steps by the entries of Q is the
        Fréchet derivative of exp(QᵀΔ) in the direction WΔ. A dated step into j adds
        count·qₖⱼ/density to each Wᵢₖ, and count·exp(QΔ)ᵢₖ/density to the derivative by qₖⱼ.
        """
        steps, size = self._steps, self._states
        rates = as_matrix(self._transitions, rates_per_s, size)
        probabilities = self._transition_matrices(rates)
        logs = self._step_logs(rates, probabilities)
        by_end = np.zeros((len(self._lengths_s), size, size))
        inspected = steps.count * ~steps.exact * np.exp(-np.maximum(logs, _LEAST_LOG))
        np.add.at(by_end, (self._length_of_step, steps.origin, steps.target), inspected)
        # A step that remains in a state with dated entries is an inspection like any other.
        of_dated = by_end * self._is_dated * (1 - np.eye(size))
        weights = by_end - of_dated + of_dated @ rates.T
        lengths_s = self._lengths_s[:, None, None]
        by_entry = np.einsum("lik,lij->kj", probabilities, of_dated)
        for origins, barred in self._barred:
            generator = rates * ~barred - np.diag(rates.sum(axis=1))
            direction = weights * origins[:, None] * lengths_s
            by_length = exponential_derivative(generator.T * lengths_s, direction)
            by_entry += by_length.sum(axis=0) * (~barred | np.eye(size, dtype=bool))
        # An exact step adds count/qᵢⱼ for its jump, and count·Δ on the diagonal.
        exact = steps.take(steps.exact)
        is_jump = exact.origin != exact.target
        jumps = exact.count * is_jump / (rates[exact.origin, exact.target] + _SLOWEST)
        np.add.at(by_entry, (exact.origin, exact.target), jumps)
        np.add.at(by_entry, (exact.origin, exact.origin), exact.count * exact.length_s)
        # A rate stands in Q twice: as its entry, and negated on the diagonal.
        slopes = [by_entry[i, j] - by_entry[i, i] for i, j in self._transitions]
        return float(steps.count @ logs), np.array(slopes)

    def _transition_matrices(self, rates: Floats) -> Floats:
        """exp(QΔ) for each length, without the paths that enter a state whose entries are dated."""
        if not self._is_dated.any():
            return transition_matrix(rates, self._lengths_s)
        probabilities = np.empty((len(self._lengths_s), *rates.shape))
        for origins, barred in self._barred:
            # Those paths end in a further state.
            with_sink = np.zeros((self._states + 1, self._states + 1))
            with_sink[:-1] = np.column_stack([rates * ~barred, rates @ barred])
            by_length = transition_matrix(with_sink, self._lengths_s)[:, :-1, :-1]
            probabilities[:, origins] = by_length[:, origins]
        return probabilities

    def _step_logs(self, rates: Floats, probabilities: Floats) -> Floats:
        steps = self._steps
        cell = self._length_of_step, steps.origin, steps.target
        inspected = np.where(steps.dated, (probabilities @ rates)[cell], probabilities[cell])
        jump = np.where(steps.origin == steps.target, 1, rates[steps.origin, steps.target])
        logs = np.log(np.maximum(np.where(steps.exact, jump, inspected), TINY))
        return np.asarray(logs - steps.exact * rates.sum(axis=1)[steps.origin] * steps.length_s)


@dataclass(frozen=True)
class MatrixFit:
    """The maximum of ℓ. The `positive` transitions are above 0 there; `peak` has their log rates.

    `peak` is None if no transition is positive, or if they have no finite best fit.
    """

    steps: Steps
    states: int
    positive: Sequence[StatePair]
    peak: Maximum | None

    def jumps_per_step(self) -> float:
        """The mean step over the mean sojourn time in the briefest state."""
        if self.peak is None:
            return math.inf if self.positive else 0.0
        exits_per_s = as_matrix(self.positive, np.exp(self.peak.at), self.states).sum(axis=1)
        mean_step_s = np.average(self.steps.unwatched_s(), weights=self.steps.count)
        return float(exits_per_s.max() * mean_step_s)


def fit_rate_matrix(steps: Steps, transitions: Sequence[StatePair], states: int) -> MatrixFit:
    """Find which rates are 0 by a bounded search, then the others by Newton's method."""
    if not transitions:
        return MatrixFit(steps, states, [], None)
    time_s = np.array([steps.time_s(origin) for origin, _ in transitions])
    likelihood = MatrixLikelihood(steps, transitions, states)
    # In the root of the expected count, every rate has about the same curvature and can reach 0.
    roots = scipy.optimize.minimize(
        lambda roots: -likelihood(np.log(roots**2 / time_s)),
        np.sqrt([steps.moves(*transition) + 0.5 for transition in transitions]),
        method="L-BFGS-B",
        bounds=[(_LEAST_ROOT, None)] * len(transitions),
        options=_SEARCH_OPTIONS,
    ).x
    is_positive = roots**2 > _NEXT_TO_NO_JUMPS
    positive = list(itertools.compress(transitions, is_positive))
    start = np.log(roots**2 / time_s)[is_positive]
    peak = (
        maximise(row_by_row(MatrixLikelihood(steps, positive, states)), start) if positive else None
    )
    return MatrixFit(steps, states, positive, peak)
