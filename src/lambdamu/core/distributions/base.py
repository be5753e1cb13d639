"""What every distribution of time can do."""

from typing import ClassVar

import numpy as np

from lambdamu.core.arrays import Floats


def log_or_minus_infinity(values: Floats | float) -> Floats:
    """The logarithm, without a warning at 0."""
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
    def has_atoms(self) -> bool:
        """Whether it consists of single times, such as a fixed delay."""
        times_s, _ = self.atoms
        return len(times_s) > 0

    @property
    def corners_s(self) -> tuple[float, ...]:
        """The times above zero at which the survival function is not smooth."""
        return tuple(self.atoms[0].tolist())

    @property
    def span_s(self) -> tuple[float, float]:
        """The earliest and the latest time at which it can elapse."""
        earliest_s, latest_s = self.time_at(np.array([0, np.inf])).tolist()
        return earliest_s, latest_s

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        """Random times."""
        return self.time_at(generator.standard_exponential(size))
