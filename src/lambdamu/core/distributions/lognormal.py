"""The lognormal distribution."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity


@dataclass(frozen=True)
class Lognormal(Distribution):
    """log T is normal with standard deviation `sigma`."""

    sigma: float
    median_s: float
    PARAMETERS: ClassVar = {"sigma": 0, "median": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        return np.asarray(
            special.log_ndtr(-log_or_minus_infinity(time_s / self.median_s) / self.sigma)
        )

    def log_density(self, time_s: Floats) -> Floats:
        time_s = np.maximum(time_s, 1e-300)
        z = (np.log(time_s) - log_or_minus_infinity(self.median_s)) / self.sigma
        return np.asarray(
            -z * z / 2 - np.log(time_s) - log_or_minus_infinity(self.sigma * math.sqrt(2 * math.pi))
        )

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        z = -special.ndtri_exp(-cumulative_hazard)
        with np.errstate(over="ignore"):
            return np.asarray(self.median_s * np.exp(self.sigma * z))

    @property
    def mean_s(self) -> float:
        return self.median_s * math.exp(self.sigma**2 / 2) if self.sigma < 37 else math.inf
