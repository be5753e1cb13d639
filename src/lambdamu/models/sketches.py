"""A model's states and transitions as its file writes them, for drawing and for listing.

Sketches are taken from the file's plain data, so that the editor can draw a model that is half
written. What makes no sense is passed over here; checking the model reports it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lambdamu.core.documents import Key, Path
from lambdamu.markov.components.product import qualified
from lambdamu.models.schema import Timing

# A position with a coordinate of this size or more is passed over.
_LARGEST_COORDINATE = 1e6


@dataclass(frozen=True)
class SketchedState:
    """A state to draw, which stands at `path` in the file.

    `key` is unique in the model, and `parent` is the key of the state that holds this one. A region
    runs side by side with the other states of its parent.
    """

    key: str
    name: str
    path: Path
    parent: str | None = None
    is_initial: bool = False
    is_down: bool = False
    is_region: bool = False
    note: str = ""


@dataclass(frozen=True)
class SketchedArrow:
    """An arrow between the keys of two states, with the lines of its `label`.

    A transition with shares has an arrow for each target.
    """

    origin: str
    target: str
    path: Path
    label: Sequence[str]
    has_memory: bool = False


@dataclass(frozen=True)
class Sketch:
    """One picture: of the one state machine at `path`, or else of states that hold others."""

    name: str
    title: str
    path: Path
    states: Sequence[SketchedState]
    arrows: Sequence[SketchedArrow]
    is_one_machine: bool = True

    @property
    def state_names(self) -> list[str]:
        """The names of the states, in the order of the file."""
        return [state.name for state in self.states]


# Sketches of a flat machine and of components.


def machine_sketches(data: Mapping[Key, Any]) -> list[Sketch]:
    """The sketch of a flat model, or the sketches of all components."""
    components = as_mapping(data.get("components"))
    if not components:
        return [_sketch_machine("", "States of the model", (), data)]
    sketches = []
    for name, machine in components.items():
        sketches += _sketch_component(str(name), f"States of {name}", ("components", name), machine)
    return sketches


def _sketch_component(name: str, title: str, path: Path, machine: Any) -> list[Sketch]:
    """The sketch of a component, then those of its parts, and then one of both levels together."""
    whole = _sketch_machine(name, title, path, as_mapping(machine))
    sketches = [whole]
    parts = []
    for part, part_machine in as_mapping(as_mapping(machine).get("parts")).items():
        part_title = f"States of {part}, a part of {name}"
        of_part = _sketch_component(str(part), part_title, (*path, "parts", part), part_machine)
        parts.append(of_part[0])
        sketches += of_part
    if parts:
        sketches.append(_sketch_levels(whole, parts, as_mapping(machine.get("mapping"))))
    return sketches


def _sketch_machine(name: str, title: str, path: Path, machine: Mapping[Key, Any]) -> Sketch:
    by_key = as_mapping(machine.get("states")).items()
    states = [_sketch_state(path, key, as_mapping(state)) for key, state in by_key]
    keys = {state.name: state.key for state in states}
    arrows = []
    for number, transition in enumerate(map(as_mapping, as_list(machine.get("transitions")))):
        origin = str(transition.get("from"))
        at = (*path, "transitions", number)
        for target, label in _labels_by_target(transition):
            if origin in keys and target in keys:
                ends = keys[origin], keys[target]
                arrows.append(SketchedArrow(*ends, at, label, has_memory(transition)))
    return Sketch(name, title, path, states, arrows)


def _sketch_state(machine: Path, key: Key, state: Mapping[Key, Any]) -> SketchedState:
    initial, loss = state.get("initial"), state.get("loss")
    notes = [f"initial {initial}"] if initial and initial != 1 else []
    notes += [f"loss {loss}"] if loss else []
    return SketchedState(
        position_key(machine, key),
        str(key),
        (*machine, "states", key),
        is_initial=bool(initial),
        is_down=state.get("down") is True,
        note=", ".join(notes),
    )


def _labels_by_target(transition: Mapping[Key, Any]) -> Iterator[tuple[str, list[str]]]:
    """Each target of a transition, with the lines of its arrow's label."""
    guard = [f"when {transition['when']}"] if transition.get("when") else []
    time = show_timing(transition)
    shares = as_mapping(transition.get("to"))
    for target, share in shares.items():
        yield str(target), [time, f"share {_show(share)}", *guard]
    if not shares:
        yield str(transition.get("to")), [time, *guard]


def _sketch_levels(whole: Sketch, parts: list[Sketch], mapping: Mapping[Key, Any]) -> Sketch:
    """One picture of a component, with what each of its states stands for, beside its parts."""
    meanings = {str(state): str(text) for state, text in mapping.items()}
    # The keys of the two states that hold the levels.
    coarse, fine = " whole", " parts"
    states = [SketchedState(coarse, whole.name, whole.path)]
    states += [replace(s, parent=coarse, note=meanings.get(s.name, "")) for s in whole.states]
    states.append(SketchedState(fine, f"{whole.name}, resolved", (*whole.path, "parts")))
    for part in parts:
        region = f"{fine} {part.name}"
        states.append(SketchedState(region, part.name, part.path, fine, is_region=True))
        states += [replace(state, parent=region) for state in part.states]
    arrows = [arrow for machine in (whole, *parts) for arrow in machine.arrows]
    arrows.append(SketchedArrow(coarse, fine, (*whole.path, "weights"), ["resolves into"]))
    name, title = f"levels of {whole.name}", f"Levels of {whole.name}"
    return Sketch(name, title, whole.path, states, arrows, is_one_machine=False)


# Reading data that may not be valid.


def as_mapping(value: Any) -> Mapping[Key, Any]:
    """`value` if it is a mapping, and else an empty one."""
    return value if isinstance(value, Mapping) else {}


def as_list(value: Any) -> Sequence[Any]:
    """`value` if it is a list, and else an empty one."""
    return value if isinstance(value, list | tuple) else ()


def positions_in(data: Any) -> dict[str, tuple[float, float]]:
    """The positions at which the file has its states drawn, by the states' keys."""
    positions = {}
    for key, point in as_mapping(as_mapping(data).get("positions")).items():
        is_pair = len(as_list(point)) == 2
        if is_pair and all(type(x) in (int, float) and abs(x) < _LARGEST_COORDINATE for x in point):
            positions[str(key)] = float(point[0]), float(point[1])
    return positions


def position_key(machine: Path, state: Key) -> str:
    """The key of a state under `positions`: 'lost', or in a component 'camera.lost'."""
    return qualified(str(machine[-1]) if machine else "", str(state))


def timing_keys(timing: Any) -> list[str]:
    """The keys of a transition that give a time. A valid transition has exactly one."""
    return [key for key in Timing.model_fields if key in as_mapping(timing)]


def timing_key(timing: Mapping[Key, Any]) -> str | None:
    """The key that gives a transition's time, such as 'rate' or 'weibull'.

    Among several, this is the first that has a value, or else the first that is present.
    """
    present = timing_keys(timing)
    with_values = [key for key in present if timing[key] is not None]
    return next(iter(with_values or present), None)


def has_memory(timing: Mapping[Key, Any]) -> bool:
    """Whether the file gives the transition a time other than a rate or a fit."""
    return timing_key(timing) not in (None, "rate", "fitted")


def show_timing(timing: Mapping[Key, Any]) -> str:
    """A transition's time in a few words.

    Examples are '2/h', 'after 10 s', 'weibull(shape 2, scale 6 s)' and 'fitted repair (rain=75)'.
    """
    if (key := timing_key(timing)) is None:
        return "?"
    value = timing[key]
    settings = as_mapping(value)
    if key == "rate":
        return _show(value)
    if key == "after":
        return f"after {_show(value)}"
    if key == "fitted":
        choices = [f"{name}={x}" for name, x in as_mapping(settings.get("where")).items()]
        choices += [f"{k} {x}" for k, x in settings.items() if x and k not in ("event", "where")]
        event = f"fitted {_show(settings.get('event'))}"
        return f"{event} ({', '.join(choices)})" if choices else event
    named = [f"{name} {_show(x)}" for name, x in settings.items()]
    return f"{key}({', '.join(named or map(_show, as_list(value)))})"


def _show(value: Any) -> str:
    return "?" if value is None else str(value)
