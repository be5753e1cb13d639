"""JSON values: decoding them strictly, keeping long ones small, and flattening them to records."""

import json
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

from lambdamu.core.errors import InputError, quoted
from lambdamu.ingest.formats.loaded import Record

DEEPEST_NESTING = 50
_PLAIN_TYPES = frozenset((str, int, float, bool, type(None)))


class LongList:
    """Items kept in packed batches, as Python's own objects need ten times the text's memory."""

    def __init__(self) -> None:
        self._batches: list[bytes] = []
        self._length = 0

    def extend(self, items: list[Any]) -> None:
        """Add one batch."""
        self._batches.append(pickle.dumps(items))
        self._length += len(items)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Any]:
        for batch in self._batches:
            yield from pickle.loads(batch)


class LongObject:
    """An object with very many members, as when the rows of a table are its keys."""

    def __init__(self, members: LongList) -> None:
        self._members = members

    def __len__(self) -> int:
        return len(self._members)

    def items(self) -> Iterable[tuple[str, Any]]:
        """Each key with its value."""
        return self._members


LISTS, OBJECTS = (list, LongList), (dict, LongObject)


def once_each(pairs: list[tuple[str, Any]]) -> Record:
    """`pairs` as a record, in which no value may hide another."""
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a record has the same field twice")
    return record


DECODER = json.JSONDecoder(object_pairs_hook=once_each)


def not_json(error: ValueError | RecursionError, place: str) -> InputError:
    """The refusal of what `DECODER` could not read."""
    if isinstance(error, RecursionError):
        return _too_deep(place)
    return InputError(
        f"is not valid JSON: {getattr(error, 'msg', error)}.",
        "Check the quotes, commas and brackets there.",
        place,
    )


def flattened(record: Any, prefix: str = "", depth: int = 0) -> Record:
    """`record` with dotted names for nested fields, and lists as text."""
    if isinstance(record, list) and not prefix:
        record = {f"column_{i}": value for i, value in enumerate(record, 1)}
    if not isinstance(record, dict):
        raise InputError(f"{quoted(_as_cell(record))} is not a record.", 'Write {"time": 0, ...}.')
    if depth > DEEPEST_NESTING:
        raise _too_deep("")
    if not prefix and _PLAIN_TYPES.issuperset(map(type, record.values())):
        return record
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = value if type(value) in _PLAIN_TYPES else _as_cell(value)
    return flat


def _as_cell(value: Any) -> Any:
    if isinstance(value, LongList | LongObject):
        return f"{len(value)} entries"
    return json.dumps(value, default=_as_cell) if isinstance(value, list) else value


def _too_deep(place: str) -> InputError:
    return InputError(f"is nested more than {DEEPEST_NESTING} deep.", "Flatten it.", place)
