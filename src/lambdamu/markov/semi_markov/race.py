"""A race between independent clocks, such as a repair against a deadline.

Clock i elapses after a random time with the survival function Sᵢ. That time has either a density
fᵢ, or atoms: single times a, such as a fixed delay, that each have a probability pᵢ(a). Then

    P(clock i is first) = ∫ fᵢ(t)·∏ⱼ≠ᵢ Sⱼ(t) dt + ∑ₐ pᵢ(a)·∏ⱼ≠ᵢ Sⱼ(a),
    mean time until the first clock elapses = ∫ ∏ⱼ Sⱼ(t) dt.

Each probability is a separate integral, so a small one is as accurate as a large one. The integrals
are Gauss-Legendre sums in the logarithm of time, over panels that are halved until a rule of 10
nodes agrees with one of 16.

Assumes that all clocks start together, and that no two have an atom at the same time. These are the
standard formulas of competing risks; they give the embedded chain of a semi-Markov process.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_legendre

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution, Exponential
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.numerics import TINY

# The relative error that is allowed in each integral.
_TOLERANCE = 1e-11
# The range of integration, and the share of the mean that may lie beyond it.
_EARLIEST_S, _LATEST_S = 1e-280, 1e280
_MOST_SHARE_BEYOND = 1e-14
# Panels begin where a clock's cumulative hazard has these values, so no clock hides between nodes.
_HAZARDS_AT_EDGES = np.array(
    [1e-200, 1e-100, 1e-50, 1e-25, 1e-16, 1e-8, 1e-4, 0.01, 0.2, 1, 3, 10, 30, 100, 300, 700]
)
# At this cumulative hazard a survival function underflows, and the race is over.
_FINAL_HAZARD = 745.0
# One more panel begins at this fraction of the time at which the race is over.
_EARLY_FRACTION = 1e-17
_LARGEST_FLOAT = np.finfo(float).max
_MOST_HALVINGS, _MOST_ROUGH_PANELS = 40, 20_000
# The nodes and weights of two Gauss-Legendre rules on the range from 0 to 1.
_COARSE_RULE, _FINE_RULE = roots_sh_legendre(10), roots_sh_legendre(16)


class RaceOutcome(NamedTuple):
    """Each clock's probability of elapsing first, and the mean time until the first elapses."""

    wins: tuple[float, ...]
    mean_s: float


class QuadratureTerms(NamedTuple):
    """The integrands of a race at the nodes `at_s`, multiplied by the nodes' weights.

    `at_s` and `survival_s` have a row for each panel and a column for each node. `survival_s` sums
    to ∫ ∏ⱼ Sⱼ. `wins` has such a table for each clock i, which sums to ∫ fᵢ·∏ⱼ≠ᵢ Sⱼ.
    """

    at_s: Floats
    wins: Floats
    survival_s: Floats


class Panels(NamedTuple):
    """Panels on which every integral of a race reaches the tolerance, and the terms on them."""

    edges_s: Floats
    terms: QuadratureTerms


@lru_cache(maxsize=16384)
def run_race(times: tuple[Distribution, ...]) -> RaceOutcome:
    """The outcome of a race between clocks with these `times`, in closed form where possible."""
    rates = [time.rate_per_s for time in times if isinstance(time, Exponential)]
    others = [time for time in times if not isinstance(time, Exponential)]
    if not others:
        total = math.fsum(rates)
        mean_s = 1 / total if total else math.inf
        return RaceOutcome(tuple(rate / (total or 1) for rate in rates), mean_s)
    if len(others) == 1 and not any(rates):
        (only,) = others
        return RaceOutcome(tuple(float(time is only) for time in times), only.mean_s)
    *by_density, mean_s = _panel_integrals(converged_panels(times).terms).sum(axis=1).tolist()
    wins = tuple(p + float(atom_wins(times, i)[1].sum()) for i, p in enumerate(by_density))
    _, final_survival = _integrands(times, np.array([_LATEST_S]))
    beyond_s = final_survival.item() * _LATEST_S
    if abs(math.fsum(wins) - 1) > 10 * _TOLERANCE or beyond_s > _MOST_SHARE_BEYOND * mean_s:
        raise _cannot_integrate(times)
    return RaceOutcome(wins, mean_s)


def atom_wins(times: Sequence[Distribution], clock: int) -> tuple[Floats, Floats]:
    """The atoms a of clock i, and its probability pᵢ(a)·∏ⱼ≠ᵢ Sⱼ(a) of winning at each."""
    at_s, probabilities = times[clock].atoms
    others = (time.log_survival(at_s) for j, time in enumerate(times) if j != clock)
    return at_s, probabilities * np.exp(sum(others, np.zeros(len(at_s))))


def quadrature_terms(
    times: Sequence[Distribution], edges_s: Floats, rule: tuple[Floats, Floats] = _FINE_RULE
) -> QuadratureTerms:
    """The terms of the race's integrals over the panels between `edges_s`."""
    nodes, weights = rule
    starts_s = edges_s[:-1, None]
    log_widths = np.log1p(np.diff(edges_s)[:, None] / starts_s)
    at_s = starts_s * np.exp(log_widths * nodes)
    # The variable of integration is log t, and dt = t·d(log t).
    weights_s = at_s * log_widths * weights
    win_densities, survival = _integrands(times, at_s)
    wins = win_densities * weights_s
    if len(at_s) and edges_s[0] <= _EARLIEST_S:
        wins[:, 0, 0] += _wins_before_first_panel(times)
    return QuadratureTerms(at_s, wins, survival * weights_s)


@lru_cache(maxsize=4096)
def panel_edges(times: tuple[Distribution, ...]) -> Floats:
    """The edges of panels on which every integral of the race reaches the tolerance."""
    return converged_panels(times).edges_s


# The terms are large, so only those of the latest races are kept.
@lru_cache(maxsize=32)
def converged_panels(times: tuple[Distribution, ...]) -> Panels:
    """Halve the panels of a race until both rules agree on each."""
    over_s = min(time.time_at(np.array([_FINAL_HAZARD])).item() for time in times)
    end_s = min(max(over_s, _EARLIEST_S), _LATEST_S)
    marks_s = [np.append(time.time_at(_HAZARDS_AT_EDGES), time.corners_s) for time in times]
    marks_s.append(np.array([0, end_s * _EARLY_FRACTION, end_s]))
    edges_s = np.unique(np.clip(np.concatenate(marks_s), _EARLIEST_S, end_s))
    for _ in range(_MOST_HALVINGS):
        coarse = _panel_integrals(quadrature_terms(times, edges_s, _COARSE_RULE))
        fine = _panel_integrals(terms := quadrature_terms(times, edges_s))
        allowed = _TOLERANCE / 10 * fine.sum(axis=1)[:, None] + TINY
        is_rough = (np.abs(fine - coarse) > allowed).any(axis=0)
        if not is_rough.any():
            return Panels(edges_s, terms)
        if is_rough.sum() > _MOST_ROUGH_PANELS:
            break
        middles_s = np.sqrt(edges_s[:-1][is_rough]) * np.sqrt(edges_s[1:][is_rough])
        edges_s = np.union1d(edges_s, middles_s)
    raise _cannot_integrate(times)


def _panel_integrals(terms: QuadratureTerms) -> Floats:
    """The integrals by panel (columns): a row for each clock's win, and a last for the mean."""
    return np.vstack([terms.wins.sum(axis=2), terms.survival_s.sum(axis=1)])


def _integrands(times: Sequence[Distribution], at_s: Floats) -> tuple[Floats, Floats]:
    """fᵢ·∏ⱼ≠ᵢ Sⱼ for each clock i, and ∏ⱼ Sⱼ."""
    with np.errstate(all="ignore"):
        log_survivals = [time.log_survival(at_s) for time in times]
        log_wins = [
            time.log_density(at_s) + sum(log_survivals[:i] + log_survivals[i + 1 :])
            for i, time in enumerate(times)
        ]
        log_survival = sum(log_survivals, np.zeros(at_s.shape))
        # fmax turns NaN into 0.
        values = np.minimum(np.fmax(np.exp([*log_wins, log_survival]), 0), _LARGEST_FLOAT)
        return values[:-1], values[-1]


def _wins_before_first_panel(times: Sequence[Distribution]) -> Floats:
    """Each clock's probability of being the only one to elapse before the earliest time.

    A Weibull time with a very small shape can do so. Atoms are left to `atom_wins`.
    """
    logs = [time.log_survival(np.array([_EARLIEST_S])).item() for time in times]
    log_of_others = [sum(logs[:i] + logs[i + 1 :]) for i in range(len(logs))]
    alone = -np.expm1(logs) * np.exp(log_of_others)
    return np.where([time.has_atoms for time in times], 0, alone)


def _cannot_integrate(times: Sequence[Distribution]) -> NoTrustworthyAnswer:
    return NoTrustworthyAnswer(
        f"The race between {', '.join(type(time).__name__ for time in times)} times cannot be "
        "integrated to 1e-9: one of them is too sharp, or their tails are too heavy.",
        "Write a very sharp time as a fixed delay, and bound a heavy tail with a fixed delay.",
    )
