"""Finding nearly periodic cycles, whose oscillation lasts to the horizon.

A grid that is too coarse would average such an oscillation away. Take a jump that has the
probability c, and whose time has the mean m and the variance σ². It damps an oscillation of period
T by about the factor c / √(1 + (2π/T)²·σ²). The oscillation lasts to the horizon H if some cycle,
repeated until then, leaves at least e⁻¹⁴ of it. That is so if the matrix of the jumps' gains

    g = c / √(1 + (2π/T)²·σ²) · exp(14·m/H)

has a spectral radius of at least 1. This is a rule of thumb. It sets the first grid of the renewal
equations, and so can lead to a refusal.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Columns, Floats, Ints, rows_by
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atom_wins, panel_edges, quadrature_terms

# An oscillation has faded once its logarithm has fallen by this much.
_LOG_DAMPING = 14
# With more different times than this, an empirical distribution blurs a cycle as a density does.
_FEW_ATOMS = 8
_SHORTEST_MEAN_S, _LONGEST_TIME_S = 1e-200, 1e100
# A jump can be part of an oscillation if m ≤ 2·T, and if its variance, summed over the H/T periods
# up to the horizon, is at most 8·T².
_MOST_PERIODS, _MOST_SQUARED_PERIODS = 2, 8
# A cycle must be able to take at least this fraction of the period.
_LEAST_FRACTION_OF_PERIOD = 0.7


@dataclass(frozen=True)
class _Jumps(Columns):
    """The jumps between states, each with its c, m and σ²."""

    origin: Ints
    target: Ints
    probability: Floats
    mean_s: Floats
    variance_s2: Floats


def lasting_period_s(process: Process, horizon_s: float) -> float:
    """The shortest period that may still show at the horizon; infinite if there is none.

    The periods that are tried double, from the shortest mean time of a jump up to half the horizon.
    """
    jumps = _jumps(process)
    horizon_s = min(horizon_s, _LONGEST_TIME_S)
    means_s = jumps.mean_s[(jumps.mean_s > _SHORTEST_MEAN_S) & (jumps.mean_s < horizon_s)]
    if not len(means_s):
        return math.inf
    for period_s in 2.0 ** np.arange(math.log2(means_s.min()), math.log2(horizon_s / 2)):
        if _oscillation_lasts(jumps, len(process.races), period_s, horizon_s):
            return float(period_s)
    return math.inf


def _oscillation_lasts(jumps: _Jumps, size: int, period_s: float, horizon_s: float) -> bool:
    """Whether the gains among the `size` states have a cycle that sustains this period."""
    is_short = jumps.mean_s <= _MOST_PERIODS * period_s
    is_sharp = jumps.variance_s2 <= _MOST_SQUARED_PERIODS * period_s**3 / horizon_s
    jumps = jumps.take(is_short & is_sharp)
    gain = jumps.probability / np.sqrt(1 + (2 * np.pi / period_s) ** 2 * jumps.variance_s2)
    gain *= np.exp(_LOG_DAMPING * np.minimum(jumps.mean_s, horizon_s) / horizon_s)
    gains = sparse.csr_array((gain, (jumps.origin, jumps.target)), (size, size))
    classes, class_of = csgraph.connected_components(gains, connection="strong")
    in_cycles = jumps.take(class_of[jumps.origin] == class_of[jumps.target])
    if not len(in_cycles):
        return False
    longest_sojourn_s = np.zeros(size)
    np.maximum.at(longest_sojourn_s, in_cycles.origin, in_cycles.mean_s)
    return any(
        longest_sojourn_s[states].sum() >= _LEAST_FRACTION_OF_PERIOD * period_s
        and np.abs(np.linalg.eigvals(gains[states][:, states].toarray())).max() >= 1
        for states in rows_by(class_of, classes)
    )


def _jumps(process: Process) -> _Jumps:
    rows = []
    for state, race in enumerate(process.races):
        if not race:
            continue
        times = process.times_in(state)
        terms = quadrature_terms(times, panel_edges(times))
        for i, clock in enumerate(race):
            by_density = terms.at_s.ravel(), terms.wins[i].ravel()
            at_s, wins = atom_wins(times, i) if clock.time.has_atoms else by_density
            for win, mean_s, variance_s2 in _moments(np.minimum(at_s, _LONGEST_TIME_S), wins):
                for target, share in clock.outcomes():
                    rows.append((state, target, win * share, mean_s, variance_s2))
    origin, target, *moments = np.array(rows).reshape(-1, len(fields(_Jumps))).T
    return _Jumps(origin.astype(int), target.astype(int), *moments)


def _moments(at_s: Floats, wins: Floats) -> Iterator[tuple[float, float, float]]:
    """c, m and σ² of a clock that wins at the times `at_s` with the probabilities `wins`.

    If the times are only a few atoms, each counts as a separate jump.
    """
    parts = len(at_s) if 0 < len(at_s) <= _FEW_ATOMS else 1
    for times_s, weights in zip(np.split(at_s, parts), np.split(wins, parts), strict=True):
        if (total := weights.sum()) > 0:
            mean_s = weights @ times_s / total
            yield total, mean_s, weights @ (times_s - mean_s) ** 2 / total
