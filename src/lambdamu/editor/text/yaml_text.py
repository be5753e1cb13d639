"""A YAML text, and the same with one value changed.

A change replaces as few characters as it can. The new text is then read again, and is refused
unless it holds just what the same change makes of the data.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lambdamu.core.documents import Document, Key, Path, parse_yaml
from lambdamu.core.errors import InputError, listed
from lambdamu.editor.text import splices
from lambdamu.editor.text.spans import Entry, Span, spans_in
from lambdamu.editor.text.writing import after_a_colon, as_read, in_one_line

_MERGE = "<<"


@dataclass(frozen=True)
class YamlText:
    """A change through an alias writes that alias out. One at an anchor reaches its aliases."""

    text: str
    name: str

    @cached_property
    def document(self) -> Document:
        """Raises if the text is not YAML."""
        return parse_yaml(self.text, self.name)

    def get(self, path: Path) -> Any:
        """The value at `path`, or None."""
        return self.document.get(path)

    def as_typed(self, path: Path) -> str:
        """For a field: 1e-9 stays 1e-9, and the items of a list have commas."""
        value, (*_, (reached, span, _)) = self.get(path), self._walk(path)
        if isinstance(value, list):
            return ", ".join(self.as_typed((*path, i)) for i in range(len(value)))
        if value is not None and reached == path and span.scalar is not None:
            return span.scalar
        return "" if value is None else str(value)

    def is_alias(self, path: Path) -> bool:
        """Whether the value at `path` is written elsewhere."""
        *_, (reached, _, _) = steps = self._walk(path)
        is_merged = reached != path and self.get(path) is not None
        return is_merged or any(span.repeats for _, span, _ in steps)

    def about_aliases(self, path: Path) -> str:
        """A warning if the value at `path`, or a part of it, is also that of another place."""
        *_, (_, span, _) = steps = self._walk(path)
        inner = [own for _, own in span.below()] if steps[-1][0] == path else []
        aliases = self._aliases_of([*(own for _, own, _ in steps), *inner], Span(0, 0))
        if lines := dict.fromkeys(self.document.place(alias).line for alias in aliases):
            return f"An edit here may also change the alias in line {listed(lines)}."
        if self.is_alias(path) or any(own.repeats for own in inner):
            return "This repeats an anchor. What is edited here gets a text of its own."
        return ""

    def put(self, path: Path, value: Any) -> "YamlText":
        """With `value` at `path`. What is missing on the way is added."""
        *above, (reached, span, entry) = self._walk(path)
        rest = path[len(reached) :]
        if rest and span.entries:
            key, *deeper = rest
            return self.extend(reached, {key: _with(self.get((*reached, key)), deeper, value)})
        whole = _with(self.get(reached), list(rest), value)
        if entry is None:
            return self._begun_with(whole)
        _, holder, _ = above[-1]
        splice = splices.replacing(self.text, holder, entry, whole)
        return self._checked(reached, splice, lambda data: _set(data, reached, as_read(whole)))

    def extend(self, path: Path, more: Mapping[Key, Any]) -> "YamlText":
        """With further entries at the end of the mapping or sequence at `path`."""
        *_, (reached, span, _) = self._walk(path)
        if span.is_sequence and span.entries and not all(isinstance(key, int) for key in more):
            raise InputError("The text has a list where keys belong.", "Correct it there.")
        if reached != path or not span.entries:
            whole = self.get(path)
            for key, value in more.items():
                whole = _with(whole, [key], value)
            return self.put(path, whole)

        def change(data: Any) -> None:
            for key, value in more.items():
                _set(data, (*path, key), as_read(value))

        return self._checked(path, [splices.adding(self.text, span, more)], change)

    def remove(self, path: Path) -> "YamlText":
        """Without the entry at `path`, and the comment on its line."""
        *outer, key = path
        if _key_in(self.get(tuple(outer)), key) is None:
            return self
        *above, (reached, span, entry) = self._walk(path)
        aliases = self._aliases_of([own for _, own in span.below()], outside=span)
        if aliases and reached == path:
            return self.put(aliases[0], self.get(aliases[0])).remove(path)
        if reached != path or entry is None or len(above[-1][1].entries) == 1:
            rest = _unshared(self.get(tuple(outer)))
            del rest[_key_in(rest, key)]
            return self.put(tuple(outer), rest)
        _, holder, _ = above[-1]
        splice = splices.removing(self.text, holder, entry)
        return self._checked(path[:-1], [splice], lambda data: _drop(data, path))

    def rename(self, path: Path, name: str) -> "YamlText":
        """With another key for the entry at `path`, in its place."""
        *_, (reached, _, entry) = self._walk(path)
        outer, key = path[:-1], _key_in(self.get(path[:-1]), path[-1])
        renamed = {name if own == key else own: x for own, x in self.get(outer).items()}
        if reached != path or not entry or not entry.key:
            return self.put(outer, renamed)

        def change(data: Any) -> None:
            holder = Document(data, "").get(outer)
            holder[name] = holder.pop(key)

        splice = splices.Splice(entry.key.start, entry.key.end, in_one_line(name))
        return self._checked(outer, [splice], change)

    def reword(self, path: Path, change: Callable[[str], str]) -> "YamlText":
        """With `change` made to the text at `path`, which keeps its line breaks if it can."""
        *_, (reached, span, _) = self._walk(path)
        wanted = change(self.get(path))
        if reached == path and "\n" in (written := self.text[span.start : span.end]):
            with suppress(InputError):
                splice = splices.Splice(span.start, span.end, change(written))
                return self._checked(path, [splice], lambda data: _set(data, path, wanted))
        return self.put(path, wanted)

    def begin_above(self, key: str, others: Collection[str]) -> "YamlText":
        """With a top-level `key` that has no value yet, above the first of any `others`."""
        later = next((own for own in self.root.entries if own.name in others), None)
        if self.root.entry(key) or not later or not self.root.is_block:
            return self
        splice = splices.adding_above(self.text, later, key)
        return self._checked((), [splice], lambda data: _set(data, (key,), None))

    @cached_property
    def root(self) -> Span:
        """Where everything stands. An empty text has an empty span."""
        found = spans_in(self.text) if self.document.data is not None else None
        return found or Span(0, 0)

    def _walk(self, path: Path) -> list[tuple[Path, Span, Entry | None]]:
        """From the root down, as far as `path` is written out in the text."""
        steps: list[tuple[Path, Span, Entry | None]] = [((), self.root, None)]
        for depth, key in enumerate(path, 1):
            if not (entry := steps[-1][1].entry(key)):
                break
            steps.append((path[:depth], entry.value, entry))
        return steps

    def _aliases_of(self, spans: list[Span], outside: Span) -> list[Path]:
        """What repeats any of `spans`. For a merge, that is the mapping which it is merged into."""
        anchors = {span.anchor for span in spans if span.anchor}
        return [
            path[: path.index(_MERGE)] if _MERGE in path else path
            for path, span in (self.root.below() if anchors else ())
            if span.repeats in anchors and not outside.start <= span.start < outside.end
        ]

    def _begun_with(self, data: Any) -> "YamlText":
        """In place of a root that is empty. Comments stay above it."""
        kept = (self.text[: self.root.start] + self.text[self.root.end :]).rstrip()
        lines = [f"{in_one_line(key)}:{after_a_colon(key, x, '')}" for key, x in data.items()]
        found = YamlText("\n".join([kept, *lines, ""]).lstrip("\n"), self.name)
        return found._if_it_holds((), as_read(data) or None)

    def _checked(
        self, path: Path, changes: list[splices.Splice], change: Callable[[Any], None]
    ) -> "YamlText":
        """Below an anchor only that is compared, as its aliases are meant to change with it."""
        expected = Document(_unshared(self.document.data), "")
        change(expected.data)
        scope = next((above for above, span, _ in self._walk(path) if span.anchor), ())
        found = YamlText(splices.spliced(self.text, changes), self.name)
        return found._if_it_holds(scope, expected.get(scope))

    def _if_it_holds(self, path: Path, expected: Any) -> "YamlText":
        try:
            if self.get(path) == expected:
                return self
        except InputError:
            pass
        raise InputError(
            "The way in which this part is written does not allow the change. Nothing was changed.",
            "Make it in the text.",
        )


def _key_in(holder: Any, key: Key) -> Any:
    """As `holder` has it, where a name may be a number; None if it lacks it."""
    keys = range(len(holder)) if isinstance(holder, list) else holder
    is_collection = isinstance(holder, list | Mapping)
    return next((own for own in keys if str(own) == str(key)), None) if is_collection else None


def _unshared(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _unshared(own) for key, own in value.items()}
    return list(map(_unshared, value)) if isinstance(value, list) else value


def _with(whole: Any, path: list[Key], value: Any) -> Any:
    """A copy of `whole` with `value` at `path`. Where there is nothing, 0 begins a list."""
    if not path:
        return value
    key, *deeper = path
    is_list = isinstance(key, int) and not isinstance(whole, Mapping)
    if not isinstance(whole, list if is_list else Mapping):
        whole = [] if is_list else {}
    whole = _unshared(whole)
    _set(whole, (key,), _with(Document(whole, "").get([key]), deeper, value))
    return whole


def _set(data: Any, path: Path, value: Any) -> None:
    holder = Document(data, "").get(path[:-1])
    if (key := _key_in(holder, path[-1])) is not None:
        holder[key] = value
    elif isinstance(holder, list):
        holder += [None] * (int(path[-1]) - len(holder)) + [value]
    else:
        holder[path[-1]] = value


def _drop(data: Any, path: Path) -> None:
    holder = Document(data, "").get(path[:-1])
    del holder[_key_in(holder, path[-1])]
