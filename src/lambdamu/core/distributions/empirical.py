"""Empirical distributions and fixed delays."""

import math
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity


@dataclass(frozen=True)
class Empirical(Distribution):
    """One of the given times, each equally likely. With a single time, a fixed delay."""

    times_s: tuple[float, ...]

    def log_survival(self, time_s: Floats) -> Floats:
        passed = np.searchsorted(np.sort(self.times_s), time_s, side="right")
        return log_or_minus_infinity(1 - passed / len(self.times_s))

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        rank = (-np.expm1(-cumulative_hazard) * len(self.times_s)).astype(int)
        return np.asarray(np.sort(self.times_s)[np.minimum(rank, len(self.times_s) - 1)], float)

    @property
    def mean_s(self) -> float:
        return math.fsum(self.times_s) / len(self.times_s)

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        times_s, counts = np.unique(np.array(self.times_s, float), return_counts=True)
        return times_s, counts / len(self.times_s)
