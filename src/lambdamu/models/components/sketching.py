"""The sketches of a flat machine, of each component, and of their levels of resolution."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from lambdamu.core.documents import Key, Path
from lambdamu.models.sketches import (
    Sketch,
    SketchedArrow,
    SketchedState,
    entries,
    has_memory,
    items,
    position_key,
    show_timing,
)


def machine_sketches(data: Mapping[Key, Any]) -> list[Sketch]:
    """Each component is followed by its parts, and then by both in one picture."""
    components = entries(data.get("components"))
    if not components:
        return [_machine("", "States of the model", (), data)]
    return [
        sketch
        for name, entry in components.items()
        for sketch in _with_parts(str(name), f"States of {name}", ("components", name), entry)
    ]


def _with_parts(name: str, title: str, path: Path, entry: Any) -> Iterator[Sketch]:
    yield (whole := _machine(name, title, path, entries(entry)))
    parts = []
    for part, own in entries(entries(entry).get("parts")).items():
        of_part = f"States of {part}, a part of {name}"
        first, *below = _with_parts(str(part), of_part, (*path, "parts", part), own)
        parts.append(first)
        yield from (first, *below)
    if parts:
        yield _levels(whole, parts, entries(entry.get("mapping")))


def _machine(name: str, title: str, path: Path, machine: Mapping[Key, Any]) -> Sketch:
    states = [
        _state((*path, "states", key), entries(state))
        for key, state in entries(machine.get("states")).items()
    ]
    keys = {state.name: state.key for state in states}
    arrows = [
        SketchedArrow(
            keys[str(transition.get("from"))],
            keys[target],
            (*path, "transitions", number),
            label,
            has_memory(transition),
        )
        for number, transition in enumerate(map(entries, items(machine.get("transitions"))))
        for target, label in _outcomes(transition)
        if str(transition.get("from")) in keys and target in keys
    ]
    return Sketch(name, title, path, states, arrows)


def _state(path: Path, state: Mapping[Key, Any]) -> SketchedState:
    name, initial, loss = str(path[-1]), state.get("initial"), state.get("loss")
    notes = [f"initial {initial}" if initial and initial != 1 else "", loss and f"loss {loss}"]
    return SketchedState(
        position_key(path[:-2], name),
        name,
        path,
        is_initial=bool(initial),
        is_down=state.get("down") is True,
        note=", ".join(filter(None, notes)),
    )


def _outcomes(transition: Mapping[Key, Any]) -> Iterator[tuple[str, list[str]]]:
    """Each target, and the lines of its label."""
    guard = [f"when {transition['when']}"] if transition.get("when") else []
    time, to = show_timing(transition), transition.get("to")
    for target, share in entries(to).items():
        yield str(target), [time, f"share {'?' if share is None else share}", *guard]
    if not entries(to):
        yield str(to), [time, *guard]


def _levels(whole: Sketch, parts: list[Sketch], mapping: Mapping[Key, Any]) -> Sketch:
    """The whole, with what each of its states stands for, and the parts side by side."""
    meanings = {str(state): str(text) for state, text in mapping.items()}
    coarse, fine = " whole", " parts"
    states = [
        SketchedState(coarse, whole.name, whole.path),
        *(replace(own, parent=coarse, note=meanings.get(own.name, "")) for own in whole.states),
        SketchedState(fine, f"{whole.name}, resolved", (*whole.path, "parts")),
    ]
    for part in parts:
        region = f"{fine} {part.name}"
        states.append(SketchedState(region, part.name, part.path, fine, is_region=True))
        states += [replace(own, parent=region) for own in part.states]
    arrows = [arrow for machine in (whole, *parts) for arrow in machine.arrows]
    arrows.append(SketchedArrow(coarse, fine, (*whole.path, "weights"), ["resolves into"]))
    name, title = f"levels of {whole.name}", f"Levels of {whole.name}"
    return Sketch(name, title, whole.path, states, arrows, is_one_machine=False)
