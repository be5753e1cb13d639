"""The exponential distribution: P(T > t) = exp(−λt)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity


@dataclass(frozen=True)
class Exponential(Distribution):
    """A constant rate. At rate 0 it never elapses."""

    rate_per_s: float
    PARAMETERS: ClassVar = {"rate": -1}

    def log_survival(self, time_s: Floats) -> Floats:
        return -self.rate_per_s * time_s if self.rate_per_s else np.zeros(np.shape(time_s))

    def log_density(self, time_s: Floats) -> Floats:
        return log_or_minus_infinity(self.rate_per_s) + self.log_survival(time_s)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        if not self.rate_per_s:
            return np.full(np.shape(cumulative_hazard), np.inf)
        return cumulative_hazard / self.rate_per_s

    @property
    def mean_s(self) -> float:
        return 1 / self.rate_per_s if self.rate_per_s else math.inf


NEVER = Exponential(0)
