"""Checking whether a model's answer rests on more than the log shows of how long outages last.

Let T be a fitted time, and R the time of a transition that competes with it. R wins with the
probability P(R < T). With L for the longest sojourn in the log, the share of this probability that
lies beyond the data is

    1 − P(R < min(T, L)) / P(R < T).

If that share is above 20%, the answer is taken to rest on times that were never observed.

The data contradict a fitted family of distributions if its P(R < T) lies outside the confidence
limits that the Kaplan–Meier curve gives, or if the estimate has marked the family as refuted.

Here a "clock" is the distribution of a competing time R, and a "deadline" is any clock that is not
exponential. Against a deadline, the shape of the distribution of T matters most. A "switch" is a
transition that enables or disables the fitted one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.distributions import NEVER, Distribution, Empirical, Exponential
from lambdamu.core.errors import NoTrustworthyAnswer, listed
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.units import show_percent, show_time
from lambdamu.fits.names import HIGH, LOW, VALUE
from lambdamu.markov.semi_markov.race import run_race
from lambdamu.models.fitted.feeds import FittedEdge
from lambdamu.models.fitted.times import KaplanMeierTime
from lambdamu.models.machine import Edge, Numbers

_LARGEST_SHARE_BEYOND = 0.2
# A switch whose mean time is this many times the longest sojourn interrupts few sojourns.
_SLOW_SWITCH = 10
# A clock whose mean is this many times the longest sojourn wins in proportion to the mean of T.
_FAR_SLOWER = 1e6
# This factor keeps the longest sojourn from tying with a deadline of the same length.
_JUST_AFTER = 1 + 1e-7
_NO_PASS = "No requirement that depends on it is met, unless the transition names a method."
_ASSUMED = "The model names that assumption; without method, it claims no more than the log shows."

# The distributions of some transitions' times, by their labels.
Clocks = dict[str, Distribution]


class TailFinding(NamedTuple):
    """A caveat on all results that depend on the time of a fitted transition.

    `only_bound` says that a clock wins only if the Kaplan–Meier curve is at its upper limit.
    """

    code: str
    message: str
    only_bound: bool = False


class TailCheck:
    """The checks of one `fitted` transition against its competitors, with the model's `numbers`."""

    def __init__(self, fitted: FittedEdge, numbers: Numbers) -> None:
        self._fitted, self._numbers = fitted, numbers
        self._label = fitted.edge.label
        self._time = fitted.edge.bound(numbers).time
        self._clocks = self._clocks_of(fitted.competitors)
        self._deadlines = _deadlines_among(self._clocks)
        # How long the logged sojourn has already lasted when the clocks start.
        self._age_s: float = sum(delay(numbers.values) for delay in fitted.age_on_entry or ())

    def findings(self) -> Iterator[TailFinding]:
        """All findings on the transition's time."""
        fitted, longest_s = self._fitted, self._fitted.longest_s
        if fitted.restarts and not fitted.names_a_method:
            message = (
                f"{self._label} is the life of a new unit, and begins anew after "
                f"{listed(fitted.restarts)}, where a real unit would keep its age. Make the unit a "
                "separate component; or, if it is replaced there, say so with method: envelope. "
                "Until then no requirement that depends on it is met."
            )
            yield TailFinding("life_restarted", message)
        if fitted.is_refuted:
            yield self._refutation("the data contradict it")
        if longest_s is None:
            yield from self._constant_rate_findings()
            return
        if not longest_s and not fitted.names_a_family and fitted.fit.only_bounds(fitted.rate_key):
            # The log has no outage. The limits then include one that lasts for ever, in any family.
            return
        if curve := fitted.used_kaplan_meier:
            yield from self._beyond_longest_findings(curve)
            yield from self._unseen_outage_findings(curve)
        elif fitted.names_a_family and (contradiction := self._contradiction()):
            if not fitted.is_refuted:
                yield self._refutation(contradiction)
        elif reason := self._why_extrapolated(longest_s):
            message = f"{self._label} takes the family of {fitted.fit.method}, and {reason}."
            consequence = _ASSUMED if fitted.names_a_family else _NO_PASS
            yield TailFinding("extrapolated", f"{message} {consequence}")
        if where := self._where_restarted(longest_s):
            message = (
                f"{self._label} starts anew {where}, while the outage has already gone on for a "
                f"time. Outages that have lasted may last far longer than new ones. {_NO_PASS}"
            )
            yield TailFinding("outage_restarted", message)

    def competitor_times_s(self) -> list[float]:
        """The mean age of the logged sojourn at which each competing clock runs out."""
        return [self._age_s + clock.mean_s for clock in self._clocks.values()]

    def observed_events(self) -> int | None:
        """How often the transition's event was observed.

        If the Kaplan–Meier curve competes with deadlines, this counts only the outages that
        outlasted the earliest of them.
        """
        fitted = self._fitted
        fit = curve.fit if (curve := fitted.used_kaplan_meier) else None
        if fit and fit.events and fit.survival and self._deadlines:
            deadline_s = self._age_s + min(clock.mean_s for clock in self._deadlines.values())
            share = np.interp(deadline_s, fit.survival["time_s"], fit.survival["value"])
            return round(float(share) * fit.events[fitted.event])
        observed = (fitted.default_fit.events or {}).get(fitted.event)
        return None if observed is None else round(observed)

    def _clocks_of(self, edges: Sequence[Edge]) -> Clocks:
        """The clocks of `edges`, except those that vary with time or never run out."""
        clocks = {edge.label: edge.bound(self._numbers).time for edge in edges if not edge.varies}
        return {label: clock for label, clock in clocks.items() if clock != NEVER}

    def _where_restarted(self, longest_s: float) -> str:
        """Where the model forgets the age of an outage. Empty if it never does, or safely may."""
        fitted = self._fitted
        if not fitted.used_kaplan_meier:
            is_entered_midway = fitted.age_on_entry != ()
            return "in its state" if fitted.is_known_not_exponential and is_entered_midway else ""
        if fitted.age_on_entry is None:
            return "in its state"
        if not fitted.is_known_not_exponential:
            return ""
        switches = self._clocks_of(fitted.switches).items()
        fast = [label for label, clock in switches if clock.mean_s < _SLOW_SWITCH * longest_s]
        return f"at {listed(fast)}" if fast else ""

    # A failure, or a repair of which the rates hold only the mean

    def _constant_rate_findings(self) -> Iterator[TailFinding]:
        """A finding if a constant rate competes with a deadline, though the log refutes it."""
        fitted = self._fitted
        if not fitted.is_known_not_exponential:
            return
        deadlines = list(self._deadlines)
        if fitted.is_failure:
            # If failures come in bursts, one soon after a recovery is far likelier than their mean
            # rate makes it. That matters against the short deadlines of the same machine.
            nearby = _deadlines_among(self._clocks_of(fitted.competitors_in_machine))
            deadlines = [name for name, clock in nearby.items() if clock.mean_s < self._time.mean_s]
        if deadlines:
            message = (
                f"{self._label} is taken as a constant rate against {listed(deadlines)}, and the "
                f"log contradicts constant rates. {_NO_PASS}"
            )
            yield TailFinding("extrapolated", message)

    # A repair with the Kaplan–Meier curve

    def _beyond_longest_findings(self, curve: KaplanMeierTime) -> Iterator[TailFinding]:
        """A finding for each clock whose wins come from beyond the longest outage."""
        estimated = curve.sojourn(VALUE, self._age_s)
        # A fixed delay that some logged sojourns outlasted ends every race within the data.
        in_machine = self._fitted.competitors_in_machine
        delays = self._clocks_of([e for e in in_machine if e.duration.is_fixed and not e.guard])
        if any(_win_probability(delay, estimated) > 0 for delay in delays.values()):
            return
        assert curve.fit.survival is not None and curve.fit.longest_outage_s is not None
        last_s, share_longer = curve.fit.survival["time_s"][-1], curve.fit.survival["high"][-1]
        at_upper_limit = curve.sojourn(HIGH, self._age_s)
        for name, clock in self._clocks.items():
            only_bound = not _win_probability(clock, estimated)
            if _wins_beyond_data(clock, at_upper_limit, last_s - self._age_s):
                message = (
                    f"{name} can come after the longest outage that began in the log, "
                    f"{show_time(curve.fit.longest_outage_s)}. The log shows only that at most "
                    f"{show_percent(share_longer)} of outages are longer, and the unfavourable "
                    "limits take these to last for ever. Record longer, or name an assumption "
                    f"with method in {self._label}."
                )
                yield TailFinding("beyond_longest_outage", message, only_bound)
            elif only_bound:
                message = f"No outage was seen to outlast {name}, though some in the log may have."
                yield TailFinding("beyond_longest_outage", message, only_bound)

    def _unseen_outage_findings(self, curve: KaplanMeierTime) -> Iterator[TailFinding]:
        """A finding for each deadline that is shorter than the step between inspections."""
        step_s = curve.fit.step_s or 0
        for name, clock in self._deadlines.items():
            if (self._age_s + clock.mean_s) * ROUNDING_FACTOR < step_s:
                message = (
                    f"{name} is shorter than the {show_time(step_s)} between inspections, so "
                    f"outages that the log never saw can outlast it, and {self._label} leaves them "
                    f"out. {_NO_PASS}"
                )
                yield TailFinding("extrapolated", message)

    # A repair with a fitted family

    def _refutation(self, reason: str) -> TailFinding:
        message = (
            f"{self._label} takes the family of {self._fitted.fit.method}, and {reason}. No "
            "requirement that depends on it is met. Leave out its method."
        )
        return TailFinding("method_refuted", message)

    def _contradiction(self) -> str:
        """How the Kaplan–Meier curve contradicts the family. Empty if it does not."""
        curve = self._fitted.kaplan_meier
        # One of several exits says nothing by itself about the sojourn time.
        if not curve or len(curve.exits) > 1:
            return ""
        for name, clock in self._clocks.items():
            low = _win_probability(clock, curve.sojourn(LOW, self._age_s))
            high = _win_probability(clock, curve.sojourn(HIGH, self._age_s))
            by_family = _win_probability(clock, self._time)
            if not low <= by_family <= high:
                return (
                    f"the data contradict it: {name} comes first with the probability "
                    f"{by_family:.2g}, and in the log with {low:.2g} to {high:.2g}"
                )
        return ""

    def _why_extrapolated(self, longest_s: float) -> str:
        """Why the answer rests on the family and not on the data. Empty if it does not."""
        fitted, clocks = self._fitted, list(self._clocks.values())
        longest, remaining_s = show_time(longest_s), longest_s - self._age_s
        if fitted.kaplan_meier and len(fitted.kaplan_meier.exits) != 1:
            # One of several exits says nothing by itself about the sojourn time.
            if any(clock.mean_s > remaining_s for clock in clocks):
                return f"it competes with a transition beyond the longest sojourn seen, {longest}"
        else:
            if fitted.names_a_family and not clocks:
                # Without competitors only the mean of T matters, which a very slow clock tests.
                clocks = [Exponential(1 / (_FAR_SLOWER * (longest_s or 1)))]
            if any(_wins_beyond_data(clock, self._time, remaining_s) for clock in clocks):
                return f"the answer rests on times beyond the longest seen, {longest}"
        if fitted.names_a_family:
            # `findings` has already looked for a contradiction, which refutes a named method.
            return ""
        if contradiction := self._contradiction():
            return contradiction
        if self._deadlines and (fitted.fit.design or fitted.is_known_not_exponential):
            source = "a formula gives" if fitted.fit.design else "the rates hold"
            return f"{source} no Kaplan–Meier curve to compete with {listed(self._deadlines)}"
        return ""


def _deadlines_among(clocks: Clocks) -> Clocks:
    return {label: clock for label, clock in clocks.items() if not isinstance(clock, Exponential)}


def _win_probability(clock: Distribution, *others: Distribution) -> float:
    """The probability that `clock` runs out before all `others`."""
    return run_race((clock, *others)).wins[0]


def _wins_beyond_data(clock: Distribution, time: Distribution, longest_s: float) -> bool:
    """Whether too large a share of P(R < T) comes from after `longest_s`.

    `clock` is R, and `time` is T. If that share cannot be computed, it counts as too large.
    """
    if longest_s <= 0:
        return True
    try:
        in_all = _win_probability(clock, time)
        within_data = _win_probability(clock, time, Empirical((longest_s * _JUST_AFTER,)))
    except NoTrustworthyAnswer:
        # The tail is too heavy to be integrated.
        return True
    return not in_all or 1 - within_data / in_all > _LARGEST_SHARE_BEYOND
