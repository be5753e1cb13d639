"""The uniform distribution."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity


@dataclass(frozen=True)
class Uniform(Distribution):
    """Any time between two, equally likely."""

    earliest_s: float
    latest_s: float
    PARAMETERS: ClassVar = {"earliest": 1, "latest": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        width_s = self.latest_s - self.earliest_s
        passed = np.clip((time_s - self.earliest_s) / width_s, 0, 0.5)
        left = np.maximum((self.latest_s - time_s) / width_s, 0)
        return np.where(passed < 0.5, np.log1p(-passed), log_or_minus_infinity(left))

    def log_density(self, time_s: Floats) -> Floats:
        within = (time_s >= self.earliest_s) & (time_s <= self.latest_s)
        return np.where(within, -math.log(self.latest_s - self.earliest_s), -np.inf)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        return self.earliest_s - (self.latest_s - self.earliest_s) * np.expm1(-cumulative_hazard)

    @property
    def mean_s(self) -> float:
        return (self.earliest_s + self.latest_s) / 2

    @property
    def corners_s(self) -> tuple[float, ...]:
        return tuple(t for t in (self.earliest_s, self.latest_s) if t > 0)
