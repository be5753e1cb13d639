"""Tests of what constant rates assume: that sojourn times have no memory, and are independent.

A Weibull alternative (`exponential_p`). The likelihood-ratio statistic 2·(ℓ_Weibull −
ℓ_exponential) is taken as chi-square with one degree of freedom.

Any alternative (`memoryless_p`). Is a sojourn as likely to end at every age? Ages are put into bins
that end at quantiles of the exponential distribution, and the likelihood ratio of a hazard for each
bin against one for all is taken as chi-square. With exact times the counts are Poisson. Inspected
sojourns have their age in steps, and binomial counts: a Markov chain has geometric sequences
however long its step, also where changes fall between inspections. Conditions, and runs with
different steps, are tested apart, and their statistics added.

One sojourn may also hold too much of the time, which even a few sojourns can show. Among n + 1
exponential times, the longest has a share above g with a probability of at most (n + 1)(1 − g)ⁿ
(Fisher, Tests of Significance in Harmonic Analysis).

Independence (`independence_p`). The test is on the serial correlation of the sojourns' ranks at
lags 1 and 2. With the products p of standardised ranks, ∑p/√∑p² is taken as standard normal.

Where one p-value stands for several tests, it has Bonferroni's correction.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints, group_rows, rows_by
from lambdamu.estimate.fitting.sojourn_fit import FitsByFamily, NoFit
from lambdamu.estimate.sequences.evidence import Episodes
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.estimate.sequences.spans import bins_of

_LAGS = (1, 2)
_FEWEST_PAIRS = 20
# The probabilities that an exponential time outlasts each edge of an age bin.
_SURVIVAL_AT_EDGES = np.array([0.95, 0.8, 0.55, 0.3, 0.12, 0.04, 0.01])
_FEWEST_IN_A_BIN = 3
# Usual steps within an eighth of an octave count as equal.
_STEP_BITS = 3


def exponential_p(fits: FitsByFamily) -> float:
    """The p-value of a constant rate against the Weibull; NaN unless both have a fit."""
    exponential, weibull = fits["exponential"], fits["weibull"]
    if isinstance(exponential, NoFit) or isinstance(weibull, NoFit):
        return math.nan
    deviance = 2 * (weibull.peak.value - exponential.peak.value)
    return float(special.chdtrc(1, max(deviance, 0)))


def memoryless_p(*by_condition: Episodes) -> float:
    """The p-value of a constant hazard, from the episodes in one state under each condition.

    A memoryless sojourn may be watched from any age on, so every episode counts from its start.
    """
    groups = []
    for episodes in by_condition:
        if episodes.dated.any():
            # From an entry that is dated exactly, the step to the first inspection is partial.
            episodes = replace(episodes, inspections=episodes.inspections - episodes.dated)
            episodes = episodes.take(episodes.inspections > 0)
        group, first = group_rows(episodes.exact, bins_of(episodes.usual_step_s, _STEP_BITS))
        groups += [episodes.take(rows) for rows in rows_by(group, len(first))]
    deviance, freedom = np.sum([(0, 0), *map(_deviance_by_age, groups)], axis=0)
    by_age = float(special.chdtrc(freedom, deviance)) if freedom else 1.0
    by_longest = min((len(groups) * _longest_sojourn_p(group) for group in groups), default=1.0)
    return min(2 * by_age, 2 * by_longest, 1.0)


def _ages(episodes: Episodes) -> Floats:
    """The length of each episode: in seconds if all times are exact, and else in steps."""
    return episodes.held_s if episodes.exact.all() else episodes.steps.astype(float)


def _longest_sojourn_p(episodes: Episodes) -> float:
    """The p-value of Fisher's test."""
    ages = _ages(episodes)
    others = int(np.delete(episodes.ended, ages.argmax()).sum())
    # Exact sojourns of no length would make any other look endless.
    if not others or not 0 < ages.max() < ages.sum():
        return 1.0
    return float((others + 1) * (1 - ages.max() / ages.sum()) ** others)


def _deviance_by_age(episodes: Episodes) -> tuple[float, int]:
    """Twice the log-likelihood ratio of a hazard for each age bin, and its degrees of freedom."""
    is_exact, ages = bool(episodes.exact.all()), _ages(episodes)
    events, exposure = int(episodes.ended.sum()), ages.sum()
    in_smaller_part = events * np.minimum(_SURVIVAL_AT_EDGES, 1 - _SURVIVAL_AT_EDGES)
    survival = _SURVIVAL_AT_EDGES[in_smaller_part >= _FEWEST_IN_A_BIN]
    if not len(survival) or not exposure or (not is_exact and events == exposure):
        return 0.0, 0
    if is_exact:
        edges = -np.log(survival) * exposure / events
    else:
        edges = np.unique(np.ceil(np.log(survival) / math.log1p(-events / exposure)))
    ends = np.bincount(np.searchsorted(edges, ages[episodes.ended]), minlength=len(edges) + 1)
    at_risk = np.diff([np.minimum(ages, edge).sum() for edge in (*edges, math.inf)], prepend=0)
    ends, at_risk = ends[at_risk > 0], at_risk[at_risk > 0]

    def log_likelihood(ends: Ints, at_risk: Floats) -> float:
        """ℓ at the best hazard of each bin, without the terms that cancel in the ratio."""
        logs = special.xlogy(ends, ends / at_risk)
        if not is_exact:
            logs += special.xlog1py(at_risk - ends, -ends / at_risk)
        return float(logs.sum())

    pooled = log_likelihood(ends.sum(keepdims=True), at_risk.sum(keepdims=True))
    return 2 * (log_likelihood(ends, at_risk) - pooled), len(ends) - 1


def independence_p(sojourns: Sojourns, numbers: Ints) -> float:
    """The p-value of independent sojourn times; NaN with too few of them.

    Sojourns that follow each other in the log have consecutive `numbers`.
    """
    ended, ranks = sojourns.target != CENSORED, _standardised_ranks(sojourns)
    p_values = []
    for lag in _LAGS:
        is_pair = ended[:-lag] & ended[lag:] & (numbers[lag:] - numbers[:-lag] == lag)
        first_state = sojourns.state[:-lag]
        for state in np.unique(first_state[is_pair]):
            products = (ranks[:-lag] * ranks[lag:])[is_pair & (first_state == state)]
            if len(products) >= _FEWEST_PAIRS and products.any():
                z = abs(products.sum()) / math.sqrt(products @ products)
                p_values.append(2 * special.ndtr(-z))
    return min(float(min(p_values)) * len(p_values), 1.0) if p_values else math.nan


def _standardised_ranks(sojourns: Sojourns) -> Floats:
    """Each uncensored sojourn's mid-rank within its state, with mean 0 and variance 1."""
    ended, ranks = sojourns.target != CENSORED, np.zeros(len(sojourns))
    for state in np.unique(sojourns.state[ended]):
        in_state = ended & (sojourns.state == state)
        # In single precision, lengths that differ only by rounding are ties.
        lengths_s = sojourns.held_s[in_state].astype(np.float32)
        _, tie, tied = np.unique(lengths_s, return_inverse=True, return_counts=True)
        ranks[in_state] = (np.cumsum(tied) - tied / 2)[tie] - in_state.sum() / 2
        ranks[in_state] /= ranks[in_state].std() or np.inf
    return ranks
