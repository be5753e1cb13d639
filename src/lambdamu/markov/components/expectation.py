"""The mean of an expression on components, such as `down`: at a time, and averaged over time.

Let p(t) be the probabilities of the classes of all groups that the expression depends on, and f(p)
the expression's mean, which a `DecisionDiagram` computes. With the average m of p(t),

    mean at the time t = f(p(t)),
    average in the long run, or of one group = f(m),
    average of several groups over a mission of length T = (1/T)·∫ f(p(t)) dt.

The integral goes to `markov/extrapolation.py`, unless the groups are small enough to be solved as
one. How often the expression turns true is averaged in the same ways. Assumes that the groups are
independent, and in the long run that no two repeat in step; those that do are first joined.

Where that fails, there are still sure error bounds: they are derived, not estimated. Within a cell
of time, or a period, p(t) lies within δ of its average m there, where δ is the larger of what flows
into a class and what flows out of it meanwhile. f is linear in each group's probabilities, and has
no negative coefficient if the expression is never negative. The terms of first order in p − m
average to 0. So

    |average of f(p) − f(m)| ≤ f(m + δ) − f(m) − ∇f(m)·δ.

Each flow turns the expression true at least as often as with the other groups at m − δ, and at most
as often as with them at m + δ.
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
from lambdamu.markov.components.decision_diagram import DecisionDiagram
from lambdamu.markov.components.groups.choosing import GroupFactory
from lambdamu.markov.components.groups.group import ByClass, Group, flows_by_class
from lambdamu.markov.components.state_space import TooLarge
from lambdamu.markov.extrapolation import ROUGH, SMOOTH, Accuracy, Integrand, integral

# Groups with no more joint states than this are solved as one over a mission.
_FEW_STATES = 300
# Two times coincide if, as fractions of the mission, they agree to so many decimal places.
_DECIMALS_OF_A_TIME = 10
_MOST_CLASSES_BY_CELL = 64
_CELLS_FOR_BOUNDS = 256


class Average(NamedTuple):
    """An expression's mean over a time, and how often per second it turns true meanwhile."""

    mean: float
    turns_true_per_s: float


_UNKNOWN = Average(math.nan, math.nan)


class Expectation:
    """The mean of `expression` over independent `groups`, which hold all components that it reads.

    `factory` made the groups. A time of None is the long run. What cannot be computed is NaN.
    """

    def __init__(
        self, expression: Expression, groups: Sequence[Group], factory: GroupFactory
    ) -> None:
        self._expression, self.groups, self._factory = expression, groups, factory
        self.diagram = DecisionDiagram(expression, factory.product, [g.states for g in groups])
        self._classified = list(zip(groups, self.diagram.classes, strict=True))

    def at(self, time_s: float | None) -> float:
        """The mean at a time."""
        if time_s is None and (joined := self._with_rhythms_joined(time_s)) is not self:
            return joined.at(time_s) if joined else math.nan
        probabilities = [group.probabilities(time_s) for group in self.groups]
        return float(self.diagram.mean(self.diagram.sums_by_class(probabilities)))

    def average(self, time_s: float | None) -> Average:
        """The average from time 0 up to a time."""
        if (joined := self._with_rhythms_joined(time_s)) is not self:
            return joined.average(time_s) if joined else _UNKNOWN
        if time_s is None or len(self.groups) == 1:
            return self._from_group_averages(time_s)
        if self._as_one_group:
            with suppress(NoTrustworthyAnswer):
                average = self._as_one_group.average(time_s)
                if not math.isnan(sum(average)):
                    return average
        if not self.has_cells:
            return _UNKNOWN
        # A group that cannot resolve its average may still look converged on every grid.
        if self._accuracy != SMOOTH and not math.isfinite(sum(self._from_group_averages(time_s))):
            return _UNKNOWN
        # An integral that fails may be a single NaN.
        integrals = np.broadcast_to(integral(self.integrand(with_rate=True), time_s), 2)
        mean, turns_true_per_s = (integrals / time_s).tolist()
        return Average(mean, math.nan if self._two_can_move_at_once(time_s) else turns_true_per_s)

    def average_bounds(self, time_s: float | None) -> tuple[Average, Average]:
        """Sure lower and upper bounds of the `average`, however the groups keep in step; or NaN."""
        if time_s is None:
            by_group = [group.averages(None, classes) for group, classes in self._classified]
            lengths_s = [group.period_s(None) for group in self.groups]
        elif self.has_cells and all(group.has_exact_cells for group in self.groups):
            by_group = self._by_cell(time_s, [_CELLS_FOR_BOUNDS])
            lengths_s = [time_s / _CELLS_FOR_BOUNDS] * len(by_group)
        else:
            return _UNKNOWN, _UNKNOWN
        return _bounds_of_average(self.diagram, by_group, lengths_s)

    @property
    def has_cells(self) -> bool:
        """Whether the groups can be averaged over the cells of a grid, as the `integrand` needs."""
        count = max(classes.max() + 1 for classes in self.diagram.classes)
        return count <= _MOST_CLASSES_BY_CELL and all(group.has_cells for group in self.groups)

    def integrand(self, with_rate: bool) -> Integrand:
        """The mean as a function of time; `with_rate`, also how often the expression turns true."""

        def means(horizon_s: float, grids: Sequence[int]) -> Floats:
            by_group = self._by_cell(horizon_s, grids)
            if with_rate:
                return self._mean_and_rate(by_group)
            return self.diagram.mean([by_class.shares for by_class in by_group])[None]

        def first_cells(horizon_s: float) -> int:
            # A product of means misses a pulse that two groups share within one cell. So the cells
            # must show the rates of the group that needs the second most.
            needs = sorted(group.cells_for_varying_rates(horizon_s) for group in self.groups)
            for_shared_pulses = needs[-2] if len(needs) > 1 else 0
            return max(for_shared_pulses, *(group.first_cells(horizon_s) for group in self.groups))

        shortest_s = min(group.shortest_s for group in self.groups)
        return Integrand(means, first_cells, shortest_s, self._accuracy)

    def possible_values(self, possible: Sequence[Flags]) -> Floats:
        """The values that the expression can have while each group is in its `possible` states."""
        weights = [states.astype(float) for states in possible]
        return self.diagram.possible_values(self.diagram.sums_by_class(weights))

    def can_turn_true(self) -> bool:
        """Whether any move of a group can make the expression true, wherever the others are."""
        flows = [flows_by_class(g.possible_moves(), classes) for g, classes in self._classified]
        return bool(self.diagram.rate_of_turning_true(self.diagram.uniform_probabilities(), flows))

    @property
    def _accuracy(self) -> Accuracy:
        return SMOOTH if all(group.accuracy == SMOOTH for group in self.groups) else ROUGH

    def _by_cell(self, horizon_s: float, grids: Sequence[int]) -> list[ByClass]:
        return [group.by_cell(horizon_s, grids, classes) for group, classes in self._classified]

    def _from_group_averages(self, time_s: float | None) -> Average:
        """f(m), the average if each group were at its average all the time."""
        by_group = [group.averages(time_s, classes) for group, classes in self._classified]
        return Average(*self._mean_and_rate(by_group).tolist())

    def _mean_and_rate(self, by_group: Sequence[ByClass]) -> Floats:
        shares, flows_per_s = zip(*by_group, strict=True)
        mean = self.diagram.mean(shares)
        # Adding 0·mean makes the rate NaN wherever the mean is.
        return np.array([mean, self.diagram.rate_of_turning_true(shares, flows_per_s) + 0 * mean])

    def _two_can_move_at_once(self, time_s: float) -> bool:
        """Whether fixed delays can move two groups at the same time.

        The sum of the groups' flows would count such a move twice, or not at all.
        """
        times_s = (group.fixed_move_times_s(time_s, classes) for group, classes in self._classified)
        by_group = [np.unique((t / time_s).round(_DECIMALS_OF_A_TIME)) for t in times_s]
        fractions = np.concatenate(by_group)
        return len(np.unique(fractions)) < len(fractions)

    def _with_rhythms_joined(self, time_s: float | None) -> "Expectation | None":
        """The expectation with all groups that repeat joined into one; None if that is too large.

        If there is nothing to join, the result is this very object.
        """
        groups = self._factory.with_rhythms_joined(self.groups, time_s)
        if groups is self.groups:
            return self
        return Expectation(self._expression, groups, self._factory) if groups else None

    @cached_property
    def _as_one_group(self) -> "Expectation | None":
        """The expectation with all groups joined, if they are small or cannot be integrated."""
        members = sorted(member for group in self.groups for member in group.members)
        if self.has_cells and math.prod(group.size for group in self.groups) > _FEW_STATES:
            return None
        with suppress(TooLarge):
            return Expectation(self._expression, [self._factory.group(members)], self._factory)
        return None


def _bounds_of_average(
    diagram: DecisionDiagram, by_group: Sequence[ByClass], lengths_s: Sequence[float]
) -> tuple[Average, Average]:
    """The sure bounds at the top of this module, averaged over the cells if there are any.

    `lengths_s` has the length of each group's cells, or its period; 0 if the group has settled.
    """
    means, flows_per_s = zip(*by_group, strict=True)
    swings = list(map(_swings, flows_per_s, lengths_s))
    highest = [mean + swing for mean, swing in zip(means, swings, strict=True)]
    lowest = [np.maximum(mean - swing, 0) for mean, swing in zip(means, swings, strict=True)]
    centre = diagram.mean(means)
    # As f is linear in each group, ∇f(m)·δ is the sum of f with one group's m replaced by its δ.
    first_order = sum(
        diagram.mean([*means[:k], swing, *means[k + 1 :]]) for k, swing in enumerate(swings)
    )
    error = diagram.mean(highest) - centre - first_order if diagram.leaves.min() >= 0 else np.nan
    low = np.maximum(centre - error, 0), diagram.rate_of_turning_true(lowest, flows_per_s)
    high = centre + error, diagram.rate_of_turning_true(highest, flows_per_s)
    return Average(*(float(np.mean(x)) for x in low)), Average(*(float(np.mean(x)) for x in high))


def _swings(flows_per_s: Floats, length_s: float) -> Floats:
    """δ for each class: the larger of its inflow and its outflow during `length_s`, at most 1."""
    between_per_s = flows_per_s.copy()
    between_per_s[np.diag_indices(len(flows_per_s))] = 0
    larger_per_s = np.maximum(between_per_s.sum(axis=0), between_per_s.sum(axis=1))
    if math.isinf(length_s):
        return np.where(larger_per_s > 0, 1.0, larger_per_s)
    return np.asarray(np.minimum(larger_per_s * length_s, 1))
