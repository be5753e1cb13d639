"""The sojourns that fall between two inspections, estimated from the shortest ones that were seen.

If the short sojourns are exponential, with s as their rate times the step, then a step ends one
with the probability q = 1 − exp(−s), and those seen for k inspections number nₖ = n₁·(1 − q)^(k−1).
The number that no inspection saw is

    unseen = n₁·(s/q − 1)/q,

which tends to n₁/2 for small q. q comes from the counts in the first two bins of lengths, so long
outages of another kind play no part. Its confidence limit is Clopper and Pearson's.

A mixture of exponential times has a hazard that never rises, and so nₖ² ≤ nₖ₋₁·nₖ₊₁. Where the
short sojourns contradict that, as flicker of whole frames does, none are taken to go unseen.
"""

import math

import numpy as np
from scipy import special

from lambdamu.core.arrays import Ints
from lambdamu.core.numerics import clopper_pearson
from lambdamu.core.results import Interval
from lambdamu.estimate.sequences.evidence import Episodes

NONE_UNSEEN = Interval(1.0, 1.0, 1.0)
# The hazard up to each of these ages, in steps, is held against that of the steps that follow.
_AGES = (1, 2, 4, 8)
# The lengths k, in steps, at which the counts are tested for a sudden drop.
_DROPS_AFTER = (2, 3, 4, 5)
# With a larger share of the short sojourns one inspection long, they may be wrong verdicts. The
# factor is then only in the upper limit.
_MOSTLY_SINGLE = 0.9
# Behind wrong verdicts: the quantile of the lengths from which on sojourns are taken as resolved,
# and how many times as many a bin of lengths may hold as the next.
_RESOLVED_FROM, _MOST_GROWTH = 0.1, 4


def unseen_factor(episodes: Episodes, confidence: float, level: float) -> Interval:
    """The number of all sojourns in one state over the number that were seen.

    `low` is the estimate of that factor and `high` its upper confidence limit. The value is the
    estimate too, or 1 if the short sojourns may be wrong verdicts. `level` is that of the tests.
    """
    is_seen_whole = ~episodes.exact & (episodes.earlier_inspections == 0) & episodes.ended
    steps = episodes.inspections[is_seen_whole]
    if not len(steps) or 2 * min(_rising_hazard_p(steps), _sudden_drop_p(steps)) < level:
        return NONE_UNSEEN
    bin_steps = max(int(np.median(steps)) // 2, 1)
    first = int((steps <= bin_steps).sum())
    second = int((steps <= 2 * bin_steps).sum()) - first
    if not first:
        return NONE_UNSEEN
    ratios = _ratio_and_its_low_limit(first, second, confidence)
    seen = int(episodes.ended.sum())
    estimate, high = (1 + first * _unseen_per_short_sojourn(r, bin_steps) / seen for r in ratios)
    is_mostly_single = bin_steps == 1 and first > _MOSTLY_SINGLE * (first + second)
    return Interval(1.0 if is_mostly_single else estimate, estimate, max(high, estimate))


def unresolved_factor(episodes: Episodes, longest_hidden: int, confidence: float) -> Interval:
    """The factor of `unseen_factor` where the shortest sojourns pass for wrong verdicts.

    The counts in the first two bins of lengths that are resolved are extrapolated one bin back. The
    value is always 1.
    """
    steps = episodes.inspections[(episodes.earlier_inspections == 0) & episodes.ended]
    if not len(steps):
        return NONE_UNSEEN
    bin_steps = min(max(int(np.quantile(steps, _RESOLVED_FROM)), 3), longest_hidden)
    resolved, first, second = (int((steps // bin_steps == k).sum()) for k in range(3))
    if not first:
        return NONE_UNSEEN
    ratios = _ratio_and_its_low_limit(first, second, confidence)
    growths = np.minimum(np.reciprocal(ratios), _MOST_GROWTH)
    estimate, high = 1 + np.maximum(first * growths - resolved, 0) / len(steps)
    return Interval(1.0, float(estimate), float(max(high, estimate)))


def _ratio_and_its_low_limit(first: int, second: int, confidence: float) -> tuple[float, float]:
    """The count in the `second` bin of lengths over that in the `first`, and its lower limit."""
    # The second count is raised by one, so that the ratio is never 0.
    least_share = float(clopper_pearson(second + 1, first + second, confidence)[0])
    return (second + 1) / first, least_share / (1 - least_share)


def _unseen_per_short_sojourn(ratio: float, bin_steps: int) -> float:
    """The formula for one sojourn of the first bin, if the second bin has `ratio` times as many."""
    if ratio >= 1:
        return 1 / (2 * bin_steps)
    s = -math.log(ratio) / bin_steps
    return (s / -math.expm1(-s) - 1) / (1 - ratio)


def _rising_hazard_p(steps: Ints) -> float:
    """The p-value of sojourns ending more often at later steps, with Bonferroni's correction."""
    p_values = [1.0]
    for age in _AGES:
        early, ended = (int((steps <= limit).sum()) for limit in (age, 2 * age + 1))
        early_steps, all_steps = (np.minimum(steps, limit).sum() for limit in (age, 2 * age + 1))
        if ended > early:
            # The ends are shared out among the steps at risk, and a step holds at most one.
            share, hazard = early_steps / all_steps, ended / all_steps
            variance = ended * share * (1 - share) * (1 - hazard)
            z = (early + 0.5 - ended * share) / math.sqrt(variance)
            p_values.append(len(_AGES) * float(special.ndtr(z)))
    return min(p_values)


def _sudden_drop_p(steps: Ints) -> float:
    """The p-value of nₖ being too large for its neighbours, with Bonferroni's correction.

    The test is exact: it compares all three counts with the same sum and the same total length.
    """
    p_values = [1.0]
    for k in _DROPS_AFTER:
        shorter, middle, longer = (int((steps == k + offset).sum()) for offset in (-1, 0, 1))
        moved = np.arange(-(middle // 2), min(shorter, longer) + 1)
        counts = np.array([shorter - moved, middle + 2 * moved, longer - moved])
        probabilities = special.softmax(-special.gammaln(counts + 1).sum(axis=0))
        p_values.append(len(_DROPS_AFTER) * float(probabilities[moved >= 0].sum()))
    return min(p_values)
