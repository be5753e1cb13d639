"""Overdispersion in a table of counts: a test for it, and confidence limits that allow for it.

Counts yᵢ have the fitted means mᵢ of a log-linear model with covariates xᵢ, whose coefficients β
have the Poisson covariance Σ. A single rate is the model with x = 1. The test is Pearson's, with a
weight that keeps rows of next to no exposure from deciding it:

    Q = ∑ wᵢ·(yᵢ − mᵢ)²,   wᵢ = 1/(mᵢ + 1).

Most mᵢ may be far below 1, where Q is not chi-square. Q is therefore taken as a multiple of a
chi-square with the mean and variance that Q has given the fit.

If Q is too large, the limits are those of `cluster_variance`, where row i has the influence
cᵀΣxᵢ·(yᵢ − mᵢ) on a contrast cᵀβ. Rows of very unequal weight count as fewer (Kish). The rows that
are seen tend to lack the rare bad one, so the skewness is at least the 2s of gamma-distributed
rates. The same is done with runs as clusters, and with ten blocks of neighbouring rows if these
differ by more than their rows explain. The widest limits count.

Where a few rows hold nearly all the exposure, they leave next to no degrees of freedom, though the
many small rows show the dispersion well. The model is then also fitted with the largest rows scaled
down, until the n rows count as min(8, n − 2) equal ones. The margins of that balanced fit, at a
fifth of the error probability, are laid around both estimates. On each side the nearer limit
counts.

Assumes that the rows are typical, and that runs and blocks are independent.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.numerics import TINY, effective_number, find_root, variances_of
from lambdamu.estimate.fitting.cluster_variance import (
    CLUSTERS_DIFFER_P,
    FEW_ROWS_DIFFER_P,
    ROWS_DIFFER_P,
    cluster_variance,
)
from lambdamu.estimate.fitting.confidence_limits import Margins
from lambdamu.estimate.fitting.maximum_likelihood import poisson_maximum

# Fewer clusters than this are tested at the level for few rows.
_FEW_CLUSTERS = 8
_BLOCKS, _FEWEST_ROWS_IN_A_BLOCK = 10, 3
# The 8 and the fifth of the balanced fit.
_BALANCED_CLUSTERS, _STRICTER_BY = 8, 5
_ROUNDING = 1e-9


@dataclass(frozen=True)
class CountDispersion:
    """The rows of a table in their order, each with its `failures` and its `expected` count mᵢ.

    Rows of one `condition` have the same covariates. `run` has a column with each row's run, and
    one for each way in which the runs form groups. Without overdispersion, a count's variance is
    `variance_share` times its mean: 1 for a Poisson count, and 1 − p for demands.
    """

    failures: Floats
    expected: Floats
    covariates: Floats
    condition: Ints
    run: Ints
    variance_share: float = 1.0

    @cached_property
    def covariance(self) -> Floats:
        """The Poisson covariance Σ of the coefficients."""
        return np.asarray(np.linalg.inv(self.covariates.T * self.expected @ self.covariates), float)

    def margins(self, contrast: Floats, events: float, confidence: float) -> Margins | None:
        """The margins of cᵀβ, never narrower than Poisson's for `events`, if the rows differ."""
        widest = None
        for cluster in self._clusters_that_differ(self._weights(contrast)):
            margins = self._margins_by(cluster, contrast, events, confidence)
            if balanced := self._balanced_margins(cluster, contrast, events, confidence):
                margins = Margins(*np.minimum(margins, balanced))
            widest = margins.or_wider(widest or margins)
        return widest

    def _weights(self, contrast: Floats) -> Floats:
        """cᵀΣxᵢ of each row."""
        return self.covariates @ self.covariance @ contrast

    def _information(self, cluster: Ints, contrast: Floats) -> Floats:
        """Each cluster's part of the Poisson variance cᵀΣc."""
        return sums_by(cluster, self._weights(contrast) ** 2 * self.expected)

    @cached_property
    def _row_leverage(self) -> Floats:
        return self.expected * variances_of(self.covariates, self.covariance)

    @cached_property
    def _rows_and_runs(self) -> list[tuple[Ints, float]]:
        """Each row's cluster and the p-value of Q: for single rows, runs and groups of runs."""
        rows = np.arange(len(self.run))
        groupings = [np.unique(numbers, return_inverse=True)[1] for numbers in self.run.T]
        of_several_rows = [cluster for cluster in groupings if 0 < cluster.max() < len(rows) - 1]
        return [(cluster, self._pearson_p(cluster)) for cluster in (rows, *of_several_rows)]

    @cached_property
    def _blocks(self) -> tuple[Ints, float] | None:
        """Each row's block of neighbours and the p-value of Q; None if blocks mean nothing."""
        rows = len(self.run)
        if rows < _BLOCKS * _FEWEST_ROWS_IN_A_BLOCK:
            return None
        # In a table that is sorted by its outcome, neighbours are alike for that reason alone.
        for outcome in (self.failures, self.failures / (self.expected + TINY)):
            if np.diff(outcome).min() >= 0 or np.diff(outcome).max() <= 0:
                return None
        block = np.arange(rows) * _BLOCKS // rows
        return block, self._pearson_p(block)

    def _clusters_that_differ(self, weights: Floats) -> Iterator[Ints]:
        for cluster, p in self._rows_and_runs:
            if self._is_overdispersed(cluster, p, weights):
                yield cluster
        if self._blocks is None:
            return
        block, p = self._blocks
        influence = weights * (self.failures - self.expected)
        ratio = (sums_by(block, influence) ** 2).sum() / (influence @ influence + TINY)
        differ_beyond_rows = special.chdtrc(_BLOCKS - 1, _BLOCKS * ratio) < CLUSTERS_DIFFER_P
        if differ_beyond_rows and self._is_overdispersed(block, p, weights):
            yield block

    def _is_overdispersed(self, cluster: Ints, p_of_all_rows: float, weights: Floats) -> bool:
        """Whether Q is too large: over all rows, or over those that a contrast rests on."""
        parameters = self.covariates.shape[1]
        level = FEW_ROWS_DIFFER_P if cluster.max() + 1 < _FEW_CLUSTERS else ROWS_DIFFER_P
        if p_of_all_rows < level or parameters == 1:
            return p_of_all_rows < level
        p_of_contrast = self._pearson_p(cluster, weights**2 / np.max(weights**2))
        return bool(parameters * p_of_contrast < level)

    def _pearson_p(self, cluster: Ints, emphasis: Floats | None = None) -> float:
        """The p-value of Q over each cluster's totals by condition, with wᵢ times `emphasis`."""
        cell, first_row = group_rows(cluster, self.condition)
        y, m = sums_by(cell, self.failures), sums_by(cell, self.expected)
        x, sigma = self.covariates[first_row], self.covariance
        w = (1 if emphasis is None else emphasis[first_row]) / (m + 1)
        leverage = m * variances_of(x, sigma)
        mean = w @ (m * (1 - leverage))
        # The variance that Q would have with normal counts, and what rare counts add to it.
        projected = sigma @ (x.T * (w * m**2)) @ x
        normal = 2 * ((w * m) ** 2 @ (1 - 2 * leverage) + np.trace(projected @ projected))
        of_one_more = w * (1 - 2 * leverage)
        rare = m @ (of_one_more - x @ sigma @ (x.T @ (m * of_one_more))) ** 2
        if mean < _ROUNDING or normal + rare < TINY:
            return 1.0
        freedom = 2 * mean**2 / (normal + rare)
        q = w @ (y - m) ** 2 / self.variance_share
        return float(special.chdtrc(freedom, freedom * q / mean))

    def _margins_by(
        self, cluster: Ints, contrast: Floats, events: float, confidence: float
    ) -> Margins:
        """The margins from the variance between these clusters."""
        information = self._information(cluster, contrast)
        leverage = information / information.sum()
        np.maximum.at(leverage, cluster, self._row_leverage)
        influence = sums_by(cluster, self._weights(contrast) * (self.failures - self.expected))
        seen = cluster_variance(influence, leverage)
        like_gamma = seen._replace(skewness=2 * np.sqrt(seen.variance))
        clusters, parameters = len(information), self.covariates.shape[1]
        freedom = min(effective_number(information) - 1, clusters - parameters)
        margins = seen.margins(freedom, events, confidence)
        return margins.or_wider(like_gamma.margins(freedom, events, confidence))

    def _balanced_margins(
        self, cluster: Ints, contrast: Floats, events: float, confidence: float
    ) -> Margins | None:
        """The margins of the balanced fit; None if it is not needed, or does not exist."""
        scale = _balancing_scales(self._information(cluster, contrast))[cluster]
        if scale.min() == 1:
            return None
        failures, expected = scale * self.failures, scale * self.expected
        # With the expected counts as the exposure, the coefficients are the changes to β.
        change = poisson_maximum(failures, expected, self.covariates)
        if change is None:
            return None
        refitted = expected * np.exp(self.covariates @ change.at)
        balanced = replace(self, failures=failures, expected=refitted)
        # Taking the nearer of two limits is a second chance to miss, so this one is stricter.
        stricter = 1 - (1 - confidence) / _STRICTER_BY
        down, up = balanced._margins_by(cluster, contrast, events, stricter)
        shift = float(contrast @ change.at)
        return Margins(down + max(-shift, 0), up + max(shift, 0))


def _balancing_scales(information: Floats) -> Floats:
    """The factor on each cluster that caps its `information`, so that enough clusters count."""
    informative = information[information > _ROUNDING * information.max()]
    wanted = min(_BALANCED_CLUSTERS, len(informative) - 2)

    def surplus(log_cap: float) -> float:
        return effective_number(np.minimum(informative, np.exp(log_cap))) - wanted

    least, most = np.log([informative.min(), informative.max()])
    if surplus(most) >= 0:
        return np.ones(len(information))
    cap = np.exp(find_root(surplus, least, most))
    return np.asarray(cap / np.maximum(information, cap))
