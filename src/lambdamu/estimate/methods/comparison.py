"""The rows of `goodness_of_fit`: the families compared by AIC, and the tests of constant rates.

All families are fitted on one likelihood, so their AIC = 2k − 2ℓ can be compared. The tests are in
`fitting/goodness_of_fit`.
"""

import math
from collections.abc import Mapping

from lambdamu.core.results import Interval
from lambdamu.estimate.fitting.goodness_of_fit import exponential_p, independence_p
from lambdamu.estimate.fitting.sojourn_fit import FitsByFamily, NoFit, SojournFit
from lambdamu.estimate.methods.result import FEW_EVENTS, Estimate, MethodResult
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.fits.names import Change

SIGNIFICANT_P = 0.01
# A lead of this much in AIC is decisive.
DECISIVE_AIC = 10


def compare_families(fits: Mapping[Change, FitsByFamily], evidence: Evidence) -> MethodResult:
    """How far each family's AIC is from the best, and the p-values of the two tests."""
    estimates, rejected, caveats = [], [], {}
    for change, own in fits.items():
        aic = {family: fit.aic for family, fit in own.items() if isinstance(fit, SojournFit)}
        best = min(aic, key=aic.__getitem__, default="")
        estimates += delta_aic_estimates(change, own)
        exponential, weibull, p = own["exponential"], own["weibull"], math.nan
        if isinstance(exponential, SojournFit) and isinstance(weibull, SojournFit):
            p = exponential_p(exponential, weibull)
            if p < SIGNIFICANT_P or exponential.aic - aic[best] > DECISIVE_AIC:
                rejected.append(f"the time to {change.name} ({best} fits best)")
        elif weibull is NoFit.EQUALLY_LONG and _too_regular(exponential):
            rejected.append(f"the time to {change.name} (all are about equally long)")
        estimates.append(Estimate(f"{change.name}_exponential_p", Interval(p)))
    p_of_independence = independence_p(evidence.sojourns, evidence.sojourn_numbers)
    estimates.append(Estimate("independence_p", Interval(p_of_independence)))
    if rejected:
        caveats["not_exponential"] = (
            f"A constant rate does not describe {' or '.join(rejected)}. The intervals of "
            "panel and exponential can be off. The best fit need not fit the tail, so name no "
            "method in a model with a deadline."
        )
    if p_of_independence < SIGNIFICANT_P:
        caveats["dependent_sojourns"] = (
            "The lengths of neighbouring sequences depend on each other, which only renewal "
            "allows for; the intervals of the other methods can be too narrow. A condition added "
            "with --by may explain it."
        )
    return MethodResult("goodness_of_fit", estimates, caveats=caveats)


def delta_aic_estimates(change: Change, fits: FitsByFamily) -> list[Estimate]:
    """How far each family's AIC lies above the best."""
    aic = {family: fit.aic for family, fit in fits.items() if isinstance(fit, SojournFit)}
    best = min(aic.values(), default=math.nan)
    return [
        Estimate(f"{change.name}_delta_aic_{family}", Interval(aic.get(family, math.nan) - best))
        for family in fits
    ]


def _too_regular(exponential: SojournFit | NoFit) -> bool:
    """Whether equal lengths are too many to be chance, unless all are one inspection long."""
    if isinstance(exponential, NoFit) or exponential.events < FEW_EVENTS:
        return False
    # The common length then has a chance below 1/e; or, with exact times, a density per second.
    return exponential.peak.value < -exponential.events
