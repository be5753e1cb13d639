"""Rename a state, a component or a parameter wherever the model refers to it.

A new name must not change any result. Where that cannot be made sure, the renaming is refused, and
the user is asked to do it in the text.
"""

import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

from lambdamu.api.editing import (
    RESERVED_NAMES,
    as_list,
    as_mapping,
    check_parameter_name,
    machines_in,
    position_key,
)
from lambdamu.core.documents import Path
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.expressions.rewording import compared_names, with_name, with_word
from lambdamu.core.units import DIMENSIONLESS, parse_quantity
from lambdamu.editor.text.edits import component_names, transition_paths
from lambdamu.editor.text.yaml_text import YamlText

_RENAME_BY_HAND = "Rename it in the text."
# A number that stands apart from what follows it, as in 0.05/hr or 1 000 h, but not in 2oo3.
_LEADING_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?[\s/*]", re.IGNORECASE)


def rename_state(text: YamlText, state: Path, name: str) -> YamlText:
    """Rename a state, also in the components whose states are a YAML alias of this machine's."""
    machine, old = state[:-2], str(state[-1])
    _check_name_is_free(name, text.get(state[:-1]), "state")
    _check_name_has_no_unit(name)
    sharing_machines = [machine, *_machines_aliasing(text, machine)]
    text = text.rename(state, name)
    for sharing in sharing_machines:
        text = _rename_state_within(text, sharing, old, name)
        old_key, new_key = position_key(sharing, old), position_key(sharing, name)
        text = _rename_key(text, ("positions",), old_key, new_key)
        is_component = bool(sharing)
        if is_component:
            text = _rename_state_in_conditions(text, sharing, old, name)
        if is_component and sharing[-2] == "parts":
            text = _rename_state_in_weights(text, sharing, old, name)
    return text


def rename_component(text: YamlText, component: Path, name: str) -> YamlText:
    """Rename a component, also in guards, in `down` and `loss`, and where a fit follows it."""
    old = str(component[-1])
    _check_name_is_free_in_expressions(text, name)
    _check_name_has_no_unit(name)
    text = _reword_all(text, _condition_paths(text), partial(with_name, old=old, new=name))
    for machine in machines_in(text.document.data):
        for transition in transition_paths(text, machine):
            follow = (*transition, "fitted", "follow")
            if text.get(follow) == old:
                text = text.put(follow, name)
    for state in as_mapping(text.get((*component, "states"))):
        old_key, new_key = position_key(component, state), position_key((name,), state)
        text = _rename_key(text, ("positions",), old_key, new_key)
    return text.rename(component, name)


def rename_parameter(text: YamlText, parameter: Path, name: str) -> YamlText:
    """Rename a parameter, also in every amount and expression."""
    old = str(parameter[-1])
    _check_name_is_free_in_expressions(text, name)
    check_parameter_name(name, list(map(str, as_mapping(text.get(("parameters",))))))
    if _LEADING_NUMBER.match(name):
        # Even with a mistyped unit, this was meant for the box beside the name.
        remedy = "Begin the name with a letter, and give the value beside it."
        raise InputError(f"The name {quoted(name)} reads as a value.", remedy)
    if text.get(("statechart",)) is not None:
        raise InputError("A statechart is edited as text.", _RENAME_BY_HAND)

    def reword(amount: str) -> str:
        return name if amount.strip() == old else with_name(amount, old, name)

    renamed = _reword_all(text, [*_amount_paths(text), *_condition_paths(text)], reword)
    # A reserved name takes effect by itself, or is read as a unit, so the results could change. A
    # parameter that nothing refers to yet may still be given one.
    if old in RESERVED_NAMES or (name in RESERVED_NAMES and renamed != text):
        reserved = old if old in RESERVED_NAMES else name
        cause = f"{quoted(reserved)} has a meaning of its own in a model."
        raise InputError(cause, _RENAME_BY_HAND)
    return renamed.rename(parameter, name)


def _check_name_is_free(name: str, taken: Collection[Any], kind: str) -> None:
    if not name:
        raise InputError("The name is empty.", "Fill it in.")
    if name in map(str, taken):
        raise InputError(f"There is a {kind} {quoted(name)} already.", "Choose another name.")


def _check_name_has_no_unit(name: str) -> None:
    """Refuse a time or a rate, which was meant for another box. States may well be numbered."""
    try:
        _, dimension = parse_quantity(name.replace(",", "."))
    except InputError:
        return
    if dimension != DIMENSIONLESS:
        remedy = "Give a time or a rate to a transition. To have this name, write it in the text."
        raise InputError(f"The name {quoted(name)} reads as a value.", remedy)


def _check_name_is_free_in_expressions(text: YamlText, name: str) -> None:
    """Components and parameters need different names, as expressions can refer to both."""
    taken = [*component_names(text), *as_mapping(text.get(("parameters",)))]
    _check_name_is_free(name, taken, "component or parameter")


def _machines_aliasing(text: YamlText, machine: Path) -> list[Path]:
    """The other machines whose states are an alias of those that `machine` writes out."""
    states = text.get((*machine, "states"))
    if states is None or text.is_alias((*machine, "states")):
        return []
    others = (other for other in machines_in(text.document.data) if other != machine)
    return [other for other in others if text.get((*other, "states")) is states]


def _rename_state_within(text: YamlText, machine: Path, old: str, new: str) -> YamlText:
    """Rename a state in its machine's transitions, and in a component's mapping and weights."""
    for transition in transition_paths(text, machine):
        for end in ("from", "to"):
            if str(text.get((*transition, end))) == old:
                text = text.put((*transition, end), new)
        text = _rename_key(text, (*transition, "to"), old, new)
    if machine:
        for table in ("mapping", "weights"):
            text = _rename_key(text, (*machine, table), old, new)
    return text


def _rename_state_in_conditions(text: YamlText, component: Path, old: str, new: str) -> YamlText:
    """Rename a component's state in expressions such as camera == 'lost'."""
    name = str(component[-1])
    paths = _condition_paths(text)
    for condition in (str(text.get(path)) for path in paths):
        if any(name in pair for pair in compared_names(condition)):
            cause = f"{quoted(condition)} compares the names of two components' states."
            raise InputError(cause, _RENAME_BY_HAND)
    return _reword_all(text, paths, partial(with_word, name=name, old=old, new=new))


def _rename_state_in_weights(text: YamlText, part: Path, old: str, new: str) -> YamlText:
    """Rename a part's state in its component's weights, whose keys list one state of each part."""
    weights = (*part[:-2], "weights")
    position = list(as_mapping(text.get(part[:-1]))).index(part[-1])
    for coarse_state, shares in as_mapping(text.get(weights)).items():
        for key in as_mapping(shares):
            part_states = [state.strip() for state in str(key).split(",")]
            if position < len(part_states) and part_states[position] == old:
                part_states[position] = new
                text = text.rename((*weights, coarse_state, key), ", ".join(part_states))
    return text


def _rename_key(text: YamlText, mapping: Path, old: str, new: str) -> YamlText:
    """Rename a key if the mapping has it. An entry that has the new name already is removed."""
    if old not in map(str, as_mapping(text.get(mapping))):
        return text
    return text.remove((*mapping, new)).rename((*mapping, old), new)


def _reword_all(text: YamlText, paths: list[Path], reword: Callable[[str], str]) -> YamlText:
    """Apply `reword` to each of the values at `paths` that is a string."""
    for path in paths:
        written = text.get(path)
        if isinstance(written, str) and reword(written) != written:
            text = text.reword(path, reword)
    return text


def _condition_paths(text: YamlText) -> list[Path]:
    """The paths of the expressions that may name components. Not all of them need exist."""
    paths: list[Path] = [("down",), ("loss",)]
    for machine in machines_in(text.document.data):
        paths += [(*transition, "when") for transition in transition_paths(text, machine)]
        rules = as_mapping(text.get((*machine, "mapping")))
        paths += [(*machine, "mapping", key) for key, rule in rules.items() if rule != "otherwise"]
    return paths


def _amount_paths(text: YamlText) -> Iterator[Path]:
    """The paths of all values other than conditions that may name a parameter."""
    yield from _leaf_paths(text, ("parameters",))
    yield ("resolution", "step")
    for machine in machines_in(text.document.data):
        yield from _leaf_paths(text, (*machine, "weights"))
        for state in as_mapping(text.get((*machine, "states"))):
            yield from ((*machine, "states", state, key) for key in ("initial", "loss"))
        for transition in transition_paths(text, machine):
            yield from ((*transition, "fitted", key) for key in ("speed", "demand_rate"))
            for key, value in as_mapping(text.get(transition)).items():
                names_a_state = key == "from" or (key == "to" and not as_mapping(value))
                if not names_a_state and key not in ("when", "fitted"):
                    yield from _leaf_paths(text, (*transition, key))


def _leaf_paths(text: YamlText, path: Path) -> Iterator[Path]:
    """The paths of all values at or below `path` that hold no further values."""
    value = text.get(path)
    keys = list(as_mapping(value)) or range(len(as_list(value)))
    if not keys:
        yield path
    for key in keys:
        yield from _leaf_paths(text, (*path, key))
