"""Tables that are in memory already."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    HEAD_ROWS,
    Chunk,
    Load,
    Table,
    Use,
    flattened_structs,
    plainly_typed,
    single,
    text_array,
    unique_names,
)
from lambdamu.ingest.source import Source


class FrameTable(Table):
    """A pandas DataFrame, or anything that Arrow takes as a table."""

    line_word = " row "

    def __init__(self, source: Source) -> None:
        frame = source.frame
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            if any(frame.index.names) or frame.index.dtype.kind in "mM":
                is_a_column = all(name in frame.columns for name in frame.index.names)
                unnamed = "index" if "time" in frame else "time"
                names = [name or unnamed for name in frame.index.names]
                frame = frame.reset_index(drop=is_a_column, allow_duplicates=True, names=names)
            columns = [_array(frame.iloc[:, i]) for i in range(frame.shape[1])]
            frame = pa.table(columns, unique_names(map(str, frame.columns)))
        try:
            self._rows = flattened_structs(pa.table(frame))
        except (TypeError, ValueError, pa.ArrowException):
            cause = f"A {type(frame).__name__} is not a log."
            raise InputError(cause, "Give paths or DataFrames.") from None
        super().__init__(source, self._rows.column_names, "DataFrame")

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.own_columns]
        for first in range(0, max(self._rows.num_rows, 1), BATCH_ROWS):
            yield partial(self._chunk, names, first, BATCH_ROWS)

    def _head(self) -> Chunk:
        return self._chunk(self.own_columns, 0, HEAD_ROWS)

    def _chunk(self, names: list[str], first: int, most: int) -> Chunk:
        rows = self._rows.slice(first, most)
        arrays = {name: plainly_typed(single(rows[name])) for name in names}
        return Chunk(self, arrays, rows.num_rows, first + 1)


def _array(series: Any) -> pa.Array:
    if series.dtype.name.startswith(("period", "interval")):
        series = series.dt.to_timestamp() if hasattr(series, "dt") else series.astype(str)
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return text_array(series)
