"""Carrying a doubt about one fitted rate to the results of a model.

Some caveats of the rates bear on every result alike. Others say only that one rate may lie beyond
its confidence limit, by up to some factor. To see what that does to a result, the model is solved
again with the rate multiplied by that factor. The result is then in doubt by the ratio of its two
values, or of their odds if it is a probability. A result that does not change is not in doubt.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.findings import Doubt
from lambdamu.core.findings.bearing import Bearing, bearing_through, caveats_on, limits_in_doubt
from lambdamu.core.results import Caveat
from lambdamu.models.fitted.feeds import Feed, FittedEdge

# A rate whose limit is open is multiplied by this, only to see which results depend on it.
_TRIAL_FACTOR = 2.0
# A smaller relative change of a result is taken for rounding.
_SMALLEST_CHANGE = 1e-7


class RateDoubt(NamedTuple):
    """A caveat that puts one `parameter` in `doubt`, and bears only on what depends on it."""

    bearing: Bearing
    parameter: str
    doubt: Doubt


def doubts_from_rates(
    feed: Feed, fitted: FittedEdge, caveats: Iterable[Caveat]
) -> Iterator[Bearing | RateDoubt]:
    """What the `caveats` of the rates mean for a model with the transition `fitted`.

    A `Bearing` bears on all results, and a `RateDoubt` only on those that depend on the transition.
    """
    # The unbounded tail of a Kaplan–Meier curve already allows for outages that the log never saw.
    allows_for_unseen = fitted.used_kaplan_meier and fitted.overlaps_beyond_s is None
    for caveat in caveats_on([fitted.fit], caveats):
        limits = limits_in_doubt(caveat)
        if not limits:
            yield bearing_through(fitted.fit, caveat, fitted.names_a_method)
        elif fitted.rate_key in limits and not allows_for_unseen:
            yield doubt_on_rate(feed, fitted, caveat, limits[fitted.rate_key])


def doubt_on_rate(
    feed: Feed, fitted: FittedEdge, caveat: Caveat, doubt: Doubt
) -> Bearing | RateDoubt:
    """A `doubt` about the rate of a transition, as a doubt about its parameter in the model.

    A caveat that moves no limit needs no solving, and is returned as a plain `Bearing`.
    """
    bearing = bearing_through(fitted.fit, caveat, fitted.names_a_method)
    if not bearing.moves_limits:
        return bearing
    parameter = feed.scales[fitted.edge.label]
    if not feed.parameters[parameter].key.endswith("rate") and doubt.side != "either":
        # The parameter is a scale of time, which falls as the rate rises.
        doubt = doubt._replace(side="low" if doubt.side == "high" else "high")
    return RateDoubt(bearing, parameter, doubt)


def bearings_by_result(
    doubts: Sequence[RateDoubt],
    values_with: Callable[[Mapping[str, float]], Floats],
    is_probability: Flags,
) -> Iterator[tuple[int, Bearing]]:
    """The position of each result that the `doubts` move, with a bearing that says how far.

    `values_with` gives all results with some parameters multiplied by factors. The finite factors
    of one finding are applied together. An open limit is tried by itself, because two of them
    could cancel out.
    """
    if not doubts:
        return
    groups = defaultdict[object, list[RateDoubt]](list)
    for rate_doubt in doubts:
        bearing, parameter, (side, factor) = rate_doubt
        tried_alone = parameter if math.isinf(factor) else None
        groups[bearing.caveat.code, side, tried_alone].append(rate_doubt)
    before = values_with({})
    for group in groups.values():
        # After sorting, the largest factor of a parameter is the one that is applied.
        group.sort(key=lambda rate_doubt: rate_doubt.doubt.factor)
        bearing, _, (side, largest) = group[-1]
        is_open = math.isinf(largest)
        power = 1 if side == "high" else -1
        factors = {name: _TRIAL_FACTOR if is_open else doubt.factor for _, name, doubt in group}
        after = values_with({name: factor**power for name, factor in factors.items()})
        with np.errstate(all="ignore"):
            ratios = after / before * np.where(is_probability, (1 - before) / (1 - after), 1)
        for i in np.flatnonzero(~np.isclose(after, before, _SMALLEST_CHANGE, atol=0)).tolist():
            ratio = float(ratios[i])
            factor = math.inf if is_open or not 0 < ratio < math.inf else max(ratio, 1 / ratio)
            # These are written with "not", so that a result of NaN is in doubt on both sides.
            rises = side == "either" or not after[i] < before[i]
            falls = side == "either" or not after[i] > before[i]
            yield i, replace(bearing, below=factor if falls else 1, above=factor if rises else 1)
