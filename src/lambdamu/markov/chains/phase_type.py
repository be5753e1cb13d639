"""Phase-type approximation: any time as a mixture of Erlang distributions (hyper-Erlang).

    f(t) = ∑ₘ wₘ · Erlang(t; kₘ, rₘ)

For each candidate choice of the stages kₘ, the weights wₘ and rates rₘ are fitted to quantiles of
the time by expectation-maximisation, and scaled to keep its mean. The candidate with the smallest
Kolmogorov distance at those quantiles wins. The true distance can be larger, and neither says much
of the far tails. Assumes a finite mean above 0.

A table is there for its tail. So it is fitted at its own points, the candidate is chosen by the
relative error of the survival function, and what lasts for ever gets a phase that is never left.

Source: Thümmler, Buchholz and Telek, A Novel Approach for Phase-Type Fitting with the EM Algorithm.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import FOR_EVER_S, Distribution, Exponential, Gamma, Tabulated
from lambdamu.core.errors import InputError, listed
from lambdamu.core.numerics import TINY

USUAL_PHASES, MOST_PHASES = 10, 1000
# The middles of equal parts of the probability, at which the quantiles are taken.
_LEVELS = (np.arange(400) + 0.5) / 400
_SHORTEST_QUANTILE = 1e-9
_EM_ITERATIONS = 150
# Keeps a branch alive, so that its rate can still be computed.
_LEAST_RESPONSIBILITY = 1e-100
_MOST_EQUAL_BRANCHES, _LONGEST_SINGLE_BRANCH = 12, 59
_MOST_NAMED = 8
# In the mean squared error of the log of the survival function.
_PRICE_OF_A_PHASE = 0.003


class Phases(NamedTuple):
    """For each phase: the chance to start in it, its rate, and the chance that the time elapses
    on leaving it; else the next phase follows.

    `error` is the largest difference between the two distribution functions at the quantiles.
    """

    start: Floats
    rate_per_s: Floats
    elapsing: Floats
    error: float


class _HyperErlang(NamedTuple):
    """kₘ, wₘ and rₘ."""

    stages: list[int]
    weights: list[float]
    rates: list[float]
    error: float = 0


@lru_cache(maxsize=1024)
def phases_of(time: Distribution, most: int) -> Phases:
    """At most `most` phases with the mean of `time`. An Erlang time keeps its own number."""
    if isinstance(time, Exponential):
        return _as_phases(_HyperErlang([1], [1.0], [time.rate_per_s]))
    if isinstance(time, Gamma) and is_phase_type(time):
        return _as_phases(_HyperErlang([int(time.shape)], [1.0], [1 / time.scale_s]))
    if isinstance(time, Tabulated):
        return _as_phases(_fit_table(time, most))
    refuse_without_mean(time)
    # In units of the mean.
    quantiles = np.maximum(time.time_at(-np.log1p(-_LEVELS)) / time.mean_s, _SHORTEST_QUANTILE)
    is_fixed = np.ptp(quantiles) == 0
    candidates = [[most]] if is_fixed else _candidate_stages(most)
    fits = (_fit(quantiles, np.full(len(_LEVELS), 1 / len(_LEVELS)), k) for k in candidates)
    best = min(fits, key=lambda fit: fit.error)
    return _as_phases(best._replace(rates=[rate / time.mean_s for rate in best.rates]))


def is_phase_type(time: Distribution) -> bool:
    """Whether phases give `time` exactly."""
    is_erlang = isinstance(time, Gamma) and time.shape == int(time.shape) <= MOST_PHASES
    return is_erlang or isinstance(time, Exponential)


def refuse_without_mean(time: Distribution) -> None:
    """Phases keep the mean, which must be finite and above 0."""
    if not 0 < time.mean_s < np.inf:
        raise InputError(
            "A time of 0, or one with an infinite mean, cannot be made of exponential phases.",
            "Give it a short time, or a lighter tail.",
        )


def phase_notes(times: Mapping[str, Distribution], most: int) -> list[str]:
    """What to tell the reader of a file in which `times`, by name, are written as phases."""
    errors = {name: phases_of(time, most).error for name, time in times.items()}
    inexact = [f"{name} by {error:.2g}" for name, error in errors.items() if error]
    message = (
        f"Times that are not exponential are replaced by up to {most} exponential phases of the "
        f"same mean. Their distribution functions are off at most: {listed(inexact, _MOST_NAMED)}. "
        "Rare outcomes can be off by orders of magnitude; hold them against lambdamu solve."
    )
    return [message] if inexact else []


def _candidate_stages(most: int) -> list[list[int]]:
    """Ways to share out at most `most` phases among branches."""
    one_long = [[most]]
    rising = [[k for k in range(1, most + 1) if k * (k + 1) <= 2 * most]]
    lengths = {1, 2, max(most // 3, 1), max(most // 2, 1)}
    equal = [[k] * min(most // k, _MOST_EQUAL_BRANCHES) for k in lengths if k <= most]
    one_shorter = [[k] for k in range(1, min(most, _LONGEST_SINGLE_BRANCH + 1))]
    short_and_long = [[1, most - 1]] if most > 1 else []
    return one_long + rising + equal + one_shorter + short_and_long


def _fit_table(table: Tabulated, most: int) -> _HyperErlang:
    times_s, survival = table.table[:, table.table[0] < FOR_EVER_S]
    for_ever, masses = survival[-1], -np.diff(survival)
    if not masses.any():
        return _HyperErlang([1], [1.0], [1 / FOR_EVER_S])
    middles_s, shares = (
        ((times_s[:-1] + times_s[1:]) / 2)[masses > 0],
        masses[masses > 0] / masses.sum(),
    )
    mean_s = float(shares @ middles_s)
    lasting = np.flip(np.cumsum(np.flip(shares))) - shares / 2

    def misfit(fit: _HyperErlang) -> float:
        fitted = _survival(fit, middles_s / mean_s) + TINY
        return float(np.mean(np.log(fitted / lasting) ** 2)) + _PRICE_OF_A_PHASE * sum(fit.stages)

    # Few phases often do as well, and keep the product of many components small.
    sizes = {min(size, max(most - bool(for_ever), 1)) for size in (2, 4, most)}
    candidates = {tuple(stages) for size in sizes for stages in _candidate_stages(size)}
    best = min((_fit(middles_s / mean_s, shares, list(k)) for k in sorted(candidates)), key=misfit)
    stages, weights = best.stages, [weight * (1 - for_ever) for weight in best.weights]
    rates = [rate / mean_s for rate in best.rates]
    if for_ever:
        stages, weights, rates = [*stages, 1], [*weights, for_ever], [*rates, 1 / FOR_EVER_S]
    return _HyperErlang(stages, weights, rates, best.error)


def _survival(mixture: _HyperErlang, times: Floats) -> Floats:
    stages, rates = np.array(mixture.stages)[:, None], np.array(mixture.rates)[:, None]
    return np.asarray(mixture.weights @ special.gammaincc(stages, rates * times))


def _fit(times: Floats, shares: Floats, stages: list[int]) -> _HyperErlang:
    """To `times` with these `shares` of the probability, in units of their mean.

    Arrays have a row for each branch, and a column for each time.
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
    mean = (weights * k / rates).sum()
    rates *= mean
    fit = _HyperErlang(stages, weights.ravel().tolist(), rates.ravel().tolist())
    levels = np.cumsum(shares) - shares / 2
    return fit._replace(error=float(np.abs(1 - _survival(fit, times) - levels).max()))


def _as_phases(mixture: _HyperErlang) -> Phases:
    stages = mixture.stages
    place_in_branch = np.concatenate([np.arange(k) for k in stages])
    return Phases(
        start=np.repeat(mixture.weights, stages) * (place_in_branch == 0),
        rate_per_s=np.repeat(mixture.rates, stages),
        elapsing=1.0 * (place_in_branch == np.repeat(stages, stages) - 1),
        error=mixture.error,
    )
