"""Finding cycles so regular that their rhythm lasts. A grid coarser than that would average
it away.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import Floats, rows_by
from lambdamu.markov.process import Process
from lambdamu.markov.race import atoms_of, densities, nodes, panel_edges

# A rhythm counts as gone once it has faded by e^-14.
_FADED = 14
# With more different times than this, an empirical distribution blurs a rhythm as a density does.
_FEW_ATOMS = 8


def lasting_period_s(process: Process, time_s: float) -> float:
    """About the shortest period that may still show at `time_s`; infinite if there is none."""
    origins, targets, chances, means_s, variances = _edges(process)
    size = len(process.races)
    timed = means_s[(means_s > 1e-200) & (means_s < time_s)]
    for period_s in (
        2.0 ** np.arange(math.log2(timed.min()), math.log2(time_s / 2)) if len(timed) else ()
    ):
        # Blur from spread, and loss through other exits, against what the horizon asks for.
        kept = chances / np.sqrt(1 + (2 * np.pi / period_s) ** 2 * variances)
        kept *= np.exp(_FADED * np.minimum(means_s, time_s) / time_s)
        sharp = (means_s <= 2 * period_s) & (variances <= 8 * period_s**3 / time_s)
        ends = (origins[sharp].astype(int), targets[sharp].astype(int))
        graph = sparse.csr_array((kept[sharp], ends), (size, size))
        count, group = csgraph.connected_components(graph, connection="strong")
        inner = group[ends[0]] == group[ends[1]]
        longest_s = np.zeros(size)
        np.maximum.at(longest_s, ends[0][inner], means_s[sharp][inner])
        for states in rows_by(group, count) if inner.any() else ():
            if longest_s[states].sum() >= 0.7 * period_s:
                gain = np.abs(np.linalg.eigvals(graph[states][:, states].toarray())).max()
                if gain >= 1:
                    return float(period_s)
    return math.inf


def _edges(process: Process) -> Floats:
    """Rows of origin, target, chance, and the mean and variance of the time taken."""
    found = []
    for state, race in enumerate(process.races):
        times = tuple(clock.time for clock in race)
        if not times:
            continue
        edges_s = panel_edges(times)
        at_s, weights = nodes(edges_s[:-1], edges_s[1:])
        for i, (clock, masses) in enumerate(
            zip(race, densities(times, at_s) * weights, strict=False)
        ):
            when_s, mass = (
                atoms_of(times, i) if len(clock.time.atoms[0]) else (at_s.ravel(), masses.ravel())
            )
            when_s = np.minimum(when_s, 1e100)
            parts = [[k] for k in range(len(mass))] if len(mass) <= _FEW_ATOMS else [slice(None)]
            for part in parts:
                if (chance := mass[part].sum()) > 0:
                    mean_s = mass[part] @ when_s[part] / chance
                    variance = mass[part] @ (when_s[part] - mean_s) ** 2 / chance
                    ends = zip(clock.targets, clock.shares, strict=True)
                    found += [(state, to, chance * share, mean_s, variance) for to, share in ends]
    return np.array(found).reshape(-1, 5).T
