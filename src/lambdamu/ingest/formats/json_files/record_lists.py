"""Finding the log in a JSON document, however deep it lies and whichever way it is written."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.ingest.formats.json_files.values import DEEPEST_NESTING, flattened
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import names_a_state, names_a_time

_RECORDS_LOOKED_AT, _RECORDS_IN_A_LOG, _MOST_RUNS = 100, 10, 10_000
_TOP = "."

# Each value at one path, with the fields of the objects around it.
_Values = Callable[[], Iterator[tuple[Record, Any]]]


@dataclass(frozen=True)
class _RecordList:
    """The records in the values at `path`."""

    path: str
    values: _Values

    def records(self, with_around: bool = False) -> Iterator[Any]:
        """Each alone, or with the fields of the objects around it."""
        for around, value in self.values():
            rows = _rows_in(value, is_top=True)
            if rows is None and value:
                cause = f"{quoted(value)} stands where the others have a list of records."
                raise InputError(cause, "Write all of them in one form.")
            has_lists = isinstance(value, dict) and any(isinstance(v, list) for v in value.values())
            if has_lists and not _is_keyed(value):
                around = around | _plain_fields(value)
            for row in rows or ():
                has_around = with_around and around and isinstance(row, dict | list)
                yield around | flattened(row) if has_around else row

    @cached_property
    def first_rows(self) -> list[Record]:
        """The first records' own fields."""
        first = islice(self.records(), _RECORDS_LOOKED_AT)
        return [flattened(record) for record in first if isinstance(record, dict | list)]

    @cached_property
    def fields(self) -> set[str]:
        """Their names."""
        return {field for row in self.first_rows for field in row}

    @property
    def has_a_time(self) -> bool:
        """One that all rows share, such as the date of an export, is none."""
        times = filter(names_a_time, self.fields)
        return any(len({row.get(field) for row in self.first_rows}) > 1 for field in times)


def document_table(document: Any, text: TextFile, options: ReadingOptions) -> LoadedTable:
    """The records that --records names, or else those that have the makings of a log."""
    name = text.source.name
    try:
        chosen = _choose(list(_record_lists(lambda: iter([({}, document)]), ())), options)
    except InputError as error:
        raise error.at(name) from None

    def numbered() -> Iterator[tuple[int, Record]]:
        records = chosen.records(with_around=True) if chosen else [document]
        for number, record in enumerate(records, 1):
            try:
                yield number, flattened(record)
            except InputError as error:
                raise error.at(f"{name} record {number}") from None

    where = f", records in {quoted(chosen.path)}" if chosen and chosen.path != _TOP else ""
    description = f"JSON{where}{text.description}"
    table = LoadedTable(text.source, description, numbered(), Ledger())
    table.line_word = " record "
    table.labelling_columns = _fields_around(chosen) if chosen else ()
    return table


def _choose(found: list[_RecordList], options: ReadingOptions) -> _RecordList | None:
    by_path = {one.path: one for one in found}
    if options.records:
        if options.records not in by_path:
            remedy = choose_from(options.records, by_path, "lists of records")
            raise InputError(f"has no records in {quoted(options.records)}.", remedy)
        return by_path[options.records]
    named = {name.casefold() for name in options.columns_named()}
    likeness = {
        one.path: (len(named & {f.casefold() for f in one.fields}), one.has_a_time) for one in found
    }
    best = [one for one in found if likeness[one.path] == max(likeness.values())]
    if not any(one.has_a_time for one in best):
        best = [one for one in best if any(map(names_a_state, one.fields))] or best
    best = [one for one in best if not any(_describes(one, other) for other in best)]
    # Where each of a few records has a long log within it, that is the one.
    best = [one for one in best if not any(_lies_within(other, one) for other in best)]
    if len(best) > 1:
        raise InputError(
            f"has several lists that could be the log: {listed(one.path for one in best)}.",
            f"Name one, as in --records {best[0].path}.",
        )
    return best[0] if best else None


def _lies_within(inner: _RecordList, outer: _RecordList) -> bool:
    return inner is not outer and (outer.path == _TOP or inner.path.startswith(f"{outer.path}."))


def _describes(inner: _RecordList, outer: _RecordList) -> bool:
    """Whether `inner` tells more of each record of `outer`, as the objects seen in a frame do."""
    if not _lies_within(inner, outer):
        return False
    if not inner.has_a_time:
        return True
    records = sum(1 for _ in islice(outer.records(), _MOST_RUNS))
    inner_records = sum(1 for _ in islice(inner.records(), _RECORDS_IN_A_LOG * records))
    is_short = records == _MOST_RUNS or inner_records < _RECORDS_IN_A_LOG * records
    return is_short or (records >= _RECORDS_LOOKED_AT and not any(map(names_a_state, inner.fields)))


def _fields_around(found: _RecordList) -> set[str]:
    first = islice(found.records(with_around=True), _RECORDS_LOOKED_AT)
    return {field for record in first for field in flattened(record)} - found.fields


def _record_lists(values: _Values, path: tuple[str, ...]) -> Iterator[_RecordList]:
    """Every list of records at or below `path`."""
    first = [value for _, value in islice(values(), _RECORDS_LOOKED_AT)]
    if len(path) > DEEPEST_NESTING:
        return
    if any(_rows_in(value, is_top=not path) is not None for value in first):
        yield _RecordList(".".join(path) or _TOP, values)
    if any(isinstance(value, list) for value in first):
        values = partial(_items, values)
        first = [value for _, value in islice(values(), _RECORDS_LOOKED_AT)]
        if any(map(_is_a_table_in_a_list, first)):
            yield _RecordList(".".join((*path, "*")), values)
    objects = (value for value in first if isinstance(value, dict) and not _is_table_by_row(value))
    nested = {k: None for o in objects for k, v in o.items() if isinstance(v, list | dict)}
    for key in nested:
        yield from _record_lists(partial(_members, values, key), (*path, key))


def _is_a_table_in_a_list(item: Any) -> bool:
    if isinstance(item, list):
        return isinstance(next(iter(item), None), dict)
    return isinstance(item, dict) and "columns" in item and _rows_in(item, is_top=False) is not None


def _plain_fields(value: dict[str, Any], but: str | None = None) -> Record:
    return flattened({k: v for k, v in value.items() if k != but and not isinstance(v, list)})


def _items(values: _Values) -> Iterator[tuple[Record, Any]]:
    for around, value in values():
        yield from ((around, item) for item in (value if isinstance(value, list) else [value]))


def _members(values: _Values, key: str) -> Iterator[tuple[Record, Any]]:
    for around, value in values():
        if isinstance(value, dict) and key in value:
            yield around | _plain_fields(value, but=key), value[key]


def _rows_in(value: Any, is_top: bool) -> Iterable[Any] | None:
    """The rows of `value`, if it is a table in one of the forms that pandas can write."""
    if isinstance(value, list):
        return value if is_top or isinstance(next(iter(value), None), dict | list) else None
    if isinstance(value, dict) and _is_table_by_row(value):
        return ({"index": key} | flattened(row) for key, row in value.items())
    if not isinstance(value, dict):
        return None
    lists = {key: items for key, items in value.items() if isinstance(items, list)}
    if "columns" in lists and ("data" in lists or "values" in lists):
        return _split_rows(lists)
    if lists:
        are_plain = not any(isinstance(next(iter(v), None), dict) for v in lists.values())
        if are_plain and len(set(map(len, lists.values()))) == 1:
            cells = zip(*lists.values(), strict=True)
            return (dict(zip(lists, row, strict=True)) for row in cells)
    elif value and all(isinstance(v, dict) and _is_keyed(v) for v in value.values()):
        keys = {key: None for column in value.values() for key in column}
        return (
            {"index": key} | {name: own.get(key) for name, own in value.items()} for key in keys
        )
    return None


def _is_table_by_row(value: dict[str, Any]) -> bool:
    first = next(iter(value.values())) if _is_keyed(value) else None
    return isinstance(first, dict) and not any(isinstance(v, list) for v in first.values())


def _is_keyed(value: dict[str, Any]) -> bool:
    """Whether the keys are row numbers or times, and not the names of fields."""
    keys = list(islice(value, _RECORDS_LOOKED_AT))
    return bool(keys) and all(key[:1].isdigit() for key in keys)


def _split_rows(lists: dict[str, Any]) -> Iterator[Record]:
    names = [str(c.get("name", c) if isinstance(c, dict) else c) for c in lists["columns"]]
    index = iter(lists.get("index", ()))
    for row in lists["data" if "data" in lists else "values"]:
        if isinstance(row, list):
            own = {"index": next(index, None)} if "index" in lists else {}
            yield own | dict(zip(names, row, strict=False))
        else:
            yield row
