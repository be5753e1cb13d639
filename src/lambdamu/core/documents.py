"""Reading YAML files and checking them against a schema, with errors that name the line."""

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
from lambdamu.core.yaml_size import has_more_nodes

# Aliases can make a small file expand to any size, so the expanded size is limited.
MOST_NODES = 1_000_000
DEEPEST_NESTING = 60
_COMMENT = re.compile(r",?[ \t]+#(.*)")

Key = str | int
# The mapping keys and list positions that lead from the top of a document to one of its values.
Path = tuple[Key, ...]
Checked = TypeVar("Checked", bound=BaseModel)


class Schema(BaseModel):
    """Base of all file schemas: unknown keys are errors, and nothing changes after loading."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Place(str):
    """A location for a message, such as 'model.yaml:12'.

    A line can hold many values, so a place also keeps the `path` of keys to the value meant.
    """

    path: Path = ()
    line: int | None = None

    @classmethod
    def of(cls, name: str, line: int | None, path: Sequence[Key] = ()) -> "Place":
        """Make the place 'name:line', or 'name.key.key' for a dictionary, which has no lines."""
        place = cls(".".join([name, *map(str, path)]) if line is None else f"{name}:{line}")
        place.path, place.line = tuple(path), line
        return place

    @classmethod
    def from_text(cls, text: str) -> "Place":
        """Wrap the place of an error. Plain text, such as an option, gets no path and no line."""
        return text if isinstance(text, Place) else cls(text)


@dataclass(frozen=True)
class Document:
    """The data of a YAML file or of a Python dictionary, with the location of each value.

    `root` is the YAML syntax tree, which only a file has.
    """

    data: Any
    name: str
    sha256: str | None = None
    root: Node | None = None
    text: str = ""
    # The paths of the `at` blocks that are open.
    _open_paths: list[Sequence[Key]] = field(default_factory=list)
    # The results of `_index`, by mapping.
    _indices: dict[Node, dict[str, tuple[Node, Node]]] = field(default_factory=dict)

    def place(self, path: Sequence[Key]) -> Place:
        """The location of the value at `path`, such as 'model.yaml:12'."""
        if self.root is None:
            return Place.of(self.name, None, path)
        key_node, _ = self._nodes_at(self.root, path)
        return Place.of(self.name, key_node.start_mark.line + 1, path)

    def get(self, path: Sequence[Key]) -> Any:
        """The value at `path`, or None. The key "1" also finds a key written as the number 1."""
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
        """The comment that follows the value at `path` on its last line, or an empty string."""
        if self.root is None:
            return ""
        _, node = self._nodes_at(self.root, path)
        while isinstance(node, MappingNode) and not node.flow_style:
            _, node = node.value[-1]
        match = _COMMENT.match(self.text, node.end_mark.index)
        return match[1].strip() if match and node.end_mark.column else ""

    def _nodes_at(self, root: Node, path: Sequence[Key]) -> tuple[Node, Node]:
        """The key node and value node at `path`. A key that does not exist is skipped."""
        key_node = node = root
        for key in path:
            if isinstance(node, MappingNode):
                key_node, node = self._index(node).get(str(key), (key_node, node))
            elif isinstance(node, SequenceNode) and isinstance(key, int) and key < len(node.value):
                key_node = node = node.value[key]
        return key_node, node

    def _index(self, node: MappingNode) -> dict[str, tuple[Node, Node]]:
        """The key node and value node of each key, as written and also with _ in place of -."""
        if node not in self._indices:
            as_written = {str(name.value): (name, value) for name, value in node.value}
            self._indices[node] = {
                k.replace("-", "_"): nodes for k, nodes in as_written.items()
            } | as_written
        return self._indices[node]

    @contextmanager
    def at(self, *path: Key) -> Iterator[None]:
        """Give errors raised in the block the place of `path`."""
        self._open_paths.append(path)
        try:
            yield
        except LambdamuError as error:
            raise error.at(self.place(path)) from None
        finally:
            self._open_paths.pop()

    def within(self, *keys: Key) -> AbstractContextManager[None]:
        """Open an `at` block whose path continues that of the innermost open block."""
        return self.at(*(self._open_paths[-1] if self._open_paths else ()), *keys)

    @property
    def current_place(self) -> Place:
        """The place of the innermost open `at` block."""
        return self.place(self._open_paths[-1] if self._open_paths else ())

    def checked(self, schema: type[Checked]) -> Checked:
        """Validate the data against `schema`. Raises an InputError for one of its mistakes."""
        if not isinstance(self.data, dict):
            remedy = choose_from("", _keys_of(schema), "keys")
            raise InputError(
                "is empty, or is not a set of keys with values.", remedy, self.place([])
            )
        try:
            return schema.model_validate(self.data)
        except ValidationError as failure:
            # A misspelt key also shows as a missing one, and reporting the spelling helps more.
            # Otherwise the most deeply nested mistake is reported.
            error = max(
                failure.errors(), key=lambda e: (e["type"] == "extra_forbidden", len(e["loc"]))
            )
            raise InputError(
                *self._cause_and_remedy(error, schema), self.place(error["loc"])
            ) from None

    def _cause_and_remedy(
        self, error: Mapping[str, Any], schema: type[BaseModel]
    ) -> tuple[str, str]:
        """Put one of pydantic's errors into words."""
        path = error["loc"]
        if error["type"] == "extra_forbidden":
            remedy = choose_from(str(path[-1]), _keys_at(schema, path[:-1]), "keys here")
            return f"{quoted(path[-1])} is not a key.", remedy
        if error["type"] == "missing":
            return f"{path[-1]} is missing.", "Add it."
        keys = [key for key in _keys_in_data(self.data, path) if isinstance(key, str)]
        if error["input"] is None and keys:
            return f"{keys[-1]} is empty.", "Fill it in."
        cause = f"{quoted(error['input'])} does not fit {keys[-1] if keys else 'here'}."
        return cause, error["msg"].removeprefix("Value error, ").rstrip(".") + "."


def as_document(source: PathLike | Mapping[str, Any], name: str) -> Document:
    """Load a YAML file, or wrap a dictionary with the same keys, which errors then call `name`."""
    return Document(dict(source), name) if isinstance(source, Mapping) else load_yaml(source)


def with_underscores(document: Document, path: Sequence[Key]) -> None:
    """Replace hyphens with underscores in the keys at `path`, in place.

    Options can then be written in a file as they are typed on the command line.
    """
    options = document.data
    for key in path:
        options = options[key]
    if not isinstance(options, dict):
        return
    for key in list(options):
        if (plain := str(key).replace("-", "_")) != key:
            if plain in options:
                raise InputError(f"has {key} twice.", "Keep one.", document.place([*path, key]))
            options[plain] = options.pop(key)


def load_yaml(path: PathLike) -> Document:
    """Read a YAML 1.2 file."""
    text, sha256 = read_document(path)
    return parse_yaml(text, str(path), sha256)


def parse_yaml(text: str, name: str, sha256: str | None = None) -> Document:
    """Parse YAML 1.2 `text` into a document, which errors call `name`."""
    if has_more_nodes(text, MOST_NODES):
        remedy = "Check that it is the right file. Write a large model as components."
        raise InputError(f"has more than {MOST_NODES:,} entries.", remedy, Place.of(name, 1))
    yaml = YAML(typ="safe", pure=True)
    try:
        root = yaml.compose(text)
        if root is not None and _expanded_size(root, {}, 0) > MOST_NODES:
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


def _expanded_size(node: Node, sizes: dict[int, int], depth: int) -> int:
    """Count the nodes under `node` with all aliases written out. `sizes` caches the counts."""
    if depth > DEEPEST_NESTING:
        raise RecursionError
    if id(node) not in sizes:
        children = node.value if isinstance(node, SequenceNode) else []
        if isinstance(node, MappingNode):
            children = [part for pair in node.value for part in pair]
        sizes[id(node)] = 1 + sum(_expanded_size(child, sizes, depth + 1) for child in children)
    return sizes[id(node)]


def _keys_in_data(data: Any, path: Sequence[Key]) -> Iterator[Key]:
    """The keys of `path` that are in the data; pydantic adds the names of union members."""
    for key in path:
        is_position = isinstance(data, list) and type(key) is int
        if is_position or (isinstance(data, dict) and key in data):
            data = data[key]
            yield key


def _keys_of(schema: type[BaseModel]) -> dict[str, Any]:
    """The type of each key of `schema`, by the key as files spell it."""
    return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}


def _keys_at(schema: type[BaseModel], path: Sequence[Key]) -> list[str]:
    """The keys that the schema allows in the mapping at `path`."""
    for key in path:
        pending = [_keys_of(schema).get(str(key))]
        while pending:
            annotation = pending.pop()
            if isinstance(annotation, type) and issubclass(annotation, BaseModel):
                schema = annotation
                break
            pending.extend(get_args(annotation))
    return list(_keys_of(schema))
