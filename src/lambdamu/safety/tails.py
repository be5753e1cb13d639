"""Whether a model's answer rests on more than the log shows of how long outages last.

A fitted time T is held against each clock R that it races, by the chance P(R < T) that the clock
wins. The answer lies beyond the data if much of that chance comes from after the longest stay. The
data contradict a family if its chance lies outside the limits that the log's own distribution
gives, or if the estimate has marked it as refuted.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.empirical import Empirical
from lambdamu.core.distributions.exponential import NEVER, Exponential
from lambdamu.core.errors import NoTrustworthyAnswer, listed
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.units import show_time
from lambdamu.fits.names import HIGH, LOW, VALUE
from lambdamu.markov.semi_markov.race import run_race
from lambdamu.models.fitted.feeds import FittedEdge
from lambdamu.models.fitted.own_distribution import OwnTime
from lambdamu.models.machine import Edge, Numbers

_MOST_BEYOND = 0.2
# A switch this many times slower than the longest stay interrupts few of them.
_SLOW_SWITCH = 10
# A clock this much slower than the longest stay wins in proportion to the mean of T.
_FAR_SLOWER = 1e6
# Keeps the longest stay from tying with a deadline of the same length.
_JUST_AFTER = 1 + 1e-7
_UNPROVEN = "No requirement that depends on it is met, unless the transition names a method."
_NAMED = "The model names that assumption; without method, it claims no more than the log shows."

Clocks = Mapping[str, Distribution]


class TailFinding(NamedTuple):
    """A caveat on all that depends on the transition's time.

    With `only_bound`, the clock wins only at the upper limit of the log's own distribution.
    """

    code: str
    message: str
    only_bound: bool = False


def tail_findings(fitted: FittedEdge, numbers: Numbers) -> Iterator[TailFinding]:
    """For one fitted transition, at the estimates."""
    label, time = fitted.edge.label, fitted.edge.bound(numbers).time
    if fitted.restarts and not fitted.fitted.method:
        message = (
            f"{label} is the life of a new unit, and begins anew after "
            f"{listed(fitted.restarts)}, where a real unit would keep its "
            "age. Make the unit a component of its own; or, if it is replaced there, say so with "
            "method: envelope. Until then no requirement that depends on it is met."
        )
        yield TailFinding("life_restarted", message)
    if fitted.is_refuted:
        yield _refuted(fitted, "the data contradict it")
    if (longest_s := fitted.longest_s) is None:
        if fitted.is_free_of_shape:
            yield from _constant_against_deadlines(fitted, time, numbers)
        return
    if (
        not longest_s
        and not fitted.is_named
        and fitted.fit.only_bounds(f"{fitted.fitted.event}_rate")
    ):
        # Without any outage the limits include one that lasts for ever, whatever its family.
        return
    clocks, age_s = _clocks(fitted.rivals, numbers), _age_s(fitted, numbers)
    if fitted.own and fitted.takes_own:
        if not _is_cut_short(fitted, fitted.own.whole_stay(VALUE, age_s), numbers):
            yield from _beyond_the_longest(fitted.own, label, clocks, age_s)
        yield from _within_a_step(fitted.own, label, _deadlines(clocks), age_s)
    elif fitted.is_named and (why := _contradiction(fitted, time, clocks, age_s)):
        yield from [] if fitted.is_refuted else [_refuted(fitted, why)]
    elif why := _why_extrapolated(fitted, time, clocks, longest_s, age_s):
        message = f"{label} takes the family of {fitted.fit.method}, and {why}."
        yield TailFinding("extrapolated", f"{message} {_NAMED if fitted.is_named else _UNPROVEN}")
    if when := _when_restarted(fitted, numbers, longest_s):
        message = (
            f"{label} starts anew {when}, while the outage has already gone on for a time. "
            f"Outages that have lasted may last far longer than new ones. {_UNPROVEN}"
        )
        yield TailFinding("outage_restarted", message)


def rival_times_s(fitted: FittedEdge, numbers: Numbers) -> list[float]:
    """How far into a stay each rival clock runs out, on average."""
    age_s = _age_s(fitted, numbers)
    return [age_s + clock.mean_s for clock in _clocks(fitted.rivals, numbers).values()]


def events_behind(fitted: FittedEdge, numbers: Numbers) -> int | None:
    """How often its event was observed; against a deadline, how many outages outlasted that."""
    event, own = fitted.fitted.event, fitted.own
    deadlines = _deadlines(_clocks(fitted.rivals, numbers)).values()
    if own and own.fit.events and own.fit.survival and fitted.takes_own and deadlines:
        deadline_s = _age_s(fitted, numbers) + min(clock.mean_s for clock in deadlines)
        share = np.interp(deadline_s, own.fit.survival["time_s"], own.fit.survival["value"])
        return round(float(share) * own.fit.events[event])
    observed = (fitted.default.events or {}).get(event)
    return None if observed is None else round(observed)


def _refuted(fitted: FittedEdge, why: str) -> TailFinding:
    message = (
        f"{fitted.edge.label} takes the family of {fitted.fit.method}, and {why}. No requirement "
        "that depends on it is met. Leave out its method."
    )
    return TailFinding("method_refuted", message)


def _age_s(fitted: FittedEdge, numbers: Numbers) -> float:
    return sum(delay(numbers.values) for delay in fitted.age or ())


def _clocks(edges: Sequence[Edge], numbers: Numbers) -> Clocks:
    clocks = {edge.label: edge.bound(numbers).time for edge in edges if not edge.varies}
    return {label: clock for label, clock in clocks.items() if clock != NEVER}


def _deadlines(clocks: Clocks) -> Clocks:
    return {label: clock for label, clock in clocks.items() if not isinstance(clock, Exponential)}


def _constant_against_deadlines(
    fitted: FittedEdge, time: Distribution, numbers: Numbers
) -> Iterator[TailFinding]:
    """For a failure, or a repair of which the rates hold only the mean."""
    if fitted.is_failure:
        # In bursts, a failure soon after a recovery is far likelier than its mean rate makes it.
        beside = _deadlines(_clocks(fitted.beside, numbers))
        deadlines = [rival for rival, clock in beside.items() if clock.mean_s < time.mean_s]
    else:
        deadlines = list(_deadlines(_clocks(fitted.rivals, numbers)))
    if deadlines:
        message = (
            f"{fitted.edge.label} is taken as a constant rate against {listed(deadlines)}, and the "
            f"log contradicts constant rates. {_UNPROVEN}"
        )
        yield TailFinding("extrapolated", message)


def _within_a_step(
    own: OwnTime, label: str, deadlines: Clocks, age_s: float
) -> Iterator[TailFinding]:
    step_s = own.fit.step_s or 0
    for rival, clock in deadlines.items():
        if (age_s + clock.mean_s) * ROUNDING_FACTOR < step_s:
            message = (
                f"{rival} is shorter than the {show_time(step_s)} between inspections, so outages "
                f"that the log never saw can outlast it, and {label} leaves them out. {_UNPROVEN}"
            )
            yield TailFinding("extrapolated", message)


def _when_restarted(fitted: FittedEdge, numbers: Numbers, longest_s: float) -> str:
    """Empty if the model keeps an outage's age, or may forget it."""
    if not fitted.takes_own:
        return "in its state" if fitted.is_free_of_shape and fitted.age != () else ""
    if fitted.age is None:
        return "in its state"
    if not fitted.is_free_of_shape:
        return ""
    switches = _clocks(fitted.switches, numbers).items()
    fast = [label for label, clock in switches if clock.mean_s < _SLOW_SWITCH * longest_s]
    return f"at {listed(fast)}" if fast else ""


def _is_cut_short(fitted: FittedEdge, stay: Distribution, numbers: Numbers) -> bool:
    """Whether a fixed delay, which some stays outlasted, ends each stay and with it every race."""
    delays = [edge for edge in fitted.beside if edge.duration.is_fixed and not edge.guard]
    return any(_wins(clock, stay) > 0 for clock in _clocks(delays, numbers).values())


def _beyond_the_longest(
    own: OwnTime, label: str, clocks: Clocks, age_s: float
) -> Iterator[TailFinding]:
    assert own.fit.survival is not None
    last_s, share = (own.fit.survival[name][-1] for name in ("time_s", "high"))
    for rival, clock in clocks.items():
        only_bound = not _wins(clock, own.whole_stay(VALUE, age_s))
        if _share_beyond(own.whole_stay(HIGH, age_s), clock, last_s - age_s) > _MOST_BEYOND:
            message = (
                f"{rival} can come after the longest outage in the log, about {show_time(last_s)}. "
                f"The log shows only that at most {100 * share:.2g}% of outages are longer, and "
                "the unfavourable limits take these to last for ever. Record longer, or name an "
                f"assumption with method in {label}."
            )
            yield TailFinding("beyond_longest_outage", message, only_bound)
        elif only_bound:
            message = f"No outage was seen to outlast {rival}, though some in the log may have."
            yield TailFinding("beyond_longest_outage", message, only_bound)


def _why_extrapolated(
    fitted: FittedEdge, time: Distribution, clocks: Clocks, longest_s: float, age_s: float
) -> str:
    # Against several ways out, one of them alone says nothing of the stay.
    if not fitted.own or len(fitted.own.exits) == 1:
        far_slower = Exponential(1 / (_FAR_SLOWER * (longest_s or 1)))
        on_the_mean = [far_slower] * fitted.is_named
        for clock in [*clocks.values()] or on_the_mean:
            if _share_beyond(time, clock, longest_s - age_s) > _MOST_BEYOND:
                return f"the answer rests on times beyond the longest seen, {show_time(longest_s)}"
        # That of a named family was looked for first, as it refutes the method.
        if not fitted.is_named and (contradiction := _contradiction(fitted, time, clocks, age_s)):
            return contradiction
    elif any(clock.mean_s > longest_s - age_s for clock in clocks.values()):
        return f"it races a clock beyond the longest stay seen, {show_time(longest_s)}"
    if fitted.is_named:
        return ""
    if (deadlines := _deadlines(clocks)) and (fitted.fit.design or fitted.is_free_of_shape):
        source = "a formula gives" if fitted.fit.design else "the rates hold"
        return f"{source} no distribution of the log's own to race {listed(deadlines)}"
    return ""


def _contradiction(fitted: FittedEdge, time: Distribution, clocks: Clocks, age_s: float) -> str:
    # Against several ways out, one of them alone says nothing of the stay.
    if not (own := fitted.own) or len(own.exits) > 1:
        return ""
    for rival, clock in clocks.items():
        low, high = (_wins(clock, own.whole_stay(curve, age_s)) for curve in (LOW, HIGH))
        if not low <= (chance := _wins(clock, time)) <= high:
            return (
                f"the data contradict it: {rival} comes first with the chance {chance:.2g}, and in "
                f"the log with {low:.2g} to {high:.2g}"
            )
    return ""


def _wins(clock: Distribution, *against: Distribution) -> float:
    return run_race((clock, *against)).wins[0]


def _share_beyond(time: Distribution, clock: Distribution, longest_s: float) -> float:
    """Of the chance that `clock` wins, the share from after `longest_s`."""
    if longest_s <= 0:
        return 1.0
    try:
        in_all = _wins(clock, time)
        within = _wins(clock, time, Empirical((longest_s * _JUST_AFTER,)))
    except NoTrustworthyAnswer:
        # The tail is too heavy to be integrated.
        return 1.0
    return 1 - within / in_all if in_all else 1.0
