"""Confidence limits of a positive estimate: from a Poisson count, or from a profile likelihood.

Garwood's exact limits m for the mean of a Poisson count n are quantiles of the gamma distributions
of shape n and n + 1.

A profile-likelihood limit lies where the log-likelihood ℓ has dropped far enough below its peak.
The usual drop, half a chi-square quantile, is too small for few events. The drop is therefore the
one that a Poisson likelihood has at Garwood's limit:

    drop = n·ln(n/m) − n + m.

With exact times the limits are then Garwood's, and with many events they tend to the usual ones.
Without any event the upper limit is one-sided, and drop = −ln(1 − confidence).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import add_in_squares, find_root
from lambdamu.core.results import Interval

DOWNWARDS, UPWARDS = -1, 1
# A smaller count is raised to this, which keeps its lower limit above 0.
_LEAST_COUNT = 0.05
# A limit is looked for at distances from the estimate that double, in the parameter's logarithm.
_FIRST_DISTANCE, _LAST_DISTANCE = 1 / 16, 64.0
# A first trial lies this many times as far as the Wald limit, and so most likely beyond the limit.
_BEYOND_WALD = 1.2
_TOLERANCE = 1e-9
# Stands for an infinite drop, with which the root search cannot compute.
_DEEPEST_DROP = 1e12


class Margins(NamedTuple):
    """How far the confidence limits lie below and above an estimate, on the log scale."""

    down: Floats
    up: Floats

    @classmethod
    def of(cls, interval: Interval | Sequence[Floats]) -> "Margins":
        """The margins of a value and its limits. A limit of 0 or ∞ has an infinite margin."""
        value, low, high = interval
        with np.errstate(all="ignore"):
            return cls(np.log(np.divide(value, low)), np.log(np.divide(high, value)))

    def around(self, value: float) -> Interval:
        """`value` with the limits that these margins give it."""
        return Interval(value, value * float(np.exp(-self.down)), value * float(np.exp(self.up)))

    def or_wider(self, other: "Margins") -> "Margins":
        """The larger margin on either side."""
        return Margins(np.maximum(self.down, other.down), np.maximum(self.up, other.up))

    def times(self, other: "Margins") -> "Margins":
        """The margins of the product of two independent estimates."""
        return Margins(add_in_squares(self.down, other.down), add_in_squares(self.up, other.up))

    def over(self, other: "Margins") -> "Margins":
        """The margins of the ratio of two independent estimates."""
        return self.times(Margins(other.up, other.down))

    def without(self, factor: "Margins") -> "Margins":
        """Undo `times`: the margins that a product has beyond those of one `factor`, or else 0."""
        squares = [self.down**2 - factor.down**2, self.up**2 - factor.up**2]
        return Margins(*np.sqrt(np.maximum(squares, 0)))


def garwood_margins(events: Floats | float, confidence: float) -> Margins:
    """The margins of a Poisson count above 0, which need not be a whole number."""
    tail = (1 - confidence) / 2
    count = np.maximum(events, _LEAST_COUNT)
    low, high = special.gammaincinv(count, tail), special.gammainccinv(count + 1, tail)
    return Margins.of((count, low, high))


class Drops(NamedTuple):
    """How far the log-likelihood lies below its peak at the lower and at the upper limit."""

    low: float
    high: float

    def inflated(self, factor: float) -> "Drops":
        """The drops for a variance that is `factor` times the likelihood's."""
        return Drops(factor * self.low, factor * self.high)


def garwood_drops(events: int, confidence: float) -> Drops:
    """The drops of the formula above, for a rate that rests on so many `events`."""
    if events == 0:
        return Drops(0.0, -math.log1p(-confidence))
    # With m = n·exp(x), the formula is n·(exp(x) − 1 − x).
    down, up = garwood_margins(events, confidence)
    return Drops(events * (math.expm1(-down) + float(down)), events * (math.expm1(up) - float(up)))


def profile_limit(
    profile: Callable[[float], float],
    start: float,
    direction: int,
    level: float,
    standard_error: float | None = None,
) -> float:
    """The first point from `start` on where `profile` falls to `level`; ±∞ if it never does.

    A rough `standard_error` only shortens the search, which then begins near the Wald limit.
    """
    # The search returns to the ends of its bracket.
    profile = cache(profile)
    top = profile(start)
    wald_distance = math.sqrt(2 * max(top - level, 0)) * (standard_error or 0)

    def trials(distance: float) -> Iterator[float]:
        while distance < _LAST_DISTANCE:
            yield start + direction * distance
            distance *= 2
        yield start + direction * _LAST_DISTANCE

    outwards = trials(_BEYOND_WALD * wald_distance or _FIRST_DISTANCE)
    limit = find_drop(lambda at: top - profile(at), top - level, start, outwards, _TOLERANCE)
    return direction * math.inf if limit is None else limit


def find_drop(
    drop_at: Callable[[float], float],
    wanted_drop: float,
    start: float,
    trials: Iterable[float],
    tolerance: float,
) -> float | None:
    """The point at which the log-likelihood has dropped by `wanted_drop`; None if it never does.

    `trials` lead away from `start`. The first one with a deeper drop brackets the point.
    """

    def beyond_limit(at: float) -> float:
        # ℓ is nearly a parabola, so the root of its drop is nearly linear, and quick to solve.
        drop = min(max(drop_at(at), 0), _DEEPEST_DROP)
        return math.sqrt(drop) - math.sqrt(max(wanted_drop, 0))

    inside = start
    for outside in trials:
        if drop_at(outside) > wanted_drop:
            return find_root(beyond_limit, inside, outside, tolerance)
        inside = outside
    return None
