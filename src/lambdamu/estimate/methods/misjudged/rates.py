"""The method hidden_markov: rates, and the chances of a wrong verdict, with their limits.

A rate whose log has the variance v is as precise as a Poisson count of 1/v, and gets Garwood's
limits of that. They are widened to those that renewal gives the decoded log, so that bursts and
long outages count. The chances have Wald limits. True stays of an inspection or two pass for wrong
verdicts, so the lower limit allows for as many of them as there are short decoded stays. The upper
limits of the rates allow for as many as the lengths of the shortest decoded outages suggest.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lambdamu.core.labels import FAILED
from lambdamu.core.numerics import normal_quantile
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.estimate.fitting.maximum_likelihood import Maximum
from lambdamu.estimate.fitting.stretches import Margins, garwood_margins
from lambdamu.estimate.methods.assumptions import Assumptions
from lambdamu.estimate.methods.derived_quantities import (
    fit_within,
    independent_rates_result,
    rates_result,
)
from lambdamu.estimate.methods.misjudged.fit import HiddenFit, Misjudged, error_chances
from lambdamu.estimate.methods.recommendation import as_default
from lambdamu.estimate.methods.renewal.rates import Counts, renewal
from lambdamu.estimate.methods.renewal.unseen import unresolved_factor
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.fits.names import CHANGES

HIDDEN_MARKOV = "hidden_markov"
ERROR_CHANCES = ("false_alarm_probability", "missed_failure_probability")
_SHORT_STAY = 6
_REASON = "--misjudged says that some verdicts are wrong, and only it allows for that"
_ASSUMES = (
    "Wrong verdicts are taken to be independent of each other. An outage of a few inspections "
    "cannot be told from them, so the number of such outages rests on constant rates. The other "
    "methods take every verdict as true."
)
_NO_MAXIMUM = (
    "True changes cannot be told from wrong verdicts: there are too few, or they last only an "
    "inspection or two. So the rates are unknown. --longer-than still bounds the long outages."
)


class Corrected(NamedTuple):
    """One condition's hidden Markov fit, and its evidence with the verdicts put right."""

    misjudged: Misjudged
    fit: HiddenFit
    decoded: Evidence


def hidden_markov(corrected: Corrected, questions: Questions) -> MethodResult:
    """The recommended result for a log with wrong verdicts."""
    peak, counts = corrected.fit.peak, Counts(corrected.decoded.pieces, questions)
    if peak is None or not all(rate.is_positive for rate in counts.rates.values()):
        unknown = independent_rates_result(HIDDEN_MARKOV, NO_INFORMATION, NO_INFORMATION)
        unknown = replace(unknown, reason=_REASON, caveats={"misjudged": _NO_MAXIMUM})
        return as_default(unknown, counts, {})
    confidence, rates = questions.confidence, []
    outages = corrected.decoded.pieces.in_state(FAILED)
    decoded = renewal(counts, {}, unresolved_factor(outages, _SHORT_STAY, confidence))
    for position, change in enumerate(CHANGES):
        by_model = garwood_margins(1 / peak.covariance[position, position], confidence)
        margins = by_model.or_wider(counts.margins(change.pair))
        rate = margins.around(math.exp(peak.at[position]))
        rates.append(rate._replace(high=max(rate.high, decoded.get(change.rate).high)))
    failure, repair = rates
    to_log_odds = np.append([1, -1], np.zeros(len(peak.at) - 2))
    margin = normal_quantile(confidence) * np.sqrt(to_log_odds @ peak.covariance @ to_log_odds)
    odds = (
        Margins(margin, margin).or_wider(counts.odds_margins()).around(failure.value / repair.value)
    )
    unavailability = Interval(*expit(np.log(odds)).tolist())
    fit = fit_within(HIDDEN_MARKOV, failure, repair, odds)
    result = rates_result(HIDDEN_MARKOV, failure, repair, unavailability, fit)
    errors = map(Estimate, ERROR_CHANCES, _errors(peak, corrected, confidence))
    result = replace(
        result,
        estimates=[*result.estimates, *errors],
        reason=_REASON,
        caveats={"misjudged": _ASSUMES},
    )
    return as_default(result, counts, Assumptions(corrected.decoded, counts).doubts())


def _errors(peak: Maximum, corrected: Corrected, confidence: float) -> list[Interval]:
    if known := corrected.misjudged.known:
        return [Interval(chance) for chance in known]
    margins = normal_quantile(confidence) * np.sqrt(np.diag(peak.covariance))
    chances = error_chances(peak.at[2:, None] + margins[2:, None] * [0, -1, 1]).tolist()
    pieces, errors = corrected.decoded.pieces, []
    for change, (value, low, high) in zip(CHANGES, chances, strict=True):
        short = int((pieces.in_state(change.target).inspections <= _SHORT_STAY).sum())
        mistaken = short / int(pieces.in_state(change.origin).inspections.sum())
        errors.append(Interval(value, max(low - mistaken, 0), high))
    return errors
