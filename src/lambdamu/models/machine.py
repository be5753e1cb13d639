"""One state machine of a model file: checked, and ready to be given numbers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import NEVER, Exponential
from lambdamu.core.distributions.pareto import Lomax
from lambdamu.core.documents import Document, Key, Place
from lambdamu.core.errors import InputError, LambdamuError, choose_from, quoted
from lambdamu.core.expressions import Expression
from lambdamu.markov.semi_markov.process import Clock, Process
from lambdamu.models.parameters import Formula, Parameters, ParameterValues
from lambdamu.models.schema import State, Transition
from lambdamu.models.timings import Duration, read_timing

MOST_MACHINE_STATES = 5000
# The name of the time in a rate, unless a parameter has it.
TIME_VARIABLE = "t"
_SUM_TOLERANCE = 1e-9


class Numbers(NamedTuple):
    """What a model lacks: the `fitted` times by their edges' labels, and its parameters' values."""

    fitted: Mapping[str, Duration]
    values: ParameterValues


@dataclass(frozen=True)
class Edge:
    """A transition. `shares` is empty if it has one target."""

    origin: int
    targets: tuple[int, ...]
    shares: tuple[Formula, ...]
    duration: Duration
    label: str
    place: Place
    guard: Expression | None = None
    varies: bool = False

    @classmethod
    def without_states(cls, duration: Duration, label: str, place: str) -> "Edge":
        """A time that belongs to no machine, such as a statechart's delay."""
        own = Place.from_text(place)
        return cls(origin=0, targets=(0,), shares=(), duration=duration, label=label, place=own)

    def bound(self, numbers: Numbers) -> Clock:
        """The transition with its fitted time, if it has one, and its numbers."""
        return self.clock(numbers.fitted.get(self.label, self.duration), numbers.values)

    def clock(self, duration: Duration, values: ParameterValues) -> Clock:
        """The transition with the time `duration`."""
        try:
            shares = _shares(self.shares, values, "shares") if self.shares else (1.0,)
            return Clock(duration(values), self.targets, shares)
        except LambdamuError as error:
            raise error.at(self.place) from None


@dataclass(frozen=True)
class Machine:
    """States and transitions. `initial` and `loss` leave out the states where they are 0."""

    states: tuple[str, ...]
    edges: tuple[Edge, ...]
    initial: Mapping[int, Formula]
    loss: Mapping[int, Formula]
    down: Flags
    place: str
    not_operating: tuple[str, ...] = ()

    def initial_shares(self, values: ParameterValues) -> Floats:
        """The distribution at time 0."""
        shares = np.zeros(len(self.states))
        shares[list(self.initial)] = _shares([*self.initial.values()], values, "initial shares")
        return shares

    def losses(self, values: ParameterValues) -> Floats:
        """Each state's loss."""
        losses = np.zeros(len(self.states))
        for state, formula in self.loss.items():
            losses[state] = loss = formula(values)
            if not 0 <= loss < math.inf:
                cause = f"the loss of {quoted(self.states[state])} is {loss:g}."
                raise InputError(cause, "Make it 0 or more.", formula.place)
        return losses

    def reached_from(self, states: Iterable[int]) -> set[int]:
        """`states`, and all that transitions lead on to, whatever their guards and times."""
        onward = defaultdict[int, set[int]](set)
        for edge in self.edges:
            onward[edge.origin].update(edge.targets)
        reached, new = set[int](), set(states)
        while new:
            reached |= new
            new = set().union(*(onward[state] for state in new)) - reached
        return reached

    def process(self, numbers: Numbers) -> Process:
        """The machine with its numbers."""
        races: list[list[tuple[Edge, Clock]]] = [[] for _ in self.states]
        for edge in self.edges:
            clock = edge.bound(numbers)
            if clock.time != NEVER:
                races[edge.origin].append((edge, clock))
        for race in races:
            if not all(isinstance(clock.time, Exponential) for _, clock in race):
                check_race([(edge.place, clock.time) for edge, clock in race])
        return Process(
            tuple(tuple(clock for _, clock in race) for race in races),
            self.initial_shares(numbers.values),
        )


def read_machine(
    states: Mapping[str, State | None],
    transitions: Sequence[Transition],
    parameters: Parameters,
    document: Document,
    path: tuple[Key, ...] = (),
    prefix: str = "",
) -> Machine:
    """The machine that stands at `path` in the document."""
    place = document.place([*path, "states"])
    if not 0 < len(states) <= MOST_MACHINE_STATES:
        raise InputError(
            f"needs 1 to {MOST_MACHINE_STATES:,} states.",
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
    edges: dict[str, Edge] = {}
    also = {} if TIME_VARIABLE in parameters.values({}) else {TIME_VARIABLE: 1}
    for number, transition in enumerate(transitions):
        where = (*path, "transitions", number)
        shares = transition.to if isinstance(transition.to, dict) else {}
        targets = list(shares) or [str(transition.to)]
        label = f"{prefix}{transition.origin}->{'|'.join(targets)}"
        while label in edges:
            label += "'"
        with document.at(*where):
            for name in (transition.origin, *targets):
                if name not in index:
                    raise InputError(
                        f"{quoted(name)} is not a state.", choose_from(name, index, "states")
                    )
            duration = read_timing(transition, label, parameters, also)
            edges[label] = Edge(
                index[transition.origin],
                tuple(index[name] for name in targets),
                tuple(parameters.amount_at(["to", to], x, 0, None) for to, x in shares.items()),
                duration,
                label,
                document.place(where),
                varies=any(name in also for f in duration.formulas for name in f.names),
            )
    down = np.array([bool(state and state.down) for state in states.values()])
    idle = tuple(name for name, state in states.items() if state and not state.operating)
    return Machine(tuple(states), tuple(edges.values()), initial, loss, down, place, idle)


def check_race(times: Sequence[tuple[str, Distribution]]) -> None:
    """Refuse a race, given with the place of each time, that has no winner or no finite mean."""
    taken: set[float] = set()
    for place, time in times:
        own = {float(f"{t:.12g}") for t in time.atoms[0]}
        if tied := own & taken:
            raise InputError(
                f"two transitions out of one state both elapse after exactly {min(tied):g} s.",
                "Make them one transition with shares, as in to: {a: 0.9, b: 0.1}.",
                place,
            )
        taken |= own
    shapes = [time.shape for _, time in times if isinstance(time, Lomax)]
    if (len(shapes) == len(times) and sum(shapes) <= 1) or (
        len(times) == 1 and math.isinf(times[0][1].mean_s)
    ):
        raise InputError(
            "the mean stay in this state is infinite.",
            "Use a lighter tail (a Pareto shape above 1), or add a transition that ends the stay.",
            times[0][0],
        )


def _shares(formulas: Sequence[Formula], values: ParameterValues, what: str) -> tuple[float, ...]:
    """A wrong sum is laid to the last of them."""
    try:
        return summing_to_one([formula(values) for formula in formulas], what)
    except LambdamuError as error:
        raise error.at(formulas[-1].place) from None


def summing_to_one(shares: Sequence[float], what: str) -> tuple[float, ...]:
    """`shares`, if they are a distribution, freed of rounding."""
    total = math.fsum(shares)
    if not abs(total - 1) <= _SUM_TOLERANCE or min(shares) < 0:
        raise InputError(
            f"the {what} sum to {total:.12g}{', and one is negative' * (min(shares) < 0)}.",
            "Make them 0 or more with a sum of 1; arithmetic such as 1/3 or 1 - p works.",
        )
    return tuple(share / total for share in shares)
