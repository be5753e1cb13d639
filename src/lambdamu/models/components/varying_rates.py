"""A rate that is a formula of the time t."""

from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import InputError
from lambdamu.core.expressions import Expression, comparisons_in
from lambdamu.core.numerics import bisect
from lambdamu.models.machine import TIME_VARIABLE, Edge
from lambdamu.models.parameters import Formula, ParameterValues

MOST_LEAPS = 1000
_GRID_POINTS, _HALVINGS = 100_001, 50


@dataclass(frozen=True, eq=False)
class VaryingRate:
    """The rate of `edge` as a `RateOverTime`."""

    edge: Edge
    values: ParameterValues

    def __call__(self, time_s: float) -> float:
        time = self.edge.clock(self.edge.duration, {**self.values, TIME_VARIABLE: time_s}).time
        assert isinstance(time, Exponential)
        return time.rate_per_s

    def leaps_s(self, from_s: float, to_s: float) -> Floats:
        """Where one of the rate's comparisons turns, which an integrator could step over."""
        (formula,), grid_s = self.edge.duration.formulas, np.linspace(from_s, to_s, _GRID_POINTS)
        assert isinstance(formula.source, Expression)
        comparisons = (replace(formula, source=own) for own in comparisons_in(formula.source))
        leaps_s = np.concatenate([np.zeros(0), *(self._turns_s(c, grid_s) for c in comparisons)])
        if len(leaps_s) > MOST_LEAPS:
            raise InputError(
                f"The rate leaps over {MOST_LEAPS} times.",
                "Ask for an earlier time.",
                self.edge.place,
            )
        return leaps_s

    def _turns_s(self, comparison: Formula, grid_s: Floats) -> Floats:
        def truth(times_s: Floats) -> Floats:
            values = comparison({**self.values, TIME_VARIABLE: times_s})
            return np.broadcast_to(values, times_s.shape)

        on_grid = truth(grid_s)
        turns = np.flatnonzero(np.diff(on_grid))
        before_s, after_s = grid_s[turns], grid_s[turns + 1]
        _, just_after_s = bisect(lambda t: truth(t) == on_grid[turns], before_s, after_s, _HALVINGS)
        return just_after_s
