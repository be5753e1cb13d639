"""The method kaplan_meier: the long-outage rates, and the survival curve of outages for models.

The curve is a small table of the probability that an outage lasts longer than t,

    S(t) = long-outage rate(t) / λ,

with the recommended λ, so that a model with a deadline t gives that rate back. Where λ allows for
outages between inspections, they are the share that S loses within the first step.

A model adds the margins of λ and of S in squares. So S gets the margin √(m² − m_λ²), where m is
that of the long-outage rate, and at least that of a binomial share (Clopper and Pearson). These
confidence limits are pointwise. Past the longest outage the upper one stays as it is for ever.

With more states, the sojourns in any but the first take the place of outages, and the rate of
entering that state the place of λ.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import ROUNDING_FACTOR, clopper_pearson, corners_to_keep
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.core.units import RATE, TIME
from lambdamu.estimate.fitting.cluster_variance import (
    RunInfluence,
    ratio_influence,
    summarise_drives,
)
from lambdamu.estimate.fitting.confidence_limits import Margins
from lambdamu.estimate.methods.renewal import RENEWAL_METHODS, CountedRates
from lambdamu.estimate.methods.renewal.long_outages import LongCounts, OutageTail
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence, Outages
from lambdamu.estimate.sequences.spans import bins_of
from lambdamu.fits.names import (
    AT_THE_ESTIMATE,
    CHANGES,
    FAILURE,
    HIGH,
    KAPLAN_MEIER,
    LONG_OUTAGE_RATE,
    LONG_OUTAGES,
    LOW,
    REPAIR,
    TAIL,
)
from lambdamu.fits.table import Drives

MOST_POINTS = 80
# Points are left out where a straight line misses a count k by less than this times √k.
_TOLERATED_ERRORS = 0.2
# An exact length is spread over this share of itself to either side, to give it a density.
_BLUR = 1e-3
_DIGITS = 5
_JUST_BEFORE = 1 - 1e-4

_MINUTE_S, _HOUR_S, _DAY_S = 60, 3600, 86400
_ROUND_TIMES_S = (
    *(0.1, 0.3, 1, 3, 10, 30),
    *(n * _MINUTE_S for n in (1, 3, 10, 30)),
    *(n * _HOUR_S for n in (1, 3, 10)),
    *(n * _DAY_S for n in (1, 3, 10, 30, 100)),
)
_USUAL_THRESHOLDS = 3


def usual_thresholds_s(by_condition: Sequence[Evidence]) -> tuple[float, ...]:
    """The default thresholds: the last round times below the longest outage, and above a step."""
    longest_s = max(evidence.outages.length_s.max(initial=0) for evidence in by_condition)
    step_s = min(evidence.episodes.usual_step_s.min() for evidence in by_condition)
    within = [t for t in _ROUND_TIMES_S if step_s <= t * ROUNDING_FACTOR < longest_s]
    return tuple(map(float, within[-_USUAL_THRESHOLDS:]))


def outage_result(
    tail: OutageTail, evidence: Evidence, questions: Questions, recommended: MethodResult
) -> MethodResult:
    """The longest outage, the long-outage rates, S and how drives differ, in a two-state log."""
    longest_s = evidence.outages.length_s.max() if len(evidence.outages) else math.nan
    estimates = [Estimate("longest_outage", Interval(float(longest_s)), TIME)]
    thresholds_s = questions.longer_than_s
    rates = [NO_INFORMATION] * len(thresholds_s)
    if tail.operating_s and thresholds_s:
        per_s = np.transpose(tail.counts(np.array(thresholds_s))) / tail.operating_s
        rates = [Interval(*numbers) for numbers in per_s.tolist()]
    step_s = float(evidence.episodes.usual_step_s.max())
    for threshold_s, rate in zip(thresholds_s, rates, strict=True):
        if threshold_s * ROUNDING_FACTOR < step_s:
            # An inspection finds an outage of length t only with the probability t/step.
            rate = rate._replace(high=rate.high * step_s / threshold_s)
        estimates.append(Estimate(LONG_OUTAGE_RATE, rate, RATE, {"time": threshold_s}))

    failure, fit = recommended.get(FAILURE.rate), None
    if recommended.fit and len(tail.outages) and 0 < failure.low < failure.high < math.inf:
        exits_per_s = {REPAIR.rate: recommended.fit.centre[REPAIR.rate]}
        fit = replace(
            _curve_fit(tail, failure, exits_per_s, questions.confidence),
            step_s=_uncounted_step_s(evidence, recommended),
            events={REPAIR.name: failure.value * tail.operating_s},
            allows_for=recommended.fit.allows_for,
        )
    return MethodResult(KAPLAN_MEIER, estimates, fit, drives=_drives(tail, evidence, questions))


def observed_long_outages(tail: OutageTail, questions: Questions) -> MethodResult:
    """How many outages were seen to last longer than each threshold."""
    _, seen, _ = tail.seen(np.array(questions.longer_than_s))
    estimates = [
        Estimate(LONG_OUTAGES, Interval(int(count)), about={"time": threshold_s})
        for threshold_s, count in zip(questions.longer_than_s, seen, strict=True)
    ]
    return MethodResult("observed", estimates)


def sojourn_curves(
    evidence: Evidence, questions: Questions, recommended: MethodResult
) -> Iterator[MethodResult]:
    """S of the sojourns in each state but the first, in a log of more than two states."""
    for state, name in list(enumerate(questions.states))[1:]:
        leaving = (e for e in recommended.estimates if e.about.get("from_state") == name)
        exits = {f"{name}:{e.about['to_state']}_rate": e.interval for e in leaving}
        exits_per_s = {key: rate.value for key, rate in exits.items() if rate.value > 0}
        is_bounded = all(rate.high < math.inf for rate in exits.values())
        tail = OutageTail(evidence, questions.confidence, state)
        if not (exits_per_s and is_bounded and len(tail.outages) and tail.operating_s):
            continue
        # Every sojourn is longer than a negative threshold.
        seen, low, high = (count.item() for count in tail.as_inspected(np.array([-1.0])))
        # The rates may allow for more sojourns than the inspections found.
        by_the_rates = sum(exits_per_s.values()) * evidence.steps.time_s(state)
        to_rate = max(by_the_rates / seen, 1) / tail.operating_s
        entering = Interval(seen * to_rate, low * to_rate, high * to_rate)
        fit = _curve_fit(tail, entering, exits_per_s, questions.confidence)
        fit = replace(fit, step_s=_uncounted_step_s(evidence, recommended))
        yield MethodResult(KAPLAN_MEIER, [], fit)


def _uncounted_step_s(evidence: Evidence, recommended: MethodResult) -> float | None:
    """The step between inspections, if the rates are counts, which say nothing of shorter times."""
    step_s = float(evidence.episodes.usual_step_s.max())
    return step_s if step_s and recommended.method in RENEWAL_METHODS else None


def _curve_fit(
    tail: OutageTail, failure: Interval, exits_per_s: Mapping[str, float], confidence: float
) -> Fit:
    """S and its limits as a fit, which also has the rates of the transitions that end an outage.

    There must be an outage, and λ must be finite.
    """
    times_s = _table_times_s([tail, tail.worst_case] if tail.worst_case else [tail])
    counts = tail.counts(times_s)
    outages = failure.value * tail.operating_s
    # An outage that was seen for exactly t is as likely to have been longer as shorter.
    with_ties = (counts.value + tail.expected(times_s * _JUST_BEFORE)) / 2
    value = np.minimum(with_ties / outages, 1)
    low, high = _survival_limits(counts, outages, failure, confidence)
    # Like S itself, its limits never rise.
    curves = {
        "value": value,
        "low": np.minimum.accumulate(np.minimum(low, value)),
        "high": np.flip(np.maximum.accumulate(np.flip(np.clip(high, value, 1)))),
    }
    survival = {"time_s": [0.0, *times_s.tolist()]}
    survival |= {name: [1.0, *_rounded(curve).tolist()] for name, curve in curves.items()}
    spread = Spread(({TAIL: LOW}, {TAIL: HIGH}))
    centre, longest_s = {**exits_per_s, **AT_THE_ESTIMATE}, float(tail.outages.length_s.max())
    return Fit(KAPLAN_MEIER, centre, (spread,), survival=survival, longest_outage_s=longest_s)


def _survival_limits(
    counts: LongCounts, outages: float, failure: Interval, confidence: float
) -> tuple[Floats, Floats]:
    """The pointwise confidence limits of S, if λ amounts to so many `outages`."""
    longer = np.minimum(counts.value, outages)
    binomial_low, binomial_high = clopper_pearson(longer, outages, confidence)
    with np.errstate(all="ignore"):
        down, up = Margins.of((longer, counts.low, counts.high)).without(Margins.of(failure))
        low = np.fmin(longer / outages * np.exp(-down), binomial_low)
        high = np.fmax(longer / outages * np.exp(up), binomial_high)
    return np.where(longer > 0, low, 0), np.where(longer > 0, high, counts.high / outages)


def _table_times_s(tails: Sequence[OutageTail]) -> Floats:
    """A few times, between which straight lines follow the counts of longer outages."""
    times_s = np.unique(np.concatenate([_corners_s(tail.outages) for tail in tails]))
    counts = [count for tail in tails for count in tail.seen(times_s)]
    curves = [(count, _TOLERATED_ERRORS * np.sqrt(count + 1)) for count in counts]
    return times_s[corners_to_keep(times_s, curves, (0, len(times_s) - 1), MOST_POINTS)]


def _corners_s(outages: Outages) -> Floats:
    """The times at which a count changes. The longest of nearly equal outages stands for all."""
    outages = outages.take(np.argsort(-outages.longest_s))
    _, first = np.unique(bins_of(outages.length_s), return_index=True)
    outages = outages.take(first)
    before_s = np.minimum(outages.shortest_s, outages.length_s * (1 - _BLUR))
    after_s = np.maximum(outages.longest_s, outages.length_s * (1 + _BLUR))
    times_s = np.concatenate([before_s, outages.length_s, after_s])
    times_s = times_s[(times_s > 0) & (times_s < math.inf)]
    # Outages of no length have no corner, and the table needs one.
    return np.unique(_rounded(times_s)) if len(times_s) else np.array([_BLUR])


def _rounded(values: Floats) -> Floats:
    """`values` with few digits, which keeps the rates file small."""
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])


def _drives(tail: OutageTail, evidence: Evidence, questions: Questions) -> Drives:
    """How the drives differ in λ, μ, the unavailability and each long-outage rate above 0."""
    episodes, counts = evidence.episodes, CountedRates(evidence.episodes, questions)
    influences = []

    def add(quantity: str, time_s: float | None, poisson_variance: float, by_cell: Floats) -> None:
        by_run = counts.blocks.sum_by_run(by_cell)
        influences.append(RunInfluence(quantity, time_s, poisson_variance, by_run))

    for change in CHANGES:
        if (rate := counts.rates[change.pair]).is_positive:
            add(change.rate, None, 1 / rate.events, rate.influence)
    failure, repair = counts.rates[FAILURE.pair], counts.rates[REPAIR.pair]
    if failure.is_positive and repair.is_positive:
        # ln u moves by 1 − u times as much as the log odds of u.
        availability = float(failure.time_s.sum() / (failure.time_s + repair.time_s).sum())
        variance = availability**2 * (1 / failure.events + 1 / repair.events)
        add("unavailability", None, variance, availability * counts.odds_influence())
    if failure.is_positive:
        for time_s in questions.longer_than_s:
            if (longer := tail.longer_by_cell(time_s)).any():
                influence = ratio_influence(longer, failure.time_s)
                add(LONG_OUTAGE_RATE, time_s, 1 / float(longer.sum()), influence)
    step_s = float(np.nan_to_num(np.median(episodes.usual_step_s * ~episodes.exact)))
    runs = counts.blocks.effective_runs()
    return summarise_drives(runs, evidence.steps.time_s(), step_s, influences)
