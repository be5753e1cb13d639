"""A Markov chain whose states are listed: exact methods when it is small, iteration when not."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import integrate, sparse

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError, NoTrustworthyAnswer
from lambdamu.markov import iteration
from lambdamu.markov.elimination import expected_visits, stationary
from lambdamu.markov.long_run import find_structure, settle
from lambdamu.markov.squaring import transition_matrix

MOST_ELIMINATED, MOST_SQUARED, MOST_INTEGRATED = 5000, 2500, 5000


class RateOverTime(Protocol):
    """A factor on some rates."""

    def __call__(self, time_s: float) -> float: ...

    def leaps_s(self, from_s: float, to_s: float) -> Floats:
        """The times in between at which it may leap."""


@dataclass(frozen=True, eq=False)
class Chain:
    """`varying` has further rates, each matrix times a function of time. See `Product.step_s`."""

    states: Ints
    initial: Floats
    constant_per_s: sparse.csr_array
    varying: Mapping[RateOverTime | None, sparse.csr_array] = field(default_factory=dict)
    step_s: float | None = None
    _matrices: dict[float, Floats] = field(default_factory=dict)

    @cached_property
    def rates_per_s(self) -> sparse.csr_array:
        """The constant rates, if they make sense in steps too."""
        rates = self.constant_per_s
        if self.step_s and (self.varying or rates.sum(axis=1).max() * self.step_s > 1 + 1e-12):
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
        size, time_s = len(chances), float(f"{to_s - from_s:.14g}")
        if self.varying and not self.step_s:
            leaps_s = [f.leaps_s(from_s, to_s) for f in self.varying if f]
            for first_s, last_s in itertools.pairwise(
                np.unique(np.concatenate([*leaps_s, [from_s, to_s]]))
            ):
                chances = self._integrated(chances, first_s, last_s, time_s / 200)
            return chances
        steps = self.exits_per_s.max() * time_s
        if self.step_s and not math.isclose(
            steps := round(time_s / self.step_s), time_s / self.step_s
        ):
            raise InputError(
                "The time asked for is no whole number of steps.", "Correct it.", "--step"
            )
        by_vectors = (steps + 50) * (5 * self.rates_per_s.nnz + 50_000)
        if size > MOST_SQUARED or by_vectors < size**3 * 1.5:
            if self.step_s:
                return iteration.stepped(
                    self.inflow, self.exits_per_s, chances, self.step_s, int(steps)
                )
            return iteration.uniformised(self.inflow, self.exits_per_s, chances, time_s)
        if time_s not in self._matrices:
            self._matrices.clear()
            self._matrices[time_s] = (
                self._power(int(steps))
                if self.step_s
                else transition_matrix(self.rates_per_s.toarray(), time_s)
            )
        return chances @ self._matrices[time_s]

    def long_run(self) -> Floats:
        """The shares of time, from the initial states."""
        structure, shares = (
            find_structure(self.rates_per_s, self.initial > 0),
            np.zeros(len(self.initial)),
        )
        weights = np.ones(len(shares)) / len(structure.closed[0])
        if len(structure.closed) > 1:
            if len(shares) > MOST_ELIMINATED:
                raise iteration.beyond_reach("long run")
            weights = settle(
                self.rates_per_s.toarray() / np.maximum(self.exits_per_s, 1e-300)[:, None],
                self.initial,
            )[2]
        for states in structure.closed:
            rates = self.rates_per_s[states][:, states]
            shares[states] = weights[states].sum() * _balance(rates, self.states[states])
        return shares

    def time_before(self, goal: Flags) -> Floats | None:
        """The mean time in each state before `goal`, which nothing leaves; None if it is not
        sure.
        """
        structure = find_structure(self.rates_per_s, self.initial > 0)
        if not all(goal[states[0]] for states in structure.closed):
            return None
        own, times_s = structure.transient, np.zeros(len(goal))
        within, leaks = self.rates_per_s[own][:, own], self.rates_per_s[own] @ goal
        if len(own) <= MOST_ELIMINATED:
            times_s[own] = expected_visits(within.toarray(), leaks, self.initial[own])
            return times_s
        # Started afresh at each failure, the chain's balance is the time before one, up to a
        # factor.
        again = sparse.csr_array(leaks[:, None]) @ sparse.csr_array(
            self.initial[None, own] / self.initial[own].sum()
        )
        restarted = within + again
        shares = _balance(restarted - sparse.diags_array(restarted.diagonal()), self.states[own])
        times_s[own] = shares * self.initial[own].sum() / (shares @ leaks)
        return times_s

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.rates_per_s.T.tocsr()

    def _power(self, steps: int) -> Floats:
        base = self.rates_per_s.toarray() * self.step_s + np.diag(
            np.maximum(1 - self.exits_per_s * (self.step_s or 0), 0)
        )
        result = np.eye(len(base))
        for bit in f"{steps:b}":
            result = result @ result @ base if bit == "1" else result @ result
            result /= result.sum(axis=1, keepdims=True)
        return result

    def _integrated(self, chances: Floats, from_s: float, to_s: float, longest_s: float) -> Floats:
        if len(chances) > MOST_INTEGRATED:
            raise iteration.beyond_reach("course under rates that depend on time")
        parts = [
            (f, (m - sparse.diags_array(m.sum(axis=1))).T.tocsr())
            for f, m in {None: self.constant_per_s, **self.varying}.items()
        ]

        # Time counts from the last leap, and the rates are read just inside the stretch.
        length_s, margin_s = to_s - from_s, min(1e-12 * to_s, (to_s - from_s) / 2)

        def factors(time_s: float) -> list[float]:
            inside_s = from_s + min(max(time_s, margin_s), length_s - margin_s)
            return [f(inside_s) if f else 1 for f, _ in parts]

        def generator(time_s: float, _: Floats) -> sparse.csr_array:
            return sum(matrix * x for x, (_, matrix) in zip(factors(time_s), parts, strict=True))

        def change(time_s: float, now: Floats) -> Floats:
            return np.asarray(
                sum(m @ now * x for x, (_, m) in zip(factors(time_s), parts, strict=True))
            )

        options = {"rtol": 1e-8, "atol": 1e-30, "max_step": longest_s, "t_eval": [length_s]}
        with np.errstate(all="ignore"):
            found = integrate.solve_ivp(
                change, (0, length_s), chances, "Radau", jac=generator, **options
            )
        if not found.success:
            raise NoTrustworthyAnswer(
                "The rates change too abruptly to be followed.", "Smooth them."
            )
        return np.asarray(np.maximum(found.y[:, -1], 0))


def _balance(rates_per_s: sparse.csr_array, states: Ints) -> Floats:
    if len(states) <= MOST_ELIMINATED:
        return stationary(rates_per_s.toarray())
    return iteration.balance_of_listed(rates_per_s, states)
