"""The transition matrix exp(Qt) of a Markov chain, by scaling and squaring.

    exp(Qt) = exp(Qh)^(2ⁿ) with h = t/2ⁿ,   exp(Qh) = exp(−qh) · ∑ₖ ((Q + qI)h)ᵏ / k!

Q is the generator matrix, and q the fastest rate of leaving a state. So the series has no negative
term, and squaring only adds: small entries keep their relative accuracy. The rows are scaled back
to a sum of 1 each time, which stands for the factor exp(−qh) and keeps rounding errors from growing
with the horizon. Assumes constant rates.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import TINY

# The length of the series. With qh ≤ 1/2, the next term is below 1e-22.
_TERMS = 18
_DERIVATIVE_TERMS = 8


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
        matrix = _normalise_rows(matrix @ matrix)
    return matrix


def passage(rates_per_s: Floats, start: Floats, time_s: float) -> Passage:
    """Follow the chain for `time_s` from each row of `start`.

    The times in the states are the integral of the probabilities p. Each squaring doubles its
    range:

        ∫₀²ʰ p = ∫₀ʰ p + (∫₀ʰ p)·exp(Qh)
    """
    shifted, squarings = _scaled_generator(rates_per_s, np.asarray(time_s, float))
    # In the mean of p over the first step, the k-th term has the weight ∫₀¹ exp(−qhx)·xᵏ dx.
    orders = np.arange(1, _TERMS + 2)
    weights = special.hyp1f1(orders, orders + 1, -shifted.sum(axis=1).max()) / orders
    time_shares = weights[-1] * start
    for k in range(_TERMS, 0, -1):
        time_shares = weights[k - 1] * start + time_shares @ shifted / k
    matrix = _exp_by_series(shifted)
    for _ in range(squarings):
        time_shares, matrix = (
            (time_shares + time_shares @ matrix) / 2,
            _normalise_rows(matrix @ matrix),
        )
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
        block_visits, one_step = (
            block_visits + block_visits @ one_step,
            _normalise_rows(one_step @ one_step),
        )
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
    for k in range(_TERMS, 0, -1):
        matrix = identity + shifted @ matrix / k
    return _normalise_rows(matrix)


def _normalise_rows(matrix: Floats) -> Floats:
    matrix /= matrix.sum(axis=-1, keepdims=True)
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
