"""The method renewal: each rate is a count over a time, and the unavailability a share of time.

    λ = failures / operating time,   μ = repairs / failed time,   u = failed time / all time.

By the renewal-reward theorem these tend to 1/MTTF, 1/MTTR and the long-run unavailability, whatever
the distributions. With more states, a rate is the jumps of its transition over the time in its
origin. The limits are in `fitting/stretches`.

A stay that falls between two inspections is not counted. Where the shortest stays are memoryless,
so that such stays are to be expected, the limits also reach as far as the panel rates and the
factor of `unseen` do. The method renewal_adjusted has that factor in its values too.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import fit_of_independent
from lambdamu.core.units import RATE
from lambdamu.estimate.fitting.stretches import (
    Margins,
    Stretches,
    garwood_margins,
    ratio_influence,
)
from lambdamu.estimate.methods.derived_quantities import (
    fit_within,
    independent_rates_result,
    rates_result,
)
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.multistate.transitions import (
    all_or_named,
    shortest_routes,
    transition_fields,
    transition_name,
)
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Pieces
from lambdamu.fits.names import CHANGES, StatePair

RENEWAL, RENEWAL_ADJUSTED = RENEWAL_METHODS = "renewal", "renewal_adjusted"
NONE_UNSEEN = Interval(1.0, 1.0, 1.0)


class CountedRate(NamedTuple):
    """The jumps of one transition, and the time in its origin, in each cell of the stretches."""

    jumps: Floats
    time_s: Floats

    @property
    def events(self) -> int:
        """All its jumps."""
        return round(float(self.jumps.sum()))

    @property
    def is_positive(self) -> bool:
        """Whether it is above 0 and finite, so that it has a logarithm."""
        return self.events > 0 and self.time_s.sum() > 0

    @property
    def per_s(self) -> float:
        """The rate, if it is positive."""
        return self.events / float(self.time_s.sum())

    @property
    def influence(self) -> Floats:
        """That of each cell on the log of the rate."""
        return ratio_influence(self.jumps, self.time_s)


class Counts:
    """The `rates` of one condition as counts and times, by transition."""

    def __init__(self, pieces: Pieces, questions: Questions) -> None:
        self.pieces, self.questions, self.stretches = pieces, questions, Stretches(pieces)
        states = len(questions.states)
        routes = shortest_routes(all_or_named(questions), states)
        self.rates = {
            transition: self._counted(transition, by) for transition, by in routes.items()
        }

    def _counted(self, transition: StatePair, takes_it: Flags) -> CountedRate:
        pieces, (origin, target) = self.pieces, transition
        jumps = pieces.ended & takes_it[pieces.state, pieces.target]
        time_s = self.stretches.spread(pieces.held_s * (pieces.state == origin))
        if origin == OPERATIONAL and time_s.any():
            jumps |= pieces.onset & (pieces.state == target)
        return CountedRate(self.stretches.at_ends(jumps.astype(float)), time_s)

    def interval(self, transition: StatePair) -> Interval:
        """One rate with its limits."""
        rate = self.rates[transition]
        if not rate.is_positive:
            return poisson_rate(rate.events, float(rate.time_s.sum()), self.questions.confidence)
        return self.margins(transition).around(rate.per_s)

    def margins(self, transition: StatePair) -> Margins:
        """Those of a positive rate."""
        rate = self.rates[transition]
        return self.stretches.margins(rate.influence, rate.events, self.questions.confidence)

    def odds_influence(self) -> Floats:
        """With two states: that of each cell on the log odds of the unavailability."""
        failure, repair = self.rates[OPERATIONAL, FAILED], self.rates[FAILED, OPERATIONAL]
        return ratio_influence(repair.time_s, failure.time_s)

    def odds_margins(self) -> Margins:
        """Never narrower than those of two independent Poisson counts."""
        failure, repair = self.rates[OPERATIONAL, FAILED], self.rates[FAILED, OPERATIONAL]
        confidence = self.questions.confidence
        of_failures = garwood_margins(failure.events, confidence)
        of_repairs = garwood_margins(repair.events, confidence)
        by_chance = Margins(
            np.hypot(of_failures.down, of_repairs.up), np.hypot(of_failures.up, of_repairs.down)
        )
        return self.stretches.margins(self.odds_influence(), math.inf, confidence).or_wider(
            by_chance
        )


def renewal(
    counts: Counts,
    panel: Mapping[StatePair, Interval] = {},
    unseen: Interval = NONE_UNSEEN,
    method: str = RENEWAL,
) -> MethodResult:
    """The rates of `counts`, where each stay that was seen stands for `unseen` stays.

    `panel` has the panel rates, if stays between inspections are to be expected.
    """
    rates = {}
    for transition in counts.rates:
        counted = counts.interval(transition)
        reached = _reaching(counted, panel.get(transition))
        rates[transition] = _times(counted, unseen).reaching(reached)
    if len(counts.questions.states) == 2:
        return _two_states(counts, rates, method)
    names = counts.questions.states
    estimates = [Estimate("rate", x, RATE, transition_fields(names, t)) for t, x in rates.items()]
    parameters = {f"{transition_name(names, t)}_rate": rate for t, rate in rates.items()}
    return MethodResult(RENEWAL, estimates, fit_of_independent(RENEWAL, parameters))


def _times(counted: Interval, factor: Interval) -> Interval:
    """The upper margins add in squares. The lower limit stays, as nothing need have gone unseen."""
    if factor == NONE_UNSEEN or not 0 < counted.value < math.inf:
        return counted
    margin = math.hypot(math.log(counted.high / counted.value), math.log(factor.high / factor.low))
    high = counted.value * factor.low * math.exp(margin)
    return Interval(counted.value * factor.value, counted.low, high)


def _reaching(counted: Interval, panel: Interval | None) -> Interval:
    """Each limit moved by the factor between the two values, and at least to that of `panel`."""
    if panel is None or math.isnan(counted.value):
        return counted
    if math.isnan(panel.value):
        return counted._replace(low=0.0, high=math.inf)
    factor = panel.value / counted.value if 0 < counted.value < math.inf else 1
    low = min(counted.low * min(factor, 1), panel.low)
    return Interval(counted.value, low, max(counted.high * max(factor, 1), panel.high))


def _two_states(counts: Counts, rates: Mapping[StatePair, Interval], method: str) -> MethodResult:
    failure, repair = (rates[change.pair] for change in CHANGES)
    if not all(rate.is_positive for rate in counts.rates.values()):
        return independent_rates_result(method, failure, repair)
    operating_s, failed_s = (float(counts.rates[change.pair].time_s.sum()) for change in CHANGES)
    odds = counts.odds_margins().around(failed_s / operating_s)
    unavailability = Interval(*expit(np.log(odds)).tolist())
    fit = fit_within(method, failure, repair, odds)
    return rates_result(method, failure, repair, unavailability, fit)
