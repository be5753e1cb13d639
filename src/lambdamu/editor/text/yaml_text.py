"""A YAML text, and the same with one value changed.

A change replaces as few characters as it can. The new text is then read again, and is refused
unless it holds just what the same change makes of the data.
"""

import copy
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lambdamu.core.documents import Document, Key, parse_yaml
from lambdamu.core.errors import InputError
from lambdamu.editor.text.spans import Entry, Span, spans_in
from lambdamu.editor.text.writing import after_a_colon, as_read, in_one_line

Path = tuple[Key, ...]
# From where to where, and what goes there.
Splice = tuple[int, int, str]
_COMMA_AFTER, _COMMA_BEFORE = re.compile(r"[ \t]*,[ \t]*"), re.compile(r",[ \t]*\Z")
_COMMENTS_ABOVE = re.compile(r"^(#.*\n)*\Z", re.M)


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
        splices = self._replacing(holder, entry, whole)
        if span.anchor and span.scalar is not None:
            return self._spliced(splices)
        return self._checked(splices, lambda data: _set(data, reached, as_read(whole)))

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
        last, added = span.entries[-1], ""
        indent = " " * self._column(span.entries[0].start)
        for key, value in more.items():
            if span.is_block and span.is_sequence:
                added += f"\n{indent}- {in_one_line(value)}"
            elif span.is_block:
                added += f"\n{indent}{in_one_line(key)}:{after_a_colon(key, value, indent)}"
            else:
                added += ", " + f"{in_one_line(key)}: " * span.is_mapping + in_one_line(value)
        at = self._line_end(last.value.end) if span.is_block else last.value.end

        def change(data: Any) -> None:
            for key, value in more.items():
                _set(data, (*path, key), as_read(value))

        return self._checked([(at, at, added)], change)

    def remove(self, path: Path) -> "YamlText":
        """Without the entry at `path`, and the comment on its line."""
        *outer, key = path
        if _key_in(self.get(tuple(outer)), key) is None:
            return self
        *above, (reached, span, entry) = self._walk(path)
        anchors = {own.anchor for _, own in span.below()} - {None}
        if reached == path and (alias := self._alias_of(anchors, outside=span)):
            return self.put(alias, self.get(alias)).remove(path)
        if reached != path or entry is None or len(above[-1][1].entries) == 1:
            rest = _unshared(self.get(tuple(outer)))
            del rest[_key_in(rest, key)]
            return self.put(tuple(outer), rest)
        _, holder, _ = above[-1]
        return self._checked([self._removing(holder, entry)], lambda data: _drop(data, path))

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

        return self._checked([(entry.key.start, entry.key.end, in_one_line(name))], change)

    def reword(self, path: Path, change: Callable[[str], str]) -> "YamlText":
        """With `change` made to the text at `path`, which keeps its line breaks if it can."""
        *_, (reached, span, _) = self._walk(path)
        wanted = change(self.get(path))
        if reached == path and "\n" in (written := self.text[span.start : span.end]):
            with suppress(InputError):
                splice = (span.start, span.end, change(written))
                return self._checked([splice], lambda data: _set(data, path, wanted))
        return self.put(path, wanted)

    def begin_above(self, key: str, others: Collection[str]) -> "YamlText":
        """With a top-level `key` that has no value yet, above the first of any `others`."""
        later = next((own for own in self.root.entries if own.name in others), None)
        if self.root.entry(key) or not later or not self.root.is_block:
            return self
        # The comments right above a key belong to it.
        at = _COMMENTS_ABOVE.search(self.text, 0, later.start - self._column(later.start))
        line = " " * self._column(later.start) + f"{key}:\n"
        assert at is not None
        start = at.start() or at.end()
        return self._checked([(start, start, line)], lambda data: _set(data, (key,), None))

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

    def _alias_of(self, anchors: set[str | None], outside: Span) -> Path | None:
        for path, span in self.root.below() if anchors else ():
            if span.repeats in anchors and not outside.start <= span.start < outside.end:
                return path
        return None

    def _begun_with(self, data: Any) -> "YamlText":
        """In place of a root that is empty. Comments stay above it."""
        kept = (self.text[: self.root.start] + self.text[self.root.end :]).rstrip()
        lines = [f"{in_one_line(key)}:{after_a_colon(key, x, '')}" for key, x in data.items()]
        found = YamlText("\n".join([kept, *lines, ""]).lstrip("\n"), self.name)
        return found._if_it_holds(as_read(data) or None)

    def _replacing(self, holder: Span, entry: Entry, value: Any) -> list[Splice]:
        span = entry.value
        if entry.head_end is None:
            return [(span.end, span.end, f": {in_one_line(value)}")]
        if holder.is_sequence:
            return [(span.start, span.end, " " * (span.start == span.end) + in_one_line(value))]
        written = " " + in_one_line(value)
        if holder.is_block:
            written = after_a_colon(entry.name, value, " " * self._column(entry.start))
        head_line_end, last_line_end = self._line_end(entry.head_end), self._line_end(span.end)
        # A comment on the line of the key stays there.
        inline, lines = ("", written) if written.startswith("\n") else (written, "")
        if span.start > head_line_end and holder.is_block:
            kept = self.text[head_line_end : self.text.rfind("\n", 0, span.start)]
            head = (entry.head_end, entry.head_end, inline)
            return [head, (head_line_end, last_line_end, kept + lines)]
        if lines or span.start == span.end:
            return [(entry.head_end, span.end, inline), (last_line_end, last_line_end, lines)]
        return [(span.start, span.end, inline.lstrip())]

    def _removing(self, holder: Span, entry: Entry) -> Splice:
        start, end = entry.start, entry.value.end
        if not holder.is_block:
            if comma := _COMMA_AFTER.match(self.text, end):
                return start, comma.end(), ""
            comma = _COMMA_BEFORE.search(self.text, holder.start, start)
            return comma.start() if comma else start, end, ""
        line_start = start - self._column(start)
        if self.text[line_start:start].strip():
            # It shares its line with a dash, which the next entry moves up to.
            return start, holder.entries[1].start, ""
        return line_start, self._line_end(end) + 1, ""

    def _column(self, index: int) -> int:
        return index - self.text.rfind("\n", 0, index) - 1

    def _line_end(self, index: int) -> int:
        found = self.text.find("\n", index)
        return len(self.text) if found < 0 else found

    def _spliced(self, splices: list[Splice]) -> "YamlText":
        text = self.text
        for start, end, new in reversed(splices):
            text = text[:start] + new + text[end:]
        return YamlText(text, self.name)

    def _checked(self, splices: list[Splice], change: Callable[[Any], None]) -> "YamlText":
        # The copy shares what the aliases share.
        expected = copy.deepcopy(self.document.data)
        change(expected)
        return self._spliced(splices)._if_it_holds(expected)

    def _if_it_holds(self, expected: Any) -> "YamlText":
        try:
            if self.document.data == expected:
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
