"""How far two channels fail together: the dependence factor, the beta factor, and a test.

Over the time T in which both have a verdict, let the channels a and b be failed for the shares uₐ
and u_b, and both at once for the share uₐ_b. The dependence factor is

    D = uₐ_b / (uₐ·u_b),

which is 1 for independent channels. Its confidence limits are those of `fitting/time_blocks`, since
neighbouring inspections are alike. The blocks of a log may lack the rare long overlap that decides
D. So the upper limit is at least that of a Poisson count of the joint time, in units of

    ℓ = ∑L²/∑L,

where L are the lengths of one channel's outages. ℓ is the mean length of the outage that a failed
moment lies in. A joint outage lies within an outage of either channel, so the smaller ℓ counts.

The beta factor β of IEC 61508 is the share of a channel's failures that have a common cause. With
nₐ ≤ n_b failures and the step Δ between inspections, independent channels would have

    c = nₐ·u_b + n_b·uₐ − nₐ·n_b·Δ/T

joint outages by chance. Only the failures without a common cause can meet by chance, so β solves

    joint outages = β·nₐ + c·(1 − β)·(1 − β·nₐ/n_b).

β is 0 if there are no more joint outages than c. It is not defined if c is over nₐ/2, as the right
side need then not rise with β. Its limits follow from those of the joint outages over nₐ.

A common cause may also be rare, and show only in the long outages. If N(t) outages of a channel
last longer than t, and R(t) is the sum of their lengths beyond t, independent channels have about

    (Nₐ(t)·R_b(t) + N_b(t)·Rₐ(t)) / T

joint outages longer than t. Their number is tested as a Poisson count, wherever few are expected.

The log contradicts independence if D is above 1 or β above 0 at its lower limit, or if that test
fails. Assumes that the log is typical of the long run.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, sums_by
from lambdamu.core.errors import counted
from lambdamu.core.numerics import effective_number, find_root
from lambdamu.core.results import NO_INFORMATION, UNKNOWN, Interval
from lambdamu.core.units import show_time
from lambdamu.estimate.fitting.cluster_variance import ratio_influence
from lambdamu.estimate.fitting.time_blocks import TimeBlocks
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.sequences.evidence import Episodes
from lambdamu.estimate.sequences.sojourns import CENSORED

# The bits of a pair's state.
_FIRST, _SECOND = 1, 2
# Independence is tested at this level whatever the user's, so that a higher one gains no pass.
_CONFIDENCE_OF_TESTS = 0.95
# Long joint outages are tested at these shares of the longest, each at this level, if at most so
# many are expected. More frequent ones may come in clusters, and show in D.
_THRESHOLD_SHARES, _LEVEL_OF_LONG, _MOST_EXPECTED = (0.99, 0.5, 0.25, 0.125), 0.005, 3


class _Outages(NamedTuple):
    """The outages of one channel or of both: their lengths, and their time and onsets by cell."""

    lengths_s: Floats
    time_s: Floats
    onsets: Floats


class ChannelPair:
    """Two channels under one condition. The `episodes` have the bits of both in their states."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes, self._blocks = episodes, TimeBlocks(episodes)
        self._time_s = self._blocks.sum_spread_evenly(episodes.extended_s)
        self._total_s = float(self._time_s.sum())
        channels = map(self._outages, (_FIRST, _SECOND))
        self._a, self._b = sorted(channels, key=lambda channel: float(channel.onsets.sum()))
        self._joint = self._outages(_FIRST | _SECOND)

    def _outages(self, bits: int) -> _Outages:
        episodes = self._episodes
        is_failed = episodes.state & bits == bits
        is_watched = episodes.target != CENSORED
        fails_next: Flags = is_watched & (episodes.target & bits == bits)
        goes_on = np.roll(is_failed & fails_next, 1) & (np.diff(episodes.number, prepend=-2) == 1)
        outage = np.cumsum(is_failed & ~goes_on) - 1
        return _Outages(
            lengths_s=sums_by(outage[is_failed], episodes.extended_s[is_failed]),
            time_s=self._blocks.sum_spread_evenly(episodes.extended_s * is_failed),
            onsets=self._blocks.sum_at_ends((fails_next & ~is_failed).astype(float)),
        )

    def dependence_factor(self, confidence: float) -> Interval:
        """D with its confidence limits. Without a joint outage, it has only an upper limit."""
        a, b, joint = self._a, self._b, self._joint
        if not (a.time_s.any() and b.time_s.any()):
            return NO_INFORMATION
        by_chance_s = float(a.time_s.sum() * b.time_s.sum()) / self._total_s
        joint_s = float(joint.time_s.sum())
        typical_s = min(float(np.average(c.lengths_s, weights=c.lengths_s)) for c in (a, b))
        if not joint_s:
            return poisson_rate(0, by_chance_s / typical_s, confidence)._replace(value=math.nan)
        influence = ratio_influence(joint.time_s, a.time_s) - ratio_influence(
            b.time_s, self._time_s
        )
        margins = self._blocks.margins(influence, effective_number(joint.lengths_s), confidence)
        by_blocks = margins.around(joint_s / by_chance_s)
        most_s = typical_s * special.gammainccinv(joint_s / typical_s + 1, (1 - confidence) / 2)
        return by_blocks._replace(high=max(by_blocks.high, float(most_s) / by_chance_s))

    def beta_factor(self, confidence: float) -> Interval:
        """β with its confidence limits; UNKNOWN where it is not defined."""
        n_a, n_b, n_joint = (float(x.onsets.sum()) for x in (self._a, self._b, self._joint))
        if not n_a or (chance := self._joint_outages_by_chance() / n_a) > 1 / 2:
            return UNKNOWN
        if n_joint:
            influence = ratio_influence(self._joint.onsets, self._a.onsets)
            joint_share = self._blocks.margins(influence, n_joint, confidence).around(n_joint / n_a)
        else:
            joint_share = poisson_rate(0, n_a, confidence)

        def beta_at(share: float) -> float:
            def excess(beta: float) -> float:
                return beta + chance * (1 - beta) * (1 - beta * n_a / n_b) - share

            return find_root(excess, 0, 1, 1e-12) if chance < share < 1 else float(share >= 1)

        return Interval(*map(beta_at, joint_share))

    def excess(self) -> float:
        """The larger factor by which the joint time or the joint outages exceed chance, or 1."""
        chance = self._joint_outages_by_chance()
        of_outages = self._joint.onsets.sum() / chance if chance > 0 else 1
        of_time = self.dependence_factor(_CONFIDENCE_OF_TESTS).value
        return float(np.nanmax([of_time, of_outages, 1]))

    def contradiction(self) -> str:
        """How the log contradicts independence, as a clause; empty if it does not."""
        factor = self.dependence_factor(_CONFIDENCE_OF_TESTS)
        if factor.low > 1:
            return f"they are failed together {factor.value:.3g} times as much as by chance"
        if self.beta_factor(_CONFIDENCE_OF_TESTS).low > 0:
            seen, chance = round(self._joint.onsets.sum()), self._joint_outages_by_chance()
            return f"they have {counted(seen, 'joint outage')}, where chance gives {chance:.3g}"
        longest_s = self._joint.lengths_s.max(initial=0)
        for threshold_s in longest_s * np.array(_THRESHOLD_SHARES) if longest_s else ():
            seen = int((self._joint.lengths_s > threshold_s).sum())
            a, b = (np.maximum(c.lengths_s - threshold_s, 0) for c in (self._a, self._b))
            chance = ((a > 0).sum() * b.sum() + (b > 0).sum() * a.sum()) / self._total_s
            if chance <= _MOST_EXPECTED and special.pdtrc(seen - 1, chance) < _LEVEL_OF_LONG:
                outages = f"{counted(seen, 'joint outage')} over {show_time(threshold_s)}"
                return f"they have {outages}, where chance gives {chance:.2g}"
        return ""

    def _joint_outages_by_chance(self) -> float:
        """c of the formula."""
        a, b, episodes = self._a, self._b, self._episodes
        if not self._total_s:
            return 0.0
        step_s = float(np.average(episodes.usual_step_s, weights=episodes.extended_s))
        n_a, n_b = a.onsets.sum(), b.onsets.sum()
        return (
            float(n_a * b.time_s.sum() + n_b * a.time_s.sum() - n_a * n_b * step_s) / self._total_s
        )
