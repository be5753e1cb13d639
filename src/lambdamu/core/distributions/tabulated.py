"""A distribution that is given by a table of its survival function."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity

# Thirty million years stand for "never", so that every mean stays finite.
FOR_EVER_S = 1e15


@dataclass(frozen=True)
class Tabulated(Distribution):
    """P(T > t) falls in straight lines from 1 at time 0 to 0 at the last time."""

    times_s: tuple[float, ...]
    survival: tuple[float, ...]

    @classmethod
    def through(cls, times_s: Sequence[float], survival: Sequence[float]) -> "Tabulated":
        """The chance that is left at the last time lasts for ever."""
        if survival[-1] > 0:
            never_s = max(FOR_EVER_S, 2 * times_s[-1])
            return cls((*times_s, never_s, 2 * never_s), (*survival, survival[-1], 0.0))
        end = list(survival).index(0) + 1
        return cls(tuple(times_s[:end]), tuple(survival[:end]))

    @cached_property
    def table(self) -> Floats:
        """A row of times, and one of the chances to outlast them."""
        return np.array([self.times_s, self.survival])

    def log_survival(self, time_s: Floats) -> Floats:
        return log_or_minus_infinity(np.interp(time_s, *self.table))

    def log_density(self, time_s: Floats) -> Floats:
        times_s, survival = self.table
        densities = np.append(-np.diff(survival) / np.diff(times_s), 0)
        return log_or_minus_infinity(densities[np.searchsorted(times_s, time_s, side="right") - 1])

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        (times_s, survival), level = self.table, np.exp(-cumulative_hazard)
        # The line that falls through the level.
        end = np.minimum(np.searchsorted(-survival, -level, side="right"), len(times_s) - 1)
        share = (survival[end - 1] - level) / (survival[end - 1] - survival[end])
        return np.asarray(times_s[end - 1] + share * (times_s[end] - times_s[end - 1]))

    @property
    def mean_s(self) -> float:
        return float(np.trapezoid(self.survival, self.times_s))

    @property
    def corners_s(self) -> tuple[float, ...]:
        return self.times_s[1:]
