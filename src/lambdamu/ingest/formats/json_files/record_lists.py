"""Finding the log in a JSON document, however deep it lies and whichever way it is written."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, zip_longest
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.ingest.formats.json_files.values import (
    DEEPEST_NESTING,
    LISTS,
    OBJECTS,
    LongObject,
    flattened,
)
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import names_a_state, names_a_time

_RECORDS_LOOKED_AT = 100
_TOP = "."


@dataclass(frozen=True)
class _RecordList:
    """The records at `path`, each with the fields of the objects around it."""

    path: str
    records: Callable[[], Iterator[Any]]


def document_table(document: Any, text: TextFile, options: ReadingOptions) -> LoadedTable:
    """The records that --records names, or else those that have the makings of a log."""
    name = text.source.name
    try:
        chosen = _choose(list(_record_lists(lambda: iter([({}, document)]), ())), options)
    except InputError as error:
        raise error.at(name) from None

    def numbered() -> Iterator[tuple[int, Record]]:
        for number, record in enumerate(chosen.records() if chosen else [document], 1):
            try:
                yield number, flattened(record)
            except InputError as error:
                raise error.at(f"{name} record {number}") from None

    where = f", records in {quoted(chosen.path)}" if chosen and chosen.path != _TOP else ""
    description = f"JSON{where}{text.description}"
    table = LoadedTable.of_records(text.source, description, numbered(), text.ledger)
    table.line_word = " record "
    return table


def _choose(found: list[_RecordList], options: ReadingOptions) -> _RecordList | None:
    by_path = {one.path: one for one in found}
    if options.records:
        if options.records not in by_path:
            remedy = choose_from(options.records, by_path, "lists of records")
            raise InputError(f"has no records in {quoted(options.records)}.", remedy)
        return by_path[options.records]
    likeness = {path: _likeness(one, options) for path, one in by_path.items()}
    best = [path for path in by_path if likeness[path] == max(likeness.values())]
    # What lies within the records of a log describes them, as the objects seen in a frame do.
    outermost = [p for p in best if not any(p != q and _lies_within(p, q) for q in best)]
    if len(outermost) > 1:
        raise InputError(
            f"has several lists that could be the log: {listed(outermost)}.",
            f"Name one, as in --records {outermost[0]}.",
        )
    return by_path[outermost[0]] if outermost else None


def _lies_within(inner: str, outer: str) -> bool:
    return outer == _TOP or inner.startswith(f"{outer}.")


def _likeness(found: _RecordList, options: ReadingOptions) -> int:
    """How many of a log's parts the first records have: a time, a state, and the named columns."""
    records = islice(found.records(), _RECORDS_LOOKED_AT)
    rows = [flattened(record) for record in records if isinstance(record, dict | list)]
    fields = {field for row in rows for field in row}
    # A field that all rows share, such as the date of an export, is no clock.
    varying = {field for field in fields if len({row.get(field) for row in rows}) > 1}
    named = {field.casefold() for field in fields} & {n.casefold() for n in options.columns_named()}
    return any(map(names_a_time, varying)) + any(map(names_a_state, fields)) + 2 * len(named)


# Each value at one path, with the fields of the objects around it.
_Values = Callable[[], Iterator[tuple[Record, Any]]]


def _record_lists(values: _Values, path: tuple[str, ...]) -> Iterator[_RecordList]:
    """Every list of records at or below `path`."""
    first = [value for _, value in islice(values(), _RECORDS_LOOKED_AT)]
    if len(path) > DEEPEST_NESTING:
        return
    if any(_rows_in(value, is_top=not path) is not None for value in first):
        yield _RecordList(".".join(path) or _TOP, partial(_records, values))
    if any(isinstance(value, LISTS) for value in first):
        values = partial(_items, values)
        first = [value for _, value in islice(values(), _RECORDS_LOOKED_AT)]
    objects = (value for value in first if isinstance(value, dict) and not _is_keyed(value))
    nested = {k: None for o in objects for k, v in o.items() if isinstance(v, (*LISTS, *OBJECTS))}
    for key in nested:
        yield from _record_lists(partial(_members, values, key, path), (*path, key))


def _records(values: _Values) -> Iterator[Any]:
    for around, value in values():
        rows = _rows_in(value, is_top=True)
        if rows is None and value:
            raise InputError(
                f"{quoted(value)} stands where the others have a list of records.",
                "Write all of them in one form.",
            )
        for row in rows or ():
            yield around | flattened(row) if around and isinstance(row, (dict, list)) else row


def _items(values: _Values) -> Iterator[tuple[Record, Any]]:
    for around, value in values():
        yield from ((around, item) for item in (value if isinstance(value, LISTS) else [value]))


def _members(values: _Values, key: str, path: tuple[str, ...]) -> Iterator[tuple[Record, Any]]:
    for around, value in values():
        if isinstance(value, dict) and key in value:
            others = {k: v for k, v in value.items() if k != key and not isinstance(v, LISTS)}
            yield around | flattened(others), value[key]


def _rows_in(value: Any, is_top: bool) -> Iterable[Any] | None:
    """The rows of `value`, if it is a table in one of the forms that pandas can write."""
    if isinstance(value, LISTS):
        return value if is_top or isinstance(next(iter(value), None), dict | list) else None
    if isinstance(value, OBJECTS) and _is_keyed(value):
        rows = value.items()
        is_table = isinstance(next(iter(rows))[1], dict)
        return ({"index": k} | flattened(row) for k, row in rows) if is_table else None
    if not isinstance(value, dict):
        return None
    lists = {key: items for key, items in value.items() if isinstance(items, LISTS)}
    if {"columns", "data"} <= set(lists):
        return _split_rows(lists)
    if lists:
        shared = {key: item for key, item in value.items() if key not in lists}
        are_plain = not any(isinstance(next(iter(v), None), dict) for v in lists.values())
        if are_plain and len(set(map(len, lists.values()))) == 1:
            cells = zip(*lists.values(), strict=True)
            return (shared | dict(zip(lists, row, strict=True)) for row in cells)
    elif value and all(isinstance(v, OBJECTS) and _is_keyed(v) for v in value.values()):
        return _rows_of_keyed_columns(value)
    return None


def _is_keyed(value: dict[str, Any] | LongObject) -> bool:
    """Whether the keys are row numbers or times, and not the names of fields."""
    keys = [key for key, _ in islice(value.items(), _RECORDS_LOOKED_AT)]
    return bool(keys) and all(key[:1].isdigit() for key in keys)


def _split_rows(lists: dict[str, Any]) -> Iterator[Record]:
    names = [str(c.get("name", c) if isinstance(c, dict) else c) for c in lists["columns"]]
    index = iter(lists.get("index", ()))
    for row in lists["data"]:
        if isinstance(row, LISTS):
            own = {"index": next(index, None)} if "index" in lists else {}
            yield own | dict(zip(names, row, strict=False))
        else:
            yield row


def _rows_of_keyed_columns(columns: dict[str, Any]) -> Iterator[Record]:
    if all(isinstance(column, dict) for column in columns.values()):
        for key in {key: None for column in columns.values() for key in column}:
            yield {"index": key} | {name: column.get(key) for name, column in columns.items()}
        return
    members = (column.items() for column in columns.values())
    for row in zip_longest(*members, fillvalue=(None, None)):
        keys, cells = zip(*row, strict=True)
        if len(set(keys)) > 1:
            raise InputError("its columns list different rows.", "Write it as JSON Lines.")
        yield {"index": keys[0]} | dict(zip(columns, cells, strict=True))
