"""Change single values of a YAML text, and check that nothing else has changed.

A change replaces as few characters as it can. The new text is then read again, and is refused
unless it holds exactly what the same change makes of the old text's data.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from lambdamu.core.documents import Document, Key, Path, parse_yaml
from lambdamu.core.errors import InputError, listed
from lambdamu.editor.text import splices
from lambdamu.editor.text.differences import differing_ranges, shortest_splice
from lambdamu.editor.text.splices import Entry, Span, Splice, block_entry, inline_yaml, root_span

_MERGE_KEY = "<<"


class _Node(NamedTuple):
    """A value that is written out in the text. Only the root has no `entry` and no `parent`."""

    path: Path
    span: Span
    entry: Entry | None = None
    parent: Span | None = None


@dataclass(frozen=True)
class YamlText:
    """The text of the YAML file `name`. Each change returns a new text, or raises InputError.

    A change through an alias replaces that alias by a copy of its value. A change at an anchor also
    reaches the anchor's aliases.
    """

    text: str
    name: str

    @cached_property
    def document(self) -> Document:
        """The parsed text. Raises InputError if the text is not YAML."""
        return parse_yaml(self.text, self.name)

    @cached_property
    def root(self) -> Span:
        """The span of the whole document, which is empty if the text has no data."""
        span = root_span(self.text) if self.document.data is not None else None
        return span or Span(0, 0)

    def get(self, path: Path) -> Any:
        """The value at `path`, or None."""
        return self.document.get(path)

    def as_typed(self, path: Path) -> str:
        """The value at `path` as a field shows it: 1e-9 stays 1e-9, and a list has commas."""
        value = self.get(path)
        if value is None:
            return ""
        if isinstance(value, list):
            return ", ".join(self.as_typed((*path, i)) for i in range(len(value)))
        node = self._deepest_node(path)
        if node.path == path and node.span.scalar is not None:
            # A block scalar ends in a line break, which is no part of what it says.
            return node.span.scalar.rstrip("\n")
        return str(value)

    def is_alias(self, path: Path) -> bool:
        """Whether the value at `path` is written elsewhere, and comes by an alias or a merge."""
        nodes = self._nodes_along(path)
        is_merged = nodes[-1].path != path and self.get(path) is not None
        return is_merged or any(node.span.alias_of for node in nodes)

    def alias_warning(self, path: Path) -> str:
        """A warning if the value at `path`, or a part of it, is shared with another place."""
        nodes = self._nodes_along(path)
        within = nodes[-1].span.with_descendants() if nodes[-1].path == path else []
        aliases = self._aliases_of([node.span for node in nodes] + within)
        if lines := dict.fromkeys(self.document.place(alias).line for alias in aliases):
            return f"An edit here may also change the alias in line {listed(lines)}."
        if self.is_alias(path) or any(span.alias_of for span in within):
            return "This repeats an anchor. An edit here writes out a separate copy."
        return ""

    def put(self, path: Path, value: Any) -> "YamlText":
        """The text with `value` at `path`. Collections that are missing on the way are added."""
        node = self._deepest_node(path)
        missing_keys = path[len(node.path) :]
        if missing_keys and node.span.entries:
            # A collection that is written out gets one more entry.
            key = missing_keys[0]
            new_entry = _copy_with(self.get((*node.path, key)), missing_keys[1:], value)
            return self.extend(node.path, {key: new_entry})
        new_value = _copy_with(self.get(node.path), missing_keys, value)
        if node.entry is None or node.parent is None:
            return self._with_root(new_value)
        changes = splices.replace_value(self.text, node.parent, node.entry, new_value)
        expected = _reread(new_value)
        return self._spliced(node.path, changes, lambda data: _set(data, node.path, expected))

    def put_string(self, path: Path, string: str) -> "YamlText":
        """The text with `string` at `path`. One of several lines keeps its layout if it can."""
        reached, span, _, _ = self._deepest_node(path)
        if reached == path and span.scalar and "\n" in self.text[span.start : span.end]:
            old = self.as_typed(path)
            expected = string + span.scalar.removeprefix(old)
            splice = splices.change_within_scalar(self.text, span, shortest_splice(old, string))
            with suppress(InputError):
                return self._spliced(path, [splice], lambda data: _set(data, path, expected))
        return self.put(path, string)

    def put_items(self, path: Path, items: Sequence[str]) -> "YamlText":
        """The text with the list `items` at `path`. Only the items that differ are written.

        So every other item keeps its line and its comment, and a changed item keeps its comment.
        """
        reached, span, _, _ = self._deepest_node(path)
        if reached != path or not span.is_sequence or not span.entries:
            return self.put(path, items)
        written = [str(entry.value.scalar) for entry in span.entries]
        changes = []
        for removed, added in differing_ranges(written, items):
            for old, new in zip(removed, added, strict=False):
                changes += splices.replace_value(self.text, span, span.entries[old], items[new])
            for old in removed[len(added) :]:
                changes.append(splices.remove_entry(self.text, span, span.entries[old]))
            if further := [items[new] for new in added[len(removed) :]]:
                changes.append(splices.insert_items(self.text, span, removed.stop, further))
        # A splice that changes nothing could stand out of order.
        changes = [change for change in changes if change.new or change.start < change.end]
        with suppress(InputError):
            return self._spliced(path, changes, lambda data: _set(data, path, _reread(items)))
        return self.put(path, items)

    def extend(self, path: Path, new_entries: Mapping[Key, Any]) -> "YamlText":
        """The text with further entries at the end of the mapping or sequence at `path`."""
        node = self._deepest_node(path)
        span = node.span
        if span.is_sequence and span.entries and not all(isinstance(k, int) for k in new_entries):
            raise InputError("The text has a list where keys belong.", "Correct it there.")
        if node.path != path or not span.entries:
            collection = self.get(path)
            for key, value in new_entries.items():
                collection = _copy_with(collection, [key], value)
            return self.put(path, collection)

        def change_data(data: Any) -> None:
            for key, value in new_entries.items():
                _set(data, (*path, key), _reread(value))

        splice = splices.append_entries(self.text, span, new_entries)
        return self._spliced(path, [splice], change_data)

    def remove(self, path: Path) -> "YamlText":
        """The text without the entry at `path`, if there is one, and the comment on its line."""
        parent_path = path[:-1]
        if _matching_key(self.get(parent_path), path[-1]) is None:
            return self
        reached, span, entry, parent = self._deepest_node(path)
        aliases = self._aliases_of(span.with_descendants(), except_within=span)
        if aliases and reached == path:
            # The aliases would lose their anchor, so they are written out first, one by one.
            return self.put(aliases[0], self.get(aliases[0])).remove(path)
        if reached != path or entry is None or parent is None or len(parent.entries) == 1:
            # The entry is written elsewhere, or is the only one, so its parent is written anew.
            remaining = _deep_copy(self.get(parent_path))
            _delete(remaining, path[-1:])
            return self.put(parent_path, remaining)
        splice = splices.remove_entry(self.text, parent, entry)
        return self._spliced(parent_path, [splice], lambda data: _delete(data, path))

    def rename(self, path: Path, name: str) -> "YamlText":
        """The text with `name` as the key of the entry at `path`, which keeps its position."""
        parent_path = path[:-1]
        mapping = self.get(parent_path)
        old_key = _matching_key(mapping, path[-1])
        node = self._deepest_node(path)
        if node.path != path or not node.entry or not node.entry.key:
            renamed = {name if key == old_key else key: value for key, value in mapping.items()}
            return self.put(parent_path, renamed)

        def change_data(data: Any) -> None:
            parent = _value_at(data, parent_path)
            parent[name] = parent.pop(old_key)

        splice = Splice(node.entry.key.start, node.entry.key.end, inline_yaml(name))
        return self._spliced(parent_path, [splice], change_data)

    def reword(self, path: Path, change: Callable[[str], str]) -> "YamlText":
        """The text with `change` made to the string at `path`. Line breaks stay if they can."""
        node = self._deepest_node(path)
        new_value = change(self.get(path))
        written = self.text[node.span.start : node.span.end]
        if node.path == path and "\n" in written:
            with suppress(InputError):
                splice = Splice(node.span.start, node.span.end, change(written))
                return self._spliced(path, [splice], lambda data: _set(data, path, new_value))
        return self.put(path, new_value)

    def insert_key_above(self, key: str, later_keys: Collection[str]) -> "YamlText":
        """The text with an empty top-level `key` above the first of the `later_keys`.

        Nothing changes if `key` exists, if none of the others does, or if the root is in brackets.
        """
        later = next((entry for entry in self.root.entries if entry.name in later_keys), None)
        if self.root.entry(key) or not later or not self.root.is_block:
            return self
        splice = splices.insert_key_above(self.text, later, key)
        return self._spliced((), [splice], lambda data: _set(data, (key,), None))

    def _nodes_along(self, path: Path) -> list[_Node]:
        """The nodes from the root down along `path`, as far as it is written out in the text."""
        nodes = [_Node((), self.root)]
        for depth, key in enumerate(path, 1):
            parent = nodes[-1].span
            if not (entry := parent.entry(key)):
                break
            nodes.append(_Node(path[:depth], entry.value, entry, parent))
        return nodes

    def _deepest_node(self, path: Path) -> _Node:
        """The node at `path`, or else the last one on the way there that is written out."""
        return self._nodes_along(path)[-1]

    def _aliases_of(self, spans: Sequence[Span], except_within: Span | None = None) -> list[Path]:
        """The paths of the aliases of `spans`. For a merge, that is the receiving mapping."""
        anchors = {span.anchor for span in spans if span.anchor}
        if not anchors:
            return []
        excepted = range(except_within.start, except_within.end) if except_within else ()
        return [
            path[: path.index(_MERGE_KEY)] if _MERGE_KEY in path else path
            for path, span in self.root.walk()
            if span.alias_of in anchors and span.start not in excepted
        ]

    def _with_root(self, data: Any) -> "YamlText":
        """The text with the mapping `data` in place of its root. Comments stay above it."""
        kept = (self.text[: self.root.start] + self.text[self.root.end :]).rstrip()
        lines = [block_entry(key, value, "") for key, value in data.items()]
        changed = YamlText("\n".join([kept, *lines, ""]).lstrip("\n"), self.name)
        return changed._verified((), _reread(data) or None)

    def _spliced(
        self, path: Path, changes: Sequence[Splice], change_data: Callable[[Any], None]
    ) -> "YamlText":
        """The text after the `changes` at `path`, if it reads as `change_data` makes the data.

        Below an anchor only its value is compared, as its aliases are meant to change too.
        """
        expected = _deep_copy(self.document.data)
        change_data(expected)
        compared = next((node.path for node in self._nodes_along(path) if node.span.anchor), ())
        changed = YamlText(splices.apply_splices(self.text, changes), self.name)
        return changed._verified(compared, _value_at(expected, compared))

    def _verified(self, path: Path, expected: Any) -> "YamlText":
        """This text, if it is YAML and has the `expected` value at `path`."""
        with suppress(InputError):
            if self.get(path) == expected:
                return self
        raise InputError(
            "The way in which this part is written does not allow the change. Nothing was changed.",
            "Make it in the text.",
        )


def _reread(value: Any) -> Any:
    """The value as it is read back after writing it, which makes a typed "3" the number 3."""
    return parse_yaml(f"[{inline_yaml(value)}]", "").data[0]


def _value_at(data: Any, path: Sequence[Key]) -> Any:
    return Document(data, "").get(path)


def _matching_key(collection: Any, key: Key) -> Any:
    """The key or index of `collection` that is spelt like `key`, as 1 is like "1"; or None."""
    if not isinstance(collection, list | Mapping):
        return None
    keys = range(len(collection)) if isinstance(collection, list) else collection
    return next((candidate for candidate in keys if str(candidate) == str(key)), None)


def _deep_copy(value: Any) -> Any:
    """A copy in which, unlike in one by `copy.deepcopy`, no two aliases share an object."""
    if isinstance(value, Mapping):
        return {key: _deep_copy(item) for key, item in value.items()}
    return list(map(_deep_copy, value)) if isinstance(value, list) else value


def _copy_with(data: Any, path: Sequence[Key], value: Any) -> Any:
    """A copy of `data` with `value` at `path`.

    Where a collection is missing on the way, an integer key begins a list, and any other a mapping.
    """
    if not path:
        return value
    key = path[0]
    is_list = isinstance(key, int) and not isinstance(data, Mapping)
    if not isinstance(data, list if is_list else Mapping):
        data = [] if is_list else {}
    copy = _deep_copy(data)
    _set(copy, (key,), _copy_with(_value_at(copy, [key]), path[1:], value))
    return copy


def _set(data: Any, path: Path, value: Any) -> None:
    """Set a value in plain data, whose parent must exist. A list is padded with None up to it."""
    parent = _value_at(data, path[:-1])
    if (key := _matching_key(parent, path[-1])) is not None:
        parent[key] = value
    elif isinstance(parent, list):
        parent += [None] * (int(path[-1]) - len(parent)) + [value]
    else:
        parent[path[-1]] = value


def _delete(data: Any, path: Path) -> None:
    parent = _value_at(data, path[:-1])
    del parent[_matching_key(parent, path[-1])]
