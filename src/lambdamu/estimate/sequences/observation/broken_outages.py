"""A test for long outages that are broken by single good inspections.

A detector that is lost may be right by luck for a frame. Recoveries of one inspection are then far
more frequent than the hazard of slightly longer ones makes them. The same test is made for two
inspections and so on, among all recoveries and among those after the longest tenth of the outages.
A logger may repeat each verdict, so it is also made in units of the shortest recoveries.
"""

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.estimate.sequences.sequence_table import CHANGE, Sequences
from lambdamu.estimate.sequences.timeline import Timeline

# Recoveries of up to so many steps are tested, against the hazard from there up to the second.
_LONGEST_BY_LUCK, _LONGEST_COMPARED = 8, 40
_LEVEL = 0.005
# So many of the shortest recoveries, within this factor of each other, show a verdict's length.
_SHORTEST, _ALIKE = 3, 1.6
_SHORT_OUTAGE_QUANTILE, _LONG_OUTAGE_QUANTILE = 0.1, 0.9


def least_true_recovery_s(timeline: Timeline, sequences: Sequences) -> float | None:
    """The time below which recoveries may be luck within an outage; None if none seem to be."""
    follows_outage = (sequences.state == OPERATIONAL) & (sequences.before == CHANGE)
    recoveries = sequences.take(follows_outage)
    ended = recoveries.after == CHANGE
    shortest_s = np.sort(recoveries.duration_s[ended & (recoveries.duration_s > 0)])[:_SHORTEST]
    if not len(shortest_s):
        return None
    outages_s = sequences.duration_s[sequences.state == FAILED]
    long_s = np.quantile(outages_s, _LONG_OUTAGE_QUANTILE) * ROUNDING_FACTOR
    follows_long = np.roll(sequences.duration_s, 1)[follows_outage] > long_s
    # With exact times, the shortest recovery stands for one frame.
    step_s = float(np.median(timeline.usual_step_s[recoveries.run])) or float(shortest_s[0])
    is_held = len(shortest_s) == _SHORTEST and shortest_s[-1] < _ALIKE * shortest_s[0]
    # Failed verdicts would be repeated as often.
    is_held &= np.quantile(outages_s, _SHORT_OUTAGE_QUANTILE) > 0.75 * shortest_s[0]
    frames_s = {step_s, float(shortest_s[-1]) if is_held else step_s}
    return (
        max(_lucky_below_s(recoveries.duration_s, ended, follows_long, s) for s in frames_s) or None
    )


def _lucky_below_s(lengths_s: Floats, ended: Flags, follows_long: Flags, step_s: float) -> float:
    """The same from the recoveries' lengths, where a verdict lasts `step_s`; or 0."""
    steps = np.maximum(np.round(np.minimum(lengths_s / step_s, 1e9)), 1).astype(int)
    compared = int((ended & (steps > _LONGEST_BY_LUCK) & (steps <= _LONGEST_COMPARED)).sum())
    at_risk = int(np.clip(steps - _LONGEST_BY_LUCK, 0, _LONGEST_COMPARED - _LONGEST_BY_LUCK).sum())
    if not at_risk:
        return 0.0
    lucky_steps = 0
    for age in range(1, _LONGEST_BY_LUCK + 1):
        ends, reached = ended & (steps == age), steps >= age
        p_values = (
            _excess_p(int((ends & own).sum()), int((reached & own).sum()), compared, at_risk)
            for own in (True, follows_long)
        )
        if min(p_values) >= _LEVEL:
            break
        lucky_steps = age
    # One step more is too rare to show, and still breaks a long outage now and then.
    return (lucky_steps + 1.5) * step_s if lucky_steps else 0.0


def _excess_p(ends: int, reached: int, compared: int, at_risk: int) -> float:
    """The p-value of `ends` in `reached` steps, if `compared` ends in `at_risk` are as likely."""
    if not ends:
        return 1.0
    return float(special.bdtrc(ends - 1, ends + compared, reached / (reached + at_risk)))
