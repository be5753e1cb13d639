"""Machines that run side by side and read each other's state, and the chain that they make."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, outer_flat
from lambdamu.core.distributions import Exponential
from lambdamu.core.errors import InputError
from lambdamu.core.expressions import Expression, StateColumn
from lambdamu.markov.chain import Chain, RateOverTime
from lambdamu.markov.phase_type import USUAL_PHASES, Phases, phases_of
from lambdamu.markov.process import Clock

MOST_LISTED_STATES, MOST_LISTED_MOVES, MOST_LOCAL_STATES = 1 << 20, 12_000_000, 20_000
Visible = Mapping[int, Ints]


class Timer(NamedTuple):
    """A transition. Its clock stands still while `guard` is false. `varying` multiplies its
    rate.
    """

    origin: int
    clock: Clock
    guard: Expression | None = None
    varying: RateOverTime | None = None
    label: str = ""


class Moves(NamedTuple):
    """The rates between a component's phases that one timer makes."""

    timer: Timer
    rates_per_s: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Component:
    """One machine. In the chain, each of its states is split by the phases of its clocks."""

    name: str
    states: Sequence[str]
    initial: Floats
    timers: Sequence[Timer]
    most_phases: int = USUAL_PHASES
    # In steps, a rate λ becomes the chance 1 - exp(-λΔ) of one step, over its length.
    step_s: float | None = None

    def phases(self, timer: Timer) -> Phases:
        """The phases that stand for a timer's time."""
        return phases_of(timer.clock.time, self.most_phases)

    @cached_property
    def visible(self) -> Ints:
        """For each phase of the component, its state."""
        sizes = [math.prod(len(self.phases(t).start) for t in race) for race in self._races]
        if sum(sizes) > MOST_LOCAL_STATES:
            raise InputError(
                f"{self.name or 'The model'} has over {MOST_LOCAL_STATES:,} phases.",
                "Lower --phases.",
            )
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def entering(self) -> sparse.csr_array:
        """For each state, the chance of each phase on entering it."""
        size = len(self.visible)
        starts = [outer_flat(self.phases(t).start for t in race) for race in self._races]
        return sparse.csr_array(
            (np.concatenate(starts), (self.visible, np.arange(size))), (len(starts), size)
        )

    @cached_property
    def moves(self) -> list[Moves]:
        """The moves of each timer."""
        found, size = [], len(self.visible)
        for state, race in enumerate(self._races):
            own = np.flatnonzero(self.visible == state)
            stride = len(own)
            for timer in race:
                phases, clock = self.phases(timer), timer.clock
                stride //= len(phases.start)
                phase = np.arange(len(own)) // stride % len(phases.start)
                rate, last = phases.rate_per_s[phase], np.array(phases.last)[phase]
                rate = -np.expm1(-rate * self.step_s) / self.step_s if self.step_s else rate
                after = np.array(clock.shares) @ self.entering[list(clock.targets)]
                ends = np.flatnonzero(after)
                rows = np.append(own[~last], np.repeat(own[last], len(ends)))
                columns = np.append(own[~last] + stride, np.tile(ends, last.sum()))
                rates = np.append(rate[~last], np.outer(rate[last], after[ends])) * (
                    rows != columns
                )
                found.append(Moves(timer, sparse.csr_array((rates, (rows, columns)), (size, size))))
                found[-1].rates_per_s.eliminate_zeros()
        return found

    @cached_property
    def _races(self) -> list[list[Timer]]:
        races: list[list[Timer]] = [[] for _ in self.states]
        for timer in self.timers:
            races[timer.origin] += [timer] * (timer.clock.time != Exponential(0))
        return races


class Summary(NamedTuple):
    """A subsystem that is present only through its `parts`: `table` gives its state from theirs."""

    states: Sequence[str]
    parts: Sequence[str]
    table: Ints


@dataclass(frozen=True, eq=False)
class Product:
    """`loss` is a sum of terms, each with a factor. With `step_s`, time passes in steps."""

    components: Sequence[Component]
    down: Expression
    loss: Sequence[tuple[float, Expression]]
    values: Mapping[str, Any]
    step_s: float | None = None
    summaries: Mapping[str, Summary] = field(default_factory=dict)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each component's position."""
        return {component.name: i for i, component in enumerate(self.components)}

    def read_by(self, names: Sequence[str]) -> set[int]:
        """The components that decide `names`."""
        parts = (self.read_by(self.summaries[n].parts) for n in names if n in self.summaries)
        return {self.index[name] for name in names if name in self.index}.union(*parts)

    def column(self, name: str, visible: Visible) -> StateColumn:
        """The state of a component or subsystem."""
        if name in self.index:
            return StateColumn(
                name, visible[self.index[name]], self.components[self.index[name]].states
            )
        states, parts, table = self.summaries[name]
        return StateColumn(
            name, table[tuple(self.column(part, visible).codes for part in parts)], states
        )

    def evaluate(self, expression: Expression, visible: Visible) -> Floats:
        """`expression` for the states in `visible`, which need only broadcast."""
        found = expression.evaluate(
            {
                n: self.values[n] if n in self.values else self.column(n, visible)
                for n in expression.names
            }
        )
        if not np.isfinite(found).all():
            raise InputError(
                f"{expression.text} has no value in some states.", "Avoid dividing by 0."
            )
        return found

    def is_down(self, visible: Visible) -> Flags:
        """Which of the states in `visible` are down."""
        return np.broadcast_to(self.evaluate(self.down, visible) != 0, _shape_of(visible))

    def losses(self, visible: Visible) -> Floats:
        """The loss in each of the states in `visible`."""
        terms = (factor * self.evaluate(term, visible) for factor, term in self.loss)
        return sum(terms, np.zeros(_shape_of(visible)))

    def visible(self, states: Ints, members: Sequence[int]) -> Visible:
        """From rows of the `members`' phases to their states."""
        return {c: self.components[c].visible[states[:, k]] for k, c in enumerate(members)}

    def reads(self, component: int) -> set[int]:
        """The components that a component's guards look at."""
        return self.read_by(
            [n for t in self.components[component].timers if t.guard for n in t.guard.names]
        )

    def starts(self, members: Sequence[int]) -> tuple[Ints, Floats]:
        """The rows of phases in which the `members` can begin, and their chances."""
        chances = [self.components[c].initial @ self.components[c].entering for c in members]
        options = [np.flatnonzero(chance) for chance in chances]
        if math.prod(map(len, options)) > MOST_LISTED_STATES:
            raise too_large("initial states", MOST_LISTED_STATES)
        rows = np.array(list(itertools.product(*options)), np.int16)
        return rows, outer_flat(c[o] for c, o in zip(chances, options, strict=True))

    def successors(
        self, states: Ints, members: Sequence[int]
    ) -> Iterator[tuple[Ints, Ints, Floats, Timer]]:
        """For each timer: which of `states` it leaves, for which, and how fast."""
        visible = self.visible(states, members)
        for k, c in enumerate(members):
            for timer, rates in self.components[c].moves:
                enabled = visible[c] == timer.origin
                if timer.guard and enabled.any():
                    enabled &= self.evaluate(timer.guard, visible) != 0
                if len(rows := np.flatnonzero(enabled)):
                    found = rates[states[rows, k]].tocoo()
                    reached = states[rows[found.row]]
                    reached[:, k] = found.col
                    yield rows[found.row], reached, found.data, timer

    def explore(
        self,
        members: Sequence[int],
        stop: Callable[[Visible], Flags] | None = None,
        starts: tuple[Ints, Floats] | None = None,
        most: int = MOST_LISTED_STATES,
    ) -> Chain:
        """The chain of all that the `members` can reach. Nothing leaves a state where `stop`
        holds.
        """
        frontier, chances = starts or self.starts(members)
        number = _Numbering([len(self.components[c].visible) for c in members])
        layers, moves, first, total = [], dict[Any, list[tuple[Ints, Ints, Floats]]](), 0, 0
        number(frontier)
        while len(frontier):
            layers.append(frontier)
            going = np.flatnonzero(
                ~stop(self.visible(frontier, members)) if stop else np.ones(len(frontier))
            )
            found = []
            for step in self.successors(frontier[going], members):
                found.append(step)
                if (total := total + len(step[0])) > MOST_LISTED_MOVES:
                    raise too_large("transitions", MOST_LISTED_MOVES)
            targets, frontier = number(np.concatenate([frontier[:0], *(f[1] for f in found)]))
            for (rows, _, rates, timer), own in zip(
                found, np.split(targets, np.cumsum([len(f[0]) for f in found])), strict=False
            ):
                moves.setdefault(timer.varying, []).append((first + going[rows], own, rates))
            first += len(layers[-1])
            if first + len(frontier) > most:
                raise too_large("states", most)
        matrices: dict[RateOverTime | None, Any] = {None: sparse.csr_array((first, first))}
        for varying, parts in moves.items():
            rows, columns, rates = map(np.concatenate, zip(*parts, strict=True))
            matrices[varying] = sparse.csr_array((rates, (rows, columns)), (first, first))
        constant = matrices.pop(None)
        return Chain(
            np.concatenate(layers),
            np.pad(chances, (0, first - len(chances))),
            constant,
            matrices,
            self.step_s,
        )


def _shape_of(visible: Visible) -> tuple[int, ...]:
    return next(iter(visible.values())).shape


class TooLarge(InputError):
    """A state space beyond the stated size."""


def too_large(what: str, most: int) -> TooLarge:
    """The refusal of a chain with more than `most` of `what`."""
    return TooLarge(
        f"The components that interact have over {most:,} {what}.",
        "Use fewer components, guards or --phases, or use lambdamu simulate.",
    )


class _Numbering:
    """Gives rows of phases their numbers, in the order in which they first come."""

    def __init__(self, sizes: Sequence[int]) -> None:
        wide = math.prod(sizes) >= 2**63
        self._strides = None if wide else np.cumprod([1, *sizes[:-1]])[: len(sizes)]
        self._keys: Any = None
        self._numbers = np.zeros(0, np.int64)

    def __call__(self, rows: Ints) -> tuple[Ints, Ints]:
        """Each row's number, and the rows that are new."""
        if not len(rows):
            return np.zeros(0, np.int64), rows
        if self._strides is None:
            keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
        else:
            keys = np.einsum("ij,j->i", rows, self._strides)
        known = len(self._numbers)
        merged = keys if self._keys is None else np.concatenate([self._keys, keys])
        self._keys, first, which = np.unique(merged, return_index=True, return_inverse=True)
        fresh = np.sort(first[first >= known])
        numbers = np.append(self._numbers, np.zeros(len(rows), np.int64))
        numbers[fresh] = known + np.arange(len(fresh))
        self._numbers = numbers[first]
        return self._numbers[which[known:]], rows[fresh - known]
