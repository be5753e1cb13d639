"""The shortest period with which a semi-Markov process may still oscillate at a horizon H.

A method that resolves time only so finely would average away the oscillation of a nearly periodic
cycle, and look converged. Take a jump that has the probability c, and whose time has the mean m and
the variance σ². It damps an oscillation of period T by about the factor c / √(1 + (2π/T)²·σ²). The
oscillation lasts to the horizon if some cycle, repeated until then, leaves at least e⁻¹⁴ of it.
That is so if the matrix of the jumps' gains

    g = c / √(1 + (2π/T)²·σ²) · exp(14·m/H)

has a spectral radius of at least 1. This is a rule of thumb.

A method that does not follow fixed delays exactly needs a stricter rule, with three changes:

- Periods far below a jump's time count too, as the harmonics of a short pulse in a long cycle.
- Times that consist of atoms blur nothing, as they may all lie on one lattice.
- An oscillation lasts down to e⁻⁴⁰, as its pulses may stand beside a result that is as small.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Columns, Flags, Floats, Ints
from lambdamu.core.distributions import Distribution, Exponential
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atom_wins, converged_panels, run_race

# An oscillation has faded once its logarithm has fallen by this much, or by the strict rule.
LOG_DAMPING, _STRICT_LOG_DAMPING = 14, 40
# With more different times than this, an empirical distribution blurs a cycle as a density does.
_FEW_ATOMS = 8
_SHORTEST_MEAN_S, _LONGEST_TIME_S = 1e-200, 1e100
# A jump can be part of an oscillation if m ≤ 2·T, and if its variance, summed over the H/T periods
# up to the horizon, is at most 8·T².
_MOST_PERIODS, _MOST_SQUARED_PERIODS = 2, 8
# A cycle must be able to take at least this fraction of the period.
_LEAST_FRACTION_OF_PERIOD = 0.7


@dataclass(frozen=True)
class Jumps(Columns):
    """The jumps between states, each with its c, m and σ², and whether its time has atoms."""

    origin: Ints
    target: Ints
    probability: Floats
    mean_s: Floats
    variance_s2: Floats
    has_atoms: Flags


def lasting_period_s(process: Process, horizon_s: float, is_strict: bool = False) -> float:
    """The shortest period that may still show at the horizon; infinite if there is none.

    The periods that are tried double, from the shortest mean time of a jump up to half the horizon.
    """
    jumps = jumps_of(process)
    horizon_s = min(horizon_s, _LONGEST_TIME_S)
    means_s = jumps.mean_s[(jumps.mean_s > _SHORTEST_MEAN_S) & (jumps.mean_s < horizon_s)]
    if not len(means_s):
        return math.inf
    periods_s = 2.0 ** np.arange(math.log2(means_s.min()), math.log2(horizon_s / 2))
    gains = _gains(jumps, periods_s[:, None], horizon_s, is_strict)
    # No cycle takes longer than all jumps together.
    may_last = (gains > 0) @ jumps.mean_s >= _LEAST_FRACTION_OF_PERIOD * periods_s
    for period_s, gain in zip(periods_s[may_last].tolist(), gains[may_last], strict=True):
        if _oscillation_lasts(jumps, gain, period_s):
            return float(period_s)
    return math.inf


def _gains(jumps: Jumps, periods_s: Floats, horizon_s: float, is_strict: bool) -> Floats:
    """g for each of `periods_s` (rows) and each jump; 0 if the jump cannot take part."""
    variances_s2 = np.where(is_strict & jumps.has_atoms, 0, jumps.variance_s2)
    log_damping = _STRICT_LOG_DAMPING if is_strict else LOG_DAMPING
    is_short = is_strict | (jumps.mean_s <= _MOST_PERIODS * periods_s)
    is_sharp = variances_s2 <= _MOST_SQUARED_PERIODS * periods_s**3 / horizon_s
    with np.errstate(over="ignore"):
        gains = jumps.probability / np.hypot(1, 2 * np.pi / periods_s * np.sqrt(variances_s2))
    gains *= np.exp(log_damping * np.minimum(jumps.mean_s, horizon_s) / horizon_s)
    return np.where(is_short & is_sharp, gains, 0.0)


def _oscillation_lasts(jumps: Jumps, gains: Floats, period_s: float) -> bool:
    """Whether the `jumps` have a cycle whose `gains` sustain this period."""
    taking_part = np.flatnonzero(gains)
    edges = np.array([jumps.origin[taking_part], jumps.target[taking_part]], np.int64)
    for size, rows, origins, targets in classes_with_cycles(edges.tobytes()):
        longest_sojourn_s = np.zeros(size)
        np.maximum.at(longest_sojourn_s, origins, jumps.mean_s[taking_part[rows]])
        if longest_sojourn_s.sum() >= _LEAST_FRACTION_OF_PERIOD * period_s:
            matrix = np.zeros((size, size))
            np.add.at(matrix, (origins, targets), gains[taking_part[rows]])
            if np.abs(np.linalg.eigvals(matrix)).max() >= 1:
                return True
    return False


class _Class(NamedTuple):
    """A strongly connected class of states, and the `rows` of the edges within it.

    `origins` and `targets` number the states within the class.
    """

    size: int
    rows: Ints
    origins: Ints
    targets: Ints


# A sweep changes numbers and not the graph.
@lru_cache(maxsize=256)
def classes_with_cycles(edges: bytes) -> list[_Class]:
    """The classes of a graph, which is given as the bytes of its origins and then its targets."""
    ends = np.frombuffer(edges, np.int64).reshape(2, -1)
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (ends.max() + 1,) * 2)
    _, class_of = csgraph.connected_components(graph, connection="strong")
    of_origin, of_target = class_of[ends]
    classes = []
    for number in np.unique(of_origin[of_origin == of_target]):
        rows = np.flatnonzero((of_origin == number) & (of_target == number))
        states = np.flatnonzero(class_of == number)
        classes.append(_Class(len(states), rows, *np.searchsorted(states, ends[:, rows])))
    return classes


@lru_cache(maxsize=4)
def jumps_of(process: Process, most_atoms: float = _FEW_ATOMS) -> Jumps:
    """The jumps of a process. A time with up to `most_atoms` atoms has a jump for each."""
    rows = [
        (state, target, win * share, mean_s, variance_s2, clock.time.has_atoms)
        for state, race in enumerate(process.races)
        for clock, moments in zip(
            race, _race_moments(process.times_in(state), most_atoms), strict=True
        )
        for win, mean_s, variance_s2 in moments
        for target, share in clock.outcomes()
    ]
    columns = np.array(rows).reshape(-1, len(fields(Jumps))).T
    origin, target = columns[:2].astype(int)
    probability, means_s, variances_s2, has_atoms = columns[2:]
    return Jumps(origin, target, probability, means_s, variances_s2, has_atoms.astype(bool))


@lru_cache(maxsize=4096)
def _race_moments(
    times: tuple[Distribution, ...], most_atoms: float
) -> list[list[tuple[float, float, float]]]:
    """c, m and σ² of the jumps of each clock in a race."""
    if all(isinstance(time, Exponential) for time in times):
        wins, mean_s = run_race(times)
        mean_s = min(mean_s, _LONGEST_TIME_S)
        return [[(win, mean_s, mean_s**2)] if win else [] for win in wins]
    terms = converged_panels(times).terms
    by_clock = []
    for i, time in enumerate(times):
        by_density = terms.at_s.ravel(), terms.wins[i].ravel()
        at_s, weights = atom_wins(times, i) if time.has_atoms else by_density
        is_split = time.has_atoms and 0 < len(at_s) <= most_atoms
        by_clock.append(list(_moments(np.minimum(at_s, _LONGEST_TIME_S), weights, is_split)))
    return by_clock


def _moments(at_s: Floats, wins: Floats, is_split: bool) -> Iterator[tuple[float, float, float]]:
    """c, m and σ² of a clock that wins at the times `at_s` with the probabilities `wins`.

    If it `is_split`, each of the times counts as a separate jump.
    """
    jumps = len(at_s) if is_split else 1
    for times_s, weights in zip(np.split(at_s, jumps), np.split(wins, jumps), strict=True):
        if (total := weights.sum()) > 0:
            mean_s = weights @ times_s / total
            yield total, mean_s, weights @ (times_s - mean_s) ** 2 / total
