"""A model whose level of resolution changes as time goes on, and its dependability measures.

Refining replaces a subsystem by its parts, and abstracting replaces the parts by the subsystem. Let
s be a state of the subsystem, x a joint state of its parts, p their probabilities, and w(x | s) the
weight of x among the joint states that map to s. Then

    refining:     p(x) = p(s)·w(x | s)                          (equation 7)
    abstracting:  p(s) = ∑ p(x) over the x that map to s        (equation 9)

Between two checks, the Markov chain of the present state space is solved like any other. At each
check, the model is refined if its largest probability has reached the upper threshold, and else
abstracted if its smallest has fallen to the lower one (equations 12 and 13). Three rules go beyond
the paper: probabilities of 0 do not count, a change must improve on the probability that called for
it, and no state space may grow too large. Results are always given for the subsystems at the top.

Assumes exponential times, and that the weights w hold whenever a subsystem is refined. Source, also
of the equations' numbers: Häring et al., Dynamically resolving and abstracting Markov models for
system resilience analysis.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError
from lambdamu.core.results import Interval
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.structure import Ends
from lambdamu.markov.components.product import Aggregation, Component, ComponentStates, Product
from lambdamu.markov.components.state_space import all_combinations, explore, too_large
from lambdamu.markov.system import Culprit, Failing, Hidden, Shares

MOST_RESOLVED_STATES = 1 << 16
_MOST_CHECKS = 100_000
# An abstraction must leave the largest probability below this fraction of the upper threshold, or
# the next check would undo it.
_ABSTRACTION_MARGIN = 0.9
_ROUNDING = 1e-12


class Refinement(NamedTuple):
    """A subsystem's parts. `weights` is w(x | s), with an axis for s and then one for each part."""

    aggregation: Aggregation
    parts: Sequence[Component]
    weights: Floats


class Thresholds(NamedTuple):
    """The probabilities at which to refine and to abstract, and the time between two checks."""

    upper: float
    lower: float
    every_s: float


@dataclass(frozen=True)
class StateSpace:
    """Some `components` with their joint `probabilities` at a time, which have an axis for each.

    `change` says how the space came about, and `subsystem` which one was refined or abstracted.
    """

    components: tuple[Component, ...]
    probabilities: Floats
    time_s: float = 0.0
    change: Literal["start", "refine", "abstract", "end"] = "start"
    subsystem: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(component.name for component in self.components)

    @property
    def largest(self) -> float:
        """The largest probability."""
        return float(self.probabilities.max())

    @property
    def smallest(self) -> float:
        """The smallest probability above 0."""
        return float(self.probabilities[self.probabilities > 0].min())


class _Level(NamedTuple):
    """One state space as a Markov chain, with its states in the order of the flat probabilities."""

    product: Product
    chain: Chain
    states: ComponentStates

    @property
    def down(self) -> Flags:
        return self.product.is_down(self.states)

    @property
    def losses(self) -> Floats:
        return self.product.losses(self.states)


class ResolvedSystem:
    """A `System` that begins with the subsystems in `refine` refined.

    Without `thresholds` it keeps that resolution. The long run and the MTTF always have it.
    """

    def __init__(
        self,
        top: Product,
        refinements: Mapping[str, Refinement],
        refine: Sequence[str],
        thresholds: Thresholds | None,
    ) -> None:
        self._top = top
        self._thresholds = thresholds
        self.names = top.state_names
        self._hierarchy = _Hierarchy(top.components, refinements)
        self._start = self._hierarchy.initial_space(refine)
        self._levels: dict[tuple[tuple[str, ...], bool], _Level] = {}
        self._histories: dict[float, list[StateSpace]] = {}

    def history(self, time_s: float) -> list[StateSpace]:
        """Each state space as it was entered, followed by the last one as it is at `time_s`."""
        if time_s not in self._histories:
            self._histories[time_s] = list(self._propagate(time_s))
        return self._histories[time_s]

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        space = self._start if time_s is None else self.history(time_s)[-1]
        level = self._level(space)
        probabilities = level.chain.long_run() if time_s is None else space.probabilities.ravel()
        membership = self._membership(level)
        kept = probabilities * ~membership[set_aside].any(axis=0)
        risks = kept * level.losses
        down = probabilities[level.down].sum()
        return Shares(membership @ probabilities, down, kept.sum(), risks.sum(), membership @ risks)

    def failing(self, time_s: float | None) -> Failing:
        down = frequency_per_s = 0.0
        for level, by_term in self._shares_of_time(time_s):
            down += by_term[0] @ level.down
            frequency_per_s += ~level.down @ level.chain.moves(by_term) @ level.down
        return Failing(down, frequency_per_s)

    def average_loss(self, time_s: float) -> float:
        return sum(by_term[0] @ level.losses for level, by_term in self._shares_of_time(time_s))

    def hidden(self) -> Hidden:
        level = self._level(self._start)
        ends = Ends.of(level.chain.structure)
        membership = self._membership(level)
        hidden = ends.hidden(level.down, level.losses, *level.chain.possible_moves.nonzero())
        return hidden._replace(states=(membership @ ends.reachable) & ~(membership @ ends.lasting))

    def unreliability(self, time_s: float) -> float:
        """The unavailability of the model that never leaves a down state.

        That model makes the changes of resolution of the real one, whose probabilities decide them.
        """
        space, *later = self.history(time_s)
        for entered in later:
            space = self._advance(space, entered.time_s, stop_when_down=True)
            if entered.change == "refine":
                space = self._hierarchy.refine(space, entered.subsystem)
            elif entered.change == "abstract":
                space = self._hierarchy.abstract(space, entered.subsystem)
        return float(space.probabilities.ravel()[self._level(space).down].sum())

    def long_outage_rate(self, longer_than_s: float) -> Interval:
        remedy = "Take out resolution and --refine."
        raise InputError("needs a single resolution.", remedy, "--longer-than")

    def mttf_s(self) -> float:
        level = self._level(self._start, stop_when_down=True)
        times_s = level.chain.time_before(level.down)
        return math.inf if times_s is None else float(times_s.sum())

    def culprits(self) -> list[Culprit]:
        return []

    def remarks(self) -> dict[str, str]:
        message = (
            "The long-run values and the MTTF are those of the first state space; the resolution "
            "changes only on the way to a time given with --at."
        )
        return {"first_resolution": message} if self._thresholds else {}

    def _propagate(self, time_s: float) -> Iterator[StateSpace]:
        space = self._start
        yield space
        if thresholds := self._thresholds:
            checks = math.floor(time_s / thresholds.every_s * (1 + _ROUNDING))
            if checks > _MOST_CHECKS:
                raise InputError(
                    f"The resolution would be checked over {_MOST_CHECKS:,} times.",
                    "Lengthen the step under resolution.",
                )
            for check in range(1, checks + 1):
                space = self._advance(space, min(check * thresholds.every_s, time_s))
                if changed := self._hierarchy.best_change(space, thresholds):
                    space = changed
                    yield space
        yield replace(self._advance(space, time_s), change="end", subsystem="")

    def _advance(
        self, space: StateSpace, time_s: float, stop_when_down: bool = False
    ) -> StateSpace:
        """A copy of `space` with its probabilities at the later time `time_s`."""
        chain = self._level(space, stop_when_down).chain
        later, _ = chain.passage(space.probabilities.ravel(), space.time_s, time_s)
        return replace(space, probabilities=later.reshape(space.probabilities.shape), time_s=time_s)

    def _shares_of_time(self, time_s: float | None) -> Iterator[tuple[_Level, Floats]]:
        """Each level on the way to a time, with the share of the whole time in each of its states.

        The shares are the first row. Any further rows are weighted by the chain's varying rates.
        """
        if time_s is None:
            level = self._level(self._start)
            yield level, level.chain.long_run()[None]
            return
        for space, following in pairwise(self.history(time_s)):
            level = self._level(space)
            start = space.probabilities.ravel()
            yield level, level.chain.passage(start, space.time_s, following.time_s).times_s / time_s

    def _membership(self, level: _Level) -> Flags:
        """Which states of the level (columns) belong to each state at the top (rows)."""
        rows = []
        for subsystem in self._top.components:
            states = level.product.column(subsystem.name, level.states).codes
            rows += [states == state for state in range(len(subsystem.states))]
        return np.array(rows)

    def _level(self, space: StateSpace, stop_when_down: bool = False) -> _Level:
        key = space.names, stop_when_down
        if key not in self._levels:
            refinements = self._hierarchy.refinements.items()
            absent = {name: r.aggregation for name, r in refinements if name not in space.names}
            product = replace(self._top, components=space.components, aggregations=absent)
            members = range(len(space.components))
            # With exponential times, a component's phases are its states.
            start = all_combinations(product, members)
            start = start._replace(probabilities=space.probabilities.ravel())
            chain = explore(product, members, product.is_down if stop_when_down else None, start)
            self._levels[key] = _Level(product, chain, dict(enumerate(chain.states.T)))
        return self._levels[key]


class _Hierarchy:
    """The subsystems at the `top`, and the `refinements` of subsystems at any level, by name."""

    def __init__(self, top: Sequence[Component], refinements: Mapping[str, Refinement]) -> None:
        self._top, self.refinements = top, refinements
        parts = (part for refinement in refinements.values() for part in refinement.parts)
        self._components = {component.name: component for component in (*top, *parts)}

    def initial_space(self, refine: Sequence[str]) -> StateSpace:
        """The space at time 0, with the subsystems in `refine` refined one after the other."""
        if math.prod(len(component.states) for component in self._top) > MOST_RESOLVED_STATES:
            raise too_large("states", MOST_RESOLVED_STATES)
        initial = reduce(np.multiply.outer, [component.initial for component in self._top])
        space = StateSpace(tuple(self._top), initial)
        for name in refine:
            refinable = [present for present in space.names if present in self.refinements]
            if name not in refinable:
                raise InputError(
                    f"{name} cannot be refined at this point.",
                    f"These can: {', '.join(refinable) or 'none'}.",
                    "--refine",
                )
            if not self._has_room(space, name):
                raise too_large("states", MOST_RESOLVED_STATES)
            space = self.refine(space, name)
        return StateSpace(space.components, space.probabilities)

    def refine(self, space: StateSpace, name: str) -> StateSpace:
        """Equation 7: replace the axis of the subsystem `name` by the axes of its parts."""
        _, parts, weights = self.refinements[name]
        axis = space.names.index(name)
        parts_last = np.tensordot(space.probabilities, weights, (axis, 0))
        in_place = np.moveaxis(parts_last, range(-len(parts), 0), range(axis, axis + len(parts)))
        components = (*space.components[:axis], *parts, *space.components[axis + 1 :])
        return StateSpace(components, in_place, space.time_s, "refine", name)

    def abstract(self, space: StateSpace, name: str) -> StateSpace:
        """Equation 9: replace the axes of the parts of the subsystem `name` by one axis for it."""
        states, parts, table = self.refinements[name].aggregation
        first = space.names.index(parts[0])
        end = first + len(parts)
        maps_to = np.eye(len(states))[table]
        summed_axes = range(first, end), range(len(parts))
        in_place = np.moveaxis(np.tensordot(space.probabilities, maps_to, summed_axes), -1, first)
        components = (*space.components[:first], self._components[name], *space.components[end:])
        return StateSpace(components, in_place, space.time_s, "abstract", name)

    def best_change(self, space: StateSpace, thresholds: Thresholds) -> StateSpace | None:
        """The change that best brings the probabilities back between the thresholds, if any."""
        if space.largest >= thresholds.upper:
            names = [n for n in space.names if n in self.refinements and self._has_room(space, n)]
            finer = [self.refine(space, name) for name in names]
            better = [new for new in finer if new.largest < space.largest * (1 - _ROUNDING)]
            return min(better, key=lambda new: new.largest, default=None)
        if space.smallest <= thresholds.lower:
            present = set(space.names)
            names = [n for n, r in self.refinements.items() if set(r.aggregation.parts) <= present]
            coarser = [self.abstract(space, name) for name in names]
            stable = [
                new for new in coarser if new.largest < _ABSTRACTION_MARGIN * thresholds.upper
            ]
            better = [new for new in stable if new.smallest > space.smallest]
            return max(better, key=lambda new: new.smallest, default=None)
        return None

    def _has_room(self, space: StateSpace, name: str) -> bool:
        """Whether `space` stays small enough if the subsystem `name` is refined."""
        of_others = space.probabilities.size // len(self._components[name].states)
        return of_others * self.refinements[name].aggregation.table.size <= MOST_RESOLVED_STATES
