"""Regression: rates and Weibull scales as log-linear functions of the conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Ints
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Interval
from lambdamu.estimate.fitting.goodness_of_fit import memoryless_p
from lambdamu.estimate.fitting.time_blocks import runs_differ_beyond_their_parts
from lambdamu.estimate.methods.assumptions import DECISIVE_P, level_of_tests
from lambdamu.estimate.methods.regression.coefficients import regression_result, usable_conditions
from lambdamu.estimate.methods.regression.misfit import Misfit, find_misfit, with_misfit
from lambdamu.estimate.methods.regression.parametric import rate_regression, weibull_regression
from lambdamu.estimate.methods.regression.renewal import RenewalRegression, with_unseen_sojourns
from lambdamu.estimate.methods.renewal import CountedRates
from lambdamu.estimate.methods.renewal.unseen import unseen_factor
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.methods.short_logs import failure_doubt, repair_doubt, with_doubts
from lambdamu.estimate.sequences.evidence import Episodes, Evidence, Outages
from lambdamu.fits.design import Design, make_design
from lambdamu.fits.formula import Term
from lambdamu.fits.names import CHANGES, FAILURE, RENEWAL_REGRESSION, REPAIR, Change

_NOT_CONSTANT = (
    "The log speaks against constant rates. Use renewal_regression, which needs only counts and "
    "times; models take it by default."
)
REGRESSION_WIDENED = "regression_widened"
_WIDENED = "The limits of regression would not hold, and are widened to contain those of renewal."


def regress(
    evidence: Sequence[Evidence], terms: Sequence[Term], confidence: float
) -> list[MethodResult]:
    """All regressions of the formula with these `terms`, of which the first is recommended.

    That is renewal_regression if the log contradicts constant rates. `evidence` is split by the
    formula's columns.
    """
    usable, caveats = _usable_evidence(evidence, terms)
    design = make_design(terms, [part.condition for part in usable])
    of_rates = rate_regression(usable, design, confidence)
    results = [replace(of_rates, caveats={**caveats, **of_rates.caveats})]
    if of_rates.fit and (by_counts := _renewal_regression(usable, design, confidence)):
        results.insert(0, by_counts)
        if not any(runs_differ_beyond_their_parts(part.episodes) for part in usable):
            results[1] = results[1].without_caveats(["runs_differ"])
    misfits = {change.rate: _misfit(change, usable, design, confidence) for change in CHANGES}
    default, *others = (with_misfit(result, misfits) for result in results)
    refuted = [change.name for change in CHANGES if misfits[change.rate].worst]
    return [
        _as_recommended(default, usable, confidence),
        *(result.without_caveats(["formula_misfit"]) for result in others),
        weibull_regression(usable, design, confidence).with_fit(refuted=refuted),
    ]


def _misfit(
    change: Change, evidence: Sequence[Evidence], design: Design, confidence: float
) -> Misfit:
    """Test whether the formula misses the rate of `change` in any group of conditions."""

    def rate_of(members: Ints, confidence: float) -> Interval:
        episodes = Episodes.join([evidence[position].episodes for position in members])
        counts = CountedRates(episodes.take(np.argsort(episodes.number)), Questions(confidence))
        return counts.interval(change.pair)

    conditions = [part.condition for part in evidence]
    covariates = design.matrix(conditions)
    events = np.array([part.steps.moves(change.origin) for part in evidence], float)
    exposure_s = np.array([part.steps.time_s(change.origin) for part in evidence])
    return find_misfit(conditions, covariates, events, exposure_s, rate_of, confidence)


def _renewal_regression(
    evidence: Sequence[Evidence], design: Design, confidence: float
) -> MethodResult | None:
    """The result of renewal_regression; None if constant rates that follow the formula will do."""
    counted = RenewalRegression(evidence, design.matrix([part.condition for part in evidence]))
    if not counted.exists:
        return None
    by_state = ([part.episodes.in_state(change.origin) for part in evidence] for change in CHANGES)
    p = min(counted.excess_p(), *(memoryless_p(*episodes) for episodes in by_state))
    if p >= level_of_tests(Episodes.join([part.episodes for part in evidence])):
        return None
    result = regression_result(RENEWAL_REGRESSION, counted.maximum(confidence), design, confidence)
    widened = {REGRESSION_WIDENED: _WIDENED} if p < DECISIVE_P else {}
    return result.with_caveats({"renewal_regression": _NOT_CONSTANT, **widened})


def _as_recommended(
    result: MethodResult, evidence: Sequence[Evidence], confidence: float
) -> MethodResult:
    """Add to `result` what a verdict must know of the log before it relies on the fit."""
    if result.fit is None:
        return result
    episodes = Episodes.join([part.episodes for part in evidence])
    failed, operating = episodes.in_state(FAILED), episodes.in_state(OPERATIONAL)
    events = {FAILURE.name: int(operating.ended.sum()), REPAIR.name: int(failed.ended.sum())}
    doubts = {
        FAILURE.rate: failure_doubt(events[FAILURE.name], operating.held_s.sum(), confidence),
        REPAIR.rate: repair_doubt(failed, Outages.join([part.outages for part in evidence])),
    }
    result = result.with_fit(longest_s={REPAIR.name: float(failed.held_s.max())}, events=events)
    if result.method == RENEWAL_REGRESSION:
        result = with_unseen_sojourns(result, unseen_factor(failed, confidence, DECISIVE_P).low)
    return with_doubts(result, doubts)


def _usable_evidence(
    evidence: Sequence[Evidence], terms: Sequence[Term]
) -> tuple[list[Evidence], dict[str, str]]:
    """The evidence of the conditions that the formula can be fitted to, and caveats on the rest."""
    observed = np.array([len(part.steps) > 0 for part in evidence])
    events = np.array([[part.steps.moves(c.origin) for c in CHANGES] for part in evidence], float)
    usable, caveats = usable_conditions(
        [part.condition for part in evidence], observed, events, terms
    )
    return [evidence[position] for position in usable], caveats
