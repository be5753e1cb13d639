"""Tables that are typed already: Parquet files and DataFrames."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lambdamu.core.errors import InputError, quoted
from lambdamu.ingest.cells import is_text
from lambdamu.ingest.sources import Source
from lambdamu.ingest.tables.base import (
    HEAD_ROWS,
    Chunk,
    Load,
    Table,
    Use,
    single,
    text_array,
    unique_names,
)

BATCH_ROWS = 1 << 19
STORE_FORMAT = 1
STORE_KEY = b"lambdamu"


def stored_record(metadata: Any, name: str) -> dict[str, Any] | None:
    """What a store's file says about itself, or None for other Parquet files."""
    text = (metadata.metadata or {}).get(STORE_KEY)
    if text is None:
        return None
    try:
        record: dict[str, Any] = json.loads(text)
        newer = record["format"] > STORE_FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError("has a damaged store record.", "Ingest its log again.", name) from None
    if newer:
        raise InputError(
            f"is in store format {record['format']}; this release reads up to {STORE_FORMAT}.",
            "Upgrade lambdamu.",
            name,
        )
    return record


@contextmanager
def parquet_errors(name: str) -> Iterator[None]:
    """Turn what Arrow says about a damaged file into a message."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"is not a whole Parquet file: {quoted(error, 120)}",
            "Copy or write it again.",
            name,
        ) from None


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


class ParquetTable(Table):
    """A Parquet file, with nested fields as dotted names."""

    line_word = " row "

    def __init__(self, source: Source) -> None:
        with parquet_errors(source.name), source.open() as stream:
            file = pq.ParquetFile(stream)
            self.metadata = file.metadata
            self.schema = _flat(file.schema_arrow.empty_table()).schema
        super().__init__(source, self.schema.names, "Parquet")
        if len(set(self.own_columns)) < len(self.own_columns):
            raise InputError("has two columns of one name.", "Rename one.", source.name)
        self.stored = stored_record(self.metadata, source.name)
        if source.store and self.stored is None:
            raise InputError(
                "is in a store but was not put there by lambdamu ingest.",
                "Move it out of the store, and ingest it.",
                source.name,
            )
        self.group_rows = [
            self.metadata.row_group(i).num_rows for i in range(self.metadata.num_row_groups)
        ]

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        coded = [n for n in names if uses[n] == "label" and is_text(self.schema.field(n).type)]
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
            yield partial(self._chunk, self.schema.empty_table(), names, 1)

    def _head(self) -> Chunk:
        batches = self._batches(list(range(len(self.group_rows))), self.own_columns, [], HEAD_ROWS)
        return self._chunk(next(batches, self.schema.empty_table()), self.own_columns, 1)

    @contextmanager
    def _file(self, coded: list[str]) -> Iterator[Any]:
        name, location = self.source.name, self.source.location
        with (
            parquet_errors(name),
            pa.OSFile(location) if location else self.source.open() as stream,
        ):
            yield pq.ParquetFile(
                stream,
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
            for batch in (
                file.iter_batches(rows, groups, names, use_threads=False) if groups else ()
            ):
                yield pa.Table.from_batches([batch])

    def _load(self, groups: list[int], names: list[str], coded: list[str], line: int) -> Chunk:
        with self._file(coded) as file:
            return self._chunk(file.read_row_groups(groups, names, use_threads=False), names, line)

    def _chunk(self, rows: pa.Table, names: list[str], line: int) -> Chunk:
        flat = _flat(rows)
        done = (line - 1 + rows.num_rows) / max(self.metadata.num_rows, 1)
        arrays = {name: single(flat[name]) for name in names}
        return Chunk(self, arrays, rows.num_rows, line, share_done=done)


class FrameTable(Table):
    """A pandas DataFrame, or anything that Arrow takes as a table."""

    line_word = " row "

    def __init__(self, source: Source) -> None:
        frame = source.frame
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            if any(frame.index.names) or frame.index.dtype.kind in "mM":
                frame = frame.reset_index(allow_duplicates=True, names=_index_names(frame))
            columns = [_array(frame.iloc[:, i]) for i in range(frame.shape[1])]
            frame = pa.table(columns, unique_names(map(str, frame.columns)))
        try:
            self._rows = _flat(pa.table(frame))
        except (TypeError, ValueError, pa.ArrowException):
            raise InputError(
                f"A {type(frame).__name__} is not a log.", "Give paths or DataFrames."
            ) from None
        super().__init__(source, self._rows.column_names, "DataFrame")

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        for first in range(0, max(self._rows.num_rows, 1), BATCH_ROWS):
            yield partial(self._chunk, names, first, BATCH_ROWS)

    def _head(self) -> Chunk:
        return self._chunk(self.own_columns, 0, HEAD_ROWS)

    def _chunk(self, names: list[str], first: int, most: int) -> Chunk:
        rows = self._rows.slice(first, most)
        return Chunk(self, {name: single(rows[name]) for name in names}, rows.num_rows, first + 1)


def _index_names(frame: Any) -> list[str]:
    return [name or ("index" if "time" in frame else "time") for name in frame.index.names]


def _array(series: Any) -> pa.Array:
    if series.dtype.name.startswith(("period", "interval")):
        series = series.dt.to_timestamp() if hasattr(series, "dt") else series.astype(str)
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return text_array(series)
