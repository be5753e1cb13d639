"""Phases that count the age of a clock, and approach any time, tails included, as they get finer.

The ages are cut into bins from aᵢ to aᵢ₊₁. With the survival function S, the phase of a bin

    lasts ∫ S(a) da / S(aᵢ) on average,   and ends with the clock's elapsing at 1 − S(aᵢ₊₁)/S(aᵢ),

or else leads to the next. That keeps the mean and the chance of reaching each bin. Only the time at
which a bin is reached is blurred, by a variance in proportion to the bins' width. So the error of a
result goes with 1/resolution, which `refinement` relies on. A fixed delay becomes an Erlang time.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.distributions import FOR_EVER_S, Distribution
from lambdamu.markov.chains.phase_type import Phases, is_phase_type, phases_of, refuse_without_mean
from lambdamu.markov.refinement import A_LITTLE_LONGER

# At resolution 1, a bin ends at most this factor after its start, and at these cumulative hazards.
# A hazard that would make a bin end within the least growth is passed over.
_GROWTH, _LEAST_GROWTH = 3.0, 1.2
_HAZARDS = np.array([1.0, 3.0, 8.0, 18.0, 40.0])
# A time with no more corners than this, such as a few fixed delays, has a bin end at each.
_FEW_CORNERS = 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Ageing(NamedTuple):
    """Each bin is cut into `resolution` parts. `shortest_s` is the shortest time that matters.

    The time `stretched` takes A_LITTLE_LONGER, to see how much depends on its very length.
    """

    resolution: int
    shortest_s: float
    stretched: Distribution | None = None


def phases_for(time: Distribution, most_fitted: int, ageing: Ageing | None) -> Phases:
    """Its own phases if it has any; else those of `ageing`; else fitted ones."""
    if ageing and not is_phase_type(time):
        phases = _ageing_phases(time, ageing._replace(stretched=None))
        factor = 1 + A_LITTLE_LONGER * (time == ageing.stretched)
        return phases._replace(rate_per_s=phases.rate_per_s / factor)
    return phases_of(time, most_fitted)


@lru_cache(maxsize=256)
def _ageing_phases(time: Distribution, ageing: Ageing) -> Phases:
    """The last phase has the mean of all that is left after the last bin."""
    refuse_without_mean(time)
    coarse_s = pairwise(_coarse_edges_s(time, ageing.shortest_s))
    cut = ((np.geomspace if a else np.linspace)(a, b, ageing.resolution + 1) for a, b in coarse_s)
    edges_s = np.unique(np.concatenate([*cut]))
    # What elapses at once counts as elapsing in the first bin.
    logs = np.append(0, time.log_survival(edges_s[1:]))
    survival = np.exp(logs)
    edges_s = edges_s[: np.count_nonzero(survival) + 1]
    reached, outlasted = survival[: len(edges_s) - 1], survival[1 : len(edges_s)]
    waits_s, elapsing = _areas_s(time, edges_s), -np.expm1(np.diff(logs[: len(edges_s)]))
    if outlasted[-1] > 0:
        waits_s = np.append(waits_s, _area_beyond_s(time, edges_s[-1]))
        reached, elapsing = np.append(reached, outlasted[-1]), np.append(elapsing, 1)
    return Phases(np.eye(1, len(reached)).ravel(), reached / waits_s, elapsing, math.nan)


def _coarse_edges_s(time: Distribution, shortest_s: float) -> Floats:
    """The bins at resolution 1."""
    earliest_s, *marks_s = time.time_at(np.append(0, _HAZARDS)).tolist()
    corners_s = [corner_s for corner_s in time.corners_s if corner_s < FOR_EVER_S]
    # In a table, nothing happens between its last time and what stands for "never".
    last_s = marks_s[-1] if marks_s[-1] < FOR_EVER_S or not corners_s else max(corners_s)
    ends_s = corners_s if len(corners_s) <= _FEW_CORNERS else [max(corners_s)]
    for mark_s in (last_s, *(mark_s for mark_s in marks_s if 0 < mark_s < last_s)):
        if all(max(mark_s, end_s) > _LEAST_GROWTH * min(mark_s, end_s) for end_s in ends_s):
            ends_s = [*ends_s, mark_s]
    # Before its earliest time a clock only waits, for which equal bins are best.
    first_s = (earliest_s or _end_of_constant_hazard_s(time, shortest_s, last_s)) / _GROWTH
    edges_s = [0.0, first_s, *([2 * first_s] if earliest_s else [])]
    for end_s in sorted(end_s for end_s in ends_s if end_s > edges_s[-1]):
        bins = math.ceil(math.log(end_s / edges_s[-1], _GROWTH))
        edges_s += np.geomspace(edges_s[-1], end_s, bins + 1)[1:].tolist()
    return np.array(edges_s)


def _end_of_constant_hazard_s(time: Distribution, shortest_s: float, last_s: float) -> float:
    """Up to there one bin does as well as many, however short the other times are."""
    longest_s = min(time.mean_s, last_s)
    ages_s = np.geomspace(min(shortest_s, longest_s), longest_s, 30)
    hazards_per_s = -time.log_survival(ages_s) / ages_s
    is_same = np.isclose(hazards_per_s, hazards_per_s[0], _LEAST_GROWTH - 1, atol=0)
    return float(ages_s[np.logical_and.accumulate(is_same)].max(initial=ages_s[0]))


def _areas_s(time: Distribution, edges_s: Floats) -> Floats:
    """∫ S over each bin, by Gauss's rule between the corners of S."""
    corners_s = [c for c in time.corners_s if edges_s[0] < c < edges_s[-1]]
    cuts_s = np.union1d(edges_s, corners_s)
    halves_s = np.diff(cuts_s) / 2
    nodes_s = cuts_s[:-1, None] + halves_s[:, None] * (1 + _NODES)
    areas_s = np.exp(time.log_survival(nodes_s)) @ _WEIGHTS * halves_s
    return sums_by(np.searchsorted(edges_s, cuts_s[:-1], side="right") - 1, areas_s)


def _area_beyond_s(time: Distribution, age_s: float) -> float:
    """∫ S from `age_s` on."""
    ages_s = age_s * (1 + np.append(0, np.geomspace(1e-6, 1e100, 800)))
    return float(_areas_s(time, ages_s).sum())
