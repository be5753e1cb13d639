"""A test for long outages that are broken up by a few good inspections.

A detector that has lost its target may be right by luck for a frame. Recoveries of one inspection
are then far more frequent than the hazard of slightly longer recoveries predicts.

Let d of the n recoveries that reach the age of k steps end at that age, and let all recoveries
have D ends in N steps at risk at the ages from 9 to 40 steps. If the hazard is the same, then

    d ~ Binomial(d + D, n / (n + N)).

This one-sided test is made for k = 1, 2, ..., 8, up to the first age that passes it. It is made
among all recoveries, and among those that follow the longest tenth of the outages. A logger may
repeat each verdict for several rows, so it is also made with the shortest recoveries as the step.
"""

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.estimate.sequences.sequence_table import CHANGE, Sequences
from lambdamu.estimate.sequences.timeline import Timeline

# The ages in steps that are tested, and those above them that give the hazard to compare with.
_OLDEST_TESTED, _OLDEST_COMPARED = 8, 40
_LEVEL = 0.005
# If so many of the shortest recoveries are within this factor of each other, they may be single
# verdicts that the logger repeats.
_SHORTEST_COUNT, _ALIKE_FACTOR = 3, 1.6
_SHORT_OUTAGE_QUANTILE, _LONG_OUTAGE_QUANTILE = 0.1, 0.9


def least_true_recovery_s(timeline: Timeline, sequences: Sequences) -> float | None:
    """The length below which recoveries may be luck within an outage; None if none seem to be."""
    is_recovery = (sequences.state == OPERATIONAL) & (sequences.before == CHANGE)
    recoveries = sequences.take(is_recovery)
    lengths_s, ended = recoveries.duration_s, recoveries.after == CHANGE
    shortest_s = np.sort(lengths_s[ended & (lengths_s > 0)])[:_SHORTEST_COUNT]
    if not len(shortest_s):
        return None
    outages_s = sequences.duration_s[sequences.state == FAILED]
    long_outage_s = np.quantile(outages_s, _LONG_OUTAGE_QUANTILE) * ROUNDING_FACTOR
    follows_long = np.roll(sequences.duration_s, 1)[is_recovery] > long_outage_s

    # Exact times have no usual step, so there the shortest recovery stands for one frame.
    steps_s = {float(np.median(timeline.usual_step_s[recoveries.run])) or float(shortest_s[0])}
    are_alike = (
        len(shortest_s) == _SHORTEST_COUNT and shortest_s[-1] < _ALIKE_FACTOR * shortest_s[0]
    )
    # A logger that repeats good verdicts repeats failed ones too, so no outage is much shorter.
    if are_alike and np.quantile(outages_s, _SHORT_OUTAGE_QUANTILE) > 0.75 * shortest_s[0]:
        steps_s.add(float(shortest_s[-1]))
    return max(_lucky_below_s(lengths_s, ended, follows_long, step_s) for step_s in steps_s) or None


def _lucky_below_s(lengths_s: Floats, ended: Flags, follows_long: Flags, step_s: float) -> float:
    """The length below which recoveries are too frequent, if a verdict lasts `step_s`; or 0.

    For each recovery, `ended` says whether its end was watched, and `follows_long` whether it
    follows a long outage.
    """
    steps = np.maximum(np.round(np.minimum(lengths_s / step_s, 1e9)), 1).astype(int)
    later_ends = int((ended & (steps > _OLDEST_TESTED) & (steps <= _OLDEST_COMPARED)).sum())
    later_at_risk = int((np.clip(steps, _OLDEST_TESTED, _OLDEST_COMPARED) - _OLDEST_TESTED).sum())
    if not later_at_risk:
        return 0.0

    def p_value(age: int, is_tested: Flags | bool) -> float:
        ends = int((is_tested & ended & (steps == age)).sum())
        if not ends:
            return 1.0
        at_risk = int((is_tested & (steps >= age)).sum())
        share = at_risk / (at_risk + later_at_risk)
        return float(special.bdtrc(ends - 1, ends + later_ends, share))

    lucky_steps = 0
    for age in range(1, _OLDEST_TESTED + 1):
        if min(p_value(age, True), p_value(age, follows_long)) >= _LEVEL:
            break
        lucky_steps = age
    # Luck for one step more is too rare to show, and still breaks a long outage now and then.
    return (lucky_steps + 1.5) * step_s if lucky_steps else 0.0
