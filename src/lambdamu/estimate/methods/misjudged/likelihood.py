"""The likelihood of a two-state Markov chain whose inspections sometimes give the wrong verdict.

With the transition matrix P of a step, and the diagonal matrix Dᵧ of the chances of the verdict y
in either true state, the verdicts y₁, y₂, … have the probability

    π · D_y₁ P · D_y₂ P ⋯ · 1.

A piece of k equal verdicts contributes (DᵧP)ᵏ, so the work grows with the pieces, not the rows. The
steps of a piece count at their mean. Where watching or the condition ends, the chain starts anew
from π, which is taken from the first verdicts of all chains, and one more in the steady state.

Assumes constant rates, and errors that are independent given the true state. Source: Jackson et
al., Multistate Markov Models for Disease Progression with Classification Error.
"""

import math
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints, group_rows, sums_by
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.numerics import TINY
from lambdamu.estimate.sequences.evidence import Pieces
from lambdamu.estimate.sequences.log_bins import bins_of
from lambdamu.estimate.sequences.sojourns import CENSORED


class HiddenChain(NamedTuple):
    """λ, μ, and the chances of a wrong verdict while operational and while failed."""

    failure_per_s: float
    repair_per_s: float
    false_alarm: float
    missed_failure: float


class _Matrices(NamedTuple):
    """2-by-2 matrices along the last axis, each divided by exp(`log_scale`) to stay in range."""

    entries: Floats
    log_scale: Floats

    def take(self, which: slice | Ints) -> "_Matrices":
        return _Matrices(self.entries[:, :, which], self.log_scale[which])

    def times(self, other: "_Matrices") -> "_Matrices":
        a, b = self.entries, other.entries
        product = a[:, :1] * b[:1] + a[:, 1:] * b[1:]
        total = product.sum(axis=(0, 1)) + TINY
        return _Matrices(product / total, self.log_scale + other.log_scale + np.log(total))

    def then(self, other: "_Matrices") -> "_Matrices":
        entries = np.concatenate([self.entries, other.entries], axis=2)
        return _Matrices(entries, np.append(self.log_scale, other.log_scale))


class HiddenLikelihood:
    """ℓ of the `pieces` of one condition, and the true states that they imply."""

    def __init__(self, pieces: Pieces) -> None:
        goes_on = (pieces.target[:-1] != CENSORED) & (np.diff(pieces.number) == 1)
        step_s, ends_chain = pieces.held_s / np.maximum(pieces.steps, 1), np.append(~goes_on, True)
        self._first_verdicts = pieces.state[np.roll(ends_chain, 1)]
        # Pieces that are alike share one matrix.
        alike = (pieces.state, pieces.inspections, bins_of(step_s), ends_chain)
        self._kind, first = group_rows(*alike)
        self._step_s = sums_by(self._kind, step_s) / np.bincount(self._kind)
        self._verdict, self._inspections = pieces.state[first], pieces.inspections[first]
        self._ends_chain = ends_chain[first]

    def __call__(self, chain: HiddenChain) -> float:
        product = self._matrices(chain)
        while (size := len(product.log_scale)) > 1:
            pairs = product.take(slice(0, size - 1, 2)).times(product.take(slice(1, size, 2)))
            product = pairs.then(product.take(slice(size - 1, size))) if size % 2 else pairs
        chance = self._initial(chain) @ product.entries[:, :, 0].sum(axis=1)
        return math.log(chance + TINY) + product.log_scale.item()

    def chance_failed(self, chain: HiddenChain) -> Floats:
        """For each piece, that of a true failure at its first inspection, given all verdicts."""
        matrices, initial = self._matrices(chain), self._initial(chain)
        up_to, from_on = matrices, matrices
        reach, size = 1, len(self._kind)
        # The products up to each piece, and from it on, by doubling how far they reach.
        while reach < size:
            earlier, later = slice(size - reach), slice(reach, size)
            up_to = up_to.take(slice(reach)).then(up_to.take(earlier).times(up_to.take(later)))
            rest = from_on.take(slice(size - reach, size))
            from_on = from_on.take(earlier).times(from_on.take(later)).then(rest)
            reach *= 2
        forward = np.column_stack([initial, np.tensordot(initial, up_to.entries[:, :, :-1], 1)])
        joint = forward * from_on.entries.sum(axis=1)
        return np.asarray(joint[FAILED] / (joint.sum(axis=0) + TINY))

    def _initial(self, chain: HiddenChain) -> Floats:
        steady = chain.failure_per_s / (chain.failure_per_s + chain.repair_per_s)
        chains, failed = len(self._first_verdicts), (self._first_verdicts == FAILED).sum()
        truly = (failed - chains * chain.false_alarm) / (
            1 - chain.false_alarm - chain.missed_failure
        )
        share = (np.clip(truly, 0, chains) + steady) / (chains + 1)
        return np.array([1 - share, share])

    def _matrices(self, chain: HiddenChain) -> _Matrices:
        """(DᵧP)ᵏ of each piece; at the end of a chain, times the matrix whose rows are π."""
        total_per_s = chain.failure_per_s + chain.repair_per_s
        mixed = -np.expm1(-total_per_s * self._step_s) / total_per_s
        fails, recovers = chain.failure_per_s * mixed, chain.repair_per_s * mixed
        says_operational = self._verdict == OPERATIONAL
        if_operational = np.where(says_operational, 1 - chain.false_alarm, chain.false_alarm)
        if_failed = np.where(says_operational, chain.missed_failure, 1 - chain.missed_failure)
        one_step = np.array(
            [
                [if_operational * (1 - fails), if_operational * fails],
                [if_failed * recovers, if_failed * (1 - recovers)],
            ]
        )
        unscaled, identity = np.zeros(len(fails)), np.eye(2)[:, :, None]
        power = _Matrices(identity + unscaled, unscaled)
        for digit in reversed(range(int(self._inspections.max()).bit_length())):
            factor = np.where(self._inspections >> digit & 1, one_step, identity)
            power = power.times(power).times(_Matrices(factor, unscaled))
        restart = np.where(self._ends_chain, self._initial(chain)[None, :, None], identity)
        return power.times(_Matrices(restart, unscaled)).take(self._kind)
