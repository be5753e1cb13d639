"""Rates and Weibull scales as log-linear functions of the conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.estimate.fitting.memorylessness import memoryless_p
from lambdamu.estimate.methods.assumptions import DECISIVE_P, lacks_its_tail, level_of_tests
from lambdamu.estimate.methods.regression.design import Design, make_design
from lambdamu.estimate.methods.regression.formula import Term
from lambdamu.estimate.methods.regression.rates import rate_regression, regression_result
from lambdamu.estimate.methods.regression.renewal import RENEWAL_REGRESSION, CountRegression
from lambdamu.estimate.methods.regression.usable import usable_conditions
from lambdamu.estimate.methods.regression.weibull import weibull_regression
from lambdamu.estimate.methods.result import CHANGES, REPAIR, MethodResult
from lambdamu.estimate.sequences.evidence import Evidence, Pieces
from lambdamu.estimate.sequences.outages import Outages
from lambdamu.ingest.columns.states import FAILED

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
    return [
        _as_default(results[0], usable),
        *results[1:],
        weibull_regression(usable, design, confidence),
    ]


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


def _as_default(result: MethodResult, evidence: Sequence[Evidence]) -> MethodResult:
    """`result`, with what a model must know of the log before it relies on the fit unasked."""
    if result.fit is None:
        return result
    failed = Pieces.join([own.pieces.in_state(FAILED) for own in evidence])
    longest_s = {REPAIR.name: float(failed.held_s.max())}
    outages = Outages.join([own.outages for own in evidence])
    unproven = {REPAIR.rate: "low"} if lacks_its_tail(failed, outages) else None
    return replace(result, fit=replace(result.fit, longest_s=longest_s, unproven=unproven))


def _usable(
    evidence: Sequence[Evidence], terms: Sequence[Term]
) -> tuple[list[Evidence], dict[str, str]]:
    observed = np.array([len(own.steps) > 0 for own in evidence])
    events = np.array([[own.steps.moves(c.origin) for c in CHANGES] for own in evidence], float)
    usable, caveats = usable_conditions(
        [own.condition for own in evidence], observed, events, terms
    )
    return [evidence[position] for position in usable], caveats
