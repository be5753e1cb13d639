"""What a log says about the assumptions of the methods: constant rates, and a family of times.

A user may name a method for a verdict. That waives what the log cannot test, but not these tests.
All families assume independent sojourns. Constant rates also need sojourns without a memory, and
time blocks that are alike. A family with a shape needs an AIC near the best, a mean time whose
confidence limits hold the observed one, and a fair probability of the longest of n sojourns:

    n * S(longest sojourn - one step) >= SIGNIFICANT_P / 10,

where S is the fitted survival function.

The time blocks are tested in two ways. `blocks_differ` chooses the recommended method, and holds
them against the binomial variance of inspections. `_poisson_p` refutes a method that the user has
named, and holds them against the larger Poisson variance, which needs stronger evidence.

A test is skipped where the log has too few events for it. So "not refuted" does not mean
"confirmed": `doubts` says how far the limits of a short log could move.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lambdamu.core.distributions import Distribution
from lambdamu.core.findings import Assumes, Doubt, assumed_by
from lambdamu.core.labels import FAILED, OPERATIONAL, TWO_STATES
from lambdamu.estimate.fitting.goodness_of_fit import independence_p, memoryless_p
from lambdamu.estimate.fitting.time_blocks import BLOCKS
from lambdamu.estimate.methods.renewal import CountedRate, CountedRates
from lambdamu.estimate.methods.result import FEW_EVENTS, MOST_MISSED, MethodResult
from lambdamu.estimate.methods.short_logs import failure_doubt, repair_doubt
from lambdamu.estimate.methods.sojourn_distributions import DECISIVE_AIC, SIGNIFICANT_P
from lambdamu.estimate.methods.transitions import event_name
from lambdamu.estimate.sequences.evidence import Episodes, Evidence
from lambdamu.fits.names import (
    CHANGES,
    FAILURE,
    REPAIR,
    Change,
    StatePair,
    distribution_of,
    family_of,
)
from lambdamu.markov.two_state import markov_unavailability

# Recommending renewal needlessly only widens the limits a little, so slight evidence will do.
SUGGESTIVE_P = 0.05
# If a state lasts only a few steps, renewal would also lose the sojourns between inspections.
DECISIVE_P = 0.002
# With a smaller variance of the count, or shorter time blocks, the blocks' test is not chi-square.
_LEAST_VARIANCE, _FEWEST_STEPS_IN_A_BLOCK = 5, 10
# If failures come in bursts that count as fewer equal ones than this, λ's upper limit is in doubt.
_FEWEST_BURSTS = 5
# Two shares of the sequences that are one inspection long. Above the first, they dominate the
# rates. Above the second, that is reported even if the lengths fit a constant rate.
_MOSTLY_FLIPS, _NEARLY_ALL_FLIPS = 0.5, 0.9
# A flip interrupts a state that otherwise lasts at least so many steps.
_FEWEST_STEPS_AROUND = 5
# Conditions change fast if this share of the failed episodes meets a change of condition.
_MOST_CROSSING = 0.1


class Assumptions:
    """The tests of one condition's `evidence`, whose rates as counts over times are `counts`."""

    def __init__(self, evidence: Evidence, counts: CountedRates) -> None:
        self._evidence, self._counts = evidence, counts
        states = range(len(counts.questions.states))
        self._episodes = [evidence.episodes.in_state(state) for state in states]
        self._leaving_share = [_share_of_steps_that_leave(evidence.episodes, s) for s in states]
        self._briefest_state = int(np.argmax(self._leaving_share))
        self._level = level_of_tests(evidence.episodes)
        self._memoryless_p = list(map(memoryless_p, self._episodes))
        self._independence_p = independence_p(evidence.sojourns, evidence.sojourn_numbers)

    @property
    def briefest_episodes(self) -> Episodes:
        """The episodes in the state whose sojourns last the fewest steps."""
        return self._episodes[self._briefest_state]

    def expects_unseen_sojourns(self) -> bool:
        """Whether the briefest state may be memoryless, so that inspections miss some sojourns."""
        return self._memoryless_p[self._briefest_state] >= DECISIVE_P

    def states_with_memory(self) -> list[int]:
        """The states whose sojourn times are not exponential."""
        return [state for state, p in enumerate(self._memoryless_p) if p < self._level]

    def sojourns_depend(self) -> bool:
        """Whether the lengths of neighbouring sojourns are correlated."""
        return self._independence_p < min(self._level, SIGNIFICANT_P)

    def blocks_differ(self) -> bool:
        """Whether a rate or the unavailability varies more between time blocks than by chance."""
        episodes = self._evidence.episodes
        if not episodes.exact.any() and episodes.steps.sum() < _FEWEST_STEPS_IN_A_BLOCK * BLOCKS:
            return False
        # Constant rates give binomial counts of the steps that leave a state. Where changes have
        # exact times, the steps are no fixed trials, and the counts are Poisson.
        p_values, variances, blocks = [], [], self._counts.blocks
        for (origin, _), rate in self._counts.rates.items():
            if rate.is_positive:
                staying_share = 1 if episodes.dated.any() else 1 - self._leaving_share[origin]
                variances.append(staying_share / rate.events)
                if staying_share * rate.events >= _LEAST_VARIANCE:
                    p_values.append(blocks.excess_variance_p(rate.influence, variances[-1]))
        if p_values and len(self._episodes) == len(variances) == 2:
            p_values.append(blocks.excess_variance_p(self._counts.odds_influence(), sum(variances)))
        return bool(p_values) and min(p_values) * len(p_values) < self._level

    def doubts(self) -> dict[StatePair, Doubt]:
        """For each rate, how far outages or bursts that the log never met could move its limit."""
        doubts, confidence = {}, self._counts.questions.confidence
        for (origin, target), rate in self._counts.rates.items():
            if origin != OPERATIONAL and rate.is_positive:
                outages = self._evidence.outages.take(self._evidence.outages.state == origin)
                doubts[origin, target] = repair_doubt(self._episodes[origin], outages)
            elif rate.is_positive and self._has_few_bursts(rate):
                doubts[origin, target] = Doubt("high")
            elif origin == OPERATIONAL:
                operating_s = float(rate.time_s.sum())
                doubts[origin, target] = failure_doubt(rate.events, operating_s, confidence)
        return doubts

    def mark_refuted(self, results: Sequence[MethodResult]) -> list[MethodResult]:
        """Note in each fit that assumes a family the events for which the log contradicts it."""
        events = {t: event_name(self._counts.questions.states, t) for t in self._counts.rates}
        dependent = list(events.values()) if self.sojourns_depend() else []
        not_constant = [name for t, name in events.items() if self._is_not_constant(t)]
        # The comparison of the families is among the results without a fit.
        values = {e.quantity: e.interval.value for r in results if not r.fit for e in r.estimates}

        def marked(result: MethodResult) -> MethodResult:
            if result.fit is None or not assumed_by(result.fit) & Assumes.FAMILY:
                return result
            if result.reason:
                return result.with_fit(refuted=[])
            refuted = not_constant
            if Assumes.SHAPE in assumed_by(result.fit):
                changes = CHANGES if len(events) == len(CHANGES) else ()
                refuted = [c.name for c in changes if self._shape_misfits(result, c, values)]
            return result.with_fit(refuted=list(dict.fromkeys([*dependent, *refuted])))

        return list(map(marked, results))

    def _is_not_constant(self, transition: StatePair) -> bool:
        """Whether the transition's rate depends on a sojourn's age, or varies along the log."""
        rate, (origin, _) = self._counts.rates[transition], transition
        can_be_tested = rate.is_positive and rate.events >= _LEAST_VARIANCE
        varies = can_be_tested and self._poisson_p(rate) < SIGNIFICANT_P
        return varies or self._memoryless_p[origin] < SIGNIFICANT_P

    def _shape_misfits(
        self, result: MethodResult, change: Change, values: Mapping[str, float]
    ) -> bool:
        """Whether a family with a shape fails any of its three tests, for the time to `change`."""
        assert result.fit is not None
        family, rate = distribution_of(result.method), self._counts.rates[change.pair]
        names = [f"{change.name}_{parameter}" for parameter in family.PARAMETERS]
        if rate.events < FEW_EVENTS or not set(names) <= set(result.fit.centre):
            return False
        if values.get(f"{change.name}_delta_aic_{family_of(result.method)}", 0) > DECISIVE_AIC:
            return True
        observed_mean_s, fitted_mean_s = 1 / rate.per_s, result.get(change.mean_time)
        if observed_mean_s < fitted_mean_s.low or observed_mean_s > fitted_mean_s.high:
            return True
        make: Callable[..., Distribution] = family
        fitted = make(*(result.fit.centre[name] for name in names))
        episodes = self._episodes[change.origin]
        longest_surely_s = (episodes.held_s - episodes.usual_step_s).max(initial=0)
        log_survival = float(fitted.log_survival(np.array([longest_surely_s]))[0])
        # The parameters are uncertain too, so the probability has to be well below the usual level.
        return math.log(rate.events) + log_survival < math.log(SIGNIFICANT_P / 10)

    def _poisson_p(self, rate: CountedRate) -> float:
        """The p-value of the counts in the time blocks being Poisson."""
        return self._counts.blocks.excess_variance_p(rate.influence, 1 / rate.events)

    def _has_few_bursts(self, rate: CountedRate) -> bool:
        """Whether failures cluster, and amount to few equal bursts.

        k equal bursts give ln λ a variance of 1/k, so k is one over the variance between blocks.
        """
        is_clustered = self._poisson_p(rate) < SUGGESTIVE_P
        return is_clustered and _FEWEST_BURSTS * self._counts.blocks.variance(rate.influence) > 1


def level_of_tests(episodes: Episodes) -> float:
    """The p-value below which constant rates are given up."""
    return DECISIVE_P if misses_sojourns(episodes) else SUGGESTIVE_P


def misses_sojourns(episodes: Episodes) -> bool:
    """Whether, with constant rates, a notable share of sojourns would fall between inspections."""
    # That share is about half the share of the steps that leave a state.
    shares = (_share_of_steps_that_leave(episodes, s) for s in range(episodes.state.max() + 1))
    return max(shares) / 2 > MOST_MISSED


def _share_of_steps_that_leave(episodes: Episodes, state: int) -> float:
    is_inspected = (episodes.state == state) & ~episodes.exact
    steps = int((episodes.steps * is_inspected).sum())
    return int(np.count_nonzero(episodes.ended & is_inspected)) / max(steps, 1)


def single_frame_flips(episodes: Episodes) -> dict[str, str]:
    """The caveat for a two-state log in which most changes are undone by the next inspection."""
    for change in CHANGES:
        is_after, is_before = episodes.state == change.target, episodes.state == change.origin
        is_uncensored = is_after & episodes.ended & ~episodes.exact
        if is_uncensored.sum() < FEW_EVENTS or not is_before.any():
            continue
        if episodes.inspections[is_before].mean() < _FEWEST_STEPS_AROUND:
            continue
        share = ((episodes.inspections + episodes.earlier_inspections)[is_uncensored] == 1).mean()
        if share <= _MOSTLY_FLIPS:
            continue
        if share > _NEARLY_ALL_FLIPS or memoryless_p(episodes.take(is_after)) < SIGNIFICANT_P:
            return {
                "single_frame_flips": f"Most {TWO_STATES[change.target]} sequences are one "
                "inspection long, and the rates mostly count these. If they are wrong verdicts, "
                "use --misjudged estimate. If they are real but too short to matter, use "
                "--min-failure and --min-recovery, or --longer-than."
            }
    return {}


def conditions_change_fast(evidence: Evidence, recommended: MethodResult) -> dict[str, str]:
    """The caveat for a log whose outages often begin under one condition and end under another."""
    episodes, is_failed = evidence.episodes, evidence.episodes.state == FAILED
    crosses = is_failed & ((episodes.earlier_inspections > 0) | (episodes.target == FAILED))
    if crosses.sum() < max(_MOST_CROSSING * is_failed.sum(), 2) or not episodes.held_s.any():
        return {}
    observed = episodes.held_s[is_failed].sum() / episodes.held_s.sum()
    failure, repair = recommended.get(FAILURE.rate), recommended.get(REPAIR.rate)
    steady = float(markov_unavailability(failure.value, repair.value))
    against_steady = f", while λ/(λ+μ) is {steady:.3g}" if steady >= 0 else ""
    return {
        "conditions_change_fast": "The condition changes about as fast as outages end, so they "
        f"carry over from one into another. The observed share of time failed is {observed:.3g}"
        f"{against_steady}; that ratio is the share if the condition lasted. The limits of the "
        "unavailability hold both. Group by slower conditions, or make the condition a component "
        "of the model."
    }
