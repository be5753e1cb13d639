"""The methods weibull, lognormal and pareto, and the rows of goodness_of_fit that compare them.

With two states, each family is fitted to the times to failure and to repair, and

    unavailability = MTTR / (MTTF + MTTR).

Its confidence limits are on the scale of the log odds, where the margins of both mean times add in
squares. All families are fitted on one likelihood, so their AIC = 2k − 2ℓ can be compared.

With more states, each transition out of a state has a Weibull time, of which the first is taken
(competing risks):

    P(the sojourn outlasts t) = ∏ⱼ exp(−(t/scaleⱼ)^shapeⱼ).

Assumes a semi-Markov process: independent sojourns and latent times, and no sojourn between two
inspections. The likelihood is in `fitting/sojourn_fit`, and the tests in `fitting/goodness_of_fit`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.errors import listed
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.core.units import TIME
from lambdamu.estimate.fitting.confidence_limits import Margins
from lambdamu.estimate.fitting.families import FAMILIES, shaped_families
from lambdamu.estimate.fitting.goodness_of_fit import exponential_p, independence_p
from lambdamu.estimate.fitting.sojourn_fit import (
    FitsByFamily,
    NoFit,
    SojournFit,
    fit_families,
    fit_sojourns,
)
from lambdamu.estimate.methods.derived_quantities import probability_from_odds
from lambdamu.estimate.methods.result import (
    FEW_EVENTS,
    MOST_MISSED,
    Estimate,
    MethodResult,
    Questions,
)
from lambdamu.estimate.methods.transitions import (
    allowed_transitions,
    transition_fields,
    transition_name,
)
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.estimate.sequences.steps import Steps
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR, Change, StatePair, family_of

SIGNIFICANT_P = 0.01
# A lead of this much in AIC is decisive.
DECISIVE_AIC = 10
# Where in its step a sojourn may have begun: the middles of twenty equal parts.
_SHARES_OF_A_STEP = np.linspace(0.025, 0.975, 20)

FitsByChange = Mapping[Change, SojournFit | NoFit]


def sojourn_distributions(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The result of each family with a shape, and how well all families fit a two-state log."""
    fits = {c: fit_families(evidence.sojourns.in_state(c.origin).grouped()) for c in CHANGES}
    results = []
    for family in shaped_families():
        of_family = {change: fits[change][family] for change in CHANGES}
        result = family_result(family, of_family, questions.confidence)
        # Whatever hinders the Weibull fit hinders the others too, and is said once.
        if family == "weibull":
            result = result.with_caveats(_weibull_caveats(of_family, evidence.steps.pooled()))
        results.append(result)
    return [*results, _compare_families(fits, evidence)]


def family_result(method: str, fits: FitsByChange, confidence: float) -> MethodResult:
    """One family's parameters, mean times and unavailability, from its fit to either state."""
    powers = FAMILIES[family_of(method)].powers
    means_s = dict.fromkeys(CHANGES, UNKNOWN)
    estimates, centre, spreads = list[Estimate](), dict[str, float](), list[Spread]()
    for change, fit in fits.items():
        names = [f"{change.name}_{parameter}" for parameter in powers]
        intervals = [UNKNOWN] * len(names)
        if isinstance(fit, SojournFit):
            intervals = [fit.parameter_interval(change.target, p, confidence) for p in powers]
            means_s[change] = fit.mean_interval_s(change.target, confidence)
            centre |= dict(zip(names, fit.values, strict=True))
            spreads += fit.spreads(names, confidence)
        estimates += map(Estimate, names, intervals, powers.values())
    estimates += [Estimate(change.mean_time, means_s[change], TIME) for change in CHANGES]
    estimates.append(Estimate("unavailability", _unavailability(means_s[FAILURE], means_s[REPAIR])))
    return MethodResult(method, estimates, Fit(method, centre, tuple(spreads)) if centre else None)


def _unavailability(mttf: Interval, mttr: Interval) -> Interval:
    if not all(0 < mean.value < math.inf for mean in (mttf, mttr)):
        return UNKNOWN
    odds = Margins.of(mttr).over(Margins.of(mttf)).around(mttr.value / mttf.value)
    return probability_from_odds(odds)


def _weibull_caveats(fits: FitsByChange, steps: Steps) -> dict[str, str]:
    caveats = {}
    without_fit = [
        f"{TWO_STATES[change.origin]} sequences ({fit.value})"
        for change, fit in fits.items()
        if isinstance(fit, NoFit)
    ]
    if without_fit:
        caveats["fit_impossible"] = (
            f"No Weibull fit exists for the {' or the '.join(without_fit)}. The other methods "
            "stand; more sequences or a shorter step would allow one."
        )
    if max(_missed_share(change, fit, steps) for change, fit in fits.items()) > MOST_MISSED:
        caveats["missed_sequences"] = (
            f"By the Weibull fit, over {MOST_MISSED:.0%} of sequences fall between two "
            "inspections. Their neighbours then look like one, so the fitted times are too long "
            "and their intervals too narrow. Inspect more often before relying on that fit."
        )
    return caveats


def _missed_share(change: Change, fit: SojournFit | NoFit, steps: Steps) -> float:
    """The probability that a sojourn before `change` is over before any inspection has seen it."""
    entries = steps.take((steps.origin == change.target) & (steps.target == change.origin))
    if isinstance(fit, NoFit) or not len(entries):
        return 0.0
    until_inspection_s = entries.unwatched_s()[:, None] * _SHARES_OF_A_STEP
    seen = np.exp(fit.clocks()[change.target].log_survival(until_inspection_s)).mean(axis=1)
    return 1 - float(np.average(seen, weights=entries.count))


def _compare_families(fits: Mapping[Change, FitsByFamily], evidence: Evidence) -> MethodResult:
    """Each family's AIC against the best, and the p-values of constant rates and independence."""
    estimates, rejected, caveats = [], [], {}
    for change, by_family in fits.items():
        estimates += comparison_estimates(change, by_family)
        if reason := _against_a_constant_rate(by_family):
            rejected.append(f"the time to {change.name} ({reason})")
    p_of_independence = independence_p(evidence.sojourns, evidence.sojourn_numbers)
    estimates.append(Estimate("independence_p", Interval(p_of_independence)))
    if rejected:
        caveats["not_exponential"] = (
            f"A constant rate does not describe {' or '.join(rejected)}. The intervals of "
            "panel and exponential can be off. Even the best family may miss the longest outages. "
            "In a model with a deadline, name no method, so that it uses the observed lengths."
        )
    if p_of_independence < SIGNIFICANT_P:
        caveats["dependent_sojourns"] = (
            "The lengths of neighbouring sequences depend on each other, which only renewal "
            "allows for; the intervals of the other methods can be too narrow. A condition added "
            "with --by may explain it."
        )
    return MethodResult("goodness_of_fit", estimates, caveats=caveats)


def comparison_estimates(change: Change, fits: FitsByFamily) -> list[Estimate]:
    """How far each family's AIC lies above the best, and the p-value of a constant rate."""
    aic = _aic_by_family(fits)
    best = min(aic.values(), default=math.nan)
    deltas = [
        Estimate(f"{change.name}_delta_aic_{family}", Interval(aic.get(family, math.nan) - best))
        for family in fits
    ]
    return [*deltas, Estimate(f"{change.name}_exponential_p", Interval(exponential_p(fits)))]


def _aic_by_family(fits: FitsByFamily) -> dict[str, float]:
    return {family: fit.aic for family, fit in fits.items() if isinstance(fit, SojournFit)}


def _against_a_constant_rate(fits: FitsByFamily) -> str | None:
    """What in the fits to one state's sojourns contradicts a constant rate, if anything does."""
    exponential, weibull = fits["exponential"], fits["weibull"]
    if isinstance(exponential, NoFit):
        return None
    if isinstance(weibull, SojournFit):
        aic = _aic_by_family(fits)
        best = min(aic, key=aic.__getitem__)
        if exponential_p(fits) < SIGNIFICANT_P or exponential.aic - aic[best] > DECISIVE_AIC:
            return f"{best} fits best"
    # Sojourns that are all one inspection long are no sign of a memory. Any other common length has
    # a probability below 1/e (with exact times, a density per second), so ℓ < −events.
    is_unlikely = exponential.events >= FEW_EVENTS and exponential.peak.value < -exponential.events
    return "all are about equally long" if weibull is NoFit.EQUALLY_LONG and is_unlikely else None


def competing_weibulls(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The Weibull shape and scale of each transition, in a log of more than two states."""
    names, confidence, family = questions.states, questions.confidence, FAMILIES["weibull"]
    allowed = sorted(allowed_transitions(questions))
    estimates, centre, spreads, caveats = [], dict[str, float](), list[Spread](), {}
    fitted: set[StatePair] = set()
    for state in range(len(names)):
        sojourns = _censor_rare_exits(evidence.sojourns.in_state(state), state, allowed)
        fit = fit_sojourns(sojourns.grouped(), family)
        if isinstance(fit, NoFit):
            continue
        fitted |= {(state, target) for target in fit.targets}
        keys = [f"{transition_name(names, (state, to))}_{name}" for to, name in fit.parameters]
        centre |= dict(zip(keys, fit.values, strict=True))
        spreads += fit.spreads(keys, confidence)
        for target, name in fit.parameters:
            interval = fit.parameter_interval(target, name, confidence)
            about = transition_fields(names, (state, target))
            estimates.append(Estimate(name, interval, family.powers[name], about))
        # The hazard over half a step is about the probability that no inspection sees a sojourn.
        half_step_s = np.array([sojourns.lead_s.mean() / 2])
        hazard = -sum(clock.log_survival(half_step_s).item() for clock in fit.clocks().values())
        if hazard > MOST_MISSED:
            caveats["missed_sequences"] = (
                f"By the Weibull fits, over {MOST_MISSED:.0%} of some state's sojourns fall "
                "between two inspections, which biases the fits. Inspect more often before "
                "relying on them."
            )
    steps = evidence.steps.pooled()
    if unfitted := [t for t in allowed if t not in fitted and steps.moves(*t)]:
        named = listed([transition_name(names, t) for t in unfitted])
        caveats["fit_impossible"] = f"No Weibull fit exists for {named}. The rates stand."
    joint = Fit("weibull", centre, tuple(spreads)) if centre else None
    return [MethodResult("weibull", estimates, joint, caveats)]


def _censor_rare_exits(sojourns: Sojourns, state: int, allowed: Sequence[StatePair]) -> Sojourns:
    """Treat as censored the sojourns that end by a transition seen only once, or not allowed."""
    targets, counts = np.unique(sojourns.target, return_counts=True)
    kept = [target for target in targets[counts > 1].tolist() if (state, target) in allowed]
    is_kept = np.isin(sojourns.target, kept)
    target = np.where(is_kept, sojourns.target, np.int8(CENSORED))
    return replace(sojourns, target=target, tail_s=np.where(is_kept, sojourns.tail_s, 0))
