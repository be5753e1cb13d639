"""The distributions of a random time T, for fits, model files, solvers and simulation.

Each class gives the survival function S(t) = P(T > t) and the density f(t) as logarithms, and the
inverse of the cumulative hazard H(t) = −log S(t). In these forms, very small probabilities keep
their digits, both of an early end and of a long wait. All times are in seconds.

A fit tries many parameters at once. In a family that is fitted, `log_survival` and `log_density`
therefore also work with arrays as parameters, which are broadcast against the times.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats

# Thirty million years stand for "never", so that every mean stays finite.
FOR_EVER_S = 1e15


class Distribution:
    """Base of distributions of a time T ≥ 0. Each has a density or `atoms`, never both."""

    # Each parameter's name and power of time (0, 1 for a time, -1 for a rate), in constructor
    # order.
    PARAMETERS: ClassVar[dict[str, int]] = {}

    def log_survival(self, time_s: Floats) -> Floats:
        """log S(t), accurate also where S(t) is nearly 1."""
        raise NotImplementedError

    def log_density(self, time_s: Floats) -> Floats:
        """log f(t), with the density f per second. It is −∞ for a distribution of atoms."""
        return np.full(np.shape(time_s), -np.inf)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        """The time t at which H(t) = −log S(t) reaches `cumulative_hazard`."""
        raise NotImplementedError

    @property
    def mean_s(self) -> float:
        """The mean, which may be infinite."""
        raise NotImplementedError

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """The single times that have a probability above 0, and those probabilities."""
        return np.zeros(0), np.zeros(0)

    @property
    def has_atoms(self) -> bool:
        """Whether the distribution consists of single times, as a fixed delay does."""
        times_s, _ = self.atoms
        return len(times_s) > 0

    @property
    def corners_s(self) -> tuple[float, ...]:
        """The times above zero at which the survival function is not smooth."""
        return tuple(self.atoms[0].tolist())

    @property
    def span_s(self) -> tuple[float, float]:
        """The smallest and the largest value that T can take."""
        earliest_s, latest_s = self.time_at(np.array([0, np.inf])).tolist()
        return earliest_s, latest_s

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        """Draw `size` random times. H(T) is exponential with mean 1, and is inverted."""
        return self.time_at(generator.standard_exponential(size))


@dataclass(frozen=True)
class Exponential(Distribution):
    """S(t) = exp(−rate · t). At the rate 0, the time never elapses."""

    rate_per_s: float
    PARAMETERS: ClassVar = {"rate": -1}

    def log_survival(self, time_s: Floats) -> Floats:
        is_never = not isinstance(self.rate_per_s, np.ndarray) and self.rate_per_s == 0
        return np.zeros(np.shape(time_s)) if is_never else -self.rate_per_s * time_s

    def log_density(self, time_s: Floats) -> Floats:
        return _log(self.rate_per_s) + self.log_survival(time_s)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        if not self.rate_per_s:
            return np.full(np.shape(cumulative_hazard), np.inf)
        return cumulative_hazard / self.rate_per_s

    @property
    def mean_s(self) -> float:
        return 1 / self.rate_per_s if self.rate_per_s else math.inf


NEVER = Exponential(0)


@dataclass(frozen=True)
class Weibull(Distribution):
    """S(t) = exp(−(t/scale)^shape)."""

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
class Gamma(Distribution):
    """f(t) = x^(shape − 1) · exp(−x) / (Γ(shape) · scale), where x = t/scale.

    If `shape` is a whole number, this is the Erlang distribution with that many phases.
    """

    shape: float
    scale_s: float
    PARAMETERS: ClassVar = {"shape": 0, "scale": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        elapsed = special.gammainc(self.shape, time_s / self.scale_s)
        survival = special.gammaincc(self.shape, time_s / self.scale_s)
        # The smaller of the two probabilities has the more accurate digits.
        return np.where(elapsed < 0.5, np.log1p(-np.minimum(elapsed, 0.5)), _log(survival))

    def log_density(self, time_s: Floats) -> Floats:
        x = time_s / self.scale_s
        normaliser = special.gammaln(self.shape) + np.log(self.scale_s)
        return np.asarray(special.xlogy(self.shape - 1, x) - x - normaliser)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        early = special.gammaincinv(self.shape, -np.expm1(-cumulative_hazard))
        late = special.gammainccinv(self.shape, np.exp(-cumulative_hazard))
        # The median has a cumulative hazard of about 0.7. Each side inverts its smaller tail.
        return np.asarray(self.scale_s * np.where(cumulative_hazard < 0.7, early, late))

    @property
    def mean_s(self) -> float:
        return self.shape * self.scale_s

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.gamma(self.shape, self.scale_s, size)


@dataclass(frozen=True)
class Lognormal(Distribution):
    """S(t) = Φ(−log(t/median) / sigma): log T is normal, with the standard deviation `sigma`."""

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
        # A little above a sigma of 37, the exponential overflows.
        return self.median_s * math.exp(self.sigma**2 / 2) if self.sigma < 37 else math.inf


@dataclass(frozen=True)
class Lomax(Distribution):
    """S(t) = (1 + t/scale)^−shape: Pareto's distribution of the second kind."""

    shape: float
    scale_s: float
    # Results do not call them shape and scale, so that they cannot be mistaken for the Weibull's.
    PARAMETERS: ClassVar = {"alpha": 0, "beta": 1}

    @property
    def earliest_s(self) -> float:
        """The time by which the distribution is shifted, and before which it cannot elapse."""
        return 0.0

    def log_survival(self, time_s: Floats) -> Floats:
        return -self.shape * np.log1p(np.maximum(time_s - self.earliest_s, 0) / self.scale_s)

    def log_density(self, time_s: Floats) -> Floats:
        log_decay = self.log_survival(time_s) * (1 + 1 / self.shape)
        log_density = _log(self.shape / self.scale_s) + log_decay
        return np.where(time_s >= self.earliest_s, log_density, -np.inf)

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self.earliest_s + self.scale_s * np.expm1(cumulative_hazard / self.shape)

    @property
    def mean_s(self) -> float:
        return self.earliest_s + self.scale_s / (self.shape - 1) if self.shape > 1 else math.inf


@dataclass(frozen=True)
class Pareto(Lomax):
    """S(t) = (scale/t)^shape for t ≥ scale: a Lomax distribution shifted by its scale."""

    @property
    def earliest_s(self) -> float:
        return self.scale_s

    @property
    def corners_s(self) -> tuple[float, ...]:
        return (self.scale_s,)


@dataclass(frozen=True)
class Uniform(Distribution):
    """Every time from `earliest_s` to `latest_s` is equally likely."""

    earliest_s: float
    latest_s: float
    PARAMETERS: ClassVar = {"earliest": 1, "latest": 1}

    def log_survival(self, time_s: Floats) -> Floats:
        width_s = self.latest_s - self.earliest_s
        elapsed = np.clip((time_s - self.earliest_s) / width_s, 0, 0.5)
        survival = np.maximum((self.latest_s - time_s) / width_s, 0)
        return np.where(elapsed < 0.5, np.log1p(-elapsed), _log(survival))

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
    """Each of `times_s` is equally likely. A single time is a fixed delay."""

    times_s: tuple[float, ...]

    def log_survival(self, time_s: Floats) -> Floats:
        elapsed = np.searchsorted(np.sort(self.times_s), time_s, side="right")
        return _log(1 - elapsed / len(self.times_s))

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        rank = (-np.expm1(-cumulative_hazard) * len(self.times_s)).astype(int)
        return np.asarray(np.sort(self.times_s)[np.minimum(rank, len(self.times_s) - 1)], float)

    @property
    def mean_s(self) -> float:
        return math.fsum(self.times_s) / len(self.times_s)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        if len(self.times_s) == 1:
            return np.array(self.times_s, float), np.ones(1)
        times_s, counts = np.unique(np.array(self.times_s, float), return_counts=True)
        return times_s, counts / len(self.times_s)


@dataclass(frozen=True)
class Tabulated(Distribution):
    """S(t) is a table of points joined by straight lines, from 1 at time 0 down to 0."""

    times_s: tuple[float, ...]
    survival: tuple[float, ...]

    @classmethod
    def through(cls, times_s: Sequence[float], survival: Sequence[float]) -> "Tabulated":
        """Make the distribution whose S(t) passes through these points.

        Any probability that remains at the last time stands for "never": it elapses only after
        FOR_EVER_S.
        """
        if survival[-1] > 0:
            never_s = max(FOR_EVER_S, 2 * times_s[-1])
            return cls((*times_s, never_s, 2 * never_s), (*survival, survival[-1], 0.0))
        end = list(survival).index(0) + 1
        return cls(tuple(times_s[:end]), tuple(survival[:end]))

    @cached_property
    def table(self) -> Floats:
        """An array with two rows: the times t, and S(t)."""
        return np.array([self.times_s, self.survival])

    def log_survival(self, time_s: Floats) -> Floats:
        return _log(np.interp(time_s, *self.table))

    def log_density(self, time_s: Floats) -> Floats:
        times_s, survival = self.table
        densities = np.append(-np.diff(survival) / np.diff(times_s), 0)
        return _log(densities[np.searchsorted(times_s, time_s, side="right") - 1])

    def time_at(self, cumulative_hazard: Floats) -> Floats:
        times_s, survival = self.table
        level = np.exp(-cumulative_hazard)
        # S falls through the level on the segment from point `end` − 1 to point `end`.
        end = np.minimum(np.searchsorted(-survival, -level, side="right"), len(times_s) - 1)
        share = (survival[end - 1] - level) / (survival[end - 1] - survival[end])
        return np.asarray(times_s[end - 1] + share * (times_s[end] - times_s[end - 1]))

    @property
    def mean_s(self) -> float:
        return float(np.trapezoid(self.survival, self.times_s))

    @property
    def corners_s(self) -> tuple[float, ...]:
        return self.times_s[1:]


def _log(values: Floats | float) -> Floats:
    """The natural logarithm, which is −∞ at 0 without a warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))
