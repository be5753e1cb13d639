"""A Parquet dataset as Spark, Hive and pandas write it: many files that are one table."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import accumulate

import pyarrow as pa

from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.ingest.formats.parquet import ParquetTable
from lambdamu.ingest.formats.table import Chunk, Load, Table, Use, plainly_typed
from lambdamu.ingest.source import Source

_PARTS_IN_HEAD = 50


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
