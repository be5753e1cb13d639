"""The transition matrix exp(Qt) of a Markov chain, by scaling and squaring.

    exp(Qt) = exp(Qh)^(2ⁿ) with h = t/2ⁿ,   exp(Qh) ∝ ∑ₖ ((Q + qI)h)ᵏ / k!

q is the fastest rate of leaving a state, so the series has no negative term, and squaring only
adds: small entries are right too. Rows are scaled back to 1 each time, which stands for the factor
exp(−qh) and keeps rounding from growing with the horizon. Assumes constant rates.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import TINY

# With qh ≤ 1/2, the next term is below 1e-22.
_TERMS = 18
_TERMS_OF_A_DERIVATIVE = 8


class Passage(NamedTuple):
    """The probabilities at the end of a time, and the time spent in each state on the way."""

    chances: Floats
    times_s: Floats


def transition_matrix(rates_per_s: Floats, time_s: Floats | float) -> Floats:
    """exp(Qt) for the rates off the diagonal, and for each time if there are several."""
    shifted, squarings = _first_step(rates_per_s, np.asarray(time_s)[..., None, None])
    matrix = _series(shifted)
    for _ in range(squarings):
        matrix = _stochastic(matrix @ matrix)
    return matrix


def passage(rates_per_s: Floats, start: Floats, time_s: float) -> Passage:
    """From each row of `start`. With each squaring, ∫₀²ʰ p = ∫₀ʰ p + (∫₀ʰ p)·exp(Qh)."""
    shifted, squarings = _first_step(rates_per_s, np.asarray(time_s, float))
    # ∫₀¹ exp(−qhx)·xᵏ dx, the weight of the k-th term.
    orders = np.arange(1, _TERMS + 2)
    weights = special.hyp1f1(orders, orders + 1, -shifted.sum(axis=1).max()) / orders
    shares = weights[-1] * start
    for k in range(_TERMS, 0, -1):
        shares = weights[k - 1] * start + shares @ shifted / k
    matrix = _series(shifted)
    for _ in range(squarings):
        shares, matrix = (shares + shares @ matrix) / 2, _stochastic(matrix @ matrix)
    return Passage(start @ matrix, shares * time_s)


def in_steps(one_step: Floats, start: Floats, steps: int) -> Passage:
    """start·Pⁿ and start·∑ₖ<ₙ Pᵏ for P = `one_step`, along the binary digits of n."""
    # `block` is the sum over as many steps as `one_step` stands for.
    chances, total, block = start, 0 * start, start
    for digit in reversed(f"{steps:b}"):
        if digit == "1":
            chances, total = chances @ one_step, block + total @ one_step
        block, one_step = block + block @ one_step, _stochastic(one_step @ one_step)
    return Passage(chances, total)


def _first_step(rates_per_s: Floats, times_s: Floats) -> tuple[Floats, int]:
    """(Q + qI)h, and n."""
    size = len(rates_per_s)
    flows = rates_per_s * (1 - np.eye(size))
    fastest_per_s = flows.sum(axis=1).max()
    log2_jumps = math.log2(max(fastest_per_s, TINY)) + math.log2(times_s.max(initial=TINY))
    # At least as many steps as states, so that no path needs many jumps within one step.
    squarings = math.ceil(max(log2_jumps, math.log2(size))) + 1
    shifted = flows + np.diag(fastest_per_s - flows.sum(axis=1))
    return shifted * np.ldexp(times_s, -squarings), squarings


def _series(shifted: Floats) -> Floats:
    """exp(Qh)."""
    matrix = identity = np.eye(shifted.shape[-1])
    for k in range(_TERMS, 0, -1):
        matrix = identity + shifted @ matrix / k
    return _stochastic(matrix)


def _stochastic(matrix: Floats) -> Floats:
    matrix /= matrix.sum(axis=-1, keepdims=True)
    return matrix


def exponential_derivative(matrices: Floats, directions: Floats) -> Floats:
    """The derivative of exp(A) in the direction E, for a stack of each; to about 1e-10 of |E|.

    It follows the same scaling and squaring, by the product rule (Al-Mohy and Higham, Computing the
    Fréchet Derivative of the Matrix Exponential). SciPy's takes one matrix at a time.
    """
    squarings = max(math.ceil(math.log2(np.abs(matrices).sum(axis=-1).max() + TINY)) + 2, 0)
    small, small_direction = np.ldexp(matrices, -squarings), np.ldexp(directions, -squarings)
    identity = np.eye(matrices.shape[-1])
    value, slope = identity + 0 * small, 0 * small
    for k in range(_TERMS_OF_A_DERIVATIVE, 0, -1):
        value, slope = identity + small @ value / k, (small_direction @ value + small @ slope) / k
    for _ in range(squarings):
        value, slope = value @ value, value @ slope + slope @ value
    return slope
