"""Reading the components of a model file, with their guards and their parts."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lambdamu.core.documents import Document, Key
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.expressions import Expression, StateColumn, joined, state_is, summands
from lambdamu.markov.components.product import Aggregation
from lambdamu.markov.components.resolution import MOST_RESOLVED_STATES
from lambdamu.models import schema
from lambdamu.models.components.machines import Subsystem, at_all_levels
from lambdamu.models.machine import Edge, read_machine, require_states
from lambdamu.models.parameters import Formula, Parameters

_MOST_COMPONENTS = 400
_MOST_JOINT_STATES_NAMED = 12
# The components that an expression may read, each with the names of its states.
_Readable = Mapping[str, Sequence[str]]
# For each state of a subsystem, the weight of each joint state of its parts, as in the file.
_Weights = Mapping[str, Mapping[str, Any]]


def read_components(
    file: schema.ModelFile, parameters: Parameters, document: Document
) -> tuple[tuple[Subsystem, ...], Expression | None, Sequence[Expression]]:
    """The file's components, the condition under which it is down, and the terms of its loss."""
    if file.states or file.transitions:
        raise InputError(
            "A model has components or states, not both.",
            "Make these states a component.",
            document.place(["states"]),
        )
    top = _read_subsystems(file.components, {}, parameters, document, ("components",))
    with document.at("components"):
        _check_names(top, parameters)
    readable = {subsystem.name: subsystem.machine.states for subsystem in top}
    with document.at("down"):
        down = _read_expression(file.down, readable, parameters) if file.down else None
    with document.at("loss"):
        loss = None if file.loss is None else _read_expression(str(file.loss), readable, parameters)
    # The means of a sum's terms simply add, so each term can be solved by itself.
    return top, down, summands(loss) if loss else ()


def _check_names(top: Sequence[Subsystem], parameters: Parameters) -> None:
    """Refuse names of components, and full names of states, that would be ambiguous."""
    for name, count in Counter(subsystem.name for subsystem in at_all_levels(top)).items():
        if count > 1 or name in parameters.values({}) or "`" in name:
            cause = f"The name {quoted(name)} is used twice, or has a backtick."
            raise InputError(cause, "Rename it.")
    for name, count in Counter(name for subsystem in top for name in subsystem.state_names).items():
        if count > 1:
            cause = f"{quoted(name)} is the name of states in two components."
            raise InputError(cause, "Rename one, without the dot.")


def _read_expression(text: str, readable: _Readable, parameters: Parameters) -> Expression:
    """An expression on components and parameters, with every name and state in it checked."""
    expression = parameters.expression(text, readable)
    for name in expression.names:
        if name not in readable and name not in parameters.values({}):
            remedy = choose_from(name, readable, "components")
            if any(name in states for states in readable.values()):
                remedy = f"A state goes in 'quotes'. {remedy}"
            raise InputError(f"{quoted(name)} is no component or parameter here.", remedy)
    for name, state in expression.words():
        if name in readable and state not in readable[name]:
            remedy = choose_from(state, readable[name], "states")
            raise InputError(f"{name} has no state {quoted(state)}.", remedy)
    # A trial in the first states finds other mistakes, such as a state that is used as a number.
    columns = {name: StateColumn(name, np.zeros(1, int), readable[name]) for name in readable}
    expression.evaluate(parameters.values({}) | columns)
    return expression


def _read_subsystems(
    declared: Mapping[str, schema.Component],
    outer: Mapping[str, schema.Component],
    parameters: Parameters,
    document: Document,
    path: tuple[Key, ...],
) -> tuple[Subsystem, ...]:
    """The components at `path`. Their guards may read each other, and the `outer` ones above."""
    if len(declared) > _MOST_COMPONENTS:
        cause = f"has {len(declared):,} components, which is over {_MOST_COMPONENTS}."
        raise InputError(cause, "Use fewer.", document.place(path))
    in_scope = {**outer, **declared}
    readable = {name: list(component.states) for name, component in in_scope.items()}
    subsystems = []
    for name, component in declared.items():
        here = (*path, name)
        states, transitions = component.states, component.transitions
        machine = read_machine(states, transitions, parameters, document, here, f"{name}.")
        edges = []
        for number, edge in enumerate(machine.edges):
            if when := transitions[number].when:
                with document.at(*here, "transitions", number, "when"):
                    edge = replace(edge, guard=_read_expression(when, readable, parameters))
            with document.at(*here, "transitions", number):
                edges += _expand_follow(edge, in_scope)
        subsystem = Subsystem(name, replace(machine, edges=tuple(edges)))
        if component.parts or component.mapping or component.weights:
            below = (*here, "parts")
            parts = _read_subsystems(component.parts, in_scope, parameters, document, below)
            with document.at(*here):
                subsystem = _with_parts(subsystem, parts, component, parameters, document)
        subsystems.append(subsystem)
    return tuple(subsystems)


def _expand_follow(edge: Edge, in_scope: Mapping[str, schema.Component]) -> list[Edge]:
    """Turn a fitted transition that follows a component into one for each state of that component.

    Each is guarded by its state, and takes the fit of that state's condition. Any other transition
    is returned as it is.
    """
    fitted = edge.duration.fitted
    if not fitted or not fitted.follow:
        return [edge]
    if fitted.follow not in in_scope:
        remedy = choose_from(fitted.follow, in_scope, "components")
        raise InputError(f"{quoted(fitted.follow)} is no component.", remedy)
    edges = []
    for name, state in in_scope[fitted.follow].states.items():
        if not state or not state.condition:
            raise InputError(
                f"{fitted.follow}.{name} has no condition to follow.",
                "Give it one, as in {condition: {rain: 75}}.",
            )
        guard = joined("and", [state_is(fitted.follow, name), *filter(None, [edge.guard])])
        fit = fitted.model_copy(update={"where": fitted.where | state.condition, "follow": None})
        duration = replace(edge.duration, fitted=fit)
        label, follows = f"{edge.label}[{name}]", (fitted.follow, name)
        edges.append(replace(edge, guard=guard, duration=duration, label=label, follows=follows))
    return edges


def _with_parts(
    whole: Subsystem,
    parts: tuple[Subsystem, ...],
    component: schema.Component,
    parameters: Parameters,
    document: Document,
) -> Subsystem:
    """The subsystem `whole` with its `parts`, and with the mapping and weights in `component`."""
    states = whole.machine.states
    of_parts = {part.name: part.machine.states for part in parts}
    is_too_large = math.prod(map(len, of_parts.values())) > MOST_RESOLVED_STATES
    if not parts or set(component.mapping) != set(states) or is_too_large:
        raise InputError(
            f"{whole.name} needs parts with up to {MOST_RESOLVED_STATES:,} joint states, and a "
            f"mapping for each state of {whole.name}.",
            "Under mapping, say when the parts are in each state; the last may be 'otherwise'.",
        )
    if any(p.machine.down.any() or p.machine.loss or p.machine.not_operating for p in parts):
        raise InputError(
            "Parts cannot be down, have a loss or be out of operation, as they come and go.",
            "Put that on the top level.",
        )
    with document.within("mapping"):
        aggregation = _read_mapping(component.mapping, states, of_parts, document)
    with document.within("weights"):
        weights = _read_weights(component.weights, aggregation, of_parts, parameters)
    return replace(whole, parts=parts, aggregation=aggregation, weights=weights)


def _read_mapping(
    mapping: Mapping[str, str], states: Sequence[str], of_parts: _Readable, document: Document
) -> Aggregation:
    """Which of the `states` each joint state of the parts belongs to. The first match counts."""
    shape = tuple(map(len, of_parts.values()))
    by_part = zip(of_parts, np.indices(shape), strict=True)
    columns = {name: StateColumn(name, codes, of_parts[name]) for name, codes in by_part}
    table = np.full(shape, -1)
    for state, text in mapping.items():
        matches = table < 0
        if text != "otherwise":
            # A mapping reads only the parts, so it gets none of the model's parameters.
            matches &= _read_expression(text, of_parts, Parameters(document)).evaluate(columns) != 0
        table[matches] = states.index(state)
    if (table < 0).any():
        raise InputError(
            "Some states of the parts map to no state of the component.",
            "End the mapping with STATE: otherwise.",
        )
    return Aggregation(states, list(of_parts), table)


def _read_weights(
    given: _Weights, aggregation: Aggregation, of_parts: _Readable, parameters: Parameters
) -> dict[tuple[int, ...], Formula]:
    """The `Subsystem.weights`. A state that stands for only one joint state needs none given."""
    require_states(given, aggregation.states)
    weights = {}
    for number, state in enumerate(aggregation.states):
        # The joint states that map to this state, by their text, such as 'ok,failed'.
        joint_states = {
            ",".join(names[s] for names, s in zip(of_parts.values(), joint, strict=True)): joint
            for joint in np.argwhere(aggregation.table == number).tolist()
        }
        default = dict.fromkeys(joint_states, 1) if len(joint_states) == 1 else {}
        for text, amount in given.get(state, default).items():
            key = ",".join(word.strip() for word in text.split(","))
            if key not in joint_states:
                raise InputError(
                    f"{quoted(text)} does not map to {state}.",
                    f"These do: {'; '.join(list(joint_states)[:_MOST_JOINT_STATES_NAMED])}.",
                )
            weights[number, *joint_states[key]] = parameters.amount(amount, 0, None)
    return weights
