"""One component: a state machine whose clocks are split into exponential phases.

A state with several clocks becomes one phase for each combination of theirs. A clock moves from
phase to phase at their rates, and on elapsing into the first phases of its target.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, outer_flat
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import NEVER
from lambdamu.core.errors import InputError
from lambdamu.core.expressions import Expression
from lambdamu.markov.chains.ageing import Ageing, phases_for
from lambdamu.markov.chains.phase_type import USUAL_PHASES, Phases, is_phase_type
from lambdamu.markov.chains.time_varying import RateOverTime
from lambdamu.markov.semi_markov.periodicity import lasting_period_s
from lambdamu.markov.semi_markov.process import Clock, Process

MOST_LOCAL_PHASES = 20_000


class Timer(NamedTuple):
    """A transition. Its clock stands still while `guard` is false; `varying` scales its rate."""

    origin: int
    clock: Clock
    guard: Expression | None = None
    varying: RateOverTime | None = None
    label: str = ""


class Moves(NamedTuple):
    """The rates between a component's phases that one timer makes."""

    timer: Timer
    rates_per_s: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Component:
    """One machine with its numbers."""

    name: str
    states: Sequence[str]
    initial: Floats
    timers: Sequence[Timer]
    most_phases: int = USUAL_PHASES
    # In steps, a rate λ becomes the chance 1 − exp(−λΔ) of one step, over its length.
    step_s: float | None = None
    # With it, phases count the age of each time that they cannot give exactly.
    ageing: Ageing | None = None

    def phases(self, timer: Timer) -> Phases:
        """The phases that stand for a timer's time."""
        return phases_for(timer.clock.time, self.most_phases, self.ageing)

    @cached_property
    def is_phase_type(self) -> bool:
        """Whether phases give all its times exactly."""
        return all(is_phase_type(timer.clock.time) for timer in self.timers)

    def has_rhythm(self, horizon_s: float) -> bool:
        """Whether a cycle of its own is so regular as to show until then, if its guards hold."""
        return self._cycles_until(horizon_s, lambda timer: not timer.varying)

    def keeps_time(self, turns: float, usually_holds: Callable[[Expression], bool]) -> bool:
        """Whether it has a rhythm that no other sets off, and that lasts for so many `turns`."""

        def runs_by_itself(timer: Timer) -> bool:
            waits = (
                timer.guard and is_phase_type(timer.clock.time) and not usually_holds(timer.guard)
            )
            return not (timer.varying or waits)

        return self._turn_s > 0 and self._cycles_until(turns * self._turn_s, runs_by_itself)

    @property
    def times(self) -> list[Distribution]:
        """Those of the timers that can win."""
        return [timer.clock.time for timer in self.timers_that_can_win]

    @property
    def timers_that_can_win(self) -> list[Timer]:
        """Those of all `races`."""
        return [timer for race in self.races for timer in race]

    def _cycles_until(self, horizon_s: float, counts: Callable[[Timer], bool]) -> bool:
        races = (tuple(timer.clock for timer in race if counts(timer)) for race in self.races)
        # A far longer cycle is made of exponential times, which phases do not blur.
        return lasting_period_s(Process(tuple(races), self.initial), horizon_s) < 2 * self._turn_s

    @cached_property
    def _turn_s(self) -> float:
        """The most that its times which need phases can add to one cycle, on average."""
        return sum(t.mean_s for t in self.times if not is_phase_type(t) and t.mean_s < math.inf)

    @property
    def rates_vary(self) -> bool:
        """Whether any of its rates depends on time."""
        return any(timer.varying for timer in self.timers)

    def name_of(self, state: int) -> str:
        """'camera.lost'."""
        return qualified(self.name, self.states[state])

    @cached_property
    def state_of_phase(self) -> Ints:
        """For each phase of the component, its state."""
        sizes = [math.prod(len(self.phases(t).start) for t in race) for race in self.races]
        if sum(sizes) > MOST_LOCAL_PHASES:
            raise InputError(
                f"{self.name or 'The model'} has over {MOST_LOCAL_PHASES:,} phases.",
                "Lower --phases.",
            )
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def size(self) -> int:
        """The number of its phases."""
        return len(self.state_of_phase)

    @property
    def initial_phases(self) -> Floats:
        """The chance of each phase at time 0."""
        return np.asarray(self.initial @ self._entering)

    @cached_property
    def moves(self) -> list[Moves]:
        """The moves of each timer."""
        moves = []
        for state, race in enumerate(self.races):
            # The state's phases count through those of its clocks, the last clock fastest.
            own = np.flatnonzero(self.state_of_phase == state)
            stride = len(own)
            for timer in race:
                stride //= len(self.phases(timer).start)
                moves.append(Moves(timer, self._rates_of(timer, own, stride)))
        return moves

    def _rates_of(self, timer: Timer, own: Ints, stride: int) -> sparse.csr_array:
        """`own` are the phases of its origin; the timer's next phase lies `stride` further on."""
        phases, clock = self.phases(timer), timer.clock
        timers_phase = np.arange(len(own)) // stride % len(phases.start)
        rate_per_s, elapsing = phases.rate_per_s[timers_phase], phases.elapsing[timers_phase]
        goes_on, elapses = elapsing < 1, elapsing > 0
        if self.step_s:
            rate_per_s = -np.expm1(-rate_per_s * self.step_s) / self.step_s
        landing = np.array(clock.shares) @ self._entering[list(clock.targets)]
        landings = np.flatnonzero(landing)
        # First the moves to the timer's next phase, then those into its targets.
        origins = np.append(own[goes_on], np.repeat(own[elapses], len(landings)))
        targets = np.append(own[goes_on] + stride, np.tile(landings, elapses.sum()))
        into_targets = np.outer((rate_per_s * elapsing)[elapses], landing[landings])
        rates = np.append((rate_per_s * (1 - elapsing))[goes_on], into_targets)
        without_loops = rates * (origins != targets)
        matrix = sparse.csr_array((without_loops, (origins, targets)), (self.size, self.size))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _entering(self) -> sparse.csr_array:
        """For each state, the chance of each phase on entering it."""
        where = (self.state_of_phase, np.arange(self.size))
        starts = [outer_flat(self.phases(t).start for t in race) for race in self.races]
        return sparse.csr_array((np.concatenate(starts), where), (len(starts), self.size))

    @cached_property
    def races(self) -> list[list[Timer]]:
        """The timers of each state that can win. In phases, one that cannot would win at times."""
        races: list[list[Timer]] = [[] for _ in self.states]
        for timer in self.timers:
            if timer.clock.time != NEVER:
                races[timer.origin].append(timer)
        return (
            races
            if self.is_phase_type
            else [[t for t in race if _can_win(t, race)] for race in races]
        )


def _can_win(timer: Timer, race: Sequence[Timer]) -> bool:
    earliest_s, _ = timer.clock.time.span_s
    always_running = (other for other in race if not other.guard and other is not timer)
    return all(earliest_s <= other.clock.time.span_s[1] for other in always_running)


def qualified(component: str, state: str) -> str:
    """'camera.lost'; just the state for the one nameless component of a flat model."""
    return f"{component}.{state}" if component else state
