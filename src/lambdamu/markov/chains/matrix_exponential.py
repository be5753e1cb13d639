"""The probabilities p(t) = p(0)·exp(Qt) of a Markov chain with constant rates, and their integral.

Q is the generator matrix, and q the fastest rate of leaving a state. Both methods add only
non-negative numbers, so small probabilities keep their relative accuracy.

**Scaling and squaring** works on dense matrices:

    exp(Qt) = exp(Qh)^(2ⁿ) with h = t/2ⁿ,   exp(Qh) = exp(−qh) · ∑ₖ ((Q + qI)h)ᵏ / k!

The rows are scaled back to a sum of 1 each time, which stands for the factor exp(−qh) and keeps
rounding errors from growing with the horizon. Above 100 states, it is accurate down to 1e-140.

**Uniformisation** (Jensen) works on vectors, for a chain too large for that. With P = I + Q/q,

    p(t) = ∑ₖ Poisson(k; qt) · p(0) Pᵏ,   ∫₀ᵗ p = ∑ₖ P(Poisson(qt) > k) · p(0) Pᵏ / q.

It is accurate down to probabilities of about 1e-50, and its work grows with qt.

For a chain in discrete steps, `in_steps` is the method on matrices and `stepped` that on vectors.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import TINY
from lambdamu.core.parallel import report_progress
from lambdamu.markov.chains import MOST_WORK, TOLERANCE, Inflow, too_large_and_stiff

# The length of the series for exp(Qh). With qh ≤ 1/2, the next term is below 1e-22.
TERMS = 18
_DERIVATIVE_TERMS = 8
# In a chain with more states, squaring drops probabilities below the second number.
_MANY_STATES, _NEGLIGIBLE = 100, 1e-150

# Uniformisation: each pass has the overhead of one over this many states.
_OVERHEAD_STATES = 3000
# The series ends at the latest so many standard deviations, and further terms, after its mean.
_MOST_DEVIATIONS, _MOST_FURTHER_TERMS = 40, 200
# Terms with less weight are skipped, except the first ones, in which early states are most likely.
_NEGLIGIBLE_WEIGHT, _TERMS_ALWAYS_ADDED = 1e-60, 100
# Convergence is tested at every so many terms.
_CHECK_EVERY = 4


class Passage(NamedTuple):
    """The result of following a chain over some time.

    `probabilities` has the state probabilities at the end, and `times_s` the mean time spent in
    each state.
    """

    probabilities: Floats
    times_s: Floats


def transition_matrix(rates_per_s: Floats, time_s: Floats | float) -> Floats:
    """exp(Qt), or a stack of them for several times. The diagonal of `rates_per_s` is ignored."""
    shifted, squarings = _scaled_generator(rates_per_s, np.asarray(time_s)[..., None, None])
    matrix = _exp_by_series(shifted)
    for _ in range(squarings):
        matrix = normalise_rows(matrix @ matrix)
    return matrix


def passage(rates_per_s: Floats, start: Floats, time_s: float) -> Passage:
    """Follow the chain for `time_s` from each row of `start`, by scaling and squaring.

    The times in the states are the integral of the probabilities p. Each squaring doubles its
    range:

        ∫₀²ʰ p = ∫₀ʰ p + (∫₀ʰ p)·exp(Qh)
    """
    shifted, squarings = _scaled_generator(rates_per_s, np.asarray(time_s, float))
    # In the mean of p over the first step, the k-th term has the weight ∫₀¹ exp(−qhx)·xᵏ dx.
    orders = np.arange(1, TERMS + 2)
    weights = special.hyp1f1(orders, orders + 1, -shifted.sum(axis=1).max()) / orders
    time_shares = weights[-1] * start
    for k in range(TERMS, 0, -1):
        time_shares = weights[k - 1] * start + time_shares @ shifted / k
    matrix = _exp_by_series(shifted)
    for _ in range(squarings):
        time_shares = without_negligible((time_shares + time_shares @ matrix) / 2)
        matrix = normalise_rows(matrix @ matrix)
    return Passage(start @ matrix, time_shares * time_s)


def in_steps(one_step: Floats, start: Floats, steps: int) -> Passage:
    """Follow a discrete chain with the matrix P = `one_step` for n = `steps` steps.

    Returns start·Pⁿ, and the visits start·(I + P + … + Pⁿ⁻¹), by squaring along the binary digits
    of n.
    """
    # `block_visits` are the visits in as many steps as `one_step` stands for by now.
    probabilities, visits, block_visits = start, 0 * start, start
    for digit in reversed(f"{steps:b}"):
        if digit == "1":
            probabilities, visits = probabilities @ one_step, block_visits + visits @ one_step
        block_visits = block_visits + block_visits @ one_step
        one_step = normalise_rows(one_step @ one_step)
    return Passage(probabilities, visits)


def _scaled_generator(rates_per_s: Floats, times_s: Floats) -> tuple[Floats, int]:
    """The non-negative matrix (Q + qI)h, and the number of squarings n."""
    size = len(rates_per_s)
    flows = rates_per_s * (1 - np.eye(size))
    fastest_per_s = flows.sum(axis=1).max()
    log2_jumps = math.log2(max(fastest_per_s, TINY)) + math.log2(times_s.max(initial=TINY))
    # At least as many steps as states, so that no path needs many jumps within one step.
    squarings = math.ceil(max(log2_jumps, math.log2(size))) + 1
    shifted = flows + np.diag(fastest_per_s - flows.sum(axis=1))
    return shifted * np.ldexp(times_s, -squarings), squarings


def _exp_by_series(shifted: Floats) -> Floats:
    """exp(Qh) from `shifted` = (Q + qI)h, by Horner's rule."""
    matrix = identity = np.eye(shifted.shape[-1])
    for k in range(TERMS, 0, -1):
        matrix = identity + shifted @ matrix / k
    return normalise_rows(matrix)


def normalise_rows(matrix: Floats) -> Floats:
    """Scale each row to a sum of 1, in place, so that rounding errors do not grow."""
    matrix /= matrix.sum(axis=-1, keepdims=True)
    return without_negligible(matrix)


def without_negligible(matrix: Floats) -> Floats:
    """Set the least probabilities of a chain with many states to 0, in place.

    Along a row of phases they fall so far that their products are subnormal, which is very slow.
    """
    if max(matrix.shape[-2:]) > _MANY_STATES:
        matrix[matrix < _NEGLIGIBLE] = 0
    return matrix


def exponential_derivative(matrices: Floats, directions: Floats) -> Floats:
    """The derivative of exp(A) in the direction E, for a stack of each; to about 1e-10 of |E|.

    The product rule is applied to each step of scaling and squaring (Al-Mohy and Higham, Computing
    the Fréchet Derivative of the Matrix Exponential). SciPy's version takes only one matrix at a
    time.
    """
    squarings = max(math.ceil(math.log2(np.abs(matrices).sum(axis=-1).max() + TINY)) + 2, 0)
    small, small_direction = np.ldexp(matrices, -squarings), np.ldexp(directions, -squarings)
    identity = np.eye(matrices.shape[-1])
    value, slope = identity + 0 * small, 0 * small
    for k in range(_DERIVATIVE_TERMS, 0, -1):
        value, slope = identity + small @ value / k, (small_direction @ value + small @ slope) / k
    for _ in range(squarings):
        value, slope = value @ value, value @ slope + slope @ value
    return slope


def uniformised(
    inflow: Inflow, exits_per_s: Floats, probabilities: Floats, time_s: float
) -> Passage:
    """Follow the chain for `time_s` from `probabilities`, by uniformisation.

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
