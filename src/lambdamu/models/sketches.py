"""A model's states and transitions as its file writes them, for drawing and for listing.

They are taken from the plain data, so that the editor can draw a model that is half written. What
makes no sense is passed over here; checking the model reports it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lambdamu.core.documents import Key, Path
from lambdamu.markov.components.component import qualified
from lambdamu.models.schema import Timing


@dataclass(frozen=True)
class SketchedState:
    """`key` is unique in the model, and `parent` is the key of the state that holds it."""

    key: str
    name: str
    path: Path
    parent: str | None = None
    is_initial: bool = False
    is_down: bool = False
    # Whether it runs side by side with the other states of its parent.
    is_region: bool = False
    note: str = ""


@dataclass(frozen=True)
class SketchedArrow:
    """Between the keys of two states. A transition with shares has one for each."""

    origin: str
    target: str
    path: Path
    label: Sequence[str]
    has_memory: bool = False


@dataclass(frozen=True)
class Sketch:
    """One picture. Unless it `is_one_machine` at `path`, states hold others."""

    name: str
    title: str
    path: Path
    states: Sequence[SketchedState]
    arrows: Sequence[SketchedArrow]
    is_one_machine: bool = True

    @property
    def state_names(self) -> list[str]:
        """In the order of the file."""
        return [state.name for state in self.states]


def entries(value: Any) -> Mapping[Key, Any]:
    """`value` if it has keys, and else nothing."""
    return value if isinstance(value, Mapping) else {}


def items(value: Any) -> Sequence[Any]:
    """`value` if it is a list, and else nothing."""
    return value if isinstance(value, list | tuple) else ()


def positions_in(data: Any) -> dict[str, tuple[float, float]]:
    """Where the file has its states drawn, by their keys."""
    return {
        str(key): (float(point[0]), float(point[1]))
        for key, point in entries(entries(data).get("positions")).items()
        if len(items(point)) == 2 and all(type(x) in (int, float) and abs(x) < 1e6 for x in point)
    }


def position_key(machine: Path, state: Key) -> str:
    """That of a state in `positions`: 'lost', or in a component 'camera.lost'."""
    return qualified(str(machine[-1]) if machine else "", str(state))


def timing_keys(timing: Any) -> list[str]:
    """The keys of a transition that give a time. A valid one has just one."""
    return [key for key in Timing.model_fields if key in entries(timing)]


def timing_key(timing: Mapping[Key, Any]) -> str | None:
    """'rate', 'weibull' or the like: the first that has a value, or else that is there."""
    present = timing_keys(timing)
    return next((key for key in present if timing[key] is not None), next(iter(present), None))


def show_timing(timing: Mapping[Key, Any]) -> str:
    """'2/h', 'after 10 s', 'weibull(shape 2, scale 6 s)', 'fitted repair (rain=75)'."""
    if (key := timing_key(timing)) is None:
        return "?"
    given = timing[key]
    if key in ("rate", "after"):
        return "after " * (key == "after") + _shown(given)
    if key == "fitted":
        fitted = entries(given)
        choices = [f"{name}={value}" for name, value in entries(fitted.get("where")).items()]
        choices += [f"{k} {x}" for k, x in fitted.items() if x and k not in ("event", "where")]
        return f"fitted {_shown(fitted.get('event'))}" + f" ({', '.join(choices)})" * bool(choices)
    named = [f"{name} {_shown(value)}" for name, value in entries(given).items()]
    return f"{key}({', '.join(named or map(_shown, items(given)))})"


def has_memory(timing: Mapping[Key, Any]) -> bool:
    """Whether the file gives it a time other than a rate or a fit."""
    return timing_key(timing) not in (None, "rate", "fitted")


def _shown(value: Any) -> str:
    return "?" if value is None else str(value)
