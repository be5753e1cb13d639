"""Random paths of a semi-Markov process: in each state, draw every clock and take the first.

The races are drawn in arrays, ahead of the walk that uses them.
"""

from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.markov.paths import MOST_JUMPS, MOST_JUMPS_IN_A_RUN, too_many_jumps
from lambdamu.markov.semi_markov.process import Clock, Process

_BATCH_JUMPS = 1 << 20
_FIRST_DRAWS, _MOST_DRAWS = 16, 8192


class Stays(NamedTuple):
    """The run, start and state of each stay of some whole runs."""

    run: Ints
    start_s: Floats
    state: Ints


def sample_stays(
    process: Process, runs: int, duration_s: float, generator: np.random.Generator
) -> Iterator[Stays]:
    """The runs, some at a time."""
    next_outcome = [_outcomes(race, generator).__next__ for race in process.races]
    shares = process.initial / process.initial.sum()
    first_states = generator.choice(len(process.races), runs, p=shares)
    starts_s, states, stays_of_run, stays_so_far = array("d"), array("i"), [], 0
    for run, state in enumerate(first_states.tolist()):
        now_s, stays_before = 0.0, len(states)
        for jumps in range(1, MOST_JUMPS_IN_A_RUN + 2):
            starts_s.append(now_s)
            states.append(state)
            stay_s, state = next_outcome[state]()
            now_s += stay_s
            if now_s > duration_s:
                break
            # Now and then, give up if the run would be too long at its pace so far.
            if not jumps % _BATCH_JUMPS and jumps * duration_s > now_s * MOST_JUMPS_IN_A_RUN:
                raise too_many_jumps()
        stays_of_run.append(len(states) - stays_before)
        if len(states) >= _BATCH_JUMPS or run == runs - 1:
            stays_so_far += len(states)
            if stays_so_far * runs > MOST_JUMPS * (run + 1):
                raise too_many_jumps()
            numbers = np.repeat(np.arange(run + 1 - len(stays_of_run), run + 1), stays_of_run)
            yield Stays(numbers, np.array(starts_s), np.array(states))
            starts_s, states, stays_of_run = array("d"), array("i"), []


def _outcomes(race: Sequence[Clock], generator: np.random.Generator) -> Iterator[tuple[float, int]]:
    """The length of a stay and the next state, without end."""
    while not race:
        yield np.inf, 0
    size = _FIRST_DRAWS
    while True:
        times_s = np.array([clock.time.sample(generator, size) for clock in race])
        targets = np.array([generator.choice(c.targets, size, p=c.shares) for c in race])
        winners = times_s.argmin(axis=0), np.arange(size)
        yield from zip(times_s[winners].tolist(), targets[winners].tolist(), strict=True)
        size = min(2 * size, _MOST_DRAWS)
