"""Reading a table that is in memory already, such as a pandas DataFrame."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats.arrow_arrays import (
    contiguous,
    flattened_structs,
    plainly_typed,
    text_array,
)
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    HEAD_ROWS,
    Chunk,
    Load,
    Table,
    Use,
    unique_names,
)
from lambdamu.ingest.source import Source


class FrameTable(Table):
    """A pandas DataFrame, or anything else that Arrow takes as a table."""

    line_word = " row "

    def __init__(self, source: Source) -> None:
        frame = source.frame
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            frame = _from_pandas(frame)
        try:
            self._rows = flattened_structs(pa.table(frame))
        except (TypeError, ValueError, pa.ArrowException):
            cause = f"A {type(frame).__name__} is not a log."
            raise InputError(cause, "Give paths or DataFrames.") from None
        if not self._rows.num_columns:
            raise InputError(
                "has no columns.", "Give a table with a time and a state.", source.name
            )
        super().__init__(source, self._rows.column_names, "DataFrame")

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        names = [name for name in uses if name in self.file_columns]
        for first_row in range(0, max(self._rows.num_rows, 1), BATCH_ROWS):
            yield partial(self._chunk, names, first_row, BATCH_ROWS)

    def _head(self) -> Chunk:
        return self._chunk(self.file_columns, 0, HEAD_ROWS)

    def _chunk(self, names: list[str], first_row: int, most_rows: int) -> Chunk:
        rows = self._rows.slice(first_row, most_rows)
        arrays = {name: plainly_typed(contiguous(rows[name])) for name in names}
        return Chunk(self, arrays, rows.num_rows, first_row + 1)


def _from_pandas(frame: Any) -> pa.Table:
    """A DataFrame as an Arrow table. An index that has a name or holds times becomes a column."""
    if any(frame.index.names) or frame.index.dtype.kind in "mM":
        is_a_column = all(name in frame.columns for name in frame.index.names)
        default_name = "index" if "time" in frame else "time"
        names = [name or default_name for name in frame.index.names]
        frame = frame.reset_index(drop=is_a_column, allow_duplicates=True, names=names)
    columns = [_from_series(frame.iloc[:, i]) for i in range(frame.shape[1])]
    return pa.table(columns, unique_names(map(str, frame.columns)))


def _from_series(series: Any) -> pa.Array:
    """A Series as an Arrow array. Values that have no common type become text."""
    if series.dtype.name.startswith(("period", "interval")):
        series = series.dt.to_timestamp() if hasattr(series, "dt") else series.astype(str)
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return text_array(series)
