"""Whether counts differ by more than chance, and the limits that allow for it.

Counts yᵢ have the fitted means mᵢ of a log-linear model with covariates xᵢ, and the Poisson
covariance Σ of its coefficients. A single rate is the model with x = 1. The test is Pearson's, with
a weight that keeps rows of next to no exposure from deciding it:

    Q = ∑ wᵢ·(yᵢ − mᵢ)²,   wᵢ = 1/(mᵢ + 1).

Most mᵢ may be far below 1, where Q is not chi-square. So it is taken as a multiple of one with the
mean and variance that Q has given the fit (McCullagh, The Conditional Distribution of
Goodness-of-Fit Statistics for Discrete Data).

If it fails, row i moves a contrast cᵀβ by its influence zᵢ = cᵀΣxᵢ·(yᵢ − mᵢ), and the variance is
s² = ∑ zᵢ²/(1 − hᵢ) with the leverages hᵢ. Rows of very unequal weight count as fewer (Kish), and
`fitting/stretches` turns s into limits. The same is done for runs, and for ten stretches of
neighbouring rows if these differ by more than their rows explain. The widest limits count.

Assumes that the rows are typical, and that runs and stretches are independent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.numerics import TINY
from lambdamu.estimate.fitting.stretches import Margins, margins_of_spread

# Rows that are in truth alike are widened in one case of ten, as a missed spread costs more.
_TEST_LEVEL, _LEVEL_FOR_STRETCHES = 0.1, 0.01
_STRETCHES, _FEWEST_ROWS_IN_A_STRETCH = 10, 3
_ROUNDING = 1e-9


@dataclass(frozen=True)
class CountSpread:
    """Rows in their table's order. Those of one `condition` have the same covariates.

    Chance gives a count `variance_share` times its mean as its variance: 1 − p for demands.
    """

    failures: Floats
    expected: Floats
    covariates: Floats
    condition: Ints
    run: Ints
    variance_share: float = 1.0

    @cached_property
    def covariance(self) -> Floats:
        """Σ."""
        return np.linalg.inv(self.covariates.T * self.expected @ self.covariates)

    def margins(self, contrast: Floats, events: float, confidence: float) -> Margins | None:
        """Never narrower than those of a Poisson count of `events`; None if chance explains all."""
        weights = self.covariates @ self.covariance @ contrast
        influence = weights * (self.failures - self.expected)
        widest = None
        for group in self._groups_that_differ(influence):
            own = self._margins_by(group, weights, events, confidence)
            widest = own.or_wider(widest or own)
        return widest

    def _groups_that_differ(self, influence: Floats) -> Iterator[Ints]:
        yield from self._rows_and_runs_that_differ
        rows = len(influence)
        if rows >= _STRETCHES * _FEWEST_ROWS_IN_A_STRETCH and not self._is_sorted_by_outcome():
            stretch = np.arange(rows) * _STRETCHES // rows
            ratio = (sums_by(stretch, influence) ** 2).sum() / (influence @ influence + TINY)
            is_beyond_chance = self._excess_p(stretch) < _TEST_LEVEL
            if is_beyond_chance and _STRETCHES * ratio > special.chdtri(
                _STRETCHES - 1, _LEVEL_FOR_STRETCHES
            ):
                yield stretch

    @cached_property
    def _rows_and_runs_that_differ(self) -> list[Ints]:
        rows, run = np.arange(len(self.failures)), np.unique(self.run, return_inverse=True)[1]
        groups = [rows, run] if 0 < run.max() < len(rows) - 1 else [rows]
        return [group for group in groups if self._excess_p(group) < _TEST_LEVEL]

    def _is_sorted_by_outcome(self) -> bool:
        """Then neighbours are alike for no reason that would widen the limits."""
        outcomes = (self.failures, self.failures / (self.expected + TINY))
        return any(steps.min() >= 0 or steps.max() <= 0 for steps in map(np.diff, outcomes))

    def _excess_p(self, group: Ints) -> float:
        """The p-value of Q, over the totals of each group in each condition."""
        cell, first = group_rows(group, self.condition)
        failures, m = sums_by(cell, self.failures), sums_by(cell, self.expected)
        x, w, sigma = self.covariates[first], 1 / (m + 1), self.covariance
        leverage = m * np.einsum("ij,jk,ik->i", x, sigma, x)
        mean = w @ (m * (1 - leverage))
        # The variance that Q would have with normal counts, and what rare ones add to it.
        projected = sigma @ (x.T * (w * m**2)) @ x
        normal = 2 * ((w * m) ** 2 @ (1 - 2 * leverage) + np.trace(projected @ projected))
        of_one_more = w * (1 - 2 * leverage)
        rare = m @ (of_one_more - x @ sigma @ (x.T @ (m * of_one_more))) ** 2
        if mean < _ROUNDING or normal + rare < TINY:
            return 1.0
        freedom, q = 2 * mean**2 / (normal + rare), w @ (failures - m) ** 2 / self.variance_share
        return float(special.chdtrc(freedom, freedom * q / mean))

    def _margins_by(
        self, group: Ints, weights: Floats, events: float, confidence: float
    ) -> Margins:
        information = sums_by(group, weights**2 * self.expected)
        share = information / information.sum()
        leverage, x = share.copy(), self.covariates
        of_rows = self.expected * np.einsum("ij,jk,ik->i", x, self.covariance, x)
        np.maximum.at(leverage, group, of_rows)
        influence = sums_by(group, weights * (self.failures - self.expected))
        influence /= np.sqrt(np.maximum(1 - leverage, _ROUNDING))
        squares = max(float(influence @ influence), _ROUNDING**2)
        skewness = (influence**3).sum() / squares**1.5
        freedom = min(1 / float(share @ share) - 1, len(share) - x.shape[1])
        return margins_of_spread(np.sqrt(squares), skewness, freedom, events, confidence)
