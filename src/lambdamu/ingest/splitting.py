"""Splitting a large log into parts that can be read on different cores or machines."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lambdamu.ingest.formats import format_of
from lambdamu.ingest.formats.parquet import PARQUET, ParquetTable
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.readings.choose import choose_reading
from lambdamu.ingest.source import Source

PART_ROWS = 1 << 23
LARGE_FILE_BYTES = 4 << 20


def split_source(source: Source, options: ReadingOptions) -> list[Source]:
    """A large Parquet file as ranges of row groups with about `PART_ROWS` rows each.

    Any other log is returned whole, and so is one whose parts cannot be read independently.
    """
    if not is_large(source) or format_of(source) is not PARQUET:
        return [source]
    table = ParquetTable(source)
    reading = choose_reading(table, options)
    # Unnamed runs, counted rows and clocks that start again all depend on the rows before.
    clock = reading.clock
    has_absolute_clock = clock and not (clock.wraps or clock.is_local or reading.interval_s)
    if not (reading.layout == "samples" and reading.run and has_absolute_clock):
        return [source]
    rows_before_group = np.cumsum(table.group_rows) - table.group_rows
    _, first_groups = np.unique(rows_before_group // PART_ROWS, return_index=True)
    edges = [*first_groups.tolist(), len(table.group_rows)]
    return [replace(source, row_groups=range(*ends)) for ends in pairwise(edges)] or [source]


def is_large(source: Source) -> bool:
    """Whether `source` is a large file. A remote file always counts as one."""
    return bool(source.address) or (source.size_bytes or 0) > LARGE_FILE_BYTES
