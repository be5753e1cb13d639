"""Whether a model's answer rests on more than the log shows of how long outages last.

A fitted time T is held against each clock R that it races, by the chance P(R < T) that the clock
wins. The answer lies beyond the data if much of that chance comes from after the longest stay. The
data contradict a family if its chance lies outside the limits that the log's own distribution
gives, or if it is a constant rate and renewal was recommended.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.empirical import Empirical
from lambdamu.core.distributions.exponential import NEVER, Exponential
from lambdamu.core.errors import NoTrustworthyAnswer, listed
from lambdamu.core.units import show_time
from lambdamu.estimate.caveats import FREE_OF_SHAPE
from lambdamu.estimate.methods.renewal.own_distribution import HIGH, LOW
from lambdamu.estimate.methods.result import REPAIR
from lambdamu.markov.semi_markov.race import run_race
from lambdamu.models.machine import Numbers
from lambdamu.models.own_distribution import FittedEdge, outage_time

_MOST_BEYOND = 0.2
# A clock this much slower than the longest stay wins in proportion to the mean of T.
_FAR_SLOWER = 1e6
# Keeps the longest stay from tying with a deadline of the same length.
_JUST_AFTER = 1 + 1e-7


class TailFinding(NamedTuple):
    """A caveat. With `unproven`, no requirement that depends on the time is met; with `only_bound`,
    the clock wins only at the upper limit of the log's own distribution.
    """

    code: str
    message: str
    unproven: bool = False
    only_bound: bool = False


def tail_findings(fitted: FittedEdge, numbers: Numbers) -> Iterator[TailFinding]:
    """For one fitted transition, at the estimates."""
    longest_s = (fitted.default.longest_s or {}).get(fitted.event)
    if not longest_s:
        return
    time = fitted.edge.bound(numbers).time
    clocks = {edge.label: edge.bound(numbers).time for edge in fitted.rivals if not edge.varies}
    clocks = {label: clock for label, clock in clocks.items() if clock != NEVER}
    if fitted.fit.survival:
        yield from _of_own_distribution(fitted, time, clocks)
    elif why := _why_extrapolated(fitted, time, clocks, longest_s):
        remedy = (
            "The model names that assumption; without method, it claims no more than the log shows."
            if fitted.is_named
            else "No requirement that depends on it is met, unless the transition names a method."
        )
        message = f"{fitted.edge.label} takes the family of {fitted.fit.method}, and {why}."
        yield TailFinding("extrapolated", f"{message} {remedy}", unproven=not fitted.is_named)


def _of_own_distribution(
    fitted: FittedEdge, time: Distribution, clocks: Mapping[str, Distribution]
) -> Iterator[TailFinding]:
    assert fitted.fit.survival is not None
    last_s, share = (fitted.fit.survival[name][-1] for name in ("time_s", "high"))
    at_most = _curve(fitted, HIGH)
    for label, clock in clocks.items():
        if _share_beyond(at_most, clock, last_s) > _MOST_BEYOND:
            message = (
                f"{label} can come after the longest outage in the log, about {show_time(last_s)}. "
                f"The log shows only that at most {100 * share:.2g}% of outages are longer, and "
                "the unfavourable limits take these to last for ever. "
                f"Record longer, or name an assumption with method in {fitted.edge.label}."
            )
            yield TailFinding("beyond_longest_outage", message, only_bound=not _wins(clock, time))


def _why_extrapolated(
    fitted: FittedEdge, time: Distribution, clocks: Mapping[str, Distribution], longest_s: float
) -> str:
    on_the_mean = [Exponential(1 / (_FAR_SLOWER * longest_s))] * fitted.is_named
    for clock in [*clocks.values()] or on_the_mean:
        if _share_beyond(time, clock, longest_s) > _MOST_BEYOND:
            return f"the answer rests on times beyond the longest seen, {show_time(longest_s)}"
    for label, clock in clocks.items() if fitted.curve else ():
        low, high = (_wins(clock, _curve(fitted, curve)) for curve in (LOW, HIGH))
        if not low <= (chance := _wins(clock, time)) <= high:
            return (
                f"the data contradict it: {label} comes first with the chance {chance:.2g}, and in "
                f"the log with {low:.2g} to {high:.2g}"
            )
    if fitted.is_named:
        is_contradicted = isinstance(time, Exponential) and fitted.default.method in FREE_OF_SHAPE
        return "the data contradict a constant rate" if is_contradicted else ""
    deadlines = [label for label, clock in clocks.items() if not isinstance(clock, Exponential)]
    # Sparse inspections of two states lack the distribution too, but bound their rates widely.
    if deadlines and (fitted.fit.design or fitted.event != REPAIR.name):
        return f"the rates hold no distribution of the log's own to race {listed(deadlines)}"
    return ""


def _curve(fitted: FittedEdge, curve: int) -> Distribution:
    assert fitted.curve is not None
    return outage_time(fitted.curve, fitted.curve.centre[REPAIR.rate], curve)


def _wins(clock: Distribution, *against: Distribution) -> float:
    return run_race((clock, *against)).wins[0]


def _share_beyond(time: Distribution, clock: Distribution, longest_s: float) -> float:
    """Of the chance that `clock` wins, the share from after `longest_s`."""
    try:
        in_all = _wins(clock, time)
        within = _wins(clock, time, Empirical((longest_s * _JUST_AFTER,)))
    except NoTrustworthyAnswer:
        # The tail is too heavy to be integrated.
        return 1.0
    return 1 - within / in_all if in_all else 1.0
