"""How much of a result phases hide by blurring a time over the period of a clock.

A unit that is renewed at a test, and then lives for 10.1 test intervals, waits 0.9 of an interval
for its next test. Phases blur that life over more than an interval, so the wait becomes 0.5 of one
at every resolution, and the result looks converged.

The wait is a sawtooth in the life u, whose harmonics ω = 2πk/P for the period P fall as 1/k. Phases
blur u by a standard deviation σ(u). So they miss about this share of the mean wait:

    ∑ₖ |∫ e^(iωu)·h(ω, u) dF(u)| / k,     with h = (1 − exp(−ω²σ²/2))³.

h is the part of a harmonic that is too faint for an extrapolation to find. The sum is nearly 0 for
a density that is smooth over a period. This is a rule of thumb.
"""

import math
from functools import lru_cache

import numpy as np

from lambdamu.core.distributions import Distribution

_HARMONICS = np.arange(1, 9)
_CELLS_IN_A_PERIOD = 64
# A time begins at this cumulative hazard.
_FIRST_HAZARD = 1e-9
# Later times fade out over the horizon plus a few periods, but over no more than the second number.
_PERIODS_BEYOND, _MOST_PERIODS = 3, 100
# The integral ends at this multiple of the length of that fading.
_REACH = 3.5


@lru_cache(maxsize=1024)
def hidden_resonance(time: Distribution, period_s: float, blur: float, horizon_s: float) -> float:
    """The module's sum for σ = `blur`·u, given that `time` elapses by about `horizon_s`."""
    first_s = time.time_at(np.array([_FIRST_HAZARD])).item()
    if first_s >= horizon_s:
        return 0.0
    fading_periods = min(horizon_s / period_s + _PERIODS_BEYOND, _MOST_PERIODS)
    steps = np.arange(-1, _REACH * fading_periods * _CELLS_IN_A_PERIOD) / _CELLS_IN_A_PERIOD
    edges_s = np.maximum(first_s + steps * period_s, 0)
    # An abrupt end of the integral would have harmonics of its own.
    fading = np.exp(-((steps[1:] / fading_periods) ** 2))
    masses = np.diff(-np.expm1(time.log_survival(edges_s))) * fading
    elapsed = 1 if horizon_s == math.inf else -np.expm1(time.log_survival(np.array([horizon_s])))[0]
    periods = edges_s[1:] / period_s
    angles = math.tau * np.outer(_HARMONICS, periods)
    # A time far below the period is over long before the next test.
    hidden = np.expm1(-((blur * angles) ** 2) / 2) ** 3 * np.expm1(-((2 * periods) ** 4))
    amplitudes = np.abs((np.exp(1j * angles) * hidden * masses).sum(axis=1))
    total = max(masses.sum(), elapsed)
    return float((amplitudes / _HARMONICS).sum() / total) if total else 0.0
