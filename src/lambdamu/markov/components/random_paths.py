"""Random paths of components, with their true times rather than phases.

A clock is drawn on entering its state, and runs down only while its guard holds. In each round,
every run of a batch takes its next transition, so the work is in arrays over the runs.
"""

from collections.abc import Iterator

import numpy as np

from lambdamu.core.arrays import Flags, Ints, rows_by
from lambdamu.core.numerics import TINY
from lambdamu.markov.components.product import Product
from lambdamu.markov.paths import MOST_JUMPS, Paths, too_many_jumps
from lambdamu.markov.semi_markov.fixed_delays import TIME_ROUNDING
from lambdamu.markov.semi_markov.random_paths import Stays

_FEWEST_RUNS_AT_ONCE, _MOST_RUNS_AT_ONCE = 20, 2000
# In entries of the table of states: what a batch should hold, and what it may never exceed.
_USUAL_CELLS, _MOST_CELLS = 2e7, 200_000_000
_MOST_ROUNDS, _CHECK_EVERY = 1_000_000, 2000


def product_paths(
    product: Product, runs: int, duration_s: float, generator: np.random.Generator
) -> Iterator[Paths]:
    """The runs, some at a time. Their states are positions in the product's `state_names`."""
    offsets = np.cumsum([0, *(len(c.states) for c in product.components)])[:-1]
    done, size = 0, min(runs, _FEWEST_RUNS_AT_ONCE)
    while done < runs:
        run, start_s, state = _Batch(product, size, generator).walk(duration_s)
        if len(run) / size * runs > MOST_JUMPS:
            raise too_many_jumps()
        states = dict(enumerate(state.T))
        down, loss = product.is_down(states), product.losses(states)
        yield Paths(done + run, start_s, state + offsets, down, loss)
        done += size
        that_fit = max(int(_USUAL_CELLS * size / state.size), _FEWEST_RUNS_AT_ONCE)
        size = min(runs - done, _MOST_RUNS_AT_ONCE, that_fit)


class _Batch:
    """The runs that are still going: a row each, with a column for each component or timer."""

    def __init__(self, product: Product, runs: int, generator: np.random.Generator) -> None:
        self._product, self._generator, components = product, generator, product.components
        self._timers = [timer for component in components for timer in component.timers]
        self._owner = [c for c, component in enumerate(components) for _ in component.timers]
        self._timers_of = rows_by(np.array(self._owner, int), len(components))
        self._guards = {timer.guard.text: timer.guard for timer in self._timers if timer.guard}
        self._run, self._now_s = np.arange(runs), np.zeros(runs)
        first_states = [generator.choice(len(c.states), runs, p=c.initial) for c in components]
        self._state = np.array(first_states, np.int16).T
        # With a last clock that never elapses, for runs in which nothing else can.
        self._left_s = np.full((runs, len(self._timers) + 1), np.inf)
        # For all runs, also those that have finished.
        self._has_run = np.zeros(self._left_s.shape, bool)
        for component in range(len(components)):
            self._draw_clocks(component, self._run)

    def walk(self, duration_s: float) -> Stays:
        """All stays up to `duration_s`."""
        rounds = []
        while len(self._run):
            rounds.append(Stays(self._run, self._now_s, self._state.copy()))
            if len(rounds) % _CHECK_EVERY == 0:
                expected = len(rounds) * duration_s / max(self._now_s.mean(), TINY)
                if expected > _MOST_ROUNDS or expected * self._state.size > _MOST_CELLS:
                    raise too_many_jumps()
            winner, is_tie = self._wait(duration_s)
            # Between jumps of two components at one moment there is no stay.
            run, start_s, state = rounds[-1]
            rounds[-1] = Stays(run[~is_tie], start_s[~is_tie], state[~is_tie])
            self._jump(winner)
        run, start_s, state = map(np.concatenate, zip(*rounds, strict=True))
        order = np.argsort(run, kind="stable")
        return Stays(run[order], start_s[order], state[order])

    def _wait(self, duration_s: float) -> tuple[Ints, Flags]:
        """Let time pass to each run's next transition, and say which. Finished runs drop out.

        Also, for the runs before: whether that clock ran out together with the last one.
        """
        running = self._running()
        due_s = np.where(running, self._left_s, np.inf)
        winner, wait_s = due_s.argmin(axis=1), due_s.min(axis=1)
        is_tie = (wait_s <= self._now_s * TIME_ROUNDING) & self._has_run[self._run, winner]
        self._has_run[self._run] |= running & (wait_s > 0)[:, None]
        goes_on = self._now_s + wait_s <= duration_s * (1 + TIME_ROUNDING)
        self._run, self._state = self._run[goes_on], self._state[goes_on]
        self._now_s = np.minimum(self._now_s + wait_s, duration_s)[goes_on]
        self._left_s = self._left_s[goes_on] - running[goes_on] * wait_s[goes_on, None]
        return np.asarray(winner[goes_on]), is_tie & goes_on

    def _running(self) -> Flags:
        states = dict(enumerate(self._state.T))
        holds = {text: self._product.evaluate(g, states) != 0 for text, g in self._guards.items()}
        running = np.ones(self._left_s.shape, bool)
        for k, timer in enumerate(self._timers):
            if timer.guard:
                running[:, k] = holds[timer.guard.text]
        return running

    def _jump(self, winner: Ints) -> None:
        for k in np.unique(winner):
            rows, component, clock = (
                np.flatnonzero(winner == k),
                self._owner[k],
                self._timers[k].clock,
            )
            self._state[rows, component] = (
                self._generator.choice(clock.targets, len(rows), p=clock.shares)
                if len(clock.targets) > 1
                else clock.targets
            )
            self._draw_clocks(component, rows)

    def _draw_clocks(self, component: int, rows: Ints) -> None:
        for k in self._timers_of[component].tolist():
            timer = self._timers[k]
            there = rows[self._state[rows, component] == timer.origin]
            self._left_s[rows, k], self._has_run[self._run[rows], k] = np.inf, False
            self._left_s[there, k] = timer.clock.time.sample(self._generator, len(there))
