"""State probabilities of a Markov chain at a time, by repeated squaring."""

import math

import numpy as np

from lambdamu.core.arrays import Floats

_TERMS = 18


def transition_matrix(rates_per_s: Floats, time_s: float) -> Floats:
    """exp(Q t) for the rates off the diagonal, with small entries right in relative terms.

    The short first step is a series of non-negative terms, and squaring only adds. Rows are scaled
    back to 1 each time, so rounding does not grow with the horizon.
    """
    size = len(rates_per_s)
    flows = rates_per_s * (1 - np.eye(size))
    fastest_per_s = flows.sum(axis=1).max()
    if fastest_per_s * time_s == 0:
        return np.eye(size)
    # At least as many steps as states, so that no path needs many jumps within one step.
    squarings = math.ceil(math.log2(max(2 * fastest_per_s * time_s, 2 * size)))
    step_s = math.ldexp(time_s, -squarings)
    shifted = (flows + np.diag(fastest_per_s - flows.sum(axis=1))) * step_s
    matrix = np.eye(size)
    for term in range(_TERMS, 0, -1):
        matrix = np.eye(size) + shifted @ matrix / term
    for _ in range(squarings):
        matrix /= matrix.sum(axis=1, keepdims=True)
        matrix = matrix @ matrix
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))
