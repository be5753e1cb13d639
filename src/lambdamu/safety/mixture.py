"""Mixtures: shares w of driving time for the conditions of a rates file, and their results.

The value ∑w·x holds if each condition lasts long. The length of the spells is not known, so the
unfavourable limits also reach the results for conditions that alternate quickly: those of the model
with each failure rate at its mean ∑w·λ, and the unreliability 1 − ∏(1 − F)^w of added hazards.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import as_condition
from lambdamu.core.results import show_condition
from lambdamu.models.fitted.feeds import Feed
from lambdamu.models.measures import Measure


def mixed(feeds: Sequence[Feed], shares: Mapping[str, float]) -> list[tuple[Feed, float]]:
    """The feeds that `shares` names, each with its share."""
    if not feeds[0].condition:
        raise InputError(
            "The model leaves no condition open, so there is nothing to mix.",
            "Take where out of its fitted transitions.",
            "--mix",
        )
    total = math.fsum(shares.values())
    if not abs(total - 1) < 1e-6 or min(shares.values()) < 0:
        raise InputError(
            f"The shares sum to {total:g}.", "Make them 0 or more, with a sum of 1.", "--mix"
        )
    found = []
    for text, share in shares.items():
        condition = as_condition(text, "--mix")
        feed = next((feed for feed in feeds if feed.condition == condition), None)
        if feed is None:
            known = "; ".join(show_condition(feed.condition) for feed in feeds[:12])
            raise InputError(
                f"The rates have nothing for {quoted(text)}.", f"They have: {known}.", "--mix"
            )
        found += [(feed, share / total)] if share else []
    return found


def weighted(measures: Sequence[Measure], shares: Floats, by_condition: Sequence[Floats]) -> Floats:
    """Each condition's values weighed by its share of time; an MTTF by its failure rate."""
    if len(by_condition) == 1:
        return np.array(by_condition[0])
    values, is_mttf = np.stack(by_condition, axis=1), _are(measures, "mttf")
    return np.asarray(np.where(is_mttf, 1 / (shares @ (1 / values)), shares @ values))


def with_short_spells(measures: Sequence[Measure], lasting: Floats, alternating: Floats) -> Floats:
    """The table for `lasting` conditions, with unfavourable limits that reach `alternating`."""
    value, low, high = lasting
    may_fall, may_rise = _are(measures, "mttf", "probability"), ~_are(measures, "mttf")
    low = np.where(may_fall & (alternating[1] < low), alternating[1], low)
    return np.array(
        [value, low, np.where(may_rise & (alternating[2] > high), alternating[2], high)]
    )


def with_hazards_added(
    measures: Sequence[Measure],
    table: Floats,
    shares: Floats,
    unreliabilities: Mapping[float, Floats],
    ends: bool,
) -> Floats:
    """`table`, with limits for a mission that meets every condition.

    `unreliabilities` has, for each time, the upper limit under each condition. A model that `ends`
    with its failure is down as much more often as it fails more often.
    """
    value, low, high = table.copy()
    for i, measure in enumerate(measures):
        by_condition = unreliabilities.get(measure.time_s or 0)
        if by_condition is None or not (lasting := shares @ by_condition) > 0:
            continue
        alternating = -np.expm1(shares @ np.log1p(-np.minimum(by_condition, 1)))
        if ends or measure.quantity == "unreliability":
            high[i] *= max(alternating / lasting, 1)
        if ends and measure.quantity == "probability":
            low[i] = max(low[i] - (alternating - lasting), 0)
    return np.array([value, low, high])


def _are(measures: Sequence[Measure], *quantities: str) -> Flags:
    return np.array([measure.quantity in quantities for measure in measures])
