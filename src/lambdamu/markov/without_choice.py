"""A transition system without open choices, as a process that the solvers of flat models take.

With its phases woven in, such a system is a Markov chain. With the true times of its delays, it is
a semi-Markov process if every step is a renewal: in the state that the step leads to, each running
delay begins afresh or is exponential, and so has no age to keep. A delay with a memory that runs on
through a step rules that out.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.distributions import NEVER, Distribution
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.markov.chains.chain import BlurredChain, Chain
from lambdamu.markov.chains.elimination import without_loops
from lambdamu.markov.ctmdp import DecisionProcess
from lambdamu.markov.semi_markov.process import Clock, Process
from lambdamu.markov.semi_markov.system import SolvedProcess
from lambdamu.markov.transition_system import TransitionSystem


class Reached(NamedTuple):
    """The probability of the critical state by some time, and the mean time in it until then."""

    probability: float
    time_s: float


def as_semi_markov(
    system: TransitionSystem, times: Sequence[Distribution], ageing: int
) -> Process | None:
    """The same process as `system` with these `times`, or None if some step is no renewal.

    `system` has no choice, and `ageing` is the set of its delays that have a memory. The states of
    the process are the timed ones, followed by the critical state.
    """
    number = {state: i for i, state in enumerate([*system.timed_states, system.critical])}
    races = []
    for state in system.timed_states:
        race, running = [], system.running_delays(state) & ageing
        for delay, ((end, resets),) in system.landings(state).items():
            if times[delay] == NEVER:
                continue
            if running & system.running_delays(end) & ~resets & ~(1 << delay):
                return None
            race.append(Clock(times[delay], (number[end],)))
        races.append(tuple(race))
    ((first, _),) = system.first_landings()
    return Process((*races, ()), np.eye(1, len(number), number[first]).ravel())


def reached_by_renewals(solved: SolvedProcess, time_s: float) -> Reached:
    """The result at `time_s` of a process from `as_semi_markov`; NaN where it is unresolved."""
    probability = share = math.nan
    with suppress(NoTrustworthyAnswer):
        probability = solved.probabilities(time_s, lambda probabilities: probabilities[-1:]).item()
        share = solved.averages(time_s, lambda shares, _: shares[-1:]).item() if time_s else 0
    return Reached(probability, share * time_s)


def reached_by_phases(
    process: DecisionProcess, times_s: Sequence[float], stages: int | None = None
) -> Iterator[Reached]:
    """The results of a `process` without choices at each of `times_s`, which must be ascending.

    With `stages`, the time is blurred as in a `BlurredChain`.
    """
    size = process.critical + 1
    rates_per_s = sparse.csr_array(process.rates_per_s[:, :size])
    rates_per_s.resize((size, size))
    rates_per_s = without_loops(rates_per_s)
    states, initial = np.arange(size)[:, None], np.eye(1, size, process.options.item()).ravel()
    chain = Chain(states, initial, rates_per_s)
    if stages:
        chain = BlurredChain(states, initial, rates_per_s, stages=stages)
    probabilities, critical_s = initial, 0.0
    for from_s, to_s in pairwise([0, *times_s]):
        if to_s > from_s:
            probabilities, (spent_s,) = chain.passage(probabilities, from_s, to_s)
            critical_s += spent_s[-1]
        yield Reached(probabilities[-1], critical_s)
