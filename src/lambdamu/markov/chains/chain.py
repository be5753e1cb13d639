"""A Markov chain whose states are listed, and the choice of a method by its size.

at a time:  p(t) = p(0)·exp(Qt)       `matrix_exponential`, or `uniformisation` if cheaper
long run:   πQ = 0 in each class      `elimination`, or `steady_state` if large
mean time before a goal:  τ·(−Q_TT) = p(0), over the transient states T

Rates that depend on time go to `time_varying`, and steps of a fixed length to powers of I + QΔ. A
large chain gets its mean time from the steady state of the chain that restarts at the goal.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.elimination import expected_visits, stationary
from lambdamu.markov.chains.matrix_exponential import Passage, in_steps, passage
from lambdamu.markov.chains.sparse_elimination import SparseFactors, without_loops
from lambdamu.markov.chains.steady_state import aggregated_steady_state
from lambdamu.markov.chains.structure import Structure, find_structure
from lambdamu.markov.chains.time_varying import RateOverTime, integrated
from lambdamu.markov.chains.uniformisation import stepped, uniformised

MOST_ELIMINATED, MOST_SQUARED = 5000, 2500
# By vectors, a time costs (passes + extra)·(cost of a rate · rates + cost of a pass); by squaring,
# its own cost times the cube of the states.
_EXTRA_PASSES, _COST_OF_A_RATE, _COST_OF_A_PASS, _COST_OF_SQUARING = 50, 5, 50_000, 1.5
_MOST_KEPT_ENTRIES = 10_000_000
_ROUNDING_FACTOR = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class Chain:
    """`states` has a row for each state, with the phase of each component.

    `varying` has further rates, each matrix times a function of time. With `step_s`, time passes in
    steps of that length, and a rate is the chance of a step over its length.
    """

    states: Ints
    initial: Floats
    constant_per_s: sparse.csr_array
    varying: Mapping[RateOverTime, sparse.csr_array] = field(default_factory=dict)
    step_s: float | None = None
    # A changing resolution and a periodic clock ask for the same times again and again.
    _asked_s: set[float] = field(default_factory=set)
    _matrices: dict[float, Passage] = field(default_factory=dict)

    @cached_property
    def rates_per_s(self) -> sparse.csr_array:
        """The constant rates, if they make sense in steps too."""
        rates, step_s = self.constant_per_s, self.step_s
        if step_s and (self.varying or rates.sum(axis=1).max() * step_s > _ROUNDING_FACTOR):
            raise InputError(
                "The chances of leaving a state in one step sum to over 1, or rates depend on "
                "time.",
                "Use a shorter step, or none.",
                "--step",
            )
        return rates

    @cached_property
    def exits_per_s(self) -> Floats:
        """How fast each state is left."""
        return np.asarray(self.rates_per_s.sum(axis=1))

    def inflow(self, chances: Floats) -> Floats:
        """What flows into each state per second."""
        return np.asarray(self._transposed @ chances)

    def passage(self, chances: Floats, from_s: float, to_s: float) -> Passage:
        """From the probabilities at `from_s`. Its times have a row for each of the `terms`."""
        if self.varying and not self.step_s:
            edges_s = np.array([from_s, to_s], float)
            end, (integrals,) = integrated(self.constant_per_s, self.varying, chances, edges_s)
            return Passage(end, integrals)
        end, times_s = self._constant_passage(chances, _elapsed_s(from_s, to_s))
        return Passage(end, times_s[None])

    def matrices(self, time_s: float) -> Passage:
        """The passage from each state, for constant rates."""
        if time_s not in self._matrices:
            if len(self._matrices) * len(self.initial) ** 2 > _MOST_KEPT_ENTRIES:
                self._matrices.clear()
            self._matrices[time_s] = self._by_squaring(np.eye(len(self.initial)), time_s)
        return self._matrices[time_s]

    def by_cell(self, horizon_s: float, cells: int) -> Floats:
        """The times of the passage through each of `cells` equal cells, from the initial states."""
        if self.varying:
            edges_s = np.linspace(0, horizon_s, cells + 1)
            return integrated(self.constant_per_s, self.varying, self.initial, edges_s).integrals
        (onward, times_s), starts = self.matrices(horizon_s / cells), self.initial[None]
        while len(starts) < cells:
            starts, onward = np.vstack([starts, starts @ onward]), onward @ onward
        return np.asarray(starts[:cells] @ times_s)[:, None]

    @property
    def terms(self) -> list[sparse.csr_array]:
        """The constant rates, and then those of each function of time."""
        return [self.rates_per_s, *self.varying.values()]

    def moves(self, times_s: Floats) -> sparse.csr_array:
        """How often each transition is taken in a passage with these times."""
        by_term = zip(times_s, self.terms, strict=True)
        return sparse.csr_array(sum(sparse.diags_array(own) @ rates for own, rates in by_term))

    @property
    def possible_moves(self) -> sparse.csr_array:
        """A number above 0 for each transition, also if its rate depends on time."""
        return sum(self.varying.values(), self.rates_per_s)

    @cached_property
    def structure(self) -> Structure:
        """As seen from the initial states."""
        return find_structure(self.possible_moves, self.initial > 0)

    def long_run(self) -> Floats:
        """The shares of time, from the initial states."""
        (_, transient, closed), arrivals = self.structure, self.initial
        if len(closed) > 1 and len(transient):
            arrivals = arrivals + self._times_among(transient) @ self.rates_per_s[transient]
        shares = np.zeros(len(self.initial))
        for states in closed:
            shares[states] = arrivals[states].sum() if len(closed) > 1 else 1
            if len(states) > 1:
                within = self.rates_per_s[states][:, states]
                shares[states] *= self._steady_state(within, self.states[states])
        return shares

    def time_before(self, goal: Flags) -> Floats | None:
        """The mean time in each state before `goal`, which nothing leaves; None unless sure."""
        if not self.structure.ends_in(goal):
            return None
        times_s = np.zeros(len(goal))
        times_s[self.structure.transient] = self._times_among(self.structure.transient)
        return times_s

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.rates_per_s.T.tocsr()

    def _vectors_are_cheaper(self, passes: float) -> bool:
        size, one_pass = len(self.initial), _COST_OF_A_RATE * self.rates_per_s.nnz + _COST_OF_A_PASS
        by_vectors = (passes + _EXTRA_PASSES) * one_pass
        return bool(size > MOST_SQUARED or by_vectors < size**3 * _COST_OF_SQUARING)

    def _constant_passage(self, chances: Floats, time_s: float) -> Passage:
        exits_per_s, step_s = self.exits_per_s, self.step_s
        if step_s and not math.isclose(round(time_s / step_s), time_s / step_s):
            raise InputError(
                "The time asked for is no whole number of steps.", "Correct it.", "--step"
            )
        if step_s and self._vectors_are_cheaper(passes=time_s / step_s):
            return stepped(self.inflow, exits_per_s, chances, step_s, round(time_s / step_s))
        if not step_s and self._vectors_are_cheaper(passes=exits_per_s.max() * time_s):
            return uniformised(self.inflow, exits_per_s, chances, time_s)
        if time_s not in self._asked_s:
            self._asked_s.add(time_s)
            return self._by_squaring(chances, time_s)
        return Passage(*(chances @ matrix for matrix in self.matrices(time_s)))

    def _by_squaring(self, start: Floats, time_s: float) -> Passage:
        rates_per_s, step_s = self.rates_per_s.toarray(), self.step_s
        if not step_s:
            return passage(rates_per_s, start, time_s)
        one_step = rates_per_s * step_s + np.diag(np.maximum(1 - self.exits_per_s * step_s, 0))
        end, steps = in_steps(one_step, start, round(time_s / step_s))
        return Passage(end, steps * step_s)

    def _steady_state(self, rates_per_s: sparse.csr_array, states: Ints) -> Floats:
        if len(states) <= MOST_ELIMINATED:
            return stationary(rates_per_s.toarray())
        return aggregated_steady_state(rates_per_s, states)

    def _times_among(self, transient: Ints) -> Floats:
        """The mean time in each of the `transient` states, before they are left for good."""
        leaving, initial = self.rates_per_s[transient], self.initial[transient]
        is_outside = np.isin(np.arange(len(self.initial)), transient, invert=True)
        return self._times_within(leaving[:, transient], leaving @ is_outside, initial, transient)

    def _times_within(
        self, within: sparse.csr_array, leaks_per_s: Floats, initial: Floats, states: Ints
    ) -> Floats:
        if len(states) <= MOST_ELIMINATED:
            return expected_visits(within.toarray(), leaks_per_s, initial)
        # Started afresh each time that it leaks, the chain spends its time as before the first.
        afresh = sparse.csr_array(initial[None, :] / initial.sum())
        restarted = within + sparse.csr_array(leaks_per_s[:, None]) @ afresh
        shares = self._steady_state(without_loops(restarted), self.states[states])
        return np.asarray(shares * initial.sum() / (shares @ leaks_per_s))


@dataclass(frozen=True, eq=False)
class BlurredChain(Chain):
    """A large and stiff chain of `ageing` phases, whose times are blurred as theirs are.

    The time asked for becomes an Erlang time of `stages` stages, each an implicit Euler step:
    p ← p·(I − Qh)⁻¹. All its equations go to `sparse_elimination`.
    """

    stages: int = 1

    def _constant_passage(self, chances: Floats, time_s: float) -> Passage:
        times_s, stage_s = np.zeros(len(chances)), time_s / self.stages
        if stage_s:
            factors = SparseFactors(self.rates_per_s * stage_s, np.ones(len(chances)))
            for _ in range(self.stages):
                chances = factors.visits(chances)
                times_s += chances * stage_s
        return Passage(chances, times_s)

    def _steady_state(self, rates_per_s: sparse.csr_array, states: Ints) -> Floats:
        factors = SparseFactors(rates_per_s[1:, 1:], rates_per_s[1:, :1].toarray().ravel())
        weights = np.append(1, factors.visits(rates_per_s[:1, 1:].toarray().ravel()))
        return np.asarray(weights / weights.sum())

    def _times_within(
        self, within: sparse.csr_array, leaks_per_s: Floats, initial: Floats, states: Ints
    ) -> Floats:
        return SparseFactors(within, leaks_per_s).visits(initial)


def _elapsed_s(from_s: float, to_s: float) -> float:
    """The time between, without the rounding that makes equal stretches differ."""
    return float(f"{to_s - from_s:.14g}")
