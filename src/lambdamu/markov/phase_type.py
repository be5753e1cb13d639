"""Any time as exponential phases: a choice between chains of equal stages (hyper-Erlang)."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution, Exponential, Gamma
from lambdamu.core.errors import InputError, listed

USUAL_PHASES, MOST_PHASES = 10, 1000
_SHARES = (np.arange(400) + 0.5) / 400


class Phases(NamedTuple):
    """For each phase: the chance to start in it, its rate, and whether it is a chain's last.

    `error` is the largest difference between the two distribution functions.
    """

    start: Floats
    rate_per_s: Floats
    last: tuple[bool, ...]
    error: float


@lru_cache(maxsize=1024)
def phases_of(time: Distribution, most: int) -> Phases:
    """At most `most` phases with the mean of `time`. An Erlang time keeps its own number."""
    if isinstance(time, Exponential):
        return _chained([1], [1.0], [time.rate_per_s], 0)
    if isinstance(time, Gamma) and time.shape == int(time.shape) <= MOST_PHASES:
        return _chained([int(time.shape)], [1.0], [1 / time.scale_s], 0)
    if not 0 < time.mean_s < np.inf:
        raise InputError(
            "A time of 0, or one with an infinite mean, cannot be made of exponential phases.",
            "Give it a short time, or a lighter tail.",
        )
    sample = np.maximum(time.time_at(-np.log1p(-_SHARES)) / time.mean_s, 1e-9)
    rising = [k for k in range(1, 45) if k * (k + 1) <= 2 * most]
    shapes = [[most], rising] + [
        [k] * min(most // k, 12) for k in {1, 2, max(most // 3, 1), max(most // 2, 1)} if k <= most
    ]
    shapes += [[k] for k in range(1, min(most, 60))] + [[1, most - 1]] * (most > 1)
    fixed = np.ptp(sample) == 0
    error, stages, weights, rates = min(
        (_fit(sample, s) for s in shapes[: 1 if fixed else None]), key=lambda fit: fit[0]
    )
    return _chained(stages, weights.tolist(), (rates / time.mean_s).tolist(), error)


def phase_remarks(errors: Mapping[str, float], most: int) -> dict[str, str]:
    """The caveat for times, by name, whose phases have these `errors`."""
    named = listed((f"{name} by {error:.2g}" for name, error in errors.items() if error), 8)
    text = (
        f"Times that are not exponential are replaced by up to {most} exponential phases of the "
        f"same mean. Their distribution functions are off at most: {named}. Rare outcomes of a "
        f"race "
        "can be far off; raise --phases and see if the results move."
    )
    return {"phase_type": text} if named else {}


def _fit(sample: Floats, stages: list[int]) -> tuple[float, list[int], Floats, Floats]:
    """Expectation-maximisation on quantiles of mean 1."""
    k = np.array(stages, float)[:, None]
    weights = np.full(k.shape, 1 / len(k))
    rates = k / np.quantile(sample, (np.arange(len(k)) + 0.5) / len(k))[:, None]
    for _ in range(150 if len(k) > 1 else 1):
        logs = np.log(weights) + k * np.log(rates * sample) - rates * sample - special.gammaln(k)
        shares = np.exp(logs - logs.max(axis=0)) + 1e-100
        shares /= shares.sum(axis=0)
        weights = shares.mean(axis=1, keepdims=True)
        rates = k * weights / (shares * sample).mean(axis=1, keepdims=True)
    rates *= (weights * k / rates).sum()
    error = np.abs((weights * special.gammainc(k, rates * sample)).sum(axis=0) - _SHARES).max()
    return float(error), stages, weights.ravel(), rates.ravel()


def _chained(stages: list[int], weights: list[float], rates: list[float], error: float) -> Phases:
    place = np.concatenate([np.arange(k) for k in stages])
    last = tuple((place == np.repeat(stages, stages) - 1).tolist())
    return Phases(np.repeat(weights, stages) * (place == 0), np.repeat(rates, stages), last, error)
