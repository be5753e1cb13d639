"""Pareto's distributions of the first and second kind."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity


@dataclass(frozen=True)
class Lomax(Distribution):
    """Pareto's distribution of the second kind: P(T > t) = (1 + t/scale)^-shape."""

    shape: float
    scale_s: float
    # Not shape and scale, so that results cannot be mistaken for the Weibull's.
    PARAMETERS: ClassVar = {"alpha": 0, "beta": 1}

    @property
    def earliest_s(self) -> float:
        """Nothing elapses before this."""
        return 0.0

    def log_survival(self, time_s: Floats) -> Floats:
        return -self.shape * np.log1p(np.maximum(time_s - self.earliest_s, 0) / self.scale_s)

    def log_density(self, time_s: Floats) -> Floats:
        within = log_or_minus_infinity(self.shape / self.scale_s) + self.log_survival(time_s) * (
            1 + 1 / self.shape
        )
        return np.where(time_s >= self.earliest_s, within, -np.inf)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self.earliest_s + self.scale_s * np.expm1(cumulative_hazard / self.shape)

    @property
    def mean_s(self) -> float:
        return self.earliest_s + self.scale_s / (self.shape - 1) if self.shape > 1 else math.inf


@dataclass(frozen=True)
class Pareto(Lomax):
    """P(T > t) = (scale/t)^shape from t = scale on."""

    @property
    def earliest_s(self) -> float:
        return self.scale_s

    @property
    def corners_s(self) -> tuple[float, ...]:
        return (self.scale_s,)
