"""The method renewal_regression: counts over times, for logs that contradict constant rates.

ln λ = xᵀa solves ∑ x·(failures − λ·operating time) = 0 over the conditions with their covariates x,
and ln μ = xᵀb likewise. These are the equations of a Poisson regression, which hold for any
distribution of the sojourn times (Wedderburn's quasi-likelihood). The influence of a time block on
a contrast cᵀa is cᵀΣ times the block's part of that sum, where Σ is the Poisson covariance.
`fitting/time_blocks` turns such influences into confidence limits.

Σ of each rate is then multiplied by the least factor at which its Wald limits are as wide, for each
coefficient, and for the rates and the unavailability of each condition.

Assumes that the effects of the terms multiply.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from lambdamu.core.arrays import Floats, sums_by
from lambdamu.core.numerics import normal_quantile, variances_of
from lambdamu.core.uncertainty import Point, Spread
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, poisson_maximum
from lambdamu.estimate.fitting.time_blocks import TimeBlocks
from lambdamu.estimate.methods.regression.coefficients import representative_rows
from lambdamu.estimate.methods.result import MOST_MISSED, MethodResult
from lambdamu.estimate.sequences.evidence import Episodes, Evidence
from lambdamu.fits.design import coefficient_name
from lambdamu.fits.names import CHANGES, Change

_INTERCEPTS = [coefficient_name(change.rate) for change in CHANGES]


def with_unseen_sojourns(result: MethodResult, factor: float) -> MethodResult:
    """Multiply λ and μ by `factor` for the sojourns between inspections, if these are many.

    The lower limits go back by as much, since nothing need have gone unseen.
    """
    assert result.fit is not None
    if factor <= 1 / (1 - MOST_MISSED):
        return result
    as_counted = {name: result.fit.centre[name] for name in _INTERCEPTS}
    shifts = dict.fromkeys(_INTERCEPTS, math.log(factor))

    def raised(point: Point) -> dict[str, float]:
        return {name: float(x or 0) + shifts.get(name, 0) for name, x in point.items()}

    spreads = [Spread(tuple(map(raised, spread.points))) for spread in result.fit.spreads]
    centre = raised(result.fit.centre)
    return result.with_fit(centre=centre, spreads=(*spreads, Spread((as_counted,))))


@dataclass(frozen=True)
class _RateFit:
    """One rate's coefficients, and each cell's influence on them."""

    peak: Maximum
    influence: Floats

    def variance(self, contrasts: Floats) -> Floats:
        return variances_of(contrasts, self.peak.covariance)


class RenewalRegression:
    """The fits of λ and μ. `covariates` has a row for the `evidence` of each condition."""

    def __init__(self, evidence: Sequence[Evidence], covariates: Floats) -> None:
        episodes = Episodes.join([part.episodes for part in evidence])
        condition = np.repeat(np.arange(len(evidence)), [len(part.episodes) for part in evidence])
        order = np.argsort(episodes.number)
        self._episodes, self._condition = episodes.take(order), condition[order]
        self._covariates, parameters = covariates, covariates.shape[1]
        self._blocks = TimeBlocks(self._episodes, parameters)
        self._conditions = representative_rows(covariates)
        self._contrasts = np.vstack([self._conditions, np.eye(parameters)])
        self._fits = [fit for change in CHANGES if (fit := self._fit(change))]

    @property
    def exists(self) -> bool:
        """Whether both rates have a finite fit."""
        return len(self._fits) == len(CHANGES)

    def excess_p(self) -> float:
        """The p-value of the time blocks varying around the formula as Poisson counts do."""
        mean = self._covariates.mean(axis=0)
        tests = [
            self._blocks.excess_variance_p(fit.influence @ mean, fit.variance(mean[None]).item())
            for fit in self._fits
        ]
        return min(tests) * len(tests)

    def maximum(self, confidence: float) -> Maximum:
        """The coefficients of λ and then of μ, with the widened covariance."""
        covariances = []
        for fit in self._fits:
            poisson = fit.variance(self._contrasts)
            needed = self._matching_variance(
                fit.influence @ self._contrasts.T, 1 / poisson, confidence
            )
            covariances.append(max(float((needed / poisson).max()), 1) * fit.peak.covariance)
        # The log odds of the unavailability are ln λ − ln μ, and may need a further factor.
        failure, repair = self._fits
        odds_influence = (failure.influence - repair.influence) @ self._conditions.T
        needed = self._matching_variance(odds_influence, math.inf, confidence)
        so_far = variances_of(self._conditions, covariances[0] + covariances[1])
        covariance = max(float((needed / so_far).max()), 1) * scipy.linalg.block_diag(*covariances)
        return Maximum(np.append(failure.peak.at, repair.peak.at), math.nan, covariance)

    def _matching_variance(
        self, influence: Floats, events: Floats | float, confidence: float
    ) -> Floats:
        """The variances whose Wald limits are as far apart as the limits of the time blocks."""
        margins = self._blocks.margins(influence, events, confidence)
        return np.asarray((np.mean(margins, axis=0) / normal_quantile(confidence)) ** 2)

    def _fit(self, change: Change) -> _RateFit | None:
        episodes, covariates, condition = self._episodes, self._covariates, self._condition
        is_in_origin = episodes.state == change.origin
        ends, time_s = (is_in_origin & episodes.ended).astype(float), is_in_origin * episodes.held_s
        events, exposure_s = (sums_by(condition, x, len(covariates)) for x in (ends, time_s))
        if (peak := poisson_maximum(events, exposure_s, covariates)) is None:
            return None
        expected = np.exp(covariates @ peak.at)[condition] * time_s
        scores = [
            self._blocks.sum_at_ends(x * ends) - self._blocks.sum_spread_evenly(x * expected)
            for x in covariates[condition].T
        ]
        return _RateFit(peak, np.transpose(scores) @ peak.covariance)
