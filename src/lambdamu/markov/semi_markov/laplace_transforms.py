"""The Laplace transforms of a semi-Markov process, in which its renewal equations are linear.

For a complex s with a positive real part, let Kᵢⱼ(s) = ∫ e⁻ˢᵘ dKᵢⱼ(u) be the transform of the
jumps from state i to state j, and Sᵢ(s) = ∫ e⁻ˢᵘ Sᵢ(u) du that of the survival function in state i.
With the initial probabilities p₀, the transforms of the entries e into each state, of the state
probabilities p and of the jumps m per second are

    e = p₀ + e·K,     pⱼ = eⱼ·Sⱼ,     mᵢⱼ = eᵢ·Kᵢⱼ.

The first equation is solved as in `chains/elimination`: each pivot is the sum of what leaves a
state, including the leak 1 − ∑ⱼ Kᵢⱼ = s·Sᵢ. So a fast cycle with a rare way out loses no digits.

Source: Pyke, Markov Renewal Processes with Finitely Many States.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution, Exponential
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atom_wins, panel_edges, quadrature_terms

Complexes = NDArray[np.complex128]

# The integrals end at this many half periods. Later times add nothing that a contour can show.
_HALF_PERIODS_INTEGRATED = 3
# Within one panel, the fastest oscillation e⁻ˢᵘ turns by at most this many radians.
_MOST_RADIANS = 10
# Towards time 0 the panels shrink by these factors, so that a rare early jump keeps its digits.
_EARLY_EDGES = np.exp(-(2.0 ** np.arange(7)))
# Where |s·u| ≤ 1, e⁻ˢᵘ is its power series, whose next term is below 1e-16.
_POWERS = 19
# Before this fraction of T, e⁻ˢᵘ is 1 but for rounding.
_AT_ONCE = 1e-19
# BLAS keeps a product over so few nodes in one thread, which is quicker than waking others.
_NODES_AT_ONCE = 128


class Contours(NamedTuple):
    """The points s = (a + iπk)/T of a Fourier series with the period 2T.

    There is a row for each a in `dampings`, and a column for each k from 0 to `terms` − 1.
    """

    half_period_s: float
    dampings: tuple[float, ...]
    terms: int

    @property
    def points_per_s(self) -> Complexes:
        return _points(self.dampings, self.terms) / self.half_period_s


@cache
def _points(dampings: tuple[float, ...], terms: int) -> Complexes:
    """a + iπk."""
    return np.asarray(np.add.outer(dampings, 1j * np.pi * np.arange(terms)))


class Transforms(NamedTuple):
    """Transforms by state or by transition (first axis), at the points of some `Contours`.

    `after_a_jump` is p without the first sojourn, whose survival function needs no transform.
    """

    after_a_jump: Complexes
    probabilities: Complexes
    jumps_per_s: Complexes


def transforms_of(process: Process, contours: Contours) -> Transforms:
    """The transforms of the process from its initial states."""
    points_per_s = contours.points_per_s
    origins, targets = process.transition_ends
    survival_s = np.empty((len(process.races), *points_per_s.shape), complex)
    kernel = np.zeros((len(origins), *points_per_s.shape), complex)
    for state, race in enumerate(process.races):
        *wins, survival_s[state] = _race_transforms(process.times_in(state), contours)
        for clock, win in zip(race, wins, strict=True):
            for target, share in clock.outcomes():
                kernel[process.transitions[state, target]] += share * win
    initial = process.initial[:, None, None]
    first_jumps = np.zeros_like(survival_s)
    for row in np.flatnonzero(process.initial[origins]):
        first_jumps[targets[row]] += process.initial[origins[row]] * kernel[row]
    by_jumps = _entries(process, kernel, points_per_s * survival_s, first_jumps)
    entries = initial + by_jumps
    return Transforms(by_jumps * survival_s, entries * survival_s, entries[origins] * kernel)


def _entries(process: Process, kernel: Complexes, leaks: Complexes, seeds: Complexes) -> Complexes:
    """Solve e = `seeds` + e·K at all points at once. This overwrites `leaks` and `seeds`."""
    # The flows out of each state by target, and the origins of the flows into each state.
    onward: list[dict[int, Complexes]] = [{} for _ in process.races]
    origins_of: list[set[int]] = [set() for _ in process.races]
    for (origin, target), flow in zip(process.transitions, kernel, strict=True):
        if origin != target:
            onward[origin][target] = flow
            origins_of[target].add(origin)
    remaining, eliminated = set(range(len(onward))), []
    while remaining:
        # The state whose elimination adds the fewest flows goes first.
        state = min(remaining, key=lambda i: len(onward[i]) * len(origins_of[i]))
        remaining.remove(state)
        visits = 1 / sum(onward[state].values(), leaks[state])
        inward = {i: onward[i].pop(state) * visits for i in sorted(origins_of[state])}
        seeds[state] *= visits
        for origin, inflow in inward.items():
            leaks[origin] += inflow * leaks[state]
        for target, flow in onward[state].items():
            origins_of[target].remove(state)
            seeds[target] += seeds[state] * flow
            for origin in inward.keys() - {target}:
                onward[origin][target] = onward[origin].get(target, 0) + inward[origin] * flow
                origins_of[target].add(origin)
        eliminated.append((state, inward))
    for state, inward in reversed(eliminated):
        for origin, inflow in inward.items():
            seeds[state] += seeds[origin] * inflow
    return seeds


# Most races are the same at all points of a confidence region, and in all steps of a ranking.
@lru_cache(maxsize=512)
def _race_transforms(times: tuple[Distribution, ...], contours: Contours) -> Complexes:
    """The transform of each clock's win, and last that of the race's survival function."""
    rates_per_s = [time.rate_per_s for time in times if isinstance(time, Exponential)]
    if len(rates_per_s) == len(times):
        survival_s = 1 / (contours.points_per_s + math.fsum(rates_per_s))
        return np.multiply.outer([*rates_per_s, 1.0], survival_s)
    half_period_s = contours.half_period_s
    panels_s = panel_edges(times)
    end_s = min(panels_s[-1], _HALF_PERIODS_INTEGRATED * half_period_s)
    width_s = _MOST_RADIANS * half_period_s / (np.pi * contours.terms)
    early_s = min(width_s, end_s) * _EARLY_EDGES
    edges_s = np.concatenate([panels_s, early_s, np.arange(width_s, end_s, width_s)])
    terms = quadrature_terms(times, np.unique(np.clip(edges_s, panels_s[0], end_s)))
    masses = np.vstack([terms.wins.reshape(len(times), -1), terms.survival_s.ravel()])
    transforms = _transforms_of_masses(terms.at_s.ravel(), masses, contours)
    for clock, time in enumerate(times):
        if time.has_atoms:
            at_s, wins = atom_wins(times, clock)
            transforms[clock] = _transforms_of_masses(at_s, wins[None], contours)[0]
    return transforms


def _transforms_of_masses(at_s: Floats, masses: Floats, contours: Contours) -> Complexes:
    """∑ mass·e⁻ˢᵘ over the times u in `at_s`, for each row of `masses`."""
    fractions = at_s / contours.half_period_s
    largest, series = _power_series(contours.dampings, contours.terms)
    # The powers of the very earliest times would be subnormal, which is slow.
    scaled = np.where(fractions < _AT_ONCE, 0, fractions * largest)
    is_early = scaled <= 1
    moments = masses[:, is_early] @ _powers(scaled[is_early], _POWERS)
    sums = (moments @ series).view(complex).reshape(len(masses), -1, contours.terms)
    if not is_early.all():
        fractions, masses = fractions[~is_early], masses[:, ~is_early]
        damped = masses[:, None] * np.exp(-np.multiply.outer(contours.dampings, fractions))
        for first in range(0, len(fractions), _NODES_AT_ONCE):
            nodes = slice(first, first + _NODES_AT_ONCE)
            turns = _powers(np.exp(-1j * np.pi * fractions[nodes]), contours.terms)
            sums += (damped[..., nodes] @ turns.copy().view(float)).view(complex)
    return np.asarray(sums)


@cache
def _power_series(dampings: tuple[float, ...], terms: int) -> tuple[float, Floats]:
    """The largest modulus r of the points z = a + iπk, and (−z/r)ʲ/j! with a row for each j.

    Each complex number takes two columns.
    """
    points = _points(dampings, terms).ravel()
    largest = float(np.abs(points).max())
    series = _powers(-points / largest, _POWERS) / special.factorial(np.arange(_POWERS))
    return largest, series.T.copy().view(float)


def _powers(bases: NDArray[Any], count: int) -> NDArray[Any]:
    """The powers 0 to `count` − 1 (columns) of each of `bases`, by doubling."""
    powers = np.ones((count, len(bases)), bases.dtype)
    known = 1
    while known < count:
        more = min(known, count - known)
        np.multiply(powers[:more], bases, out=powers[known : known + more])
        known, bases = 2 * known, bases * bases
    return powers.T
