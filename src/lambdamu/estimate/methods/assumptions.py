"""What a log says of constant rates, and of whether it is long enough to show its own tail."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, group_sizes, group_starts, sum_before, sums_by
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.numerics import TINY
from lambdamu.estimate.fitting.goodness_of_fit import independence_p
from lambdamu.estimate.fitting.memorylessness import memoryless_p
from lambdamu.estimate.fitting.stretches import STRETCHES
from lambdamu.estimate.methods.comparison import SIGNIFICANT_P
from lambdamu.estimate.methods.renewal.rates import Counts
from lambdamu.estimate.methods.result import MOST_MISSED
from lambdamu.estimate.methods.safeguards.short_logs import failure_doubt, repair_doubt
from lambdamu.estimate.sequences.evidence import Evidence, Pieces
from lambdamu.fits.names import StatePair

# Taking renewal for nothing only widens the limits a little, so it is taken on slight evidence.
SUGGESTIVE_P = 0.05
# With a state that is only a few steps long, it would also lose the stays between inspections.
DECISIVE_P = 0.002
# With a smaller variance of a count, or shorter stretches, their spread is not chi-square.
_LEAST_VARIANCE, _FEWEST_STEPS_IN_A_STRETCH = 5, 10
# A rate needs so many bursts of equal size as would tell as much.
_FEWEST_BURSTS = 5
# To see whether runs differ, each is cut into so many parts.
_PARTS_OF_A_RUN, _RUNS_DIFFER_P = 4, 0.025


class Assumptions:
    """The tests for one condition."""

    def __init__(self, evidence: Evidence, counts: Counts) -> None:
        self._evidence, self._counts = evidence, counts
        states = range(len(counts.questions.states))
        self._pieces = [evidence.pieces.in_state(state) for state in states]
        self._leaving = [_share_of_steps_that_leave(own) for own in self._pieces]
        self._level = level_of_tests(evidence.pieces)
        self._memoryless_p = list(map(memoryless_p, self._pieces))
        self._independence_p = independence_p(evidence.sojourns, evidence.sojourn_numbers)

    @property
    def shortest_stays(self) -> Pieces:
        """The pieces of the state whose stays last the fewest steps."""
        return self._pieces[int(np.argmax(self._leaving))]

    def expects_unseen_stays(self) -> bool:
        """Whether the state with the shortest stays may be memoryless."""
        return self._memoryless_p[int(np.argmax(self._leaving))] >= DECISIVE_P

    def states_with_memory(self) -> list[int]:
        """Those whose stays are not exponential."""
        return [state for state, p in enumerate(self._memoryless_p) if p < self._level]

    def sojourns_depend(self) -> bool:
        """Whether neighbouring sojourns are alike, or unlike."""
        return self._independence_p < min(self._level, SIGNIFICANT_P)

    def rates_not_constant(self, level: float) -> Iterator[StatePair]:
        """The transitions whose stays have a memory, or whose rate varies along the log."""
        stretches = self._counts.stretches
        for transition, rate in self._counts.rates.items():
            varies = rate.is_positive and rate.events >= _LEAST_VARIANCE
            varies = varies and stretches.excess_p(rate.influence, 1 / rate.events) < level
            if varies or self._memoryless_p[transition[0]] < level:
                yield transition

    def stretches_differ(self) -> bool:
        """Whether a rate or the unavailability varies more along the log than chance explains."""
        pieces = self._evidence.pieces
        if not pieces.exact.any() and pieces.steps.sum() < _FEWEST_STEPS_IN_A_STRETCH * STRETCHES:
            return False
        tests = [self._counts.stretches.excess_p(*own) for own in self._influences()]
        return bool(tests) and min(tests) * len(tests) < self._level

    def doubts(self) -> dict[StatePair, Doubt]:
        """For each rate, how far outages or bursts that the log never met could move its limit."""
        doubts, confidence = {}, self._counts.questions.confidence
        for (origin, target), rate in self._counts.rates.items():
            if origin != OPERATIONAL and rate.is_positive:
                outages = self._evidence.outages.take(self._evidence.outages.state == origin)
                doubts[origin, target] = repair_doubt(self._pieces[origin], outages)
            elif rate.is_positive and self._has_few_bursts((origin, target)):
                doubts[origin, target] = Doubt("high")
            elif origin == OPERATIONAL:
                operating_s = float(rate.time_s.sum())
                doubts[origin, target] = failure_doubt(rate.events, operating_s, confidence)
        return doubts

    def _has_few_bursts(self, transition: StatePair) -> bool:
        rate, stretches = self._counts.rates[transition], self._counts.stretches
        is_clustered = stretches.excess_p(rate.influence, 1 / rate.events) < SUGGESTIVE_P
        return is_clustered and _FEWEST_BURSTS * stretches.variance(rate.influence) > 1

    def _influences(self) -> Iterator[tuple[Floats, float]]:
        """Each with the variance that constant rates would give it: that of binomial counts."""
        rates = self._counts.rates
        # Where changes have exact times, the steps are no fixed trials and the counts are Poisson.
        leaving = np.multiply(self._leaving, not self._evidence.pieces.dated.any())
        staying = {t: 1 - float(leaving[t[0]]) for t, rate in rates.items() if rate.is_positive}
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


def runs_really_differ(pieces: Pieces) -> bool:
    """Whether runs differ by more than the parts of one run do, by an F test for each state.

    The test of `overdispersion` holds them against constant rates, which a long outage fails too.
    """
    starts = group_starts(pieces.run)
    run = np.repeat(np.arange(len(starts)), group_sizes(starts, len(pieces)))
    runs, run_s = len(starts), np.maximum(sums_by(run, pieces.held_s), TINY)
    middle_s = sum_before(pieces.held_s, starts) + pieces.held_s / 2
    part = np.minimum(middle_s / run_s[run] * _PARTS_OF_A_RUN, _PARTS_OF_A_RUN - 1).astype(int)
    p_values = []
    for state in np.unique(pieces.state[pieces.ended]):
        ends, time_s = (x * (pieces.state == state) for x in (pieces.ended, pieces.held_s))
        influence = ends / ends.sum() - time_s / max(time_s.sum(), TINY)
        by_part = sums_by(run * _PARTS_OF_A_RUN + part, influence, runs * _PARTS_OF_A_RUN)
        by_part = by_part.reshape(runs, _PARTS_OF_A_RUN)
        between = (by_part.sum(axis=1) ** 2).sum() / _PARTS_OF_A_RUN / max(runs - 1, 1)
        within = max(by_part.var(axis=1, ddof=1).mean(), TINY)
        p_values.append(special.fdtrc(runs - 1, runs * (_PARTS_OF_A_RUN - 1), between / within))
    return runs > 1 and min(p_values, default=1) * len(p_values) < _RUNS_DIFFER_P
