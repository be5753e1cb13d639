"""Rates and Weibull scales as log-linear functions of the conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Ints
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Interval
from lambdamu.estimate.fitting.memorylessness import memoryless_p
from lambdamu.estimate.methods.assumptions import DECISIVE_P, level_of_tests, runs_really_differ
from lambdamu.estimate.methods.regression.misfit import Misfit, find_misfit, with_misfit
from lambdamu.estimate.methods.regression.rates import rate_regression, regression_result
from lambdamu.estimate.methods.regression.renewal import CountRegression, with_unseen_stays
from lambdamu.estimate.methods.regression.usable import usable_conditions
from lambdamu.estimate.methods.regression.weibull import weibull_regression
from lambdamu.estimate.methods.renewal.rates import Counts
from lambdamu.estimate.methods.renewal.unseen import unseen_factor
from lambdamu.estimate.methods.result import MethodResult, Questions
from lambdamu.estimate.methods.safeguards.short_logs import failure_doubt, repair_doubt, with_doubts
from lambdamu.estimate.sequences.evidence import Evidence, Pieces
from lambdamu.estimate.sequences.outages import Outages
from lambdamu.fits.design import Design, make_design
from lambdamu.fits.formula import Term
from lambdamu.fits.names import CHANGES, FAILURE, RENEWAL_REGRESSION, REPAIR, Change

_NOT_CONSTANT = (
    "The log speaks against constant rates, so renewal_regression, from counts and times, is the "
    "one to use, and models do."
)
REGRESSION_WIDENED = "regression_widened"
_WIDENED = "The limits of regression would not hold, and are widened to contain those of renewal."


def regress(
    evidence: Sequence[Evidence], terms: Sequence[Term], confidence: float
) -> list[MethodResult]:
    """The panel and the Weibull regression, after that of renewal if the log calls for it.

    `evidence` is split by the formula's columns.
    """
    usable, caveats = _usable(evidence, terms)
    design = make_design(terms, [own.condition for own in usable])
    of_rates = rate_regression(usable, design, confidence)
    results = [replace(of_rates, caveats={**caveats, **of_rates.caveats})]
    if of_rates.fit and (by_counts := _renewal_regression(usable, design, confidence)):
        results.insert(0, by_counts)
        if not any(runs_really_differ(own.pieces) for own in usable):
            results[1] = results[1].without_caveats(["runs_differ"])
    misfits = {change.rate: _misfit(change, usable, design, confidence) for change in CHANGES}
    default, *others = (with_misfit(result, misfits) for result in results)
    refuted = [change.name for change in CHANGES if misfits[change.rate].worst]
    return [
        _as_default(default, usable, confidence),
        *(result.without_caveats(["formula_misfit"]) for result in others),
        weibull_regression(usable, design, confidence).with_fit(refuted=refuted),
    ]


def _misfit(
    change: Change, evidence: Sequence[Evidence], design: Design, confidence: float
) -> Misfit:
    def rate_of(members: Ints, confidence: float) -> Interval:
        pieces = Pieces.join([evidence[position].pieces for position in members])
        counts = Counts(pieces.take(np.argsort(pieces.number)), Questions(confidence))
        return counts.interval(change.pair)

    conditions = [own.condition for own in evidence]
    covariates = np.array([design.covariates(condition) for condition in conditions])
    events = np.array([own.steps.moves(change.origin) for own in evidence], float)
    exposure_s = np.array([own.steps.time_s(change.origin) for own in evidence])
    return find_misfit(conditions, covariates, events, exposure_s, rate_of, confidence)


def _renewal_regression(
    evidence: Sequence[Evidence], design: Design, confidence: float
) -> MethodResult | None:
    """None if the conditions have constant rates that follow the formula."""
    counted = CountRegression(
        evidence, np.array([design.covariates(e.condition) for e in evidence])
    )
    if not counted.exists:
        return None
    by_state = ([own.pieces.in_state(change.origin) for own in evidence] for change in CHANGES)
    p = min(counted.excess_p(), *(memoryless_p(*pieces) for pieces in by_state))
    if p >= level_of_tests(Pieces.join([own.pieces for own in evidence])):
        return None
    result = regression_result(RENEWAL_REGRESSION, counted.maximum(confidence), design, confidence)
    widened = {REGRESSION_WIDENED: _WIDENED} if p < DECISIVE_P else {}
    return result.with_caveats({"renewal_regression": _NOT_CONSTANT, **widened})


def _as_default(
    result: MethodResult, evidence: Sequence[Evidence], confidence: float
) -> MethodResult:
    """`result`, with what a verdict must know of the log before it relies on the fit unasked."""
    if result.fit is None:
        return result
    pieces = Pieces.join([own.pieces for own in evidence])
    failed, operating = pieces.in_state(FAILED), pieces.in_state(OPERATIONAL)
    events = {FAILURE.name: int(operating.ended.sum()), REPAIR.name: int(failed.ended.sum())}
    doubts = {
        FAILURE.rate: failure_doubt(events[FAILURE.name], operating.held_s.sum(), confidence),
        REPAIR.rate: repair_doubt(failed, Outages.join([own.outages for own in evidence])),
    }
    result = result.with_fit(longest_s={REPAIR.name: float(failed.held_s.max())}, events=events)
    if result.method == RENEWAL_REGRESSION:
        result = with_unseen_stays(result, unseen_factor(failed, confidence, DECISIVE_P).low)
    return with_doubts(result, doubts)


def _usable(
    evidence: Sequence[Evidence], terms: Sequence[Term]
) -> tuple[list[Evidence], dict[str, str]]:
    observed = np.array([len(own.steps) > 0 for own in evidence])
    events = np.array([[own.steps.moves(c.origin) for c in CHANGES] for own in evidence], float)
    usable, caveats = usable_conditions(
        [own.condition for own in evidence], observed, events, terms
    )
    return [evidence[position] for position in usable], caveats
