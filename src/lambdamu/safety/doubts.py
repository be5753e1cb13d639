"""Which caveats bear on a model's results, and through which of its fitted rates."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.findings.bearing import Bearing, bearing_through, caveats_on, limits_in_doubt
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.results import Caveat
from lambdamu.models.fitted.feeds import Feed, FittedEdge

# A rate whose limit is open is tried at this factor, to see which results depend on it.
_TRIED_FACTOR = 2.0
# A smaller relative change of a result is rounding.
_UNMOVED = 1e-7


class RateDoubt(NamedTuple):
    """A caveat that bears only on what depends on one `parameter`, whose `doubt` it is."""

    bearing: Bearing
    parameter: str
    doubt: Doubt


def from_the_rates(
    feed: Feed, fitted: FittedEdge, caveats: Iterable[Caveat]
) -> Iterator[Bearing | RateDoubt]:
    """What the `caveats` of the rates mean for one fitted transition."""
    for caveat in caveats_on([fitted.fit], caveats):
        limits = limits_in_doubt(caveat)
        if not limits:
            yield bearing_through(fitted.fit, caveat, fitted.names_a_method)
        # The limits of the observed distribution allow for the outages that a log never met.
        elif (doubt := limits.get(f"{fitted.fitted.event}_rate")) and not fitted.takes_own:
            yield through_rate(feed, fitted, caveat, doubt)


def through_rate(
    feed: Feed, fitted: FittedEdge, caveat: Caveat, doubt: Doubt
) -> Bearing | RateDoubt:
    """`doubt` is about the transition's rate. One that moves no limit needs no solving."""
    bearing = bearing_through(fitted.fit, caveat, fitted.names_a_method)
    if not bearing.moves_limits:
        return bearing
    parameter = feed.scales[fitted.edge.label]
    _, name_in_fit, _ = feed.sources[parameter]
    if not name_in_fit.endswith("rate") and doubt.side != "either":
        # The parameter is a scale of time, which falls as the rate rises.
        doubt = doubt._replace(side="low" if doubt.side == "high" else "high")
    return RateDoubt(bearing, parameter, doubt)


def bearings_by_result(
    doubts: Sequence[RateDoubt],
    values_with: Callable[[Mapping[str, float]], Floats],
    is_probability: Flags,
) -> list[list[Bearing]]:
    """For each result, how far the `doubts` would move it.

    `values_with` gives the results with some parameters multiplied. The margins of one finding are
    applied together; an open limit is tried by itself, as two of them could cancel out.
    """
    groups = defaultdict[tuple[str, ...], list[RateDoubt]](list)
    for own in doubts:
        alone = (own.parameter,) if math.isinf(own.doubt.factor) else ()
        groups[(own.bearing.caveat.code, own.doubt.side, *alone)].append(own)
    bearings: list[list[Bearing]] = [[] for _ in is_probability]
    if not groups:
        return bearings
    before = values_with({})
    for group in groups.values():
        group.sort(key=lambda own: own.doubt.factor)
        bearing, _, (side, largest) = group[-1]
        is_open, power = math.isinf(largest), 1 if side == "high" else -1
        after = values_with(
            {
                own.parameter: (_TRIED_FACTOR if is_open else own.doubt.factor) ** power
                for own in group
            }
        )
        with np.errstate(all="ignore"):
            ratios = after / before * np.where(is_probability, (1 - before) / (1 - after), 1)
        for i in np.flatnonzero(~np.isclose(after, before, _UNMOVED, atol=0)):
            ratio = float(ratios[i])
            factor = math.inf if is_open or not 0 < ratio < math.inf else max(ratio, 1 / ratio)
            rises = side == "either" or not after[i] < before[i]
            falls = side == "either" or not after[i] > before[i]
            moved = replace(bearing, below=factor if falls else 1, above=factor if rises else 1)
            bearings[i].append(moved)
    return bearings
