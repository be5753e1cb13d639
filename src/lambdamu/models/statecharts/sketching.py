"""The sketch of a statechart: its nested states, and each transition with all that it does."""

from collections.abc import Iterator, Mapping
from typing import Any

from lambdamu.core.documents import Key, Path
from lambdamu.models.sketches import (
    Sketch,
    SketchedArrow,
    SketchedState,
    entries,
    has_memory,
    items,
)
from lambdamu.models.statecharts.chart import states_called

_HERE = ("statechart",)


def chart_sketch(chart: Mapping[Key, Any]) -> Sketch:
    """States go by their dotted paths, and critical ones count as down."""
    states, arrows = list(_inside(chart, None, _HERE)), []
    keys, delays = {state.key for state in states}, entries(chart.get("delays"))
    for number, transition in enumerate(map(entries, items(chart.get("transitions")))):
        match [states_called(str(transition.get(end)), keys) for end in ("from", "to")]:
            case [[origin], [target]]:
                delay = entries(delays.get(str(transition.get("on"))))
                path = (*_HERE, "transitions", number)
                label = _label(transition)
                arrows.append(SketchedArrow(origin, target, path, label, has_memory(delay)))
    return Sketch("", "The statechart", _HERE, states, arrows, is_one_machine=False)


def _inside(state: Mapping[Key, Any], parent: str | None, path: Path) -> Iterator[SketchedState]:
    for nesting in ("states", "parallel"):
        for name, child in entries(state.get(nesting)).items():
            key, here = f"{parent}.{name}" if parent else str(name), (*path, nesting, name)
            yield SketchedState(
                key,
                str(name),
                here,
                parent,
                is_initial=bool(entries(child).get("initial")),
                is_down=entries(child).get("critical") is True,
                is_region=nesting == "parallel",
            )
            yield from _inside(entries(child), key, here)


def _label(transition: Mapping[Key, Any]) -> list[str]:
    said = [key for key in ("on", "when", "event", "priority") if transition.get(key)]
    assignments = entries(transition.get("do")).items()
    return [
        *(f"{key} {transition[key]}" for key in said),
        *(f"do {name} := {value}" for name, value in assignments),
    ]
