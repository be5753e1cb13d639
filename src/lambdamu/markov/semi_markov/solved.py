"""One semi-Markov process with all that has been solved of it, each by the method that suits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.markov.chains.matrix_exponential import Passage, passage
from lambdamu.markov.chains.structure import Structure, structure_of
from lambdamu.markov.semi_markov.long_run import LongRun, long_run
from lambdamu.markov.semi_markov.process import EmbeddedChain, Process
from lambdamu.markov.semi_markov.renewal_equations import Measuring, Transient


class SolvedProcess:
    """A time of None is the long run. A `measure` must give sums with non-negative weights."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self._passages, self._transients = dict[float, Passage](), dict[float, Transient]()

    def probabilities(self, time_s: float | None, measure: Measuring) -> Floats:
        """`measure` of the state probabilities at a time."""
        if time_s is None:
            return measure(self._long_run.shares)
        if self.process.is_markov:
            return measure(self._passage(time_s).chances)
        return self.transient(time_s).probabilities(measure)

    def averages(self, time_s: float | None, measure: Callable[[Floats, Floats], Floats]) -> Floats:
        """`measure` of the shares of the time until then, and of each pair's moves per second."""
        origins, targets = self.pairs
        if time_s is None:
            shares, exits_per_s = self._long_run
            return measure(shares, exits_per_s[origins] * self.embedded.chances[origins, targets])
        if self.process.is_markov:
            shares = self._passage(time_s).times_s / time_s
            return measure(shares, shares[origins] * self.embedded.rates_per_s()[origins, targets])
        states = len(self.process.races)
        return self.transient(time_s).averages(lambda both: measure(both[:states], both[states:]))

    def transient(self, time_s: float) -> Transient:
        """The renewal equations up to a time."""
        if time_s not in self._transients:
            self._transients[time_s] = Transient(self.process, time_s)
        return self._transients[time_s]

    @cached_property
    def pairs(self) -> Ints:
        """A row with the origin of each of the process's pairs, and one with its target."""
        return np.array(self.process.pairs, int).reshape(-1, 2).T

    @cached_property
    def embedded(self) -> EmbeddedChain:
        """The outcome of every state's race."""
        return self.process.embedded_chain()

    @property
    def structure(self) -> Structure:
        """As seen from the initial states."""
        return structure_of(self.embedded.chances, self.process.initial)

    @cached_property
    def _long_run(self) -> LongRun:
        return long_run(self.embedded, self.process.initial)

    def _passage(self, time_s: float) -> Passage:
        if time_s not in self._passages:
            rates_per_s = self.embedded.rates_per_s()
            self._passages[time_s] = passage(rates_per_s, self.process.initial, time_s)
        return self._passages[time_s]
