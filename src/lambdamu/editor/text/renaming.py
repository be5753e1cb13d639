"""Renaming a state, a component or a parameter wherever the model speaks of it."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

from lambdamu.api.editing.outline import (
    MEANINGFUL_NAMES,
    entries,
    items,
    machines_in,
    position_key,
)
from lambdamu.core.documents import Path
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.expressions.rewording import compared_names, with_name, with_word
from lambdamu.editor.text.edits import transitions_of
from lambdamu.editor.text.yaml_text import YamlText

_IN_THE_TEXT = "Rename it in the text."


def rename_state(text: YamlText, state: Path, name: str) -> YamlText:
    """Also in the components that are aliases of this one."""
    machine, old = state[:-2], str(state[-1])
    _check_new(name, text.get(state[:-1]), "state")
    twins = [machine, *_aliases_of(text, machine)]
    text = text.rename(state, name)
    for twin in twins:
        text = _in_transitions(text, twin, old, name)
        text = _key_renamed(text, ("positions",), position_key(twin, old), position_key(twin, name))
        if twin:
            text = _in_other_components(text, twin, old, name)
    return text


def rename_component(text: YamlText, component: Path, name: str) -> YamlText:
    """Also in guards, in `down` and `loss`, and in the transitions that follow it."""
    old, machines = str(component[-1]), machines_in(text.document.data)
    _check_new(name, _names_in_expressions(text), "component or parameter")
    text = _reworded(text, _conditions(text), partial(with_name, old=old, new=name))
    for transition in (path for machine in machines for path in transitions_of(text, machine)):
        if text.get(follow := (*transition, "fitted", "follow")) == old:
            text = text.put(follow, name)
    for state in entries(text.get((*component, "states"))):
        keys = position_key(component, state), position_key((name,), state)
        text = _key_renamed(text, ("positions",), *keys)
    return text.rename(component, name)


def rename_parameter(text: YamlText, parameter: Path, name: str) -> YamlText:
    """Also in every amount and expression."""
    old = str(parameter[-1])
    _check_new(name, _names_in_expressions(text), "component or parameter")
    if text.get(("statechart",)) is not None:
        raise InputError("A statechart is edited as text.", _IN_THE_TEXT)

    def reword(amount: str) -> str:
        return name if amount.strip() == old else with_name(amount, old, name)

    renamed = _reworded(text, [*_amounts(text), *_conditions(text)], reword)
    # These names act by themselves, or are read as units, so that the numbers could change.
    if old in MEANINGFUL_NAMES or (name in MEANINGFUL_NAMES and renamed != text):
        special = old if old in MEANINGFUL_NAMES else name
        raise InputError(f"{quoted(special)} has a meaning of its own in a model.", _IN_THE_TEXT)
    return renamed.rename(parameter, name)


def _aliases_of(text: YamlText, machine: Path) -> list[Path]:
    """The other components that repeat the states which this one writes out."""
    states = text.get((*machine, "states"))
    if states is None or text.is_alias((*machine, "states")):
        return []
    others = (own for own in machines_in(text.document.data) if own != machine)
    return [own for own in others if text.get((*own, "states")) is states]


def _check_new(name: str, taken: Collection[Any], kind: str) -> None:
    if not name:
        raise InputError("The name is empty.", "Fill it in.")
    if name in map(str, taken):
        raise InputError(f"There is a {kind} {quoted(name)} already.", "Choose another name.")


def _names_in_expressions(text: YamlText) -> list[Any]:
    components = [machine[-1] for machine in machines_in(text.document.data) if machine]
    return [*components, *entries(text.get(("parameters",)))]


def _in_transitions(text: YamlText, machine: Path, old: str, new: str) -> YamlText:
    for transition in transitions_of(text, machine):
        for end in ("from", "to"):
            if str(text.get((*transition, end))) == old:
                text = text.put((*transition, end), new)
        text = _key_renamed(text, (*transition, "to"), old, new)
    for table in ("mapping", "weights") if machine else ():
        text = _key_renamed(text, (*machine, table), old, new)
    return text


def _in_other_components(text: YamlText, component: Path, old: str, new: str) -> YamlText:
    name, conditions = str(component[-1]), _conditions(text)
    for condition in (str(text.get(path)) for path in conditions):
        if any(name in pair for pair in compared_names(condition)):
            cause = f"{quoted(condition)} compares the names of two components' states."
            raise InputError(cause, _IN_THE_TEXT)
    text = _reworded(text, conditions, partial(with_word, name=name, old=old, new=new))
    if component[-2] == "parts":
        weights = (*component[:-2], "weights")
        column = list(entries(text.get(component[:-1]))).index(component[-1])
        for state, shares in entries(text.get(weights)).items():
            for key in entries(shares):
                words = [word.strip() for word in str(key).split(",")]
                if words[column : column + 1] == [old]:
                    words[column] = new
                    text = text.rename((*weights, state, key), ", ".join(words))
    return text


def _key_renamed(text: YamlText, holder: Path, old: str, new: str) -> YamlText:
    if old not in map(str, entries(text.get(holder))):
        return text
    return text.remove((*holder, new)).rename((*holder, old), new)


def _reworded(text: YamlText, paths: list[Path], reword: Callable[[str], str]) -> YamlText:
    for path in paths:
        if isinstance(written := text.get(path), str) and reword(written) != written:
            text = text.reword(path, reword)
    return text


def _conditions(text: YamlText) -> list[Path]:
    """The expressions that may name components."""
    found: list[Path] = [("down",), ("loss",)]
    for machine in machines_in(text.document.data):
        found += [(*transition, "when") for transition in transitions_of(text, machine)]
        mapping = entries(text.get((*machine, "mapping")))
        found += [(*machine, "mapping", own) for own, x in mapping.items() if x != "otherwise"]
    return found


def _amounts(text: YamlText) -> Iterator[Path]:
    """All else that may name a parameter."""
    yield from (*_leaves(text, ("parameters",)), ("resolution", "step"))
    for machine in machines_in(text.document.data):
        yield from _leaves(text, (*machine, "weights"))
        for state in entries(text.get((*machine, "states"))):
            yield from ((*machine, "states", state, key) for key in ("initial", "loss"))
        for transition in transitions_of(text, machine):
            yield from ((*transition, "fitted", key) for key in ("speed", "demand_rate"))
            for key, value in entries(text.get(transition)).items():
                if key not in ("from", "when", "fitted") and (key != "to" or entries(value)):
                    yield from _leaves(text, (*transition, key))


def _leaves(text: YamlText, path: Path) -> Iterator[Path]:
    value = text.get(path)
    keys = list(entries(value)) or range(len(items(value)))
    yield from (leaf for key in keys for leaf in _leaves(text, (*path, key))) if keys else [path]
