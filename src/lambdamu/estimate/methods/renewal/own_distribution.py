"""The log's own distribution of outage lengths, as a small table that a model can race.

    S(t) = long-outage rate(t) / λ

with the recommended λ, so that a model with a deadline t gives that rate back. Where λ allows for
outages between inspections, they are the share that S loses within the first step.

A model adds the margins of λ and of S in squares. So S gets the margin √(m² − m_λ²), where m is
that of the long-outage rate, and at least that of a binomial share (Clopper and Pearson). The
limits hold for each t by itself. Past the longest outage the upper one stays as it is for ever.

With more states, the stays in any but the first take the place of outages, and the rate of
entering that state the place of λ.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from lambdamu.core.arrays import Floats
from lambdamu.core.numerics import corners_to_keep
from lambdamu.core.results import Interval
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.methods.renewal.long_outages import LongCounts, OutageTail
from lambdamu.estimate.sequences.log_bins import bins_of
from lambdamu.estimate.sequences.outages import Outages
from lambdamu.fits.names import (
    AT_THE_ESTIMATE,
    HIGH,
    LOW,
    OWN_DISTRIBUTION,
    TAIL,
)

MOST_POINTS = 80
# Points are left out where a straight line misses a count k by less than this times √k.
_TOLERATED_ERRORS = 0.2
# An exact length is spread over this share of itself to either side, to give it a density.
_BLUR = 1e-3
_DIGITS = 5
_JUST_BEFORE = 1 - 1e-4


def own_distribution(
    tail: OutageTail, failure: Interval, exits_per_s: Mapping[str, float], confidence: float
) -> Fit:
    """Needs an outage, and a finite λ. `exits_per_s` has the rates of the ways out, by name."""
    tails = [tail, tail.worst_case] if tail.worst_case else [tail]
    times_s = _thinned(tails, np.unique(np.concatenate([_corners_s(t.outages) for t in tails])))
    counts = tail.counts(times_s)
    # One that was seen for exactly t is as likely to have been longer as shorter.
    with_ties = (counts.value + tail.expected(times_s * _JUST_BEFORE)) / 2
    outages = failure.value * tail.operating_s
    low, high = _limits(counts, outages, failure, confidence)
    share = np.minimum(with_ties / outages, 1)
    curves = {
        "value": share,
        "low": np.minimum.accumulate(np.minimum(low, share)),
        "high": np.flip(np.maximum.accumulate(np.flip(np.clip(high, share, 1)))),
    }
    survival = {"time_s": [0.0, *times_s.tolist()]}
    survival |= {name: [1.0, *_rounded(curve).tolist()] for name, curve in curves.items()}
    centre, ends = {**exits_per_s, **AT_THE_ESTIMATE}, ({TAIL: LOW}, {TAIL: HIGH})
    return Fit(OWN_DISTRIBUTION, centre, (Spread(ends),), survival=survival)


def _corners_s(outages: Outages) -> Floats:
    """The times at which a count changes; of nearly equal lengths, those of the longest."""
    outages = outages.take(np.argsort(-outages.longest_s))
    _, first = np.unique(bins_of(outages.length_s), return_index=True)
    own = outages.take(first)
    times_s = np.concatenate(
        [
            np.minimum(own.shortest_s, own.length_s * (1 - _BLUR)),
            own.length_s,
            np.maximum(own.longest_s, own.length_s * (1 + _BLUR)),
        ]
    )
    times_s = times_s[times_s < math.inf]
    # Outages of no length have no corner of their own.
    return np.unique(_rounded(times_s[times_s > 0])) if times_s.any() else np.array([_BLUR])


def _thinned(tails: Sequence[OutageTail], times_s: Floats) -> Floats:
    counts = [count for tail in tails for count in tail.seen(times_s)]
    curves = [(count, _TOLERATED_ERRORS * np.sqrt(count + 1)) for count in counts]
    return times_s[corners_to_keep(times_s, curves, (0, len(times_s) - 1), MOST_POINTS)]


def _limits(
    counts: LongCounts, outages: float, failure: Interval, confidence: float
) -> tuple[Floats, Floats]:
    """Those of S, among so many `outages` in all."""
    longer, tail = np.minimum(counts.value, outages), (1 - confidence) / 2
    with np.errstate(all="ignore"):
        down = _left_over(np.log(longer / counts.low), math.log(failure.value / failure.low))
        up = _left_over(np.log(counts.high / longer), math.log(failure.high / failure.value))
        low = np.fmin(
            longer * np.exp(-down), outages * special.betaincinv(longer, outages - longer + 1, tail)
        )
        high = np.fmax(
            longer * np.exp(up), outages * special.betainccinv(longer + 1, outages - longer, tail)
        )
    return np.where(longer > 0, low, 0) / outages, np.where(longer > 0, high, counts.high) / outages


def _left_over(margin: Floats, taken: float) -> Floats:
    return np.asarray(np.sqrt(np.maximum(margin**2 - taken**2, 0)))


def _rounded(values: Floats) -> Floats:
    """Short numbers keep the rates file small."""
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])
