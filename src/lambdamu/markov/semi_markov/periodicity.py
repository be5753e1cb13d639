"""Nearly periodic cycles, whose oscillation lasts to the horizon. A coarse grid would hide it.

An oscillation of period T passes a transition with the chance c and a time of variance σ² damped by
about c / √(1 + (2π/T)²σ²). It lasts if some cycle damps it by less than e^-14 over the horizon:
if the matrix of these factors, each multiplied by exp(14·mean/horizon), has a spectral radius of
at least 1. This is a rule of thumb that sets the first grid, and so can lead to a refusal.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Columns, Floats, Ints, rows_by
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atoms_of, panel_edges, race_masses

_LOG_FADED = 14
# With more different times than this, an empirical distribution blurs as a density does.
_FEW_ATOMS = 8
_SHORTEST_MEAN_S, _LONGEST_TIME_S = 1e-200, 1e100
# A transition can be part of an oscillation if it takes at most so many periods, and its variance
# over all the periods up to the horizon is at most so many squared periods.
_MOST_PERIODS, _MOST_SQUARED_PERIODS = 2, 8
# A cycle must be able to take at least this share of the period.
_LEAST_SHARE_OF_PERIOD = 0.7


@dataclass(frozen=True)
class _Jumps(Columns):
    """Each way out of a state, with the mean and variance of the time that it takes."""

    origin: Ints
    target: Ints
    chance: Floats
    mean_s: Floats
    variance_s2: Floats


def lasting_period_s(process: Process, horizon_s: float) -> float:
    """About the shortest period that may still show at the horizon; infinite if there is none."""
    jumps, horizon_s = _jumps(process), min(horizon_s, _LONGEST_TIME_S)
    means_s = jumps.mean_s[(jumps.mean_s > _SHORTEST_MEAN_S) & (jumps.mean_s < horizon_s)]
    if not len(means_s):
        return math.inf
    for period_s in 2.0 ** np.arange(math.log2(means_s.min()), math.log2(horizon_s / 2)):
        if _lasts(jumps, len(process.races), period_s, horizon_s):
            return float(period_s)
    return math.inf


def _lasts(jumps: _Jumps, states: int, period_s: float, horizon_s: float) -> bool:
    is_short = jumps.mean_s <= _MOST_PERIODS * period_s
    sharp = jumps.take(
        is_short & (jumps.variance_s2 <= _MOST_SQUARED_PERIODS * period_s**3 / horizon_s)
    )
    gain = sharp.chance / np.sqrt(1 + (2 * np.pi / period_s) ** 2 * sharp.variance_s2)
    gain *= np.exp(_LOG_FADED * np.minimum(sharp.mean_s, horizon_s) / horizon_s)
    graph = sparse.csr_array((gain, (sharp.origin, sharp.target)), (states, states))
    classes, class_of = csgraph.connected_components(graph, connection="strong")
    in_cycles = sharp.take(class_of[sharp.origin] == class_of[sharp.target])
    if not len(in_cycles):
        return False
    longest_stay_s = np.zeros(states)
    np.maximum.at(longest_stay_s, in_cycles.origin, in_cycles.mean_s)
    return any(
        longest_stay_s[own].sum() >= _LEAST_SHARE_OF_PERIOD * period_s
        and np.abs(np.linalg.eigvals(graph[own][:, own].toarray())).max() >= 1
        for own in rows_by(class_of, classes)
    )


def _jumps(process: Process) -> _Jumps:
    rows = []
    for state, race in enumerate(process.races):
        if not race:
            continue
        times = process.times_in(state)
        masses = race_masses(times, panel_edges(times))
        for i, clock in enumerate(race):
            by_density = masses.at_s.ravel(), masses.wins[i].ravel()
            at_s, chances = atoms_of(times, i) if clock.time.has_atoms else by_density
            for chance, mean_s, variance_s2 in _moments(np.minimum(at_s, _LONGEST_TIME_S), chances):
                rows += [(state, to, chance * p, mean_s, variance_s2) for to, p in clock.outcomes()]
    origin, target, *numbers = np.array(rows).reshape(-1, len(fields(_Jumps))).T
    return _Jumps(origin.astype(int), target.astype(int), *numbers)


def _moments(at_s: Floats, chances: Floats) -> Iterator[tuple[float, float, float]]:
    """The chance, mean and variance: of each of a few atoms, or else of all times together."""
    parts = (
        [slice(k, k + 1) for k in range(len(at_s))] if len(at_s) <= _FEW_ATOMS else [slice(None)]
    )
    for part in parts:
        if (chance := chances[part].sum()) > 0:
            mean_s = chances[part] @ at_s[part] / chance
            yield chance, mean_s, chances[part] @ (at_s[part] - mean_s) ** 2 / chance
