"""The one family of distributions of time, for fits, model files and simulation."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats


def _log(values: Floats | float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


class Distribution:
    """A time of zero or more seconds. It has a density, or it has `atoms`, never both."""

    # The power of time in each parameter, in the order of the constructor.
    PARAMETERS: ClassVar[dict[str, int]] = {}

    def log_survival(self, time_s: Floats) -> Floats:
        """log P(T > t), exact also where that chance is nearly 1."""
        raise NotImplementedError

    def log_density(self, time_s: Floats) -> Floats:
        """The log of the density per second."""
        return np.full(np.shape(time_s), -np.inf)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        """The time at which -log P(T > t) reaches `cumulative_hazard`."""
        raise NotImplementedError

    @property
    def mean_s(self) -> float:
        """The mean, which may be infinite."""
        raise NotImplementedError

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """The times that have a probability of their own, and those probabilities."""
        return np.zeros(0), np.zeros(0)

    @property
    def corners_s(self) -> tuple[float, ...]:
        """The times above zero at which the survival function is not smooth."""
        return tuple(self.atoms[0].tolist())

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        """Random times."""
        return self.time_at(generator.standard_exponential(size))


@dataclass(frozen=True)
class Exponential(Distribution):
    """A constant rate. At rate 0 it never elapses."""

    rate_per_s: float
    PARAMETERS: ClassVar = {"rate": -1}

    def log_survival(self, time_s: Floats) -> Floats:
        return -self.rate_per_s * time_s if self.rate_per_s else np.zeros(np.shape(time_s))

    def log_density(self, time_s: Floats) -> Floats:
        return _log(self.rate_per_s) + self.log_survival(time_s)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        if not self.rate_per_s:
            return np.full(np.shape(cumulative_hazard), np.inf)
        return cumulative_hazard / self.rate_per_s

    @property
    def mean_s(self) -> float:
        return 1 / self.rate_per_s if self.rate_per_s else math.inf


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
        return np.asarray(_log(self.shape / self.scale_s) + power + self.log_survival(time_s))

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.scale_s * cumulative_hazard ** (1 / self.shape))

    @property
    def mean_s(self) -> float:
        return self.scale_s * float(special.gamma(1 + 1 / self.shape))


@dataclass(frozen=True)
class Lognormal(Distribution):
    """log T is normal with standard deviation `sigma`."""

    sigma: float
    median_s: float
    PARAMETERS: ClassVar = {"sigma": 0, "median": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-_log(time_s / self.median_s) / self.sigma))

    def log_density(self, time_s: Floats) -> Floats:
        time_s = np.maximum(time_s, 1e-300)
        z = (np.log(time_s) - _log(self.median_s)) / self.sigma
        return np.asarray(-z * z / 2 - np.log(time_s) - _log(self.sigma * math.sqrt(2 * math.pi)))

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        z = -special.ndtri_exp(-cumulative_hazard)
        with np.errstate(over="ignore"):
            return np.asarray(self.median_s * np.exp(self.sigma * z))

    @property
    def mean_s(self) -> float:
        return self.median_s * math.exp(self.sigma**2 / 2) if self.sigma < 37 else math.inf


@dataclass(frozen=True)
class Gamma(Distribution):
    """With a whole `shape`, the Erlang distribution of that many phases."""

    shape: float
    scale_s: float
    PARAMETERS: ClassVar = {"shape": 0, "scale": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        below = special.gammainc(self.shape, time_s / self.scale_s)
        above = special.gammaincc(self.shape, time_s / self.scale_s)
        return np.where(below < 0.5, np.log1p(-np.minimum(below, 0.5)), _log(above))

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
        within = _log(self.shape / self.scale_s) + self.log_survival(time_s) * (1 + 1 / self.shape)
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
        return np.where(passed < 0.5, np.log1p(-passed), _log(left))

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


@dataclass(frozen=True)
class Empirical(Distribution):
    """One of the given times, each equally likely. With a single time, a fixed delay."""

    times_s: tuple[float, ...]

    def log_survival(self, time_s: Floats) -> Floats:
        passed = np.searchsorted(np.sort(self.times_s), time_s, side="right")
        return _log(1 - passed / len(self.times_s))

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
