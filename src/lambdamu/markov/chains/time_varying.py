"""State probabilities under rates that depend on time: Kolmogorov's forward equations.

    dp/dt = p · Q(t),   Q(t) = Q₀ + ∑ₖ fₖ(t)·Qₖ

They are integrated by SciPy's implicit Radau method, anew after each time at which an fₖ leaps.
Assumes that every fₖ changes little over a 200th of the time, but for the leaps that it reports.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy import integrate, sparse

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.markov.chains.iteration import beyond_reach

MOST_INTEGRATED = 5000
# A smooth pulse of a rate that is much shorter than such a step can be missed.
_FEWEST_STEPS = 200
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-8, 1e-30
# Rates are read at least this share of the time away from a leap.
_MARGIN = 1e-12


class RateOverTime(Protocol):
    """A factor f on some rates."""

    def __call__(self, time_s: float) -> float: ...

    def leaps_s(self, from_s: float, to_s: float) -> Floats:
        """The times in between at which it may leap."""


def integrated(
    constant_per_s: sparse.csr_array,
    varying: Mapping[RateOverTime, sparse.csr_array],
    chances: Floats,
    from_s: float,
    to_s: float,
) -> Floats:
    """The probabilities at `to_s`, given those at `from_s`."""
    leaps_s = [factor.leaps_s(from_s, to_s) for factor in varying]
    longest_step_s = elapsed_s(from_s, to_s) / _FEWEST_STEPS
    generators = [_transposed_generator(rates) for rates in (constant_per_s, *varying.values())]
    for first_s, last_s in pairwise(np.unique(np.concatenate([*leaps_s, [from_s, to_s]]))):
        chances = _between_leaps(
            generators, list(varying), chances, first_s, last_s, longest_step_s
        )
    return chances


def elapsed_s(from_s: float, to_s: float) -> float:
    """The time between, without the rounding that makes equal stretches differ."""
    return float(f"{to_s - from_s:.14g}")


def _transposed_generator(rates_per_s: sparse.csr_array) -> sparse.csr_array:
    return (rates_per_s - sparse.diags_array(rates_per_s.sum(axis=1))).T.tocsr()


def _between_leaps(
    generators: Sequence[sparse.csr_array],
    factors: Sequence[RateOverTime],
    chances: Floats,
    from_s: float,
    to_s: float,
    longest_step_s: float,
) -> Floats:
    """Time counts from `from_s` here, so that steps can be short just after a late leap."""
    if len(chances) > MOST_INTEGRATED:
        raise beyond_reach("course under rates that depend on time")
    length_s = to_s - from_s
    margin_s = min(_MARGIN * to_s, length_s / 2)

    def terms(time_s: float) -> Iterator[tuple[float, sparse.csr_array]]:
        inside_s = from_s + min(max(time_s, margin_s), length_s - margin_s)
        return zip([1, *(factor(inside_s) for factor in factors)], generators, strict=True)

    def derivative(time_s: float, now: Floats) -> Floats:
        return np.asarray(sum(generator @ now * f for f, generator in terms(time_s)))

    def jacobian(time_s: float, _: Floats) -> sparse.csr_array:
        return sum(generator * f for f, generator in terms(time_s))

    with np.errstate(all="ignore"):
        solution = integrate.solve_ivp(
            derivative,
            (0, length_s),
            chances,
            method="Radau",
            t_eval=[length_s],
            jac=jacobian,
            rtol=_RELATIVE_TOLERANCE,
            atol=_ABSOLUTE_TOLERANCE,
            max_step=longest_step_s,
        )
    if not solution.success:
        raise NoTrustworthyAnswer("The rates change too abruptly to be followed.", "Smooth them.")
    return np.asarray(np.maximum(solution.y[:, -1], 0))
