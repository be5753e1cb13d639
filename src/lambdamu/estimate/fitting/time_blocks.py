"""Confidence limits from how the time blocks of a log differ: the method of batch means.

The observed time is cut into 20 blocks of equal length, which are the clusters of
`cluster_variance`. Larger clusters are tried too, and the widest limits count:

- two or four blocks joined, if neighbouring blocks are correlated;
- the runs, if they differ by more than the blocks within them do;
- groups of runs, such as the laps of one route, if they differ by more than their runs do.

Assumes no distribution of the sojourn times and no independence between them, but that the log is
typical of the long run.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, group_sizes, group_starts, sum_before, sums_by
from lambdamu.core.numerics import TINY, effective_number
from lambdamu.estimate.fitting.cluster_variance import (
    CLUSTERS_DIFFER_P,
    NO_VARIANCE,
    cluster_variance,
)
from lambdamu.estimate.fitting.confidence_limits import Margins
from lambdamu.estimate.sequences.evidence import Episodes

BLOCKS = 20
# So many blocks are joined if the correlation of neighbours exceeds so many standard errors.
_JOINED_ABOVE = {2: 1.0, 4: 1.65}
# A change at the very edge of a block belongs to that block, however the times were rounded.
_EDGE_ROUNDING = 1 + 1e-9
_PARTS_OF_A_RUN = 4


class TimeBlocks:
    """Episodes laid end to end, and cut into cells that each lie within one block and one run.

    An influence has a row for each cell, and may have a column for each of several estimates.
    A fit with several `parameters` for each rate has that many times the blocks.
    """

    def __init__(self, episodes: Episodes, parameters: int = 1) -> None:
        self._parameters = parameters
        self._blocks = BLOCKS * parameters
        self._order = np.argsort(episodes.run_rank, kind="stable")
        self._episode_edges_s = np.append(0, np.cumsum(episodes.held_s[self._order]))
        total_s = self._episode_edges_s[-1]
        block_edges_s = np.linspace(0, total_s, self._blocks + 1)
        first_episodes = group_starts(episodes.run[self._order])
        run_starts_s = self._episode_edges_s[first_episodes]

        # A log without any time has one cell all the same.
        self._edges_s = np.union1d(block_edges_s, run_starts_s) if total_s else np.array([0.0, 1])
        self._cell_s = np.diff(self._edges_s)
        self.cells = len(self._cell_s)
        cell_starts_s = self._edges_s[:-1]
        self._block = np.searchsorted(block_edges_s, cell_starts_s, side="right") - 1
        # Of several runs that begin at a cell's edge, all but the last have no length.
        run = np.searchsorted(run_starts_s, cell_starts_s, side="right") - 1
        run_groups = episodes.run_groups[self._order[first_episodes[run]]]
        self._run, *self._groupings = (
            np.unique(numbers, return_inverse=True)[1] for numbers in (run, *run_groups.T)
        )

        inner_edges_s = self._edges_s[1:-1] * _EDGE_ROUNDING
        self.cell_of_end = np.empty(len(episodes), np.intp)
        self.cell_of_end[self._order] = np.searchsorted(inner_edges_s, self._episode_edges_s[1:])

    def sum_spread_evenly(self, amounts: Floats) -> Floats:
        """The total in each cell, of amounts that are spread evenly over their episodes."""
        by_episode_end = np.append(0, np.cumsum(amounts[self._order]))
        by_cell_end = np.interp(self._edges_s[1:], self._episode_edges_s, by_episode_end)
        return np.asarray(np.diff(by_cell_end, prepend=0))

    def sum_at_ends(self, amounts: Floats) -> Floats:
        """The total in each cell, of amounts that fall at the ends of their episodes."""
        return sums_by(self.cell_of_end, amounts, self.cells)

    def sum_by_run(self, influence: Floats) -> Floats:
        """The influence of each run, from that of each cell."""
        return _sum_by(self._run, influence)

    def effective_runs(self) -> float:
        """The number of equally long runs that would tell as much as these."""
        return effective_number(sums_by(self._run, self._cell_s))

    def variance(self, influence: Floats) -> float:
        """s² of one estimate, with the blocks as clusters."""
        return float(cluster_variance(_sum_by(self._block, influence), 1 / BLOCKS).variance)

    def excess_variance_p(self, influence: Floats, expected_variance: float) -> float:
        """The p-value of s², if the true variance is `expected_variance`."""
        freedom = self._blocks - self._parameters
        ratio = self.variance(influence) / expected_variance
        return float(special.chdtrc(freedom, freedom * ratio))

    def margins(self, influence: Floats, events: Floats | float, confidence: float) -> Margins:
        """The widest margins of any clusters; never narrower than Poisson's for `events`."""

        def margins_by(cluster: Ints, clusters: float) -> Margins:
            between = cluster_variance(_sum_by(cluster, influence), self._parameters / clusters)
            return between.margins(clusters - self._parameters, events, confidence)

        widest = margins_by(self._block, self._blocks)
        for cluster, clusters, is_needed in self._larger_clusters(influence):
            if is_needed.any():
                down, up = margins_by(cluster, clusters)
                widest = widest.or_wider(Margins(down * is_needed, up * is_needed))
        return widest

    def _larger_clusters(self, influence: Floats) -> Iterator[tuple[Ints, float, Flags]]:
        """Each cell's cluster, the effective number of clusters, and which estimates need them."""
        correlation = _correlation_of_neighbours(_sum_by(self._block, influence))
        for joined, threshold in _JOINED_ABOVE.items():
            is_correlated = correlation * np.sqrt(self._blocks) > threshold
            yield self._block // joined, self._blocks / joined, is_correlated

        parts_of_groups = max(self.effective_runs(), self._blocks)
        candidates = [(self._run, float(self._blocks))]
        candidates += [(grouping, parts_of_groups) for grouping in self._groupings]
        for cluster, parts in candidates:
            clusters = effective_number(sums_by(cluster, self._cell_s))
            # With more clusters than parts, the parts hold whole clusters anyway.
            if self._parameters + 0.5 <= clusters <= parts - 1:
                p = _clusters_alike_p(influence, self._cell_s, cluster, parts, self._parameters)
                yield cluster, clusters, p < CLUSTERS_DIFFER_P


def runs_differ_beyond_their_parts(episodes: Episodes) -> bool:
    """Whether the rate out of any state differs more between runs than between their quarters.

    `variance_inflation` holds the runs against constant rates, which one long outage contradicts
    too. This tells the two causes apart, also with more runs than there are time blocks.
    """
    starts = group_starts(episodes.run)
    runs = len(starts)
    if runs == 1:
        return False
    run = np.repeat(np.arange(runs), group_sizes(starts, len(episodes)))
    run_s = np.maximum(sums_by(run, episodes.held_s), TINY)
    middle_s = sum_before(episodes.held_s, starts) + episodes.held_s / 2
    quarter = np.minimum(middle_s / run_s[run] * _PARTS_OF_A_RUN, _PARTS_OF_A_RUN - 1).astype(int)
    parts = runs * _PARTS_OF_A_RUN
    run_of_part = np.arange(parts) // _PARTS_OF_A_RUN
    p_values = []
    for state in np.unique(episodes.state[episodes.ended]):
        ends = episodes.ended & (episodes.state == state)
        time_s = episodes.held_s * (episodes.state == state)
        influence = ends / ends.sum() - time_s / max(time_s.sum(), TINY)
        by_part = sums_by(run * _PARTS_OF_A_RUN + quarter, influence, parts)
        p_values.append(float(_clusters_alike_p(by_part, np.ones(parts), run_of_part, parts, 1)))
    # Bonferroni's correction for the states.
    return bool(p_values) and min(p_values) * len(p_values) < CLUSTERS_DIFFER_P


def _clusters_alike_p(
    influence: Floats, cell_s: Floats, cluster: Ints, parts: float, parameters: int
) -> Floats:
    """The p-value of an F test: the variance between clusters against that within them.

    The cells, of the lengths `cell_s`, make up so many independent `parts` in all. Each of the
    fit's `parameters` takes one degree of freedom from the clusters.
    """
    by_cluster = _sum_by(cluster, influence)
    cluster_s = sums_by(cluster, cell_s)
    share_of_cluster = cell_s / cluster_s[cluster]
    residuals = influence - (by_cluster[cluster].T * share_of_cluster).T
    # Taking out each cluster's mean takes out this share of the variance within it.
    taken_out = share_of_cluster @ cell_s / cell_s.sum()
    within = (residuals**2).sum(axis=0) / max(1 - taken_out, NO_VARIANCE)
    clusters = effective_number(cluster_s)
    between = cluster_variance(by_cluster, parameters / clusters).variance
    f_ratio = between / np.maximum(within, NO_VARIANCE)
    return np.asarray(special.fdtrc(clusters - parameters, parts - clusters, f_ratio))


def _sum_by(cluster: Ints, influence: Floats) -> Floats:
    order = np.argsort(cluster, kind="stable")
    return np.asarray(np.add.reduceat(influence[order], group_starts(cluster[order]), axis=0))


def _correlation_of_neighbours(influence: Floats) -> Floats:
    """The serial correlation of K influences, plus the 1/K that it loses because they sum to 0."""
    products = (influence[1:] * influence[:-1]).sum(axis=0)
    squares = np.maximum((influence**2).sum(axis=0), NO_VARIANCE)
    return np.asarray(products / squares + 1 / len(influence))
