"""Paths that consist of fixed delays alone, followed exactly up to a horizon.

Such a path enters its states at single times, which a grid would smear. An entry into state i at
time u with the chance m adds m·Sᵢ(t − u) to the probability of i at t, where Sᵢ is the chance that
no clock of i has elapsed. Paths that reach one state at one time are merged. Entries beyond the
most that are followed are left to the grid.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Columns, Floats, Ints
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atoms_of, panel_edges, race_masses

MOST_EXACT_ENTRIES = 30_000
_MOST_JUMPS_TRIED = 10 * MOST_EXACT_ENTRIES
# Smaller chances are dropped: their products would be subnormal, which is very slow.
NEGLIGIBLE = 1e-150
# A time within this share of the horizon counts as at it.
TIME_ROUNDING = 1e-12
# The horizon in ticks. Entries within one tick are merged.
_TICKS = 10**13


@dataclass(frozen=True)
class Entries(Columns):
    """The `chance` of entering `state` at a `share` of the horizon."""

    share: Floats
    state: Ints
    chance: Floats


class FixedPaths(NamedTuple):
    """The entries whose fixed delays were `followed` on, and those `left` as too many.

    `moves` are the jumps of these paths, with a position in the process's `pairs` for a state.
    """

    followed: Entries
    left: Entries
    moves: Entries


class _Entry(NamedTuple):
    """Time is counted in whole ticks, so that equal times are found, and entries sort by time."""

    tick: int
    state: int


def follow_fixed_paths(process: Process, horizon_s: float) -> FixedPaths:
    """All entries by fixed delays from the initial states, earliest first."""
    latest_s = horizon_s * (1 + TIME_ROUNDING)
    jumps = [_fixed_jumps(process, state, latest_s) for state in range(len(process.races))]
    waiting = {_Entry(0, int(s)): process.initial[s] for s in np.flatnonzero(process.initial)}
    queue, followed, jumps_tried = sorted(waiting), defaultdict[_Entry, float](float), 0
    # Sums of delays are kept unrounded, so that rounding does not add up along a path.
    time_of_s = dict.fromkeys(waiting, 0.0)
    moves, row_of = defaultdict[_Entry, float](float), {p: i for i, p in enumerate(process.pairs)}
    while queue and jumps_tried < _MOST_JUMPS_TRIED and len(followed) < MOST_EXACT_ENTRIES:
        entry = heapq.heappop(queue)
        chance = waiting.pop(entry)
        followed[entry] += chance
        jumps_tried += 1 + len(jumps[entry.state])
        for delay_s, target, chance_of_jump in jumps[entry.state]:
            then_s = time_of_s[entry] + delay_s
            if then_s <= latest_s and chance * chance_of_jump > NEGLIGIBLE:
                onward = _Entry(min(round(then_s / (horizon_s or 1) * _TICKS), _TICKS), target)
                if onward not in waiting:
                    heapq.heappush(queue, onward)
                    time_of_s[onward] = then_s
                waiting[onward] = waiting.get(onward, 0) + chance * chance_of_jump
                moves[_Entry(onward.tick, row_of[entry.state, target])] += chance * chance_of_jump
    return FixedPaths(*map(_as_entries, (followed, waiting, moves)))


def still_there(process: Process, entries: Entries, horizon_s: float) -> Floats:
    """For each state, the chance that one of `entries` into it lasts to the horizon."""
    chances = np.zeros(len(process.races))
    for state in np.unique(entries.state):
        own = entries.take(entries.state == state)
        ages_s, log_survival = (1 - own.share) * horizon_s, np.zeros(len(own))
        for time in process.times_in(state):
            # A delay that ends at the very time asked for has ended.
            slack_s = TIME_ROUNDING * horizon_s if time.has_atoms else 0
            log_survival = log_survival + time.log_survival(ages_s + slack_s)
        chances[state] = own.chance @ np.exp(log_survival)
    return chances


def time_there_s(process: Process, entries: Entries, horizon_s: float) -> Floats:
    """For each state, the mean time that `entries` into it spend there up to the horizon."""
    totals_s = np.zeros(len(process.races))
    for state in np.unique(entries.state):
        own, times = entries.take(entries.state == state), process.times_in(state)
        stays_s = (1 - own.share) * horizon_s
        if times:
            panels_s = panel_edges(times)
            ages_s = np.clip(stays_s, panels_s[0], panels_s[-1])
            edges_s = np.union1d(panels_s, ages_s)
            by_panel_s = race_masses(times, edges_s).waiting_s.sum(axis=1)
            stays_s = np.append(0, np.cumsum(by_panel_s))[np.searchsorted(edges_s, ages_s)]
        totals_s[state] = own.chance @ stays_s
    return totals_s


def _fixed_jumps(process: Process, state: int, latest_s: float) -> list[tuple[float, int, float]]:
    """The delay, target and chance of each way out of `state` by a fixed delay."""
    return [
        (delay_s, target, chance * share)
        for i, clock in enumerate(process.races[state])
        for delay_s, chance in zip(*atoms_of(process.times_in(state), i), strict=True)
        for target, share in clock.outcomes()
        if delay_s <= latest_s
    ]


def _as_entries(chances: Mapping[_Entry, float]) -> Entries:
    ticks, states = np.array(list(chances), np.int64).reshape(-1, 2).T
    return Entries(ticks / _TICKS, states, np.array(list(chances.values())))
