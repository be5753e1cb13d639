"""What is reported of the outages' tail: the longest, the long-outage rates, the distribution."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import RATE, TIME
from lambdamu.estimate.methods.renewal.long_outages import OutageTail
from lambdamu.estimate.methods.renewal.own_distribution import own_distribution
from lambdamu.estimate.methods.renewal.rates import RENEWAL_METHODS
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.fits.names import FAILURE, LONG_OUTAGE_RATE, LONG_OUTAGES, OWN_DISTRIBUTION, REPAIR

_MINUTE_S, _HOUR_S, _DAY_S = 60, 3600, 86400
_ROUND_TIMES_S = (
    *(0.1, 0.3, 1, 3, 10, 30),
    *(n * _MINUTE_S for n in (1, 3, 10, 30)),
    *(n * _HOUR_S for n in (1, 3, 10)),
    *(n * _DAY_S for n in (1, 3, 10, 30, 100)),
)
_USUAL_THRESHOLDS = 3


def usual_thresholds_s(evidence: Sequence[Evidence]) -> tuple[float, ...]:
    """The last round times below the longest outage, but none within a step."""
    longest_s = max(own.outages.length_s.max(initial=0) for own in evidence)
    step_s = min(own.pieces.usual_step_s.min() for own in evidence)
    within = [t for t in _ROUND_TIMES_S if step_s <= t * ROUNDING_FACTOR < longest_s]
    return tuple(map(float, within[-_USUAL_THRESHOLDS:]))


def outage_tail(
    tail: OutageTail, evidence: Evidence, questions: Questions, best: MethodResult
) -> MethodResult:
    """`best` is the recommended result, whose λ the distribution is made to go with."""
    failure = best.get(FAILURE.rate)
    longest_s = evidence.outages.length_s.max() if len(evidence.outages) else math.nan
    estimates = [Estimate("longest_outage", Interval(float(longest_s)), TIME)]
    rates = _rates(tail, questions.longer_than_s)
    step_s = float(evidence.pieces.usual_step_s.max())
    for threshold_s, rate in zip(questions.longer_than_s, rates, strict=True):
        if threshold_s * ROUNDING_FACTOR < step_s:
            # An inspection finds an outage of length t only with the chance t/step.
            rate = rate._replace(high=rate.high * step_s / threshold_s)
        estimates.append(Estimate(LONG_OUTAGE_RATE, rate, RATE, {"time": threshold_s}))
    result = MethodResult(OWN_DISTRIBUTION, estimates)
    if best.fit and len(tail.outages) and 0 < failure.low < failure.high < math.inf:
        exits = {REPAIR.rate: best.fit.centre[REPAIR.rate]}
        fit = own_distribution(tail, failure, exits, questions.confidence)
        fit = replace(fit, events={REPAIR.name: failure.value * tail.operating_s})
        return replace(result, fit=_with_step(fit, evidence, best))
    return result


def observed_long_outages(tail: OutageTail, questions: Questions) -> MethodResult:
    """How many outages were seen to last longer than each threshold."""
    _, seen, _ = tail.seen(np.array(questions.longer_than_s))
    estimates = [
        Estimate(LONG_OUTAGES, Interval(int(count)), about={"time": threshold_s})
        for threshold_s, count in zip(questions.longer_than_s, seen, strict=True)
    ]
    return MethodResult("observed", estimates)


def tails_of_states(
    evidence: Evidence, questions: Questions, best: MethodResult
) -> Iterator[MethodResult]:
    """With more states: the distribution of the stays in each but the first, as for outages."""
    for state, name in list(enumerate(questions.states))[1:]:
        ways_out = [own for own in best.estimates if own.about.get("from_state") == name]
        seen = [own for own in ways_out if own.interval.value > 0]
        tail = OutageTail(evidence, questions.confidence, state)
        is_bounded = all(own.interval.high < math.inf for own in ways_out)
        if not (seen and is_bounded and len(tail.outages) and tail.operating_s):
            continue
        exits = {f"{name}:{own.about['to_state']}_rate": own.interval.value for own in seen}
        # The rates may allow for more stays than the inspections found.
        stays = sum(exits.values()) * evidence.steps.time_s(state)
        value, low, high = (x.item() for x in tail.as_inspected(np.array([-1.0])))
        per_stay = max(stays / value, 1) / tail.operating_s
        entering = Interval(value * per_stay, low * per_stay, high * per_stay)
        fit = own_distribution(tail, entering, exits, questions.confidence)
        yield MethodResult(OWN_DISTRIBUTION, [], _with_step(fit, evidence, best))


def _with_step(fit: Fit, evidence: Evidence, best: MethodResult) -> Fit:
    """Counts say nothing of the stays that fall between two inspections."""
    step_s = float(evidence.pieces.usual_step_s.max())
    return replace(fit, step_s=step_s) if step_s and best.method in RENEWAL_METHODS else fit


def _rates(tail: OutageTail, thresholds_s: Sequence[float]) -> list[Interval]:
    if not tail.operating_s or not thresholds_s:
        return [NO_INFORMATION] * len(thresholds_s)
    table = np.transpose(tail.counts(np.array(thresholds_s))) / tail.operating_s
    return [Interval(*numbers) for numbers in table.tolist()]
