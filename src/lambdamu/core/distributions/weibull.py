"""The Weibull distribution."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity


@dataclass(frozen=True)
class Weibull(Distribution):
    """P(T > t) = exp(-(t/scale)^shape)."""

    shape: float
    scale_s: float
    PARAMETERS: ClassVar = {"shape": 0, "scale": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return -((time_s / self.scale_s) ** self.shape)

    def log_density(self, time_s: Floats) -> Floats:
        power = special.xlogy(self.shape - 1, time_s / self.scale_s)
        return np.asarray(
            log_or_minus_infinity(self.shape / self.scale_s) + power + self.log_survival(time_s)
        )

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.scale_s * cumulative_hazard ** (1 / self.shape))

    @property
    def mean_s(self) -> float:
        return self.scale_s * float(special.gamma(1 + 1 / self.shape))
