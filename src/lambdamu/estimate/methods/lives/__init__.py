"""The lives of units that are not repaired: all results for one condition, and the best family.

The recommended family is the Weibull, which includes a constant rate and has the heavier early
tail, unless the lognormal fits clearly better. Where the lives fix no shape, it is the exponential.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.exposures import Exposure
from lambdamu.core.results import Interval
from lambdamu.core.units import TIME
from lambdamu.estimate.fitting.goodness_of_fit import exponential_p
from lambdamu.estimate.fitting.sojourn_fit import FitsByFamily, NoFit, SojournFit
from lambdamu.estimate.methods.lives.envelope import envelope
from lambdamu.estimate.methods.lives.families import exponential_life, fit_lives, shaped_life
from lambdamu.estimate.methods.lives.survival_limits import (
    LEAST_SHARE_AT_RISK,
    given_survival_to,
    hardly_observed_until,
    log_survival_given,
    survival_limits,
)
from lambdamu.estimate.methods.result import FEW_EVENTS, Estimate, MethodResult
from lambdamu.estimate.methods.sojourn_distributions import SIGNIFICANT_P, comparison_estimates
from lambdamu.fits.names import FAILURE
from lambdamu.ingest.unrepaired.lives import Lives

_CLEAR_LEAD_IN_AIC = 4
# A family is held against the limits at many ages, so each of these tests has to be strict.
STRICT_CONFIDENCE = 0.999
_REASONS = {
    "exponential": "the lives fix no shape",
    "weibull": "it includes a constant rate, and the lognormal does not fit clearly better",
    "lognormal": "it fits clearly better than the Weibull",
}
_WHY_NO_SHAPE = {
    NoFit.TOO_FEW: "fewer than two units failed",
    NoFit.EQUALLY_LONG: "all lives could be equally long",
    NoFit.NO_FINITE_SHAPE: "no finite shape fits them best",
}
_ENVELOPE = (
    "The recommended limits assume no family, so before the first failure and after the oldest "
    "unit they are only bounds. To rely on a family, name it: method: weibull in a model, "
    "b10_life(weibull) in a requirement."
)
_LATE_ENTRY = (
    f"At some ages, under {LEAST_SHARE_AT_RISK:.0%} as many units were watched as later on, so the "
    "table hardly shows how many fail there. The recommended limits allow for that, and are open "
    "if nobody was watched. A family only extrapolates to those ages; to accept that, name it."
)


def life_results(
    lives: Lives, ages: Sequence[float], exposure: Exposure, confidence: float
) -> list[MethodResult]:
    """What was observed, each family's result, their comparison, and last the envelope.

    `lives` come from `grouped_lives`, and hold at least one unit. The unreliability is given at
    `ages`.
    """
    fits = fit_lives(lives)
    families = {"exponential": exponential_life(lives, fits["exponential"], ages, confidence)}
    for name, fit in fits.items():
        if name != "exponential":
            families[name] = shaped_life(name, lives, fit, ages, confidence)
    best = _best_family(fits)
    with_envelope = envelope(families[best], lives, confidence)
    contradicted, comparison = _contradicted_families(lives, fits), _comparison(fits)
    caveats = _caveats(lives, fits, best, contradicted)
    families[best] = _as_recommended(families[best], with_envelope).with_caveats(caveats)
    for name in fits:
        is_refuted = name == "exponential" and "not_exponential" in comparison.caveats
        is_refuted |= name in contradicted
        families[name] = families[name].with_fit(refuted=[FAILURE.name] if is_refuted else [])
    with_envelope = with_envelope.with_caveats({"envelope": _ENVELOPE})
    return [
        result.with_fit(exposure=exposure, events={FAILURE.name: lives.failures})
        for result in (_observed(lives), *families.values(), comparison, with_envelope)
    ]


def _best_family(fits: FitsByFamily) -> str:
    weibull, lognormal = fits["weibull"], fits["lognormal"]
    if isinstance(weibull, NoFit):
        return "exponential"
    if isinstance(lognormal, SojournFit) and lognormal.aic < weibull.aic - _CLEAR_LEAD_IN_AIC:
        return "lognormal"
    return "weibull"


def _as_recommended(family: MethodResult, with_envelope: MethodResult) -> MethodResult:
    """Recommend the family's parameters, but not the quantities that the envelope also gives."""
    assert family.fit is not None
    widened = {estimate.quantity for estimate in with_envelope.estimates}
    estimates = [
        estimate._replace(about={**estimate.about, "recommended": estimate.quantity not in widened})
        for estimate in family.estimates
    ]
    fit = replace(family.fit, longest_s={})
    return replace(family, estimates=estimates, fit=fit, reason=_REASONS[family.method])


def _observed(lives: Lives) -> MethodResult:
    estimates = [
        Estimate("units", Interval(round(float(lives.count.sum())))),
        Estimate("failures", Interval(lives.failures)),
        Estimate("oldest_age", Interval(float(lives.last_age.max())), TIME),
    ]
    return MethodResult("observed", estimates)


def _comparison(fits: FitsByFamily) -> MethodResult:
    estimates = comparison_estimates(FAILURE, fits)
    message = "A constant rate does not describe these lives, so do not rely on the exponential."
    caveats = {"not_exponential": message} if exponential_p(fits) < SIGNIFICANT_P else {}
    return MethodResult("goodness_of_fit", estimates, caveats=caveats)


def _caveats(lives: Lives, fits: FitsByFamily, best: str, contradicted: set[str]) -> dict[str, str]:
    caveats = {"late_entry": _LATE_ENTRY} if hardly_observed_until(lives) else {}
    if not lives.failures:
        caveats["no_failures"] = "No unit failed, so there are only one-sided bounds."
    elif isinstance(weibull := fits["weibull"], NoFit):
        caveats["no_shape"] = (
            f"No Weibull fit exists, as {_WHY_NO_SHAPE[weibull]}. The values are those of a "
            "constant rate, which the lives do not show."
        )
    elif lives.failures < FEW_EVENTS:
        caveats["few_failures"] = (
            f"Fewer than {FEW_EVENTS} units failed. Use the intervals rather than the values."
        )
    if best in contradicted:
        caveats["family_contradicted"] = (
            f"Even the best family, {best}, misses the share of units that failed by some age. "
            "There may be several causes of failure, or a weak batch. Use the recommended limits "
            "alone, and see the probability plot."
        )
    return caveats


def _contradicted_families(lives: Lives, fits: FitsByFamily) -> set[str]:
    """The families that leave the strict limits of S, or those of S given the late entries."""
    contradicted = set()
    for age in {0.0, hardly_observed_until(lives)}:
        # A failure that may have come before that age counts for the lower limit alone.
        sure = lives.take(lives.shortest >= age)
        lower = upper = survival_limits(given_survival_to(lives, age), STRICT_CONFIDENCE)
        if age:
            upper = survival_limits(given_survival_to(sure, age), STRICT_CONFIDENCE)
        for name, fit in fits.items():
            if isinstance(fit, SojournFit) and (
                (_survival_given(age, fit, lower.age) < lower.low).any()
                or (_survival_given(age, fit, upper.age) > upper.high).any()
            ):
                contradicted.add(name)
    return contradicted


def _survival_given(age: float, fit: SojournFit, later_ages: Floats) -> Floats:
    """The fitted S(t)/S(`age`)."""
    (life,) = fit.clocks().values()
    return np.asarray(np.exp(log_survival_given(life, age, later_ages)))
