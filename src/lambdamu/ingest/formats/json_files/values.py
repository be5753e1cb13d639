"""JSON values: decoding them strictly, and flattening them to records."""

import json
from typing import Any

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.files import LARGEST_DOCUMENT_BYTES
from lambdamu.ingest.formats.loaded import Record
from lambdamu.ingest.formats.text import BLOCK_BYTES, TextFile

DEEPEST_NESTING = 50
_PLAIN_TYPES = frozenset((str, int, float, bool, type(None)))


def _once_each(pairs: list[tuple[str, Any]]) -> Record:
    """`pairs` as a record, in which no value may hide another."""
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a record has the same field twice")
    return record


DECODER = json.JSONDecoder(object_pairs_hook=_once_each)


def read_document(text: TextFile) -> Any:
    """The one JSON value that a file holds."""
    content = bytearray()
    for piece, _ in text.pieces(BLOCK_BYTES):
        content += piece
        if len(content) > LARGEST_DOCUMENT_BYTES:
            raise InputError("is larger than 256 MiB.", "Write it as JSON Lines.", text.source.name)
    whole = content.decode()
    del content
    try:
        return DECODER.decode(whole)
    except (ValueError, RecursionError) as error:
        raise not_json(error, f"{text.source.name}:{getattr(error, 'lineno', 1)}") from None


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
        raise InputError(f"{quoted(record)} is not a record.", 'Write {"time": 0, ...}.')
    if depth > DEEPEST_NESTING:
        raise _too_deep("")
    if not prefix and _PLAIN_TYPES.issuperset(map(type, record.values())):
        return record
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return flat


def _too_deep(place: str) -> InputError:
    return InputError(f"is nested more than {DEEPEST_NESTING} deep.", "Flatten it.", place)
