"""What one text shows: its sketches, the one that is open, and what is selected in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from lambdamu.api.editing.outline import (
    Diagram,
    Point,
    Sketch,
    entries,
    items,
    lay_out,
    positions_in,
    sketches_of,
    why_too_large,
)
from lambdamu.core.documents import Path
from lambdamu.core.errors import InputError
from lambdamu.editor.text.yaml_text import YamlText

# The part of the drawing that is always in view, in points.
ROOM: Point = (640, 420)
Table = Literal["states", "transitions"]


class Selection(NamedTuple):
    """By its number in the open machine, so that it stays selected when it is renamed."""

    table: Table
    number: int


@dataclass(frozen=True)
class Outline:
    """Of a text that may be half written."""

    text: YamlText

    @cached_property
    def unreadable(self) -> InputError | None:
        """Why the text is not YAML, if it is not."""
        try:
            _ = self.text.document
        except InputError as error:
            return error
        return None

    @property
    def data(self) -> Any:
        """Nothing if it is unreadable."""
        return None if self.unreadable else self.text.document.data

    @cached_property
    def sketches(self) -> list[Sketch]:
        """At least one, which may be empty."""
        return sketches_of(self.data)

    def path_of(self, machine: Path, selection: Selection) -> Path | None:
        """None if there is no such state or transition."""
        table = None if self.unreadable else self.text.get((*machine, selection.table))
        keys = list(entries(table) if selection.table == "states" else range(len(items(table))))
        return (
            (*machine, selection.table, keys[selection.number])
            if selection.number < len(keys)
            else None
        )

    def find(self, path: Path) -> tuple[int, Selection | None] | None:
        """The sketch that shows what stands at `path`, and the state or transition if it is one."""
        inside = [
            (len(sketch.path), number)
            for number, sketch in enumerate(self.sketches)
            if sketch.is_one_machine and leads_to(sketch.path, path)
        ]
        if not inside:
            return None
        depth, number = max(inside)
        match path[depth:]:
            case ("transitions", int(position), *_):
                return number, Selection("transitions", position)
            case ("states", name, *_):
                names = self.sketches[number].state_names
                if str(name) in names:
                    return number, Selection("states", names.index(str(name)))
        return number, None

    @cached_property
    def without_positions(self) -> str:
        """The text that results depend on. Its other lines keep their numbers."""
        text, valid = self.text.text, positions_in(self.data)
        entry = self.text.root.entry("positions") if valid and self.text.root.is_block else None
        if entry and len(valid) == len(entry.value.entries):
            start, end = entry.start, entry.value.end
            if "&" not in text[start:end]:
                text = text[:start] + "\n" * text.count("\n", start, end) + text[end:]
        return text.rstrip("\n") + "\n"


class Layouts:
    """It keeps the last one, as most edits change no label and a layout can take a second."""

    def __init__(self) -> None:
        self._of: tuple[Sketch, dict[str, Point]] | None = None
        self._diagram = Diagram([], [])

    def of(self, sketch: Sketch, data: Any) -> Diagram:
        """Empty if the sketch is too large."""
        positions = positions_in(data)
        if self._of != (sketch, positions):
            is_drawn = not why_too_large(sketch)
            self._diagram = lay_out(sketch, positions, ROOM) if is_drawn else Diagram([], [])
            self._of = (sketch, positions)
        return self._diagram


def leads_to(start: Path, path: Path) -> bool:
    """Whether `path` begins with `start`. A name may be a number in one, and text in the other."""
    return list(map(str, path[: len(start)])) == list(map(str, start))
