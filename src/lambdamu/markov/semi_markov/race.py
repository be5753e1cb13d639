"""A race between independent clocks, such as a repair against a deadline.

With densities fᵢ and survival functions Sᵢ,

    P(clock i is first) = ∫ fᵢ(t) ∏ⱼ≠ᵢ Sⱼ(t) dt,      mean time until the first = ∫ ∏ⱼ Sⱼ(t) dt.

A fixed delay adds a term of the same form for its atom. Every chance is an integral of its own, so
a small one is as exact as a large one. The integrals are Gauss-Legendre sums in the logarithm of
time, on panels that are halved until two rules agree.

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
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.numerics import TINY

RACE_TOLERANCE = 1e-11
_EARLIEST_S, _LATEST_S = 1e-280, 1e280
# Panels begin where a clock's cumulative hazard has these values, so none hides between nodes.
_HAZARDS = np.array(
    [1e-200, 1e-100, 1e-50, 1e-25, 1e-16, 1e-8, 1e-4, 0.01, 0.2, 1, 3, 10, 30, 100, 300, 700]
)
# At this cumulative hazard the chance of lasting underflows, and the race is over.
_FINAL_HAZARD = 745.0
# One more edge lies at this share of that time.
_EARLY_SHARE = 1e-17
_MOST_HALVINGS, _MOST_ROUGH_PANELS = 40, 20_000
# The share of the mean that may lie beyond the latest time.
_MOST_BEYOND = 1e-14


class _GaussRule(NamedTuple):
    """Nodes and weights on the range from 0 to 1."""

    nodes: Floats
    weights: Floats


_COARSE, _FINE = _GaussRule(*roots_sh_legendre(10)), _GaussRule(*roots_sh_legendre(16))


class RaceOutcome(NamedTuple):
    """Each clock's chance to be first, and the mean of the first time."""

    wins: tuple[float, ...]
    mean_s: float


class RaceMasses(NamedTuple):
    """The integrands times their weights at the nodes `at_s`, which have a row for each panel.

    `wins` has one such table for each clock. `waiting_s` sums to the mean time.
    """

    at_s: Floats
    wins: Floats
    waiting_s: Floats


class _Integrands(NamedTuple):
    """fᵢ ∏ⱼ≠ᵢ Sⱼ for each clock, and ∏ⱼ Sⱼ."""

    wins: Floats
    waiting: Floats


class Atoms(NamedTuple):
    """The single times at which a clock can be first, and the chance of each."""

    at_s: Floats
    chances: Floats


@lru_cache(maxsize=16384)
def run_race(times: tuple[Distribution, ...]) -> RaceOutcome:
    """In closed form where there is one, and else by the integrals."""
    rates = [time.rate_per_s for time in times if isinstance(time, Exponential)]
    others = [time for time in times if not isinstance(time, Exponential)]
    if not others:
        total = math.fsum(rates)
        return RaceOutcome(tuple(r / (total or 1) for r in rates), 1 / total if total else math.inf)
    if len(others) == 1 and not any(rates):
        (only,) = others
        return RaceOutcome(tuple(float(time is only) for time in times), only.mean_s)
    masses = race_masses(times, panel_edges(times))
    by_density = masses.wins.sum(axis=2).sum(axis=1).tolist()
    mean_s = float(masses.waiting_s.sum(axis=1).sum())
    wins = tuple(w + float(atoms_of(times, i).chances.sum()) for i, w in enumerate(by_density))
    beyond_s = _integrands(times, np.array([_LATEST_S])).waiting.item() * _LATEST_S
    if abs(math.fsum(wins) - 1) > 10 * RACE_TOLERANCE or beyond_s > _MOST_BEYOND * mean_s:
        raise _out_of_reach(times)
    return RaceOutcome(wins, mean_s)


def atoms_of(times: Sequence[Distribution], which: int) -> Atoms:
    """Where the clock `which` wins by a fixed delay."""
    at_s, chances = times[which].atoms
    others = (time.log_survival(at_s) for i, time in enumerate(times) if i != which)
    return Atoms(at_s, chances * np.exp(sum(others, np.zeros(len(at_s)))))


def race_masses(
    times: Sequence[Distribution], edges_s: Floats, rule: _GaussRule = _FINE
) -> RaceMasses:
    """The terms of the integrals over the panels between `edges_s`."""
    at_s, weights_s = _nodes(edges_s, rule)
    wins, waiting = _integrands(times, at_s)
    wins = wins * weights_s
    if len(at_s) and edges_s[0] <= _EARLIEST_S:
        wins[:, 0, 0] += _early_wins(times)
    return RaceMasses(at_s, wins, waiting * weights_s)


@lru_cache(maxsize=4096)
def panel_edges(times: tuple[Distribution, ...]) -> Floats:
    """Times between which every integral is right to RACE_TOLERANCE of its total."""
    marks_s = [time.time_at(_HAZARDS) for time in times] + [np.array(t.corners_s) for t in times]
    over_s = min(time.time_at(np.array([_FINAL_HAZARD])).item() for time in times)
    end_s = min(max(over_s, _EARLIEST_S), _LATEST_S)
    ends_s = [0, end_s, end_s * _EARLY_SHARE]
    edges_s = np.unique(np.clip(np.concatenate([*marks_s, ends_s]), _EARLIEST_S, end_s))
    for _ in range(_MOST_HALVINGS):
        coarse, fine = _integrals(times, edges_s, _COARSE), _integrals(times, edges_s, _FINE)
        allowed = RACE_TOLERANCE / 10 * fine.sum(axis=1)[:, None] + TINY
        is_rough = (np.abs(fine - coarse) > allowed).any(axis=0)
        if not is_rough.any():
            return edges_s
        if is_rough.sum() > _MOST_ROUGH_PANELS:
            break
        middles_s = np.sqrt(edges_s[:-1][is_rough]) * np.sqrt(edges_s[1:][is_rough])
        edges_s = np.union1d(edges_s, middles_s)
    raise _out_of_reach(times)


def _early_wins(times: Sequence[Distribution]) -> Floats:
    """The chances to be alone in elapsing before the first panel, as a very flat Weibull can."""
    logs = [time.log_survival(np.array([_EARLIEST_S])).item() for time in times]
    alone = [
        -math.expm1(own) * math.exp(sum(logs[:i] + logs[i + 1 :])) for i, own in enumerate(logs)
    ]
    return np.where([time.has_atoms for time in times], 0, alone)


def _integrands(times: Sequence[Distribution], at_s: Floats) -> _Integrands:
    with np.errstate(all="ignore"):
        log_survivals = [time.log_survival(at_s) for time in times]
        log_wins = [
            time.log_density(at_s) + sum(log_survivals[:i] + log_survivals[i + 1 :])
            for i, time in enumerate(times)
        ]
        log_waiting = sum(log_survivals, np.zeros(at_s.shape))
        return _Integrands(np.nan_to_num(np.exp(log_wins)), np.nan_to_num(np.exp(log_waiting)))


def _nodes(edges_s: Floats, rule: _GaussRule) -> tuple[Floats, Floats]:
    """Nodes and weights in the logarithm of time, one row for each panel."""
    lows_s, highs_s = edges_s[:-1], edges_s[1:]
    log_widths = np.log1p((highs_s - lows_s) / lows_s)[:, None]
    at_s = lows_s[:, None] * np.exp(log_widths * rule.nodes)
    return at_s, at_s * log_widths * rule.weights


def _integrals(times: Sequence[Distribution], edges_s: Floats, rule: _GaussRule) -> Floats:
    """A row for each of the integrals, and a column for each panel."""
    masses = race_masses(times, edges_s, rule)
    return np.vstack([masses.wins.sum(axis=2), masses.waiting_s.sum(axis=1)])


def _out_of_reach(times: Sequence[Distribution]) -> NoTrustworthyAnswer:
    return NoTrustworthyAnswer(
        f"The race between {', '.join(type(time).__name__ for time in times)} times cannot be "
        "integrated to 1e-9: one of them is too sharp, or their tails are too heavy.",
        "Write a very sharp time as a fixed delay, and bound a heavy tail with one.",
    )
