"""The methods weibull, lognormal and pareto: distributions of the times to failure and repair.

    unavailability = MTTR / (MTTF + MTTR),

with limits on the scale of its log odds, where the margins of both mean times add in squares.
Assumes an alternating renewal process: independent sojourns, and none between two inspections.
The likelihood is in `fitting/sojourn_likelihood`.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.core.units import TIME
from lambdamu.estimate.fitting.families import FAMILIES, shaped_families
from lambdamu.estimate.fitting.sojourn_fit import NoFit, SojournFit, fit_families
from lambdamu.estimate.methods.comparison import compare_families
from lambdamu.estimate.methods.result import MOST_MISSED, Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR, Change
from lambdamu.markov.two_state import semi_markov_unavailability

# Where in its step a sojourn may have begun: the middles of twenty equal parts.
_SHARES_OF_A_STEP = np.linspace(0.025, 0.975, 20)

FitsByChange = Mapping[Change, SojournFit | NoFit]


def sojourn_distributions(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The result of each family that has a shape, and how well all families fit."""
    steps = evidence.steps.pooled()
    fits = {c: fit_families(evidence.sojourns.in_state(c.origin).grouped()) for c in CHANGES}
    results = []
    for family in shaped_families():
        own = {change: fits[change][family] for change in CHANGES}
        result = family_result(family, own, questions.confidence)
        # What stands in the way of the Weibull fit stands in the others', and is said once.
        caveats = _weibull_caveats(own, steps) if family == "weibull" else {}
        results.append(result.with_caveats(caveats))
    return [*results, compare_families(fits, evidence)]


def family_result(family: str, fits: FitsByChange, confidence: float) -> MethodResult:
    """Parameters, mean times and unavailability, from the fits to either state's sojourns."""
    powers, estimates = FAMILIES[family].powers, []
    means_s = dict.fromkeys(CHANGES, UNKNOWN)
    centre, spreads = dict[str, float](), list[Spread]()
    for change, fit in fits.items():
        names = [f"{change.name}_{parameter}" for parameter in powers]
        intervals = [UNKNOWN] * len(names)
        if isinstance(fit, SojournFit):
            intervals = [fit.parameter_interval(change.target, p, confidence) for p in powers]
            means_s[change] = fit.mean_interval_s(change.target, confidence)
            centre |= dict(zip(names, fit.values, strict=True))
            spreads += fit.spreads(names, confidence)
        estimates += list(map(Estimate, names, intervals, powers.values()))
    estimates += [Estimate(change.mean_time, means_s[change], TIME) for change in CHANGES]
    estimates.append(Estimate("unavailability", _unavailability(means_s[FAILURE], means_s[REPAIR])))
    return MethodResult(family, estimates, Fit(family, centre, tuple(spreads)) if centre else None)


def _unavailability(mttf: Interval, mttr: Interval) -> Interval:
    if not all(0 < mean.value < math.inf for mean in (mttf, mttr)):
        return UNKNOWN
    margin = math.hypot(*(math.log(mean.high / mean.value) for mean in (mttf, mttr)))
    low, high = expit(math.log(mttr.value / mttf.value) + np.array([-margin, margin])).tolist()
    return Interval(float(semi_markov_unavailability(mttf.value, mttr.value)), low, high)


def _weibull_caveats(fits: FitsByChange, steps: Steps) -> dict[str, str]:
    caveats = {}
    lacking = [
        f"{TWO_STATES[change.origin]} sequences ({fit.value})"
        for change, fit in fits.items()
        if isinstance(fit, NoFit)
    ]
    if lacking:
        caveats["fit_impossible"] = (
            f"No Weibull fit exists for the {' or the '.join(lacking)}. The other methods stand; "
            "more sequences or a shorter step would allow one."
        )
    if max(_missed_share(change, fit, steps) for change, fit in fits.items()) > MOST_MISSED:
        caveats["missed_sequences"] = (
            f"By the Weibull fit, over {MOST_MISSED:.0%} of sequences fall between two "
            "inspections. Their neighbours then look like one, so its times are too long and its "
            "intervals too narrow. Inspect more often before relying on it."
        )
    return caveats


def _missed_share(change: Change, fit: SojournFit | NoFit, steps: Steps) -> float:
    """The chance that a sojourn before `change` is over before any inspection has seen it."""
    entries = steps.take((steps.origin == change.target) & (steps.target == change.origin))
    if isinstance(fit, NoFit) or not len(entries):
        return 0.0
    until_inspection_s = entries.unwatched_s()[:, None] * _SHARES_OF_A_STEP
    seen = np.exp(fit.clocks()[change.target].log_survival(until_inspection_s)).mean(axis=1)
    return 1 - float(np.average(seen, weights=entries.count))
