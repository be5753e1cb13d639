"""State probabilities of a semi-Markov process at a time, from its renewal equations.

Paths made of fixed delays alone are followed exactly. For all others, each stay is shared between
the two nearest points of a grid so that its mean is kept, also if it is far shorter than a cell.
Only non-negative numbers are added, so small probabilities stay right in relative terms. The grid
is refined, and the results extrapolated, until they stop changing.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Flags, Floats, Ints, sums_by
from lambdamu.markov.elimination import expected_visits
from lambdamu.markov.process import Process
from lambdamu.markov.race import atoms_of, densities, nodes, panel_edges
from lambdamu.markov.rhythm import lasting_period_s

# A quarter of what is promised, since the error is itself an estimate.
TOLERANCE = 2.5e-5
FEWEST_CELLS, MOST_CELLS, MOST_WORK = 32, 20_000, 6e9
MOST_EXACT_ENTRIES = 30_000
# Smaller numbers are dropped: their products would be subnormal, which is very slow.
_NEGLIGIBLE = 1e-150
_TICKS = 10**13

Entries = dict[tuple[int, int], float]


def probabilities_at(
    process: Process, time_s: float, measure: Callable[[Floats], Floats]
) -> Floats:
    """`measure` of the state probabilities: sums with non-negative weights. NaN where
    unresolved.
    """
    exact, handed_over = _fixed_paths(process, time_s)
    certain = _still_there(process, exact, time_s)
    if time_s == 0:
        return measure(certain + sums_by(*_columns(handed_over)[1:], len(certain)))
    possible = _earliest_s(process) < time_s * (1 - 1e-12)
    period_s = lasting_period_s(process, time_s)
    cells = _first_cells(process, time_s, period_s)
    edges = max(sum(len(clock.targets) for race in process.races for clock in race), 1)
    found = np.full(len(measure(certain)), np.nan)
    levels: list[Floats] = []
    while np.isnan(found).any() and cells <= MOST_CELLS and edges * cells**2 <= MOST_WORK:
        before, after, entering = _on_grid(process, exact, handed_over, time_s, cells) * possible
        levels.append(np.array([certain + before, certain + after]))
        if len(levels) >= 4:
            states = _settled(np.array(levels[-4:]))
            totals = _settled(np.array([list(map(measure, sides)) for sides in levels[-4:]]))
            # A short stay can fill an unresolved state with all that enters it around that time.
            hidden = measure(np.minimum(entering, 1) * np.isnan(states))
            found = np.where(np.isnan(found) & (hidden <= TOLERANCE * totals), totals, found)
        cells *= 2
    return found


def _settled(levels: Floats) -> Floats:
    """The limit of values half a cell before and after, on four grids; NaN if it is not clear."""
    values, leaps = levels.mean(axis=1), levels[:, 1] - levels[:, 0]
    # What does not shrink with the cell is a sudden change, whose midpoint would look settled.
    lasting = np.minimum(np.abs(leaps[3]), np.abs(8 * leaps[3] - 6 * leaps[2] + leaps[1]) / 3)
    limit = _extrapolated(values)
    return np.where((lasting <= 4 * TOLERANCE * values[-1]) | (limit == 0), limit, np.nan)


def _extrapolated(values: Floats) -> Floats:
    """The limit for ever finer grids, or NaN. Errors go with the cell and with its square."""
    with np.errstate(all="ignore"):
        logs = np.log(values)
        first = 2 * logs[1:] - logs[:-1]
        second = (4 * first[1:] - first[:-1]) / 3
        settled = (np.abs(np.diff(logs[1:], axis=0)) < TOLERANCE / 2).all(axis=0)
        converged = (np.abs(second[1] - second[0]) < TOLERANCE) & (
            np.abs(first[2] - second[1]) < 40 * TOLERANCE
        )
        found = np.where(converged, np.exp(second[1]), np.where(settled, values[-1], np.nan))
    return np.where((values[-2:] < 1e10 * _NEGLIGIBLE).all(axis=0), 0.0, found)


def _first_cells(process: Process, time_s: float, period_s: float) -> int:
    """A number of cells that puts fixed delays on grid points, as far as a small one can."""
    cells = 1
    corners_s = {t for race in process.races for clock in race for t in clock.time.corners_s[:20]}
    for corner_s in sorted((t for t in corners_s if t < time_s), reverse=True):
        ratio = Fraction(corner_s / time_s).limit_denominator(256)
        if math.isclose(ratio, corner_s / time_s) and math.lcm(cells, ratio.denominator) <= 256:
            cells = math.lcm(cells, ratio.denominator)
    while cells < max(FEWEST_CELLS, 4 * time_s / period_s) and cells <= MOST_CELLS:
        cells *= 2
    return cells


def _fixed_paths(process: Process, time_s: float) -> tuple[Entries, Entries]:
    """Entries by (tick, state) through fixed delays alone; and those too many to follow."""
    onward: list[list[tuple[float, int, float]]] = []
    for race in process.races:
        times = [clock.time for clock in race]
        onward.append(
            [
                (delay_s, target, chance * share)
                for i, clock in enumerate(race)
                for delay_s, chance in zip(*atoms_of(times, i), strict=True)
                for target, share in zip(clock.targets, clock.shares, strict=True)
                if delay_s <= time_s * (1 + 1e-12)
            ]
        )
    waiting: Entries = {(0, int(s)): process.initial[s] for s in np.flatnonzero(process.initial)}
    queue, done, work = sorted(waiting), defaultdict[tuple[int, int], float](float), 0
    exact_s = dict.fromkeys(waiting, 0.0)
    while queue and work < MOST_EXACT_ENTRIES * 10 and len(done) < MOST_EXACT_ENTRIES:
        key = heapq.heappop(queue)
        mass = waiting.pop(key)
        done[key] += mass
        work += 1 + len(onward[key[1]])
        for delay_s, target, chance in onward[key[1]]:
            then_s = exact_s[key] + delay_s
            if then_s <= time_s * (1 + 1e-12) and mass * chance > _NEGLIGIBLE:
                entry = (min(round(then_s / (time_s or 1) * _TICKS), _TICKS), target)
                if entry not in waiting:
                    heapq.heappush(queue, entry)
                    exact_s[entry] = then_s
                waiting[entry] = waiting.get(entry, 0) + mass * chance
    return done, waiting


def _columns(entries: Entries) -> tuple[Floats, Ints, Floats]:
    """Each entry's time as a share of the horizon, its state and its mass."""
    keys = np.array(list(entries), np.int64).reshape(-1, 2)
    return keys[:, 0] / _TICKS, keys[:, 1], np.array(list(entries.values()))


def _still_there(process: Process, exact: Entries, time_s: float) -> Floats:
    shares, states, masses = _columns(exact)
    found = np.zeros(len(process.races))
    for state in np.unique(states):
        ages_s = (1 - shares[states == state]) * time_s
        # A delay that ends at the very time asked for has ended.
        logs = (
            c.time.log_survival(ages_s + bool(len(c.time.atoms[0])) * 1e-12 * time_s)
            for c in process.races[state]
        )
        found[state] = masses[states == state] @ np.exp(sum(logs, np.zeros(len(ages_s))))
    return found


def _earliest_s(process: Process) -> Floats:
    """The first time at which each state can be entered."""
    size = len(process.races)
    delays_s = np.full((size, size), np.inf)
    for state, race in enumerate(process.races):
        for clock in race:
            least_s = clock.time.time_at(np.zeros(1))[0]
            np.minimum.at(delays_s[state], list(clock.targets), least_s)
    graph = csgraph.csgraph_from_dense(delays_s, null_value=np.inf)
    return np.asarray(
        csgraph.dijkstra(graph, indices=np.flatnonzero(process.initial), min_only=True)
    )


def _shared_out(positions: Floats, masses: Floats, cells: int) -> Floats:
    """Masses at `positions` (in cells), each shared between its two grid points."""
    kept = positions < cells + 1
    positions, masses = positions[kept], masses[kept]
    positions = np.where(
        np.abs(positions - np.round(positions)) < 1e-9 * positions, np.round(positions), positions
    )
    below = positions.astype(int)
    right = sums_by(below + 1, masses * (positions - below), cells + 3)
    return (sums_by(below, masses * (below + 1 - positions), cells + 3) + right)[: cells + 1]


def _kernels(
    process: Process, state: int, cell_s: float, cells: int
) -> tuple[Floats, Floats, Floats]:
    """On the grid: each clock's wins by density and by fixed delay; the chance to stay on
    longer.
    """
    times = tuple(clock.time for clock in process.races[state])
    if not times:
        return np.zeros((0, cells + 1)), np.zeros((0, cells + 1)), np.ones(cells + 1)
    own_s, grid_s = panel_edges(times), cell_s * np.arange(1, cells + 2)
    edges_s = np.union1d(own_s[own_s < grid_s[-1]], grid_s[grid_s <= own_s[-1]])
    at_s, weights = nodes(edges_s[:-1], edges_s[1:])
    cell = np.searchsorted(grid_s, edges_s[:-1], side="right")
    masses = densities(times, at_s) * weights
    passed = np.clip(at_s / cell_s - cell[:, None], 0, 1)
    left, right = (masses[:-1] * (1 - passed)).sum(axis=2), (masses[:-1] * passed).sum(axis=2)
    by_density = np.array(
        [
            (sums_by(cell, a, cells + 2) + sums_by(cell + 1, b, cells + 2))[:-1]
            for a, b in zip(left, right, strict=True)
        ]
    )
    atoms = (atoms_of(times, i) for i in range(len(times)))
    by_delay = np.array([_shared_out(at / cell_s, chances, cells) for at, chances in atoms])
    return by_density, by_delay, sums_by(cell, masses[-1].sum(axis=1), cells + 1) / cell_s


def _on_grid(
    process: Process, exact: Entries, handed_over: Entries, time_s: float, cells: int
) -> Floats:
    """The probabilities of all other paths, half a cell before and after `time_s`; and what
    enters then.
    """
    size, cell_s = len(process.races), time_s / cells
    entering, staying = np.zeros((size, cells + 1)), np.zeros((size, cells + 1))
    by_edge: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(cells + 1))
    (shares, states, masses), late = _columns(exact), _columns(handed_over)
    for state, race in enumerate(process.races):
        by_density, by_delay, staying[state] = _kernels(process, state, cell_s, cells)
        own: Flags = (states == state) & (shares < 1)
        seeds = np.trim_zeros(_shared_out(shares[own] * cells, masses[own], cells), "b")
        entering[state] += _shared_out(
            late[0][late[1] == state] * cells, late[2][late[1] == state], cells
        )
        for clock, density, delay in zip(race, by_density, by_delay, strict=True):
            seeded = np.convolve(seeds, _flushed(density))[: cells + 1] if len(seeds) else 0
            for target, share in zip(clock.targets, clock.shares, strict=True):
                by_edge[state, target] += share * (density + delay)
                entering[target] += share * seeded
    if by_edge:
        _renew(entering, by_edge, staying[:, 0])
    staying = _flushed(staying)
    before = np.einsum("ij,ij->i", entering[:, :-1], staying[:, -2::-1])
    return np.array(
        [before, np.einsum("ij,ij->i", entering, staying[:, ::-1]), entering[:, -2:].sum(axis=1)]
    )


def _renew(entering: Floats, by_edge: dict[tuple[int, int], Floats], staying: Floats) -> None:
    """Add to `entering` all the entries that follow from it."""
    size, points = entering.shape
    origins, targets = np.array(list(by_edge)).T
    kernel = _flushed(np.array(list(by_edge.values())))
    at_once = sparse.coo_array((kernel[:, 0], (origins, targets)), (size, size)).toarray()
    # Jumps within one cell may chain up without limit, and are summed in closed form.
    chained = _flushed(expected_visits(at_once, staying, np.eye(size)))
    reach = int(np.flatnonzero(kernel.any(axis=0)).max(initial=0))
    backwards = np.ascontiguousarray(kernel[:, ::-1])
    history = np.zeros((len(origins), points))
    for point in range(points):
        lags = min(point, reach)
        arriving = np.vecdot(history[:, point - lags : point], backwards[:, points - 1 - lags : -1])
        now = (entering[:, point] + np.bincount(targets, arriving, size)) @ chained
        now[now < _NEGLIGIBLE] = 0
        entering[:, point], history[:, point] = now, now[origins]


def _flushed(values: Floats) -> Floats:
    return np.where(values < _NEGLIGIBLE, 0.0, values)
