"""Whether counts differ by more than chance, and the limits that allow for it.

Counts yᵢ have the fitted means mᵢ of a log-linear model with covariates xᵢ, and the Poisson
covariance Σ of its coefficients. A single rate is the model with x = 1. The test is Pearson's, with
a weight that keeps rows of next to no exposure from deciding it:

    Q = ∑ wᵢ·(yᵢ − mᵢ)²,   wᵢ = 1/(mᵢ + 1).

Most mᵢ may be far below 1, where Q is not chi-square. So it is taken as a multiple of one with the
mean and variance that Q has given the fit.

If it fails, row i moves a contrast cᵀβ by its influence zᵢ = cᵀΣxᵢ·(yᵢ − mᵢ), and the variance is
s² = ∑ zᵢ²/(1 − hᵢ) with the leverages hᵢ. Rows of very unequal weight count as fewer (Kish), and
`fitting/stretches` turns s into limits. The rows that are seen tend to lack the rare bad one, so
the skewness is at least the 2s of gamma-distributed rates. The same is done for runs, and for ten
stretches of neighbouring rows if these differ by more than their rows explain. The widest count.

Where a few rows hold nearly all the exposure, they leave next to no degrees of freedom, though the
many small rows show the spread well. So the model is also fitted with the largest rows scaled down,
until the n rows count as min(8, n − 2) equal ones. The margins of that balanced fit, at a fifth of
the chance of error, are laid around both estimates. On each side the nearer limit counts.

Assumes that the rows are typical, and that runs and stretches are independent.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.numerics import TINY, effective_number, variances_of
from lambdamu.estimate.fitting.maximum_likelihood import poisson_maximum
from lambdamu.estimate.fitting.stretches import Margins, margins_of_spread

# A spread that is missed costs more than one that is not there, and few rows miss it most.
_TEST_LEVEL, _LEVEL_FOR_FEW, _FEW_GROUPS, _LEVEL_FOR_STRETCHES = 0.1, 0.15, 8, 0.025
_STRETCHES, _FEWEST_ROWS_IN_A_STRETCH = 10, 3
_BALANCED_GROUPS, _STRICTER_BY = 8, 5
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
    # A column with each row's run, and one for each way in which the runs form groups.
    run: Ints
    variance_share: float = 1.0

    @cached_property
    def covariance(self) -> Floats:
        """Σ."""
        return np.asarray(np.linalg.inv(self.covariates.T * self.expected @ self.covariates), float)

    def margins(self, contrast: Floats, events: float, confidence: float) -> Margins | None:
        """Never narrower than those of a Poisson count of `events`; None if chance explains all."""
        widest = None
        for group in self._groups_that_differ(self._weights(contrast)):
            own = self._margins_by(group, contrast, events, confidence)
            if balanced := self._balanced_margins(group, contrast, events, confidence):
                own = Margins(*np.minimum(own, balanced))
            widest = own.or_wider(widest or own)
        return widest

    def _weights(self, contrast: Floats) -> Floats:
        """cᵀΣxᵢ of each row."""
        return self.covariates @ self.covariance @ contrast

    def _information(self, group: Ints, contrast: Floats) -> Floats:
        """Each group's part of the Poisson variance cᵀΣc."""
        return sums_by(group, self._weights(contrast) ** 2 * self.expected)

    @cached_property
    def _row_leverage(self) -> Floats:
        return self.expected * variances_of(self.covariates, self.covariance)

    @cached_property
    def _rows_and_runs(self) -> list[tuple[Ints, float]]:
        """Each row by itself, the runs, and the groups of runs such as routes."""
        rows = np.arange(len(self.run))
        groupings = [np.unique(group, return_inverse=True)[1] for group in self.run.T]
        shared = [group for group in groupings if 0 < group.max() < len(rows) - 1]
        return list(map(self._tested, [rows, *shared]))

    @cached_property
    def _stretches(self) -> tuple[Ints, float] | None:
        rows = len(self.run)
        if rows < _STRETCHES * _FEWEST_ROWS_IN_A_STRETCH or self._is_sorted_by_outcome():
            return None
        return self._tested(np.arange(rows) * _STRETCHES // rows)

    def _tested(self, group: Ints) -> tuple[Ints, float]:
        """Each row's group, and the p-value of all rows, which no contrast changes."""
        return group, self._excess_p(group, np.ones(len(group)))

    def _groups_that_differ(self, weights: Floats) -> Iterator[Ints]:
        for group, p_of_all in self._rows_and_runs:
            if self._is_beyond_chance(group, p_of_all, weights):
                yield group
        if self._stretches is None:
            return
        stretch, p_of_all = self._stretches
        influence = weights * (self.failures - self.expected)
        ratio = (sums_by(stretch, influence) ** 2).sum() / (influence @ influence + TINY)
        is_beyond_rows = special.chdtrc(_STRETCHES - 1, _STRETCHES * ratio) < _LEVEL_FOR_STRETCHES
        if is_beyond_rows and self._is_beyond_chance(stretch, p_of_all, weights):
            yield stretch

    def _is_beyond_chance(self, group: Ints, p_of_all: float, weights: Floats) -> bool:
        """With a formula, the rows that a contrast rests on are also tested by themselves."""
        parameters = self.covariates.shape[1]
        level = _LEVEL_FOR_FEW if group.max() + 1 < _FEW_GROUPS else _TEST_LEVEL
        if p_of_all < level or parameters == 1:
            return p_of_all < level
        p_of_its_own = self._excess_p(group, weights**2 / np.max(weights**2))
        return bool(parameters * p_of_its_own < level)

    def _is_sorted_by_outcome(self) -> bool:
        """Then neighbours are alike for no reason that would widen the limits."""
        outcomes = (self.failures, self.failures / (self.expected + TINY))
        return any(steps.min() >= 0 or steps.max() <= 0 for steps in map(np.diff, outcomes))

    def _excess_p(self, group: Ints, emphasis: Floats) -> float:
        """The p-value of Q over each group's totals by condition, with wᵢ times `emphasis`."""
        cell, first = group_rows(group, self.condition)
        failures, m = sums_by(cell, self.failures), sums_by(cell, self.expected)
        x, w, sigma = self.covariates[first], emphasis[first] / (m + 1), self.covariance
        leverage = m * variances_of(x, sigma)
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

    def _balanced_margins(
        self, group: Ints, contrast: Floats, events: float, confidence: float
    ) -> Margins | None:
        """None if no group has to be scaled down, or if the balanced fit does not exist."""
        scale = _balancing_scales(self._information(group, contrast))[group]
        if scale.min() == 1:
            return None
        failures, expected = scale * self.failures, scale * self.expected
        # With the expected counts as the exposure, the coefficients are the changes to β.
        if (change := poisson_maximum(failures, expected, self.covariates)) is None:
            return None
        balanced = replace(
            self, failures=failures, expected=expected * np.exp(self.covariates @ change.at)
        )
        # Taking the nearer of two limits is a second chance to miss, so this one is stricter.
        stricter = 1 - (1 - confidence) / _STRICTER_BY
        down, up = balanced._margins_by(group, contrast, events, stricter)
        shift = float(contrast @ change.at)
        return Margins(down + max(-shift, 0), up + max(shift, 0))

    def _margins_by(
        self, group: Ints, contrast: Floats, events: float, confidence: float
    ) -> Margins:
        weights, information = self._weights(contrast), self._information(group, contrast)
        share = information / information.sum()
        leverage = share.copy()
        np.maximum.at(leverage, group, self._row_leverage)
        influence = sums_by(group, weights * (self.failures - self.expected))
        influence /= np.sqrt(np.maximum(1 - leverage, _ROUNDING))
        squares = max(float(influence @ influence), _ROUNDING**2)
        s, seen_skewness = np.sqrt(squares), (influence**3).sum() / squares**1.5
        freedom = min(effective_number(share) - 1, len(share) - self.covariates.shape[1])
        seen, like_gamma = (
            margins_of_spread(s, skewness, freedom, events, confidence)
            for skewness in (seen_skewness, 2 * s)
        )
        return seen.or_wider(like_gamma)


def _balancing_scales(information: Floats) -> Floats:
    """The factor on each group that caps its `information`, so that enough groups count."""
    telling = information[information > _ROUNDING * information.max()]
    wanted = min(_BALANCED_GROUPS, len(telling) - 2)

    def surplus(log_cap: float) -> float:
        return effective_number(np.minimum(telling, np.exp(log_cap))) - wanted

    least, most = np.log([telling.min(), telling.max()])
    if surplus(most) >= 0:
        return np.ones(len(information))
    cap = np.exp(scipy.optimize.brentq(surplus, least, most))
    return np.asarray(cap / np.maximum(information, cap))
