"""YAML files checked against a schema, with errors that name the line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from lambdamu.core.errors import InputError, LambdamuError, choose_from, quoted
from lambdamu.core.files import PathLike, read_document

MOST_NODES = 1_000_000
DEEPEST_NESTING = 60
_COMMENT = re.compile(r",?[ \t]+#(.*)")

Key = str | int
# The keys that lead to a part of a document.
Path = tuple[Key, ...]
Checked = TypeVar("Checked", bound=BaseModel)


class Schema(BaseModel):
    """Base of all file schemas: unknown keys are errors, and nothing changes after loading."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Place(str):
    """'model.yaml:12'. It also knows the keys that lead there, as a line can hold many values."""

    path: Path = ()
    line: int | None = None

    @classmethod
    def of(cls, name: str, line: int | None, path: Sequence[Key] = ()) -> "Place":
        """Without a line, as in a dictionary, it shows the keys."""
        place = cls(".".join([name, *map(str, path)]) if line is None else f"{name}:{line}")
        place.path, place.line = tuple(path), line
        return place

    @classmethod
    def from_text(cls, text: str) -> "Place":
        """An error's place may be mere text, such as an option. That has no path and no line."""
        return text if isinstance(text, Place) else cls(text)


@dataclass(frozen=True)
class Document:
    """The plain data of a file, or of a dictionary given in Python, and where each part stands."""

    data: Any
    name: str
    sha256: str | None = None
    root: Node | None = None
    text: str = ""
    # The paths of the `at` blocks that are open.
    _open: list[Sequence[Key]] = field(default_factory=list)
    # For each mapping that was looked into: its keys as they may be spelt, with both their nodes.
    _indices: dict[Node, dict[str, tuple[Node, Node]]] = field(default_factory=dict)

    def place(self, path: Sequence[Key]) -> Place:
        """'model.yaml:12' for the part that the keys of `path` lead to."""
        if self.root is None:
            return Place.of(self.name, None, path)
        beginning, _ = self._nodes(self.root, path)
        return Place.of(self.name, beginning.start_mark.line + 1, path)

    def get(self, path: Sequence[Key]) -> Any:
        """The value at `path`, or None. A name may be a number in the file."""
        value = self.data
        for key in path:
            if isinstance(value, Mapping):
                value = value.get(key, value.get(int(key)) if str(key).isdecimal() else None)
            elif isinstance(value, list | tuple) and isinstance(key, int) and key < len(value):
                value = value[key]
            else:
                return None
        return value

    def comment(self, path: Sequence[Key]) -> str:
        """That which follows the value at `path` on its last line."""
        if self.root is None:
            return ""
        _, node = self._nodes(self.root, path)
        while isinstance(node, MappingNode) and not node.flow_style:
            _, node = node.value[-1]
        found = _COMMENT.match(self.text, node.end_mark.index)
        return found[1].strip() if found and node.end_mark.column else ""

    def _nodes(self, root: Node, path: Sequence[Key]) -> tuple[Node, Node]:
        """The key and the value that `path` leads to, as far as it goes."""
        beginning = node = root
        for key in path:
            if isinstance(node, MappingNode):
                beginning, node = self._index(node).get(str(key), (beginning, node))
            elif isinstance(node, SequenceNode) and isinstance(key, int) and key < len(node.value):
                beginning = node = node.value[key]
        return beginning, node

    def _index(self, node: MappingNode) -> dict[str, tuple[Node, Node]]:
        if node not in self._indices:
            typed = {str(name.value): (name, value) for name, value in node.value}
            self._indices[node] = {k.replace("-", "_"): own for k, own in typed.items()} | typed
        return self._indices[node]

    @contextmanager
    def at(self, *path: Key) -> Iterator[None]:
        """Give errors raised in the block the place of `path`."""
        self._open.append(path)
        try:
            yield
        except LambdamuError as error:
            raise error.at(self.place(path)) from None
        finally:
            self._open.pop()

    def within(self, *keys: Key) -> AbstractContextManager[None]:
        """As `at`, going on from the innermost such block."""
        return self.at(*(self._open[-1] if self._open else ()), *keys)

    @property
    def current_place(self) -> Place:
        """That of the innermost `at` block."""
        return self.place(self._open[-1] if self._open else ())

    def checked(self, schema: type[Checked]) -> Checked:
        """The data as `schema`, or the first thing wrong with it."""
        if not isinstance(self.data, dict):
            raise InputError(
                "is empty, or is not a set of keys with values.",
                choose_from("", _keys_of(schema), "keys"),
                self.place([]),
            )
        try:
            return schema.model_validate(self.data)
        except ValidationError as failure:
            # A misspelt key also shows as a missing one, and the spelling is the better news.
            error = max(
                failure.errors(), key=lambda e: (e["type"] == "extra_forbidden", len(e["loc"]))
            )
            path, place = error["loc"], self.place(error["loc"])
            if error["type"] == "extra_forbidden":
                remedy = choose_from(str(path[-1]), _keys_at(schema, path[:-1]), "keys here")
                raise InputError(f"{quoted(path[-1])} is not a key.", remedy, place) from None
            if error["type"] == "missing":
                raise InputError(f"{path[-1]} is missing.", "Add it.", place) from None
            keys = [key for key in _existing(self.data, path) if isinstance(key, str)]
            if error["input"] is None and keys:
                raise InputError(f"{keys[-1]} is empty.", "Fill it in.", place) from None
            cause = f"{quoted(error['input'])} does not fit {keys[-1] if keys else 'here'}."
            remedy = error["msg"].removeprefix("Value error, ").rstrip(".") + "."
            raise InputError(cause, remedy, place) from None


def as_document(source: PathLike | Mapping[str, Any], name: str) -> Document:
    """A YAML file, or a dictionary with the same keys, which errors then call `name`."""
    return Document(dict(source), name) if isinstance(source, Mapping) else load_yaml(source)


def with_underscores(document: Document, path: Sequence[Key]) -> None:
    """Let the options at `path` be written with hyphens too, as they are typed."""
    options = document.data
    for key in path:
        options = options[key]
    for key in list(options) if isinstance(options, dict) else ():
        if (plain := str(key).replace("-", "_")) != key:
            if plain in options:
                raise InputError(f"has {key} twice.", "Keep one.", document.place([*path, key]))
            options[plain] = options.pop(key)


def load_yaml(path: PathLike) -> Document:
    """Read a YAML 1.2 file."""
    text, sha256 = read_document(path)
    return parse_yaml(text, str(path), sha256)


def parse_yaml(text: str, name: str, sha256: str | None = None) -> Document:
    """The document in `text`, which errors call `name`."""
    yaml = YAML(typ="safe", pure=True)
    try:
        root = yaml.compose(text)
        if root is not None and _size(root, {}, 0) > MOST_NODES:
            raise InputError(
                f"has more than {MOST_NODES:,} entries once its aliases are written out.",
                "Use fewer aliases.",
                Place.of(name, 1),
            )
        data = None if root is None else yaml.constructor.construct_document(root)
    except RecursionError:
        raise InputError(
            f"is nested more than {DEEPEST_NESTING} deep, or an alias contains itself.",
            "Flatten it.",
            Place.of(name, 1),
        ) from None
    except (YAMLError, ValueError, TypeError) as error:
        mark = error.problem_mark if isinstance(error, MarkedYAMLError) else None
        problem = error.problem if isinstance(error, MarkedYAMLError) else error
        raise InputError(
            f"is not valid YAML: {str(problem)[:200]}.",
            "Check indentation (spaces, not tabs), brackets, quotes and repeated keys.",
            Place.of(name, mark.line + 1 if mark else 1),
        ) from None
    return Document(data, name, sha256, root, text)


def _size(node: Node, known: dict[int, int], depth: int) -> int:
    if depth > DEEPEST_NESTING:
        raise RecursionError
    if id(node) not in known:
        children = node.value if isinstance(node, SequenceNode) else []
        if isinstance(node, MappingNode):
            children = [part for pair in node.value for part in pair]
        known[id(node)] = 1 + sum(_size(child, known, depth + 1) for child in children)
    return known[id(node)]


def _existing(data: Any, path: Sequence[Key]) -> Iterator[Key]:
    """The keys of `path` that are in the data; pydantic adds the names of union members."""
    for key in path:
        if (isinstance(data, dict) and key in data) or (
            isinstance(data, list) and type(key) is int
        ):
            data = data[key]  # type: ignore[index]
            yield key


def _keys_of(schema: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}


def _keys_at(schema: type[BaseModel], path: Sequence[Key]) -> list[str]:
    for key in path:
        pending = [_keys_of(schema).get(str(key))]
        while pending:
            annotation = pending.pop()
            if isinstance(annotation, type) and issubclass(annotation, BaseModel):
                schema = annotation
                break
            pending.extend(get_args(annotation))
    return list(_keys_of(schema))
