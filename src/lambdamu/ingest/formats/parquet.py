"""Parquet files, read a few row groups at a time.

A dataset, as Spark, Hive and pandas write it, is many such files that are one table.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.ingest.formats.cells import is_text
from lambdamu.ingest.formats.cells.arrow_arrays import without_rows
from lambdamu.ingest.formats.store_record import stored_record, with_makers
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    HEAD_ROWS,
    Chunk,
    FileFormat,
    Load,
    Table,
    Use,
    flattened_structs,
    plainly_typed,
    single,
)
from lambdamu.ingest.source import Source

_PARTS_IN_HEAD = 50


@contextmanager
def parquet_errors(name: str) -> Iterator[None]:
    """Turn what Arrow says about a damaged file into a message."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        cause = f"is not a whole Parquet file: {quoted(error, 120)}"
        raise InputError(cause, "Copy or write it again.", name) from None


class ParquetTable(Table):
    """A Parquet file, with nested fields as dotted names."""

    line_word = " row "

    def __init__(self, source: Source) -> None:
        with parquet_errors(source.name), source.open() as stream:
            file = pq.ParquetFile(stream)
            self.metadata = file.metadata
            self.schema = flattened_structs(without_rows(file.schema_arrow)).schema
            self._counted = _counted_index(file.schema_arrow)
        stored = stored_record(self.metadata, source.name)
        source = with_makers(source, stored, self.schema.names) if stored else source
        super().__init__(source, [*self.schema.names, *self._counted], "Parquet")
        if len(set(self.own_columns)) < len(self.own_columns):
            raise InputError("has two columns of one name.", "Rename one.", source.name)
        self.stored = stored
        if source.store and self.stored is None:
            raise InputError(
                "is in a store but was not put there by lambdamu ingest.",
                "Move it out of the store, and ingest it.",
                source.name,
            )
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        self.group_rows = [group.num_rows for group in groups]

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        coded = [f.name for f in self.schema if uses.get(f.name) == "label" and is_text(f.type)]
        groups = self.source.row_groups or range(len(self.group_rows))
        line = 1 + sum(self.group_rows[: groups.start])
        pending: list[int] = []
        for group in groups:
            pending.append(group)
            rows = sum(self.group_rows[g] for g in pending)
            if rows > 3 * BATCH_ROWS:
                # Too large to hold several at once: decode here, piece by piece.
                for batch in self._batches(pending, names, coded, BATCH_ROWS):
                    yield partial(self._chunk, batch, names, line)
                    line += batch.num_rows
                pending = []
            elif 2 * rows >= BATCH_ROWS or group == groups[-1]:
                yield partial(self._load, pending, names, coded, line)
                line, pending = line + rows, []
        if not groups:
            yield partial(self._chunk, without_rows(self.schema), names, 1)

    def _head(self) -> Chunk:
        batches = self._batches(list(range(len(self.group_rows))), self.own_columns, [], HEAD_ROWS)
        return self._chunk(next(batches, without_rows(self.schema)), self.own_columns, 1)

    @contextmanager
    def _file(self, coded: list[str]) -> Iterator[Any]:
        name, location = self.source.name, self.source.location
        with parquet_errors(name), pa.OSFile(location) if location else self.source.open() as file:
            yield pq.ParquetFile(
                file,
                metadata=self.metadata,
                read_dictionary=coded,
                buffer_size=1 << 20,
                pre_buffer=False,
                page_checksum_verification=True,
            )

    def _batches(
        self, groups: list[int], names: list[str], coded: list[str], rows: int
    ) -> Iterator[pa.Table]:
        with self._file(coded) as file:
            in_file = self._in_file(names)
            batches = file.iter_batches(rows, groups, in_file, use_threads=False) if groups else ()
            for batch in batches:
                yield pa.Table.from_batches([batch])

    def _load(self, groups: list[int], names: list[str], coded: list[str], line: int) -> Chunk:
        with self._file(coded) as file:
            rows = file.read_row_groups(groups, self._in_file(names), use_threads=False)
            return self._chunk(rows, names, line)

    def _in_file(self, names: list[str]) -> list[str]:
        return [name for name in names if name not in self._counted]

    def _chunk(self, rows: pa.Table, names: list[str], line: int) -> Chunk:
        flat = flattened_structs(rows)
        done = (line - 1 + rows.num_rows) / max(self.metadata.num_rows, 1)
        arrays = {name: plainly_typed(single(flat[name])) for name in self._in_file(names)}
        for name in self._counted.keys() & names:
            start, step = self._counted[name]
            arrays[name] = pa.array(start + step * (line - 1 + np.arange(rows.num_rows)))
        return Chunk(self, arrays, rows.num_rows, line, share_done=done)


def _counted_index(schema: pa.Schema) -> dict[str, tuple[int, int]]:
    """The start and step of a named pandas index that counts, which is only in the metadata."""
    try:
        return {
            str(index["name"]): (int(index["start"]), int(index["step"]))
            for index in (schema.pandas_metadata or {}).get("index_columns", ())
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
        }
    except (ValueError, KeyError, TypeError):
        return {}


PARQUET = FileFormat(
    suffixes=("parquet", "pq"),
    recognises=lambda first_bytes: first_bytes.startswith(b"PAR1"),
    open=lambda source, _: ParquetTable(source),
)


class PartitionedTable(Table):
    """The keys in the folders' names are columns, and the rows are numbered through all files."""

    line_word = " row "
    is_spread = True

    def __init__(self, source: Source) -> None:
        self.parts = [ParquetTable(part) for part in source.parts]
        try:
            schemas = [_plain_schema(part) for part in self.parts]
            self._schema = pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise InputError(
                f"its files differ in the type of a column: {quoted(error, 200)}",
                "Write them again with one schema.",
                source.name,
            ) from None
        description = f"Parquet in {counted(len(self.parts), 'part')}"
        super().__init__(source, self._schema.names, description)
        self._rows_before = [0, *accumulate(part.metadata.num_rows for part in self.parts)]

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        for number, part in enumerate(self.parts):
            for load in part.loads(dict.fromkeys(names, "text")):
                yield partial(self._load, load, number, names)

    def files(self) -> list[tuple[str, int]]:
        return [(p.source.name, n) for p, n in zip(self.parts, self._rows_before, strict=False)]

    def place(self, line: int) -> str:
        name, before = next(file for file in reversed(self.files()) if file[1] < line)
        return f"{name}{self.line_word}{line - before}"

    def _head(self) -> Chunk:
        # Every key should show, and so each part gives its first rows.
        heads = [partial(getattr, part, "head") for part in self.parts[:_PARTS_IN_HEAD]]
        return self.joined([self._load(h, n, self.own_columns) for n, h in enumerate(heads)])

    def _load(self, load: Load, number: int, names: list[str]) -> Chunk:
        own, before = load(), self._rows_before[number]
        arrays = {name: own.cells(name).array.cast(self._schema.field(name).type) for name in names}
        assert isinstance(own.lines, int)
        done = (before + own.lines - 1 + own.size) / max(self._rows_before[-1], 1)
        return Chunk(self, arrays, own.size, before + own.lines, share_done=done)


def _plain_schema(part: ParquetTable) -> pa.Schema:
    def plain(name: str) -> pa.DataType:
        if name not in part.schema.names:
            return pa.int64() if name in part.own_columns else pa.string()
        kind = plainly_typed(pa.nulls(0, part.schema.field(name).type)).type
        return kind.value_type if pa.types.is_dictionary(kind) else kind

    return pa.schema({name: plain(name) for name in part.columns})
