"""The edits that the drawing and the forms make to a model's text.

Each takes a text and returns the changed one. A `machine` is the path of whatever has states: empty
for the model itself, or that of a component. No edit makes up a number. New values are left empty,
so that the model reports them as missing and no result rests on a number that nobody chose.
"""

import itertools
import re
from collections.abc import Collection, Mapping
from typing import Any

from lambdamu.api.editing import Point, as_list, as_mapping, machines_in, position_key, timing_keys
from lambdamu.core.documents import Key, Path
from lambdamu.editor.text.splices import Typed
from lambdamu.editor.text.yaml_text import YamlText

# A comma between the items of a list. One between brackets, as in max(a, b), is none. Nor is one
# that may be a decimal comma, as in 0,5 s: that stays in its item, which the model then refuses.
# A semicolon parts items too, and so do the line ends and tabs of cells from a spreadsheet.
_ITEM_SEPARATOR = re.compile(r"(?:,(?!\d)|(?<=[^\W\d]|\)),|[;\n\t])(?![^(]*\))")


def transition_paths(text: YamlText, machine: Path) -> list[Path]:
    count = len(as_list(text.get((*machine, "transitions"))))
    return [(*machine, "transitions", number) for number in range(count)]


def target_names(text: YamlText, transition: Path) -> list[str]:
    """The states that a transition leads to: its one target, or those of its shares."""
    to = text.get((*transition, "to"))
    return list(map(str, as_mapping(to) or [to]))


def set_amount(text: YamlText, path: Path, typed: str) -> YamlText:
    """Set an amount that is required. An empty one stays in the text as null, to be filled in."""
    amount = Typed(typed.strip())
    return text.put_string(path, amount) if amount else text.put(path, None)


def set_optional_amount(text: YamlText, path: Path, typed: str) -> YamlText:
    """Set an amount, or remove its key if it is empty."""
    return set_amount(text, path, typed) if typed.strip() else text.remove(path)


def set_string(text: YamlText, path: Path, typed: str) -> YamlText:
    """Set a name, a description or a guard, which stays text even if it looks like a number."""
    return text.put_string(path, typed.strip()) if typed.strip() else text.remove(path)


def set_amount_list(text: YamlText, path: Path, typed: str) -> YamlText:
    """Set a list that is typed with commas."""
    amounts = [Typed(item.strip()) for item in _ITEM_SEPARATOR.split(typed) if item.strip()]
    return text.put_items(path, amounts) if amounts else text.put(path, None)


def set_or_remove(text: YamlText, path: Path, value: Any) -> YamlText:
    """Set a value, or remove its key if the value is empty or false."""
    return text.put(path, value) if value else text.remove(path)


def add_state(text: YamlText, machine: Path) -> YamlText:
    """Add a state with a free name. A machine's first state is initial."""
    states = as_mapping(text.get((*machine, "states")))
    name = _free_name("S", states)
    return text.put((*machine, "states", name), {} if states else {"initial": 1})


def make_initial(text: YamlText, state: Path) -> YamlText:
    """Make `state` the only initial one of its machine."""
    for other in as_mapping(text.get(state[:-1])):
        if other != state[-1]:
            text = text.remove((*state[:-1], other, "initial"))
    return text.put((*state, "initial"), 1)


def delete_state(text: YamlText, state: Path) -> YamlText:
    """Delete a state with its transitions, its shares in other transitions, and its position.

    The remaining shares are not scaled up, so the model reports that they no longer sum to 1.
    """
    machine, name = state[:-2], str(state[-1])
    for transition in reversed(transition_paths(text, machine)):
        if str(text.get((*transition, "from"))) == name or target_names(text, transition) == [name]:
            text = text.remove(transition)
        else:
            text = text.remove((*transition, "to", name))
    return _remove_positions(text, [position_key(machine, name)]).remove(state)


def add_transition(text: YamlText, machine: Path, origin: Key, target: Key) -> YamlText:
    """Add a transition with an empty rate."""
    number = len(transition_paths(text, machine))
    transition = {"from": origin, "to": target, "rate": None}
    return text.put((*machine, "transitions", number), transition)


def set_time(text: YamlText, transition: Path, key: str, value: Any) -> YamlText:
    """Give a transition the kind of time `key`, such as "weibull", in place of any that it has."""
    first, *others = timing_keys(text.get(transition)) or [key]
    for other in others:
        text = text.remove((*transition, other))
    if first != key:
        text = text.rename((*transition, first), key)
    return text.put((*transition, key), value)


def add_target(text: YamlText, transition: Path, target: str) -> YamlText:
    """Let a transition lead to one more state, with an empty share."""
    to = text.get((*transition, "to"))
    if as_mapping(to):
        return text.put((*transition, "to", target), None)
    return text.put((*transition, "to"), {str(to): None, target: None})


def delete_target(text: YamlText, transition: Path, target: Key) -> YamlText:
    """Delete one share of a transition. If a single target remains, it loses its share."""
    remaining = [name for name in as_mapping(text.get((*transition, "to"))) if name != target]
    if len(remaining) == 1:
        return text.put((*transition, "to"), remaining[0])
    return text.remove((*transition, "to", target))


def add_parameter(text: YamlText) -> YamlText:
    """Add an empty parameter after the others, so that it may refer to all of them."""
    name = _free_name("p", as_mapping(text.get(("parameters",))))
    later_keys = ("components", "statechart", "states", "transitions")
    text = text.insert_key_above("parameters", later_keys)
    return text.put(("parameters", name), None)


def component_names(text: YamlText) -> list[Key]:
    """The names of all components and their parts."""
    return [machine[-1] for machine in machines_in(text.document.data) if machine]


def add_component(text: YamlText) -> YamlText:
    """Add a component with a free name and one state."""
    name = _free_name("component", component_names(text))
    return text.put(("components", name), {"states": {"ok": {"initial": 1}}})


def delete_component(text: YamlText, component: Path) -> YamlText:
    """Delete a component with its parts. Expressions that name it stay, and are then errors."""
    keys = [
        key
        for machine in machines_in(text.document.data)
        if machine[: len(component)] == component
        for key in _position_keys(text, machine)
    ]
    return _remove_positions(text, keys).remove(component)


def set_positions(text: YamlText, points: Mapping[str, Point]) -> YamlText:
    """Write where states are drawn. `points` has their keys under `positions`."""
    placed = _placed_states(text)
    new_positions: dict[Key, Any] = {}
    for key, (x, y) in points.items():
        if key not in placed:
            new_positions[key] = [round(x), round(y)]
        elif text.get(("positions", key)) != [x, y]:
            text = text.put(("positions", key), [round(x), round(y)])
    return text.extend(("positions",), new_positions) if new_positions else text


def clear_positions(text: YamlText, machine: Path) -> YamlText:
    """Leave the places of a machine's states to the automatic layout."""
    return _remove_positions(text, _position_keys(text, machine))


def _position_keys(text: YamlText, machine: Path) -> list[str]:
    return [position_key(machine, state) for state in as_mapping(text.get((*machine, "states")))]


def _placed_states(text: YamlText) -> set[str]:
    """The keys that the text has under `positions`."""
    return set(map(str, as_mapping(text.get(("positions",)))))


def _remove_positions(text: YamlText, keys: Collection[str]) -> YamlText:
    """Remove some positions, and the key `positions` itself if none is left."""
    placed = _placed_states(text)
    if placed and placed <= set(keys):
        return text.remove(("positions",))
    for key in keys:
        text = text.remove(("positions", key))
    return text


def _free_name(stem: str, taken: Collection[Key]) -> str:
    """The first of stem1, stem2, … that is not taken."""
    names = (f"{stem}{number}" for number in itertools.count(1))
    return next(name for name in names if name not in taken)
