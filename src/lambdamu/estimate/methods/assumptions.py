"""What a log says of constant rates, and of whether it is long enough to show its own tail."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.estimate.fitting.goodness_of_fit import independence_p
from lambdamu.estimate.fitting.memorylessness import memoryless_p
from lambdamu.estimate.fitting.stretches import STRETCHES
from lambdamu.estimate.methods.comparison import SIGNIFICANT_P
from lambdamu.estimate.methods.renewal.rates import Counts
from lambdamu.estimate.methods.result import MOST_MISSED, StatePair
from lambdamu.estimate.sequences.evidence import Evidence, Pieces
from lambdamu.estimate.sequences.outages import Outages
from lambdamu.ingest.columns.states import OPERATIONAL

# Taking renewal for nothing only widens the limits a little, so it is taken on slight evidence.
SUGGESTIVE_P = 0.05
# With a state that is only a few steps long, it would also lose the stays between inspections.
DECISIVE_P = 0.002
# With a smaller variance of a count, or shorter stretches, their spread is not chi-square.
_LEAST_VARIANCE, _FEWEST_STEPS_IN_A_STRETCH = 5, 10
# A tail needs so many stays; and so many of equal length, or bursts, as would tell as much.
FEWEST_STAYS, _FEWEST_EFFECTIVE_STAYS, _FEWEST_BURSTS = 30, 8, 5
# The share of the failed time that may lie in outages whose end was not watched.
_MOST_CUT = 0.25


class Assumptions:
    """The tests for one condition."""

    def __init__(self, evidence: Evidence, counts: Counts) -> None:
        self._evidence, self._counts = evidence, counts
        states = range(len(counts.questions.states))
        self._pieces = [evidence.pieces.in_state(state) for state in states]
        self._leaving = [_share_of_steps_that_leave(own) for own in self._pieces]
        self._level = level_of_tests(evidence.pieces)

    def expects_unseen_stays(self) -> bool:
        """Whether the state with the shortest stays may be memoryless."""
        return memoryless_p(self._pieces[int(np.argmax(self._leaving))]) >= DECISIVE_P

    def states_with_memory(self) -> list[int]:
        """Those whose stays are not exponential."""
        return [state for state, own in enumerate(self._pieces) if memoryless_p(own) < self._level]

    def sojourns_depend(self) -> bool:
        """Whether neighbouring sojourns are alike, or unlike."""
        p = independence_p(self._evidence.sojourns, self._evidence.sojourn_numbers)
        return p < min(self._level, SIGNIFICANT_P)

    def stretches_differ(self) -> bool:
        """Whether a rate or the unavailability varies more along the log than chance explains."""
        pieces = self._evidence.pieces
        if not pieces.exact.any() and pieces.steps.sum() < _FEWEST_STEPS_IN_A_STRETCH * STRETCHES:
            return False
        tests = [self._counts.stretches.excess_p(*own) for own in self._influences()]
        return bool(tests) and min(tests) * len(tests) < self._level

    def unproven_limits(self) -> Mapping[StatePair, str]:
        """The limit, "low" or "high", of each rate that one more stay or burst could overturn."""
        unproven = {}
        for (origin, target), rate in self._counts.rates.items():
            if not rate.is_positive:
                continue
            outages = self._evidence.outages.take(self._evidence.outages.state == origin)
            if origin != OPERATIONAL and lacks_its_tail(self._pieces[origin], outages):
                unproven[origin, target] = "low"
            elif origin == OPERATIONAL and self._has_few_bursts((origin, target)):
                unproven[origin, target] = "high"
        return unproven

    def _has_few_bursts(self, transition: StatePair) -> bool:
        rate, stretches = self._counts.rates[transition], self._counts.stretches
        is_clustered = stretches.excess_p(rate.influence, 1 / rate.events) < SUGGESTIVE_P
        return is_clustered and _FEWEST_BURSTS * stretches.variance(rate.influence) > 1

    def _influences(self) -> Iterator[tuple[Floats, float]]:
        """Each with the variance that constant rates would give it: that of binomial counts."""
        rates = self._counts.rates
        staying = {t: 1 - self._leaving[t[0]] for t, rate in rates.items() if rate.is_positive}
        variances = {t: share / rates[t].events for t, share in staying.items()}
        usable = [t for t in staying if staying[t] * rates[t].events >= _LEAST_VARIANCE]
        yield from ((rates[t].influence, variances[t]) for t in usable)
        if usable and len(self._pieces) == len(variances) == 2:
            yield self._counts.odds_influence(), sum(variances.values())


def level_of_tests(pieces: Pieces) -> float:
    """The p-value below which constant rates are given up."""
    return DECISIVE_P if misses_stays(pieces) else SUGGESTIVE_P


def misses_stays(pieces: Pieces) -> bool:
    """Whether, with constant rates, a notable share of stays would fall between inspections."""
    # That is about half the share of steps that leave a state.
    shares = (_share_of_steps_that_leave(pieces.in_state(s)) for s in np.unique(pieces.state))
    return max(shares) / 2 > MOST_MISSED


def _share_of_steps_that_leave(pieces: Pieces) -> float:
    inspected = pieces.take(~pieces.exact)
    return int(inspected.ended.sum()) / max(int(inspected.steps.sum()), 1)


def lacks_its_tail(pieces: Pieces, outages: Outages) -> bool:
    """Whether there are few stays, few of them hold most of the time (Kish's sample size), or the
    runs end before the long ones do.
    """
    # Runs that begin at any moment cut off as much at their starts as at their ends.
    cut_s = outages.length_s[~outages.ended].sum() - outages.length_s[~outages.begun].sum()
    if cut_s > _MOST_CUT * outages.length_s.sum():
        return True
    effective = pieces.held_s.sum() ** 2 / (pieces.held_s @ pieces.held_s or math.inf)
    return bool(pieces.ended.sum() < FEWEST_STAYS or effective < _FEWEST_EFFECTIVE_STAYS)
