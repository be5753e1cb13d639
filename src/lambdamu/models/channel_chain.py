"""A chain of the joint states of redundant channels, which keeps their dependence.

The chain has a state for each combination of failed channels that the log has shown, and one for
all combinations in which the system is down. A state s that was left nₛ times in the time Tₛ has
the rate

    rₛ = (nₛ/Tₛ) · λ·T/n,

and its targets have the shares in which they were counted. T is the time of all states in which the
system is up, n the number of its outages, and λ its fitted failure rate. The second factor is about
1 at the estimate. It makes the chain fail at the rate λ at every point of the system's fit, whose
repair the chain takes too. So the system's results are those of a two-state model of its fit.
Each state but the commonest also has the limits of its own time.

Where λ is only a bound, every state fails at the rate λ, since the log does not show which would.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from lambdamu.core.findings.bearing import limits_in_doubt
from lambdamu.core.results import Caveat
from lambdamu.core.uncertainty import Fit, Point, Spread
from lambdamu.fits.channels import SYSTEM_FAILED, JointState, joint_state_name
from lambdamu.fits.names import FAILURE, REPAIR

# A transition: its origin, how often it led to each target, and its event in the fit.
Jump = tuple[str, Mapping[str, int], str]


@dataclass(frozen=True)
class ChannelChain:
    """The joint `states` of one condition, with the `system_fit` of that condition."""

    states: Sequence[JointState]
    system_fit: Fit

    @cached_property
    def up_states(self) -> list[str]:
        """The states in which the system is up. The first is initial."""
        seen = [state.name for state in self.states if state.name != SYSTEM_FAILED]
        return seen or [joint_state_name([])]

    def jumps(self) -> list[Jump]:
        """All transitions of the chain."""
        jumps: list[Jump] = [(s.name, self._targets(s), _event_of(s)) for s in self._left_states]
        if not self._outages:
            jumps += [(name, {SYSTEM_FAILED: 1}, FAILURE.name) for name in self.up_states]
        recoveries = next((s.jumps for s in self.states if s.name == SYSTEM_FAILED), {})
        return [*jumps, (SYSTEM_FAILED, recoveries or {self.up_states[0]: 1}, REPAIR.name)]

    def fit(self) -> Fit:
        """The system's fit, with the rate rₛ of each state."""
        fit = self.system_fit
        centre = self._rates_at(fit.centre[FAILURE.rate])

        def extended(point: Point) -> Point:
            if not (self._outages and FAILURE.rate in point):
                return point
            failure_per_s = point[FAILURE.rate]
            rates = (
                dict.fromkeys(centre) if failure_per_s is None else self._rates_at(failure_per_s)
            )
            return {**point, **rates}

        spreads = [replace(s, points=tuple(map(extended, s.points))) for s in fit.spreads]
        for state in sorted(self._left_states, key=lambda state: state.time_s)[:-1]:
            key = f"{_event_of(state)}_rate"
            ends = ({key: centre[key] * state.time_s / t} for t in (state.most_s, state.least_s))
            spreads.append(Spread(tuple(ends)))
        return replace(fit, centre={**fit.centre, **centre}, spreads=tuple(spreads))

    def extended_caveat(self, caveat: Caveat) -> Caveat:
        """`caveat`, with any doubt about λ on all the rates that follow λ."""
        limits = limits_in_doubt(caveat)
        if not (self._outages and FAILURE.rate in limits):
            return caveat
        of_states = dict.fromkeys(self._rates_at(1), limits[FAILURE.rate])
        return replace(caveat, limits={**limits, **of_states})

    @cached_property
    def _outages(self) -> int:
        """n of the formula, or 0 if λ is only a bound."""
        entries = sum(state.jumps.get(SYSTEM_FAILED, 0) for state in self.states)
        return 0 if self.system_fit.only_bounds(FAILURE.rate) else entries

    @cached_property
    def _left_states(self) -> list[JointState]:
        return [s for s in self.states if s.name != SYSTEM_FAILED and self._targets(s)]

    def _targets(self, state: JointState) -> dict[str, int]:
        return {to: n for to, n in state.jumps.items() if self._outages or to != SYSTEM_FAILED}

    def _rates_at(self, failure_per_s: float) -> dict[str, float]:
        """rₛ of the formula, by its key in the fit."""
        up_s = sum(state.time_s for state in self._left_states)
        factor = failure_per_s * up_s / self._outages if self._outages else 1
        return {
            f"{_event_of(state)}_rate": sum(self._targets(state).values()) / state.time_s * factor
            for state in self._left_states
        }


def _event_of(state: JointState) -> str:
    return f"end of {state.name}"
