"""The youngest age that the ageing phases of a group must tell apart.

The age bins of `chains/phases` grow geometrically from that age on. The younger it is, the more
phases each resolution takes, and the fewer resolutions can be solved.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.distributions import Exponential
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.markov.chains.phases import Ageing, is_phase_type
from lambdamu.markov.components.groups.timetable import Schedule, as_fraction
from lambdamu.markov.components.product import Product


def with_ageing(product: Product, members: Sequence[int], ageing: Ageing) -> Product:
    """The product with ageing phases, whose first age bins suit the `members`' shortest time."""
    return _aged(product, ageing._replace(shortest_s=_shortest_s(product, members, ageing)))


def _shortest_s(product: Product, members: Sequence[int], ageing: Ageing) -> float:
    timers = [timer for c in members for timer in product.components[c].timers]
    means_s = (timer.clock.time.mean_s for timer in timers if not timer.varying)
    return min([ageing.shortest_s, *filter(None, means_s)])


def with_ageing_of_channels(
    product: Product, clocks: Mapping[int, Schedule], others: Sequence[int], ageing: Ageing
) -> Product:
    """The product with ageing phases that spend no bins on the youngest ages of a wearing unit.

    A quick repair at a proof test does not make the first seconds of a life matter, unless failures
    are likeliest then. Otherwise one wide first bin overstates them, by less at each resolution.
    """
    if any(_may_be_cut_short(product, clocks, c) for c in others):
        return with_ageing(product, others, ageing)
    # So far the shortest time is the one that is asked for, or infinite for the long run.
    lengths_s = [ageing.shortest_s]
    for schedule in clocks.values():
        lengths_s.append(float(max(schedule.delays_s, default=0)))
        if ageing.shortest_s < math.inf:
            lengths_s.append(float(schedule.since_last_switch_s(as_fraction(ageing.shortest_s))))
    timers = [timer for c in others for timer in product.components[c].timers]
    waiting = [t for t in timers if t.guard and isinstance(t.clock.time, Exponential)]
    lengths_s += [timer.clock.time.mean_s for timer in timers if timer not in waiting]
    ages_s = np.array([_shortest_s(product, others, ageing), min(filter(None, lengths_s))])
    for time in (timer.clock.time for timer in timers if not is_phase_type(timer.clock.time)):
        young_per_s, older_per_s = -time.log_survival(ages_s) / ages_s
        if young_per_s > older_per_s * ROUNDING_FACTOR:
            return with_ageing(product, others, ageing)
    return _aged(product, ageing._replace(shortest_s=float(ages_s.max())))


def _may_be_cut_short(product: Product, clocks: Mapping[int, Schedule], member: int) -> bool:
    """Whether a guarded transition can end or halt an ageing time of `member` while it is young."""
    timers = product.components[member].timers
    left_on_a_guard = {t.origin for t in timers if t.guard and t.clock.targets != (t.origin,)}
    for timer in (t for t in timers if not is_phase_type(t.clock.time)):
        if timer.guard:
            if product.read_by(timer.guard.names) - clocks.keys():
                return True
        elif timer.origin in left_on_a_guard:
            return True
    return False


def _aged(product: Product, ageing: Ageing) -> Product:
    return replace(product, components=[replace(c, ageing=ageing) for c in product.components])
