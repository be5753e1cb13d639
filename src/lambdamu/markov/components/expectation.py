"""The mean of an expression on components, such as `down`: at a time, and over a mission.

Only the groups that it depends on are solved. Over a mission, the mean of an expression on one
group follows from that group's shares of time. On several it is a product, which is integrated by
`quadrature`, unless the groups are few enough to be solved as one.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.expressions import Expression
from lambdamu.markov.components.covariance import limits_of_averages
from lambdamu.markov.components.decision_diagram import DecisionDiagram
from lambdamu.markov.components.groups.choosing import Groups
from lambdamu.markov.components.groups.group import ByClass, Group, by_class
from lambdamu.markov.components.state_space import TooLarge
from lambdamu.markov.quadrature import ROUGH, SMOOTH, Accuracy, Integrand, integral

# Groups with no more states together than this are solved as one over a mission.
_FEW_STATES = 300
_DIGITS_OF_A_MOMENT = 10
_MOST_CLASSES_BY_CELL, _CELLS_FOR_LIMITS = 64, 256


class Average(NamedTuple):
    """An expression's mean over a time, and how often per second it turns true."""

    mean: float
    turning_per_s: float


UNKNOWN_AVERAGE = Average(math.nan, math.nan)


class Expectation:
    """`groups` are independent, and have all that `expression` reads. `maker` made them."""

    def __init__(self, expression: Expression, groups: Sequence[Group], maker: Groups) -> None:
        self._expression, self.groups, self._maker = expression, groups, maker
        self.diagram = DecisionDiagram(expression, maker.product, groups)

    def at(self, time_s: float | None) -> float:
        """At a time, or in the long run."""
        if time_s is None and (joined := self._in_step(time_s)) is not self:
            return joined.at(time_s) if joined else math.nan
        return float(self.diagram.mean(self.diagram.by_class([g.at(time_s) for g in self.groups])))

    def over(self, time_s: float | None) -> Average:
        """Over the time until then, or in the long run."""
        if (joined := self._in_step(time_s)) is not self:
            return joined.over(time_s) if joined else UNKNOWN_AVERAGE
        if time_s is None or len(self.groups) == 1:
            return self._of_averages(time_s)
        if self._as_one:
            with suppress(NoTrustworthyAnswer):
                if not math.isnan(sum(found := self._as_one.over(time_s))):
                    return found
        is_smooth = self._accuracy == SMOOTH
        # A group that cannot resolve its own average may look settled on every grid.
        if not self.has_cells or not (is_smooth or math.isfinite(sum(self._of_averages(time_s)))):
            return UNKNOWN_AVERAGE
        found_s = np.broadcast_to(integral(self.integrand(with_turning=True), time_s), 2)
        found = Average(*(found_s / time_s).tolist())
        return found._replace(turning_per_s=math.nan) if self._can_move_at_once(time_s) else found

    def limits_over(self, time_s: float | None) -> tuple[Average, Average]:
        """Sure limits of `over`, however the groups keep step; NaN where there are none."""
        by_group = list(zip(self.groups, self.diagram.classes, strict=True))
        if time_s is None:
            found = [group.averages(time_s, classes) for group, classes in by_group]
            lengths_s = [group.rhythm_s(time_s) for group in self.groups]
        elif self.has_cells and all(group.has_exact_cells for group in self.groups):
            found = [g.by_cell(time_s, [_CELLS_FOR_LIMITS], classes) for g, classes in by_group]
            lengths_s = [time_s / _CELLS_FOR_LIMITS] * len(found)
        else:
            return UNKNOWN_AVERAGE, UNKNOWN_AVERAGE
        low, high = limits_of_averages(self.diagram, found, lengths_s)
        return Average(*low), Average(*high)

    def _can_move_at_once(self, time_s: float) -> bool:
        """Whether two groups can, which the sum of their flows would count twice or not at all."""
        by_group = zip(self.groups, self.diagram.classes, strict=True)
        shares = (group.fixed_moments_s(time_s, classes) / time_s for group, classes in by_group)
        moments = np.concatenate([np.unique(own.round(_DIGITS_OF_A_MOMENT)) for own in shares])
        return len(np.unique(moments)) < len(moments)

    def _in_step(self, time_s: float | None) -> "Expectation | None":
        groups = self._maker.in_step(self.groups, time_s)
        if groups is self.groups:
            return self
        return Expectation(self._expression, groups, self._maker) if groups else None

    def _of_averages(self, time_s: float | None) -> Average:
        """As if each group were at its average all the time, which is exact in the long run."""
        by_group = zip(self.groups, self.diagram.classes, strict=True)
        found = self._combined([group.averages(time_s, classes) for group, classes in by_group])
        return Average(*found.tolist())

    @property
    def has_cells(self) -> bool:
        """Whether it has an `integrand`."""
        classes = max(own.max() + 1 for own in self.diagram.classes)
        return classes <= _MOST_CLASSES_BY_CELL and all(group.has_cells for group in self.groups)

    def integrand(self, with_turning: bool) -> Integrand:
        """Its mean over time, and `with_turning` also how often it turns true."""

        def means(horizon_s: float, grids: Sequence[int]) -> Floats:
            by_group = zip(self.groups, self.diagram.classes, strict=True)
            found = [group.by_cell(horizon_s, grids, classes) for group, classes in by_group]
            if with_turning:
                return self._combined(found)
            return self.diagram.mean([own.shares for own in found])[None]

        def first_cells(horizon_s: float) -> int:
            # A product of means misses a pulse that two groups share within one cell.
            *_, shared, _ = 0, *sorted(g.cells_for_its_rates(horizon_s) for g in self.groups)
            return max(shared, *(group.first_cells(horizon_s) for group in self.groups))

        return Integrand(
            means,
            first_cells,
            shortest_s=min(group.shortest_s for group in self.groups),
            accuracy=self._accuracy,
        )

    def possible_values(self, possible: Sequence[Flags]) -> Floats:
        """Those that it can have while each group is in its `possible` states."""
        return self.diagram.possible_values(
            self.diagram.by_class([own.astype(float) for own in possible])
        )

    def can_turn_true(self) -> bool:
        """Whether any move of a group can make it true, wherever the others are."""
        by_group = zip(self.groups, self.diagram.classes, strict=True)
        moves = [by_class(g.flat(0), g.possible_moves(), own).flows_per_s for g, own in by_group]
        any_class = [np.full(len(own), 1 / len(own)) for own in moves]
        return bool(self.diagram.rate_of_turning_true(any_class, moves))

    @property
    def _accuracy(self) -> Accuracy:
        return SMOOTH if all(group.accuracy == SMOOTH for group in self.groups) else ROUGH

    def _combined(self, by_group: Sequence[ByClass]) -> Floats:
        shares, flows_per_s = zip(*by_group, strict=True)
        mean = self.diagram.mean(shares)
        return np.array([mean, self.diagram.rate_of_turning_true(shares, flows_per_s) + 0 * mean])

    @cached_property
    def _as_one(self) -> "Expectation | None":
        members = sorted(member for group in self.groups for member in group.members)
        states = math.prod(math.prod(group.shape) for group in self.groups)
        if self.has_cells and states > _FEW_STATES:
            return None
        with suppress(TooLarge):
            return Expectation(self._expression, [self._maker.joint(members)], self._maker)
        return None
