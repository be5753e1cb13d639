"""State probabilities of a Markov chain at a time, by repeated squaring."""

import math

import numpy as np

from lambdamu.core.arrays import Floats

_TERMS = 18


def transition_matrix(rates_per_s: Floats, time_s: Floats | float) -> Floats:
    """exp(Q t) for the rates off the diagonal and each time, with small entries right too.

    The short first step is a series of non-negative terms, and squaring only adds. Rows are scaled
    back to 1 each time, so rounding does not grow with the horizon.
    """
    size, times_s = len(rates_per_s), np.asarray(time_s)[..., None, None]
    flows = rates_per_s * (1 - np.eye(size))
    fastest_per_s = flows.sum(axis=1).max()
    # At least as many steps as states, so that no path needs many jumps within one step.
    jumps = math.log2(max(fastest_per_s, 1e-300)) + math.log2(times_s.max(initial=1e-300))
    squarings = math.ceil(max(jumps, math.log2(size))) + 1
    shifted = (flows + np.diag(fastest_per_s - flows.sum(axis=1))) * np.ldexp(times_s, -squarings)
    matrix = np.eye(size)
    for term in range(_TERMS, 0, -1):
        matrix = np.eye(size) + shifted @ matrix / term
    for _ in range(squarings):
        matrix /= matrix.sum(axis=-1, keepdims=True)
        matrix = matrix @ matrix
    return np.asarray(matrix / matrix.sum(axis=-1, keepdims=True))
