"""Fitted times from counts and lives: the envelope of a life, and turning an exposure into time.

At a steady speed v a life of x km lasts x/v, and a rate of λ per km is λ·v. Demands that each fail
with the chance p, and come at the rate d, make the rate p·d.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import NEVER
from lambdamu.core.distributions.tabulated import Tabulated
from lambdamu.core.exposures import Pace
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.names import CURVES, FAILURE, VALUE, distribution_of
from lambdamu.models.machine import Edge
from lambdamu.models.timings import Make


@dataclass(frozen=True)
class EnvelopeTime:
    """The family of `fit`, or the curve at one of its limits."""

    fit: Fit

    def __call__(self, *numbers: float) -> Distribution:
        """The family's parameters, and one of the CURVES. A curve is stretched as the scale is."""
        *parameters, curve = numbers
        family = distribution_of(str(self.fit.family))
        make: Make = family
        if round(curve) == VALUE:
            return make(*parameters)
        assert self.fit.life_limits is not None
        name, power = list(family.PARAMETERS.items())[-1]
        stretch = (parameters[-1] / self.fit.centre[f"{FAILURE.name}_{name}"]) ** power
        ages_s = stretch * np.array(self.fit.life_limits["age"])
        return Tabulated.through(ages_s.tolist(), self.fit.life_limits[CURVES[round(curve)]])


@dataclass(frozen=True)
class Paced:
    """`make` for parameters in kilometres or demands, to these `powers`."""

    make: Make
    powers: Sequence[int]
    pace: Pace

    def __call__(self, speed: float, *numbers: float) -> Distribution:
        """What stands still, or is never called on, does not fail."""
        if not speed:
            return NEVER
        each_s = self.pace.per_s / speed
        return self.make(
            *(x * each_s**power for x, power in zip(numbers, self.powers, strict=True))
        )


def comes_once(edge: Edge, machine: Sequence[Edge]) -> bool:
    """Whether its state, once left, is never entered again."""
    exits = [other for other in machine if other.origin == edge.origin]
    return bool(machine) and edge.origin not in _reached_by(exits, machine)


def restarts_of(edge: Edge, machine: Sequence[Edge]) -> list[Edge]:
    """The other ways out of its state, after which a fitted life begins anew.

    Another life that ends there may be of the same unit, which is then replaced; but not if it
    leads on to a further state in which something ages.
    """
    ageing = {other.origin for other in machine if _is_failure(other)}
    return [
        other
        for other in machine
        if other.origin == edge.origin
        and other is not edge
        and _reached_by([other], machine)
        & (ageing - {edge.origin} if _is_failure(other) else ageing)
    ]


def _is_failure(edge: Edge) -> bool:
    return edge.duration.fitted is not None and edge.duration.fitted.event == FAILURE.name


def _reached_by(first: Sequence[Edge], machine: Sequence[Edge]) -> set[int]:
    reached, new = set[int](), {target for edge in first for target in edge.targets}
    while new:
        reached |= new
        new = {
            target for edge in machine if edge.origin in new for target in edge.targets
        } - reached
    return reached
