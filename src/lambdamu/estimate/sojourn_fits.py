"""Distributions of the time spent in a state, respecting censoring and the inspection step."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution, Exponential, Lognormal, Lomax, Weibull
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Spread
from lambdamu.estimate.evidence import CENSORED, Sojourns
from lambdamu.estimate.lifetimes import lifelines_fit
from lambdamu.estimate.likelihood import Maximum, maximise, slope

FAMILIES: dict[str, type[Distribution]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": Lognormal,
    "pareto": Lomax,
}
# Beyond these the data only say "as sharp, or as flat, as you like".
_SHAPES = (0.02, 200.0)

# Gauss nodes for where in its step a sojourn began, squared to crowd them where hazards peak.
_ROOTS, _ROOT_WEIGHTS = special.roots_sh_legendre(8)
_BEGAN, _BEGAN_WEIGHTS = _ROOTS**2, 2 * _ROOTS * _ROOT_WEIGHTS


def sojourn_log_likelihoods(stays: Sojourns, clocks: Mapping[int, Distribution]) -> Floats:
    """The log-probability of each stay, where `clocks` race to end it in their target states.

    A stay began anywhere in the step before its first inspection, and is known only because it
    lasted until that inspection; both enter here.
    """
    lead_s = stays.lead_s[:, None] * _BEGAN if stays.lead_s.any() else np.zeros((1, 1))
    held_s, entry_s = stays.held_s[:, None] + lead_s, stays.entry_s[:, None] + lead_s
    held = {target: clock.log_survival(held_s) for target, clock in clocks.items()}
    lost = {t: held[t] - c.log_survival(held_s + stays.tail_s[:, None]) for t, c in clocks.items()}
    outcome, all_lost = sum(held.values(), np.zeros(held_s.shape)), sum(lost.values(), np.zeros(1))
    for target, clock in clocks.items():
        within, exact = (
            np.flatnonzero((stays.target == target) & e)
            for e in (stays.tail_s > 0, stays.tail_s == 0)
        )
        outcome[within] += np.log(
            -np.expm1(-all_lost[within]) * lost[target][within] / all_lost[within]
        )
        outcome[exact] += clock.log_density(held_s[exact]) - held[target][exact]
    entered = sum((clock.log_survival(entry_s) for clock in clocks.values()), np.zeros(1))
    return _log_mean(np.nan_to_num(outcome, nan=-np.inf, neginf=-np.inf)) - _log_mean(entered)


def _log_mean(logs: Floats) -> Floats:
    top: Floats = logs.max(axis=1)
    return top if logs.shape[1] == 1 else top + np.log(np.exp(logs - top[:, None]) @ _BEGAN_WEIGHTS)


@dataclass(frozen=True)
class SojournFit:
    """One clock of `family` for each target, with the logs of all their parameters in `peak`."""

    family: str
    targets: tuple[int, ...]
    peak: Maximum
    events: int

    def clocks(self, logs: Floats | None = None) -> dict[int, Distribution]:
        """The distributions at `logs`, or at the estimate."""
        return clocks_at(self.family, self.targets, self.peak.at if logs is None else logs)

    def log_error(self, function: Callable[[Floats], float]) -> float:
        """The standard error of the log of a positive function of the parameters' logs."""
        with np.errstate(all="ignore"):
            gradient = slope(lambda logs: np.log(function(logs)), self.peak.at)
            return float(np.sqrt(gradient @ self.peak.covariance @ gradient))

    def reach(self, confidence: float) -> float:
        """How many standard errors an interval spans. Student's t allows for few events."""
        return float(special.stdtrit(max(self.events - 1, 1), (1 + confidence) / 2))

    def interval(self, function: Callable[[Floats], float], confidence: float) -> Interval:
        """A positive function of the parameters' logs, with limits on the log scale."""
        value, margin = function(self.peak.at), self.reach(confidence) * self.log_error(function)
        factor = math.exp(margin) if margin < 50 else math.inf
        return Interval(value, value / factor if value < math.inf else 0.0, value * factor)

    def spreads(self, names: Sequence[str], confidence: float) -> tuple[Spread, ...]:
        """The confidence region, for parameters called `names`."""
        return normal_spreads(names, self.peak, self.reach(confidence), np.exp)


def normal_spreads(
    names: Sequence[str], peak: Maximum, reach: float, transform: Callable[[Floats], Floats]
) -> tuple[Spread, ...]:
    """An ellipse for two parameters, and the ends of each principal axis for any other number."""
    variances, axes = np.linalg.eigh(peak.covariance)
    axes = (axes * np.sqrt(np.maximum(variances, 0)) * reach).T
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    offsets = [np.array([axis, -axis]) for axis in axes]
    if len(names) == 2:
        offsets = [np.column_stack([np.cos(angles), np.sin(angles)]) @ axes]
    return tuple(
        Spread(
            tuple(
                dict(zip(names, transform(np.clip(peak.at + o, -300, 300)).tolist(), strict=True))
                for o in each
            )
        )
        for each in offsets
    )


def clocks_at(family: str, targets: Sequence[int], logs: Floats) -> dict[int, Distribution]:
    """One distribution for each target, from the logs of their parameters in a row."""
    make: Callable[..., Distribution] = FAMILIES[family]
    with np.errstate(over="ignore"):
        values = np.exp(logs).reshape(len(targets), -1)
    return {target: make(*row) for target, row in zip(targets, values, strict=True)}


def with_resolution(stays: Sojourns) -> Sojourns:
    """An exact stay of no length has no density; it counts as shorter than the shortest other."""
    instant = (stays.target != CENSORED) & (stays.held_s + stays.tail_s == 0)
    if instant.any() and (stays.held_s > 0).any():
        stays = stays.take(np.arange(len(stays)))
        stays.tail_s[instant] = stays.held_s[stays.held_s > 0].min()
    return stays


def fit_sojourns(stays: Sojourns, family: str) -> SojournFit | str:
    """The fit to one state's grouped `stays`, or why there is none."""
    ended = stays.target != CENSORED
    targets = tuple(np.unique(stays.target[ended]).tolist())
    events = [round(stays.count[stays.target == target].sum()) for target in targets]
    if min(events, default=0) < (1 if family == "exponential" else 2):
        return "fewer than two were seen from beginning to end"
    longest_s = (stays.held_s + stays.tail_s + stays.lead_s)[ended]
    if not stays.held_s.any() or (
        family != "exponential"
        and stays.held_s.max() < longest_s.min() * (1 + 1e-9) - 2e-9 * stays.tail_s.max()
    ):
        return "all could be equally long"
    stays = with_resolution(stays)

    def log_likelihood(logs: Floats) -> float:
        if family != "exponential" and logs[::2].max() > math.log(10 * _SHAPES[1]):
            return math.inf
        total = float(
            stays.count @ sojourn_log_likelihoods(stays, clocks_at(family, targets, logs))
        )
        return total if math.isfinite(total) else -math.inf

    exposure_s = float(stays.count @ (stays.held_s + stays.tail_s / 2 - stays.entry_s))
    starts = [
        _start(stays, family, t, exposure_s / n) for t, n in zip(targets, events, strict=True)
    ]
    peak = maximise(log_likelihood, np.concatenate(starts))
    shapes = np.exp(peak.at[::2]) if peak and family != "exponential" else np.ones(1)
    if peak is None or not ((shapes > _SHAPES[0]) & (shapes < _SHAPES[1])).all():
        return "no finite shape fits them best"
    return SojournFit(family, targets, peak, sum(events))


def _start(stays: Sojourns, family: str, target: int, mean_s: float) -> Floats:
    if family == "exponential":
        return -np.log([mean_s])
    if family != "weibull":
        return np.log([1.0, mean_s / 1.6] if family == "lognormal" else [3.0, 2 * mean_s])
    return lifelines_fit(family, *half_step_times(stays, target), stays.count, mean_s)


def half_step_times(stays: Sojourns, target: int) -> tuple[Floats, Floats, Floats]:
    """Shortest, longest and entry times for lifelines, with each start in the middle of its
    step.
    """
    shortest_s = stays.held_s + stays.lead_s / 2
    longest_s = np.where(stays.target == target, shortest_s + stays.tail_s, np.inf)
    return shortest_s, longest_s, (stays.entry_s + stays.lead_s / 2) * (1 - 1e-9)
