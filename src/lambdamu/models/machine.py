"""One state machine of a model file: read, checked, and ready to be given its numbers."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import NEVER, Distribution, Exponential, Lomax
from lambdamu.core.documents import Document, Key, Place
from lambdamu.core.errors import InputError, LambdamuError, choose_from, quoted
from lambdamu.core.expressions import Expression
from lambdamu.markov.semi_markov.process import Clock, Process
from lambdamu.models.parameters import Formula, Parameters, ParameterValues
from lambdamu.models.schema import State, Transition
from lambdamu.models.timings import UNIT_RATE, Duration, read_timing

MOST_MACHINE_STATES = 5000
# The name of the time in the formula of a rate, unless a parameter has that name.
TIME_VARIABLE = "t"
# Shares may miss a sum of 1 by this much.
_SUM_TOLERANCE = 1e-9


class Numbers(NamedTuple):
    """What a model lacks: the `fitted` times by their edges' labels, and its parameters' values."""

    fitted: Mapping[str, Duration]
    values: ParameterValues


@dataclass(frozen=True)
class Edge:
    """A transition as the file gives it, with formulas in place of numbers.

    `shares` has the probability of each of the `targets`, and is empty if there is only one.
    `varies` says whether the rate depends on time. `follows` has the component and the state
    that select the fit, if the transition has the key `follow`.
    """

    origin: int
    targets: tuple[int, ...]
    shares: tuple[Formula, ...]
    duration: Duration
    label: str
    place: Place
    guard: Expression | None = None
    varies: bool = False
    follows: tuple[str, str] | None = None

    @classmethod
    def without_states(cls, duration: Duration, label: str, place: str) -> "Edge":
        """A time that belongs to no state machine, such as a statechart's delay."""
        return cls(0, (0,), (), duration, label, Place.from_text(place))

    def bound(self, numbers: Numbers) -> Clock:
        """The transition bound to its numbers, and to its fitted time if it has one."""
        return self.clock(numbers.fitted.get(self.label, self.duration), numbers.values)

    def clock(self, duration: Duration, values: ParameterValues) -> Clock:
        """The transition with the time `duration`, and with these values of the parameters."""
        try:
            shares = _evaluate_shares(self.shares, values, "shares") if self.shares else (1.0,)
            return Clock(duration(values), self.targets, shares)
        except LambdamuError as error:
            raise error.at(self.place) from None


@dataclass(frozen=True)
class Machine:
    """States and transitions. `initial` and `loss` leave out the states in which they are 0."""

    states: tuple[str, ...]
    edges: tuple[Edge, ...]
    initial: Mapping[int, Formula]
    loss: Mapping[int, Formula]
    down: Flags
    place: str
    not_operating: tuple[str, ...] = ()

    def initial_shares(self, values: ParameterValues) -> Floats:
        """The probability of each state at time 0."""
        shares = np.zeros(len(self.states))
        formulas = list(self.initial.values())
        shares[list(self.initial)] = _evaluate_shares(formulas, values, "initial shares")
        return shares

    def losses(self, values: ParameterValues) -> Floats:
        """The loss in each state."""
        losses = np.zeros(len(self.states))
        for state, formula in self.loss.items():
            losses[state] = loss = formula(values)
            if not 0 <= loss < math.inf:
                cause = f"the loss of {quoted(self.states[state])} is {loss:g}."
                raise InputError(cause, "Make it 0 or more.", formula.place)
        return losses

    def reached_from(self, states: Iterable[int]) -> set[int]:
        """The `states` and all that transitions lead on to, whatever their guards and times."""
        successors = defaultdict[int, set[int]](set)
        for edge in self.edges:
            successors[edge.origin].update(edge.targets)
        reached, new = set[int](), set(states)
        while new:
            reached |= new
            new = set().union(*(successors[state] for state in new)) - reached
        return reached

    def clocks(self, numbers: Numbers) -> list[tuple[Edge, Clock]]:
        """Each transition with its numbers.

        A rate that depends on time gets a clock of 1/s, which the solver multiplies by the rate.
        """
        return [
            (edge, edge.clock(UNIT_RATE, numbers.values) if edge.varies else edge.bound(numbers))
            for edge in self.edges
        ]

    def process(self, numbers: Numbers) -> Process:
        """A machine without guards or varying rates, with its numbers, as a semi-Markov process."""
        clocks = [(edge, clock) for edge, clock in self.clocks(numbers) if clock.time != NEVER]
        check_races(clocks)
        races: list[list[Clock]] = [[] for _ in self.states]
        for edge, clock in clocks:
            races[edge.origin].append(clock)
        return Process(tuple(map(tuple, races)), self.initial_shares(numbers.values))


def read_machine(
    states: Mapping[str, State | None],
    transitions: Sequence[Transition],
    parameters: Parameters,
    document: Document,
    path: tuple[Key, ...] = (),
    prefix: str = "",
) -> Machine:
    """Read the machine at `path` in the document. The labels of its edges begin with `prefix`."""
    place = document.place([*path, "states"])
    if not 0 < len(states) <= MOST_MACHINE_STATES:
        raise InputError(
            f"needs 1 to {MOST_MACHINE_STATES:,} states, and has {len(states):,}.",
            "List them under states, or use components.",
            place,
        )
    index = {name: i for i, name in enumerate(states)}
    initial, loss = {}, {}
    for name, state in states.items():
        with document.at(*path, "states", name):
            if state and state.initial:
                initial[index[name]] = parameters.amount_at(["initial"], state.initial, 0, None)
            if state and state.loss:
                loss[index[name]] = parameters.amount_at(["loss"], state.loss, 0, None)
    if not initial:
        raise InputError("no state is initial.", "Give one of them {initial: 1}.", place)
    # The variables that a rate may use besides the parameters, with the power of time in each.
    variables = {} if TIME_VARIABLE in parameters.values({}) else {TIME_VARIABLE: 1}
    edges: dict[str, Edge] = {}
    for number, transition in enumerate(transitions):
        shares = transition.to if isinstance(transition.to, dict) else {}
        targets = list(shares) or [str(transition.to)]
        label = f"{prefix}{transition.origin}->{'|'.join(targets)}"
        while label in edges:
            label += "'"
        with document.at(*path, "transitions", number):
            require_states([transition.origin, *targets], index)
            duration = read_timing(transition, label, parameters, variables)
            edges[label] = Edge(
                index[transition.origin],
                tuple(index[name] for name in targets),
                tuple(parameters.amount_at(["to", to], x, 0, None) for to, x in shares.items()),
                duration,
                label,
                document.current_place,
                varies=any(name in variables for f in duration.formulas for name in f.names),
            )
    down = np.array([bool(state and state.down) for state in states.values()])
    idle = tuple(name for name, state in states.items() if state and not state.operating)
    return Machine(tuple(states), tuple(edges.values()), initial, loss, down, place, idle)


def require_states(names: Iterable[str], states: Collection[str]) -> None:
    """Refuse any of `names` that is not one of the `states`."""
    for name in names:
        if name not in states:
            raise InputError(f"{quoted(name)} is not a state.", choose_from(name, states, "states"))


def check_races(clocks: Sequence[tuple[Edge, Clock]]) -> None:
    """Refuse a state whose race has no single winner, or no finite mean sojourn time.

    Only the transitions without a guard count, and none with a rate of 0. A race of exponential
    times needs no check.
    """
    to_check = {edge.origin for edge, clock in clocks if not isinstance(clock.time, Exponential)}
    races = defaultdict[int, list[tuple[Place, Distribution]]](list)
    for edge, clock in clocks:
        never_elapses = isinstance(clock.time, Exponential) and clock.time.rate_per_s == 0
        if edge.origin in to_check and not edge.guard and not never_elapses:
            races[edge.origin].append((edge.place, clock.time))
    for state in sorted(races):
        check_race(*zip(*races[state], strict=True))


def check_race(places: Sequence[Place], times: Sequence[Distribution]) -> None:
    """Refuse a race between these `times` if it has no single winner, or no finite mean."""
    earlier_atoms_s: set[float] = set()
    for place, time in zip(places, times, strict=True):
        # Twelve digits remove the rounding from the conversion of units.
        atoms_s = {float(f"{atom_s:.12g}") for atom_s in time.atoms[0]}
        if tied_s := atoms_s & earlier_atoms_s:
            raise InputError(
                f"two transitions out of one state both elapse after exactly {min(tied_s):g} s.",
                "Make them one transition with shares, as in to: {a: 0.9, b: 0.1}.",
                place,
            )
        earlier_atoms_s |= atoms_s
    # The first of several Pareto or Lomax times has a tail with the sum of their shapes.
    shapes = [time.shape for time in times if isinstance(time, Lomax)]
    is_too_heavy = len(shapes) == len(times) and sum(shapes) <= 1
    if is_too_heavy or (len(times) == 1 and math.isinf(times[0].mean_s)):
        raise InputError(
            "the mean sojourn time in this state is infinite.",
            "Use a lighter tail (a Pareto shape above 1), or add another transition out of it.",
            places[0],
        )


def normalised_shares(shares: Sequence[float], what: str) -> tuple[float, ...]:
    """`shares` scaled to a sum of exactly 1, or a refusal if more than rounding is wrong with them.

    `what` names them in the refusal.
    """
    total = math.fsum(shares)
    has_negative = min(shares) < 0
    if not abs(total - 1) <= _SUM_TOLERANCE or has_negative:
        raise InputError(
            f"the {what} sum to {total:.12g}{', and one is negative' if has_negative else ''}.",
            "Make them 0 or more with a sum of 1; arithmetic such as 1/3 or 1 - p works.",
        )
    return tuple(share / total for share in shares)


def _evaluate_shares(
    formulas: Sequence[Formula], values: ParameterValues, what: str
) -> tuple[float, ...]:
    """The normalised values of `formulas`. A wrong sum is reported at the last of them."""
    try:
        return normalised_shares([formula(values) for formula in formulas], what)
    except LambdamuError as error:
        raise error.at(formulas[-1].place) from None
