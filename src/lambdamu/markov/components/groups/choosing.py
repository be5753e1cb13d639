"""Splitting components into independent groups, and choosing the method for each.

Groups are the connected parts of the graph of the guards. Their joint probabilities are the
product of the groups', so they are never multiplied out.

    all times exponential or Erlang     a chain, `listed` or as a `kronecker` sum
    the same, and clocks                `periodic`
    no jump cuts into another's time    `renewing`, a semi-Markov process
    any other                           unsolved, unless phases may stand in for its times
                                        (but not for those of clocks, if the rest is small)

Independent groups that each repeat, as under two proof tests, stay in step for ever. Their chances
multiply at each time, but their averages over time do not. For those they are joined `in_step`.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import rows_by
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import InputError, NoTrustworthyAnswer
from lambdamu.markov.chains.ageing import Ageing
from lambdamu.markov.chains.chain import MOST_ELIMINATED, MOST_SQUARED, BlurredChain
from lambdamu.markov.components.component import Component
from lambdamu.markov.components.groups.group import TURNS_OF_A_MISSION, Group
from lambdamu.markov.components.groups.kronecker import as_kronecker_group
from lambdamu.markov.components.groups.listed import BlurredGroup, ListedGroup, UnsolvedGroup
from lambdamu.markov.components.groups.periodic import PeriodicGroup
from lambdamu.markov.components.groups.renewing import SemiMarkovGroup
from lambdamu.markov.components.groups.timetable import Round, Timetable, round_of
from lambdamu.markov.components.joint_process import joint_process
from lambdamu.markov.components.product import Product, Stop
from lambdamu.markov.components.state_space import (
    MOST_LISTED_STATES,
    explore,
    explore_at_once,
    too_large,
)
from lambdamu.markov.refinement import LEAST_RESOLUTION

MOST_GROUP_STATES, MOST_UP_STATES = 1 << 22, 300_000
# From this size on, a group is held without a list of its transitions where that is possible.
KRONECKER_ABOVE = MOST_SQUARED
# Under clocks: the states of the others, and the entries of the matrices of all settings.
_MOST_PERIODIC_STATES, _MOST_PERIODIC_ENTRIES = 1100, 30_000_000
# With ageing phases: the states of all combinations; and those that can be reached, up to the
# resolution that limits need, at finer ones, and under rates that depend on time.
_MOST_AGES_LISTED = 200_000
_MOST_AGES_FOR_LIMITS, _MOST_AGES_BEYOND, _MOST_AGES_INTEGRATED = 30_000, 15_000, 1000
_MOST_PERIODIC_AGES_BEYOND, _STAGES_OF_THE_TIME = 500, 6
_MOST_STATES_IN_STEP = 100_000


class Phasing(NamedTuple):
    """How phases stand in: by `ageing`, or else fitted. `exact` has the groups that need none."""

    exact: "Groups"
    ageing: Ageing | None


class Groups:
    """Makes the groups of a product, each once."""

    def __init__(self, product: Product, phasing: Phasing | None = None) -> None:
        self.product, self._phasing = product, phasing
        self._made: dict[tuple[tuple[int, ...], Stop | None], Group] = {}
        # The components that ageing phases have stood in for, where these groups did not serve.
        self.blurred: set[int] = set()

    def all(self) -> list[Group]:
        """The independent groups of all components."""
        return [self.joint(members) for members in self._independent]

    def deciding(self, names: Sequence[str]) -> list[Group]:
        """Independent groups with all that the components in `names` depend on."""
        needed, found = self.product.deciding(names), []
        for members in self._independent:
            if own := [c for c in members if c in needed]:
                # A whole chain is solved anyway; other groups may be solvable without the rest.
                is_chain = self.is_chain(members)
                found += [members] if is_chain else _connected(self.product, own)
        return [self.joint(members) for members in found]

    def in_step(self, groups: Sequence[Group], time_s: float | None) -> Sequence[Group] | None:
        """With those that repeat until then as one; None if that one would be too large.

        Fitted phases give only a rough value, for which the groups stay as they are.
        """
        if len(groups) == 1 or (self._phasing and not self._phasing.ageing):
            return groups
        repeating = [group for group in groups if group.rhythm_s(time_s)]
        # Over a mission, the grids of semi-Markov processes follow their rhythms.
        if len(repeating) < 2 or (
            time_s and all(isinstance(g, SemiMarkovGroup) for g in repeating)
        ):
            return groups
        members = sorted(member for group in repeating for member in group.members)
        states = math.prod(len(self.product.components[c].states) for c in members)
        if states > _MOST_STATES_IN_STEP:
            return None
        return [self.joint(members), *(group for group in groups if group not in repeating)]

    def is_chain(self, members: Iterable[int]) -> bool:
        """Whether phases give all their times exactly."""
        return all(self.product.components[c].is_phase_type for c in members)

    def joint(self, members: Sequence[int], stop: Stop | None = None) -> Group:
        """The `members` as one group, or a refusal if that would be too large."""
        if self._phasing and (exact := self._phasing.exact.joint(members, stop)).is_usable:
            return exact
        if (key := (tuple(members), stop)) not in self._made:
            self._made[key] = (
                self._phased(members, stop) if self._phasing else self._exact(members, stop)
            )
        return self._made[key]

    @cached_property
    def _independent(self) -> list[list[int]]:
        return _connected(self.product, range(len(self.product.components)))

    def _exact(self, members: Sequence[int], stop: Stop | None) -> Group:
        product = self.product
        if self.is_chain(members):
            return _as_chain(product, members, stop)
        clocks = _clocks_among(product, members)
        if self.is_chain(set(members) - set(clocks)) and _suits_periodic(product, members):
            return _as_periodic(product, members, stop)
        if (joint := joint_process(product, members, stop)) and joint.track_lost is None:
            with suppress(NoTrustworthyAnswer):
                return SemiMarkovGroup(product, members, joint)
        at_any_rates = [*map(_with_any_rates, product.components)]
        outline = replace(product, components=at_any_rates, step_s=None)
        return UnsolvedGroup(outline, members, explore(outline, members, stop, most=_most(stop)))

    def _phased(self, members: Sequence[int], stop: Stop | None) -> Group:
        assert self._phasing is not None
        if (ageing := self._phasing.ageing) is None:
            return _as_fitted(self.product, members, stop)
        with suppress(InputError):
            exact_clocks = _clocks_that_stay_exact(self.product, members, ageing)
            others = [member for member in members if member not in exact_clocks]
            # Phases would let two rhythms drift apart, on every resolution alike.
            keeping = self.product.keeping_time(others, TURNS_OF_A_MISSION)
            if len(keeping) + bool(exact_clocks) < 2:
                aged = _aged(self.product, others, ageing)
                as_group = _under_exact_clocks if exact_clocks else _as_ageing
                group = as_group(aged, members, stop, ageing.resolution)
                self._phasing.exact.blurred.update(c for c in others if not self.is_chain([c]))
                return group
        return self._phasing.exact.joint(members, stop)


def _connected(product: Product, members: Sequence[int]) -> list[list[int]]:
    """The parts of `members`, whose guards read no others."""
    place = {member: k for k, member in enumerate(members)}
    links = [(place[c], place[other]) for c in members for other in (c, *product.read_by_guards(c))]
    if product.step_s:
        # In steps only one component moves at a time, which ties all together.
        links += list(pairwise(range(len(members))))
    graph = sparse.coo_array((np.ones(len(links)), tuple(np.transpose(links))), (len(place),) * 2)
    count, part_of = csgraph.connected_components(graph, directed=False)
    return [[members[k] for k in own] for own in rows_by(part_of, count)]


def _most(stop: Stop | None) -> int:
    return MOST_UP_STATES if stop else MOST_LISTED_STATES


def _as_chain(product: Product, members: Sequence[int], stop: Stop | None) -> Group:
    size = math.prod(product.components[c].size for c in members)
    if not stop and size > MOST_GROUP_STATES:
        raise too_large("states", MOST_GROUP_STATES)
    compact = as_kronecker_group(product, members) if size > KRONECKER_ABOVE and not stop else None
    return compact or ListedGroup(
        product, members, explore(product, members, stop, most=_most(stop))
    )


def _as_fitted(product: Product, members: Sequence[int], stop: Stop | None) -> Group:
    """A first failure without limits is not worth the time and memory of a large chain."""
    if not stop:
        return _as_chain(product, members, stop)
    return ListedGroup(product, members, explore(product, members, stop, most=MOST_ELIMINATED))


def _clocks_among(product: Product, members: Sequence[int]) -> dict[int, Round]:
    return {c: own for c in members if (own := round_of(product.components[c]))}


def _suits_periodic(
    product: Product, members: Sequence[int], most: int = _MOST_PERIODIC_STATES
) -> bool:
    """Whether there are clocks, and the others have few enough phases."""
    if product.step_s or not (clocks := _clocks_among(product, members)):
        return False
    size = math.prod(product.components[c].size for c in members if c not in clocks)
    entries = Timetable([*clocks.values()]).most_settings * size**2
    return size <= most and entries <= _MOST_PERIODIC_ENTRIES


def _as_periodic(product: Product, members: Sequence[int], stop: Stop | None) -> Group:
    clocks = _clocks_among(product, members)
    return PeriodicGroup(product, clocks, [c for c in members if c not in clocks], stop)


def _aged(product: Product, members: Sequence[int], ageing: Ageing) -> Product:
    """With ageing phases, whose first bins suit the shortest time of the `members`."""
    timers = [timer for c in members for timer in product.components[c].timers]
    means_s = (timer.clock.time.mean_s for timer in timers if not timer.varying)
    ageing = ageing._replace(shortest_s=min([ageing.shortest_s, *filter(None, means_s)]))
    return replace(product, components=[replace(c, ageing=ageing) for c in product.components])


def _clocks_that_stay_exact(product: Product, members: Sequence[int], ageing: Ageing) -> list[int]:
    """All, if the others' phases are few enough at the resolution that limits need; else none."""
    clocks = _clocks_among(product, members)
    others = [c for c in members if c not in clocks]
    with suppress(InputError):
        least = ageing._replace(resolution=LEAST_RESOLUTION)
        if clocks and _suits_periodic(_aged(product, others, least), members):
            return list(clocks)
    return []


def _under_exact_clocks(
    product: Product, members: Sequence[int], stop: Stop | None, resolution: int
) -> Group:
    """Raises an InputError if it would be too large."""
    most = _MOST_PERIODIC_STATES if resolution <= LEAST_RESOLUTION else _MOST_PERIODIC_AGES_BEYOND
    if not _suits_periodic(product, members, most):
        raise too_large("states", most)
    return _as_periodic(product, members, stop)


def _as_ageing(
    product: Product, members: Sequence[int], stop: Stop | None, resolution: int
) -> Group:
    """Raises an InputError if it would be too large, or if time passes in steps."""
    if product.step_s or math.prod(product.components[c].size for c in members) > _MOST_AGES_LISTED:
        raise too_large("states", _MOST_AGES_LISTED)
    chain = explore_at_once(product, members, stop)
    most = _MOST_AGES_FOR_LIMITS if resolution <= LEAST_RESOLUTION else _MOST_AGES_BEYOND
    if len(chain.initial) > (_MOST_AGES_INTEGRATED if chain.varying else most):
        raise too_large("states", most)
    if chain.varying:
        return ListedGroup(product, members, chain)
    stages = _STAGES_OF_THE_TIME * resolution
    blurred = BlurredChain(chain.states, chain.initial, chain.constant_per_s, stages=stages)
    return BlurredGroup(product, members, blurred)


def _with_any_rates(component: Component) -> Component:
    timers = component.timers_that_can_win
    at_unit_rate = [t._replace(clock=t.clock._replace(time=Exponential(1.0))) for t in timers]
    return replace(component, timers=at_unit_rate, step_s=None)
