"""Changing the resolution of a model while it is propagated (Häring et al., sections 2 and 3)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError
from lambdamu.markov.chain import Chain
from lambdamu.markov.paths import Paths
from lambdamu.markov.product import Component, Product, Summary, Visible, too_large
from lambdamu.markov.product_system import state_names
from lambdamu.markov.system import Culprit, Shares

MOST_STATES, MOST_CHECKS = 1 << 16, 100_000
# An abstraction must leave the largest probability this far below the upper threshold, or the
# next check would undo it.
_MARGIN = 0.9


class Refinement(NamedTuple):
    """A subsystem's parts. `weights` shares each of its states among the states of its parts."""

    summary: Summary
    parts: Sequence[Component]
    weights: Floats


class Thresholds(NamedTuple):
    """Equations 12 and 13, checked `every_s`."""

    upper: float
    lower: float
    every_s: float


@dataclass(frozen=True)
class Space:
    """A state space, and the probabilities in it with one axis for each of its `components`."""

    components: tuple[Component, ...]
    chances: Floats
    time_s: float = 0.0
    change: str = "start"

    @property
    def names(self) -> tuple[str, ...]:
        """The subsystems that it resolves."""
        return tuple(component.name for component in self.components)


class ResolvedSystem:
    """A hierarchy of subsystems. Results are always given for those at the top."""

    def __init__(
        self,
        top: Product,
        refinements: Mapping[str, Refinement],
        refine: Sequence[str],
        thresholds: Thresholds | None,
    ) -> None:
        self._top, self._refinements, self._thresholds = top, refinements, thresholds
        self._all = {
            c.name: c
            for c in (*top.components, *(p for r in refinements.values() for p in r.parts))
        }
        self.names = state_names([(c.name, c.states) for c in top.components])
        self._chains: dict[tuple[tuple[str, ...], bool], tuple[Product, Chain]] = {}
        if math.prod(len(c.states) for c in top.components) > MOST_STATES:
            raise too_large("states", MOST_STATES)
        space = Space(
            tuple(top.components), reduce(np.multiply.outer, [c.initial for c in top.components])
        )
        for name in refine:
            if name not in space.names or name not in refinements:
                options = ", ".join(n for n in space.names if n in refinements) or "none"
                raise InputError(
                    f"{name} cannot be refined at this point.", f"These can: {options}.", "--refine"
                )
            if not self._fits(space, name):
                raise too_large("states", MOST_STATES)
            space = self.refined(space, name)
        self._start = replace(space, change="start")

    def refined(self, space: Space, name: str) -> Space:
        """Equation 7."""
        axis, (_, parts, weights) = space.names.index(name), self._refinements[name]
        spread = np.tensordot(space.chances, weights, (axis, 0))
        chances = np.moveaxis(spread, range(-len(parts), 0), range(axis, axis + len(parts)))
        components = (*space.components[:axis], *parts, *space.components[axis + 1 :])
        return Space(components, chances, space.time_s, f"refine {name}")

    def abstracted(self, space: Space, name: str) -> Space:
        """Equation 9."""
        summary = self._refinements[name].summary
        axis, count = space.names.index(summary.parts[0]), len(summary.parts)
        belongs = np.eye(len(summary.states))[summary.table]
        summed = np.tensordot(space.chances, belongs, (range(axis, axis + count), range(count)))
        components = (*space.components[:axis], self._all[name], *space.components[axis + count :])
        return Space(components, np.moveaxis(summed, -1, axis), space.time_s, f"abstract {name}")

    def history(self, time_s: float) -> list[Space]:
        """Each state space as it was entered, and at last the one at `time_s`."""
        spaces, space, limits = [self._start], self._start, self._thresholds
        checks = math.floor(time_s / limits.every_s * (1 + 1e-12)) if limits else 0
        if checks > MOST_CHECKS:
            raise InputError(
                f"The resolution would be checked over {MOST_CHECKS:,} times.", "Lengthen its step."
            )
        for check in range(1, checks + 1):
            assert limits is not None
            space = self._advanced(space, min(check * limits.every_s, time_s))
            if switched := self._switched(space, limits):
                spaces.append(space := switched)
        return [*spaces, replace(self._advanced(space, time_s), change="end")]

    def shares(self, time_s: float | None, set_aside: Flags) -> Shares:
        space = self._start if time_s is None else self.history(time_s)[-1]
        product, chain = self._chain(space)
        chances = chain.long_run() if time_s is None else space.chances.ravel()
        visible = dict(enumerate(chain.states.T))
        within = np.array(
            [
                product.column(c.name, visible).codes == s
                for c in self._top.components
                for s in range(len(c.states))
            ]
        )
        kept = chances * ~within[set_aside].any(axis=0)
        losses = kept * product.losses(visible)
        return Shares(
            within @ chances,
            chances[self._down(space)].sum(),
            kept.sum(),
            losses.sum(),
            within @ losses,
        )

    def failure_frequency_per_s(self) -> float:
        chain, down = self._chain(self._start)[1], self._down(self._start)
        return float(chain.inflow(chain.long_run() * ~down)[down].sum())

    def unreliability(self, time_s: float) -> float:
        """With the same switches, since those follow the model as it is and not the stopped one."""
        space = self._start
        for entered in self.history(time_s)[1:]:
            space = self._advanced(space, entered.time_s, stopped=True)
            action, _, name = entered.change.partition(" ")
            space = (
                self.refined(space, name)
                if action == "refine"
                else self.abstracted(space, name)
                if name
                else space
            )
        return float(space.chances.ravel()[self._down(space)].sum())

    def mttf_s(self) -> float:
        times_s = self._chain(self._start, stopped=True)[1].time_before(self._down(self._start))
        return math.inf if times_s is None else float(times_s.sum())

    def culprits(self) -> list[Culprit]:
        return []

    def remarks(self) -> dict[str, str]:
        text = (
            "The long-run values and the MTTF are those of the first state space; the resolution "
            "changes only on the way to a time given with --at."
        )
        return {"first_resolution": text} if self._thresholds else {}

    def paths(
        self, runs: int, duration_s: float, generator: np.random.Generator
    ) -> Iterator[Paths]:
        raise InputError(
            "A single run has no probabilities to change its resolution by.",
            "Take out resolution, or use solve.",
        )

    def _fits(self, space: Space, name: str) -> bool:
        return space.chances.size * int(
            self._refinements[name].weights[0].size
        ) <= MOST_STATES * len(self._all[name].states)

    def _switched(self, space: Space, limits: Thresholds) -> Space | None:
        def smallest(other: Space) -> float:
            return float(other.chances[other.chances > 0].min())

        if (largest := space.chances.max()) >= limits.upper:
            finer = [
                self.refined(space, n)
                for n in space.names
                if n in self._refinements and self._fits(space, n)
            ]
            finer = [other for other in finer if other.chances.max() < largest * (1 - 1e-12)]
            return min(finer, key=lambda other: other.chances.max(), default=None)
        if smallest(space) <= limits.lower:
            coarser = [
                self.abstracted(space, n)
                for n, r in self._refinements.items()
                if set(r.summary.parts) <= set(space.names)
            ]
            coarser = [
                o
                for o in coarser
                if o.chances.max() < _MARGIN * limits.upper and smallest(o) > smallest(space)
            ]
            return max(coarser, key=smallest, default=None)
        return None

    def _advanced(self, space: Space, time_s: float, stopped: bool = False) -> Space:
        chances = self._chain(space, stopped)[1].advance(
            space.chances.ravel(), space.time_s, time_s
        )
        return replace(space, chances=chances.reshape(space.chances.shape), time_s=time_s)

    def _down(self, space: Space) -> Flags:
        product, chain = self._chain(space)
        return product.is_down(dict(enumerate(chain.states.T)))

    def _chain(self, space: Space, stopped: bool = False) -> tuple[Product, Chain]:
        """The chain over all states of `space`, in their order."""
        if (space.names, stopped) not in self._chains:
            summaries = {n: r.summary for n, r in self._refinements.items() if n not in space.names}
            product = replace(self._top, components=space.components, summaries=summaries)
            every = np.indices(space.chances.shape, np.int16).reshape(space.chances.ndim, -1).T

            def stop(_: Visible) -> Flags:
                return self._down(space)

            chain = product.explore(
                range(len(space.components)),
                stop if stopped else None,
                (every, space.chances.ravel()),
            )
            self._chains[space.names, stopped] = product, chain
        return self._chains[space.names, stopped]
