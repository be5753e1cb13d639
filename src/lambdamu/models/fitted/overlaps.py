"""Confidence limits of a Kaplan–Meier curve that suit the overlap of several channels' outages.

Past the longest outage, the upper limit of the curve S lasts for ever. That does no harm against a
deadline, but would let one channel's outage overlap all later ones of another. The overlaps longer
than t depend on two independent estimates instead: the share S(t) of outages that last longer, and
the mean of their excess X over t. Each gets a confidence region.

- Beyond t, the limits of S go on from their heights at t in the shape of S. Their margin is a.
- Two further curves have the height of S at t, and are stretched in time from there on. Their
  margin b is that of a mean of as many values as S(t) counts, a·sd(X)/E[X].

A log may lack the longest outages, and the mean outage's upper limit allows for that. So b is
raised until, with √(a² + b²), the area under S beyond t gains all that the mean outage may gain.
If no outage was longer than t, the upper limit falls in a straight line that has this area.
"""

import math
from dataclasses import replace

import numpy as np

from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.fits.names import AT_THE_ESTIMATE, CURVES, STRETCHED_CURVES, TAIL

# A tail is never shrunk further, so that its times remain distinct.
_LEAST_STRETCH = 1e-3


def with_bounded_tail(curve: Fit, after_s: float, rate_fit: Fit) -> Fit:
    """The Kaplan–Meier `curve` with the limits of this module beyond the time `after_s`.

    `rate_fit` has the limits of the repair rate. Without a lower one, the curve stays as it is.
    """
    (key,) = curve.centre.keys() - AT_THE_ESTIMATE.keys()
    ends = (point.get(key) for spread in rate_fit.spreads for point in spread.points)
    lowest_per_s = min([rate_fit.centre[key], *(end for end in ends if end is not None)])
    if (table := curve.survival) is None or not lowest_per_s:
        return curve
    more_area_s = 1 / lowest_per_s - 1 / rate_fit.centre[key]

    # If the longest outage was censored, S is taken to end at twice its length.
    given_s = np.append(table["time_s"], 2 * max(table["time_s"][-1], after_s))
    head_s = np.append(given_s[given_s < after_s], after_s)
    excess_s = np.append(0, given_s[given_s > after_s] - after_s)
    heads = {name: np.interp(head_s, table["time_s"], table[name]) for name in CURVES}
    low, value, high = (float(head[-1]) for head in heads.values())
    stretch, spreads = dict.fromkeys(CURVES, 1.0), curve.spreads
    if value:
        shape = np.interp(after_s + excess_s, given_s, [*table["value"], 0]) / value
        mean_s = np.trapezoid(shape, excess_s)
        variation = math.sqrt(max(2 * np.trapezoid(excess_s * shape, excess_s) / mean_s**2 - 1, 0))
        of_share, of_area = math.log(high / value), math.log1p(more_area_s / (value * mean_s))
        up = max(of_share * variation, math.sqrt(max(of_area**2 - of_share**2, 0)))
        factors = (max(low / value, _LEAST_STRETCH) ** variation, math.exp(up))
        stretch |= zip(STRETCHED_CURVES, factors, strict=True)
        heads |= dict.fromkeys(STRETCHED_CURVES, heads["value"])
        spreads = (*spreads, Spread(({TAIL: len(CURVES)}, {TAIL: len(CURVES) + 1})))
    else:
        shape = 1 - excess_s / excess_s[-1]
        stretch["high"] = max(2 * more_area_s / (high * excess_s[-1]), _LEAST_STRETCH)

    times_s = {name: np.append(head_s, after_s + stretch[name] * excess_s[1:]) for name in heads}
    all_s = np.unique(np.concatenate(list(times_s.values())))
    survival = {
        name: np.interp(all_s, times_s[name], np.append(head, head[-1] * shape[1:])).tolist()
        for name, head in heads.items()
    }
    return replace(curve, survival={"time_s": all_s.tolist(), **survival}, spreads=spreads)
