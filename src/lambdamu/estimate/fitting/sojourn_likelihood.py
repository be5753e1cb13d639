"""The likelihood of a sojourn that is interval-censored at both ends, and left-truncated.

With survival function S, a stay that began x before its first inspection (0 < x < lead) gives

    L = ∫ [S(held + x) − S(held + x + tail)] dx / ∫ S(entry + x) dx.

The denominator is there because a stay is known only if it lasted until it was first seen. A
censored stay has S(held + x) above the line, and one with an exact end the density. Where several
clocks compete, S is the product of theirs, and each wins by its share of the hazard in the tail,
which is exact only for proportional hazards.

Assumes independent sojourns, a beginning that is equally likely anywhere in its step, and that no
whole sojourn falls between two inspections. The terminology follows Klein and Moeschberger,
Survival Analysis: Techniques for Censored and Truncated Data.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns

# Gauss nodes for x/lead, squared to crowd them near 0, where a falling hazard has its peak.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROOTS = (_NODES + 1) / 2
_SHARES_OF_LEAD, _NODE_WEIGHTS = _ROOTS**2, _ROOTS * _WEIGHTS


def sojourn_log_likelihoods(stays: Sojourns, clocks: Mapping[int, Distribution]) -> Floats:
    """log L of each stay, where `clocks` race to end it in their target states."""
    # A row for each stay, and a column for each node x.
    x_s = stays.lead_s[:, None] * _SHARES_OF_LEAD if stays.lead_s.any() else np.zeros((1, 1))
    held_s, entry_s = stays.held_s[:, None] + x_s, stays.entry_s[:, None] + x_s
    log_survival = {target: clock.log_survival(held_s) for target, clock in clocks.items()}
    hazard_in_tail = {
        target: log_survival[target] - clock.log_survival(held_s + stays.tail_s[:, None])
        for target, clock in clocks.items()
    }
    total_hazard = sum(hazard_in_tail.values(), np.zeros(1))

    log_numerator = sum(log_survival.values(), np.zeros(held_s.shape))
    for target, clock in clocks.items():
        in_tail = np.flatnonzero((stays.target == target) & (stays.tail_s > 0))
        ends = -np.expm1(-total_hazard[in_tail])
        log_numerator[in_tail] += np.log(
            ends * hazard_in_tail[target][in_tail] / total_hazard[in_tail]
        )
        exact = np.flatnonzero((stays.target == target) & (stays.tail_s == 0))
        log_numerator[exact] += clock.log_density(held_s[exact]) - log_survival[target][exact]
    log_numerator = np.nan_to_num(log_numerator, nan=-np.inf, neginf=-np.inf)
    log_denominator = sum((clock.log_survival(entry_s) for clock in clocks.values()), np.zeros(1))
    return _log_integral(log_numerator) - _log_integral(log_denominator)


def without_instant_stays(stays: Sojourns) -> Sojourns:
    """An exact stay of no length has no density; it counts as shorter than the shortest other."""
    instant = (stays.target != CENSORED) & (stays.held_s + stays.tail_s == 0)
    lengths_s = stays.held_s[stays.held_s > 0]
    if not instant.any() or not len(lengths_s):
        return stays
    return replace(stays, tail_s=np.where(instant, lengths_s.min(), stays.tail_s))


def _log_integral(logs: Floats) -> Floats:
    """The log of each row's mean over the nodes, without underflow."""
    largest: Floats = logs.max(axis=1)
    if logs.shape[1] == 1:
        return largest
    return np.asarray(largest + np.log(np.exp(logs - largest[:, None]) @ _NODE_WEIGHTS))
