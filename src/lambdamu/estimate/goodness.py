"""Comparing distributions on one likelihood, and testing what constant rates assume."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from lambdamu.core.arrays import Ints
from lambdamu.core.results import Interval
from lambdamu.estimate.evidence import CENSORED, Evidence, Sojourns
from lambdamu.estimate.findings import EVENTS, Findings, Found
from lambdamu.estimate.sojourn_fits import SojournFit, fit_sojourns

SIGNIFICANT_P = 0.01
# A lead of this much in AIC is decisive.
_DECISIVE = 10
_FEWEST_PAIRS = 20

Fits = Mapping[str, SojournFit | str]


def fit_families(stays: Sojourns) -> Fits:
    """Each family's fit to one state's grouped sojourns, or why there is none."""
    fits = {
        family: fit_sojourns(stays, family) for family in ("exponential", "weibull", "lognormal")
    }
    # Pareto's hazard only falls. Where the data's does not, its best shape is infinite.
    falling = not isinstance(weibull := fits["weibull"], str) and weibull.peak.at[0] < -(
        weibull.peak.covariance[0, 0] ** 0.5
    )
    return fits | {
        "pareto": fit_sojourns(stays, "pareto") if falling else "the hazard does not fall"
    }


def compare(by_state: Sequence[Fits], evidence: Evidence) -> Findings:
    """How far each family's AIC is from the best, and the p-values of the two tests."""
    findings, rejected = Findings("goodness_of_fit"), []
    for event, fits in zip(EVENTS, by_state, strict=True):
        aic = {
            f: 2 * len(x.peak.at) - 2 * x.peak.value
            for f, x in fits.items()
            if not isinstance(x, str)
        }
        best = min(aic, key=aic.__getitem__, default="")
        for family in fits:
            behind = aic[family] - aic[best] if family in aic else math.nan
            findings.found.append(Found(f"{event}_delta_aic_{family}", Interval(behind)))
        p = math.nan
        if {"exponential", "weibull"} <= set(aic):
            p = float(special.chdtrc(1, max(aic["exponential"] - aic["weibull"] + 2, 0)))
            if p < SIGNIFICANT_P or aic["exponential"] - aic[best] > _DECISIVE:
                rejected.append(f"the time to {event} ({best} fits best)")
        elif fits["weibull"] == "all could be equally long" and _too_regular(fits["exponential"]):
            rejected.append(f"the time to {event} (all are about equally long)")
        findings.found.append(Found(f"{event}_exponential_p", Interval(p)))
    findings.found.append(
        Found(
            "independence_p",
            Interval(p := independence_p(evidence.sojourns, evidence.sojourn_places)),
        )
    )
    if rejected:
        findings.caveats["not_exponential"] = (
            f"A constant rate does not describe {' or '.join(rejected)}. The intervals of the "
            f"constant "
            "rates, and models with time limits, can be off. In a model, give the fitted "
            "transition the method that fits best."
        )
    if p < SIGNIFICANT_P:
        findings.caveats["dependent_sojourns"] = (
            "The lengths of neighbouring sequences depend on each other, which every method here "
            "rules out, so the intervals are too narrow. Look for a condition to add with --by."
        )
    return findings


def _too_regular(fit: SojournFit | str) -> bool:
    """Whether equal lengths are too many to be chance, unless all are one inspection long."""
    return not isinstance(fit, str) and fit.events >= 10 and fit.peak.value < -fit.events


def independence_p(sojourns: Sojourns, places: Ints) -> float:
    """Rank correlation of each whole sojourn with the next two; the least p, times the tests
    made.
    """
    whole, ranks = sojourns.target != CENSORED, np.zeros(len(sojourns))
    for state in np.unique(sojourns.state[whole]):
        own = whole & (sojourns.state == state)
        _, tied, counts = np.unique(
            sojourns.held_s[own].astype(np.float32), return_inverse=True, return_counts=True
        )
        ranks[own] = (np.cumsum(counts) - counts / 2)[tied] - own.sum() / 2
        ranks[own] /= ranks[own].std() or np.inf
    found = []
    for lag in (1, 2):
        pairs = whole[:-lag] & whole[lag:] & (places[lag:] - places[:-lag] == lag)
        for state in np.unique(sojourns.state[:-lag][pairs]):
            products = (ranks[:-lag] * ranks[lag:])[pairs & (sojourns.state[:-lag] == state)]
            if len(products) >= _FEWEST_PAIRS and products.any():
                found.append(
                    2 * special.ndtr(-abs(products.sum()) / math.sqrt(products @ products))
                )
    return min(float(min(found)) * len(found), 1.0) if found else math.nan
