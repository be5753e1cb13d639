"""Profile-likelihood confidence limits: where the log-likelihood has dropped far enough.

The usual drop, half a chi-square quantile, is too small for few events. So it is taken from the
Poisson case, where Garwood's exact limits m for the mean of a count n are known:

    drop = n·ln(n/m) − n + m

With exact times the limits then are Garwood's, and with many events they tend to the usual ones.
Without any event, the upper limit is one-sided: drop = −ln(1 − confidence).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import scipy
from scipy import special

DOWNWARDS, UPWARDS = -1, 1
# Distances from the estimate, in the logarithm of the parameter.
_NEAREST, _FURTHEST = 1 / 16, 64.0
_TOLERANCE = 1e-9
_DEEPEST_DROP = 1e12


class Drops(NamedTuple):
    """How far the log-likelihood lies below its peak at the lower and the upper limit."""

    low: float
    high: float


def garwood_drops(events: int, confidence: float) -> Drops:
    """The drops for a rate that rests on so many `events`."""
    if events == 0:
        return Drops(0.0, -math.log1p(-confidence))
    tail = (1 - confidence) / 2

    def drop_at(mean: float) -> float:
        return events * math.log(events / mean) - events + mean

    return Drops(
        drop_at(special.gammaincinv(events, tail)), drop_at(special.gammainccinv(events + 1, tail))
    )


def chi_square_drop(confidence: float) -> float:
    """The usual drop for one parameter (Wilks' theorem)."""
    return float(special.chdtri(1, 1 - confidence) / 2)


def profile_limit(
    profile: Callable[[float], float], start: float, direction: int, level: float
) -> float:
    """The first point from `start` on where `profile` falls to `level`; infinite if none is."""
    inside, distance, top = start, _NEAREST, profile(start)

    def beyond_level(at: float) -> float:
        # The root of the drop is nearly linear, which the search gains from.
        drop = min(max(top - profile(at), 0), _DEEPEST_DROP)
        return math.sqrt(drop) - math.sqrt(max(top - level, 0))

    while distance <= _FURTHEST:
        outside = start + direction * distance
        if profile(outside) < level:
            return float(scipy.optimize.brentq(beyond_level, inside, outside, xtol=_TOLERANCE))
        inside, distance = outside, distance * 2
    return direction * math.inf
