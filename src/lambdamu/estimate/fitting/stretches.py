"""Limits from how stretches of a log differ (batch means), for estimates that are ratios of sums.

The observed time is cut into K equal stretches. For R = ∑y/∑x, stretch i moves ln R by its
influence zᵢ = yᵢ/∑y − xᵢ/∑x, so ln R has the variance s² = K/(K − 1) · ∑zᵢ². With the normal and
Student's quantiles z and t, a Poisson count of

    m = min(events, (z/(t·s))²)

is as precise, and R gets Garwood's limits of m, as factors. One long outage or one burst skews the
influences, and then more like it may be missing. So the limit on that side moves out by a further
1.5 · γ·s·(2z² + 1)/6, with their skewness γ = ∑z³/(∑z²)^1.5. That is the Cornish-Fisher term of
Johnson, Modified t Tests and Confidence Intervals for Asymmetrical Populations, and half as much
again because samples understate skewness. A count has γ = s by itself, which Garwood allows for.

Where neighbouring stretches are alike, they are joined, to K/2 and then K/4. Where runs differ by
more than stretches do, the runs take their place, and so do groups of runs, such as the laps of one
route. The widest of these limits count.

Assumes no shape and no independence of sojourns, but that the log is typical of the long run.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts, sums_by
from lambdamu.core.numerics import TINY, normal_quantile, student_quantile
from lambdamu.core.results import Interval
from lambdamu.estimate.sequences.evidence import Pieces

STRETCHES = 20
_SKEWNESS_FACTOR = 1.5
# In standard errors of the correlation between neighbours: from where 2, and 4, are joined.
_JOINED_ABOVE = {2: 1.0, 4: 1.65}
_RUNS_DIFFER_P = 0.025
# A change at the very edge of a stretch belongs to it, however the times were rounded.
_EDGE_ROUNDING = 1 + 1e-9
# Keeps the lower limit above 0.
_LEAST_COUNT = 0.05
# A smaller sum of squared influences is rounding.
_NO_SPREAD = 1e-20


class Margins(NamedTuple):
    """How far the limits lie below and above an estimate, on the log scale."""

    down: Floats
    up: Floats

    def or_wider(self, other: "Margins") -> "Margins":
        """The larger margin on either side."""
        return Margins(np.maximum(self.down, other.down), np.maximum(self.up, other.up))

    def around(self, value: float) -> Interval:
        """One estimate with its limits."""
        return Interval(value, value * float(np.exp(-self.down)), value * float(np.exp(self.up)))


def garwood_margins(events: Floats | float, confidence: float) -> Margins:
    """Those of a Poisson count above 0, which need not be whole."""
    tail, count = (1 - confidence) / 2, np.maximum(events, _LEAST_COUNT)
    low, high = special.gammaincinv(count, tail), special.gammainccinv(count + 1, tail)
    return Margins(np.log(count / low), np.log(high / count))


class Stretches:
    """`pieces` end to end, cut into cells that each lie within one stretch and one run.

    An influence has a row for each cell, and may have a column for each of several estimates.
    A fit with several `parameters` for each rate has that many times the stretches.
    """

    def __init__(self, pieces: Pieces, parameters: int = 1) -> None:
        self._parameters, self._count = parameters, STRETCHES * parameters
        self._order = np.argsort(pieces.run_rank, kind="stable")
        self._piece_edges_s = np.append(0, np.cumsum(pieces.held_s[self._order]))
        equal_s = np.linspace(0, self._piece_edges_s[-1], self._count + 1)
        first_pieces = group_starts(pieces.run[self._order])
        run_starts_s = np.unique(self._piece_edges_s[first_pieces])
        # A log without any time has one cell all the same.
        self._edges_s = np.union1d(equal_s, run_starts_s) if equal_s[-1] else np.array([0.0, 1])
        self.cells = len(self._edges_s) - 1
        starts_s = self._edges_s[:-1]
        self._stretch = np.searchsorted(equal_s, starts_s, side="right") - 1
        self._run = np.searchsorted(run_starts_s, starts_s, side="right") - 1
        # Of several runs that begin at a cell's edge, all but the last have no length.
        position = np.searchsorted(self._piece_edges_s[first_pieces], starts_s, side="right") - 1
        self._groupings = [
            np.unique(groups, return_inverse=True)[1]
            for groups in pieces.run_groups[self._order[first_pieces[position]]].T
        ]
        inner_edges_s = self._edges_s[1:-1] * _EDGE_ROUNDING
        self.cell_of_end = np.empty(len(pieces), np.intp)
        self.cell_of_end[self._order] = np.searchsorted(inner_edges_s, self._piece_edges_s[1:])

    def spread(self, amounts: Floats) -> Floats:
        """The total in each cell, of amounts that are spread evenly over their pieces."""
        by_piece = np.append(0, np.cumsum(amounts[self._order]))
        so_far = np.interp(self._edges_s[1:], self._piece_edges_s, by_piece)
        return np.asarray(np.diff(so_far, prepend=0))

    def at_ends(self, amounts: Floats) -> Floats:
        """The total in each cell, of amounts that fall at the ends of their pieces."""
        return sums_by(self.cell_of_end, amounts, self.cells)

    def variance(self, influence: Floats) -> float:
        """s² of one estimate."""
        return float((_summed(influence, self._stretch) ** 2).sum()) * STRETCHES / (STRETCHES - 1)

    def excess_p(self, influence: Floats, by_chance: float) -> float:
        """The p-value of s², if the true variance is that `by_chance`."""
        freedom = self._count - self._parameters
        return float(special.chdtrc(freedom, freedom * self.variance(influence) / by_chance))

    def margins(self, influence: Floats, events: Floats | float, confidence: float) -> Margins:
        """Never narrower than those of a Poisson count of `events`."""
        by_stretch = _summed(influence, self._stretch)
        margins = self._margins(by_stretch, events, confidence, self._count)
        likeness = _correlation_of_neighbours(by_stretch) * np.sqrt(self._count)
        coarser = [
            (self._stretch // joined, self._count / joined, likeness > threshold)
            for joined, threshold in _JOINED_ABOVE.items()
        ]
        runs, fewest = self.effective_runs(), self._parameters + 0.5
        # With more runs than stretches, the stretches hold whole runs anyway.
        if fewest <= runs <= self._count - 1:
            coarser.append((self._run, runs, self._differ(influence, self._run, self._count)))
        parts = max(runs, self._count)
        for grouping in self._groupings:
            if fewest <= (size := self._effective(grouping)) <= parts - 1:
                coarser.append((grouping, size, self._differ(influence, grouping, parts)))
        for group, groups, needed in coarser:
            if needed.any():
                down, up = self._margins(_summed(influence, group), events, confidence, groups)
                margins = margins.or_wider(Margins(down * needed, up * needed))
        return margins

    def variance_by_run(self, influence: Floats) -> float:
        """s² of one estimate, with the runs in place of the stretches."""
        runs = self.effective_runs()
        return float((_summed(influence, self._run) ** 2).sum()) * runs / (runs - 1)

    def effective_runs(self) -> float:
        """So many equally long runs would tell as much."""
        return self._effective(self._run)

    def _effective(self, group: Ints) -> float:
        shares = sums_by(group, np.diff(self._edges_s)) / self._edges_s[-1]
        return 1 / float(shares @ shares)

    def _differ(self, influence: Floats, group: Ints, parts: float) -> Flags:
        """An F test of the variance between groups against that between their `parts` in all."""
        by_group, lengths_s = _summed(influence, group), np.diff(self._edges_s)
        share_of_group = lengths_s / sums_by(group, lengths_s)[group]
        residuals = influence - (by_group[group].T * share_of_group).T
        # Taking out each group's mean takes out this share of the variance within it.
        taken_out = share_of_group @ lengths_s / lengths_s.sum()
        within = (residuals**2).sum(axis=0) / max(1 - taken_out, _NO_SPREAD)
        groups = self._effective(group)
        freedom = groups - self._parameters
        between = (by_group**2).sum(axis=0) * groups / freedom
        p = special.fdtrc(freedom, parts - groups, between / np.maximum(within, _NO_SPREAD))
        return np.asarray(p < _RUNS_DIFFER_P)

    def _margins(
        self, influence: Floats, events: Floats | float, confidence: float, groups: float
    ) -> Margins:
        """The formula, for so many `groups` of equal length."""
        freedom = groups - self._parameters
        squares = np.maximum((influence**2).sum(axis=0), _NO_SPREAD)
        skewness = (influence**3).sum(axis=0) / squares**1.5
        s = np.sqrt(squares * groups / freedom)
        return margins_of_spread(s, skewness, freedom, events, confidence)


def margins_of_spread(
    s: Floats, skewness: Floats, freedom: float, events: Floats | float, confidence: float
) -> Margins:
    """The formula, from the standard error `s` of a logarithm and its degrees of `freedom`."""
    z, t = normal_quantile(confidence), student_quantile(confidence, freedom)
    down, up = garwood_margins(np.minimum(events, (z / (t * s)) ** 2), confidence)
    shift = _SKEWNESS_FACTOR * s * (2 * z**2 + 1) / 6
    return Margins(
        down + shift * np.maximum(-skewness, 0), up + shift * np.maximum(skewness - s, 0)
    )


def ratio_influence(numerators: Floats, denominators: Floats) -> Floats:
    """zᵢ of the formula. `numerators` may have a column for each of several ratios."""
    shares = numerators / np.maximum(numerators.sum(axis=0), TINY)
    return np.asarray((shares.T - denominators / denominators.sum()).T)


def _summed(influence: Floats, group: Ints) -> Floats:
    order = np.argsort(group, kind="stable")
    return np.asarray(np.add.reduceat(influence[order], group_starts(group[order]), axis=0))


def _correlation_of_neighbours(influence: Floats) -> Floats:
    """With 1/K added, as the influences sum to 0."""
    products = (influence[1:] * influence[:-1]).sum(axis=0)
    squares = np.maximum((influence**2).sum(axis=0), _NO_SPREAD)
    return np.asarray(products / squares + 1 / len(influence))
