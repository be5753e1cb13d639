"""Maximum-likelihood fits of a family of distributions to the sojourn times in one state.

A sojourn is interval-censored at both ends, and left-truncated; `Sojourns` defines its times lead,
entry, held and tail. With the survival function S, a sojourn that began x before its first
inspection (0 < x < lead) has the likelihood

    L = ∫ [S(held + x) − S(held + x + tail)] dx / ∫ S(entry + x) dx.

The denominator is there because a sojourn is known only if it lasted until it was first seen. A
right-censored sojourn has S(held + x) in the numerator, and one with an exact end the density.
Where several transitions compete, S is the product of theirs, and each wins by its share of the
hazard in the tail, which is exact only for proportional hazards.

The confidence limits of a positive function g of the parameters come from the delta method on the
log scale: g·exp(± t·SE(ln g)). Student's t has one degree of freedom less than there are events,
over all transitions out of the state.

Assumes independent sojourns, a beginning that is equally likely anywhere in its step, and that no
whole sojourn falls between two inspections. The terms are those of Klein and Moeschberger, Survival
Analysis: Techniques for Censored and Truncated Data.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce

import numpy as np

from lambdamu.core.arrays import Floats, group_rows
from lambdamu.core.distributions import Distribution
from lambdamu.core.numerics import student_quantile
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Spread
from lambdamu.core.units import DIMENSIONLESS
from lambdamu.estimate.fitting.families import FAMILIES, Family
from lambdamu.estimate.fitting.lifelines_adapter import midpoint_times
from lambdamu.estimate.fitting.maximum_likelihood import (
    LogLikelihoods,
    Maximum,
    confirmed_or_refined,
    jacobian,
    maximise,
    row_by_row,
    wald_spreads,
)
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns

# A shape beyond these only says "as flat, or as sharp, as you like", and counts as no fit.
FLATTEST_SHAPE, SHARPEST_SHAPE = 0.02, 200.0
_HOPELESS_SHAPE = 10 * SHARPEST_SHAPE
# A limit further than e^50 from its estimate is open.
_WIDEST_MARGIN = 50
_ROUNDING = 1e-9
# Points are evaluated together up to so many values of ln S, which keeps memory flat.
_MOST_AT_ONCE = 16_000
# Gauss nodes for x/lead, squared to crowd them near 0, where a falling hazard has its peak.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROOTS = (_NODES + 1) / 2
_SHARES_OF_LEAD, _NODE_WEIGHTS = _ROOTS**2, _ROOTS * _WEIGHTS


class NoFit(Enum):
    """Why a family has no fit. The values complete a sentence about the sequences."""

    TOO_FEW = "fewer than two were seen from beginning to end"
    EQUALLY_LONG = "all could be equally long"
    NO_FINITE_SHAPE = "no finite shape fits them best"
    HAZARD_DOES_NOT_FALL = "the hazard does not fall"


@dataclass(frozen=True)
class SojournFit:
    """One distribution of `family` for the time to each of the `targets`.

    `peak` and `log_likelihoods` are in the logarithms of the parameters.
    """

    family: Family
    targets: tuple[int, ...]
    peak: Maximum
    events: int
    log_likelihoods: LogLikelihoods

    @property
    def parameters(self) -> list[tuple[int, str]]:
        """The target state and the name of each parameter, in the order of `peak`."""
        return [(target, name) for target in self.targets for name in self.family.powers]

    @property
    def values(self) -> list[float]:
        """The estimates of the `parameters`."""
        return list(np.exp(self.peak.at).tolist())

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.peak.at) - 2 * self.peak.value

    def clocks(self, logs: Floats | None = None) -> dict[int, Distribution]:
        """The distribution for each target state: as fitted, or at other `logs` of parameters."""
        return self.family.clocks(self.targets, self.peak.at if logs is None else logs)

    def parameter_interval(self, target: int, name: str, confidence: float) -> Interval:
        """One parameter with its confidence limits."""
        position = self.parameters.index((target, name))
        log_error = math.sqrt(self.peak.covariance[position, position])
        return self._with_limits(self.values[position], log_error, confidence)

    def mean_interval_s(self, target: int, confidence: float) -> Interval:
        """The mean time to one target state, with its confidence limits."""

        def mean_s(logs: Floats) -> float:
            return float(self.clocks(logs)[target].mean_s)

        with np.errstate(all="ignore"):
            gradient = jacobian(row_by_row(lambda logs: np.log(mean_s(logs))), self.peak.at)
            log_error = float(np.sqrt(gradient @ self.peak.covariance @ gradient))
            return self._with_limits(mean_s(self.peak.at), log_error, confidence)

    def spreads(self, names: Sequence[str], confidence: float) -> tuple[Spread, ...]:
        """The Wald confidence region, in which the `parameters` are called `names`."""
        return wald_spreads(names, self.peak, student_quantile(confidence, self.events - 1), np.exp)

    def _with_limits(self, value: float, log_error: float, confidence: float) -> Interval:
        margin = student_quantile(confidence, self.events - 1) * log_error
        factor = math.exp(margin) if margin < _WIDEST_MARGIN else math.inf
        return Interval(value, value / factor if value < math.inf else 0.0, value * factor)


FitsByFamily = Mapping[str, SojournFit | NoFit]


def fit_families(sojourns: Sojourns) -> FitsByFamily:
    """Each family's fit to the grouped `sojourns` in one state, or why it has none."""
    weibull = fit_sojourns(sojourns, FAMILIES["weibull"])
    fits: dict[str, SojournFit | NoFit] = {}
    for name, family in FAMILIES.items():
        if name == "weibull":
            fits[name] = weibull
        elif family.needs_falling_hazard and not _hazard_falls(weibull):
            fits[name] = NoFit.HAZARD_DOES_NOT_FALL
        else:
            fits[name] = fit_sojourns(sojourns, family)
    return fits


def fit_sojourns(sojourns: Sojourns, family: Family) -> SojournFit | NoFit:
    """The fit of `family` to the grouped `sojourns` in one state, or why there is none."""
    targets = tuple(np.unique(sojourns.target[sojourns.target != CENSORED]).tolist())
    events = [round(sojourns.count[sojourns.target == target].sum()) for target in targets]
    if min(events, default=0) < len(family.powers):
        return NoFit.TOO_FEW
    if not sojourns.held_s.any() or (family.has_shape and _could_be_equally_long(sojourns)):
        return NoFit.EQUALLY_LONG
    sojourns = without_instant_sojourns(sojourns)
    likelihood = SojournLikelihood(sojourns)
    is_shape = np.tile([power == DIMENSIONLESS for power in family.powers.values()], len(targets))

    def log_likelihoods(points: Floats) -> Floats:
        totals = likelihood.totals(family, targets, points)
        # Where the search is running off, an infinite value ends it, as that has no curvature.
        is_hopeless = (points[:, is_shape] > math.log(_HOPELESS_SHAPE)).any(axis=1)
        return np.where(is_hopeless, np.inf, np.where(np.isfinite(totals), totals, -np.inf))

    exposure_s = float(sojourns.count @ (sojourns.held_s + sojourns.tail_s / 2 - sojourns.entry_s))
    times = [midpoint_times(sojourns, target) for target in targets]
    rough_means_s = [exposure_s / count for count in events]
    # lifelines knows no sojourn that began between two inspections, and no competing transitions.
    if family.by_lifelines and len(targets) == 1 and not sojourns.lead_s.any():
        answer = family.by_lifelines(times[0], rough_means_s[0])
        peak = confirmed_or_refined(log_likelihoods, answer)
    else:
        guesses = list(map(family.first_guess, times, rough_means_s))
        peak = maximise(log_likelihoods, np.concatenate(guesses))
    if peak is None:
        return NoFit.NO_FINITE_SHAPE
    shapes = np.exp(peak.at[is_shape])
    if not ((shapes > FLATTEST_SHAPE) & (shapes < SHARPEST_SHAPE)).all():
        return NoFit.NO_FINITE_SHAPE
    return SojournFit(family, targets, peak, sum(events), log_likelihoods)


def _could_be_equally_long(sojourns: Sojourns) -> bool:
    """Whether one length lies within the bounds of every sojourn, which no finite shape beats."""
    longest_s = (sojourns.held_s + sojourns.tail_s + sojourns.lead_s)[sojourns.target != CENSORED]
    # Bounds that touch count as overlapping for exact times, and as apart for inspected ones.
    least_upper_bound_s = longest_s.min() * (1 + _ROUNDING) - 2 * _ROUNDING * sojourns.tail_s.max()
    return bool(sojourns.held_s.max() < least_upper_bound_s)


def _hazard_falls(weibull: SojournFit | NoFit) -> bool:
    """Whether the Weibull shape lies more than a standard error below 1."""
    if isinstance(weibull, NoFit):
        return False
    shape = weibull.parameters.index((weibull.targets[0], "shape"))
    return bool(weibull.peak.at[shape] < -(weibull.peak.covariance[shape, shape] ** 0.5))


def without_instant_sojourns(sojourns: Sojourns) -> Sojourns:
    """Take each sojourn of no length, which has no density, as shorter than the shortest other."""
    is_instant = (sojourns.target != CENSORED) & (sojourns.held_s + sojourns.tail_s == 0)
    lengths_s = sojourns.held_s[sojourns.held_s > 0]
    if not is_instant.any() or not len(lengths_s):
        return sojourns
    return replace(sojourns, tail_s=np.where(is_instant, lengths_s.min(), sojourns.tail_s))


class SojournLikelihood:
    """ln L of each sojourn. Times have a row for each node x, and a column for each sojourn."""

    def __init__(self, sojourns: Sojourns) -> None:
        shares = _SHARES_OF_LEAD if sojourns.lead_s.any() else np.zeros(1)
        x_s = shares[:, None] * sojourns.lead_s
        ended = sojourns.target != CENSORED
        self._target, self._count = sojourns.target, sojourns.count
        self._in_tail = ended & (sojourns.tail_s > 0)
        self._exact = np.flatnonzero(ended & (sojourns.tail_s == 0))
        self._held_s = sojourns.held_s + x_s
        self._after_tail_s = self._held_s + sojourns.tail_s
        # Most sojourns were first seen at the same age, and share their denominator.
        self._entry_of_sojourn, first = group_rows(sojourns.entry_s, sojourns.lead_s)
        self._entry_s = (sojourns.entry_s + x_s)[:, first]

    def totals(self, family: Family, targets: Sequence[int], points: Floats) -> Floats:
        """∑ ln L at each row of `points`, which has the logarithms of all parameters."""
        at_once = max(_MOST_AT_ONCE // (self._held_s.size * len(targets)), 1)
        totals = np.empty(len(points))
        for first in range(0, len(points), at_once):
            rows = slice(first, first + at_once)
            # Each parameter gets an axis of points, in front of those of the times. The copy is in
            # C order, without which NumPy's inner loops would run along the few points.
            clocks = family.clocks(targets, points[rows].T.copy()[..., None, None])
            totals[rows] = np.vecdot(self(clocks), self._count)
        return totals

    def __call__(self, clocks: Mapping[int, Distribution]) -> Floats:
        """ln L, if `clocks` has the distribution of the time to each target state."""
        log_survival = {to: clock.log_survival(self._held_s) for to, clock in clocks.items()}
        log_numerator = reduce(np.add, log_survival.values())
        if self._in_tail.any():
            log_ends = self._log_ends_in_tail(clocks, log_survival)
            log_numerator = np.where(self._in_tail, log_numerator + log_ends, log_numerator)
        if len(self._exact):
            for target, clock in clocks.items():
                exact = self._exact[self._target[self._exact] == target]
                log_density = clock.log_density(self._held_s[:, exact])
                log_numerator[..., exact] += log_density - log_survival[target][..., exact]
        log_numerator[np.isnan(log_numerator)] = -np.inf
        at_entry = (clock.log_survival(self._entry_s) for clock in clocks.values())
        by_entry = _log_mean_over_nodes(reduce(np.add, at_entry))
        log_denominator = by_entry.take(self._entry_of_sojourn, axis=-1)
        return _log_mean_over_nodes(log_numerator) - log_denominator

    def _log_ends_in_tail(
        self, clocks: Mapping[int, Distribution], log_survival: Mapping[int, Floats]
    ) -> Floats:
        """The log-probability of ending within the tail, and in the state that was found there."""
        hazards = {
            target: log_survival[target] - clock.log_survival(self._after_tail_s)
            for target, clock in clocks.items()
        }
        total = reduce(np.add, hazards.values())
        if len(clocks) == 1:
            return np.asarray(np.log(-np.expm1(-total)))
        of_taken = sum(np.where(self._target == to, hazard, 0) for to, hazard in hazards.items())
        return np.asarray(np.log(-np.expm1(-total) * of_taken / total))


def _log_mean_over_nodes(logs: Floats) -> Floats:
    """The logarithm of the mean of exp(`logs`) over the nodes, without underflow."""
    largest: Floats = logs.max(axis=-2)
    if logs.shape[-2] == 1:
        return largest
    return np.asarray(largest + np.log(_NODE_WEIGHTS @ np.exp(logs - largest[..., None, :])))
