"""The method hidden_markov: the rates of a two-state chain whose inspections are sometimes wrong.

Let P be the transition matrix of a step, and Dᵧ the diagonal matrix of the probabilities of the
verdict y in either true state. The verdicts y₁, y₂, … then have the probability

    π · D_y₁ P · D_y₂ P ⋯ · 1.

An episode of k equal verdicts contributes (DᵧP)ᵏ, so the work grows with the episodes, not the
rows. The steps of an episode count at their mean. Where watching or the condition ends, the chain
starts anew from π, which is taken from the first verdicts of all chains, and one more in the steady
state.

The parameters are ln λ, ln μ and, unless they are known, ln(2e/(1 − 2e)) for each probability e of
a wrong verdict, which keeps e below a half. Half a wrong verdict of either kind is added, as
Jeffreys' prior does, so that a log without any still has a maximum.

A rate whose logarithm has the variance v is as precise as a Poisson count of 1/v, and gets
Garwood's confidence limits of that count. They are widened to those that renewal gives the decoded
log, so that bursts and long outages count. Each e has Wald limits. True sojourns of an inspection
or two pass for wrong verdicts, so the lower limit of e allows for as many of them as there are
short decoded sojourns. The upper limits of the rates allow for as many as the lengths of the
shortest decoded outages suggest.

Assumes constant rates, and errors that are independent given the true state. Source: Jackson et
al., Multistate Markov Models for Disease Progression with Classification Error.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import TINY, normal_quantile
from lambdamu.core.results import NO_INFORMATION, Interval
from lambdamu.estimate.fitting.confidence_limits import Margins, garwood_margins
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, maximise, row_by_row
from lambdamu.estimate.methods.assumptions import Assumptions
from lambdamu.estimate.methods.derived_quantities import (
    independent_rates_result,
    joint_rates_result,
)
from lambdamu.estimate.methods.recommendation import as_recommended
from lambdamu.estimate.methods.renewal import CountedRates, renewal
from lambdamu.estimate.methods.renewal.unseen import unresolved_factor
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Episodes, Evidence
from lambdamu.estimate.sequences.sojourns import CENSORED
from lambdamu.estimate.sequences.spans import bins_of
from lambdamu.fits.names import CHANGES

HIDDEN_MARKOV = "hidden_markov"
ERROR_PROBABILITIES = ("false_alarm_probability", "missed_failure_probability")
# A sojourn of up to so many inspections may pass for wrong verdicts.
_SHORT_SOJOURN = 6
# The first guesses take episodes of at least so many inspections as true.
_TRUSTED_LENGTHS = (4, 1)
_LARGEST_FIRST_ERROR = 0.4
# Keeps a search that runs off finite.
_LARGEST_LOG = 100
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


@dataclass(frozen=True)
class Misjudged:
    """The probabilities of a false alarm and of a missed failure, if they are `known`."""

    known: tuple[float, float] | None = None


@dataclass(frozen=True)
class HiddenFit:
    """The maximum of the likelihood, if any, and the episodes each in its likelier true state."""

    peak: Maximum | None
    decoded: Episodes


class CorrectedLog(NamedTuple):
    """One condition's hidden Markov fit, and its evidence with the verdicts put right."""

    misjudged: Misjudged
    fit: HiddenFit
    decoded: Evidence


def hidden_markov(corrected: CorrectedLog, questions: Questions) -> MethodResult:
    """The recommended result for a log with wrong verdicts."""
    peak, counts = corrected.fit.peak, CountedRates(corrected.decoded.episodes, questions)
    if peak is None or not all(rate.is_positive for rate in counts.rates.values()):
        unknown = independent_rates_result(HIDDEN_MARKOV, NO_INFORMATION, NO_INFORMATION)
        unknown = replace(unknown, reason=_REASON, caveats={"misjudged": _NO_MAXIMUM})
        return as_recommended(unknown, counts, {})
    confidence, rates = questions.confidence, []
    outages = corrected.decoded.episodes.in_state(FAILED)
    decoded = renewal(counts, {}, unresolved_factor(outages, _SHORT_SOJOURN, confidence))
    for position, change in enumerate(CHANGES):
        by_model = garwood_margins(1 / peak.covariance[position, position], confidence)
        margins = by_model.or_wider(counts.margins(change.pair))
        rate = margins.around(math.exp(peak.at[position]))
        rates.append(rate._replace(high=max(rate.high, decoded.get(change.rate).high)))
    failure, repair = rates
    to_log_odds = np.append([1, -1], np.zeros(len(peak.at) - 2))
    margin = normal_quantile(confidence) * np.sqrt(to_log_odds @ peak.covariance @ to_log_odds)
    odds_margins = Margins(margin, margin).or_wider(counts.odds_margins())
    odds = odds_margins.around(failure.value / repair.value)
    result = joint_rates_result(HIDDEN_MARKOV, failure, repair, odds)
    errors = map(Estimate, ERROR_PROBABILITIES, _error_intervals(peak, corrected, confidence))
    result = replace(result, estimates=[*result.estimates, *errors])
    result = replace(result, reason=_REASON, caveats={"misjudged": _ASSUMES})
    return as_recommended(result, counts, Assumptions(corrected.decoded, counts).doubts())


def _error_intervals(peak: Maximum, corrected: CorrectedLog, confidence: float) -> list[Interval]:
    """The probabilities of a false alarm and of a missed failure, with their limits."""
    if known := corrected.misjudged.known:
        return [Interval(probability) for probability in known]
    margins = normal_quantile(confidence) * np.sqrt(np.diag(peak.covariance))
    probabilities = _error_probabilities(peak.at[2:, None] + margins[2:, None] * [0, -1, 1])
    episodes, errors = corrected.decoded.episodes, []
    for change, (value, low, high) in zip(CHANGES, probabilities.tolist(), strict=True):
        short = int((episodes.in_state(change.target).inspections <= _SHORT_SOJOURN).sum())
        mistaken = short / int(episodes.in_state(change.origin).inspections.sum())
        errors.append(Interval(value, max(low - mistaken, 0), high))
    return errors


def parse_misjudged(given: object) -> Misjudged:
    """Read --misjudged: 'estimate', or two probabilities as '0.01,0.05', '1%,5%' or a pair.

    A single probability stands for both.
    """
    if given == "estimate":
        return Misjudged()
    pair = given if isinstance(given, list | tuple) else str(given).split(",")
    words = [str(word).strip() for word in pair]
    try:
        probabilities = [float(w.removesuffix("%")) / (100 if "%" in w else 1) for w in words]
    except ValueError:
        probabilities = []
    if len(probabilities) not in (1, 2) or not all(0 <= p < 0.5 for p in probabilities):
        raise InputError(
            f"{quoted(str(given))} is neither estimate nor two probabilities from 0 to below 0.5.",
            "Write estimate, or the probabilities of a false alarm and of a missed failure, "
            "such as 0.01,0.05.",
            "--misjudged",
        )
    return Misjudged((probabilities[0], probabilities[-1]))


def _error_probabilities(parameters: Floats) -> Floats:
    """The probability e of a wrong verdict, from its parameter ln(2e/(1 − 2e))."""
    return np.asarray(expit(parameters) / 2)


def fit_hidden(episodes: Episodes, misjudged: Misjudged) -> HiddenFit:
    """Fit the chain, from a guess that trusts only long episodes, or else from the verdicts."""
    likelihood = HiddenLikelihood(episodes)

    def chain_at(parameters: Floats) -> HiddenChain:
        log_rates, of_errors = np.split(np.clip(parameters, -_LARGEST_LOG, _LARGEST_LOG), [2])
        errors = misjudged.known or _error_probabilities(of_errors)
        return HiddenChain(*np.exp(log_rates), *errors)

    def log_likelihood(parameters: Floats) -> float:
        prior = (log_expit(parameters[2:]) + log_expit(-parameters[2:])).sum() / 2
        return likelihood(chain_at(parameters)) + float(prior)

    for length in _TRUSTED_LENGTHS:
        guess = _first_guess(episodes, length)
        if guess is None:
            continue
        if peak := maximise(row_by_row(log_likelihood), guess[:2] if misjudged.known else guess):
            is_failed = likelihood.probability_failed(chain_at(peak.at)) > 0.5
            return HiddenFit(peak, replace(episodes, state=is_failed.astype(np.int8)))
    return HiddenFit(None, episodes)


def _first_guess(episodes: Episodes, trusted_length: int) -> Floats | None:
    """Rough parameters, taking each short episode to be in the state of the last long one."""
    trusted = np.where(episodes.inspections >= trusted_length, np.arange(len(episodes)), 0)
    state = episodes.state[np.maximum.accumulate(trusted)]
    changes = np.count_nonzero(np.diff(state))
    log_rates, error_shares = [], []
    for in_state in (state == OPERATIONAL, state == FAILED):
        if not (time_s := episodes.held_s[in_state].sum()):
            return None
        log_rates.append(math.log(max(changes / 2, 1) / time_s))
        wrong = episodes.inspections[in_state & (state != episodes.state)].sum()
        share = (wrong + 0.5) / episodes.inspections[in_state].sum()
        error_shares.append(min(share, _LARGEST_FIRST_ERROR))
    return np.append(log_rates, logit(2 * np.array(error_shares)))


class HiddenChain(NamedTuple):
    """λ, μ, and the probabilities of a wrong verdict while operational and while failed."""

    failure_per_s: float
    repair_per_s: float
    false_alarm: float
    missed_failure: float


class _Matrices(NamedTuple):
    """2-by-2 matrices along the last axis, each divided by exp(`log_scale`) to stay in range."""

    entries: Floats
    log_scale: Floats

    def take(self, which: slice | Ints) -> "_Matrices":
        return _Matrices(self.entries[:, :, which], self.log_scale[which])

    def times(self, other: "_Matrices") -> "_Matrices":
        """The matrix products, pair by pair."""
        a, b = self.entries, other.entries
        product = a[:, :1] * b[:1] + a[:, 1:] * b[1:]
        total = product.sum(axis=(0, 1)) + TINY
        return _Matrices(product / total, self.log_scale + other.log_scale + np.log(total))

    def followed_by(self, other: "_Matrices") -> "_Matrices":
        """Both lists of matrices, one after the other."""
        entries = np.concatenate([self.entries, other.entries], axis=2)
        return _Matrices(entries, np.append(self.log_scale, other.log_scale))


class HiddenLikelihood:
    """ℓ of the `episodes` of one condition, and the true states that they imply."""

    def __init__(self, episodes: Episodes) -> None:
        goes_on = (episodes.target[:-1] != CENSORED) & (np.diff(episodes.number) == 1)
        ends_chain = np.append(~goes_on, True)
        step_s = episodes.held_s / np.maximum(episodes.steps, 1)
        self._first_verdicts = episodes.state[np.roll(ends_chain, 1)]
        # Episodes that are alike share one matrix.
        alike = (episodes.state, episodes.inspections, bins_of(step_s), ends_chain)
        self._kind, first = group_rows(*alike)
        self._step_s = sums_by(self._kind, step_s) / np.bincount(self._kind)
        self._verdict, self._inspections = episodes.state[first], episodes.inspections[first]
        self._ends_chain = ends_chain[first]

    def __call__(self, chain: HiddenChain) -> float:
        # Neighbours are multiplied in pairs, which takes log₂(episodes) rounds on arrays.
        product = self._matrices(chain)
        while (size := len(product.log_scale)) > 1:
            pairs = product.take(slice(0, size - 1, 2)).times(product.take(slice(1, size, 2)))
            product = pairs.followed_by(product.take(slice(size - 1, size))) if size % 2 else pairs
        probability = self._initial(chain) @ product.entries[:, :, 0].sum(axis=1)
        return math.log(probability + TINY) + product.log_scale.item()

    def probability_failed(self, chain: HiddenChain) -> Floats:
        """P(truly failed at its first inspection, given all verdicts) for each episode."""
        matrices, initial = self._matrices(chain), self._initial(chain)
        up_to, from_on = matrices, matrices
        reach, size = 1, len(self._kind)
        # The products up to each episode, and from it on, by doubling how far they reach.
        while reach < size:
            earlier, later = slice(size - reach), slice(reach, size)
            first, last = up_to.take(slice(reach)), from_on.take(slice(size - reach, size))
            up_to = first.followed_by(up_to.take(earlier).times(up_to.take(later)))
            from_on = from_on.take(earlier).times(from_on.take(later)).followed_by(last)
            reach *= 2
        forward = np.column_stack([initial, np.tensordot(initial, up_to.entries[:, :, :-1], 1)])
        joint = forward * from_on.entries.sum(axis=1)
        return np.asarray(joint[FAILED] / (joint.sum(axis=0) + TINY))

    def _initial(self, chain: HiddenChain) -> Floats:
        """π: the share of the first verdicts that are failed, corrected for the wrong ones."""
        steady = chain.failure_per_s / (chain.failure_per_s + chain.repair_per_s)
        chains, failed = len(self._first_verdicts), (self._first_verdicts == FAILED).sum()
        youden_index = 1 - chain.false_alarm - chain.missed_failure
        truly_failed = (failed - chains * chain.false_alarm) / youden_index
        share = (np.clip(truly_failed, 0, chains) + steady) / (chains + 1)
        return np.array([1 - share, share])

    def _matrices(self, chain: HiddenChain) -> _Matrices:
        """(DᵧP)ᵏ of each episode; at the end of a chain, times the matrix whose rows are π."""
        total_per_s = chain.failure_per_s + chain.repair_per_s
        # P is that of `panel`: a step changes the state with the probability rate·(1 − e^(−sΔ))/s.
        per_rate_s = -np.expm1(-total_per_s * self._step_s) / total_per_s
        fails, recovers = chain.failure_per_s * per_rate_s, chain.repair_per_s * per_rate_s
        says_operational = self._verdict == OPERATIONAL
        if_operational = np.where(says_operational, 1 - chain.false_alarm, chain.false_alarm)
        if_failed = np.where(says_operational, chain.missed_failure, 1 - chain.missed_failure)
        from_operational = if_operational * np.array([1 - fails, fails])
        from_failed = if_failed * np.array([recovers, 1 - recovers])
        one_step = np.array([from_operational, from_failed])
        unscaled, identity = np.zeros(len(fails)), np.eye(2)[:, :, None]
        power = _Matrices(identity + unscaled, unscaled)
        # Square and multiply, by the binary digits of k.
        for digit in reversed(range(int(self._inspections.max()).bit_length())):
            factor = np.where(self._inspections >> digit & 1, one_step, identity)
            power = power.times(power).times(_Matrices(factor, unscaled))
        restart = np.where(self._ends_chain, self._initial(chain)[None, :, None], identity)
        return power.times(_Matrices(restart, unscaled)).take(self._kind)
