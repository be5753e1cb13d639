"""The paths of a semi-Markov process that consist of fixed delays alone, up to a horizon H.

Such a path enters its states at single times, which a grid would smear, so it is followed exactly.
Let Sᵢ(a) be the probability that no clock of state i has elapsed at the age a. An entry into state
i at the time u, which has the probability q, adds

    q·Sᵢ(H − u)                          to the probability of state i at the horizon,
    q·∫ Sᵢ(a) da, from 0 to H − u,       to the mean time in state i until then.

Paths that enter one state at one time are merged. If there are too many entries to follow, the
later ones are left to `renewal_grid`.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Columns, Floats, Ints
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.race import atom_wins, panel_edges, quadrature_terms

MOST_EXACT_ENTRIES = 30_000
_MOST_JUMPS_TRIED = 10 * MOST_EXACT_ENTRIES
# Smaller probabilities are dropped: their products would be subnormal, which is very slow.
NEGLIGIBLE = 1e-150
# A time that differs from the horizon by less than this fraction counts as being at the horizon.
TIME_ROUNDING = 1e-12
# The horizon is divided into so many ticks, and entries within one tick are merged.
_TICKS = 10**13


@dataclass(frozen=True)
class Events(Columns):
    """Entries into states, or jumps by transitions, each at a `fraction` of the horizon.

    `index` is the number of the state, or that of the transition in `Process.transitions`.
    """

    fraction: Floats
    index: Ints
    probability: Floats


class FixedPaths(NamedTuple):
    """The entries and the jumps on the paths of fixed delays.

    The paths go on from the `followed` entries. The `unfollowed` entries were too many for that.
    """

    followed: Events
    unfollowed: Events
    jumps: Events


def follow_fixed_paths(process: Process, horizon_s: float) -> FixedPaths:
    """Follow the fixed delays from the initial states, the earliest entry first."""
    latest_s = horizon_s * (1 + TIME_ROUNDING)
    exits = [_fixed_exits(process, state, latest_s) for state in range(len(process.races))]
    # An entry is a tick and a state. In whole ticks, equal times are found to be equal.
    waiting = {(0, int(state)): process.initial[state] for state in np.flatnonzero(process.initial)}
    queue = sorted(waiting)
    # Sums of delays are also kept unrounded, so that rounding does not add up along a path.
    exact_times_s = dict.fromkeys(waiting, 0.0)
    followed = defaultdict[tuple[int, int], float](float)
    jumps = defaultdict[tuple[int, int], float](float)
    jumps_tried = 0
    while queue and jumps_tried < _MOST_JUMPS_TRIED and len(followed) < MOST_EXACT_ENTRIES:
        _, state = entry = heapq.heappop(queue)
        entry_probability = waiting.pop(entry)
        followed[entry] += entry_probability
        jumps_tried += 1 + len(exits[state])
        for delay_s, target, exit_probability in exits[state]:
            jump_s = exact_times_s[entry] + delay_s
            probability = entry_probability * exit_probability
            if jump_s <= latest_s and probability > NEGLIGIBLE:
                tick = min(round(jump_s / (horizon_s or 1) * _TICKS), _TICKS)
                if (tick, target) not in waiting:
                    heapq.heappush(queue, (tick, target))
                    exact_times_s[tick, target] = jump_s
                waiting[tick, target] = waiting.get((tick, target), 0) + probability
                jumps[tick, process.transitions[state, target]] += probability
    return FixedPaths(_as_events(followed), _as_events(waiting), _as_events(jumps))


def probabilities_at_horizon(process: Process, entries: Events, horizon_s: float) -> Floats:
    """∑ q·Sᵢ(H − u) over the `entries` into each state i."""
    probabilities = np.zeros(len(process.races))
    for state in np.unique(entries.index):
        into_state = entries.take(entries.index == state)
        ages_s = (1 - into_state.fraction) * horizon_s
        log_survival = np.zeros(len(ages_s))
        for time in process.times_in(state):
            # A delay that ends exactly at the horizon has ended, however its time was rounded.
            slack_s = TIME_ROUNDING * horizon_s if time.has_atoms else 0
            log_survival = log_survival + time.log_survival(ages_s + slack_s)
        probabilities[state] = into_state.probability @ np.exp(log_survival)
    return probabilities


def times_until_horizon_s(process: Process, entries: Events, horizon_s: float) -> Floats:
    """∑ q·∫ Sᵢ(a) da, from 0 to H − u, over the `entries` into each state i."""
    totals_s = np.zeros(len(process.races))
    for state in np.unique(entries.index):
        into_state = entries.take(entries.index == state)
        # In a state without clocks, the sojourn lasts to the horizon.
        sojourns_s = (1 - into_state.fraction) * horizon_s
        if times := process.times_in(state):
            panels_s = panel_edges(times)
            ages_s = np.clip(sojourns_s, panels_s[0], panels_s[-1])
            edges_s = np.union1d(panels_s, ages_s)
            by_panel_s = quadrature_terms(times, edges_s).survival_s.sum(axis=1)
            sojourns_s = np.append(0, np.cumsum(by_panel_s))[np.searchsorted(edges_s, ages_s)]
        totals_s[state] = into_state.probability @ sojourns_s
    return totals_s


def _fixed_exits(process: Process, state: int, latest_s: float) -> list[tuple[float, int, float]]:
    """The delay, target and probability of each way out of `state` by a fixed delay."""
    return [
        (delay_s, target, win * share)
        for i, clock in enumerate(process.races[state])
        for delay_s, win in zip(*atom_wins(process.times_in(state), i), strict=True)
        for target, share in clock.outcomes()
        if delay_s <= latest_s
    ]


def _as_events(probabilities: Mapping[tuple[int, int], float]) -> Events:
    ticks, indices = np.array(list(probabilities), np.int64).reshape(-1, 2).T
    return Events(ticks / _TICKS, indices, np.array(list(probabilities.values())))
