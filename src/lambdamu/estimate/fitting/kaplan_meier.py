"""The Kaplan–Meier estimate of a survival function, with late entry.

    S(t) = ∏ (1 − dᵤ/Yᵤ),   over the ages u ≤ t,

where dᵤ units end at the age u, and Yᵤ are at risk: they entered before u, and had not left yet.

Assumes that censoring and entry do not depend on how long a unit will last. lifelines is not used,
because it refuses late entry once everything at risk has ended, and takes a second to import.
"""

import numpy as np

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns


def product_limit(
    entries: Floats, exits: Floats, ended: Flags, count: Floats, ages: Floats
) -> Floats:
    """S at the ascending `ages`, which must include every exit that `ended`.

    Each row stands for `count` units. An exit that has not `ended` is censored.
    """
    endings = sums_by(np.searchsorted(ages, exits[ended]), count[ended], len(ages))
    at_risk = count_from(exits, count, ages) - count_from(entries, count, ages)
    return np.cumprod(1 - endings / at_risk, dtype=float)


def count_from(values: Floats, count: Floats, thresholds: Floats) -> Floats:
    """For each threshold, the total `count` of the `values` that are at least as large."""
    order = np.argsort(values)
    count_below = np.append(0, np.cumsum(count[order]))
    return np.asarray(count_below[-1] - count_below[np.searchsorted(values[order], thresholds)])


def kaplan_meier(sojourns: Sojourns) -> tuple[Floats, Floats]:
    """The lengths at which sojourns ended, after a 0, and the probability to last beyond each.

    Each sojourn is taken to have begun and ended in the middle of its steps.
    """
    lengths_s = sojourns.held_s + (sojourns.lead_s + sojourns.tail_s) / 2
    # A sojourn is already at risk at the very moment of its entry.
    entries_s = np.nextafter(sojourns.entry_s + sojourns.lead_s / 2, -np.inf)
    ended = sojourns.target != CENSORED
    times_s = np.unique(lengths_s[ended])
    survival = product_limit(entries_s, lengths_s, ended, sojourns.count, times_s)
    return np.append(0, times_s), np.append(1, survival)
