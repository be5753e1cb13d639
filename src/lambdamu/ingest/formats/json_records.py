"""Finding the log in a JSON document, however deep it lies and whichever way it is written.

Every path in the document that leads to a table is a candidate. A path may pass through lists, as
`runs.frames` does in {"runs": [{"id": 1, "frames": [...]}, ...]}. It then leads to several values,
and the plain fields of the enclosing objects (here `id`) become columns of their records.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any

from lambdamu.core.errors import InputError, choose_from, listed, placed, quoted
from lambdamu.ingest.formats.loaded import LoadedTable, Record
from lambdamu.ingest.formats.rare_fields import with_rare_fields_gathered
from lambdamu.ingest.formats.text import TextFile
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import names_a_state, names_a_time

DEEPEST_NESTING = 50
# The form of a list is judged by so many of its first items.
_SAMPLE_SIZE = 100
# Lists within records are logs only if they are this long on average, and fewer than _MOST_RUNS.
_FEWEST_RECORDS_IN_A_RUN = 10
_MOST_RUNS = 10_000
# The path of the document itself.
_TOP = "."
_PLAIN_TYPES = frozenset((str, int, float, bool, type(None)))

# A call that yields each value at one path, after the plain fields of the objects that enclose it.
_Values = Callable[[], Iterator[tuple[Record, Any]]]


def document_table(document: Any, text: TextFile, options: ReadingOptions) -> LoadedTable:
    """The table of the records that --records names, or else of those that look most like a log.

    A document without any list of records is one record itself.
    """
    name = text.source.name
    with placed(name):
        candidates = list(_record_lists(lambda: iter([({}, document)]), ()))
        chosen = _choose(candidates, options)

    def numbered_records() -> Iterator[tuple[int, Record]]:
        records = chosen.records(with_enclosing=True) if chosen else [document]
        for number, record in enumerate(records, 1):
            try:
                yield number, flattened(record)
            except InputError as error:  # `placed` would cost time for every record
                raise error.at(f"{name} record {number}") from None

    where = f", records in {quoted(chosen.path)}" if chosen and chosen.path != _TOP else ""
    records = with_rare_fields_gathered(numbered_records(), options)
    table = LoadedTable(text.source, f"JSON{where}{text.description}", records, Ledger())
    table.line_word = " record "
    table.labelling_columns = chosen.enclosing_fields() if chosen else ()
    return table


def flattened(record: Any, prefix: str = "", depth: int = 0) -> Record:
    """`record` with dotted names for nested fields, and with lists as JSON text.

    A record that is itself a list gets the names column_1, column_2 and so on.
    """
    if isinstance(record, list) and not prefix:
        record = {f"column_{i}": value for i, value in enumerate(record, 1)}
    if not isinstance(record, dict):
        raise InputError(f"{quoted(record)} is not a record.", 'Write {"time": 0, ...}.')
    if depth > DEEPEST_NESTING:
        raise too_deep_error()
    if not prefix and _PLAIN_TYPES.issuperset(map(type, record.values())):
        return record
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return flat


def too_deep_error() -> InputError:
    return InputError(f"is nested more than {DEEPEST_NESTING} deep.", "Flatten it.")


@dataclass(frozen=True)
class _RecordList:
    """A candidate for the log: the records in all values at `path`."""

    path: str
    values: _Values

    def records(self, with_enclosing: bool = False) -> Iterator[Any]:
        """Yield the records, with the plain fields of the enclosing objects if asked."""
        for enclosing, value in self.values():
            rows = _table_rows(value, is_top=True)
            if rows is None and value:
                cause = f"{quoted(value)} stands where the others have a list of records."
                raise InputError(cause, "Write all of them in one form.")
            if isinstance(value, dict) and _has_a_list(value) and not _has_row_keys(value):
                # The table's columns are lists, and other fields may stand beside them.
                enclosing = enclosing | _plain_fields(value)
            for row in rows or ():
                if with_enclosing and enclosing and isinstance(row, dict | list):
                    yield enclosing | flattened(row)
                else:
                    yield row

    @cached_property
    def sample(self) -> list[Record]:
        """The first records, flattened and without the enclosing fields."""
        records = islice(self.records(), _SAMPLE_SIZE)
        return [flattened(record) for record in records if isinstance(record, dict | list)]

    @cached_property
    def fields(self) -> set[str]:
        return {field for record in self.sample for field in record}

    def enclosing_fields(self) -> set[str]:
        records = islice(self.records(with_enclosing=True), _SAMPLE_SIZE)
        return {field for record in records for field in flattened(record)} - self.fields

    @property
    def has_a_time(self) -> bool:
        """Whether a field is named like a time and varies, unlike the date of an export."""
        times = filter(names_a_time, self.fields)
        return any(len({record.get(field) for record in self.sample}) > 1 for field in times)

    @property
    def has_a_state(self) -> bool:
        return any(map(names_a_state, self.fields))

    def lies_within(self, outer: "_RecordList") -> bool:
        return self is not outer and (outer.path == _TOP or self.path.startswith(f"{outer.path}."))

    def is_detail_of(self, outer: "_RecordList") -> bool:
        """Whether these records only add to those of `outer`, as the objects seen in a frame do."""
        if not self.lies_within(outer):
            return False
        if not self.has_a_time:
            return True
        runs = outer.count(up_to=_MOST_RUNS)
        records_needed = _FEWEST_RECORDS_IN_A_RUN * runs
        are_too_short = self.count(up_to=records_needed) < records_needed
        are_too_many = runs == _MOST_RUNS or (runs >= _SAMPLE_SIZE and not self.has_a_state)
        return are_too_short or are_too_many

    def count(self, up_to: int) -> int:
        return sum(1 for _ in islice(self.records(), up_to))


def _choose(candidates: list[_RecordList], options: ReadingOptions) -> _RecordList | None:
    """The candidate that --records names, or else the one that is most like a log.

    What counts, in this order, is having the columns that options name, a time, and a state.
    """
    if options.records:
        by_path = {candidate.path: candidate for candidate in candidates}
        if options.records not in by_path:
            remedy = choose_from(options.records, by_path, "lists of records")
            raise InputError(f"has no records in {quoted(options.records)}.", remedy)
        return by_path[options.records]
    named = {name.casefold() for name in options.columns_named()}
    rank = {
        records.path: (len(named & set(map(str.casefold, records.fields))), records.has_a_time)
        for records in candidates
    }
    best = [records for records in candidates if rank[records.path] == max(rank.values())]
    if not any(records.has_a_time for records in best):
        best = [records for records in best if records.has_a_state] or best
    best = [inner for inner in best if not any(inner.is_detail_of(outer) for outer in best)]
    # Where each of a few records has a long log within it, the inner one is meant.
    best = [outer for outer in best if not any(inner.lies_within(outer) for inner in best)]
    if len(best) > 1:
        paths = [records.path for records in best]
        raise InputError(
            f"has several lists that could be the log: {listed(paths)}.",
            f"Name one, as in --records {paths[0]}.",
        )
    return best[0] if best else None


def _record_lists(values: _Values, path: tuple[str, ...]) -> Iterator[_RecordList]:
    """Yield every list of records at or below `path`, at which the document has `values`."""
    sample = [value for _, value in islice(values(), _SAMPLE_SIZE)]
    if len(path) > DEEPEST_NESTING:
        return
    if any(_table_rows(value, is_top=not path) is not None for value in sample):
        yield _RecordList(".".join(path) or _TOP, values)
    if any(isinstance(value, list) for value in sample):
        values = partial(_list_items, values)
        sample = [value for _, value in islice(values(), _SAMPLE_SIZE)]
        if any(map(_is_a_whole_table, sample)):
            yield _RecordList(".".join((*path, "*")), values)
    nested_keys: list[str] = []
    for value in sample:
        if isinstance(value, dict) and not _is_table_by_row(value):
            nested_keys += [key for key, member in value.items() if isinstance(member, list | dict)]
    for key in dict.fromkeys(nested_keys):
        yield from _record_lists(partial(_members, values, key), (*path, key))


def _list_items(values: _Values) -> Iterator[tuple[Record, Any]]:
    """Step from `values` into the items of those that are lists."""
    for enclosing, value in values():
        for item in value if isinstance(value, list) else [value]:
            yield enclosing, item


def _members(values: _Values, key: str) -> Iterator[tuple[Record, Any]]:
    """Step from `values` into the member `key` of those that have it."""
    for enclosing, value in values():
        if isinstance(value, dict) and key in value:
            yield enclosing | _plain_fields(value, without=key), value[key]


def _plain_fields(value: dict[str, Any], without: str | None = None) -> Record:
    """The fields of an object that are not lists."""
    return flattened({k: v for k, v in value.items() if k != without and not isinstance(v, list)})


def _table_rows(value: Any, is_top: bool) -> Iterable[Any] | None:
    """The rows of `value`, if it is a table in one of the forms that pandas can write.

    At the top of a document any list is a table. Elsewhere its items must be objects or lists.
    """
    if isinstance(value, list):  # [{"t": 0}, {"t": 1}]
        return value if is_top or isinstance(_first(value), dict | list) else None
    if not isinstance(value, dict):
        return None
    if _is_table_by_row(value):  # {"0": {"t": 0}, "1": {"t": 1}}
        return ({"index": key} | flattened(row) for key, row in value.items())
    lists = {key: items for key, items in value.items() if isinstance(items, list)}
    if "columns" in lists and ("data" in lists or "values" in lists):
        return _split_table_rows(lists)
    if lists:  # {"t": [0, 1]}
        holds_objects = any(isinstance(_first(column), dict) for column in lists.values())
        if holds_objects or len(set(map(len, lists.values()))) > 1:
            return None
        return (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
    if value and all(isinstance(v, dict) and _has_row_keys(v) for v in value.values()):
        # {"t": {"0": 0, "1": 1}}
        keys = dict.fromkeys(key for column in value.values() for key in column)
        return (
            {"index": key} | {name: column.get(key) for name, column in value.items()}
            for key in keys
        )
    return None


def _split_table_rows(lists: dict[str, Any]) -> Iterator[Record]:
    """The rows of {"columns": ["t"], "data": [[0], [1]]}, which may also have an "index"."""
    names = [str(c.get("name", c) if isinstance(c, dict) else c) for c in lists["columns"]]
    index = iter(lists.get("index", ()))
    for row in lists["data" if "data" in lists else "values"]:
        if isinstance(row, list):
            index_field = {"index": next(index, None)} if "index" in lists else {}
            yield index_field | dict(zip(names, row, strict=False))
        else:
            yield row


def _is_a_whole_table(item: Any) -> bool:
    """Whether an item of a list is a table by itself, and not one record."""
    if isinstance(item, list):
        return isinstance(_first(item), dict)
    has_columns = isinstance(item, dict) and "columns" in item
    return has_columns and _table_rows(item, is_top=False) is not None


def _is_table_by_row(value: dict[str, Any]) -> bool:
    first_row = _first(value.values()) if _has_row_keys(value) else None
    return isinstance(first_row, dict) and not _has_a_list(first_row)


def _has_row_keys(value: dict[str, Any]) -> bool:
    """Whether an object's keys are row numbers or times, and not the names of fields."""
    return bool(value) and all(key[:1].isdigit() for key in islice(value, _SAMPLE_SIZE))


def _has_a_list(value: dict[str, Any]) -> bool:
    return any(isinstance(member, list) for member in value.values())


def _first(items: Iterable[Any]) -> Any:
    return next(iter(items), None)
