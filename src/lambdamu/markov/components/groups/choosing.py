"""Splitting components into independent groups, and choosing the method for each group.

Two components are in one group if a guard of one reads the other, directly or by way of others. The
joint probabilities of all components are the product of the groups' probabilities, so they are
never multiplied out. A group gets the first of these methods that suits it:

    all times are exponential or Erlang      a Markov chain, `ListedGroup` or `KroneckerGroup`
    the same, under clock components         `PeriodicGroup`
    no jump interrupts another's time        a semi-Markov process, `SemiMarkovGroup`
    any other                                `UnsolvedGroup`

With a `Phasing`, phases approximate the times of a group that has no exact method. Clock components
then keep their exact times if the rest of the group is small, or if it falls into small channels
that interact only through the clocks (`ChannelsGroup`).

Independent groups that each repeat, as under two proof tests, remain in step for ever. Their
probabilities multiply at each time, but their averages over time do not. For averages, such groups
are joined into one by `with_rhythms_joined`.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lambdamu.core.arrays import rows_by
from lambdamu.core.distributions import Exponential
from lambdamu.core.errors import InputError, NoTrustworthyAnswer
from lambdamu.markov.chains.chain import MOST_ELIMINATED, MOST_SQUARED, BlurredChain
from lambdamu.markov.chains.phases import LEAST_RESOLUTION, Ageing
from lambdamu.markov.components.groups.ageing import with_ageing, with_ageing_of_channels
from lambdamu.markov.components.groups.channels import ChannelsGroup
from lambdamu.markov.components.groups.group import (
    CYCLES_OF_A_MISSION,
    BestEffortGroup,
    Group,
    ListedGroup,
    UnsolvedGroup,
)
from lambdamu.markov.components.groups.kronecker import as_kronecker_group
from lambdamu.markov.components.groups.periodic import PeriodicGroup
from lambdamu.markov.components.groups.renewing import SemiMarkovGroup, joint_process
from lambdamu.markov.components.groups.timetable import (
    Schedule,
    Timetable,
    schedule_of,
)
from lambdamu.markov.components.product import Product, StopCondition
from lambdamu.markov.components.state_space import (
    MOST_LISTED_STATES,
    explore,
    explore_at_once,
    too_large,
)

# The states of any chain, and those of a chain that stops at the first failure.
_MOST_GROUP_STATES, MOST_UP_STATES = 1 << 22, 300_000
# A chain with more states is held without a list of its transitions, where that is possible.
_KRONECKER_ABOVE = MOST_SQUARED
# Under clocks: the states of the other components, and the entries of the matrices of all settings.
_MOST_PERIODIC_STATES, _MOST_PERIODIC_ENTRIES = 1100, 30_000_000
# The joint states of the groups that are joined because they repeat.
_MOST_STATES_IN_STEP = 100_000

# With ageing phases: all combinations of phases, whether they can be reached or not.
_MOST_AGED_COMBINATIONS = 200_000
# The reachable states up to the resolution that error bounds need, and at finer resolutions.
_MOST_AGED_STATES, _MOST_FINELY_AGED_STATES = 30_000, 15_000
# The states under clocks at those finer resolutions, and the states if rates depend on time.
_MOST_FINELY_AGED_PERIODIC_STATES, _MOST_AGED_INTEGRATED_STATES = 500, 1000
# The joint states, not phases, of channels that are solved one at a time, and of their clocks.
_MOST_STATES_OF_CHANNELS = 20_000
# The time that is asked for becomes an Erlang time, with so many stages times the resolution.
_STAGES_PER_RESOLUTION = 6
# So it does with fitted phases, under clock components, in a chain with more than so many states.
_BLURRED_ABOVE, _STAGES_WITH_FITTED_PHASES = 600, 500


class Phasing(NamedTuple):
    """How phases approximate times: they count the age as `ageing` says, or else are fitted.

    `exact` is the factory without phases, whose groups are taken wherever they are usable.
    """

    exact: "GroupFactory"
    ageing: Ageing | None


class GroupFactory:
    """Makes the groups of a product, and keeps each so that it is solved only once."""

    def __init__(self, product: Product, phasing: Phasing | None = None) -> None:
        self.product, self.phasing = product, phasing
        self._groups: dict[tuple[tuple[int, ...], StopCondition | None], Group] = {}
        # The components that have needed ageing phases. The factories with phases add to this.
        self.approximated: set[int] = set()

    def all_groups(self) -> list[Group]:
        """The independent groups of all components."""
        return [self.group(members) for members in self._independent_sets]

    def groups_for(self, names: Sequence[str]) -> list[Group]:
        """Independent groups that hold the components in `names`, and all that they depend on."""
        dependencies = self.product.dependencies(names)
        member_sets = []
        for members in self._independent_sets:
            if needed := [c for c in members if c in dependencies]:
                # A whole chain is solved anyway. Other groups may be solvable without the rest.
                is_chain = self.product.is_phase_type(members)
                member_sets += [members] if is_chain else _connected_sets(self.product, needed)
        return [self.group(members) for members in member_sets]

    def group(self, members: Sequence[int], stop: StopCondition | None = None) -> Group:
        """The `members` as one group, which never leaves a state in which `stop` holds.

        Raises TooLarge if the group would have too many states.
        """
        if self.phasing and (exact := self.phasing.exact.group(members, stop)).is_usable:
            return exact
        key = tuple(members), stop
        if key not in self._groups:
            if self.phasing:
                self._groups[key] = _phased_group(self.product, members, stop, self.phasing)
            else:
                self._groups[key] = _exact_group(self.product, members, stop)
        return self._groups[key]

    def with_rhythms_joined(
        self, groups: Sequence[Group], time_s: float | None
    ) -> Sequence[Group] | None:
        """The `groups`, with those that still repeat at a time joined into one.

        Returns `groups` itself if there is nothing to join, and None if the joined group would be
        too large. Fitted phases give only a rough value, for which nothing is joined.
        """
        if len(groups) == 1 or (self.phasing and not self.phasing.ageing):
            return groups
        repeating = [group for group in groups if group.period_s(time_s)]
        # Over a mission, the grids of semi-Markov processes follow their rhythms.
        grids_suffice = time_s and all(isinstance(group, SemiMarkovGroup) for group in repeating)
        if len(repeating) < 2 or grids_suffice:
            return groups
        members = sorted(member for group in repeating for member in group.members)
        states = math.prod(len(self.product.components[c].states) for c in members)
        if states > _MOST_STATES_IN_STEP:
            return None
        return [self.group(members), *(group for group in groups if group not in repeating)]

    @cached_property
    def _independent_sets(self) -> list[list[int]]:
        return _connected_sets(self.product, range(len(self.product.components)))


def _connected_sets(product: Product, members: Sequence[int]) -> list[list[int]]:
    """Split `members` into the sets that their guards connect, if only they themselves count."""
    place = {member: k for k, member in enumerate(members)}
    # Each member is also linked to itself, so that there is always a link.
    pairs = ((c, other) for c in members for other in (c, *product.read_by_guards(c)))
    links = [(place[c], place[other]) for c, other in pairs if other in place]
    if product.step_s:
        # In steps only one component moves at a time, which ties all together.
        links += list(pairwise(range(len(members))))
    graph = sparse.coo_array((np.ones(len(links)), tuple(np.transpose(links))), (len(place),) * 2)
    count, set_of = csgraph.connected_components(graph, directed=False)
    return [[members[k] for k in places] for places in rows_by(set_of, count)]


# Exact methods.


def _exact_group(product: Product, members: Sequence[int], stop: StopCondition | None) -> Group:
    if product.is_phase_type(members):
        return _chain_group(product, members, stop, MOST_UP_STATES)
    clocks, others = _clocks_and_others(product, members)
    if product.is_phase_type(others) and _suits_periodic(product, clocks, others):
        return PeriodicGroup(product, clocks, others, stop)
    if (joint := joint_process(product, members, stop)) and not joint.loses_track:
        with suppress(NoTrustworthyAnswer):
            return SemiMarkovGroup(product, joint)
    outline = _with_unit_rates(product)
    most = MOST_UP_STATES if stop else MOST_LISTED_STATES
    return UnsolvedGroup(outline, members, explore(outline, members, stop, most=most))


def _chain_group(
    product: Product, members: Sequence[int], stop: StopCondition | None, most_if_stopping: int
) -> Group:
    """The `members` as a Markov chain of their phases."""
    if stop:
        return ListedGroup(product, members, explore(product, members, stop, most=most_if_stopping))
    size = product.phase_count(members)
    if size > _MOST_GROUP_STATES:
        raise too_large("states", _MOST_GROUP_STATES)
    kronecker = as_kronecker_group(product, members) if size > _KRONECKER_ABOVE else None
    return kronecker or ListedGroup(product, members, explore(product, members))


def _clocks_and_others(
    product: Product, members: Sequence[int]
) -> tuple[dict[int, Schedule], list[int]]:
    """The schedules of the clock components among `members`, and the other members."""
    clocks = {c: schedule for c in members if (schedule := schedule_of(product.components[c]))}
    return clocks, [c for c in members if c not in clocks]


def _suits_periodic(
    product: Product,
    clocks: Mapping[int, Schedule],
    others: Sequence[int],
    most_states: int = _MOST_PERIODIC_STATES,
) -> bool:
    """Whether there are clock components, and the others have few enough phases."""
    if product.step_s or not clocks:
        return False
    states = product.phase_count(others)
    entries = Timetable(list(clocks.values())).setting_count * states**2
    return states <= most_states and entries <= _MOST_PERIODIC_ENTRIES


def _with_unit_rates(product: Product) -> Product:
    """The product with a rate of 1/s for each timer that can win, which keeps its structure."""
    components = []
    unit_rate = Exponential(1.0)
    for component in product.components:
        timers = component.timers_that_can_win
        timers = [timer._replace(clock=timer.clock._replace(time=unit_rate)) for timer in timers]
        components.append(replace(component, timers=timers, step_s=None))
    return replace(product, components=components, step_s=None)


# Approximations by phases.


def _phased_group(
    product: Product, members: Sequence[int], stop: StopCondition | None, phasing: Phasing
) -> Group:
    """The `members` with phases for their times; the unusable exact group if ageing cannot help."""
    if phasing.ageing is None:
        return _fitted_group(product, members, stop)
    with suppress(InputError):
        clocks, others = _clocks_kept_exact(product, members, phasing.ageing)
        if group := _aged_group(product, clocks, others, stop, phasing.ageing):
            phasing.exact.approximated.update(c for c in others if not product.is_phase_type([c]))
            return group
    return phasing.exact.group(members, stop)


def _fitted_group(product: Product, members: Sequence[int], stop: StopCondition | None) -> Group:
    """The `members` as a chain of fitted phases, which gives values without error bounds."""
    clocks, _ = _clocks_and_others(product, members)
    # A first failure without error bounds is not worth the time and memory of a large chain.
    if not (stop and clocks) or product.step_s or product.rates_vary:
        return _chain_group(product, members, stop, MOST_ELIMINATED)
    chain = explore(product, members, stop, most=MOST_ELIMINATED)
    if len(chain.initial) <= _BLURRED_ABOVE:
        return ListedGroup(product, members, chain)
    # Nor is it worth squaring. Blurring the time adds little to the blur of the clocks.
    stages = _STAGES_WITH_FITTED_PHASES
    blurred = BlurredChain(chain.states, chain.initial, chain.constant_per_s, stages=stages)
    return BestEffortGroup(product, members, blurred)


def _clocks_kept_exact(
    product: Product, members: Sequence[int], ageing: Ageing
) -> tuple[dict[int, Schedule], Sequence[int]]:
    """The clock components that need no ageing phases, and all other members.

    All clock components are kept if the others have few enough phases at the resolution that error
    bounds need, together or in each channel. Otherwise none is.
    """
    clocks, others = _clocks_and_others(product, members)
    with suppress(InputError):
        if clocks:
            aged = with_ageing(product, others, _at_least_resolution(ageing))
            if _suits_periodic(aged, clocks, others) or len(_channels(aged, clocks, others)) > 1:
                return clocks, others
    return {}, members


def _channels(
    product: Product,
    clocks: Mapping[int, Schedule],
    others: Sequence[int],
    most_phases: int = _MOST_PERIODIC_STATES,
) -> list[list[int]]:
    """The sets of `others` that interact only through the `clocks`, if a `ChannelsGroup` suits."""
    components = [product.components[c] for c in others]
    if product.step_s or not others or any(c.rates_vary for c in components):
        return []
    settings = Timetable(list(clocks.values())).setting_count
    if settings * math.prod(len(c.states) for c in components) > _MOST_STATES_OF_CHANNELS:
        return []
    channels = _connected_sets(product, others)
    is_small = all(product.phase_count(channel) <= most_phases for channel in channels)
    return channels if is_small else []


def _aged_group(
    product: Product,
    clocks: Mapping[int, Schedule],
    others: Sequence[int],
    stop: StopCondition | None,
    ageing: Ageing,
) -> Group | None:
    """The `others` with ageing phases, under the exact `clocks` if there are any.

    None if the group would be too large, has two rhythms, or if time passes in steps.
    """
    # Phases would let two rhythms drift apart, on every resolution alike.
    rhythms = len(product.self_timed(others, CYCLES_OF_A_MISSION)) + (1 if clocks else 0)
    if rhythms > 1 or product.step_s:
        return None
    if clocks:
        return _aged_under_clocks(product, clocks, others, stop, ageing)
    aged = with_ageing(product, others, ageing)
    is_fine = ageing.resolution > LEAST_RESOLUTION
    if aged.phase_count(others) > _MOST_AGED_COMBINATIONS:
        return None
    chain = explore_at_once(aged, others, stop)
    if chain.varying:
        is_small = len(chain.initial) <= _MOST_AGED_INTEGRATED_STATES
        return ListedGroup(aged, others, chain) if is_small else None
    if len(chain.initial) > (_MOST_FINELY_AGED_STATES if is_fine else _MOST_AGED_STATES):
        return None
    stages = _STAGES_PER_RESOLUTION * ageing.resolution
    blurred = BlurredChain(chain.states, chain.initial, chain.constant_per_s, stages=stages)
    return BestEffortGroup(aged, others, blurred)


def _aged_under_clocks(
    product: Product,
    clocks: Mapping[int, Schedule],
    others: Sequence[int],
    stop: StopCondition | None,
    ageing: Ageing,
) -> Group | None:
    """The `others` with ageing phases under exact `clocks`, as channels or as one chain."""
    is_fine = ageing.resolution > LEAST_RESOLUTION
    most = _MOST_FINELY_AGED_PERIODIC_STATES if is_fine else _MOST_PERIODIC_STATES
    # Stopping ties the channels together. Their first failure is bounded in `models/phased`.
    if stop or _needs_one_chain(product, clocks, others, ageing):
        aged = with_ageing(product, others, ageing)
        # A coarse resolution is of no use without the one that error bounds need.
        largest = aged if is_fine else with_ageing(product, others, _at_least_resolution(ageing))
        is_small = _suits_periodic(largest, clocks, others, most)
        return PeriodicGroup(aged, clocks, others, stop) if is_small else None
    aged = with_ageing_of_channels(product, clocks, others, ageing)
    channels = _channels(aged, clocks, others, most)
    return ChannelsGroup(aged, clocks, channels) if channels else None


def _needs_one_chain(
    product: Product, clocks: Mapping[int, Schedule], others: Sequence[int], ageing: Ageing
) -> bool:
    """Whether the `others` are better solved as one chain than as channels.

    Channels are quicker, and reach finer phases. But only one chain can be averaged beside a group
    without a clock, or over a long common period of several clocks.
    """
    least = with_ageing(product, others, _at_least_resolution(ageing))
    if not _channels(least, clocks, others):
        return True
    is_plain = len(clocks) == 1 and _all_follow_clocks(product)
    return not is_plain and _suits_periodic(least, clocks, others)


def _at_least_resolution(ageing: Ageing) -> Ageing:
    return ageing._replace(resolution=LEAST_RESOLUTION)


def _all_follow_clocks(product: Product) -> bool:
    """Whether each component is a clock component, or depends on one."""
    clocks, others = _clocks_and_others(product, range(len(product.components)))
    return all(product.dependencies([product.components[c].name]) & clocks.keys() for c in others)
