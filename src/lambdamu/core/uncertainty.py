"""Fitted parameters with their joint uncertainty, and carrying that into any result."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit, logit

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.results import Condition

# Parameters by name, in seconds. None is a rate without an upper limit; where both rates of a
# unit have none, "unavailability" keeps their ratio.
Point = Mapping[str, float | None]
Values = dict[str, float]
# For some spreads, by position, the point that is taken.
Choices = tuple[tuple[int, int], ...]

# An unlimited rate is tried at these multiples of the fit's other rates, to see where it leads.
_LARGE, _LARGER = 1e4, 1e7


@dataclass(frozen=True)
class Spread:
    """Points on the edge of a confidence region, each as changes to the fit's centre.

    The spreads of one fit are independent. With `bound`, the data give this region and no value.
    """

    points: tuple[Point, ...]
    bound: bool = False


@dataclass(frozen=True)
class Fit:
    """What a model needs of one method's estimates for one condition."""

    method: str
    centre: Mapping[str, float]
    spreads: tuple[Spread, ...]
    condition: Condition = field(default_factory=dict)
    recommended: bool = False
    # For rates as functions of conditions: what turns a condition into covariates.
    design: Mapping[str, Any] | None = None

    def only_bounds(self, parameter: str) -> bool:
        """Whether the data give limits for `parameter`, and no value."""
        return any(spread.bound and parameter in spread.points[0] for spread in self.spreads)


def carry(
    evaluate: Callable[[list[Values]], Floats], fits: Sequence[Fit], probability: Flags | bool
) -> tuple[Floats, Floats, Floats]:
    """The value, low and high limit of each result of `evaluate`, which takes one point per fit.

    Each spread moves a result up and down by some factor (of the odds, for a `probability`), and
    independent moves add in squares. A spread that is a bound is taken at its extreme instead,
    and a result that depends on it has no value (NaN).
    """
    spreads = [(i, spread) for i, fit in enumerate(fits) for spread in fit.spreads]
    known: dict[Choices, Floats] = {}

    def at(*choices: tuple[int, int]) -> Floats:
        key = tuple(sorted(choices))
        if key not in known:
            points: list[dict[str, float | None]] = [dict(fit.centre) for fit in fits]
            for which, point in key:
                points[spreads[which][0]] |= spreads[which][1].points[point]
            known[key] = _in_the_limit(evaluate, points, fits)
        return known[key]

    def scaled(values: Floats) -> Floats:
        return np.where(probability, logit(np.clip(values, 0, 1)), np.log(values))

    def moved(chosen: Choices, sign: int) -> Floats:
        """The limit from the other spreads, with the bounds where `chosen` has them."""
        there = at(*chosen)
        edges = [
            np.array([at(*chosen, (s, p)) for p in range(sizes[s])])
            for s in sizes
            if s not in bounds
        ]
        distance = np.sqrt(sum(_move(scaled(edge), scaled(there), sign) ** 2 for edge in edges))
        shifted = scaled(there) + sign * distance
        limit = np.where(probability, expit(shifted), np.exp(shifted))
        # At exactly 0 or 1 a factor says nothing, and rounding must not cut into the edges.
        limit = np.where((distance == 0) | np.isinf(scaled(there)), there, limit)
        pick = np.fmax if sign > 0 else np.fmin
        return np.asarray(pick.reduce([limit, there, *(pick.reduce(edge) for edge in edges)]))

    centre, sizes = at(), {s: len(spread.points) for s, (_, spread) in enumerate(spreads)}
    bounds = {s: size for s, size in sizes.items() if spreads[s][1].bound}
    limits, depends = np.empty((2, len(centre))), np.zeros(len(centre), bool)
    with np.errstate(all="ignore"):
        for limit, sign in zip(limits, (-1, 1), strict=True):
            extremes = [_extreme(at, bounds, sign, result) for result in range(len(centre))]
            for chosen in set(extremes):
                own = np.array([extreme == chosen for extreme in extremes])
                limit[own] = moved(chosen, sign)[own]
        for s, size in bounds.items():
            depends |= ~np.isclose(
                [at((s, p)) for p in range(size)], centre, rtol=1e-9, atol=0
            ).all(axis=0)
    return np.where(depends, np.nan, centre), limits[0], limits[1]


def _move(edge: Floats, centre: Floats, sign: int) -> Floats:
    return np.asarray(np.fmax.reduce(np.vstack([sign * (edge - centre), np.zeros(centre.shape)])))


def _extreme(at: Callable[..., Floats], sizes: dict[int, int], sign: int, result: int) -> Choices:
    """The points of all bounds at which a result is extreme, choosing for one bound at a time."""
    chosen: dict[int, int] = {}
    for s in [*sizes, *sizes][: 1 if len(sizes) == 1 else None]:
        tried = [sign * at(*(chosen | {s: p}).items())[result] for p in range(sizes[s])]
        chosen[s] = int(np.argmax(np.where(np.isnan(tried), -np.inf, tried)))
    return tuple(chosen.items())


def _in_the_limit(
    evaluate: Callable[[list[Values]], Floats], points: Sequence[Point], fits: Sequence[Fit]
) -> Floats:
    def standing_in(factor: float) -> Floats:
        return evaluate([_finite(p, fit, factor) for p, fit in zip(points, fits, strict=True)])

    large = standing_in(_LARGE)
    if not any(None in point.values() for point in points):
        return large
    larger = standing_in(_LARGER)
    return np.where(larger > 3 * large, math.inf, np.where(3 * larger < large, 0.0, larger))


def _finite(point: Point, fit: Fit, factor: float) -> Values:
    fast_per_s = (
        factor * max(v for name, v in fit.centre.items() if name.endswith("rate"))
        if None in point.values()
        else 0.0
    )
    failed = point.get("unavailability")
    shares = {} if failed is None else {"failure_rate": failed, "repair_rate": 1 - failed}
    return {n: fast_per_s * shares.get(n, 1) if v is None else v for n, v in point.items()}
