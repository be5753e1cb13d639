"""Regression of counts over times, for logs that contradict constant rates.

ln λ = xᵀa solves ∑ x·(failures − λ·operating time) = 0 over the conditions, and ln μ = xᵀb
likewise: the equations of a Poisson regression, which hold for any distribution of the stays
(Wedderburn's quasi-likelihood). A stretch of the log moves a contrast cᵀa by cᵀΣ times its part of
that sum, where Σ is the Poisson covariance. `fitting/stretches` turns such influences into limits.

Σ of each rate is then multiplied by the least factor at which its Wald limits are as wide, for each
coefficient and for the rates and the unavailability of each condition. Assumes that the effects of
the terms multiply.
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
from lambdamu.estimate.fitting.stretches import Stretches
from lambdamu.estimate.methods.result import MOST_MISSED, MethodResult
from lambdamu.estimate.sequences.evidence import Evidence, Pieces
from lambdamu.fits.design import coefficient_name
from lambdamu.fits.names import CHANGES, Change

# Of more conditions than this, evenly spaced ones stand for all.
_MOST_CONTRASTS = 40
_INTERCEPTS = [coefficient_name(change.rate) for change in CHANGES]


def with_unseen_stays(result: MethodResult, factor: float) -> MethodResult:
    """`result` with λ and μ times `factor` for the stays between inspections, if these are many.

    The lower limits go back by as much, since nothing need have gone unseen.
    """
    assert result.fit is not None
    if factor <= 1 / (1 - MOST_MISSED):
        return result
    as_counted = {name: result.fit.centre[name] for name in _INTERCEPTS}

    def raised(point: Point) -> dict[str, float]:
        return {n: float(x or 0) + math.log(factor) * (n in _INTERCEPTS) for n, x in point.items()}

    spreads = [Spread(tuple(map(raised, spread.points))) for spread in result.fit.spreads]
    centre = raised(result.fit.centre)
    return result.with_fit(centre=centre, spreads=(*spreads, Spread((as_counted,))))


def spaced_conditions(covariates: Floats) -> Floats:
    """The rows that stand for all."""
    return covariates[:: math.ceil(len(covariates) / _MOST_CONTRASTS)]


@dataclass(frozen=True)
class _RateFit:
    """One rate's coefficients, and each cell's influence on them."""

    peak: Maximum
    influence: Floats

    def variance(self, contrasts: Floats) -> Floats:
        return variances_of(contrasts, self.peak.covariance)


class CountRegression:
    """`covariates` has a row for each of `evidence`."""

    def __init__(self, evidence: Sequence[Evidence], covariates: Floats) -> None:
        pieces = Pieces.join([own.pieces for own in evidence])
        condition = np.repeat(np.arange(len(evidence)), [len(own.pieces) for own in evidence])
        order = np.argsort(pieces.number)
        self._pieces, self._condition = pieces.take(order), condition[order]
        self._covariates, parameters = covariates, covariates.shape[1]
        self._stretches = Stretches(self._pieces, parameters)
        self._conditions = spaced_conditions(covariates)
        self._contrasts = np.vstack([self._conditions, np.eye(parameters)])
        self._fits = [fit for change in CHANGES if (fit := self._fit(change))]

    @property
    def exists(self) -> bool:
        """Whether both rates have a finite fit."""
        return len(self._fits) == len(CHANGES)

    def excess_p(self) -> float:
        """The p-value of the log varying around the formula as Poisson counts do."""
        mean = self._covariates.mean(axis=0)
        tests = [
            self._stretches.excess_p(fit.influence @ mean, fit.variance(mean[None]).item())
            for fit in self._fits
        ]
        return min(tests) * len(tests)

    def maximum(self, confidence: float) -> Maximum:
        """The coefficients of λ and then of μ, with the widened covariance."""
        factors = []
        for fit in self._fits:
            variances = fit.variance(self._contrasts)
            needed = self._needed(fit.influence @ self._contrasts.T, 1 / variances, confidence)
            factors.append(max(float((needed / variances).max()), 1))
        failure, repair = self._fits
        of_odds = (failure.influence - repair.influence) @ self._conditions.T
        so_far = sum(
            f * fit.variance(self._conditions) for f, fit in zip(factors, self._fits, strict=True)
        )
        for_odds = max(float((self._needed(of_odds, math.inf, confidence) / so_far).max()), 1)
        blocks = [
            for_odds * f * fit.peak.covariance for f, fit in zip(factors, self._fits, strict=True)
        ]
        return Maximum(
            np.append(failure.peak.at, repair.peak.at), math.nan, scipy.linalg.block_diag(*blocks)
        )

    def _needed(self, influence: Floats, events: Floats | float, confidence: float) -> Floats:
        """The variances whose Wald limits are as far apart as those of the stretches."""
        margins = self._stretches.margins(influence, events, confidence)
        return np.asarray((np.mean(margins, axis=0) / normal_quantile(confidence)) ** 2)

    def _fit(self, change: Change) -> _RateFit | None:
        pieces, covariates, condition = self._pieces, self._covariates, self._condition
        is_own = pieces.state == change.origin
        ends, time_s = (is_own & pieces.ended).astype(float), is_own * pieces.held_s
        events, exposure_s = (sums_by(condition, x, len(covariates)) for x in (ends, time_s))
        if (peak := poisson_maximum(events, exposure_s, covariates)) is None:
            return None
        expected = np.exp(covariates @ peak.at)[condition] * time_s
        scores = [
            self._stretches.at_ends(x * ends) - self._stretches.spread(x * expected)
            for x in covariates[condition].T
        ]
        return _RateFit(peak, np.transpose(scores) @ peak.covariance)
