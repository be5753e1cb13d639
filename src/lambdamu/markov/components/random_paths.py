"""Random paths of a flat model and of components, with their true times rather than phases.

Both samplers draw the clocks of a state when it is entered, and take the first that elapses. They
are two because their races differ.

In a flat model, the race in a state does not depend on anything else. So `process_paths` draws many
races of each state ahead, in arrays, and then walks one run after the other. That suits long runs.

A component's clock runs down only while its guard holds, so the winner depends on the other
components and cannot be drawn ahead. In each round of `product_paths`, every run of a batch takes
its next transition, and the arrays are over the runs.
"""

import itertools
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, rows_by
from lambdamu.core.errors import InputError
from lambdamu.core.numerics import TINY
from lambdamu.markov.components.product import Product
from lambdamu.markov.semi_markov.fixed_delays import TIME_ROUNDING
from lambdamu.markov.semi_markov.process import Clock, Process
from lambdamu.markov.system import Paths

# The limits on the transitions of a simulation, in all and in one run.
_MOST_JUMPS, _MOST_JUMPS_IN_A_RUN = 200_000_000, 20_000_000

# Flat models: the jumps that fill a batch, and the number of a state's races drawn at a time.
_JUMPS_IN_A_BATCH = 1 << 20
_FIRST_DRAWS, _MOST_DRAWS = 16, 8192

# Components: the runs of a batch, and the usual and the largest size of its table of states.
_FEWEST_RUNS_AT_ONCE, _MOST_RUNS_AT_ONCE = 20, 2000
_USUAL_TABLE_SIZE, _MOST_TABLE_SIZE = 2e7, 200_000_000
_MOST_ROUNDS, _ROUNDS_BETWEEN_CHECKS = 1_000_000, 2000


def process_paths(
    process: Process,
    down: Flags,
    loss: Floats,
    runs: int,
    duration_s: float,
    generator: np.random.Generator,
) -> Iterator[Paths]:
    """Simulated runs of a flat model, in batches of whole runs. `down` and `loss` are by state."""
    next_outcome = [_race_outcomes(race, generator).__next__ for race in process.races]
    initial = process.initial / process.initial.sum()
    first_states = generator.choice(len(process.races), runs, p=initial)
    starts_s, states, sojourns_by_run = array("d"), array("i"), []
    total_sojourns = 0
    for run, state in enumerate(first_states.tolist()):
        now_s = 0.0
        earlier_sojourns = len(states)
        for jumps in itertools.count(1):
            starts_s.append(now_s)
            states.append(state)
            sojourn_s, state = next_outcome[state]()
            now_s += sojourn_s
            if now_s > duration_s:
                break
            # Now and then, give up if the run would be too long at its rate of jumps so far.
            if jumps % _JUMPS_IN_A_BATCH == 0 and jumps * duration_s > now_s * _MOST_JUMPS_IN_A_RUN:
                raise _too_many_jumps()
        sojourns_by_run.append(len(states) - earlier_sojourns)
        if len(states) >= _JUMPS_IN_A_BATCH or run == runs - 1:
            total_sojourns += len(states)
            if total_sojourns * runs > _MOST_JUMPS * (run + 1):
                raise _too_many_jumps()
            numbers = np.repeat(np.arange(run + 1 - len(sojourns_by_run), run + 1), sojourns_by_run)
            visited = np.array(states)
            yield Paths(numbers, np.array(starts_s), visited[:, None], down[visited], loss[visited])
            starts_s, states, sojourns_by_run = array("d"), array("i"), []


def _race_outcomes(
    race: Sequence[Clock], generator: np.random.Generator
) -> Iterator[tuple[float, int]]:
    """An endless supply of outcomes of one race: the sojourn time, and the next state."""
    while not race:
        yield np.inf, 0
    size = _FIRST_DRAWS
    while True:
        times_s = np.array([clock.time.sample(generator, size) for clock in race])
        targets = np.array([generator.choice(c.targets, size, p=c.shares) for c in race])
        winners = times_s.argmin(axis=0), np.arange(size)
        yield from zip(times_s[winners].tolist(), targets[winners].tolist(), strict=True)
        size = min(2 * size, _MOST_DRAWS)


def product_paths(
    product: Product, runs: int, duration_s: float, generator: np.random.Generator
) -> Iterator[Paths]:
    """Simulated runs of components, in batches. States are positions in `product.state_names`."""
    done = 0
    size = min(runs, _FEWEST_RUNS_AT_ONCE)
    while done < runs:
        run, start_s, state = _Batch(product, size, generator).simulate(duration_s)
        if len(run) / size * runs > _MOST_JUMPS:
            raise _too_many_jumps()
        states = dict(enumerate(state.T))
        down, loss = product.is_down(states), product.losses(states)
        yield Paths(done + run, start_s, state + product.state_offsets, down, loss)
        done += size
        runs_that_fit = max(int(_USUAL_TABLE_SIZE * size / state.size), _FEWEST_RUNS_AT_ONCE)
        size = min(runs - done, _MOST_RUNS_AT_ONCE, runs_that_fit)


def _too_many_jumps() -> InputError:
    """The error for a simulation that would take very long."""
    return InputError(
        f"The simulation would take over {_MOST_JUMPS:,} transitions, or {_MOST_JUMPS_IN_A_RUN:,} "
        "in one run.",
        "Lower --duration or --runs. For rare events, use solve.",
    )


class _Batch:
    """Runs of components that are simulated side by side.

    The arrays have a row for each run that is still going, and a column for each component or for
    each timer.
    """

    def __init__(self, product: Product, runs: int, generator: np.random.Generator) -> None:
        self._product, self._generator = product, generator
        components = product.components
        self._timers = [timer for component in components for timer in component.timers]
        self._component_of = [c for c, owner in enumerate(components) for _ in owner.timers]
        self._timers_of = rows_by(np.array(self._component_of, int), len(components))
        self._guards = {timer.guard.text: timer.guard for timer in self._timers if timer.guard}
        self._run = np.arange(runs)
        self._now_s = np.zeros(runs)
        first_states = [generator.choice(len(c.states), runs, p=c.initial) for c in components]
        self._state = np.array(first_states, np.int16).T
        # The last column is a clock that never elapses, for runs in which no other can.
        self._remaining_s = np.full((runs, len(self._timers) + 1), np.inf)
        # Whether each clock has run since it was drawn. Finished runs keep their rows here.
        self._has_run = np.zeros(self._remaining_s.shape, bool)
        for component in range(len(components)):
            self._draw_clocks(component, self._run)

    def simulate(self, duration_s: float) -> tuple[Ints, Floats, Ints]:
        """The run, the start and the joint state of each sojourn up to `duration_s`, in order."""
        rounds: list[tuple[Ints, Floats, Ints]] = []
        while len(self._run):
            run, start_s, state = self._run, self._now_s, self._state
            # Now and then, give up if the runs would be too long at their rate of jumps so far.
            if (len(rounds) + 1) % _ROUNDS_BETWEEN_CHECKS == 0:
                expected = (len(rounds) + 1) * duration_s / max(start_s.mean(), TINY)
                if expected > _MOST_ROUNDS or expected * state.size > _MOST_TABLE_SIZE:
                    raise _too_many_jumps()
            winner, is_tie = self._wait(duration_s)
            # Between jumps of two components at the same time there is no sojourn.
            rounds.append((run[~is_tie], start_s[~is_tie], state[~is_tie]))
            self._jump(winner)
        run, start_s, state = map(np.concatenate, zip(*rounds, strict=True))
        order = np.argsort(run, kind="stable")
        return run[order], start_s[order], state[order]

    def _wait(self, duration_s: float) -> tuple[Ints, Flags]:
        """Let time pass until each run's next transition, and drop the runs that have finished.

        Returns the winning timer of each run that goes on. Also returns, for each run that was
        going before, whether its winner elapsed together with the previous winner.
        """
        is_running = self._running_clocks()
        due_s = np.where(is_running, self._remaining_s, np.inf)
        winner, wait_s = due_s.argmin(axis=1), due_s.min(axis=1)
        is_tie = (wait_s <= self._now_s * TIME_ROUNDING) & self._has_run[self._run, winner]
        self._has_run[self._run] |= is_running & (wait_s > 0)[:, None]
        goes_on = self._now_s + wait_s <= duration_s * (1 + TIME_ROUNDING)
        self._run, self._state = self._run[goes_on], self._state[goes_on]
        self._now_s = np.minimum(self._now_s + wait_s, duration_s)[goes_on]
        self._remaining_s = self._remaining_s[goes_on] - is_running[goes_on] * wait_s[goes_on, None]
        return np.asarray(winner[goes_on]), is_tie & goes_on

    def _running_clocks(self) -> Flags:
        """Which clocks have no guard, or one that holds."""
        states = dict(enumerate(self._state.T))
        holds = {text: self._product.evaluate(g, states) != 0 for text, g in self._guards.items()}
        is_running = np.ones(self._remaining_s.shape, bool)
        for k, timer in enumerate(self._timers):
            if timer.guard:
                is_running[:, k] = holds[timer.guard.text]
        return is_running

    def _jump(self, winner: Ints) -> None:
        """Take the transition of each run's `winner`, and draw the clocks of the new state."""
        for k in np.unique(winner):
            rows = np.flatnonzero(winner == k)
            _, targets, shares = self._timers[k].clock
            is_random = len(targets) > 1
            entered = self._generator.choice(targets, len(rows), p=shares) if is_random else targets
            self._state[rows, self._component_of[k]] = entered
            self._draw_clocks(self._component_of[k], rows)

    def _draw_clocks(self, component: int, rows: Ints) -> None:
        """Draw the clocks of the component's present state in these runs, and stop its others."""
        for k in self._timers_of[component].tolist():
            timer = self._timers[k]
            self._remaining_s[rows, k] = np.inf
            self._has_run[self._run[rows], k] = False
            starting = rows[self._state[rows, component] == timer.origin]
            self._remaining_s[starting, k] = timer.clock.time.sample(self._generator, len(starting))
