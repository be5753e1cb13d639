"""The method renewal: each rate is a count over a time, and the unavailability a share of time.

    λ = failures / operating time,   μ = repairs / failed time,   u = failed time / all time.

By the renewal-reward theorem these tend to 1/MTTF, 1/MTTR and the long-run unavailability, whatever
the distributions. With more states, a rate is the jumps of its transition over the time in its
origin. The confidence limits are those of `fitting/time_blocks`.

A sojourn that falls between two inspections is not counted. Where the shortest sojourns are
memoryless, so that such misses are to be expected, the limits also reach those of the panel rates,
or allow for the factor of `unseen`. The method renewal_adjusted has that factor in its values too.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import fit_of_independent
from lambdamu.core.units import RATE
from lambdamu.estimate.fitting.cluster_variance import ratio_influence
from lambdamu.estimate.fitting.confidence_limits import Margins, garwood_margins
from lambdamu.estimate.fitting.time_blocks import TimeBlocks
from lambdamu.estimate.methods.derived_quantities import (
    independent_rates_result,
    joint_rates_result,
)
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.renewal.unseen import NONE_UNSEEN
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.methods.transitions import (
    allowed_transitions,
    shortest_routes,
    transition_fields,
    transition_name,
)
from lambdamu.estimate.sequences.evidence import Episodes
from lambdamu.fits.names import CHANGES, FAILURE, REPAIR, StatePair

RENEWAL, RENEWAL_ADJUSTED = RENEWAL_METHODS = "renewal", "renewal_adjusted"


class CountedRate(NamedTuple):
    """The jumps of one transition, and the time in its origin, in each cell of the time blocks."""

    jumps: Floats
    time_s: Floats

    @property
    def events(self) -> int:
        """The number of jumps in all cells."""
        return round(float(self.jumps.sum()))

    @property
    def is_positive(self) -> bool:
        """Whether the rate is above 0 and finite, so that it has a logarithm."""
        return self.events > 0 and self.time_s.sum() > 0

    @property
    def per_s(self) -> float:
        """The rate, if it is positive."""
        return self.events / float(self.time_s.sum())

    @property
    def influence(self) -> Floats:
        """Each cell's influence on the logarithm of the rate."""
        return ratio_influence(self.jumps, self.time_s)


class CountedRates:
    """The `rates` of one condition as counts and times, by transition."""

    def __init__(self, episodes: Episodes, questions: Questions) -> None:
        self.episodes, self.questions = episodes, questions
        self.blocks = TimeBlocks(episodes)
        routes = shortest_routes(allowed_transitions(questions), len(questions.states))
        self.rates = {pair: self._count(pair, is_on_route) for pair, is_on_route in routes.items()}

    def _count(self, transition: StatePair, is_on_route: Flags) -> CountedRate:
        """Count each change between inspections whose shortest route takes `transition`."""
        episodes, (origin, target) = self.episodes, transition
        jumps = episodes.ended & is_on_route[episodes.state, episodes.target]
        time_s = self.blocks.sum_spread_evenly(episodes.held_s * (episodes.state == origin))
        if origin == OPERATIONAL and time_s.any():
            jumps |= episodes.onset & (episodes.state == target)
        return CountedRate(self.blocks.sum_at_ends(jumps.astype(float)), time_s)

    def interval(self, transition: StatePair) -> Interval:
        """One rate with its confidence limits."""
        rate = self.rates[transition]
        if not rate.is_positive:
            return poisson_rate(rate.events, float(rate.time_s.sum()), self.questions.confidence)
        return self.margins(transition).around(rate.per_s)

    def margins(self, transition: StatePair) -> Margins:
        """The margins of a positive rate."""
        rate = self.rates[transition]
        return self.blocks.margins(rate.influence, rate.events, self.questions.confidence)

    def odds_influence(self) -> Floats:
        """Each cell's influence on the log odds of the unavailability, in a log of two states."""
        return ratio_influence(self.rates[REPAIR.pair].time_s, self.rates[FAILURE.pair].time_s)

    def odds_margins(self) -> Margins:
        """The margins of the unavailability's odds; never narrower than of two Poisson counts."""
        confidence = self.questions.confidence
        of_failures = garwood_margins(self.rates[FAILURE.pair].events, confidence)
        of_repairs = garwood_margins(self.rates[REPAIR.pair].events, confidence)
        of_blocks = self.blocks.margins(self.odds_influence(), math.inf, confidence)
        return of_blocks.or_wider(of_failures.over(of_repairs))


def renewal(
    counts: CountedRates,
    panel: Mapping[StatePair, Interval] = {},
    unseen: Interval = NONE_UNSEEN,
    method: str = RENEWAL,
) -> MethodResult:
    """The rates of `counts`, where each sojourn that was seen stands for `unseen` sojourns.

    `panel` has the panel rates, if sojourns between inspections are to be expected.
    """
    rates = {}
    for transition in counts.rates:
        counted = counts.interval(transition)
        with_panel = _reaching_panel(counted, panel.get(transition))
        rates[transition] = _with_unseen(counted, unseen).reaching(with_panel)
    names = counts.questions.states
    if len(names) > 2:
        estimates = [Estimate("rate", rates[t], RATE, transition_fields(names, t)) for t in rates]
        parameters = {f"{transition_name(names, t)}_rate": rate for t, rate in rates.items()}
        return MethodResult(RENEWAL, estimates, fit_of_independent(RENEWAL, parameters))
    failure, repair = rates[FAILURE.pair], rates[REPAIR.pair]
    if not all(rate.is_positive for rate in counts.rates.values()):
        return independent_rates_result(method, failure, repair)
    operating_s, failed_s = (float(counts.rates[change.pair].time_s.sum()) for change in CHANGES)
    odds = counts.odds_margins().around(failed_s / operating_s)
    return joint_rates_result(method, failure, repair, odds)


def _with_unseen(counted: Interval, unseen: Interval) -> Interval:
    """The rate times the factor of `unseen_factor`, whose estimate is its `low`.

    The upper margins add in squares. The lower limit stays, as nothing need have gone unseen.
    """
    if unseen == NONE_UNSEEN or not 0 < counted.value < math.inf:
        return counted
    margins = Margins.of(counted).times(Margins.of(unseen._replace(value=unseen.low)))
    high = margins.around(counted.value * unseen.low).high
    return Interval(counted.value * unseen.value, counted.low, high)


def _reaching_panel(counted: Interval, panel: Interval | None) -> Interval:
    """Move a limit out by the factor between the two values, and at least to that of `panel`."""
    if panel is None or math.isnan(counted.value):
        return counted
    if math.isnan(panel.value):
        return counted._replace(low=0.0, high=math.inf)
    factor = panel.value / counted.value if 0 < counted.value < math.inf else 1
    low = min(counted.low * min(factor, 1), panel.low)
    return Interval(counted.value, low, max(counted.high * max(factor, 1), panel.high))
