"""Reading the components of a model file, with their guards and their parts."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.expressions import Expression, StateColumn, joined, state_is, summands
from lambdamu.markov.components.component import qualified
from lambdamu.markov.components.product import Summary
from lambdamu.markov.components.resolution import MOST_RESOLVED_STATES
from lambdamu.models import schema
from lambdamu.models.components.machines import Machines
from lambdamu.models.components.subsystem import Subsystem
from lambdamu.models.machine import (
    Edge,
    read_machine,
)
from lambdamu.models.parameters import Parameters
from lambdamu.models.schema import ModelFile

MOST_COMPONENTS = 400
Known = Mapping[str, Sequence[str]]


def read_components(file: ModelFile, parameters: Parameters, document: Document) -> Machines:
    """The components, and when they are down and what they lose."""
    if file.states or file.transitions:
        raise InputError(
            "A model has components or states, not both.",
            "Make these states a component.",
            document.place(["states"]),
        )
    subsystems = _read_subsystems(file.components, {}, parameters, document, ("components",))
    names = [below.name for top in subsystems for below in top.tree]
    for name in (n for n in names if names.count(n) > 1 or n in parameters.values({}) or "`" in n):
        raise InputError(
            f"The name {quoted(name)} is used twice, or has a backtick.",
            "Rename it.",
            document.place(["components"]),
        )
    known = {name: list(component.states) for name, component in file.components.items()}
    in_full = Counter(qualified(name, state) for name in known for state in known[name])
    for name in (name for name, count in in_full.items() if count > 1):
        raise InputError(
            f"{quoted(name)} is the name of states in two components.",
            "Rename one, without the dot.",
            document.place(["components"]),
        )
    with document.at("down"):
        down = _condition_on(file.down, known, parameters) if file.down else None
    with document.at("loss"):
        loss = None if file.loss is None else _condition_on(str(file.loss), known, parameters)
    # The means of a sum's terms simply add.
    return Machines(subsystems, down, summands(loss) if loss else ())


def _condition_on(text: str, known: Known, parameters: Parameters) -> Expression:
    """An expression on components and parameters, with every name and state in it checked."""
    expression = parameters.expression(text, known)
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


def _read_subsystems(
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
            with document.at(*here, "transitions", number, "when"):
                guard = (
                    _condition_on(transition.when, known, parameters) if transition.when else None
                )
            with document.at(*here, "transitions", number):
                edges += _following(replace(edge, guard=guard), around)
        subsystem = Subsystem(name, replace(machine, edges=tuple(edges)))
        if entry.parts or entry.mapping or entry.weights:
            parts = _read_subsystems(entry.parts, around, parameters, document, (*here, "parts"))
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
        guard = joined("and", [state_is(fitted.follow, name), *filter(None, [edge.guard])])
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
        if (
            not parts
            or set(entry.mapping) != set(states)
            or math.prod(shape) > MOST_RESOLVED_STATES
        ):
            raise InputError(
                f"{whole.name} needs parts of up to {MOST_RESOLVED_STATES:,} states in all, and a "
                "mapping for each of its own.",
                "Say when the parts are in each state; the last may be 'otherwise'.",
            )
        if any(p.machine.down.any() or p.machine.loss or p.machine.not_operating for p in parts):
            raise InputError(
                "Parts cannot be down, have a loss or be out of operation, as they come and go.",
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
                else _condition_on(text, known, Parameters(document)).evaluate(columns)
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
