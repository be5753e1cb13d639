"""The methods lifelines_exponential and lifelines_weibull: interval-censored fits by lifelines.

lifelines knows times that end within an interval, but none that also begin within one. So each
sojourn is taken to have begun in the middle of its step, at x = lead/2 in the terms of `Sojourns`:

    L = [S(held + x) − S(held + x + tail)] / S(entry + x).

The method weibull integrates over x instead. The two agree where sojourns last several steps. An
exponential time has no memory, so that x makes no difference to it.

lifelines' answer is checked on the unclipped likelihood, and refined if it stopped short of the
maximum. The confidence limits and the assumptions are those of `fitting/sojourn_fit`.
"""

from dataclasses import replace

from lambdamu.estimate.fitting.families import FAMILIES, Family
from lambdamu.estimate.fitting.lifelines_adapter import lifelines_exponential
from lambdamu.estimate.fitting.sojourn_fit import NoFit, SojournFit, fit_sojourns
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.methods.sojourn_distributions import family_result
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.sojourns import Sojourns
from lambdamu.fits.names import CHANGES, LIFELINES_METHODS, family_of

_FAMILIES = {
    "exponential": replace(FAMILIES["exponential"], by_lifelines=lifelines_exponential),
    "weibull": FAMILIES["weibull"],
}


def lifelines_fits(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The results of both methods, if they are asked for. Importing lifelines takes a second."""
    if not questions.with_lifelines:
        return []
    sojourns = {change: evidence.sojourns.in_state(change.origin).grouped() for change in CHANGES}
    results = []
    for method in LIFELINES_METHODS:
        family = _FAMILIES[family_of(method)]
        fits = {change: _fit_from_midpoints(sojourns[change], family) for change in CHANGES}
        results.append(family_result(method, fits, questions.confidence))
    return results


def _fit_from_midpoints(sojourns: Sojourns, family: Family) -> SojournFit | NoFit:
    # Fixed beginnings would feign a spread among sojourns that could all be equally long.
    if isinstance(as_observed := fit_sojourns(sojourns, replace(family, by_lifelines=None)), NoFit):
        return as_observed
    x_s = sojourns.lead_s / 2
    moved = replace(
        sojourns, lead_s=0 * x_s, entry_s=sojourns.entry_s + x_s, held_s=sojourns.held_s + x_s
    )
    return fit_sojourns(moved, family)
