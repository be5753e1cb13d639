"""Levels of resolution: a subsystem is replaced by its parts, or they by it, as time goes on.

    refining:     p(parts in x) = p(subsystem in s) · w(x | s)          (equation 7)
    abstracting:  p(subsystem in s) = ∑ p(x) over the x that map to s   (equation 9)

At each check, the model is refined if its largest probability has reached the upper threshold, and
else abstracted if its smallest has fallen to the lower one (equations 12 and 13). Beyond the paper:
probabilities of 0 do not count, a change must improve on the probability that called for it, and no
space may grow too large.

Assumes exponential times, and that the weights w hold whenever a subsystem is refined. Source:
Häring et al., Dynamically resolving and abstracting Markov models for system resilience analysis.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError
from lambdamu.markov.components.component import Component
from lambdamu.markov.components.product import Summary
from lambdamu.markov.components.state_space import too_large

MOST_RESOLVED_STATES = 1 << 16
# An abstraction must leave the largest probability this far below the upper threshold, or the
# next check would undo it.
_MARGIN = 0.9
_ROUNDING = 1e-12


class Refinement(NamedTuple):
    """A subsystem's parts. `weights` shares each of its states among the states of its parts."""

    summary: Summary
    parts: Sequence[Component]
    weights: Floats


class Thresholds(NamedTuple):
    """When to refine and to abstract, checked `every_s`."""

    upper: float
    lower: float
    every_s: float


@dataclass(frozen=True)
class Space:
    """A state space with its probabilities, which have an axis for each of its `components`.

    `change` says how it came about, and `subsystem` which one was refined or abstracted.
    """

    components: tuple[Component, ...]
    chances: Floats
    time_s: float = 0.0
    change: Literal["start", "refine", "abstract", "end"] = "start"
    subsystem: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        """The subsystems that it resolves."""
        return tuple(component.name for component in self.components)

    @property
    def largest(self) -> float:
        """The largest probability."""
        return float(self.chances.max())

    @property
    def smallest(self) -> float:
        """The smallest probability above 0."""
        return float(self.chances[self.chances > 0].min())


class Hierarchy:
    """The subsystems at the `top`, and the `refinements` of any at any level, by name."""

    def __init__(self, top: Sequence[Component], refinements: Mapping[str, Refinement]) -> None:
        self._top, self.refinements = top, refinements
        parts = (part for refinement in refinements.values() for part in refinement.parts)
        self._components = {component.name: component for component in (*top, *parts)}

    def start(self, refine: Sequence[str]) -> Space:
        """The space at time 0, with the subsystems in `refine` refined one after the other."""
        if math.prod(len(component.states) for component in self._top) > MOST_RESOLVED_STATES:
            raise too_large("states", MOST_RESOLVED_STATES)
        space = Space(tuple(self._top), reduce(np.multiply.outer, [c.initial for c in self._top]))
        for name in refine:
            possible = [own for own in space.names if own in self.refinements]
            if name not in possible:
                raise InputError(
                    f"{name} cannot be refined at this point.",
                    f"These can: {', '.join(possible) or 'none'}.",
                    "--refine",
                )
            if not self._has_room(space, name):
                raise too_large("states", MOST_RESOLVED_STATES)
            space = self.refined(space, name)
        return Space(space.components, space.chances)

    def refined(self, space: Space, name: str) -> Space:
        """`space` with the subsystem's axis replaced by those of its parts."""
        axis, refinement = space.names.index(name), self.refinements[name]
        count = len(refinement.parts)
        parts_last = np.tensordot(space.chances, refinement.weights, (axis, 0))
        chances = np.moveaxis(parts_last, range(-count, 0), range(axis, axis + count))
        components = (*space.components[:axis], *refinement.parts, *space.components[axis + 1 :])
        return Space(components, chances, space.time_s, "refine", name)

    def abstracted(self, space: Space, name: str) -> Space:
        """`space` with the axes of the subsystem's parts replaced by its own."""
        summary = self.refinements[name].summary
        first, count = space.names.index(summary.parts[0]), len(summary.parts)
        maps_to = np.eye(len(summary.states))[summary.table]
        whole_last = np.tensordot(
            space.chances, maps_to, (range(first, first + count), range(count))
        )
        before, after = space.components[:first], space.components[first + count :]
        components = (*before, self._components[name], *after)
        return Space(components, np.moveaxis(whole_last, -1, first), space.time_s, "abstract", name)

    def switched(self, space: Space, thresholds: Thresholds) -> Space | None:
        """The change that best brings the probabilities back between the thresholds, if any."""
        if space.largest >= thresholds.upper:
            names = [n for n in space.names if n in self.refinements and self._has_room(space, n)]
            finer = [self.refined(space, name) for name in names]
            better = [other for other in finer if other.largest < space.largest * (1 - _ROUNDING)]
            return min(better, key=lambda other: other.largest, default=None)
        if space.smallest <= thresholds.lower:
            names = [n for n, r in self.refinements.items() if {*r.summary.parts} <= {*space.names}]
            coarser = [self.abstracted(space, name) for name in names]
            lasting = [other for other in coarser if other.largest < _MARGIN * thresholds.upper]
            better = [other for other in lasting if other.smallest > space.smallest]
            return max(better, key=lambda other: other.smallest, default=None)
        return None

    def _has_room(self, space: Space, name: str) -> bool:
        """Whether `space` stays small enough with the subsystem refined."""
        states_of_others = space.chances.size // len(self._components[name].states)
        return states_of_others * self.refinements[name].summary.table.size <= MOST_RESOLVED_STATES
