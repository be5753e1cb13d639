"""What the drawing and the forms do to a model's text. A `machine` is the path of its states."""

import itertools
import re
from collections.abc import Collection, Mapping
from typing import Any

from lambdamu.api.editing.outline import (
    Point,
    entries,
    items,
    machines_in,
    position_key,
    timing_keys,
)
from lambdamu.core.documents import Key, Path
from lambdamu.editor.text.writing import Typed
from lambdamu.editor.text.yaml_text import YamlText

# A comma that is not between brackets, as in max(a, b).
_BETWEEN_ITEMS = re.compile(r",(?![^(]*\))")


def transitions_of(text: YamlText, machine: Path) -> list[Path]:
    """The path of each."""
    count = len(items(text.get((*machine, "transitions"))))
    return [(*machine, "transitions", number) for number in range(count)]


def set_value(text: YamlText, path: Path, typed: str) -> YamlText:
    """An empty one stays as a gap to be filled."""
    return text.put(path, Typed(typed.strip()) or None)


def set_optional_value(text: YamlText, path: Path, typed: str) -> YamlText:
    """An empty one is taken out."""
    return set_or_remove(text, path, Typed(typed.strip()))


def set_words(text: YamlText, path: Path, typed: str) -> YamlText:
    """For a name, a description or a guard, which is text even if it looks like a number."""
    return set_or_remove(text, path, typed.strip())


def set_values(text: YamlText, path: Path, typed: str) -> YamlText:
    """A list, typed with commas. As long as it only grows, its items keep their lines."""
    values = [Typed(own.strip()) for own in _BETWEEN_ITEMS.split(typed) if own.strip()]
    written = [text.as_typed((*path, number)) for number in range(len(items(text.get(path))))]
    if written and values[: len(written)] == written:
        return text.extend(path, dict(list(enumerate(values))[len(written) :]))
    return text.put(path, values or None)


def set_or_remove(text: YamlText, path: Path, value: Any) -> YamlText:
    """What is empty or false is not written."""
    return text.put(path, value) if value else text.remove(path)


def add_state(text: YamlText, machine: Path) -> YamlText:
    """The first one is initial."""
    states = entries(text.get((*machine, "states")))
    return text.put((*machine, "states", _unused("S", states)), {} if states else {"initial": 1})


def start_in(text: YamlText, state: Path) -> YamlText:
    """Make `state` the only initial one."""
    for other in entries(text.get(state[:-1])):
        if other != state[-1]:
            text = text.remove((*state[:-1], other, "initial"))
    return text.put((*state, "initial"), 1)


def delete_state(text: YamlText, state: Path) -> YamlText:
    """With its transitions. Shares that are left are not scaled up, so the model says so."""
    machine, name = state[:-2], str(state[-1])
    for path in reversed(transitions_of(text, machine)):
        origin, to = text.get((*path, "from")), text.get((*path, "to"))
        if str(origin) == name or list(map(str, entries(to) or [to])) == [name]:
            text = text.remove(path)
        else:
            text = text.remove((*path, "to", name))
    return _without_positions(text, [position_key(machine, name)]).remove(state)


def add_transition(text: YamlText, machine: Path, origin: Key, target: Key) -> YamlText:
    """Its rate is left empty, so that no result rests on a number that nobody chose."""
    number = len(transitions_of(text, machine))
    transition = {"from": origin, "to": target, "rate": None}
    return text.put((*machine, "transitions", number), transition)


def set_time(text: YamlText, transition: Path, key: str, value: Any) -> YamlText:
    """Give it the time `key`, in the place of any that it has."""
    first, *others = timing_keys(text.get(transition)) or [key]
    for other in others:
        text = text.remove((*transition, other))
    if first != key:
        text = text.rename((*transition, first), key)
    return text.put((*transition, key), value)


def add_outcome(text: YamlText, transition: Path, target: str) -> YamlText:
    """One more target. The shares are left to be filled in."""
    to = text.get((*transition, "to"))
    if entries(to):
        return text.put((*transition, "to", target), None)
    return text.put((*transition, "to"), {str(to): None, target: None})


def delete_outcome(text: YamlText, transition: Path, target: Key) -> YamlText:
    """The last one that is left needs no share."""
    left = [own for own in entries(text.get((*transition, "to"))) if own != target]
    if len(left) == 1:
        return text.put((*transition, "to"), left[0])
    return text.remove((*transition, "to", target))


def add_parameter(text: YamlText) -> YamlText:
    """At the end, where it may use all others."""
    name = _unused("p", entries(text.get(("parameters",))))
    text = text.begin_above("parameters", ("components", "statechart", "states", "transitions"))
    return text.put(("parameters", name), None)


def add_component(text: YamlText) -> YamlText:
    """With one state."""
    name = _unused("component", [own[-1] for own in machines_in(text.document.data) if own])
    return text.put(("components", name), {"states": {"ok": {"initial": 1}}})


def delete_component(text: YamlText, component: Path) -> YamlText:
    """With its parts. Expressions that name it stay, and the model says so."""
    keys = [
        position_key(machine, state)
        for machine in machines_in(text.document.data)
        if machine[: len(component)] == component
        for state in entries(text.get((*machine, "states")))
    ]
    return _without_positions(text, keys).remove(component)


def place(text: YamlText, points: Mapping[str, Point]) -> YamlText:
    """Draw states at these points, by their keys."""
    known, new = set(map(str, entries(text.get(("positions",))))), dict[Key, Any]()
    for key, (x, y) in points.items():
        if key not in known:
            new[key] = [round(x), round(y)]
        elif text.get(("positions", key)) != [x, y]:
            text = text.put(("positions", key), [round(x), round(y)])
    return text.extend(("positions",), new) if new else text


def arrange(text: YamlText, machine: Path) -> YamlText:
    """Leave the places of its states to the automatic layout."""
    states = entries(text.get((*machine, "states")))
    return _without_positions(text, [position_key(machine, state) for state in states])


def _without_positions(text: YamlText, keys: Collection[str]) -> YamlText:
    present = set(map(str, entries(text.get(("positions",)))))
    if present and present <= set(keys):
        return text.remove(("positions",))
    for key in keys:
        text = text.remove(("positions", key))
    return text


def _unused(stem: str, taken: Collection[Key]) -> str:
    return next(name for number in itertools.count(1) if (name := f"{stem}{number}") not in taken)
