"""The transition matrix exp(Qt) of a Markov chain, by scaling and squaring.

    exp(Qt) = exp(Qh)^(2ⁿ) with h = t/2ⁿ,   exp(Qh) ∝ ∑ₖ ((Q + qI)h)ᵏ / k!

q is the fastest rate of leaving a state, so the series has no negative term, and squaring only
adds: small entries are right too. Rows are scaled back to 1 each time, which stands for the factor
exp(−qh) and keeps rounding from growing with the horizon. Assumes constant rates.
"""

import math

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import TINY

# With qh ≤ 1/2, the next term is below 1e-22.
_TERMS = 18
_TERMS_OF_A_DERIVATIVE = 8


def transition_matrix(rates_per_s: Floats, time_s: Floats | float) -> Floats:
    """exp(Qt) for the rates off the diagonal, and for each time if there are several."""
    size, times_s = len(rates_per_s), np.asarray(time_s)[..., None, None]
    flows = rates_per_s * (1 - np.eye(size))
    fastest_per_s = flows.sum(axis=1).max()
    log2_jumps = math.log2(max(fastest_per_s, TINY)) + math.log2(times_s.max(initial=TINY))
    # At least as many steps as states, so that no path needs many jumps within one step.
    squarings = math.ceil(max(log2_jumps, math.log2(size))) + 1
    shifted = (flows + np.diag(fastest_per_s - flows.sum(axis=1))) * np.ldexp(times_s, -squarings)
    matrix = np.eye(size)
    for k in range(_TERMS, 0, -1):
        matrix = np.eye(size) + shifted @ matrix / k
    for _ in range(squarings):
        matrix /= matrix.sum(axis=-1, keepdims=True)
        matrix = matrix @ matrix
    return np.asarray(matrix / matrix.sum(axis=-1, keepdims=True))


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


def stepped_matrix(rates_per_s: Floats, exits_per_s: Floats, step_s: float, steps: int) -> Floats:
    """(I + Q·`step_s`) to the power `steps`, by squaring along its binary digits."""
    one_step = rates_per_s * step_s + np.diag(np.maximum(1 - exits_per_s * step_s, 0))
    matrix = np.eye(len(one_step))
    for digit in f"{steps:b}":
        matrix = matrix @ matrix @ one_step if digit == "1" else matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix
