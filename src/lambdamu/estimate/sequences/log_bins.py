"""Logarithmic bins for lengths of time, cheap enough to be computed for every row of a log.

The exponent and the leading bits of a positive double, read as one integer, rise with the
double's logarithm. Rounding away the other bits therefore gives a bin without any arithmetic on
floats.
"""

import numpy as np

from lambdamu.core.arrays import Floats, Ints

# Steps are counted in bins a 128th of an octave wide, and enter the fits at each bin's mean.
STEP_BIN_BITS = 7
_MANTISSA_BITS = 52


def bins_of(lengths_s: Floats, bits: int = STEP_BIN_BITS) -> Ints:
    """The bin of each length, with 2^`bits` bins to an octave, centred on round numbers."""
    dropped_bits = _MANTISSA_BITS - bits
    half_a_bin = 1 << (dropped_bits - 1)
    bins = np.ascontiguousarray(lengths_s).view(np.int64) + half_a_bin
    bins >>= dropped_bits
    return bins
