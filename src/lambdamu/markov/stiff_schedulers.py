"""The best scheduler of a small CTMDP over a time that holds very many of its steps.

Let v(τ) be the values of the nodes with the time τ to go. The best values solve Bellman's equation

    v′ = F(v),   F(v)ᵢ = ∑ⱼ qᵢⱼ·(vⱼ − vᵢ),

in which a choice has the value of its best option. The time is divided into legs. Each choice keeps
the option that is best at the leg's end, and that leaves a Markov chain, whose matrix exponential
comes from squaring. So the values u of this scheduler are exact, and the work grows only with the
logarithm of the number of steps.

No scheduler can do much better, if u nearly solves the equation. F is convex, scales with its
argument, ignores a constant that is added to all values, and rises with each other node's value. So
for any continuous p with p(0) = v(0), and any floor c > 0,

    F(p) − p′ ≤ η(τ)·(p + c) at all times   implies   v ≤ (p + c)·exp(∫η) − c.

In each leg, p is the polynomial through some equally spaced values of u. It is a weighted mean of
its Bézier control points, so by convexity the left inequality holds throughout the leg if it holds
at those points. That gives η, and the bound is a proof, up to rounding. A leg is halved until it
adds little to ∫η. The floor is about as large as the result, which makes the error a relative one.

The lowest probability is the highest of its negative, for which c and η change their signs.

Source, for fixing the options over adaptive intervals: Buchholz and Schulz, Numerical Analysis of
Continuous Time Markov Decision Processes over Finite Horizons.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.numerics import TINY, poisson_probabilities
from lambdamu.core.parallel import report_progress
from lambdamu.markov.chains.matrix_exponential import passage
from lambdamu.markov.ctmdp import DecisionProcess

# The degree of the polynomials, and so the number of equal parts of a leg.
_DEGREE = 6
# What a leg may add to ∫η: so much, and for rounding so much for each step of the fastest state.
_ERROR_PER_LEG, _ERROR_PER_STEP = 1e-8, 1e-13
# The next leg is twice as long if the error is below this share of what is allowed.
_SHARE_FOR_DOUBLING = 1 / 32
# An option is only given up for one that is better by more than this share, which is rounding.
_TIE = 1e-14
# The solution is repeated, at most so often, if a result is this far below the floor.
_MOST_FLOORS, _FAR_BELOW = 4, 0.1
_LEAST_FLOOR = 1e-100
# A Poisson number of steps is followed for so many standard deviations, and so many further terms.
_DEVIATIONS, _FURTHER_TERMS = 10, 14
# The overhead of a leg and of a step, and the cost of a product of matrices for each cubed state,
# in units of one transition in a sparse product.
_COST_OF_A_LEG, _COST_OF_A_STEP, _COST_OF_A_PRODUCT = 150_000, 10_000, 0.04
# The products in one matrix exponential, and the exponentials in a usual solution.
_PRODUCTS, _USUAL_EXPONENTIALS = 50, 10
_MOST_KEPT_ENTRIES, _MOST_KEPT_MATRICES = 20_000_000, 4096


class Objective(NamedTuple):
    """What is maximised: the critical state is worth `value` + `per_s` · the time to go."""

    value: float
    per_s: float

    @property
    def sign(self) -> float:
        """The sign that all values have."""
        return math.copysign(1, self.value + self.per_s)


class TooMuchWork(Exception):
    """The scheduler changes its options too often for a process of this size."""


def expected_work(process: DecisionProcess) -> float:
    """The cost of a solution in which few sets of options last for long."""
    return _USUAL_EXPONENTIALS * exponential_work(process)


def exponential_work(process: DecisionProcess) -> float:
    """The cost of one matrix exponential of the process."""
    return _PRODUCTS * _COST_OF_A_PRODUCT * process.start**3 + _COST_OF_A_LEG


class Squarer:
    """Carries values backwards in time by matrix exponentials, under options that are fixed.

    Values have an entry for each node. `taken` has the node that each choice takes. Once the cost
    exceeds `most_work`, any method raises TooMuchWork.
    """

    def __init__(self, process: DecisionProcess, most_work: float) -> None:
        self._process, self._work_left = process, most_work
        self._exits_per_s = process.rates_per_s.sum(axis=1)
        self._work_by_options = Counter[bytes]()
        kept = min(_MOST_KEPT_ENTRIES // process.start**2, _MOST_KEPT_MATRICES)
        self._exponential = lru_cache(kept)(self._exponential_of)

    def enclose(self, objective: Objective, times_s: Sequence[float]) -> list[tuple[Floats, float]]:
        """For each of the ascending `times_s`: the values achieved, and a bound from the start."""
        start, first_s = self._process.start, min(filter(None, times_s))
        at_random = self.at_random()
        end, spent_s = passage(self.rates_per_s(at_random), at_random[[0]].toarray()[0], first_s)
        floor = max(abs(objective.value) * end[-1] + objective.per_s * spent_s[-1], _LEAST_FLOOR)
        for _ in range(_MOST_FLOORS):
            results = list(self._follow(objective, times_s, floor))
            least = min(filter(None, (abs(values[start]) for values, _ in results)), default=floor)
            if max(least, _LEAST_FLOOR) > _FAR_BELOW * floor:
                break
            floor = max(least, _LEAST_FLOOR)
        return results

    def final_values(self, objective: Objective) -> tuple[Floats, Ints]:
        """The values with no time to go, and options to begin with.

        Nearly all options tie then. They are ranked by where as many jumps lead as there are
        states, so that one which never leads to the critical state is known from the beginning.
        """
        process = self._process
        values, ahead = np.zeros((2, process.nodes))
        values[process.critical], ahead[process.critical] = objective.value, objective.sign
        for _ in range(process.timed_states):
            ahead[process.start :] = self._best(ahead)
            ahead[: process.critical] = process.rates_per_s @ ahead / (self._exits_per_s + TINY)
        taken = self._improved(process.options[process.first_option], ahead)
        values[process.start :] = self._best(values)
        return values, taken

    def cross(self, values: Floats, taken: Ints, objective: Objective, length_s: float) -> Floats:
        """The values with `length_s` more to go, if the options `taken` are kept for so long."""
        process, options = self._process, taken.tobytes()
        steps = process.uniform_rate_per_s * length_s
        terms = math.ceil(steps + _DEVIATIONS * math.sqrt(steps)) + _FURTHER_TERMS
        work = terms * (_COST_OF_A_STEP + process.rates_per_s.nnz)
        # Options may soon change again. So matrices are only made for those that have already
        # cost as much without them.
        self._work_by_options[options] += work
        if self._work_by_options[options] < exponential_work(process):
            self._spend(work)
            return self._cross_by_steps(values, taken, objective, steps, terms)
        matrix, critical_s = self._exponential(options, length_s)
        earlier = matrix @ values[: len(matrix)] + objective.per_s * critical_s
        return np.concatenate([earlier, earlier[taken]])

    def at_random(self) -> sparse.csr_array:
        """The probability that each choice (rows) leads to each state, if it is made at random."""
        process, counts = self._process, self._process.option_counts
        choices = np.repeat(np.arange(len(counts)), counts)
        shape = len(counts), process.start
        return sparse.csr_array((1 / counts[choices], (choices, process.options)), shape)

    def rates_per_s(self, choosing: sparse.csr_array) -> Floats:
        """The rates between the states, if the choices are made with these probabilities."""
        rates, start = self._process.rates_per_s, self._process.start
        timed = (rates[:, :start] + rates[:, start:] @ choosing).toarray()
        return np.vstack([timed, np.zeros(start)])

    def _follow(
        self, objective: Objective, times_s: Sequence[float], floor: float
    ) -> Iterator[tuple[Floats, float]]:
        """Yield the results of `enclose` under one `floor`."""
        process, sign = self._process, objective.sign
        values, taken = self.final_values(objective)
        # Parts are powers of two, so that each matrix is the square of another.
        usual_part_s = 2.0 ** math.floor(-math.log2(process.uniform_rate_per_s))
        to_go_s = total_error = 0.0
        for time_s in times_s:
            while to_go_s < time_s:
                part_s = min(usual_part_s, (time_s - to_go_s) / _DEGREE)
                samples = [values]
                for _ in range(_DEGREE):
                    samples.append(self.cross(samples[-1], taken, objective, part_s))
                error = self._error(np.column_stack(samples), _DEGREE * part_s, sign, floor)
                steps = process.uniform_rate_per_s * _DEGREE * part_s
                share_of_allowed = error / (_ERROR_PER_LEG + _ERROR_PER_STEP * steps)
                if share_of_allowed > 1:
                    usual_part_s = 2.0 ** (math.ceil(math.log2(part_s)) - 1)
                    continue
                is_last = part_s < usual_part_s
                to_go_s = time_s if is_last else to_go_s + _DEGREE * part_s
                values, total_error = samples[-1], total_error + error
                taken = self._improved(taken, values)
                values[process.start :] = values[taken]
                if share_of_allowed < _SHARE_FOR_DOUBLING and not is_last:
                    usual_part_s *= 2
                report_progress("Solving", to_go_s / times_s[-1])
            best = abs(self._best(values)[0])
            yield values, sign * max(best + (best + floor) * math.expm1(sign * total_error), 0)

    def _cross_by_steps(
        self, values: Floats, taken: Ints, objective: Objective, steps: float, terms: int
    ) -> Floats:
        """As `cross`, by so many `terms` of uniformisation with a mean number of `steps`."""
        process, rate_per_s = self._process, self._process.uniform_rate_per_s
        weights = poisson_probabilities(np.arange(terms), steps)
        idle_per_s = np.maximum(rate_per_s - self._exits_per_s, 0)
        values, total = values.copy(), np.zeros(len(values))
        timed = values[: process.critical]
        for weight in (weights / weights.sum()).tolist():
            values[process.start :] = values[taken]
            total += weight * values
            timed[:] = (process.rates_per_s @ values + idle_per_s * timed) / rate_per_s
            values[process.critical] += objective.per_s / rate_per_s
        return total

    def _error(self, samples: Floats, length_s: float, sign: float, floor: float) -> float:
        """∫η over a leg, whose equally spaced values are the columns of `samples`."""
        process, timed = self._process, slice(self._process.timed_states)
        self._spend(_COST_OF_A_LEG + _DEGREE * process.start**2)
        # Differences from the first value lose fewer digits.
        changes = samples - samples[:, :1]
        points = samples[:, :1] + changes @ _TO_CONTROL_POINTS
        points[process.start :] = self._best(points)
        bellman_per_s = process.rates_per_s @ points - self._exits_per_s[:, None] * points[timed]
        defects = bellman_per_s * length_s - changes[timed] @ _TO_SLOPES
        scales = sign * points[timed] + floor
        return float((defects / scales).max(initial=0)) if scales.min() > 0 else math.inf

    def _best(self, values: Floats) -> Floats:
        """The value of the best option of each choice."""
        return np.maximum.reduceat(values[self._process.options], self._process.first_option)

    def _improved(self, taken: Ints, values: Floats) -> Ints:
        """The best option of each choice, which is the one `taken` so far if that is as good."""
        process, best = self._process, self._best(values)
        is_best = values[process.options] == np.repeat(best, process.option_counts)
        best_options = np.maximum.reduceat(
            np.where(is_best, process.options, 0), process.first_option
        )
        return np.where(best - values[taken] > _TIE * np.abs(best), best_options, taken)

    def _exponential_of(self, options: bytes, time_s: float) -> tuple[Floats, Floats]:
        """exp(Qt) under the `options` taken, and the mean time in the critical state by then."""
        size = self._process.start
        if time_s * self._process.uniform_rate_per_s > 1:
            matrix, critical_s = self._exponential(options, time_s / 2)
            self._spend(_COST_OF_A_PRODUCT * size**3)
            squared = matrix @ matrix
            return squared / squared.sum(axis=1, keepdims=True), critical_s + matrix @ critical_s
        self._spend(exponential_work(self._process))
        taken = np.frombuffer(options, self._process.options.dtype)
        choosing = sparse.csr_array(sparse.eye_array(size))[taken]
        matrix, times_s = passage(self.rates_per_s(choosing), np.eye(size), time_s)
        return matrix, times_s[:, -1].copy()

    def _spend(self, work: float) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise TooMuchWork


def _bezier_matrices(degree: int) -> tuple[Floats, Floats]:
    """From a polynomial's equally spaced values on [0, 1] to its and its slope's control points.

    Both matrices multiply a row of values from the right. The slope is raised to the same degree.
    """
    k = np.arange(degree + 1)
    at, order = k / degree, k[:, None]
    to_points = np.linalg.inv(
        special.comb(degree, order) * at**order * (1 - at) ** (degree - order)
    )
    differences = np.diff(to_points, axis=1)
    before, after = np.pad(differences, [(0, 0), (1, 0)]), np.pad(differences, [(0, 0), (0, 1)])
    return to_points, k * before + (degree - k) * after


_TO_CONTROL_POINTS, _TO_SLOPES = _bezier_matrices(_DEGREE)
