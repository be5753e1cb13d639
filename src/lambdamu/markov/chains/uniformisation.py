"""State probabilities at a time, for a chain too large for a matrix (Jensen's uniformisation).

    p(t) = ∑ₖ Poisson(k; qt) · p(0) Pᵏ,   ∫₀ᵗ p = ∑ₖ P(Poisson(qt) > k) · p(0) Pᵏ / q,

where P = I + Q/q, and q is the fastest rate of leaving a state. Only non-negative numbers are
added, so small probabilities stay right, down to about 1e-50. Assumes constant rates. The work
grows with qt.
"""

import math

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.parallel import report_progress
from lambdamu.markov.chains.iteration import MOST_WORK, TOLERANCE, Inflow, beyond_reach
from lambdamu.markov.chains.matrix_exponential import Passage

# A pass costs at least as much as one over this many states.
_OVERHEAD_STATES = 3000
# The series ends at the latest so many standard deviations, and further terms, after its mean.
_MOST_DEVIATIONS, _MOST_FURTHER_TERMS = 40, 200
# Lighter terms are skipped, except the first ones, where early states are most likely.
_NEGLIGIBLE_WEIGHT, _TERMS_ALWAYS_ADDED = 1e-60, 100
_CHECK_EVERY = 4


def uniformised(inflow: Inflow, exits_per_s: Floats, chances: Floats, time_s: float) -> Passage:
    """Over `time_s`."""
    fastest_per_s = float(exits_per_s.max())
    mean_steps = fastest_per_s * time_s
    if mean_steps == 0:
        return Passage(chances, chances * time_s)
    _check_work(mean_steps, len(chances))
    staying_per_s, total, states_reached = fastest_per_s - exits_per_s, np.zeros(len(chances)), -1
    # Each term is worked out in the same array, which spares large chains the time to make one.
    visits, term = np.zeros((2, len(chances)))
    for k in range(
        int(mean_steps + _MOST_DEVIATIONS * math.sqrt(mean_steps)) + _MOST_FURTHER_TERMS
    ):
        weight = math.exp(k * math.log(mean_steps) - mean_steps - math.lgamma(k + 1))
        if weight > _NEGLIGIBLE_WEIGHT or k < _TERMS_ALWAYS_ADDED:
            total += np.multiply(weight, chances, out=term)
        visits += np.multiply(special.gammainc(k + 1, mean_steps), chances, out=term)
        if k > mean_steps and k % _CHECK_EVERY == 0 and _tail_is_small(k, mean_steps):
            # Far states need many steps, so the series goes on while it still adds to any of them.
            reached_before, states_reached = states_reached, int(np.count_nonzero(total))
            adds_little = (weight * chances <= TOLERANCE / 10 * total).all()
            if reached_before == states_reached and adds_little:
                break
        report_progress("Solving", k / (mean_steps + 1))
        following = inflow(chances)
        following += np.multiply(staying_per_s, chances, out=term)
        following /= fastest_per_s
        chances = following
    return Passage(total / total.sum(), visits * (time_s / visits.sum()))


def stepped(
    inflow: Inflow, exits_per_s: Floats, chances: Floats, step_s: float, steps: int
) -> Passage:
    """Over some steps of the discrete chain P = I + Q·`step_s`."""
    _check_work(steps, len(chances))
    times_s = np.zeros(len(chances))
    for _ in range(steps):
        times_s += chances * step_s
        chances = inflow(chances) * step_s + chances * np.maximum(1 - exits_per_s * step_s, 0)
    return Passage(chances, times_s)


def _tail_is_small(k: int, mean_steps: float) -> bool:
    """Whether more than k steps have a chance far below the tolerance."""
    return bool(special.gammainc(k + 1, mean_steps) < TOLERANCE / 100)


def _check_work(passes: float, states: int) -> None:
    if passes * (states + _OVERHEAD_STATES) > MOST_WORK:
        raise beyond_reach("state at that time")
