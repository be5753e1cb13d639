"""The answers for a model whose resolution changes while it is propagated.

Between two checks, the chain of the present state space is solved as any other; the changes are in
`resolution`. Results are always given for the subsystems at the top.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.ends import Ends
from lambdamu.markov.components.product import ComponentStates, Product
from lambdamu.markov.components.resolution import Hierarchy, Refinement, Space, Thresholds
from lambdamu.markov.components.state_space import Start, every_row, explore
from lambdamu.markov.system import Culprit, Failing, Hidden, Shares

MOST_CHECKS = 100_000
_ROUNDING_FACTOR = 1 + 1e-12


class _Level(NamedTuple):
    """One state space as a chain over all its states, in the order of its probabilities."""

    product: Product
    chain: Chain

    @property
    def states(self) -> ComponentStates:
        # With exponential times, a component's phases are its states.
        return dict(enumerate(self.chain.states.T))

    @property
    def down(self) -> Flags:
        return self.product.is_down(self.states)


class ResolvedSystem:
    """A `System` that begins with the subsystems in `refine` refined."""

    def __init__(
        self,
        top: Product,
        refinements: Mapping[str, Refinement],
        refine: Sequence[str],
        thresholds: Thresholds | None,
    ) -> None:
        self._top, self._thresholds, self.names = top, thresholds, top.state_names
        self._hierarchy = Hierarchy(top.components, refinements)
        self._start = self._hierarchy.start(refine)
        self._levels: dict[tuple[tuple[str, ...], bool], _Level] = {}
        self._histories: dict[float, list[Space]] = {}

    def history(self, time_s: float) -> list[Space]:
        """Each state space as it was entered, and at last the one at `time_s`."""
        if time_s not in self._histories:
            self._histories[time_s] = self._propagated(time_s)
        return self._histories[time_s]

    def _propagated(self, time_s: float) -> list[Space]:
        entered, space = [self._start], self._start
        if thresholds := self._thresholds:
            checks = math.floor(time_s / thresholds.every_s * _ROUNDING_FACTOR)
            if checks > MOST_CHECKS:
                raise InputError(
                    f"The resolution would be checked over {MOST_CHECKS:,} times.",
                    "Lengthen its step.",
                )
            for check in range(1, checks + 1):
                space = self._advanced(space, min(check * thresholds.every_s, time_s))
                if switched := self._hierarchy.switched(space, thresholds):
                    space = switched
                    entered.append(space)
        return [*entered, replace(self._advanced(space, time_s), change="end", subsystem="")]

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        space = self._start if time_s is None else self.history(time_s)[-1]
        level = self._level(space)
        chances = level.chain.long_run() if time_s is None else space.chances.ravel()
        belongs = self._belongs(level)
        kept = chances * ~belongs[set_aside].any(axis=0)
        losses = kept * level.product.losses(level.states)
        return Shares(
            states=belongs @ chances,
            down=chances[level.down].sum(),
            kept=kept.sum(),
            loss=losses.sum(),
            loss_by_state=belongs @ losses,
        )

    def failing(self, time_s: float | None) -> Failing:
        down = frequency_per_s = 0.0
        for level, by_term in self._shares_of_time(time_s):
            down += by_term[0] @ level.down
            frequency_per_s += ~level.down @ level.chain.moves(by_term) @ level.down
        return Failing(down, frequency_per_s)

    def average_loss(self, time_s: float) -> float:
        by_level = self._shares_of_time(time_s)
        return sum(own[0] @ level.product.losses(level.states) for level, own in by_level)

    def hidden(self) -> Hidden:
        level = self._level(self._start)
        ends, belongs = Ends.of(level.chain.structure), self._belongs(level)
        moves = level.chain.possible_moves.nonzero()
        hidden = ends.hidden(level.down, level.product.losses(level.states), *moves)
        return hidden._replace(states=(belongs @ ends.reachable) & ~(belongs @ ends.lasting))

    def unreliability(self, time_s: float) -> float:
        """With the same switches, since those follow the model as it is and not the stopped one."""
        space, *later = self.history(time_s)
        for entered in later:
            space = self._advanced(space, entered.time_s, stopped=True)
            if entered.change == "refine":
                space = self._hierarchy.refined(space, entered.subsystem)
            elif entered.change == "abstract":
                space = self._hierarchy.abstracted(space, entered.subsystem)
        return float(space.chances.ravel()[self._level(space).down].sum())

    def mttf_s(self) -> float:
        stopped = self._level(self._start, stopped=True)
        times_s = stopped.chain.time_before(stopped.down)
        return math.inf if times_s is None else float(times_s.sum())

    def culprits(self) -> list[Culprit]:
        return []

    def remarks(self) -> dict[str, str]:
        message = (
            "The long-run values and the MTTF are those of the first state space; the resolution "
            "changes only on the way to a time given with --at."
        )
        return {"first_resolution": message} if self._thresholds else {}

    def _belongs(self, level: _Level) -> Flags:
        """A row for each state at the top, which marks the level's states that belong to it."""
        return np.array(
            [
                level.product.column(component.name, level.states).codes == state
                for component in self._top.components
                for state in range(len(component.states))
            ]
        )

    def _shares_of_time(self, time_s: float | None) -> Iterator[tuple[_Level, Floats]]:
        """For each state space on the way, its times as shares of all, by the chain's terms."""
        if time_s is None:
            level = self._level(self._start)
            yield level, level.chain.long_run()[None]
            return
        for space, following in pairwise(self.history(time_s)):
            level = self._level(space)
            passage = level.chain.passage(space.chances.ravel(), space.time_s, following.time_s)
            yield level, passage.times_s / time_s

    def _advanced(self, space: Space, time_s: float, stopped: bool = False) -> Space:
        chain = self._level(space, stopped).chain
        chances, _ = chain.passage(space.chances.ravel(), space.time_s, time_s)
        return replace(space, chances=chances.reshape(space.chances.shape), time_s=time_s)

    def _level(self, space: Space, stopped: bool = False) -> _Level:
        """If `stopped`, nothing leaves a down state."""
        if (space.names, stopped) not in self._levels:
            refinements = self._hierarchy.refinements
            summaries = {n: r.summary for n, r in refinements.items() if n not in space.names}
            product = replace(self._top, components=space.components, summaries=summaries)
            chain = explore(
                product,
                range(len(space.components)),
                stop=product.is_down if stopped else None,
                start=Start(every_row(space.chances.shape), space.chances.ravel()),
            )
            self._levels[space.names, stopped] = _Level(product, chain)
        return self._levels[space.names, stopped]
