"""Models of components, with their guards and their levels of resolution."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Exponential
from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.expressions import Expression, StateColumn, comparisons_in, parse, summands
from lambdamu.markov.product import Component, Summary, Timer
from lambdamu.markov.resolution import MOST_STATES, Refinement
from lambdamu.models import schema
from lambdamu.models.amounts import Formula, Parameters, Values
from lambdamu.models.machine import TIME, Edge, Machine, check_race, read_machine, summing_to_one
from lambdamu.models.timings import Duration

MOST_COMPONENTS, MOST_LEAPS = 400, 1000
Known = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Subsystem:
    """A component, and what it is made of at the next level of resolution."""

    name: str
    machine: Machine
    parts: tuple["Subsystem", ...] = ()
    summary: Summary | None = None
    weights: Mapping[tuple[int, ...], Formula] = field(default_factory=dict)

    @property
    def tree(self) -> list["Subsystem"]:
        """Itself and everything below it."""
        return [self, *(below for part in self.parts for below in part.tree)]

    def component(
        self,
        fitted: Mapping[str, Duration],
        values: Values,
        most_phases: int,
        step_s: float | None = None,
    ) -> Component:
        """The component with its numbers."""
        timers = [
            _timer(edge, fitted.get(edge.label, edge.duration), values)
            for edge in self.machine.edges
        ]
        for state in {t.origin for t in timers if not isinstance(t.clock.time, Exponential)}:
            check_race(
                [
                    (e.place, t.clock.time)
                    for e, t in zip(self.machine.edges, timers, strict=True)
                    if t.origin == state and not t.guard
                ]
                or [("", Exponential(1))]
            )
        return Component(
            self.name,
            self.machine.states,
            self.machine.initial_shares(values),
            timers,
            most_phases,
            step_s,
        )

    def refinement(self, parts: Sequence[Component], values: Values) -> Refinement:
        """How it is resolved, with its numbers."""
        assert self.summary is not None
        weights = np.zeros((len(self.machine.states), *self.summary.table.shape))
        for index, formula in self.weights.items():
            weights[index] = formula(values)
        for state, own in zip(self.machine.states, weights, strict=True):
            try:
                own[...] = np.reshape(
                    summing_to_one(own.ravel().tolist(), f"weights of {self.name}.{state}"),
                    own.shape,
                )
            except InputError as error:
                raise error.at(self.machine.place) from None
        return Refinement(self.summary, parts, weights)


def _timer(edge: Edge, duration: Duration, values: Values) -> Timer:
    if not edge.varies:
        return Timer(edge.origin, edge.clock(duration, values), edge.guard, None, edge.label)
    unit_rate = edge.clock(Duration(lambda: Exponential(1.0), ()), values)
    return Timer(edge.origin, unit_rate, edge.guard, _VaryingRate(edge, values), edge.label)


@dataclass(frozen=True, eq=False)
class _VaryingRate:
    edge: Edge
    values: Values

    def __call__(self, time_s: float) -> float:
        time = self.edge.clock(self.edge.duration, {**self.values, TIME: time_s}).time
        assert isinstance(time, Exponential)
        return time.rate_per_s

    def leaps_s(self, from_s: float, to_s: float) -> Floats:
        """Where one of the rate's comparisons turns, which an integrator could step over."""
        formula, grid_s, found = (
            self.edge.duration.formulas[0],
            np.linspace(from_s, to_s, 100_001),
            [np.zeros(0)],
        )
        assert isinstance(formula.source, Expression)

        def outcome(test: Formula, times_s: Floats) -> Floats:
            return np.asarray(test({**self.values, TIME: times_s}) * np.ones(len(times_s)))

        for comparison in comparisons_in(formula.source):
            holds = partial(outcome, replace(formula, source=comparison))
            turns = np.flatnonzero(np.diff(holds(grid_s)))
            before_s, after_s = grid_s[turns], grid_s[turns + 1]
            for _ in range(50):
                middle_s = (before_s + after_s) / 2
                same = holds(middle_s) == holds(before_s)
                before_s, after_s = (
                    np.where(same, middle_s, before_s),
                    np.where(same, after_s, middle_s),
                )
            found.append(after_s)
        if sum(map(len, found)) > MOST_LEAPS:
            raise InputError(
                f"The rate leaps over {MOST_LEAPS} times.",
                "Ask for an earlier time.",
                self.edge.place,
            )
        return np.concatenate(found)


def condition_on(text: str, known: Known, parameters: Parameters) -> Expression:
    """An expression on components and parameters, with every name and state in it checked."""
    expression = parse(text)
    for name in expression.names:
        if name not in known and name not in parameters.values({}):
            hint = (
                "A state goes in 'quotes'. "
                if any(name in states for states in known.values())
                else ""
            )
            raise InputError(
                f"{quoted(name)} is no component or parameter here.",
                hint + choose_from(name, known, "components"),
            )
    for name, word in expression.words():
        if name in known and word not in known[name]:
            raise InputError(
                f"{name} has no state {quoted(word)}.", choose_from(word, known[name], "states")
            )
    columns = {name: StateColumn(name, np.zeros(1, int), states) for name, states in known.items()}
    expression.evaluate(parameters.values({}) | columns)
    return expression


def loss_terms(text: str | float, known: Known, parameters: Parameters) -> list[Expression]:
    """A loss as the terms of its sum, whose means simply add."""
    return summands(condition_on(str(text), known, parameters))


def read_subsystems(
    entries: Mapping[str, schema.Component],
    outer: Mapping[str, schema.Component],
    parameters: Parameters,
    document: Document,
    path: tuple[Key, ...],
) -> tuple[Subsystem, ...]:
    """The components at `path`. Their guards may read each other, and the `outer` ones above."""
    if len(entries) > MOST_COMPONENTS:
        raise InputError(
            f"has over {MOST_COMPONENTS} components.", "Use fewer.", document.place(path)
        )
    around = {**outer, **entries}
    known = {name: list(entry.states) for name, entry in around.items()}
    found = []
    for name, entry in entries.items():
        here = (*path, name)
        machine = read_machine(
            entry.states, entry.transitions, parameters, document, here, f"{name}."
        )
        edges = []
        for number, (edge, transition) in enumerate(
            zip(machine.edges, entry.transitions, strict=True)
        ):
            with document.at(*here, "transitions", number):
                guard = (
                    condition_on(transition.when, known, parameters) if transition.when else None
                )
                edges += _following(replace(edge, guard=guard), around)
        subsystem = Subsystem(name, replace(machine, edges=tuple(edges)))
        if entry.parts or entry.mapping or entry.weights:
            parts = read_subsystems(entry.parts, around, parameters, document, (*here, "parts"))
            subsystem = _with_parts(subsystem, parts, entry, parameters, document, here)
        found.append(subsystem)
    return tuple(found)


def _following(edge: Edge, around: Mapping[str, schema.Component]) -> list[Edge]:
    """A fitted transition that follows a component, as one guarded transition for each state."""
    fitted = edge.duration.fitted
    if not fitted or not fitted.follow:
        return [edge]
    if fitted.follow not in around:
        raise InputError(
            f"{quoted(fitted.follow)} is no component.",
            choose_from(fitted.follow, around, "components"),
        )
    found = []
    for name, state in around[fitted.follow].states.items():
        if not state or not state.condition:
            raise InputError(
                f"{fitted.follow}.{name} has no condition to follow.",
                "Give it one, as in {condition: {rain: 75}}.",
            )
        guard = parse(
            f"`{fitted.follow}` == {name!r}" + (f" and ({edge.guard.text})" if edge.guard else "")
        )
        own = fitted.model_copy(update={"where": fitted.where | state.condition, "follow": None})
        found.append(
            replace(
                edge,
                guard=guard,
                duration=replace(edge.duration, fitted=own),
                label=f"{edge.label}[{name}]",
            )
        )
    return found


def _with_parts(
    whole: Subsystem,
    parts: Sequence[Subsystem],
    entry: schema.Component,
    parameters: Parameters,
    document: Document,
    path: tuple[Key, ...],
) -> Subsystem:
    states, known = whole.machine.states, {part.name: part.machine.states for part in parts}
    shape = tuple(map(len, known.values()))
    with document.at(*path):
        if not parts or set(entry.mapping) != set(states) or math.prod(shape) > MOST_STATES:
            raise InputError(
                f"{whole.name} needs parts of up to {MOST_STATES:,} states in all, and a mapping "
                f"for each of its own.",
                "Say when the parts are in each state; the last may be 'otherwise'.",
            )
        if any(part.machine.down.any() or part.machine.loss for part in parts):
            raise InputError(
                "Parts cannot be down or have a loss, as they come and go.",
                "Put that on the top level.",
            )
    columns = {
        n: StateColumn(n, codes, known[n])
        for n, codes in zip(known, np.indices(shape), strict=True)
    }
    table = np.full(shape, -1)
    with document.at(*path, "mapping"):
        for state, text in entry.mapping.items():
            holds: Floats = (
                np.ones(1)
                if text == "otherwise"
                else condition_on(text, known, Parameters()).evaluate(columns)
            )
            table[(table < 0) & (holds != 0)] = states.index(state)
        if (table < 0).any():
            raise InputError("Some states of the parts map to none.", "End with STATE: otherwise.")
    weights = {}
    with document.at(*path, "weights"):
        for state in set(entry.weights) - set(states):
            raise InputError(
                f"{quoted(state)} is not a state.", choose_from(state, states, "states")
            )
        for number, state in enumerate(states):
            mapped = {
                ",".join(known[n][i] for n, i in zip(known, at, strict=True)): at
                for at in np.argwhere(table == number).tolist()
            }
            only = dict.fromkeys(mapped, 1) if len(mapped) == 1 else {}
            for text, amount in entry.weights.get(state, only).items():
                key = ",".join(word.strip() for word in text.split(","))
                if key not in mapped:
                    raise InputError(
                        f"{quoted(text)} does not map to {state}.",
                        f"These do: {'; '.join(list(mapped)[:12])}.",
                    )
                weights[number, *mapped[key]] = parameters.amount(amount, 0, None)
    return replace(
        whole, parts=tuple(parts), summary=Summary(states, list(known), table), weights=weights
    )
