"""A Markov chain whose states are listed, and the choice of a method for each question.

With the generator matrix Q, and Q_TT its part among the transient states:

    probabilities at a time    p(t) = p(0)·exp(Qt)    `matrix_exponential`
    long-run shares            πQ = 0 in each class   `elimination`, or `steady_state` if large
    mean times before a goal   τ·(−Q_TT) = p(0)       `elimination`

For p(t), the cheaper of squaring and uniformisation is used. Rates that depend on time go to
`time_varying`, and steps of a fixed length Δ to powers of I + QΔ. A large chain gets its mean times
from the steady state of the chain that restarts whenever it reaches the goal.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.elimination import (
    SparseFactors,
    expected_visits,
    stationary,
    without_loops,
)
from lambdamu.markov.chains.matrix_exponential import (
    Passage,
    in_steps,
    passage,
    stepped,
    uniformised,
)
from lambdamu.markov.chains.steady_state import aggregated_steady_state
from lambdamu.markov.chains.structure import Structure, find_structure
from lambdamu.markov.chains.time_varying import RateOverTime, integrated

# The most states for which dense elimination, and for which matrix squaring, are used.
MOST_ELIMINATED, MOST_SQUARED = 5000, 2500
# The cost model of `_vectors_are_cheaper`: the passes that a series needs beyond its mean, the cost
# of each rate in a pass, the overhead of a pass, and the cost of squaring per cubed state.
_EXTRA_PASSES, _COST_OF_A_RATE, _COST_OF_A_PASS, _COST_OF_SQUARING = 50, 5, 50_000, 1.5
# The cache of matrices is emptied once it has this many entries.
_MOST_KEPT_ENTRIES = 10_000_000
# Probabilities may sum to this much more than 1 by rounding.
_ROUNDING_FACTOR = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain over the combined phases of some components.

    Attributes
    ----------
    states
        A row for each state, with the phase of each component.
    initial
        The probability of each state at time 0.
    constant_per_s
        The constant rates between the states.
    varying
        Further rates: each matrix is multiplied by the function of time that is its key.
    step_s
        If given, time passes in steps of this length, and a rate is the probability of the
        transition in one step, divided by that length.
    """

    states: Ints
    initial: Floats
    constant_per_s: sparse.csr_array
    varying: Mapping[RateOverTime, sparse.csr_array] = field(default_factory=dict)
    step_s: float | None = None
    # A changing resolution and a periodic clock ask for the same times again and again. So the
    # matrices of a time are computed and kept once it is asked for a second time.
    _times_asked_s: set[float] = field(default_factory=set)
    _matrices: dict[float, Passage] = field(default_factory=dict)

    @cached_property
    def rates_per_s(self) -> sparse.csr_array:
        """The constant rates. Raises an InputError if the chain cannot run in steps of `step_s`."""
        rates, step_s = self.constant_per_s, self.step_s
        if step_s and (self.varying or rates.sum(axis=1).max() * step_s > _ROUNDING_FACTOR):
            raise InputError(
                "The probabilities of leaving a state in one step sum to over 1, or rates depend "
                "on time.",
                "Use a shorter step, or none.",
                "--step",
            )
        return rates

    @cached_property
    def exits_per_s(self) -> Floats:
        """The total rate of leaving each state."""
        return np.asarray(self.rates_per_s.sum(axis=1))

    def inflow(self, probabilities: Floats) -> Floats:
        """The probability that flows into each state per second."""
        return np.asarray(self._transposed @ probabilities)

    def passage(self, probabilities: Floats, from_s: float, to_s: float) -> Passage:
        """Follow the chain from its `probabilities` at `from_s` until `to_s`.

        The times of the result have a row for each of the `terms`: the time in each state, weighted
        by that term's function of time.
        """
        if self.varying and not self.step_s:
            cell_s = np.array([from_s, to_s], float)
            end, (integrals,) = integrated(self.constant_per_s, self.varying, probabilities, cell_s)
            return Passage(end, integrals)
        # Rounded, so that equally long intervals are the same key in the cache.
        elapsed_s = float(f"{to_s - from_s:.14g}")
        end, times_s = self._constant_passage(probabilities, elapsed_s)
        return Passage(end, times_s[None])

    def matrices(self, time_s: float) -> Passage:
        """The passage over `time_s` with a row for each starting state, for constant rates."""
        if time_s not in self._matrices:
            if len(self._matrices) * len(self.initial) ** 2 > _MOST_KEPT_ENTRIES:
                self._matrices.clear()
            self._matrices[time_s] = self._by_squaring(np.eye(len(self.initial)), time_s)
        return self._matrices[time_s]

    def by_cell(self, horizon_s: float, cells: int) -> Floats:
        """The times, as in `passage`, in each of `cells` equal cells from 0 to `horizon_s`."""
        if self.varying:
            edges_s = np.linspace(0, horizon_s, cells + 1)
            return integrated(self.constant_per_s, self.varying, self.initial, edges_s).times_s
        onward, times_s = self.matrices(horizon_s / cells)
        # The probabilities at the start of each cell. Each round doubles their number.
        starts = self.initial[None]
        while len(starts) < cells:
            starts, onward = np.vstack([starts, starts @ onward]), onward @ onward
        return np.asarray(starts[:cells] @ times_s)[:, None]

    @property
    def terms(self) -> list[sparse.csr_array]:
        """The matrices of rates: the constant one, and then one for each function of time."""
        return [self.rates_per_s, *self.varying.values()]

    def moves(self, times_s: Floats) -> sparse.csr_array:
        """The mean number of times that each transition is taken in a passage with `times_s`."""
        by_term = zip(map(sparse.diags_array, times_s), self.terms, strict=True)
        return sparse.csr_array(sum(spent_s @ rates_per_s for spent_s, rates_per_s in by_term))

    @property
    def possible_moves(self) -> sparse.csr_array:
        """A matrix that is above 0 for each transition, whether or not its rate is constant."""
        return sum(self.varying.values(), self.rates_per_s)

    @cached_property
    def structure(self) -> Structure:
        """The transient states and closed classes that can be reached from the initial states."""
        return find_structure(self.possible_moves, self.initial > 0)

    def long_run(self) -> Floats:
        """The long-run share of time in each state.

        Each closed class has its steady state, weighted by the probability of ending in that class.
        """
        _, transient, closed = self.structure
        arrivals = self.initial
        if len(closed) > 1 and len(transient):
            arrivals = arrivals + self._transient_times_s(transient) @ self.rates_per_s[transient]
        shares = np.zeros(len(self.initial))
        for states in closed:
            shares[states] = arrivals[states].sum() if len(closed) > 1 else 1
            if len(states) > 1:
                within = self.rates_per_s[states][:, states]
                shares[states] *= self._steady_state(within, self.states[states])
        return shares

    def time_before(self, goal: Flags) -> Floats | None:
        """The mean time in each state before `goal`, a set of states that is never left.

        Returns None if the chain may never reach `goal`.
        """
        if not self.structure.ends_in(goal):
            return None
        times_s = np.zeros(len(goal))
        times_s[self.structure.transient] = self._transient_times_s(self.structure.transient)
        return times_s

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.rates_per_s.T.tocsr()

    def _vectors_are_cheaper(self, passes: float) -> bool:
        """Whether so many products of a vector with the rates cost less than squaring a matrix."""
        size = len(self.initial)
        one_pass = _COST_OF_A_RATE * self.rates_per_s.nnz + _COST_OF_A_PASS
        by_vectors = (passes + _EXTRA_PASSES) * one_pass
        return bool(size > MOST_SQUARED or by_vectors < size**3 * _COST_OF_SQUARING)

    def _constant_passage(self, probabilities: Floats, time_s: float) -> Passage:
        """Follow the chain for `time_s` under constant rates, by the cheapest method."""
        exits_per_s, step_s = self.exits_per_s, self.step_s
        if step_s and not math.isclose(round(time_s / step_s), time_s / step_s):
            raise InputError(
                "The time asked for is no whole number of steps.",
                "Ask for a multiple of the step.",
                "--step",
            )
        if step_s and self._vectors_are_cheaper(passes=time_s / step_s):
            return stepped(self.inflow, exits_per_s, probabilities, step_s, round(time_s / step_s))
        if not step_s and self._vectors_are_cheaper(passes=exits_per_s.max() * time_s):
            return uniformised(self.inflow, exits_per_s, probabilities, time_s)
        if time_s not in self._times_asked_s:
            self._times_asked_s.add(time_s)
            return self._by_squaring(probabilities, time_s)
        return Passage(*(probabilities @ matrix for matrix in self.matrices(time_s)))

    def _by_squaring(self, start: Floats, time_s: float) -> Passage:
        """Follow the chain for `time_s` from each row of `start`, by squaring a dense matrix."""
        rates_per_s, step_s = self.rates_per_s.toarray(), self.step_s
        if not step_s:
            return passage(rates_per_s, start, time_s)
        one_step = rates_per_s * step_s + np.diag(np.maximum(1 - self.exits_per_s * step_s, 0))
        end, steps = in_steps(one_step, start, round(time_s / step_s))
        return Passage(end, steps * step_s)

    def _steady_state(self, rates_per_s: sparse.csr_array, states: Ints) -> Floats:
        """Solve πQ = 0 for one closed class, which has these rows of `self.states`."""
        if len(states) <= MOST_ELIMINATED:
            return stationary(rates_per_s.toarray())
        return aggregated_steady_state(rates_per_s, states)

    def _transient_times_s(self, transient: Ints) -> Floats:
        """The mean time in each of the `transient` states, before they are left for good."""
        leaving, initial = self.rates_per_s[transient], self.initial[transient]
        is_outside = np.isin(np.arange(len(self.initial)), transient, invert=True)
        return self._solve_times_s(leaving[:, transient], leaving @ is_outside, initial, transient)

    def _solve_times_s(
        self, within: sparse.csr_array, leaks_per_s: Floats, initial: Floats, states: Ints
    ) -> Floats:
        """Solve τ·(−Q_TT) = p(0), given the rates `within` the `states` and those out of them."""
        if len(states) <= MOST_ELIMINATED:
            return expected_visits(within.toarray(), leaks_per_s, initial)
        # If the chain restarts whenever it leaves, its long-run shares are in proportion to τ.
        restart = sparse.csr_array(initial[None, :] / initial.sum())
        restarted = within + sparse.csr_array(leaks_per_s[:, None]) @ restart
        shares = self._steady_state(without_loops(restarted), self.states[states])
        return np.asarray(shares * initial.sum() / (shares @ leaks_per_s))


@dataclass(frozen=True, eq=False)
class BlurredChain(Chain):
    """A large and stiff chain of ageing phases, in which the time asked for is blurred too.

    That time t becomes an Erlang time of `stages` stages, just as the phases blur a fixed delay.
    Each stage is an implicit Euler step of length h = t/stages: p ← p·(I − Qh)⁻¹. All equations are
    solved by sparse elimination.
    """

    stages: int = 1

    def _constant_passage(self, probabilities: Floats, time_s: float) -> Passage:
        times_s, stage_s = np.zeros(len(probabilities)), time_s / self.stages
        if stage_s:
            factors = SparseFactors(self.rates_per_s * stage_s, np.ones(len(probabilities)))
            for _ in range(self.stages):
                probabilities = factors.visits(probabilities)
                times_s += probabilities * stage_s
        return Passage(probabilities, times_s)

    def _steady_state(self, rates_per_s: sparse.csr_array, states: Ints) -> Floats:
        # As in `stationary`: the times in the other states, per unit of time in the first.
        factors = SparseFactors(rates_per_s[1:, 1:], rates_per_s[1:, :1].toarray().ravel())
        weights = np.append(1, factors.visits(rates_per_s[:1, 1:].toarray().ravel()))
        return np.asarray(weights / weights.sum())

    def _solve_times_s(
        self, within: sparse.csr_array, leaks_per_s: Floats, initial: Floats, states: Ints
    ) -> Floats:
        return SparseFactors(within, leaks_per_s).visits(initial)
