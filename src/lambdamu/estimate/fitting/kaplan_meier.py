"""Kaplan and Meier's estimate of the survival function, with late entry.

    S(t) = ∏ (1 − ended at u / at risk at u), over the times u ≤ t at which a stay ended.

Assumes censoring that does not depend on a stay's length. lifelines, which gives the curves of
lives, refuses late entry once everything at risk has ended, and takes a second to import.
"""

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns


def product_limit(lengths_s: Floats, ended: Flags, entries_s: Floats, times_s: Floats) -> Floats:
    """S at the ascending `times_s`, among which are all lengths that `ended`."""
    endings = np.bincount(np.searchsorted(times_s, lengths_s[ended]), minlength=len(times_s))
    entered = np.searchsorted(np.sort(entries_s), times_s, side="right")
    at_risk = entered - np.searchsorted(np.sort(lengths_s), times_s)
    return np.cumprod(1 - endings / at_risk)


def kaplan_meier(stays: Sojourns) -> tuple[Floats, Floats]:
    """Times from 0 on, and the chance of lasting beyond each. `stays` are not grouped.

    Each is taken to have begun and ended in the middle of its steps.
    """
    lengths_s, ended = stays.held_s + (stays.lead_s + stays.tail_s) / 2, stays.target != CENSORED
    times_s = np.unique(lengths_s[ended])
    survival = product_limit(lengths_s, ended, stays.entry_s + stays.lead_s / 2, times_s)
    return np.append(0, times_s), np.append(1, survival)
