"""Find the states and transitions in a model's text, which may be half written.

A machine is whatever has states: the model itself, a component or a part of one. A sketch has the
states and arrows of one drawing. A path is the sequence of keys that leads to a value of the text.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from lambdamu.api.editing import Sketch, as_list, as_mapping, positions_in, sketches_of
from lambdamu.core.documents import Path
from lambdamu.core.errors import InputError
from lambdamu.editor.text.yaml_text import YamlText

Table = Literal["states", "transitions"]


class Selection(NamedTuple):
    """A state or transition by its position in its machine, which a new name does not change."""

    table: Table
    number: int


@dataclass(frozen=True)
class Outline:
    """The structure of one text, which is worked out when it is first needed."""

    text: YamlText

    @cached_property
    def is_readable(self) -> bool:
        """Whether the text is valid YAML. It need not be a valid model."""
        try:
            _ = self.text.document
        except InputError:
            return False
        return True

    @property
    def data(self) -> Any:
        """The text as plain data, or None if it is not readable."""
        return self.text.document.data if self.is_readable else None

    @cached_property
    def sketches(self) -> list[Sketch]:
        """The model's sketches. There is at least one, which may be empty."""
        return sketches_of(self.data)

    @cached_property
    def text_without_positions(self) -> str:
        """The text that results depend on, so that dragging a state does not solve the model again.

        The positions are replaced by empty lines, so that errors keep their line numbers. They stay
        if one is faulty, which must be reported, or if they have an anchor that may be used.
        """
        text = self.text.text
        valid_positions = positions_in(self.data)
        is_removable = valid_positions and self.text.root.is_block
        entry = self.text.root.entry("positions") if is_removable else None
        if entry and len(valid_positions) == len(entry.value.entries):
            start, end = entry.start, entry.value.end
            if "&" not in text[start:end]:
                text = text[:start] + "\n" * text.count("\n", start, end) + text[end:]
        return text.rstrip("\n") + "\n"

    def renamed_states(self, earlier: "Outline") -> dict[str, str]:
        """The new name of each state of the results, if a state or a component has been renamed."""
        old, new = (
            [state for sketch in outline.sketches for state in sketch.states]
            for outline in (earlier, self)
        )
        # A name may stand in several machines, but only one name changes at a time.
        if len({(a.name, b.name) for a, b in zip(old, new, strict=False) if a.name != b.name}) > 1:
            return {}
        return _renamed([state.key for state in old], [state.key for state in new])

    def renamed_parameters(self, earlier: "Outline") -> dict[str, str]:
        """The new name of each parameter that had another in the `earlier` outline."""
        old, new = (as_mapping(as_mapping(o.data).get("parameters")) for o in (earlier, self))
        return _renamed(list(map(str, old)), list(map(str, new)))

    def path_of(self, machine: Path, selection: Selection) -> Path | None:
        """The path of a machine's selected state or transition, or None if it does not exist."""
        table = self.text.get((*machine, selection.table)) if self.is_readable else None
        keys = as_mapping(table) if selection.table == "states" else range(len(as_list(table)))
        if selection.number >= len(keys):
            return None
        return (*machine, selection.table, list(keys)[selection.number])

    def locate(self, path: Path) -> tuple[int, Selection | None] | None:
        """The number of the sketch that shows the value at `path`, and its state or transition.

        The result is None if no sketch shows it. Of nested machines, the innermost counts.
        """
        enclosing = [
            (len(sketch.path), number)
            for number, sketch in enumerate(self.sketches)
            if sketch.is_one_machine and is_prefix(sketch.path, path)
        ]
        if not enclosing:
            return None
        depth, sketch_number = max(enclosing)
        state_names = self.sketches[sketch_number].state_names
        match path[depth:]:
            case ("transitions", int(position), *_):
                return sketch_number, Selection("transitions", position)
            case ("states", name, *_) if str(name) in state_names:
                return sketch_number, Selection("states", state_names.index(str(name)))
        return sketch_number, None


def _renamed(old: list[str], new: list[str]) -> dict[str, str]:
    """Each name that is gone, with the new one at its position; none if the number has changed."""
    gone, added = set(old) - set(new), set(new) - set(old)
    pairs = zip(old, new, strict=True) if len(old) == len(new) else ()
    return {before: after for before, after in pairs if before in gone and after in added}


def is_prefix(prefix: Path, path: Path) -> bool:
    """Whether `path` begins with `prefix`. A name may be a number in one, and text in the other."""
    return list(map(str, path[: len(prefix)])) == list(map(str, prefix))
