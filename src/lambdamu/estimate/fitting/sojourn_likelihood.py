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

from lambdamu.core.arrays import Floats, group_rows
from lambdamu.core.distributions.base import Distribution
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns

# Gauss nodes for x/lead, squared to crowd them near 0, where a falling hazard has its peak.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROOTS = (_NODES + 1) / 2
_SHARES_OF_LEAD, _NODE_WEIGHTS = _ROOTS**2, _ROOTS * _WEIGHTS


class SojournLikelihood:
    """log L of each of `stays`. Times have a row for each node x, and a column for each stay."""

    def __init__(self, stays: Sojourns) -> None:
        shares = _SHARES_OF_LEAD if stays.lead_s.any() else np.zeros(1)
        x_s = shares[:, None] * stays.lead_s
        self._held_s = stays.held_s + x_s
        self._target, ended = stays.target, stays.target != CENSORED
        self._in_tail = np.flatnonzero(ended & (stays.tail_s > 0))
        self._exact = np.flatnonzero(ended & (stays.tail_s == 0))
        self._after_tail_s = (self._held_s + stays.tail_s)[:, self._in_tail]
        # Most stays were first seen at the same age, and share their denominator.
        self._entry_of_stay, first = group_rows(stays.entry_s, stays.lead_s)
        self._entry_s = (stays.entry_s + x_s)[:, first]

    def __call__(self, clocks: Mapping[int, Distribution]) -> Floats:
        """Where `clocks` race to end each stay in their target states."""
        log_survival = {to: clock.log_survival(self._held_s) for to, clock in clocks.items()}
        log_numerator = sum(log_survival.values(), np.zeros(self._held_s.shape))
        if len(self._in_tail):
            log_numerator[:, self._in_tail] += self._log_ends_in_tail(clocks, log_survival)
        for target, clock in clocks.items() if len(self._exact) else ():
            exact = self._exact[self._target[self._exact] == target]
            log_density = clock.log_density(self._held_s[:, exact])
            log_numerator[:, exact] += log_density - log_survival[target][:, exact]
        log_numerator[np.isnan(log_numerator)] = -np.inf
        at_entry = (clock.log_survival(self._entry_s) for clock in clocks.values())
        log_denominator = _log_integral(sum(at_entry, np.zeros(1)))
        return _log_integral(log_numerator) - log_denominator[self._entry_of_stay]

    def _log_ends_in_tail(
        self, clocks: Mapping[int, Distribution], log_survival: Mapping[int, Floats]
    ) -> Floats:
        """That it ends there, and in its own target."""
        hazards = {
            target: log_survival[target][:, self._in_tail] - clock.log_survival(self._after_tail_s)
            for target, clock in clocks.items()
        }
        total = sum(hazards.values(), np.zeros(1))
        if len(clocks) == 1:
            return np.asarray(np.log(-np.expm1(-total)))
        own = sum(np.where(self._target[self._in_tail] == t, h, 0) for t, h in hazards.items())
        return np.asarray(np.log(-np.expm1(-total) * own / total))


def without_instant_stays(stays: Sojourns) -> Sojourns:
    """An exact stay of no length has no density; it counts as shorter than the shortest other."""
    instant = (stays.target != CENSORED) & (stays.held_s + stays.tail_s == 0)
    lengths_s = stays.held_s[stays.held_s > 0]
    if not instant.any() or not len(lengths_s):
        return stays
    return replace(stays, tail_s=np.where(instant, lengths_s.min(), stays.tail_s))


def _log_integral(logs: Floats) -> Floats:
    """The log of each column's mean over the nodes, without underflow."""
    largest: Floats = logs.max(axis=0)
    if len(logs) == 1:
        return largest
    return np.asarray(largest + np.log(_NODE_WEIGHTS @ np.exp(logs - largest)))
