"""Kaplan and Meier's estimate of the survival function, with late entry.

    S(t) = ∏ (1 − ended at u / at risk at u), over the times u ≤ t at which a stay ended.

Assumes censoring that does not depend on a stay's length. Each stay is taken to have begun and
ended in the middle of its steps. This is the curve of the figures, which follows a stay into
another condition; lifelines refuses such late entry once everything at risk has ended.
"""

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns


def kaplan_meier(stays: Sojourns) -> tuple[Floats, Floats]:
    """Times from 0 on, and the chance of lasting beyond each. `stays` are not grouped."""
    lengths_s = stays.held_s + (stays.lead_s + stays.tail_s) / 2
    times_s, ended = np.unique(lengths_s[stays.target != CENSORED], return_counts=True)
    entered = np.searchsorted(np.sort(stays.entry_s + stays.lead_s / 2), times_s, side="right")
    at_risk = entered - np.searchsorted(np.sort(lengths_s), times_s)
    return np.append(0, times_s), np.append(1, np.cumprod(1 - ended / at_risk))
