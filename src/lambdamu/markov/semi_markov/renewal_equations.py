"""State probabilities of a semi-Markov process at a time, from the Markov renewal equations.

    Pᵢⱼ(t) = δᵢⱼ·Sᵢ(t) + ∑ₖ ∫ Pₖⱼ(t − u) dKᵢₖ(u)

Paths of fixed delays alone are followed exactly (`fixed_delays`), and all others on a grid
(`renewal_grid`). Only non-negative numbers are added, so small probabilities stay right in relative
terms, down to 1e-140. The cells are halved, and the logarithms of the results extrapolated after
Richardson, until they stop changing. Assumes an error that goes with the cell and its square; a
value that neither behaves so nor stays the same on three grids is left unresolved, as NaN. The
error is an estimate, not a bound.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.sparse import csgraph

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.markov.semi_markov.fixed_delays import (
    NEGLIGIBLE,
    TIME_ROUNDING,
    follow_fixed_paths,
    still_there,
)
from lambdamu.markov.semi_markov.periodicity import lasting_period_s
from lambdamu.markov.semi_markov.process import Process
from lambdamu.markov.semi_markov.renewal_grid import solve_on_grid

# A quarter of what is promised, since the error is itself an estimate.
GRID_TOLERANCE = 2.5e-5
FEWEST_CELLS, MOST_CELLS = 32, 20_000
# Transitions times the square of the cells.
_MOST_WORK = 6e9
_GRIDS_COMPARED = 4
# In tolerances: the leap at the horizon that may remain, and the last extrapolation's correction.
_MOST_LEAP, _MOST_CORRECTION = 4, 40
# So close to what the grid drops, a probability counts as 0.
_AS_GOOD_AS_ZERO = 1e10 * NEGLIGIBLE
_MOST_ALIGNED_CELLS, _MOST_CORNERS = 256, 20
_CELLS_IN_A_PERIOD = 4

Measuring = Callable[[Floats], Floats]


def probabilities_at(process: Process, time_s: float, measure: Measuring) -> Floats:
    """`measure` of the state probabilities, which must be sums with non-negative weights."""
    fixed = follow_fixed_paths(process, time_s)
    by_fixed_paths = still_there(process, fixed.followed, time_s)
    if time_s == 0:
        return measure(
            by_fixed_paths + sums_by(fixed.left.state, fixed.left.chance, len(process.races))
        )
    # The grid smears entries into states that cannot have been reached yet.
    can_be_reached = _earliest_entries_s(process) < time_s * (1 - TIME_ROUNDING)
    cells = _first_cells(process, time_s)
    transitions = max(sum(len(clock.targets) for race in process.races for clock in race), 1)
    result = np.full(len(measure(by_fixed_paths)), np.nan)
    befores, afters = [], []
    while np.isnan(result).any() and cells <= MOST_CELLS and transitions * cells**2 <= _MOST_WORK:
        grid = solve_on_grid(process, fixed, time_s, cells)
        befores.append(by_fixed_paths + grid.before * can_be_reached)
        afters.append(by_fixed_paths + grid.after * can_be_reached)
        if len(befores) >= _GRIDS_COMPARED:
            before, after = befores[-_GRIDS_COMPARED:], afters[-_GRIDS_COMPARED:]
            by_state = _limit(np.array(before), np.array(after))
            totals = _limit(np.array([*map(measure, before)]), np.array([*map(measure, after)]))
            # A short stay can fill an unresolved state with all that enters it around that time.
            most_in_unresolved = measure(
                np.minimum(grid.entering * can_be_reached, 1) * np.isnan(by_state)
            )
            is_new = np.isnan(result) & (most_in_unresolved <= GRID_TOLERANCE * totals)
            result = np.where(is_new, totals, result)
        cells *= 2
    return result


def _limit(before: Floats, after: Floats) -> Floats:
    """From values half a cell before and after the time, with a row for each of four grids."""
    middles = (before + after) / 2
    *_, finest = middles
    *_, finest_leap = leaps = after - before
    # What does not shrink with the cell is a sudden change, whose midpoint would look settled.
    *_, leap_in_the_limit = np.abs(_richardson(_richardson(leaps, order=1), order=2))
    lasting_leap = np.minimum(np.abs(finest_leap), leap_in_the_limit)
    limit = _extrapolated(middles)
    is_smooth = lasting_leap <= _MOST_LEAP * GRID_TOLERANCE * finest
    return np.where(is_smooth | (limit == 0), limit, np.nan)


def _extrapolated(values: Floats) -> Floats:
    """The limit for ever finer grids, from four that each halve the cell; NaN if unclear."""
    *_, fine, finest = values
    with np.errstate(all="ignore"):
        logs = np.log(values)
        *_, best_of_first_order = first_order = _richardson(logs, order=1)
        previous, best = _richardson(first_order, order=2)
        correction = np.abs(best_of_first_order - best)
        converged = np.abs(best - previous) < GRID_TOLERANCE
        converged &= correction < _MOST_CORRECTION * GRID_TOLERANCE
        _, *later_changes = np.abs(np.diff(logs, axis=0))
        unchanged = (np.array(later_changes) < GRID_TOLERANCE / 2).all(axis=0)
        limit = np.where(converged, np.exp(best), np.where(unchanged, finest, np.nan))
    return np.where((fine < _AS_GOOD_AS_ZERO) & (finest < _AS_GOOD_AS_ZERO), 0.0, limit)


def _richardson(values: Floats, order: int) -> Floats:
    """From each two grids in a row, the value without the error that goes with cell^`order`."""
    coarse, fine, gain = values[:-1], values[1:], 2**order
    return np.asarray((gain * fine - coarse) / (gain - 1))


def _first_cells(process: Process, time_s: float) -> int:
    """Enough cells to show any lasting period, with fixed delays on grid points where possible."""
    cells, times = 1, [clock.time for race in process.races for clock in race]
    corners_s = {corner_s for time in times for corner_s in time.corners_s[:_MOST_CORNERS]}
    for corner_s in sorted((t for t in corners_s if t < time_s), reverse=True):
        share = Fraction(corner_s / time_s).limit_denominator(_MOST_ALIGNED_CELLS)
        aligned = math.lcm(cells, share.denominator)
        if math.isclose(share, corner_s / time_s) and aligned <= _MOST_ALIGNED_CELLS:
            cells = aligned
    needed = max(FEWEST_CELLS, _CELLS_IN_A_PERIOD * time_s / lasting_period_s(process, time_s))
    while cells < needed and cells <= MOST_CELLS:
        cells *= 2
    return cells


def _earliest_entries_s(process: Process) -> Floats:
    """The first time at which each state can be entered."""
    size = len(process.races)
    delays_s = np.full((size, size), np.inf)
    for state, race in enumerate(process.races):
        for clock in race:
            least_s = clock.time.time_at(np.zeros(1)).item()
            np.minimum.at(delays_s[state], list(clock.targets), least_s)
    graph = csgraph.csgraph_from_dense(delays_s, null_value=np.inf)
    starts = np.flatnonzero(process.initial)
    return np.asarray(csgraph.dijkstra(graph, indices=starts, min_only=True))
