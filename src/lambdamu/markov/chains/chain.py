"""A Markov chain whose states are listed, and the choice of a method by its size.

at a time:  p(t) = p(0)·exp(Qt)       `matrix_exponential`, or `uniformisation` if cheaper
long run:   πQ = 0 in each class      `elimination`, or `steady_state` if large
mean time before a goal:  τ·(−Q_TT) = p(0), over the transient states T

Rates that depend on time go to `time_varying`, and steps of a fixed length to powers of I + QΔ. A
large chain gets its mean time from the steady state of the chain that restarts at the goal, and is
refused its long run if it has several closed classes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.core.numerics import TINY
from lambdamu.markov.chains.elimination import expected_visits, stationary
from lambdamu.markov.chains.iteration import beyond_reach
from lambdamu.markov.chains.matrix_exponential import stepped_matrix, transition_matrix
from lambdamu.markov.chains.steady_state import aggregated_steady_state
from lambdamu.markov.chains.structure import absorption, find_structure
from lambdamu.markov.chains.time_varying import RateOverTime, elapsed_s, integrated
from lambdamu.markov.chains.uniformisation import stepped, uniformised

MOST_ELIMINATED, MOST_SQUARED = 5000, 2500
# By vectors, a time costs (passes + extra)·(cost of a rate · rates + cost of a pass); by squaring,
# its own cost times the cube of the states.
_EXTRA_PASSES, _COST_OF_A_RATE, _COST_OF_A_PASS, _COST_OF_SQUARING = 50, 5, 50_000, 1.5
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
    # The last transition matrix, by its time; a changing resolution asks for one again and again.
    _last_matrix: dict[float, Floats] = field(default_factory=dict)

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

    def advance(self, chances: Floats, from_s: float, to_s: float) -> Floats:
        """The probabilities at `to_s`, given those at `from_s`."""
        if self.varying and not self.step_s:
            return integrated(self.constant_per_s, self.varying, chances, from_s, to_s)
        time_s, exits_per_s = elapsed_s(from_s, to_s), self.exits_per_s
        if not self.step_s:
            if self._vectors_are_cheaper(passes=exits_per_s.max() * time_s):
                return uniformised(self.inflow, exits_per_s, chances, time_s)
            return chances @ self._matrix(time_s)
        steps = round(time_s / self.step_s)
        if not math.isclose(steps, time_s / self.step_s):
            raise InputError(
                "The time asked for is no whole number of steps.", "Correct it.", "--step"
            )
        if self._vectors_are_cheaper(passes=steps):
            return stepped(self.inflow, exits_per_s, chances, self.step_s, steps)
        return chances @ self._matrix(time_s)

    def long_run(self) -> Floats:
        """The shares of time, from the initial states."""
        structure, size = find_structure(self.rates_per_s, self.initial > 0), len(self.initial)
        if len(structure.closed) == 1:
            chances_of_classes = [1.0]
        elif size > MOST_ELIMINATED:
            raise beyond_reach("long run")
        else:
            jumps = self.rates_per_s.toarray() / np.maximum(self.exits_per_s, TINY)[:, None]
            arrivals = absorption(jumps, self.initial).arrivals
            chances_of_classes = [arrivals[states].sum() for states in structure.closed]
        shares = np.zeros(size)
        for states, chance in zip(structure.closed, chances_of_classes, strict=True):
            within = _steady_state(self.rates_per_s[states][:, states], self.states[states])
            shares[states] = chance * within
        return shares

    def time_before(self, goal: Flags) -> Floats | None:
        """The mean time in each state before `goal`, which nothing leaves; None unless sure."""
        structure = find_structure(self.rates_per_s, self.initial > 0)
        if not structure.ends_in(goal):
            return None
        transient, times_s = structure.transient, np.zeros(len(goal))
        within = self.rates_per_s[transient][:, transient]
        into_goal, initial = self.rates_per_s[transient] @ goal, self.initial[transient]
        if len(transient) <= MOST_ELIMINATED:
            times_s[transient] = expected_visits(within.toarray(), into_goal, initial)
            return times_s
        # Started afresh at each failure, the chain spends its time as it does before the first.
        afresh = sparse.csr_array(initial[None, :] / initial.sum())
        restarted = within + sparse.csr_array(into_goal[:, None]) @ afresh
        without_loops = restarted - sparse.diags_array(restarted.diagonal())
        shares = _steady_state(without_loops, self.states[transient])
        times_s[transient] = shares * initial.sum() / (shares @ into_goal)
        return times_s

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.rates_per_s.T.tocsr()

    def _vectors_are_cheaper(self, passes: float) -> bool:
        size, one_pass = len(self.initial), _COST_OF_A_RATE * self.rates_per_s.nnz + _COST_OF_A_PASS
        by_vectors = (passes + _EXTRA_PASSES) * one_pass
        return bool(size > MOST_SQUARED or by_vectors < size**3 * _COST_OF_SQUARING)

    def _matrix(self, time_s: float) -> Floats:
        if time_s not in self._last_matrix:
            self._last_matrix.clear()
            rates_per_s, step_s = self.rates_per_s.toarray(), self.step_s
            self._last_matrix[time_s] = (
                stepped_matrix(rates_per_s, self.exits_per_s, step_s, round(time_s / step_s))
                if step_s
                else transition_matrix(rates_per_s, time_s)
            )
        return self._last_matrix[time_s]


def _steady_state(rates_per_s: sparse.csr_array, states: Ints) -> Floats:
    if len(states) <= MOST_ELIMINATED:
        return stationary(rates_per_s.toarray())
    return aggregated_steady_state(rates_per_s, states)
