"""State probabilities at a time, for a chain too large for a matrix (Jensen's uniformisation).

    p(t) = ∑ₖ Poisson(k; qt) · p(0) Pᵏ,   ∫₀ᵗ p = ∑ₖ P(Poisson(qt) > k) · p(0) Pᵏ / q,

where Q is the generator matrix, q is the fastest rate of leaving a state, and P = I + Q/q. Only
non-negative numbers are added, so small probabilities remain accurate, down to about 1e-50. Assumes
constant rates. The work grows with qt.
"""

import math

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.parallel import report_progress
from lambdamu.markov.chains import MOST_WORK, TOLERANCE, Inflow, too_large_and_stiff
from lambdamu.markov.chains.matrix_exponential import Passage

# A pass costs at least as much as one over this many states.
_OVERHEAD_STATES = 3000
# The series ends at the latest so many standard deviations, and further terms, after its mean.
_MOST_DEVIATIONS, _MOST_FURTHER_TERMS = 40, 200
# Terms with less weight are skipped, except the first ones, in which early states are most likely.
_NEGLIGIBLE_WEIGHT, _TERMS_ALWAYS_ADDED = 1e-60, 100
# Convergence is tested at every so many terms.
_CHECK_EVERY = 4


def uniformised(
    inflow: Inflow, exits_per_s: Floats, probabilities: Floats, time_s: float
) -> Passage:
    """Follow the chain for `time_s` from `probabilities`.

    `exits_per_s` has the total rate of leaving each state.
    """
    fastest_per_s = float(exits_per_s.max())
    mean_steps = fastest_per_s * time_s
    if mean_steps == 0:
        return Passage(probabilities, probabilities * time_s)
    _check_work(mean_steps, len(probabilities))
    idle_per_s = fastest_per_s - exits_per_s
    states_reached = -1
    # Every product is computed in the array `term`, which spares large chains an allocation.
    total, visits, term = np.zeros((3, len(probabilities)))
    most_terms = int(mean_steps + _MOST_DEVIATIONS * math.sqrt(mean_steps)) + _MOST_FURTHER_TERMS
    for k in range(most_terms):
        weight = math.exp(k * math.log(mean_steps) - mean_steps - math.lgamma(k + 1))
        if weight > _NEGLIGIBLE_WEIGHT or k < _TERMS_ALWAYS_ADDED:
            total += np.multiply(weight, probabilities, out=term)
        tail = special.gammainc(k + 1, mean_steps)  # P(Poisson(qt) > k)
        visits += np.multiply(tail, probabilities, out=term)
        if k > mean_steps and k % _CHECK_EVERY == 0 and tail < TOLERANCE / 100:
            # Far states need many steps, so the series goes on while it still adds to any of them.
            reached_before, states_reached = states_reached, int(np.count_nonzero(total))
            adds_little = (weight * probabilities <= TOLERANCE / 10 * total).all()
            if reached_before == states_reached and adds_little:
                break
        report_progress("Solving", k / (mean_steps + 1))
        following = inflow(probabilities)
        following += np.multiply(idle_per_s, probabilities, out=term)
        following /= fastest_per_s
        probabilities = following
    return Passage(total / total.sum(), visits * (time_s / visits.sum()))


def stepped(
    inflow: Inflow, exits_per_s: Floats, probabilities: Floats, step_s: float, steps: int
) -> Passage:
    """Follow the discrete chain P = I + Q·`step_s` for a number of `steps`."""
    _check_work(steps, len(probabilities))
    times_s = np.zeros(len(probabilities))
    remaining = np.maximum(1 - exits_per_s * step_s, 0)
    for _ in range(steps):
        times_s += probabilities * step_s
        probabilities = inflow(probabilities) * step_s + probabilities * remaining
    return Passage(probabilities, times_s)


def _check_work(passes: float, states: int) -> None:
    """Refuse a computation of so many `passes` over the `states` if it exceeds MOST_WORK."""
    if passes * (states + _OVERHEAD_STATES) > MOST_WORK:
        raise too_large_and_stiff("state at that time")
