"""Tests of what constant rates assume: exponential sojourns, and independent ones.

Exponential: the likelihood-ratio test against the Weibull, with 2(ℓ_Weibull − ℓ_exponential)
taken as chi-square with one degree of freedom.

Independent: the serial correlation of the sojourns' ranks at lags 1 and 2. With the products p of
standardised ranks, ∑p/√∑p² is taken as standard normal. Bonferroni's correction joins the tests.
"""

import math

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats, Ints
from lambdamu.estimate.fitting.sojourn_fit import SojournFit
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns

_LAGS = (1, 2)
_FEWEST_PAIRS = 20


def exponential_p(exponential: SojournFit, weibull: SojournFit) -> float:
    """The p-value of a constant rate."""
    # AIC is 2k − 2ℓ, and the Weibull has one parameter more.
    deviance = exponential.aic - weibull.aic + 2
    return float(special.chdtrc(1, max(deviance, 0)))


def independence_p(sojourns: Sojourns, numbers: Ints) -> float:
    """The p-value of independence; NaN with too few. `numbers` tell which follow each other."""
    is_whole, ranks = sojourns.target != CENSORED, _standardised_ranks(sojourns)
    p_values = []
    for lag in _LAGS:
        is_pair = is_whole[:-lag] & is_whole[lag:] & (numbers[lag:] - numbers[:-lag] == lag)
        first_state = sojourns.state[:-lag]
        for state in np.unique(first_state[is_pair]):
            products = (ranks[:-lag] * ranks[lag:])[is_pair & (first_state == state)]
            if len(products) >= _FEWEST_PAIRS and products.any():
                z = abs(products.sum()) / math.sqrt(products @ products)
                p_values.append(2 * special.ndtr(-z))
    return min(float(min(p_values)) * len(p_values), 1.0) if p_values else math.nan


def _standardised_ranks(sojourns: Sojourns) -> Floats:
    """Each whole sojourn's mid-rank within its state, with mean 0 and variance 1."""
    is_whole, ranks = sojourns.target != CENSORED, np.zeros(len(sojourns))
    for state in np.unique(sojourns.state[is_whole]):
        own = is_whole & (sojourns.state == state)
        # In single precision, lengths that differ only by rounding are ties.
        lengths_s = sojourns.held_s[own].astype(np.float32)
        _, tie, tied = np.unique(lengths_s, return_inverse=True, return_counts=True)
        ranks[own] = (np.cumsum(tied) - tied / 2)[tie] - own.sum() / 2
        ranks[own] /= ranks[own].std() or np.inf
    return ranks
