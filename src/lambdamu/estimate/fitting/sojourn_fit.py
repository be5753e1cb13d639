"""Maximum-likelihood fits of a family of distributions to the sojourns in one state.

The likelihood and its assumptions are in `sojourn_likelihood`. Limits of a positive function g of
the parameters come from the delta method on the log scale: g·exp(± t·SE(ln g)), where Student's t
has one degree of freedom less than there are events, over all ways out of the state.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.numerics import student_quantile
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Spread
from lambdamu.core.units import DIMENSIONLESS
from lambdamu.estimate.fitting.families import FAMILIES, Family
from lambdamu.estimate.fitting.lifelines_adapter import midpoint_times
from lambdamu.estimate.fitting.maximum_likelihood import (
    Maximum,
    confirmed_or_refined,
    jacobian,
    maximise,
)
from lambdamu.estimate.fitting.sojourn_likelihood import (
    SojournLikelihood,
    without_instant_stays,
)
from lambdamu.estimate.fitting.wald_region import wald_spreads
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns

# Beyond these the data only say "as flat, or as sharp, as you like".
FLATTEST_SHAPE, SHARPEST_SHAPE = 0.02, 200.0
_HOPELESS_SHAPE = 10 * SHARPEST_SHAPE
# A limit further than e^50 from its estimate is open.
_WIDEST_MARGIN = 50
_ROUNDING = 1e-9


class NoFit(Enum):
    """Why a family has no fit. The values complete a sentence about the sequences."""

    TOO_FEW = "fewer than two were seen from beginning to end"
    EQUALLY_LONG = "all could be equally long"
    NO_FINITE_SHAPE = "no finite shape fits them best"
    HAZARD_DOES_NOT_FALL = "the hazard does not fall"


@dataclass(frozen=True)
class SojournFit:
    """One clock of `family` for each target state. `peak` has the logs of their parameters."""

    family: Family
    targets: tuple[int, ...]
    peak: Maximum
    events: int
    # Of the logs of the parameters.
    log_likelihood: Callable[[Floats], float]

    @property
    def parameters(self) -> list[tuple[int, str]]:
        """The target and name of each entry of `peak`."""
        return [(target, name) for target in self.targets for name in self.family.powers]

    @property
    def values(self) -> list[float]:
        """The estimates of the `parameters`."""
        return list(np.exp(self.peak.at).tolist())

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.peak.at) - 2 * self.peak.value

    def clocks(self) -> dict[int, Distribution]:
        """The fitted distribution for each target."""
        return self.family.clocks(self.targets, self.peak.at)

    def parameter_interval(self, target: int, name: str, confidence: float) -> Interval:
        """One parameter with its limits."""
        position = self.parameters.index((target, name))
        return self._interval(lambda logs: float(np.exp(logs[position])), confidence)

    def mean_interval_s(self, target: int, confidence: float) -> Interval:
        """The mean time of one clock with its limits."""

        def mean_s(logs: Floats) -> float:
            with np.errstate(over="ignore"):
                return float(self.family.clocks(self.targets, logs)[target].mean_s)

        return self._interval(mean_s, confidence)

    def spreads(self, names: Sequence[str], confidence: float) -> tuple[Spread, ...]:
        """The confidence region, with the `parameters` called `names`."""
        return wald_spreads(names, self.peak, self._quantile(confidence), np.exp)

    def _quantile(self, confidence: float) -> float:
        return student_quantile(confidence, self.events - 1)

    def _interval(self, function: Callable[[Floats], float], confidence: float) -> Interval:
        with np.errstate(all="ignore"):
            gradient = jacobian(lambda logs: np.log(function(logs)), self.peak.at)
            log_error = float(np.sqrt(gradient @ self.peak.covariance @ gradient))
        value, margin = function(self.peak.at), self._quantile(confidence) * log_error
        factor = math.exp(margin) if margin < _WIDEST_MARGIN else math.inf
        return Interval(value, value / factor if value < math.inf else 0.0, value * factor)


FitsByFamily = Mapping[str, SojournFit | NoFit]


def fit_families(stays: Sojourns) -> FitsByFamily:
    """Each family's fit to one state's grouped `stays`, or why there is none."""
    weibull = fit_sojourns(stays, FAMILIES["weibull"])
    fits: dict[str, SojournFit | NoFit] = {}
    for name, family in FAMILIES.items():
        if name == "weibull":
            fits[name] = weibull
        elif family.needs_falling_hazard and not _hazard_falls(weibull):
            fits[name] = NoFit.HAZARD_DOES_NOT_FALL
        else:
            fits[name] = fit_sojourns(stays, family)
    return fits


def fit_sojourns(stays: Sojourns, family: Family) -> SojournFit | NoFit:
    """The fit to one state's grouped `stays`, or why there is none."""
    targets = tuple(np.unique(stays.target[stays.target != CENSORED]).tolist())
    events = [round(stays.count[stays.target == target].sum()) for target in targets]
    if min(events, default=0) < len(family.powers):
        return NoFit.TOO_FEW
    if not stays.held_s.any() or (family.has_shape and _could_be_equally_long(stays)):
        return NoFit.EQUALLY_LONG
    stays = without_instant_stays(stays)
    of_each_stay = SojournLikelihood(stays)
    is_shape = np.tile([power == DIMENSIONLESS for power in family.powers.values()], len(targets))

    def log_likelihood(logs: Floats) -> float:
        if family.has_shape and logs[is_shape].max() > math.log(_HOPELESS_SHAPE):
            # The search is running off; this ends it, as an infinite value has no curvature.
            return math.inf
        total = float(stays.count @ of_each_stay(family.clocks(targets, logs)))
        return total if math.isfinite(total) else -math.inf

    exposure_s = float(stays.count @ (stays.held_s + stays.tail_s / 2 - stays.entry_s))
    each = [
        (midpoint_times(stays, t), exposure_s / n) for t, n in zip(targets, events, strict=True)
    ]
    # lifelines knows no stay that began between two inspections, and no race.
    if family.by_lifelines and len(targets) == 1 and not stays.lead_s.any():
        peak = confirmed_or_refined(log_likelihood, family.by_lifelines(*each[0]))
    else:
        peak = maximise(log_likelihood, np.concatenate([family.first_guess(*own) for own in each]))
    if peak is None:
        return NoFit.NO_FINITE_SHAPE
    shapes = np.exp(peak.at[is_shape])
    if not ((shapes > FLATTEST_SHAPE) & (shapes < SHARPEST_SHAPE)).all():
        return NoFit.NO_FINITE_SHAPE
    return SojournFit(family, targets, peak, sum(events), log_likelihood)


def _could_be_equally_long(stays: Sojourns) -> bool:
    """Whether one length lies within the limits of every stay, which no finite shape beats."""
    longest_s = (stays.held_s + stays.tail_s + stays.lead_s)[stays.target != CENSORED]
    # Limits that touch count as overlapping for exact times, and as apart for inspected ones.
    least_upper_limit_s = longest_s.min() * (1 + _ROUNDING) - 2 * _ROUNDING * stays.tail_s.max()
    return bool(stays.held_s.max() < least_upper_limit_s)


def _hazard_falls(weibull: SojournFit | NoFit) -> bool:
    """Whether the Weibull shape lies more than a standard error below 1."""
    if isinstance(weibull, NoFit):
        return False
    shape = weibull.parameters.index((weibull.targets[0], "shape"))
    return bool(weibull.peak.at[shape] < -(weibull.peak.covariance[shape, shape] ** 0.5))
