"""The gamma and Erlang distributions."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution, log_or_minus_infinity


@dataclass(frozen=True)
class Gamma(Distribution):
    """With a whole `shape`, the Erlang distribution of that many phases."""

    shape: float
    scale_s: float
    PARAMETERS: ClassVar = {"shape": 0, "scale": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        below = special.gammainc(self.shape, time_s / self.scale_s)
        above = special.gammaincc(self.shape, time_s / self.scale_s)
        return np.where(
            below < 0.5, np.log1p(-np.minimum(below, 0.5)), log_or_minus_infinity(above)
        )

    def log_density(self, time_s: Floats) -> Floats:
        x = time_s / self.scale_s
        normaliser = special.gammaln(self.shape) + math.log(self.scale_s)
        return np.asarray(special.xlogy(self.shape - 1, x) - x - normaliser)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        early = special.gammaincinv(self.shape, -np.expm1(-cumulative_hazard))
        late = special.gammainccinv(self.shape, np.exp(-cumulative_hazard))
        return np.asarray(self.scale_s * np.where(cumulative_hazard < 0.7, early, late))

    @property
    def mean_s(self) -> float:
        return self.shape * self.scale_s

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.gamma(self.shape, self.scale_s, size)
