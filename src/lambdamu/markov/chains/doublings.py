"""exp(Qt) of one stiff Markov chain for many different times t, from the times 2ᵏ seconds.

Each matrix exp(Q·2ᵏ) is the square of the one before, and exp(Qt) is the product of those for the
binary digits of t. So after one round of squaring, any further time takes only products of a vector
with a matrix. What remains of t below 1/(2q), for the fastest rate q of leaving a state, takes the
series of `matrix_exponential`. Only non-negative numbers are added.
"""

import math
from collections.abc import Iterator
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import TINY
from lambdamu.markov.chains.matrix_exponential import TERMS, normalise_rows, without_negligible

# For so many rows at once, the matrix of their time is worth computing and keeping.
_MANY_ROWS = 32


class Doublings:
    """The transition matrices of the chain with the constant `rates_per_s`."""

    _in_use: ClassVar[WeakValueDictionary[object, "Doublings"]] = WeakValueDictionary()

    def __init__(self, rates_per_s: sparse.csr_array) -> None:
        exits_per_s = rates_per_s.sum(axis=1)
        self.fastest_per_s = float(exits_per_s.max())
        idle_per_s = sparse.diags_array(self.fastest_per_s - exits_per_s)
        self._shifted = sparse.csr_array(rates_per_s + idle_per_s)
        self._size = len(exits_per_s)
        self._first_exponent = math.floor(-math.log2(2 * max(self.fastest_per_s, TINY)))
        self._doublings: list[Floats] = []
        self._matrices: dict[float, Floats] = {}

    @classmethod
    def of(cls, rates_per_s: sparse.csr_array) -> "Doublings":
        """The matrices of a chain, shared with any equal chain that is still in use."""
        arrays = rates_per_s.data, rates_per_s.indices, rates_per_s.indptr
        return cls._in_use.setdefault(tuple(a.tobytes() for a in arrays), cls(rates_per_s))

    def forward(self, probabilities: Floats, time_s: float) -> Floats:
        """p·exp(Qt), for each row p of `probabilities`."""
        if len(probabilities) >= _MANY_ROWS:
            if time_s not in self._matrices:
                self._matrices[time_s] = self.backward(np.eye(self._size), time_s)
            return probabilities @ self._matrices[time_s]
        rest_s = math.fmod(time_s, math.ldexp(1, self._first_exponent))
        probabilities = self._by_series(self._shifted.T, probabilities.T, rest_s).T
        for matrix in self._for_digits_of(time_s):
            probabilities = probabilities @ matrix
        return probabilities

    def backward(self, values: Floats, time_s: float) -> Floats:
        """exp(Qt)·v for each column v of `values`: the mean of v after the time, by first state."""
        rest_s = math.fmod(time_s, math.ldexp(1, self._first_exponent))
        values = self._by_series(self._shifted, values, rest_s)
        for matrix in self._for_digits_of(time_s):
            values = without_negligible(matrix @ values)
        return values

    def _for_digits_of(self, time_s: float) -> Iterator[Floats]:
        """exp(Q·2ᵏ) for each binary digit of a time that is not left to the series."""
        steps = int(math.ldexp(time_s, -self._first_exponent))
        while len(self._doublings) < steps.bit_length():
            if self._doublings:
                matrix = self._doublings[-1] @ self._doublings[-1]
            else:
                first_s = math.ldexp(1, self._first_exponent)
                matrix = self._by_series(self._shifted, np.eye(self._size), first_s)
            self._doublings.append(normalise_rows(matrix))
        return (matrix for k, matrix in enumerate(self._doublings) if steps >> k & 1)

    def _by_series(self, shifted: sparse.sparray, columns: Floats, time_s: float) -> Floats:
        """exp(−qt)·∑ₖ (t·`shifted`)ᵏ/k! · `columns`, by Horner's rule."""
        if not time_s:
            return columns
        total = columns
        for k in range(TERMS, 0, -1):
            total = columns + shifted @ total * (time_s / k)
        return np.asarray(total * math.exp(-self.fastest_per_s * time_s))
