"""The families of distributions that are fitted to sojourns. Each is a method of that name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.distributions.lognormal import Lognormal
from lambdamu.core.distributions.pareto import Lomax
from lambdamu.core.distributions.weibull import Weibull
from lambdamu.core.units import DIMENSIONLESS
from lambdamu.estimate.fitting.lifelines_adapter import CensoredTimes, lifelines_weibull

# A lognormal time with σ = 1 has a mean of about this many medians.
_MEAN_OVER_MEDIAN = 1.6
_GUESSED_DEVIATIONS = 0.25, 6.4
_FEW_CENSORED = 0.05


@dataclass(frozen=True)
class Family:
    """`first_guess` gives the logs of the parameters, from the times and their rough mean.

    So does `by_lifelines`, as the answer itself, for the stays whose likelihood lifelines has.
    """

    distribution: type[Distribution]
    first_guess: Callable[[CensoredTimes, float], Floats]
    by_lifelines: Callable[[CensoredTimes, float], Floats] | None = None
    # Its best shape is infinite otherwise, so it is tried only if a Weibull fit shows that.
    needs_falling_hazard: bool = False

    @property
    def powers(self) -> Mapping[str, int]:
        """The parameters, and the power of time in each."""
        return self.distribution.PARAMETERS

    @property
    def has_shape(self) -> bool:
        """Whether it is more than a constant rate."""
        return DIMENSIONLESS in self.powers.values()

    def clocks(self, targets: Sequence[int], logs: Floats) -> dict[int, Distribution]:
        """One distribution for each target state, from the logs of all parameters in a row."""
        make: Callable[..., Distribution] = self.distribution
        with np.errstate(over="ignore"):
            values = np.exp(logs).reshape(len(targets), -1)
        return {target: make(*own) for target, own in zip(targets, values, strict=True)}


def _lengths_s(times: CensoredTimes) -> Floats:
    """The middle of each one's limits, or where it was censored."""
    middles_s = (times.shortest_s + times.longest_s) / 2
    return np.where(np.isfinite(middles_s), middles_s, times.shortest_s)


def _log_deviation(times: CensoredTimes) -> float:
    """That of the times which ended, within the range of usual shapes."""
    ended = np.isfinite(times.longest_s)
    logs, count = np.log(_lengths_s(times)[ended]), times.count[ended]
    variance = np.average((logs - np.average(logs, weights=count)) ** 2, weights=count)
    return float(np.clip(np.sqrt(variance), *_GUESSED_DEVIATIONS))


def _weibull_by_moments(times: CensoredTimes, mean_s: float) -> Floats:
    """The log of a Weibull time has the deviation π/(√6·shape). The scale is the best for that."""
    shape = np.pi / np.sqrt(6) / _log_deviation(times)
    hazards = (_lengths_s(times) / mean_s) ** shape - (times.entry_s / mean_s) ** shape
    events = times.count @ np.isfinite(times.longest_s)
    return np.log([shape, mean_s * (times.count @ hazards / events) ** (1 / shape)])


def _lognormal_by_moments(times: CensoredTimes, mean_s: float) -> Floats:
    """Where many are censored, those that ended say too little of the median."""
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
