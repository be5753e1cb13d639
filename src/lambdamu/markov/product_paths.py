"""Random paths of components, with their true times rather than phases, all runs in step."""

from collections.abc import Iterator

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.markov.paths import MOST_JUMPS, Paths, too_many_jumps
from lambdamu.markov.product import Product

_RUNS_AT_ONCE, _MOST_ROUNDS, _MOST_CELLS = 2000, 1_000_000, 200_000_000


def product_paths(
    product: Product, runs: int, duration_s: float, generator: np.random.Generator
) -> Iterator[Paths]:
    """The runs, some at a time. Each column of `state` counts on from the one before."""
    offsets = np.cumsum([0, *(len(c.states) for c in product.components)])[:-1]
    first, size = 0, min(runs, 20)
    while first < runs:
        run, start_s, state = _walk(product, size, duration_s, generator)
        if len(run) / size * runs > MOST_JUMPS:
            raise too_many_jumps()
        visible = dict(enumerate(state.T))
        yield Paths(
            first + run, start_s, state + offsets, product.is_down(visible), product.losses(visible)
        )
        first += size
        size = min(runs - first, _RUNS_AT_ONCE, max(int(2e7 * size / state.size), 20))


def _walk(
    product: Product, runs: int, duration_s: float, generator: np.random.Generator
) -> tuple[Ints, Floats, Ints]:
    timers = [
        (c, timer) for c, component in enumerate(product.components) for timer in component.timers
    ]
    state = np.array(
        [generator.choice(len(c.states), runs, p=c.initial) for c in product.components], np.int16
    ).T
    # A last clock that never elapses, for runs in which nothing else can.
    left_s, now_s, run = np.full((runs, len(timers) + 1), np.inf), np.zeros(runs), np.arange(runs)
    own = [
        [k for k, (c, _) in enumerate(timers) if c == component]
        for component in range(state.shape[1])
    ]

    def enter(component: int, rows: Ints) -> None:
        for k in own[component]:
            there = rows[state[rows, component] == timers[k][1].origin]
            left_s[rows, k] = np.inf
            left_s[there, k] = timers[k][1].clock.time.sample(generator, len(there))

    for component in range(state.shape[1]):
        enter(component, run)
    guards = {timer.guard.text: timer.guard for _, timer in timers if timer.guard}
    stays = []
    while len(run):
        stays.append((run, now_s, state.copy()))
        rounds = (
            len(stays) * duration_s / max(now_s.mean(), 1e-300) if len(stays) % 2000 == 0 else 0
        )
        if rounds > _MOST_ROUNDS or rounds * state.size > _MOST_CELLS:
            raise too_many_jumps()
        holds = {
            text: product.evaluate(guard, dict(enumerate(state.T))) != 0
            for text, guard in guards.items()
        }
        running = np.ones(left_s.shape, bool)
        for k, (_, timer) in enumerate(timers):
            if timer.guard:
                running[:, k] = holds[timer.guard.text]
        due_s = np.where(running, left_s, np.inf)
        winner, wait_s = due_s.argmin(axis=1), due_s.min(axis=1)
        on = now_s + wait_s <= duration_s
        run, now_s, state, winner = run[on], (now_s + wait_s)[on], state[on], winner[on]
        left_s = left_s[on] - running[on] * wait_s[on, None]
        for k in np.unique(winner):
            (component, timer), rows = timers[k], np.flatnonzero(winner == k)
            targets, shares = timer.clock.targets, timer.clock.shares
            state[rows, component] = (
                generator.choice(targets, len(rows), p=shares) if shares[1:] else targets[0]
            )
            enter(component, rows)
    numbers, starts_s, states = map(np.concatenate, zip(*stays, strict=True))
    order = np.argsort(numbers, kind="stable")
    return numbers[order], starts_s[order], states[order]
