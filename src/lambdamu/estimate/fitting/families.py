"""The families of distributions that are fitted to sojourn times. Each is a method of that name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution, Exponential, Lognormal, Lomax, Weibull
from lambdamu.core.units import DIMENSIONLESS
from lambdamu.estimate.fitting.lifelines_adapter import CensoredTimes, lifelines_weibull

# A lognormal time with σ = 1 has a mean of about this many medians.
_MEAN_OVER_MEDIAN = 1.6
# The range to which a guessed standard deviation of the logarithms is kept.
_GUESSED_DEVIATIONS = 0.25, 6.4
# Up to this share of censored times, the others give the first guess.
_FEW_CENSORED = 0.05


@dataclass(frozen=True)
class Family:
    """A family of distributions, and how a fit of it starts.

    `first_guess` takes the censored times and their rough mean, and gives the logarithms of the
    parameters. `by_lifelines` does the same, but as the final answer, for times whose likelihood
    lifelines knows.
    """

    distribution: type[Distribution]
    first_guess: Callable[[CensoredTimes, float], Floats]
    by_lifelines: Callable[[CensoredTimes, float], Floats] | None = None
    # Such a family has no finite fit unless the hazard falls, which a Weibull fit must show first.
    needs_falling_hazard: bool = False

    @property
    def powers(self) -> Mapping[str, int]:
        """The parameters' names, and the power of time in each."""
        return self.distribution.PARAMETERS

    @property
    def has_shape(self) -> bool:
        """Whether the family has a shape parameter, unlike the exponential."""
        return DIMENSIONLESS in self.powers.values()

    def clocks(self, targets: Sequence[int], logs: Floats) -> dict[int, Distribution]:
        """One distribution for each target state, from the logs of all parameters in a row.

        If `logs` has further axes, each parameter is an array with those axes.
        """
        make: Callable[..., Distribution] = self.distribution
        with np.errstate(over="ignore"):
            values = np.exp(logs).reshape(len(targets), -1, *logs.shape[1:])
        return {target: make(*row) for target, row in zip(targets, values, strict=True)}


def _lengths_s(times: CensoredTimes) -> Floats:
    """The middle of each time's interval, or the time at which it was censored."""
    middles_s = (times.shortest_s + times.longest_s) / 2
    return np.where(np.isfinite(middles_s), middles_s, times.shortest_s)


def _log_deviation(times: CensoredTimes) -> float:
    """The standard deviation of the logs of the uncensored times, kept to that of usual shapes."""
    ended = np.isfinite(times.longest_s)
    logs, count = np.log(_lengths_s(times)[ended]), times.count[ended]
    variance = np.average((logs - np.average(logs, weights=count)) ** 2, weights=count)
    return float(np.clip(np.sqrt(variance), *_GUESSED_DEVIATIONS))


def _weibull_by_moments(times: CensoredTimes, mean_s: float) -> Floats:
    """Guess the shape from the deviation π/(√6·shape) that the logs of Weibull times have.

    The scale is the maximum-likelihood one for that shape.
    """
    shape = np.pi / np.sqrt(6) / _log_deviation(times)
    hazards = (_lengths_s(times) / mean_s) ** shape - (times.entry_s / mean_s) ** shape
    events = times.count @ np.isfinite(times.longest_s)
    return np.log([shape, mean_s * (times.count @ hazards / events) ** (1 / shape)])


def _lognormal_by_moments(times: CensoredTimes, mean_s: float) -> Floats:
    """Guess σ and the median from the uncensored times, or from the mean if many are censored."""
    if times.count @ np.isinf(times.longest_s) > _FEW_CENSORED * times.count.sum():
        return np.log([1.0, mean_s / _MEAN_OVER_MEDIAN])
    ended = np.isfinite(times.longest_s)
    log_median = np.average(np.log(_lengths_s(times)[ended]), weights=times.count[ended])
    return np.array([np.log(_log_deviation(times)), log_median])


FAMILIES: dict[str, Family] = {
    "exponential": Family(Exponential, lambda _, mean_s: -np.log([mean_s])),
    "weibull": Family(Weibull, _weibull_by_moments, lifelines_weibull),
    "lognormal": Family(Lognormal, _lognormal_by_moments),
    # With α = 3, the mean is half of β.
    "pareto": Family(Lomax, lambda _, mean_s: np.log([3.0, 2 * mean_s]), needs_falling_hazard=True),
}


def shaped_families() -> list[str]:
    """The names of all families but the exponential."""
    return [name for name, family in FAMILIES.items() if family.has_shape]
