"""Replacing a random time by exponential phases, so that it fits into a Markov chain.

`phases_for` gives any time as `Phases`. Exponential and Erlang times are exact. For any other there
are two approximations, which both keep the mean, and assume that it is finite and above 0. They
share the form of their result, but not their method, as they serve different needs.

**Ageing phases** converge to the true time, tails included, so `models/phased.py` can bound the
error of a result. They take many phases. The ages are divided into bins from aᵢ to aᵢ₊₁, with a
phase for each. With the survival function S, the phase of bin i

    lasts ∫ S(a) da / S(aᵢ) on average,   and then elapses with probability 1 − S(aᵢ₊₁)/S(aᵢ),

where the integral is over the bin. Otherwise the next phase follows. That keeps the mean, and the
probability of reaching each bin. Only the time at which a bin is reached is blurred, by a variance
in proportion to the width of the bins. So the error of a result is in proportion to 1/resolution. A
fixed delay becomes an Erlang time.

**Fitted phases** keep within a given small number of phases, as an exported model or a large
product must, but give no error bounds for a result. The time becomes a mixture of Erlang
distributions (hyper-Erlang), in which branch m has the weight wₘ, and kₘ stages of rate rₘ:

    f(t) = ∑ₘ wₘ · Erlang(t; kₘ, rₘ)

For each candidate choice of the kₘ, the wₘ and rₘ are fitted to quantiles of the time by
expectation-maximisation, and scaled to keep the mean. The candidate with the smallest Kolmogorov
distance at those quantiles wins. The true distance can be larger, and neither says much about the
far tails. Source: Thümmler, Buchholz and Telek, A Novel Approach for Phase-Type Fitting with the EM
Algorithm.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.distributions import FOR_EVER_S, Distribution, Exponential, Gamma, Tabulated
from lambdamu.core.errors import InputError, listed
from lambdamu.core.numerics import TINY

# The default and the largest value of --phases.
USUAL_PHASES, MOST_PHASES = 10, 1000
_MOST_TIMES_NAMED = 8

# The resolutions of ageing phases that are tried in turn.
RESOLUTIONS = (1, 2, 4, 8, 16, 32, 64, 128)
# The first resolutions are too coarse to bound anything by themselves.
FEWEST_RESOLUTIONS = 4
LEAST_RESOLUTION = RESOLUTIONS[FEWEST_RESOLUTIONS - 1]
# To probe for a jump in a result, one time is made longer by this share of itself.
NUDGE = 0.02

# At resolution 1, an age bin ends at most a factor _GROWTH after its start, and also at each of the
# _EDGE_HAZARDS, which are cumulative. One that is within _LEAST_GROWTH of another edge is skipped.
_GROWTH, _LEAST_GROWTH = 3.0, 1.2
_EDGE_HAZARDS = np.array([1.0, 3.0, 8.0, 18.0, 40.0])
# A time with no more corners than this, such as a few fixed delays, has a bin edge at each.
_FEW_CORNERS = 6
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)

# A fit uses the quantiles at the middles of 400 equal parts of the probability.
_QUANTILE_LEVELS = (np.arange(400) + 0.5) / 400
# In units of the mean. The fit takes logarithms, so no quantile may be 0.
_SHORTEST_QUANTILE = 1e-9
_EM_ITERATIONS = 150
# Keeps a branch alive, so that its rate can still be computed.
_LEAST_RESPONSIBILITY = 1e-100
_MOST_EQUAL_BRANCHES, _LONGEST_SINGLE_BRANCH = 12, 59
# In the fit of a table, each phase adds this to the mean squared error of log S.
_PENALTY_PER_PHASE = 0.003


class Phases(NamedTuple):
    """A time as a row of exponential phases.

    Attributes
    ----------
    start
        The probability of starting in each phase.
    rate_per_s
        The rate of leaving each phase.
    elapsing
        The probability that the time elapses on leaving a phase. Otherwise the next one follows.
    error
        The largest difference from the true distribution function at the fitted quantiles. It is
        0 for exact phases, and NaN for ageing phases.
    """

    start: Floats
    rate_per_s: Floats
    elapsing: Floats
    error: float


class Ageing(NamedTuple):
    """The settings of ageing phases.

    Attributes
    ----------
    resolution
        The number of parts into which each age bin of the coarsest grid is divided.
    shortest_s
        The shortest time that matters to the result.
    nudged
        One time that is made longer by NUDGE, to see how much depends on its exact length.
    """

    resolution: int
    shortest_s: float
    nudged: Distribution | None = None


class _HyperErlang(NamedTuple):
    """The kₘ, wₘ and rₘ of a mixture of Erlang distributions, and its Kolmogorov distance."""

    stages: list[int]
    weights: list[float]
    rates: list[float]
    error: float = 0

    def survival(self, times: Floats) -> Floats:
        stages, rates = np.array(self.stages)[:, None], np.array(self.rates)[:, None]
        return np.asarray(self.weights @ special.gammaincc(stages, rates * times))

    def as_phases(self, unit_s: float = 1) -> Phases:
        """Put the branches one after another in a row. The rates are per `unit_s`."""
        stage = np.concatenate([np.arange(k) for k in self.stages])
        is_first, is_last = stage == 0, stage == np.repeat(self.stages, self.stages) - 1
        return Phases(
            start=np.repeat(self.weights, self.stages) * is_first,
            rate_per_s=np.repeat(self.rates, self.stages) / unit_s,
            elapsing=is_last.astype(float),
            error=self.error,
        )


@lru_cache(maxsize=1024)
def phases_for(time: Distribution, most_fitted: int, ageing: Ageing | None = None) -> Phases:
    """Give `time` as phases: exact if possible, else by `ageing` if given, and else fitted.

    A fit has at most `most_fitted` phases. An Erlang time always keeps its number of phases.
    """
    if isinstance(time, Exponential):
        return _HyperErlang([1], [1.0], [time.rate_per_s]).as_phases()
    if isinstance(time, Gamma) and is_phase_type(time):
        return _HyperErlang([int(time.shape)], [1.0], [1 / time.scale_s]).as_phases()
    if isinstance(time, Tabulated) and not ageing:
        return _fit_table(time, most_fitted).as_phases()
    if not 0 < time.mean_s < math.inf:
        raise InputError(
            "A time of 0, or one with an infinite mean, cannot be made of exponential phases.",
            "Give it a short time, or a lighter tail.",
        )
    if not ageing:
        return _fit_quantiles(time, most_fitted).as_phases(unit_s=time.mean_s)
    phases = _ageing_phases(time, ageing.resolution, ageing.shortest_s)
    if time == ageing.nudged:
        return phases._replace(rate_per_s=phases.rate_per_s / (1 + NUDGE))
    return phases


def is_phase_type(time: Distribution) -> bool:
    """Whether phases give `time` exactly: it is exponential, or Erlang with up to MOST_PHASES."""
    is_erlang = isinstance(time, Gamma) and time.shape == int(time.shape) <= MOST_PHASES
    return is_erlang or isinstance(time, Exponential)


def phase_notes(times: Mapping[str, Distribution], most: int) -> list[str]:
    """The note for an exported file that has `times`, by name, as fitted phases; none if exact."""
    errors = {name: phases_for(time, most).error for name, time in times.items()}
    inexact = [f"{name} by {error:.2g}" for name, error in errors.items() if error]
    message = (
        f"Times that are not exponential are replaced by up to {most} exponential phases of the "
        "same mean. Their distribution functions are off at most: "
        f"{listed(inexact, _MOST_TIMES_NAMED)}. Rare outcomes can be off by orders of magnitude; "
        "compare them with lambdamu solve."
    )
    return [message] if inexact else []


@lru_cache(maxsize=256)
def _ageing_phases(time: Distribution, resolution: int, shortest_s: float) -> Phases:
    """One phase for each age bin, and a last one with the mean of any time beyond the bins."""
    divided_bins = [
        (np.geomspace if start_s else np.linspace)(start_s, end_s, resolution + 1)
        for start_s, end_s in pairwise(_coarse_edges_s(time, shortest_s))
    ]
    edges_s = np.unique(np.concatenate(divided_bins))
    # What elapses at once counts as elapsing in the first bin.
    log_survival = np.append(0, time.log_survival(edges_s[1:]))
    # Bins that are never reached are dropped.
    edges_s = edges_s[: np.count_nonzero(np.exp(log_survival)) + 1]
    log_survival = log_survival[: len(edges_s)]
    survival = np.exp(log_survival)
    areas_s, elapsing = _areas_s(time, edges_s), -np.expm1(np.diff(log_survival))
    if survival[-1] > 0:
        tail_edges_s = edges_s[-1] * (1 + np.append(0, np.geomspace(1e-6, 1e100, 800)))
        areas_s = np.append(areas_s, _areas_s(time, tail_edges_s).sum())
        elapsing = np.append(elapsing, 1)
    start = np.eye(1, len(areas_s)).ravel()
    return Phases(start, survival[: len(areas_s)] / areas_s, elapsing, error=math.nan)


def _coarse_edges_s(time: Distribution, shortest_s: float) -> Floats:
    """The edges of the age bins at resolution 1.

    The corners of the time, and its ages at the _EDGE_HAZARDS, are edges. Between two of those the
    bins grow geometrically.
    """
    earliest_s, *marks_s = time.time_at(np.append(0, _EDGE_HAZARDS)).tolist()
    corners_s = [corner_s for corner_s in time.corners_s if corner_s < FOR_EVER_S]
    # In a table, nothing happens between its last time and the time that stands for "never".
    last_s = marks_s[-1] if marks_s[-1] < FOR_EVER_S or not corners_s else max(corners_s)
    ends_s = corners_s if len(corners_s) <= _FEW_CORNERS else [max(corners_s)]
    for mark_s in (last_s, *(mark_s for mark_s in marks_s if 0 < mark_s < last_s)):
        if all(max(mark_s, end_s) > _LEAST_GROWTH * min(mark_s, end_s) for end_s in ends_s):
            ends_s = [*ends_s, mark_s]
    if earliest_s:
        # Before its earliest time a clock only waits, for which equal bins are best.
        edges_s = [0.0, earliest_s / _GROWTH, 2 * earliest_s / _GROWTH]
    else:
        edges_s = [0.0, _end_of_constant_hazard_s(time, shortest_s, last_s) / _GROWTH]
    for end_s in sorted(end_s for end_s in ends_s if end_s > edges_s[-1]):
        bins = math.ceil(math.log(end_s / edges_s[-1], _GROWTH))
        edges_s += np.geomspace(edges_s[-1], end_s, bins + 1)[1:].tolist()
    return np.array(edges_s)


def _end_of_constant_hazard_s(time: Distribution, shortest_s: float, last_s: float) -> float:
    """The age up to which the mean hazard remains within 20% of that up to `shortest_s`.

    Until then one bin does as well as many, however short the model's other times are.
    """
    longest_s = min(time.mean_s, last_s)
    ages_s = np.geomspace(min(shortest_s, longest_s), longest_s, 30)
    hazards_per_s = -time.log_survival(ages_s) / ages_s
    is_same = np.isclose(hazards_per_s, hazards_per_s[0], _LEAST_GROWTH - 1, atol=0)
    return float(ages_s[np.logical_and.accumulate(is_same)].max(initial=ages_s[0]))


def _areas_s(time: Distribution, edges_s: Floats) -> Floats:
    """∫ S over each bin, by Gauss-Legendre quadrature between the corners of S."""
    corners_s = [corner_s for corner_s in time.corners_s if edges_s[0] < corner_s < edges_s[-1]]
    points_s = np.union1d(edges_s, corners_s)
    half_widths_s = np.diff(points_s) / 2
    nodes_s = points_s[:-1, None] + half_widths_s[:, None] * (1 + _GAUSS_NODES)
    areas_s = np.exp(time.log_survival(nodes_s)) @ _GAUSS_WEIGHTS * half_widths_s
    return sums_by(np.searchsorted(edges_s, points_s[:-1], side="right") - 1, areas_s)


def _fit_quantiles(time: Distribution, most: int) -> _HyperErlang:
    """The candidate with the smallest Kolmogorov distance, with time in units of the mean."""
    quantiles_s = time.time_at(-np.log1p(-_QUANTILE_LEVELS))
    quantiles = np.maximum(quantiles_s / time.mean_s, _SHORTEST_QUANTILE)
    shares = np.full(len(quantiles), 1 / len(quantiles))
    is_fixed_delay = np.ptp(quantiles) == 0
    candidates = [[most]] if is_fixed_delay else _candidate_stages(most)
    fits = (_fit(quantiles, shares, stages) for stages in candidates)
    return min(fits, key=lambda fit: fit.error)


def _fit_table(table: Tabulated, most: int) -> _HyperErlang:
    """Fit a tabulated time, with rates per second.

    A table is used because its tail matters. So it is fitted at the middles of its segments, and
    the candidate is chosen by the relative error of the survival function. The probability that the
    time never elapses gets a phase that is as good as never left.
    """
    times_s, survival = table.table[:, table.table[0] < FOR_EVER_S]
    never, masses = survival[-1], -np.diff(survival)
    if not masses.any():
        return _HyperErlang([1], [1.0], [1 / FOR_EVER_S])
    middles_s = ((times_s[:-1] + times_s[1:]) / 2)[masses > 0]
    shares = masses[masses > 0] / masses.sum()
    mean_s = float(shares @ middles_s)
    survival_at_middles = np.flip(np.cumsum(np.flip(shares))) - shares / 2

    def misfit(fit: _HyperErlang) -> float:
        log_ratios = np.log((fit.survival(middles_s / mean_s) + TINY) / survival_at_middles)
        return float(np.mean(log_ratios**2)) + _PENALTY_PER_PHASE * sum(fit.stages)

    available = max(most - 1 if never else most, 1)
    # Few phases often do as well, and keep the product of many components small.
    sizes = {min(size, available) for size in (2, 4, most)}
    candidates = {tuple(stages) for size in sizes for stages in _candidate_stages(size)}
    best = min((_fit(middles_s / mean_s, shares, list(k)) for k in sorted(candidates)), key=misfit)
    stages, weights = best.stages, [weight * (1 - never) for weight in best.weights]
    rates = [rate / mean_s for rate in best.rates]
    if never:
        stages, weights, rates = [*stages, 1], [*weights, never], [*rates, 1 / FOR_EVER_S]
    return _HyperErlang(stages, weights, rates, best.error)


def _candidate_stages(most: int) -> list[list[int]]:
    """The choices of the kₘ to try: ways to share at most `most` phases among branches."""
    one_long = [[most]]
    rising = [[k for k in range(1, most + 1) if k * (k + 1) <= 2 * most]]
    lengths = {1, 2, max(most // 3, 1), max(most // 2, 1)}
    equal = [[k] * min(most // k, _MOST_EQUAL_BRANCHES) for k in lengths if k <= most]
    one_shorter = [[k] for k in range(1, min(most, _LONGEST_SINGLE_BRANCH + 1))]
    short_and_long = [[1, most - 1]] if most > 1 else []
    return one_long + rising + equal + one_shorter + short_and_long


def _fit(times: Floats, shares: Floats, stages: list[int]) -> _HyperErlang:
    """Fit the weights and rates of branches with these `stages`, by expectation-maximisation.

    `times` are in units of their mean, and have these `shares` of the probability. Arrays have a
    row for each branch, and a column for each time.
    """
    k = np.array(stages, float)[:, None]
    weights = np.full(k.shape, 1 / len(k))
    rates = k / np.quantile(times, (np.arange(len(k)) + 0.5) / len(k))[:, None]
    for _ in range(_EM_ITERATIONS if len(k) > 1 else 1):
        # Expectation: how much of each time each branch accounts for.
        logs = np.log(weights) + k * np.log(rates * times) - rates * times - special.gammaln(k)
        responsibility = np.exp(logs - logs.max(axis=0)) + _LEAST_RESPONSIBILITY
        responsibility /= responsibility.sum(axis=0)
        # Maximisation.
        weights = responsibility @ shares[:, None]
        rates = k * weights / ((responsibility * times) @ shares[:, None])
    # Scale the mixture to a mean of exactly 1.
    rates *= (weights * k / rates).sum()
    fit = _HyperErlang(stages, weights.ravel().tolist(), rates.ravel().tolist())
    levels = np.cumsum(shares) - shares / 2
    return fit._replace(error=float(np.abs(1 - fit.survival(times) - levels).max()))
