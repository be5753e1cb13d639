"""A model of components: state machines that run side by side and read each other's state.

A `Product` holds the components, and the expressions that say when the model is down and what it
loses. A `Component` can also present itself as a Markov chain, by splitting the time of each of its
transitions into exponential phases. Phase k of a time is left at the rate rₖ. The time then elapses
with the probability eₖ, and else goes on in phase k + 1. So the chain has the rates

    rₖ·(1 − eₖ)        into phase k + 1 of the same time,
    rₖ·eₖ·sⱼ·aₗ        into phase l of the target state j,

where sⱼ is the target's share, and aₗ the probability that state j begins in phase l. A state with
several transitions has one phase for each combination of their phases. The phases are exact for
exponential and Erlang times, and an approximation for all others.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Flags, Floats, Ints, outer_flat
from lambdamu.core.distributions import NEVER, Distribution
from lambdamu.core.errors import InputError
from lambdamu.core.expressions import Expression, StateColumn, parse
from lambdamu.markov.chains.phases import USUAL_PHASES, Ageing, Phases, is_phase_type, phases_for
from lambdamu.markov.chains.time_varying import RateOverTime
from lambdamu.markov.semi_markov.process import Clock, Process
from lambdamu.markov.semi_markov.rhythms import lasting_period_s

_MOST_PHASES_OF_A_COMPONENT = 20_000
NEVER_DOWN = parse("0")

# Many joint states of some components. The key is a component's position in the product, and the
# value has that component's state in each joint state. The arrays need only broadcast together.
ComponentStates = Mapping[int, Ints]
# A function that marks the joint states in which the components stop moving, for good.
StopCondition = Callable[[ComponentStates], Flags]


class Aggregation(NamedTuple):
    """How the state of a subsystem follows from the states of its `parts`.

    `table` has an axis for each part, and holds positions in the subsystem's `states`.
    """

    states: Sequence[str]
    parts: Sequence[str]
    table: Ints


@dataclass(frozen=True, eq=False)
class Product:
    """Components, with the condition under which the model is `down`, and its `loss`.

    The loss is a sum of terms, each a factor times an expression. Expressions read the components'
    states, the parameters in `values`, and the subsystems in `aggregations`, which are present only
    through their parts. With `step_s`, time passes in steps of that length.
    """

    components: Sequence["Component"]
    down: Expression
    loss: Sequence[tuple[float, Expression]]
    values: Mapping[str, Any]
    step_s: float | None = None
    aggregations: Mapping[str, Aggregation] = field(default_factory=dict)

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each component, by its name."""
        return {component.name: c for c, component in enumerate(self.components)}

    @property
    def state_names(self) -> list[str]:
        """The full names of the states of each component in turn, such as 'camera.lost'."""
        return [qualified(c.name, state) for c in self.components for state in c.states]

    @property
    def state_offsets(self) -> Ints:
        """The position of each component's first state in `state_names`."""
        return np.cumsum([0, *(len(component.states) for component in self.components[:-1])])

    @property
    def rates_vary(self) -> bool:
        """Whether any rate depends on time."""
        return any(component.rates_vary for component in self.components)

    def phase_count(self, members: Iterable[int]) -> int:
        """The number of combinations of the phases of the components in `members`."""
        return math.prod(self.components[c].size for c in members)

    def is_phase_type(self, members: Iterable[int]) -> bool:
        """Whether phases give all times of the components in `members` exactly."""
        return all(self.components[c].is_phase_type for c in members)

    def read_by(self, names: Sequence[str]) -> set[int]:
        """The components that `names` stand for, directly or as the parts of a subsystem."""
        components = {self.index[name] for name in names if name in self.index}
        subsystems = (self.aggregations[name] for name in names if name in self.aggregations)
        return components.union(*(self.read_by(subsystem.parts) for subsystem in subsystems))

    def read_by_guards(self, component: int) -> set[int]:
        """The components that the guards of one component read."""
        guards = (timer.guard for timer in self.components[component].timers if timer.guard)
        return self.read_by([name for guard in guards for name in guard.names])

    def dependencies(self, names: Sequence[str]) -> set[int]:
        """The components that `names` stand for, and all that their guards read in turn."""
        # If the names stand for no component, any one will do to give a chain its states.
        members = self.read_by(names) or {0}
        while (with_read := members.union(*map(self.read_by_guards, members))) != members:
            members = with_read
        return members

    def self_timed(self, members: Iterable[int], cycles: float) -> list[int]:
        """The `members` whose rhythm needs no other component, and lasts for so many `cycles`.

        A rhythm is a cycle that is so regular that phases would blur it. A guard that holds in the
        likeliest initial state is taken to delay nothing.
        """

        def holds_at_start(guard: Expression) -> bool:
            return bool(self.evaluate(guard, self._likeliest_start).all())

        return [c for c in members if self.components[c].is_self_timed(cycles, holds_at_start)]

    @cached_property
    def _likeliest_start(self) -> ComponentStates:
        return dict(enumerate(c.initial.argmax(0, keepdims=True) for c in self.components))

    def states_in(self, phases: Ints, members: Sequence[int]) -> ComponentStates:
        """The states of the `members`, from a table with a column of phases for each."""
        return {c: self.components[c].state_of_phase[phases[:, k]] for k, c in enumerate(members)}

    def column(self, name: str, states: ComponentStates) -> StateColumn:
        """The state of the component or subsystem `name` in each of the joint `states`."""
        if name in self.index:
            position = self.index[name]
            return StateColumn(name, states[position], self.components[position].states)
        subsystem = self.aggregations[name]
        states_of_parts = tuple(self.column(part, states).codes for part in subsystem.parts)
        return StateColumn(name, subsystem.table[states_of_parts], subsystem.states)

    def evaluate(self, expression: Expression, states: ComponentStates) -> Floats:
        """The values of `expression`, in a shape that broadcasts against the joint `states`."""
        operands = {
            name: self.values[name] if name in self.values else self.column(name, states)
            for name in expression.names
        }
        return require_finite(expression.evaluate(operands), expression)

    def is_down(self, states: ComponentStates) -> Flags:
        return np.broadcast_to(self.evaluate(self.down, states) != 0, joint_shape(states))

    def losses(self, states: ComponentStates) -> Floats:
        terms = (factor * self.evaluate(term, states) for factor, term in self.loss)
        return sum(terms, np.zeros(joint_shape(states)))


class Timer(NamedTuple):
    """A transition of a component, out of the state `origin`.

    The clock stands still while the `guard` is false. `varying` is a function of time that
    multiplies the clock's rate.
    """

    origin: int
    clock: Clock
    guard: Expression | None = None
    varying: RateOverTime | None = None
    label: str = ""


class TimerRates(NamedTuple):
    """The rates between a component's phases that are due to one timer."""

    timer: Timer
    rates_per_s: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Component:
    """One state machine with all its numbers.

    A time that phases cannot give exactly gets phases that count its age if there is an `ageing`,
    and else up to `most_phases` fitted ones. With `step_s`, time passes in steps of a length Δ, and
    a rate λ becomes the probability of one step over its length, (1 − exp(−λΔ))/Δ.
    """

    name: str
    states: Sequence[str]
    initial: Floats
    timers: Sequence[Timer]
    most_phases: int = USUAL_PHASES
    step_s: float | None = None
    ageing: Ageing | None = None

    def name_of(self, state: int) -> str:
        """The full name of a state, such as 'camera.lost'."""
        return qualified(self.name, self.states[state])

    @cached_property
    def is_phase_type(self) -> bool:
        """Whether phases give all times of the component exactly."""
        return all(is_phase_type(timer.clock.time) for timer in self.timers)

    @property
    def rates_vary(self) -> bool:
        """Whether any rate of the component depends on time."""
        return any(timer.varying for timer in self.timers)

    @cached_property
    def races(self) -> list[list[Timer]]:
        """The timers of each state that can win its race.

        The others must be left out, because their phases would let them win now and then.
        """
        races: list[list[Timer]] = [[] for _ in self.states]
        for timer in self.timers:
            if timer.clock.time != NEVER:
                races[timer.origin].append(timer)
        if self.is_phase_type:
            return races
        return [[timer for timer in race if _can_win(timer, race)] for race in races]

    @property
    def timers_that_can_win(self) -> list[Timer]:
        return [timer for race in self.races for timer in race]

    @property
    def times(self) -> list[Distribution]:
        """The times of the timers that can win."""
        return [timer.clock.time for timer in self.timers_that_can_win]

    # Rhythms: cycles that are so regular that phases would blur them.

    def has_rhythm(self, horizon_s: float) -> bool:
        """Whether a regular cycle still shows at the horizon, if all guards hold."""
        return self._has_lasting_cycle(horizon_s, lambda timer: not timer.varying)

    def is_self_timed(self, cycles: float, usually_holds: Callable[[Expression], bool]) -> bool:
        """Whether the component has a rhythm that no other sets off, and that lasts `cycles`.

        An exponential or Erlang time waits for another component unless its guard `usually_holds`.
        """

        def runs_unprompted(timer: Timer) -> bool:
            if timer.guard and is_phase_type(timer.clock.time) and not usually_holds(timer.guard):
                return False
            return not timer.varying

        cycle_s = self._longest_cycle_s
        return cycle_s > 0 and self._has_lasting_cycle(cycles * cycle_s, runs_unprompted)

    def _has_lasting_cycle(self, horizon_s: float, takes_part: Callable[[Timer], bool]) -> bool:
        races = (tuple(timer.clock for timer in race if takes_part(timer)) for race in self.races)
        period_s = lasting_period_s(Process(tuple(races), self.initial), horizon_s)
        # A far longer cycle is made of exponential times, which phases do not blur.
        return period_s < 2 * self._longest_cycle_s

    @cached_property
    def _longest_cycle_s(self) -> float:
        """The most that the times which phases only approximate can add to a cycle, on average."""
        return sum(t.mean_s for t in self.times if not is_phase_type(t) and t.mean_s < math.inf)

    # The component as a Markov chain of phases.

    @cached_property
    def state_of_phase(self) -> Ints:
        """The state that each phase belongs to. The phases of a state are consecutive."""
        sizes = [math.prod(len(self._phases(t).start) for t in race) for race in self.races]
        if sum(sizes) > _MOST_PHASES_OF_A_COMPONENT:
            cause = f"{self.name or 'The model'} has over {_MOST_PHASES_OF_A_COMPONENT:,} phases."
            raise InputError(cause, "Lower --phases.")
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def size(self) -> int:
        """The number of phases."""
        return len(self.state_of_phase)

    @property
    def initial_phases(self) -> Floats:
        """The probability of each phase at time 0."""
        return np.asarray(self.initial @ self._entry_phases)

    @cached_property
    def moves(self) -> list[TimerRates]:
        """The rates between the phases, for each timer that can win."""
        moves = []
        for state, race in enumerate(self.races):
            # A state's phases count through those of its timers, with the last timer's fastest.
            phases_of_state = np.flatnonzero(self.state_of_phase == state)
            stride = len(phases_of_state)
            for timer in race:
                stride //= len(self._phases(timer).start)
                moves.append(TimerRates(timer, self._rates_per_s(timer, phases_of_state, stride)))
        return moves

    def _rates_per_s(self, timer: Timer, of_origin: Ints, stride: int) -> sparse.csr_array:
        """The rates of one timer out of the phases `of_origin`.

        The combination with the timer's next phase lies `stride` places further on.
        """
        phases = self._phases(timer)
        k = np.arange(len(of_origin)) // stride % len(phases.start)
        rate_per_s, elapsing = phases.rate_per_s[k], phases.elapsing[k]
        if self.step_s:
            rate_per_s = -np.expm1(-rate_per_s * self.step_s) / self.step_s
        goes_on, elapses = elapsing < 1, elapsing > 0
        entering = np.array(timer.clock.shares) @ self._entry_phases[list(timer.clock.targets)]
        entered = np.flatnonzero(entering)
        # First come the moves to the timer's next phase, and then those into its targets.
        origins = np.append(of_origin[goes_on], np.repeat(of_origin[elapses], len(entered)))
        targets = np.append(of_origin[goes_on] + stride, np.tile(entered, elapses.sum()))
        into_targets = np.outer((rate_per_s * elapsing)[elapses], entering[entered])
        rates = np.append((rate_per_s * (1 - elapsing))[goes_on], into_targets)
        without_loops = rates * (origins != targets)
        matrix = sparse.csr_array((without_loops, (origins, targets)), (self.size, self.size))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _entry_phases(self) -> sparse.csr_array:
        """The probability aₗ of each phase (columns) on entering each state (rows)."""
        where = (self.state_of_phase, np.arange(self.size))
        starts = [outer_flat(self._phases(timer).start for timer in race) for race in self.races]
        return sparse.csr_array((np.concatenate(starts), where), (len(starts), self.size))

    def _phases(self, timer: Timer) -> Phases:
        return phases_for(timer.clock.time, self.most_phases, self.ageing)


def qualified(component: str, state: str) -> str:
    """The full name of a state, such as 'camera.lost'. A flat model's component has no name."""
    return f"{component}.{state}" if component else state


def joint_shape(states: ComponentStates) -> tuple[int, ...]:
    """The shape to which the arrays of all components in `states` broadcast."""
    return np.broadcast_shapes(*{of_component.shape for of_component in states.values()})


def require_finite(values: Floats, expression: Expression) -> Floats:
    """The `values` of an expression, or a refusal if any of them is not finite."""
    if not np.isfinite(values).all():
        raise InputError(f"{expression.text} has no value in some states.", "Avoid dividing by 0.")
    return values


def _can_win(timer: Timer, race: Sequence[Timer]) -> bool:
    """Whether `timer` can elapse before every timer without a guard must have elapsed."""
    earliest_s, _ = timer.clock.time.span_s
    always_running = (other for other in race if not other.guard and other is not timer)
    return all(earliest_s <= other.clock.time.span_s[1] for other in always_running)
