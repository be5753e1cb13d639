"""A group that is one semi-Markov process, as any component by itself is, with its true times."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, sums_by
from lambdamu.markov.chains.ends import Ends
from lambdamu.markov.chains.structure import absorption
from lambdamu.markov.components.groups.group import ByClass, Group, UntilStopped
from lambdamu.markov.components.joint_process import JointProcess
from lambdamu.markov.components.product import Product
from lambdamu.markov.semi_markov.solved import SolvedProcess


class SemiMarkovGroup(Group):
    """Raises NoTrustworthyAnswer if one of its races cannot be integrated."""

    has_cells, has_exact_cells = True, False

    def __init__(self, product: Product, members: Sequence[int], joint: JointProcess) -> None:
        states = dict(zip(members, joint.rows.T, strict=True))
        super().__init__(product, members, states, (len(joint.rows),))
        self._solved = SolvedProcess(joint.process)
        stays_s = self._solved.embedded.mean_s
        self.shortest_s = float(stays_s[stays_s > 0].min(initial=math.inf))

    def _solve(self, time_s: float | None) -> Floats:
        return self._solved.probabilities(time_s, lambda chances: chances)

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        count, pairs = classes.max() + 1, self._pairs_of(classes)

        def measure(shares: Floats, moves_per_s: Floats) -> Floats:
            flows_per_s = sums_by(pairs, moves_per_s * self._changes(classes), count**2)
            return np.append(sums_by(classes, shares, count), flows_per_s)

        shares, flows = np.split(self._noted(self._solved.averages(time_s, measure)), [count])
        return ByClass(shares, flows.reshape(count, count))

    def by_cell(self, horizon_s: float, grids: Sequence[int], classes: Ints) -> ByClass:
        count, transient = classes.max() + 1, self._solved.transient(horizon_s)
        shares, moves_per_s = map(np.vstack, zip(*map(transient.by_cell, grids), strict=True))
        flows_per_s = np.zeros((count**2, len(shares)))
        np.add.at(flows_per_s, self._pairs_of(classes), moves_per_s.T)
        return ByClass((shares @ np.eye(count)[classes]).T, flows_per_s.reshape(count, count, -1))

    def first_cells(self, horizon_s: float) -> int:
        return math.lcm(self._solved.transient(horizon_s).first_cells, 8)

    def fixed_moments_s(self, time_s: float, classes: Ints) -> Floats:
        moves = self._solved.transient(time_s).fixed_moves
        return np.asarray(moves.share[self._changes(classes)[moves.state]] * time_s)

    def until_stopped(self, stopped: Flags) -> UntilStopped:
        chances, stays_s = self._solved.embedded
        structure, visits, _ = absorption(chances, self._solved.process.initial)
        if not structure.ends_in(stopped):
            return UntilStopped(math.inf)
        moves = np.zeros(chances.shape)
        moves[structure.transient] = visits[:, None] * chances[structure.transient]
        return UntilStopped(float(visits @ stays_s[structure.transient]), sparse.coo_array(moves))

    def possible_moves(self) -> sparse.sparray:
        return sparse.coo_array(self._solved.embedded.chances)

    def ends(self) -> Ends:
        return Ends.of(self._solved.structure)

    def _pairs_of(self, classes: Ints) -> Ints:
        """For each pair of states, the number of its pair of classes."""
        origins, targets = classes[self._solved.pairs]
        return np.asarray(origins * (classes.max() + 1) + targets)

    def _changes(self, classes: Ints) -> Flags:
        """Which pairs of states lead to another class; the others need not be resolved."""
        origins, targets = classes[self._solved.pairs]
        return np.asarray(origins != targets)
