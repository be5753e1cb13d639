"""Which of several independent times elapses first, and how long that takes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_legendre

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution, Exponential
from lambdamu.core.errors import NoTrustworthyAnswer

TOLERANCE = 1e-11
_EARLIEST_S, _LATEST_S = 1e-280, 1e280
# Panels begin where a clock's cumulative hazard has these values, so none hides between nodes.
_HAZARDS = np.array(
    [1e-200, 1e-100, 1e-50, 1e-25, 1e-16, 1e-8, 1e-4, 0.01, 0.2, 1, 3, 10, 30, 100, 300, 700]
)
_COARSE, _FINE = roots_sh_legendre(10), roots_sh_legendre(16)


class Outcome(NamedTuple):
    """Each clock's chance to be first, and the mean of the first time."""

    wins: tuple[float, ...]
    mean_s: float


def densities(times: Sequence[Distribution], at_s: Floats) -> Floats:
    """For each clock, the density of its being first; in a last row, the chance that none was
    yet.
    """
    with np.errstate(all="ignore"):
        logs = [time.log_survival(at_s) for time in times]
        rows = [
            time.log_density(at_s) + sum(logs[:i] + logs[i + 1 :]) for i, time in enumerate(times)
        ]
        return np.nan_to_num(np.exp([*rows, sum(logs, np.zeros(at_s.shape))]), nan=0.0)


def atoms_of(times: Sequence[Distribution], which: int) -> tuple[Floats, Floats]:
    """The single times at which a clock can be first, and the chance of each."""
    at_s, chances = times[which].atoms
    others = (time.log_survival(at_s) for i, time in enumerate(times) if i != which)
    return at_s, chances * np.exp(sum(others, np.zeros(len(at_s))))


def nodes(
    lows_s: Floats, highs_s: Floats, rule: tuple[Floats, Floats] = _FINE
) -> tuple[Floats, Floats]:
    """Gauss nodes and weights in the logarithm of time, one row for each panel."""
    widths = np.log1p((highs_s - lows_s) / lows_s)[:, None]
    at_s = lows_s[:, None] * np.exp(widths * rule[0])
    return at_s, at_s * widths * rule[1]


@lru_cache(maxsize=4096)
def panel_edges(times: tuple[Distribution, ...]) -> Floats:
    """Times between which `nodes` integrates every row of `densities` to TOLERANCE of its total."""
    marks = [time.time_at(_HAZARDS) for time in times] + [np.array(t.corners_s) for t in times]
    end_s = min(
        max(min(time.time_at(np.array([745.0]))[0] for time in times), _EARLIEST_S), _LATEST_S
    )
    edges = np.unique(
        np.clip(np.concatenate([*marks, [0, end_s, end_s * 1e-17]]), _EARLIEST_S, end_s)
    )
    for _ in range(40):
        lows, highs = edges[:-1], edges[1:]
        coarse, fine = (_integrals(times, lows, highs, rule) for rule in (_COARSE, _FINE))
        rough = (np.abs(fine - coarse) > TOLERANCE / 10 * fine.sum(axis=1)[:, None] + 1e-300).any(
            axis=0
        )
        if not rough.any():
            return edges
        if rough.sum() > 20_000:
            break
        edges = np.union1d(edges, np.sqrt(lows[rough]) * np.sqrt(highs[rough]))
    raise _out_of_reach(times)


@lru_cache(maxsize=16384)
def run_race(times: tuple[Distribution, ...]) -> Outcome:
    """Every chance is an integral of its own, so a small one is as exact as a large one."""
    rates = [time.rate_per_s for time in times if isinstance(time, Exponential)]
    if len(rates) == len(times):
        total = math.fsum(rates)
        return Outcome(tuple(r / (total or 1) for r in rates), 1 / total if total else math.inf)
    if len(rates) == len(times) - 1 and not any(rates):
        wins = tuple(float(not isinstance(time, Exponential)) for time in times)
        return Outcome(wins, times[wins.index(1)].mean_s)
    edges = panel_edges(times)
    *within, mean_s = _integrals(times, edges[:-1], edges[1:], _FINE).sum(axis=1).tolist()
    wins = tuple(part + float(atoms_of(times, i)[1].sum()) for i, part in enumerate(within))
    beyond_s = densities(times, np.array([_LATEST_S]))[-1, 0] * _LATEST_S
    if abs(math.fsum(wins) - 1) > 10 * TOLERANCE or beyond_s > 1e-14 * mean_s:
        raise _out_of_reach(times)
    return Outcome(wins, mean_s)


def _integrals(
    times: Sequence[Distribution], lows_s: Floats, highs_s: Floats, rule: tuple[Floats, Floats]
) -> Floats:
    at_s, weights = nodes(lows_s, highs_s, rule)
    return np.asarray((densities(times, at_s) * weights).sum(axis=2))


def _out_of_reach(times: Sequence[Distribution]) -> NoTrustworthyAnswer:
    return NoTrustworthyAnswer(
        f"The race between {', '.join(type(time).__name__ for time in times)} times cannot be "
        "integrated to 1e-9: one of them is too sharp, or their tails are too heavy.",
        "Write a very sharp time as a fixed delay, and bound a heavy tail with one.",
    )
