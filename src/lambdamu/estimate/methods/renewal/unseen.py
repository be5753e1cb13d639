"""The stays that fall between two inspections, told from the shortest that were seen.

If the short stays are exponential, a step ends one with the chance q = 1 − exp(−s), and those seen
for k inspections number nₖ = n₁·(1 − q)^(k−1). Then

    unseen = n₁·(s/q − 1)/q,

which tends to n₁/2 for small q. q comes from the counts in the first two blocks of lengths, so long
outages of another kind play no part. Its limit is Clopper and Pearson's.

A mixture of exponential times has a hazard that never rises, and so nₖ² ≤ nₖ₋₁·nₖ₊₁. Where the
short stays contradict that, as flicker of whole frames does, none are taken to go unseen.
"""

import math

import numpy as np
from scipy import special

from lambdamu.core.arrays import Ints
from lambdamu.core.results import Interval
from lambdamu.estimate.methods.renewal.rates import NONE_UNSEEN
from lambdamu.estimate.sequences.evidence import Pieces

# The hazard up to each of these ages, in steps, is held against that of the steps that follow.
_AGES = (1, 2, 4, 8)
# The lengths k, in steps, at which the counts are tested for a sudden drop.
_DROPS_AFTER = (2, 3, 4, 5)
# With a larger share of the short stays one inspection long, they may be wrong verdicts. The factor
# is then only in the upper limit.
_MOSTLY_SINGLE = 0.9
# Behind wrong verdicts: the quantile of the lengths from which on stays are taken as resolved, and
# how many times as many a block of lengths may hold as the next.
_RESOLVED_FROM, _MOST_GROWTH = 0.1, 4


def unseen_factor(pieces: Pieces, confidence: float, level: float) -> Interval:
    """All stays over those seen, for the `pieces` of one state. `level` is that of the test.

    `low` is the estimate even where the value is 1, and `high` the upper confidence limit.
    """
    whole = pieces.take(~pieces.exact & (pieces.earlier == 0) & pieces.ended)
    steps = whole.inspections
    if not len(steps) or 2 * min(_rising_hazard_p(steps), _sudden_drop_p(steps)) < level:
        return NONE_UNSEEN
    block = max(int(np.median(steps)) // 2, 1)
    first = int((steps <= block).sum())
    second = int((steps <= 2 * block).sum()) - first
    if not first:
        return NONE_UNSEEN
    ratios = _ratio_and_its_low_limit(first, second, confidence)
    seen = int(pieces.ended.sum())
    estimate, high = (1 + first * _unseen_per_short_stay(r, block) / seen for r in ratios)
    is_mostly_single = block == 1 and first > _MOSTLY_SINGLE * (first + second)
    return Interval(1.0 if is_mostly_single else estimate, estimate, max(high, estimate))


def unresolved_factor(pieces: Pieces, longest_hidden: int, confidence: float) -> Interval:
    """The same where the shortest stays cannot be told from wrong verdicts, with the value 1.

    The counts in the first two blocks of lengths that are resolved are carried one block back.
    """
    steps = pieces.inspections[(pieces.earlier == 0) & pieces.ended]
    if not len(steps):
        return NONE_UNSEEN
    block = min(max(int(np.quantile(steps, _RESOLVED_FROM)), 3), longest_hidden)
    resolved, first, second = (int((steps // block == k).sum()) for k in range(3))
    if not first:
        return NONE_UNSEEN
    ratios = _ratio_and_its_low_limit(first, second, confidence)
    growths = np.minimum(np.reciprocal(ratios), _MOST_GROWTH)
    estimate, high = 1 + np.maximum(first * growths - resolved, 0) / len(steps)
    return Interval(1.0, float(estimate), float(max(high, estimate)))


def _ratio_and_its_low_limit(first: int, second: int, confidence: float) -> tuple[float, float]:
    """The count in the `second` block of lengths over that in the `first`."""
    least_share = float(special.betaincinv(second + 1, first, (1 - confidence) / 2))
    return (second + 1) / first, least_share / (1 - least_share)


def _unseen_per_short_stay(ratio: float, block: int) -> float:
    """The formula for one stay of the first `block`; the second block has `ratio` times as many."""
    if ratio >= 1:
        return 1 / (2 * block)
    s = -math.log(ratio) / block
    return (s / -math.expm1(-s) - 1) / (1 - ratio)


def _rising_hazard_p(steps: Ints) -> float:
    """The p-value of stays ending more often at later steps, with Bonferroni's correction."""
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
        chances = special.softmax(-special.gammaln(counts + 1).sum(axis=0))
        p_values.append(len(_DROPS_AFTER) * float(chances[moved >= 0].sum()))
    return min(p_values)
