"""Random paths of a process. Races are drawn in arrays, ahead of the walk that uses them."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.markov.process import Clock, Process

MOST_JUMPS, MOST_JUMPS_IN_A_RUN = 200_000_000, 20_000_000
_BATCH_JUMPS = 1 << 20


@dataclass
class Paths(Columns):
    """The stays of whole runs, in order. `state` has a column for each component."""

    run: Ints
    start_s: Floats
    state: Ints
    down: Flags
    loss: Floats


def sample_paths(
    process: Process, runs: int, duration_s: float, generator: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Ints]]:
    """The run, start and state of each stay, for some runs at a time."""
    draws = [_draws(race, generator).__next__ for race in process.races]
    firsts = generator.choice(len(draws), runs, p=process.initial / process.initial.sum())
    starts_s, states, sizes, total = array("d"), array("i"), [], 0
    for run, state in enumerate(firsts.tolist()):
        now_s, before = 0.0, len(states)
        for jumps in range(1, MOST_JUMPS_IN_A_RUN + 2):
            starts_s.append(now_s)
            states.append(state)
            stay_s, state = draws[state]()
            now_s += stay_s
            if now_s > duration_s:
                break
            if not jumps % _BATCH_JUMPS and jumps * duration_s > now_s * MOST_JUMPS_IN_A_RUN:
                raise too_many_jumps()
        sizes.append(len(states) - before)
        if len(states) >= _BATCH_JUMPS or run == runs - 1:
            total += len(states)
            if total * runs > MOST_JUMPS * (run + 1):
                raise too_many_jumps()
            numbers = np.repeat(np.arange(run + 1 - len(sizes), run + 1), sizes)
            yield numbers, np.array(starts_s), np.array(states)
            starts_s, states, sizes = array("d"), array("i"), []


def too_many_jumps() -> InputError:
    """The refusal of a simulation that would run for very long."""
    return InputError(
        f"The simulation would take over {MOST_JUMPS:,} transitions, or {MOST_JUMPS_IN_A_RUN:,} in "
        f"one run.",
        "Lower --duration or --runs. For rare events, use solve.",
    )


def _draws(race: Sequence[Clock], generator: np.random.Generator) -> Iterator[tuple[float, int]]:
    """Outcomes of one state's race, without end."""
    size = 16
    while not race:
        yield np.inf, 0
    while True:
        times_s = np.array([clock.time.sample(generator, size) for clock in race])
        targets = np.array([generator.choice(c.targets, size, p=c.shares) for c in race])
        first = times_s.argmin(axis=0), np.arange(size)
        yield from zip(times_s[first].tolist(), targets[first].tolist(), strict=True)
        size = min(2 * size, 8192)
