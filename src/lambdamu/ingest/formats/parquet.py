"""Reading Parquet files, a few row groups at a time.

A partitioned dataset, as Spark, Hive and pandas write it, is many such files that are one table.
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
from lambdamu.ingest.formats.arrow_arrays import (
    contiguous,
    flattened_structs,
    is_text,
    plainly_typed,
    without_rows,
)
from lambdamu.ingest.formats.store_record import open_record, with_campaign_and_detector
from lambdamu.ingest.formats.table import BATCH_ROWS, HEAD_ROWS, Chunk, FileFormat, Load, Table, Use
from lambdamu.ingest.source import Source

_PARTS_IN_HEAD = 50


class ParquetTable(Table):
    """One Parquet file. Nested fields are columns with dotted names."""

    line_word = " row "
    is_joinable = True

    def __init__(self, source: Source) -> None:
        with parquet_errors(source.name), source.open() as stream:
            file = pq.ParquetFile(stream)
            self.metadata = file.metadata
            self.schema = flattened_structs(without_rows(file.schema_arrow)).schema
            self._range_indexes = _range_indexes(file.schema_arrow)
        self.stored = open_record(self.metadata, source.name)
        if self.stored:
            source = with_campaign_and_detector(source, self.stored, self.schema.names)
        super().__init__(source, [*self.schema.names, *self._range_indexes], "Parquet")
        if len(set(self.file_columns)) < len(self.file_columns):
            raise InputError("has two columns of one name.", "Rename one.", source.name)
        if source.store and self.stored is None:
            raise InputError(
                "is in a store but was not put there by lambdamu ingest.",
                "Move it out of the store, and ingest it.",
                source.name,
            )
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        self.group_rows = [group.num_rows for group in groups]

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        """Gather small row groups into one chunk, and split a very large one into several."""
        names = [name for name in uses if name in self.file_columns]
        labels = [f.name for f in self.schema if uses.get(f.name) == "label" and is_text(f.type)]
        groups = self.source.row_groups or range(len(self.group_rows))
        line = 1 + sum(self.group_rows[: groups.start])
        pending: list[int] = []
        for group in groups:
            pending.append(group)
            rows = sum(self.group_rows[number] for number in pending)
            if rows > 3 * BATCH_ROWS:
                # Several such groups would not fit into memory, so they are not left to the loads.
                for batch in self._batches(pending, names, labels, BATCH_ROWS):
                    yield partial(self._chunk, batch, names, line)
                    line += batch.num_rows
                pending = []
            elif 2 * rows >= BATCH_ROWS or group == groups[-1]:
                yield partial(self._load, pending, names, labels, line)
                line += rows
                pending = []
        if not groups:
            yield partial(self._chunk, without_rows(self.schema), names, 1)

    def _head(self) -> Chunk:
        batches = self._batches(list(range(len(self.group_rows))), self.file_columns, [], HEAD_ROWS)
        return self._chunk(next(batches, without_rows(self.schema)), self.file_columns, 1)

    @contextmanager
    def _open(self, labels: list[str]) -> Iterator[Any]:
        """Open the file, to read the columns `labels` as dictionaries."""
        name, location = self.source.name, self.source.location
        with parquet_errors(name), pa.OSFile(location) if location else self.source.open() as file:
            yield pq.ParquetFile(
                file,
                metadata=self.metadata,
                read_dictionary=labels,
                buffer_size=1 << 20,
                pre_buffer=False,
                page_checksum_verification=True,
            )

    def _batches(
        self, groups: list[int], names: list[str], labels: list[str], rows: int
    ) -> Iterator[pa.Table]:
        """Decode some row groups in batches of so many `rows`."""
        with self._open(labels) as file:
            columns = self._in_file(names)
            if groups:
                for batch in file.iter_batches(rows, groups, columns, use_threads=False):
                    yield pa.Table.from_batches([batch])

    def _load(self, groups: list[int], names: list[str], labels: list[str], line: int) -> Chunk:
        with self._open(labels) as file:
            rows = file.read_row_groups(groups, self._in_file(names), use_threads=False)
            return self._chunk(rows, names, line)

    def _in_file(self, names: list[str]) -> list[str]:
        return [name for name in names if name not in self._range_indexes]

    def _chunk(self, rows: pa.Table, names: list[str], first_line: int) -> Chunk:
        flat = flattened_structs(rows)
        rows_before = first_line - 1
        arrays = {name: plainly_typed(contiguous(flat[name])) for name in self._in_file(names)}
        for name in self._range_indexes.keys() & names:
            start, step = self._range_indexes[name]
            arrays[name] = pa.array(start + step * (rows_before + np.arange(rows.num_rows)))
        share_done = (rows_before + rows.num_rows) / max(self.metadata.num_rows, 1)
        return Chunk(self, arrays, rows.num_rows, first_line, share_done=share_done)


class PartitionedTable(Table):
    """The files of a dataset as one table, whose rows are numbered through all files.

    The keys in the names of the folders, such as rain=75, are columns.
    """

    line_word = " row "
    has_unordered_files = True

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
        names = [name for name in uses if name in self.file_columns]
        for number, part in enumerate(self.parts):
            for load in part.loads(dict.fromkeys(names, "text")):
                yield partial(self._load, load, number, names)

    def files(self) -> list[tuple[str, int]]:
        return list(zip((part.source.name for part in self.parts), self._rows_before, strict=False))

    def place(self, line: int) -> str:
        name, rows_before = next(file for file in reversed(self.files()) if file[1] < line)
        return f"{name}{self.line_word}{line - rows_before}"

    def _head(self) -> Chunk:
        # Every key should show, and so each part gives its first rows.
        heads = enumerate(part.head for part in self.parts[:_PARTS_IN_HEAD])
        return self.joined([self._adopted(head, i, self.file_columns) for i, head in heads])

    def _load(self, load: Load, part_number: int, names: list[str]) -> Chunk:
        return self._adopted(load(), part_number, names)

    def _adopted(self, chunk: Chunk, part_number: int, names: list[str]) -> Chunk:
        """A chunk of one part, with the column types and the row numbers of the whole dataset."""
        arrays = {
            name: chunk.cells(name).array.cast(self._schema.field(name).type) for name in names
        }
        assert isinstance(chunk.lines, int)
        first_line = self._rows_before[part_number] + chunk.lines
        share_done = (first_line - 1 + chunk.size) / max(self._rows_before[-1], 1)
        return Chunk(self, arrays, chunk.size, first_line, share_done=share_done)


PARQUET = FileFormat(
    suffixes=("parquet", "pq"),
    recognises=lambda first_bytes: first_bytes.startswith(b"PAR1"),
    open=lambda source, _: ParquetTable(source),
)


@contextmanager
def parquet_errors(file_name: str) -> Iterator[None]:
    """Turn what Arrow raises about a damaged file into an InputError.

    Unlike `refusing`, this also catches Arrow's MemoryError, which a damaged size can cause.
    """
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        cause = f"is not a whole Parquet file: {quoted(error, 120)}"
        raise InputError(cause, "Copy or write it again.", file_name) from None


def _range_indexes(schema: pa.Schema) -> dict[str, tuple[int, int]]:
    """The start and step of each named RangeIndex, which pandas writes only to the metadata."""
    try:
        return {
            str(index["name"]): (int(index["start"]), int(index["step"]))
            for index in (schema.pandas_metadata or {}).get("index_columns", ())
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
        }
    except (ValueError, KeyError, TypeError):
        return {}


def _plain_schema(part: ParquetTable) -> pa.Schema:
    """The types in which a part's columns are read, without dictionaries."""

    def plain_type(name: str) -> pa.DataType:
        if name not in part.schema.names:
            # A range index, or else a key in a folder's name.
            return pa.int64() if name in part.file_columns else pa.string()
        data_type = plainly_typed(pa.nulls(0, part.schema.field(name).type)).type
        return data_type.value_type if pa.types.is_dictionary(data_type) else data_type

    return pa.schema({name: plain_type(name) for name in part.columns})
