"""How often a model of components goes down for longer than t, per time that it is up.

In general, the components that `down` depends on are solved as one group: the chain or process
starts in the down states as it enters them in the long run, and must not leave them by the time t.

Independent components that only fail and are repaired need no joint chain, and keep any
distribution of their outages. Let component i begin Nᵢ(x) outages longer than x per second, and
spend the share Rᵢ(x) of its time in outages that have more than x to go. If the model is down only
while all are failed, it goes down for longer than t

    ∑ᵢ Nᵢ(t) · ∏ⱼ≠ᵢ Rⱼ(t)   times per second.

In a vote such as two out of three, a further failure can prolong an outage. So the components are
looked at in m equal steps Δ = t/m. Each is up, or failed for r more looks, which has the
probability R(rΔ) − R((r + 1)Δ). The joint probabilities at the start of an outage are moved on step
by step, and only those in which the model is down are kept. That misses the recoveries between two
looks, so it errs upwards, in proportion to Δ. The logarithm is extrapolated from m/4, m/2 and m
steps, and its margin is the difference of the two extrapolations of first order. The error bounds
remain between the result of m steps and the rate without further failures.

The steps assume that a failure never repairs the model, and that failure rates are constant.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Exponential
from lambdamu.core.errors import InputError
from lambdamu.core.results import Interval
from lambdamu.markov.components.groups.choosing import MOST_UP_STATES, GroupFactory
from lambdamu.markov.components.groups.group import CYCLES_OF_A_MISSION, ListedGroup
from lambdamu.markov.components.product import Product
from lambdamu.markov.components.state_space import explore
from lambdamu.markov.extrapolation import richardson
from lambdamu.markov.semi_markov.outages import Outages
from lambdamu.markov.semi_markov.process import Process

# The joint probabilities of the steps have at most so many entries, and no more steps are taken.
_MOST_ENTRIES, _MOST_STEPS = 400_000, 32
# A chain with up to so many states is exact, and quicker than the steps.
_FEW_STATES = 2000


class _Channels(NamedTuple):
    """Independent components, and a table of when the model is down with an axis for each.

    Along each axis, the component is first up and then failed.
    """

    outages: Sequence[Outages]
    is_down: Flags


def long_outage_rate(factory: GroupFactory, longer_than_s: float) -> Interval:
    """The rate per second of being up, with its error bounds; NaN if the groups cannot give it."""
    product = factory.product
    if product.step_s:
        raise InputError("does not go with --step.", "Leave out one of them.", "--longer-than")
    members = sorted(product.dependencies(product.down.names))
    is_chain = product.is_phase_type(members)
    if not is_chain or product.phase_count(members) > _FEW_STATES:
        channels = _independent_channels(product, members)
        if channels and (rate := _of_channels(channels, longer_than_s)):
            return rate
    if is_chain:
        group = ListedGroup(product, members, explore(product, members, most=MOST_UP_STATES))
        per_s = group.long_outage_rate(longer_than_s)
    else:
        per_s = factory.group(members).long_outage_rate(longer_than_s)
    return Interval(per_s, per_s, per_s)


def _independent_channels(product: Product, members: Sequence[int]) -> _Channels | None:
    """The `members` as channels; None if they are not independent, or do more than fail."""
    components = [product.components[c] for c in members]
    shape = [len(component.states) for component in components]
    has_guards = any(timer.guard for component in components for timer in component.timers)
    # Two regular cycles remain in step, so their long-run shares do not multiply.
    are_in_step = len(product.self_timed(members, CYCLES_OF_A_MISSION)) > 1
    if has_guards or are_in_step or math.prod(shape) > _MOST_ENTRIES:
        return None
    is_down = product.is_down(dict(zip(members, np.indices(shape, sparse=True), strict=True)))
    outages = []
    for axis, component in enumerate(components):
        by_state = np.moveaxis(is_down, axis, 0).reshape(shape[axis], -1)
        best, worst = np.argsort(by_state.sum(axis=1))[[0, -1]]
        is_failed = (by_state != by_state[best]).any(axis=1)
        races = tuple(tuple(timer.clock for timer in race) for race in component.races)
        outages.append(Outages(Process(races, component.initial), is_failed))
        is_one_failure = (by_state[is_failed] == by_state[worst]).all()
        is_coherent = (by_state[worst] >= by_state[best]).all()
        if not (is_one_failure and is_coherent and outages[-1].are_single_sojourns):
            return None
        is_down = is_down.take([best, worst], axis)
    return _Channels(outages, is_down)


def _of_channels(channels: _Channels, longer_than_s: float) -> Interval | None:
    """The rate by the module's formulas; None if the steps are needed, and cannot be taken."""
    outages, is_down = channels
    shares = ([channel.share_up, channel.share_beyond(np.zeros(1)).item()] for channel in outages)
    share_up = float(reduce(np.multiply.outer, map(np.array, shares))[~is_down].sum())
    if not share_up:
        return Interval(math.inf, math.inf, math.inf)
    if is_down.sum() == 1:
        at = np.array([longer_than_s])
        beginning = [channel.per_s_longer(at).item() for channel in outages]
        lasting = [channel.share_beyond(at).item() for channel in outages]
        by_last_failure = (
            n * math.prod(lasting[:i] + lasting[i + 1 :]) for i, n in enumerate(beginning)
        )
        per_s = math.fsum(by_last_failure) / share_up
        return Interval(per_s, per_s, per_s)
    fewest_steps = min(int(_MOST_ENTRIES ** (1 / len(outages))) - 2, _MOST_STEPS) // 4
    if not fewest_steps or not all(map(_fails_at_a_constant_rate, outages)):
        return None
    by_steps = np.array([_in_steps(channels, longer_than_s, m * fewest_steps) for m in (1, 2, 4)])
    least, most = _in_steps(channels, longer_than_s, 1, fails_meanwhile=False), by_steps[-1]
    bounds = [most, least, most]
    if by_steps.all():
        coarse, fine = richardson(np.log(by_steps), 1)
        margin = abs(fine - coarse) * np.array([0, -1, 1])
        bounds = np.exp(richardson(np.log(by_steps), 1, 2) + margin).tolist()
    return Interval(*(max(min(per_s, most), least) / share_up for per_s in bounds))


def _fails_at_a_constant_rate(channel: Outages) -> bool:
    up_states = np.flatnonzero(~channel.down).tolist()
    times = channel.process.times_in(up_states[0])
    return len(up_states) == 1 and all(isinstance(time, Exponential) for time in times)


def _in_steps(
    channels: _Channels, time_s: float, steps: int, fails_meanwhile: bool = True
) -> float:
    """How often per second the model goes down, and is then down at each of so many looks.

    An axis of the joint probabilities has "up", and then "failed for r more looks" from r = 0 on.
    Its last entry is for all r from `steps` on.
    """
    looks_s = time_s / steps * np.arange(steps + 2, dtype=np.float64)
    in_long_run, at_failure, moves = [], [], []
    for channel in channels.outages:
        beyond, longer_per_s = channel.share_beyond(looks_s), channel.per_s_longer(looks_s)
        in_long_run.append(np.append(channel.share_up, _differences(beyond[:-1])))
        at_failure.append(np.append(0, _differences(longer_per_s[:-1])))
        # New failures refill each r by as much as it loses, which keeps the long run as it is.
        failing = _differences(_differences(beyond)[:-1]) / in_long_run[-1][:2].sum()
        move = np.eye(steps + 2, k=-1)
        move[:2] = np.append(1 - failing.sum(), failing) if fails_meanwhile else move[1]
        moves.append(move)

    is_failed = np.minimum(np.arange(steps + 2), 1)
    is_down = channels.is_down[np.ix_(*[is_failed] * len(moves))]
    per_s: Floats = np.zeros(is_down.shape)
    for i in range(len(moves)):
        factors = [*in_long_run[:i], at_failure[i], *in_long_run[i + 1 :]]
        per_s += reduce(np.multiply.outer, factors) * (is_down & ~is_down.take([0], i))
    for _ in range(steps):
        # Each product moves one component, and brings the next one's axis to the front.
        per_s = (
            reduce(lambda joint, move: np.tensordot(joint, move, (0, 0)), moves, per_s) * is_down
        )
    return float(per_s.sum())


def _differences(falling: Floats) -> Floats:
    """Each entry minus the next, and the last entry itself."""
    return np.maximum(-np.diff(falling, append=0), 0)
